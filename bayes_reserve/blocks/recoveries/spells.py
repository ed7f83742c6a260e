"""The spells in which a claim has paid something that it could get back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.claims import dates, loss_runs
from bayes_reserve.claims.history import report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.reversals import recovered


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
    rows, now = claims.running, float(dates.clock_after(claims.observed_day))
    claim, back = rows["claim"], recovered(claims)
    time = (dates.clock(rows["first"]) + dates.clock_after(rows["last"])) / 2
    if claims.evaluation_dates:
        time = loss_runs.movement_times(claims, rows)
    time = pd.Series(time, rows.index).groupby(claim).cummax()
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
