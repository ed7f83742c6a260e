"""What a column's cells look like, whatever its header says."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import date_formats, text_cells
from bayes_reserve.claims.date_formats import DATE_ORDERS
from bayes_reserve.reading.forms.amounts import WrittenAmounts
from bayes_reserve.reading.forms.header_words import senses
from bayes_reserve.reading.forms.vocabulary import MONEY_WORDS, OTHER_MONEY_WORDS

_SAMPLE = 2000
_MOSTLY = 0.8  # so that a total, a footnote or a few slips do not hide what a column is
_LEAST_MONEY = 100


class Content:
    """The cells of one column, as written."""

    def __init__(self, values: pd.Series) -> None:
        self.values = values

    @cached_property
    def sample(self) -> pd.Series:
        """Some of the cells that hold anything, from all over the column."""
        filled = self.values[text_cells.is_filled(self.values)]
        filled = filled.iloc[:: max(len(filled) // _SAMPLE, 1)]
        return filled[
            ~text_cells.text(filled).str.lower().isin(text_cells.NO_VALUE).to_numpy(dtype=bool)
        ]

    @cached_property
    def days(self) -> NDArray[np.datetime64]:
        """The sample as dates, or nothing if it is not of dates."""
        written = date_formats.WrittenDates.of(self.sample)
        dates = max((written.days(o) for o in DATE_ORDERS), key=lambda d: (~np.isnat(d)).sum())
        dates = dates[~np.isnat(dates)]
        stated = np.array(["" not in each for each in written.readings], bool)[written.cell]
        return dates if len(dates) >= _MOSTLY * stated.sum() else dates[:0]

    @cached_property
    def amounts(self) -> NDArray[np.float64]:
        """Every cell as an amount, NaN where it is none."""
        return as_amounts(self.values)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the cells could be amounts, and are not just marks of 0 and 1."""
        numbers = as_amounts(self.sample)
        is_flag = (numbers == 1).any() and np.isin(numbers, (0, 1)).all()
        return np.isfinite(numbers).sum() >= _MOSTLY * len(numbers) and not is_flag

    @cached_property
    def is_like_money(self) -> bool:
        """Whether the cells have a currency, cents, or the spread of amounts."""
        if not self.is_numeric:
            return False
        if WrittenAmounts.of(self.sample).currencies():
            return True
        numbers = as_amounts(self.sample)
        sizes = np.abs(numbers[np.isfinite(numbers)])
        if sizes.max(initial=0) < _LEAST_MONEY:
            return False
        is_round = (sizes % 10 == 0).all() and sizes.std() > 0.1 * sizes.mean()
        is_count = len(np.unique(sizes)) == len(sizes) and np.ptp(sizes) < 2 * len(self.values)
        is_skewed = sizes.std() > 0.6 * sizes.mean() and not is_count
        return bool((sizes % 1).any() or is_round or is_skewed)

    def is_money(self, header: str) -> bool:
        """Whether the column holds money, by its header or else by its cells."""
        said, other = senses(header, MONEY_WORDS), senses(header, OTHER_MONEY_WORDS)
        if said & {"paid", "reserve", "incurred", "recovery", "expense", "balance", "amount"}:
            return self.is_numeric and ("code" not in other or self._has_cents)
        return self.is_like_money and ("code" not in other or self._has_cents)

    @property
    def _has_cents(self) -> bool:
        cents = np.nan_to_num(as_amounts(self.sample)) * 100
        is_exact = np.allclose(cents, cents.round(), rtol=0, atol=1e-4)
        return self.is_like_money and is_exact and bool((cents.round() % 100).any())


def as_amounts(values: pd.Series) -> NDArray[np.float64]:
    """Cells as amounts, under the decimal mark that reads more of them. NaN where they are none."""
    if pd.api.types.is_bool_dtype(values):
        return np.full(len(values), np.nan)
    written = WrittenAmounts.of(values)
    mark = "," if written.needing(",").sum() > written.needing(".").sum() else "."
    numbers, bad = written.read(mark)
    return np.where(bad, np.nan, numbers)
