"""Posterior-predictive simulation, in chunks of draws that can run on any thread."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.blocks.common.base import Draws, Floats, Movements, NewClaims, count_draws
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.distributions.jit import lean
from bayes_reserve.errors import InputError
from bayes_reserve.projection.claim_sizes import usual_threshold
from bayes_reserve.projection.valuation import Measure, Valuation, Valuer

Result = TypeVar("Result")

_NUMBERS_PER_CHUNK = 400_000
_MOST_DRAWS_PER_CHUNK = 250


class Whole(NamedTuple):
    """All the movements of one claim in one draw as one, for each claim that moves."""

    draw: NDArray[np.int32]
    claim: NDArray[np.int32]
    end: NDArray[np.int32]
    """The row after its last movement."""
    amounts: dict[Measure, Floats]


@dataclass(frozen=True)
class Chunk:
    """Some consecutive draws of the future. Within it, draws count from zero."""

    draws: slice
    new: NewClaims
    movements: Movements | None = None
    amounts: dict[Measure, Floats] = field(default_factory=dict)
    """Each movement's payment, gross and ceded, and discounted."""

    @cached_property
    def whole(self) -> Whole:
        """The amounts summed over time."""
        moved, count, sums = self.movements, 0, {}
        assert moved is not None
        draw, claim, end = np.empty((3, len(moved.draw)), np.int32)
        for measure, amount in self.amounts.items():
            total = np.zeros(len(amount))
            count = _sum_by_claim(moved.draw, moved.claim, amount, draw, claim, end, total)
            sums[measure] = total[:count]
        return Whole(draw[:count], claim[:count], end[:count], sums)


@dataclass(frozen=True)
class Simulation:
    """A repeatable simulation: any chunk can be drawn again, and comes out the same.

    So results by any grouping can be had from the same draws without storing their claims.
    """

    reduced: Reduced
    posterior: Draws
    draws: int
    seed: int
    threads: int | None = None
    valuation: Valuation = field(default_factory=Valuation)
    future: Future | None = None
    """Accidents after the valuation date, if they are wanted."""

    @cached_property
    def valuer(self) -> Valuer:
        """The valuation on this ledger."""
        return Valuer(self.valuation, self.reduced)

    @cached_property
    def large_threshold(self) -> float:
        """The cost above which a claim counts as large."""
        return float(self.valuation.large_threshold or usual_threshold(self.reduced.claims))

    @cached_property
    def chunk_size(self) -> int:
        """Draws per chunk. It depends on the data alone, never on the machine."""
        return int(np.clip(_NUMBERS_PER_CHUNK // self.reduced.footprint, 1, _MOST_DRAWS_PER_CHUNK))

    @property
    def numbers(self) -> range:
        """Those of all chunks."""
        return range(-(-self.draws // self.chunk_size))

    def span(self, number: int) -> slice:
        """The draws of a chunk."""
        return slice(number * self.chunk_size, min((number + 1) * self.chunk_size, self.draws))

    def parameters(self, span: slice) -> Draws:
        """The parameters of some draws.

        Draws run evenly through the chains, in order. Draws that share or nearly share their
        parameters are then neighbours, which the Monte Carlo error relies on.
        """
        rows = np.arange(span.start, span.stop) * count_draws(self.posterior) // self.draws
        return {name: values[rows] for name, values in self.posterior.items()}

    def streams(self, number: int) -> list[np.random.Generator]:
        """A chunk's random numbers for arrivals, development and recoveries."""
        seeds = np.random.SeedSequence(self.seed, spawn_key=(number,)).spawn(3)
        return [np.random.default_rng(seed) for seed in seeds]

    def chunk(self, number: int) -> Chunk:
        """Simulate one chunk, each block from a random stream of its own."""
        reduced, span = self.reduced, self.span(number)
        parameters = self.parameters(span)
        arriving, developing, recovering = self.streams(number)
        new = reduced.arrivals.simulate(reduced.arrival_cells, parameters, arriving, self.future)
        if reduced.development is None:
            return Chunk(span, new)
        moved = reduced.development.simulate(reduced.development_cells, parameters, new, developing)
        if reduced.has_own_block:
            _check(moved, new, len(reduced.claims), span.stop - span.start)
        money = self.valuer.inflated(moved, parameters)
        if cells := reduced.recovery_cells:
            moved = reduced.recoveries.simulate(
                cells, reduced.development_cells, parameters, new, moved, money, recovering
            )
        else:
            moved = replace(moved, amount=money)
        moved = self.valuer.limited(moved, new)
        return Chunk(span, new, moved, self.valuer.amounts(moved, new))

    def map(
        self, consume: Callable[[Chunk], Result], numbers: range | None = None
    ) -> Iterator[Result]:
        """What `consume` makes of each chunk, on the thread that drew it, in order."""
        pool = ThreadPoolExecutor(self.threads or os.cpu_count())
        one_each = threadpool_limits(1, "blas")  # the chunks already fill the cores
        try:
            yield from pool.map(lambda number: consume(self.chunk(number)), numbers or self.numbers)
        finally:
            pool.shutdown(cancel_futures=True)
            one_each.restore_original_limits()


@lean
def _sum_by_claim(
    draw: NDArray[np.int32],
    claim: NDArray[np.int32],
    amount: Floats,
    out_draw: NDArray[np.int32],
    out_claim: NDArray[np.int32],
    end: NDArray[np.int32],
    total: Floats,
) -> int:
    """Fill the last four, and return how far. Where a claim ends is a toss, so no branch asks."""
    count, last_draw, last_claim = 0, -1, -1
    for row in range(len(amount)):
        count += (draw[row] != last_draw) | (claim[row] != last_claim)
        last_draw, last_claim, at = draw[row], claim[row], np.uint32(count - 1)
        out_draw[at], out_claim[at], end[at] = last_draw, last_claim, row + 1
        total[at] += amount[row]
    return count


def _check(moved: Movements, new: NewClaims, reported: int, draws: int) -> None:
    """What the compiled sums take on trust, for a block of the user's own."""
    draw, claim = moved.draw.astype(np.int64), moved.claim
    claims, is_new = reported + len(new.draw), claim >= reported
    if len({column.shape for column in vars(moved).values()}) > 1:
        fault = "arrays of different lengths"
    elif not ((draw >= 0) & (draw < draws) & (claim >= 0) & (claim < claims)).all():
        fault = "a draw or a claim that does not exist"
    elif (new.draw[claim[is_new] - reported] != draw[is_new]).any():
        fault = "a new claim in a draw that is not its own"
    elif np.isnan(moved.time).any() or not np.isfinite(moved.amount).all():
        fault = "a time or an amount that is no number"
    else:
        key = draw * claims + claim
        starts = np.diff(key, prepend=-1) != 0
        is_earlier = np.append(False, moved.time[1:] < moved.time[:-1])
        if len(np.unique(key)) == starts.sum() and not (is_earlier & ~starts).any():
            return
        fault = "movements that are not in order of claim and time"
    raise InputError(f"The block's simulate returned {fault}. See the docstring of Movements.")
