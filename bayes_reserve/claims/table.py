"""One input table, read column by column, with errors that name the file, row and column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_reserve._files import PathLike
from bayes_reserve.claims import dates
from bayes_reserve.claims.files import read_file
from bayes_reserve.errors import InputError

Source: TypeAlias = PathLike | pd.DataFrame

COLUMNS = (
    *("claim_id", "accident_date", "report_date", "close_date", "status"),
    *("paid", "case_reserve", "incurred", "date", "payment", "evaluation_date"),
    *("start_date", "end_date", "exposure"),
)
EMPTY_LEVEL = "(empty)"

_IS_OPEN = {"open": 1.0, "reopened": 1.0, "closed": 0.0}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ROWS_NAMED = 5


@dataclass(frozen=True)
class Table:
    """A table's cells under our column names, and where they came from."""

    cells: pd.DataFrame
    name: str
    headers: Mapping[str, str]
    """The header as written, for each column."""

    @classmethod
    def load(cls, source: Source, role: str, columns: Mapping[str, str]) -> "Table":
        """Read `source`, and rename the headers that `columns` or their spelling identify."""
        if isinstance(source, pd.DataFrame):
            name, cells = f"the {role} DataFrame", source
            if None not in cells.index.names:
                cells = cells.reset_index(drop=cells.index.names[0] in cells.columns)
        elif isinstance(source, str) or hasattr(source, "__fspath__"):
            name, cells = str(source), read_file(Path(source).expanduser())
        else:
            raise InputError(f"{role} must be a path or a DataFrame, not {type(source).__name__}.")
        cells = _without_blanks(cells)
        headers = _identify([str(header).strip() for header in cells.columns], columns, name)
        return cls(cells.set_axis(list(headers), axis="columns"), name, headers)

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, column: str) -> bool:
        return column in self.headers

    def require(self, *alternatives: str) -> None:
        """Stop unless the table has one of these columns."""
        if not any(column in self for column in alternatives):
            ours = alternatives[0]
            raise InputError(
                f"{self.name}: has no column {' or '.join(map(repr, alternatives))}. Its columns "
                f"are: {', '.join(self.headers.values())}. Add it, or say which one it is with "
                f"--column {ours}=NAME (in Python, columns={{{ours!r}: 'NAME'}})."
            )

    def reject(self, bad: ArrayLike, column: str, problem: str, remedy: str) -> None:
        """Stop if any row is `bad`, and name the first few."""
        rows = np.flatnonzero(np.asarray(bad))
        if not rows.size:
            return
        value = self.text(column).iloc[rows[0]]
        labels = [str(label) for label in self.cells.index[rows[:_ROWS_NAMED]]]
        others = f" So too row {', '.join(labels[1:])}" if rows.size > 1 else ""
        if rows.size > _ROWS_NAMED:
            others += f" and {rows.size - _ROWS_NAMED:,} more"
        raise InputError(
            f"{self.name}, row {labels[0]}, column {self.headers[column]!r}: "
            f"{repr(value) if value else 'the cell'} {problem}.{others and others + '.'} {remedy}."
        )

    def text(self, column: str) -> pd.Series:
        """A column as trimmed text, empty where nothing is written."""
        self.require(column)
        return _text(self.cells[column]).reset_index(drop=True)

    def ids(self) -> pd.Series:
        """The claim ids, as text."""
        ids = self.text("claim_id")
        self.reject(ids == "", "claim_id", "is empty", "Give every row its claim's id")
        return ids

    def dates(self, column: str, *, optional: bool = False) -> tuple[dates.Days, dates.Days]:
        """The first and last day of each date in a column."""
        text = self.text(column)
        codes, distinct = pd.factorize(text)
        bounds = np.array([dates.interval(value) for value in distinct], dtype="M8[D]")
        first, last = bounds.reshape(-1, 2)[codes].T
        remedy = f"Write {dates.DATE_FORMS}"
        self.reject(np.isnat(first) & (text != ""), column, "is not a date", remedy)
        if not optional:
            self.reject(text == "", column, "is empty", remedy)
        return first, last

    def amounts(self, column: str) -> NDArray[np.float64]:
        """A column of money or exposure, NaN where it is empty."""
        self.require(column)
        values, bad = _numbers(self.cells[column])
        remedy = "Write a plain number such as -1234.56, with no currency or thousands separator"
        self.reject(bad, column, "is not a number", remedy)
        return values

    def is_open(self) -> NDArray[np.float64]:
        """The status as 1 (open), 0 (closed) or NaN (not given)."""
        if "status" not in self:
            return np.full(len(self), np.nan)
        text = self.text("status").str.lower()
        bad = ~text.isin([*_IS_OPEN, ""])
        self.reject(bad, "status", "is not a status", "Write open, closed or reopened")
        return text.map(_IS_OPEN).to_numpy(dtype=float, copy=True)

    def covariates(self) -> pd.DataFrame:
        """Every further column: as numbers if all its cells are, or else as text."""
        further = [column for column in self.headers if column not in COLUMNS]
        return pd.DataFrame(
            {column: self._covariate(column) for column in further}, index=range(len(self))
        )

    def _covariate(self, column: str) -> NDArray[np.float64] | pd.Series:
        text = self.text(column)
        values, bad = _numbers(text)
        is_code = isinstance(self.cells[column].dtype, pd.CategoricalDtype)
        if is_code or bad.any() or text.str.match(r"0\d").any():
            return text.where(text != "")
        return values


def levels(values: pd.Series) -> pd.Series:
    """A covariate's values as the names of levels. Empty is a level of its own."""
    return _text(values).replace("", EMPTY_LEVEL)


def _text(values: pd.Series) -> pd.Series:
    text = values.astype("string[pyarrow]").fillna("").str.strip()
    if pd.api.types.is_float_dtype(values):  # an empty cell turns whole numbers into floats
        text = text.str.removesuffix(".0")
    return text.astype(str)


def _numbers(values: pd.Series) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The values as floats, and which of them are neither empty nor a finite number."""
    if pd.api.types.is_any_real_numeric_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return numbers, np.isinf(numbers)
    text = _text(values)
    numbers = text.where(text.str.fullmatch(_NUMBER)).astype(float).to_numpy(copy=True)
    return numbers, ~np.isfinite(numbers) & (text != "").to_numpy()


def _without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and empty columns that have no header."""
    filled = np.zeros(cells.shape, dtype=bool)
    for position, (_, values) in enumerate(cells.items()):
        is_text = pd.api.types.is_string_dtype(values.dtype)
        filled[:, position] = _text(values) != "" if is_text else values.notna()
    named = np.array([bool(str(header).strip()) for header in cells.columns], dtype=bool)
    return cells.iloc[filled.any(axis=1), filled.any(axis=0) | named]


def _identify(headers: list[str], columns: Mapping[str, str], name: str) -> dict[str, str]:
    """Our name for each header, in order. A further column keeps its own."""
    chosen = {theirs: ours for ours, theirs in columns.items() if theirs in headers}
    identified: dict[str, str] = {}
    for position, header in enumerate(headers, start=1):
        spelling = re.sub(r"[\s_-]+", "_", header.lower())
        if header in chosen:
            ours = chosen[header]
        elif spelling in chosen.values():  # displaced by the column that the user chose
            ours = f"{header}_unused"
        else:
            ours = spelling if spelling in COLUMNS else header or f"column_{position}"
        if ours in identified:
            raise InputError(
                f"{name}: the columns {identified[ours]!r} and {header!r} both read as {ours!r}. "
                "Remove or rename one."
            )
        identified[ours] = header
    return identified
