"""A workbook's native charts, which read the cells of its tables."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.rendering import words
from bayes_reserve.rendering.tables import Table

_SERIES = ["#1f5c99", "#d1701c", "#23805f", "#8a5fb0", "#5b6676", "#b3261e"]
_BARS = {"level": "#1f5c99", "rise": "#d1701c", "fall": "#23805f"}
_TYPES = {
    "columns": {"type": "column"},
    "stacked": {"type": "column", "subtype": "stacked"},
    "lines": {"type": "line"},
}
_WHOLE_FROM = 100
_FONT = {"size": 9, "color": "#5b6676"}


class Placed(NamedTuple):
    """A table on a sheet, with its headings in the row `top`."""

    table: Table
    sheet: str
    top: int

    @property
    def is_waterfall(self) -> bool:
        """Whether its chart needs `bars` worked out."""
        return self.table.chart is not None and self.table.chart.kind == "waterfall"

    @property
    def length(self) -> int:
        """How many rows are charted."""
        return len(self.table.frame) - (self.table.has_total and not self.is_waterfall)

    @property
    def series(self) -> list[str]:
        """The columns to chart that hold any figure."""
        frame, chart = self.table.frame.iloc[: self.length], self.table.chart
        return [c for c in (chart.columns if chart else ()) if c in frame and frame[c].count()]

    def cells(self, name: str) -> dict[str, Any]:
        """Where a column's heading, labels and figures are."""
        column, last = list(self.table.frame).index(name), self.top + self.length
        return {
            "name": [self.sheet, self.top, column],
            "categories": [self.sheet, self.top + 1, 0, last, 0],
            "values": [self.sheet, self.top + 1, column, last, column],
        }


def plain(book: Any, source: Placed) -> Any:
    """Columns, stacked columns or lines."""
    assert source.table.chart is not None
    kind = source.table.chart.kind
    chart = book.add_chart(_TYPES[kind])
    for number, name in enumerate(source.series):
        colour = {"color": _SERIES[number % len(_SERIES)]}
        look: dict[str, Any] = {"fill": colour, "gap": 60}
        if kind == "lines":
            marker = {"type": "circle", "size": 5, "fill": colour, "border": colour}
            look = {"line": colour | {"width": 1.75}, "marker": marker}
        chart.add_series(source.cells(name) | look)
    chart.set_legend({"position": "bottom", "font": _FONT, "none": len(source.series) == 1})
    return _framed(chart, source.table)


def bars(table: Table) -> Table:
    """A waterfall as stacked columns: a clear base, and each bar above and below zero."""
    assert table.chart is not None
    amount = table.frame[table.chart.columns[0]].to_numpy(dtype=float)
    is_level = np.isin(np.arange(len(amount)), [0, len(amount) - 1])
    start = np.where(is_level, 0.0, np.nancumsum(amount) - amount)
    low, high = np.minimum(start, start + amount), np.maximum(start, start + amount)
    above, below = high.clip(min=0) - low.clip(min=0), low.clip(max=0) - high.clip(max=0)
    frame = {"item": table.frame.iloc[:, 0].to_numpy(), "base": low.clip(min=0) + high.clip(max=0)}
    kinds = is_level, ~is_level & (amount >= 0), ~is_level & (amount < 0)
    for name, is_own in zip(_BARS, kinds, strict=True):
        frame |= {f"{name}_above": above * is_own, f"{name}_below": below * is_own}
    frame |= {"top": high, "amount": amount}
    return replace(table, frame=pd.DataFrame(frame), label=None, is_projected=None)


def waterfall(book: Any, source: Placed) -> Any:
    """The chart of some `bars`, with each one's amount above it."""
    chart = book.add_chart(_TYPES["stacked"])
    chart.add_series(source.cells("base") | {"fill": {"none": True}, "gap": 40})
    for name, colour in _BARS.items():
        for side in ("above", "below"):
            chart.add_series(source.cells(f"{name}_{side}") | {"fill": {"color": colour}})
    texts = [{"value": words.short(amount)} for amount in source.table.frame["amount"].fillna(0)]
    labels = {"value": True, "position": "above", "font": _FONT, "custom": texts}
    tops = book.add_chart(_TYPES["lines"])
    tops.add_series(source.cells("top") | {"line": {"none": True}, "data_labels": labels})
    chart.combine(tops)
    chart.set_legend({"none": True})
    return _framed(chart, source.table)


def _framed(chart: Any, table: Table) -> Any:
    assert table.chart is not None
    rule = {"color": "#dde1e8"}
    chart.set_title({"name": table.chart.title or table.title, "name_font": {"size": 11}})
    chart.set_x_axis({"num_font": _FONT, "label_position": "low", "line": rule})
    largest = table.frame.filter([*table.chart.columns, "top"]).abs().max(axis=None)
    digits = "#,##0" if largest >= _WHOLE_FROM else "General"
    grid = {"major_gridlines": {"visible": True, "line": rule}, "line": {"none": True}}
    chart.set_y_axis({"num_font": _FONT, "num_format": digits, "num_format_linked": 0} | grid)
    chart.set_chartarea({"border": rule})
    return chart
