"""Premium by accident year, and how premium and exposure are earned over other periods."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_reserve._files import PathLike, is_path
from bayes_reserve.claims import dates, text_cells
from bayes_reserve.errors import InputError
from bayes_reserve.reading import conventions
from bayes_reserve.reading.forms import files
from bayes_reserve.reading.forms.amounts import WrittenAmounts
from bayes_reserve.reading.forms.settings import Reading, warn
from bayes_reserve.reading.table import Table

Premium: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame | PathLike

_YEAR = r"(?:19|20|21)\d\d"
_HEADERS = {"year": r"year|origin|^ay$", "premium": r"prem"}


def read_premium(source: Premium) -> pd.Series:
    """The premium by year, checked. A table needs a column of each."""
    table, reading = _table(source), Reading()
    years = text_cells.text(table.cells["year"]).astype(str).str.strip()
    is_total = years.str.fullmatch(r"(?i)(grand )?total|all|sum").to_numpy()
    table, years = table.only(~is_total), years[~is_total]
    if not len(table):
        raise InputError(f"{table.name}: has no rows. Give a premium for each accident year.")
    table.reject(~years.str.fullmatch(_YEAR), "year", "is not a year", "Write one such as 2024")
    written = WrittenAmounts.of(table.cells["premium"])
    amounts, bad = written.read(conventions.decimal_mark(table, {"premium": written}, reading))
    bad |= ~((amounts > 0) & np.isfinite(amounts))
    table.reject(bad, "premium", "is not an amount above zero", "Give one, or leave the year out")
    table.reject(years.duplicated(), "year", "is given twice", "Give one row for each year")
    warn(reading.warnings)
    return pd.Series(amounts, years.astype(int).to_numpy(), name="premium").sort_index()


def earned(spans: pd.DataFrame, name: str, edges: dates.Days) -> np.ndarray:
    """A column's sum between some days, with each row spread evenly from `first` to `last`.

    It is NaN for a period that takes part of an empty row.
    """
    start, stop = dates.days(spans["first"]), dates.days(spans["last"]) + dates.DAY
    shares = np.diff(np.clip((edges[:, None] - start) / (stop - start), 0, 1), axis=0)
    return np.where(shares > 0, shares * spans[name].to_numpy(), 0.0).sum(axis=1)


def _table(source: Premium) -> Table:
    name = "premium"
    if isinstance(source, Mapping | pd.Series):
        pairs = [(str(year), amount) for year, amount in source.items()]
        frame = pd.DataFrame(pairs, range(1, len(pairs) + 1), list(_HEADERS))
    elif isinstance(source, pd.DataFrame):
        frame = source if source.index.name is None else source.reset_index()
    elif is_path(source):
        name, frame = (
            str(source),
            files.read_file(Path(source).expanduser(), name, Reading())[0].frame,
        )
    else:
        raise InputError(
            "premium must be amounts by accident year, such as {2024: 1.5e6}, or a table of them, "
            f"not {type(source).__name__}."
        )
    headers = {}
    for column, pattern in _HEADERS.items():
        found = [header for header in frame if re.search(pattern, str(header).strip(), re.I)]
        found = [header for header in found if str(header).lower() == column] or found
        if len(found) != 1:
            raise InputError(
                f"{name}: needs one column headed {column!r}. Its columns are: "
                f"{', '.join(map(str, frame))}. Rename the one that is meant."
            )
        headers[column] = found[0]
    frame = frame[list(headers.values())].set_axis(list(headers), axis="columns")
    is_filled = text_cells.is_filled(frame["year"]) | text_cells.is_filled(frame["premium"])
    return Table(frame[is_filled], "premium", name, headers)
