"""The search for the columns that matter to delay, speed and size."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.blocks.segments.leaks import Screen
from bayes_reserve.blocks.segments.merged_levels import as_recorded, merged
from bayes_reserve.blocks.segments.scores import Differences, differences, scores
from bayes_reserve.claims.classes import Classes
from bayes_reserve.claims.excess import THRESHOLD
from bayes_reserve.claims.ledger import Claims

_LEAST_CLAIMS = 40  # with fewer, the tests have next to no power
_CHANCE = 1e-4  # the p-value that takes a column; small, as each of many columns has three tests
_SECOND_CHANCE = 0.01  # the p-value for further effects of a column that is already taken
_LEAST_EXPLAINED = 0.01  # of a score's variance, since a large ledger makes any effect significant
_MOST_GROUPS = {"arrivals": 12, "development": 24}  # sampling time grows with them
_PLAIN_NAME = re.compile(r"[^\W\d][\w ./-]*")
# Formulas, the blocks' own effects and the results' dimensions have these names.
_TAKEN = re.compile(
    r"C|log|draw|chain|trend|season|calendar.*|band|.*effect|waited|earlier|delay.group|claim.age|"
    r"(accident|payment).(year|quarter|month)"
)


@dataclass
class Segments:
    """The columns chosen for each block, the classes that they need, and the reasons."""

    arrivals: list[str] = field(default_factory=list)
    development: list[str] = field(default_factory=list)
    drifting: list[str] = field(default_factory=list)
    """Those of the arrivals whose mix changes over the years."""
    classes: dict[str, Classes] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)


class _Candidate(NamedTuple):
    classes: Classes
    level: pd.Series
    tests: dict[str, Differences]

    @property
    def clear(self) -> dict[str, Differences]:
        return {
            name: test
            for name, test in self.tests.items()
            if test.explained > _LEAST_EXPLAINED and test.chance < _CHANCE
        }


def formula(names: list[str], interacting: str = "") -> str:
    """The formula of some columns as categories, each times any other term."""
    return " + ".join(f"C(`{name}`){interacting}" for name in names)


def search(claims: Claims, window: Window) -> Segments:
    """Select columns stepwise: take the one that explains most, allow for it, and test again."""
    found, columns = Segments(), [name for name in claims.covariates if name != THRESHOLD]
    if not columns:
        return found
    if len(claims) < _LEAST_CLAIMS:
        return Segments(reasons=[f"{len(claims)} claims are too few to look for segments."])
    left, screen, used = scores(claims, window), Screen(claims), pd.DataFrame()
    waiting = {name: as_recorded(claims, name) for name in columns}
    level_of = {name: each.of(claims.recorded(each)) for name, each in waiting.items()}
    while waiting:
        tried = [
            _Candidate(
                each, level_of[name], {k: differences(left[k], level_of[name]) for k in left}
            )
            for name, each in waiting.items()
        ]
        best = max(tried, key=lambda each: sum(test.explained for test in each.clear.values()))
        if not best.clear:
            why = f"no clear {'' if used.empty else 'further '}effect on delay, speed or size"
            found.reasons.append(f"Passed over {', '.join(waiting)}: {why}.")
            break
        effects = pd.DataFrame({name: test.pooled for name, test in best.clear.items()})
        classes = merged(waiting.pop(best.classes.column), best.level, effects)
        level = classes.of(claims.recorded(classes))
        if leak := _leak(claims, screen, classes, level):
            advice = "If it is known at the report, give it as a formula."
            found.reasons.append(f"Passed over {classes.column}: {leak}. {advice}")
        elif _adopt(found, used, claims, window, best._replace(classes=classes, level=level)):
            left -= left.groupby(level).transform("mean")
    return found


def _leak(claims: Claims, screen: Screen, classes: Classes, level: pd.Series) -> str | None:
    """Why a column seems to have been filled in after the report, or None."""
    if classes.column in claims.exposure_covariates:  # known when the policy was written
        return None
    latest = classes.of(claims.covariates[classes.column])
    # A column that never changes may have been copied back from today into every row.
    reason = screen.reason(classes.column, latest, has_history=classes.first)
    return reason or (screen.fading(level) if classes.first else None)


def _adopt(
    found: Segments, used: pd.DataFrame, claims: Claims, window: Window, chosen: _Candidate
) -> bool:
    """Add a column to `used` and to each block that it matters to, if any has room for it."""
    classes, level = chosen.classes, chosen.level
    name = _name(classes, [*claims.covariates, *used])
    wanted = {
        "arrivals": chosen.tests["delay"].chance < _SECOND_CHANCE,
        "development": bool(chosen.clear.keys() - {"delay"}),
    }
    parts = [
        part
        for part, most in _MOST_GROUPS.items()
        if wanted[part]
        and len(used[getattr(found, part)].assign(**{name: level}).drop_duplicates()) <= most
    ]
    if not parts:
        found.reasons.append(
            f"Passed over {classes.column}: it matters less than the others, and would cut the "
            "claims into too many groups."
        )
        return False
    used[name] = level
    for part in parts:
        getattr(found, part).append(name)
    if "arrivals" in parts and _drifts(level, window):
        found.drifting.append(name)
    if name != classes.column:
        found.classes[name] = classes
    how = ", as first recorded" * classes.first
    how += f", in {level.nunique()} classes" * bool(classes.members or classes.edges)
    found.reasons.append(
        f"Used {classes.column}{how}, in the {' and the '.join(parts)}. It matters for: "
        f"{', '.join(chosen.clear)}."
    )
    return True


def _name(classes: Classes, taken: list[str]) -> str:
    """The column's own name if the formulas can use it as it is, and otherwise a new one."""
    column = classes.column
    if (
        classes == Classes(column)
        and _PLAIN_NAME.fullmatch(column)
        and not _TAKEN.fullmatch(column)
    ):
        return column
    name = re.sub(r"\W+", "_", column).strip("_") + ("_at_first" if classes.first else "_class")
    while name in taken:
        name += "_"
    return name


def _drifts(level: pd.Series, window: Window) -> bool:
    """Whether the mix of levels differs between years of accidents, beyond what delays explain."""
    ago, horizon = window.length - 1 - window.accident, window.grid.per_year / 4
    # Claims that were reported soon, of accidents long enough ago, are complete in every year.
    is_complete = (window.delay < horizon) & (ago + 1 >= horizon)
    table = pd.crosstab(ago[is_complete] // window.grid.per_year, level[is_complete].to_numpy())
    return _chance_of_independence(table.to_numpy()) < _SECOND_CHANCE


def _chance_of_independence(counts: Floats) -> float:
    """Pearson's test, with Yates's correction for four cells. scipy.stats is slow to import."""
    if min(counts.shape) < 2:
        return 1.0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    gap = (np.abs(counts - expected) - 0.5 * (freedom == 1)).clip(min=0)
    return float(special.chdtrc(freedom, (gap**2 / expected).sum()))
