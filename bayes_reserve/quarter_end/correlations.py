"""The stated correlations between portfolios, as a checked matrix."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError, require_choice

Correlation: TypeAlias = float | Mapping[Any, Any] | pd.DataFrame

ROUNDING = 1e-9
"""An eigenvalue that is nearer to zero than this is zero."""


def correlation_matrix(stated: Correlation, names: Sequence[str]) -> pd.DataFrame:
    """From one number, or from a value for every pair: none is ever assumed."""
    matrix = pd.DataFrame(np.where(np.eye(len(names)), 1.0, np.nan), names, names)
    if isinstance(stated, Mapping | pd.DataFrame):
        for one, other, value in _pairs(stated):
            for name in (one, other):
                require_choice("portfolio in the correlation", name, names)
            value = _checked(value, f"The correlation of {one} and {other}")
            if abs((known := matrix.loc[one, other]) - value) > ROUNDING:
                raise InputError(
                    f"The correlation of {one} and {other} cannot be both {known:g} and {value:g}."
                )
            matrix.loc[one, other] = matrix.loc[other, one] = value
    else:
        matrix = matrix.fillna(_checked(stated, "The correlation, unless it is a table of pairs,"))
    if missing := [" and ".join(p) for p in combinations(names, 2) if np.isnan(matrix.loc[p])]:
        raise InputError(
            f"No correlation is stated for {'; '.join(missing[:5])}. Give one for every pair, "
            "with 0 where they are independent."
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise InputError(
            "These correlations cannot all hold at once: their matrix is not positive "
            f"semi-definite, and has an eigenvalue of {least:.3g}. Bring them nearer to zero."
        )
    return matrix


def _pairs(stated: Mapping[Any, Any] | pd.DataFrame) -> Iterator[tuple[Any, Any, Any]]:
    for key, value in stated.items():
        if isinstance(value, pd.Series):  # a column of a matrix, of which half may be empty
            value = value.dropna().to_dict()
        if isinstance(value, Mapping):
            yield from ((key, other, each) for other, each in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        else:
            raise InputError(
                f"The correlation for {key!r} names no pair. Write motor.home = 0.25 in a plan, or "
                "{('motor', 'home'): 0.25} in Python."
            )


def _checked(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1 <= float(value) <= 1:
        raise InputError(f"{what} must be a number from -1 to 1, not {value!r}.")
    return float(value)
