import csv
import datetime as dt
import errno
import json
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import browser
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import FIXTURES, small_portfolio
from outputs import Markup, assert_outputs_agree, assert_shown, sheet_table, unsampled_fit

import bayes_reserve as br
from bayes_reserve._files import shipped
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.rendering import words
from bayes_reserve.report import files
from bayes_reserve.report.backtest_record import read_backtest
from bayes_reserve.report.terminal import print_reserves
from bayes_reserve.reserving.recipes import from_recipe

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

NAMES = [
    "<b>x</b>",
    "=1+1",
    "Zürich/Genève",
    "$x^$ & <r>",
    "<r>y</r>",
    "@A1",
    "a long name " * 9 + "!",
]
VALUATION = {
    "treaty": [br.ExcessOfLoss(20_000, 50_000), br.QuotaShare(0.25)],
    "inflation": {2025: 0.05, 2026: 0.03},
    "discount": {1: 0.02, 5: 0.03},
    "confidence": 0.75,
    "booked": 1_500_000,
}


@pytest.fixture(scope="module")
def saved():
    return br.load_fit(FIXTURES / "fit-1-hazards.nc")


@pytest.fixture(scope="module")
def valued(saved):
    return saved.reserves(400, seed=1, **VALUATION)


@pytest.fixture(scope="module")
def folder(saved, valued, tmp_path_factory):
    return saved.report(tmp_path_factory.mktemp("report"), valued)[0].parent


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_all_outputs_agree(folder):
    assert_outputs_agree(folder)


def test_the_summary_is_gross_with_the_other_bases_beside_it(folder, valued):
    summary = summary_in(folder)
    assert summary["total"]["mean"] == pytest.approx(valued.draws().mean())
    assert summary["net"]["rbns"]["q95"] == pytest.approx(
        valued.value_at_risk(0.95, "rbns", basis="net")
    )
    present = valued.draws(basis="ceded", discounted=True).mean()
    assert summary["discounted"]["ceded"]["total"]["mean"] == pytest.approx(present)
    assert summary["booked"]["percentile"] == (valued.draws() <= 1_500_000).mean()
    rows = pd.read_csv(folder / "reserves-by-basis.csv").query("kind == 'total'")
    sums = rows.groupby(["basis", "discounted", "by"])["mean"].sum()
    np.testing.assert_allclose(sums["ceded", True], present)
    flows = pd.read_csv(folder / "cash-flows.csv").sum(numeric_only=True)
    assert flows["net_mean"] == pytest.approx(summary["net"]["total"]["mean"])
    assert flows["discounted_gross_mean"] == pytest.approx(summary["discounted"]["total"]["mean"])


@pytest.mark.parametrize("by", ["accident_year", "line", "payment_year"])
def test_groups_sum_to_the_total_in_every_draw_on_every_basis(valued, by):
    for basis in valued.bases:
        for discounted in (False, True):
            options = {"basis": basis, "discounted": discounted}
            parts = valued.draws(by=by, **options)
            np.testing.assert_allclose(parts.sum(by), valued.draws(**options))


def test_a_plain_report_needs_none_of_the_slow_imports(tmp_path, monkeypatch):
    saved = br.load_fit(FIXTURES / "fit-1-hazards.nc")
    slow = ("matplotlib", "chainladder", "sklearn", "bayes_reserve.rendering.style")
    for name in {*slow, *(name for name in sys.modules if name.startswith(slow))}:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delattr("bayes_reserve.rendering.style", raising=False)
    saved.report(tmp_path, saved.reserves(20, seed=1))
    assert (tmp_path / "report.html").read_text("utf-8").count("<svg") >= 6


def test_the_page_opens_with_the_reserve_and_the_verdict(folder):
    page, total = Markup.of(folder / "report.html"), summary_in(folder)["total"]
    interval = f"{total['q05']:,.0f} to {total['q95']:,.0f}"
    order = [f"{total['mean']:,.0f}", interval, "has NOT converged, so", "By accident year"]
    positions = [page.text.index(text) for text in order]
    assert positions == sorted(positions)
    assert not page.tags & {"script", "img", "iframe"}


def test_the_workbook_has_real_numbers_and_dates(folder):
    book = openpyxl.load_workbook(folder / "reserves.xlsx")
    flows = sheet_table(book, "Cash flows", "Future payments by calendar year")
    assert flows.loc["2025", ["From", "To"]].tolist() == [
        dt.datetime(2025, 1, 1),
        dt.datetime(2025, 12, 31),
    ]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    formats = {c.number_format for c in cells if c.data_type in "nd" and c.value is not None}
    assert {"#,##0", "0.0%", "yyyy-mm-dd"} <= formats and "General" not in formats
    assert all("NOT converged" in sheet["A2"].value for sheet in book)


def test_the_recipe_on_the_page_is_the_model_and_its_valuation(folder, saved, valued):
    recipe = next(t for t in Markup.of(folder / "report.html").texts if t.startswith("format = "))
    assert from_recipe(tomllib.loads(recipe)) == saved.model.replace(valuation=valued.valuation)


def test_the_hash_follows_the_data_alone(saved, tmp_path):
    claims = small_portfolio().read()
    fit = unsampled_fit(br.load_model("ibnr-count"), claims)
    fit.save(tmp_path / "fit.nc")
    expected = fingerprint(claims)
    assert fingerprint(br.load_fit(tmp_path / "fit.nc").claims) == expected
    moved = claims.movements.copy()
    moved.loc[5, "payment"] += 0.01
    assert fingerprint(replace(claims, movements=moved)) != expected


def test_the_chain_ladder_matches_one_worked_by_hand(folder, saved):
    def ultimates(measure):
        values = saved.claims.triangle(measure).to_numpy()
        for age in range(1, len(values)):
            factor = values[:-age, age].sum() / values[:-age, age - 1].sum()
            values = np.where(
                np.isnan(values) & (np.arange(len(values)) == age),
                values[:, [age - 1]] * factor,
                values,
            )
        return values[:, -1]

    frame = saved.claims.to_frame()
    paid = frame.groupby(frame["accident_date"].dt.year)["paid"].sum().to_numpy()
    table = pd.read_csv(folder / "chain-ladder.csv")
    for column, measure in {"chain_ladder": "paid", "incurred_chain_ladder": "incurred"}.items():
        expected = ultimates(measure) - paid
        np.testing.assert_allclose(table[column], [*expected, expected.sum()], atol=1e-4)
    assert table["mean"].iloc[-1] == pytest.approx(summary_in(folder)["total"]["mean"])


def test_a_count_model_replaces_earlier_files_with_its_own(folder, tmp_path):
    for name, content in contents(folder).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "notes.txt").write_text("mine")
    fit = unsampled_fit(br.load_model("ibnr-count"), small_portfolio().read().as_of("2024-11-20"))
    written = fit.report(tmp_path, fit.reserves(200, seed=1, confidence=0.75))
    assert set(tmp_path.iterdir()) == {*written, tmp_path / "notes.txt"}
    assert "total" not in summary_in(tmp_path)
    assert "a date that ends a month" in Markup.of(tmp_path / "report.html").text
    assert_outputs_agree(tmp_path)


@pytest.mark.slow
def test_a_model_without_payment_dates_says_what_it_leaves_out(tmp_path):
    fit = unsampled_fit(br.load_model("increments-paper"), br.sample_claims())
    reserves = fit.reserves(100, seed=1, treaty=br.QuotaShare(0.5))
    assert "cash-flows.csv" not in [path.name for path in fit.report(tmp_path, reserves)]
    assert "Left out. A cash flow needs payment dates" in Markup.of(tmp_path / "report.html").text
    assert_outputs_agree(tmp_path)
    with pytest.raises(br.InputError, match="needs payment dates"):
        fit.plot("hazards")


def test_a_heavy_tail_is_said_everywhere_and_quantiles_lead(tmp_path, capsys):
    model = br.ReserveModel(development=br.Hazards(br.Payments("burr")))
    tail = {"payments::shape": 1.5, "payments::tail": 1.0}
    fit = unsampled_fit(model, small_portfolio().read(), **tail)
    reserves = fit.reserves(300, seed=1)
    fit.report(tmp_path, reserves)
    assert_outputs_agree(tmp_path)
    summary, page = summary_in(tmp_path), Markup.of(tmp_path / "report.html")
    assert summary["heavy_tail"] and next(iter(summary["total"])) == "q05"
    assert any("no finite variance" in warning for warning in summary["warnings"])
    assert all(pd.read_csv(path)["heavy_tail"].all() for path in tmp_path.glob("*.csv"))
    headline = page.texts[page.texts.index("Reserve") + 1]
    assert_shown(headline, summary["total"]["q50"])
    assert page.table("By accident year").columns[0] == "5%"
    assert words.HEAVY_TAIL in page.text and "no finite variance" in reserves._repr_html_()
    book = openpyxl.load_workbook(tmp_path / "reserves.xlsx")
    assert all(sheet["A3"].value == words.HEAVY_TAIL for sheet in book)
    print_reserves(reserves)
    assert capsys.readouterr().out.startswith(words.HEAVY_TAIL)


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """A report, from a saved fit, on segments whose names look like markup and formulas."""
    portfolio, folder = small_portfolio(), tmp_path_factory.mktemp("named")
    claims = portfolio.claims.assign(line=np.resize(NAMES, len(portfolio.claims)))
    claims.to_csv(folder / "claims.csv", index=False)
    claims = br.read_claims(folder / "claims.csv", portfolio.transactions, valuation_date="2024")
    model = br.load_model(shipped("data") / "by-line.toml")
    model.replace(sampler=br.Sampler(20, 100, 2, retry=False)).fit(claims, seed=1).save(
        folder / "fit.nc"
    )
    fit = br.load_fit(folder / "fit.nc")
    fit.report(folder / "out", fit.reserves(200, seed=1))
    return fit, folder / "out"


@pytest.mark.slow
def test_segment_names_stay_text_in_every_output(named):
    fit, folder = named
    assert set(fit.idata["posterior"]["hazards_line"].to_numpy()) == set(NAMES)
    assert set(summary_in(folder)["segments"]["line"]) == set(NAMES)
    assert_outputs_agree(folder)

    with (folder / "reserves.csv").open(encoding="utf-8-sig", newline="") as file:
        groups = {row["group"] for row in csv.DictReader(file) if row["by"] == "line"}
    assert groups == {f"'{name}" if name[0] in "=@" else name for name in NAMES}

    book = openpyxl.load_workbook(folder / "reserves.xlsx")
    assert set(sheet_table(book, "Segments", "By line").index) == {*NAMES, "All"}
    assert not any(c.data_type == "f" for sheet in book for row in sheet.iter_rows() for c in row)

    page = Markup.of(folder / "report.html")
    assert set(page.table("By line").index) == {*NAMES, "All"}
    assert all(page.texts.count(name) == 2 for name in NAMES[:-1])  # in the table and the plot
    assert not page.tags & {"b", "r"}


@pytest.mark.slow
def test_segment_names_stay_text_in_the_dashboard_and_the_browser(named):
    fit, folder = named
    # The dashboard shows the worst parameters, so make those of the segments the worst.
    table = fit.diagnostics.table
    is_named = table.index.isin(names := [f"delay::line_effect[{name}]" for name in NAMES[:3]])
    worse = replace(fit.diagnostics, table=table.assign(r_hat=table["r_hat"].mask(is_named, 99.0)))
    br.Fit(fit.model, fit._reduced, fit.idata, worse).dashboard(seed=1).save(
        folder / "dashboard.html"
    )
    page = Markup.of(folder / "dashboard.html")
    assert set(names) <= set(page.texts)
    assert not page.tags & {"b", "r"}
    with browser.chromium() as chromium:
        for name in ("report.html", "dashboard.html"):
            assert browser.faults(chromium, folder / name) == []


@pytest.mark.slow
def test_the_browser_finds_the_faults_that_it_looks_for(tmp_path):
    (page := tmp_path / "faulty.html").write_text(
        '<p style="position: absolute">one</p><p style="position: absolute">two</p>'
        '<svg width="20"><text y="90">cut off</text></svg><img src="absent.png">'
        '<div style="width: 9px; overflow: hidden">hidden</div><script>fail()</script>'
    )
    with browser.chromium() as chromium:
        found = " ".join(browser.faults(chromium, page))
    for fault in ("overlap: one | two", "clipped: cut", "overflows: hidden", "request", "error: "):
        assert fault in found


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *[(text, f"'{text}") for text in ("=1+1", "+A1", "-1+1", "@x", " =1", "\t1", "\r1", "'a")],
        *[(text, text) for text in ("-5", "+1.5", "a=b", "a\r=1", "Genève")],
    ],
)
def test_a_csv_cell_is_never_a_formula(text, cell, tmp_path):
    (path := tmp_path / "one.csv").write_bytes(
        files.as_csv(pd.DataFrame({"group": [text], "x": -1.5}))
    )
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["group", "x"], [cell, "-1.5"]]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "Disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", range(9))
def test_a_failure_at_any_step_leaves_earlier_results_whole(tmp_path, monkeypatch, step, error):
    files.publish({"a": b"old", "b": b"old", "stale": b"old"}, tmp_path)
    before, calls = contents(tmp_path), iter(range(100))

    def failing(method):
        def call(*arguments):
            if next(calls) == step:
                raise error
            return method(*arguments)

        return call

    for name in ("write_bytes", "replace"):
        monkeypatch.setattr(Path, name, failing(getattr(Path, name)))
    with pytest.raises(type(error)):
        files.publish({"a": b"new", "b": b"new", "c": b"new", "stale": None}, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_back_test_comes_back_from_its_folder(saved, valued, tmp_path):
    result = br.backtest(br.sample_claims(), ["2020", "2023"], [], draws=200, seed=1)
    files.write_backtest(result, tmp_path)
    pd.testing.assert_frame_equal(read_backtest(tmp_path).table, result.table)
    saved.report(tmp_path, valued, backtest=tmp_path)
    page = Markup.of(tmp_path / "report.html")
    assert "mack failed at 2020-12-31" in page.text
    payments = result.table.query("measure == 'payments'")
    for text, value in zip(
        page.table("Forecasts: payments")["Actual"], payments["actual"], strict=True
    ):
        assert_shown(text, value)
    assert len(Markup(result._repr_html_()).table("Back-test scores")) == 4


def test_a_report_refuses_what_is_not_its_own(saved, valued, tmp_path):
    with pytest.raises(br.InputError, match="of another fit"):
        br.load_fit(FIXTURES / "fit-1-hazards.nc").report(tmp_path, valued)
    with pytest.raises(br.InputError, match="must be a Backtest or a folder"):
        saved.report(tmp_path, valued, backtest=3)
    (tmp_path / "backtest.json").write_text('{"table": {}}')
    with pytest.raises(br.InputError, match="is not a back-test"):
        saved.report(tmp_path, valued, backtest=tmp_path)


def test_notebooks_show_short_tables(saved, valued):
    reserve = Markup(valued._repr_html_()).table("Gross and undiscounted").loc["Total reserve"]
    assert_shown(reserve["Mean"], float(valued.draws().mean()))
    assert f"{saved.claims.audit.paid_to_date:,.2f}" in Markup(saved.claims._repr_html_()).texts
    assert "NOT converged" in saved._repr_html_()
    model = br.load_model("default").replace(arrivals=br.Arrivals(delay=br.Delay("weibull")))
    rows = dict(Markup(model._repr_html_()).tables[0][1])
    assert (rows["Delay"], rows["Development"]) == ("Delay(family='weibull')", "Automatic()")
