"""Which periods get IBNR claims: part periods, run-off, single events and long delays."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, one_draw, reduce, table
from small_ledgers import CLAIMS, COUNTS, MOVED, plus, read, warned

import bayes_reserve as br
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.projection.simulation import Simulation


def test_a_part_period_counts_for_its_length():
    cells = reduce(COUNTS, read(CLAIMS, MOVED, "2019-07-16")).arrival_cells.occurrence
    np.testing.assert_allclose(12 * cells.volume[0, -2:], [1, 16 / 31])


def ibnr_counts(claims):
    parameters = one_draw(occurrence__rate=100.0, delay__mean=2.0)
    reserves = br.Reserves(Simulation(reduce(COUNTS, claims), parameters, 200, 1))
    return reserves.summary("accident_year")["mean"]


def test_a_book_in_run_off_gets_no_ibnr_for_years_without_exposure():
    assert "Is the book in run-off" in warned(read(CLAIMS, MOVED, 2024))
    claims = read(CLAIMS, MOVED, 2024, exposure=table("start_date,end_date,exposure\n2019,2019,1"))
    assert "run-off" not in warned(claims)
    counts = ibnr_counts(claims)
    assert counts[2019] > 0
    assert counts.loc[2020:].tolist() == [0] * 5


def storm(days, **options):
    """A thousand accidents within some days from 20 June, reported 30 days later on average."""
    rng = np.random.default_rng(0)
    accident = rng.uniform(0, days, 1000)
    times = {"accident_date": accident, "report_date": accident + rng.exponential(30, 1000)}
    dated = {name: np.datetime64("2024-06-20") + time.astype(int) for name, time in times.items()}
    listing = pd.DataFrame(dated).assign(paid=0.0, status="open")
    return br.read_claims(listing, valuation_date="2024-07-31", **options)


@pytest.mark.parametrize("days", [1, 3])
def test_a_storm_gets_ibnr_from_its_own_days_alone(days):
    exposure = table("start_date,end_date,exposure\n2024-06-20,2024-06-22,3") if days > 1 else None
    claims, rate = storm(days, exposure=exposure), 1000 / days if days > 1 else 1000 * 360
    assert ("exposure ends on 2024-06-22" if days > 1 else "taken as one event") in warned(claims)
    parameters = one_draw(occurrence__rate=rate, delay__mean=30 / 365.25)
    reserves = br.Reserves(Simulation(reduce(COUNTS, claims), parameters, 2000, 1))
    unreported = 1000 * np.exp(-42 / 30) * np.expm1(days / 30) / (days / 30)
    assert_mean(reserves.draws("ibnr_count").to_numpy(), unreported)


def test_a_yearly_grain_splits_ibnr_between_calendar_years_as_the_delays_do():
    rng, mean = np.random.default_rng(0), 0.4
    accident = rng.uniform(0, 5.5 * 365.25, 40_000)
    days = {
        "accident_date": accident,
        "report_date": accident + rng.exponential(365 * mean, 40_000),
    }
    dated = {name: np.datetime64("2019-01-01") + day.astype(int) for name, day in days.items()}
    claims = read(pd.DataFrame(dated).assign(paid=0.0, status="open"), None, "2024-06-30")
    model = br.ReserveModel(replace(COUNTS.arrivals, grain="year"), None)
    parameters = one_draw(occurrence__rate=1000.0, delay__mean=mean)
    counts = br.Reserves(Simulation(reduce(model, claims), parameters, 400, 1))
    by_year = counts.summary("accident_year")["mean"]
    # The share of unreported claims whose accident is less than half a year old.
    assert by_year[2024] / by_year.sum() == pytest.approx(1 - np.exp(-0.5 / mean), abs=0.015)


def test_a_delay_longer_than_the_history_is_flagged():
    for periods, is_flagged in ((1, False), (2, True)):
        model = br.ReserveModel(br.Arrivals(delay=br.Delay(periods=periods)), None)
        assert (
            any("tail starts" in each for each in reduce(model, storm(42)).warnings) == is_flagged
        )


def test_accidents_that_stop_are_asked_about_and_one_event_has_no_future():
    assert "No accident is on record after 2024-06-22" in warned(storm(3))
    assert "No accident" not in warned(storm(42))
    with pytest.raises(br.InputError, match="one event say nothing"):
        Future.of("2025", storm(1), reduce(COUNTS, storm(1)).arrival_cells)


def test_a_delay_beyond_the_last_band_is_counted():
    claims = read(plus(CLAIMS, "D,2019-01-05,2024-06-01,"), MOVED, 2024)
    model = COUNTS.replace(arrivals=br.Arrivals(delay=br.Delay("free", periods=2)))
    cells = reduce(model, claims).arrival_cells
    assert cells.delay.counts.sum() == cells.occurrence.reported.sum() == 4


def test_a_year_without_accidents_appears_with_no_claims():
    years = ["2012", "2012", "2014"]
    claims = CLAIMS.assign(accident_date=years, report_date=years, paid=1)
    reported = read(claims.assign(close_date=None), date=2014).triangle("reported")
    assert reported.max(axis=1).tolist() == [2, 0, 1]
