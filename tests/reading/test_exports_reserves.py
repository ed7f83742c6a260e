"""A reserve column as a balance, a change or the incurred total."""

import numpy as np
import pytest
from exports import (
    CLAIMS,
    FORMS,
    HELD,
    IS_OPEN,
    LISTING,
    MOVED,
    PLAIN,
    RIGHT,
    RUNS,
    assert_the_ledger,
    figures,
    read,
)
from small_ledgers import warned

import bayes_reserve as br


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
