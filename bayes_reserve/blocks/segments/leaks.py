"""Columns that are filled in as a claim develops, and so give its outcome away.

Such a column sorts old claims by how they ended, and young ones by nothing. A model would then
take the young ones for the kind that ends cheaply.
"""

import re

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.blocks.segments.scores import closing_ages, differences
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT

_OUTCOME = re.compile(
    r"outcome|settle|clos(ed|ing|ure)|final|ultimate|resol(ved|ution)|disposition|verdict|"
    r"paid|payment|incurred|reserve|recover|status|duration|reopen"
)
_CHANCE = 1e-4
_FEW = 10
_DATED = 0.7  # the share of the variance of accident dates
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
        dated = differences(pd.Series(self._accident_age), level).explained
        if level.nunique() > 2 and dated > _DATED:
            return "it mostly says when the accident was"
        if has_history:
            return None
        if _OUTCOME.search(name.lower()):
            return "its name says that it is known only as a claim develops"
        if self._marks_nil(level) or any(
            self._ranges(level, of) for of in (self._paid, self._lived)
        ):
            return "it follows from what closed claims paid or how long they took"
        return self.fading(level)

    def fading(self, level: pd.Series) -> str | None:
        """A level that young claims have yet to reach, as they have yet to go to court."""
        rare: dict[str, None] = {}
        given_up: set[str] = set()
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
            chance = special.bdtr(recent, recent + earlier, ratio / (1 + ratio))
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
        # A mark that comes at a set age also lacks older accidents that were reported late.
        lacking = last.mean() * ((ago >= 0) & (self._age < self._age[is_level].min())).sum()
        return bool(is_sharp and lacking < 3 and self._accident_age[is_level].min() > 0.5)

    def _never_closing(self, level: pd.Series) -> str | None:
        """A level with next to no closed claim, where others of the same ages have many."""
        closed = pd.Series(~self._open, level.index)
        expected = closed.groupby(self._cohort).transform("mean").groupby(level).sum()
        count = closed.groupby(level).sum()
        stays = expected.index[(expected >= _FEW) & (count <= 0.02 * expected)]
        return str(stays[0]) if len(stays) else None

    def _marks_nil(self, level: pd.Series) -> bool:
        """Whether some levels hold only nil claims, and most of them, as "denied" does."""
        is_nil = pd.Series(np.abs(self._paid) < CENT, level.index)[~self._open]
        marked = (is_nil.groupby(level).transform("mean") > 0.99).sum()
        return bool(marked >= _FEW and marked > 0.5 * is_nil.sum())

    def _ranges(self, level: pd.Series, outcome: Floats) -> bool:
        """Whether closed claims' levels are ranges of an outcome, with hardly any overlap."""
        by_level = pd.Series(outcome, level.index)[~self._open].groupby(level)
        ranges = pd.concat(
            [by_level.quantile(q) for q in (0.01, 0.99)], axis=1, keys=["low", "high"]
        )
        low, high = ranges[by_level.size() >= _FEW].sort_values(["low", "high"]).to_numpy().T
        # Ranges that were cut from one distribution meet. Those of two lines leave a gap.
        meet = (low[1:] >= high[:-1]) & (low[1:] < 1.2 * high[:-1])
        return len(low) > 1 and bool(meet.all())
