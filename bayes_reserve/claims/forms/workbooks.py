"""Excel and OpenDocument workbooks: which sheet, and its cells in their own types."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from bayes_reserve.claims.forms import headers
from bayes_reserve.claims.forms.reading import Reading
from bayes_reserve.errors import InputError, unknown

_SIGNS = {
    "claims": {"accident_date", "report_date"},
    "transactions": {"claim_id", "date"},
    "exposure": {"start_date", "end_date"},
}
# A cell with an error, or with a formula that was never worked out. Calamine gives both as empty.
_NO_RESULT = re.compile(
    rb'<c r="(?P<column>[A-Z]+)(?P<row>\d+)"'
    rb'(?:[^>]* t="e"[^>]*>.{0,9000}?<v>(?P<error>[^<]*)'
    rb'|(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)'
)


def is_workbook(content: bytes) -> bool:
    """Whether a file begins as a workbook does."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, path: Path, role: str, reading: Reading) -> pd.DataFrame:
    """The cells of the sheet that holds this table, below whatever titles it has."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _choose(workbook, path, role, reading)
        rows: list[list[Any]] = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        failed = list(_cells_without_result(content, sheet))
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). Save it again without a password, "
            "or unpack it if it is a zip archive."
        ) from None
    position, score = headers.header_row(rows[: headers.ROWS_SEARCHED], reading)
    if max(score) < 2:
        raise InputError(f"{path}: the sheet {sheet!r} holds no table. Choose another sheet.")
    reading.note(role, f"the sheet is {sheet!r}.")
    headers.note_titles(rows[:position], role, reading)
    frame = pd.DataFrame([list(map(_plain, row)) for row in rows], dtype=object)
    for row, column, shown in failed:
        if row in frame.index and column in frame.columns:
            frame.loc[row, column] = shown
    frame = frame.set_axis(frame.index + 1).set_axis(frame.iloc[position].tolist(), axis="columns")
    return frame.iloc[position + 1 :]


def _choose(workbook: CalamineWorkbook, path: Path, role: str, reading: Reading) -> str:
    names = [each.name for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if role in reading.sheets:
        if not (named := headers.find(reading.sheets[role], names)):
            raise InputError(f"{path}: {unknown('sheet', reading.sheets[role], names)}")
        return named[0]
    if len(names) == 1:
        return names[0]

    def holds_the_table(name: str) -> bool:
        sheet = workbook.get_sheet_by_name(name)
        rows = sheet.to_python(skip_empty_area=False, nrows=headers.ROWS_SEARCHED)
        return any(_SIGNS[role] <= headers.recognised(row, reading) for row in rows)

    if len(fitting := list(filter(holds_the_table, names))) == 1:
        return fitting[0]
    raise InputError(
        f"{path}: the {role} could be on any of the sheets {', '.join(map(repr, fitting or names))}"
        f". Say which with --sheet {role}=NAME (in Python, sheet={{{role!r}: 'NAME'}})."
    )


def _plain(cell: Any) -> Any:
    """A workbook holds every number as a float, even a claim's id."""
    return int(cell) if type(cell) is float and cell.is_integer() else cell


def _cells_without_result(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row and column, from zero, of each failed formula in an .xlsx file, and what it shows."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        entry = next(each.attrib for each in sheets if each.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        cells = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for cell in _NO_RESULT.finditer(cells):
        column = sum((letter - 64) * 26**place for place, letter in enumerate(cell["column"][::-1]))
        shown = cell["error"] or b"a formula without its result"
        yield int(cell["row"]) - 1, column - 1, shown.decode()
