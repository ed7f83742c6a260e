import json
import shutil
import subprocess
import sys

import browser
import pandas as pd
import pytest
from helpers import FIXTURES, public_data
from outputs import assert_outputs_agree

import bayes_reserve as br
from bayes_reserve import cli
from bayes_reserve._files import shipped

DATA = shipped("data")
SAMPLE = [
    DATA / "claims.csv",
    "--transactions",
    DATA / "transactions.csv",
    "--valuation-date",
    "2024",
]
FIGURES = {"mean", "sd", "q05", "q50", "q95", "q995"}
PORTFOLIOS = {
    "ausauto": ("claims", "1996-08-31", (10_016, 6_012, 63_302_766.21, None)),
    "workers-comp": ("snapshots", "2019-12-31", (3_587, 182, 36_074_758.58, 5_326_774.46)),
    "splice-1": ("claims", "2019-12-31", (3_571, 962, 367_836_421.09)),
}


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process, which has its imports already."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayes-reserve", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, *capsys.readouterr()

    return run


def public(name):
    file, date, _ = PORTFOLIOS[name]
    moved = public_data(name) / "transactions.csv.gz"
    extra = ["--transactions", moved] if moved.exists() else []
    return [public_data(name) / f"{file}.csv.gz", "--valuation-date", date, *extra]


def test_check_prints_json_without_importing_pymc():
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "bayes_reserve",
        "check",
        *SAMPLE,
        "--json",
    ]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == br.sample_claims().audit.to_dict()
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert imported & {"pandas", "pymc", "pytensor", "numba"} == {"pandas"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "absent.csv", "--valuation-date", "2024"], "absent.csv: there is no such file"),
        (["check", *SAMPLE, "--column", "paid"], "accident_date=Date of Loss"),
        (["run", *SAMPLE, "--out", "unused", "--model", "best"], "There is no recipe 'best'"),
        (["run", *SAMPLE, "--out", DATA / "claims.csv"], "Cannot write to"),
        (["run", *SAMPLE, "--out", "unused", "--future-exposure", "2020"], "must end after"),
        (["run", *SAMPLE, "--out", "unused", "--backtest", DATA], "is not a back-test"),
        (["report", DATA / "claims.csv", "--out", "unused"], "is not a fit"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(command, arguments, message):
    status, out, err = command(*arguments)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_the_demo_writes_results_that_agree(command, tmp_path):
    status, out, _ = command("demo", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (status, summary["converged"]) == (0, True)
    assert all(set(summary[kind]) >= FIGURES for kind in ("total", "ibnr", "rbns", "ibnr_count"))
    mean = summary["total"]["mean"]
    assert f"{mean:,.0f}" in out
    rows = pd.read_csv(tmp_path / "reserves.csv").query("kind == 'total'")
    assert rows.groupby("by")["mean"].sum().to_dict() == pytest.approx(
        dict.fromkeys(["all", "accident_year", "line", "payment_year"], mean)
    )
    assert command("report", tmp_path / "fit.nc", "--out", tmp_path / "again")[0] == 0
    for name in ("summary.json", "reserves.csv", "report.html"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / name).read_bytes()


@pytest.mark.slow
def test_report_values_a_saved_fit(command, tmp_path):
    saved = ["report", FIXTURES / "fit-1-hazards.nc", "--out", tmp_path, "--draws", 200]
    valuation = ["--treaty", "30% quota", "--discount", "3%", "--confidence", "75%"]
    status, out, err = command(*saved, *valuation, "--booked", "1m", "--future-exposure", "2025")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert status == 3 and "NOT converged" in err  # the saved chains are short
    assert summary["ceded"]["total"]["mean"] == pytest.approx(0.3 * summary["total"]["mean"])
    assert summary["not_incurred"]["mean"] > 0
    assert f"{summary['liability']['net']['liability']:,.0f}" in out
    assert f"{summary['booked']['percentile']:.1%} of outcomes" in out
    assert not (tmp_path / "fit.nc").exists()
    status, _, err = command(*saved, "--price-index", "3%")
    assert status == 2 and "needs a new fit" in err


@pytest.mark.slow
def test_a_quarter_end_opens_on_a_fit_of_the_first_format(command, tmp_path):
    old, new, saved = tmp_path / "old", tmp_path / "new", FIXTURES / "fit-1-hazards.nc"
    command("report", saved, "--out", old, "--draws", 400, "--seed", 5, "--discount", "3%")
    shutil.copy(saved, old / "fit.nc")
    again = ["report", saved, "--out", new, "--draws", 400, "--seed", 5, "--discount", "4%"]
    _, out, _ = command(*again, "--previous", old / "fit.nc", "--one-year")
    before, after = (json.loads((each / "summary.json").read_text()) for each in (old, new))
    steps = after["movement"]
    assert steps.pop("opening") == before["discounted"]["total"]["mean"]
    assert steps.pop("closing") == after["discounted"]["total"]["mean"]
    change = after["discounted"]["total"]["mean"] - before["discounted"]["total"]["mean"]
    assert steps == pytest.approx(dict.fromkeys(steps, 0) | {"assumptions": change}, abs=1e-3)
    assert 0 < after["one_year"]["sd"] < after["total"]["sd"]
    assert f"{after['one_year']['loss995']:,.0f}" in out
    page = (new / "report.html").read_text(encoding="utf-8")
    assert "Change since" in page and "Claims to review" not in page
    command(*again, "--name-claims")
    assert "Claims to review" in (new / "report.html").read_text(encoding="utf-8")
    assert not (new / "movement.csv").exists()


@pytest.mark.slow
def test_a_run_that_does_not_converge_exits_with_3(command, tmp_path):
    recipe = tmp_path / "short.toml"
    recipe.write_text((shipped("models") / "ibnr-count.toml").read_text() + "[sampler]\ndraws = 20")
    status, _, err = command("run", *SAMPLE, "--out", tmp_path, "--model", recipe, "--draws", 100)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (status, summary["converged"]) == (3, False)
    assert "NOT converged" in err
    assert "ibnr_count" in summary and "total" not in summary


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_check_matches_the_control_totals(command, name):
    audit, expected = json.loads(command("check", *public(name), "--json")[1]), PORTFOLIOS[name][2]
    totals = [audit[key] for key in ("claims", "open_claims", "paid_to_date", "case_reserves")]
    assert totals[: len(expected)] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", PORTFOLIOS)
def test_public_portfolios_converge_and_give_sound_pages(command, name, tmp_path):
    pages = ["report.html", "dashboard.html"] if name != "splice-1" else []
    options = ["--out", tmp_path, "--draws", 1000, *["--dashboard"] * bool(pages)]
    status, out, _ = command("run", *public(name), *options)
    assert status == 0
    assert "RBNS" in out
    assert_outputs_agree(tmp_path)
    for page in pages:
        with browser.chromium() as chromium:
            assert browser.faults(chromium, tmp_path / page) == []


@pytest.mark.slow
def test_table_1_of_boumezoued_and_devineau(command, tmp_path):
    assert command("run", *public("ausauto"), "--out", tmp_path, "--model", "ibnr-count")[0] == 0
    count = json.loads((tmp_path / "summary.json").read_text())["ibnr_count"]
    assert count["mean"] == pytest.approx(1501, rel=0.03)
    assert count["sd"] == pytest.approx(76, rel=0.15)


@pytest.mark.slow
def test_backtest_writes_its_scores(command, tmp_path):
    status, out, _ = command(
        "backtest", *SAMPLE, "--out", tmp_path, "--at", "2022", "--model", "ibnr-count"
    )
    assert status == 0
    assert "odp-bootstrap" in out
    assert set(pd.read_csv(tmp_path / "backtest.csv")["model"]) == {
        "ibnr-count",
        "mack",
        "odp-bootstrap",
    }
    saved = [FIXTURES / "fit-1-hazards.nc", "--out", tmp_path, "--draws", 100]
    assert command("report", *saved, "--backtest", tmp_path)[0] == 3
    assert "odp-bootstrap" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_batch_runs_a_plan_and_resumes(command, tmp_path):
    (tmp_path / "counts.toml").write_text('[arrivals.occurrence]\ntrend = "constant"')
    (tmp_path / "plan.toml").write_text(f"""
        model = "counts.toml"
        [portfolios.sample]
        claims = '{DATA / "claims.csv"}'
        transactions = '{DATA / "transactions.csv"}'
        valuation_date = 2024-12-31
        [portfolios.lost]
        claims = "lost.csv"
        valuation_date = 2024
    """)
    arguments = ["batch", tmp_path / "plan.toml", "--out", tmp_path / "out", "--draws", 100]
    for done in ("fitted", "kept"):
        status, out, err = command(*arguments)
        assert status == 3 and done in out and "lost failed at 2024" in err
    table = pd.read_csv(tmp_path / "out" / "portfolios.csv")
    summary = json.loads((tmp_path / "out" / "sample" / "2024-12-31" / "summary.json").read_text())
    assert table["converged"].tolist() == [True, False]
    assert table["mean"][0] == pytest.approx(summary["ibnr_count"]["mean"])
