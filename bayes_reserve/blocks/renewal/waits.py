r"""The likelihood of competing waiting times between dates that are intervals.

With exact times, a wait :math:`v` that ends in the type :math:`j` has the likelihood
:math:`h_j(v) S(v)`, and one that has not ended has :math:`S(v)`. Here :math:`S = \prod_k S_k`, as
in equation (2.5) of the Czech thesis. The likelihood that follows that equation in the thesis has
:math:`f_j(v)` for an ended wait, which leaves out that the other types have not come.

A ledger counts a wait in whole days, months or years, and the wait starts anywhere within its
first. So an exact wait of :math:`v` such units shows as :math:`d` or more with the probability

.. math:: R_d(v) = \min(\max(v - d + 1, 0), 1).

Waits are put in bins. One of the type :math:`j` in the bin from :math:`d` to :math:`d'` has

.. math:: \int h_j(v) S(v) \left( R_d(v) - R_{d'}(v) \right) dv,

and one that is known to reach :math:`d` has :math:`\int R_d \, d(1 - S)`. With daily dates, a wait
after a payment is conditional on reaching the next day, since one day's payments are one.

In the code :math:`R` is ``reach``, the cumulative hazard :math:`-\log S_k` is ``hazard``, and the
two integrals are ``in_bin`` and ``reached``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints, Tensor, data, totals
from bayes_reserve.distributions.delays import bin_edges

_EXACT = 32  # `bin_edges` gives each wait below this many units a bin of its own
# Ends of pieces, in units. Fine enough for the types to keep their proportions within a piece.
_FINE = np.concatenate(
    [
        2.0 ** np.arange(-14, -5),
        np.arange(1, 32) / 32,
        np.arange(8, 32) / 8,
        np.arange(8, 2 * _EXACT + 1) / 2,
    ]
)
# Fewer pieces, for the short waits of which each history needs its own integral.
_ROUGH = np.concatenate(
    [[1 / 64, 1 / 16], np.arange(1, 8) / 8, np.arange(4, 8) / 4, [2, 2.5, 3, 4]]
)


class Seen(NamedTuple):
    """Waits, one by one."""

    event: Ints
    """The type of event that ended it, or -1 if none has come in as many `units`."""
    group: Ints
    units: Ints
    skips_day: NDArray[np.bool_]
    """Whether it could not have been seen to end within its first unit."""

    def only(self, rows: Ints) -> "Seen":
        """Some of them."""
        return Seen._make(column[rows] for column in self)


@dataclass(frozen=True)
class _Binned:
    """Waits by bin, and the pieces of time that their chances add up from."""

    seen: Seen
    bin: Ints
    part: Floats
    """How far into its bin an unfinished wait is known to reach."""
    shape: tuple[int, int]
    """The numbers of types and of groups."""
    nodes: Floats
    """The end of each piece, in years."""
    reach: Floats
    """By piece and edge, the chance that a wait which ends in the piece counts as reaching it."""

    @classmethod
    def of(cls, seen: Seen, shape: tuple[int, int], per_year: float, rough: bool = False) -> Self:
        """Put waits in bins. Those of under three units can do with `rough` pieces."""
        edges = bin_edges(int(seen.units.max()) + 1)
        bins = np.searchsorted(edges, seen.units + (seen.event < 0), side="right") - 1
        part = (seen.units + 1 - edges[bins]) / np.diff(edges)[bins]
        near = _ROUGH if rough else _FINE
        nodes = np.append(near[near <= edges[-1]], edges[edges > _EXACT] - 0.5)
        middle = (nodes + np.append(0.0, nodes[:-1]))[:, None] / 2
        reach = np.where(edges > _EXACT, middle > edges - 0.5, np.clip(middle - edges + 1, 0, 1))
        return cls(seen, bins, part, shape, nodes / per_year, reach)

    @cached_property
    def _ended(self) -> Floats:
        """By type of event, group and bin."""
        is_over, shape = self.seen.event >= 0, (*self.shape, self.reach.shape[1] - 1)
        return totals(
            (self.seen.event[is_over], self.seen.group[is_over], self.bin[is_over]), shape
        )

    def _reaching(self, rows: Any, part: Floats) -> Floats:
        """By group and edge, the power of the chance of reaching that edge in the likelihood.

        Each of the `rows` is known to reach `part` of its bin. It counts at the bin's two edges in
        proportion, since the log survival function is nearly straight within a bin. A wait that is
        conditional on reaching the next day counts minus one at that edge.
        """
        group, shape = self.seen.group, (self.shape[1], self.reach.shape[1])
        reaching = sum(
            totals((group[rows], self.bin[rows] + n), shape, weight)
            for n, weight in enumerate((1 - part[rows], part[rows]))
        )
        return reaching - totals((group, 0 * group + 1), shape, 1.0 * self.seen.skips_day)

    def _reached(self, by_edge: Floats, part: Floats) -> Floats:
        """The same sum for each wait by itself, from values by draw, group and edge."""
        low, high, first = (by_edge[:, self.seen.group, e] for e in (self.bin, self.bin + 1, 1))
        return (1 - part) * low + part * high - self.seen.skips_day * first


@dataclass(frozen=True)
class Waits(_Binned):
    """The integrals by quadrature, with the types' hazards in proportion within each piece.

    Its methods take each type's own cumulative hazard, by type, group and node.
    """

    def log_likelihood(self, hazard: Tensor) -> Tensor:
        """The log-likelihood of all the waits."""
        counts = self._ended, self._reaching(self.seen.event < 0, self.part)
        terms = zip(counts, self._log_chances(pt, data, hazard), strict=True)
        return sum((data(count) * chance).sum() for count, chance in terms)

    def pointwise(self, hazard: Floats) -> Floats:
        """The log-likelihood by draw and wait."""
        in_bin, reached = self._log_chances(np, np.asarray, hazard)
        event, group = self.seen.event, self.seen.group
        ended = in_bin[:, event, group, self.bin] - self.seen.skips_day * reached[:, group, 1]
        return np.where(event >= 0, ended, self._reached(reached, self.part))

    def _log_chances(self, xp: Any, fixed: Any, hazard: Any) -> tuple[Any, Any]:
        """The log chances of ending in each bin, by type and group, and of reaching each edge."""
        before = xp.concatenate([xp.zeros_like(hazard[..., :1]), hazard[..., :-1]], axis=-1)
        rise = xp.maximum(hazard - before, 1e-30)
        any_type = xp.exp(-before.sum(axis=-3)) * -xp.expm1(-rise.sum(axis=-3))
        own = any_type[..., None, :, :] * rise / rise.sum(axis=-3)[..., None, :, :]
        in_bin = xp.tensordot(own, fixed(-np.diff(self.reach)), 1)
        reached = any_type @ fixed(self.reach) + xp.exp(-hazard[..., -1].sum(axis=-2))[..., None]
        return xp.log(in_bin + 1e-300), xp.log(reached + 1e-300)


@dataclass(frozen=True)
class NarrowWaits(_Binned):
    r"""The integrals by the midpoint rule, for bins within which few waits end.

    With the hazards :math:`r_j h_j`, a wait of the type :math:`j` in a bin has the chance

    .. math:: r_j \, \Delta H_j \exp \Big( -\sum_k r_k \bar H_k \Big),

    where :math:`\Delta H` is the rise of the cumulative hazard over the bin (``rise``), and
    :math:`\bar H` its mean in the bin. The sum is ``lived``. It is linear in the :math:`H_k`, so
    many groups that share them cost little more than one.

    Its methods take the cumulative hazards by type, base and node, the `base` of each group, and
    :math:`\log r` as `log_ratio`, by type and group.
    """

    def log_likelihood(self, hazard: Tensor, base: Ints, log_ratio: Tensor) -> Tensor:
        """The log-likelihood of all the waits."""
        at_edge = pt.tensordot(hazard, data(self._to_edges), 1)
        by_base = np.stack(
            [self._ended[:, base == b].sum(axis=1) for b in range(base.max() + 1)], 1
        )
        cell = [data(each) for each in np.nonzero(by_base)]
        rise = at_edge[cell[0], cell[1], cell[2] + 1] - at_edge[tuple(cell)]
        ended = (data(by_base[by_base > 0]) * pt.log(pt.maximum(rise, 1e-30))).sum()

        reaching = self._reaching(slice(None), self._lived)
        group, edge = np.nonzero(reaching)
        terms = at_edge.transpose(1, 2, 0)[data(base[group]), data(edge)]
        terms *= data(reaching[group, edge])[:, None]
        lived = pt.inc_subtensor(data(np.zeros(self.shape[::-1]))[data(group)], terms).T
        return (
            ended + (data(self._ended.sum(axis=-1)) * log_ratio - pt.exp(log_ratio) * lived).sum()
        )

    def pointwise(self, hazard: Floats, base: Ints, log_ratio: Floats) -> Floats:
        """The log-likelihood by draw and wait."""
        at_edge, event, group = (hazard @ self._to_edges)[:, :, base], *self.seen[:2]
        rise = np.log(np.maximum(np.diff(at_edge), 1e-30)) + log_ratio[..., None]
        lived = self._reached((at_edge * np.exp(log_ratio)[..., None]).sum(axis=1), self._lived)
        return np.where(event >= 0, rise[:, event, group, self.bin], 0.0) - lived

    @property
    def _lived(self) -> Floats:
        return np.where(self.seen.event >= 0, 0.5, self.part)

    @property
    def _to_edges(self) -> Floats:
        """From a cumulative hazard at the nodes to its mean where a wait reaches each edge."""
        return np.diff(self.reach, axis=0, append=1.0)
