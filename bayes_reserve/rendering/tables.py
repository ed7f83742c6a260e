"""A table for people, which pages, workbooks, notebooks and the terminal all show alike."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.rendering import words

_SHARES = {"parameter_share", "cumulative_share", "percentile", "bias", "error"}
_SHARES |= {"absolute_error", "relative_crps", "loss_ratio", "tail_share"}
_PLACES = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
_OWN_UNITS = {"ibnr_count", "ultimate_count", "average_cost", "exposure", "frequency"}
_WRAPPED_AT = 24


class Cell(NamedTuple):
    """Text, a date, a number with so many decimal `places`, or None."""

    value: Any
    places: int = 0
    is_share: bool = False

    @property
    def is_number(self) -> bool:
        """Whether it is aligned on the right."""
        return isinstance(self.value, Real)

    @property
    def is_long(self) -> bool:
        """Whether it may be wrapped."""
        return len(str(self)) > _WRAPPED_AT

    def __str__(self) -> str:
        if self.value is None:
            return ""
        if not self.is_number:
            return str(self.value)
        return f"{self.value:z.1%}" if self.is_share else words.number(self.value, self.places)


class Chart(NamedTuple):
    """A workbook's own chart of some of a table's columns, against its first.

    A row of totals is left out. A waterfall takes one column, whose first and last rows are the
    levels, and whose other rows are the steps between them.
    """

    kind: Literal["columns", "stacked", "lines", "waterfall"]
    columns: Sequence[str]
    """Those that the table lacks are passed over."""
    title: str = ""
    """By default the table's."""


@dataclass(frozen=True)
class Table:
    """A frame whose columns have the package's own names. Its index is not shown."""

    title: str
    frame: pd.DataFrame
    _: KW_ONLY
    note: str = ""
    label: str | None = None
    """The first column's heading, where it comes from the user's data."""
    by_row: bool = False
    """Whether the rows, not the columns, differ in their units."""
    has_total: bool = False
    places: int | None = None
    """The decimals of its amounts, where their size would suggest too few."""
    chart: Chart | None = None
    is_folded: bool = False
    """Whether a page shows only its title, until that is clicked."""
    is_projected: NDArray[np.bool_] | None = None
    """By row and column, the cells that are set off from those on record."""

    @classmethod
    def of_facts(cls, title: str, facts: Mapping[str, Any], note: str = "") -> "Table":
        """Names with one value each, and no headings."""
        frame = pd.DataFrame({"item": list(facts), "": pd.Series(facts.values(), dtype=object)})
        return cls(title, frame, note=note, by_row=True)

    @property
    def headings(self) -> list[str]:
        """One for each column."""
        headings = [words.heading(name) for name in self.frame]
        return headings if self.label is None else [self.label, *headings[1:]]

    @property
    def is_numeric(self) -> list[bool]:
        """For each column."""
        return [dtype.kind in "iuf" for dtype in self.frame.dtypes]

    @property
    def characters(self) -> int:
        """How wide it is at the least, if only headings and text are wrapped."""
        headings = [max(map(len, heading.split()), default=0) for heading in self.headings]
        cells = [[min(len(str(cell)), _WRAPPED_AT) for cell in row] for row in self.rows()]
        return int(np.max([headings, *cells], axis=0).sum())

    def projects(self, row: int, column: int) -> bool:
        """Whether a cell is set off as a projection."""
        return self.is_projected is not None and bool(self.is_projected[row, column])

    def rows(self) -> list[list[Cell]]:
        """The cells. Amounts share their decimals, so that they line up."""
        return self._cells

    @cached_property
    def _cells(self) -> list[list[Cell]]:
        own = [*_SHARES, *_PLACES, *_OWN_UNITS]
        columns = dict(self.frame.items())
        amounts = [c for name, c in columns.items() if c.dtype.kind == "f" and name not in own]
        sizes = np.abs(amounts).reshape(len(amounts), len(self.frame))
        scales = np.nanmax(sizes, axis=0 if self.by_row else None, initial=0.0)
        apart = _OWN_UNITS & {*columns}
        places = _PLACES | {name: words.decimals(columns[name].max()) for name in apart}
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        cells = []
        for row, scale in zip(rows, np.broadcast_to(scales, len(self.frame)), strict=True):
            usual = words.decimals(scale) if amounts else None
            usual = usual if self.places is None else self.places
            named = zip(columns, row, strict=True)
            cells.append([_cell(v, places.get(name, usual), name in _SHARES) for name, v in named])
        return cells


def folded(draws: pd.DataFrame, most: int) -> pd.DataFrame:
    """Draws by future period, with one last column for the thin end of the run-off."""
    means = draws.mean().abs().to_numpy()
    left = means[::-1].cumsum()[::-1]
    kept = int(np.clip((left > 0.002 * means.sum()).sum(), 2, min(most, len(means)) - 1))
    rest = {f"{draws.columns[kept]} on": draws.iloc[:, kept:].sum(axis=1)}
    return draws.iloc[:, :kept].rename(columns=str).assign(**rest)


def _cell(value: Any, places: int | None, is_share: bool) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "iuf":
        value = value.item()
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if pd.isna(value):
        return Cell(None)
    if isinstance(value, dt.datetime):
        return Cell(value.date())
    if isinstance(value, Integral) or not isinstance(value, Real):
        return Cell(value)
    return Cell(value, words.decimals(float(value)) if places is None else places, is_share)
