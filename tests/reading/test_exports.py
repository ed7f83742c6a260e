"""An export's statuses, further money, totals and missing columns, and its options."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from exports import (
    CLAIMS,
    DATE,
    IS_OPEN,
    LISTING,
    MOVED,
    PAID,
    PLAIN,
    RIGHT,
    RUNS,
    figures,
    read,
    said,
    typed,
)
from forms import rows_of, write_text
from small_ledgers import COUNTS, warned
from typer.testing import CliRunner

import bayes_reserve as br
from bayes_reserve.cli.commands import app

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
