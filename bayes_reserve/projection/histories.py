"""The ledger's history, and whole histories that a model draws in its place, in one form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Floats, Ints
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import history, report_times
from bayes_reserve.projection.simulation import Chunk, Simulation

Result = TypeVar("Result")


@dataclass(frozen=True)
class History:
    """The claims reported by the time `now`, and what had happened on them by then."""

    now: float
    profile: Ints
    accident_time: Floats
    report_time: Floats
    delay: Floats
    movements: pd.DataFrame | None
    """``claim``, ``time``, ``amount``, ``was_open`` and ``open``, if the model dates them."""

    @property
    def payments(self) -> Floats:
        """The amount of each payment."""
        assert self.movements is not None
        amount = self.movements["amount"].to_numpy()
        return amount[amount > 0]


def observed(reduced: Reduced) -> History:
    """The ledger as the model sees it."""
    claims, rows = reduced.restated, None
    reported = report_times(claims)
    if reduced.development and reduced.has_dates:
        rows = history(claims)
        rows = rows[~rows["open"]] if claims.layout == "listing" else rows  # advances are no events
        rows = rows.assign(time=reported[rows["claim"]] + (rows["earliest"] + rows["latest"]) / 2)
        grain, step = reduced.development.payment_grain, reduced.development.payment_step
        if grain or step:
            if grain:
                period = Grid.ending(claims, grain).of(rows["last"])
            else:
                period = np.floor((rows["time"].to_numpy() - _now(reduced)) / step)
            merged = {"time": "last", "amount": "sum", "was_open": "first", "open": "last"}
            rows = rows.groupby(["claim", period]).agg(merged).reset_index("claim")
    accident = dates.clock(claims.current["accident_first"])
    window = reduced.arrival_cells.window
    delay = window.delay / window.grid.per_year  # in the whole units that the model counts in
    return History(_now(reduced), np.arange(len(claims)), accident, reported, delay, rows)


def replicated(
    reduced: Reduced, parameters: Draws, count: int, seed: int, of: Callable[[History], Result]
) -> list[Result]:
    """What `of` makes of each of `count` histories, drawn again from the first accident."""

    def consume(chunk: Chunk) -> list[Result]:
        draws = range(chunk.draws.stop - chunk.draws.start)
        return [of(_replicate(reduced, chunk, draw)) for draw in draws]

    chunks = Simulation(blank(reduced), parameters, count, seed).map(consume)
    return [result for results in chunks for result in results]


def blank(reduced: Reduced) -> Reduced:
    """The model before anything was reported, whose new claims are then a whole history's."""
    return replace(reduced, arrival_cells=reduced.arrival_cells.unseen(), recovery_cells=None)


def _replicate(reduced: Reduced, chunk: Chunk, draw: int) -> History:
    now, moved, rows = _now(reduced), chunk.movements, None
    seen = np.flatnonzero((chunk.new.draw == draw) & (chunk.new.report_time < now))
    if moved is not None and reduced.has_dates:
        span = np.flatnonzero((moved.draw == draw) & (moved.time < now))
        rows = pd.DataFrame(
            {
                "claim": pd.Index(seen).get_indexer(moved.claim[span] - len(reduced.claims)),
                "time": moved.time[span],
                "amount": moved.amount[span],
                "open": reduced.development_cells.is_open[moved.state[span]],
            }
        )
        rows = rows[rows["claim"] >= 0]
        rows = rows.assign(was_open=rows["open"].groupby(rows["claim"]).shift(fill_value=True))
    new = chunk.new[seen]
    return History(now, new.profile, new.accident_time, new.report_time, new.delay, rows)


def _now(reduced: Reduced) -> float:
    return float(dates.clock_after(reduced.claims.observed_day))
