"""The window of observation: which accidents could have been reported by now."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.claims import dates
from bayes_reserve.claims.cover import last_day_of_cover
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.delays import bin_edges
from bayes_reserve.errors import InputError

Surges = tuple[tuple[str, str], ...]
"""The first and last day of each."""

_YEARS_PAST_WINDOW = 50  # bins of delay reach this far, and the last holds all longer delays


@dataclass(frozen=True)
class Window:
    """The time from the first accident to the valuation date.

    Its units are the dates' own, or a coarser grain, and count from that of the first accident.
    """

    grid: Grid
    origin: int
    length: int
    """The number of units on record. A claim is seen if accident plus delay is less."""
    valuation_day: np.datetime64
    accident: Ints
    delay: Ints
    cover: int = 0
    """The unit after the last in which accidents can happen. No period straddles it."""
    position: Floats | None = None
    """How far through its unit each accident is, where the dates are finer than the units."""
    surges: Surges = ()

    @classmethod
    def of(
        cls, claims: Claims, grain: str | None = None, start: str | None = None, surges: Surges = ()
    ) -> "Window":
        """The window of a ledger. An accident before `start` counts as one with a usual delay."""
        grid = Grid(claims.resolution, shift=claims.shift)
        last, after = grid.of([claims.observed_day, claims.observed_day + dates.DAY])
        if last == after:
            raise InputError(
                f"Some accident or report dates give only the {grid.unit}, but the record ends "
                f"within one, on {claims.observed_day}. Value the claims at the end of a "
                f"{grid.unit}."
            )
        if grain and Grid(grain).per_year < grid.per_year:
            grid, after = Grid.ending(claims, grain), 0
        accident, report = (grid.of(claims.current[f"{n}_first"]) for n in ("accident", "report"))
        if start and (is_stray := accident < (first := grid.of(start))).any():
            report = np.maximum(report, min(first, after - 1))
            usual = report - np.quantile(report - accident, 0.5, method="lower")
            accident = np.where(is_stray, np.minimum(np.maximum(usual, first), report), accident)
        origin = int(accident.min())
        length = int(after) - origin
        cover = int(grid.of(last_day_of_cover(claims))) - origin + 1
        own = accident - origin, report - accident
        position = None if grid.end is None else _position(claims, grid, accident)
        return cls(grid, origin, length, claims.valuation_day, *own, cover, position, surges)

    @property
    def unit(self) -> str:
        """The name of the unit."""
        return self.grid.unit

    @cached_property
    def edges(self) -> Ints:
        """The edges of the bins of delay."""
        beyond = _YEARS_PAST_WINDOW * self.grid.per_year
        return bin_edges(int(self.bounds[-1] + beyond))

    @property
    def bins_seen(self) -> int:
        """How many bins hold a delay that the window can show."""
        return int(np.searchsorted(self.edges, self.length))

    @cached_property
    def bounds(self) -> Ints:
        """The first unit of each accident period, and the unit after the last.

        A period is a calendar month, or else one unit. A surge cuts its month in pieces.
        """
        stop = int(self.grid.of(self.valuation_day)) - self.origin + 1
        units = np.arange(stop)
        months = dates.unit_of(self.first_day(units), "month")
        begins = np.diff(months, prepend=months[0] - 1) > 0
        begins |= np.isin(units, np.append(self._surge_units, self.cover))
        return np.append(units[begins], stop)

    @cached_property
    def surge(self) -> Ints:
        """For each accident period, which of the `surges` it belongs to, or -1."""
        edges = np.searchsorted(self._surge_units.ravel(), self.bounds[:-1], side="right")
        return np.where(edges % 2, edges // 2, -1)

    @property
    def surge_ages(self) -> Ints:
        """For the middle of each surge on record, the shortest delay that it cannot yet show."""
        ages = self.length - (self._surge_units.sum(axis=1) - 1) // 2
        return ages[ages > 0]

    @property
    def _surge_units(self) -> Ints:
        """The first unit of each surge, and the unit after its last."""
        units = self.grid.of(dates.days(self.surges).reshape(-1, 2)) - self.origin + [0, 1]
        return np.maximum.accumulate(units.ravel()).reshape(-1, 2)

    @cached_property
    def period_days(self) -> dates.Days:
        """The first day of each accident period, and the day after the valuation date."""
        return np.minimum(self.first_day(self.bounds), self.valuation_day + dates.DAY)

    @property
    def period_years(self) -> Floats:
        """The length of each accident period."""
        return np.diff(dates.clock(self.period_days))

    @property
    def period_months(self) -> Ints:
        """The number of the calendar month in which each accident period starts."""
        return dates.unit_of(self.period_days[:-1], "month")

    @cached_property
    def period(self) -> Ints:
        """Each claim's accident period."""
        return np.searchsorted(self.bounds, self.accident, side="right") - 1

    @property
    def delay_bin(self) -> Ints:
        """Each claim's bin of delay."""
        return np.searchsorted(self.edges, self.delay, side="right") - 1

    @cached_property
    def positions_by_delay(self) -> tuple[Ints, Floats] | None:
        """Claims' bins of delay, ascending, and their `position`. None if no claim came late."""
        if self.position is None or not (bins := self.delay_bin).any():
            return None
        # The ledger may start late in its first unit, so that one counts only if no other can.
        order = np.flatnonzero(self.accident >= int(self.accident[bins > 0].any()))
        order = order[np.argsort(bins[order], kind="stable")]
        return bins[order], self.position[order]

    @property
    def has_choice(self) -> NDArray[np.bool_]:
        """For each claim, whether its accident period can show more than one delay."""
        return ((self.seen > 0).sum(axis=1) > 1)[self.period]

    @property
    def report_times(self) -> Floats:
        """The middle of the unit in which each claim was reported."""
        return self.unit_middles[self.accident + self.delay]

    @cached_property
    def seen(self) -> Floats:
        """By accident period and bin of delay, the share of claims reported by now."""
        return self.seen_within(self.length)

    @cached_property
    def reported_within(self) -> Floats:
        """For each delay up to the window's length, the share of claims with no longer one.

        It is the product-limit estimate under right truncation (Lynden-Bell 1971).
        """
        at = np.bincount(self.delay, minlength=self.length)
        too_late = np.bincount(self.length - self.accident, minlength=self.length + 1).cumsum()
        # Without the half, a delay with one claim at risk would give all shorter ones no weight.
        shorter = 1 - at / (at.cumsum() - too_late[:-1] + 0.5)
        return np.append(np.cumprod(shorter[:0:-1])[::-1], 1.0)

    def seen_within(self, length: int) -> Floats:
        """`seen`, as it would be if the record had ended after `length` units."""
        accident = np.arange(self.bounds[-1])[:, None]
        share = np.clip((length - accident - self.edges[:-1]) / np.diff(self.edges), 0, 1)
        return np.add.reduceat(share, self.bounds[:-1]) / np.diff(self.bounds)[:, None]

    @cached_property
    def bin_delays(self) -> Floats:
        """The mean delay in each bin, in years."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2 / self.grid.per_year

    @cached_property
    def unit_times(self) -> Floats:
        """The time at which each unit begins, as far as the latest possible report."""
        return dates.clock(self.first_day(np.arange(self.bounds[-1] + self.edges[-1] + 1)))

    @property
    def unit_middles(self) -> Floats:
        """The time in the middle of each unit."""
        return (self.unit_times[:-1] + self.unit_times[1:]) / 2

    def first_day(self, units: Ints) -> dates.Days:
        """The first day of each unit."""
        return self.grid.start(self.origin + units)


def _position(claims: Claims, grid: Grid, unit: Ints) -> Floats:
    first, last = claims.current["accident_first"], claims.current["accident_last"]
    time = (dates.clock(first) + dates.clock_after(last)) / 2
    start, stop = (dates.clock(grid.start(unit + step)) for step in (0, 1))
    return np.clip((time - start) / (stop - start), 0, 1 - 1e-6)
