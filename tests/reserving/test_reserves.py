import numpy as np
import pytest
from helpers import FIXTURES
from scipy import stats

import bayes_reserve as br
from bayes_reserve.projection import statistics

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "by",
    [
        "accident_year",
        "accident_quarter",
        "line",
        "payment_year",
        "payment_month",
        ["payment_year", "line", "accident_year"],
    ],
)
def test_every_grouping_sums_to_the_total_in_every_draw(reserves, by):
    for kind in reserves.kinds:
        parts = reserves.draws(kind, by=by)
        assert parts.dims == ("draw", *np.atleast_1d(by))
        np.testing.assert_allclose(parts.sum(parts.dims[1:]), reserves.draws(kind))


def test_a_split_that_the_model_does_not_know_is_flagged(reserves, recwarn):
    reserves.summary("line")
    assert not recwarn
    blind = br.load_fit(FIXTURES / "fit-1-renewal.nc").reserves(50, seed=1)
    with pytest.warns(br.ReserveWarning, match="does not tell the levels of line apart") as said:
        blind.summary("line")
    assert len(said) == 1


def test_the_total_is_ibnr_plus_rbns(reserves):
    np.testing.assert_allclose(reserves.draws("ibnr") + reserves.draws("rbns"), reserves.draws())


def test_until_agrees_with_payment_periods(reserves):
    by_year = reserves.draws(by="payment_year")
    np.testing.assert_allclose(reserves.draws(until=2026), by_year[:, :2].sum("payment_year"))
    assert (reserves.draws(until="2024-12-31") == 0).all()
    np.testing.assert_allclose(reserves.draws(until="2199"), reserves.draws())
    part = reserves.draws(by="payment_year", until="2026-03-15")
    np.testing.assert_allclose(part.sum("payment_year"), reserves.draws(until="2026-03-15"))


def test_the_summary_describes_the_draws(reserves, claims):
    table, draws = reserves.summary(), reserves.draws().to_numpy()
    assert table.index.tolist() == ["total", "ibnr", "rbns", "ibnr_count"]
    total = table.loc["total"]
    assert total["mean"] == pytest.approx(draws.mean())
    assert total["mean_less_case_reserves"] == pytest.approx(
        draws.mean() - claims.audit.case_reserves
    )
    assert reserves.interval(0.9) == pytest.approx((total["q05"], total["q95"]))
    assert reserves.value_at_risk(0.995) == pytest.approx(total["q995"])
    assert reserves.tail_value_at_risk(0.99) == pytest.approx(np.sort(draws)[-20:].mean())


def test_the_summary_by_group_lines_up(reserves, claims):
    table, frame = reserves.summary(["line", "accident_year"]), claims.to_frame()
    expected = frame.groupby(["line", frame["accident_date"].dt.year])["case_reserve"].sum()
    np.testing.assert_allclose(table["case_reserves"], expected)
    np.testing.assert_allclose(table["ibnr"] + table["rbns"], table["mean"])
    assert reserves.summary("payment_year")["mean"].sum() == pytest.approx(table["mean"].sum())


def test_the_same_seed_gives_the_same_draws_on_any_number_of_threads(fit, reserves):
    for threads in (1, 3):
        assert fit.reserves(2000, seed=1, threads=threads).draws().equals(reserves.draws())
    assert not fit.reserves(2000, seed=2).draws().equals(reserves.draws())


def test_an_unseeded_run_can_be_repeated(fit):
    first = fit.reserves(50)
    assert fit.reserves(50, seed=first.seed).draws().equals(first.draws())


def test_the_monte_carlo_error_allows_for_shared_parameters():
    rng = np.random.default_rng(0)
    draws = np.repeat(rng.normal(size=(400, 500)), 10, axis=0)
    assert statistics.monte_carlo_error(draws).mean() == pytest.approx(400**-0.5, rel=0.03)


def test_the_tail_mean_is_the_normals():
    draws = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    expected = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert statistics.tail_mean(draws, 0.99) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("draw", [0, 1234])
def test_a_scenario_is_that_draw_as_a_ledger(reserves, claims, draw):
    table, transactions = reserves.scenario(draw)
    ibnr = table.query("kind == 'ibnr'")
    assert len(ibnr) == reserves.draws("ibnr_count")[draw]
    assert (ibnr["accident_date"] < "2025").all() and (ibnr["report_date"] >= "2025").all()
    assert table["close_date"].notna().all()

    ledger = br.read_claims(table, transactions, valuation_date=2024)
    assert ledger.audit.paid_to_date == claims.audit.paid_to_date
    assert ledger.audit.open_claims == claims.audit.open_claims
    future = transactions.query("simulated").merge(table)
    expected = reserves.draws(by=["line", "accident_year"])[draw].to_series()
    paid = future.groupby(["line", future["accident_date"].dt.year])["payment"].sum()
    np.testing.assert_allclose(paid.reindex(expected.index, fill_value=0), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.draws("ibner"), "Did you mean 'ibnr'"),
        (lambda r: r.summary(by="region"), "Unknown grouping 'region'"),
        (lambda r: r.draws(by=["payment_year", "payment_month"]), "one payment period"),
        (lambda r: r.draws(until="2020"), "before the valuation date"),
        (lambda r: r.interval(90), "between 0 and 1"),
        (lambda r: r.scenario(2000), "from 0 to 1,999"),
    ],
)
def test_bad_requests_are_refused(reserves, call, message):
    with pytest.raises(br.InputError, match=message):
        call(reserves)
