"""Each claim's successive incurred and paid amounts, with small movements merged.

They are the :math:`I_{k,j}` and :math:`P_{k,j}` of Pigeon and Denuit (2014, section 2.1). The
merging is that of their section 3.1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT
from bayes_reserve.distributions.jit import compiled

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Path:
    """The successive incurred amounts of all claims, or their paid ones, by claim and in order."""

    claim: Ints
    age: Ints
    """In periods since that of the report."""
    level: Floats
    count: Ints
    """By claim, its number of rows."""

    @cached_property
    def start(self) -> Ints:
        """By claim, its first row."""
        return np.cumsum(self.count) - self.count

    @cached_property
    def rank(self) -> Ints:
        """Each row's position within its claim."""
        return np.arange(len(self.claim)) - self.start[self.claim]

    def last(self, column: NDArray[np.generic]) -> np.ndarray:
        """By claim, its last value, or zero if it has none."""
        return np.append(column, 0)[np.where(self.count > 0, self.start + self.count - 1, -1)]


@dataclass(frozen=True)
class Paths:
    """The incurred and paid paths, and by claim where it stands."""

    incurred: Path
    paid: Path
    is_open: Flags
    is_nil: Flags
    """Closed with nothing paid."""
    is_paid_up: Flags
    """Open, but paid has met incurred."""
    age: Ints
    """The period of closing, or the last on record."""
    paid_to_date: Floats
    incurred_to_date: Floats

    @classmethod
    def of(cls, claims: Claims, panel: Panel, tolerance: Floats) -> "Paths":
        """The paths, in which a movement below its claim's `tolerance` waits for the next."""
        rows, index = panel.rows, claims.current.index
        rows = rows.assign(incurred=rows["incurred"].where(rows["incurred"] > 0, rows["paid"]))
        is_open, tolerance = claims.current["open"].to_numpy(), np.maximum(tolerance, CENT)
        paid = np.array(claims.current["paid"].round(8))
        is_nil = ~is_open & (paid <= 0)
        # Loss runs repeat a closed claim, so its closing is its last real movement.
        standing = rows[["claim", "paid", "open"]]
        moved = rows[(standing != standing.shift()).any(axis=1)].groupby("claim")["period"].last()
        end = np.where(is_open, -1, moved.reindex(index, fill_value=-1))

        claim = rows["claim"].to_numpy()
        # The fall of a nil claim's incurred to zero is no ratio.
        estimated = rows[(rows["incurred"] > 0) & ~(is_nil[claim] & (rows["period"] >= end[claim]))]
        later = estimated.drop_duplicates(["claim", "period"], keep="last")
        estimates = pd.concat([estimated.drop_duplicates("claim"), later])
        estimates = estimates.sort_values("claim", kind="stable")
        payments = panel.ends[lambda each: (each["paid"] > 0) & ~is_nil[each["claim"]]]
        incurred = _path(estimates, "incurred", panel.report, tolerance, np.ones_like(is_open))
        paid_path = _path(payments, "paid", panel.report, tolerance, ~is_open)

        latest = estimates.groupby("claim")["incurred"].last().reindex(index, fill_value=0.0)
        has_met = (paid_path.count > 0) & (np.abs(latest.to_numpy() - paid) < tolerance)
        is_paid_up = is_open & has_met & claims.current["booked_reserve"].notna().to_numpy()
        age = end - panel.report
        return cls(incurred, paid_path, is_open, is_nil, is_paid_up, age, paid, np.array(latest))


def _path(
    rows: pd.DataFrame, side: str, report: Ints, tolerance: Floats, must_start: Flags
) -> Path:
    claim, level = np.array(rows["claim"], dtype=np.int64), np.array(rows[side], dtype=float)
    kept = _merge(claim, level, tolerance, must_start, side == "incurred")
    age = rows["period"].to_numpy() - report[claim]
    count = np.bincount(claim[kept], minlength=len(report))
    return Path(claim[kept], age[kept], level[kept], count)


@compiled
def _merge(
    claim: Ints, level: Floats, tolerance: Floats, must_start: Flags, keeps_first: bool
) -> Flags:
    """Which rows count as movements. In `level`, the last of them takes any change left over."""
    kept, latest, first = np.zeros(len(claim), np.bool_), -1, -1
    for row in range(len(claim)):
        own = claim[row]
        if row == 0 or own != claim[row - 1]:
            latest, first = -1, row
        change = abs(level[row] - (level[latest] if latest >= 0 else 0.0))
        if change >= tolerance[own] or (keeps_first and row == first):
            kept[row], latest = True, row
        if row + 1 < len(claim) and claim[row + 1] == own:
            continue
        if latest < 0 and must_start[own]:
            kept[first], latest = True, first
        if latest >= 0 and not (keeps_first and latest == first):
            level[latest] = level[row]
    return kept
