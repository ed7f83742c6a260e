"""Worked examples of inflation, restating, discounting and the risk adjustment."""

import numpy as np
import pytest
from foresight import foreseen
from helpers import random_parameters, reduce, small_portfolio, table

import bayes_reserve as br
from bayes_reserve.claims.reversals import net_of_recoveries, with_payments
from bayes_reserve.cli.assumptions import read_assumptions
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import restated
from bayes_reserve.reserving.recipes import from_recipe, to_recipe

CLAIM = table("claim_id,accident_date,report_date,status\nA,2017-01-01,2017-02-01,open")
PAID = table("claim_id,date,payment,case_reserve\nA,2017,100,50\nA,2019,200,80")
LEDGER = br.read_claims(CLAIM, PAID, valuation_date=2019)
FUTURE = [("A", 2020.5, 100), ("A", 2022.0, 200), ("A", 2030.0, 300)]


@pytest.mark.parametrize(
    ("inflation", "factors"),
    [
        (0.05, [1.05**0.5, 1.05**2, 1.05**10]),
        ({2020: 0.1, 2021: 0.04, 2025: 0.02}, [1.1**0.5, 1.1 * 1.04, 1.1 * 1.04**4 * 1.02**5]),
    ],
)
def test_inflation(inflation, factors):
    paid = foreseen(LEDGER, FUTURE, inflation=inflation).draws(by="payment_year")[0]
    assert paid.sel(payment_year=[2020, 2022, 2030]).values == pytest.approx(
        np.multiply(factors, [100, 200, 300])
    )


@pytest.mark.parametrize(
    ("discount", "expected"),
    [
        (0.03, 100 / 1.03**0.5 + 200 / 1.03**2 + 300 / 1.03**10),
        # Two years lie halfway between the terms of one and three.
        ({1: 0.02, 3: 0.04}, 100 / 1.02**0.5 + 200 / (1.02 * 1.04**3) ** 0.5 + 300 / 1.04**10),
        (-0.005, 100 / 0.995**0.5 + 200 / 0.995**2 + 300 / 0.995**10),
    ],
)
def test_discounting(discount, expected):
    reserves = foreseen(LEDGER, FUTURE, discount=discount)
    assert reserves.draws(discounted=True)[0] == pytest.approx(expected)
    assert reserves.draws()[0] == 600


def test_payments_are_inflated_then_ceded_then_discounted():
    reserves = foreseen(
        LEDGER, [("A", 2022.0, 200)], inflation=0.1, treaty=br.ExcessOfLoss(500), discount=0.05
    )
    assert reserves.draws(basis="ceded", discounted=True)[0] == pytest.approx(42 / 1.05**2)


@pytest.mark.parametrize("index", [0.1, {2017: 100, 2018: 110, 2019: 121}])
def test_restating(index):
    frame = restated(LEDGER, br.Valuation(price_index=index).price_index).to_frame()
    assert frame["paid"][0] == pytest.approx(100 * 1.1**2.5 + 200 * 1.1**0.5)
    assert frame["case_reserve"][0] == pytest.approx(80 * 1.1**0.5)


def test_the_development_is_fitted_to_restated_claims_and_treaties_are_not():
    claims = small_portfolio().read()
    model = br.ReserveModel(
        development=br.Hazards(br.Payments("gamma")), valuation=br.Valuation(price_index=0.1)
    )
    reduced = reduce(model, claims)
    total = reduced.development_cells.payments.sums["amount"].sum()
    netted = net_of_recoveries(claims.movements["payment"], claims.movements["claim"])
    assert total == pytest.approx(restated(with_payments(claims, netted), 0.1).audit.paid_to_date)
    assert total > 1.05 * reduced.claims.audit.paid_to_date
    simulation = Simulation(reduced, random_parameters(model, claims), 2, 1, None, model.valuation)
    assert "no future growth" in br.Reserves(simulation).warnings[0]


@pytest.fixture(scope="module")
def trending():
    """Payments have grown by exactly 20% a year, with no other calendar effect."""
    claims = small_portfolio().read()
    payments = br.Payments("gamma", calendar=br.Calendar(trend=True, damping=1))
    model = br.ReserveModel(development=br.Blend({"only": br.Hazards(payments)}))
    calendar = {"trend": 0.2, "walk_sd": 1e-9, "shock_sd": 1e-12, "effect": [-0.4, -0.2, 0.0]}
    draws = random_parameters(model, claims) | {
        f"only::payments::calendar_{name}": np.array([value]) for name, value in calendar.items()
    }

    def reserves(trend=0.2, **assumptions):
        own = draws | {"only::payments::calendar_trend": np.array([trend])}
        valuation = br.Valuation(**assumptions)
        return br.Reserves(Simulation(reduce(model, claims), own, 1000, 1, None, valuation))

    return reserves


def test_assumed_inflation_replaces_a_fitted_trend(trending):
    flat = trending(trend=0.0)
    assert trending().draws().mean() > 1.2 * flat.draws().mean()
    # The latest year's prices are those of its middle, half a year before the valuation date.
    np.testing.assert_allclose(trending(inflation=0.0).draws(), flat.draws() * np.exp(0.1), 1e-4)
    cancelled = trending(inflation=0.04, discount=0.04).draws(discounted=True)
    np.testing.assert_allclose(cancelled, flat.draws() * np.exp(0.1), 1e-4)


def test_the_liability_and_the_booked_percentile(trending):
    reserves = trending(discount=0.03, confidence=0.75, treaty=br.ExcessOfLoss(10_000))
    table = reserves.liability()
    for basis in ("gross", "net"):
        present, own = reserves.draws(basis=basis, discounted=True).to_numpy(), table[basis]
        assert own["undiscounted"] + own["discounting"] == pytest.approx(present.mean())
        assert (present <= own["present_value"] + own["risk_adjustment"]).mean() == 0.75
        assert reserves.percentile(own["liability"], basis=basis, discounted=True) == 0.75
    np.testing.assert_allclose(table["gross"], table["ceded"] + table["net"])
    assert reserves.liability(0.9).loc["liability", "gross"] > table.loc["liability", "gross"]


def test_the_reserve_above_case_reserves():
    assert foreseen(LEDGER, FUTURE).draws("above_case_reserves", by="accident_year")[0, 0] == 520


def test_recipes_and_options_give_the_same_assumptions():
    expected = br.Valuation(
        inflation={2026: 0.03, 2025: 0.05},
        discount={1: 0.02, 10: 0.04},
        confidence=0.75,
        booked=2e6,
    )
    options = {"inflation": "2025=5%,2026=0.03", "discount": "1=2%, 10=4%", "confidence": "75%"}
    assert br.Valuation(**read_assumptions(**options, booked="2,000,000")) == expected
    model = br.ReserveModel(valuation=expected)
    assert from_recipe(to_recipe(model)) == model


@pytest.mark.parametrize(
    ("assumptions", "message"),
    [
        ({"inflation": 3}, "such as 0.03 for 3%"),
        ({"inflation": {1: 0.03}}, "by calendar year"),
        ({"inflation": {2021: 0.03}}, "no rate for 2020"),
        ({"discount": {2020: 0.03}}, "by term"),
        ({"discount": [0.01, 0.02]}, "or a table"),
        ({"price_index": {2019: 100}}, "two or more"),
        ({"confidence": 75}, "between 0 and 1"),
    ],
)
def test_bad_assumptions_are_refused(assumptions, message):
    with pytest.raises(br.InputError, match=message):
        foreseen(LEDGER, FUTURE, **assumptions)


def test_a_reserve_below_the_case_reserves_is_flagged():
    assert foreseen(LEDGER, [("A", 2021.0, 80)]).warnings == ()
    (warning,) = foreseen(LEDGER, [("A", 2021.0, 79)]).warnings
    assert "79 on reported claims, less than their case reserves of 80" in warning
