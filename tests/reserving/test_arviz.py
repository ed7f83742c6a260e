import arviz_plots as azp
import arviz_stats as azs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, assert_mean, saved_fit
from outputs import Markup

import bayes_reserve as br
from bayes_reserve.report.dashboard import ranked

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")


@pytest.fixture(scope="module")
def saved():
    return br.load_fit(FIXTURES / "fit-1-hazards.nc")


@pytest.fixture(scope="module")
def tree(fit):
    return fit.with_groups(draws=400, seed=1)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_every_parameter_has_a_unit(path):
    table = saved_fit(path.stem).summary()
    assert table.index[table["unit"] == ""].tolist() == []


@pytest.mark.filterwarnings("ignore::UserWarning")  # on the few draws
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_arviz_summarises_and_scores_every_model(path):
    fit = saved_fit(path.stem)
    assert set(fit.summary().index) <= set(azs.summary(fit.idata, kind="stats").index)
    for values in fit.with_groups("log_likelihood")["log_likelihood"].values():
        assert (values.std(["chain", "draw"]) > 1e-12).all()  # LOO refuses a constant


def test_the_summary_matches_arviz(saved):
    ours = saved.summary("hazards::rate")
    theirs = azs.summary(saved.idata, var_names=["hazards::rate"], round_to="none")
    np.testing.assert_allclose(ours[["mean", "r_hat"]], theirs.loc[ours.index, ["mean", "r_hat"]])
    assert set(ours["unit"]) == {"per claim and year"}
    with pytest.raises(br.InputError, match="Did you mean 'hazards::rate'"):
        saved.summary("hazard::rate")


def test_observed_counts_carry_their_month_and_segment(saved):
    frame, counts = saved.claims.to_frame(), saved.idata["observed_data"]["arrivals::reported"]
    expected = (frame["accident_date"].dt.strftime("%Y-%m ") + frame["line"]).value_counts()
    assert counts.to_series()[lambda count: count > 0].to_dict() == expected.to_dict()


@pytest.mark.filterwarnings("ignore::UserWarning")  # on the few draws
def test_arviz_takes_every_group_of_a_saved_fit(saved, tmp_path):
    tree = saved.with_groups(seed=1)
    assert set(tree.children) - set(saved.idata.children) == {
        "prior",
        "posterior_predictive",
        "log_likelihood",
        "reserves",
    }
    np.testing.assert_array_equal(
        tree["observed_data"]["counts"], tree["observed_data"]["arrivals::reported"]
    )
    assert azs.summary(tree, group="reserves", var_names=["total"]).index.tolist() == ["total"]
    azp.plot_ppc_dist(
        tree, var_names=["payment_size"], num_samples=5, kind="ecdf", backend="matplotlib"
    )
    azp.plot_prior_posterior(tree, var_names=["delay::scale"], backend="matplotlib")
    plt.close("all")
    tree.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    with pytest.raises(br.InputError, match="Unknown group 'priors'"):
        saved.with_groups("priors")


@pytest.mark.slow
def test_the_prior_group_follows_the_stated_prior(tree, claims):
    log_rate = np.log(tree["prior"]["occurrence::rate"].to_numpy().ravel())
    assert_mean(log_rate, np.log(len(claims) / claims.exposure["exposure"].sum()))
    assert log_rate.std() == pytest.approx(2.0, rel=0.15)


@pytest.mark.slow
def test_predicted_counts_are_paired_with_the_observed(tree):
    drawn, seen = tree["posterior_predictive"]["counts"], tree["observed_data"]["counts"]
    z = (seen - drawn.mean(["chain", "draw"])) / drawn.std(["chain", "draw"])
    assert 0.7 < float(z.std()) < 1.2
    assert drawn.dims == tree["log_likelihood"]["counts"].dims
    assert np.isfinite(azs.loo(tree, var_name="counts").elpd)


@pytest.mark.slow
def test_reserve_draws_belong_to_their_posterior_draws(fit, tree):
    thinned = br.Fit(fit.model, fit._reduced, tree.copy(), fit.diagnostics)
    means = thinned.closed_form.reserves()["mean"].sel(kind="total").to_numpy()
    total = tree["reserves"]["total"].to_numpy().ravel()
    assert_mean(total - means, 0)
    assert np.corrcoef(total, means)[0, 1] > 4 / len(total) ** 0.5


def test_the_worst_parameters_come_first():
    checks = {
        "r_hat": [1.001, 1.02, 1.002, np.nan],
        "ess_bulk": [900, 900, 100, 900],
        "ess_tail": 900,
    }
    table = ranked(pd.DataFrame(checks, ["a::fine", "a::apart[x::y]", "b::c::slow", "b::c::stuck"]))
    assert table.index.tolist() == ["b::c::stuck", "b::c::slow", "a::apart[x::y]", "a::fine"]
    assert table["block"].tolist() == ["b::c", "b::c", "a", "a"]


def test_the_dashboard_has_every_block_with_the_worst_first(saved, tmp_path):
    dashboard = saved.dashboard(worst=1, seed=1)
    dashboard.save(tmp_path / "dashboard.html")
    page = Markup.of(tmp_path / "dashboard.html")
    blocks = page.table("The worst figures of each block").index
    assert set(blocks) == {"occurrence", "delay", "hazards", "payments"}
    assert page.texts.count("Trace") == page.texts.count("Prior and posterior") == len(blocks)
    first = next(text for text in page.texts if text in saved.diagnostics.table.index)
    assert first == ranked(saved.diagnostics.table).index[0]
    assert {"BFMI by chain", "Payments by size"} <= set(page.texts)
    assert Markup(dashboard._repr_html_()).tags == {"iframe"}
