"""How long a file stays open after its last transaction, where no closing date says so.

Each transaction, and each report, starts a spell. A spell that began ``g`` days before the extract
has ended in a closing with the probability ``p G(g)``, where ``p`` is the share of spells that are
their claim's last and ``G`` is the distribution of the idle time. So if files lie idle, the latest
spells show fewer closings than older ones, and that shortfall gives ``G``.
"""

from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import DAY, Days, days

Floats = NDArray[np.float64]

_LEAST_CLOSINGS = 30
_DAYS = np.unique(np.round(1.1 ** np.arange(112))) - 1  # from none to over a century
_AGE_BANDS = 6  # each has its own share of last spells
# G is a share that closes at once, and a Weibull for the rest. Its posterior is taken on this grid.
_AT_ONCE = (0.0, 0.25, 0.5, 0.75)
_SHAPES = (0.7, 1.0, 1.5, 2.5, 5.0, 12.0)
_SCALES = 1.2 ** np.arange(46)
_LONGEST_AFTER_PAYMENT = 800  # days; a longer scale would only follow a drift in the mix of claims
_EVIDENCE_OF_IDLING = 20.0  # the Bayes factor against closing with the last payment


def idle_days(
    activity: pd.DataFrame,
    reported: Days,
    is_closed: NDArray[np.bool_],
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
    closes = ~spells.duplicated("claim", keep="last").to_numpy() & is_closed[claim]
    gap, age = np.maximum((now - start) / DAY, 0), (start - reported[claim]) / DAY

    idle = np.full(len(reported), np.nan)
    for has_paid in (False, True):  # a nil claim's idle time is its whole life
        own = spells["has_paid"].to_numpy() == has_paid
        if (last := own & closes).sum() >= _LEAST_CLOSINGS:
            closed_by = _distribution(gap[own], age[own], closes[own], has_paid=has_paid)
            chance = lot[claim[last]] * np.interp(gap[last], _DAYS, closed_by)
            waited = np.interp(chance, closed_by + 1e-12 * np.arange(len(_DAYS)), _DAYS)
            idle[claim[last]] = np.minimum(np.round(waited), gap[last])
    return idle


def _distribution(gap: Floats, age: Floats, closes: NDArray[np.bool_], *, has_paid: bool) -> Floats:
    """The posterior mean of ``G`` at each of `_DAYS`."""
    edges = np.quantile(age, np.arange(1, _AGE_BANDS) / _AGE_BANDS)
    cell = np.searchsorted(edges, age), np.searchsorted((_DAYS[:-1] + _DAYS[1:]) / 2, gap)
    begun, closed = np.zeros((2, _AGE_BANDS, len(_DAYS)))
    np.add.at(begun, cell, 1)
    np.add.at(closed, cell, closes)

    longest = _LONGEST_AFTER_PAYMENT if has_paid else max(gap.max(), _LONGEST_AFTER_PAYMENT)
    scales = _SCALES[: _SCALES.searchsorted(longest)]
    curves = [
        1 - (1 - at_once) * np.exp(-((_DAYS / scale) ** shape))
        for at_once, shape, scale in product(_AT_ONCE, _SHAPES, scales)
    ]
    curve = np.array([np.ones(len(_DAYS)), *curves])
    share = closed.sum(axis=1) / np.maximum(curve @ begun.T, 1e-9)
    # The bounds keep one odd claim from ruling out a curve.
    chance = np.clip(np.minimum(share, 1)[..., None] * curve[:, None], 1e-3, 1 - 1e-3)
    fit = (closed * np.log(chance) + (begun - closed) * np.log1p(-chance)).sum(axis=(1, 2))
    weight = np.exp(fit - fit.max())
    if has_paid and weight[1:].mean() < _EVIDENCE_OF_IDLING * weight[0]:
        return curve[0]
    return weight @ curve / weight.sum()
