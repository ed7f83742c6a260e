"""Rows that already stand in groups, such as a ledger's movements by claim.

pandas would look for the groups again at every step, which takes far longer than the step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Grouped:
    """Groups of consecutive rows. Each method gives a value by row, unless it says otherwise."""

    is_first: NDArray[np.bool_]

    @classmethod
    def by(cls, *keys: ArrayLike) -> "Grouped":
        """A new group wherever any key changes."""
        is_first = np.arange(np.size(keys[0])) == 0
        for key in map(np.asarray, keys):
            is_first[1:] |= key[1:] != key[:-1]
        return cls(is_first)

    @cached_property
    def first(self) -> NDArray[np.int64]:
        """By group, its first row."""
        return np.flatnonzero(self.is_first)

    @cached_property
    def last(self) -> NDArray[np.int64]:
        """By group, its last row."""
        return np.flatnonzero(np.roll(self.is_first, -1))

    @cached_property
    def number(self) -> NDArray[np.int64]:
        """The number of the row's group."""
        return self.is_first.cumsum() - 1

    def before(self, values: ArrayLike, at_first: Any) -> NDArray[Any]:
        """The value of the row before."""
        return np.where(self.is_first, at_first, np.roll(values, 1))

    def filled(self, values: Any) -> Any:
        """The latest value that is not missing, if any."""
        rows = np.arange(len(values))
        rows *= np.asarray(pd.notna(values)) | self.is_first
        return getattr(values, "values", values)[np.maximum.accumulate(rows, out=rows)]

    def latest(self, values: Any) -> Any:
        """By group, the last value that is not missing, if any."""
        return self.filled(values)[self.last]

    def any(self, marks: ArrayLike) -> NDArray[np.bool_]:
        """By group, whether any row is marked."""
        return np.bincount(self.number[np.asarray(marks)], minlength=len(self.first)) > 0

    def count(self, marks: ArrayLike) -> NDArray[np.int64]:
        """The rows marked so far."""
        total = np.cumsum(marks := np.asarray(marks))
        return total - (total[self.first] - marks[self.first])[self.number]

    def sum(self, values: ArrayLike) -> NDArray[np.float64]:
        """By group, the total."""
        return self._in_pandas(values).sum().to_numpy()

    def cumsum(self, values: ArrayLike) -> NDArray[np.float64]:
        """The total so far."""
        return self._in_pandas(values).cumsum().to_numpy()

    def cummin(self, values: ArrayLike) -> NDArray[np.float64]:
        """The least value so far."""
        return self._in_pandas(values).cummin().to_numpy()

    def _in_pandas(self, values: ArrayLike) -> "pd.api.typing.SeriesGroupBy":
        # Its sums make up for rounding, so that a payment and its reversal leave nothing.
        return pd.Series(np.asarray(values), copy=False).groupby(self._groups, observed=False)

    @cached_property
    def _groups(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.number, pd.RangeIndex(len(self.first)))
