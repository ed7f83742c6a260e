"""One input table, read column by column, with errors that name the file, row and column."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from bayes_reserve._files import PathLike
from bayes_reserve.claims import dates, text_cells
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms.headers import COLUMNS
from bayes_reserve.reading.forms.settings import column_option

Source: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike]

_ROWS_NAMED = 5


@dataclass(frozen=True)
class Table:
    """A table's cells under our column names, and where they came from.

    Once `load` has read it, dates are categories of ISO text, amounts are floats, and a status
    is 1 (open), 0 (closed) or NaN. The index holds the row numbers that the user sees.
    """

    cells: pd.DataFrame
    role: str
    name: str
    headers: Mapping[str, str]
    """The header as written, for each column."""
    seconds: NDArray[np.float32] | None = None
    """The time of day of each transaction, where any has one."""
    hidden: tuple[str, ...] = ()
    """Further columns that are no covariates."""
    uncounted: tuple[str, ...] = ()
    """Further columns of money that no amount holds."""
    reserve_parts: tuple[str, ...] = ()
    """Hidden columns that add up to the case reserve, each with a balance of its own."""
    reserve_says: str = ""
    """What the header or type says that the case reserve is: one of `RESERVE_FORMS`, if any."""
    costs: str | None = None
    """Which costs the payments are, where the table tells them apart."""

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def only(self, rows: ArrayLike) -> "Table":
        """The table with only the rows marked."""
        if (rows := np.asarray(rows)).all():
            return self
        seconds = None if self.seconds is None else self.seconds[rows]
        return replace(self, cells=self.cells[rows], seconds=seconds)

    def changed(self, columns: Mapping[str, Any], without: Iterable[str] = ()) -> "Table":
        """The table with some columns added, replaced or taken out."""
        frame = self.cells.copy(deep=False)
        for column in without:
            del frame[column]
        for column, values in columns.items():
            frame[column] = values
        return replace(self, cells=frame)

    def require(self, column: str) -> None:
        """Stop unless the table has a column."""
        if column not in self:
            raise InputError(
                f"{self.name}: has no column {column!r}. Its columns "
                f"are: {', '.join(self.headers.values())}. Add it, or say which one it is with "
                f"{column_option(column)}."
            )

    def reject(self, bad: ArrayLike, column: str, problem: str, remedy: str) -> None:
        """Stop if any row is `bad`, and name the first few."""
        rows = np.flatnonzero(np.asarray(bad))
        if rows.size:
            others = f" So too row {self.rows(rows[1:])}." if rows.size > 1 else ""
            raise InputError(
                f"{self.name}, {self.cell(rows[0], column)} {problem}.{others} {remedy}."
            )

    def cell(self, row: int, column: str) -> str:
        """A cell's place and content, for a message."""
        value = text_cells.text(self.cells[column].iloc[[row]]).iloc[0]
        shown = repr(value[:60]) if value else "the cell"
        return f"row {self.cells.index[row]}, column {self.headers[column]!r}: {shown}"

    def rows(self, rows: NDArray[np.int64]) -> str:
        """The numbers of the first few rows, for a message."""
        more = f" and {rows.size - _ROWS_NAMED:,} more" if rows.size > _ROWS_NAMED else ""
        return ", ".join(map(str, self.cells.index[rows[:_ROWS_NAMED]])) + more

    def ids(self) -> pd.Series:
        """The claim ids, as text."""
        self.require("claim_id")
        return self.cells["claim_id"].reset_index(drop=True)

    def rows_in(self, claims: "Table") -> NDArray[np.int64]:
        """For each row, the position of its claim in another table, or -1."""
        ids, rows = text_cells.without_repeats(text_cells.arrow(self.ids()))
        found = pc.index_in(ids, text_cells.arrow(claims.ids()))
        return found.fill_null(-1).to_numpy().astype(np.int64).repeat(rows)

    def dates(self, column: str) -> tuple[dates.Days, dates.Days]:
        """The first and last day of each date in a column, NaT where it is empty."""
        self.require(column)
        values = self.cells[column].array
        first, last = dates.bounds([*values.categories.to_numpy(), "NaT"])
        return first.take(values.codes), last.take(values.codes)

    def amounts(self, column: str) -> NDArray[np.float64]:
        """A column of money or exposure, NaN where it is empty."""
        self.require(column)
        return self.cells[column].to_numpy()

    def is_open(self) -> NDArray[np.float64]:
        """The status as 1 (open), 0 (closed) or NaN (not given)."""
        return self.amounts("status") if "status" in self else np.full(len(self), np.nan)

    def covariates(self) -> pd.DataFrame:
        """Every further column."""
        further = [c for c in self.cells if c not in (*COLUMNS, *self.hidden)]
        return self.cells[further].reset_index(drop=True)
