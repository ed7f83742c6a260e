"""The Pareto tail, limits, and attritional and large claims apart."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from books import END, Book, mean, pareto, quick_fit
from foresight import foreseen
from helpers import assert_mean, at_random_point, reduce, table
from outputs import Markup, assert_outputs_agree
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.chains.large_payments import draw_payment
from bayes_reserve.blocks.common import tail as tails
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.claims.limits import find_limit
from bayes_reserve.cli.assumptions import read_assumptions
from bayes_reserve.projection.claim_sizes import within_limits
from bayes_reserve.projection.tails import unsettled
from bayes_reserve.reserving.recipes import from_recipe, to_recipe
from bayes_reserve.validation import experience

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

INDEX, SCALE = 1.6, 5000
COSTS = pareto(0, 3000, INDEX, SCALE)
TRUE = stats.lomax(INDEX, 10, SCALE * (INDEX - 1))
LISTED = Book.of_costs(0, COSTS, slowness=0, pace=0)
ROW = np.array([100.0, 2.5, 1.2, np.inf])  # threshold, index, scale and ceiling
ABOVE = stats.genpareto(1 / 2.5, 100, 1.2 * 100 / 2.5)


@pytest.fixture(scope="module")
def listed():
    return quick_fit(LISTED.listing())


def costs_of_new_claims(fit, draws=600, **assumptions):
    simulation, costs = fit.reserves(draws, seed=1, **assumptions)._simulation, []
    for chunk in map(simulation.chunk, simulation.numbers):
        moved = chunk.movements
        costs.append(np.bincount(moved.claim, moved.amount)[len(fit.claims) :])
    return np.concatenate(costs)


def test_the_likelihood_is_the_generalised_paretos_with_claims_at_a_limit_censored():
    capped = np.minimum(COSTS, 150_000)
    tail = tails.Tail.of(capped, capped == 150_000, len(capped))
    with pm.Model() as model:
        tail.build(Priors({}))
    density, values = at_random_point(model, ["tail::sizes"])
    index, scale = values["tail::index"], values["tail::scale"]
    excess = stats.genpareto(1 / index, tail.threshold, scale * tail.threshold / index)
    large = capped[capped > tail.threshold]
    each = np.where(large == 150_000, excess.logsf(large), excess.logpdf(large))
    assert (large == 150_000).any()
    assert density == pytest.approx(each.sum())
    np.testing.assert_allclose(tail.pointwise({k: v[None] for k, v in values.items()})[0], each)


def test_draws_follow_the_tail_whether_or_not_they_keep_to_a_rank():
    rng = np.random.default_rng(0)
    rarity = rng.random(4000)
    free = [tails.draw_large(rng, ROW) for _ in rarity]
    ranked = [tails.draw_large_like(rng, ROW, each) for each in rarity]
    assert min(stats.kstest(each, ABOVE.cdf).pvalue for each in (free, ranked)) > 0.01
    assert stats.spearmanr(rarity, ranked)[0] < -0.6


@pytest.mark.parametrize("expected", [5.0, 60.0, 400.0])
def test_setting_large_payments_apart_keeps_the_mean(expected):
    rng, row = np.random.default_rng(1), np.append(ROW, [ABOVE.mean(), 50.0])
    assert_mean([draw_payment(rng, row, expected, 0.8) for _ in range(20_000)], expected)


def test_equal_amounts_and_a_handful_of_claims_have_no_tail():
    for amounts in (np.full(500, 100.0), np.arange(1.0, 16), np.zeros(50)):
        assert tails.Tail.of(amounts, np.zeros(len(amounts), bool), len(amounts)) is None


@pytest.mark.slow
def test_a_listings_new_claims_have_the_books_tail_beyond_any_on_record(listed):
    index = listed.summary("tail::index").iloc[0]
    assert index["q05"] < INDEX < index["q95"] < 2.6
    costs, largest = costs_of_new_claims(listed, 2000), listed.claims.to_frame()["paid"].max()
    for amount in (20_000, 60_000, 200_000):
        assert (costs > amount).mean() == pytest.approx(TRUE.sf(amount), rel=0.5)
    assert costs.max() > 2 * largest
    assert np.minimum(costs, 1e5).mean() == pytest.approx(
        TRUE.expect(lambda x: min(x, 1e5)), rel=0.15
    )
    assert "Pareto tail" in " ".join(listed.choices)


def test_large_open_claims_of_a_listing_inform_the_index():
    claims = LISTED.claims
    is_open = (claims["report_date"] <= END) & (claims["close_date"] > END)
    held = LISTED.estimates(0).mask(is_open & (is_open.cumsum() <= 5), 5e6)
    model = br.load_model("default")
    tail = model._resolve(ledger := LISTED.listing(case_reserve=held))._reduce(ledger)
    tail = tail.development_cells.tail
    assert np.isclose(tail.excess + tail.threshold, 5e6).sum() == 5
    assert tail.level < 2e5  # but not how often closed claims are large


def test_a_pile_up_at_the_top_is_a_limit_and_round_amounts_are_not():
    def limit_of(costs, given=None, **columns):
        return find_limit(Book.of_costs(0, costs, pace=0).listing(**columns), given)

    limit, (said,) = limit_of(np.minimum(COSTS, 75_000))
    assert limit == 75_000
    assert "stand at 75,000" in said
    assert limit_of(COSTS) == (None, [])
    assert limit_of(np.ceil(np.random.default_rng(0).gamma(9, 500, 3000) / 2500) * 2500)[0] is None
    estimates = np.where(np.arange(3000) % 40, LISTED.estimates(0).clip(upper=9e5), 1e7)
    assert find_limit(LISTED.listing(case_reserve=estimates))[0] is None  # round, and never paid
    # A limit that the ledger exceeds, or never reaches, is an assumption and no fact of the data.
    assert limit_of(np.minimum(COSTS, 75_000), 75_000)[0] == 75_000
    assert limit_of(COSTS, 20_000)[0] is limit_of(COSTS, 1e9)[0] is None

    own = np.where(np.arange(3000) % 3, 50_000, np.nan)
    assert limit_of(np.fmin(COSTS, own), policy_limit=own)[0] == "policy_limit"
    limit, (said,) = limit_of(COSTS, policy_limit=own / 10)
    assert limit is None
    assert "claims cost more than it" in said


@pytest.mark.slow
@pytest.mark.parametrize("form", ["listing", "transactions"])
@pytest.mark.parametrize("by_column", [False, True])
def test_a_capped_book_gets_no_endless_tail_and_the_right_mean(form, by_column):
    limit = np.where(np.arange(3000) % 2 & by_column, 20_000, 50_000)
    book = Book.of_costs(0, np.minimum(COSTS, limit), slowness=0, pace=2 * (form != "listing"))
    book = book if form == "listing" else book.reserved(0, limit=50_000 - 30_000 * by_column)
    fit = quick_fit(getattr(book.with_claims(policy_limit=limit) if by_column else book, form)())
    assert fit.model.valuation.claim_limit == ("policy_limit" if by_column else pytest.approx(5e4))
    costs = costs_of_new_claims(fit)
    assert costs.max() == pytest.approx(50_000, rel=1e-4)
    assert (np.isclose(costs, 20_000).sum() > 10) == by_column  # one may fall there by chance
    assert costs.mean() == pytest.approx(np.minimum(COSTS, limit).mean(), rel=0.15)
    assert "fit again" in " ".join(fit.reserves(10, seed=1, claim_limit=1e6).warnings)
    assert from_recipe(to_recipe(fit.model)) == fit.model


def test_restated_payments_do_not_use_up_a_limit():
    book = Book.of_costs(0, np.minimum(COSTS, 50_000)[:1000]).transactions()
    model = br.load_model("default").replace(valuation=br.Valuation(price_index=0.1))
    known = reduce(model, book).development_cells.known
    np.testing.assert_allclose(
        known["room"], 50_000 - book.current["paid"][known["claim"]], atol=0.2
    )


def test_limits_cap_each_claims_running_total():
    rng = np.random.default_rng(0)
    claim, room = np.repeat(np.arange(200, dtype=np.int32), 6), rng.normal(5, 5, 200)
    amount = rng.normal(1.5, 2, len(claim))  # with recoveries, and claims already beyond the limit
    running = np.c_[np.zeros(200), amount.reshape(200, 6).cumsum(axis=1)]
    expected = np.diff(np.minimum(running, room[:, None]), axis=1).ravel()
    np.testing.assert_allclose(within_limits(0 * claim, claim, amount, room), expected, atol=1e-12)


LEDGER = """
    claim_id,accident_date,report_date,status,paid,cover
    A,2023-01-05,2023-01-10,open,900,1000
    B,2023-02-05,2023-03-10,open,100,
    C,2023-06-05,2023-06-10,open,0,300
"""
FUTURE = [("A", 2025.1, 50), ("A", 2025.5, 200), ("B", 2025.2, 700), ("C", 2026.0, 400)]


def test_worked_example_of_own_limits_and_of_claim_sizes():
    claims = br.read_claims(table(LEDGER), valuation_date=2024)
    assert foreseen(claims, FUTURE, claim_limit="cover").draws()[0] == 100 + 700 + 300
    reserves = foreseen(claims, FUTURE, large_threshold=1000, treaty=br.QuotaShare(0.5))
    assert reserves.summary("claim_size")["mean"].to_dict() == {"attritional": 1100, "large": 250}
    ceded = reserves.draws(by=["payment_year", "claim_size"], basis="ceded")[0]
    assert ceded.sel(payment_year=2025).values.tolist() == [350, 125]
    unlimited = br.read_claims(table(LEDGER.replace(",300", ",Unlimited")), valuation_date=2024)
    assert foreseen(unlimited, FUTURE, claim_limit="cover").draws()[0] == 100 + 700 + 400
    with pytest.raises(br.InputError, match="covers"):
        foreseen(claims, FUTURE, claim_limit="covers")
    with pytest.raises(br.InputError, match="'a lot', which is no limit"):
        worded = table(LEDGER.replace(",300", ",a lot"))
        foreseen(br.read_claims(worded, valuation_date=2024), FUTURE, claim_limit="cover")


def test_the_options_take_a_column_and_a_threshold():
    given = read_assumptions(claim_limit="cover", large_threshold="250k")
    assert given == {"claim_limit": "cover", "large_threshold": 250_000}


@pytest.mark.slow
def test_claim_sizes_are_those_of_each_draws_completed_ledger(listed):
    reserves = listed.reserves(50, seed=1, large_threshold=8000)
    claims, moves = reserves.scenario(7)
    is_large = moves.groupby("claim_id")["payment"].sum() > 8000
    future = moves[moves["simulated"]]
    expected = future["payment"].groupby(future["claim_id"].map(is_large)).sum()
    np.testing.assert_allclose(reserves.draws(by="claim_size")[7], expected)
    new = claims["claim_id"][pd.to_datetime(claims["report_date"]) > END].map(is_large)
    assert reserves.draws("ibnr_count", by="claim_size")[7, 1] == new.sum()
    by_year = reserves.draws(by=["claim_size", "accident_year"]).sum("claim_size")
    np.testing.assert_allclose(by_year, reserves.draws(by="accident_year"))
    assert mean(listed, large_threshold=1) == mean(listed)


@pytest.mark.slow
def test_the_report_shows_large_claims_apart_and_the_tail_against_the_ledger(listed, tmp_path):
    reserves = listed.reserves(300, seed=1)
    listed.report(tmp_path, reserves)
    assert_outputs_agree(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    parts = summary["large_claims"]
    assert parts["threshold"] == reserves.large_threshold
    assert 0.005 < (parts["threshold"] < COSTS).mean() < 0.04
    assert parts["attritional"]["mean"] + parts["large"]["mean"] == pytest.approx(
        summary["total"]["mean"]
    )
    page = Markup.of(tmp_path / "report.html")
    assert list(page.table("Attritional and large claims").index) == ["attritional", "large", "All"]

    counts, paid = (
        experience.large_claims(listed._simulation(40, 1)),
        listed.claims.to_frame()["paid"],
    )
    assert counts.observed[20:].sum() == (paid >= counts.edges[20]).sum() > 0
    assert counts.drawn[:, 20:].sum(axis=1).mean() == pytest.approx(
        counts.observed[20:].sum(), rel=0.5
    )
    assert listed.plot("large_claims", draws=5).axes[0].get_yscale() == "log"


@pytest.mark.slow
def test_a_variance_that_a_few_draws_decide_is_pointed_out(listed):
    rng = np.random.default_rng(0)
    assert "Rely on the quantiles" in unsettled(listed._reduced, rng.pareto(1.1, 10_000))
    assert unsettled(listed._reduced, rng.lognormal(0, 0.5, 10_000)) is None


def test_a_tail_needs_robust_payments():
    with pytest.raises(br.InputError, match="robust=True"):
        br.Hazards(large_claims=True)
    with pytest.raises(br.InputError, match="large_claims=True"):
        br.Markov(limit=1000)
