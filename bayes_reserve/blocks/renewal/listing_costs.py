"""A listing's open claims, which wait from their report for the one payment that closes them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_reserve.blocks.chains.listing_costs import cost_ahead
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, data
from bayes_reserve.blocks.common.outstanding import ADEQUACY, UNRESERVED, Outstanding
from bayes_reserve.blocks.common.payments import PaymentCells
from bayes_reserve.blocks.renewal.wait_hazards import Timing, Values
from bayes_reserve.distributions.maths import ARRAYS, TENSORS

_EDGES = 2.0 ** np.arange(-5, 4, 0.5)  # years; between them a family's hazard counts as constant


@dataclass(frozen=True)
class OpenCosts:
    """The mean cost of each open claim, which its paid and its case reserve must add up to.

    The methods' `size` is the mean closing payment in each `cell`, as a tensor or by draw.
    """

    outstanding: Outstanding
    timing: Timing
    looks_ahead: bool
    """Whether a claim counts at the ages at which it may yet close, and not at its present one."""
    edges: Floats
    """Where the pieces of age start."""
    wait_group: Ints
    cell: Ints
    """By group of open claims: their group of waits, and their cell of payments in each piece."""
    group: Ints
    """By open claim."""

    @classmethod
    def of(
        cls,
        outstanding: Outstanding,
        timing: Timing,
        sizes: PaymentCells,
        starts: Floats,
        looks_ahead: bool,
    ) -> "OpenCosts":
        """For payments whose bands have some `starts`."""
        edges, size_group = starts, sizes.groups.of_profile[outstanding.claim]
        wait_group = 0 * size_group
        if looks_ahead:
            edges = np.union1d(starts, timing.starts if timing.by_wait else _EDGES)
            wait_group = timing.groups.of_profile[outstanding.claim]
        both, group = np.unique([wait_group, size_group], axis=1, return_inverse=True)
        cell = both[1][:, None] * len(starts) + np.searchsorted(starts, edges, side="right") - 1
        return cls(outstanding, timing, looks_ahead, edges, both[0], cell, group.ravel())

    @property
    def paying(self) -> int:
        """The type of event that pays."""
        return self.timing.events.index("last_payment")

    def means(self, xp: Any, values: Values, size: Any) -> tuple[Any, Ints]:
        """The mean costs of classes of open claims, and the class of each claim.

        A class is one group and one piece of age, and its claims count at their mean age.
        """
        age, pieces = self.outstanding.age, len(self.edges)
        keys, kind = np.unique(self.group * pieces + self._piece(age), return_inverse=True)
        if not self.looks_ahead:
            ended, fixed = self.timing.ended, data if xp is pt else np.asarray
            own = size[..., fixed(keys // pieces), fixed(keys % pieces)]
            return own * ended[self.paying] / ended.sum(), kind
        age, maths = np.bincount(kind, age) / np.bincount(kind), TENSORS if xp is pt else ARRAYS
        closing, cost = self._by_piece(xp, values, size)
        return cost_ahead(maths, closing, cost, self.edges, keys // pieces, age), kind

    def pointwise(self, draws: Draws, size: Floats) -> Floats:
        """By draw and cell of open claims, the log-likelihood that `Outstanding` gives."""
        own, (means, kind) = self.outstanding, self.means(np, self.timing.values(draws), size)
        cost, in_cell = means[:, kind], np.eye(len(own.variance))[own.cell]
        ultimate = (own.paid * own.weight) @ in_cell
        if ADEQUACY in draws:
            adequacy = draws[ADEQUACY][:, None] * np.exp(own.regression.evaluate(draws)[:, 0])
            ultimate = ultimate + adequacy * ((own.reserve * own.weight) @ in_cell)
        if UNRESERVED in draws:
            ultimate = ultimate + draws[UNRESERVED] * ((cost * (own.reserve == 0)) @ in_cell)
        miss = np.log(ultimate / (cost @ in_cell)) + own.variance / 2
        return -(miss**2) / (2 * own.variance)

    def relative(self, draws: Draws, size: Floats) -> Callable[[Any, Ints, Floats], Any]:
        """A function that scales an open claim's payment by when it closes.

        It takes the draw, the claim and the years until closing. It gives the mean cost of closing
        then, over the claim's mean cost across all the times at which it may close.
        """
        if not self.looks_ahead:
            return lambda *_: 1.0
        age = self.outstanding.age
        closing, cost = self._by_piece(np, self.timing.values(draws), size)
        ahead = cost_ahead(ARRAYS, closing, cost, self.edges, self.group, age)

        def of(draw: Any, own: Ints, years: Floats) -> Floats:
            return cost[draw, self.group[own], self._piece(age[own] + years)] / ahead[draw, own]

        return of

    def _piece(self, age: Floats) -> Ints:
        return np.searchsorted(self.edges[1:], age, side="right")

    def _by_piece(self, xp: Any, values: Values, size: Any) -> tuple[Any, Any]:
        """The rate of closing and the mean cost of a claim that closes, by group and piece."""
        fixed = data if xp is pt else np.asarray
        rate = self.timing.rates(xp, values, np.append(self.edges[1:], self.edges[-1] + 1), False)
        rate = rate[..., fixed(self.wait_group), :]
        closing = rate.sum(axis=-3)
        return closing, size * rate[..., self.paying, :, :] / closing
