"""Read a report's files back with other software than wrote them, and compare them."""

import json
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from helpers import random_parameters

import bayes_reserve as br
from bayes_reserve.inference.diagnostics import diagnose
from bayes_reserve.inference.sampling import _labelled

KINDS = {"total": "Total reserve", "ibnr": "IBNR", "rbns": "RBNS", "ibnr_count": "IBNR count"}
FIGURES = {
    "mean": "Mean",
    "sd": "S.d.",
    "q05": "5%",
    "q50": "Median",
    "q95": "95%",
    "q995": "99.5%",
}


class Markup(HTMLParser):
    """The tags, the text and, by caption, the tables of some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self._tables, self._cell = set(), [], [], None
        self.feed(html)
        self.text = " ".join(self.texts)

    @classmethod
    def of(cls, file):
        return cls(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "table":
            self._tables.append([[]])
        elif tag == "tr":
            self._tables[-1].append([])
        elif tag in ("caption", "th", "td"):
            self._cell = self._tables[-1][-1]
            self._cell.append("")

    def handle_endtag(self, tag):
        self._cell = None

    def handle_data(self, data):
        self.texts.append(data)
        if self._cell is not None:
            self._cell[-1] += data

    @property
    def tables(self):
        return [(rows[0][0], rows[1:]) for rows in self._tables]

    def table(self, caption):
        rows = next(rows for own, rows in self.tables if own == caption)
        return pd.DataFrame([r[1:] for r in rows[1:]], [r[0] for r in rows[1:]], rows[0][1:])


def sheet_table(book, sheet, title):
    """The table under a title, as the cells hold it."""
    rows = list(book[sheet].iter_rows(values_only=True))
    start = next(n for n, row in enumerate(rows) if row[0] == title and not any(row[1:])) + 1
    stop = next((n for n in range(start, len(rows)) if rows[n][1:] == rows[0][1:]), len(rows))
    table = pd.DataFrame(rows[start + 1 : stop], columns=rows[start])
    return table.set_index(table.columns[0])


def assert_shown(text, value):
    """The text is the value, rounded to the digits that it shows."""
    places = len(text.partition(".")[2])
    assert abs(float(text.replace(",", "")) - value) <= 0.5001 * 10**-places, (text, value)


def assert_outputs_agree(folder):
    """summary.json, the CSV files, the workbook and the page give the same figures."""
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    rows = pd.read_csv(folder / "reserves.csv", dtype={"group": str}, keep_default_na=False)
    book, page = openpyxl.load_workbook(folder / "reserves.xlsx"), Markup.of(folder / "report.html")
    kinds = [kind for kind in KINDS if kind in summary]
    lead, mean = kinds[0], summary[kinds[0]]["mean"]

    def assert_same(sheet, title, row, column, value):
        assert sheet_table(book, sheet, title).loc[row, column] == pytest.approx(value, rel=1e-9)
        tables = [table for caption, table in page.tables if caption == title]
        cells = next(cells for cells in tables[0] if cells[0] == row)
        assert_shown(cells[tables[0][0].index(column)], value)

    title = "Gross and undiscounted" if lead == "total" else "Claims not yet reported"
    for kind in kinds:
        own = rows[rows["kind"] == kind]
        for figure, heading in FIGURES.items():
            value = summary[kind][figure]
            assert own.query("by == 'all'")[figure].item() == pytest.approx(value, rel=1e-9)
            assert_same("Summary", title, KINDS[kind], heading, value)
        sums = own.groupby("by")["mean"].sum()
        np.testing.assert_allclose(sums, summary[kind]["mean"], rtol=1e-9)

    for by in ["accident_year", *summary["segments"]]:
        sheet = "Accident years" if by == "accident_year" else "Segments"
        title = "By accident year" if by == "accident_year" else f"By {by}"
        for row in rows[(rows["by"] == by) & (rows["kind"] == lead)].itertuples():
            group = row.group.removeprefix("'")
            assert_same(sheet, title, group, "Mean", row.mean)
            assert_same(sheet, title, group, "95%", row.q95)
            if by != "accident_year":
                assert summary["segments"][by][group]["mean"] == pytest.approx(row.mean)
        assert_same(sheet, title, "All", "Mean", mean)

    if "cash_flows" not in summary["omitted"]:
        flows = pd.read_csv(folder / "cash-flows.csv", dtype={"year": str})
        assert flows["mean"].sum() == pytest.approx(mean, rel=1e-9)
        sheet, what = ("Cash flows", "Future payments")
        if lead != "total":
            sheet, what = ("Reports to come", "IBNR claims")
        for row in flows.itertuples():
            assert_same(sheet, f"{what} by calendar year", row.year, "Mean", row.mean)
    if "prediction_error" not in summary["omitted"]:
        split = pd.read_csv(folder / "prediction-error.csv").iloc[0]
        both = np.hypot(split["process_sd"], split["parameter_sd"])
        assert both == pytest.approx(summary[lead]["sd"])
        sheet = "Process and parameter error"
        assert_same(sheet, "Overall", KINDS[lead], "Process error", split["process_sd"])
    if "liability" in summary:
        table = pd.read_csv(folder / "liability.csv", index_col="item")
        sheet, title = "Reinsurance and liability", "Liability for incurred claims"
        for basis, figures in summary["liability"].items():
            assert table[basis].to_dict() == pytest.approx(figures)
            assert_same(sheet, title, "Present value", basis.title(), figures["present_value"])


def unsampled_fit(model, claims, **values):
    """A fit whose every draw is one plausible point, for what needs no real posterior."""
    model = model._resolve(claims)
    point, built = random_parameters(model, claims), model.build(claims)
    point |= {k: np.full_like(point[k], v) for k, v in values.items()}
    runs = {"chain": range(2), "draw": range(10)}
    draws = {name: np.broadcast_to(v, (2, 10, *v.shape[1:])).copy() for name, v in point.items()}
    statistics = {"diverging": np.zeros((2, 10), bool), "energy": np.arange(20.0).reshape(2, 10)}
    counts = built.rvs_to_values[built["arrivals::reported"]].eval(mode="FAST_COMPILE")
    groups = {
        "posterior": _labelled(built, draws, runs),
        "sample_stats": _labelled(built, statistics, runs),
        "observed_data": _labelled(built, {"arrivals::reported": counts}, {}),
    }
    idata = xr.DataTree.from_dict(groups)
    idata.attrs = {"seed": 0, "choices": "[]", "versions": "{}"}
    diagnostics = diagnose(groups["posterior"], statistics["diverging"])
    return br.Fit(model, model._reduce(claims), idata, diagnostics)
