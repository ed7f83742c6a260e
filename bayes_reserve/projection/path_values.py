"""The moments of one claim's future payments, given a path of the calendar for each draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.chains.chain import SLIVER, Chain
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.cells import CLOSED, OPEN
from bayes_reserve.projection import thiele_in_time
from bayes_reserve.projection.claim_values import ClaimValues

# Years from now. Within each span, an IBNR claim is valued as if reported in its middle.
_SPANS = np.concatenate([np.arange(48) / 24, np.arange(8, 40) / 4, np.arange(10, 52)])


@dataclass(frozen=True)
class PathValues(ClaimValues):
    """Solves a chain of hazards whose payments' calendar, or whose tail, is drawn from a `seed`."""

    seed: tuple[int, ...] = ()

    def at(self, profile: Ints, state: Ints, age: Floats) -> Floats:
        """By draw, for claims with these covariates, states and ages today."""
        chain, group = self._chain, self.cells.group[profile]
        result = np.zeros((len(chain.rate), len(age), 2))
        can_move = (state != CLOSED) | (CLOSED in chain.moves.source)
        for each in np.unique(group[can_move]):
            mine = can_move & (group == each)
            ages, which = np.unique(age[mine], return_inverse=True)
            now = np.full(len(ages), self.cells.reported.time)
            result[:, mine] = self._along(profile[mine][0], ages, now)[:, which, state[mine]]
        return result

    def reported_at(self, profile: int, time: Floats) -> Floats:
        """By draw, for a claim with these covariates that is reported at each time."""
        return self._along(profile, np.zeros(len(time)), time)[:, :, OPEN]

    @cached_property
    def _chain(self) -> Chain:
        return self.block.chain(self.cells, self.draws, np.random.default_rng(self.seed))

    def _along(self, profile: int, age: Floats, time: Floats) -> Floats:
        chain = self._chain
        past = chain.size_cuts.searchsorted(self.cells.reported.time + SLIVER)
        rate, *by_period = self._tables(profile, slice(past, None))
        kept, first, second = (rate[:, None] * table for table in by_period)
        source, target = np.eye(2)[chain.moves.source], np.eye(2)[chain.moves.target]
        between = (source[:, :, None] * target[:, None]).reshape(-1, 4)
        leaving = (rate @ (source[:, :, None] * source[:, None]).reshape(-1, 4))[:, None]
        parts = kept @ between - leaving, 2 * first @ between, first @ source, second @ source
        system = np.concatenate(parts, axis=-1).reshape(*kept.shape[:3], 3, 2, 2)
        return thiele_in_time.solve(system, chain.starts, chain.size_cuts[past:], age, time)


def report_times(window: Window) -> tuple[Floats, Floats]:
    """Some times to come, and by accident period and bin of delay the share reported about each."""
    edges = window.unit_times[window.length] + _SPANS
    units = np.interp(edges[:-1], window.unit_times, np.arange(len(window.unit_times)))
    so_far = np.stack([window.seen_within(unit) for unit in units], axis=-1)
    return (edges[:-1] + edges[1:]) / 2, np.diff(so_far, append=1.0)
