"""Exposure, earned by group of claims and accident period."""

import numpy as np
import pandas as pd

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common.base import Floats, totals
from bayes_reserve.blocks.common.formulas import Groups
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels

# A segment starts or stops if the chance of its empty stretch is below exp(-10), or 1 in 22,000.
_MISSING_CLAIMS = 10.0


def shared_covariates(claims: Claims, groups: Groups) -> list[str]:
    """The covariates of the groups that the exposure has too."""
    return sorted({f.column for f in groups.values if f.column in claims.exposure_covariates})


def earned(claims: Claims, segments: pd.DataFrame, groups: Groups, days: dates.Days) -> Floats:
    """The exposure of each group between consecutive `days`.

    Each row of exposure is spread evenly over its own days. `segments` has each profile's values
    of the covariates that exposure is matched on.
    """
    shared, exposure = list(segments), claims.exposure
    members = segments.apply(levels).assign(_group=groups.of_profile, _all=0)
    rows = claims.exposure_covariates[shared].apply(levels)
    rows = rows.assign(_row=range(len(exposure)), _all=0)
    pairs = pd.merge(members.drop_duplicates(), rows, on=[*shared, "_all"])
    row, group = pairs["_row"].to_numpy(), pairs["_group"].to_numpy()

    start, stop = dates.days(exposure["first"]), dates.days(exposure["last"]) + dates.DAY
    per_day = (exposure["exposure"].to_numpy() / ((stop - start) / dates.DAY))[row]
    offsets = ((days - days[0]) / dates.DAY).astype(np.int64)
    shape = (len(groups), offsets[-1] + 1)
    begins, ends = (
        (group, np.clip((day[row] - days[0]) / dates.DAY, 0, offsets[-1])) for day in (start, stop)
    )

    def in_force(weights: Floats) -> Floats:
        return np.cumsum(totals(begins, shape, weights) - totals(ends, shape, weights), axis=1)

    # Counting the rows in force keeps rounding residues out of the days that have none.
    daily = in_force(per_day) * (in_force(1.0 * (per_day > 0)) > 0)
    return np.diff(np.pad(daily.cumsum(axis=1), ((0, 0), (1, 0)))[:, offsets])


def written(window: Window, groups: Groups) -> Floats:
    """By group and period, the years for which the group was on the books.

    A group starts at its first accident if, at its own rate, an empty stretch that long before it
    would be very unlikely. It stops at its last accident likewise, allowing for reporting delays.
    """
    of_claim, times = groups.of_profile[: len(window.delay)], dates.clock(window.period_days)
    span = np.tile(times[[0, -1]], (len(groups), 1))
    for group in np.unique(of_claim):
        accident, delay = window.accident[of_claim == group], window.delay[of_claim == group]
        first, stop = accident.min(), accident.max() + 1
        missing = np.array([first * len(delay), np.maximum(window.length - stop - delay, 0).sum()])
        # Minus the log of the chance of no claim, for a rate estimated from the group's own claims.
        surprise = (len(delay) - 1) * np.log1p(missing / (stop - first) / len(delay))
        span[group] = np.where(
            surprise > _MISSING_CLAIMS, window.unit_times[[first, stop]], span[group]
        )
    return np.diff(np.clip(times, span[:, :1], span[:, 1:]))
