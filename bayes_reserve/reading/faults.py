"""Rows that cannot be right: an error that lists them, or set aside with the amount at stake."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import days
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.strays import book_start
from bayes_reserve.errors import InputError, option
from bayes_reserve.reading.forms.settings import column_option
from bayes_reserve.reading.layouts import case_reserves
from bayes_reserve.reading.table import Table

_EITHER_DATE = "Correct one of the two dates"
_OR_SET_ASIDE = f"To leave such rows out and see the amount at stake, give {option('set_aside')}"


class _Fault(NamedTuple):
    rows: NDArray[np.bool_]
    column: str
    problem: str
    remedy: str


@dataclass(frozen=True)
class Ledger:
    """The tables of claims and transactions, and what has been set aside from them."""

    claims: Table
    transactions: Table | None
    valuation: np.datetime64
    claims_aside: int = 0
    paid_aside: float = 0.0

    def without_faults(self, warnings: list[str], *, set_aside: bool) -> "Ledger":
        """Stop at the first kind of fault, or else leave out the rows of every kind."""
        found: list[str] = []
        sound = _sound(self.claims, _claim_faults(self.claims, self.transactions), found, set_aside)
        claims, transactions = self.claims.only(sound), self.transactions
        if transactions is not None:
            faults = _transaction_faults(transactions, self.claims, claims)
            transactions = transactions.only(_sound(transactions, faults, found, set_aside))
        if not found:
            return self
        kept, amounts = self._keeping(claims, transactions)
        warnings += [f"Faulty rows are set aside, and with them {amounts}.", *found]
        return kept

    def with_accidents_from(self, day: np.datetime64, warnings: list[str]) -> "Ledger":
        """Leave out the claims whose accident may be earlier, by its latest date on record."""
        ids, accident = self.claims.ids(), pd.Series(self.claims.dates("accident_date")[0])
        accident = accident[_by_date(self.claims)].groupby(ids).transform("last").sort_index()
        kept, amounts = self._keeping(self.claims.only(accident >= day), self.transactions)
        warnings.append(
            f"Accidents before {day} are set aside: {amounts}. The reserve does not cover them."
        )
        return kept

    def _keeping(self, claims: Table, transactions: Table | None) -> tuple["Ledger", str]:
        if not len(claims):
            raise InputError(
                f"{claims.name}: every claim would be set aside. Check the dates and the options."
            )
        if transactions is not None:
            transactions = transactions.only(transactions.rows_in(claims) >= 0)
        kept = replace(self, claims=claims, transactions=transactions)
        count, paid, reserves = np.round(self._totals() - kept._totals(), 4) + 0.0
        kept = replace(
            kept, claims_aside=self.claims_aside + int(count), paid_aside=self.paid_aside + paid
        )
        return kept, f"{count:,.0f} claims, {paid:,.2f} paid and {reserves:,.2f} of case reserves"

    def _totals(self) -> NDArray[np.float64]:
        """The claims, all that is paid at any date, and the case reserves at the valuation date."""
        claims, moved = self.claims, self.transactions
        if moved is None:
            paid = claims.amounts("paid") if "paid" in claims else np.zeros(len(claims))
            total = _standing(claims, paid, np.datetime64("9999-12-31"))
        else:
            payment = pd.Series(moved.amounts("payment"))
            paid = payment.groupby(moved.ids()).sum().reindex(claims.ids()).to_numpy()
            total = payment.sum()
        if moved is not None and "case_reserve" in moved:
            reserves = _standing(moved, moved.amounts("case_reserve"), self.valuation)
        else:
            reserves = _standing(claims, case_reserves(claims, np.nan_to_num(paid)), self.valuation)
        ids = claims.ids()
        return np.array([ids[ids != ""].nunique() + (ids == "").sum(), total, reserves])


def _dated_by(table: Table) -> str | None:
    if "evaluation_date" in table:
        return "evaluation_date"
    return "date" if "accident_date" not in table else None


def _by_date(table: Table) -> NDArray[np.int64]:
    column = _dated_by(table)
    return np.argsort(table.dates(column)[1], kind="stable") if column else np.arange(len(table))


def _standing(table: Table, balances: NDArray[np.float64], day: np.datetime64) -> float:
    """The sum of each claim's last balance by a day. Rows without dates all count."""
    if not (column := _dated_by(table)):
        return float(np.nansum(balances))
    known = pd.Series(balances).mask(table.dates(column)[1] > day)
    return float(known[_by_date(table)].groupby(table.ids()).last().sum())


def _sound(
    table: Table, faults: Iterator[_Fault], found: list[str], set_aside: bool
) -> NDArray[np.bool_]:
    sound = np.ones(len(table), dtype=bool)
    for rows, column, problem, remedy in faults:
        if not set_aside:
            table.reject(rows, column, problem, f"{remedy}. {_OR_SET_ASIDE}")
        elif (new := np.flatnonzero(rows & sound)).size:
            found.append(
                f"Set aside, since {table.headers[column]!r} {problem}: {table.name}, row "
                f"{table.rows(new)}."
            )
            sound[new] = False
    return sound


def _empty(table: Table, *dates: str) -> Iterator[_Fault]:
    no_id = (table.ids() == "").to_numpy(dtype=bool)
    yield _Fault(no_id, "claim_id", "is empty", "Give every row its claim's id")
    for column in dates:
        no_date = np.isnat(table.dates(column)[0])
        yield _Fault(no_date, column, "is empty", "Write the date, and no placeholder for it")


def _claim_faults(claims: Table, transactions: Table | None) -> Iterator[_Fault]:
    is_runs = "evaluation_date" in claims
    yield from _empty(claims, "accident_date", "report_date", *["evaluation_date"] * is_runs)
    report_first, report_last = claims.dates("report_date")
    early = report_last < claims.dates("accident_date")[0]
    yield _Fault(early, "report_date", "is before the accident date", _EITHER_DATE)
    for column, remedy in {
        "close_date": f"{_EITHER_DATE}, or leave it empty if the claim is open",
        "evaluation_date": "Correct the date, or remove rows from before the claim was reported",
    }.items():
        if column in claims:
            early = claims.dates(column)[1] < report_first
            yield _Fault(early, column, "is before the report date", remedy)
    said_elsewhere = "close_date" in claims or (
        transactions is not None and "status" in transactions
    )
    if "status" in claims and not said_elsewhere:
        yield _Fault(np.isnan(claims.is_open()), "status", "is empty", "Write open or closed")
    yield from _repeats(claims, is_runs)


def _repeats(claims: Table, is_runs: bool) -> Iterator[_Fault]:
    """Of exact copies one can stay. Of rows that differ, none is known to be the right one."""
    key = ["claim_id", "evaluation_date"] if is_runs else ["claim_id"]
    repeated = claims.cells.duplicated(key, keep=False).to_numpy()
    copies, differing = np.zeros((2, len(claims)), dtype=bool)
    copies[repeated] = claims.cells[repeated].duplicated()
    originals = repeated & ~copies
    differing[originals] = claims.cells[originals].duplicated(key, keep=False)
    if is_runs:
        problem, remedy = "appears twice at one evaluation date", "Keep one row per claim and date"
    else:
        problem = "repeats, in rows that differ"
        remedy = (
            "Keep one row per claim. Loss runs need evaluation_date. Rows of payments need the "
            f"same claim dates, and the columns date and payment, as in {column_option('payment')}"
        )
    yield _Fault(differing, "claim_id", problem, remedy)
    yield _Fault(copies, "claim_id", "repeats in an exact copy of an earlier row", "Remove it")


def _transaction_faults(transactions: Table, listed: Table, sound: Table) -> Iterator[_Fault]:
    yield from _empty(transactions, "date")
    claim = transactions.rows_in(sound)
    unknown = (claim if sound is listed else transactions.rows_in(listed)) < 0
    remedy = "Add the claim there, or correct the id"
    lost = transactions.ids()[unknown].head(1).str.lstrip("0").tolist()
    if lost and listed.ids().str.lstrip("0").isin(lost).any():
        remedy = "It differs from an id there only in its leading zeros: export the ids as text"
    yield _Fault(unknown, "claim_id", f"is not a claim in {listed.name}", remedy)
    reported = np.append(sound.dates("report_date")[0], np.datetime64("NaT", "D"))[claim]
    early = transactions.dates("date")[1] < reported
    yield _Fault(early, "date", "is before the claim's report date", _EITHER_DATE)


def stray_warnings(claims: Claims, table: Table) -> list[str]:
    """A warning that names their rows in the table that the claims were read from."""
    start, current = book_start(claims), claims.current
    if np.isnat(start):
        return []
    ids = current["claim_id"][days(current["accident_first"]) < start]
    is_stray = table.ids().isin(ids).to_numpy(bool) & (table.dates("accident_date")[0] < start)
    rows = np.flatnonzero(is_stray)
    others = f" So too row {table.rows(rows[1:])}." if rows.size > 1 else ""
    return [
        f"{table.name}, {table.cell(rows[0], 'accident_date')} is long before the other accidents, "
        f"which begin on {start}.{others} If the year is mistyped, correct it. Such a claim is "
        "reserved like any other, but its accident date does not shape the IBNR."
    ]
