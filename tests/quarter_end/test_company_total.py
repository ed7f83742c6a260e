"""The company total: against closed forms, and through a batch that resumes."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES
from scipy import stats
from typer.testing import CliRunner

import bayes_reserve as br
from bayes_reserve.cli.commands import app
from bayes_reserve.quarter_end.company import FIGURES, added, company_totals
from bayes_reserve.quarter_end.correlations import correlation_matrix
from bayes_reserve.report.company import print_company
from bayes_reserve.reserving import batch

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

NAMES = ["motor", "home", "marine"]
MEANS, SDS = np.array([100.0, 50.0, 20.0]), np.array([10.0, 8.0, 3.0])
SCORES = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)[:, None]
NORMAL = pd.DataFrame(MEANS + SDS * SCORES, columns=NAMES)
SKEWED = pd.DataFrame(MEANS * np.exp(SCORES * [0.2, 0.5, 1.0]), columns=NAMES)
PAIRS = {"motor": {"home": 0.5, "marine": -0.2}, ("marine", "home"): 0.25}


def total(draws, correlation):
    table = added(draws, correlation_matrix(correlation, list(draws)), seed=1)
    return table.set_index(table["portfolio"].fillna(table["item"]))


@pytest.mark.parametrize("correlation", [0, 0.3, 1, PAIRS])
def test_normal_portfolios_add_up_to_the_closed_form(correlation):
    table, matrix = total(NORMAL, correlation), correlation_matrix(correlation, NAMES).to_numpy()
    covariances = SDS * (matrix @ SDS)
    sd, z = covariances.sum() ** 0.5, stats.norm.ppf(0.995)
    company = table.loc["company"]
    assert company["mean"] == pytest.approx(MEANS.sum())
    assert company["sd"] == pytest.approx(sd, rel=0.002)
    assert company["q995"] - MEANS.sum() == pytest.approx(z * sd, rel=0.015)
    assert company["tvar995"] - MEANS.sum() == pytest.approx(
        sd * stats.norm.pdf(z) / 0.005, rel=0.015
    )
    np.testing.assert_allclose(table["tail_share"][NAMES], covariances / sd**2, atol=0.02)
    assert table["mean_in_tail"].sum() == pytest.approx(company["tvar995"])


def test_at_a_correlation_of_one_quantiles_add_up_whatever_the_shapes():
    shuffled = SKEWED.apply(np.random.default_rng(0).permutation)
    table, added_up = total(shuffled, 1), [name for name in FIGURES if name != "sd"]
    np.testing.assert_allclose(table["q995"][NAMES], SKEWED.quantile(0.995))
    np.testing.assert_allclose(table.loc["diversification", added_up].tolist(), 0, atol=1e-8)
    np.testing.assert_allclose(table["mean_in_tail"][NAMES], table["tvar995"][NAMES])


def test_the_correlation_is_that_of_the_normal_scores():
    sigmas, means = np.array([0.2, 0.5]), SKEWED.mean().to_numpy()[:2]
    covariance = np.outer(means, means) * np.expm1(np.outer(sigmas, sigmas) * [[1, 0.6], [0.6, 1]])
    sd = total(SKEWED[NAMES[:2]], 0.6).loc["company", "sd"]
    assert sd == pytest.approx(covariance.sum() ** 0.5, rel=0.003)


def test_the_order_of_the_portfolios_changes_nothing():
    one, other = total(SKEWED[::50], PAIRS), total(SKEWED[::50][NAMES[::-1]], PAIRS)
    pd.testing.assert_frame_equal(one, other.loc[one.index])


def test_a_matrix_may_be_given_by_its_half():
    whole = correlation_matrix(PAIRS, NAMES)
    assert whole.loc["home", "marine"] == whole.loc["marine", "home"] == 0.25
    assert correlation_matrix(whole.where(np.tri(3, dtype=bool)), NAMES).equals(whole)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (25, "from -1 to 1"),
        (True, "from -1 to 1"),
        (float("nan"), "from -1 to 1"),
        (-0.6, "not positive semi-definite"),
        ({"motor": {"home": 0.9, "marine": 0.9}, "home": {"marine": 0}}, "cannot all hold"),
        ({"motor": {"home": 0.5}}, "stated for motor and marine; home and marine"),
        ({"motor": {"hone": 0.5}}, "Did you mean 'home'"),
        ({"motor": 0.5}, "names no pair"),
        ({"motor": {"motor": 0.5}}, "both 1 and 0.5"),
        (PAIRS | {"home": {"motor": 0.4}}, "both 0.5 and 0.4"),
    ],
)
def test_a_bad_correlation_is_refused_before_any_work(correlation, message, tmp_path):
    portfolios = {name: {"claims": "a.csv", "valuation_date": 2024} for name in NAMES}
    with pytest.raises(br.InputError, match=message):
        br.run_portfolios(portfolios, tmp_path / "out", correlation=correlation)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"status": "failed", "converged": False}, "No total. home failed."),
        ({"kind": "ibnr_count"}, "No total. home has counts and no amounts."),
        ({"valuation_date": "2025"}, "No total. home is not valued at this date."),
        ({"converged": False}, "Do not use the total: the fit of home has not converged."),
    ],
)
def test_no_total_passes_silently_over_a_portfolio(fault, reason):
    good = {"valuation_date": "2024", "status": "kept", "kind": "total"}
    good |= {"converged": True, "heavy_tail": False}
    rows = [good | {"portfolio": name} | (fault if name == "home" else {}) for name in NAMES]
    matrix = correlation_matrix(0.25, NAMES)
    table = company_totals(pd.DataFrame(rows), lambda name, _: NORMAL[name][::100], matrix, 1)
    company = table.query("item == 'company'").iloc[0]
    assert (company["reason"], company["converged"]) == (reason, False)
    assert np.isnan(company["mean"]) == reason.startswith("No total")


def test_a_sound_date_is_printed_without_remark_beside_one_that_failed(tmp_path, capsys):
    names, days = ["NA", "007"], ["2023", "2024"]
    rows = pd.MultiIndex.from_product([names, days], names=["portfolio", "valuation_date"])
    rows = rows.to_frame(index=False).assign(kind="total", converged=True, heavy_tail=False)
    rows["status"] = ["kept", "kept", "kept", "failed"]
    table = company_totals(rows, lambda *_: NORMAL["home"][::100], correlation_matrix(0, names), 1)
    table.to_csv(tmp_path / "company-total.csv", index=False)
    assert not print_company(tmp_path)
    printed = capsys.readouterr().out
    assert {*names} <= {*printed.split()} and "At 2023" not in printed
    assert "At 2024: No total. 007 failed." in printed and "Heavy tail" not in printed


def summary_alone(reserves):
    """What a batch needs of a report, which takes far longer than the rest."""
    summary = {"total": reserves.summary().loc["total"].to_dict(), "data": {"warnings": []}}
    summary |= {"converged": False, "heavy_tail": False, "warnings": []}
    return {"summary.json": json.dumps(summary).encode()}


def test_a_batch_adds_up_portfolios_that_an_earlier_run_kept(tmp_path, monkeypatch):
    saved, fits = br.load_fit(FIXTURES / "fit-1-hazards.nc"), []
    monkeypatch.setattr(br.ReserveModel, "fit", lambda *_, **__: fits.append(1) or saved)
    monkeypatch.setattr(
        "bayes_reserve.reserving.fit_cache.resumed", lambda kept, *_: kept and saved
    )
    monkeypatch.setattr("bayes_reserve.reserving.fit_cache.as_bytes", lambda _: b"a fit")
    monkeypatch.setattr(batch, "read_claims", lambda claims, valuation_date: saved.claims)
    monkeypatch.setattr(batch, "Results", lambda _, reserves: reserves)
    monkeypatch.setattr(batch, "result_files", summary_alone)
    ledger = "claims = 'claims.csv'\n"
    plan, out = tmp_path / "plan.toml", tmp_path / "out"

    def run(correlation, *flags):
        plan.write_text(
            f"at = 2024\n{correlation}\n[portfolios.a]\n{ledger}[portfolios.b]\n{ledger}"
        )
        arguments = ["batch", str(plan), "--out", str(out), "--draws", "200", *flags]
        printed = CliRunner().invoke(app, arguments, catch_exceptions=False).output
        files = [pd.read_csv(file) for file in out.glob("company-total.csv")]
        return printed, files[0].set_index("item") if files else None

    printed, table = run("")
    assert table is None and "--correlation" in printed
    (out / "a" / "2024-12-31" / "draws.npy").unlink()
    printed, table = run("correlation.a.b = 0")
    alone = pd.read_csv(out / "portfolios.csv")
    assert len(fits) == 2 and alone["status"].tolist() == ["kept", "kept"]
    assert "Diversification" in printed and "has not converged" in printed
    np.testing.assert_allclose(table.loc["portfolio", "q995"], alone["q995"])
    # The two have the very same draws, which must not pass for dependence.
    assert table.loc["company", "sd"] == pytest.approx(2**0.5 * alone["sd"][0], rel=0.02)
    _, table = run("correlation.a.b = 0", "--correlation", "1")
    assert table.loc["company", "q995"] == pytest.approx(alone["q995"].sum())
    assert run("")[1] is None
