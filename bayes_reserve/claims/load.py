"""From a file or DataFrame in any form to a `Table` of clean cells."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_reserve.claims.dates import DATE_FORMS
from bayes_reserve.claims.forms import cells, conventions, days, headers, statuses, totals
from bayes_reserve.claims.forms.amounts import WrittenAmounts
from bayes_reserve.claims.forms.files import read_file
from bayes_reserve.claims.forms.reading import Reading, column_option, require_few_rows
from bayes_reserve.claims.table import Source, Table
from bayes_reserve.errors import InputError

_MONEY = re.compile(r"paid|payment|reserve|incurred|outstanding|recover|salvage|subro|expense|alae")


def load(source: Source, role: str, wanted: Collection[str], reading: Reading) -> Table:
    """Read `source`, find the `wanted` columns in it, and read each in its own form."""
    name, frame = _frame(source, role, reading)
    table = _identified(_without_blanks(frame), role, name, wanted, reading)
    dates, amounts = ([c for c in kind if c in table] for kind in (headers.DATES, headers.AMOUNTS))
    shown = [table.headers[column] for column in table.cells]
    is_total, is_text = totals.find(table.cells, shown, dates, amounts)
    if is_text.any():
        rows = table.rows(np.flatnonzero(is_text))
        reading.note(role, f"row {rows} holds a footnote or the header again, and is left out.")
    table, is_total = table.only(~is_text), is_total[~is_text]
    table, mark = _with_amounts(table, amounts, reading)
    if is_total.any():
        totals.check(
            table.cells[amounts].rename(columns=table.headers), is_total, role, name, reading
        )
    table = _with_dates(table.only(~is_total), dates, reading)
    clean = {column: _covariate(table.cells[column], mark) for column in table.covariates()}
    if "claim_id" in table:
        clean["claim_id"] = _ids(table.cells["claim_id"]).array
    if "status" in table:
        clean["status"] = _status(table, reading)
    table = _with(table, clean)
    _warn_of_uncounted_money(table, reading)
    return table


def _frame(source: Source, role: str, reading: Reading) -> tuple[str, pd.DataFrame]:
    if isinstance(source, pd.DataFrame):
        name = f"the {role} DataFrame"
        require_few_rows(len(source), name)
        if None not in source.index.names:
            source = source.reset_index(drop=source.index.names[0] in source.columns)
        return name, source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return str(source), read_file(Path(source).expanduser(), role, reading)
    raise InputError(f"{role} must be a path or a DataFrame, not {type(source).__name__}.")


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and empty columns that have no header."""
    filled = np.zeros(frame.shape, dtype=bool)
    for position, (_, values) in enumerate(frame.items()):
        filled[:, position] = cells.is_filled(values)
    named = np.array([bool(str(header).strip()) for header in frame.columns], dtype=bool)
    frame = frame.iloc[:, filled.any(axis=0) | named]
    return frame if (rows := filled.any(axis=1)).all() else frame[rows]


def _identified(
    frame: pd.DataFrame, role: str, name: str, wanted: Collection[str], reading: Reading
) -> Table:
    """The table under our names. A further column keeps its own."""
    written = [str(header).strip() or f"column_{n}" for n, header in enumerate(frame, start=1)]
    ours = {at: c for c, at in headers.identify(written, wanted, role, name, reading).items()}
    names, kept, meanings = {}, [], []
    for position, header in enumerate(written):
        is_unused = position not in ours and headers.is_unused(header)
        column = ours.get(position, f"{header}_unused" if is_unused else header)
        if column in names:
            raise InputError(f"{name}: two columns are headed {header!r}. Remove or rename one.")
        names[column] = header
        if not is_unused:
            kept.append(position)
        meaning = ours.get(position, "not used" if is_unused else "a covariate")
        meanings.append(header if header == meaning else f"{header!r} is {meaning}")
    if any(column != header for column, header in names.items()):
        reading.note(role, f"{', '.join(meanings)}.")
    frame = frame.set_axis(list(names), axis="columns").iloc[:, kept]
    return Table(frame, role, name, names)


def _with(table: Table, columns: dict) -> Table:
    frame = table.cells.copy(deep=False)
    for column, values in columns.items():
        frame[column] = values
    return replace(table, cells=frame)


def _with_amounts(table: Table, columns: list[str], reading: Reading) -> tuple[Table, str]:
    written = {column: WrittenAmounts.of(table.cells[column]) for column in columns}
    mark = conventions.decimal_mark(table, written, reading)
    clean = {}
    for column, amounts in written.items():
        clean[column], bad = amounts.read(mark)
        remedy = "Write an amount such as -1234.56, 1.234,56 or ($1,234.56), or nothing"
        table.reject(bad, column, "is not a number", remedy)
        unknown = np.flatnonzero(np.isnan(clean[column]))
        unknown = unknown[cells.is_filled(table.cells[column].iloc[unknown])]
        if unknown.size and column in ("paid", "payment"):
            reading.warnings.append(
                f"{table.name}, {table.cell(unknown[0], column)} is no amount. Such cells "
                f"({unknown.size:,} in all) count as empty."
            )
    return _with(table, clean), mark


def _with_dates(table: Table, columns: list[str], reading: Reading) -> Table:
    written = {column: days.WrittenDates.of(table.cells[column]) for column in columns}
    order = conventions.date_order(table, written, reading)
    clean = {}
    for column, dates in written.items():
        read = dates.in_order(order)
        bad = np.array([date is None for date in read], dtype=bool)[dates.cell]
        table.reject(bad, column, "is not a date", f"Write {DATE_FORMS}")
        if (placeholders := dates.placeholders()).any():
            cell = table.cell(int(placeholders.argmax()), column)
            reading.note(
                table.role, f"in {cell} stands for no date ({placeholders.sum():,} cells)."
            )
        clean[column] = pd.Categorical(pd.array([date or None for date in read], str))[dates.cell]
    if any(dates.has_serials() for dates in written.values()):
        reading.note(
            table.role, "dates of five digits are Excel's day numbers: 43466 is 2019-01-01."
        )
    if any(dates.has_short_years() for dates in written.values()):
        reading.note(table.role, "years of two digits lie between 1969 and 2068.")
    seconds = days.seconds(table.cells["date"]) if "date" in table else None
    return replace(_with(table, clean), seconds=seconds)


def _ids(values: pd.Series) -> pd.Series:
    ids = cells.text(values)
    # Some exports write ="00123", so that a spreadsheet keeps the zeros.
    return (
        ids.str.replace(r'^="(.*)"$', r"\1", regex=True) if ids.str.startswith("=").any() else ids
    )


def _status(table: Table, reading: Reading) -> np.ndarray:
    is_open, bad, words = statuses.read(table.cells["status"])
    table.reject(bad, "status", "is not a status", "Write open, closed or reopened")
    meanings = [
        f"{word!r} is {'open' if words[word] else 'closed'}"
        for word in sorted(words)
        if word.lower() not in ("open", "closed", "reopened")
    ]
    if meanings:
        reading.note(table.role, f"the status {', '.join(meanings)}.")
    return is_open


def _covariate(values: pd.Series, mark: str) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """A further column as numbers if all its cells are, or else as text."""
    if pd.api.types.is_any_real_numeric_dtype(values) and not np.isinf(values).any():
        return values.to_numpy(dtype=float, na_value=np.nan)
    cell, distinct = cells.distinct(cells.arrow(cells.text(values)))
    texts = pc.utf8_normalize(distinct, "NFC").to_pandas().astype(str)
    # A leading zero marks a code. The first few cells spare a column of names the full test.
    if values.dtype != "category" and not cells.matches(texts, r"^0\d|^\D*-$").any():
        for each in dict.fromkeys((mark, ".")):
            if not WrittenAmounts.of(texts.head(100)).read(each)[1].any():
                numbers, bad = WrittenAmounts.of(texts).read(each)
                if not bad.any() and (np.isfinite(numbers).any() or (texts == "").all()):
                    return numbers[cell]
    return texts.where(texts != "").array.take(cell)


def _warn_of_uncounted_money(table: Table, reading: Reading) -> None:
    further = table.covariates()
    for column, header in table.headers.items():
        is_amount = column in further and further[column].dtype == float
        if is_amount and _MONEY.search(header.lower()) and (total := further[column].sum()):
            reading.warnings.append(
                f"{header!r} in {table.name} adds up to {total:,.2f}, and is in no total. If it "
                f"is claims money, add it to the amounts or name it, as in {column_option('paid')}."
            )
        if "currency" in header.lower() and further.get(column, pd.Series()).nunique() > 1:
            reading.warnings.append(
                f"{header!r} in {table.name} has several values, but all amounts are added up as "
                "they stand. Convert them to one currency, unless that is done."
            )
