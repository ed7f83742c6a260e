"""Accidents that lie long before all the others, as one with a mistyped year does."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.claims.dates import DAY, NO_DAY, days
from bayes_reserve.reading.table import Table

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


def stray_warnings(claims: "Claims", table: Table) -> list[str]:
    """A warning that names their rows in the table that the claims were read from."""
    start, current = book_start(claims), claims.current
    if np.isnat(start):
        return []
    ids = current["claim_id"][days(current["accident_first"]) < start]
    is_stray = table.ids().isin(ids).to_numpy(bool) & (table.dates("accident_date")[0] < start)
    rows = np.flatnonzero(is_stray)
    others = f" So too row {table.rows(rows[1:])}." if rows.size > 1 else ""
    return [
        f"{table.name}, {table.cell(rows[0], 'accident_date')} is long before the other accidents, "
        f"which begin on {start}.{others} If the year is mistyped, correct it. Such a claim is "
        "reserved like any other, but its accident date does not shape the IBNR."
    ]
