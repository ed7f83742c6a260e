"""Closed forms against an ODE solver, the papers' formulas and the simulator."""

import chains
import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_mean,
    assert_moments,
    coarsened,
    loss_runs,
    one_draw,
    random_parameters,
    reduce,
    small_portfolio,
)
from scipy import integrate, linalg

import bayes_reserve as br
from bayes_reserve.projection import thiele, uncertainty
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.simulation import Simulation

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
QUARTERS = pd.date_range("2020", "2024-12-31", freq="QE")


def random_tables(seed, states=4, bands=3):
    rng = np.random.default_rng(seed)
    source, target = np.divmod(np.arange(states * (states - 1)), states)  # the last is absorbing
    rate = rng.lognormal(0, 1.5, (1, bands, len(source)))
    mean = rng.lognormal(3, 1, rate.shape) * (rng.random(len(source)) < 0.7)
    return (
        source,
        target,
        states,
        rate,
        np.ones_like(rate),
        mean,
        mean**2 * rng.uniform(1, 4, rate.shape),
    )


@pytest.mark.parametrize("seed", range(5))
def test_thiele_agrees_with_an_ode_solver_on_hesselagers_equations(seed):
    source, target, states, rate, _, mean, square = tables = random_tables(seed)
    starts, ages = np.array([0, 0.7, 3.0]), np.array([3.5, 3.0, 2.2, 0.7, 0.31, 0.0])

    def slope(_, value, band):  # (3.9), (3.10) and (3.14)
        reserve, variance = value.reshape(2, -1)
        y, intensity = mean[0, band], rate[0, band]
        at_risk = y + reserve[target] - reserve[source]
        spread = square[0, band] - y**2 + at_risk**2 + variance[target] - variance[source]
        return -np.r_[
            np.bincount(source, intensity * at_risk, states),
            np.bincount(source, intensity * spread, states),
        ]

    value, now = np.zeros(2 * states), 600.0
    for age in ages:
        band = np.searchsorted(starts, age, side="right") - 1
        solved = integrate.solve_ivp(
            slope, (now, age), value, "LSODA", args=[band], rtol=1e-10, atol=1e-10
        )
        value, now = solved.y[:, -1], age
        ours = thiele.solve(*tables, starts, 0.0, np.arange(states), np.full(states, age))[0]
        assert np.r_[ours[:, 0], ours[:, 1] - ours[:, 0] ** 2] == pytest.approx(
            value, rel=1e-6, abs=1e-6
        )


def test_thiele_stays_exact_where_rates_are_very_high():
    source, target, states, rate, kept, mean, square = random_tables(0, bands=2)
    rate[0, 0] *= np.where(target == states - 1, 0.1, 500)
    arguments = (
        source,
        target,
        states,
        rate,
        kept,
        mean,
        square,
        np.array([0.0, 2.0]),
        0.0,
        np.arange(states),
    )
    first, last = (thiele.solve(*arguments, np.full(states, age))[0, :, 0] for age in (0.0, 2.0))
    system = np.zeros((states + 1, states + 1))
    for column, values in ((target, rate), (source, -rate), (states, rate * mean)):
        np.add.at(system, (source, column), values[0, 0])
    assert first == pytest.approx((linalg.expm(2 * system) @ np.append(last, 1))[:-1])


def test_constant_hazards_give_remarks_6_and_8():
    h1, h2, h3, y2, y3, shape = 0.4, 0.9, 2.5, 900, 300, 2.0
    development = br.Hazards(br.Payments("gamma", by_age=False), [0], reopen_cutoff=0)
    reduced = reduce(br.ReserveModel(PLAIN, development), small_portfolio().read())
    truth = one_draw(
        hazards__rate=[h1, h2, h3], payments__mean=[y2, y3], payments__shape=[shape] * 2
    )
    ours = ClosedForm(reduced, truth).claim([0, 7]).sel(state="open", draw=0)
    mean = (y2 * h2 + y3 * h3) / (h1 + h2)
    spread = h1 * mean**2 + h2 * (y2**2 / shape + (y2 - mean) ** 2) + h3 * (y3**2 / shape + y3**2)
    assert ours["mean"].to_numpy() == pytest.approx(mean)
    assert ours["variance"].to_numpy() == pytest.approx(spread / (h1 + h2))


def assert_agrees_with_simulation(model, claims, seed=0):
    reduced, truth = reduce(model, claims), random_parameters(model, claims, seed)
    formulas, simulated = (
        ClosedForm(reduced, truth),
        br.Reserves(Simulation(reduced, truth, 40_000, 1)),
    )
    exact, by_year = (formulas.reserves(by).sel(draw=0) for by in (None, "accident_year"))
    for kind in simulated.kinds:
        assert_moments(simulated.draws(kind), *exact.sel(kind=kind).to_dataarray().to_numpy())
        latest = by_year.sel(kind=kind, accident_year=2024).to_dataarray().to_numpy()
        assert_moments(simulated.draws(kind, by="accident_year").sel(accident_year=2024), *latest)
    theta = 1 / float(exact["mean"].sel(kind="ibnr"))
    assert_mean(
        np.exp(-theta * simulated.draws("ibnr").to_numpy()), formulas.ibnr_laplace(theta).item()
    )


def markov(**settings):
    return br.Markov(br.Payments("gamma"), states=br.States("stage", delay=2), **settings)


@pytest.mark.parametrize(
    ("chain", "development"),
    [
        (chains.EXAMPLE_1, markov(clock="accident")),
        (chains.EXAMPLE_2, markov(clock="accident", calendar=br.Calendar(future="hold"))),
        (chains.EXAMPLE_3, markov(clock="accident")),
        (chains.REOPENING, markov(reopen_cutoff=3.0)),
    ],
    ids=["example 1", "example 2", "example 3", "reopening"],
)
def test_hesselagers_examples(chain, development):
    claims = br.read_claims(*chains.ledger_of(chain, 250), valuation_date=2024)
    assert_agrees_with_simulation(br.ReserveModel(PLAIN, development), claims)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_small_models(seed):
    tables = chains.ledger_of(chains.random_chain(seed), 200, seed)
    tables = [loss_runs(*tables, QUARTERS)] if seed >= 5 else tables
    payments = br.Payments(["gamma", "splice", "mixture", "lognormal"][seed % 4])
    development = br.Markov(
        payments, states=br.States("stage", payments=2), clock=["report", "accident"][seed // 2 % 2]
    )
    model = br.ReserveModel(PLAIN, development)
    if payments.family != "gamma":  # a sample says little about the variance of a wide lognormal
        model = model.replace(priors={"payments::sigma": br.Prior("LogNormal", mu=-0.7, sigma=0.1)})
    assert_agrees_with_simulation(model, br.read_claims(*tables, valuation_date=2024), seed)


@pytest.mark.parametrize("block", [br.Hazards, br.Markov])
def test_segments_and_overdispersed_counts(block):
    arrivals = br.Arrivals(br.Occurrence(counts="negative_binomial"), br.Delay(formula="line"))
    model = br.ReserveModel(arrivals, block(br.Payments(formula="line"), formula="line"))
    model = model.replace(
        priors={"occurrence::dispersion": br.Prior("LogNormal", mu=-0.5, sigma=0.1)}
    )
    assert_agrees_with_simulation(model, small_portfolio().read())


def test_the_expected_triangle_is_proposition_4():
    portfolio = small_portfolio(claims_per_year=200)
    tables = [coarsened(frame, "M") for frame in (portfolio.claims, portfolio.transactions)]
    ledger = br.read_claims(*tables, valuation_date=2024)
    rate, delay = 500, 1.5
    formulas = ClosedForm(
        reduce(br.ReserveModel(PLAIN, None), ledger),
        one_draw(occurrence__rate=rate, delay__mean=delay),
    )
    later = rate * delay * (1 - np.exp(-1 / delay)) * np.exp(-np.arange(3) / delay)
    triangle = formulas.reported_counts()
    assert triangle.index.tolist() == [2022, 2023, 2024]
    assert triangle.to_numpy() == pytest.approx(
        np.tile(-np.diff([rate, *later, 0]), (3, 1)), rel=0.003
    )
    assert formulas.reported_counts("quarter").to_numpy().sum() == pytest.approx(
        triangle.to_numpy().sum()
    )


@pytest.mark.slow
def test_both_methods_split_the_error_alike():
    claims, model = (
        small_portfolio().read(),
        br.ReserveModel(PLAIN, br.Hazards(br.Payments("gamma"))),
    )
    points = [random_parameters(model, claims, seed) for seed in range(4)]
    posterior = {name: np.concatenate([point[name] for point in points]) for name in points[0]}
    simulation = Simulation(reduce(model, claims), posterior, 40_000, 1)
    for by in (None, "accident_year"):
        exact, simulated = (
            uncertainty.prediction_error(simulation, by, m) for m in ("auto", "simulation")
        )
        assert set(exact.pop("method")) == {"exact"} and set(simulated.pop("method")) == {
            "simulation"
        }
        rows = exact.index if by is None else exact.index.get_level_values(by) == 2024
        pd.testing.assert_frame_equal(exact.loc[rows], simulated.loc[rows], rtol=0.05)
    exact, simulated = (
        uncertainty.claim_reserves(simulation, m).query("status == 'open'")
        for m in ("auto", "simulation")
    )
    pd.testing.assert_frame_equal(exact, simulated, rtol=0.05)


def test_a_model_without_closed_forms_says_why():
    claims, model = (
        small_portfolio().read(),
        br.ReserveModel(PLAIN, br.Hazards(calendar=br.Calendar())),
    )
    simulation = Simulation(reduce(model, claims), random_parameters(model, claims), 100, 1)
    assert set(uncertainty.prediction_error(simulation, None, "auto")["method"]) == {"simulation"}
    with pytest.raises(br.InputError, match="no closed forms, because its calendar effects"):
        uncertainty.prediction_error(simulation, None, "exact")


@pytest.mark.slow
def test_the_parameter_error_of_the_count_is_proposition_5():
    tables = chains.ledger_of(chains.EXAMPLE_1, 2500, mean_delay=1.5)
    claims = br.read_claims(*tables, valuation_date=2024)
    ours = br.ReserveModel(PLAIN, None).fit(claims, seed=1).prediction_error().loc["ibnr_count"]
    assert ours["parameter_sd"] == pytest.approx(chains.proposition_5(claims, tau=5), rel=0.1)
    assert ours["process_sd"] ** 2 == pytest.approx(ours["mean"])
