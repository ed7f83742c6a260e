"""Ages at which many claims close at once, such as the day of the report on a fast track.

A constant rate over a band that holds such an age would close the band's other claims too.
"""

from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims.dates import UNITS_PER_YEAR

_DAYS = UNITS_PER_YEAR["day"]
# A band is split if a constant rate misses the log of the share that survives by this much: at the
# band's end, or anywhere within it.
_MISFIT = 0.02
_MISFIT_WITHIN = 0.15
_EVIDENCE = 12.0  # the log-likelihood that a further edge must gain
_FEW_OPEN = 20  # ages with fewer open claims are too noisy to search
_MOST_EDGES = 8  # each adds parameters, so this bounds the sampling time
_NARROW = 7 / _DAYS  # a band of under a week is a spike


def refined(starts: tuple[float, ...], closed: Floats, censored: Floats) -> tuple[float, ...]:
    """Bands, split until each lets as many claims survive as the Kaplan-Meier estimate does.

    `closed` has the ages at which claims first closed, and `censored` those of the others.
    """
    leaving = np.bincount(np.round(np.append(closed, censored) * _DAYS).astype(int))
    closings = np.bincount(np.round(closed * _DAYS).astype(int), minlength=len(leaving))
    alive = leaving[::-1].cumsum()[::-1]
    last = int((alive - leaving >= _FEW_OPEN).sum())
    closings, alive = closings[:last], alive[:last]
    edges = list(starts)
    for _ in range(_MOST_EDGES):
        days = np.minimum(np.ceil(np.array(edges) * _DAYS), last).astype(int)
        splits = [
            (gain, first + day)
            for first, stop in pairwise([*days, last])
            for gain, day in _split(closings[first:stop], alive[first:stop])
        ]
        if not splits:
            break
        edges = sorted([*edges, float(max(splits)[1] - 0.5) / _DAYS])
    return tuple(edges)


def _split(closings: Ints, alive: Ints) -> list[tuple[float, int]]:
    """The gain from the best day to start a new band on, and that day, if the band needs one."""
    if len(alive) < 2:
        return []
    events, exposure = closings.cumsum(), (alive - closings / 2).cumsum()
    misfit = np.abs(np.cumsum(events[-1] / exposure[-1] + np.log1p(-closings / alive)))
    parts = [(events[:-1], exposure[:-1]), (events[-1] - events[:-1], exposure[-1] - exposure[:-1])]
    gain = sum(xlogy(n, n / days) for n, days in parts) - xlogy(
        events[-1], events[-1] / exposure[-1]
    )
    is_needed = (misfit[-1] > _MISFIT or misfit.max() > _MISFIT_WITHIN) and gain.max() > _EVIDENCE
    return [(gain.max(), gain.argmax() + 1)] * int(is_needed)


def is_spike(starts: Floats) -> NDArray[np.bool_]:
    """For each band, whether it is only a few days wide."""
    return np.diff(starts, append=np.inf) < _NARROW


def placed(closed: Floats, lived: Floats, starts: Floats) -> Floats:
    """Ages at closing, moved within bands of a few days to where a constant rate has their mean.

    Days are too coarse to place a closing within such a band. Moved so, they give the rate that
    lets the right share survive. `lived` has the age at which each open spell ends.
    """
    ages = closed.copy()
    for start, stop in compress(pairwise(starts), is_spike(starts)):
        if (inside := (start <= closed) & (closed < stop)).any():
            share = inside.sum() / (inside.sum() + (lived >= stop).sum() + 0.5)
            ages[inside] = start + (stop - start) * (1 - 1 / share - 1 / np.log1p(-share))
    return ages
