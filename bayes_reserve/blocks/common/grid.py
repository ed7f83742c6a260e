"""The units in which a block counts time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import UNITS_PER_YEAR
from bayes_reserve.claims.ledger import Claims


@dataclass(frozen=True)
class Grid:
    """Numbered days, months, quarters, half-years or years.

    They are the calendar's, unless they are counted back from the time `end`. Then the last one
    before it is number -1, and is whole wherever in the year the record ends.
    """

    unit: str
    end: float | None = None
    shift: int = 0
    """The months by which a financial year, or its quarters, start after the calendar's."""

    @classmethod
    def ending(cls, claims: Claims, grain: str) -> "Grid":
        """Periods that end with the last day on record."""
        return cls(grain, float(dates.clock_after(claims.observed_day)))

    @property
    def per_year(self) -> float:
        """How many units make a year."""
        return UNITS_PER_YEAR[self.unit]  # type: ignore[index]

    def of(self, day: ArrayLike) -> Ints:
        """The unit that holds each day."""
        if self.end is None:
            return dates.unit_of(day, self.unit, self.shift)  # type: ignore[arg-type]
        units = (dates.clock_after(day) - self.end) * self.per_year
        return np.ceil(units - 1e-7).astype(np.int64) - 1

    def at(self, time: Floats) -> Ints:
        """The unit that holds each time."""
        return self.of(dates.day_at(time))

    def start(self, number: ArrayLike) -> dates.Days:
        """The first day of each unit."""
        if self.end is None:
            return dates.start_of(number, self.unit, self.shift)  # type: ignore[arg-type]
        return dates.day_at(self.end + np.asarray(number) / self.per_year)
