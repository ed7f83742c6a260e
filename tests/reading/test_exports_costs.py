"""Indemnity and expense, and the other parts of an amount."""

import numpy as np
import pandas as pd
import pytest
from exports import (
    CLAIMS,
    FORMS,
    HELD,
    LISTING,
    MOVED,
    PAID,
    RIGHT,
    figures,
    read,
    typed,
)
from small_ledgers import warned

import bayes_reserve as br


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
