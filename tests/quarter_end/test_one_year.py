"""The one-year claims development result."""

import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from books import Book
from helpers import FIXTURES
from scipy import stats

import bayes_reserve as br
from bayes_reserve.quarter_end import one_year_tables as report
from bayes_reserve.quarter_end import re_reserving
from bayes_reserve.quarter_end.one_year import one_year, require_one_year
from bayes_reserve.quarter_end.year_end import YearEnd
from bayes_reserve.rendering.html import fragment

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

PRIOR_YEARS, PRIOR_PAID = 1.0, 2500.0


@cache
def saved(name):
    return br.load_fit(FIXTURES / f"fit-{name}.nc")


def rough(reserves, **options):
    """With fewer draws to learn from, which is quicker."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        patch.setattr(re_reserving, "_DRAWS_FOR_FILES", 200)
        patch.setattr(re_reserving, "_DRAWS_FOR_PARAMETERS", 600)
        return one_year(reserves, **options)


def conjugate_fit():
    """Claims are reported at once, close and pay at constant rates, and pay exponential amounts."""
    model = br.ReserveModel(
        br.Arrivals(br.Occurrence("constant", counts="poisson"), br.Delay("exponential")),
        br.Hazards(br.Payments("exponential", by_event=False, by_age=False), bands=[0]),
        priors={
            "hazards::rate": br.Prior("Gamma", alpha=1, beta=PRIOR_YEARS),
            "payments::mean": br.Prior("InverseGamma", alpha=2, beta=PRIOR_PAID),
        },
    )
    book = Book.drawn(1, count=250, years=3, delay=0, life=1500, pace=1)
    return model.fit(book.transactions(), seed=1, progress=False)


def conjugate_sd(claims):
    """The exact s.d. of the year's payments plus the posterior mean reserve after it.

    Say that D of N open claims close, and the year pays S. The closing rate's posterior has the
    shape a, and that of the mean payment the scale s. Under these priors the number of payments and
    the time at risk cancel, and the reserve a year on is (N - D) (s + S) / (a + D - 1).
    """
    rows, paid = claims.to_frame(), claims.movements["payment"]
    is_open = rows["close_date"].isna()
    lived = rows["close_date"].fillna(claims.valuation_date) - rows["report_date"]
    years = PRIOR_YEARS + (lived.dt.days.sum() + is_open.sum() / 2) / 365.25
    n, a, k, s = is_open.sum(), 1 + (~is_open).sum(), (paid > 0).sum(), PRIOR_PAID + paid.sum()
    pace, size = stats.gamma(1 + k, scale=1 / years), stats.invgamma(2 + k, scale=s)

    rate = stats.gamma(a, scale=1 / years).ppf((np.arange(2000) + 0.5) / 2000)
    d = np.arange(n + 1)[:, None]
    chance = stats.binom.pmf(d, n, -np.expm1(-rate)) / len(rate)
    # A claim that closes is at risk for an exponential time, given that it is under a year.
    mean, variance = stats.truncexpon.stats(rate, scale=1 / rate)
    at_risk = n - d + d * mean
    first = at_risk * pace.mean() * size.mean()
    second = (at_risk**2 + d * variance) * pace.moment(2) + 2 * at_risk * pace.mean()
    second *= size.moment(2)

    left = (n - d) / (a + d - 1)
    cost = (1 + left) * first + left * s
    square = (1 + left) ** 2 * second + 2 * (1 + left) * left * s * first + (left * s) ** 2
    return np.sqrt((chance * square).sum() - (chance * cost).sum() ** 2)


@pytest.mark.slow
def test_a_conjugate_book_has_the_sd_of_its_closed_form():
    fit = conjugate_fit()
    total = rough(fit.reserves(4000, seed=1)).summary().iloc[0]
    assert total["sd"] == pytest.approx(conjugate_sd(fit.claims), rel=0.1)
    assert total["sd"] < 0.8 * total["ultimate_sd"]


@pytest.fixture(scope="module")
def layered():
    reserves = saved("1-hazards").reserves(600, seed=1, treaty=br.ExcessOfLoss(2e4), discount=0.03)
    return reserves, rough(reserves, cost_of_capital=0.05)


@pytest.mark.parametrize(
    "name", ["2-balances", "1-default", "1-renewal", "1-link-ratios", "2-listing", "1-uneven-runs"]
)
def test_the_reserve_a_year_on_foretells_the_run_off(name):
    reserves = saved(name).reserves(600, seed=1)
    result, ultimate = rough(reserves).draws(), reserves.draws()
    assert np.isfinite(result).all()
    assert stats.spearmanr(-result, ultimate).statistic > 0.4
    assert stats.iqr(result) < 1.1 * stats.iqr(ultimate)


def test_the_year_is_paid_as_in_the_reserves_and_accident_years_add_up(layered):
    reserves, year = layered
    for basis in year.bases:
        paid = reserves.draws(by="accident_year", until="2025-12-31", basis=basis)
        np.testing.assert_allclose(year._results[basis].paid, paid, atol=1e-6)
        by_year = year.draws("accident_year", basis=basis)
        np.testing.assert_allclose(by_year.sum("accident_year"), year.draws(basis=basis))
    gross, net = (year.summary(basis=basis).iloc[0] for basis in year.bases)
    assert 0 < net["loss995"] < gross["loss995"]
    assert gross["loss995"] == pytest.approx(-np.quantile(year.draws(), 0.005))


def test_a_quota_share_takes_its_share_and_leaves_the_gross_alone(layered):
    year = rough(saved("1-hazards").reserves(600, seed=1, treaty=br.QuotaShare(0.25)))
    np.testing.assert_allclose(year.draws(), layered[1].draws(), atol=0.01)
    np.testing.assert_allclose(year.draws(basis="net"), 0.75 * year.draws(), atol=0.01)


def test_the_risk_margin_runs_off_with_the_mean_payments(layered):
    reserves, year = layered
    flows = abs(reserves.draws(by="payment_year", basis="net").mean("draw").to_numpy())
    capital = year.summary(basis="net")["loss995"].iloc[0]
    by_hand = sum(flows[t:].sum() / flows.sum() / 1.03 ** (t + 1) for t in range(len(flows)))
    assert year.risk_margin(basis="net") == pytest.approx(0.05 * capital * by_hand)


def test_files_show_nothing_of_what_comes_after_the_year():
    simulation = saved("1-hazards").reserves(20, seed=1)._simulation
    year_end, chunk = YearEnd(simulation), simulation.chunk(0)
    moved, new = chunk.movements, chunk.new
    is_later, is_unreported = moved.time >= year_end.horizon, new.report_time >= year_end.horizon
    assert is_later.any() and is_unreported.any()
    other = replace(
        chunk,
        new=replace(new, report_time=new.report_time + is_unreported),
        movements=replace(moved, amount=moved.amount + is_later, time=moved.time + is_later),
    )
    np.testing.assert_equal(vars(year_end.files(other)), vars(year_end.files(chunk)))


@pytest.mark.parametrize("name", ["2-balances", "1-link-ratios"])
def test_case_reserves_belong_to_the_futures_that_were_paid(name):
    simulation = saved(name).reserves(200, seed=1)._simulation
    year_end, chunk = YearEnd(simulation), simulation.chunk(0)
    files = year_end.files(chunk)
    files = files[files.is_open & files.is_new]
    later = year_end.still_to_pay(chunk, files, "gross")
    assert stats.spearmanr(files.case_reserve, later).statistic > 0.3


def test_future_accidents_stay_out_and_two_draws_are_warned_of():
    reserves = saved("1-hazards").reserves(2, seed=1, future_exposure="2026-06-30")
    year = rough(reserves)
    paid = reserves.draws(by="accident_year", until="2025-12-31")
    np.testing.assert_allclose(year._results["gross"].paid, paid)
    assert "With 2 draws" in year.warnings[0]


@pytest.mark.slow
def test_a_stale_loss_run_at_mid_year_is_warned_of():
    book = Book.drawn(1, count=150, years=3)
    runs = ["2021-12-31", "2022-06-30", "2022-12-31", "2023-06-30"]
    claims = replace(book, end="2023-08-31").loss_runs(runs)
    model = br.load_model("hazards-paper").replace(sampler=br.Sampler(50, 100, 1, retry=False))
    reserves = model.fit(claims, seed=1, progress=False).reserves(600, seed=1)
    year = rough(reserves)
    paid = reserves.draws(by="accident_year", until="2024-08-31")
    np.testing.assert_allclose(year._results["gross"].paid, paid)
    assert "of 2023-06-30" in year.warnings[1] and "to 2024-08-31" in year.warnings[1]


def test_it_is_reported(layered):
    year = layered[1]
    figures = json.loads(json.dumps(year.to_dict(), allow_nan=False))
    assert figures["net"]["sd"] == year.summary(basis="net")["sd"].iloc[0]
    assert figures["by_accident_year"][-1]["accident_year"] == 2024
    assert report.headline(year)[1] == f"{figures['loss995']:,.0f}"
    assert f"{figures['risk_margin']:,.0f}" in fragment(report.parts(year))
    assert f"{figures['sd']:,.0f}" in repr(year)


def test_what_has_no_one_year_result_is_refused(layered, claims):
    for recipe, reason in {"ibnr-count": "counts claims", "increments": "payment dates"}.items():
        with pytest.raises(br.InputError, match=reason):
            require_one_year(br.load_model(recipe).development, claims)
    for recipe in ("default", "increments-paid"):
        require_one_year(br.load_model(recipe).development, claims)
    with pytest.raises(br.InputError, match="payment dates"):
        one_year(saved("1-increments").reserves(10, seed=1))
    with pytest.raises(br.InputError, match="6%"):
        one_year(layered[0], cost_of_capital=6)
    with pytest.raises(br.InputError, match="grouping"):
        layered[1].draws("line")


@pytest.mark.slow
def test_an_unlimited_tail_is_said_to_hold_more_risk():
    reserves = br.load_fit(FIXTURES / "fit-2-balances.nc").reserves(50, seed=1)
    assert "tail of large claims" not in " ".join(reserves.one_year().warnings)  # it has a limit
    reserves.valuation = replace(reserves.valuation, claim_limit=None)
    assert "estimate the tail of large claims anew" in reserves.one_year().warnings[-1]
