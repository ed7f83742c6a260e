"""Classes of a claim's history, and bands of the time that it has waited."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_reserve.blocks import bands
from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.blocks.grid import Grid
from bayes_reserve.blocks.regression import Effect
from bayes_reserve.errors import InputError

_LADDER = (1, 2, 3, 4, 6, 9, 14, 22, 35, 60)
_FEWEST = 20  # events in a class, and closings in the last, which must bring every claim to an end
_SPREAD = 0.3


@dataclass(frozen=True)
class Histories:
    """The states in which a wait can begin: a class of payments made, and in it a band of age."""

    counts: Ints
    ages: Floats
    """Where the classes and the bands start."""

    def class_of(self, made: Ints) -> Ints:
        """The class of each number of payments."""
        return np.searchsorted(self.counts, made, side="right") - 1

    def state_of(self, made: Ints, age: Floats) -> Ints:
        """The state of each wait."""
        return self.class_of(made) * len(self.ages) + np.searchsorted(self.ages[1:], age, "right")

    def by_count(self, level: Ints) -> Effect:
        """The effect of the payments made, on cells that lie in some classes."""
        names = [f"{a}" if b == a + 1 else f"{a}-{b - 1}" for a, b in pairwise(self.counts)]
        names.append(f"{self.counts[-1]}+")
        return Effect("payments_made", names, level, walk=True, spread=_SPREAD)

    @property
    def effects(self) -> list[Effect]:
        """Those of the class and of the band, on the states."""
        rank, band = np.indices((len(self.counts), len(self.ages))).reshape(2, -1)
        by_age = Effect("age_at_payment", bands.labels(self.ages), band, walk=True, spread=_SPREAD)
        return [self.by_count(rank), by_age]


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
    starts = bands.choose(ranges, ended["name"] != "payment", step)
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
