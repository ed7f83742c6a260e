"""Turning each input layout into the one form that `Claims` holds."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_reserve.claims.dates import DAY, Days, days, iso
from bayes_reserve.claims.table import Table
from bayes_reserve.errors import InputError

_CENT = 0.005


@dataclass
class Parts:
    """The tables of a `Claims`, before they are cut at the valuation date."""

    records: pd.DataFrame
    movements: pd.DataFrame
    record_covariates: pd.DataFrame
    movement_covariates: pd.DataFrame
    evaluation_dates: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)


def from_listing(claims: Table, valuation: np.datetime64) -> Parts:
    """One row per claim, with its paid to date and no payment dates."""
    claims.require("close_date", "status")
    if "paid" not in claims:
        raise InputError(
            f"{claims.name}: has no column 'paid', and no transactions were given. Give the "
            "transactions, or say which column is paid to date with --column paid=NAME "
            "(in Python, columns={'paid': 'NAME'})."
        )
    records = _one_record_each(claims)
    paid = np.nan_to_num(claims.amounts("paid"))
    close_first, close_last, is_open = _closings(claims, records)
    closed_on_date = ~np.isnat(close_last) & (is_open != 1)
    reported = days(records["report_first"])
    stated = np.maximum(valuation, days(records["report_last"]))
    # A claim that has a closing date and is open again closed with nothing, and pays later.
    reopened = np.flatnonzero(~np.isnat(close_last) & (is_open == 1))
    earlier = _movements(reopened, close_first[reopened], close_last[reopened], is_open=0.0)
    latest = _movements(
        records["claim"],
        np.where(np.isnat(close_first), reported, close_first),
        np.where(closed_on_date, close_last, np.fmax(stated, close_last)),
        payment=paid,
        case_reserve=_case_reserves(claims, paid),
        is_open=np.where(closed_on_date | (is_open == 0), 0.0, 1.0),
        undated=~closed_on_date,
    )
    movements = pd.concat([earlier, latest], ignore_index=True)
    parts = Parts(records, movements, claims.covariates(), pd.DataFrame(index=movements.index))
    as_stated = ~closed_on_date & (reported <= valuation) & ((paid != 0) | (is_open == 0))
    if (newest := np.fmax(reported, close_first).max()) > valuation and as_stated.any():
        parts.warnings.append(
            f"{claims.name} has dates up to {newest}, after the valuation date. The paid and "
            f"status of {as_stated.sum():,} claims with no closing date are taken as at the "
            "valuation date, though they may include later movements."
        )
    return parts


def from_transactions(claims: Table, transactions: Table, valuation: np.datetime64) -> Parts:
    """A table of claims, and one of their dated payments."""
    if "status" not in transactions:
        claims.require("close_date", "status")
    records = _one_record_each(claims)
    claim = pd.Index(records["claim_id"]).get_indexer(transactions.ids())
    transactions.reject(
        claim < 0,
        "claim_id",
        f"is not a claim in {claims.name}",
        "Add the claim there, or correct the id",
    )
    first, last = transactions.dates("date")
    transactions.reject(
        last < days(records["report_first"])[claim],
        "date",
        "is before the claim's report date",
        "Correct one of the two dates",
    )
    has_reserves = "case_reserve" in transactions
    booked = _movements(
        claim,
        first,
        last,
        payment=np.nan_to_num(transactions.amounts("payment")),
        case_reserve=transactions.amounts("case_reserve") if has_reserves else np.nan,
        is_open=transactions.is_open(),
    )
    stated, warnings = _stated_status(claims, records, booked, valuation)
    paid = np.bincount(claim, booked["payment"], minlength=len(records))
    if "paid" in claims:
        warnings += _reconcile(claims, paid)
    if not has_reserves:
        reserves = _case_reserves(claims, paid)
        held = np.flatnonzero(np.nan_to_num(reserves))
        day = np.maximum(valuation, days(records["report_last"])[held])
        stated.append(_movements(held, day, day, case_reserve=reserves[held], undated=True))
    movements = pd.concat([booked, *stated], ignore_index=True)
    further = transactions.covariates().reindex(movements.index)
    return Parts(records, movements, claims.covariates(), further, warnings=warnings)


def from_snapshots(snapshots: Table) -> Parts:
    """Loss runs: each claim's status and cumulative paid at every evaluation date."""
    snapshots.require("status")
    records = _records(snapshots)
    _, evaluated = snapshots.dates("evaluation_date")
    records["known"] = evaluated
    snapshots.reject(
        records.duplicated(["claim", "known"]),
        "claim_id",
        "appears twice at one evaluation date",
        "Keep one row per claim and evaluation date",
    )
    snapshots.reject(
        evaluated < days(records["report_first"]),
        "evaluation_date",
        "is before the claim's report date",
        "Correct the date, or remove rows from before the claim was reported",
    )
    is_open = snapshots.is_open()
    snapshots.reject(np.isnan(is_open), "status", "is empty", "Write open, closed or reopened")

    records = records.sort_values(["claim", "known"])
    claim = records["claim"]
    # An empty cumulative amount is no movement, never a recovery of all that was paid.
    paid = pd.Series(snapshots.amounts("paid"))[records.index].groupby(claim).ffill().fillna(0.0)
    previous = records["known"].groupby(claim).shift()
    movements = _movements(
        claim,
        (previous + DAY).fillna(records["report_first"]),
        records["known"],
        payment=(paid - paid.groupby(claim).shift(fill_value=0.0)).round(8),
        case_reserve=_case_reserves(snapshots, paid.sort_index().to_numpy())[records.index],
        is_open=is_open[records.index],
    )
    further = snapshots.covariates().loc[records.index].reset_index(drop=True)
    dated = records.drop(columns="known")
    records = records[(dated != dated.shift()).any(axis=1)].reset_index(drop=True)
    evaluations = tuple(map(iso, np.unique(evaluated)))
    return Parts(records, movements, pd.DataFrame(index=records.index), further, evaluations)


def read_exposure(exposure: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The periods with their exposure, and their covariates."""
    first, _ = exposure.dates("start_date")
    _, last = exposure.dates("end_date")
    exposure.reject(last < first, "end_date", "is before the start date", "Correct one of the two")
    amount = exposure.amounts("exposure")
    exposure.reject(~(amount >= 0), "exposure", "is empty or negative", "Give zero or more")
    return pd.DataFrame({"first": first, "last": last, "exposure": amount}), exposure.covariates()


def _records(table: Table) -> pd.DataFrame:
    ids = table.ids()
    accident_first, accident_last = table.dates("accident_date")
    report_first, report_last = table.dates("report_date")
    table.reject(
        report_last < accident_first,
        "report_date",
        "is before the accident date",
        "Correct one of the two dates",
    )
    return pd.DataFrame(
        {
            "claim": pd.factorize(ids)[0],
            "claim_id": ids,
            "known": report_last,
            "accident_first": accident_first,
            "accident_last": accident_last,
            "report_first": report_first,
            "report_last": report_last,
        }
    )


def _one_record_each(claims: Table) -> pd.DataFrame:
    records = _records(claims)
    claims.reject(
        records.duplicated("claim"),
        "claim_id",
        "repeats an earlier row's id",
        "Keep one row per claim. Payments go in a transactions table, and loss runs need an "
        "evaluation_date column",
    )
    return records


def _movements(
    claim: ArrayLike,
    first: ArrayLike,
    last: ArrayLike,
    *,
    payment: ArrayLike = 0.0,
    case_reserve: ArrayLike = np.nan,
    is_open: ArrayLike = np.nan,
    undated: ArrayLike = False,
) -> pd.DataFrame:
    """Rows of `Claims.movements`. NaN leaves the case reserve or status as it was."""
    columns = {
        "claim": claim,
        "first": days(first),
        "last": days(last),
        "payment": payment,
        "case_reserve": case_reserve,
        "open": is_open,
        "undated": undated,
    }
    size = np.shape(claim)
    return pd.DataFrame({name: np.broadcast_to(v, size) for name, v in columns.items()})


def _closings(claims: Table, records: pd.DataFrame) -> tuple[Days, Days, NDArray[np.float64]]:
    """Each claim's closing date, where it has one, and its stated status."""
    is_open = claims.is_open()
    if "close_date" not in claims:
        if "status" in claims:
            claims.reject(np.isnan(is_open), "status", "is empty", "Write open or closed")
        never = np.full(len(claims), "NaT", dtype="M8[D]")
        return never, never, is_open
    first, last = claims.dates("close_date", optional=True)
    claims.reject(
        last < days(records["report_first"]),
        "close_date",
        "is before the report date",
        "Correct one of the two dates, or leave it empty if the claim is open",
    )
    return first, last, is_open


def _case_reserves(table: Table, paid: NDArray[np.float64]) -> NDArray[np.float64]:
    if "case_reserve" in table:
        return table.amounts("case_reserve")
    if "incurred" in table:
        return np.round(table.amounts("incurred") - paid, 8)
    return np.full(len(table), np.nan)


def _stated_status(
    claims: Table, records: pd.DataFrame, booked: pd.DataFrame, valuation: np.datetime64
) -> tuple[list[pd.DataFrame], list[str]]:
    """The closings and reopenings that the claims table states, and what had to be assumed."""
    first, last, is_open = _closings(claims, records)
    latest = booked.sort_values("last", kind="stable").groupby("claim").last()
    latest = latest.reindex(records["claim"])
    booked_open = latest["open"].to_numpy()
    dated = ~np.isnat(last)
    stated = [_movements(np.flatnonzero(dated), first[dated], last[dated], is_open=0.0)]
    warnings = []

    undated = np.flatnonzero(~dated & (is_open == 0) & (booked_open != 0))
    if undated.size:
        idle = latest["last"].isna().to_numpy()[undated]
        reported = days(records["report_first"])[undated]
        start = np.where(idle, reported, days(latest["first"])[undated])
        end = np.where(idle, np.maximum(valuation, reported), days(latest["last"])[undated])
        stated.append(_movements(undated, start, end, is_open=0.0, undated=idle))
        warnings.append(
            f"{undated.size:,} closed claims have no closing date. Each is taken to have closed "
            "with its last transaction or, if it has none, some time up to the valuation date."
        )

    booked_reopening = (booked_open == 1) & (days(latest["last"]) > last)
    reopened = np.flatnonzero(dated & (is_open == 1) & ~booked_reopening)
    if reopened.size:
        later = booked[days(booked["first"]) > last[booked["claim"]]].groupby("claim")
        resumed = later[["first", "last"]].min().reindex(reopened)
        idle = resumed["last"].isna().to_numpy()
        start = np.where(idle, last[reopened], days(resumed["first"]))
        end = np.where(idle, np.maximum(valuation, last[reopened]), days(resumed["last"]))
        stated.append(_movements(reopened, start, end, is_open=1.0, undated=idle))
        warnings.append(
            f"{reopened.size:,} open claims have a closing date. Each is taken to have reopened "
            "with its next transaction or, if it has none, some time up to the valuation date."
        )

    listed_open = (is_open == 1) | (np.isnan(is_open) & ("close_date" in claims))
    if conflicts := (~dated & listed_open & (booked_open == 0)).sum():
        warnings.append(
            f"{conflicts:,} claims are open in {claims.name} but closed by their last "
            "transaction. The transactions are followed."
        )
    return stated, warnings


def _reconcile(claims: Table, paid: NDArray[np.float64]) -> list[str]:
    gap = np.nan_to_num(claims.amounts("paid") - paid)
    if not (differ := np.abs(gap) > _CENT).any():
        return []
    return [
        f"For {differ.sum():,} claims, paid in {claims.name} differs from the sum of the "
        f"transactions, by {gap.sum():,.2f} in all (first in row "
        f"{claims.cells.index[differ.argmax()]}). The transactions are followed."
    ]
