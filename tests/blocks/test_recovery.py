"""The blocks' contract: data drawn by a block's simulator leads its likelihood back."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovered, coarsened, loss_runs, one_draw, random_parameters, reduce
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.increments.steps import COVARIATES
from bayes_reserve.projection.scenario import replay

pytestmark = pytest.mark.slow

CONSTANT = br.Occurrence("constant", exposure=False)
PLAIN = br.Arrivals(CONSTANT, br.Delay("exponential"))
ARRIVING = {"occurrence__rate": 1500, "delay__mean": 0.2}


def refit(model, template, truth, observe=lambda *tables: tables, seed=1):
    ledger = replay(reduce(model, template), truth, seed)
    claims = br.read_claims(*observe(*ledger), valuation_date=2024)
    fit = model.fit(claims, seed=1)
    assert fit.diagnostics.converged
    return fit, ledger


def dated_by(unit):
    return lambda *tables: [coarsened(frame, unit) for frame in tables]


def assert_inside(draws, outcome):
    assert np.quantile(draws, 0.0005) <= outcome <= np.quantile(draws, 0.9995)


@pytest.mark.parametrize(
    ("family", "values", "unit"),
    [
        ("exponential", {"delay__mean": 3.0}, "D"),
        ("exponential", {"delay__mean": 3.0}, "M"),
        ("exponential", {"delay__mean": 3.0}, "Y"),
        ("weibull", {"delay__scale": 3.3, "delay__shape": 1.4}, "D"),
        ("lognormal", {"delay__median": 2.2, "delay__sigma": 0.8}, "M"),
        ("gamma", {"delay__mean": 3.0, "delay__shape": 2.0}, "D"),
    ],
)
def test_delays_under_heavy_truncation(family, values, unit):
    """The paper's experiment: 500 claims a year, and a mean delay of three years."""
    template = br.simulate_portfolio(claims_per_year=100, years=8, seed=0).read()
    truth = one_draw(occurrence__rate=500, **values)
    model = br.ReserveModel(br.Arrivals(CONSTANT, br.Delay(family)), None)
    fit, ledger = refit(model, template, truth, dated_by(unit))
    for name, value in truth.items():
        assert_recovered(fit._posterior[name], value, precision=0.1)
    assert_inside(
        fit.reserves(4000, seed=1).draws(), (ledger.claims["report_date"] >= "2025").sum()
    )


def test_the_free_delay_and_piecewise_occurrence(portfolio):
    tables = [coarsened(frame, "M") for frame in (portfolio.claims, portfolio.transactions)]
    template = br.read_claims(*tables, valuation_date=2024)
    probability, tail_rate = np.array([0.15, 0.3, 0.15, 0.08, 0.02]), 1.2
    truth = one_draw(
        occurrence__rate=1500 * np.exp(np.sin(np.arange(20)) / 2),
        delay__density=np.r_[probability * 12, (1 - probability.sum()) * tail_rate],
        delay__tail_rate=tail_rate,
    )
    fit, _ = refit(br.load_model("ibnr-count"), template, truth, dated_by("M"))
    for name, value in truth.items():
        assert_recovered(fit._posterior[name], value, precision=0.1)


def test_a_random_walk_with_season_segments_and_overdispersion(claims):
    occurrence = br.Occurrence(
        counts="negative_binomial", season=True, exposure=False, formula="line"
    )
    model = br.ReserveModel(br.Arrivals(occurrence, br.Delay("exponential", formula="line")), None)
    truth = one_draw(
        **ARRIVING,
        occurrence__dispersion=0.15,
        occurrence__trend_effect=np.random.default_rng(0).normal(0, 0.1, 20).cumsum(),
        occurrence__season_effect=0.3 * np.cos(np.arange(12) * np.pi / 6),
        occurrence__line_effect=[-0.4, 0.4],
        delay__line_effect=[0.6, -0.6],
    )
    fit, ledger = refit(model, claims, truth)
    cells, posterior = fit._reduced.arrival_cells, fit._posterior
    expected = [occurrence.expected(cells.occurrence, draws) for draws in (posterior, truth)]
    assert_recovered(*expected, precision=0.12)
    assert_recovered(posterior["occurrence::dispersion"], 0.15, precision=0.2)
    assert_recovered(np.exp(np.diff(posterior["delay::line_effect"])), np.exp(-1.2), precision=0.05)
    assert_inside(
        fit.reserves(4000, seed=1).draws(), (ledger.claims["report_date"] >= "2025").sum()
    )


BANDS = (0, 0.5, 1.5)
HAZARDS = {
    "hazards__rate": [0.3, 0.7, 1.5, 0.08],
    "hazards__claim_age_effect": [[0.4, 0, -0.4], [0.2, 0, -0.3], [0.3, 0, -0.5], [0.5, 0, -0.5]],
}
BY_AGE = np.array([[-0.3, 0, 0.5], [-0.2, 0.1, 0.2]])
TWO_PARTS = {
    "payments__median": [900, 500],
    "payments__sigma": [0.9, 0.7],
    "payments__large_share": [0.2, 0.1],
    "payments__large_mean": [15_000, 9000],
    "payments__claim_age_effect": [BY_AGE, BY_AGE, -BY_AGE],
}
SIZES = {
    "lognormal": {
        "payments__median": [900, 500],
        "payments__sigma": [1.2, 0.7],
        "payments__claim_age_effect": [BY_AGE],
    },
    "gamma": {
        "payments__mean": [900, 500],
        "payments__shape": [0.6, 2.0],
        "payments__claim_age_effect": [BY_AGE],
    },
    "splice": TWO_PARTS,
    "mixture": TWO_PARTS,
}


def development(family):
    payments = br.Payments(family, threshold=3000 if family == "splice" else None)
    return br.Hazards(payments, BANDS, reopen_cutoff=3.0)


def chains(fit, template, truth):
    block, true_cells = fit.model.development, reduce(fit.model, template).development_cells
    return block.chain(fit._reduced.development_cells, fit._posterior), block.chain(
        true_cells, truth
    )


def assert_covers_the_reserve(fit, ledger):
    future = ledger.transactions.query("date >= '2025'")["payment"].sum()
    assert_inside(fit.reserves(4000, seed=1).draws(), future)


@pytest.mark.parametrize("family", SIZES)
@pytest.mark.study
def test_hazards_and_payments(claims, family):
    volume = {"occurrence__rate": 300} if family == "mixture" else {}
    truth = one_draw(**ARRIVING | volume, **HAZARDS, **SIZES[family])
    model, used = br.ReserveModel(PLAIN, development(family)), len(SIZES[family]) - 1
    # Averaging over portfolios shows a smaller bias than one can. The mixture is too slow for it.
    seeds, rates, sizes = [1] if family == "mixture" else [1, 2, 3], [], []
    for seed in seeds:
        fit, ledger = refit(model, claims, truth, seed=seed)
        fitted, true = chains(fit, claims, truth)
        rates.append(fitted.rate[:, :, :3, :4])
        sizes.append(fitted.size[..., :2, :used])
        assert_covers_the_reserve(fit, ledger)
    assert_recovered(stats.gmean(rates), true.rate[:, :, :3], precision=0.12)
    assert_recovered(stats.gmean(sizes), true.size[..., :used], precision=0.15)


def test_hazards_from_monthly_dates(claims):
    truth = one_draw(**ARRIVING, **HAZARDS, **SIZES["gamma"])
    fit, ledger = refit(br.ReserveModel(PLAIN, development("gamma")), claims, truth, dated_by("M"))
    fitted, true = chains(fit, claims, truth)
    closing = [chain.rate[:, :, :3, :2].sum(axis=-1) for chain in (fitted, true)]
    assert_recovered(*closing, precision=0.05)
    assert_covers_the_reserve(fit, ledger)


@pytest.mark.parametrize("frequency", ["QE", "YE"])
def test_hazards_from_loss_runs(claims, frequency):
    """Loss runs merge payments, but must still give the closing rate and the reserve."""

    def observe(*tables):
        return [loss_runs(*tables, pd.date_range("2020", "2024-12-31", freq=frequency))]

    no_reopening = {"hazards__rate": [0.3, 0.7, 1.5, 1e-9]}
    truth = one_draw(**ARRIVING, **HAZARDS | no_reopening, **SIZES["gamma"])
    fit, ledger = refit(br.ReserveModel(PLAIN, development("gamma")), claims, truth, observe)
    fitted = fit.model.development.chain(fit._reduced.development_cells, fit._posterior)
    true = truth["hazards::rate"][0, :2] @ np.exp(truth["hazards::claim_age_effect"][0, :2])
    assert_recovered(fitted.rate[:, 0, :3, :2].sum(axis=-1), true, precision=0.05)
    assert_covers_the_reserve(fit, ledger)


@pytest.mark.parametrize(
    ("family", "waits", "sizes", "unit"),
    [
        (
            "lognormal",
            {"median": [0.3, 0.5, 2], "sigma": [1.5, 1.3, 1]},
            {"median": 900, "sigma": 1},
            "M",
        ),
        (
            "weibull",
            {"scale": [0.5, 0.9, 3], "shape": [0.7, 1.3, 1]},
            {"scale": 900, "shape": 0.7},
            "D",
        ),
        ("gamma", {"mean": [0.5, 0.9, 3], "shape": [0.6, 2, 1]}, {"mean": 900, "shape": 0.7}, "D"),
        (
            "burr",
            {"median": [0.3, 0.5, 2], "shape": [1, 1.5, 1.2], "tail": [1, 0.8, 2]},
            {"median": 900, "shape": 1.5, "tail": 2},
            "D",
        ),
    ],
)
@pytest.mark.study
def test_waiting_times_and_a_trend_in_the_delay(claims, family, waits, sizes, unit):
    delay = {name: values[0] for name, values in waits.items()} | {"trend": -0.08}
    truth = one_draw(
        occurrence__rate=1500,
        **{f"delay__{name}": value for name, value in delay.items()},
        **{f"renewal__{name}": values for name, values in waits.items()},
        **{f"payments__{name}": [value] for name, value in sizes.items()},
    )
    block = br.Renewal(br.Payments(family, by_event=False, by_age=False), family)
    model = br.ReserveModel(br.Arrivals(CONSTANT, br.Delay(family, trend=True)), block)
    fit, ledger = refit(model, claims, truth, dated_by(unit))
    posterior = fit._posterior
    assert_recovered(np.exp(posterior["delay::trend"]), np.exp(truth.pop("delay::trend")), 0.03)
    for name, value in truth.items():
        assert_recovered(posterior[name], value, precision=0.25 if "tail" in name else 0.1)
    assert_covers_the_reserve(fit, ledger)


@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_increments(claims):
    block = br.Increments("paid", large=20_000, bands=(3000, 15_000), periods=5)
    model = br.ReserveModel(PLAIN, block)
    truth = random_parameters(model, claims) | one_draw(**ARRIVING, large__index=3)
    for name in ("outcome::reporting_delay_effect", "ordinary::reporting_delay_effect"):
        truth[name] *= 0  # the ledger that is drawn has more levels of delay
    fit, ledger = refit(model, claims, truth)
    fitted, true = fit._reduced.development_cells, reduce(model, claims).development_cells
    for part, intercept in (("outcomes", "outcome::odds"), ("ordinary", "ordinary::mean")):
        busiest = getattr(fitted, part).predictors.cells.query("information > 50 and delay == 0")
        names = np.array(getattr(fitted, part).predictors.names)[busiest["stratum"]]

        def in_cells(predictors, draws, busiest=busiest, names=names, intercept=intercept):
            row = pd.Index(predictors.names).get_indexer(names)
            factors = zip(predictors.factors(draws, 5), COVARIATES, strict=True)
            each = [factor[:, row, busiest[column].to_numpy(int)] for factor, column in factors]
            return draws[intercept][:, row] * np.prod(each, axis=0)

        assert len(busiest) > 10
        assert_recovered(
            in_cells(getattr(fitted, part).predictors, fit._posterior),
            in_cells(getattr(true, part).predictors, truth),
            precision=0.15,
        )
    assert_recovered(fit._posterior["large::index"], 3, precision=0.3)
    assert_covers_the_reserve(fit, ledger)


def test_the_independent_generator(fit, portfolio, reserves):
    chain = fit.model.development.chain(fit._reduced.development_cells, fit._posterior)
    true = portfolio.parameters.sort_index()[["close_nil", "close_paid", "payment"]].to_numpy()
    assert_recovered(chain.rate[..., :3], true[:, None], precision=0.15)
    for kind, outcome in portfolio.truth.items():
        assert_inside(reserves.draws(kind), outcome)


def test_a_thin_segment_borrows_from_the_rest(fit, portfolio):
    """Four claims with no interim payment do not set their segment's rate to zero."""
    claims = portfolio.claims.query("line == 'property'").copy()
    claims["line"] = np.resize(list("abcdef"), len(claims))
    paying = portfolio.transactions.query("payment > 0 and status == 'closed' and date < '2025'")
    thin = claims.index[claims["claim_id"].isin(paying["claim_id"])][:4]
    claims.loc[thin, "line"] = "thin"
    moved = portfolio.transactions[portfolio.transactions["claim_id"].isin(claims["claim_id"])]
    moved = moved[~moved["claim_id"].isin(claims["claim_id"][thin]) | (moved["status"] == "closed")]
    ledger = br.read_claims(claims, moved, valuation_date=2024)
    pooled = fit.model.fit(ledger, seed=1)
    assert pooled.diagnostics.converged
    posterior = pooled.idata["posterior"]
    effect = posterior["hazards::line_effect"].sel(event="payment").mean(("chain", "draw"))
    assert -0.3 < effect.sel(hazards_line="thin") < 0
