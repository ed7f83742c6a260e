"""Negative payments: voids that are undone, and recoveries that are projected."""

import numpy as np
import pandas as pd
import pytest
from books import Book, quick_fit
from helpers import assert_mean, at_random_point, coarsened, random_parameters, reduce
from outputs import Markup, assert_outputs_agree
from scipy import special

import bayes_reserve as br
from bayes_reserve.blocks.recoveries.block import _WAITS, _waited
from bayes_reserve.claims import reversals
from bayes_reserve.claims.dates import clock, clock_after
from bayes_reserve.projection.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

PLAIN = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
MODEL = br.ReserveModel(PLAIN, br.Hazards(br.Payments("gamma"), smooth=True))
SMALL = Book.drawn(0, 200).recovering(0)


def one_claim(*payments):
    claims = {"claim_id": [1], "accident_date": "2020-01-01", "report_date": "2020-01-01"}
    day, amount = np.transpose(payments)
    moved = {
        "claim_id": 1,
        "date": pd.Timestamp("2020") + pd.to_timedelta(day, "D"),
        "payment": amount,
    }
    tables = pd.DataFrame(claims).assign(status="open"), pd.DataFrame(moved)
    return br.read_claims(*tables, valuation_date=2023)


@pytest.mark.parametrize(
    ("payments", "left", "back"),
    [
        ([(1, 90), (2, 100), (9, -90)], [0, 100, 0], [0, 0, 0]),
        ([(1, 90), (200, -90), (210, 90)], [0, 0, 90], [0, 0, 0]),
        ([(1, 90), (200, -90)], [90, -90], [0, 90]),
        ([(1, 90), (2, 90), (3, -90), (4, -90)], [0, 0, 0, 0], [0, 0, 0, 0]),
        ([(1, 90), (50, -30), (50, 20)], [90, -30, 20], [0, 0, 10]),
        ([(1, -5), (50, 90), (99, -100)], [-5, 90, -100], [0, 0, 85]),
    ],
)
def test_voids_are_told_from_recoveries(payments, left, back):
    claims = reversals.without_voids(one_claim(*payments))
    assert claims.movements["payment"].tolist() == left
    assert reversals.recovered(claims).tolist() == back


@pytest.mark.parametrize("block", [br.Hazards(), br.Markov(), br.Renewal(), br.Increments("paid")])
def test_voids_leave_no_trace_under_a_price_index(block):
    book = Book.drawn(0, 200)
    model = br.ReserveModel(PLAIN, block, valuation=br.Valuation(price_index=0.05))
    clean, voided = (
        reduce(model, each.transactions()).restated.movements.query("payment != 0")["payment"]
        for each in (book, book.voiding(0, 0.3))
    )
    np.testing.assert_allclose(voided, clean)


@pytest.mark.parametrize("project", [True, False])
def test_no_money_is_lost_between_the_two_streams(project):
    claims = SMALL.voiding(0).transactions()
    reduced = reduce(MODEL.replace(recoveries=br.Recoveries(project)), claims)
    paid, moved = reduced.restated.movements["payment"], SMALL.payments.query("date.dt.year < 2024")
    assert paid.min() >= 0
    assert paid.sum() == pytest.approx(moved["payment"].clip(lower=0 if project else None).sum())
    assert ("only netted" in " ".join(reduced.warnings)) != project


@pytest.mark.parametrize("unit", ["M", "Y"])
def test_with_coarse_dates_recoveries_still_follow_their_closings(unit):
    book = Book.drawn(0, 300).recovering(0, wait=40)
    claims = book._read(coarsened(book.claims, unit), coarsened(book.payments, unit))
    by_status = reduce(MODEL, claims).recovery_cells.counts.sum(axis=(0, 2, 3, 4))
    assert by_status.tolist() == [0, claims.audit.recoveries]


def rates(cells, point):
    """The rate by status, earlier recovery, class and band, and the mean share."""
    draws, shape = {k: np.array([v]) for k, v in point.items()}, cells.shares.shape[1:]
    by_wait = cells.by_wait.evaluate(draws)[0] - point["recoveries::fading"] * _waited(cells)
    by_wait = point["recoveries::rate"][:, None] * np.exp(by_wait)
    by_claim = np.exp(cells.by_claim.evaluate(draws)).reshape(shape)
    logit = special.logit(point["recoveries::share"]) + cells.by_share.evaluate(draws)
    return by_claim[..., None] * by_wait[:, None, None], special.expit(logit).reshape(shape)


def test_the_log_density_claim_by_claim():
    claims = SMALL.transactions()
    ours, point = at_random_point(MODEL.build(claims), ["recoveries::events", "recoveries::shares"])
    cells = reduce(MODEL, claims).recovery_cells
    (rate, mean), expected = rates(cells, point), 0
    for _, rows in claims.running.groupby("claim"):
        noon = (clock(rows["last"]) + clock_after(rows["last"])) / 2
        paid = since = again = 0
        for row, time, until in zip(rows.itertuples(), noon, [*noon[1:], 2024], strict=True):
            if row.payment < 0:
                band = np.searchsorted(_WAITS, time - since) - 1
                share, m = -row.payment / paid, mean[cell]  # noqa: F821 (of the row before)
                expected += np.log(rate[cell][band])  # noqa: F821
                expected += (share * np.log(m) + (1 - share) * np.log1p(-m)) / cells.dispersion
            else:
                since = time
            paid, again = paid + row.payment, int(again or row.payment < 0)
            if paid >= cells.least:
                cell = int(not row.open), again, int(np.log2(paid / cells.least))
                expected -= rate[cell] @ np.diff(np.clip(_WAITS, time - since, until - since))
    assert ours == pytest.approx(expected)


@pytest.fixture(scope="module")
def simulation():
    claims = SMALL.transactions()
    draws = random_parameters(MODEL, claims) | {
        "recoveries::earlier_effect": np.array([[0, -50.0]])
    }
    return Simulation(reduce(MODEL, claims), draws, 1500, 1)


def test_a_closed_claim_recovers_with_the_chance_that_its_rates_give(simulation):
    cells, point = simulation.reduced.recovery_cells, simulation.posterior
    (rate, mean), expected = rates(cells, {k: v[0] for k, v in point.items()}), 0
    is_closed = cells.standing.closed == 1
    for paid, since, _, again in zip(*(each[is_closed] for each in cells.standing), strict=True):
        if paid >= cells.least:
            cell = 1, again, int(np.log2(paid / cells.least))
            dose = rate[cell] @ np.diff(np.clip(_WAITS, 2024 - since, None))
            expected += paid * mean[cell] * -np.expm1(-dose)

    def of_closed(chunk):
        moved = chunk.movements
        own = np.isin(moved.claim, np.flatnonzero(is_closed))
        return np.bincount(moved.draw, -moved.amount * own)

    assert_mean(np.concatenate(list(simulation.map(of_closed))), expected)


def test_recoveries_fall_in_order_and_never_exceed_what_was_paid(simulation):
    moved = pd.DataFrame(vars(simulation.chunk(0).movements))
    each = moved.groupby(["draw", "claim"])
    assert (moved[["draw", "claim"]].diff() != 0).any(axis=1).sum() == each.ngroups
    assert moved["time"].min() >= 2024 and each["time"].diff().min() >= 0
    before = moved["claim"].map(simulation.reduced.claims.current["paid"]).fillna(0)
    assert (moved["amount"] < 0).any() and (before + each["amount"].cumsum()).min() > -1e-6


def test_inflation_changes_no_draw_and_no_recovery_of_past_payments(simulation):
    valuation = br.Valuation(inflation=0.5)
    inflated = Simulation(simulation.reduced, simulation.posterior, 1500, 1, None, valuation)
    one, other = (each.chunk(0).movements for each in (simulation, inflated))
    np.testing.assert_array_equal(one.time, other.time)
    closed = np.isin(one.claim, np.flatnonzero(simulation.reduced.recovery_cells.standing.closed))
    np.testing.assert_array_equal(one.amount[closed], other.amount[closed])
    assert other.amount.sum() > one.amount.sum()


def test_blocks_that_take_amounts_net_have_no_second_stream():
    model = MODEL._resolve(SMALL.transactions()).replace(development=br.Increments("paid"))
    reduced = reduce(model, SMALL.transactions())
    assert reduced.recovery_cells is None and reduced.restated.movements["payment"].min() < 0


@pytest.mark.slow
def test_late_recoveries_are_projected_and_shown(tmp_path):
    book = Book.drawn(2, 3000).recovering(2)
    fit = quick_fit(book.transactions(), "hazards-paper", development=MODEL.development)
    reserves = fit.reserves(400, seed=1, treaty=br.QuotaShare(0.3), discount=0.02)
    to_come, means = (
        book.payments.query("date.dt.year >= 2024")["payment"],
        reserves.summary()["mean"],
    )
    assert means["recoveries"] == pytest.approx(-to_come.clip(upper=0).sum(), rel=0.15)
    assert means["payments"] == pytest.approx(to_come.clip(lower=0).sum(), rel=0.15)
    assert means["total"] == pytest.approx(means["payments"] - means["recoveries"])
    np.testing.assert_allclose(reserves.draws(basis="ceded"), 0.3 * reserves.draws())

    fit.report(tmp_path, reserves)
    assert_outputs_agree(tmp_path)
    assert "Recoveries" in Markup.of(tmp_path / "report.html").table("Gross and undiscounted").index
    with pytest.warns(br.ReserveWarning, match="before recoveries"):
        gross = fit.closed_form.reserves()["mean"].sel(kind="total").mean()
    assert float(gross) == pytest.approx(means["payments"], rel=0.02)
