"""Excel and OpenDocument workbooks: which sheets, and their cells in their own types."""

import io
import struct
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum
from xlrd import XLRDError

from bayes_reserve.errors import InputError, unknown
from bayes_reserve.reading.forms import header_meanings, headers
from bayes_reserve.reading.forms.settings import Reading
from bayes_reserve.reading.forms.sheet_marks import Marks, Range, reader_of_marks
from bayes_reserve.reading.forms.split_tables import Piece, date_in

ALL_SHEETS = "*"

_SIGNS = {
    "claims": {"accident_date", "report_date"},
    "transactions": {"claim_id", "date"},
    "exposure": {"start_date", "end_date"},
}
_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, ElementTree.ParseError, XLRDError),
    *(KeyError, struct.error),
)

Rows = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    """Whether a file begins as a workbook does."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, path: Path, role: str, reading: Reading) -> list[Piece]:
    """The cells of each sheet that holds this table, below whatever titles it has."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        marks_of, found = reader_of_marks(content), []
        for name in _choose(workbook, path, role, reading):
            sheet = workbook.get_sheet_by_name(name)
            marks = marks_of(name)
            marks.merged.extend(sheet.merged_cell_ranges or ())
            found.append((name, sheet.to_python(skip_empty_area=False), marks))
    except _DAMAGE as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). Save it again without a password, "
            "or unpack it if it is a zip archive."
        ) from None
    return [_piece(rows, marks, path, name, role, reading) for name, rows, marks in found]


def _piece(rows: Rows, marks: Marks, path: Path, sheet: str, role: str, reading: Reading) -> Piece:
    top, score = headers.header_row(rows[: headers.ROWS_SEARCHED], reading)
    if max(score) < 2:
        raise InputError(f"{path}: the sheet {sheet!r} holds no table. Choose another sheet.")
    reading.note(role, f"the sheet is {sheet!r}.")
    top, last, header = _header(rows, top, marks.merged)
    title = headers.title(rows[:top], role, reading)
    for row, column, shown in marks.failed:
        if row < len(rows) and column < len(header):
            rows[row][column] = shown
    for (first, column), (end, _) in marks.merged:
        # A merged amount is still one amount.
        if first > last and column < len(header) and not _is_money(header[column], reading):
            for below in rows[first + 1 : end + 1]:
                below[column] = rows[first][column]
    frame = pd.DataFrame([list(map(_plain, row)) for row in rows], dtype=object)
    frame = frame.set_axis(frame.index + 1).set_axis(header, axis="columns")
    return Piece(frame.iloc[last + 1 :], path, sheet, title)


def _header(rows: Rows, row: int, merged: list[Range]) -> tuple[int, int, list[Any]]:
    """The header's first and last row, and its cells. "Paid" may span "Indemnity" and "Expense"."""
    for top in (row - 1, row):
        spans = [
            (left, right)
            for (first, left), (end, right) in merged
            if first == end == top < len(rows) - 1
            and left < right < len(rows[top])
            and header_meanings.money(str(rows[top][left]))
        ]
        if spans and all(isinstance(cell, str) for cell in rows[top + 1]):
            header = [low or high for high, low in zip(rows[top], rows[top + 1], strict=True)]
            for left, right in spans:
                for column in range(left, right + 1):
                    header[column] = f"{rows[top][left]} {rows[top + 1][column]}"
            return top, top + 1, header
    return row, row, list(map(_plain, rows[row]))


def _is_money(header: object, reading: Reading) -> bool:
    likely = headers.likely(str(header), reading)
    return likely in (*headers.AMOUNTS, *headers.PARTS) or bool(header_meanings.money(str(header)))


def _choose(workbook: CalamineWorkbook, path: Path, role: str, reading: Reading) -> list[str]:
    names = [each.name for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if (chosen := reading.sheets.get(role, ALL_SHEETS)) != ALL_SHEETS:
        if not (named := headers.find(chosen, names)):
            raise InputError(f"{path}: {unknown('sheet', chosen, names)}")
        return named[:1]
    if len(names) == 1:
        return names

    def holds_the_table(name: str) -> bool:
        sheet = workbook.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False, nrows=headers.ROWS_SEARCHED)
        return any(_SIGNS[role] <= headers.recognised(row, reading) for row in rows)

    fitting = list(filter(holds_the_table, names))
    is_monthly = all(
        date_in(name, reading) or date_in(f"{name} 2000", reading)[4:] for name in fitting
    )
    if len(fitting) == 1 or (fitting and (is_monthly or role in reading.sheets)):
        return fitting
    raise InputError(
        f"{path}: the {role} could be on any of the sheets {', '.join(map(repr, fitting or names))}"
        f". Say which with --sheet {role}=NAME (in Python, sheet={{{role!r}: 'NAME'}}). The name "
        f'"{ALL_SHEETS}" takes all that hold the table.'
    )


def _plain(cell: Any) -> Any:
    """A workbook holds every number as a float, even a claim's id."""
    return int(cell) if type(cell) is float and cell.is_integer() else cell
