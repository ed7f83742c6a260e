"""When each accident year's future falls, from a sample of a simulation's draws."""

import math

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.tally import Axis

_CHUNKS, _FEWEST_DRAWS = 8, 50


class Timing:
    """Sums by accident year, by origin and by year after the valuation.

    Origins and future years are whole years from the valuation date, and the last year takes all
    that is later. A tally by draw of so many cells would be too large, so only means are kept.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, claims = simulation, simulation.reduced.claims
        self._now = dates.clock_after(claims.valuation_day)
        self._years = Axis.named("accident_year", claims)
        accident = dates.clock(claims.current["accident_first"])
        self._count = -int(self._origin(accident).min())
        self._shape = len(self._years.labels), self._count, self._count
        self._reported = self._rows(accident)
        self._sums: dict[int, dict[str, Floats]] = {}

    def add(self, chunk: Chunk) -> None:
        """Take in a chunk, if it is of the sample and is new."""
        number = chunk.draws.start // self._simulation.chunk_size
        if number in self._sums or number not in self._sample:
            return
        new, moved = self._rows(chunk.new.accident_time), chunk.movements
        sums = {"reported": self._cells(new, chunk.new.report_time, None)}
        if moved is not None:
            rows = np.append(self._reported, new).take(moved.claim)
            sums["paid"] = self._cells(rows, moved.time, moved.amount)
        self._sums[number] = sums

    def means(self) -> dict[str, Floats]:
        """What is still to be ``reported`` and ``paid``. Chunks not yet added are drawn again."""
        simulation, sample = self._simulation, self._sample
        if not set(sample) <= set(self._sums):
            list(simulation.map(self.add, sample))
        draws = sum(span.stop - span.start for span in map(simulation.span, sample))
        chunks = [self._sums[number] for number in sample]
        return {name: np.sum([c[name] for c in chunks], axis=0) / draws for name in chunks[0]}

    @property
    def _sample(self) -> range:
        numbers = self._simulation.numbers
        wanted = max(_CHUNKS, _FEWEST_DRAWS // self._simulation.chunk_size)
        return numbers[:: max(len(numbers) // wanted, 1)]

    def _origin(self, accident: Floats) -> Floats:
        """Minus one for the year up to the valuation date."""
        return np.floor(accident - self._now + 1e-9)

    def _rows(self, accident: Floats) -> Ints:
        """Each claim's first cell. That of an accident after the valuation lies beyond them all."""
        origin = np.clip(self._origin(accident) + self._count, 0, self._count - 1).astype(np.int64)
        first = (self._years.of_time(accident) * self._count + origin) * self._count
        return np.where(accident < self._now, first, math.prod(self._shape))

    def _cells(self, rows: Ints, time: Floats, amount: Floats | None) -> Floats:
        ahead = np.clip(time - self._now, 0, self._count - 1).astype(np.int64)
        size = math.prod(self._shape)
        return np.bincount(rows + ahead, amount, size)[:size].reshape(self._shape).astype(float)
