"""Calendar effects, the tail and blends: risk that all claims share."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import (
    UNCOMPILED,
    assert_mean,
    assert_moments,
    assert_recovered,
    loss_runs,
    random_parameters,
    reduce,
    small_portfolio,
)

import bayes_reserve as br
from bayes_reserve.blocks.common import dispersion
from bayes_reserve.blocks.common.calendar import CalendarEffect, CalendarPeriods
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.scenario import replay
from bayes_reserve.projection.simulation import Simulation

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
WALK, SHOCK, TREND = 0.1, 0.2, 0.05


def effect(**settings):
    information = np.array([[400.0, 3.0, 50.0, 900.0]])
    return CalendarEffect(
        "x", br.Calendar(trend=True, **settings), CalendarPeriods(2025, 1, 4), information, "y", 0.1
    )


def test_the_prior_is_a_trend_plus_a_walk_plus_shocks():
    values = {"walk_sd": WALK, "shock_sd": SHOCK, "trend": TREND}
    priors = {
        f"x::calendar_{k}": br.Prior("Uniform", lower=v, upper=v + 1e-9) for k, v in values.items()
    }
    with pm.Model() as model:
        effect().build(Priors(priors))
    steps = np.diff(pm.draw(model["x::calendar_effect"], 4000, random_seed=1, mode=UNCOMPILED))
    expected = WALK**2 * np.eye(3) + SHOCK**2 * (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1))
    assert np.cov(steps.T) == pytest.approx(expected, abs=0.008)
    assert_mean(steps.mean(axis=1), TREND)


@pytest.mark.parametrize("inflation", [None, 0.1])
def test_the_future_is_the_kalman_filters_forecast(inflation):
    past = np.array([-0.2, 0.1, -0.1, 0.3])
    level, variance = past[0], SHOCK**2
    for seen in past[1:]:
        level, variance = level + TREND, variance + WALK**2
        gain = variance / (variance + SHOCK**2)
        level, variance = level + gain * (seen - level), variance * (1 - gain)
    values = {"walk_sd": WALK, "shock_sd": SHOCK, "trend": TREND, "effect": past}
    draws = {
        f"x::calendar_{name}": np.repeat([value], 20_000, axis=0) for name, value in values.items()
    }
    cuts, factor = effect(inflation=inflation).path(draws, np.random.default_rng(1))
    assert cuts[3] == 2025
    for years in (1, 5):
        growth = years * np.log(1.1) if inflation else TREND * sum(0.8 ** np.arange(1, years + 1))
        assert_moments(
            np.log(factor[:, 3 + years, 0]), level + growth, variance + years * WALK**2 + SHOCK**2
        )


def test_assumed_inflation_raises_each_years_payments():
    claims, reserves = small_portfolio().read(), []
    for rate in (0.0, 0.1):
        model = br.ReserveModel(
            PLAIN, br.Hazards(br.Payments("gamma", calendar=br.Calendar(inflation=rate)))
        )
        simulation = Simulation(reduce(model, claims), random_parameters(model, claims), 200, 1)
        reserves.append(br.Reserves(simulation).summary("payment_year")["mean"].to_numpy()[:4])
    assert reserves[1] / reserves[0] == pytest.approx(1.1 ** np.arange(1, 5))


def test_the_tail_is_uncertain_only_beyond_the_oldest_age():
    claims, model = small_portfolio().read(), br.ReserveModel(PLAIN, br.Hazards(tail_sd=0.3))
    reduced = reduce(model, claims)
    draws = {
        name: np.repeat(v, 5000, axis=0) for name, v in random_parameters(model, claims).items()
    }
    chain = reduced.development.chain(reduced.development_cells, draws, np.random.default_rng(1))
    assert chain.starts[-1] == reduced.development_cells.reported.age.max()
    for table in (chain.rate[:, 0, :, 0], chain.size[:, 0, :, 0, 0]):
        assert np.log(table).std(axis=0) == pytest.approx(
            [0] * (len(chain.starts) - 1) + [0.3], abs=0.012
        )


def test_a_robust_gamma_takes_its_shape_from_the_variance():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 5, 200_000)
    amount = np.exp(level) * rng.lognormal(0, 1.0, len(level))
    pieces = pd.DataFrame(
        {"amount": amount, "share": 1.0, "claim": np.arange(len(level)), "period": 0}
    )
    assert dispersion.pearson(pieces, 0 * level, 1, [level]) == pytest.approx(np.e - 1, rel=0.05)


def test_a_blend_draws_from_each_part_by_its_weight():
    claims = small_portfolio().read()
    parts = {
        "a": br.Hazards(br.Payments("gamma")),
        "b": br.Markov(br.Payments("gamma"), states=br.States(paid=2)),
    }
    model = br.ReserveModel(PLAIN, br.Blend(parts, [3, 1]))
    draws = {
        name: np.repeat(v, 20_000, axis=0) for name, v in random_parameters(model, claims).items()
    }
    draws["occurrence::rate"] *= 1 + np.random.default_rng(0).normal(0, 1e-6, 20_000)
    draws["b::payments::mean"] *= 10
    reserves, means = br.Reserves(Simulation(reduce(model, claims), draws, 20_000, 1)), []
    for name, part in parts.items():
        own = {key.removeprefix(f"{name}::"): values[:1] for key, values in draws.items()}
        means.append(
            ClosedForm(reduce(br.ReserveModel(PLAIN, part), claims), own).reserves()["mean"][0]
        )
    for kind in ("ibnr", "rbns"):
        assert_mean(reserves.draws(kind), float((0.75 * means[0] + 0.25 * means[1]).sel(kind=kind)))
    assert reserves.scenario(5).transactions.query("simulated")["payment"].sum() == pytest.approx(
        reserves.draws()[5]
    )


@pytest.mark.parametrize(
    ("layout", "parts", "reason"),
    [
        ("transactions", {"by_state", "by_age"}, "bands of case reserve and paid"),
        ("paid runs", {"by_state", "by_age"}, "every 3 months"),
        ("listing", None, "one date only"),
        ("few", None, "too few for states"),
    ],
)
def test_the_default_suits_the_ledger_and_says_why(claims, portfolio, layout, parts, reason):
    if layout == "paid runs":
        quarters = pd.date_range("2020", "2024-12-31", freq="QE")
        runs = loss_runs(portfolio.claims, portfolio.transactions, quarters).drop(
            columns="incurred"
        )
        claims = br.read_claims(runs, valuation_date=2024)
    elif layout != "transactions":
        claims = (
            br.read_claims(claims.to_frame(), valuation_date=2024)
            if layout == "listing"
            else claims.as_of("2020-06")
        )
    block, reasons = br.Automatic(chains=True).choose(claims)
    assert isinstance(br.Automatic().choose(claims)[0], br.Balances) == bool(parts)
    assert (set(block.parts) if isinstance(block, br.Blend) else None) == parts
    assert reason in " ".join(reasons)
    if not parts:  # in a listing, a backlog would pass for dearer claims
        assert (block.calendar is None) == (layout == "listing")


@pytest.mark.slow
def test_calendar_effects_are_recovered(claims):
    payments = br.Payments("gamma", robust=True, calendar=br.Calendar(trend=True))
    model = br.ReserveModel(
        PLAIN,
        br.Markov(payments, [0, 1], states=br.States(), calendar=br.Calendar(), reopen_cutoff=0),
    )
    truth, reduced = random_parameters(model, claims), reduce(model, claims)
    truth["occurrence::rate"][:] = 3000
    index, speed = np.array([-0.3, -0.1, 0.1, 0.0, 0.4]), np.array([0.2, -0.2, 0.0, 0.3, -0.1])
    truth["payments::calendar_effect"][:], truth["markov::calendar_effect"][:] = index, speed
    fit = model.fit(br.read_claims(*replay(reduced, truth, 1), valuation_date=2024), seed=1)
    assert fit.diagnostics.converged
    for name, true in (("payments", index), ("markov", speed)):
        assert_recovered(
            np.exp(np.diff(fit._posterior[f"{name}::calendar_effect"])),
            np.exp(np.diff(true)),
            precision=0.1,
        )
