"""Ledgers that leave something out, repeat it or get it wrong."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from forms import rows_of, totals, write_text, write_workbook
from helpers import loss_runs, small_portfolio, table
from small_ledgers import CLAIMS, COUNTS, FLAT, MOVED, POLICIES, plus, read, warned
from typer.testing import CliRunner

import bayes_reserve as br
from bayes_reserve.claims.history import reporting_delays
from bayes_reserve.cli.commands import app
from bayes_reserve.reserving import storage


def figures(claims):
    audit = claims.audit
    return audit.claims, audit.open_claims, audit.paid_to_date, audit.case_reserves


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
    unsure = MOVED.rename(columns={"payment": "Amount"})
    assert "Each 'Amount' in the transactions DataFrame is taken" in warned(read(CLAIMS, unsure))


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


@pytest.mark.parametrize("day", ["12/31/9999", "31/12/9999", "2100-01-01", "2079-06-06"])
def test_a_placeholder_among_iso_closing_dates_means_open(day):
    listing = CLAIMS.assign(paid=10.0, close_date=["2019-06-01", day, day])
    assert (read(listing).audit.open_claims, read(listing).audit.paid_to_date) == (2, 30)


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
    posterior = xr.Dataset({"x": ("draw", [1.1])})
    storage.write(path, COUNTS, claims, xr.DataTree.from_dict({"posterior": posterior}))
    assert storage.read(path)[1].audit.to_dict() == claims.audit.to_dict()
    path.write_bytes(
        path.read_bytes().replace(np.float64(1.1).tobytes(), np.float64(2.5).tobytes())
    )
    with pytest.raises(br.InputError, match="is damaged"):
        storage.read(path)
