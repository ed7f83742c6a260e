"""How long a file stays open after its last transaction, where no closing date says so.

Each transaction, and each report, starts a spell. A share ``p`` of spells are their claim's last,
and ``Q(g)`` see no further transaction within ``g`` days. So a claim that has been silent for ``g``
days is closed with the probability ``p G(g) / Q(g)``, where ``G`` is the distribution of the idle
time. Transactions give ``Q``, and the statuses of claims that fell silent give ``G``.
"""

from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import DAY, Days, days

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_LEAST_CLOSINGS = 30
_DAYS = np.unique(np.round(1.1 ** np.arange(112))) - 1  # from none to over a century
_AGE_BANDS = 6  # each has its own share of last spells
# G is a share that closes at once and a Weibull for the rest, or else a set wait after the work
# ends, which is an exponential time after the last transaction. Its posterior is taken on a grid.
_AT_ONCE = (0.0, 0.25, 0.5, 0.75)
_SHAPES = (0.7, 1.0, 1.5, 2.5, 5.0, 10.0, 25.0)
_SCALES = 1.12 ** np.arange(74)
_SHORTEST_WAIT = 7
_LONGEST_AFTER_PAYMENT = 800  # days; a longer scale would only follow a drift in the mix of claims
_SLIP = 0.05  # the chance of a status that no curve explains, as on a forgotten file
_EVIDENCE_OF_IDLING = 20.0  # the Bayes factor against closing with the last payment


def idle_days(
    activity: pd.DataFrame,
    reported: Days,
    is_closed: Flags,
    lot: Floats,
    now: np.datetime64,
) -> Floats:
    """For each closed claim, days from its last activity to its closing. NaN where nothing tells.

    `activity` has each transaction's `claim`, `last` day and `payment`, in order. `lot` has a
    number between 0 and 1 for each claim, which picks its quantile among the times possible.
    """
    reports = pd.DataFrame({"claim": np.arange(len(reported)), "last": reported, "payment": 0.0})
    spells = pd.concat([reports, activity[list(reports)]]).sort_values("claim", kind="stable")
    spells["has_paid"] = (spells["payment"] > 0).groupby(spells["claim"].to_numpy()).cummax()
    spells = spells.drop_duplicates(["claim", "last"], keep="last")
    claim, start = spells["claim"].to_numpy(), days(spells["last"])
    is_last = ~spells.duplicated("claim", keep="last").to_numpy()
    gap = np.maximum((np.where(is_last, now, np.roll(start, -1)) - start) / DAY, 0)
    age, closes = (start - reported[claim]) / DAY, is_last & is_closed[claim]

    idle = np.full(len(reported), np.nan)
    for has_paid in (False, True):  # a nil claim's idle time is its whole life
        own = spells["has_paid"].to_numpy() == has_paid
        if (last := own & closes).sum() >= _LEAST_CLOSINGS:
            closed_by = _distribution(gap[own], age[own], is_last[own], closes[own], has_paid)
            chance = lot[claim[last]] * np.interp(gap[last], _DAYS, closed_by)
            waited = np.interp(chance, closed_by + 1e-12 * np.arange(len(_DAYS)), _DAYS)
            idle[claim[last]] = np.minimum(np.round(waited), gap[last])
    return idle


def _distribution(
    gap: Floats, age: Floats, is_last: Flags, closes: Flags, has_paid: bool
) -> Floats:
    """The posterior mean of ``G`` at each of `_DAYS`."""
    edges = np.quantile(age, np.arange(1, _AGE_BANDS) / _AGE_BANDS)
    cell = np.searchsorted(edges, age), np.searchsorted((_DAYS[:-1] + _DAYS[1:]) / 2, gap)
    ended, silent, closed = np.zeros((3, _AGE_BANDS, len(_DAYS)))
    for counts, spells in ((ended, ~is_last), (silent, is_last), (closed, closes)):
        np.add.at(counts, cell, spells)
    waiting = (ended + silent)[:, ::-1].cumsum(axis=1)[:, ::-1]
    still_silent = np.cumprod(1 - ended / (waiting + 0.5), axis=1)  # Kaplan-Meier

    longest = _LONGEST_AFTER_PAYMENT if has_paid else max(gap.max(), _LONGEST_AFTER_PAYMENT)
    scales = _SCALES[: _SCALES.searchsorted(longest)]
    curves = [
        1 - (1 - at_once) * np.exp(-((_DAYS / scale) ** shape))
        for at_once, shape, scale in product(_AT_ONCE, _SHAPES, scales)
    ]
    curves += [
        -np.expm1(-np.maximum(_DAYS - wait, 0) / scale)
        for wait, scale in product(scales[scales > _SHORTEST_WAIT], scales[::2])
    ]
    curve = np.array([np.ones(len(_DAYS)), *curves])
    ratio = curve[:, None] / still_silent
    share = closed.sum(axis=1) / np.maximum((silent * ratio).sum(axis=2), 1e-9)
    chance = np.clip(np.minimum(share, 1)[..., None] * ratio, _SLIP, 1 - _SLIP)
    fit = (closed * np.log(chance) + (silent - closed) * np.log1p(-chance)).sum(axis=(1, 2))
    weight = np.exp(fit - fit.max())
    if has_paid and weight[1:].mean() < _EVIDENCE_OF_IDLING * weight[0]:
        return curve[0]
    return weight @ curve / weight.sum()
