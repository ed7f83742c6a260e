"""Each block's log-density on cells, against a calculation claim by claim."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import UNCOMPILED, at_random_point, coarsened, reduce, small_portfolio, table
from scipy import integrate, special, stats

import bayes_reserve as br
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.common.regression import Effect, Regression
from bayes_reserve.claims.dates import clock, clock_after

ARRIVALS = ["arrivals::reported", "arrivals::delays"]
SURVIVAL = {
    "exponential": lambda p: stats.expon(scale=p["delay::mean"]).sf,
    "weibull": lambda p: stats.weibull_min(p["delay::shape"], scale=p["delay::scale"]).sf,
    "lognormal": lambda p: stats.lognorm(p["delay::sigma"], scale=p["delay::median"]).sf,
    "gamma": lambda p: (
        stats.gamma(p["delay::shape"], scale=p["delay::mean"] / p["delay::shape"]).sf
    ),
}


@pytest.fixture(scope="module")
def monthly():
    portfolio = small_portfolio(years=2, mean_delay=0.5)
    tables = [coarsened(frame, "M") for frame in (portfolio.claims, portfolio.transactions)]
    return br.read_claims(*tables, valuation_date=2024)


def triangle(frame):
    """Counts by accident month and months of delay, and which cells can have been seen."""
    accident, report = (
        frame[c].dt.year * 12 + frame[c].dt.month for c in ("accident_date", "report_date")
    )
    counts = np.zeros((24, 24))
    np.add.at(counts, (accident - 2023 * 12 - 1, report - accident), 1)
    return counts, np.add.outer(np.arange(24), np.arange(24)) < 24


def by_months(survival):
    later = [1, *(integrate.quad(lambda u: survival(u / 12), d, d + 1)[0] for d in range(24))]
    return -np.diff(later)


def poisson_triangle(frame, rate, probability, factor=1.0):
    """The log-likelihood, less the number of ways to order each month's claims."""
    counts, seen = triangle(frame)
    orders = special.gammaln(counts.sum(axis=1) + 1).sum() - special.gammaln(counts + 1).sum()
    return (
        stats.poisson.logpmf(counts, np.outer(rate / 12, probability) * factor)[seen].sum() - orders
    )


@pytest.mark.parametrize("family", SURVIVAL)
def test_arrivals_are_a_poisson_triangle(monthly, family):
    arrivals = br.Arrivals(br.Occurrence("piecewise", months=6), br.Delay(family))
    ours, p = at_random_point(br.ReserveModel(arrivals, None).build(monthly), ARRIVALS)
    rate = np.repeat(p["occurrence::rate"], 6)
    assert ours == pytest.approx(
        poisson_triangle(monthly.to_frame(), rate, by_months(SURVIVAL[family](p)))
    )


def test_a_trend_stretches_the_delay_of_each_band_of_accidents(monthly):
    arrivals = br.Arrivals(br.Occurrence("constant"), br.Delay("lognormal", trend=True))
    ours, p = at_random_point(br.ReserveModel(arrivals, None).build(monthly), ARRIVALS)
    counts, _ = triangle(monthly.to_frame())
    middle = np.repeat([3, 9, 13.5, 16.5, 19.5, 22.5], [6, 6, 3, 3, 3, 3])
    years = (middle - np.average(np.arange(24) + 0.5, weights=counts.sum(axis=1))) / 12
    medians = p["delay::median"] * np.exp(p["delay::trend"] * years)
    chances = {m: by_months(stats.lognorm(p["delay::sigma"], scale=m).sf) for m in set(medians)}
    by_accident = np.array([chances[median] for median in medians])
    rate = np.full(24, p["occurrence::rate"])
    assert ours == pytest.approx(
        poisson_triangle(monthly.to_frame(), rate, np.ones(24), by_accident)
    )


def test_a_grain_counts_back_from_the_valuation_date_as_a_triangle_does():
    claims = small_portfolio(mean_delay=0.5).read().as_of("2024-04-30")
    arrivals = br.Arrivals(
        br.Occurrence("piecewise", 12, exposure=False), br.Delay(tail=False), grain="year"
    )
    ours, p = at_random_point(br.ReserveModel(arrivals, None).build(claims), ARRIVALS)
    counts = claims.triangle("reported", year_end=4, cumulative=False).to_numpy()
    orders = special.gammaln(np.nansum(counts, axis=1) + 1).sum() - np.nansum(
        special.gammaln(counts + 1)
    )
    means = np.outer(p["occurrence::rate"], p["delay::density"])
    assert ours == pytest.approx(np.nansum(stats.poisson.logpmf(counts, means)) - orders)


def test_the_free_delay_is_the_papers(monthly):
    ours, p = at_random_point(br.load_model("ibnr-count").build(monthly), ARRIVALS)
    head = p["delay::density"][:5] / 12
    tail = stats.expon(5, 12 / p["delay::tail_rate"])
    probability = np.r_[head, (1 - head.sum()) * np.diff(tail.cdf(np.arange(5, 25)))]
    rate = np.repeat(p["occurrence::rate"], 3)
    assert ours == pytest.approx(poisson_triangle(monthly.to_frame(), rate, probability))


def test_segments_season_and_a_random_walk(monthly):
    occurrence = br.Occurrence(season=True, formula="line")
    arrivals = br.Arrivals(occurrence, br.Delay("weibull", formula="(1 | line)"))
    ours, p = at_random_point(br.ReserveModel(arrivals, None).build(monthly), ARRIVALS)
    in_time = np.repeat(p["occurrence::trend_effect"], 3) + np.tile(
        p["occurrence::season_effect"], 2
    )
    expected = 0
    for n, (_, frame) in enumerate(monthly.to_frame().groupby("line")):
        rate = p["occurrence::rate"] * np.exp(in_time + p["occurrence::line_effect"][n])
        scale = p["delay::scale"] * np.exp(p["delay::line_effect"][n])
        expected += poisson_triangle(
            frame, rate, by_months(stats.weibull_min(p["delay::shape"], scale=scale).sf)
        )
    assert ours == pytest.approx(expected)


def test_the_reporting_effect_multiplies_each_diagonal(monthly):
    arrivals = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"), br.Calendar(6))
    ours, p = at_random_point(br.ReserveModel(arrivals, None).build(monthly), ARRIVALS)
    half_year = np.minimum(np.add.outer(np.arange(24), np.arange(24)) // 6, 3)
    rate, factor = (
        np.full(24, p["occurrence::rate"]),
        np.exp(p["reporting::calendar_effect"][half_year]),
    )
    probability = by_months(SURVIVAL["exponential"](p))
    assert ours == pytest.approx(poisson_triangle(monthly.to_frame(), rate, probability, factor))


def test_negative_binomial_counts_are_a_gamma_mixture(monthly):
    arrivals = br.Arrivals(
        br.Occurrence("constant", counts="negative_binomial"), br.Delay("exponential")
    )
    ours, p = at_random_point(br.ReserveModel(arrivals, None).build(monthly), ARRIVALS)
    probability, alpha = by_months(SURVIVAL["exponential"](p)), p["occurrence::dispersion"] ** -2
    frailty = np.linspace(1e-3, 3, 6001)
    expected = 0
    for counts, seen in zip(*triangle(monthly.to_frame()), strict=True):
        means = np.outer(frailty * p["occurrence::rate"] / 12, probability[seen])
        given = stats.poisson.pmf(counts[seen], means).prod(axis=1)
        expected += np.log(
            np.trapezoid(given * stats.gamma(alpha, scale=1 / alpha).pdf(frailty), frailty)
        )
        expected -= special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum()
    assert ours == pytest.approx(expected)


def test_daily_dates_approach_the_papers_equation_9():
    """Between two sets of parameters the log-likelihoods differ as the continuous ones do."""
    portfolio = br.simulate_portfolio(claims_per_year=500, years=5, mean_delay=3, seed=0)
    claims = br.read_claims(portfolio.claims, portfolio.transactions, valuation_date="2024-07-16")
    frame = claims.to_frame()
    delay = (frame["report_date"] - frame["accident_date"]).dt.days / 365.25
    tau = clock_after(claims.valuation_day) - clock(frame["accident_date"].to_numpy().min())
    model = br.ReserveModel(br.Arrivals(br.Occurrence("constant"), br.Delay("exponential")), None)
    ours, papers = [], []
    for seed in range(3):
        value, p = at_random_point(model.build(claims), ARRIVALS, seed)
        rate, theta = p["occurrence::rate"], 1 / p["delay::mean"]
        seen = rate * (tau - (1 - np.exp(-theta * tau)) / theta)
        ours.append(value)
        papers.append(len(frame) * np.log(rate * theta) - seen - theta * delay.sum())
    assert np.diff(ours) == pytest.approx(np.diff(papers), rel=0.01)


def test_exposure_is_earned_by_the_day(monthly):
    exposure = table("""
        start_date,end_date,exposure,line
        2023,2023,365,property
        2024-01-01,2025-12-31,1462,property
        2023,2024,731,liability
        2024-12-22,2024-12-31,5,marine
    """)
    portfolio = small_portfolio(years=2)
    tables = [coarsened(frame, "M") for frame in (portfolio.claims, portfolio.transactions)]
    claims = br.read_claims(*tables, exposure=exposure, valuation_date=2024)
    model = br.ReserveModel(br.Arrivals(br.Occurrence(formula="line")), None)
    volume = reduce(model, claims).arrival_cells.occurrence.volume
    days = pd.period_range("2023-01", "2024-12", freq="M").days_in_month.to_numpy()
    assert volume == pytest.approx(np.array([days, [0] * 23 + [5], days * np.repeat([1, 2], 12)]))


def hazard_of(p, events, starts, line=None):
    def hazard(event, age):
        row, band = events.index(event), np.searchsorted(starts, age, side="right") - 1
        effect = p["hazards::claim_age_effect"][row, band]
        return p["hazards::rate"][row] * np.exp(
            effect + (0 if line is None else p["hazards::line_effect"][row, line])
        )

    return hazard


def cumulative(hazard, events, start, end, kinks):
    cuts = np.clip([start, *kinks, end], start, max(start, end))
    return sum(hazard(e, a) * (b - a) for e in events for a, b in pairwise(cuts))


@pytest.mark.parametrize("family", ["gamma", "mixture"])
def test_hazards_and_payments_are_proposition_6(family):
    portfolio = small_portfolio(claims_per_year=100)
    moved = portfolio.transactions.query("payment >= 0 and date < '2025'").drop_duplicates(
        ["claim_id", "date"], keep="last"
    )
    claims = br.read_claims(portfolio.claims.drop(columns="close_date"), moved, valuation_date=2024)
    starts, cutoff = [0, 0.3, 1.0], 2.9
    development = br.Hazards(
        br.Payments(family, formula="line"), starts, reopen_cutoff=cutoff, formula="line"
    )
    model = br.ReserveModel(development=development).build(claims)
    events, types = list(model.coords["event"]), list(model.coords["payment_type"])
    ours, p = at_random_point(model, ["hazards::events", "payments::sizes"])

    def log_size(amount, event, age, line):
        kind, band = types.index(event), np.searchsorted(starts, age, side="right") - 1
        effect = (
            p["payments::claim_age_effect"][:, kind, band]
            + p["payments::line_effect"][:, kind, line]
        )
        if family == "gamma":
            shape, mean = p["payments::shape"][kind], p["payments::mean"][kind] * np.exp(effect[0])
            return stats.gamma(shape, scale=mean / shape).logpdf(amount)
        share = special.expit(special.logit(p["payments::large_share"][kind]) + effect[1])
        body = stats.lognorm(
            p["payments::sigma"][kind], scale=p["payments::median"][kind] * np.exp(effect[0])
        )
        tail = stats.expon(scale=p["payments::large_mean"][kind] * np.exp(effect[2]))
        return np.log((1 - share) * body.pdf(amount) + share * tail.pdf(amount))

    def noon(day):
        return (clock(day.to_datetime64()) + clock_after(day.to_datetime64())) / 2

    expected = 0
    for claim in claims.to_frame().itertuples():
        line = int(claim.line == "property")
        hazard, is_open, age = hazard_of(p, events, starts, line), True, 0.0
        rows = moved[moved["claim_id"] == claim.claim_id]
        for row in [*rows.itertuples(), None]:
            until = (noon(row.date) if row else 2025.0) - noon(claim.report_date)
            risks = events[:3] if is_open else ["reopen"]
            expected -= cumulative(
                hazard, risks, age, until if is_open else min(until, cutoff), starts
            )
            age = until
            if row is None:
                break
            happened = ["reopen"] if not is_open else []
            if row.status == "closed":
                happened = ["close_paid" if row.payment else "close_nil"]
            elif row.payment:
                happened.append("payment")
            expected += sum(np.log(hazard(event, age)) for event in happened)
            expected += log_size(row.payment, happened[-1], age, line) if row.payment else 0
            is_open = row.status == "open"
    assert "reopen" in events
    assert ours == pytest.approx(expected, rel=1e-9)


def test_a_closing_between_loss_runs_enters_by_its_probability():
    runs = table("""
        claim_id,evaluation_date,accident_date,report_date,status,paid
        A,2019-12-31,2019-07,2019-07,open,0
        A,2020-12-31,2019-07,2019-07,closed,50
        B,2019-12-31,2019-02,2019-02,closed,0
        C,2019-12-31,2019-10,2019-10,open,0
        C,2020-12-31,2019-10,2019-10,open,20
    """)
    claims, starts = br.read_claims(runs, valuation_date=2020), [0, 0.6, 1.0]
    model = br.ReserveModel(development=br.Hazards(bands=starts)).build(claims)
    ours, p = at_random_point(model, ["hazards::events"])
    events = list(model.coords["event"])
    hazard = hazard_of(p, events, starts)

    def closes(event, start, end, weight=lambda age: 1):
        def density(age):
            return hazard(event, age) * np.exp(-cumulative(hazard, events[:2], start, age, starts))

        return integrate.quad(
            lambda age: density(age) * weight(age), start, end, points=starts[1:]
        )[0]

    def years_in(band, start, end):
        return max(min(end, [*starts, np.inf][band + 1]) - max(start, starts[band]), 0)

    a, b, c = 5.5 / 12, 10.5 / 12, 2.5 / 12  # ages at the first run
    expected = np.log(closes("close_paid", a, a + 1)) + np.log(closes("close_nil", 0, b))
    expected -= sum(cumulative(hazard, events[:2], 0, end, starts) for end in (a, c + 1))
    for band, start in enumerate(starts):
        known = years_in(band, 0, a) + years_in(band, 0, c + 1)
        within = sum(
            sum(
                closes(e, lo, hi, lambda age, band=band, lo=lo: years_in(band, lo, age))
                for e in events[:2]
            )
            / sum(closes(e, lo, hi) for e in events[:2])
            for lo, hi in ((a, a + 1), (0, b))
        )
        mean = hazard("payment", start) * (known + within)
        expected += years_in(band, c, c + 1) * np.log(mean / known) - mean
    assert ours == pytest.approx(expected)


@pytest.mark.parametrize("walk", [False, True])
def test_the_samplers_coordinates_leave_the_prior_as_stated(walk):
    """Differences between levels have the variance of the plain normal or random walk."""
    effect = Effect("x", list("abcd"), np.arange(4), walk=walk)
    regression = Regression("block", [effect], np.array([[500.0, 0.0, 3.0, 40.0]]), "y")
    with pm.Model() as model:
        fixed = br.Prior("Uniform", lower=0.7, upper=0.700001)
        regression.build(Priors({"block::effect_sd": fixed}))
    draws = pm.draw(model["block::x_effect"], 5000, random_seed=1, mode=UNCOMPILED)
    expected = np.eye(3) if walk else 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    assert np.cov(np.diff(draws).T) / 0.49 == pytest.approx(expected, abs=0.12)
