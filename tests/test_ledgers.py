"""Ledgers that leave something out, repeat it or get it wrong, and exposure from policies."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from forms import rows_of, totals, write_text, write_workbook
from helpers import assert_mean, loss_runs, one_draw, reduce, small_portfolio, table
from typer.testing import CliRunner

import bayes_reserve as br
from bayes_reserve.blocks.arrivals.future import Future
from bayes_reserve.claims.history import reporting_delays
from bayes_reserve.cli.commands import app
from bayes_reserve.inference import storage
from bayes_reserve.projection.simulation import Simulation

CLAIMS = table("""
    claim_id,accident_date,report_date,close_date
    A,2019-01-01,2019-01-20,2019-06-01
    B,2019-02-01,2019-03-01,
    C,2019-03-01,2019-03-02,
""")
MOVED = table("""
    claim_id,date,payment,case_reserve
    A,2019-01-20,0,0
    A,2019-02-01,100,400
    A,2019-06-01,500,0
    B,2019-04-01,200,0
    B,2019-09-01,50,0
    B,2019-09-01,0,700
""")
FLAT = table("""
    claim_id,accident_date,report_date,status,case_reserve,line,date,payment
    A,2019-01-10,2019-01-20,closed,0,motor,2019-02-01,100
    A,,,,,,2019-06-01,500
    B,2019-02-01,2019-03-01,open,700,home,2019-04-01,200
    B,2019-02-01,2019-03-01,open,700,home,2019-04-01,200
    C,2019-03-01,2019-03-02,open,30,home,,
""")
COUNTS = br.ReserveModel(br.Arrivals(br.Occurrence("constant"), br.Delay("exponential")), None)


def read(claims=CLAIMS, transactions=None, date="2019-12-31", **options):
    return br.read_claims(claims, transactions, valuation_date=date, **options)


def figures(claims):
    audit = claims.audit
    return audit.claims, audit.open_claims, audit.paid_to_date, audit.case_reserves


def warned(claims):
    return " ".join(claims.audit.warnings)


def plus(frame, *rows):
    return pd.concat([frame, table("\n".join([",".join(frame), *rows]))], ignore_index=True)


def test_a_flat_file_counts_each_claim_and_its_reserve_once():
    claims = read(FLAT)
    assert figures(claims) == (3, 2, 1000, 730)
    assert claims.to_frame()["line"].tolist() == ["motor", "home", "home"]
    assert claims.as_of("2019-05").audit.open_claims == 3


def test_a_flat_file_may_give_the_status_after_each_payment():
    flat = FLAT.assign(
        status=["open", "closed", "open", "open", "closed"], case_reserve=[9, 0, 8, 7, 0]
    )
    assert figures(read(flat)) == (3, 1, 1000, 7)


def test_a_flat_file_must_agree_about_a_claims_dates():
    flat = plus(FLAT, "B,2019-02-02,2019-03-01,open,700,home,2019-05-01,1")
    with pytest.raises(br.InputError, match=r"row 2.*'B' repeats, in rows that differ.*row 5"):
        read(flat)
    assert read(flat, set_aside=True).audit.set_aside_amount == 401


def test_a_listing_without_ids_status_or_closing_dates():
    listing = table("""
        Loss Date,Report Date,Paid,Incurred,Valuation Date
        2019-01-10,2019-01-20,100,100,2019-12-31
        2019-01-10,2019-01-20,100,100,2019-12-31
        2019-02-01,2019-03-01,20,70,2019-12-31
    """)
    claims = read(listing)
    assert figures(claims) == (3, 1, 220, 50)
    for assumption in ("even the 1 that repeat", "open while it has a case reserve", "2 closed"):
        assert assumption in warned(claims)
    with pytest.raises(br.InputError, match="unknown which claims are open"):
        read(listing.drop(columns="Incurred"))


def test_only_a_closed_claim_closes_on_its_last_transaction_date():
    listing = CLAIMS.drop(columns="close_date").assign(
        status=["closed", "open", "closed"],
        paid=1,
        last_trans_date=["2019-05-05", "2019-05-06", ""],
    )
    moved = read(listing).movements
    assert moved["undated"].tolist() == [False, True, True]
    assert (moved["last"][0], moved["open"].tolist()) == (pd.Timestamp("2019-05-05"), [0, 1, 0])


def test_closing_is_inferred_from_transactions_only_on_request():
    claims = CLAIMS.drop(columns="close_date")
    with pytest.raises(br.InputError, match=r"--infer-closing \(in Python, infer_closing=True\)"):
        read(claims, MOVED)
    ledger = read(claims, MOVED, infer_closing=True)
    assert figures(ledger) == (3, 2, 850, 700)
    assert ledger.running["open"].tolist() == [True, True, False, False, False, True]
    assert "Closings are inferred" in warned(ledger)
    assert "1 claims have had no case reserve to fall" in warned(ledger)
    assert "No closing is inferred" in warned(read(CLAIMS, MOVED, infer_closing=True))


def test_inferred_closings_are_the_true_ones_in_every_layout():
    portfolio = small_portfolio()
    claims, moved = portfolio.claims, portfolio.transactions
    runs = loss_runs(claims, moved, pd.date_range("2022", "2025", freq="YE"))
    for stated in ((claims, moved), (runs,), (claims.merge(moved),)):
        bare = [each.drop(columns=["status", "close_date"], errors="ignore") for each in stated]
        inferred = read(*bare, date=2024, infer_closing=True)
        assert totals(inferred) == totals(read(*stated, date=2024))
        assert "case reserve" in warned(inferred)


def test_loss_runs_may_give_closing_dates_for_a_status():
    runs = table("""
        claim_id,evaluation_date,accident_date,report_date,close_date,paid
        A,2018-12-31,2018-03-01,2018-03-05,2019-02-01,5
        A,2019-12-31,2018-03-01,2018-03-05,2019-02-01,9
    """)
    assert read(runs).running["open"].tolist() == [True, False]


def test_the_order_within_a_day_comes_from_times_or_else_is_said_to_be_unknown():
    moved = MOVED.assign(date=MOVED["date"] + pd.Series([" 12:30 AM"] * 5 + [" 1:00 PM"]))
    assert figures(read(CLAIMS, moved[::-1])) == figures(read(CLAIMS, MOVED)) == (3, 2, 850, 700)
    assert "could be up to 700.00 higher" in warned(read(CLAIMS, MOVED[::-1]))
    assert "date order" not in warned(read(CLAIMS, MOVED)) + warned(read(CLAIMS, moved[::-1]))


def test_amounts_that_may_be_no_payments_are_flagged():
    portfolio = small_portfolio()
    moved = portfolio.transactions
    running = moved.assign(payment=moved.groupby("claim_id")["payment"].cumsum())
    assert "If it is cumulative" in warned(read(portfolio.claims, running, 2024))
    assert "cumulative" not in warned(portfolio.read())
    typed = MOVED.rename(columns={"payment": "Amount"}).assign(Type=["Paid", "Reserve"] * 3)
    assert "'Reserve' is no payment, but 300.00 in such rows" in warned(read(CLAIMS, typed))


def test_a_header_can_be_named_for_one_table():
    claims, moved = (
        CLAIMS.rename(columns={"claim_id": "File"}),
        MOVED.rename(columns={"claim_id": "Key"}),
    )
    named = read(claims, moved, columns={"claim_id": "File", "transactions.claim_id": "Key"})
    assert named.audit == read(CLAIMS, MOVED).audit


@pytest.mark.parametrize(
    ("claims", "moved", "message", "aside"),
    [
        (
            ["D,2019-05-01,2019-04-01,"],
            ["D,2019-06-01,40,9"],
            "row 3.*before the accident",
            (1, 40, 9),
        ),
        ([], ["X,2019-06-01,40,9", "Y,2020-06-01,2,1"], "'X' is not a claim.*row 7", (0, 42, 9)),
        (["B,2019-02-02,2019-03-01,"], [], "row 1.*rows that differ. So too row 3", (1, 250, 700)),
        (["B,2019-02-01,2019-03-01,"], [], "row 3.*exact copy", (0, 0, 0)),
        ([], ["C,2019-01-01,40,", "C,,2,"], "row 7.*is empty", (0, 42, 0)),
    ],
)
def test_faulty_rows_stop_the_reading_or_are_set_aside(claims, moved, message, aside):
    tables = plus(CLAIMS, *claims), plus(MOVED, *moved)
    with pytest.raises(br.InputError, match=f"{message}.*--set-aside .in Python, set_aside=True"):
        read(*tables)
    audit = read(*tables, set_aside=True).audit
    assert (audit.set_aside_claims, audit.set_aside_amount) == aside[:2]
    assert "{} claims, {}.00 paid and {}.00 of case".format(*aside) in audit.warnings[0]
    assert audit.claims + audit.set_aside_claims == tables[0]["claim_id"].nunique()
    counted = audit.paid_to_date + audit.later_payments_amount + audit.set_aside_amount
    assert counted == tables[1]["payment"].astype(float).sum()


def test_what_is_set_aside_from_listings_and_loss_runs():
    listing = plus(CLAIMS, "D,2019-05-01,2019-04-01,").assign(paid=[1, 2, 3, 40], incurred=50)
    assert "1 claims, 40.00 paid and 10.00 of case" in warned(read(listing, set_aside=True))
    runs = table("""
        claim_id,evaluation_date,accident_date,report_date,status,paid
        A,2018-12-31,2018-03-01,2018-03-05,open,100
        A,2019-12-31,2018-04-01,2018-03-05,open,130
    """)
    audit = read(runs, set_aside=True).audit
    assert (audit.paid_to_date, audit.set_aside_amount) == (100, 30)
    with pytest.raises(br.InputError, match="every claim would be set aside"):
        read(runs[1:], set_aside=True)


def test_ids_that_lost_their_zeros_are_not_matched_by_guess():
    claims, moved = CLAIMS.assign(claim_id=["001", "002", "003"]), MOVED.assign(claim_id=1)
    with pytest.raises(br.InputError, match="only in its leading zeros"):
        read(claims, moved)


def reported_from(portfolio, day):
    claims = portfolio.claims[portfolio.claims["report_date"] >= day]
    return claims, portfolio.transactions[
        portfolio.transactions["claim_id"].isin(claims["claim_id"])
    ]


@pytest.mark.slow
@pytest.mark.parametrize("mean_delay", [0.1, 1.0])
def test_left_truncation_is_flagged_and_its_remedy_is_sound(mean_delay):
    portfolio = small_portfolio(claims_per_year=400, mean_delay=mean_delay)
    tables = reported_from(portfolio, "2023-01-01")
    with pytest.warns(br.ReserveWarning, match="Left truncation.*--accidents-from 2023-01-0"):
        truncated = read(*tables, 2024)
    assert "Left truncation" in warned(truncated)

    # From that date on, the truncated ledger has every claim that the whole one has.
    kept = read(*tables, 2024, accidents_from=2023)
    whole = portfolio.read().to_frame().query("accident_date >= '2023'").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept.to_frame(), whole)
    audit = kept.audit
    assert audit.set_aside_claims == (tables[0]["accident_date"] < "2023").sum()
    counted = audit.paid_to_date + audit.later_payments_amount + audit.set_aside_amount
    assert counted == pytest.approx(tables[1]["payment"].sum())
    assert "Left truncation" not in warned(kept)
    assert "The reserve does not cover them" in warned(kept)


def test_whole_ledgers_are_not_flagged_as_truncated():
    rng = np.random.default_rng(0)
    for mean_delay in np.repeat([3, 60, 700], 2):
        accident = np.datetime64("2015-01-01") + rng.integers(0, 1826, 2000).astype("m8[D]")
        report = accident + rng.exponential(mean_delay, 2000).astype("m8[D]")
        listing = pd.DataFrame({"accident_date": accident, "report_date": report})
        with warnings.catch_warnings(action="error", category=br.ReserveWarning):
            assert "truncation" not in warned(read(listing.assign(paid=0, status="open")))


@pytest.mark.parametrize(
    ("given", "day"),
    [("202510", "2025-10-31"), (20191231, "2019-12-31"), ("16 July 2020", "2020-07-16")],
)
def test_valuation_dates(given, day):
    assert read(CLAIMS, MOVED, given).audit.valuation_date == day


def test_a_valuation_date_in_an_unclear_order_is_refused():
    with pytest.raises(br.InputError, match="not a clear one"):
        read(CLAIMS, MOVED, "06/07/2020")


def test_an_accident_at_night_that_is_reported_that_day_has_no_delay():
    claims = CLAIMS.assign(accident_date=CLAIMS["report_date"] + " 23:00")
    assert reporting_delays(read(claims, MOVED)).tolist() == [0, 0, 0]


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


@pytest.mark.parametrize("day", ["12/31/9999", "31/12/9999", "2100-01-01", "2079-06-06"])
def test_a_placeholder_among_iso_closing_dates_means_open(day):
    listing = CLAIMS.assign(paid=10.0, close_date=["2019-06-01", day, day])
    assert (read(listing).audit.open_claims, read(listing).audit.paid_to_date) == (2, 30)


def test_a_repeated_payment_counts_and_is_pointed_out():
    claims = read(CLAIMS, pd.concat([MOVED, MOVED[3:4]], ignore_index=True))
    assert claims.audit.paid_to_date == 1050
    assert "first in row 6. Their 200.00 counts as paid" in warned(claims)
    assert "repeat" not in warned(read(CLAIMS, MOVED))


def test_case_reserves_from_a_later_extract_are_pointed_out():
    tables = CLAIMS.assign(case_reserve=[0, 700, 0]), MOVED.drop(columns="case_reserve")
    assert "may be later than the valuation date" in warned(read(*tables, "2019-06-30"))
    assert "may be later" not in warned(read(*tables))


@pytest.mark.parametrize(
    ("claims_kept", "rows_kept", "message"),
    [
        ("~(close_date < '2021')", "date == date", "closes for good before 2021-01-0"),
        ("line == line", "date < '2023-07'", "Nothing is paid from 2023-07-01 to 2023-12-31"),
        ("line == line", "date >= '2021'", "Nothing is paid from 20.* to 2020-12-31"),
        ("line == line", "date.dt.year != 2022", "Nothing is paid from 2022-01-01 to 2022-12-31"),
    ],
)
def test_an_extract_of_part_of_the_history_is_flagged(portfolio, claims_kept, rows_kept, message):
    claims, moved = portfolio.claims.query(claims_kept), portfolio.transactions.query(rows_kept)
    moved = moved[moved["claim_id"].isin(claims["claim_id"])]
    assert re.search(message, warned(read(claims, moved, 2023)))
    assert not warned(read(portfolio.claims, portfolio.transactions, 2023))


def test_a_towering_payment_and_two_spellings_are_pointed_out(portfolio):
    claims, moved = portfolio.claims.copy(), portfolio.transactions.copy()
    claims.loc[0, "line"], moved.loc[0, "payment"] = claims["line"][0].upper(), 999_999_999.99
    said = warned(read(claims, moved, 2023))
    assert f"999,999,999.99 on claim {moved['claim_id'][0]}" in said
    assert "count as different levels" in said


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
    model = COUNTS.replace(arrivals=br.Arrivals(br.Occurrence("constant"), br.Delay("exponential")))
    parameters = one_draw(occurrence__rate=rate, delay__mean=30 / 365.25)
    reserves = br.Reserves(Simulation(reduce(model, claims), parameters, 2000, 1))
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


POLICIES = table("""
    Policy No,Inception Date,Expiry Date,Cancellation Date,LINE,broker
    P1,2019-01-01,2019-12-31,,motor,x
    P2,2019-01-01,2019-12-31,,motor,y
    P3,2019-07-01,2020-06-30,,motor,x
    P4,2019-01-01,2019-12-31,2019-04-01,home,x
    P5,2019-03-01,2020-02-29,2019-03-01,home,x
    P6,2020-01-01,2020-12-31,,home,x
""")


def earned(claims):
    return reduce(COUNTS, claims).arrival_cells.occurrence.volume.sum()


def test_policies_earn_their_years_in_force():
    lines = CLAIMS.assign(line=["motor", "home", "motor"])
    claims = read(lines, MOVED, exposure=POLICIES)
    # Two whole years, 184 days of a year of 366, and a quarter up to its cancellation.
    assert earned(claims) == pytest.approx(2 + 184 / 366 + 0.25)
    assert claims.exposure["exposure"].tolist() == [2, 1, 0.25]
    model = COUNTS.replace(arrivals=br.Arrivals(br.Occurrence(formula="line")))
    home, motor = reduce(model, claims).arrival_cells.occurrence.volume
    np.testing.assert_allclose(home[1:4], [0.25 * 28 / 90, 0.25 * 31 / 90, 0])
    np.testing.assert_allclose(motor[5:7], [2 * 30 / 365, 2 * 31 / 365 + 31 / 366])
    assert "its 6 rows is a policy that earns its years in force: 4.25" in warned(claims)
    assert "The claims have no broker" in warned(claims)

    renewal = (pd.to_datetime(POLICIES["Expiry Date"]) + pd.Timedelta(days=1)).astype(str)
    to_renewal = read(lines, MOVED, exposure=POLICIES.assign(**{"Expiry Date": renewal}))
    pd.testing.assert_frame_equal(to_renewal.exposure, claims.exposure)
    assert "is the renewal day" in warned(to_renewal)


def test_a_policys_own_exposure_is_earned_up_to_its_cancellation():
    claims = read(CLAIMS, MOVED, exposure=POLICIES.assign(exposure=365))
    assert earned(claims) == pytest.approx(2 * 365 + 365 * 184 / 366 + 90)


def test_exposure_that_begins_after_the_valuation_date_is_refused():
    with pytest.raises(br.InputError, match="has no exposure by 2019-12-31"):
        read(CLAIMS, MOVED, exposure=POLICIES[4:])


def test_every_reading_option_has_its_flag(tmp_path):
    claims = plus(CLAIMS, "D,2019-05-01,2019-04-01,").drop(columns="close_date")
    book = write_workbook(tmp_path / "book.xlsx", One=rows_of(claims), Two=rows_of(claims[:1]))
    rows = [
        ["Nº", "date", "payment", "reserve"],
        ["A", "01/02/2019", "7", "0"],
        ["B", "01/04/2019", "1.234", "0"],
    ]
    moved = write_text(tmp_path / "moved.csv", rows, ";", "cp850")
    options = (
        "--valuation-date 201906 --sheet One --date-order day-first --decimal , --encoding cp850 "
        "--column transactions.claim_id=Nº --infer-closing --set-aside --accidents-from 2019-02"
    )
    arguments = ["check", str(book), "--transactions", str(moved), "--json", *options.split()]
    audit = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)
    keys = ("claims", "open_claims", "paid_to_date", "set_aside_claims", "set_aside_amount")
    assert [audit[key] for key in keys] == [2, 1, 1234, 2, 7]


@pytest.mark.slow
def test_a_saved_fit_keeps_the_audit_and_shows_any_damage(tmp_path):
    claims, path = read(FLAT, accidents_from="2019-02", exposure=POLICIES), tmp_path / "fit.nc"
    posterior = xr.Dataset({"x": ("draw", [1.25])})
    storage.write(path, COUNTS, claims, xr.DataTree.from_dict({"posterior": posterior}))
    assert storage.read(path)[1].audit.to_dict() == claims.audit.to_dict()
    path.write_bytes(
        path.read_bytes().replace(np.float64(1.25).tobytes(), np.float64(2.5).tobytes())
    )
    with pytest.raises(br.InputError, match="is damaged"):
        storage.read(path)
