"""From cells as written to a `Table` of clean ones."""

import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.claims import date_formats, text_cells
from bayes_reserve.claims.dates import DATE_FORMS
from bayes_reserve.errors import InputError
from bayes_reserve.reading import amount_sums, conventions
from bayes_reserve.reading.forms import header_meanings, headers, statuses, totals
from bayes_reserve.reading.forms.amounts import WrittenAmounts
from bayes_reserve.reading.forms.settings import Reading
from bayes_reserve.reading.raw_tables import Opened
from bayes_reserve.reading.table import Table


def load(opened: Opened, reading: Reading) -> Table:
    """Read each column in its own form."""
    table, parts = _under_our_names(opened, reading)
    dates, amounts = ([c for c in kind if c in table] for kind in (headers.DATES, headers.AMOUNTS))
    amounts += parts.values()
    piece = np.zeros(len(table), np.int8) if opened.piece_of_row is None else opened.piece_of_row
    pieces = np.split(np.arange(len(table)), np.flatnonzero(np.diff(piece)) + 1)
    shown = [table.headers[column] for column in table.cells]
    is_total, is_text = np.hstack(
        [
            totals.find(
                table.cells.iloc[rows] if len(pieces) > 1 else table.cells, shown, dates, amounts
            )
            for rows in pieces
        ]
    )
    if is_text.any():
        rows = table.rows(np.flatnonzero(is_text))
        reading.note(
            table.role, f"row {rows} holds a footnote or the header again, and is left out."
        )
    table, is_total, piece = table.only(~is_text), is_total[~is_text], piece[~is_text]
    table, mark = _with_amounts(table, amounts, reading)
    _check_totals(table, amounts, is_total, piece, reading)
    table = _with_dates(table.only(~is_total), dates, reading)
    further = [c for c in table.cells if c not in (*headers.COLUMNS, *amounts)]
    clean = {column: _covariate(table.cells[column], mark) for column in further}
    if "claim_id" in table:
        clean["claim_id"] = _ids(table.cells["claim_id"]).array
    if "status" in table:
        clean["status"] = _status(table, reading)
    return amount_sums.summed(table.changed(clean), opened, parts, reading)


def _under_our_names(opened: Opened, reading: Reading) -> tuple[Table, dict[str, str]]:
    """The table, and the column of each header that is part of an amount."""
    columns, makeup = opened.columns, opened.makeup
    ours = {header: column for column, header in opened.header_of.items()}
    sums_of = {term.header: column for column, terms in makeup.sums.items() for term in terms}
    parts = {header: ours.get(header, f"{header} (part)") for header in sums_of}
    # Such amounts hold hindsight. As covariates they would tell each claim's cost.
    hides_money = bool(makeup.sums or reading.costs) or not all(
        headers.usual(opened.header_of[c]) or c in columns.named
        for c in ("paid", "payment")
        if c in opened
    )
    names, hidden, uncounted, said = {}, [], [], []
    for header in columns.written:
        is_further = header not in ours and header not in parts
        is_unused = is_further and headers.is_unused(header)
        column = ours.get(header) or parts.get(header) or header + "_unused" * is_unused
        if column in names:
            raise InputError(
                f"{columns.name}: two columns are headed {header!r}. Remove or rename one."
            )
        names[column] = header
        is_money = (
            is_further and columns.role != "exposure" and columns.content[header].is_money(header)
        )
        if is_money and header not in makeup.covered:
            uncounted.append(column)
        said_of = header_meanings.money(header) if is_money else None
        if is_unused or (
            said_of and (hides_money or (said_of.timing and header in makeup.covered))
        ):
            hidden.append(column)
        meaning = ours.get(header) or ("not used" if column in hidden else "a covariate")
        meaning = f"part of {sums_of[header]}" if header in sums_of else meaning
        said.append(header if header == meaning else f"{header!r} is {meaning}")
    if any(column != header for column, header in names.items()):
        reading.note(columns.role, f"{', '.join(said)}.")
    frame = columns.frame.set_axis(list(names), axis="columns")
    hidden += [column for column in headers.TYPES if column in ours.values()]
    table = Table(frame, columns.role, columns.name, names)
    return replace(
        table, hidden=tuple(hidden), uncounted=tuple(uncounted), costs=makeup.costs
    ), parts


def _check_totals(
    table: Table, amounts: list[str], is_total: np.ndarray, piece: np.ndarray, reading: Reading
) -> None:
    for number, each in enumerate(np.unique(piece[is_total])):
        own, marks = table.only(piece == each).cells, is_total[piece == each]
        said = replace(reading, notes=[]) if number else reading  # one note is enough
        stated = own[amounts].rename(columns=table.headers)
        totals.check(stated, marks, table.role, table.name, said)
        totals.check_count(own, marks, table.name, said)


def _with_amounts(table: Table, columns: list[str], reading: Reading) -> tuple[Table, str]:
    written = {column: WrittenAmounts.of(table.cells[column]) for column in columns}
    mark = conventions.decimal_mark(table, written, reading)
    clean = {}
    for column, amounts in written.items():
        clean[column], bad = amounts.read(mark)
        remedy = "Write an amount such as -1234.56, 1.234,56 or ($1,234.56), or nothing"
        table.reject(bad, column, "is not a number", remedy)
        unknown = np.flatnonzero(np.isnan(clean[column]))
        unknown = unknown[text_cells.is_filled(table.cells[column].iloc[unknown])]
        if unknown.size and column not in ("case_reserve", "incurred", "exposure"):
            reading.warnings.append(
                f"{table.name}, {table.cell(unknown[0], column)} is no amount. Such cells "
                f"({unknown.size:,} in all) count as empty."
            )
    return table.changed(clean), mark


def _with_dates(table: Table, columns: list[str], reading: Reading) -> Table:
    written = {column: date_formats.WrittenDates.of(table.cells[column]) for column in columns}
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
    seconds = date_formats.seconds(table.cells["date"]) if "date" in table else None
    return replace(table.changed(clean), seconds=seconds)


def _ids(values: pd.Series) -> pd.Series:
    ids = text_cells.text(values)
    # Some exports write ="00123", so that a spreadsheet keeps the zeros.
    return (
        ids.str.replace(r'^="(.*)"$', r"\1", regex=True) if ids.str.startswith("=").any() else ids
    )


def _status(table: Table, reading: Reading) -> np.ndarray:
    read = statuses.read(table.cells["status"], table.headers["status"], reading)
    table.reject(read.is_unknown, "status", "is not a status", statuses.remedy(read.unknown))
    said = [
        f"{word!r} is {'open' if is_open else 'closed'}"
        for word, is_open in sorted(read.known.items())
        if word.lower() not in ("open", "closed", "reopened")
    ]
    if said:
        reading.note(table.role, f"the status {', '.join(said)}.")
    return read.is_open


def _covariate(values: pd.Series, mark: str) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """A further column as numbers if all its cells are, or else as text."""
    if pd.api.types.is_any_real_numeric_dtype(values) and not np.isinf(values).any():
        return values.to_numpy(dtype=float, na_value=np.nan)
    cell, distinct = text_cells.distinct(text_cells.arrow(text_cells.text(values)))
    texts = distinct.to_pandas().astype(str)
    if text_cells.matches(texts, r"[^\x00-\x7f]").any():
        texts = texts.map(lambda text: unicodedata.normalize("NFC", text)).astype(str)
    # A leading zero marks a code. The first few cells spare a column of names the full test.
    if values.dtype != "category" and not text_cells.matches(texts, r"^0\d|^\D*-$").any():
        for each in dict.fromkeys((mark, ".")):
            if not WrittenAmounts.of(texts.head(100)).read(each)[1].any():
                numbers, bad = WrittenAmounts.of(texts).read(each)
                if not bad.any() and (np.isfinite(numbers).any() or (texts == "").all()):
                    return numbers[cell]
    return texts.where(texts != "").array.take(cell)
