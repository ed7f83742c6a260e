"""The recommended hazards: closed forms along a calendar's path, and chains claim by claim."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from books import END, Book, quick_fit
from helpers import (
    assert_mean,
    assert_moments,
    at_random_point,
    coarsened,
    loss_runs,
    one_draw,
    random_parameters,
    reduce,
    small_portfolio,
)
from scipy import integrate, linalg, stats

import bayes_reserve as br
from bayes_reserve.claims.history import ages
from bayes_reserve.projection import thiele_in_time, uncertainty
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
PORTFOLIO = small_portfolio()
TABLES = PORTFOLIO.claims, PORTFOLIO.transactions
HALF_YEARS = pd.date_range("2022-06-30", "2024-12-31", freq="6ME")


def test_thiele_along_the_calendar_matches_matrix_exponentials():
    rng, starts, cuts = np.random.default_rng(0), np.array([0, 0.3, 2.0]), np.array([1, 2.0, 3])
    system = rng.lognormal(0, 1.5, (1, 4, 3, 3, 2, 2))
    system[..., 0, 0, 0], system[..., 0, 1, 1] = -system[..., 0, 0, 1], -system[..., 0, 1, 0]
    system[:, :, -1, :, 1], system[:, :, -1, 2, :, 1] = 0, 0  # in the last band, closed for good
    system[:, :, -1, 0, 0], system[:, :, -1, 2, 1, 0] = [-0.8, 0.8], 3.0
    age, time = np.array([0, 0.1, 1.7, 2.5, 0, 0]), np.array([0, 0, 0, 0, 1.85, 7])
    ours = thiele_in_time.solve(system, starts, cuts, age, time)[0]
    for own, origin, now in zip(ours, time - age, time, strict=True):
        edges = np.unique(np.r_[cuts, origin + starts, now, 100])
        edges, value = edges[edges >= now], np.r_[np.zeros(4), 1.0]
        for start, end in zip(edges[-2::-1], edges[:0:-1], strict=True):
            middle = (start + end) / 2
            q, b, c = system[0, cuts.searchsorted(middle), starts.searchsorted(middle - origin) - 1]
            whole = np.block([[q, 0 * q, c[0][:, None]], [b, q, c[1][:, None]], [np.zeros((1, 5))]])
            value = linalg.expm(whole * (end - start)) @ value
        np.testing.assert_allclose(own.T.ravel(), value[:4], rtol=1e-8, atol=1e-12)


def pricing(claims, draws=1, inflation=None, **values):
    """The recipe's block at one point of its parameters, as so many draws."""
    payments = br.Payments("gamma", calendar=br.Calendar(trend=True, inflation=inflation))
    block = replace(br.load_model("hazards").development, payments=payments)
    arrivals = replace(PLAIN, occurrence=replace(PLAIN.occurrence, counts="negative_binomial"))
    model = br.ReserveModel(arrivals, replace(block, tail_sd=0) if inflation else block)
    truth = random_parameters(model, claims) | one_draw(delay__mean=0.8, **values)
    return reduce(model, claims), {k: np.repeat(v, draws, axis=0) for k, v in truth.items()}


@pytest.mark.parametrize("unit", ["D", "Y"])
def test_closed_forms_follow_a_known_inflation(unit):
    tables = TABLES if unit == "D" else [coarsened(frame, unit) for frame in TABLES]
    claims = br.read_claims(*tables, valuation_date=2024)
    still = {"payments__calendar_walk_sd": 1e-9, "payments__calendar_shock_sd": 1e-9}
    reduced, truth = pricing(claims, inflation=0.3, **still)
    formulas, simulated = (
        ClosedForm(reduced, truth),
        br.Reserves(Simulation(reduced, truth, 8000, 1)),
    )
    exact = formulas.reserves().sel(draw=0)
    for kind in simulated.kinds:
        assert_moments(simulated.draws(kind), *exact.sel(kind=kind).to_dataarray().to_numpy())
    theta = 1 / float(exact["mean"].sel(kind="ibnr"))
    assert_mean(
        np.exp(-theta * simulated.draws("ibnr").values), formulas.ibnr_laplace(theta).item()
    )


def test_the_exact_error_holds_the_shared_risk_as_process_error():
    shared = {"payments__calendar_walk_sd": 0.15, "payments__calendar_shock_sd": 0.1}
    reduced, truth = pricing(PORTFOLIO.read(), 1500, **shared)
    simulation = Simulation(reduced, truth, 6000, 1)
    exact, simulated = (
        uncertainty.prediction_error(simulation, None, m) for m in ("exact", "auto")
    )
    assert (set(exact["method"]), set(simulated["method"])) == ({"exact"}, {"simulation"})
    # 1,500 futures put the mean within 0.5% and the spread within 3%, as one standard error.
    np.testing.assert_allclose(exact["mean"], simulated["mean"], rtol=0.02)
    np.testing.assert_allclose(exact["prediction_sd"], simulated["prediction_sd"], rtol=0.1)
    assert (exact["parameter_sd"] < 0.3 * exact["process_sd"]).all()  # the parameters are known
    given_futures = ClosedForm(reduced, truth).reserves().sel(kind="total")["variance"].mean()
    assert given_futures < 0.7 * exact.loc["total", "process_sd"] ** 2
    by_claim = uncertainty.claim_reserves(simulation, "exact")
    assert by_claim["mean"].sum() == pytest.approx(exact.loc["rbns", "mean"])


def test_the_recipe_follows_inflation_that_the_paper_misses():
    book = Book.drawn(0, 1500)
    years = (book.payments["date"] - END).dt.days / 365
    book = replace(
        book, payments=book.payments.assign(payment=book.payments["payment"] * 1.1**years)
    )
    ours, papers = (
        quick_fit(book.transactions(), name).reserves(400, seed=1).interval(0.9)
        for name in ("hazards", "hazards-paper")
    )
    assert ours[0] < book.outcome() < ours[1]
    assert papers[1] < book.outcome()


def terms_at_a_point(block, claims, *names):
    model = br.ReserveModel(PLAIN, block)
    expected, point = at_random_point(model.build(claims), names)
    reduced, draws = reduce(model, claims), {k: np.array([v]) for k, v in point.items()}
    return reduced.development.pointwise(reduced.development_cells, draws), expected


SEGMENTED = {"formula": "line", "calendar": br.Calendar(), "payments": br.Payments("gamma")}


@pytest.mark.parametrize(
    ("block", "runs"),
    [(br.Hazards(**SEGMENTED), False), (br.Markov(**SEGMENTED), False), (br.Markov(), True)],
    ids=["hazards", "markov", "markov-in-steps"],
)
def test_the_claims_events_sum_to_the_models_likelihood(block, runs):
    tables = [loss_runs(*TABLES, HALF_YEARS)] if runs else TABLES
    claims = br.read_claims(*tables, valuation_date=2024)
    terms, expected = terms_at_a_point(block, claims, f"{block.name}::events")
    assert terms["events"].sum() == pytest.approx(expected)


def test_a_listings_costs_sum_to_the_models_likelihood():
    block = br.Hazards(br.Payments("gamma", robust=True), large_claims=True)
    claims = Book.drawn(0, 300, pace=0).loss_runs([END])
    names = "payments::sizes", "payments::undated_sizes", "tail::sizes"
    terms, expected = terms_at_a_point(block, claims, *names)
    assert terms["payments"].sum() + terms["large_claims"].sum() == pytest.approx(expected)


def test_a_closing_between_two_runs_scores_its_probability():
    book = Book.drawn(0, 40, years=2, pace=0)
    runs = pd.date_range("2022", END, freq="QE")
    claims, first, later = book.loss_runs(runs), 0.7, 2.5
    reduced = reduce(br.ReserveModel(PLAIN, br.Hazards(bands=[0, 0.4])), claims)
    truth = one_draw(hazards__rate=[1], hazards__claim_age_effect=np.log([[first, later]]))
    cells = reduced.development_cells
    log_rate = cells.rates.regression.evaluate(truth)

    def survival(age):
        hazard = integrate.quad(lambda t: first if t < 0.4 else later, 0, age, points=[0.4])
        return np.exp(-hazard[0])

    frame, expected = claims.to_frame(), []
    for age, closed in zip(ages(claims), frame["close_date"], strict=True):
        if pd.isna(closed):
            expected.append(survival(age))
        else:
            latest = age - (len(runs) - 1 - runs.get_loc(closed)) / 4
            expected.append(survival(max(latest - 0.25, 0)) - survival(latest))
    np.testing.assert_allclose(np.exp(cells.experience.pointwise(log_rate)[0]), expected, rtol=0.02)


def test_a_move_scores_its_probability_given_the_others():
    model = br.ReserveModel(PLAIN, br.Markov())
    claims = PORTFOLIO.read()
    seen = reduce(model, claims).development_cells.experience.destinations
    truth = random_parameters(model, claims)
    odds = np.exp(np.append(0, truth["markov::move_weight"])[seen.traits].sum(axis=1))
    expected = []
    for move in np.flatnonzero(seen.counts * (np.bincount(seen.row)[seen.row] > 1)):
        row = np.flatnonzero(seen.row == seen.row[move])
        alpha = truth["markov::move_strength"] * odds[row] / odds[row].sum()
        own = row == move
        chance = stats.dirichlet_multinomial.logpmf(own * 1, alpha + seen.counts[row] - own, 1)
        expected += [chance] * int(seen.counts[move])
    assert len(expected) > len(claims)
    np.testing.assert_allclose(seen.pointwise(truth)[0], expected)
