"""Larsen's model: its likelihood, its simulator, and the paper's own examples."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_mean,
    at_random_point,
    loss_runs,
    public_data,
    random_parameters,
    reduce,
    small_portfolio,
)
from scipy import special, stats

import bayes_reserve as br
from bayes_reserve.blocks.increments.outcomes import OUTCOMES
from bayes_reserve.distributions.size_draws import gamma_below
from bayes_reserve.projection.simulation import Simulation

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
EDGES, LARGE, YEARS = (3000.0, 15_000.0), 20_000.0, [2021, 2022, 2023, 2024]
SIZES = {"first": "first", "from zero": "first", "from positive": "from positive"}  # few from zero
SOURCES = ["first", "from zero", "from positive"]


@pytest.fixture(scope="module")
def runs():
    portfolio = small_portfolio(years=4, claims_per_year=120)
    return loss_runs(portfolio.claims, portfolio.transactions, [f"{y}-12-31" for y in YEARS])


class ByHand:
    """The model's distributions for one step, read straight from labelled parameters."""

    def __init__(self, model, point):
        self.coords, self.point = model.coords, point

    def linear(self, block, intercept, name, step):
        row, total = self.coords[f"{block}_regression"].index(name), 0.0
        for effect, level in step.items():
            if (values := self.point.get(f"{block}::{effect}_effect")) is not None:
                total += values[row, min(level, values.shape[1] - 1)]
        return np.log(self.point[f"{block}::{intercept}"][row]) + total

    def chance(self, name, step):
        return special.expit(self.linear("outcome", "odds", name, step))

    def gamma(self, name, step):
        shape = self.point["ordinary::shape"][self.coords["ordinary_regression"].index(name)]
        return stats.gamma(shape, scale=np.exp(self.linear("ordinary", "mean", name, step)) / shape)

    def pareto(self, source):
        index = self.point["large::index"]
        scale = self.point["large::scale"][self.coords["large_source"].index(source)]
        return stats.lomax(index, LARGE, index * scale)

    def density(self, source, step, before, after):
        change, rises = after - before, self.chance(f"increase ({source})", step)
        if change > 0.005:
            source = SIZES[source]
            large = self.chance(f"large ({source})", step)
            if change > LARGE:
                return rises * large * self.pareto(source).pdf(change)
            gamma = self.gamma(source, step)
            return rises * (1 - large) * gamma.pdf(change) / gamma.cdf(LARGE) * self.blur(gamma)
        stays = self.chance("no change", step) if before else 1
        if change > -0.005:
            return (1 - rises) * stays
        partial = self.chance("partial decrease", step)
        if after == 0:
            return (1 - rises) * (1 - stays) * (1 - partial)
        gamma = self.gamma("decrease", step)
        return (
            (1 - rises)
            * (1 - stays)
            * partial
            * gamma.pdf(np.log(before / after))
            * self.blur(gamma)
        )

    @staticmethod
    def blur(gamma):
        return np.exp((1 - gamma.args[0]) * 0.02**2 / 2)


def step_of(row, development, before, was_closed):
    return {
        "accident_period": row.accident_date.year - 2021,
        "reporting_delay": row.report_date.year - row.accident_date.year,
        "development_period": development,
        "running_total": int(np.searchsorted([0, *EDGES], before)),
        "claim_status": int(was_closed),
        "line": int(row.line == "property"),
    }


def test_the_likelihood_is_the_sum_period_by_period(runs):
    block = br.Increments(large=LARGE, bands=EDGES, formula="line")
    model = br.ReserveModel(PLAIN, block).build(br.read_claims(runs, valuation_date=2024))
    ours, point = at_random_point(model, ["outcome::trials", "ordinary::amounts", "large::amounts"])
    hand, expected = ByHand(model, point), 0.0
    for _, history in runs.groupby("claim_id"):
        before, was_closed, is_first = 0.0, False, True
        for row in history.itertuples():
            development = (row.evaluation_date.year - row.accident_date.year) * (not is_first)
            step = step_of(row, development, before, was_closed)
            source = "first" if is_first else SOURCES[1 + (before > 0)]
            flips = hand.chance(
                "closes (first)" if is_first else "reopens" if was_closed else "closes", step
            )
            closed = row.status == "closed"
            expected += np.log(hand.density(source, step, before, row.incurred))
            expected += np.log(flips if closed != was_closed else 1 - flips)
            before, was_closed, is_first = row.incurred, closed, False
    assert ours == pytest.approx(expected)


def test_the_last_periods_increment_has_the_models_mean(runs):
    claims = br.read_claims(runs, valuation_date=2024)
    model = br.ReserveModel(
        PLAIN, br.Increments(large=LARGE, bands=EDGES, periods=2, formula="line")
    )
    draws = random_parameters(model, claims) | {"large::index": np.array([5.0])}
    hand = ByHand(model.build(claims), {name: value[0] for name, value in draws.items()})
    expected = 0.0
    for row in runs.query("evaluation_date >= '2024' and accident_date >= '2024'").itertuples():
        step, source = (
            step_of(row, 1, row.incurred, row.status == "closed"),
            SOURCES[1 + (row.incurred > 0)],
        )
        rises, source = hand.chance(f"increase ({source})", step), SIZES[source]
        gamma, large = hand.gamma(source, step), hand.chance(f"large ({source})", step)
        below = stats.gamma.cdf(LARGE, gamma.args[0] + 1, scale=gamma.kwds["scale"])
        ordinary = gamma.mean() * below / gamma.cdf(LARGE)
        expected += rises * ((1 - large) * ordinary + large * hand.pareto(source).mean())
        gamma = hand.gamma("decrease", step)
        kept = hand.chance("partial decrease", step) * (1 + gamma.kwds["scale"]) ** -gamma.args[0]
        expected -= (1 - rises) * (1 - hand.chance("no change", step)) * (1 - kept) * row.incurred
    reserves = br.Reserves(Simulation(reduce(model, claims), draws, 20_000, 1))
    assert_mean(reserves.draws("above_case_reserves") - reserves.draws("ibnr"), expected)
    with pytest.raises(br.InputError, match="A cash flow needs payment dates"):
        reserves.summary("payment_year")
    with pytest.raises(br.InputError, match="Discounting needs payment dates"):
        br.Reserves(
            Simulation(reduce(model, claims), draws, 2, 1, None, br.Valuation(discount=0.02))
        )


@pytest.mark.parametrize(
    ("shape", "bound"), [(0.4, 0.01), (0.4, 3), (6, 0.5), (6, 3), (6, 5), (2, np.inf)]
)
def test_truncated_gamma_draws(shape, bound):
    rng, exact = np.random.default_rng(1), stats.gamma(shape)
    draws = [gamma_below(rng, float(shape), float(bound)) for _ in range(20_000)]
    assert stats.kstest(draws, lambda x: exact.cdf(x) / exact.cdf(bound)).pvalue > 1e-3


def test_transactions_and_loss_runs_give_the_same_cells(runs):
    ledgers = (
        small_portfolio(years=4, claims_per_year=120).read(),
        br.read_claims(runs, valuation_date=2024),
    )
    one, other = (
        reduce(br.ReserveModel(PLAIN, br.Increments()), each).development_cells for each in ledgers
    )
    pd.testing.assert_frame_equal(one.outcomes.predictors.cells, other.outcomes.predictors.cells)
    assert set(one.outcomes.predictors.names) <= set(OUTCOMES)
    with pytest.raises(br.InputError, match="Some quarters have no loss run"):
        reduce(br.ReserveModel(PLAIN, br.Increments(grain="quarter")), ledgers[1])


def yearly(paths, years, **columns):
    """A ledger of claims that are reported in their accident year and pay each year's amount."""
    ids = np.arange(len(paths))
    claims = pd.DataFrame(
        {"claim_id": ids, "accident_date": years, "report_date": years, **columns}
    )
    moved = pd.DataFrame(paths).stack().rename_axis(["claim_id", "age"]).reset_index(name="payment")
    moved["date"] = years[moved["claim_id"]] + moved.pop("age")
    return br.read_claims(claims.assign(status="open"), moved, valuation_date=years.max())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_a_claim_at_zero_gets_the_reserve_of_larsens_introduction():
    paths = np.resize([[0, 2], [2, 0], [1, 1]], (1200, 2))
    claims = yearly(paths, np.repeat([2001, 2002, 2003, 2004], 300))
    fit = br.load_model("increments-paper").fit(claims, seed=1)
    latest = fit.claim_reserves(draws=2000, seed=1)[900:]
    assert latest.groupby("paid")["mean"].mean().to_numpy() == pytest.approx([2, 1, 0], abs=0.05)


@pytest.mark.slow
def test_counts_with_vague_priors_match_chain_ladder():
    claims = br.simulate_portfolio(claims_per_year=4000, years=5, mean_delay=0.8, seed=0).read()
    occurrence = br.Occurrence("piecewise", months=12, exposure=False)
    vague = dict.fromkeys(
        ["occurrence::rate", "delay::relative_density"], br.Prior("LogNormal", mu=0, sigma=30)
    )
    model = br.ReserveModel(
        br.Arrivals(occurrence, br.Delay(tail=False), grain="year"), None, priors=vague
    )
    ours = model.fit(claims, seed=1).reserves(seed=1).summary("accident_year")["mean"]
    triangle = claims.triangle("reported").to_numpy()
    factors = [np.nansum(triangle[:, k + 1]) / triangle[: -k - 1, k].sum() for k in range(4)]
    expected = np.fliplr(triangle).diagonal() * (np.cumprod([1, *factors[::-1]]) - 1)
    assert ours.to_numpy() == pytest.approx(expected, rel=0.01, abs=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_pure_inflation_is_told_apart_from_a_change_of_mix():
    rng, years = np.random.default_rng(0), np.repeat(np.arange(2001, 2006), 800)
    is_heavy = rng.random(len(years)) < (years - 2000) / 6
    means = 100 * 1.05 ** (years - 2001) * np.where(is_heavy, 3, 1)
    paths = rng.gamma(2, means[:, None] / 2, (len(years), 2)) * (rng.random((len(years), 2)) < 0.8)
    claims = yearly(paths, years, kind=np.where(is_heavy, "heavy", "light"))
    block = br.Increments(accident="trend", large=0, formula="kind")
    fit = br.load_model("increments-paper").replace(development=block).fit(claims, seed=1)
    posterior = fit.idata["posterior"].sel(ordinary_regression="first")
    pure = posterior["ordinary::accident_trend_effect"]
    assert abs(pure.mean() - np.log(1.05)) < 4 * pure.std() < 0.05
    mix = posterior["ordinary::mix"].mean(("chain", "draw")).to_numpy()
    assert mix[-1] - mix[0] == pytest.approx(np.log((1 + 2 * 5 / 6) / (1 + 2 / 6)), abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
@pytest.mark.parametrize(
    ("name", "date", "amounts"), [("workers-comp", 2019, "incurred"), ("swiss-1", 2005, "paid")]
)
@pytest.mark.study
def test_the_recipe_converges(name, date, amounts):
    claims = br.read_claims(public_data(name) / "snapshots.csv.gz", valuation_date=date)
    fit = br.load_model("increments-paper").fit(claims, seed=1)
    assert (fit.model.development.amounts, fit.diagnostics.converged) == (amounts, True)
