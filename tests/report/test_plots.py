"""The numbers behind the plots, against the ledger, the generator's truth and closed forms."""

from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, assert_mean, coarsened, reduce, small_portfolio, table
from matplotlib.figure import Figure

import bayes_reserve as br
from bayes_reserve.projection import histories
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.error_split import error_split
from bayes_reserve.report.plots.blocks import PLOTS
from bayes_reserve.validation import experience

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")


@pytest.fixture(scope="module")
def blend():
    return br.load_fit(FIXTURES / "fit-1-default.nc")


@pytest.fixture(scope="module")
def blended(blend):
    return blend.reserves(500, seed=1)


def marked(figure, label):
    artists = [each for axes in figure.axes for each in axes.get_children()]
    return [each for each in artists if str(each.get_label()).strip().startswith(label)]


def history_of(claims):
    return histories.observed(reduce(br.ReserveModel(), claims))


@pytest.mark.parametrize("what", [name for name in PLOTS if name != "ratio_correlations"])
def test_each_plot_of_a_fit_is_a_figure_that_leaves_the_style_alone(blend, what):
    before = dict(mpl.rcParams)
    figure = blend.plot(what, draws=20, seed=1)
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(mpl.rcParams) == before


def test_the_distribution_marks_the_draws_and_the_benchmarks(blend, blended):
    figure, draws = blended.plot(), blended.draws().to_numpy()
    assert marked(figure, "Mean")[0].get_xdata()[0] == pytest.approx(draws.mean())
    assert marked(figure, "Case reserves")[0].get_xdata()[0] == blend.claims.audit.case_reserves
    edges = marked(figure, "90% interval")[0].get_data().edges
    assert np.mean((edges[0] <= draws) & (draws <= edges[-1])) == pytest.approx(0.9, abs=0.003)
    assert marked(figure, "Paid chain ladder")
    assert not marked(blended.plot(kind="ibnr"), "Case reserves")


def test_bars_and_fans_show_the_draws(blended):
    by_year = blended.draws(by="accident_year")
    ibnr = blended.plot("accident_year").axes[0].containers[1]
    np.testing.assert_allclose(
        [bar.get_y() + bar.get_height() for bar in ibnr], by_year.mean("draw")
    )
    each, so_far, in_all = marked(blended.plot("payment_quarter"), "Median")
    assert each.get_ydata()[0] == pytest.approx(np.median(blended.draws(until="2025-03")))
    assert so_far.get_ydata()[3] == pytest.approx(np.median(blended.draws(until="2025")))
    assert in_all.get_ydata()[0] == pytest.approx(np.median(blended.draws()))


def test_a_back_test_plots_each_forecast_at_its_outcome():
    result = br.backtest(br.sample_claims(), ["2022", "2023"], [], draws=200, seed=1)
    figure, rows = result.plot(), result.table.query("measure == 'payments' and model == 'mack'")
    np.testing.assert_allclose(marked(figure, "mack")[0].get_xdata(), rows["mean"])
    outcomes = [segment[0, 0] for segment in marked(figure, "Outcome")[0].get_segments()]
    np.testing.assert_allclose(outcomes, rows["actual"])
    with pytest.raises(br.InputError, match="Unknown measure"):
        result.plot("paid")


def test_bad_requests_name_the_choices(blend, blended):
    with pytest.raises(br.InputError, match="Did you mean 'hazards'"):
        blend.plot("hazard")
    with pytest.raises(br.InputError, match="one grouping"):
        blended.plot(["accident_year", "line"])


def test_the_ledger_is_compared_in_the_periods_that_the_model_counts_in():
    claims = small_portfolio().read()
    history = histories.observed(reduce(br.load_model("increments-paid-paper"), claims))
    frame = claims.to_frame()
    years = frame["report_date"].dt.year - frame["accident_date"].dt.year
    np.testing.assert_array_equal(history.delay, years)


def test_rates_match_a_ledger_worked_by_hand():
    claims = table("""
        claim_id,accident_date,report_date
        A,2020-01-01,2020-01-01
        B,2021-01-01,2021-01-01
    """)
    moved = table("""
        claim_id,date,payment,status
        A,2020-04-01,10,open
        A,2020-07-01,10,closed
        A,2021-07-01,0,open
        B,2021-10-01,10,open
    """)
    history = history_of(br.read_claims(claims, moved, valuation_date="2021-12-31"))
    # In their first year, A is open for half of it and B for all. In its second, A is for half.
    expected = [[1 / 1.5, 0], [3 / 1.5, 0], [0, 1 / 0.5]]
    np.testing.assert_allclose(experience.rates(history, np.array([0, 1, 2])), expected, rtol=0.01)


def test_exact_histories_are_dated_as_a_monthly_ledger_is():
    portfolio, edges = small_portfolio(), np.array([0, 1 / 12, 0.25, 1, 3])
    monthly = [coarsened(each, "M") for each in (portfolio.claims, portfolio.transactions)]
    ledger = history_of(br.read_claims(*monthly, valuation_date="2024"))
    months = 2020 + np.arange(61) / 12
    exact = experience.dated(history_of(portfolio.read()), months, months)
    np.testing.assert_allclose(
        experience.rates(exact, edges)[0], experience.rates(ledger, edges)[0]
    )


@pytest.mark.slow
def test_occurrence_and_delay_add_the_ibnr_claims_to_the_ledgers(fit, claims):
    simulation, frame = fit._simulation(2000, 1), claims.to_frame()
    accidents, delays = experience.occurrence(simulation), experience.delay(simulation)
    by_quarter = frame.groupby(frame["accident_date"].dt.to_period("Q")).size()
    np.testing.assert_array_equal(accidents.observed, by_quarter)
    counts = ClosedForm(replace(fit._reduced, development=None), fit._posterior)
    exact = counts.reserves("accident_quarter")["mean"].sel(kind="ibnr_count").mean("draw")
    for quarter in (-1, -2, -4):
        assert_mean((accidents.drawn - accidents.observed)[:, quarter], float(exact[quarter]))

    days = (frame["report_date"] - frame["accident_date"]).dt.days
    np.testing.assert_array_equal(
        delays.observed, np.histogram(days, (delays.edges * 365.25).round())[0]
    )


@pytest.mark.slow
def test_the_corrected_delay_is_that_of_all_claims(fit, portfolio):
    delays = experience.delay(fit._simulation(1000, 1))
    cut = np.searchsorted(delays.edges, 0.5)
    days = (portfolio.claims["report_date"] - portfolio.claims["accident_date"]).dt.days
    truth = (days >= round(delays.edges[cut] * 365.25)).mean()
    corrected = delays.drawn[:, cut:].sum(axis=1) / delays.drawn.sum(axis=1)
    assert abs(corrected.mean() - truth) < 4 * corrected.std()
    assert abs(corrected.mean() - truth) < abs(
        delays.observed[cut:].sum() / delays.observed.sum() - truth
    )


@pytest.mark.slow
def test_a_true_model_draws_histories_like_the_ledger(fit, claims):
    simulation = fit._simulation(200, 1)
    sizes = experience.payment_sizes(simulation)
    for each in (experience.hazards(simulation), *experience.reported(simulation), sizes):
        lower, upper = np.nanquantile(each.drawn, [0.005, 0.995], axis=0)
        known = ~np.isnan(each.observed)
        assert ((lower <= each.observed) & (each.observed <= upper))[known].mean() > 0.9
    paid = sizes.observed @ np.sqrt(sizes.edges[:-1] * sizes.edges[1:])
    assert paid == pytest.approx(claims.audit.paid_to_date, rel=0.03)


def test_future_payments_by_age_sum_to_what_open_claims_pay(blend):
    claims = experience.future_payments(blend._simulation(100, 1))
    figure = blend.plot("future_payments", draws=100, seed=1)
    counts = claims.groupby("band", observed=True).size().to_numpy()
    held = marked(figure, "Case reserve")[0].get_ydata() @ counts
    assert held == pytest.approx(blend.claims.audit.case_reserves)
    expected = marked(figure, "Expected")[0].get_ydata() @ counts
    rbns, closed = (
        blend.reserves(2000, seed=2).summary().loc["rbns"],
        blend.claim_reserves(closed=True, draws=2000, seed=2),
    )
    closed = closed.query("status == 'closed'")["mean"].sum()
    assert abs(expected + closed - rbns["mean"]) < 4 * rbns["sd"] / 100**0.5


def test_draws_that_share_their_parameters_split_the_error_with_no_more_simulation(monkeypatch):
    saved = br.load_fit(FIXTURES / "fit-1-hazards.nc")
    kept = saved.idata.isel(chain=[0], draw=slice(20))
    few = br.Fit(saved.model, saved._reduced, kept, saved.diagnostics)
    reserves, exact = few.reserves(2520, seed=1), few.prediction_error(method="exact")
    monkeypatch.delattr("bayes_reserve.projection.error_split._second_futures")
    split = error_split(reserves).query("by == 'all'").set_index("kind")
    share = pd.Series((exact["parameter_sd"] / exact["prediction_sd"]) ** 2)
    np.testing.assert_allclose(split["parameter_share"], share[split.index], atol=4 / 2500**0.5)


@pytest.mark.slow
def test_the_split_of_errors_matches_the_closed_form(fit):
    fit = br.Fit(fit.model, fit._reduced, fit.idata.isel(draw=slice(100)), fit.diagnostics)
    split = error_split(fit.reserves(2500, seed=1)).query("by == 'all'").set_index("kind")
    exact = fit.prediction_error(method="exact")
    share = pd.Series((exact["parameter_sd"] / exact["prediction_sd"]) ** 2)
    # Four standard errors of a correlation between 2,500 pairs.
    np.testing.assert_allclose(split["parameter_share"], share[split.index], atol=4 / 2500**0.5)
