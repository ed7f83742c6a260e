"""A column's values in few enough classes to be fitted."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims.classes import OTHER, Classes
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels

_MOST_LEVELS = 8  # a column with more is cut into classes, since sampling time grows with them
_CLASSES = 5
_RARE = 5  # levels with fewer claims say too little to be placed, so they count as one
_MOST_MERGED = 1000  # levels; merging holds a table of all their pairs
_CODE = re.compile(r"(?i)code|(\b|_)(id|no)$")  # numbers whose order means nothing


def as_recorded(claims: Claims, column: str) -> Classes:
    """A column as first recorded, with numbers in ranges and rare levels as one."""
    first = claims.recorded(Classes(column, first=True))
    classes = Classes(column, first=not levels(first).equals(levels(claims.covariates[column])))
    counts = levels(first).value_counts()
    if len(counts) <= _MOST_LEVELS:
        return classes
    if pd.api.types.is_numeric_dtype(first) and not _CODE.search(column):
        edges = first.quantile(np.arange(1, _CLASSES) / _CLASSES, "lower")
        return replace(classes, edges=tuple(edges))
    usual = counts[counts >= _RARE].index[:_MOST_MERGED]
    return replace(classes, members={name: (name,) for name in usual})


def merged(classes: Classes, level: pd.Series, effects: pd.DataFrame) -> Classes:
    """Many levels as a few classes with like effects, by Ward's method (1963)."""
    counts = level.value_counts()
    if len(counts) <= _MOST_LEVELS:
        return classes
    centre = effects.reindex(counts.index).fillna(0.0).to_numpy(copy=True)
    weight, members = counts.to_numpy(float, copy=True), [[name] for name in counts.index]
    is_left = np.ones(len(members), dtype=bool)

    def losses(n: int) -> Floats:
        loss = ((centre - centre[n]) ** 2).sum(axis=1) / (1 / weight + 1 / weight[n])
        return np.where(is_left & (np.arange(len(loss)) != n), loss, np.inf)

    loss = np.array([losses(n) for n in range(len(members))])
    for _ in range(len(members) - _CLASSES):
        kept, gone = pair = sorted(divmod(int(loss.argmin()), len(members)))
        centre[kept] = np.average(centre[pair], axis=0, weights=weight[pair])
        weight[kept], members[kept] = weight[pair].sum(), members[kept] + members[gone]
        is_left[gone] = False
        loss[gone] = loss[:, gone] = np.inf
        loss[kept] = loss[:, kept] = losses(kept)
    left = (tuple(members[n]) for n in np.flatnonzero(is_left))
    return replace(classes, members={_name(each): each for each in left})


def _name(members: tuple[str, ...]) -> str:
    """That of the largest level. The class of the rare levels also takes any new one."""
    more = f" and {len(members) - 1} more" * (len(members) > 1)
    return OTHER if OTHER in members else members[0] + more
