"""Bordereaux in one file, many files or a sheet a month."""

import pytest
from exports import (
    BORDEREAU,
    LISTING,
    RIGHT,
    RUNS,
    assert_the_ledger,
    figures,
    read,
)
from forms import rows_of, write_text, write_workbook
from small_ledgers import warned

import bayes_reserve as br


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Previously Paid": "PAID_BF", "Paid This Month": "Paid", "evaluation_date": "Bdx Month"},
        {
            "claim_id": "Claim Reference / Number",
            "accident_date": "Date of Loss From",
            "report_date": "Date Claim First Advised",
            "evaluation_date": "Reporting Period (End Date)",
            "Previously Paid": "Previously Paid - Indemnity",
            "Paid This Month": "Paid this month - Indemnity",
            "case_reserve": "Reserve - Indemnity",
        },
    ],
)
def test_bordereaux_in_one_file(headers):
    claims = read(BORDEREAU.rename(columns=headers))
    assert_the_ledger(claims)
    assert (claims.audit.warnings, claims.audit.covariates) == ([], [])


def test_bordereaux_with_further_columns():
    further = {
        "Change this month - Indemnity": RUNS["case_reserve"] / 3,
        "Date Paid": RUNS["report_date"],
    }
    assert figures(read(BORDEREAU.assign(**further))) == RIGHT
    assert figures(read(BORDEREAU.rename(columns={"Previously Paid": "Paid to Date"}))) == RIGHT


def test_bordereaux_that_do_not_carry_paid_forward():
    claims = read(BORDEREAU.drop(columns="Previously Paid"))
    assert figures(claims) == RIGHT
    assert "is added up over the evaluation dates" in warned(claims)
    with pytest.raises(br.InputError, match=r"no column 'paid_this_period' \(perhaps 'Neu'"):
        read(BORDEREAU.rename(columns={"Paid This Month": "Neu"}))
    named = read(
        BORDEREAU.rename(columns={"Paid This Month": "Neu"}), columns={"paid_this_period": "Neu"}
    )
    assert figures(named) == RIGHT
    gap = read(BORDEREAU[BORDEREAU["evaluation_date"] != "2023-06-30"])
    assert "previously paid differs from the claim's row before" in warned(gap)


def months():
    for date, month in BORDEREAU.groupby("evaluation_date"):
        month = month.drop(columns="evaluation_date")
        for column in month.filter(like="_date"):
            month[column] = month[column].dt.strftime("%d/%m/%Y")
        if date.year == 2023:  # the template changed, and changed back
            month = month.rename(columns={"Previously Paid": "Prior Paid"}).iloc[:, ::-1]
        total = [month[c].sum() if month[c].dtype == float else "" for c in month]
        yield date, [*rows_of(month), total]


def test_bordereaux_as_many_files(tmp_path):
    files = [write_text(tmp_path / f"bdx {d:%b %y} v2.csv", rows) for d, rows in months()]
    claims = read(files)
    assert_the_ledger(claims)
    assert claims.audit.warnings == []
    assert read(tmp_path).audit == read(tmp_path / "bdx*.csv").audit == claims.audit
    files[5].write_text(files[5].read_text().replace(",open,", ",frozen,", 1))
    with pytest.raises(br.InputError, match=r"row \d+ of bdx Jul 22 v2.csv, column 'status'"):
        read(files)
    with pytest.raises(br.InputError, match="not each has a date of its own"):
        read([files[3], files[4].rename(tmp_path / "latest.csv")])
    files[2].write_text(files[2].read_text().replace("case_reserve", "x"))
    with pytest.raises(br.InputError, match=r"Apr 22 v2.csv: has no column 'case_reserve'"):
        read(files[:4])


def test_bordereaux_as_a_sheet_a_month(tmp_path):
    for year in (2022, 2023, 2024):
        sheets = {f"{date:%B}": rows for date, rows in months() if date.year == year}
        write_workbook(tmp_path / f"Bordereaux {year}.xlsx", Notes=[["Read", "me"]], **sheets)
    assert_the_ledger(read(tmp_path))


def test_a_listing_in_several_files_is_no_loss_run(tmp_path):
    for year, own in LISTING.groupby(LISTING["accident_date"].dt.year):
        own.to_csv(tmp_path / f"claims {year}.csv", index=False)
    claims = read(tmp_path)
    assert (figures(claims), claims.layout) == (RIGHT, "listing")
    own.drop(columns="close_date").to_csv(tmp_path / f"claims {year}.csv", index=False)
    with pytest.raises(br.InputError, match="has no column 'close_date', which other files"):
        read(tmp_path)
