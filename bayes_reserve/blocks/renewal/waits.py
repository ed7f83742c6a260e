"""The likelihood of competing waiting times between dates that are intervals.

An event of one type censors the others. A wait counts in whole days, months or years, and starts
anywhere within its own, as a reporting delay does.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints, Tensor, data, totals
from bayes_reserve.distributions.delays import bin_edges

_EXACT = 32


@dataclass(frozen=True)
class Waits:
    """Ended and unfinished waits by bin, and the pieces of time that their chances add up from."""

    ended: Floats
    """By type of event, group and bin."""
    unfinished: Floats
    """By group and edge of a bin, the waits known only to reach it."""
    nodes: Floats
    """The end of each piece, in years."""
    reach: Floats
    """By piece and edge, the chance that a wait which ends in the piece counts as reaching it."""
    skips_day: bool
    """Whether the event after a payment must fall on a later day."""

    @classmethod
    def of(
        cls,
        event: Ints,
        group: Ints,
        units: Ints,
        is_later: NDArray[np.bool_],
        shape: tuple[int, int],
        per_year: float,
    ) -> "Waits":
        """Reduce waits of some `units`. An `event` of -1 means that it has not come in as many.

        A wait that `is_later` could not have been seen to end within its first unit.
        """
        edges, is_over = bin_edges(int(units.max()) + 1), event >= 0
        bins = np.searchsorted(edges, units + ~is_over, side="right") - 1
        ended = totals((event[is_over], group[is_over], bins[is_over]), (*shape, len(edges) - 1))
        # The log of the survival function is nearly straight within a bin.
        part = ((units + 1 - edges[bins]) / np.diff(edges)[bins])[~is_over]
        unfinished = sum(
            totals((group[~is_over], bins[~is_over] + n), (shape[1], len(edges)), weight)
            for n, weight in enumerate((1 - part, part))
        )
        unfinished -= totals((group, 0 * group + 1), (shape[1], len(edges)), 1.0 * is_later)
        # Fine enough for the types to keep their proportions within a piece.
        steps = np.arange(1, 32) / 32, np.arange(8, 32) / 8, np.arange(8, 2 * _EXACT + 1) / 2
        near = np.concatenate([2.0 ** np.arange(-14, -5), *steps])
        nodes = np.append(near[near <= edges[-1]], edges[edges > _EXACT] - 0.5)
        middle = (nodes + np.append(0.0, nodes[:-1]))[:, None] / 2
        reach = np.where(edges > _EXACT, middle > edges - 0.5, np.clip(middle - edges + 1, 0, 1))
        return cls(ended, np.asarray(unfinished), nodes / per_year, reach, per_year > 12)

    def log_likelihood(self, survival: Tensor) -> Tensor:
        """From each type's own survival function, by type, group and node."""
        hazard = -pt.log(survival + 1e-300)
        before = pt.concatenate([pt.zeros_like(hazard[..., :1]), hazard[..., :-1]], axis=-1)
        rise = pt.maximum(hazard - before, 1e-30)
        any_type = pt.exp(-before.sum(axis=0)) * -pt.expm1(-rise.sum(axis=0))
        in_bin = pt.tensordot(any_type * rise / rise.sum(axis=0), data(-np.diff(self.reach)), 1)
        reached = any_type @ data(self.reach) + pt.exp(-hazard[..., -1].sum(axis=0))[:, None]
        terms = (self.ended, in_bin), (self.unfinished, reached)
        return sum((data(counts) * pt.log(chance + 1e-300)).sum() for counts, chance in terms)
