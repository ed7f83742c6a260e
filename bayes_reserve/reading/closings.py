"""When claims closed and reopened, from what the tables state or let one infer."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import DAY, Days, days
from bayes_reserve.claims.values import CENT, lots
from bayes_reserve.errors import InputError
from bayes_reserve.reading.idle_files import idle_days
from bayes_reserve.reading.movements import claim_and_day, movements
from bayes_reserve.reading.table import Table

_ODD_DATES = 5


class Closings(NamedTuple):
    """Each row's closing date, where it has one, and its status: 1 (open), 0 (closed) or NaN."""

    first: Days
    last: Days
    is_open: NDArray[np.float64]


def states_closings(table: Table) -> bool:
    """Whether a table says which claims are closed."""
    return "close_date" in table or "status" in table


def stated(table: Table) -> Closings:
    """What a table says."""
    never = np.full(len(table), "NaT", dtype="M8[D]")
    first, last = table.dates("close_date") if "close_date" in table else (never, never)
    return Closings(first, last, table.is_open())


def inferred(table: Table, reserves: NDArray[np.float64], warnings: list[str]) -> Closings:
    """A row with a case reserve is open, and any other is closed."""
    if np.isnan(reserves).all():
        raise InputError(
            f"{table.name}: has no status, no closing date and no case reserves, so it is unknown "
            "which claims are open. Add one of them, or name its column with --column (in Python, "
            "columns)."
        )
    warnings.append(
        f"{table.name} has no status or closing date. A claim is taken as open while it has a case "
        "reserve, and as closed otherwise."
    )
    return stated(table)._replace(is_open=(np.abs(reserves) > CENT).astype(float))


def in_listing(claims: Table, reserves: NDArray[np.float64], warnings: list[str]) -> Closings:
    """The closings of a listing, with the last transaction in place of a missing date."""
    closings = stated(claims) if states_closings(claims) else inferred(claims, reserves, warnings)
    first, last, is_open = closings
    if "last_transaction_date" in claims:
        start, end = claims.dates("last_transaction_date")
        used = np.isnat(last) & (is_open == 0) & (end >= claims.dates("report_date")[0])
        first, last = np.where(used, start, first), np.where(used, end, last)
        if used.any():
            warnings.append(
                f"{used.sum():,} closed claims are taken to have closed on their "
                f"{claims.headers['last_transaction_date']!r}."
            )
    if undated := (np.isnat(last) & (is_open == 0)).sum():
        warnings.append(
            f"{undated:,} closed claims have no closing date. Each is taken to have closed at some "
            "time up to the valuation date."
        )
    if reopened := (~np.isnat(last) & (is_open == 1)).sum():
        warnings.append(
            f"{reopened:,} open claims have a closing date. Each is taken to have closed then with "
            "nothing paid, and to have reopened by the valuation date."
        )
    return Closings(first, last, is_open)


def from_balances(
    booked: pd.DataFrame, reported: Days, valuation: np.datetime64, warnings: list[str]
) -> pd.Series:
    """The status after each transaction: closed once the case reserve has fallen to zero."""
    claim, reserve = booked["claim"], booked["case_reserve"]
    held = reserve.abs() > CENT
    # A claim is often registered with no reserve, which has not fallen to zero.
    begun = (held | (booked["payment"] != 0)).groupby(claim).cummax()
    balances = booked[["claim", "last"]][reserve.notna()]
    ends_day = np.diff(claim_and_day(balances["claim"], balances["last"]), append=-1) != 0
    is_open = (held | ~begun).astype(float).where(booked.index.isin(balances.index[ends_day]))
    seen = claim[begun & reserve.notna() & (days(booked["last"]) <= valuation)].nunique()
    idle = (reported <= valuation).sum() - seen
    warnings.append(
        "Closings are inferred: a claim closes when its case reserve falls to zero, and reopens "
        "when it gets one again."
        + (f" {idle:,} claims have had no case reserve to fall, and count as open." if idle else "")
    )
    return is_open


def beside_transactions(
    claims: Table,
    closings: Closings,
    booked: pd.DataFrame,
    valuation: np.datetime64,
    warnings: list[str],
) -> list[pd.DataFrame]:
    """The closings and reopenings that the claims table adds to transactions in sequence."""
    first, last, is_open = closings
    latest = booked[["first", "last", "open"]].groupby(booked["claim"]).last()
    latest = latest.reindex(range(len(claims)))
    booked_open = latest["open"].to_numpy()
    dated = ~np.isnat(last)
    added = [movements(np.flatnonzero(dated), first[dated], last[dated], is_open=0.0)]

    undated = np.flatnonzero(~dated & (is_open == 0) & (booked_open != 0))
    if undated.size:
        is_closed = (is_open == 0) | (dated & (is_open != 1)) | (booked_open == 0)
        added.append(_undated(claims, undated, is_closed, booked, valuation, warnings))

    booked_reopening = (booked_open == 1) & (days(latest["last"]) > last)
    reopened = np.flatnonzero(dated & (is_open == 1) & ~booked_reopening)
    if reopened.size:
        later = booked[days(booked["first"]) > last[booked["claim"]]].groupby("claim")
        resumed = later[["first", "last"]].min().reindex(reopened)
        idle = resumed["last"].isna().to_numpy()
        start = np.where(idle, last[reopened], days(resumed["first"]))
        end = np.where(idle, np.maximum(valuation, last[reopened]), days(resumed["last"]))
        added.append(movements(reopened, start, end, is_open=1.0, undated=idle))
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
    return added


def _undated(
    claims: Table,
    undated: NDArray[np.int64],
    is_closed: NDArray[np.bool_],
    booked: pd.DataFrame,
    valuation: np.datetime64,
    warnings: list[str],
) -> pd.DataFrame:
    """The closings of the closed claims whose date neither table gives."""
    report_first, report_last = claims.dates("report_date")
    # The statuses may be of a later day. Payments scheduled on open claims, and a few mistyped
    # dates, must not pass for it.
    seen = np.append(days(booked["last"])[is_closed[booked["claim"]]], report_last)
    extracted = max(valuation, np.sort(seen)[-_ODD_DATES:][0])
    activity = booked[booked["payment"] >= 0]  # recoveries come in on closed files too
    idle = idle_days(activity, report_last, is_closed, lots(claims.ids()), extracted)[undated]
    latest = activity.groupby("claim")[["first", "last"]].last().reindex(undated)
    is_silent = latest["last"].isna().to_numpy()
    first = np.where(is_silent, report_first[undated], days(latest["first"]))
    last = np.where(is_silent, report_last[undated], days(latest["last"]))
    is_unknown, day = is_silent & np.isnan(idle), last + np.nan_to_num(idle).astype(int) * DAY
    last = np.where(is_unknown, np.maximum(valuation, first), day)

    rule = "Each is taken to have closed with its last transaction"
    if (idle[~is_silent] > 0).any():
        rule = (
            "To judge by which claims are still open, a file closes on average "
            f"{np.nanmean(idle[~is_silent]):,.0f} days after its last transaction. Each is given "
            "such a date"
        )
    if is_silent.any():
        rule += ". One without a transaction closes " + (
            "at some time up to the valuation date"
            if is_unknown.any()
            else f"on average {idle[is_silent].mean():,.0f} days after its report"
        )
    warnings.append(f"{undated.size:,} closed claims have no closing date. {rule}.")
    return movements(undated, np.where(idle > 0, day, first), last, is_open=0.0, undated=is_unknown)
