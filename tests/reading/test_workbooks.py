"""Workbooks of every format: their failed formulas, merged cells and headers of two rows."""

import datetime as dt
import struct
import zipfile

import pandas as pd
import pytest
import xlsxwriter
from forms import write_text
from helpers import FIXTURES
from small_ledgers import read

import bayes_reserve as br

ROWS = [
    ["Claim No", "Loss Date", "Report Date", "Closed On", "Paid", "Reserve", "Région"],
    ["007", dt.date(2019, 1, 10), dt.date(2019, 1, 20), dt.date(2019, 6, 1), 1234.56, 0, "Zürich"],
    [8, dt.date(2019, 2, 1), dt.date(2019, 3, 1), "", -150, 2500.5, "Zürich"],
    [9, dt.date(2019, 3, 1), dt.date(2019, 3, 22), "", 40, 7, "Łódź"],
]


def write_book(path, result="#DIV/0!"):
    """The rows below a title, with a formula and a merged region. On one sheet a formula fails."""
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as workbook:
        for name in ("Sound", "Failed"):
            sheet = workbook.add_worksheet(name)
            sheet.merge_range("B1:H1", "Claims, all lines")
            for number, row in enumerate(ROWS, start=2):
                sheet.write_row(number, 1, row)
            sheet.merge_range("H4:H5", "Zürich")
            sheet.write_formula("F6", "=20\n+20", None, 40)
        sheet.write_formula("F6", "=1\n/0", None, result)
    return path


def write_binary_book(path):
    """The same as xlsb, which no free program writes, from the records of [MS-XLSB]."""

    def record(kind, data=b""):
        def number(n):
            return bytes([n]) if n < 128 else bytes([n % 128 + 128]) + number(n // 128)

        return number(kind) + number(len(data)) + data

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def sheet(fails):
        data = record(129) + record(148, struct.pack("<4I", 2, 5, 1, 7)) + record(145)
        for row, cells in enumerate(ROWS, start=2):
            data += record(0, struct.pack("<I", row) + bytes(13))
            for column, cell in enumerate(cells, start=1):
                place = struct.pack("<II", column, 0)
                if fails and (row, column) == (5, 5):
                    data += record(3, place + b"\x07")
                elif isinstance(cell, int | float):
                    data += record(5, place + struct.pack("<d", cell))
                elif cell and (row, column) != (4, 7):
                    data += record(6, place + text(str(cell)))
        merged = record(177, struct.pack("<I", 1)) + record(176, struct.pack("<4I", 3, 4, 7, 7))
        return data + record(146) + merged + record(178) + record(130)

    names = ("Sound", "Failed")
    listed = b"".join(record(156, bytes(8) + text(name) + text(name)) for name in names)
    links = "".join(f'<Relationship Id="{n}" Target="worksheets/{n}.bin"/>' for n in names)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.bin", record(143) + listed + record(144) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        for name in names:
            archive.writestr(f"xl/worksheets/{name}.bin", sheet(name == "Failed"))
    return path


@pytest.fixture(params=["xlsx", "xlsb", "xls", "ods"])
def book(request, tmp_path):
    write = {"xlsx": write_book, "xlsb": write_binary_book}.get(request.param)
    name = f"book.{request.param}"
    return write(tmp_path / name) if write else FIXTURES / name


def test_a_workbook_reads_as_its_csv_does(book, tmp_path):
    claims, plain = read(book, sheet="Sound"), read(write_text(tmp_path / "claims.csv", ROWS))
    pd.testing.assert_frame_equal(claims.to_frame(), plain.to_frame())
    assert (claims.audit.paid_to_date, claims.audit.case_reserves) == (1124.56, 2507.5)


def test_a_failed_formula_is_no_empty_cell(book):
    with pytest.raises(br.InputError, match="row 6, column 'Paid': '#DIV/0!' is not a number"):
        read(book, sheet="Failed")


def test_nor_is_one_that_was_never_worked_out(tmp_path):
    with pytest.raises(br.InputError, match="'a formula without its result' is not a number"):
        read(write_book(tmp_path / "book.xlsx", result=""), sheet="Failed")


def test_a_merged_amount_counts_once_and_a_merged_header_spans_its_columns(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for column, header in enumerate(["Claim No", "Loss Date", "Report Date", "Status"]):
            sheet.merge_range(0, column, 1, column, header)
        sheet.merge_range("E1:F1", "Paid")
        sheet.merge_range("G1:H1", "Outstanding")
        sheet.write_row("E2", ["Indemnity", "Expense"] * 2)
        for number in (2, 3):
            sheet.write_row(number, 0, [number, "2019-01-01", "2019-01-02", "open", 100, 0, 30, 4])
        sheet.merge_range("F3:F4", 7)
    audit = read(tmp_path / "book.xlsx").audit
    assert (audit.paid_to_date, audit.case_reserves, audit.costs) == (207, 68, "all")
