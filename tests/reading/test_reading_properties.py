"""What must hold for any ledger, tried on a simulated one in seeded random forms and orders."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from forms import in_a_random_form, shuffled, totals
from helpers import loss_runs, small_portfolio

import bayes_reserve as br
from bayes_reserve._files import shipped

QUARTER_ENDS = pd.date_range("2022-03-31", "2024-12-31", freq="QE")
LAYOUTS = ("transactions", "listing", "snapshots", "flat")


@cache
def tables(layout):
    portfolio = small_portfolio(claims_per_year=30)
    claims = portfolio.claims.reset_index(drop=True)
    claims = claims.assign(line=claims["line"].replace("property", "Gebäude"))
    claims, moved = (
        frame.assign(claim_id=frame["claim_id"].str[1:])  # so that ids have leading zeros
        for frame in (claims, portfolio.transactions)
    )
    if layout == "transactions":
        return {"claims": claims, "transactions": moved, "exposure": portfolio.exposure}
    if layout == "flat":
        return {"claims": claims.merge(moved)}
    runs = loss_runs(claims, moved, QUARTER_ENDS).round({"paid": 2, "incurred": 2})
    if layout == "snapshots":
        return {"claims": runs}
    listing = runs[runs["evaluation_date"] == QUARTER_ENDS[-1]].drop(columns="evaluation_date")
    closed = listing["claim_id"].map(claims.set_index("claim_id")["close_date"])
    closed = closed.where((listing["status"] == "closed") & (closed <= QUARTER_ENDS[-1]))
    return {"claims": listing.assign(close_date=closed)}


def read(sources):
    return br.read_claims(**sources, valuation_date=2024)


@cache
def clean_claims(layout):
    return read(tables(layout))


def by_claim(claims):
    frame = claims.to_frame().set_index("claim_id").sort_index()
    return frame[["accident_date", "report_date", "status", "paid", "case_reserve", "line"]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_ledger_in_a_random_form_reads_as_the_clean_one(layout, seed, tmp_path):
    rng, clean = np.random.default_rng([seed, LAYOUTS.index(layout)]), tables(layout)
    files = {role: in_a_random_form(frame, tmp_path / role, rng) for role, frame in clean.items()}
    claims, expected = read(files), clean_claims(layout)
    assert totals(claims) == totals(expected)
    pd.testing.assert_frame_equal(by_claim(claims), by_claim(expected))
    pd.testing.assert_frame_equal(claims.movements, expected.movements)
    assert not any("add up to" in warning for warning in claims.audit.warnings)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_shuffling_rows_keeps_every_total(layout):
    rng, clean = np.random.default_rng(0), tables(layout)
    claims = read({role: shuffled(frame, rng) for role, frame in clean.items()})
    assert totals(claims) == totals(clean_claims(layout))
    pd.testing.assert_frame_equal(by_claim(claims), by_claim(clean_claims(layout)))


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_every_layout_of_a_ledger_has_the_same_totals(layout):
    claims, expected = clean_claims(layout), clean_claims("transactions")
    pd.testing.assert_frame_equal(by_claim(claims), by_claim(expected))
    if layout != "listing":
        for measure in ("paid", "incurred", "reported", "closed"):
            pd.testing.assert_frame_equal(
                claims.triangle(measure, grain="quarter"),
                expected.triangle(measure, grain="quarter"),
            )


@pytest.mark.slow
def test_a_thousand_times_the_amounts_is_a_thousand_times_the_reserve(portfolio, reserves):
    moved = portfolio.transactions.copy()
    moved[["payment", "case_reserve"]] *= 1000
    claims = read(
        {"claims": portfolio.claims, "transactions": moved, "exposure": portfolio.exposure}
    )
    # Not the fit's own model, whose settings hold amounts at the old scale.
    scaled = (
        br.load_model(shipped("data") / "by-line.toml").fit(claims, seed=2).reserves(2000, seed=2)
    )
    for kind, factor in {"total": 1000, "ibnr": 1000, "rbns": 1000, "ibnr_count": 1}.items():
        ours, theirs = scaled.draws(kind) / factor, reserves.draws(kind)
        error = np.sqrt((ours.var() + theirs.var()) / 2000)
        assert abs(ours.mean() - theirs.mean()) < 4 * error
        assert error < 0.02 * theirs.mean()
