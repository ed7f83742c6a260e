"""Link ratios that go forward, and the log-likelihoods by observation of both forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pigeon
import pytest
import revisions
from books import Book
from helpers import assert_mean, at_random_point, loss_runs, reduce, table
from scipy import integrate, optimize, sparse, special, stats

import bayes_reserve as br
from bayes_reserve.blocks.common.base import NewClaims, data, evaluate, totals
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.blocks.link_ratios.correlations import correlations
from bayes_reserve.blocks.link_ratios.forward import densities
from bayes_reserve.blocks.link_ratios.forward.likelihood import Likelihood
from bayes_reserve.blocks.link_ratios.forward.simulator import _period_of
from bayes_reserve.blocks.link_ratios.forward.steps import CLOSED, NEW, OPEN, Steps
from bayes_reserve.distributions.maths import ARRAYS

PLAIN = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
NONE = NewClaims(*(np.zeros(0, kind) for kind in (int, int, float, float, float)))
CLAIMS = table("""
    claim_id,accident_date,report_date
    settled,2014-01-10,2014-02-01
    nil,2016-01-10,2016-02-01
    again,2015-01-10,2015-02-01
    late,2018-01-10,2018-02-01
""")
MOVED = table("""
    claim_id,date,payment,case_reserve,status
    settled,2014-02-01,0,1000,open
    settled,2015-03-01,200,1300,open
    settled,2017-06-01,1530,0,closed
    nil,2016-02-01,0,1500,open
    nil,2017-03-01,0,0,closed
    again,2015-02-01,0,3000,open
    again,2015-05-01,2500,0,closed
    again,2018-02-01,100,900,open
    late,2019-02-01,0,2500,open
""")
LEDGER = br.read_claims(CLAIMS, MOVED, valuation_date=2019)


def steps_of(claims):
    return Steps.of(claims, Panel.of(claims, "year"))


def test_a_ledger_becomes_steps_that_hold_all_of_its_money():
    steps, ids = steps_of(LEDGER), LEDGER.current["claim_id"]
    columns = ["period", "phase", "reserve", "paid", "outcome", "payment", "closes"]
    found = {
        ids[claim]: own[columns].values.tolist() for claim, own in steps.moves.groupby("claim")
    }
    assert found == {
        "settled": [
            [-6, NEW, 1000, 0, 1000, 0, False],
            [-5, OPEN, 1000, 0, 1500, 200, False],
            [-4, OPEN, 1300, 200, 1300, 0, False],
            [-3, OPEN, 1300, 200, 1530, 1530, True],
        ],
        "nil": [[-4, NEW, 1500, 0, 1500, 0, False], [-3, OPEN, 1500, 0, 0, 0, True]],
        "again": [
            [-5, NEW, 3000, 0, 2500, 2500, True],
            [-2, CLOSED, 0, 2500, 1000, 100, False],
            [-1, OPEN, 900, 2600, 900, 0, False],
        ],
        "late": [[-1, NEW, 2500, 0, 2500, 0, False]],
    }
    spells = steps.spells.set_index(ids[steps.spells["claim"]])[["periods", "reopens"]]
    assert spells.T.to_dict("list") == {
        "settled": [2, False],
        "nil": [2, False],
        "again": [3, True],
    }
    assert steps.waits["estimated"].tolist().count(False) == 1
    assert steps.standing["reserve"].sum() == LEDGER.audit.case_reserves


def test_claims_from_before_the_first_loss_run_give_no_first_amount():
    dated = [
        t.assign(**{c: pd.to_datetime(t[c]) for c in t.filter(like="date")})
        for t in (CLAIMS, MOVED)
    ]
    moved = dated[1].astype({"payment": float, "case_reserve": float})
    runs = loss_runs(dated[0], moved, [f"{year}-12-31" for year in range(2016, 2020)])
    steps = steps_of(br.read_claims(runs, valuation_date=2019))
    assert sorted(steps.opening["first"]) == [1500, 2500]
    assert steps.moves["payment"].sum() == 1530 + 100


@pytest.mark.parametrize("skew", [-1.5, 0.0, 0.3])
def test_a_ratio_is_the_skew_lognormal_with_its_mean_and_spread(skew):
    def density(y):
        return np.exp(densities.skew_normal(ARRAYS, y, -0.2, np.log(0.48), skew))

    mass, mean, first, second = (
        integrate.quad(lambda y, f=f: f(y) * density(y), -12, 8, points=[-1, 0, 1])[0]
        for f in (np.ones_like, np.exp, np.array, np.square)
    )
    assert [mass, mean, second - first**2] == pytest.approx([1, np.exp(-0.2), 0.5**2])
    rng = np.random.default_rng(0)
    drawn = [densities.draw_ratio.py_func(rng, -0.2, np.log(0.48), skew) for _ in range(5000)]
    assert_mean(drawn, np.exp(-0.2))
    fitted = stats.skewnorm(*stats.skewnorm.fit(np.log(drawn)))
    y = fitted.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    assert density(y) == pytest.approx(fitted.pdf(y), rel=0.06)


def test_a_share_is_a_beta():
    mean, precision = special.expit(-1), 1 / (np.exp(-2) + 1 / 500)
    law, y = stats.beta(mean * precision, (1 - mean) * precision), np.array([0.01, 0.4, 0.9])
    assert densities.beta(ARRAYS, y, -1, 2) == pytest.approx(law.logpdf(y))
    rng = np.random.default_rng(0)
    drawn = [densities.draw_share.py_func(rng, -1, 2) for _ in range(2000)]
    assert stats.kstest(drawn, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("shape", [-4, 3])
def test_the_expansion_is_the_likelihood_where_the_posterior_lies(shape):
    rng, count = np.random.default_rng(0), 1500
    x = rng.normal(size=count)
    y = 0.3 * x + stats.skewnorm.rvs(shape, size=count, random_state=rng) / 2
    columns = np.eye(4)
    designs = [columns[0] + np.outer(x, columns[1]), *(np.tile(c, (count, 1)) for c in columns[2:])]
    own = Likelihood(densities.skew_normal, y, np.ones(count), [*map(sparse.csr_array, designs)])
    mode = own.mode(np.zeros(4), np.zeros(4), np.full(4, 1e-3))
    best = optimize.minimize(lambda point: -own.pointwise(point).sum(), mode + 0.05)
    assert own.pointwise(mode).sum() == pytest.approx(-best.fun, abs=0.05)
    points = rng.multivariate_normal(mode, best.hess_inv, 20)
    exact = own.pointwise(points).sum(axis=1) - own.pointwise(mode).sum()
    expanded = evaluate([own.tensor(data(point), mode) for point in points])
    assert exact.min() < -3
    assert np.sqrt(np.mean((exact - expanded) ** 2)) < 0.4


def test_each_events_log_likelihood_adds_up_to_the_models():
    book = Book.drawn(0, 30).with_claims(line=["a", "b"] * 15).reserved(0)
    late = book.claims[:8].assign(date=lambda c: c["close_date"] + pd.Timedelta(400, "D"))
    claims = book.with_payments(late[["claim_id", "date"]].assign(payment=50.0)).transactions()
    block = br.LinkRatios(forward=True, formula="line", calendar=br.Calendar())
    model = br.ReserveModel(PLAIN, block)
    built, cells = model.build(claims), reduce(model, claims).development_cells
    events = [
        p.name
        for p in built.potentials
        if p.name.split("::")[0] not in ("first", "ratios", "leaps", "shares")
        and p.name.endswith("::steps")
    ]
    assert "reopening::steps" in events
    total, values = at_random_point(built, events)
    own = cells.pointwise({name: value[None] for name, value in values.items()})
    assert own["step_events"].sum() == pytest.approx(total)


@pytest.mark.parametrize(
    "settings",
    [{"structure": "C"}, {"structure": "B", "first": "lognormal-pareto", "link": "I"}],
    ids=["joint", "linked"],
)
def test_the_papers_log_likelihoods_add_up_to_the_models(settings):
    claims, model = pigeon.portfolio(0, size=0.02)[0], pigeon.model(**settings)
    cells, built = reduce(model, claims).development_cells, model.build(claims)
    amounts, values = at_random_point(built, ["first::amounts", "ratios::vectors"])
    own = cells.pointwise({name: value[None] for name, value in values.items()})
    assert own["first_amounts"].sum() + own["ratios"].sum() == pytest.approx(amounts)
    assert own["timing"].sum() == pytest.approx(at_random_point(built, ["timing::events"])[0])
    assert own["timing"].shape == (1, len(claims))


def test_the_papers_correlations_are_those_of_its_vectors():
    rng, form = (
        np.random.default_rng(0),
        {"structure": "C", "rho": np.full(8, 0.4), "first_rho": 0.3},
    )
    claims, model = pigeon.portfolio(0, size=0.02)[0], pigeon.model(structure="C")
    cells = reduce(model, claims).development_cells
    values = at_random_point(model.build(claims), ["timing::events"])[1]
    values["ratios::correlation"] = np.array([0.3, 0.4, 0.4, 0.4, 0.4])
    draw = {name: value[None] for name, value in values.items()}
    _, _, scale, shape, _ = cells.ratios.parameters(draw)[0]
    factor = scale[:, None] * np.linalg.cholesky(pigeon.sub_vector(4, 4, **form)[1])
    drawn = factor @ stats.skewnorm.rvs(shape[:, None], size=(9, 40_000), random_state=rng)
    assert correlations(cells, draw, 0)[1].to_numpy() == pytest.approx(np.corrcoef(drawn), abs=0.02)


@pytest.fixture(scope="module")
def revised():
    claims, outcome = revisions.revised(0, 4000, by_size=-0.1, by_last=-0.3)
    return revisions.model().fit(claims, seed=1, progress=False), outcome


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_a_book_of_revised_reserves_is_recovered(revised):
    fit, outcome = revised
    draws = fit.reserves(500, seed=1).draws("rbns").to_numpy()
    assert abs(draws.mean() - outcome) < 3 * draws.std() < 0.1 * outcome
    posterior = fit.idata["posterior"]
    slope = posterior["ratios::slopes"].rename(ratios_slope="term")
    # Below the median, the cushion in a claim's size bends the slope.
    bends = [f"first period, stays open: size{each}" for each in ("", " above median")]
    found = {
        -0.3: slope.sel(term="open, stays open: last ratio"),
        -0.1: slope.sel(term=bends).sum("term"),
        special.logit(0.3): posterior["closing::odds_level"].sel(closing_step="open"),
    }
    for truth, own in found.items():
        assert abs(own.mean() - truth) < 3 * own.std() < abs(truth) * 0.75

    seen, implied = correlations(fit._reduced.development_cells, fit._posterior, 1)
    assert seen.loc["ratio 1", "ratio 2"] < -0.15
    assert implied.to_numpy() == pytest.approx(seen.to_numpy(), abs=0.13)
    assert fit.plot("ratio_correlations", seed=1)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_case_reserves_are_revalued_in_the_same_futures_as_are_paid(revised):
    cells, draws = revised[0]._reduced.development_cells, revised[0]._posterior
    draws = {name: values[:2] for name, values in draws.items()}
    paid, revalued = (
        replace(cells, revalues=flag).simulate(draws, NONE, np.random.default_rng(0))
        for flag in (False, True)
    )
    released = -totals((revalued.draw, revalued.claim), (2, len(cells.claims)), revalued.amount)
    np.testing.assert_allclose(released[0], cells.steps.standing["reserve"], atol=1e-6)
    assert np.array_equal(*(each.time[each.state == 1] for each in (paid, revalued)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_reserves_that_keep_proving_short_do_not_grow_without_bound():
    book, model = Book.drawn(0, 1200).reserved(0), br.load_model("link-ratios")
    block = replace(model.development, grain="quarter")
    model = model.replace(development=block, sampler=br.Sampler(100, 100, 1, retry=False))
    draws = model.fit(book.transactions(), seed=1, progress=False).reserves(300, seed=1).draws()
    assert float(draws.mean()) == pytest.approx(book.outcome(), rel=0.2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"formula": "line"}, "Set forward to true"),
        ({"balanced": True}, "Set forward to true"),
        ({"forward": True, "calendar": br.Calendar(trend=True)}, "takes no trend"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(settings, cause):
    with pytest.raises(br.InputError, match=cause):
        br.LinkRatios(**settings)


def test_the_papers_own_settings_are_not_passed_over_in_silence():
    model = br.ReserveModel(PLAIN, br.LinkRatios(forward=True, merge_below=50))
    assert "no use for merge_below" in " ".join(reduce(model, LEDGER).warnings)


def test_a_claim_that_closed_at_nil_is_not_told_what_it_will_cost():
    moved = MOVED.copy()
    moved.loc[5:6, ["payment", "case_reserve"]] = "0"
    steps = steps_of(br.read_claims(CLAIMS, moved, valuation_date=2019))
    assert steps.moves["first"][steps.moves["phase"] == CLOSED].tolist() == [0]


def test_the_coming_of_case_reserves_is_no_leap():
    book = Book.drawn(0, 400).reserved(0, first=1, doubt=0.1)
    held = book.payments["case_reserve"].where(book.payments["date"] >= "2022")
    claims = replace(book, payments=book.payments.assign(case_reserve=held)).transactions()
    cells = reduce(br.ReserveModel(PLAIN, br.LinkRatios(forward=True)), claims).development_cells
    moves = cells.steps.moves
    assert moves["outcome"].sum() == pytest.approx(moves["reserve"].sum(), rel=0.05)
    assert cells.steps.standing["reserve"].sum() == pytest.approx(claims.audit.case_reserves)
    assert "before the ledger's first case reserve" in " ".join(cells.warnings)


def test_netted_recoveries_leave_claims_above_their_threshold():
    claims = Book.drawn(0, 1500).reserved(0).recovering(0, claims=0.02).transactions()
    model = br.ReserveModel(PLAIN, br.LinkRatios(forward=True))
    cells = reduce(model, claims.above(10_000)).development_cells
    assert (cells.first.logs >= cells.first.floors).all()
    assert "first amount below their threshold" in " ".join(cells.warnings)
    with pytest.raises(br.InputError, match="below their threshold"):
        reduce(model.replace(development=replace(model.development, threshold=10_000)), claims)


@pytest.mark.parametrize("cuts", [[], [2020.0], [2020.0, 2021.0, 2022.0]], ids=len)
def test_a_time_has_its_calendar_period(cuts):
    for time in (2010.5, 2020.5, 2021.5, 2040.5):
        assert _period_of.py_func(np.array(cuts), time) == np.searchsorted(cuts, time)
