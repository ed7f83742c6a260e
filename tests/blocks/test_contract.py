"""What every development block owes the rest of the package. Recovery is in test_recovery."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from foresight import foreseen
from helpers import random_parameters, reduce, small_portfolio

import bayes_reserve as br
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.projection.predictive_checks import predictive_check
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.reserving.recipes import DEVELOPMENTS, from_recipe, to_recipe

BLOCKS = {
    "balances": br.Balances(formula="line"),
    "large claims": br.Hazards(br.Payments("gamma", robust=True), large_claims=True),
    "hazards": br.Hazards(br.Payments("weibull")),
    "markov": br.Markov(br.Payments("gamma", calendar=br.Calendar(trend=True))),
    "renewal": br.Renewal(br.Payments("burr", formula="line"), "weibull", formula="line"),
    "renewal with history": br.load_model("renewal").development,
    "recommended increments": br.load_model("increments-paid").development,
    "paid increments": br.Increments("paid", grain="quarter", accident="trend", status=False),
    "incurred increments": br.Increments(formula="line"),
    "link ratios": br.LinkRatios("C", first="lognormal-pareto", link="I", grain="quarter"),
    "forward link ratios": br.LinkRatios(
        link="I", forward=True, balanced=True, formula="line", calendar=br.Calendar()
    ),
    "blend": br.Blend({"one": br.Renewal(), "other": br.Increments("paid")}),
}


@pytest.fixture(scope="module", params=BLOCKS)
def model(request):
    return br.ReserveModel(development=BLOCKS[request.param])


@pytest.fixture(scope="module")
def simulation(model):
    claims = small_portfolio().read().as_of("2024-08-16")
    reduced = reduce(model, claims)
    future = Future.of("2025-06", claims, reduced.arrival_cells)
    return Simulation(reduced, random_parameters(model, claims), 40, 1, future=future)


def test_every_block_is_covered():
    assert {block.name for block in BLOCKS.values()} == set(DEVELOPMENTS) - {"automatic"}


def test_movements_are_in_order_after_the_valuation_date_and_end_closed(simulation):
    chunk, claims = simulation.chunk(0), simulation.reduced.claims
    moved = pd.DataFrame(vars(chunk.movements))
    starts = (moved[["draw", "claim"]].diff() != 0).any(axis=1)
    assert starts.sum() == moved.groupby(["draw", "claim"]).ngroups
    assert (moved["time"] >= moved["time"].shift())[~starts].all()
    earliest = np.append(np.full(len(claims), 2024 + (7 + 16 / 31) / 12), chunk.new.report_time)
    assert (moved["time"] >= earliest[moved["claim"]] - 1e-9).all()
    assert np.isfinite(moved["amount"]).all()

    last = moved.groupby(["draw", "claim"])["state"].last()
    assert not simulation.reduced.development_cells.is_open[last].any()
    expected = {
        *np.flatnonzero(claims.current["open"]),
        *(len(claims) + np.flatnonzero(chunk.new.draw == 0)),
    }
    assert expected <= set(last[0].index)


def test_draws_repeat_and_add_up_under_a_treaty(simulation):
    valuation = br.Valuation(treaty=br.ExcessOfLoss(5000, 20_000, aggregate_limit=1e6))
    plain, reinsured = (
        br.Reserves(simulation),
        br.Reserves(replace(simulation, valuation=valuation, threads=1)),
    )
    assert plain.draws().equals(reinsured.draws())
    for kind in ("total", "not_incurred"):
        ceded = reinsured.draws(kind, basis="ceded")
        np.testing.assert_allclose(
            reinsured.draws(kind, by="accident_year", basis="ceded").sum("accident_year"), ceded
        )
        assert 0 < ceded.mean() < plain.draws(kind).mean()
    assert plain.summary("accident_year").index.tolist() == [2022, 2023, 2024]
    assert plain.summary("accident_year", kind="not_incurred").index.tolist() == [2024, 2025]


def test_a_resolved_block_is_a_recipe_and_stays_as_it_is(model, simulation):
    claims = simulation.reduced.claims
    resolved = model._resolve(claims)
    assert from_recipe(to_recipe(resolved)) == resolved == resolved._resolve(claims)


def test_a_history_can_be_drawn_again(simulation):
    table = predictive_check(simulation.reduced, simulation.posterior, 3, 1)
    assert np.isfinite(table["q50"]).all()
    assert ("payments" in table.index) == simulation.reduced.has_dates


@pytest.mark.parametrize(
    ("future", "fault"),
    [
        ([("absent", 2025, 1)], "does not exist"),
        ([("C000001", 2026, 1), ("C000001", 2025, 1)], "not in order"),
        ([("C000001", 2025, 1), ("C000002", 2025, 1), ("C000001", 2026, 1)], "not in order"),
        ([("C000001", 2025, np.nan)], "no number"),
    ],
)
def test_faults_of_a_users_own_block_are_named(future, fault):
    with pytest.raises(br.InputError, match=fault):
        foreseen(small_portfolio().read(), future)
