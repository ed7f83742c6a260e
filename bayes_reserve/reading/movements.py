"""Rows of `Claims.movements`, and their order in time."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_reserve.claims.dates import days
from bayes_reserve.claims.values import CENT
from bayes_reserve.reading.table import Table

_MOSTLY = 10  # times as many steps forward as back, in a file that is in date order


def movements(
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
        "claim": np.asarray(claim, dtype=np.int64),
        "first": days(first),
        "last": days(last),
        "payment": payment,
        "case_reserve": case_reserve,
        "open": is_open,
        "undated": undated,
    }
    size = np.shape(claim)
    return pd.DataFrame({name: np.full(size, v) for name, v in columns.items()}, copy=False)


def claim_and_day(claim: ArrayLike, day: ArrayLike) -> NDArray[np.int64]:
    """One number that sorts by claim, and then by day."""
    return np.asarray(claim, dtype=np.int64) * 2**20 + days(day).view(np.int64)


def sequence(
    transactions: Table, claim: NDArray[np.int64], valuation: np.datetime64
) -> tuple[NDArray[np.int64], list[str]]:
    """The rows by claim and time, and what had to be assumed about those of one day.

    The last row of a day sets the case reserve and status, so the order within it matters.
    Times of day decide, and then the file's own order if that follows the dates.
    """
    last = transactions.dates("date")[1]
    key = claim_and_day(claim, last)
    keys: list[np.ndarray] = [key] if transactions.seconds is None else [transactions.seconds, key]
    order = np.lexsort(keys)
    same_claim = np.diff(claim[order]) == 0
    same_time = np.logical_and.reduce([np.diff(each[order]) == 0 for each in keys])
    steps = np.diff(order)[same_claim & ~same_time]
    if (steps > 0).sum() >= _MOSTLY * (steps < 0).sum() or not same_time.any():
        return order, []

    tied = np.flatnonzero(np.append(same_time, False) | np.append(False, same_time))
    rows = order[tied]
    has_reserves = "case_reserve" in transactions
    ties = pd.DataFrame(
        {
            "time": np.cumsum(np.append(True, ~same_time))[tied],
            "closed": transactions.is_open()[rows] == 0,
            "reserve": transactions.amounts("case_reserve")[rows] if has_reserves else np.nan,
            "known": last[rows] <= valuation,
            "ends": np.append(~same_claim | (last[order][1:] > valuation), True)[tied],
        }
    )
    settled = ties.sort_values(["time", "closed", "reserve"], ascending=[True, True, False])
    order[tied] = rows[settled.index]
    return order, _unclear_order(ties[ties["known"]].groupby("time"), transactions.name)


def _unclear_order(ties: "pd.api.typing.DataFrameGroupBy", name: str) -> list[str]:
    spread = (ties["reserve"].max() - ties["reserve"].min()).fillna(0.0)
    if not (unclear := (spread > CENT) | (ties["closed"].nunique() > 1)).any():
        return []
    at_stake = spread[ties["ends"].any() & ~ties["closed"].any()].sum()
    return [
        f"{name} is not in date order, so {unclear.sum():,} times it is unknown which of a claim's "
        "rows of one date came last. A closing, or else the lowest case reserve, is taken as the "
        f"last. Case reserves could be up to {at_stake:,.2f} higher. To settle it, put the rows in "
        "the order of booking."
    ]
