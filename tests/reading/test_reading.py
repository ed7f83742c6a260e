import datetime as dt
import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import coarsened, loss_runs, small_portfolio, table

import bayes_reserve as br
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import history
from bayes_reserve.claims.reversals import net_of_recoveries

CLAIMS = table("""
    claim_id,accident_date,report_date,close_date,region
    007,2019-01-10,2019-01-20,2019-06-01,north
    7,2019-02-01,2019-03-01,,south
    C,2019-03-01,2019-03-02,2019-04-01,
    D,2019-11-01,2020-01-15,,north
    E,2019-05-01,2019-05-05,2020-02-01,south
""")
TRANSACTIONS = table("""
    claim_id,date,payment,case_reserve,status
    007,2019-02-01,100,400,
    007,2019-03-01,-150,400,
    007,2019-06-01,500,0,
    007,2019-08-01,25,0,
    7,2019-04-01,200,300,
    7,2019-05-01,0,0,closed
    7,2019-09-01,50,700,reopened
    7,2020-03-01,900,0,
    D,2020-02-01,60,,
    E,2019-07-01,10,90,
""")
LISTING = table("""
    claim_id,accident_date,report_date,close_date,paid,incurred
    A,2019-01,2019-02,2019-05,100,100
    B,2019-03,2019-03,2020-02,700,700
    C,2019-04,2019-06,,40,100
""")
RUNS = table("""
    claim_id,evaluation_date,accident_date,report_date,status,paid,incurred,kind
    A,2018-12-31,2018-03-01,2018-03-05,open,,50,minor
    A,2019-12-31,2017-09-01,2018-03-05,closed,222000,222000,severe
    B,2018-12-31,2018-06-01,2018-06-02,open,100,300,minor
    B,2020-12-31,2018-06-01,2018-06-02,open,130,300,minor
    C,2019-12-31,2018-07-01,2018-07-02,open,5,25,minor
    C,2020-12-31,2018-07-01,2018-07-02,open,,25,minor
""")


def read(claims=CLAIMS, transactions=TRANSACTIONS, date="2019-12-31", **options):
    return br.read_claims(claims, transactions, valuation_date=date, **options)


def changed(frame, row, **cells):
    frame = frame.copy()
    for column, value in cells.items():
        frame.loc[row, column] = value
    return frame


def test_the_audit_counts_and_totals_what_was_known():
    audit = read().audit
    assert (audit.claims, audit.open_claims) == (4, 2)
    assert (audit.paid_to_date, audit.case_reserves) == (735, 790)
    assert (audit.recoveries, audit.recoveries_amount) == (1, -150)
    assert (audit.payments_after_closing, audit.payments_after_closing_amount) == (1, 25)
    assert (audit.nil_claims, audit.reopenings) == (1, 1)
    assert (audit.later_claims, audit.later_payments_amount) == (1, 960)
    assert (audit.first_accident_date, audit.last_report_date) == ("2019-01-10", "2019-05-05")
    assert [warning[:21] for warning in audit.warnings] == ["Recoveries are 150.00"]


def test_ids_stay_text_and_further_columns_are_covariates():
    frame = read().to_frame()
    assert frame["claim_id"].tolist() == ["007", "7", "C", "E"]
    assert frame["region"].fillna("").tolist() == ["north", "south", "", "south"]


@pytest.mark.parametrize("form", ["csv", "csv.gz", "parquet"])
def test_files_read_as_their_tables_do(tmp_path, form):
    paths = [tmp_path / f"claims.{form}", tmp_path / f"transactions.{form}"]
    for frame, path in zip((CLAIMS, TRANSACTIONS), paths, strict=True):
        (frame.to_parquet if form == "parquet" else frame.to_csv)(path, index=False)
    assert read(*paths).audit == read().audit


def test_typed_columns_read_as_text_does():
    claims = CLAIMS.assign(
        accident_date=pd.to_datetime(CLAIMS["accident_date"]) + pd.Timedelta(hours=23),
        report_date=[dt.date.fromisoformat(day) for day in CLAIMS["report_date"]],
        close_date=pd.to_datetime(CLAIMS["close_date"]).dt.tz_localize("Australia/Sydney"),
    ).set_index("claim_id")
    assert read(claims, TRANSACTIONS.astype({"payment": int})).audit == read().audit


def test_columns_can_be_named():
    theirs = CLAIMS.rename(columns={"accident_date": "Date of Loss", "claim_id": " Claim ID"})
    assert read(theirs, columns={"accident_date": "Date of Loss"}).audit == read().audit


def test_a_listing_hides_the_paid_of_a_claim_that_closes_later():
    audit = read(LISTING, None).audit
    assert (audit.open_claims, audit.paid_to_date, audit.case_reserves) == (2, 140, 60)
    assert audit.later_payments_amount == 700
    assert "taken as at the valuation date" in audit.warnings[0]


def test_a_listing_may_give_status_for_closing_date():
    listing = LISTING.drop(columns="close_date").assign(status=["Closed", "closed", "OPEN"])
    claims = read(listing, None)
    assert (claims.audit.open_claims, claims.audit.paid_to_date) == (1, 840)
    with pytest.raises(br.InputError, match="closed or reopened on an unknown date"):
        claims.as_of("2019-08")


def test_undated_paid_is_not_carried_back_in_time():
    audit = read(LISTING, None, "2020-12").as_of("2019-12").audit
    assert audit.paid_to_date == 100
    assert "40.00 paid on 1 open claims has no payment date" in audit.warnings[0]


def test_a_closed_claim_without_a_date_closes_with_its_last_transaction():
    claims = CLAIMS.drop(columns="close_date").assign(status=["closed", "open"] * 2 + ["open"])
    ledger = read(claims, TRANSACTIONS.drop(columns="status"))
    assert ledger.to_frame()["status"].tolist() == ["closed", "open", "closed", "open"]
    assert "2 closed claims have no closing date" in ledger.audit.warnings[0]


def test_paid_in_the_claims_table_is_a_control():
    warnings = read(CLAIMS.assign(paid=[475, 1150, 0, 60, 35])).audit.warnings
    assert "by 25.00 in all (first in row 4)" in warnings[0]


def test_gaps_in_loss_runs_are_no_recoveries():
    audit = read(RUNS, None, 2020).audit
    assert (audit.paid_to_date, audit.recoveries, audit.case_reserves) == (222_135, 0, 190)
    assert [warning[:41] for warning in audit.warnings[:2]] == [
        "1 claims are missing from the first loss ",
        "1 claims change their accident or report ",
    ]


def test_an_open_claim_that_drops_out_of_loss_runs_is_named_with_its_reserve():
    warning = read(RUNS.drop(index=3), None, 2020).audit.warnings[0]
    assert warning.startswith("1 open claims are missing from the last loss run")
    assert "case reserves of 200.00" in warning


def test_as_of_shows_loss_runs_as_they_were():
    frame = read(RUNS, None, 2020).as_of(2018).to_frame()
    assert frame["claim_id"].tolist() == ["A", "B"]  # C was reported, but in no run yet
    assert frame.loc[0, ["kind", "status", "paid"]].tolist() == ["minor", "open", 0]
    assert frame.loc[0, "accident_date"] == pd.Timestamp("2018-03-01")


def test_a_valuation_between_loss_runs_says_so():
    assert "is of 2019-12-31" in " ".join(read(RUNS, None, "2020-06-30").audit.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_as_of_equals_reading_at_that_date_in_every_layout(seed):
    portfolio = small_portfolio(seed)
    tables = portfolio.claims, portfolio.transactions
    runs = loss_runs(*tables, pd.date_range("2022-06-30", "2024-12-31", freq="QE"))
    known = portfolio.transactions[portfolio.transactions["date"] <= "2023-12-31"]
    expected = read(*tables, "2023").to_frame().set_index("claim_id")
    assert expected["paid"].sum() == pytest.approx(known["payment"].sum())
    for ledger in (tables, (runs, None), [coarsened(frame, "M") for frame in tables]):
        frame = read(*ledger, "2024").as_of("2023").to_frame().set_index("claim_id")
        columns = ["status", "paid", "case_reserve", "line"]
        pd.testing.assert_frame_equal(frame[columns], expected[columns])


@pytest.mark.parametrize(
    ("given", "day"), [("2008", "2008-12-31"), (2008, "2008-12-31"), ("2024-02", "2024-02-29")]
)
def test_a_coarse_valuation_date_is_its_last_day(given, day):
    assert str(dates.last_day(given, "date")) == day


def test_the_clock_and_its_inverse_agree():
    days = np.arange("1999-01-01", "2005-01-01", dtype="M8[D]")
    assert dates.clock(np.datetime64("2019-07-01")) == 2019.5
    assert (dates.day_at(dates.clock(days)) == days).all()
    assert (dates.day_at(dates.clock_after(days) - 1e-7) == days).all()


@pytest.mark.parametrize(
    ("payments", "net"),
    [([100, 50, -70, 10], [80, 0, 0, 10]), ([100, -150, 500], [0, 0, 450]), ([-5, 20], [0, 15])],
)
def test_a_recovery_cancels_the_latest_payments(payments, net):
    assert (
        net_of_recoveries(pd.Series(payments, dtype=float), pd.Series([0] * len(net))).tolist()
        == net
    )


def test_netting_keeps_the_total_when_claims_recover_more_than_they_paid():
    rng = np.random.default_rng(0)
    payment, claim = pd.Series(rng.normal(1, 2, 500)), pd.Series(np.sort(rng.integers(0, 150, 500)))
    net = net_of_recoveries(payment, claim)
    assert payment.groupby(claim).sum().min() < 0 <= net.min()
    assert net.sum() == pytest.approx(payment.sum())


def test_the_model_sees_all_the_money(claims):
    assert history(claims)["amount"].sum() == pytest.approx(claims.audit.paid_to_date)


def test_days_that_look_like_months_are_flagged(portfolio):
    first = portfolio.claims["accident_date"].dt.to_period("M").dt.start_time
    ledger = read(portfolio.claims.assign(accident_date=first), portfolio.transactions, 2024)
    assert "first or last day of a month" in ledger.audit.warnings[0]


@pytest.mark.parametrize(
    ("claims", "transactions", "message"),
    [
        (
            changed(CLAIMS, 1, report_date="soon"),
            TRANSACTIONS,
            "claims.csv, row 3, column 'report_date': 'soon' is not a date. Write a day",
        ),
        (changed(CLAIMS, 1, report_date="2019-02-30"), TRANSACTIONS, "'2019-02-30' is not a date"),
        (changed(CLAIMS, 0, accident_date="0219-01-10"), TRANSACTIONS, "from 1900 to 2199"),
        (
            changed(CLAIMS, 2, accident_date=None),
            TRANSACTIONS,
            "row 4, column 'accident_date': the cell is empty",
        ),
        (changed(CLAIMS, 0, report_date="2018-01-01"), TRANSACTIONS, "before the accident date"),
        (changed(CLAIMS, 0, close_date="2019-01-15"), TRANSACTIONS, "before the report date"),
        (changed(CLAIMS, [2, 3], claim_id="7"), TRANSACTIONS, "row 3.*repeats.*So too row 4, 5"),
        (CLAIMS.drop(columns="report_date"), TRANSACTIONS, "--column report_date=NAME"),
        (CLAIMS.assign(**{"Report Date": "2019"}), TRANSACTIONS, "both read as 'report_date'"),
        (CLAIMS[:0], TRANSACTIONS, "has no rows"),
        (CLAIMS.assign(case_reserve=5), None, "no column 'paid', and no transactions"),
        (
            CLAIMS,
            changed(TRANSACTIONS, 4, payment="1,200"),
            "transactions.csv, row 6, column 'payment': '1,200' could have three decimals",
        ),
        (CLAIMS, changed(TRANSACTIONS, 4, payment="inf"), "'inf' is not a number"),
        (CLAIMS, changed(TRANSACTIONS, 0, claim_id="X"), "'X' is not a claim in .*claims.csv"),
        (CLAIMS, changed(TRANSACTIONS, 0, date="2019-01-11"), "before the claim's report date"),
        (CLAIMS, changed(TRANSACTIONS, 0, status="pending"), "'pending' is not a status"),
        (RUNS, TRANSACTIONS, "take the place of transactions"),
        (changed(RUNS, 1, evaluation_date="2018-12-31"), None, "twice at one evaluation date"),
    ],
)
def test_bad_input_names_the_file_row_column_and_remedy(tmp_path, claims, transactions, message):
    claims.to_csv(tmp_path / "claims.csv", index=False)
    if transactions is not None:
        transactions.to_csv(transactions := tmp_path / "transactions.csv", index=False)
    with pytest.raises(br.InputError, match=message):
        read(tmp_path / "claims.csv", transactions)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a header"),
        (b"a,b\n1,2\n1,2,3\n", "row 3: has 3 cells"),
        (b"a,b,c\n1,2,3\n1,2", "row 3: has 2 cells"),
        (gzip.compress(b"a,b\n1,2\n" * 50, mtime=0)[:-12], "cannot be read"),
        (b"PAR1 cut off", "cannot be read"),
    ],
)
def test_damaged_files_are_refused(tmp_path, content, message):
    (tmp_path / "claims.csv").write_bytes(content)
    with pytest.raises(br.InputError, match=message):
        read(tmp_path / "claims.csv", None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: read("absent.csv"), "no such file"),
        (lambda: read(date="soon"), "is not a date"),
        (lambda: read(date="2018"), "No claim is on record by 2018-12-31"),
        (lambda: read(LISTING, None, "2019-06-15"), "at the end of such a period"),
        (lambda: read(columns={"acident_date": "x"}), "Did you mean 'accident_date'"),
        (lambda: read(columns={"paid": "Paid Loss"}), "Unknown header 'Paid Loss'"),
        (lambda: read().as_of(2020), "Read them again"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(br.InputError, match=message):
        call()
