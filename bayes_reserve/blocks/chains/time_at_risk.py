"""Each claim's time in its states and its events, by cell of group, calendar period and band."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Floats, Ints, totals
from bayes_reserve.blocks.common.calendar import CalendarPeriods


class Events(NamedTuple):
    """Events, or their pieces where they may lie in several bands."""

    claim: Ints
    kind: Ints
    cell: Ints
    weight: Floats


@dataclass(frozen=True)
class Stays:
    """Each claim's stays in a state, between two ages. At the time `origin` its age is zero."""

    claim: Ints
    state: Ints
    group: Ints
    entered: Floats
    left: Floats
    origin: Floats
    starts: Floats
    periods: CalendarPeriods

    def years(self, states: int, groups: int) -> Floats:
        """The years at risk by state, group, calendar period and band."""
        by_period = [
            totals(
                (self.state[row], self.group[row], band), (states, groups, len(self.starts)), own
            )
            for row, band, own in self.pieces()
        ]
        return np.stack(by_period, axis=-2)

    def pieces(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """For each calendar period, the stay, the band and the years of each piece within it."""
        for begin, end in pairwise([-np.inf, *self.periods.starts[1:], np.inf]):
            first = np.maximum(self.entered, begin - self.origin)
            last = np.minimum(self.left, end - self.origin)
            live = np.flatnonzero(last > first)
            row, band, years = bands.pieces(first[live], last[live], self.starts)
            yield live[row], band, years


@dataclass(frozen=True)
class Lives:
    """What the log-likelihood of each claim's events needs."""

    claims: int
    stays: Stays
    events: Events

    @cached_property
    def exposure(self) -> tuple[Ints, Ints, sparse.csr_array]:
        """The pairs of state and cell that have any, and the years by pair and claim."""
        stays, pieces = self.stays, list(self.stays.pieces())
        row, band, years = map(np.concatenate, zip(*pieces, strict=True))
        period = np.repeat(np.arange(len(pieces)), [len(own) for own, _, _ in pieces])
        cell = (stays.group[row] * len(pieces) + period) * len(stays.starts) + band
        cells = cell.max(initial=0) + 1
        pairs, pair = np.unique(stays.state[row] * cells + cell, return_inverse=True)
        by_claim = sparse.csr_array((years, (pair, stays.claim[row])), (len(pairs), self.claims))
        return pairs // cells, pairs % cells, by_claim

    def is_seen(self, can_move: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which claims have had an event, or have spent time in a state that `can_move`."""
        state, _, years = self.exposure
        return can_move[state] @ years + np.bincount(self.events.claim, None, self.claims) > 0

    def summed(self, terms: Floats) -> Floats:
        """By draw and claim, the weighted sum of a term for each of the events."""
        events, count = self.events, len(self.events.claim)
        index = np.arange(count), events.claim
        return terms @ sparse.csr_array((events.weight, index), (count, self.claims))
