r"""When a closed claim wakes, which is to say that it pays again or reopens.

This model is the package's own. Closed claims are counted in cells of group :math:`g`, class
:math:`c` and number :math:`k` of steps without a move. With :math:`n` wakings among :math:`T`
claims at risk,

.. math:: n \sim \text{Poisson}(T p), \qquad \log p = \ell + f(k, c) + \eta_g.

- :math:`n`, :math:`T`: ``events`` and ``at_risk``.
- :math:`p`, ``chance``: the chance of waking in one step. :math:`\ell` is its crude log, ``level``.
- :math:`c`, `class_of`: a class of paid to date, and whether the claim has woken before.
- :math:`f`: a surface as in `traits`. :math:`\eta` is ``by_group``.

The posterior is Laplace's approximation. The simulator gives a step the hazard
:math:`-e^{\eta_g} \log(1 - e^{\ell + f})`, whose chance is :math:`p` to the first order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse

from bayes_reserve.blocks.balances import traits
from bayes_reserve.blocks.balances.steps import CLOSED
from bayes_reserve.blocks.common import laplace
from bayes_reserve.blocks.common.base import Floats, Ints, totals
from bayes_reserve.distributions.jit import inlined

_SIZES = 8  # classes of paid, one for each knot of the surface
_CLASSES = 2 * _SIZES  # each for claims that have woken before, and for those that have not
_SEGMENT_SD = 0.7  # the prior of a segment's log effect: a factor of two is a usual difference
_MOST_CHANCE = 0.99  # a log-linear chance can exceed one, where it has no hazard


@dataclass(frozen=True)
class Waking:
    """The posterior of the chance that a closed claim wakes in one step."""

    points: sparse.csr_array
    """The design of the average group, by class and number of quiet steps."""
    segments: Floats
    """The design of each group's difference from that average."""
    centre: Floats
    by_group: Floats
    """The log chance at each of those points, and each group's effect on it."""
    root: Floats
    """The Cholesky factor of the coefficients' covariance."""

    @classmethod
    def of(cls, closed: pd.DataFrame, ranges: traits.Ranges, segments: Floats) -> "Waking | None":
        """From the moves that left a claim closed, with their `group`. None if all were final."""
        woke = closed[~closed["last"]]
        if woke.empty:
            return None
        # No claim is taken to wake after being still for twice as long as any that did.
        longest = int(min(closed["gap"].max(), 2 * woke["gap"].max()))
        size = pd.Series(
            class_of.py_func(ranges, *closed[["paid", "again"]].to_numpy(float).T), closed.index
        )
        shape = len(segments), _CLASSES, longest + 1
        left = totals((closed["group"], size, closed["gap"].clip(upper=longest)), shape)
        at_risk = left[..., ::-1].cumsum(axis=-1)[..., -2::-1]
        events = totals((woke["group"], size[woke.index], woke["gap"] - 1), at_risk.shape)

        grid = np.zeros((_CLASSES, longest, traits.TRAITS))
        grid[..., 0] = np.log1p(np.arange(longest)) / np.log1p(longest)
        grid[..., 1] = np.tile(np.linspace(0, 1, _SIZES), 2)[:, None]
        grid[_SIZES:, :, 2] = 1
        points = traits.design(grid.reshape(-1, traits.TRAITS), np.zeros(grid[..., 0].size, int), 1)
        group, point = np.nonzero(at_risk.reshape(len(segments), -1))
        design = sparse.hstack([points[point], sparse.csr_array(segments)[group]], format="csr")
        prior = linalg.block_diag(traits.smoothness(), np.eye(segments.shape[1]) / _SEGMENT_SD**2)
        level, is_seen = np.log(events.sum() / at_risk.sum()), at_risk > 0
        offset = level + np.log(at_risk[is_seen])
        fit = laplace.of_counts(design, prior, events[is_seen], offset)
        root = linalg.cholesky(fit.covariance, lower=True)

        # The data cannot tell the surface's level from the groups' average, so the two are one.
        share = fit.fitted / fit.fitted.sum()
        average = share @ segments[group]
        points = sparse.hstack([points, np.tile(average, (points.shape[0], 1))], format="csr")
        segments = np.pad(segments - average, ((0, 0), (traits.COLUMNS, 0)))
        # Less half the variance of their sum, so that lognormal draws average to the mode's.
        surface, apart = points @ root, segments @ root
        centre = level + points @ fit.mode - (surface**2).sum(axis=1) / 2
        by_group = segments @ fit.mode - (apart**2).sum(axis=1) / 2
        return cls(points, segments, centre, by_group - apart @ (share @ surface[point]), root)

    def tables(self, seeds: Ints) -> tuple[Floats, Floats]:
        """By draw: the cumulative hazard by class and quiet steps, and each group's factor."""
        seeds, own = np.unique(seeds, return_inverse=True)
        drawn = laplace.normal_draws(seeds, 1, self.root)
        usual = self.by_group + drawn @ self.segments.T
        chance = np.exp(self.centre + drawn @ self.points.T).clip(max=_MOST_CHANCE)
        hazard = -np.log1p(-chance).reshape(len(drawn), _CLASSES, -1).cumsum(axis=-1)
        hazard = np.pad(hazard, ((0, 0), (0, 0), (1, 0)))
        return np.ascontiguousarray(hazard[own]), np.exp(usual)[own]


@dataclass(frozen=True)
class Dormant:
    """The closed claims among the simulator's records, in sets with the same hazard."""

    rows: Ints
    first: Ints
    count: Ints
    """Their positions among the claims, set after set, and each set's share of those."""
    group: Ints
    size: Ints
    quiet: Ints

    @classmethod
    def of(cls, claims: NDArray[Any]) -> "Dormant":
        """From the simulator's records."""
        rows = np.flatnonzero(claims["phase"] == CLOSED)
        keys = np.array([claims[name][rows] for name in ("group", "size", "quiet")], np.int64)
        order = np.lexsort(keys)
        first = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        return cls(rows[order], first, np.diff(first, append=len(rows)), *keys[:, order[first]])

    def woken(
        self, hazard: Floats, by_group: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """The draws and rows of the claims that wake, and the hazard that each has then reached.

        The hazards that the claims have left are laid end to end, and a claim wakes at the first
        point of a Poisson process on that line. So those that stay closed cost nothing.
        """
        so_far = hazard[:, self.size, self.quiet.clip(max=hazard.shape[-1] - 1)]
        left = hazard[:, self.size, -1] - so_far
        ends = np.append(0.0, (left * by_group[:, self.group] * self.count).cumsum())
        points = np.sort(rng.random(rng.poisson(ends[-1]))) * ends[-1]
        cell = np.searchsorted(ends, points, "right") - 1
        draw, own = np.divmod(cell, len(self.count))
        along = (points - ends[cell]) / (ends[cell + 1] - ends[cell]) * self.count[own]
        member = np.minimum(along.astype(np.int64), self.count[own] - 1)
        reached = so_far[draw, own] + (along - member) * left[draw, own]
        is_first = (np.diff(cell, prepend=-1) != 0) | (np.diff(member, prepend=-1) != 0)
        return draw[is_first], self.rows[self.first[own] + member][is_first], reached[is_first]


def never(draws: int, groups: int) -> tuple[Floats, Floats]:
    """The tables of a ledger whose closed claims stay closed."""
    return np.zeros((draws, _CLASSES, 1)), np.ones((draws, groups))


@inlined
def class_of(ranges: traits.Ranges, paid: Any, again: Any) -> Any:
    """The class of a closed claim, by what it has paid and whether it has woken before."""
    share = np.log1p(paid / ranges.least) * ranges.per_size
    return np.int64(np.minimum(share * _SIZES, _SIZES - 1) + _SIZES * again)
