"""Tests for a column that leaks the outcome, because it is filled in as a claim develops.

Such a column, as "litigated", is complete for old claims and still empty for young ones. A model
would then mistake the young claims for the kind that ends cheaply, and reserve too little.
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
_CHANCE = 1e-4  # the p-value of a shortfall; small, as every level is tested over several spans
_FEW = 10  # claims; a smaller level is not judged
_COHORTS = 10  # of age, within which closings are compared
_DATED = 0.7  # a column that explains this share of the variance of accident dates is a date
_RECENT_YEARS = (1 / 12, 0.25, 0.5, 1.0, 2.0)  # the spans that count as recent, each tried in turn
_EARLIER_SPANS, _EARLIER_YEARS = 4, 2.0  # each is compared with the longer of these before it
_SHORTFALL = 0.6  # a level is rare below this part of its earlier share
_MOVED = 0.75  # a leak's missing claims turn up at other levels, to at least this part
# A line was given up if its accidents kept their pace in its last quarter, against the two years
# before, and ended over half a year ago.
_LAST_YEARS, _BEFORE_YEARS, _ENDED_YEARS = 0.25, 2, 0.5
_MOST_LACKING = 3  # late-reported claims that it may lack by chance
_HARDLY_CLOSED = 0.02  # of the closings expected; not zero, to allow for errors of entry
_ALL_NIL = 0.99  # the share of nil claims in a level that marks them, likewise
_RANGE = (0.01, 0.99)  # the quantiles that bound a level's outcomes, likewise
_ADJOINING = 1.2  # one range meets the next if that starts within this factor of its end


class Screen:
    """The tests for a leak, on one ledger."""

    def __init__(self, claims: Claims) -> None:
        current = claims.current
        self._open, self._paid = current["open"].to_numpy(), current["paid"].to_numpy()
        self._age, self._lived = ages(claims), closing_ages(claims)
        self._accident_age = dates.clock_after(claims.observed_day) - dates.clock(
            current["accident_first"]
        )
        self._cohort = pd.qcut(pd.Series(self._age).rank(method="first"), _COHORTS, labels=False)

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
        """Name a level that is rare among the latest claims, as one set later in life would be."""
        rare: dict[str, None] = {}
        given_up: set[str] = set()
        for years in _RECENT_YEARS:
            span = min(max(_EARLIER_SPANS * years, _EARLIER_YEARS), self._age.max() - years)
            is_recent = self._age <= years
            is_earlier = ~is_recent & (self._age <= years + span)
            if span < years or not is_recent.any() or not is_earlier.any():
                continue
            earlier = level[is_earlier].value_counts()
            recent = level[is_recent].value_counts().reindex(earlier.index, fill_value=0)
            # It must fall in share and in number, since a new line lowers the others' shares too.
            ratio = min(is_recent.sum() / is_earlier.sum(), years / span)
            chance = special.bdtr(recent, recent + earlier, ratio / (1 + ratio))
            is_short = (chance < _CHANCE) & (recent < _SHORTFALL * ratio * earlier)
            rare |= dict.fromkeys(earlier.index[is_short])
            # The missing claims of a leak turn up at other levels. Those of a line given up do not.
            change = recent - years / span * earlier
            gained = change[~is_short].sum() + 2 * np.sqrt(recent.sum() * (1 + years / span))
            if gained < -_MOVED * change[is_short].sum():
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
        last, before = (
            is_level[(ago >= 0) & (ago < _LAST_YEARS)],
            is_level[(ago >= _LAST_YEARS) & (ago < _BEFORE_YEARS)],
        )
        is_sharp = last.sum() >= _FEW and last.mean() > _SHORTFALL * before.mean()
        # A mark that comes at a set age also lacks older accidents that were reported late.
        lacking = last.mean() * ((ago >= 0) & (self._age < self._age[is_level].min())).sum()
        return bool(
            is_sharp
            and lacking < _MOST_LACKING
            and self._accident_age[is_level].min() > _ENDED_YEARS
        )

    def _never_closing(self, level: pd.Series) -> str | None:
        """A level with next to no closed claim, where others of the same ages have many."""
        closed = pd.Series(~self._open, level.index)
        expected = closed.groupby(self._cohort).transform("mean").groupby(level).sum()
        count = closed.groupby(level).sum()
        stays = expected.index[(expected >= _FEW) & (count <= _HARDLY_CLOSED * expected)]
        return str(stays[0]) if len(stays) else None

    def _marks_nil(self, level: pd.Series) -> bool:
        """Whether some levels hold only nil claims, and most of them, as "denied" does."""
        is_nil = pd.Series(np.abs(self._paid) < CENT, level.index)[~self._open]
        marked = (is_nil.groupby(level).transform("mean") > _ALL_NIL).sum()
        return bool(marked >= _FEW and marked > 0.5 * is_nil.sum())

    def _ranges(self, level: pd.Series, outcome: Floats) -> bool:
        """Whether closed claims' levels are ranges of an outcome, with hardly any overlap."""
        by_level = pd.Series(outcome, level.index)[~self._open].groupby(level)
        ranges = pd.concat([by_level.quantile(q) for q in _RANGE], axis=1, keys=["low", "high"])
        low, high = ranges[by_level.size() >= _FEW].sort_values(["low", "high"]).to_numpy().T
        # Ranges that were cut from one distribution meet. Those of two lines leave a gap.
        meet = (low[1:] >= high[:-1]) & (low[1:] < _ADJOINING * high[:-1])
        return len(low) > 1 and bool(meet.all())
