"""Back-tests, predictive checks and pointwise log-likelihoods."""

import arviz_stats
import calibration
import numpy as np
import pandas as pd
import pytest
from helpers import at_random_point, loss_runs, reduce, small_portfolio
from scipy import stats

import bayes_reserve as br
from bayes_reserve.claims.later_outcomes import outcomes
from bayes_reserve.projection import statistics
from bayes_reserve.projection.horizons import Horizons

slow = pytest.mark.slow
QUICK = br.Sampler(draws=100, tune=150, chains=2, retry=False)


def test_crps_is_the_normals():
    draws, z = stats.norm(10, 2).ppf((np.arange(20_000) + 0.5) / 20_000), 0.75
    expected = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    scores = statistics.score(draws, 11.5, 0.9)
    assert scores["crps"] == pytest.approx(expected, rel=1e-4)
    assert scores["percentile"] == pytest.approx(stats.norm.cdf(z), abs=1e-4)
    assert scores["error"] == pytest.approx(-1.5 / 11.5)


def test_outcomes_leave_out_later_accidents(claims, portfolio):
    rows = portfolio.transactions.merge(portfolio.claims).query("accident_date < '2023'")
    late = portfolio.claims.query("accident_date < '2023' <= report_date < '2024'")
    expected = {
        "payments": rows.query("'2023' <= date < '2024'")["payment"].sum(),
        "new_claims": len(late),
    }
    assert outcomes(claims.as_of(2022), claims.as_of(2023)) == pytest.approx(expected)


@pytest.mark.parametrize("family", ["splice", "mixture", "gamma"])
def test_pointwise_log_likelihoods_sum_to_the_models(family):
    claims = small_portfolio().read()
    arrivals = br.Arrivals(br.Occurrence(counts="negative_binomial"), calendar=br.Calendar())
    payments = br.Payments(
        family, formula="line", calendar=None if family == "splice" else br.Calendar()
    )
    model = br.ReserveModel(arrivals, br.Markov(payments))
    reduced, built = reduce(model, claims), model.build(claims)
    within_bins = np.log(
        np.diff(reduced.arrival_cells.window.edges)[reduced.arrival_cells.window.delay_bin]
    ).sum()
    terms = {
        "counts": "arrivals::reported",
        "delays": "arrivals::delays",
        "payments": "payments::sizes",
    }
    for name, term in terms.items():
        expected, point = at_random_point(built, [term])
        draws = {key: np.array([value]) for key, value in point.items()}
        ours = reduced.arrivals.pointwise(reduced.arrival_cells, draws)
        ours |= reduced.development.pointwise(reduced.development_cells, draws)
        assert ours[name].sum() + within_bins * (name == "delays") == pytest.approx(expected)


def test_a_prior_check_shows_a_prior_at_odds_with_the_data():
    claims, model = (
        small_portfolio().read(),
        br.ReserveModel(development=br.Hazards(br.Payments("gamma"))),
    )
    assert not model.predictive_check(claims, 60, seed=1)["surprising"].any()
    wrong = model.replace(priors={"payments::mean": br.Prior("LogNormal", mu=0, sigma=0.1)})
    table = wrong.predictive_check(claims, 60, seed=1)
    assert table.loc[("payments", "median payment"), "surprising"]
    assert not table.loc["occurrence", "surprising"].any()


@slow
def test_posterior_checks_and_loo_tell_the_true_family_from_a_wrong_one(portfolio):
    # Squaring keeps the payments lognormal, and gives them a tail that no gamma has.
    moved = portfolio.transactions.query("payment >= 0").eval("payment = payment ** 2")
    claims = br.read_claims(portfolio.claims, moved, valuation_date=2024)
    plain = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
    fits = {
        family: br.ReserveModel(
            plain, br.Hazards(br.Payments(family, formula="line"), formula="line")
        ).fit(claims, seed=1)
        for family in ("lognormal", "gamma")
    }
    checks = {
        name: fit.predictive_check(100, seed=1).loc["payments", "percentile"]
        for name, fit in fits.items()
    }
    assert checks["gamma"]["median payment"] < 0.01
    assert 0.01 < checks["lognormal"]["median payment"] < 0.99
    trees = {name: fit.with_groups("log_likelihood", draws=400) for name, fit in fits.items()}
    assert arviz_stats.compare(trees, var_name="payments").index[0] == "lognormal"


@slow
@pytest.mark.parametrize("layout", ["transactions", "snapshots"])
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_changing_the_future_leaves_the_forecast_identical(portfolio, layout):
    claims, moved = portfolio.claims.copy(), portfolio.transactions.copy()
    later = moved["date"] >= "2024"
    moved.loc[later, ["payment", "case_reserve"]] *= 7
    moved.loc[later, "date"] += pd.Timedelta(days=40)
    claims.loc[claims["close_date"] >= "2024", "close_date"] += pd.Timedelta(days=40)
    claims.loc[claims["report_date"] >= "2024", "line"] = "new"
    gone = claims["claim_id"][claims["report_date"] >= "2024"][::2]
    ledgers = [
        (portfolio.claims, portfolio.transactions),
        [t[~t["claim_id"].isin(gone)] for t in (claims, moved)],
    ]
    if layout == "snapshots":
        ledgers = [
            [loss_runs(*each, pd.date_range("2020", "2024-12-31", freq="YE"))] for each in ledgers
        ]
        revised = ledgers[1][0]["evaluation_date"] >= "2024"
        ledgers[1][0].loc[revised, "line"] = "revised"
        ledgers[1][0].loc[revised, "accident_date"] -= pd.Timedelta(days=200)
    model = br.load_model("default").replace(
        development=br.Automatic(formula="line"), sampler=QUICK
    )
    first, second = (
        br.backtest(br.read_claims(*each, valuation_date=2024), 2023, model, draws=300, seed=1)
        for each in ledgers
    )
    assert first.failures.empty and len(first.table) == 6
    pd.testing.assert_frame_equal(
        *(each.table[["mean", "lower", "upper"]] for each in (first, second)), check_exact=True
    )
    assert (first.table["actual"] != second.table["actual"]).all()


@slow
def test_one_failed_fit_loses_no_other(claims):
    models = {
        "count": "ibnr-count",
        "broken": br.ReserveModel(development=br.Hazards(formula="absent")),
    }
    with pytest.warns(br.ReserveWarning, match="Some fits failed"):
        result = br.backtest(claims, ["2022", "2023-06-30"], models, draws=500, seed=1)
    assert result.failures["model"].tolist() == ["broken"] * 2
    assert "Unknown covariate 'absent'" in repr(result)
    assert not result.complete
    count = result.table.query("model == 'count'")
    assert count["until"].tolist() == ["2023-12-31", "2024-12-31", "2024-06-30", "2024-12-31"]
    assert count["error"].abs().max() < 0.5
    assert result.summary().loc[("new_claims", "count"), "forecasts"] == 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["total", "ibnr_count"])
def test_a_back_tests_forecasts_are_the_reserves_own(fit, reserves, kind):
    days = list(fit.claims.valuation_day + np.array([1500, 45, 365, 45], "m8[D]"))
    forecasts = Horizons(fit._simulation(2000, 1), days).draws(kind)
    for day, forecast in zip(days, forecasts, strict=True):
        assert forecast == pytest.approx(reserves.draws(kind, until=day).to_numpy(), rel=1e-12)


def test_a_date_with_nothing_after_it_is_refused(claims):
    with pytest.raises(br.InputError, match="no forecast from 2024-12-31 can be checked"):
        br.backtest(claims, 2024)


@slow
@pytest.mark.parametrize("name", ["hazards", "markov"])
@pytest.mark.study
def test_the_true_reserve_is_uniform_in_the_forecast(name):
    found = np.array(list(calibration.percentiles(name, range(15))))
    assert ((found >= 0.05) & (found <= 0.95)).sum() >= stats.binom.ppf(0.025, 15, 0.9)
    assert stats.kstest(found, "uniform").pvalue > 0.05
