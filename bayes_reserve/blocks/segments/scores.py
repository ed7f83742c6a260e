"""Scores of each claim's reporting delay, speed of closing and size, for the search for segments.

A claim is ranked among claims of like age, so a score allows for what is not yet known. Each
has a mean near zero and a variance near one. A column that does not matter therefore has the same
mean score at every level.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages, report_times
from bayes_reserve.claims.ledger import Claims

# Claims are compared within cohorts of like age, which must be large enough to rank within.
_COHORTS = 12
_CLAIMS_PER_COHORT = 50


class Differences(NamedTuple):
    """What a column's levels explain of a score."""

    explained: float
    """The share of its variance, beyond what chance would explain."""
    chance: float
    """The p-value of the F test."""
    pooled: pd.Series
    """Each level's mean, drawn towards zero as far as it is uncertain."""


def scores(claims: Claims, window: Window) -> pd.DataFrame:
    """By claim, its ``delay``, ``speed`` and ``size``. NaN where it cannot tell."""
    current, age = claims.current, ages(claims)
    count = int(np.clip(len(age) // _CLAIMS_PER_COHORT, 1, _COHORTS))
    cohort = np.searchsorted(np.quantile(age, np.arange(1, count) / count), age)
    # In a listing, only a closed claim shows its size.
    paid = current["paid"].where(~current["open"] | claims.has_history).groupby(cohort)
    size = special.ndtri((paid.rank() - 0.5) / paid.transform("count"))
    table = pd.DataFrame({"delay": _delay(window), "speed": _speed(claims, cohort), "size": size})
    return (table - table.mean()) / table.std().replace(0.0, np.nan)


def closing_ages(claims: Claims) -> Floats:
    """The age at which each claim last closed, at the latest, or else its present age."""
    closed = claims.running[claims.running["was_open"] & ~claims.running["open"]]
    last = closed.groupby("claim")["last"].last().reindex(claims.current.index)
    last = last.mask(claims.current["open"]).fillna(pd.Timestamp(claims.observed_day))
    return dates.clock_after(last) - report_times(claims)


def _delay(window: Window) -> Floats:
    """The normal score of a delay, among those that its accident could have shown by now."""
    within = np.append(0.0, window.reported_within)
    middle = (within[window.delay] + within[window.delay + 1]) / 2
    return special.ndtri(middle / within[window.length - window.accident])


def _speed(claims: Claims, cohort: Ints) -> Floats:
    """The log-rank score: whether a claim has closed, less the hazard that it has lived through."""
    is_closed = ~claims.current["open"].to_numpy()
    if (claims.running["undated"] & ~claims.running["open"]).sum() > is_closed.sum() / 2:
        return is_closed - pd.Series(is_closed).groupby(cohort).transform("mean").to_numpy()
    _, at = np.unique(closing_ages(claims), return_inverse=True)
    hazard = np.bincount(at, is_closed) / np.bincount(at)[::-1].cumsum()[::-1]
    return is_closed - hazard.cumsum()[at]


def differences(score: pd.Series, level: pd.Series) -> Differences:
    """How a score differs between levels, by the analysis of variance."""
    by_level = score.dropna().groupby(level)
    count, mean = by_level.size(), by_level.mean() - score.mean()
    between, within = len(count) - 1, count.sum() - len(count)
    explained, total = (count * mean**2).sum(), score.var() * (count.sum() - 1)
    if between < 1 or within < 1 or not total > 0:
        return Differences(0.0, 1.0, 0.0 * mean)
    noise = max(total - explained, 1e-9) / within
    signal = max(explained - between * noise, 0.0)
    spread = signal / (count.sum() - (count**2).sum() / count.sum())
    chance = float(special.fdtrc(between, within, explained / between / noise))
    return Differences(signal / total, chance, mean * spread / (spread + noise / count))
