"""Paths from a ledger, their likelihood, and the projection of open claims."""

import itertools

import numpy as np
import pandas as pd
import pigeon
import pytest
from helpers import (
    assert_mean,
    at_random_point,
    loss_runs,
    one_draw,
    public_data,
    random_parameters,
    reduce,
    small_portfolio,
    table,
)
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.link_ratios.cells import paths_of
from bayes_reserve.blocks.link_ratios.counts_and_waits import LAWS
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import restated

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
CLAIMS = table("""
    claim_id,accident_date,report_date,close_date,cedant
    settled,2014-01-10,2014-02-01,2018-06-01,A
    nil,2015-01-10,2015-02-01,2017-03-01,A
    open,2016-01-10,2016-02-01,,B
    unpaid,2018-01-10,2018-02-01,,B
""")
MOVED = table("""
    claim_id,date,payment,case_reserve
    settled,2014-02-01,0,1000
    settled,2015-03-01,200,1300
    settled,2015-09-01,100,1700
    settled,2016-03-01,40,1710
    settled,2017-03-01,660,1500
    settled,2018-06-01,1530,0
    nil,2015-02-01,0,1500
    nil,2016-02-01,0,1200
    nil,2017-03-01,0,0
    open,2016-02-01,0,3000
    open,2017-02-01,500,3500
    open,2018-02-01,1000,2500
    unpaid,2019-02-01,0,2500
""")
LEDGER = br.read_claims(CLAIMS, MOVED, valuation_date=2019)


def paths(claims, **settings):
    block = br.LinkRatios(**settings).resolve(claims)
    return paths_of(claims, *block._seen(claims), block)


def levels(path, claim):
    return dict(zip(path.age[path.claim == claim], path.level[path.claim == claim], strict=True))


def test_small_movements_join_the_next_and_paid_meets_incurred():
    whole, merged = paths(LEDGER), paths(LEDGER, threshold={"A": 900, "B": 2000}, cedant="cedant")
    assert levels(whole.incurred, 0) == {0: 1000, 1: 2000, 2: 2050, 3: 2500, 4: 2530}
    assert levels(merged.incurred, 0) == {0: 1000, 1: 2000, 3: 2530}
    assert levels(merged.paid, 0) == {1: 300, 3: 1000, 4: 2530}
    assert levels(merged.incurred, 1) == {0: 1500, 1: 1200}
    assert merged.is_nil.tolist() == [False, True, False, False]
    assert merged.age.tolist() == [4, 2, 3, 1]
    ratios = reduce(
        br.ReserveModel(PLAIN, br.LinkRatios(merge_below=90)), LEDGER
    ).development_cells.ratios
    settled = [1000, 2, 2530 / 2000, 1000 / 2530, 0.3]
    assert np.exp(ratios.values) == pytest.approx([*settled, 1500, 0.8, 3000, 4 / 3, 2500])


def test_a_price_index_adds_no_adjustment_and_keeps_paid_meeting_incurred():
    plain, real = paths(LEDGER), paths(restated(LEDGER, 0.1))
    assert levels(plain.incurred, 2) == {0: 3000, 1: 4000}  # in 2018 it only paid out its reserve
    assert real.incurred.age.tolist() == plain.incurred.age.tolist()
    since = 1.1 ** np.array([35 / 12, 23 / 12])
    assert real.incurred_to_date[2] == pytest.approx(since @ [500, 3500], rel=1e-3)
    assert real.incurred_to_date[0] == pytest.approx(real.paid_to_date[0])


def test_a_price_index_restates_a_threshold_with_its_claim():
    block = br.LinkRatios(first="pareto", threshold=1000)
    plain, real = (
        reduce(
            br.ReserveModel(PLAIN, block, valuation=br.Valuation(price_index=index)), LEDGER
        ).development_cells.first
        for index in (None, 0.1)
    )
    assert (real.logs > plain.logs + 0.05).all()
    assert np.exp(real.logs - real.floors) == pytest.approx([1, 1.5, 3, 2.5])


def test_an_open_claim_without_a_case_reserve_is_flagged_and_not_taken_as_paid_up():
    moved = MOVED.assign(case_reserve=MOVED["case_reserve"].mask(MOVED["claim_id"] == "open"))
    claims = br.read_claims(CLAIMS, moved, valuation_date=2019)
    assert not paths(claims).is_paid_up.any()
    warnings = reduce(br.ReserveModel(PLAIN, br.LinkRatios()), claims).warnings
    assert "1 of the 2 open claims, such as open, have payments but no" in " ".join(warnings)


def test_a_reinsurers_view_starts_when_incurred_first_passes_the_threshold():
    view = LEDGER.above({"A": 1500, "B": 3500}, cedant="cedant")
    frame = view.to_frame().set_index("claim_id")
    assert frame["report_date"].astype(str).to_dict() == {
        "settled": "2015-09-01",
        "open": "2017-02-01",
    }
    assert frame["paid"].tolist() == [2530, 1500]
    assert frame["reporting_threshold"].tolist() == [1500, 3500]
    assert levels(paths(view).incurred, 0) == {0: 2000, 2: 2530}
    assert "2 claims that have not passed" in " ".join(view.audit.warnings)
    earlier = LEDGER.as_of(2016).above({"A": 1500, "B": 3500}, cedant="cedant")
    pd.testing.assert_frame_equal(view.as_of(2016).to_frame(), earlier.to_frame())


def test_a_reinsurers_view_of_loss_runs():
    portfolio = small_portfolio()
    runs = loss_runs(
        portfolio.claims, portfolio.transactions, ["2022-12-31", "2023-12-31", "2024-12-31"]
    )
    view = br.read_claims(runs, valuation_date=2024).above(10_000).to_frame().set_index("claim_id")
    passed = runs[runs["incurred"] > 10_000].groupby("claim_id")["evaluation_date"].min()
    assert view["report_date"].sort_index().tolist() == passed.tolist()
    assert view["paid"].sum() == pytest.approx(
        runs.groupby("claim_id")["paid"].last()[passed.index].sum()
    )


def test_the_likelihood_is_the_sum_claim_by_claim():
    block = br.LinkRatios("A", threshold={"A": 900, "B": 2000}, cedant="cedant", free=1)
    model = br.ReserveModel(PLAIN, block).build(LEDGER)
    ours, p = at_random_point(model, ["timing::events"])
    chance, nil = dict(zip(LAWS, p["timing::chance"], strict=True)), p["timing::nil"]

    def at(law, value):
        first, later = chance[law]
        return first if value == 0 else (1 - first) * stats.geom.pmf(value, later)

    def beyond(law, value):
        return 1 - sum(at(law, each) for each in range(value + 1))

    settled = (
        (1 - nil) * at("first_estimate", 0) * at("first_adjustment", 1) * at("adjustment_gap", 1)
    )
    settled *= at("adjustments", 2) * at("first_payment", 1) * at("payment_gap", 1)
    settled *= at("payment_gap", 0) * at("further_payments", 2) * at("settlement", 0)
    one_adjustment = at("first_estimate", 0) * at("first_adjustment", 1)
    closed_nil = nil * at("nil_closing", 2) * one_adjustment * beyond("adjustments", 0)
    adjusts = beyond("adjustments", 1) * beyond("adjustment_gap", 1)
    pays = beyond("further_payments", 1) * beyond("payment_gap", 0)
    still_open = (1 - nil) * one_adjustment * at("first_payment", 1) * at("payment_gap", 0)
    still_open *= adjusts * pays + adjusts * at("further_payments", 1) + at("adjustments", 1) * pays
    unpaid = nil * beyond("nil_closing", 1) + (1 - nil) * beyond("first_payment", 1)
    unpaid *= at("first_estimate", 1) * (1 - beyond("adjustments", 0) * at("first_adjustment", 0))
    assert ours == pytest.approx(np.log([settled, closed_nil, still_open, unpaid]).sum())

    ours, p = at_random_point(model, ["ratios::vectors", "first::amounts"])
    skew = stats.skewnorm(p["first::skew"])
    scale = p["first::sigma"] / skew.std()
    first = stats.skewnorm(
        p["first::skew"], np.log(p["first::typical"]) - scale * skew.mean(), scale
    )
    expected = first.logpdf(np.log([1000, 1500, 3000, 2500])) - first.logsf(
        np.log([900, 900, 2000, 2000])
    )
    at, ratios = [0, 1, 2, 3, 0, 0], [2, 2530 / 2000, 1000 / 2530, 0.3, 0.8, 4 / 3]
    own = (p[f"ratios::{name}"][at] for name in ("shape", "location", "scale"))
    assert ours == pytest.approx(expected.sum() + stats.skewnorm.logpdf(np.log(ratios), *own).sum())


CHANCE = np.tile([0.35, 0.5], (len(LAWS), 1))
RATIOS = {
    "mean": [0.1, 0.05, 0, 0, -0.2, -0.3, -0.4, -0.6],
    "sd": [0.4, 0.3, 0.2, 0.2, 0.2, 0.2, 0.3, 0.4],
}


@pytest.mark.slow
@pytest.mark.parametrize("structure", "ABC")
def test_an_open_claims_projection_agrees_with_rejection_sampling(structure):
    """Of whole claims drawn from the model, keep those that look like the open one."""
    block = br.LinkRatios(structure, free=1, adjustments=4, payments=4)
    reduced = reduce(br.ReserveModel(PLAIN, block), LEDGER)
    rho = np.resize([0.4, -0.35], 9)
    draws = one_draw(
        **{f"ratios__{name}": values for name, values in RATIOS.items()},
        ratios__shape=[-2, 1, 0, 1.5, -2, -3, -3, -2],
        ratios__correlation=rho[list(reduced.development_cells.ratios.form.correlations) or [0]],
        **{"first__typical": 2500, "first__sigma": 0.5, "first__skew": 1, "timing__nil": 0.1},
        **{"timing__chance": CHANCE, "occurrence__rate": 1e-9, "delay__mean": 1},
    )
    location, _, scale, shape, _ = reduced.development_cells.ratios.parameters(draws)[0]

    # Two adjustment-free years and one payment-free year have passed since the last of each.
    rng, kept, seen = np.random.default_rng(0), [], np.log([3000, 4 / 3])
    for adjustments, ratios in itertools.product(range(1, 10), range(1, 10)):
        share = 0.5 ** (adjustments + ratios) * 0.65 ** (ratios > 1) * 0.325 ** (adjustments > 1)
        at, tied = pigeon.sub_vector(adjustments, ratios, structure, rho[1:], rho[0])
        factor, count = scale[at, None] * np.linalg.cholesky(tied), rng.poisson(8e6 * share)
        folded, plain = rng.standard_normal((2, count, len(at)))
        z = (shape[at] * np.abs(folded) + plain) / np.hypot(1, shape[at])
        z[:, :2] = np.linalg.solve(factor[:2, :2], seen - location[at[:2]])
        logs = np.cumsum(location[at] + z @ factor.T, axis=1)
        is_like = (abs(logs[:, -2] - np.log(1500)) < 0.05) & (
            abs(np.diff(logs)[:, -1] + np.log(3)) < 0.08
        )
        if adjustments > 1 or ratios > 1:
            rest = (np.exp(logs[is_like, adjustments]) - 1500) * (ratios > 1)
            kept += [(each, ratios - 1) for each in rest]
    future, payments = np.transpose(kept)

    def of_open(chunk):
        moved = chunk.movements
        draw, amount = moved.draw[moved.claim == 2], moved.amount[moved.claim == 2]
        return np.stack([np.bincount(draw, amount), np.bincount(draw, amount != 0)])

    ours = np.concatenate(list(Simulation(reduced, draws, 40_000, 1).map(of_open)), axis=1)
    assert len(kept) > 2000
    assert_mean(future, ours[0].mean())
    assert_mean(payments, ours[1].mean())
    for amount in (1000, 2000, 2600, 4000):
        assert_mean(future <= amount, (ours[0] <= amount).mean())


def test_new_claims_follow_the_timing_and_the_thresholds():
    block = br.LinkRatios(
        "A", first="pareto", link="II", threshold=900, free=1, adjustments=4, payments=4
    )
    draws = one_draw(
        **{f"ratios__{name}": values for name, values in RATIOS.items()},
        **{
            "ratios__shape": np.zeros(8),
            "ratios__slope": 0,
            "first__scale": 4000,
            "first__index": 6,
        },
        **{"timing__chance": CHANCE, "timing__nil": 0.1, "occurrence__rate": 20, "delay__mean": 1},
    )
    reserves = br.Reserves(
        Simulation(reduce(br.ReserveModel(PLAIN, block), LEDGER), draws, 4000, 1)
    )
    growth = np.exp(np.add(RATIOS["mean"], np.square(RATIOS["sd"]) / 2))[np.minimum(range(60), 3)]
    developed = 0.35 + 0.65 * (0.5 ** np.arange(1, 61)) @ growth.cumprod()
    cost = 0.9 * (900 + (4000 + 900) / 5) * developed
    assert_mean(reserves.draws("ibnr") - cost * reserves.draws("ibnr_count"), 0)


def test_a_heavy_tail_is_named_and_quantiles_lead():
    claims, model = small_portfolio().read(), br.ReserveModel(PLAIN, br.LinkRatios(first="pareto"))
    draws = random_parameters(model, claims)
    draws["ratios::sd"] = np.full_like(draws["ratios::mean"], 0.1)
    draws["ratios::mean"] *= 0

    def reserves(index, **assumptions):
        own, valuation = draws | one_draw(first__index=index), br.Valuation(**assumptions)
        return br.Reserves(Simulation(reduce(model, claims), own, 20, 1, None, valuation))

    assert "no finite mean in 100%" in repr(reserves(0.9))
    assert "no finite mean" not in reserves(1.5).warnings[0]
    assert reserves(1.5).summary().columns[0] == "q05"
    assert not reserves(2.5).heavy_tail and not reserves(0.9, claim_limit=1e6).heavy_tail
    draws["ratios::sd"] += 1
    assert reserves(2.5).heavy_tail  # the ratios compound


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: paths(br.read_claims(CLAIMS, MOVED.iloc[:, :3], valuation_date=2019)),
            "incurred amount over",
        ),
        (
            lambda: br.read_claims(CLAIMS, MOVED.iloc[:, :3], valuation_date=2019).above(1),
            "no history of case",
        ),
        (
            lambda: reduce(br.ReserveModel(PLAIN, br.LinkRatios(threshold=2000)), LEDGER),
            r"claims\.above",
        ),
        (lambda: LEDGER.above({"A": 1}, cedant="cedant"), "with no threshold, 'B'"),
        (lambda: LEDGER.above(1e6), "Lower the threshold"),
        (lambda: paths(LEDGER.as_of(2017)), "No claim has closed with a payment"),
        (lambda: br.LinkRatios(link="II"), "needs a family"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(br.InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
@pytest.mark.study
def test_the_papers_parameters_are_recovered_and_ignoring_thresholds_biases_them():
    claims, outcome = pigeon.portfolio(0)
    assert claims.audit.open_claims / len(claims) == pytest.approx(2 / 3, abs=0.05)
    fit = pigeon.model().fit(claims, seed=1)
    assert fit.diagnostics.converged
    for draws, truth in pigeon.parameters(fit).values():
        assert np.abs((draws.mean(axis=0) - truth) / draws.std(axis=0)).max() < 4
    chance = fit._posterior["timing::chance"][
        :, [LAWS.index("adjustments"), LAWS.index("further_payments")]
    ]
    truth = [[0.0712, 0.1496 / (1 - 0.0712), 0.7742, 0.7742], [0.1185, 0.8111, 0.8111, 0.8111]]
    assert np.abs((chance.mean(axis=0) - truth) / chance.std(axis=0)).max() < 4
    assert 0.0005 < fit.reserves(1000, seed=1).percentile(outcome) < 0.9995

    short = br.Sampler(draws=200, tune=200, chains=2, retry=False)
    naive = (
        pigeon.model(threshold=0)
        .replace(sampler=short)
        .fit(claims, seed=1)
        ._posterior["first::typical"]
    )
    true = np.exp(stats.skewnorm.mean(pigeon.DELTA[0], pigeon.MU[0], pigeon.SIGMA[0]))
    assert naive.min() > true


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
@pytest.mark.study
def test_the_recipe_converges_on_loss_runs():
    claims = br.read_claims(public_data("workers-comp") / "snapshots.csv.gz", valuation_date=2019)
    assert br.load_model("link-ratios-paper").fit(claims, seed=1).diagnostics.converged
