"""Days on which far more accidents happened than on those around them, as in a storm."""

from typing import Any

import numpy as np

from bayes_reserve.blocks.arrivals.window import Surges, Window
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.errors import InputError

# By unit of the dates: the longest surge, and how far its surroundings reach on either side.
_SCAN = {"day": (14, 45), "month": (1, 6)}
_LEAST_FACTOR = 2.0  # weekdays and seasons stay below this
_LEAST_EVIDENCE = 14.0  # a log-likelihood ratio; by chance, under once in 100 ledgers
_MOST_SURGES = 24  # each adds parameters, so this bounds the sampling time


def checked(surges: Any) -> Surges:
    """A user's dates, or pairs of dates, as the first and last day of each."""
    if isinstance(surges, str) or not np.iterable(surges):
        raise InputError(f"surges must be a list of dates or of pairs of dates, not {surges!r}.")
    ends = [each if isinstance(each, list | tuple) else (each, each) for each in surges]
    if any(len(each) != 2 for each in ends):
        raise InputError(f"Give each surge as a date, or as its first and last, not {surges!r}.")
    spans = sorted((dates.first_day(a, "A surge"), dates.last_day(b, "A surge")) for a, b in ends)
    for n, (first, last) in enumerate(spans):
        if last < first or (n and first <= spans[n - 1][1]):
            raise InputError(f"The surge from {first} ends before it starts, or overlaps another.")
    return tuple((str(first), str(last)) for first, last in spans)


def find(window: Window) -> Surges:
    """Scan for the stretch that most exceeds its surroundings, set it aside, and scan again."""
    if window.unit not in _SCAN or window.grid.end is not None:
        return ()
    units = min(window.cover, window.length)
    counts = np.bincount(window.accident, minlength=units)[:units].astype(float)
    seen = window.reported_within[::-1][:units].copy()
    found = []
    while surge := _strongest(counts, seen, *_SCAN[window.unit]):
        found.append(window.first_day(np.array([surge.start, surge.stop])))
        counts[surge] = seen[surge] = 0.0
    days = sorted((str(first), str(after - dates.DAY)) for first, after in found)
    return tuple(days[-_MOST_SURGES:])  # the latest are those that still have claims to come


def _strongest(counts: Floats, seen: Floats, longest: int, reach: int) -> slice | None:
    """The stretch of units with the best evidence of a surge, if that evidence is enough.

    The evidence is the Poisson log-likelihood ratio of two rates, inside the stretch and within
    `reach` of it, against one rate. `seen` is the share of each unit's claims reported so far.
    """
    start, length = np.indices((len(counts), longest)).reshape(2, -1)
    stop = start + length + 1

    def between(values: Floats, margin: int = 0) -> Floats:
        so_far = np.append(0.0, values.cumsum())
        return so_far.take(stop + margin, mode="clip") - so_far.take(start - margin, mode="clip")

    inside, exposed = between(counts), between(seen) + 1e-9
    around, others = between(counts, reach) - inside + 0.5, between(seen, reach) - exposed + 2e-9
    rate = (inside + around) / (exposed + others)
    evidence = inside * np.log(inside / exposed / rate + 1e-9)
    evidence += around * np.log(around / others / rate)
    is_free = (stop <= len(counts)) & (between(seen == 0) == 0)
    evidence *= is_free & (inside * others > _LEAST_FACTOR * around * exposed)
    best = evidence.argmax()
    return slice(start[best], stop[best]) if evidence[best] >= _LEAST_EVIDENCE else None
