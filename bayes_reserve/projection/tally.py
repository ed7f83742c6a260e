"""Sums of simulated payments and counts by draw, group of claims and future period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints, NewClaims
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels
from bayes_reserve.distributions.jit import lean
from bayes_reserve.errors import InputError
from bayes_reserve.projection.claim_sizes import CLAIM_SIZE, SIZES
from bayes_reserve.projection.periods import Periods
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.valuation import GROSS, Measure

RBNS, IBNR, NOT_INCURRED = range(3)
COUNT: Measure = ("count", False)
ACCIDENT_PERIODS = {f"accident_{grain}": grain for grain in MONTHS}
_MOST_NUMBERS = 250_000_000


@dataclass(frozen=True)
class Axis:
    """One way to group claims: by accident period, by a covariate, or by their cost."""

    labels: list[int] | list[str]
    of_profile: Ints
    cuts: Floats | None = None
    by_cost: bool = False
    """If so, a claim is in the first group until a draw makes it large."""

    @classmethod
    def named(cls, name: str, claims: Claims, last_day: np.datetime64 | None = None) -> "Axis":
        """The grouping that `name` stands for, of accidents up to the valuation or a later day."""
        if name == CLAIM_SIZE and name not in claims.profiles:
            return cls(SIZES, np.zeros(len(claims.profiles), np.int64), by_cost=True)
        if name not in ACCIDENT_PERIODS:
            values = levels(claims.profiles[name]).astype("category")
            return cls(list(values.cat.categories), values.cat.codes.to_numpy(dtype=np.int64))
        first, last = claims.current["accident_first"], claims.current["accident_last"]
        unit, grain = dates.resolution(first, last), ACCIDENT_PERIODS[name]
        if dates.UNITS_PER_YEAR[unit] * MONTHS[grain] < 12:
            raise InputError(f"Accident dates give only the {unit}. Use accident_year, not {name}.")
        end = claims.valuation_day if last_day is None else last_day
        periods = Periods.spanning(dates.days(first).min(), end, grain, dates.shift(first, last))
        of_claim = np.searchsorted(periods.cuts, dates.clock(first), side="right")
        return cls(periods.labels, of_claim, periods.cuts)

    def of_new(self, new: NewClaims) -> Ints:
        """The group of each simulated claim."""
        return (
            self.of_profile[new.profile] if self.cuts is None else self.of_time(new.accident_time)
        )

    def of_time(self, time: Floats) -> Ints:
        """The accident period that holds each time."""
        assert self.cuts is not None
        return np.searchsorted(self.cuts, time, side="right")


class Tally:
    """Each measure of RBNS, IBNR and later claims, by draw, by some axes and between some times."""

    def __init__(
        self, simulation: Simulation, by: tuple[str, ...], cuts: Floats, span: slice | None = None
    ) -> None:
        self._span = span or slice(0, simulation.draws)
        claims, future = simulation.reduced.claims, simulation.future
        last_day = future.window.valuation_day if future else None
        self.axes = {name: Axis.named(name, claims, last_day) for name in by}
        self.cuts = cuts
        months = np.arange(np.floor(cuts[0] * 12) - 1, cuts[-1] * 12 + 1) if cuts.size else cuts
        # No time, however late, reaches an end that is no number.
        self._periods = np.append(cuts, np.nan), np.searchsorted(cuts, months / 12 - 1e-9)
        self._shape = tuple(len(axis.labels) for axis in self.axes.values())
        self._claims, self._groups = len(claims), int(np.prod(self._shape))
        # By how many rows a large claim lies beyond an attritional one.
        self._to_large = int(self._row([[axis.by_cost] for axis in self.axes.values()], 1)[0])
        self._paid = np.append(claims.current["paid"], 0.0)
        self._threshold = simulation.large_threshold if self._to_large else np.inf
        self._later = float(dates.clock_after(claims.valuation_day)) if future else np.inf
        measures = [COUNT, *simulation.valuer.measures]
        shape = (simulation.draws, 3 if future else 2, self._groups, len(cuts) + 1)
        if len(measures) * np.prod(shape, dtype=float) > _MOST_NUMBERS:
            raise InputError(
                f"{shape[2] * shape[3]:,} groups and periods are too many to hold for "
                f"{simulation.draws:,} draws. Group more coarsely, or ask for fewer draws."
            )
        self._values = {
            m: np.zeros((self._span.stop - self._span.start, *shape[1:])) for m in measures
        }
        self._rows = self._row(
            [axis.of_profile[: len(claims)] for axis in self.axes.values()], len(claims)
        )

    def add(self, chunk: Chunk) -> None:
        """Add a chunk. Chunks hold different draws, so threads do not meet here."""
        new, first = chunk.new, self._span.start
        own = slice(chunk.draws.start - first, chunk.draws.stop - first)
        rows = self._row([axis.of_new(new) for axis in self.axes.values()], len(new.draw))
        rows += np.where(new.accident_time < self._later, IBNR, NOT_INCURRED) * self._groups
        counted, large = rows.copy(), np.empty(0, np.bool_)

        def add(measure: Measure, *columns: Any) -> None:
            values = self._values[measure][own]
            flat = values.reshape(len(values), -1, values.shape[-1])
            _add(flat, *columns, self._to_large, *self._periods)

        if chunk.movements is not None:
            if self._to_large:
                whole = chunk.whole
                cost = whole.amounts[GROSS] + self._paid.take(whole.claim, mode="clip")
                large = cost > self._threshold
                claim = whole.claim[large]
                counted[claim[claim >= self._claims] - self._claims] += self._to_large
            if self.cuts.size:
                moved = chunk.movements
                columns, amounts = (moved.draw, moved.claim, moved.time), chunk.amounts
                large = large.repeat(np.diff(chunk.whole.end, prepend=0)) if large.size else large
            else:  # far fewer rows, and the same for every tally
                whole = chunk.whole
                columns, amounts = (whole.draw, whole.claim, self.cuts), whole.amounts
            for measure, amount in amounts.items():
                add(measure, *columns, amount, self._rows, rows, large)
        each = new.draw.astype(np.int32), np.arange(len(rows), dtype=np.int32), new.report_time
        add(COUNT, *each, np.ones(len(rows)), counted, counted, large[:0])

    def fill(self, part: "Tally") -> None:
        """Take over the draws of a like tally that holds only some."""
        for measure, values in part._values.items():
            self._values[measure][part._span] = values

    def covers(self, by: tuple[str, ...], cuts: Floats) -> bool:
        """Whether this tally is at least as fine as another would be."""
        return set(by) <= set(self.axes) and bool(np.isin(cuts, self.cuts).all())

    def select(
        self, measure: Measure, parts: list[int], by: tuple[str, ...], cuts: Floats
    ) -> Floats:
        """The sum of some parts by draw, by each of `by`, and between the `cuts`."""
        values = sum(self._values[measure][:, part] for part in parts)
        values = np.add.reduceat(values, np.r_[0, np.searchsorted(self.cuts, cuts) + 1], axis=-1)
        values = values.reshape(len(values), *self._shape, -1)
        names, last = list(self.axes), len(self.axes) + 1
        return np.einsum(values, range(last + 1), [0, *(names.index(n) + 1 for n in by), last])

    def of_claims(self, amounts: Floats, by: tuple[str, ...]) -> Floats:
        """The sum of an amount per reported claim, by each of `by`."""
        values = np.bincount(self._rows, amounts, self._values[COUNT].shape[2]).reshape(self._shape)
        names = list(self.axes)
        return np.einsum(values, range(len(names)), [names.index(name) for name in by])

    def _row(self, groups: list[Any], count: int) -> Ints:
        return np.ravel_multi_index(groups, self._shape) if groups else np.zeros(count, np.int64)


@lean
def _add(
    values: Floats,
    draw: NDArray[np.int32],
    claim: NDArray[np.int32],
    time: Floats,
    amount: Floats,
    rows: Ints,
    new_rows: Ints,
    large: NDArray[np.bool_],
    to_large: int,
    ends: Floats,
    by_month: Ints,
) -> None:
    """`by_month` has the period in which each month starts, from that before the first end."""
    start, last = np.floor(ends[0] * 12) - 1, len(by_month) - 1.0
    for i in range(len(draw)):
        own, period = np.uint32(claim[i]), np.uint32(0)
        row = rows[own] if own < len(rows) else new_rows[np.uint32(own - len(rows))]
        if len(large):
            row += to_large * large[i]
        if len(ends) > 1:
            period = np.uint32(by_month[np.uint32(min(max(time[i] * 12 - start, 0.0), last))])
            period = np.uint32(period + (ends[period] <= time[i]))  # often, so with no branch
            while ends[period] <= time[i]:
                period = np.uint32(period + 1)
        values[np.uint32(draw[i]), np.uint32(row), period] += amount[i]
