"""The moments and Laplace transform of one claim's future payments, for some draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_reserve.blocks.chains.block import ChainBlock, ChainCells
from bayes_reserve.blocks.chains.chain import SLIVER, Chain
from bayes_reserve.blocks.common.base import Draws, Floats, Ints
from bayes_reserve.projection import thiele


@dataclass(frozen=True)
class ClaimValues:
    """Solves a stationary block's chain.

    A result's last axis holds the mean and the second moment. With `theta`, its first entry
    is ``1 - E[exp(-theta X)]`` instead, which obeys the mean's equation.
    """

    block: ChainBlock
    cells: ChainCells
    draws: Draws
    theta: float | None = None

    def at(self, profile: Ints, state: Ints, age: Floats) -> Floats:
        """By draw, for claims with these covariates, states and ages."""
        result = np.empty((len(self._chain.rate), len(age), 2))
        for group in np.unique(self.cells.group[profile]):
            mine = self.cells.group[profile] == group
            result[:, mine] = self._solve(self._latest(profile[mine][0]), state[mine], age[mine])
        return result

    def at_report(self, profile: int, delay: Floats) -> Floats:
        """By draw, for a claim with these covariates that is reported after each delay."""
        chain, tables = self._chain, self._latest(profile)
        moves, states = chain.moves, len(chain.moves.is_open)
        starts = self.block.entry(self.cells, delay, np.full(len(delay), profile))
        entries, which = np.unique(starts, axis=1, return_inverse=True)
        source, age = entries[0].astype(np.int64), entries[1].copy()
        if source[0] < states:
            return self._solve(tables, source, age)[:, which.ravel()]
        entry, move = np.nonzero(source[:, None] == moves.source)
        after = self._solve(tables, moves.target[move], age[entry] + chain.step)
        band = np.searchsorted(chain.starts, age[entry] + SLIVER) - 1
        kept, first, second = (table[:, band, move] for table in tables[1:])
        mean = first + kept * after[..., 0]
        square = second + 2 * first * after[..., 0] + after[..., 1]
        weighted = chain.choice[:, move, None] * np.stack([mean, square], axis=-1)
        return np.add.reduceat(weighted, np.searchsorted(entry, range(len(age))), axis=1)[
            :, which.ravel()
        ]

    @cached_property
    def _chain(self) -> Chain:
        return self.block.chain(self.cells, self.draws)

    def _solve(self, tables: list[Floats], state: Ints, age: Floats) -> Floats:
        chain, real = self._chain, tables[0].shape[-1]
        moves = chain.moves
        own = (np.ascontiguousarray(table[..., :real]) for table in tables)
        ends = moves.source[:real], moves.target[:real], len(moves.is_open)
        return thiele.solve(*ends, *own, chain.starts, chain.step, state, age)

    def _latest(self, profile: int) -> list[Floats]:
        """The arguments `rate`, `kept`, `first` and `second` of `thiele.solve`."""
        rate, *by_period = self._tables(profile, slice(-1, None))
        return [rate, *(table[:, 0] for table in by_period)]

    def _tables(self, profile: int, periods: slice) -> list[Floats]:
        """The same, with some calendar periods as the second axis of all but the rate."""
        chain, payments = self._chain, self.block.payments
        moves = chain.moves
        real = np.flatnonzero(moves.source < len(moves.is_open))
        source, event = moves.source[real], moves.event[real]
        factor = (
            chain.state_rate[:, source, event]
            * chain.calendar_rate[:, -1, event]
            * chain.choice[:, real]
        )
        rate = chain.rate[:, chain.rate_group[profile]][..., event] * factor[:, None]

        pays = moves.payment_type >= 0
        size = chain.size[:, chain.size_group[profile]][:, :, moves.payment_type[pays]]
        values = payments.named((size * chain.move_size[:, None, pays])[:, None])
        index = chain.calendar_size[:, periods, :, None]

        def expected(function: Callable[[Any], Floats], argument: Any) -> Floats:
            table = np.zeros((*index.shape[:2], rate.shape[1], len(pays)))
            table[..., pays] = function(argument)
            return table

        if self.theta is not None:
            lost = expected(
                lambda t: payments.sizes.laplace_gap(t, values, payments.cut), self.theta * index
            )
            return [rate, 1 - lost, lost, np.zeros_like(lost)]
        first, second = (
            expected(lambda k: payments.sizes.moment(k, values, payments.cut) * index**k, k)
            for k in (1, 2)
        )
        return [rate, np.ones_like(first), first, second]
