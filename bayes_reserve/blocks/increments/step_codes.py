"""The steps on record, coded by the levels that the regressions tell apart."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Ints
from bayes_reserve.blocks.common.calendar import CalendarPeriods
from bayes_reserve.blocks.increments.steps import FIRST, Totals

_FEWEST_IN_LEVEL = 20  # claims in the last level of reporting delay
# Every period has its own level at first. Later ones share, in widening bands.
_LADDER = np.unique(np.round(1.15 ** np.arange(52)).astype(np.int64) - 1)
STATUSES = ["open", "closing", "closed", "reopening", "just closed", "reopening at once"]
"""The levels of status under `by_closing`. They are pairs: a status that stays, and its change."""


@dataclass(frozen=True)
class Coding:
    """A ledger's totals, and how their steps are sorted."""

    totals: Totals
    edges: tuple[float, ...]
    group: Ints
    """By claim."""
    periods: CalendarPeriods
    by_closing: bool
    delays: Ints
    developments: Ints
    """The period at which each level starts."""
    oldest: int
    """The latest development period on record."""

    @classmethod
    def of(
        cls,
        totals: Totals,
        edges: tuple[float, ...],
        group: Ints,
        periods: CalendarPeriods,
        *,
        by_closing: bool,
    ) -> "Coding":
        """With as many levels of delay and development as the record fills."""
        panel = totals.panel
        longest = np.sort(panel.report - panel.accident)[-_FEWEST_IN_LEVEL:][0]
        has_step = (panel.joins < -1) | (panel.joins == panel.report)
        oldest = -1 - panel.accident[has_step].min()
        delays, developments = _LADDER[longest >= _LADDER], _LADDER[oldest >= _LADDER]
        return cls(totals, edges, group, periods, by_closing, delays, developments, int(oldest))

    def steps(self, *, apart: bool = False) -> pd.DataFrame:
        """The steps of `Totals`, with the levels of their covariates and of the `calendar`."""
        steps, panel = self.totals.steps(self.edges, self.group, apart=apart), self.totals.panel
        period = panel.accident.min() + steps["accident"] + steps["development"]
        status = steps["was_closed"].astype(np.int64)
        if self.by_closing:
            status = 2 * (status + steps["just_closed"]) + (steps["closed"] != steps["was_closed"])
        return steps.assign(
            status=status,
            calendar=self.periods.of(self.periods.now + (period + 0.5) / panel.grid.per_year),
            delay=level(self.delays, steps["delay"]),
            development=level(self.developments, steps["development"]) * (steps["source"] != FIRST),
        )


def level(starts: Ints, periods: Ints) -> Ints:
    """The level that holds each number of periods."""
    return np.searchsorted(starts, periods, side="right") - 1


def labels(starts: Ints) -> list[str]:
    """The names of the levels."""
    closed = [str(a) if b == a + 1 else f"{a}-{b - 1}" for a, b in pairwise(starts)]
    return [*closed, f"{starts[-1]}+"]
