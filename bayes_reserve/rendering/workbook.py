"""A document as an Excel workbook, with a sheet for each section."""

import datetime as dt
import io
import math
import textwrap
from typing import Any

import pandas as pd
import xlsxwriter

from bayes_reserve.rendering import charts
from bayes_reserve.rendering.document import (
    Document,
    Headline,
    Listing,
    Notice,
    Part,
    Picture,
    Points,
)
from bayes_reserve.rendering.tables import Cell, Table

_TONES = {"good": "#23805f", "warning": "#9a4f0c", "bad": "#b3261e"}
_HEADING = {"bold": True, "bg_color": "#1f5c99", "font_color": "white", "text_wrap": True}
_PROJECTED = {"font_color": "#1f5c99", "bg_color": "#f1f5fa"}
_WIDEST, _SHORT_HEADING = 60, 17
_LINE = 15  # points
_CHART_ROWS, _PAGE_ROWS = 16, 160
_MARGIN = 3  # characters, which also allow for bold type


def workbook(document: Document, figures: pd.DataFrame) -> bytes:
    """The document's tables and text, and last all the `figures` as one table to filter."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        book.set_properties({"title": document.title})
        sheets = []
        for section in document.sections:
            parts = [part for part in section.parts if not isinstance(part, Picture | Headline)]
            if len(parts) < len(section.parts) and not any(
                isinstance(part, Table) for part in parts
            ):
                continue  # its text explains plots, which the workbook does not have
            sheet = _Sheet(book, section.title, document)
            for part in parts:
                sheet.add(part)
            sheet.finish()
            sheets.append(sheet)
        sheet = _Sheet(book, "All figures", document)
        names = ["basis", "discounted", "by", "group", "kind"]
        table = Table(
            "", figures[[*names, *figures.columns.drop(names)]].astype({"group": str}), by_row=True
        )
        sheet.add_list(table)
        sheet.finish()
        _draw_charts(book, sheets, document)
    return content.getvalue()


def _draw_charts(book: Any, sheets: list["_Sheet"], document: Document) -> None:
    """Charts read their tables' own cells. A waterfall's bars are worked out on a hidden sheet."""
    workings = None
    for sheet in sheets:
        for row, source in sheet.charted:
            if source.is_waterfall:
                workings = workings or _Sheet(book, "Chart workings", document)
                sheet.insert(row, charts.waterfall(book, workings.place(charts.bars(source.table))))
            else:
                sheet.insert(row, charts.plain(book, source))
    if workings:
        workings.finish()
        workings.hide()


class _Sheet:
    """A worksheet that is filled from the top down."""

    def __init__(self, book: Any, name: str, document: Document) -> None:
        self._book, self._sheet = book, book.add_worksheet(name)
        self._row, self._widths = 0, {0: 12}
        self._paragraphs: list[tuple[int, str, dict[str, Any]]] = []
        self._formats: dict[str, Any] = {}
        self._wrapped: list[tuple[int, list[str]]] = []
        self.charted: list[tuple[int, charts.Placed]] = []
        self._line(f"{document.title}: {name.lower()}", bold=True, font_size=14)
        for caution in document.cautions:
            self._line(caution, bold=True, font_color=_TONES["bad"])
        self._row += 1

    def add(self, part: Part) -> None:
        if isinstance(part, Table):
            self._line(part.title, bold=True)
            placed = self.place(part)
            if part.note:
                self._paragraph(part.note, font_color="#5b6676")
            if placed.series:
                self.charted.append((self._row + 1, placed))
                self._row += _CHART_ROWS + 1
        elif isinstance(part, Points):
            self._line(part.title, bold=True)
            for point in part.points:
                self._paragraph(point)
        elif isinstance(part, Listing):
            self._line(part.title, bold=True)
            for line in part.text.splitlines():
                self._line(line, font_name="Consolas")
        elif isinstance(part, Notice):
            self._paragraph(part.text, font_color=_TONES[part.tone], bold=part.tone == "bad")
        else:
            self._paragraph(str(part))
        self._row += 1

    def add_list(self, table: Table) -> None:
        """A long table, with filters and a heading that stays in view."""
        self._sheet.freeze_panes(self._row + 1, 0)
        rows, columns = table.frame.shape
        self._sheet.autofilter(self._row, 0, self._row + rows, columns - 1)
        self._table(table)

    def place(self, table: Table) -> charts.Placed:
        """Write a table, and say where it is."""
        top = self._row
        self._table(table)
        return charts.Placed(table, self._sheet.name, top)

    def insert(self, row: int, chart: Any) -> None:
        """Put a chart in the rows that were left for it."""
        pixels = min(7 * sum(self._widths.values()), 900), _CHART_ROWS * _LINE * 4 // 3
        chart.set_size(dict(zip(("width", "height"), pixels, strict=True)))
        self._sheet.insert_chart(row, 0, chart)

    def hide(self) -> None:
        self._sheet.hide()

    def finish(self) -> None:
        """Size the columns, and wrap the paragraphs across them."""
        last = max(*self._widths, 1)
        while sum(self._widths.setdefault(column, 12) for column in range(last + 1)) < 80:
            last += 1
        for column, width in self._widths.items():
            self._sheet.set_column(column, column, width)
        for row, text, style in self._paragraphs:
            self._sheet.merge_range(row, 0, row, last, "", self._format(style))
            self._write(row, 0, Cell(text), style | {"text_wrap": True})
            lines = math.ceil(1.1 * len(text) / sum(self._widths.values()))
            self._sheet.set_row(row, _LINE * lines)
        for row, texts in self._wrapped:  # LibreOffice does not always make room by itself
            lines = max(len(self._wrap(text, column)) for column, text in enumerate(texts))
            self._sheet.set_row(row, _LINE * max(lines, 1) + 2)
        self._sheet.hide_gridlines(2)
        if not self.charted:
            self._sheet.set_landscape()
        is_one_page = bool(self.charted) and self._row <= _PAGE_ROWS  # so that no chart is cut
        self._sheet.fit_to_pages(1, int(is_one_page))

    def _table(self, table: Table) -> None:
        if any(headings := table.headings):
            for column, (text, is_number) in enumerate(
                zip(headings, table.is_numeric, strict=True)
            ):
                align = {"align": "right" if is_number else "left", "valign": "bottom"}
                self._write(self._row, column, Cell(text or " "), _HEADING | align)
                self._widen(column, _longer_half(text) + "  ")
            self._wrapped.append((self._row, headings))
            self._row += 1
        for number, row in enumerate(table.rows(), 1):
            is_total = table.has_total and number == len(table.frame)
            style: dict[str, Any] = {"bold": True, "top": 1} if is_total else {}
            if not any(headings):
                style["align"] = "left"
            texts = [str(cell) for cell in row]
            for column, (cell, text) in enumerate(zip(row, texts, strict=True)):
                own = style | (_PROJECTED if table.projects(number - 1, column) else {})
                self._write(self._row, column, cell, own | {"text_wrap": len(text) > _WIDEST})
                self._widen(column, text)
            if any(len(text) > _WIDEST for text in texts):
                self._wrapped.append((self._row, texts))
            self._row += 1

    def _line(self, text: str, **style: Any) -> None:
        self._write(self._row, 0, Cell(text), style)
        self._row += 1

    def _paragraph(self, text: str, **style: Any) -> None:
        self._paragraphs.append((self._row, text, style))
        self._row += 1

    def _widen(self, column: int, text: str) -> None:
        self._widths[column] = max(self._widths.get(column, 12), min(len(text), _WIDEST) + _MARGIN)

    def _wrap(self, text: str, column: int) -> list[str]:
        return textwrap.wrap(text, self._widths[column] - _MARGIN + 1)

    def _write(self, row: int, column: int, cell: Cell, style: dict[str, Any]) -> None:
        """Each type by its own method: the general one would take some text for a formula."""
        sheet, value, style = self._sheet, cell.value, {"valign": "top"} | style
        if cell.is_number:
            digits = (
                "0.0%" if cell.is_share else "#,##0" + f".{'0' * cell.places}" * bool(cell.places)
            )
            sheet.write_number(row, column, value, self._format(style | {"num_format": digits}))
        elif isinstance(value, dt.date):
            style |= {"num_format": "yyyy-mm-dd", "align": "left"}
            sheet.write_datetime(row, column, value, self._format(style))
        elif not value:
            sheet.write_blank(row, column, None, self._format(style))
        else:
            as_text = self._format(style | {"quote_prefix": True})  # even once it is edited
            if value.startswith("<r>"):  # XlsxWriter would pass it on as its own markup
                sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], as_text)
            else:
                sheet.write_string(row, column, value, as_text)

    def _format(self, style: dict[str, Any]) -> Any:
        if (key := repr(style)) not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]


def _longer_half(heading: str) -> str:
    """The longer line of a heading that, unless it is short, is broken once and evenly."""
    if len(heading) <= _SHORT_HEADING:
        return heading
    words = heading.split()
    breaks = [(" ".join(words[:n]), " ".join(words[n:])) for n in range(len(words) + 1)]
    return min((max(lines, key=len) for lines in breaks), key=len)
