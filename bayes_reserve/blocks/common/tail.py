r"""The Pareto tail of large amounts.

The amounts :math:`Y` above a threshold :math:`u` follow a generalised Pareto distribution
(Pickands 1975),

.. math:: P(Y > u + y \mid Y > u) = \left(1 + \frac{y}{\rho u}\right)^{-\alpha}.

An amount that stopped at its limit, or is still growing, is censored. The log-likelihood is

.. math:: \sum \left(e \log \frac{\alpha}{\rho u}
    - (\alpha + e) \log \left(1 + \frac{y}{\rho u}\right)\right).

- :math:`u`, :math:`y`: ``threshold`` and ``excess``.
- :math:`\alpha`: ``tail::index``.
- :math:`\rho`: ``tail::scale``. At one, the tail is a plain Pareto. This way of writing the scale
  is the package's own.
- :math:`e`, ``is_exact``: zero for a censored amount, and otherwise one.

The tail gives only the sizes of large amounts. The block that holds it learns how often they come.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Draws, Floats, Ints, data
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.distributions.jit import inlined

Flags = NDArray[np.bool_]

INDEX, SCALE = "tail::index", "tail::scale"
# From about 1.5 to 2 for fire (McNeil 1997), to 2.5 to 3.4 for liability (Pigeon and Denuit 2014).
_USUAL_INDEX, _DOUBT = 2.2, 0.4
_SCALE_SIGMA = 0.35  # of the log scale about a plain Pareto's: 90% between 0.56 and 1.8
# The tail takes `_PER_ROOT` times the root of the number of claims: more amounts in a larger book,
# but a smaller share of it. It needs `_FEWEST` different ones, and takes at most one in `_ONE_IN`.
_PER_ROOT, _FEWEST, _MOST, _ONE_IN = 0.8, 5, 150, 4
_LEVEL_CAP = 0.9  # the quantile at which amounts are capped for `Tail.level`
# No draw exceeds this many times the largest on record. Otherwise, at an index near one, a single
# draw in ten thousand would set the mean.
_CEILING = 50
_RANKS = 7  # in `draw_large_like`; with more, a draw keeps closer to its peer's rank


def count_large(claims: int) -> int:
    """How many of so many claims count as large."""
    return int(min(_PER_ROOT * math.sqrt(claims), _MOST))


@dataclass(frozen=True)
class Tail:
    """The largest of some amounts."""

    rows: Ints
    """Their positions among the amounts."""
    threshold: float
    level: float
    """Their mean, with the top tenth held down so that no one claim sets it."""
    excess: Floats
    at_least: Flags
    """Each amount less the threshold, and whether it is censored."""

    @classmethod
    def of(cls, amounts: Floats, at_limit: Flags, claims: int) -> "Tail | None":
        """The tail of a book with so many paying claims, or None if it has too few large ones."""
        # Claims at their limit say little of the index, so they come on top of the usual number.
        count = count_large(claims) + np.count_nonzero(amounts[at_limit])
        count = min(count, np.count_nonzero(amounts) // _ONE_IN)
        threshold = float(np.sort(amounts)[-count - 1]) if count else np.inf
        rows = np.flatnonzero(amounts > threshold)
        if len(np.unique(amounts[rows][~at_limit[rows]])) < _FEWEST:
            return None
        level = float(amounts[rows].clip(max=np.quantile(amounts[rows], _LEVEL_CAP)).mean())
        return cls(rows, threshold, level, amounts[rows] - threshold, at_limit[rows])

    def joined_by(self, amounts: Floats, at_least: Flags) -> "Tail":
        """The tail with the sizes of further claims, which say nothing of how often they come."""
        is_large = amounts > self.threshold
        return replace(
            self,
            excess=np.append(self.excess, amounts[is_large] - self.threshold),
            at_least=np.append(self.at_least, at_least[is_large]),
        )

    @property
    def rarity(self) -> Floats:
        """For each amount, the share of the tail's amounts that are larger."""
        return (pd.Series(-self.excess).rank().to_numpy() - 0.5) / len(self.excess)

    @property
    def finding(self) -> str:
        """What the tail rests on, in words."""
        return (
            f"The {len(self.excess):,} amounts above {self.threshold:,.0f} give the Pareto tail of "
            f"large claims. None is drawn above {self._ceiling:,.0f}, which is {_CEILING} times "
            "the largest."
        )

    def build(self, priors: Priors) -> None:
        """Add the index, the scale and their likelihood to the current model."""
        meaning = "Pareto index of large claims; the lower, the heavier the tail"
        index = priors.variable(INDEX, around(_USUAL_INDEX, _DOUBT), meaning)
        meaning = "Scale of large claims' excess over the threshold, against a plain Pareto's"
        scale = priors.variable(SCALE, around(1.0, _SCALE_SIGMA), meaning) * data(self.threshold)
        density = _log_likelihood(pt, data(self.excess), data(~self.at_least), index, scale)
        pm.Potential("tail::sizes", density.sum())

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood by draw and large amount."""
        index, scale = draws[INDEX][:, None], draws[SCALE][:, None] * self.threshold
        return _log_likelihood(np, self.excess, ~self.at_least, index, scale)

    def table(self, draws: Draws) -> Floats:
        """By draw, what `draw_large` takes."""
        columns = self.threshold, draws[INDEX], draws[SCALE], self._ceiling
        return np.stack(np.broadcast_arrays(*columns), axis=1)

    @property
    def _ceiling(self) -> float:
        return _CEILING * (self.threshold + float(self.excess.max()))


def _log_likelihood(xp: Any, excess: Any, is_exact: Any, index: Any, scale: Any) -> Any:
    return is_exact * xp.log(index / scale) - (index + is_exact) * xp.log1p(excess / scale)


@inlined
def draw_large(rng: Generator, tail: Floats) -> float:
    """One large amount, from a row of `Tail.table`."""
    return _at_hazard(tail, rng.standard_exponential())


@inlined
def draw_large_like(rng: Generator, tail: Floats, rarity: float) -> float:
    """One large amount that is roughly as rare as one on record.

    It is an order statistic of a few draws, so that a uniform `rarity` gives the tail itself.
    """
    rank, hazard = _RANKS, 0.0
    for _ in range(_RANKS - 1):
        rank -= rng.random() >= rarity
    for left in range(rank, _RANKS + 1):  # the gaps between exponentials in order
        hazard -= math.log(1 - rng.random()) / left
    return _at_hazard(tail, hazard)


@inlined
def _at_hazard(tail: Floats, hazard: float) -> float:
    threshold, index, scale, ceiling = tail[0], tail[1], tail[2], tail[3]
    return min(threshold * (1 + scale * math.expm1(hazard / index)), ceiling)
