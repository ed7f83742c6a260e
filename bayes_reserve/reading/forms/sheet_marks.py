"""What calamine does not tell of a sheet: its failed cells, and in some formats its merged ones.

It gives an error, or a formula that was never worked out, as an empty cell.
"""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from xml.etree import ElementTree

import xlrd

Range = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of the first and last cell, from zero."""

_NO_RESULT = "a formula without its result"
_MAY_HAVE_FAILED = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[\s>/]""")
_MOST_REPEATS = 10_000
# The records of [MS-XLSB].
_ROW, _ERRORS, _SHEET, _MERGE = 0, (3, 11), 156, 176


@dataclass
class Marks:
    """The row, column and text of each failed cell, and the merged ranges."""

    failed: list[tuple[int, int, str]] = field(default_factory=list)
    merged: list[Range] = field(default_factory=list)


def reader_of_marks(content: bytes) -> Callable[[str], Marks]:
    """A function from a sheet's name to its marks."""
    if not content.startswith(b"PK"):
        book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
        return partial(_of_xls, book)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _of_ods(archive).__getitem__
    return partial(_of_xlsb if "xl/workbook.bin" in archive.namelist() else _of_xlsx, archive)


def _of_xls(book: xlrd.Book, name: str) -> Marks:
    sheet = book.sheet_by_name(name)
    return Marks(
        [
            (row, column, _error(sheet.cell_value(row, column)))
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        ]
    )


def _of_xlsx(archive: zipfile.ZipFile, name: str) -> Marks:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = {each.get("name"): each for each in sheets}[name]
    cells, marks, row = _part(archive, "workbook.xml", _attributes(entry)["id"]), Marks(), -1
    if not _MAY_HAVE_FAILED.search(cells):
        return marks
    for _, element in ElementTree.iterparse(io.BytesIO(cells)):
        if _name(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789").encode()
            place = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
            column, value = place - 1 if letters else column + 1, cell.findtext("{*}v")
            if cell.get("t") == "e":
                marks.failed.append((row, column, value or _NO_RESULT))
            elif not value and cell.find("{*}f") is not None and cell.get("t") != "str":
                marks.failed.append((row, column, _NO_RESULT))
        element.clear()
    return marks


def _of_xlsb(archive: zipfile.ZipFile, name: str) -> Marks:
    links = {}
    for kind, data in _records(archive.read("xl/workbook.bin")):
        if kind == _SHEET:
            link, rest = _wide_text(data[8:])
            links[_wide_text(rest)[0]] = link
    marks, row = Marks(), 0
    for kind, data in _records(_part(archive, "workbook.bin", links[name])):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", data)
        elif kind in _ERRORS:
            column, code = struct.unpack_from("<I4xB", data)
            marks.failed.append((row, column, _error(code)))
        elif kind == _MERGE:
            first, last, left, right = struct.unpack_from("<4I", data)
            marks.merged.append(((first, left), (last, right)))
    return marks


def _of_ods(archive: zipfile.ZipFile) -> dict[str, Marks]:
    sheets, marks, row = {}, Marks(), 0
    for _, element in ElementTree.iterparse(io.BytesIO(archive.read("content.xml"))):
        if _name(element.tag) == "table":
            sheets[_attributes(element)["name"]], marks, row = marks, Marks(), 0
        elif _name(element.tag) == "table-row":
            rows = int(_attributes(element).get("number-rows-repeated", 1))
            _mark_ods_row(element, range(row, row + min(rows, _MOST_REPEATS)), marks)
            row += rows
            element.clear()
    return sheets


def _mark_ods_row(cells: ElementTree.Element, rows: range, marks: Marks) -> None:
    column = 0
    for cell in cells:
        said, shown = _attributes(cell), "".join(cell.itertext()).strip()
        repeats = int(said.get("number-columns-repeated", 1))
        has_value = any(_name(key).endswith("value") and value for key, value in cell.items())
        is_error = "error" in cell.attrib.values() or shown.startswith(("#", "Err:"))
        is_unworked = "formula" in said and "value-type" not in said and not shown
        if (is_error and not (has_value and shown[:1] == "#")) or is_unworked:
            columns = range(column, column + min(repeats, _MOST_REPEATS))
            marks.failed += [(r, c, shown or _NO_RESULT) for r in rows for c in columns]
        down, across = (int(said.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if down * across > 1:
            marks.merged.append(((rows[0], column), (rows[0] + down - 1, column + across - 1)))
        column += repeats


def _part(archive: zipfile.ZipFile, workbook: str, link: str) -> bytes:
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{workbook}.rels"))
    target = {each.get("Id"): each.attrib["Target"] for each in links}[link]
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and content of each record. Type and size come in groups of seven bits."""
    stream = io.BytesIO(data)

    def number() -> int:
        (byte,) = struct.unpack("B", stream.read(1))
        return byte if byte < 0x80 else byte - 0x80 + (number() << 7)

    while stream.tell() < len(data):
        yield number(), stream.read(number())


def _wide_text(data: bytes) -> tuple[str, bytes]:
    end = 4 + 2 * max(struct.unpack_from("<i", data)[0], 0)
    return data[4:end].decode("utf-16-le", "replace"), data[end:]


def _error(code: int) -> str:
    return str(xlrd.error_text_from_code.get(code, "#ERROR!"))


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_name(key): value for key, value in element.items()}
