"""A regular grid of dates for loss runs, however unevenly they were taken."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import clock, clock_after
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.table import lots

Floats = NDArray[np.float64]

_MONTHS = (1, 2, 3, 4, 6, 12)
_NEAR = 0.15  # of a step, within which a run stands for a date of the grid
_MEAN_MISS = 0.05  # of a step, by which the runs may miss the grid's dates on average


def common_months(claims: Claims) -> int:
    """The shortest step, back from the last run, at which there nearly always is a run."""
    runs = clock_after(claims.evaluation_dates)
    usual = max(round(float(np.median(np.diff(runs))) * 12), 1)
    miss = {}
    for months in sorted({*_MONTHS, usual}):
        grid, nearest = _grid(runs, months / 12)
        if grid.size:
            miss[months] = max(np.abs(nearest - grid).mean() * 12 / months, _MEAN_MISS)
    return min(miss, key=miss.__getitem__, default=usual)


def step_ends(claims: Claims, step: float) -> Floats:
    """The times at which steps end, from the first run to just before the last, ascending."""
    grid, nearest = _grid(clock_after(claims.evaluation_dates), step)
    return np.where(np.abs(nearest - grid) <= _NEAR * step, nearest, grid)


def movement_times(claims: Claims, rows: pd.DataFrame) -> Floats:
    """A time for some movements, between their run and the one before it.

    It is the closing date where that is stated, and is otherwise spread evenly by lot.
    """
    runs, end = clock_after(claims.evaluation_dates), clock_after(rows["last"])
    start = np.maximum(runs[np.maximum(np.searchsorted(runs, end) - 1, 0)], clock(rows["first"]))
    lot = (lots(claims.current["claim_id"])[rows["claim"]] + end * np.e * 100) % 1
    time = end - lot * (end - start)
    if "closed_last" in rows:
        stated = rows["closed_last"].fillna(rows["first"] - pd.Timedelta(days=1))
        time = np.where((clock_after(stated) > start), np.minimum(clock_after(stated), end), time)
    return time


def _grid(runs: Floats, step: float) -> tuple[Floats, Floats]:
    """The dates of the grid before the last run, and the run nearest to each."""
    count = int((runs[-1] - runs[0]) / step + _NEAR)
    grid = runs[-1] - step * np.arange(count, 0, -1)
    return grid, runs[np.searchsorted((runs[:-1] + runs[1:]) / 2, grid)]
