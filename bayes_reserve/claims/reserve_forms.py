"""What a reserve column holds: the balance, its change, or either with the payments included.

Each form gives every claim a run of balances. The right one seldom falls below zero, ends at zero
when the claim closes, and agrees with any other column that states it.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import closings
from bayes_reserve.claims.faults import Ledger
from bayes_reserve.claims.forms import meanings
from bayes_reserve.claims.forms.reading import RESERVE_FORMS, Reading, option
from bayes_reserve.claims.movements import claim_and_day, sequence
from bayes_reserve.claims.table import Table
from bayes_reserve.errors import InputError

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
    """A table's reserves by claim and time. The index is the position in the table."""

    parts: pd.DataFrame
    claim: pd.Series
    day: pd.Series
    """A number for each claim and date."""
    paid: pd.Series
    """To date, at the end of the row's day."""
    is_closed: pd.Series
    """By claim, at its last row. NaN where the ledger does not say."""
    stated: pd.Series
    """By claim, the last balance that another column gives."""
    forms: tuple[str, ...] = RESERVE_FORMS

    def first(self, count: int) -> "_Rows":
        """The rows of some claims, from all over the table."""
        step = len(self.is_closed) // count + 1
        own = self.claim % step == 0
        rows = {name: getattr(self, name)[own] for name in ("parts", "claim", "day", "paid")}
        return replace(self, **rows)

    @property
    def tolerance(self) -> float:
        """Estimates in whole units may miss what was paid by their rounding."""
        return 0.011 if (self.parts.fillna(0.0) % 1).any(axis=None) else 0.51

    def balances(self, form: str) -> pd.Series:
        """The case reserve after each row, NaN until there is one."""
        if form.endswith("change"):
            total = self.parts.sum(axis=1).groupby(self.claim).cumsum()
            total = total.groupby(self.day).transform("last")
            total = total.where(self.parts.notna().any(axis=1).groupby(self.claim).cummax())
        else:
            total = self.parts.groupby(self.claim).ffill().sum(axis=1, min_count=1)
        if form.startswith("incurred"):
            total = total - self.paid
            total = total.mask(total.abs() <= self.tolerance, 0.0)
        return total.round(6) + 0.0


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
    if (form := _form(table, rows.first(_CLAIMS_JUDGED), reading)) == "balance" and len(
        rows.parts.columns
    ) == 1:
        return table
    balances = rows.balances(form)
    if form == "incurred":  # systems often clear the estimate of a closed claim
        is_cleared = rows.claim.map(rows.is_closed).eq(1) & rows.parts.sum(axis=1, min_count=1).eq(
            0
        )
        balances = balances.mask(is_cleared, 0.0)
    return table.changed({"case_reserve": balances.sort_index().to_numpy()})


def _parts(table: Table, order: NDArray[np.int64]) -> pd.DataFrame:
    names = [part for part in table.reserve_parts if part in table] or ["case_reserve"]
    return table.cells[names].reset_index(drop=True).iloc[order]


def _is_closed(table: Table) -> NDArray[np.float64]:
    _, closed, is_open = closings.stated(table)
    is_dated = ~np.isnat(closed) if "close_date" in table else np.nan
    return np.where(np.isnan(is_open), is_dated, 1 - is_open)


def _of_transactions(claims: Table, moved: Table, valuation: np.datetime64) -> _Rows:
    claim = pd.factorize(moved.ids())[0]
    order = sequence(moved, claim, valuation)[0]
    number = pd.Series(claim[order], order)
    day = pd.Series(claim_and_day(claim, moved.dates("date")[1])[order], order)
    payment = pd.Series(np.nan_to_num(moved.amounts("payment"))[order], order)
    paid = payment.groupby(number).cumsum().groupby(day).transform("last")
    listed = pd.Series(moved.rows_in(claims)[order], order).groupby(number).first()

    def of_claims(values: NDArray[np.float64]) -> pd.Series:
        return pd.Series(np.append(values, np.nan)[listed], listed.index)

    booked = 1 - pd.Series(moved.is_open()[order], order).groupby(number).last()
    stated = of_claims(
        claims.amounts("case_reserve") if "case_reserve" in claims else np.full(len(claims), np.nan)
    )
    if "incurred" in claims:
        stated = stated.fillna(of_claims(claims.amounts("incurred")) - paid.groupby(number).last())
    is_closed = of_claims(_is_closed(claims)).fillna(booked)
    return _Rows(_parts(moved, order), number, day, paid, is_closed, stated)


def _of_claims(claims: Table, moved: Table | None) -> _Rows:
    """Loss runs, or one row for each claim."""
    has_runs, rows = "evaluation_date" in claims, np.arange(len(claims))
    claim = pd.factorize(claims.ids())[0] if has_runs else rows
    order = np.lexsort([claims.dates("evaluation_date")[1], claim]) if has_runs else rows
    number = pd.Series(claim[order], order)
    if moved is None:
        paid = claims.amounts("paid")
    else:
        at = moved.rows_in(claims)
        paid = np.bincount(at + 1, np.nan_to_num(moved.amounts("payment")), len(claims) + 1)[1:]

    def last(values: NDArray[np.float64]) -> pd.Series:
        return pd.Series(values[order], order).groupby(number).last()

    to_date = pd.Series(paid[order], order).groupby(number).ffill().fillna(0.0)
    incurred = claims.amounts("incurred") if "incurred" in claims else np.full(len(claims), np.nan)
    stated = last(incurred) - to_date.groupby(number).last()
    forms = RESERVE_FORMS if has_runs else ("balance", "incurred")
    day = pd.Series(order, order)
    return _Rows(
        _parts(claims, order), number, day, to_date, last(_is_closed(claims)), stated, forms
    )


class _Evidence:
    """By claim and form, how many of the signs of a right reading fail."""

    def __init__(self, rows: _Rows) -> None:
        ends_day = ~rows.day.duplicated(keep="last")
        self.balances = pd.DataFrame({form: rows.balances(form)[ends_day] for form in rows.forms})
        self.claim, tolerance = rows.claim[ends_day], rows.tolerance
        by_claim = self.balances.groupby(self.claim)
        last, is_closed = by_claim.last(), rows.is_closed[by_claim.size().index]
        # Without a status, a claim that some form brings to exactly zero is most likely closed.
        has_ended = (last.abs() <= tolerance).any(axis=1)
        is_closed = is_closed.eq(1) | (is_closed.isna() & has_ended)
        self.is_closed = is_closed
        self.is_negative = by_claim.min() < -tolerance
        is_left = (last.abs() > tolerance).mul(is_closed, axis=0)
        differs = last.sub(rows.stated[last.index], axis=0).abs() > tolerance
        self.faults = self.is_negative.astype(int) + is_left + differs
        follows = rows.parts.notna().any(axis=1) & rows.claim.duplicated()
        self.never_falls = follows.sum() >= _MANY and not (rows.parts < 0).any(axis=None)

    def differing(self, form: str, other: str) -> int:
        """The claims whose balances depend on which of two forms is right."""
        gap = (self.balances[form].fillna(0.0) - self.balances[other].fillna(0.0)).abs()
        return self.claim[gap > 0.005].nunique()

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
        elif not told and len(standing) > 1 and not meanings.money(table.headers["case_reserve"]):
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
    if rows.claim[is_part_paid].nunique() >= _SOME and (reserve >= rows.paid)[is_part_paid].all():
        reading.warnings.append(
            f"{where} is taken as the balance outstanding, but is never below what an open claim "
            f"has paid. If it includes that, give {option('reserve_is', 'incurred')}."
        )


def _undecided(where: str, evidence: _Evidence, standing: list[str]) -> InputError:
    totals = evidence.balances.groupby(evidence.claim).last().sum()
    readings = " or ".join(
        f"{_IN_WORDS[form]} (case reserves of {totals[form]:,.2f})" for form in standing
    )
    doubt = (
        f"could be {readings}, and the numbers do not tell which"
        if len(standing) > 1
        else "gives many claims a negative case reserve, however it is read"
    )
    return InputError(f"{where} {doubt}. Say what it holds with {_ASK}.")
