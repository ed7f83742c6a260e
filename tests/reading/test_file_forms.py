"""Each way to write a file, a date or an amount, with its right value or its refusal."""

import datetime as dt
import gzip
import io
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from forms import rows_of, totals, write_text, write_workbook
from helpers import public_data, table

import bayes_reserve as br
from bayes_reserve.reading.forms import files, settings

LISTING = table("""
    claim_id,accident_date,report_date,close_date,paid,case_reserve,region
    00123,2019-01-10,2019-01-20,2019-06-01,1234.56,0,north
    00124,2019-02-01,2019-03-01,,-150.00,2500.50,south
    00125,2019-03-01,2019-03-22,2019-04-01,0,0,south
""")
ROWS = rows_of(LISTING)
TEXT = LISTING.to_csv(index=False, lineterminator="\n")


def read(source, date="2019-12-31", **options):
    return br.read_claims(source, valuation_date=date, **options)


CLEAN = totals(read(LISTING))


def listing(**columns):
    """Open claims that are all alike but for the columns given."""
    size = len(next(iter(columns.values())))
    same = {"accident_date": "2019-01-01", "report_date": "2019-12-31", "status": "open", "paid": 1}
    return pd.DataFrame({"claim_id": range(size)} | same | columns)


def said(claims):
    return " ".join(claims.audit.notes + claims.audit.warnings)


@pytest.fixture
def file(tmp_path):
    def write(content, name="claims.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "amounts",
    [
        {"1.234,56": 1234.56, "1 234,56": 1234.56, "1.234": 1234, "1,234": 1.234, "12,5-": -12.5},
        {"$1,234.56": 1234.56, "(150.00)": -150, "150.00-": -150, "-": 0, "$ -": 0, "1,200": 1200},
        {"($5)": -5, "-$5": -5, "$-5": -5, "$(5)": -5, "\u22125": -5, "+5": 5, "USD 5": 5},
        {"1,234,567": 1234567, "1,234": 1234, "12,34,567.50": 1234567.5, "1'234.5": 1234.5},
        {"1.234.567": 1234567, "1.234": 1234, "1\u202f234 €": 1234, "EUR 7": 7, "1,5E+03": 1500},
        {"0.125": 0.125, "1.234": 1.234, ".5": 0.5, "1e-3": 0.001, "12.": 12, "007": 7},
        {"1234.567": 1234.567, "1.234": 1.234},
        {1.234: 1.234, "2,5": 2.5, Decimal("2.125"): 2.125, 3: 3},
    ],
)
def test_amounts(amounts):
    assert read(listing(paid=list(amounts))).to_frame()["paid"].tolist() == list(amounts.values())


def test_what_is_no_amount():
    cells = [
        *("12k", "1.2m", "5%", "about 12", "12 34", "1,23,4", "1.2.3", "(-5)", "--5", "(5", "5-6"),
        *("150 CR", "12,-", "Fr.12", "#REF!", "inf", "1e999", "$", "2019-01-01", "5²", True),
    ]
    message = f"row 1, column 'paid': '12k' is not a number.* and {len(cells) - 6} more"
    with pytest.raises(br.InputError, match=message):
        read(listing(paid=["1", *cells]))


def test_the_decimal_mark_comes_from_any_column_or_from_the_user():
    assert read(listing(paid=["1.234"], case_reserve=["0,5"])).audit.paid_to_date == 1234
    assert read(listing(paid=["1.234"]), decimal=",").audit.paid_to_date == 1234
    assert read(listing(paid=["1.234"]), decimal=".").audit.paid_to_date == 1.234
    ages = read(listing(paid=["1,5", "2"], age=["40,5", ""])).to_frame()["age"]
    np.testing.assert_array_equal(ages, [40.5, np.nan])


LAST_OF_JANUARY = [
    *("2019/1/31", "20190131", 20190131, "43496", 43496.9, "31 Jan 2019", "31-JAN-19"),
    *("January 31st, 2019", "2019-Jan-31", "31JAN2019:23:00:00", "Thu, 31 Jan 2019 23:00:00 GMT"),
    *("2019-01-31T23:00:00.123-08:00", dt.datetime(2019, 1, 31, 23)),
]


@pytest.mark.parametrize(
    ("cells", "date"),
    [
        (LAST_OF_JANUARY, "2019-01-31"),
        (["31/01/2019", "31.1.2019", "31012019"], "2019-01-31"),
        (["1/31/2019", "01312019", "1/31/2019 11:00 PM"], "2019-01-31"),
        ([pd.Timestamp("2019-01-31 23:00", tz="America/Los_Angeles")], "2019-01-31"),
        (["201901", 201901, "01/2019", "Jan 2019", "Jan-19"], "2019-01"),
        ([2019], "2019"),
    ],
)
def test_dates(cells, date):
    records, period = read(listing(accident_date=cells)).records, pd.Period(date)
    assert records["accident_first"].tolist() == [period.start_time] * len(cells)
    assert records["accident_last"].tolist() == [period.end_time.normalize()] * len(cells)


def test_what_is_no_date():
    cells = ["2019-02-30", "13/13/2019", "0219-01-10", "2019.1", "2019Q5", "21580", "31 Foo 2019"]
    with pytest.raises(br.InputError, match=r"'2019-02-30' is not a date.*4, 5 and 1 more"):
        read(listing(accident_date=cells))


def test_one_order_holds_for_the_whole_file():
    def accident(**options):
        claims = read(listing(**options.pop("cells")), **options)
        return str(claims.to_frame()["accident_date"][0].date()), said(claims)

    unclear = {"accident_date": ["01/02/2019"]}
    assert accident(cells=unclear | {"report_date": ["13/12/2019"]})[0] == "2019-02-01"
    assert accident(cells=unclear | {"report_date": ["12/13/2019"]})[0] == "2019-01-02"
    assert accident(cells=unclear, date_order="month-first")[0] == "2019-01-02"
    day, remarks = accident(cells=unclear | {"report_date": ["2019-01-20"]})
    assert day == "2019-01-02"
    assert "since day-first puts 1 of them out of sequence" in remarks
    assert accident(cells={"accident_date": ["31/01/19", "01/02/19"]})[0] == "2019-01-31"
    assert (
        accident(cells={"accident_date": ["19/01/31"]}, date_order="year-first")[0] == "2019-01-31"
    )
    assert accident(cells={"accident_date": ["02/02/2019"]})[0] == "2019-02-02"


def test_a_placeholder_for_the_closing_date_means_open():
    cells = ["9999-12-31", "31/12/9999", 2958465, "2099-12-31", "NA", "-", 0, "2019-12-31"]
    audit = read(listing(close_date=cells).drop(columns="status")).audit
    assert (audit.open_claims, audit.paid_to_date) == (7, 8)


def test_statuses():
    words = ["Open", "O", "Re-opened", "REOPENED", "CLOSED", "Settled", "c", "Closed."]
    claims = read(listing(status=words))
    assert claims.to_frame()["status"].tolist() == ["open"] * 4 + ["closed"] * 4
    assert "'Settled' is closed" in said(claims)


HALF_SWAPPED = [*(dt.date(2019, month, 1) for month in range(2, 8)), "13/01/2019", "14/01/2019"]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"paid": ["1.234", "5"]}, {}, "'1.234' could have three decimals.*--decimal.*decimal="),
        ({"paid": [*["1,234"] * 11, "7,50"]}, {}, "too few tell which, such as row 11.*'7,50'"),
        ({"paid": ["1,5", "2.5"]}, {}, "row 1.*needs a point.*row 0.*needs a comma"),
        ({"paid": ["1,5"]}, {"decimal": "."}, "does not have the decimal mark '.'"),
        ({"paid": ["$5", "£5"]}, {}, r"amounts in \$ and £"),
        (
            {"accident_date": ["01/02/2019"]},
            {},
            "day-first or month-first.*--date-order.*date_order=",
        ),
        ({"accident_date": ["19/01/18"]}, {}, "day-first or year-first"),
        ({"accident_date": ["13/01/2019", "01/13/2019"]}, {}, "in no one order"),
        ({"accident_date": ["13/01/2019"]}, {"date_order": "month-first"}, "not a month-first"),
        ({"accident_date": HALF_SWAPPED}, {}, "a spreadsheet has swapped the day and month"),
        ({"accident_date": ["1900-01-01"]}, {}, "is empty. Write the date, and no placeholder"),
        ({"accident_date": ["1919-01-10"]}, {}, "more than 100 years before the valuation date"),
        ({"Accident Date": ["2019"]}, {}, "both read as 'accident_date'.*--column accident_date="),
        ({"Reserve": [1], "Outstanding": [2]}, {}, "'Reserve' and 'Outstanding' both read as"),
        ({"a": [1]}, {"columns": {"paid": "a", "incurred": "a"}}, "named for two columns"),
        ({"a": [1]}, {"columns": {"exposure": "a"}}, "in no table that takes that column"),
        ({"a": [1]}, {"date_order": "dmy"}, "Choose from: day-first"),
        ({"a": [1]}, {"decimal": ";"}, "decimal mark must be"),
        ({"a": [1]}, {"encoding": "latin-99"}, "Unknown encoding"),
        ({"a": [1]}, {"sheet": "Claims"}, "no workbook is given"),
        ({"a": [1]}, {"set_aside": "no"}, "must be true or false"),
    ],
)
def test_a_doubt_names_its_cause_and_what_settles_it(columns, options, message):
    with pytest.raises(br.InputError, match=message):
        read(listing(**columns), **options)


def test_the_audit_shows_how_each_column_was_understood():
    theirs = {"claim_id": "Claim No", "accident_date": "Date of Loss", "paid": "Indemnity"}
    frame = LISTING.rename(columns=theirs).assign(Exposure=1, **{"Loss Date": "2001"})
    claims = read(frame, columns={"paid": "INDEMNITY", "accident_date": "Date of Loss"})
    assert totals(claims) == CLEAN
    assert claims.audit.notes == [
        "Claims: 'Claim No' is claim_id, 'Date of Loss' is accident_date, report_date, close_date, "
        "'Indemnity' is paid, case_reserve, 'region' is a covariate, 'Exposure' is not used, "
        "'Loss Date' is a covariate."
    ]
    assert claims.audit.notes[0] in str(claims)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Paid Expense": ["$5", "$7"]}, "'Paid Expense' in the claims DataFrame adds up to 12.00"),
        ({"Total Paid": [5, 7]}, "has 'paid', which is used, and also 'Total Paid'"),
        ({"Currency": ["EUR", "USD"]}, "'Currency' in the claims DataFrame has several values"),
        ({"paid": ["", "1"]}, "1 claims have an empty paid to date"),
        ({"paid": ["n/a", "1"]}, "'n/a' is no amount"),
        ({"case_reserve": [1, 1], "incurred": [2, 9]}, "differs from paid plus case reserve, by 7"),
        ({"case_reserve": [-3, 1]}, "negative case reserves, of -3.00"),
    ],
)
def test_no_money_is_passed_over_in_silence(columns, message):
    assert message in " ".join(read(listing(**columns)).audit.warnings)


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        ("sep=;\n" + TEXT.replace(",", ";"), "separated by semicolons"),
        (TEXT.replace(",", "|"), "separated by bars"),
        ('"Claims\nin EUR"\n\n' + TEXT, "the header is row 3, below 'Claims in EUR'"),
        (TEXT + "Total,,,,1084.56,2500.50,\n", "the total in row 5 agrees"),
        (TEXT + "\n,,,,1084.56,,\n", "the total in row 6 agrees"),
        (TEXT + ",Grand total,,,1084.56\n", "the total in row 5 agrees"),
        (TEXT + "Total,,,,2084.56,,\n", "is 2,084.56, but its rows add up to 1,084.56"),
        (TEXT.replace("00124", "North total,,,,1234.56,0,\n00124"), "the total in row 3 agrees"),
        (TEXT.replace("00124", TEXT.splitlines()[0] + "\n00124"), "row 3 holds a footnote or the"),
        (TEXT + "  \nPrinted on 2 January 2020", "row 6 holds a footnote"),
    ],
)
def test_what_surrounds_a_table(file, content, remark):
    claims = read(file(content))
    assert totals(claims) == CLEAN
    assert remark in said(claims)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + TEXT.replace("-150.00", "x"), "row 5, column 'paid'"),
        ("Title\n" + TEXT.replace("00124", " \n00124").replace("-150.00", "x"), "row 5, column"),
        ("Title\n" + TEXT.replace("1234.56", "1,234.56"), "row 3: has 8 cells"),
        (TEXT.replace("north", '"north'), "row 2: a quotation mark opens a cell"),
        (TEXT.replace("00124", '"00124'), "row 3: a quotation mark opens a cell"),
        (TEXT + "00126; 2019-05-01; 2019-05-02; ; 7", "row 5, column 'accident_date'"),
        (TEXT + "00126", "row 5, column 'accident_date': the cell is empty"),
        (TEXT.replace("00124", ",,,,5,,\n00124"), "row 3, column 'claim_id': the cell is empty"),
        (TEXT.replace("south", "\0\0\0"), "row 3: holds a zero byte"),
        (TEXT.encode("utf-16")[:-1], "is not utf-16 text"),
        (TEXT.replace("south", "süd").encode() + b"\xfc", "row 5: is not utf-8 text.*--encoding"),
        (b"PK\x03\x04 cut off", "cannot be read as a workbook"),
    ],
)
def test_a_damaged_file_is_refused_at_its_row(file, content, message):
    with pytest.raises(br.InputError, match=message):
        read(file(content))


@pytest.mark.parametrize(
    ("region", "encoding", "given"),
    [
        ("Zürich", "cp1252", None),
        ("Московская область", "cp1251", None),
        ("Łódź", "cp1250", "cp1250"),
        ("東京都", "utf-16-le", "cp1250"),
    ],
)
def test_code_pages(file, region, encoding, given):
    claims = read(file(TEXT.replace("north", region).encode(encoding)), encoding=given)
    assert claims.to_frame()["region"][0] == region
    assert (f"is read as {encoding}" in said(claims)) == (given is None)


def test_an_accent_is_the_same_level_however_it_is_stored():
    assert read(listing(region=["Z\u00fcrich", "Zu\u0308rich"])).to_frame()["region"].nunique() == 1


def test_sheets_are_found_or_chosen(tmp_path):
    paid = [
        ["Claim No", "Payment Date", "Amount"],
        [123, dt.date(2019, 5, 1), 1.234],
        [123, 43600, "2,5"],
    ]
    claims = [["Claim No", "Loss Date", "Report Date", "Status"], ["123", 43466, 43467.5, "O"]]
    path = write_workbook(tmp_path / "book.xlsx", Cover=[["Q4"]], Claims=claims, Paid=paid)
    found = read(path, transactions=path)
    assert (found.audit.first_accident_date, found.audit.paid_to_date) == ("2019-01-01", 3.734)
    assert "Transactions: the sheet is 'Paid'" in said(found)

    path = write_workbook(tmp_path / "years.xlsx", Old=ROWS[:2], New=ROWS)
    assert len(read(path, sheet="new")) == 3
    for options, message in (
        ({}, "'Old', 'New'.*--sheet"),
        ({"sheet": "Neu"}, "Did you mean 'New'"),
    ):
        with pytest.raises(br.InputError, match=message):
            read(path, **options)
    with pytest.raises(br.InputError, match="is not a workbook"):
        read(write_text(tmp_path / "claims.csv", ROWS), sheet="New")


def test_a_parquet_file_with_a_damaged_description(file):
    damaged = pyarrow.table(LISTING).replace_schema_metadata({"pandas": "{"})
    pyarrow.parquet.write_table(damaged, path := file(b""))
    with pytest.raises(br.InputError, match="it is damaged"):
        read(path)


def test_ids_keep_their_zeros(file):
    ids = read(file(TEXT.replace("00123", '="00123"'))).to_frame()["claim_id"]
    assert ids.tolist() == ["00123", "00124", "00125"]


def test_a_zip_archive_is_no_workbook(file):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("claims.csv", TEXT)
    with pytest.raises(br.InputError, match="unpack it"):
        read(file(packed.getvalue()))


def test_limits_on_size(file, tmp_path, monkeypatch):
    LISTING.to_parquet(tmp_path / "claims.parquet")
    monkeypatch.setattr(settings, "MOST_ROWS", 2)
    for source in (LISTING, file(TEXT), tmp_path / "claims.parquet"):
        with pytest.raises(br.InputError, match="at most 2 can be read"):
            read(source)
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    with pytest.raises(br.InputError, match="the most that can be read"):
        read(file(gzip.compress(b"," * 2000)))


def test_reading_leaves_a_dataframe_as_it_was():
    frame = LISTING.copy()
    read(frame)
    pd.testing.assert_frame_equal(frame, LISTING)


def test_a_brokers_listing_as_published():
    path = public_data("anu-travel") / "ANUTravelClaims2022.csv"
    # Its accidents begin in November 2006, and its reports half a year later.
    with pytest.warns(br.ReserveWarning, match="reports seem to begin on 2007-05-28"):
        claims = read(path, "2022-08-31")
    audit = claims.audit
    assert (audit.claims, audit.open_claims) == (2107, 23)
    assert (audit.paid_to_date, audit.case_reserves) == (3_150_575.13, 26_616.54)
    assert claims.to_frame()["accident_date"][1] == pd.Timestamp("2022-04-09")
    assert "265 closed claims have no closing date" in said(claims)


def test_semicolons_are_found_under_unknown_headers_beside_decimal_commas(file):
    with pytest.raises(br.InputError, match="Its columns are: Jahr, Betrag"):
        read(file("Jahr;Betrag\n2019;1,5\n"))
