"""Accidents after the valuation date."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, assert_moments, coarsened, one_draw, reduce, small_portfolio

import bayes_reserve as br
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.projection.simulation import Simulation

DELAY = br.Delay("exponential")
NEXT_YEAR = pd.DataFrame(
    {
        "start_date": ["2024-07-01", "2025"],
        "end_date": ["2025-06-30", "2025"],
        "exposure": [365, 100],
        "line": ["property", "liability"],
    }
)


def future(occurrence, exposure, development=None, claims=None, **values):
    claims = claims or small_portfolio().read()
    reduced = reduce(br.ReserveModel(br.Arrivals(occurrence, DELAY), development), claims)
    ahead = Future.of(exposure, claims, reduced.arrival_cells)
    return br.Reserves(
        Simulation(reduced, one_draw(delay__mean=0.3, **values), 20_000, 1, future=ahead)
    )


def test_the_cost_is_compound_poisson_on_the_exposure_to_come_and_apart_from_the_reserve():
    block = br.Renewal(br.Payments("exponential", by_event=False, by_age=False), "exponential")
    reserves = future(
        br.Occurrence("constant", formula="line"),
        NEXT_YEAR,
        block,
        occurrence__rate=0.05,
        occurrence__line_effect=np.log([2, 1]),
        renewal__mean=[1, 1, 1e9],
        payments__mean=[100],
    )
    # Two payments a claim on average, whose sum is exponential.
    count = 0.05 * (2 * 100 + 181)
    assert_moments(reserves.draws("not_incurred_count"), count, count)
    assert_moments(reserves.draws("not_incurred"), count * 200, count * 2 * 200**2)
    assert_mean(reserves.draws("not_incurred_count", by="line").sel(line="liability"), 10)
    np.testing.assert_allclose(reserves.draws(), reserves.draws("ibnr") + reserves.draws("rbns"))
    assert_mean(reserves.draws("ibnr_count"), 0.05 * (2 * 360 + 840) * 0.3)


@pytest.mark.parametrize("unit", ["D", "M", "Y"])
def test_business_goes_on_at_its_latest_volume(unit):
    portfolio = small_portfolio()
    tables = (coarsened(each, unit) for each in (portfolio.claims, portfolio.transactions))
    claims = br.read_claims(*tables, valuation_date=2024)
    reserves = future(br.Occurrence("constant"), "2026-03", None, claims, occurrence__rate=40)
    by_year = reserves.draws("not_incurred_count", by="accident_year")
    assert_mean(by_year.sel(accident_year=2025), 40)
    assert_mean(by_year.sel(accident_year=2026), 10)
    assert_mean(
        reserves.draws("not_incurred_count", until=2025), 40 * (1 - 0.3 * -np.expm1(-1 / 0.3))
    )


def test_a_random_walk_goes_on_and_the_season_repeats():
    season = np.log(np.r_[np.full(6, 1.5), np.full(6, 0.5)])
    reserves = future(
        br.Occurrence(months=6, season=True, exposure=False),
        2025,
        occurrence__rate=100,
        occurrence__trend_effect=[0, 0, 0, 0, 0, 0.5],
        occurrence__season_effect=season,
        occurrence__effect_sd=[0.3, 9],
    )
    halves = np.array([75, 25]) * np.exp(0.5 + np.array([1, 2]) * 0.3**2 / 2)
    shared = np.outer(halves, halves) * np.expm1(0.3**2 * np.array([[1, 1], [1, 2]]))
    assert_moments(reserves.draws("not_incurred_count"), halves.sum(), halves.sum() + shared.sum())


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (NEXT_YEAR.drop(columns="line"), "does not give line"),
        (NEXT_YEAR.assign(line="marine"), "segment marine"),
    ],
)
def test_exposure_of_no_known_segment_is_split_as_in_the_last_year(exposure, message):
    values = {"occurrence__rate": 0.05, "occurrence__line_effect": np.log([2, 1])}
    with pytest.warns(br.ReserveWarning, match=message):
        reserves = future(br.Occurrence("constant", formula="line"), exposure, **values)
    assert_mean(reserves.draws("not_incurred_count"), 0.05 * (100 + 181) * (2 * 0.3 + 0.7))


@pytest.mark.parametrize(
    ("occurrence", "exposure", "message"),
    [
        (br.Occurrence(exposure=False), NEXT_YEAR, "The fit used no exposure"),
        (br.Occurrence(), "2024", "must end after the valuation date"),
    ],
)
def test_exposure_that_cannot_be_used_is_refused(occurrence, exposure, message):
    with pytest.raises(br.InputError, match=message):
        future(occurrence, exposure)
