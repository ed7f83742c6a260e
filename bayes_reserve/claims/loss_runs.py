"""Steps of one length through loss runs, however unevenly they were taken."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import clock, clock_after
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import lots

Floats = NDArray[np.float64]

_MONTHS = (1, 2, 3, 4, 6, 12)
_NEAR = 0.15  # of a step, by which a gap between runs may differ from it
_BREAK = 2.2  # years; one yearly run may be missing, but no more
_TIME_IN_LONG_GAPS = 0.15


def common_months(claims: Claims) -> int:
    """The shortest step that spans nearly all gaps between runs, or from a year on most."""
    runs = clock_after(claims.evaluation_dates)
    gaps = np.diff(runs[_first_regular(runs) :]) * 12
    for months in sorted({*_MONTHS, *np.round(gaps[gaps > 1]).astype(int).tolist()}):
        is_long = gaps > (1 + _NEAR) * months
        if gaps[is_long].sum() <= _TIME_IN_LONG_GAPS * gaps.sum() or (
            months >= 12 and is_long.mean() < 0.5
        ):
            break
    return months


def step_ends(claims: Claims, step: float) -> Floats:
    """For each run, the time of the run that ends its step.

    Steps go back from the last run, each to the run nearest a step earlier. One of nearly the right
    length counts as exact, so that a run which is a few days late moves no claim. Runs before a
    gap of years count as the first one after it.
    """
    runs = clock_after(claims.evaluation_dates)
    ends, last, time = np.empty(len(runs)), len(runs) - 1, runs[-1]
    while last > (first := _first_regular(runs)):
        earlier = first + int(np.abs(runs[last] - runs[first:last] - step).argmin())
        ends[earlier + 1 : last + 1], steps = time, (runs[last] - runs[earlier]) / step
        is_whole = abs(steps - max(round(steps), 1)) <= _NEAR
        last, time = earlier, time - round(steps) * step if is_whole else runs[earlier]
    ends[: first + 1] = time
    return ends


def movement_times(claims: Claims, rows: pd.DataFrame) -> Floats:
    """A time for some movements, between their run and the one before it.

    It is the closing date where that is stated, and is otherwise spread evenly by lot.
    """
    runs, end = clock_after(claims.evaluation_dates), clock_after(rows["last"])
    start = np.maximum(runs[np.maximum(np.searchsorted(runs, end) - 1, 0)], clock(rows["first"]))
    # Each run turns the claim's lot on by an irrational amount, so its movements differ.
    lot = (lots(claims.current["claim_id"])[rows["claim"]] + runs.searchsorted(end) * 2**0.5) % 1
    time = end - lot * (end - start)
    if "closed_last" in rows:
        stated = rows["closed_last"].fillna(rows["first"] - pd.Timedelta(days=1))
        time = np.where((clock_after(stated) > start), np.minimum(clock_after(stated), end), time)
    return time


def _first_regular(runs: Floats) -> int:
    """The run after the last gap of years that has further runs at shorter gaps after it."""
    is_break = np.diff(runs) > _BREAK
    return 0 if is_break[-1] else int(np.flatnonzero(is_break).max(initial=-1)) + 1
