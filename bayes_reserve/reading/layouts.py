"""Turning each input layout, once its faults are out, into the one form that `Claims` holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import DAY, NO_DAY, days, iso
from bayes_reserve.claims.values import CENT
from bayes_reserve.reading import closings
from bayes_reserve.reading.forms.headers import usual
from bayes_reserve.reading.movements import claim_and_day, movements, sequence
from bayes_reserve.reading.table import Table

_NEARLY_ALWAYS = 8  # times as many rises as falls


@dataclass
class Parts:
    """The tables of a `Claims`, before they are cut at the valuation date."""

    records: pd.DataFrame
    movements: pd.DataFrame
    record_covariates: pd.DataFrame
    movement_covariates: pd.DataFrame
    evaluation_dates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        key = claim_and_day(self.movements["claim"], self.movements["last"])
        order = np.argsort(key, kind="stable")
        for column in self.movements:  # one at a time, so that memory holds no second copy
            self.movements[column] = self.movements[column].to_numpy()[order]
        self.movement_covariates = self.movement_covariates.reindex(order).reset_index(drop=True)


def from_listing(claims: Table, valuation: np.datetime64, warnings: list[str]) -> Parts:
    """One row per claim, with its paid to date and no payment dates."""
    records = _records(claims)
    paid = np.nan_to_num(claims.amounts("paid"))
    if empty := np.isnan(claims.amounts("paid")).sum():
        warnings.append(f"{empty:,} claims have an empty paid to date. It counts as zero.")
    reserves = case_reserves(claims, paid)
    close_first, close_last, is_open = closings.in_listing(claims, reserves, warnings)
    closed_on_date = ~np.isnat(close_last) & (is_open != 1)
    reported = days(records["report_first"])
    stated = np.maximum(valuation, days(records["report_last"]))
    # A claim that has a closing date and is open again closed with nothing, and pays later.
    reopened = np.flatnonzero(~np.isnat(close_last) & (is_open == 1))
    earlier = movements(reopened, close_first[reopened], close_last[reopened], is_open=0.0)
    latest = movements(
        records["claim"],
        np.where(np.isnat(close_first), reported, close_first),
        np.where(closed_on_date, close_last, np.fmax(stated, close_last)),
        payment=paid,
        case_reserve=reserves,
        is_open=np.where(closed_on_date | (is_open == 0), 0.0, 1.0),
        undated=~closed_on_date,
    )
    as_stated = ~closed_on_date & (reported <= valuation) & ((paid != 0) | (is_open == 0))
    if (newest := np.fmax(reported, close_first).max()) > valuation and as_stated.any():
        warnings.append(
            f"{claims.name} has dates up to {newest}, after the valuation date. The paid and "
            f"status of {as_stated.sum():,} claims with no closing date are taken as at the "
            "valuation date, though they may include later movements."
        )
    _check_incurred(claims, paid, warnings)
    moved = pd.concat([earlier, latest], ignore_index=True)
    return Parts(records, moved, claims.covariates(), pd.DataFrame())


def from_dates(claims: Table, valuation: np.datetime64, warnings: list[str]) -> Parts:
    """Claims without amounts, which can only be counted."""
    warnings.append(
        f"{claims.name} has no amounts, so its claims can only be counted, as the recipe "
        "ibnr-count does."
        + ("" if closings.states_closings(claims) else " With no status, all count as open.")
    )
    status = {} if closings.states_closings(claims) else {"status": 1.0}
    nothing_paid = claims.changed({"paid": 0.0, **status})
    if "evaluation_date" in claims:
        return from_snapshots(nothing_paid, warnings)
    return from_listing(nothing_paid, valuation, warnings)


def from_transactions(
    claims: Table, transactions: Table, valuation: np.datetime64, warnings: list[str]
) -> Parts:
    """A table of claims, and one of their dated payments."""
    is_stated = closings.states_closings(claims) or "status" in transactions
    records = _records(claims)
    booked, further = _booked(claims, transactions, valuation, warnings)
    paid = np.bincount(booked["claim"], booked["payment"], minlength=len(records))
    reserves, closed = case_reserves(claims, paid), closings.stated(claims)
    has_balances = booked["case_reserve"].notna().any()
    if not is_stated and has_balances:
        reported = days(records["report_last"])
        booked["open"] = closings.from_balances(booked, reported, valuation, warnings)
    elif not is_stated:
        closed = closings.inferred(claims, reserves, warnings)
    added = closings.beside_transactions(claims, closed, booked, valuation, warnings)
    if "paid" in claims:
        _control(claims, "paid", paid, "the sum of the transactions", warnings)
    if not has_balances:
        held = np.flatnonzero(np.nan_to_num(reserves))
        if held.size and (newest := np.append(days(booked["first"]), valuation).max()) > valuation:
            warnings.append(
                f"{transactions.name} has dates up to {newest}, so the case reserves in "
                f"{claims.name} may be later than the valuation date too. They are taken as at it."
            )
        day = np.maximum(valuation, days(records["report_last"])[held])
        added.append(movements(held, day, day, case_reserve=reserves[held], undated=True))
    elif "case_reserve" in claims:
        balance = booked["case_reserve"].groupby(booked["claim"]).last()
        balance = balance.reindex(records["claim"]).fillna(0.0).to_numpy()
        _control(claims, "case_reserve", balance, "the transactions' last balance", warnings)
    booked = pd.concat([booked, *added], ignore_index=True)
    return Parts(records, booked, claims.covariates(), further)


def from_snapshots(snapshots: Table, warnings: list[str]) -> Parts:
    """Loss runs: each claim's status and cumulative paid at every evaluation date."""
    is_stated = closings.states_closings(snapshots)
    _, evaluated = snapshots.dates("evaluation_date")
    records = _records(snapshots).assign(known=evaluated).sort_values(["claim", "known"])
    claim = records["claim"]
    # An empty cumulative amount is no movement, never a recovery of all that was paid.
    paid = pd.Series(snapshots.amounts("paid"))[records.index].groupby(claim).ffill().fillna(0.0)
    paid_by_row = paid.sort_index().to_numpy()
    reserves = case_reserves(snapshots, paid_by_row)
    if is_stated:
        closed_first, closed, is_open = closings.stated(snapshots)
        is_open = np.where(np.isnan(is_open), ~(closed <= evaluated), is_open)
    else:
        standing = pd.Series(reserves)[records.index].groupby(claim).ffill().sort_index()
        is_open = closings.inferred(snapshots, standing.to_numpy(), warnings).is_open
    _check_incurred(snapshots, paid_by_row, warnings)
    previous = records["known"].groupby(claim).shift()
    moved = movements(
        claim,
        (previous + DAY).fillna(records["report_first"]),
        records["known"],
        payment=(paid - paid.groupby(claim).shift(fill_value=0.0)).round(8),
        case_reserve=reserves[records.index],
        is_open=is_open[records.index],
    )
    if "close_date" in snapshots:
        applies = (is_open == 0) & (closed_first <= evaluated)
        for name, day in (("closed_first", closed_first), ("closed_last", closed)):
            moved[name] = np.where(applies, np.minimum(day, evaluated), NO_DAY)[records.index]
    further = snapshots.covariates().loc[records.index].reset_index(drop=True)
    dated = records.drop(columns=["known", "claim_id"])
    records = records[(dated != dated.shift()).any(axis=1)].reset_index(drop=True)
    evaluations = tuple(map(iso, np.unique(evaluated)))
    return Parts(records, moved, pd.DataFrame(index=records.index), further, evaluations)


def case_reserves(table: Table, paid: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each row's case reserve, NaN where the table does not say."""
    if "case_reserve" in table:
        return table.amounts("case_reserve")
    if "incurred" in table:
        return np.round(table.amounts("incurred") - paid, 8)
    return np.full(len(table), np.nan)


def _records(table: Table) -> pd.DataFrame:
    ids = table.ids()
    accident_first, accident_last = table.dates("accident_date")
    report_first, report_last = table.dates("report_date")
    return pd.DataFrame(
        {
            "claim": pd.factorize(ids)[0],
            "claim_id": ids.astype(str),
            "known": report_last,
            "accident_first": accident_first,
            "accident_last": accident_last,
            "report_first": report_first,
            "report_last": report_last,
        }
    )


def _booked(
    claims: Table, transactions: Table, valuation: np.datetime64, warnings: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The transactions as movements, by claim and time, and their covariates."""
    claim = transactions.rows_in(claims)
    order, unclear = sequence(transactions, claim, valuation)
    warnings += unclear
    has_reserves = "case_reserve" in transactions
    booked = movements(
        claim[order],
        *(bound[order] for bound in transactions.dates("date")),
        payment=np.nan_to_num(transactions.amounts("payment")[order]),
        case_reserve=transactions.amounts("case_reserve")[order] if has_reserves else np.nan,
        is_open=transactions.is_open()[order],
    )
    _check_payments(transactions, booked, warnings)
    _check_repeats(transactions, warnings)
    return booked, transactions.covariates().take(order).reset_index(drop=True)


def _check_payments(transactions: Table, booked: pd.DataFrame, warnings: list[str]) -> None:
    """Warn where the amounts may be running totals."""
    header, payment = transactions.headers["payment"], booked["payment"].to_numpy()
    steps = np.diff(payment[payment != 0])[np.diff(booked["claim"].to_numpy()[payment != 0]) == 0]
    if not payment.any():
        warnings.append(f"{transactions.name} holds no payment.")
    elif (steps > 0).sum() >= _NEARLY_ALWAYS * ((steps < 0).sum() + 2):
        warnings.append(
            f"{header!r} in {transactions.name} nearly always rises within a claim, as paid to "
            "date does, but every row is added up. If it is cumulative, give the increments."
        )
    elif usual(header) != "payment" and "transaction_type" not in transactions:
        warnings.append(f"Each {header!r} in {transactions.name} is taken as a single payment.")


def _check_repeats(transactions: Table, warnings: list[str]) -> None:
    """Two extracts that overlap look like this, but so do two equal bills."""
    payment = np.nan_to_num(transactions.amounts("payment"))
    # Comparing whole rows is slow, and few share their date and amount.
    again = payment != 0
    dated = {"date": transactions.cells["date"].array.codes[again], "payment": payment[again]}
    again[again] = pd.DataFrame(dated).duplicated(keep=False)
    if again.any():
        alike = transactions.only(again)
        again[again] = alike.cells.assign(_time=alike.seconds).duplicated()
    if again.any():
        warnings.append(
            f"{again.sum():,} payments in {transactions.name} repeat an earlier row in every cell, "
            f"first in row {transactions.cells.index[again.argmax()]}. Their "
            f"{payment[again].sum():,.2f} counts as paid. If they are duplicates, remove them."
        )


def _check_incurred(table: Table, paid: NDArray[np.float64], warnings: list[str]) -> None:
    if "incurred" in table and "case_reserve" in table:
        total = paid + np.nan_to_num(table.amounts("case_reserve"))
        _control(table, "incurred", total, "paid plus case reserve", warnings)


def _control(
    table: Table, column: str, followed: NDArray[np.float64], source: str, warnings: list[str]
) -> None:
    """Compare a column that repeats what is known with the figures that are used."""
    gap = np.nan_to_num(table.amounts(column) - followed)
    if (differ := np.abs(gap) > CENT).any():
        warnings.append(
            f"In {differ.sum():,} rows, {table.headers[column]!r} in {table.name} differs from "
            f"{source}, by {gap.sum():,.2f} in all (first in row "
            f"{table.cells.index[differ.argmax()]}). The latter is followed."
        )
