"""A claim's history as spells of waiting for a recovery, each with the paid at stake."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates, loss_runs
from bayes_reserve.claims.history import report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.reversals import recovered
from bayes_reserve.claims.values import lots


class Standing(NamedTuple):
    """Where each reported claim stands."""

    paid: Floats
    """Net of its recoveries."""
    since: Floats
    """The time of its latest payment, closing or reopening."""
    closed: Ints
    again: Ints
    """One if it has had a recovery."""


def spells(claims: Claims) -> tuple[pd.DataFrame, Standing]:
    """One spell after each movement, and the last of each claim.

    A spell has the fields of `Standing`, lasts from `first` to `last` years after `since`, and
    ends in the amount `recovered`, which may be zero.
    """
    rows, now = _timed(claims), float(dates.clock_after(claims.observed_day))
    claim, back, time = rows["claim"], rows["recovered"], rows["time"]
    is_active = (rows["payment"] > 0) | (rows["open"] != rows["was_open"])
    since = time.where(is_active).groupby(claim).ffill().fillna(time)
    paid = rows["payment"].groupby(claim).cumsum().clip(lower=0.0)
    # A recovery counts on the last row of its day, against what had been paid before that day.
    following = back.groupby(claim).shift(-1, fill_value=0.0)
    before = (paid + back).groupby(claim).shift(-1)
    table = pd.DataFrame(
        {
            "claim": claim,
            "paid": paid.mask(following > 0, before),
            "since": since,
            "closed": 1 - rows["open"],
            "again": (back > 0).groupby(claim).cummax() * 1,
            "first": time - since,
            "last": time.groupby(claim).shift(-1, fill_value=now) - since,
            "recovered": following,
        }
    )
    latest = table.groupby("claim")[list(Standing._fields)].last().reindex(range(len(claims)))
    latest = latest.fillna({"since": pd.Series(report_times(claims))}).fillna(0)
    latest = latest.astype({"closed": np.int64, "again": np.int64})
    return table, Standing(*(column.to_numpy(copy=True) for _, column in latest.items()))


def _timed(claims: Claims) -> pd.DataFrame:
    """The movements in order, each with a `time` and what it `recovered`.

    A month's or a year's payments and closing count at one time within it, as a chain in steps
    draws them. Its recoveries follow, since they mostly do.
    """
    rows = claims.running.assign(recovered=recovered(claims))
    if claims.evaluation_dates:
        return rows.assign(time=loss_runs.movement_times(claims, rows))
    start, end = dates.clock(rows["first"]), dates.clock_after(rows["last"])
    is_coarse, unit = rows["first"] != rows["last"], [rows["claim"], rows["last"]]
    # A repeatable point in each coarse period. The irrational step makes it differ between periods.
    lot = (lots(claims.current["claim_id"])[rows["claim"]] + end * 2**0.5) % 1
    is_back = rows["payment"] < 0
    follows = is_coarse & is_back & (~is_back).groupby(unit).transform("any")
    # The lot's later digits serve as a second one, which places a recovery after the payments.
    lot = np.where(follows, lot + (1 - lot) * (lot * 1000 % 1), np.where(is_coarse, lot, 0.5))
    status = rows["open"].mask(is_coarse, rows["open"].groupby(unit).transform("last"))
    rows = rows.assign(time=start + lot * (end - start), open=status.astype(bool))
    rows = rows.sort_values(["claim", "time"], kind="stable")
    return rows.assign(was_open=rows["open"].groupby(rows["claim"]).shift(fill_value=True))
