"""The search for the columns that matter to delay, speed and size."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.segments.leaks import Screen
from bayes_reserve.blocks.segments.scores import differences, scores
from bayes_reserve.claims.classes import OTHER, Classes
from bayes_reserve.claims.excess import THRESHOLD
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.table import levels

_LEAST_CLAIMS = 40
_CHANCE = 1e-4  # at which a column is taken; it is tried three times, and ledgers have many
_LEAST_EXPLAINED = 0.01
_MOST_LEVELS = 8
_CLASSES = 5
_RARE = 5
_MOST_MERGED = 1000
_MOST_GROUPS = {"arrivals": 12, "development": 24}  # sampling time grows with them
_PLAIN_NAME = re.compile(r"[^\W\d][\w ./-]*")
_CODE = re.compile(r"(?i)code|(\b|_)(id|no)$")  # numbers whose order means nothing
# The blocks have effects of their own by these names.
_TAKEN = re.compile(
    r"trend|season|calendar|band|effect|waited|earlier|accident.year|claim.age|.*group"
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


def formula(names: list[str], interacting: str = "") -> str:
    """The formula of some columns as categories, each times any other term."""
    return " + ".join(f"C(`{name}`){interacting}" for name in names)


def search(claims: Claims, window: Window) -> Segments:
    """Take the column that explains most, allow for it, and look at the others again."""
    found, columns = Segments(), [name for name in claims.covariates if name != THRESHOLD]
    if not columns:
        return found
    if len(claims) < _LEAST_CLAIMS:
        return replace(found, reasons=[f"{len(claims)} claims are too few to look for segments."])
    left = whole = scores(claims, window)
    screen = Screen(claims)
    candidates = {name: _candidate(claims, name) for name in columns}
    idle: list[str] = []
    used: dict[str, pd.DataFrame] = {part: claims.covariates[[]] for part in _MOST_GROUPS}
    while candidates:
        effects = {name: _effects(left, level) for name, (_, level) in candidates.items()}
        column = max(effects, key=lambda name: sum(effects[name][0].values()))
        (classes, level), (explained, pooled) = candidates.pop(column), effects[column]
        if not explained:
            idle += [column, *candidates]
            break
        if level.nunique() > _MOST_LEVELS:
            classes = replace(classes, members=_merged(level, pooled))
            level = classes.of(claims.recorded(classes))
        if leak := _leak(claims, screen, classes, level):
            found.reasons.append(
                f"Passed over {column}: {leak}. If it is known at report, give it as a formula."
            )
            continue
        drifts = _drifts(level, window)
        wanted = {"development": bool({"speed", "size"} & set(explained))}
        # A shifting mix matters to the IBNR even where every level reports alike.
        wanted["arrivals"] = "delay" in explained or drifts
        wider = {part: used[part].assign(**{column: level}) for part in wanted if wanted[part]}
        if any(len(each.drop_duplicates()) > _MOST_GROUPS[part] for part, each in wider.items()):
            found.reasons.append(
                f"Passed over {column}: it matters less than the others, and would cut the claims "
                "into too many groups."
            )
            continue
        used |= wider
        name = _adopted(found, claims, classes, level, list(explained))
        for names, applies in (
            (found.arrivals, wanted["arrivals"]),
            (found.development, wanted["development"]),
            (found.drifting, drifts),
        ):
            names += [name] * applies
        left = left - left.groupby(level).transform("mean")
    if idle:
        names, further = (
            ", ".join(sorted(idle, key=columns.index)),
            "further " * (left is not whole),
        )
        found.reasons.append(
            f"Passed over {names}: no clear {further}effect on delay, speed or size."
        )
    return found


def _candidate(claims: Claims, column: str) -> tuple[Classes, pd.Series]:
    """A column as first recorded, with numbers in ranges and rare levels as one."""
    first = claims.recorded(Classes(column, first=True))
    classes = Classes(column, first=not levels(first).equals(levels(claims.covariates[column])))
    if pd.api.types.is_numeric_dtype(first) and first.nunique() > _MOST_LEVELS:
        edges = first.quantile(np.arange(1, _CLASSES) / _CLASSES, "lower")
        classes = classes if _CODE.search(column) else replace(classes, edges=tuple(edges))
    level = classes.of(first)
    counts = level.value_counts()
    if len(counts) > _MOST_LEVELS:
        level = level.where(level.isin(counts[counts >= _RARE].index[:_MOST_MERGED]), OTHER)
        classes = replace(
            classes, members={name: (name,) for name in level.unique() if name != OTHER}
        )
    return classes, level


def _effects(left: pd.DataFrame, level: pd.Series) -> tuple[dict[str, float], pd.DataFrame]:
    """The share of each score that a column clearly explains, and its levels' pooled means."""
    tests = {str(name): differences(score, level) for name, score in left.items()}
    clear = {
        name: test
        for name, test in tests.items()
        if test[0] > _LEAST_EXPLAINED and test[1] < _CHANCE
    }
    means = pd.DataFrame({name: test[2] for name, test in clear.items()})
    return {name: test[0] for name, test in clear.items()}, means


def _merged(level: pd.Series, pooled: pd.DataFrame) -> dict[str, tuple[str, ...]]:
    """A few classes of levels with like effects, by Ward's method. Each is named by its largest."""
    counts = level.value_counts()
    centre, weight = pooled.reindex(counts.index).fillna(0.0).to_numpy(), counts.to_numpy(float)
    centre, weight, members = centre.copy(), weight.copy(), [[name] for name in counts.index]

    def losses(n: int) -> np.ndarray:
        loss = ((centre - centre[n]) ** 2).sum(axis=1) / (1 / weight + 1 / weight[n])
        return np.where([bool(each) and m != n for m, each in enumerate(members)], loss, np.inf)

    loss = np.array([losses(n) for n in range(len(members))])
    for _ in range(len(members) - _CLASSES):
        keep, gone = sorted(divmod(int(loss.argmin()), len(members)))
        centre[keep] = np.average(centre[[keep, gone]], axis=0, weights=weight[[keep, gone]])
        weight[keep] += weight[gone]
        members[keep], members[gone] = members[keep] + members[gone], []
        loss[gone] = loss[:, gone] = np.inf
        loss[keep] = loss[:, keep] = losses(keep)
    return {
        OTHER if OTHER in each else each[0] + f" and {len(each) - 1} more" * (len(each) > 1): tuple(
            each
        )
        for each in members
        if each
    }


def _leak(claims: Claims, screen: Screen, classes: Classes, level: pd.Series) -> str | None:
    if classes.column in claims.exposure_covariates:  # known when the policy was written
        return None
    latest = classes.of(claims.covariates[classes.column])
    # A column that never changes may have been copied back from today into every row.
    reason = screen.reason(classes.column, latest, has_history=classes.first)
    return reason or (screen.fading(level) if classes.first else None)


def _drifts(level: pd.Series, window: Window) -> bool:
    """Whether the mix of levels differs between years of accidents, beyond what delays explain."""
    year = (window.length - 1 - window.accident) // window.grid.per_year
    horizon = window.grid.per_year / 2
    # Claims that were reported soon, of accidents long enough ago, are complete in every year.
    is_complete = (window.delay < horizon) & (window.length - window.accident >= horizon)
    table = pd.crosstab(year[is_complete], level[is_complete].to_numpy())
    is_new = level.groupby(level).size()[lambda n: n >= _RARE].index.difference(table.columns)
    return bool(
        len(is_new) or (min(table.shape) > 1 and stats.chi2_contingency(table).pvalue < 1e-3)
    )


def _adopted(
    found: Segments, claims: Claims, classes: Classes, level: pd.Series, effects: list[str]
) -> str:
    """Note that a column is used, and return its name in the formulas."""
    name = column = classes.column
    is_plain = _PLAIN_NAME.fullmatch(column) and not _TAKEN.fullmatch(column)
    if classes != Classes(column) or not is_plain:
        name = re.sub(r"\W+", "_", column).strip("_") + ("_at_first" if classes.first else "_class")
        while name in claims.covariates or name in found.classes:
            name += "_"
        found.classes[name] = classes
    how = ", as first recorded" * classes.first
    how += f", in {level.nunique()} classes" * bool(classes.members or classes.edges)
    found.reasons.append(f"Used {column}{how}: it matters for {' and '.join(effects)}.")
    return name
