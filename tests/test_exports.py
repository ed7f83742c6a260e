"""Exports as claim systems write them: each gives the ledger's totals, or names what settles it."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from exports import (
    CLAIMS,
    DATE,
    FORMS,
    HELD,
    IS_OPEN,
    LISTING,
    MOVED,
    PAID,
    PLAIN,
    RIGHT,
    bordereaux,
    figures,
    read,
    said,
    typed,
)
from forms import rows_of, write_text, write_workbook
from small_ledgers import COUNTS, warned
from typer.testing import CliRunner

import bayes_reserve as br
from bayes_reserve.cli.commands import app

HISTORY = read(CLAIMS, MOVED.drop(columns="status")).triangle("incurred", grain="month")
RUNS = bordereaux()
BORDEREAU = RUNS.drop(columns="paid").rename(
    columns={"before": "Previously Paid", "since": "Paid This Month"}
)


def assert_the_ledger(claims):
    assert figures(claims) == RIGHT
    pd.testing.assert_frame_equal(claims.triangle("incurred", grain="month"), HISTORY, atol=0.01)


@pytest.mark.parametrize("header", ["Reserve", "case_reserve", "Rsv Amt"])
@pytest.mark.parametrize("form", FORMS)
def test_the_numbers_tell_what_a_reserve_column_holds(form, header):
    moved = PLAIN.assign(**{header: FORMS[form]})
    claims = read(CLAIMS, moved)
    assert_the_ledger(claims)
    assert ("--reserve-is" in warned(claims)) == (form != "balance")


@pytest.mark.parametrize("form", FORMS)
def test_and_so_in_every_layout(form):
    moved = PLAIN.assign(Reserve=FORMS[form])
    assert_the_ledger(read(CLAIMS.merge(moved, how="left")))
    assert figures(read(CLAIMS, moved[::-1])) == RIGHT
    assert figures(read(CLAIMS.drop(columns="close_date"), moved, infer_closing=True)) == RIGHT
    level = RUNS["case_reserve"] + RUNS["paid"] * form.startswith("incurred")
    column = level - level.groupby(RUNS["claim_id"]).shift(fill_value=0) * form.endswith("change")
    runs = RUNS.drop(columns=["before", "since", "case_reserve"]).assign(Reserve=column.round(2))
    assert_the_ledger(read(runs))


def test_a_listing_whose_reserve_includes_paid():
    incurred = LISTING["paid"] + LISTING["case_reserve"]
    listing = LISTING.drop(columns="case_reserve").assign(Reserve=incurred)
    assert figures(read(listing)) == figures(read(listing.drop(columns="close_date"))) == RIGHT
    assert figures(read(listing.drop(columns="paid"), PLAIN)) == RIGHT
    with pytest.raises(br.InputError, match=r"do not tell which.*--reserve-is balance\|change\|"):
        read(listing[IS_OPEN])
    assert figures(read(listing[IS_OPEN], reserve_is="incurred"))[3] == RIGHT[3]
    with pytest.raises(br.InputError, match="cannot hold changes"):
        read(listing, reserve_is="change")
    cleared = listing.assign(Reserve=incurred * IS_OPEN)
    assert "never below what an open claim has paid" in warned(read(cleared))
    assert figures(read(cleared, reserve_is="incurred")) == RIGHT


def test_the_users_word_on_the_reserve_stands_against_the_numbers():
    claims = read(CLAIMS, PLAIN.assign(Reserve=FORMS["change"]), reserve_is="balance")
    assert claims.audit.case_reserves != pytest.approx(HELD)
    assert "as you asked, but its numbers say that it is each change" in warned(claims)


def test_reserves_that_fit_no_form_are_refused():
    with pytest.raises(br.InputError, match="negative case reserve, however it is read"):
        read(CLAIMS, PLAIN.assign(Reserve=-FORMS["balance"]))
    said_so = read(CLAIMS, PLAIN.assign(case_reserve=-FORMS["balance"]))
    assert "many claims then have a negative case reserve" in warned(said_so)


def test_reserves_that_are_left_standing_at_closing_are_still_balances():
    stale = FORMS["balance"].replace(0, np.nan).groupby(MOVED["claim_id"]).ffill()
    assert figures(read(CLAIMS, PLAIN.assign(Reserve=stale))) == RIGHT
    left = LISTING["case_reserve"].where(IS_OPEN, LISTING["paid"])
    left[IS_OPEN] = np.minimum(left, LISTING["paid"] / 2 + 100)[IS_OPEN]
    listing = LISTING.drop(columns="case_reserve").assign(Reserve=left)
    assert read(listing).audit.case_reserves == pytest.approx(left[IS_OPEN].sum())


@pytest.mark.parametrize("header", ["Incurred", "Incurred Movement", "Reserve Change"])
def test_transactions_may_give_the_incurred_or_a_movement(header):
    form = {"Incurred": "incurred", "Reserve Change": "change"}.get(header, "incurred-change")
    assert_the_ledger(read(CLAIMS, PLAIN.assign(**{header: FORMS[form]})))


@pytest.mark.parametrize(
    ("form", "header", "words"),
    [
        ("change", "Transaction Type", {}),
        ("balance", "Art", {"payment": "Loss Payment", "reserve": "Case Estimate"}),
        ("incurred-change", "TRAN_CD", {"payment": "PMT", "reserve": "RSV"}),
    ],
)
def test_transactions_with_one_amount_and_a_type(form, header, words):
    moved = typed(form, header, **words)
    for claims in (read(CLAIMS, moved), read(CLAIMS.merge(moved, how="left"))):
        assert_the_ledger(claims)
        assert claims.audit.covariates == []


def test_a_type_may_carry_the_sign():
    moved = typed()
    lowers = moved["Amount"] < 0
    moved.loc[lowers & (moved["Type"] == "reserve"), "Type"] = "Reserve Decrease"
    moved.loc[lowers & (moved["Type"] == "payment"), "Type"] = "Salvage"
    last = moved.iloc[[-1] * 3].assign(Type=["Subrogation", "Void", "Recovery reserve"], Amount=7)
    claims = read(CLAIMS, pd.concat([moved.assign(Amount=moved["Amount"].abs()), last]))
    assert figures(claims) == (*RIGHT[:2], round(PAID - 14, 2), RIGHT[3])
    assert "'Recovery reserve' in the transactions DataFrame add up to 7.00" in warned(claims)


def test_an_unknown_type_stops_the_reading_until_it_is_mapped():
    moved = typed(payment="ZA", reserve="RU")
    with pytest.raises(br.InputError, match=rf"'ZA' \({PAID:,.2f}\).*--type \"payment=RU\""):
        read(CLAIMS, moved)
    assert_the_ledger(read(CLAIMS, moved, types={"payment": "za", "reserve": ["RU"]}))
    one = typed()
    one.loc[3, "Type"] = "Reinsurance recovery"
    with pytest.raises(br.InputError, match=r"row 3, column 'Type'.*not a known type"):
        read(CLAIMS, one)


def test_types_are_noticed_by_their_amounts_under_any_header():
    moved = typed(header="Art", payment="Zahlung", reserve="Rückstellung")
    with pytest.raises(br.InputError, match=r"column 'Art'.*not a known type"):
        read(CLAIMS, moved.rename(columns={"Amount": "Betrag"}), columns={"payment": "Betrag"})
    odd = PLAIN.assign(TransactionType=np.resize(["Payment", "Write-off"], len(PLAIN)))
    assert "whatever its 'TransactionType': " in warned(read(CLAIMS, odd))


@pytest.mark.parametrize(
    "words",
    [
        ["Glass", "Body", "Hire"],
        ["Indemnity", "Medical Case Management", "Future Medical"],
        ["Medical", "Mileage Reimbursement", "Vehicle Recovery", "Excess Refund"],
    ],
)
def test_a_kind_of_payment_stays_a_covariate(words):
    kinds = np.where(PLAIN["payment"] > 0, np.resize(words, len(PLAIN)), words[0])
    claims = read(CLAIMS, PLAIN.assign(case_reserve=FORMS["balance"], Type=kinds))
    assert (figures(claims), claims.audit.covariates) == (RIGHT, ["Type"])


def test_a_cost_beside_an_unknown_word_is_no_payment():
    with pytest.raises(br.InputError, match="'Loss Revaluation' is not a known type"):
        read(CLAIMS, typed(reserve="Loss Revaluation"))


def test_a_payment_that_another_column_calls_void_is_named():
    moved = typed().assign(Note="ok")
    row = (moved["Type"] == "payment").idxmax()
    moved.loc[row, "Note"] = "Voided"
    assert f"{moved['Amount'][row]:,.2f} counts as paid, though its 'Note'" in warned(
        read(CLAIMS, moved)
    )


@pytest.mark.parametrize("form", ["balance", "change"])
def test_balances_for_each_cost_or_cover_are_added_up(form):
    def shared(moved, column, *names):
        money = moved.select_dtypes(float)
        parts = (
            moved.assign(**money * share, **{column: name})
            for name, share in zip(names, (0.75, 0.25), strict=True)
        )
        return pd.concat(parts).sort_index(kind="stable")

    moved = shared(PLAIN.assign(case_reserve=FORMS[form]), "Cost Type", "Indemnity", "Expense")
    assert_the_ledger(read(CLAIMS, moved))
    assert read(CLAIMS, moved, costs="expense").audit.case_reserves == pytest.approx(HELD / 4)
    assert_the_ledger(read(CLAIMS, shared(typed(form), "Cover", "A", "B")))
    repeated = moved.assign(case_reserve=FORMS["balance"])
    assert_the_ledger(read(CLAIMS, repeated))


def split_listing(**headers):
    """Expense is a quarter of the indemnity."""
    parts = {"paid": LISTING["paid"], "held": LISTING["case_reserve"]}
    shares = {"indemnity": 1, "expense": 0.25, "all": 1.25, "half": 0.5}
    columns = {
        header: parts[name.split("_")[0]] * shares[name.split("_")[1]]
        for name, listed in headers.items()
        for header in listed.split("|")
    }
    return CLAIMS.assign(**columns)


def with_types_of_cost(in_a_column):
    indemnity, expense = typed(), typed()
    expense["Amount"] /= 4
    if in_a_column:
        return pd.concat(
            [indemnity.assign(Cost="Claim Cost"), expense.assign(Cost="Expense - DCC")]
        )
    return pd.concat([indemnity, expense.assign(Type="ALAE " + expense["Type"])])


SPLITS = {
    "columns": [
        split_listing(
            paid_indemnity="Paid - Indemnity",
            paid_expense="Paid - Fees",
            held_indemnity="Reserve - Indemnity",
            held_expense="Reserve - Fees",
        )
    ],
    "medical and totals": [
        split_listing(
            paid_half="IND_PD|Medical Paid",
            paid_expense="ExpensePaid",
            paid_all="Total Paid",
            held_half="Ind Res|Med Res",
            held_expense="Exp Res",
            held_all="Total Outstanding",
        )
    ],
    "totals and expense": [
        split_listing(
            paid_all="Total Paid",
            paid_expense="ALAE Paid",
            held_all="Total Reserve",
            held_expense="ALAE Reserve",
        )
    ],
    "transactions": [
        CLAIMS,
        MOVED[["claim_id", "date"]].assign(
            Indemnity=MOVED["payment"],
            Expense=MOVED["payment"] / 4,
            IndemnityReserve=FORMS["change"].replace(0, np.nan),
            ExpenseReserve=FORMS["change"] / 4,
        ),
    ],
    "types": [CLAIMS, with_types_of_cost(False)],
    "a column of costs": [CLAIMS, with_types_of_cost(True)],
}


@pytest.mark.parametrize("tables", SPLITS.values(), ids=SPLITS)
def test_indemnity_expense_or_their_sum(tables):
    for costs, share in (("indemnity", 1), ("expense", 0.25), (None, 1.25)):
        claims = read(*tables, costs=costs)
        audit = claims.audit
        assert (audit.paid_to_date, audit.case_reserves) == pytest.approx(
            (share * PAID, share * HELD)
        )
        assert audit.costs == (costs or "all")
    assert "indemnity and expense" in str(audit)
    assert "--costs indemnity" in warned(claims)


def test_expense_beside_a_plain_paid_counts_on_request():
    listing = LISTING.assign(LAE=LISTING["paid"] / 4, Honorar=LISTING["paid"] / 2)
    claims = read(listing)
    assert (figures(claims), claims.audit.costs) == (RIGHT, "indemnity")
    assert f"'LAE' in the claims DataFrame adds up to {PAID / 4:,.2f}" in warned(claims)
    assert read(listing, costs="all").audit.paid_to_date == pytest.approx(1.25 * PAID)
    named = read(listing.drop(columns="LAE"), columns={"expense_paid": "Honorar"})
    assert named.audit.paid_to_date == pytest.approx(1.5 * PAID)
    assert read(listing, costs="expense").audit.case_reserves is None
    with pytest.raises(br.InputError, match="does not tell indemnity from expense"):
        read(LISTING, costs="expense")


@pytest.mark.parametrize(
    ("headers", "share"),
    [
        ({"paid_half": "BI Paid|PD Paid", "paid_expense": "Other Paid|Legal Paid"}, 1.5),
        ({"paid_indemnity": "Paid Loss", "paid_half": "Indemnity Paid|Medical Paid"}, 1),
        (
            {
                "paid_indemnity": "Ind Paid",
                "paid_half": "Fees Paid",
                "paid_expense": "Defence Fees Paid",
            },
            1.5,
        ),
        (
            {
                "paid_indemnity": "Ind Paid",
                "paid_half": "Total Expense Paid",
                "paid_expense": "Legal Paid",
            },
            1.5,
        ),
    ],
)
def test_no_part_is_counted_twice(headers, share):
    assert read(split_listing(**headers)).audit.paid_to_date == pytest.approx(share * PAID)


def test_a_part_that_may_not_be_in_the_total_is_named_and_can_be_added():
    listing = split_listing(paid_indemnity="Paid", paid_half="Medical Paid")
    assert "'Medical Paid' in the claims DataFrame" in warned(read(listing))
    added = read(listing, columns={"indemnity_paid": "Medical Paid"})
    assert added.audit.paid_to_date == pytest.approx(1.5 * PAID)


@pytest.mark.parametrize("header", ["Expense Reserve", "Medical Reserve", "Estimate"])
def test_a_part_of_the_reserve_does_not_displace_incurred(header):
    listing = split_listing(paid_indemnity="Total Paid", held_expense=header)
    assert (
        figures(read(listing.assign(Incurred=LISTING["paid"] + LISTING["case_reserve"]))) == RIGHT
    )


def test_expense_that_is_paid_is_no_case_reserve():
    listing = split_listing(paid_indemnity="Paid Loss", paid_expense="Paid Expense")
    listing["Total Incurred"] = 1.25 * LISTING["paid"] + LISTING["case_reserve"]
    assert figures(read(listing)) == RIGHT


def test_recoveries_in_a_column_are_taken_off_once_named():
    gross = LISTING.assign(paid=LISTING["paid"] + 10, Subrogation=10.0)
    assert "--column recoveries=NAME" in warned(read(gross))
    assert figures(read(gross, columns={"recoveries": "Subrogation"})) == RIGHT
    gross["incurred"] = gross["paid"] + gross.pop("case_reserve")
    assert figures(read(gross, columns={"recoveries": "Subrogation"})) == RIGHT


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


UNDATED = LISTING.drop(columns="close_date").assign(case_reserve=0.0)


def test_status_words_of_a_systems_own():
    words = np.where(IS_OPEN, np.resize(["In Suit", "Open - Late"], len(IS_OPEN)), "Closed - Paid")
    with pytest.raises(br.InputError, match=r'--status "open=In Suit", with'):
        read(UNDATED.assign(status=words))
    for header in ("status", "Phase"):
        claims = read(UNDATED.assign(**{header: words}), statuses={"open": "in suit"})
        assert figures(claims)[1] == RIGHT[1]
    assert "'Phase' in the claims DataFrame may be the claims' status" in warned(
        read(UNDATED.assign(Phase=words))
    )
    with pytest.raises(br.InputError, match="is not a status"):
        read(UNDATED.assign(status="Closed - pending recovery"))
    with pytest.raises(br.InputError, match="two meanings"):
        read(UNDATED, statuses={"open": "X", "closed": "x"})


@pytest.mark.parametrize(
    ("header", "is_open", "is_closed"),
    [("Zustand", "Open", "Settled"), ("Sts", "O", "C"), ("Is Closed", "N", "Y"), ("Open?", 1, 0)],
)
def test_a_status_under_another_header(header, is_open, is_closed):
    claims = read(UNDATED.assign(**{header: np.where(IS_OPEN, is_open, is_closed)}))
    assert figures(claims)[1] == RIGHT[1]
    assert f"{header!r} in the claims DataFrame holds status words" in warned(claims)


def test_other_statuses_and_codes_stay_covariates():
    others = {"Litigation Status": np.where(IS_OPEN, "Closed", "Open"), "Class": "F"}
    others["Fracture"] = np.resize(["Open", "Closed"], len(IS_OPEN))
    others |= {"Accident Year": LISTING["accident_date"].dt.year, "Report Month": "2019-01"}
    claims = read(LISTING.drop(columns="close_date").assign(**others))
    assert (figures(claims), claims.audit.covariates) == (RIGHT, list(others))


@pytest.mark.parametrize(
    "amounts",
    [
        LISTING["paid"],
        LISTING["paid"].round(),
        LISTING["paid"].map("${:,.2f}".format).replace("$0.00", "$ -"),
        LISTING["paid"].astype(object).mask(LISTING["paid"] == 0, "tbc"),
    ],
)
def test_money_under_any_header_is_mentioned(amounts):
    total = pd.to_numeric(amounts.replace(r"[^\d.]", "", regex=True), errors="coerce").sum()
    for header in ("X7", "Payment"):
        moved = None if header == "X7" else PLAIN
        claims = read(LISTING.assign(**{header: amounts}), moved)
        assert f"{header!r} in the claims DataFrame adds up to {total:,.2f}" in warned(claims)


@pytest.mark.parametrize("kind", [object, "string", float, "category", "M8[s]"])
def test_an_empty_further_column_is_harmless(kind):
    empty = pd.Series(None, LISTING.index, dtype=kind)
    assert figures(read(LISTING.assign(X=empty, Expense=empty, State=empty))) == RIGHT
    assert figures(read(CLAIMS, typed().assign(X=empty))) == RIGHT


def test_other_numbers_are_not_taken_for_money():
    rng, count = np.random.default_rng(0), len(LISTING)
    others = {"Age": rng.integers(18, 90, count), "ZIP": rng.integers(1000, 99999, count)}
    others |= {
        "UW": rng.integers(2015, 2025, count),
        "Row": range(count),
        "Score": rng.random(count),
    }
    assert read(LISTING.assign(**others)).audit.warnings == []


def test_further_money_is_totalled_once_for_each_claim():
    runs = RUNS.drop(columns=["before", "since"]).assign(Sonstiges=RUNS["paid"])
    assert f"{PAID:,.2f} in the claims' latest rows" in warned(read(runs))
    earlier = read(runs, date=2023)
    assert f"{earlier.audit.paid_to_date:,.2f} in the claims' latest rows" in warned(earlier)
    flat = CLAIMS.assign(Sonstiges=100.25).merge(MOVED, how="left")
    assert f"adds up to {100.25 * len(CLAIMS):,.2f}" in warned(read(flat))


@pytest.mark.parametrize(
    ("start", "remark"),
    [
        (["Total", "{}"], "agrees"),
        (["Total ({} claims)", ""], "agrees"),
        (["{}", ""], "agrees"),
        (["{}", "Grand Total"], "agrees"),
        (["Count", "{} claims"], "agrees"),
        (["Total", "1{}"], "the total counts 1,"),
    ],
)
def test_a_total_may_count_the_claims(tmp_path, start, remark):
    total = [*(cell.format(len(LISTING)) for cell in start), "", "", *RIGHT[2:]]
    claims = read(write_text(tmp_path / "claims.csv", [*rows_of(LISTING), total]))
    assert figures(claims) == RIGHT
    assert remark in said(claims)


def test_a_total_loss_is_a_claim():
    yearly = LISTING.assign(**{c: LISTING[c].dt.year for c in LISTING.filter(like="_date")})
    yearly.insert(0, "kind", "Total loss")
    assert figures(read(yearly)) == RIGHT


def test_dates_alone_can_be_counted_and_not_reserved():
    dates = read(CLAIMS.drop(columns="close_date"))
    assert "can only be counted" in warned(dates)
    pd.testing.assert_frame_equal(
        dates.as_of(2023).triangle("reported"), read(LISTING).as_of(2023).triangle("reported")
    )
    assert COUNTS.priors(dates).equals(COUNTS.priors(read(LISTING)))
    for refused in (dates.triangle, lambda: br.load_model("default").priors(dates)):
        with pytest.raises(br.InputError, match=r"dates and no amounts.*--model ibnr-count"):
            refused()


@pytest.mark.parametrize("reserve", [9_999_999, 100 * LISTING["paid"].max()])
def test_an_absurd_case_reserve_is_named(reserve):
    listing, row = LISTING.copy(), IS_OPEN.idxmax()
    listing.loc[row, "case_reserve"] = reserve
    expected = f"claim {LISTING['claim_id'][row]} is {reserve:,.2f}, which is out of all proportion"
    assert expected in warned(read(listing))
    moved = MOVED.copy()
    moved.loc[0, "case_reserve"] = reserve
    assert f"was {reserve:,.2f} on" in warned(read(CLAIMS, moved))
    assert "proportion" not in warned(read(CLAIMS, MOVED))


def check(*words):
    done = CliRunner().invoke(app, ["check", *map(str, words), "--json"], catch_exceptions=False)
    audit = json.loads(done.stdout)
    return [audit[key] for key in ("claims", "open_claims", "paid_to_date", "case_reserves")]


def test_one_message_names_all_that_is_missing_and_its_command_works(tmp_path):
    theirs = ["Akte", "Eintritt", "Gemeldet am", "Erledigt"]
    CLAIMS.set_axis(theirs, axis="columns").iloc[:, ::-1].to_csv(tmp_path / "a.csv", index=False)
    moved = PLAIN.set_axis(["Schaden", "Buchung", "Betrag"], axis="columns")
    moved.to_csv(tmp_path / "b c.csv", index=False)
    with pytest.raises(br.InputError) as refusal:
        check(tmp_path / "a.csv", "--transactions", tmp_path / "b c.csv", "--valuation-date", DATE)
    message, command = str(refusal.value).split("To try them:")
    for guess in ("'accident_date' (perhaps 'Eintritt')", "'payment' (perhaps 'Betrag')"):
        assert guess in message
    assert check(*shlex.split(command)[2:])[:3] == pytest.approx(RIGHT[:3])


def test_options_are_kept_for_the_next_quarter(tmp_path):
    claims, moved, kept = (tmp_path / name for name in ("claims.csv", "moved.csv", "book.toml"))
    status = np.where(CLAIMS["close_date"].isna(), "In Suit", "Done")
    CLAIMS.assign(status=status).rename(columns={"accident_date": "X"}).to_csv(claims, index=False)
    typed(reserve="RU").to_csv(moved, index=False)
    files = [claims, "--transactions", moved, "--valuation-date", DATE]
    flags = '--status "open=In Suit" --status closed=Done --type reserve=RU --reserve-is change '
    flags += "--column accident_date=X --costs all"
    assert check(*files, *shlex.split(flags), "--save-options", kept) == pytest.approx(RIGHT)
    assert check(*files, "--options", kept) == pytest.approx(RIGHT)
    assert figures(read(claims, moved, options=kept)) == RIGHT
    assert read(claims, moved, options=kept, types={"ignore": "RU"}).audit.case_reserves is None
    kept.write_text('reserves_is = "change"')
    with pytest.raises(br.InputError, match="Did you mean 'reserve_is'"):
        read(claims, moved, options=kept)
