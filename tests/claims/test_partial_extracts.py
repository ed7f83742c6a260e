"""Extracts that leave part of the history out, or hold more than they should."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import small_portfolio
from small_ledgers import CLAIMS, MOVED, read, warned

import bayes_reserve as br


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
