"""The simulator at known parameters, against closed forms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_mean, assert_moments, coarsened, one_draw, reduce, small_portfolio
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.claims.dates import clock
from bayes_reserve.projection.simulation import Simulation

H1, H2, H3, H4 = 0.4, 0.9, 2.5, 0.3
SIZES = stats.lognorm(0.6, scale=900), stats.lognorm(0.8, scale=300)
RATE, DELAY = 40.0, 0.7
PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
TRUTH = {
    "occurrence__rate": RATE,
    "delay__mean": DELAY,
    "hazards__rate": [H1, H2, H3],
    "payments__median": [900, 300],
    "payments__sigma": [0.6, 0.8],
}


def simulate(claims, development, draws=40_000, arrivals=PLAIN, **truth):
    reduced = reduce(br.ReserveModel(arrivals, development), claims)
    return br.Reserves(Simulation(reduced, one_draw(**TRUTH | truth), draws, seed=1))


def hazards(**settings):
    return br.Hazards(
        br.Payments("lognormal", by_age=False), **{"bands": [0], "reopen_cutoff": 0} | settings
    )


def remarks_6_and_8():
    (y2, v2), (y3, v3) = (size.stats() for size in SIZES)
    mean = (y2 * H2 + y3 * H3) / (H1 + H2)
    return mean, (H1 * mean**2 + H2 * (v2 + (y2 - mean) ** 2) + H3 * (v3 + y3**2)) / (H1 + H2)


@pytest.fixture(scope="module")
def ledger():
    return small_portfolio().read()


@pytest.fixture(scope="module")
def constant(ledger):
    return simulate(ledger, hazards())


def expected_ibnr(ledger):
    tau = 2025 - clock(ledger.current["accident_first"].to_numpy().min())
    return RATE * DELAY * (1 - np.exp(-tau / DELAY))


def test_rbns_has_the_mean_and_variance_of_remarks_6_and_8(ledger, constant):
    assert_moments(
        constant.draws("rbns"), *np.multiply(ledger.audit.open_claims, remarks_6_and_8())
    )


def test_ibnr_is_compound_poisson(ledger, constant):
    (mean, variance), count = remarks_6_and_8(), expected_ibnr(ledger)
    assert_moments(constant.draws("ibnr_count"), count, count)
    assert_moments(constant.draws("ibnr"), count * mean, count * (variance + mean**2))


def test_payments_and_reports_fall_when_they_should(ledger, constant):
    paid = ledger.audit.open_claims * remarks_6_and_8()[0] * (1 - np.exp(-(H1 + H2) / 2))
    assert_mean(constant.draws("rbns", until="2025-06"), paid)
    reported = expected_ibnr(ledger) * (1 - np.exp(-20 / 365.25 / DELAY))
    assert_mean(constant.draws("ibnr_count", until="2025-01-20"), reported)
    last_year = RATE * DELAY * (1 - np.exp(-1 / DELAY))
    assert_mean(constant.draws("ibnr_count", by="accident_year").sel(accident_year=2024), last_year)


@pytest.mark.parametrize("unit", ["M", "Y"])
def test_coarse_dates_give_the_same_ibnr_count(unit):
    portfolio = small_portfolio()
    tables = [coarsened(frame, unit) for frame in (portfolio.claims, portfolio.transactions)]
    ledger = br.read_claims(*tables, valuation_date=2024)
    assert_mean(simulate(ledger, None).draws(), expected_ibnr(ledger))


def test_overdispersed_counts_learn_from_their_period(ledger):
    occurrence = br.Occurrence("constant", counts="negative_binomial", exposure=False)
    arrivals = br.Arrivals(occurrence, PLAIN.delay)
    reserves = simulate(ledger, None, arrivals=arrivals, occurrence__dispersion=0.5)
    unseen = RATE * DELAY * (np.exp(-6 / 12 / DELAY) - np.exp(-7 / 12 / DELAY))
    shape = 4 + (ledger.to_frame()["accident_date"].dt.to_period("M") == "2024-06").sum()
    rate = 4 + RATE / 12 - unseen
    june = reserves.draws(by="accident_month").sel(accident_month="2024-06")
    assert_moments(june, *stats.nbinom(shape, rate / (rate + unseen)).stats())


def test_bands_and_reopening_agree_with_thieles_equation(ledger):
    effect = np.array([[0.5, -0.5], [0.3, -0.6], [0.4, -0.2], [0.0, 0.7]])
    reserves = simulate(
        ledger,
        hazards(bands=[0, 1], reopen_cutoff=2.5),
        hazards__rate=[H1, H2, H3, H4],
        hazards__claim_age_effect=effect,
    )

    def slope(age, value):
        h1, h2, h3, h4 = [H1, H2, H3, H4 * (age < 2.5)] * np.exp(effect[:, int(age >= 1)])
        gap = value[0] - value[1]
        return [(h1 + h2) * gap - h2 * SIZES[0].mean() - h3 * SIZES[1].mean(), -h4 * gap]

    value = integrate.solve_ivp(slope, (60, 0), [0, 0], dense_output=True, max_step=0.02).sol
    frame = ledger.to_frame()
    age = 2025 - clock(frame["report_date"]) - 0.5 / 365
    expected = np.where(frame["status"] == "open", *value(age)).sum()
    assert_mean(reserves.draws("rbns"), expected)
    assert_mean(reserves.draws("ibnr"), expected_ibnr(ledger) * value(0)[0])


def test_a_listings_open_claims_pay_only_the_rest_of_their_cost(ledger):
    listing = ledger.to_frame()
    listing["paid"] = listing["paid"].clip(upper=2000)
    claims = br.read_claims(listing, valuation_date=2024)
    truth = {"hazards__rate": [H1, H2], "payments__median": [900], "payments__sigma": [0.6]}
    cost = SIZES[0]
    expected = sum(
        cost.expect(lb=paid, conditional=True) - paid if paid else cost.mean() * H2 / (H1 + H2)
        for paid in listing.query("status == 'open'")["paid"]
    )
    block = replace(hazards(), outstanding=False)
    assert_mean(simulate(claims, block, **truth).draws("rbns"), expected)


def test_claims_with_many_payments_lose_none(ledger):
    reserves = simulate(ledger, hazards(), 1000, hazards__rate=[H1, H2, 100.0])
    each = (SIZES[0].mean() * H2 + SIZES[1].mean() * 100) / (H1 + H2)
    assert_mean(reserves.draws("rbns"), ledger.audit.open_claims * each)


def test_memory_does_not_grow_with_claims_times_draws():
    ledger = small_portfolio(claims_per_year=2000).read()
    reduced, peaks = reduce(br.ReserveModel(PLAIN, hazards()), ledger), []
    for draws in (500, 500, 4000):  # the first run may compile
        tracemalloc.start()
        br.Reserves(Simulation(reduced, one_draw(**TRUTH), draws, seed=1, threads=1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 3500 < len(ledger)  # under one byte per claim and draw
