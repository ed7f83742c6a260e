"""What a reserve column holds: the balance, its change, or either with the payments included.

Each form gives every claim a run of balances. The right one seldom falls below zero, ends at zero
when the claim closes, and agrees with any other column that states it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.errors import InputError, option
from bayes_reserve.reading import closings
from bayes_reserve.reading.faults import Ledger
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.settings import RESERVE_FORMS, Reading
from bayes_reserve.reading.movements import claim_and_day, sequence
from bayes_reserve.reading.table import Table

Floats = NDArray[np.float64]

_IN_WORDS = {
    "balance": "the balance outstanding",
    "change": "each change of the balance",
    "incurred": "the incurred total, paid included",
    "incurred-change": "each change of the incurred total, which payments wear down",
}
_ASK = f"--reserve-is {'|'.join(RESERVE_FORMS[:3])} (in Python, reserve_is=)"
_CLAIMS_JUDGED = 20_000
_ODDS = 4  # times as many claims that speak for one form as for another
_TELLING = 0.05  # of the claims on which two forms differ
_AGAINST_A_HEADER = 5  # claims
_MISFITS = 0.25
_SOME, _MANY = 8, 20


@dataclass(frozen=True)
class _Rows:
    """A table's reserves by claim and time."""

    position: NDArray[np.int64]
    """In the table."""
    parts: Floats
    by_claim: Grouped
    by_day: Grouped
    paid: Floats
    """To date, at the end of the row's day."""
    is_closed: Floats
    """By claim, at its last row. NaN where the ledger does not say."""
    stated: Floats
    """By claim, the last balance that another column gives."""
    forms: tuple[str, ...] = RESERVE_FORMS

    def first(self, count: int) -> "_Rows":
        """The rows of some claims, from all over the table."""
        step = len(self.is_closed) // count + 1
        own = self.by_claim.number % step == 0
        return replace(
            self,
            **{name: getattr(self, name)[own] for name in ("position", "parts", "paid")},
            **{name: getattr(self, name)[::step] for name in ("is_closed", "stated")},
            by_claim=Grouped(self.by_claim.is_first[own]),
            by_day=Grouped(self.by_day.is_first[own]),
        )

    @cached_property
    def tolerance(self) -> float:
        """Estimates in whole units may miss what was paid by their rounding."""
        return 0.011 if (np.nan_to_num(self.parts) % 1).any() else 0.51

    @cached_property
    def is_given(self) -> NDArray[np.bool_]:
        """Whether a row says anything of the reserve."""
        return ~np.isnan(self.parts).all(axis=1)

    def balances(self, form: str) -> Floats:
        """The case reserve after each row, NaN until there is one."""
        if form.endswith("change"):
            total = _at_end_of_day(self.by_claim.cumsum(np.nansum(self.parts, axis=1)), self.by_day)
        else:
            total = np.nansum([self.by_claim.filled(part) for part in self.parts.T], axis=0)
        total[self.by_claim.count(self.is_given) == 0] = np.nan
        if form.startswith("incurred"):
            total -= self.paid
            total[np.abs(total) <= self.tolerance] = 0.0
        return total.round(6) + 0.0


def _at_end_of_day(values: Floats, by_day: Grouped) -> Floats:
    return values[by_day.last][by_day.number]


def as_balances(ledger: Ledger, reading: Reading) -> Ledger:
    """The ledger with every case reserve as the balance outstanding."""
    claims, moved = ledger.claims, ledger.transactions
    if moved is not None and "incurred" in moved:
        moved = _incurred_as_reserve(claims, moved, ledger.valuation, reading)
    if moved is not None and "case_reserve" in moved:
        moved = _converted(moved, _of_transactions(claims, moved, ledger.valuation), reading)
    elif "case_reserve" in claims:
        claims = _converted(claims, _of_claims(claims, moved), reading)
    elif reading.reserve_is:
        reading.warnings.append("There is no reserve column, so --reserve-is has no effect.")
    return replace(ledger, claims=claims, transactions=moved)


def _incurred_as_reserve(
    claims: Table, moved: Table, valuation: np.datetime64, reading: Reading
) -> Table:
    """Transactions that give the incurred amount, where the numbers bear that out."""
    header = moved.headers["incurred"]
    if "case_reserve" not in moved and "case_reserve" not in claims:
        trial = moved.changed({"case_reserve": moved.amounts("incurred")}, without=["incurred"])
        headers = {**moved.headers, "case_reserve": header}
        trial = replace(trial, headers=headers, reserve_says="incurred")
        rows = _of_transactions(claims, trial, valuation).first(_CLAIMS_JUDGED)
        if reading.reserve_is or len(_Evidence(rows).standing(RESERVE_FORMS[2:])) == 1:
            return trial
    reading.warnings.append(f"{header!r} in {moved.name} changes within claims, and is not used.")
    return moved


def _converted(table: Table, rows: _Rows, reading: Reading) -> Table:
    form = _form(table, rows.first(_CLAIMS_JUDGED), reading)
    if form == "balance" and rows.parts.shape[1] == 1:
        return table
    balances = rows.balances(form)
    if form == "incurred":  # systems often clear the estimate of a closed claim
        is_cleared = rows.is_given & (np.nansum(rows.parts, axis=1) == 0)
        balances[is_cleared & (rows.is_closed == 1)[rows.by_claim.number]] = 0.0
    return table.changed({"case_reserve": balances[np.argsort(rows.position, stable=True)]})


def _parts(table: Table, order: NDArray[np.int64]) -> Floats:
    names = [part for part in table.reserve_parts if part in table] or ["case_reserve"]
    return np.column_stack([table.amounts(name)[order] for name in names])


def _given(table: Table, column: str) -> Floats:
    return table.amounts(column) if column in table else np.full(len(table), np.nan)


def _is_closed(table: Table) -> Floats:
    _, closed, is_open = closings.stated(table)
    is_dated = ~np.isnat(closed) if "close_date" in table else np.nan
    return np.where(np.isnan(is_open), is_dated, 1 - is_open)


def _of_transactions(claims: Table, moved: Table, valuation: np.datetime64) -> _Rows:
    claim = pd.factorize(moved.ids())[0]
    order = sequence(moved, claim, valuation)[0]
    order = order[np.argsort(claim[order], stable=True)]  # rows without a date came before all
    by_claim = Grouped.by(claim[order])
    by_day = Grouped.by(claim_and_day(claim, moved.dates("date")[1])[order])
    paid = _at_end_of_day(by_claim.cumsum(np.nan_to_num(moved.amounts("payment"))[order]), by_day)
    listed = moved.rows_in(claims)[order[by_claim.first]]
    stated, incurred, is_closed = (
        np.append(values, np.nan)[listed]
        for values in (
            _given(claims, "case_reserve"),
            _given(claims, "incurred"),
            _is_closed(claims),
        )
    )
    stated = np.where(np.isnan(stated), incurred - paid[by_claim.last], stated)
    booked = 1 - by_claim.latest(moved.is_open()[order])
    is_closed = np.where(np.isnan(is_closed), booked, is_closed)
    return _Rows(order, _parts(moved, order), by_claim, by_day, paid, is_closed, stated)


def _of_claims(claims: Table, moved: Table | None) -> _Rows:
    """Loss runs, or one row for each claim."""
    has_runs, rows = "evaluation_date" in claims, np.arange(len(claims))
    claim = pd.factorize(claims.ids())[0] if has_runs else rows
    order = np.lexsort([claims.dates("evaluation_date")[1], claim]) if has_runs else rows
    by_claim = Grouped.by(claim[order])
    if moved is None:
        paid = claims.amounts("paid")
    else:
        at = moved.rows_in(claims)
        paid = np.bincount(at + 1, np.nan_to_num(moved.amounts("payment")), len(claims) + 1)[1:]
    paid = np.nan_to_num(by_claim.filled(paid[order]))
    stated = by_claim.latest(_given(claims, "incurred")[order]) - paid[by_claim.last]
    is_closed = by_claim.latest(_is_closed(claims)[order])
    forms = RESERVE_FORMS if has_runs else ("balance", "incurred")
    parts = _parts(claims, order)
    return _Rows(order, parts, by_claim, Grouped.by(rows), paid, is_closed, stated, forms)


class _Evidence:
    """By form and claim, how many of the signs of a right reading fail."""

    def __init__(self, rows: _Rows) -> None:
        ends_day, tolerance = rows.by_day.last, rows.tolerance
        self.by_claim = by_claim = Grouped.by(rows.by_claim.number[ends_day])
        self.balances = {form: rows.balances(form)[ends_day] for form in rows.forms}
        self.last = {form: each[by_claim.last] for form, each in self.balances.items()}
        # Without a status, a claim that some form brings to exactly zero is most likely closed.
        has_ended = (np.abs(list(self.last.values())) <= tolerance).any(axis=0)
        self.is_closed = (rows.is_closed == 1) | (np.isnan(rows.is_closed) & has_ended)
        self.is_negative, self.faults = {}, {}
        for form, last in self.last.items():
            self.is_negative[form] = by_claim.any(self.balances[form] < -tolerance)
            is_left = (np.abs(last) > tolerance) & self.is_closed
            differs = np.abs(last - rows.stated) > tolerance
            self.faults[form] = self.is_negative[form].astype(int) + is_left + differs
        follows = rows.is_given & ~rows.by_claim.is_first
        self.never_falls = follows.sum() >= _MANY and not (rows.parts < 0).any()

    def differing(self, form: str, other: str) -> int:
        """The claims whose balances depend on which of two forms is right."""
        gap = np.abs(self.balances[form] - self.balances[other])
        return int(self.by_claim.any(gap > 0.005).sum())

    def beats(self, form: str, other: str, least: int = 1) -> bool:
        """Whether the numbers clearly speak for one form over another."""
        gap = self.faults[other] - self.faults[form]
        needed = max(least, _ODDS * (gap < 0).sum(), _TELLING * self.differing(form, other))
        return bool((gap > 0).sum() >= needed)

    def fits(self, form: str) -> bool:
        """Whether a form leaves few claims, and few open ones, with a negative balance."""
        groups = self.is_negative[form], self.is_negative[form][~self.is_closed]
        return all(own.sum() < _AGAINST_A_HEADER or own.mean() <= _MISFITS for own in groups)

    def standing(self, forms: tuple[str, ...]) -> list[str]:
        """The forms that fit and that no other beats, but for those that repeat an earlier one."""
        fitting = list(filter(self.fits, forms))
        left = [f for f in fitting if not any(self.beats(o, f) for o in fitting)]
        left = [f for at, f in enumerate(left) if all(self.differing(f, o) for o in left[:at])]
        levels = [form for form in left if not form.endswith("change")]
        return levels if levels and self.never_falls else left


def _form(table: Table, rows: _Rows, reading: Reading) -> str:
    where = f"{table.headers['case_reserve']!r} in {table.name}"
    told, says = reading.reserve_is, table.reserve_says
    if told and told not in rows.forms:
        raise InputError(
            f"{where} has one row for each claim, so it cannot hold changes. Give balance or "
            "incurred for --reserve-is (in Python, reserve_is), or give the transactions."
        )
    evidence = _Evidence(rows)
    standing = evidence.standing(rows.forms)
    decided = standing[0] if len(standing) == 1 else None
    if claimed := told or (says if says in rows.forms else None):
        overrules = decided and evidence.beats(decided, claimed, _AGAINST_A_HEADER)
        # A change of the incurred total is both a change and incurred.
        if overrules and (not told or told in str(decided).split("-")):
            claimed = str(decided)
        elif overrules:
            reading.warnings.append(
                f"{where} is read as {_IN_WORDS[claimed]}, as you asked, but its numbers say that "
                f"it is {_IN_WORDS[str(decided)]}. Check {option('reserve_is', str(decided))}."
            )
        elif not told and not evidence.fits(claimed):
            reading.warnings.append(
                f"{where} is taken as {_IN_WORDS[claimed]}, though many claims then have a "
                f"negative case reserve. If it is not, give {_ASK}."
            )
        elif (
            not told
            and len(standing) > 1
            and not header_meanings.money(table.headers["case_reserve"])
        ):
            reading.warnings.append(
                f"{where} is taken as {_IN_WORDS[claimed]}, which its numbers leave open. If it is "
                f"not, give {_ASK}."
            )
    elif decided is None:
        raise _undecided(where, evidence, standing)
    form = str(claimed or decided)
    if form != "balance" and form in (told, says):
        reading.note(table.role, f"{table.headers['case_reserve']!r} is {_IN_WORDS[form]}.")
    elif form != "balance":
        reading.warnings.append(
            f"{where} is read as {_IN_WORDS[form]}, since the balances then best stay above zero "
            f"and end at zero on closing. If that is wrong, give {_ASK}."
        )
    elif not told and not says:
        _check_not_all_above_paid(where, rows, reading)
    return form


def _check_not_all_above_paid(where: str, rows: _Rows, reading: Reading) -> None:
    """An incurred total that is cleared on closing looks like a balance, but for this."""
    reserve = rows.balances("balance")
    is_part_paid = (reserve > 0) & (rows.paid > 0)
    if (
        rows.by_claim.any(is_part_paid).sum() >= _SOME
        and (reserve >= rows.paid)[is_part_paid].all()
    ):
        reading.warnings.append(
            f"{where} is taken as the balance outstanding, but is never below what an open claim "
            f"has paid. If it includes that, give {option('reserve_is', 'incurred')}."
        )


def _undecided(where: str, evidence: _Evidence, standing: list[str]) -> InputError:
    totals = {form: np.nansum(last) for form, last in evidence.last.items()}
    readings = " or ".join(
        f"{_IN_WORDS[form]} (case reserves of {totals[form]:,.2f})" for form in standing
    )
    doubt = (
        f"could be {readings}, and the numbers do not tell which"
        if len(standing) > 1
        else "gives many claims a negative case reserve, however it is read"
    )
    return InputError(f"{where} {doubt}. Say what it holds with {_ASK}.")
