"""Classes of a claim's history, and bands of the time that it has waited."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.regression import Effect
from bayes_reserve.errors import InputError

_LADDER = (1, 2, 3, 4, 6, 9, 14, 22, 35, 60)  # the numbers of payments at which a class may start
_FEWEST = 20  # events in a class, and closings in the last, which must bring every claim to an end
_SPREAD = 0.3  # the prior mean of the s.d. of each random walk over classes or bands
_LATER_BANDS, _WIDENING = 3, 4 / 3  # together they reach about 2.4 times as far as the data's bands


@dataclass(frozen=True)
class Histories:
    """Classes of the payments that a claim has made, and bands of its age at the latest."""

    counts: Ints
    ages: Floats
    """Where the classes and the bands start."""

    def class_of(self, made: Ints) -> Ints:
        """The class of each number of payments."""
        return np.searchsorted(self.counts, made, side="right") - 1

    def by_count(self, level: Ints) -> Effect:
        """The effect of the payments made, on cells that lie in some classes."""
        names = [f"{a}" if b == a + 1 else f"{a}-{b - 1}" for a, b in pairwise(self.counts)]
        names.append(f"{self.counts[-1]}+")
        return Effect("payments_made", names, level, walk=True, spread=_SPREAD)


def by_band(name: str, starts: Floats) -> Effect:
    """A random walk over some bands, which are the cells."""
    return Effect(name, bands.labels(starts), np.arange(len(starts)), walk=True, spread=_SPREAD)


def with_later_ages(starts: tuple[float, ...], step: float) -> tuple[float, ...]:
    """The bands of age, and three more where events are few or none. A single band gets none.

    Expensive claims take long, so much of the reserve falls on ages beyond those of most payments
    on record. One last band would price all of them like its youngest, and with false certainty.
    """
    for _ in range(_LATER_BANDS * (len(starts) > 1)):
        starts = (*starts, max(starts[-1] * _WIDENING, starts[-1] + step))
    return starts


def choose_counts(events: pd.DataFrame) -> tuple[int, ...]:
    """Classes that widen with the number of payments, none short of events."""
    made, starts = events["made"].to_numpy(), [0]
    closing = made[events["name"] != "payment"]
    for edge in _LADDER:
        if min(((made >= starts[-1]) & (made < edge)).sum(), (closing >= edge).sum()) >= _FEWEST:
            starts.append(edge)
    return tuple(starts)


def choose_waits(waits: pd.DataFrame, grid: Grid) -> tuple[float, ...]:
    """Bands that widen with the wait, none short of events."""
    ended, step = waits.dropna(subset="name"), 1 / grid.per_year
    years = ended["units"] * step
    ranges = pd.DataFrame(
        {"earliest": (years - step / 2).clip(lower=0), "latest": years + step / 2}
    )
    # A wait of no whole month or year is mostly under half of one, and needs a band to itself.
    shift = 0.0 if grid.unit == "day" else step / 2
    starts = bands.choose(ranges, ended["name"] != "payment", step, shift)
    # A fast track ends many waits on the day of the report.
    if grid.unit == "day" and len(starts) > 1 and (years == 0).sum() >= _FEWEST:
        return (0.0, step, *starts[1:])
    return starts


def checked_waits(starts: Iterable[float]) -> tuple[float, ...]:
    """A user's bands as a tuple that begins with zero."""
    try:
        return bands.checked(starts)
    except InputError:
        raise InputError(
            f"wait_bands must be rising waits in years, such as [0, 0.25, 1], not {starts!r}."
        ) from None


def checked_counts(starts: Iterable[int]) -> tuple[int, ...]:
    """A user's classes as a tuple that begins with zero."""
    try:
        values = bands.checked(starts)
    except InputError:
        values = (0.5,)
    if any(value % 1 for value in values):
        raise InputError(
            f"payment_counts must be rising whole numbers, such as [0, 1, 2, 5], not {starts!r}."
        )
    return tuple(map(int, values))
