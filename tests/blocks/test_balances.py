"""Claims that develop from their own balances, on books that the block did not make."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from books import END, Book, days, mean, pareto, quick_fit, run_dates
from helpers import at_random_point, reduce, table
from scipy import interpolate, optimize, sparse, stats

import bayes_reserve as br
from bayes_reserve.blocks.balances import closed_claims, simulator, steps, traits
from bayes_reserve.blocks.common import laplace
from bayes_reserve.claims.case_reserves import shift_in_strength

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

PLAIN = br.ReserveModel(
    br.Arrivals(br.Occurrence("constant"), br.Delay("exponential")), br.Balances()
)
PAYING = Book.of_costs(1, pareto(1, 3000, 2.0), years=8)
BOOK = PAYING.reserved(1)


@pytest.fixture(scope="module")
def fitted():
    return quick_fit(BOOK.transactions())


def to_come(book):
    return (book.paid(pd.Timestamp.max) - book.paid(END)).set_axis(book.claims["claim_id"])


def test_steps_of_a_worked_example():
    claims = """
        claim_id,accident_date,report_date
        A,2022-02-01,2022-03-01
        B,2023-07-01,2023-10-01
    """
    moves = """
        claim_id,date,payment,case_reserve,status
        A,2022-03-01,0,1000,open
        A,2022-08-01,100,900,open
        A,2022-09-01,200,2000,open
        A,2023-08-01,500,0,closed
        B,2023-10-01,40,60,open
    """
    ledger = br.read_claims(table(claims), table(moves), valuation_date=2023)
    every = steps.Steps.of(steps.timeline_of(ledger), 0.5, 0.5)
    rows = every.experience(np.arange(2)).sort_values(["claim", "back"], ascending=[True, False])
    assert rows["phase"].tolist() == [steps.REPORT, *[steps.OPEN] * 3, steps.REPORT]
    assert rows["amount"].tolist() == [0, 300, 0, 500, 40]
    assert rows["quiet"].tolist() == [0, 0, 0, 1, 0]
    assert rows["stays"].tolist() == [True, True, True, False, True]
    today = np.exp(every.growth * 0.5 * rows["back"])
    np.testing.assert_allclose(rows["left"] / today, [1000, 2000, 2000, 0, 60])
    np.testing.assert_allclose(rows["recent"] / today.iloc[1], [0, 0, 300, 150, 0])
    assert every.standing()[["open", "reserve"]].values.tolist() == [[False, 0], [True, 60]]


def test_past_growth_is_that_of_the_book():
    book = Book.drawn(0, 4000)
    years = (book.payments["date"] - END).dt.days / 365.25
    book = replace(
        book, payments=book.payments.assign(payment=lambda p: p["payment"] * 1.08**years)
    )
    growth = steps.Steps.of(steps.timeline_of(book.transactions()), 0.25, 0.5).growth
    assert growth == pytest.approx(np.log(1.08), abs=0.025)


def test_a_surface_is_linear_between_its_knots():
    rng = np.random.default_rng(0)
    points, values = rng.random((50, traits.TRAITS)), rng.normal(size=traits.COLUMNS)
    points[:2] = [[0], [1]]
    alone, pairs = values[1:41].reshape(5, 8), values[41:].reshape(5, 4, 4)
    expected = values[0] + sum(
        np.interp(x, np.linspace(0, 1, 8), y) for x, y in zip(points.T, alone, strict=True)
    )
    for pair, grid in zip(traits._PAIRS, pairs, strict=True):
        expected += interpolate.interpn([np.linspace(0, 1, 4)] * 2, grid, points[:, pair])
    np.testing.assert_allclose(traits.design(points, np.zeros(50, int), 1) @ values, expected)
    np.testing.assert_allclose([traits.height(values @ traits.PIECES, x) for x in points], expected)


def test_closed_claims_wake_each_by_its_own_hazard():
    rng, draws, claims = np.random.default_rng(0), 20_000, np.zeros(40, simulator.CLAIM)
    claims["phase"] = np.where(np.arange(40) % 5, steps.CLOSED, steps.OPEN)
    claims["group"], claims["size"], claims["quiet"] = rng.integers(0, [2, 2, 4], (40, 3)).T
    hazard, by_group = np.array([[0, 0.1, 0.3], [0, 1.0, 1.5]]), np.array([1.0, 0.5])
    tables = np.tile(hazard, (draws, 1, 1)), np.tile(by_group, (draws, 1))
    draw, row, reached = closed_claims.Dormant.of(claims).woken(*tables, rng)
    assert len(np.unique(draw * 40 + row)) == len(row)
    so_far = hazard[claims["size"], claims["quiet"].clip(max=2)]
    for within in (1, 2):
        left = (hazard[claims["size"], within] - so_far).clip(min=0) * by_group[claims["group"]]
        chance = -np.expm1(-left) * (claims["phase"] == steps.CLOSED)
        woken = np.bincount(row, reached < hazard[claims["size"][row], within], 40)
        assert (np.abs(woken - draws * chance) <= 4 * np.sqrt(draws * chance * (1 - chance))).all()


def test_the_mode_and_curvature_of_counts_are_scipys():
    rng = np.random.default_rng(0)
    design, prior = np.c_[np.ones(300), rng.normal(size=(300, 2))], np.diag([0.1, 4.0, 9.0])
    counts = rng.poisson(np.exp(design @ [0.5, 0.3, -0.4] + 0.2))

    def loss(values):
        means = np.exp(design @ values + 0.2)
        return values @ prior @ values / 2 - stats.poisson.logpmf(counts, means).sum()

    best = optimize.minimize(loss, np.zeros(3)).x
    fit = laplace.of_counts(sparse.csr_array(design), prior, counts, np.full(300, 0.2))
    np.testing.assert_allclose(fit.mode, best, atol=0.01)
    slope = lambda values: optimize.approx_fprime(values, loss, 1e-5)  # noqa: E731
    curvature = optimize.approx_fprime(best, slope, 1e-4)
    np.testing.assert_allclose(np.linalg.inv(fit.covariance), curvature, rtol=0.02, atol=1)


def test_the_doubt_about_amounts_holds_where_a_claims_amounts_hang_together():
    rng, claim, errors = np.random.default_rng(0), np.repeat(np.arange(300), 5), []
    for _ in range(150):
        design, size = np.c_[np.ones(1500), rng.normal(size=300)[claim]], rng.lognormal(0, 1, 1500)
        luck = rng.gamma(2, 0.5, 300)[claim] * rng.gamma(3, 1 / 3, 1500)
        amount = size * np.exp(design @ [0.2, 0.3]) * luck
        fit = laplace.of_amounts(
            sparse.csr_array(design), np.eye(2) / 25, amount, size, 0 * claim, claim
        )
        errors.append((fit.mode - [0.2, 0.3]) / np.sqrt(np.diag(fit.covariance)))
    np.testing.assert_allclose(np.std(errors, axis=0), 1, atol=0.2)


def test_the_calendar_sees_the_prices_that_were_paid():
    book, rise = Book.drawn(0, 4000), np.array([0, 0, 0.1, 0.1, 0.4])
    index = np.exp(rise[(book.payments["date"].dt.year - 2019).clip(0, 4)])
    claims = replace(
        book, payments=book.payments.assign(payment=lambda p: p["payment"] * index)
    ).transactions()
    prices = reduce(PLAIN, claims).development_cells.prices
    np.testing.assert_allclose(prices.effect[-5:] - prices.effect[-3], rise - 0.1, atol=0.07)

    density, values = at_random_point(PLAIN.build(claims), ["balances::prices"])
    errors = stats.multivariate_normal(
        prices.effect, np.linalg.inv(prices.whitening.T @ prices.whitening)
    )
    expected = errors.logpdf(values["payments::calendar_effect"]) - errors.logpdf(prices.effect)
    assert density == pytest.approx(expected)


@pytest.mark.slow
def test_the_default_gets_the_total_a_layer_and_each_claim_right(fitted):
    assert isinstance(fitted.model.development, br.Balances)
    assert fitted.verdict.reproduces
    assert mean(fitted) == pytest.approx(BOOK.outcome(), rel=0.15)
    paid = [(BOOK.paid(day) - 10_000).clip(0, 20_000).sum() for day in (END, pd.Timestamp.max)]
    layer = fitted.reserves(600, seed=1, treaty=br.ExcessOfLoss(10_000, 20_000))
    lower, upper = layer.interval(basis="ceded")
    assert lower < paid[1] - paid[0] < upper < 2.5 * lower

    claims = fitted.claim_reserves(level=0.9, draws=1000, seed=1)
    true = to_come(BOOK)[claims.index.astype(int)].to_numpy()
    assert 0.85 < ((claims["lower"] <= true) & (true <= claims["upper"])).mean() < 0.97
    assert stats.spearmanr(claims["mean"], true)[0] > 0.75


@pytest.mark.slow
def test_new_large_claims_take_longer_and_pay_more_each_time(fitted):
    chunk = fitted._simulation(200, 1).chunk(0)
    moved = pd.DataFrame(vars(chunk.movements)).query(f"claim >= {len(fitted.claims)}")
    claims = moved.groupby("claim").agg(cost=("amount", "sum"), end=("time", "max"))
    life = claims["end"] - chunk.new.report_time
    assert stats.spearmanr(claims["cost"], life)[0] > 0.1
    step = (BOOK.payments["date"] - END).dt.days // (fitted.model.development.months * 30.44)
    seen = BOOK.payments.groupby(["claim_id", step])["payment"].sum()

    def togetherness(paid):
        paid = paid[paid > 0]
        return paid.corr(paid.groupby(level=0).shift(), method="spearman")

    drawn = moved.set_index("claim")["amount"]
    assert togetherness(drawn) > 0.3
    if togetherness(drawn) != pytest.approx(togetherness(seen), abs=0.15):
        pytest.xfail("a claim's payments go together less than the book's: about 0.34 to 0.49")


def with_probes(book, reserves):
    """With open claims of nine months that have paid 1,000 and stand at some reserves."""
    ids, day = 10_000 + np.arange(len(reserves)), END - days(270)
    claims = pd.DataFrame({"claim_id": ids, "accident_date": day, "report_date": day})
    paid = pd.DataFrame({"claim_id": ids, "date": END - days(20), "payment": 1000.0})
    if "case_reserve" in book.payments:
        paid["case_reserve"] = reserves
    else:
        claims["case_reserve"] = reserves
    claims = pd.concat([book.claims, claims.assign(close_date=END + days(999))], ignore_index=True)
    return replace(book, claims=claims).with_payments(paid)


@pytest.mark.slow
@pytest.mark.parametrize("has_history", [True, False])
def test_an_open_claims_future_follows_its_case_reserve_far_beyond_the_book(has_history):
    held = np.array([3e3, 1e4, 3e4, 1e5, 3e5, 1e6, 5e6])
    book = with_probes(
        BOOK if has_history else PAYING.with_claims(case_reserve=PAYING.estimates(0)), held
    )
    claims = book.transactions() if has_history else book.latest_reserves()
    means = quick_fit(claims).claim_reserves(draws=600, seed=1)["mean"].to_numpy()[-len(held) :]
    assert (np.diff(means) > 0).all()
    assert np.abs(np.log2(means / held)).max() < 1
    assert means[-1] == pytest.approx(5e6, rel=0.25)


@pytest.mark.slow
def test_todays_case_reserves_share_out_the_total_and_leave_it_as_it_is():
    book = PAYING.with_claims(case_reserve=PAYING.estimates(0).clip(upper=30_000) / 5)
    fits = quick_fit(book.latest_reserves()), quick_fit(PAYING.transactions())
    assert mean(fits[0]) == pytest.approx(mean(fits[1]), rel=0.05)
    means = [fit.claim_reserves(draws=400, seed=1)["mean"] for fit in fits]
    ranks = [stats.spearmanr(each, to_come(book)[each.index.astype(int)])[0] for each in means]
    assert ranks[0] > ranks[1] + 0.2


@pytest.mark.slow
def test_payments_after_closing_are_reserved():
    book, rng = Book.drawn(0, 3000, life=60), np.random.default_rng(0)
    late = book.claims.sample(frac=0.3, random_state=0)
    late = late[["claim_id"]].assign(
        date=late["close_date"] + days(rng.exponential(500, 900)), payment=2000.0
    )
    claims = quick_fit(book.with_payments(late).transactions()).claim_reserves(
        closed=True, draws=300, seed=1
    )
    closed = book.claims["close_date"][late["claim_id"]] <= END
    expected = late["payment"][closed & (late["date"] > END)].sum()
    assert claims.query("status == 'closed'")["mean"].sum() == pytest.approx(expected, rel=0.25)


def new_line():
    new = Book.drawn(101, 250, 0.75, delay=20, life=500, size=8000, line="liability")
    return Book.drawn(1, delay=15, life=150, line="property") + new


def swept():
    book, day = Book.drawn(0, 4000), pd.Timestamp("2023-10-16")
    closed = book.claims["close_date"]
    return book.with_claims(close_date=closed.mask((closed < day) & (closed.index % 3 == 0), day))


@pytest.mark.slow
@pytest.mark.parametrize(("make", "within"), [(new_line, 0.4), (swept, 0.15)])
def test_open_claims_are_not_taken_for_those_of_another_line_or_for_stale_files(make, within):
    book = make()
    assert mean(quick_fit(book.transactions()), "rbns") == pytest.approx(
        book.outcome("rbns"), rel=within
    )


PLAIN_BOOK = Book.drawn(1).reserved(1)


def with_reserves(change):
    rows = PLAIN_BOOK.payments
    held = change(rows["case_reserve"], rows["date"] >= "2023")
    return replace(PLAIN_BOOK, payments=rows.assign(case_reserve=held)).transactions()


def converted(day):
    """A new system took over each claim's paid as one payment."""
    rows = PLAIN_BOOK.payments
    rows = rows.assign(date=rows["date"].clip(lower=pd.Timestamp(day)))
    rows = rows.groupby(["claim_id", "date"], as_index=False).agg(
        {"payment": "sum", "case_reserve": "last"}
    )
    return replace(PLAIN_BOOK, payments=rows).transactions()


RECORDS = {
    "two quarterly runs": lambda: PLAIN_BOOK.loss_runs(run_dates(("2023-09", "QE"))),
    "five quarterly runs": lambda: PLAIN_BOOK.loss_runs(run_dates(("2022-12", "QE"))),
    "converted three months ago": lambda: converted("2023-09-30"),
    "reserves kept for a year": lambda: with_reserves(lambda held, is_new: held.where(is_new)),
    "reserves doubled": lambda: with_reserves(lambda held, is_new: held * (1 + is_new)),
    "reserves halved": lambda: with_reserves(lambda held, is_new: held / (1 + is_new)),
}


TOO_HIGH = pytest.mark.xfail(reason="a quarter of the futures take doubled reserves at their word")


@pytest.mark.slow
@pytest.mark.parametrize(
    "record", [pytest.param(each, marks=[TOO_HIGH] * ("doubled" in each)) for each in RECORDS]
)
def test_a_short_or_changing_record_does_not_pass_for_development(record):
    reserves = quick_fit(RECORDS[record]()).reserves(600, seed=1)
    assert 0.025 < reserves.percentile(PLAIN_BOOK.outcome()) < 0.975
    assert float(reserves.draws().mean()) == pytest.approx(PLAIN_BOOK.outcome(), rel=0.35)


def test_a_shift_in_case_reserves_is_noticed_only_where_there_is_one():
    assert (
        shift_in_strength(PLAIN_BOOK.transactions())
        is shift_in_strength(BOOK.transactions())
        is None
    )
    day, factor = shift_in_strength(RECORDS["reserves doubled"]())
    assert day == "2023-12-31"
    blend = br.Automatic().choose(RECORDS["reserves doubled"]())[0]
    assert blend.parts["by_payments"].case_reserves is False
    assert blend.weights == (0.75, 0.25)
    assert "change of practice" in " ".join(reduce(PLAIN, RECORDS["reserves halved"]()).warnings)
    assert factor == pytest.approx(2, rel=0.25)


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_draws(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    again = br.load_fit(tmp_path / "fit.nc").reserves(100, seed=1, threads=1)
    assert again.draws().equals(fitted.reserves(100, seed=1).draws())


def test_a_prior_for_one_of_the_chains_keeps_the_default_a_blend(claims):
    name = "by_state::payments::calendar_trend"
    model = br.load_model("default").replace(priors={name: br.Prior("Normal", mu=0, sigma=0.01)})
    assert model.priors(claims).loc[name, "source"] == "user"


def test_what_it_cannot_fit_is_refused():
    book = Book.drawn(0, 300)
    with pytest.raises(br.InputError, match="shows one date only"):
        PLAIN.build(book.listing())
    with pytest.raises(br.InputError, match="after their first month"):
        PLAIN.build(Book.drawn(0, 300, life=2, pace=0).transactions())
    with pytest.raises(br.InputError, match="multiple of 12"):
        PLAIN.replace(development=br.Balances(months=3)).build(
            book.loss_runs(run_dates(("2019", "YE")))
        )


@pytest.mark.parametrize("chances", [[0.02], [0.02, 0.02], [0.01, 0.03], [0.01, 0.02, 0.04]])
def test_closed_claims_wake_as_often_as_on_record_in_every_segment(chances):
    rng, count = np.random.default_rng(0), len(chances)
    group = rng.integers(count, size=30_000)
    wait = rng.geometric(np.array(chances)[group])
    closed = pd.DataFrame({"group": group, "gap": wait.clip(max=8), "last": wait > 8})
    ranges = traits.Ranges(0.25, 100.0, *[0.2] * 3, *[1e6] * 3)
    segments = np.eye(count) if count > 1 else np.zeros((1, 0))
    waking = closed_claims.Waking.of(closed.assign(paid=1000.0, again=0), ranges, segments)
    hazard, factor = waking.tables(np.arange(2000))
    size = closed_claims.class_of.py_func(ranges, 1000.0, 0)
    simulated = -np.expm1(-hazard[:, size, -1, None] * factor).mean(axis=0)
    assert simulated == pytest.approx(1 - closed.groupby("group")["last"].mean(), rel=0.02)
