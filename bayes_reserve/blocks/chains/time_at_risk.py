"""Each claim's years at risk and its events, by group, calendar period and band of age.

A cell is one combination of those three. The likelihood needs only each cell's totals, which
`Stays.years` gives. `Lives` keeps the claims apart, for the pointwise log-likelihood.
"""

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
    """Events with their claim, type and cell. One of uncertain age has a row in each band."""

    claim: Ints
    kind: Ints
    cell: Ints
    weight: Floats


@dataclass(frozen=True)
class Stays:
    """One row for each stay of a claim in a state, from the age `entered` to the age `left`.

    `origin` is the calendar time at which the claim's age is zero, and `starts` are the bands.
    """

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
    """The stays and the events of a ledger's claims, of which there are `claims`."""

    claims: int
    stays: Stays
    events: Events

    @cached_property
    def exposure(self) -> tuple[Ints, Ints, sparse.csr_array]:
        """The state and cell of each pair that has time at risk, and its years by claim."""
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
