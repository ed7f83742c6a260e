"""Worked examples of each treaty term, and treaties on simulated futures."""

import numpy as np
import pandas as pd
import pytest
from foresight import foreseen
from helpers import public_data, random_parameters, reduce, small_portfolio, table

import bayes_reserve as br
from bayes_reserve.claims import dates
from bayes_reserve.cli.assumptions import read_assumptions
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.reserving.recipes import from_recipe, to_recipe

Layer = br.ExcessOfLoss
LEDGER = br.read_claims(
    table("""
        claim_id,accident_date,report_date,status
        A,2018-01-01,2018-02-01,open
        B,2019-03-01,2019-04-01,open
        C,2019-05-01,2019-06-01,closed
    """),
    table("""
        claim_id,date,payment
        A,2018,400
        B,2019,700
        B,2019,-100
        C,2019,800
    """),
    valuation_date=2019,
)
FUTURE = [("A", 2020.5, 300), ("A", 2022.0, 1000), ("B", 2021.5, 500)]


def by_year(treaty, by="payment_year"):
    """What is ceded in 2020, 2021 and 2022, or on the accidents of 2018 and 2019."""
    return foreseen(LEDGER, FUTURE, treaty=treaty).draws(by=by, basis="ceded")[0, :3].to_numpy()


@pytest.mark.parametrize(
    ("treaty", "expected"),
    [
        # A goes from 400 to 700 and 1,700; B from 600 to 1,100; C has closed at 800.
        (Layer(500), [200, 500, 1000]),
        (Layer(500, 1000), [200, 500, 800]),
        (Layer(500, 50), [50, 0, 0]),
        (Layer(1200, 1000), [0, 0, 500]),
        (Layer(500, 1000, share=0.8), [160, 400, 640]),
        # 2019 has used 100 + 300 of its aggregate, and 2018 nothing.
        (Layer(500, 1000, aggregate_deductible=450), [0, 450, 550]),
        (Layer(500, 1000, aggregate_limit=600), [200, 200, 400]),
        (Layer(500, 1000, aggregate_deductible=300, aggregate_limit=500, share=0.5), [0, 200, 250]),
        (Layer(500, 1000, accident_years=2019), [0, 500, 0]),
        ([Layer(600, accident_years=2018), Layer(1000, accident_years=2019)], [100, 100, 1000]),
        ([Layer(500, 500), Layer(1000, 500, share=0.5)], [200, 450, 550]),
        (br.QuotaShare(0.3), [90, 150, 300]),
        # The layer protects the half that is kept: A from 200 to 350 and 850, B from 300 to 550.
        ([br.QuotaShare(0.5), Layer(500)], [150, 300, 850]),
        ([Layer(500), br.QuotaShare(0.5)], [250, 500, 1000]),
        ([br.QuotaShare(0.5, accident_years=2019), Layer(500)], [200, 300, 1000]),
    ],
    ids=str,
)
def test_each_term(treaty, expected):
    assert by_year(treaty) == pytest.approx(expected)


@pytest.mark.parametrize("index", [0.1, {2018: 100, 2019: 110}])
def test_the_index_clause(index):
    def recovered(payments):
        paid = sum(amount for _, amount in payments)
        ratio = paid / sum(amount / 1.1**years for years, amount in payments)
        return min(max(paid - 500 * ratio, 0), 600 * ratio)

    a, b = [(0.5, 400), (2.5, 300), (4, 1000)], [(0.5, 600), (2.5, 500)]
    expected = [recovered(each) - recovered(each[:1]) for each in (a, b)]
    assert by_year(Layer(500, 600, index=index), "accident_year") == pytest.approx(expected)
    assert expected[0] > 600


def test_the_earliest_payments_use_up_an_aggregate():
    future = [("B", 2021.5, 500), ("C", 2020.5, 500)]
    reserves = foreseen(LEDGER, future, treaty=Layer(500, aggregate_limit=1000))
    assert reserves.draws(by="payment_year", basis="ceded")[0, :2].values.tolist() == [500, 100]


def test_a_limit_per_claim_comes_before_the_treaty():
    reserves = foreseen(LEDGER, FUTURE, claim_limit=1000, treaty=Layer(800))
    assert [reserves.draws(basis=basis)[0] for basis in reserves.bases] == [1000, 400, 600]


@pytest.mark.parametrize(("name", "expected"), [("splice-1", 49.46e6), ("splice-2", 79.67e6)])
def test_the_true_payments_to_a_layer(name, expected):
    files = [public_data(name) / f"{each}.csv.gz" for each in ("claims", "transactions")]
    claims, moved = (pd.read_csv(file, dtype={"claim_id": str}) for file in files)
    # Claims reported later are on record from the start here, so that their future can be given.
    known = br.read_claims(
        claims.assign(report_date=claims["accident_date"]), moved, valuation_date=2019
    )
    later = moved[moved["date"] >= "2020"]
    future = zip(later["claim_id"], dates.clock(later["date"]), later["payment"], strict=True)
    ceded = foreseen(known, future, treaty=Layer(500_000, 1_000_000)).draws(basis="ceded")
    assert ceded[0] == pytest.approx(expected, abs=5000)


@pytest.fixture(scope="module")
def simulated():
    claims, model = small_portfolio().read(), br.ReserveModel()
    reduced, draws = reduce(model, claims), random_parameters(model, claims)

    def reserves(**assumptions):
        return br.Reserves(
            Simulation(reduced, draws, 300, 1, valuation=br.Valuation(**assumptions))
        )

    return reserves


def test_gross_is_ceded_plus_net_in_every_draw_and_cell(simulated):
    treaty = [Layer(5000, 10_000, aggregate_deductible=8000, index=0.02), br.QuotaShare(0.2)]
    reserves, by = simulated(treaty=treaty), ["accident_year", "payment_year"]
    for kind in ("total", "ibnr", "rbns"):
        gross, ceded, net = (reserves.draws(kind, by=by, basis=each) for each in reserves.bases)
        np.testing.assert_allclose(ceded + net, gross, rtol=1e-12)
        assert 0 <= ceded.min() < ceded.max() and net.min() >= 0
    assert reserves.draws().equals(simulated().draws())
    assert reserves.summary(basis="net").index.tolist() == ["total", "ibnr", "rbns"]


def test_the_ceded_draw_is_that_of_its_completed_ledger(simulated):
    reserves = simulated(treaty=Layer(5000, 10_000, aggregate_limit=90_000))
    for draw in (0, 299):
        claims, moved = reserves.scenario(draw)
        year = claims.set_index("claim_id")["accident_date"].dt.year

        def recovered(rows, year=year):
            loss = (rows.groupby("claim_id")["payment"].sum() - 5000).clip(0, 10_000)
            return loss.groupby(year).sum().clip(upper=90_000).sum()

        expected = recovered(moved) - recovered(moved[~moved["simulated"]])
        assert reserves.draws(basis="ceded")[draw] == pytest.approx(expected)


def test_recipes_and_options_give_the_same_treaties(tmp_path):
    terms = {"aggregate_deductible": 250e3, "aggregate_limit": 3e6, "index": 0.03, "share": 0.8}
    expected = (
        Layer(5e5, 1e6, **terms, accident_years=[2018, 2019]),
        Layer(1.5e6, index=0.03),
        br.QuotaShare(0.3),
    )
    texts = [
        "80% of 1m xs 500,000 aad 250k aal 3m index 3% years 2018-2019",
        "Unlimited xs 1.5M index 3%",
        "30% quota share",
    ]
    assert br.Valuation(**read_assumptions(treaty=texts)).treaties == expected
    (tmp_path / "recipe.toml").write_text("""
        [[valuation.treaty]]
        retention = 500_000
        limit = 1_000_000
        share = 0.8
        aggregate_deductible = 250_000
        aggregate_limit = 3e6
        index = 0.03
        accident_years = [2018, 2019]
        [[valuation.treaty]]
        retention = 1.5e6
        index = 0.03
        [[valuation.treaty]]
        type = "quota-share"
        share = 0.3
    """)
    model = br.load_model(tmp_path / "recipe.toml")
    assert model.valuation.treaties == expected
    assert from_recipe(to_recipe(model)) == model


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Layer(-1), "retention, unless zero, must be a number above zero"),
        (lambda: Layer(1, 0), "limit must be"),
        (lambda: Layer(1, share=80), "share must lie"),
        (lambda: Layer(1, index=3), "such as 0.03"),
        (lambda: br.QuotaShare(0.3, accident_years=[]), "accident_years"),
        (lambda: br.Valuation(treaty=[Layer(500, 1500), Layer(1500)]), "more than is paid"),
        (lambda: br.Valuation(treaty=[Layer(1, 9, index=0.04), Layer(10)]), "different index"),
        (lambda: br.Valuation(treaty="1m xs 500k"), "must be an ExcessOfLoss"),
        (lambda: by_year(Layer(1, index={2010: 1, 2012: 2})), "Add the missing levels"),
        (lambda: foreseen(LEDGER, FUTURE).draws(basis="net"), "without a treaty"),
        (lambda: read_assumptions(treaty=["500.000 xs 1m"]), "'500.000' is not an amount"),
        (lambda: read_assumptions(treaty=["1,5m xs 1m"]), "cannot be read"),
        (
            lambda: from_recipe({"valuation": {"treaty": {"limit": 1}}}),
            "needs the setting retention",
        ),
    ],
)
def test_bad_treaties_are_refused(call, message):
    with pytest.raises(br.InputError, match=message):
        call()
