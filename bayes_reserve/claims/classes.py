"""Covariates that a model derives from the ledger's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_reserve.claims.values import EMPTY_LEVEL, levels
from bayes_reserve.errors import InputError, require_flags, require_type

OTHER = "(other)"


@dataclass(frozen=True)
class Classes:
    """A column's values in a few classes.

    Parameters
    ----------
    column : str
    first : bool
        Take each claim's value as it was first recorded, and not its latest.
    members : mapping of str to sequence of str, optional
        The levels in each class. Any other level is in the class ``(other)``.
    edges : sequence of float, optional
        For numbers. One on an edge belongs to the class below it.
    """

    column: str
    first: bool = False
    members: Mapping[str, tuple[str, ...]] | None = None
    edges: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        require_type("The column of some classes", self.column, str)
        require_flags(first=self.first)
        try:
            if self.members is not None:
                members = {name: tuple(map(str, each)) for name, each in self.members.items()}
                object.__setattr__(self, "members", members)
            if self.edges is not None:
                object.__setattr__(self, "edges", tuple(sorted(set(map(float, self.edges)))))
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"The classes of {self.column} need members, a list of levels for each class, or "
                "edges, a list of numbers."
            ) from None

    def of(self, values: pd.Series) -> pd.Series:
        """The class of each value."""
        if self.edges:
            texts = [f"{edge:.10g}" for edge in self.edges]
            names = [f"<={texts[0]}", *(f"{a} to {b}" for a, b in pairwise(texts)), f">{texts[-1]}"]
            numbers = pd.to_numeric(values, errors="coerce")
            named = np.array(names)[np.searchsorted(self.edges, numbers.fillna(0.0))]
            return pd.Series(named, values.index, dtype=str).mask(numbers.isna(), EMPTY_LEVEL)
        if self.members is None:
            return levels(values)
        classes = {level: name for name, each in self.members.items() for level in each}
        return levels(values).map(classes).astype(object).fillna(OTHER).astype(str)
