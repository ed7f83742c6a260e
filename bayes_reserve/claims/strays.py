"""Accidents that lie long before all the others, as one with a mistyped year does."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.claims.dates import DAY, NO_DAY, days

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_NEIGHBOURS = 20
_SILENCE = 180 * DAY
_SPACINGS = 15  # a gap of so many mean spacings comes by chance about once in 70,000


def book_start(claims: "Claims") -> np.datetime64:
    """The first accident after a few stray ones. No day, where there are none."""
    order = np.argsort(claims.current["accident_first"].to_numpy())
    first, last = (days(claims.current[f"accident_{end}"])[order] for end in ("first", "last"))
    after = np.arange(1, min(max(len(first) // 100, 3), len(first) - _NEIGHBOURS - 1) + 1)
    silence = first[after] - last[after - 1]
    spacing = (last[after + _NEIGHBOURS] - first[after]) / _NEIGHBOURS
    starts = first[after][(silence > _SILENCE) & (silence > _SPACINGS * spacing)]
    return starts[-1] if starts.size else NO_DAY
