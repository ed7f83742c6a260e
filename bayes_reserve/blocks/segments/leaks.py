"""Columns that are filled in as a claim develops, and so give its outcome away.

Such a column sorts old claims by how they ended, and young ones by nothing. A model would then
take the young ones for the kind that ends cheaply.
"""

import re

import numpy as np
import pandas as pd
from scipy import stats

from bayes_reserve.blocks.base import Floats
from bayes_reserve.blocks.segments.scores import closing_ages
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.table import CENT

_OUTCOME = re.compile(
    r"outcome|settle|clos(ed|ing|ure)|final|ultimate|resol(ved|ution)|disposition|verdict|"
    r"paid|payment|incurred|reserve|recover|status|duration|reopen"
)
_CHANCE = 1e-4
_FEW = 10
_RECENT_YEARS = (1 / 12, 0.25, 0.5, 1.0, 2.0)
_SHORTFALL = 0.6  # of a level's earlier share


class Screen:
    """The tests for a leak, on one ledger."""

    def __init__(self, claims: Claims) -> None:
        current = claims.current
        self._open, self._paid = current["open"].to_numpy(), current["paid"].to_numpy()
        self._age, self._lived = ages(claims), closing_ages(claims)
        self._accident_age = dates.clock_after(claims.observed_day) - dates.clock(
            current["accident_first"]
        )
        self._cohort = pd.qcut(pd.Series(self._age).rank(method="first"), 10, labels=False)

    def reason(self, name: str, level: pd.Series, *, has_history: bool) -> str | None:
        """Why a column's latest values seem to depend on how its claims went, if they do."""
        if stays := self._never_closing(level):
            return f"claims are {stays!r} only while open, so it is filled in at closing"
        if has_history:
            return None
        if _OUTCOME.search(name.lower()):
            return "its name says that it is known only as a claim develops"
        if self._follows(level, self._paid) or self._follows(level, self._lived):
            return "it follows from what closed claims paid or how long they took"
        return self.fading(level)

    def fading(self, level: pd.Series) -> str | None:
        """A level that young claims have yet to reach, as they have yet to go to court."""
        rare, given_up = {}, set()
        for years in _RECENT_YEARS:
            span = min(max(4 * years, 2.0), self._age.max() - years)
            is_recent = self._age <= years
            is_earlier = ~is_recent & (self._age <= years + span)
            if span < years or not is_recent.any() or not is_earlier.any():
                continue
            earlier = level[is_earlier].value_counts()
            recent = level[is_recent].value_counts().reindex(earlier.index, fill_value=0)
            # By its share of the claims, and by its own pace, which a new line leaves unchanged.
            ratio = min(is_recent.sum() / is_earlier.sum(), years / span)
            chance = stats.binom.cdf(recent, recent + earlier, ratio / (1 + ratio))
            is_short = (chance < _CHANCE) & (recent < _SHORTFALL * ratio * earlier)
            rare |= dict.fromkeys(earlier.index[is_short])
            # The missing claims of a leak turn up at other levels. Those of a line given up do not.
            change = recent - years / span * earlier
            gained = change[~is_short].sum() + 2 * np.sqrt(recent.sum() * (1 + years / span))
            if gained < -0.75 * change[is_short].sum():
                given_up |= set(earlier.index[is_short])
        suspects = [
            name for name in rare if name not in given_up and not self._stops(level == name)
        ]
        if not suspects:
            return None
        return f"{suspects[0]!r} is rare among the latest claims, so it may be filled in later"

    def _stops(self, is_level: pd.Series) -> bool:
        """Whether a level's accidents end at once, long ago, as when a line is given up."""
        ago = self._accident_age - self._accident_age[is_level].min()
        last, before = is_level[(ago >= 0) & (ago < 0.25)], is_level[(ago >= 0.25) & (ago < 2)]
        is_sharp = last.sum() >= _FEW and last.mean() > _SHORTFALL * before.mean()
        return bool(is_sharp and self._accident_age[is_level].min() > 0.5)

    def _never_closing(self, level: pd.Series) -> str | None:
        """A level with next to no closed claim, where others of the same ages have many."""
        closed = pd.Series(~self._open, level.index)
        expected = closed.groupby(self._cohort).transform("mean").groupby(level).sum()
        count = closed.groupby(level).sum()
        stays = expected.index[(expected >= _FEW) & (count <= 0.02 * expected)]
        return str(stays[0]) if len(stays) else None

    def _follows(self, level: pd.Series, outcome: Floats) -> bool:
        """Whether closed claims' levels are ranges of an outcome, with hardly any overlap."""
        by_level = pd.Series(outcome, level.index)[~self._open].groupby(level)
        ranges = by_level.quantile([0.01, 0.99]).unstack()[by_level.size() >= _FEW]
        low, high = ranges.sort_values([0.01, 0.99]).to_numpy().T
        is_nil = (np.abs(low) < CENT) & (np.abs(high) < CENT) & (outcome is self._paid)
        # Ranges that were cut from one distribution meet. Those of two lines leave a gap.
        meet = (low[1:] >= high[:-1]) & (low[1:] < 1.2 * high[:-1])
        return len(low) > 1 and bool(is_nil.any() or meet.all())
