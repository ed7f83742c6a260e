"""Formulas, and the groups of claims that one tells apart.

A formula is parsed but never evaluated as code, so a recipe from elsewhere is safe to run.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Ints
from bayes_reserve.claims.values import levels
from bayes_reserve.errors import InputError, require_choice

MAX_LEVELS = 300  # each level is a parameter, so this bounds the sampling time
NUMERIC_BINS = 32  # a number is averaged within this many quantile bins, so that cells stay few

_CALL = re.compile(r"(?P<transform>C|log)\((?:`(?P<quoted>[^`]+)`|(?P<plain>[\w.]+))\)")
_GROUPING = re.compile(r"\(\s*1\s*\|([^()|]+)\)")
_SYNTAX = "Use covariates, C(name) and log(name), joined by +, : or *, as in 'region + log(age)'."


@dataclass(frozen=True)
class Factor:
    """A covariate as a formula uses it: as it is, as categories (C), or by its log."""

    column: str
    transform: str = ""

    def __str__(self) -> str:
        return f"log_{self.column}" if self.transform == "log" else self.column


Terms = tuple[tuple[Factor, ...], ...]


@dataclass(frozen=True)
class Groups:
    """The distinct combinations of some covariates."""

    values: dict[Factor, pd.Series]
    """Each factor's value in each group: a category, or a standardised number."""
    of_profile: Ints
    """The group of each row of `Claims.profiles`."""

    def __len__(self) -> int:
        return int(self.of_profile.max()) + 1

    def labels(self) -> pd.Series:
        """A name for each group, as a category."""
        parts = [
            v.astype(str) if v.dtype == "category" else v.round(6).astype(str)
            for v in self.values.values()
        ]
        return pd.Series(map(":".join, zip(*parts, strict=True))).astype("category")

    @property
    def segments(self) -> tuple[str, ...]:
        """The covariates that are categories."""
        return tuple(f.column for f, values in self.values.items() if values.dtype == "category")


def parse(formula: str) -> Terms:
    """The terms of a formula. Every model has an intercept, so it is not among them."""
    if not isinstance(formula, str):
        raise InputError(f"A formula must be text, not {formula!r}. {_SYNTAX}")
    if not formula:
        return ()
    from formulaic import Formula, SimpleFormula  # slow to import
    from formulaic.errors import FormulaicError

    text = _GROUPING.sub(lambda m: ":".join(f"C({p.strip()})" for p in m[1].split(":")), formula)
    try:
        parsed = Formula(text.strip().removeprefix("~").strip() or "1")
    except (FormulaicError, SyntaxError):
        parsed = None
    if not isinstance(parsed, SimpleFormula) or "1" not in map(str, parsed):
        raise InputError(f"The formula {formula!r} cannot be read. {_SYNTAX}")
    return tuple(
        tuple(_factor(factor.expr, factor.eval_method.value, formula) for factor in term.factors)
        for term in parsed
        if str(term) != "1"
    )


def _factor(expression: str, method: str, formula: str) -> Factor:
    if method == "lookup":
        return Factor(expression)
    if call := _CALL.fullmatch(expression):
        return Factor(call["quoted"] or call["plain"], call["transform"])
    raise InputError(f"The formula {formula!r} cannot use {expression!r}. {_SYNTAX}")


def group(profiles: pd.DataFrame, terms: Terms, built_in: Collection[str] = ()) -> Groups:
    """Group claims by the covariates in `terms`. The block supplies those `built_in`."""
    factors = dict.fromkeys(f for term in terms for f in term if f.column not in built_in)
    for factor in factors:
        require_choice("covariate", factor.column, [*profiles, *built_in])
    values = {factor: _values(profiles[factor.column], factor) for factor in factors}
    index = np.zeros(len(profiles), dtype=np.int64)
    for column in values.values():
        codes, distinct = pd.factorize(column, sort=True)
        index = np.unique(index * len(distinct) + codes, return_inverse=True)[1]
    first = np.unique(index, return_index=True)[1]
    return Groups({f: v.iloc[first].reset_index(drop=True) for f, v in values.items()}, index)


def _values(column: pd.Series, factor: Factor) -> pd.Series:
    is_number = pd.api.types.is_numeric_dtype(column)
    if factor.transform == "log":
        if not is_number or (column <= 0).any():
            raise InputError(
                f"log({factor.column}) needs numbers above zero. Use {factor.column} as it is."
            )
        return _standardised(np.log(column))
    if is_number and factor.transform != "C":
        return _standardised(column)
    return levels(column).astype("category")


def _standardised(column: pd.Series) -> pd.Series:
    """In standard deviations from the mean, which also stands in for an empty cell."""
    if column.nunique() > NUMERIC_BINS:  # a bin's own mean leaves a slope unbiased
        bins = np.ceil(column.rank(pct=True) * NUMERIC_BINS)
        column = column.groupby(bins).transform("mean")
    return ((column - column.mean()) / (column.std() or 1.0)).fillna(0.0)
