"""The movement, against a book whose every step has a closed form, and on saved fits."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from books import END, Book, run_dates
from helpers import FIXTURES, one_draw, reduce
from scipy import stats

import bayes_reserve as br
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.quarter_end import carried_fit
from bayes_reserve.quarter_end import movement_tables as report
from bayes_reserve.rendering.document import Picture
from bayes_reserve.rendering.tables import Table
from bayes_reserve.report.provenance import record
from bayes_reserve.reserving.previous_fit import require_comparable

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

# Claims are reported and close at constant rates, and pay once, as they close.
START = pd.Timestamp("2022-12-31")
REPORTING, CLOSING, MEDIAN, SIGMA = 2.0, 0.8, 900.0, 0.6
COST = MEDIAN * np.exp(SIGMA**2 / 2)
ARRIVALS = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
HAZARDS = br.Hazards(br.Payments("lognormal", by_age=False), bands=[0], reopen_cutoff=0)
BOOK = Book.drawn(0, 400, 4, delay=180, life=450, pace=0)
FORMS = {
    "transactions": Book.transactions,
    "loss runs": lambda book: book.loss_runs(run_dates(("2020", "YE"), end=book.end), True),
    "listing": Book.listing,
}


@cache
def ledger(end, form):
    return FORMS[form](replace(BOOK, end=end))


@cache
def cells(claims, block):
    return reduce(br.ReserveModel(ARRIVALS, block), claims)


def valued(book, end, form="transactions", *, median=MEDIAN, block=HAZARDS, **assumptions):
    """Reserves under the true parameters, with no fit."""
    claims = ledger(end, form) if book is BOOK else FORMS[form](replace(book, end=end))
    truth = one_draw(
        occurrence__rate=100,
        delay__mean=1 / REPORTING,
        hazards__rate=[CLOSING],
        payments__median=[median],
        payments__sigma=[SIGMA],
    )
    reduced = cells(claims, block)
    return br.Reserves(Simulation(reduced, truth, 2000, 1, valuation=br.Valuation(**assumptions)))


def is_open(day, claims=BOOK.claims):
    return (claims["report_date"] <= day) & (claims["close_date"] > day)


def ibnr(reserves):
    return reserves.summary("accident_year", kind="ibnr_count")["mean"]


def assert_steps(table, **expected):
    """Within four Monte Carlo errors, which are small enough for that to mean something."""
    for step, value in expected.items():
        mean, error = table.loc[step, ["mean", "mcse"]]
        assert abs(mean - value) <= 4 * error + 1e-6, (step, mean, value, error)
        assert error < COST / 2


def assert_adds_up(column):
    assert column.iloc[:-1].sum() == pytest.approx(column["closing"], rel=1e-9, abs=1e-6)


@pytest.fixture(scope="module")
def opening():
    return valued(BOOK, START)


@pytest.fixture(scope="module")
def closing():
    return valued(BOOK, END)


@pytest.fixture(scope="module")
def moved(opening, closing):
    return closing.movement(opening)


@cache
def saved(name):
    return br.load_fit(FIXTURES / f"fit-{name}.nc")


@pytest.fixture
def balances():
    return saved("2-balances")


@pytest.fixture(scope="module")
def forecast(opening):
    """The expected numbers of claims a year on: still open, or still unreported."""
    stays, waits, unreported = np.exp(-CLOSING), np.exp(-REPORTING), ibnr(opening).sum()
    return pd.Series(
        {
            "known": is_open(START).sum() * stays,
            "late": unreported * REPORTING / (REPORTING - CLOSING) * (stays - waits),
            "unreported": unreported * waits,
        }
    )


@pytest.mark.parametrize("form", FORMS)
def test_each_step_has_its_closed_form(form, forecast):
    before, after = valued(BOOK, START, form), valued(BOOK, END, form)
    moved, claims = after.movement(before), BOOK.claims[is_open(END)]
    is_known, is_new = claims["report_date"] <= START, claims["accident_date"] > START
    assert_steps(
        table := moved.table(),
        restated_history=0,
        expected_payments=-COST * (is_open(START).sum() + ibnr(before).sum() - forecast.sum()),
        experience=COST * (is_known.sum() - forecast["known"]),
        late_reports=COST * ((~is_known & ~is_new).sum() - forecast["late"]),
        new_accidents=COST * (is_new.sum() + ibnr(after)[2023]),
        parameters=0,
    )
    steps = moved.to_dict()
    assert steps["unwinding"] == steps["assumptions"] == 0
    assert [steps["opening"], steps["closing"]] == [
        each.summary()["mean"]["total"] for each in (before, after)
    ]
    for column in ("mean", "paid", "ultimate"):
        assert_adds_up(table[column])
    assert table["paid"]["closing"] == pytest.approx(BOOK.paid(END).sum())
    assert table["ultimate"]["expected_payments"] == pytest.approx(0, abs=1e-6)


def test_dearer_claims_move_the_parameters_and_not_the_experience(opening, moved, forecast):
    dearer = valued(BOOK, END, median=1.2 * MEDIAN).movement(opening).table()
    earlier = (is_open(END) & (BOOK.claims["accident_date"] <= START)).sum()
    assert_steps(dearer, parameters=0.2 * COST * (earlier + forecast["unreported"]))
    same = ["expected_payments", "experience", "late_reports"]
    assert dearer.loc[same].equals(moved.table().loc[same])


def test_the_discount_unwinds_and_a_new_rate_moves_only_the_assumptions(opening, closing, forecast):
    def value(rate, open_claims, unreported):
        force = np.log1p(rate)
        claims = open_claims + unreported * REPORTING / (REPORTING + force)
        return COST * claims * CLOSING / (CLOSING + force)

    before = valued(BOOK, START, discount=0.05)
    same, higher = (valued(BOOK, END, discount=r).movement(before) for r in (0.05, 0.08))
    then = is_open(START).sum(), ibnr(opening).sum()
    left = value(0.05, forecast["known"] + forecast["late"], forecast["unreported"])
    paid = COST * (sum(then) - forecast.sum())
    assert_steps(same.table(), unwinding=paid + left - value(0.05, *then))
    now = is_open(END).sum(), ibnr(closing).sum()
    assert_steps(higher.table(), assumptions=value(0.08, *now) - value(0.05, *now))
    assert same.to_dict()["assumptions"] == 0
    assert same.table().iloc[:-2].equals(higher.table().iloc[:-2])
    assert same.table(discounted=False).equals(higher.table(discounted=False))
    assert_adds_up(higher.table()["mean"])


def test_a_new_treaty_is_an_assumption_and_an_old_one_shares_in_each_step(opening, moved):
    gross, treaty = moved.table()["mean"], br.QuotaShare(0.25)
    after = valued(BOOK, END, treaty=treaty)
    net = after.movement(opening).table(basis="net")["mean"]
    assert net["assumptions"] == pytest.approx(-0.25 * gross["closing"])
    assert net.iloc[:-2].tolist() == pytest.approx(gross.iloc[:-2].tolist())
    kept = after.movement(valued(BOOK, START, treaty=treaty)).table(basis="net")["mean"]
    assert kept.tolist() == pytest.approx((0.75 * gross).tolist())


def test_an_index_clause_that_has_run_out_follows_its_trend():
    def layer(last):
        index = {year: 1.05 ** (year - 2019) for year in range(2019, last + 1)}
        return br.ExcessOfLoss(retention=1000, index=index)

    before, after = valued(BOOK, START, treaty=layer(2022)), valued(BOOK, END, treaty=layer(2023))
    ceded = after.movement(before).table(basis="ceded")["mean"]
    assert abs(ceded["assumptions"]) < 1e-4 * ceded["closing"]


@pytest.mark.parametrize("form", ["transactions", "listing"])
def test_vanished_and_back_dated_claims_are_restated_history(form):
    stayed = BOOK.claims.index[is_open(START) & is_open(END)]
    before = valued(BOOK.only(~BOOK.claims.index.isin(stayed[:2])), START, form)
    after = valued(BOOK.only(~BOOK.claims.index.isin(stayed[2:7])), END, form)
    moved = after.movement(before)
    assert_steps(moved.table(), restated_history=(2 - 5) * COST, parameters=0)
    assert_adds_up(moved.table()["mean"])
    assert moved._details()["restated_claims"] == {"vanished": 5, "back_dated": 2, "changed": 0}
    listed = moved.claims(len(BOOK.claims))
    assert set(listed.index[listed["kind"] == "vanished"]) == set(stayed[2:7].astype(str))


def test_a_corrected_payment_is_not_paid_in_the_period(opening, moved):
    row = BOOK.payments["date"].idxmin()
    payments = BOOK.payments.assign(
        payment=lambda each: each["payment"] + 5000 * (each.index == row)
    )
    corrected = valued(replace(BOOK, payments=payments), END).movement(opening)
    assert corrected.table()["paid"]["restated_history"] == pytest.approx(5000)
    assert corrected.actual_against_expected().equals(moved.actual_against_expected())
    assert corrected._details()["restated_claims"]["changed"] == 1


def test_actual_against_expected_is_the_earlier_forecast(opening, moved):
    table, claims = moved.actual_against_expected(), BOOK.claims
    is_earlier = claims["accident_date"] <= START
    paid = (BOOK.paid(END) - BOOK.paid(START))[is_earlier].sum()
    reports = (is_earlier & claims["report_date"].between(START, END, "right")).sum()
    closings = (is_open(START) & ~is_open(END)).sum()
    actual = table["actual"][["payments", "reports", "closings"]]
    assert actual.tolist() == pytest.approx([paid, reports, closings])
    for item, kind in (("payments", "total"), ("reports", "ibnr_count")):
        assert table["expected"][item] == pytest.approx(opening.draws(kind, until=END).mean())
    closing = stats.binom(is_open(START).sum(), 1 - np.exp(-CLOSING))
    assert abs(table["expected"]["closings"] - closing.mean()) < 4 * closing.std() / 2000**0.5
    below = closing.cdf([closings - 1, closings]).mean()
    assert abs(table["percentile"]["closings"] - below) < 4 * 0.5 / 2000**0.5


def test_groups_open_and_close_on_the_runs_own(opening, closing, moved):
    table = moved.table("accident_year")
    wide = table["mean"].unstack()
    for end, reserves in (("opening", opening), ("closing", closing)):
        own = reserves.summary("accident_year")["mean"].reindex(wide.index, fill_value=0.0)
        assert wide[end].tolist() == pytest.approx(own.tolist())
    for column in ("mean", "paid"):
        for _, steps in table[column].groupby("accident_year"):
            assert_adds_up(steps.droplevel(0))
    assert wide["new_accidents"].ne(0).tolist() == (wide.index == 2023).tolist()


def test_the_claims_that_moved_it_most_lead_with_the_dearest_surprise(moved):
    paid = BOOK.paid(END) - BOOK.paid(START)
    change = paid + COST * (is_open(END).astype(int) - is_open(START))
    first = moved.claims(1).iloc[0]
    assert first.name == str(change.abs().idxmax())
    assert first["change"] == pytest.approx(change.max(), rel=0.02)


def test_a_count_is_walked_through_the_expected_reports(opening, forecast):
    moved = (after := valued(BOOK, END, block=None)).movement(opening)
    table = moved.table()
    assert list(table.index[1:-1]) == ["expected_reports", "new_accidents", "parameters"]
    reports = ibnr(opening).sum() - forecast["unreported"]
    assert_steps(table, expected_reports=-reports, new_accidents=ibnr(after)[2023], parameters=0)
    assert_adds_up(table["mean"])
    assert list(moved.actual_against_expected().index) == ["reports"]
    assert report.parts(moved, name_claims=True)
    with pytest.raises(br.InputError, match="no reserve to open on"):
        valued(BOOK, END).movement(after)


@pytest.mark.parametrize("name", ["1-default", "2-balances", "2-listing", "2-untidy"])
def test_a_fit_carried_to_its_own_claims_draws_what_it_did(name):
    fit = saved(name)
    carried = carried_fit.carried(own := fit._simulation(20, 1), fit.claims)
    alone = replace(own, reduced=replace(own.reduced, arrivals=carried.reduced.arrivals))
    drawn, again = (vars(each.chunk(0).movements) for each in (alone, carried))
    for column, values in drawn.items():
        np.testing.assert_allclose(again[column], values)


@pytest.mark.slow
def test_carried_claims_keep_their_segments(fit, portfolio):
    """Also where the commonest segment has gone, and a new one has come."""
    table = portfolio.claims.query("line == 'liability'").copy()
    table.loc[table.index[:3], "line"] = "marine"
    payments = portfolio.transactions[portfolio.transactions["claim_id"].isin(table["claim_id"])]
    claims = br.read_claims(table, payments, valuation_date=portfolio.valuation_date)
    groups = carried_fit.carried(
        fit._simulation(2, 1), claims
    ).reduced.development_cells.rates.groups
    (line,) = groups.values.values()
    taken = line[groups.of_profile[: len(claims)]].tolist()
    assert taken == claims.covariates["line"].replace("marine", "property").tolist()
    assert carried_fit.new_levels(fit._reduced, claims)["line"].sum() == 3


def test_a_saved_run_opens_on_its_summary(balances, tmp_path):
    path = shutil.copy(FIXTURES / "fit-2-balances.nc", tmp_path / "fit.nc")
    after = balances.reserves(120, seed=1, discount=0.03)
    assert "No record of the previous run" in " ".join(after.movement(balances).warnings)

    before = balances.reserves(80, seed=7, discount=0.03)
    summary = record(balances, before) | before.summary().to_dict("index")
    summary["discounted"] = before.summary(discounted=True).to_dict("index")
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    moved = after.movement(path)
    steps, table = moved.to_dict(), moved.table()
    assert steps["opening"] == summary["discounted"]["total"]["mean"]
    assert moved.table(discounted=False)["mean"]["opening"] == summary["total"]["mean"]
    assert [step for step in list(steps)[1:-1] if steps[step]] == ["parameters"]
    assert abs(steps["parameters"]) < 4 * table["mcse"]["parameters"]
    assert not [each for each in moved.warnings if "previous run" in each]

    summary["total"]["mean"] += 1
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.warns(br.ReserveWarning, match="could not be reproduced exactly"):
        after.movement(path)


def test_what_cannot_be_walked_is_refused(balances):
    with pytest.raises(br.InputError, match="Give a fit of an earlier date"):
        require_comparable(balances, balances.claims.as_of("2022"))
    with pytest.raises(br.InputError, match="same portfolio"):
        require_comparable(
            balances, Book.drawn(1, 300).transactions()
        )  # its ids count from zero too
    listing = br.read_claims(balances.claims.to_frame(), valuation_date=END)
    with pytest.raises(br.InputError, match="one date only"):
        require_comparable(balances, listing)
    require_comparable(balances, listing, br.load_model("ibnr-count"))


def test_the_report_names_claims_only_if_asked(moved):
    def names(parts):
        return any("claim_id" in part.frame for part in parts if isinstance(part, Table))

    parts = report.parts(moved, name_claims=False) + report.experience_parts(moved)
    assert not names(parts)
    assert names(report.parts(moved, name_claims=True))
    assert all(list(part.rows()) for part in parts if isinstance(part, Table))
    bars = next(part for part in parts if isinstance(part, Picture)).draw().axes[0].patches
    steps = moved.to_dict()
    assert [bar.get_height() for bar in bars] == pytest.approx([*filter(None, steps.values())])
    assert report.headline(moved)[1] == f"{steps['closing'] - steps['opening']:+,.0f}"
    json.dumps(moved._details(), allow_nan=False)
