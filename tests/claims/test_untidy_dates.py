"""Dates that a ledger only bounds, states too coarsely, or has wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from books import END, Book, days, mean, quick_fit, run_dates
from helpers import assert_mean, random_parameters, reduce

import bayes_reserve as br
from bayes_reserve.claims import housekeeping
from bayes_reserve.claims.history import history
from bayes_reserve.projection.curves import checked_index, index_curve
from bayes_reserve.projection.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

BOOK = Book.drawn(0)
COUNTS = br.ReserveModel(development=None)
BY_AGE = br.ReserveModel(development=br.Markov(br.Payments("gamma"), states=br.States()))
YEARLY = ("2019", "YE")


def crude_reserve(model, claims):
    """Payments to come at a chain's crude rates in each band, which takes no sampling."""
    reduced = reduce(model, claims)
    cells, starts = reduced.development_cells, reduced.development.starts
    counts = dict(zip(cells.rates.events, cells.experience.counts.sum(axis=(1, 2, 3)), strict=True))
    closings = sum(n for name, n in counts.items() if name.startswith("close")) + 1e-3
    years = cells.experience.at_risk[0].sum(axis=(0, 1))
    paid = np.bincount(cells.payments.cell, cells.payments.sums["amount"], len(starts))
    ahead, stays = paid / closings, np.exp(-closings / years * np.diff(starts, append=np.inf))
    for band in range(len(starts) - 2, -1, -1):
        ahead[band] += stays[band] * (ahead[band + 1] - ahead[band])
    return np.interp(cells.reported.age[cells.reported.state == 0], starts, ahead).sum()


@pytest.mark.parametrize("within", [0, 2, 10, 30])
@pytest.mark.parametrize("block", [br.Hazards(), BY_AGE.development])
def test_a_fast_track_leaves_the_slow_claims_open(block, within):
    claims, is_quick = BOOK.claims, BOOK.claims.index % 4 > 0
    closed = claims["close_date"].mask(is_quick, claims["report_date"] + days(within))
    book = BOOK.with_claims(close_date=closed)
    book = replace(book, payments=book.payments[book.payments["claim_id"] % 4 == 0])
    reduced = reduce(br.ReserveModel(development=block), book.transactions())
    cells, starts = reduced.development_cells, reduced.development.starts
    closes = np.char.startswith(cells.rates.events, "close")
    closings, years = cells.experience.counts[closes], cells.experience.at_risk[0]
    closings, years = (each.reshape(-1, len(starts)).sum(axis=0) for each in (closings, years))
    dose = (closings / years) @ np.diff(np.clip([*starts, np.inf], 0, 61 / 365))
    lives = (book.claims["close_date"] - book.claims["report_date"]).dt.days
    lives = lives[(lives > 0) | isinstance(block, br.Hazards)]  # a chain closes these as they come
    assert np.exp(-dose) == pytest.approx((lives > 60).mean(), rel=0.04)


def test_ordinary_closings_keep_the_usual_bands():
    assert min(np.diff(br.Hazards().resolve(BOOK.transactions()).bands)) >= 0.25 / 12


@pytest.mark.parametrize("idle", [0, 90, 300])
def test_undated_closings_keep_their_idle_time(idle):
    undated = BOOK.status_only(idle)
    dated = BOOK.with_claims(close_date=BOOK.claims["close_date"] + days(idle)).transactions()
    assert (
        abs((undated.to_frame()["close_date"] - dated.to_frame()["close_date"]).dt.days.mean()) < 20
    )
    assert crude_reserve(BY_AGE, undated) == pytest.approx(crude_reserve(BY_AGE, dated), rel=0.1)
    assert "days after its last transaction" in undated.audit.warnings[0]


def test_payments_scheduled_ahead_reopen_no_closed_claim():
    rows = BOOK._standing(END).drop(columns=["close_date", "paid", "case_reserve"])
    moved = BOOK.payments[BOOK.payments["claim_id"].isin(rows["claim_id"])]
    assert BOOK._read(rows, moved).audit.open_claims == (rows["status"] == "open").sum()


def test_claims_that_close_with_their_last_payment_are_given_no_idle_time():
    book = Book.drawn(0, pace=0)
    pd.testing.assert_frame_equal(book.status_only().to_frame(), book.transactions().to_frame())


def test_further_loss_runs_change_nothing_where_a_yearly_step_is_needed():
    yearly, uneven = (
        reduce(BY_AGE, BOOK.loss_runs(run_dates(YEARLY, *more))).development_cells
        for more in ([], [("2022", "QE"), ("2023-07", "ME")])
    )
    assert uneven.step == 1
    np.testing.assert_array_equal(uneven.experience.counts, yearly.experience.counts)
    np.testing.assert_allclose(uneven.payments.sums["amount"], yearly.payments.sums["amount"])


@pytest.mark.parametrize(
    ("dates", "months"),
    [
        (run_dates(("2019", "YE-JUN"), ("2022", "QE")), 12),
        (run_dates(("2019", "QE")).delete(7), 3),
        (run_dates(("2019", "QE")) + days(np.arange(20) % 3 * 4 * (np.arange(20) < 19)), 3),
    ],
)
def test_uneven_loss_runs_lose_no_time_and_no_money(dates, months):
    claims = BOOK.loss_runs(dates)
    cells = reduce(BY_AGE, claims).development_cells
    even = reduce(BY_AGE, BOOK.loss_runs(run_dates(("2019", "YE" if months == 12 else "QE"))))
    assert cells.step == months / 12
    years = even.development_cells.experience.at_risk[0].sum()
    assert cells.experience.at_risk[0].sum() == pytest.approx(years, rel=0.05)
    assert cells.payments.sums["amount"].sum() == pytest.approx(claims.audit.paid_to_date)


def test_a_lone_early_run_does_not_set_the_step():
    regular = run_dates(("2022-12", "QE"))
    alone, after = (
        reduce(BY_AGE, BOOK.loss_runs(dates)).development_cells
        for dates in (regular, regular.union(pd.to_datetime(["2019-12-31"])))
    )
    assert after.step == 0.25
    np.testing.assert_array_equal(after.experience.counts, alone.experience.counts)


def test_loss_runs_keep_the_closing_dates_that_they_state():
    runs, exact = BOOK.loss_runs(run_dates(YEARLY), closing_dates=True), BOOK.transactions()
    for day in (END, "2022-12-31"):
        stated, true = (each.as_of(day).to_frame().set_index("claim_id") for each in (runs, exact))
        assert stated["close_date"].reindex(true.index).equals(true["close_date"])
    assert runs.as_of("2022-06-30").to_frame()["close_date"].max() <= pd.Timestamp("2021-12-31")
    assert runs.triangle("closed", grain="month").equals(exact.triangle("closed", grain="month"))
    ages = [history(each).query("was_open and not open")["latest"].sum() for each in (runs, exact)]
    assert ages[0] == pytest.approx(ages[1])


def test_bulk_closings_and_opening_balances_are_noticed_only_where_they_are():
    closed, day = BOOK.claims["close_date"], pd.Timestamp("2021-10-16")
    swept = BOOK.with_claims(close_date=closed.mask((closed < day) & (closed.index % 3 == 0), day))
    moved = replace(BOOK, payments=BOOK.payments.assign(date=BOOK.payments["date"].clip(lower=day)))
    assert housekeeping.bulk_closing(swept.transactions())[0] == "2021-10"
    assert housekeeping.bulk_closing(BOOK.transactions()) is None
    assert housekeeping.bulk_closing(BOOK.loss_runs(run_dates(("2022", "QE")))) is None
    assert np.isnat(housekeeping.opening_balances(BOOK.transactions()))

    # Stale files no longer count as open, and the balances are no payments.
    dormant = br.Automatic(chains=True).choose(swept.transactions())[0].parts["by_age"]
    cells = [reduce(BY_AGE.replace(development=dormant), b.transactions()) for b in (swept, BOOK)]
    years = [each.development_cells.experience.at_risk[0].sum() for each in cells]
    assert years[0] == pytest.approx(years[1], rel=0.2)
    sums = reduce(BY_AGE, moved.transactions()).development_cells.payments.sums
    later = BOOK.payments.query("@day < date <= @END")["payment"].sum()
    assert sums["amount"].sum() == pytest.approx(later)


def storm(day, count=400):
    return Book.drawn(1, delay=14) + Book.drawn(2, count, delay=14).on_day(day)


def test_surges_are_found_on_their_days_and_nowhere_else():
    book = storm("2023-12-20") + Book.drawn(3, 60, delay=14).on_day("2021-02-01")
    surges = COUNTS._resolve(book.listing()).arrivals.occurrence.surges
    assert surges == (("2021-02-01",) * 2, ("2023-12-20",) * 2)
    by_month = COUNTS._resolve(book.by_month()).arrivals.occurrence.surges
    assert by_month[-1] == ("2023-12-01", "2023-12-31")
    for seed in range(10):
        plain = Book.drawn(seed, 300 * (seed + 1), pace=0).listing()
        assert COUNTS._resolve(plain).arrivals.occurrence.surges is None


def test_a_surge_leaves_unreported_what_its_own_day_implies():
    model = br.ReserveModel(
        br.Arrivals(br.Occurrence("constant", surges=["2023-12-22"]), br.Delay("exponential")), None
    )
    claims = storm("2023-12-22").listing()
    values = {"occurrence::rate": [365.25], "delay::mean": [10 / 365.25]}
    draws = random_parameters(model, claims) | {k: np.array(v) for k, v in values.items()}

    def unreported(factor):
        own = draws | {"occurrence::surge_factor": np.array([[factor]])}
        return br.Reserves(Simulation(reduce(model, claims), own, 2000, 1)).draws().to_numpy()

    in_its_day = 365.25 / 12 / 31  # the clock gives every month a twelfth
    assert_mean(
        unreported(101.0) - unreported(1.0), 100 * in_its_day * 10 * np.exp(-1) * np.expm1(0.1)
    )


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2023-12-05", "2023-12-26"])
def test_a_storm_in_the_last_month_gets_its_ibnr(day):
    book = storm(day, 900)
    fit = quick_fit(book.listing(), development=None)
    assert mean(fit, "ibnr_count") == pytest.approx(book.outcome("ibnr_count"), rel=0.2)
    assert f"surged on {day}" in fit.choices[0]


@pytest.mark.parametrize("years", [6, 28])
def test_a_mistyped_year_is_named_and_does_not_stretch_the_window(years):
    accident = BOOK.claims["accident_date"]
    typed = accident.mask(accident.index == 5, accident - pd.DateOffset(years=years))
    with pytest.warns(br.ReserveWarning, match=r"row \d+, column 'accident_date'.*mistyped"):
        claims = BOOK.with_claims(accident_date=typed).transactions()
    assert str(typed[5].date()) in " ".join(claims.audit.warnings)
    assert "truncation" not in " ".join(claims.audit.warnings)
    ours, true = (
        reduce(COUNTS, each).arrival_cells.window for each in (claims, BOOK.transactions())
    )
    assert (ours.length, ours.delay.max()) == (true.length, true.delay.max())
    assert not BOOK.transactions().audit.warnings


def test_an_index_goes_on_at_its_trend_and_not_at_its_last_change():
    months, levels = pd.period_range("2018-01", END, freq="M"), 1.03 ** (np.arange(72) / 12)
    levels[[0, -1]] *= 1.01
    index = checked_index("index", dict(zip(months.astype(str), levels, strict=True)))
    curve = index_curve("index", index, 2018, 2024)
    assert curve.growth(2022, 2032) == pytest.approx(1.03**10, rel=0.01)
    assert curve.growth(2017, 2022) == pytest.approx(1.03**5, rel=0.01)
    assert curve.growth(2023 + 10.5 / 12, 2023 + 11.5 / 12) == pytest.approx(
        1.01 * 1.03 ** (1 / 12)
    )
