"""`compare` against ArviZ's own comparison and exact leave-one-out, and what it refuses."""

import tracemalloc
from dataclasses import dataclass, replace
from inspect import signature

import arviz_stats as azs
import numpy as np
import pytest
import xarray as xr
from helpers import FIXTURES, small_portfolio
from scipy import stats

import bayes_reserve as br
from bayes_reserve.inference import pointwise
from bayes_reserve.reserving.loo_ranking import _ranked
from bayes_reserve.reserving.variants import variants

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

MODEL = br.ReserveModel(
    br.Arrivals(delay=br.Delay("exponential")),
    br.Hazards(br.Payments("lognormal"), bands=(0,)),
    sampler=br.Sampler(draws=200, tune=150, chains=2, retry=False),
)


@pytest.fixture(scope="module")
def ledger():
    return small_portfolio().read()


@pytest.fixture(scope="module")
def fits(ledger):
    forms = variants(MODEL, {"payments__family": ["gamma", "lognormal"]})
    return {name: each.fit(ledger, seed=1, progress=False) for (name,), each in forms.items()}


@pytest.mark.filterwarnings("ignore::UserWarning")  # on the few draws
def test_the_table_matches_arviz(fits):
    trees, shared = {}, {}
    for name, fit in fits.items():
        tree = fit.with_groups("log_likelihood", seed=1)
        terms = {term: values.to_numpy() for term, values in tree["log_likelihood"].items()}
        shared = shared or {term: terms[term] for term in ("counts", "delays")}
        joined = np.concatenate(list((terms | shared).values()), axis=-1)
        tree["log_likelihood"] = xr.Dataset({"all": (("chain", "draw", "each"), joined)})
        trees[name] = azs.loo(tree, pointwise=True, reff=1.0)
    unrounded = {"round_to": "none"} if "round_to" in signature(azs.compare).parameters else {}
    ours, theirs = br.compare(fits), azs.compare(trees, **unrounded)
    assert ours.index.tolist() == theirs.index.tolist()
    np.testing.assert_allclose(ours["elpd"], theirs["elpd"], atol=0.05)
    np.testing.assert_allclose(ours["elpd_diff"], -theirs["elpd_diff"].abs(), atol=0.05)
    np.testing.assert_allclose(ours["diff_se"], theirs["dse"], atol=0.05)
    np.testing.assert_allclose(ours["p_loo"], theirs["p"], atol=0.05)
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=0.01)
    assert ours["converged"].to_dict() == {k: v.diagnostics.converged for k, v in fits.items()}


def test_one_call_fits_each_value(ledger, fits):
    table = br.compare(ledger, MODEL, payments__family=list(fits), seed=1, progress=False)
    assert table.index.name == "payments__family"
    assert table.equals(br.compare(ledger, fits))


def normal_mean(values, draws):
    """The exact posterior of a mean under a flat prior, and the log-likelihood."""
    mean = np.random.default_rng(0).normal(values.mean(), len(values) ** -0.5, draws)
    return lambda own: {"values": -((values - own["mean"][:, None]) ** 2) / 2}, {"mean": mean}


def test_scores_match_exact_leave_one_out(monkeypatch):
    monkeypatch.setattr(pointwise, "_NUMBERS_HELD", 3 * 4000)  # so that it takes several passes
    values = np.random.default_rng(1).normal(size=30)
    scores = pointwise.left_out(*normal_mean(values, 4000))["values"]
    exact = stats.norm.logpdf(values, (values.sum() - values) / 29, np.sqrt(30 / 29))
    np.testing.assert_allclose(scores.elpd + stats.norm.logpdf(0), exact, atol=0.03)
    assert scores.parameters.sum() == pytest.approx(values.var(), rel=0.15)
    assert not scores.is_doubtful.any()


def test_an_observation_that_sets_the_fit_is_doubted():
    scores = pointwise.left_out(*normal_mean(np.r_[np.zeros(9), 25.0], 1000))["values"]
    assert scores.is_doubtful.tolist() == [False] * 9 + [True]


def test_memory_does_not_hold_every_draw_of_every_observation(monkeypatch):
    monkeypatch.setattr(pointwise, "_NUMBERS_PER_CHUNK", 50_000)
    case = normal_mean(np.random.default_rng(1).normal(size=10_000), 500)
    tracemalloc.start()
    pointwise.left_out(*case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 500 * 8 / 4


def test_settings_combine_and_reach_into_both_blocks():
    forms = variants(MODEL, {"bands": [(0,), None], "delay__family": ["weibull"]})
    assert list(forms) == [("(0,)", "weibull"), ("None", "weibull")]
    assert forms["None", "weibull"] == MODEL.replace(
        arrivals=br.Arrivals(delay=br.Delay("weibull")),
        development=replace(MODEL.development, bands=None),
    )
    robust = variants(MODEL, {"payments__robust": [True], "payments__family": {"g": "gamma"}})
    assert robust[True, "g"].development.payments == br.Payments("gamma", robust=True)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (MODEL, {}, "two forms or more"),
        (MODEL, {"smoth": [True, False]}, "Did you mean 'smooth'"),
        (MODEL, {"payments__family": "gamma"}, "needs a list"),
        (MODEL, {"payments__family": ["gamma", "gamma"]}, "twice"),
        (MODEL, {"payments__family": ["gamma", "gama"]}, "With payments__family='gama': Unknown"),
        (MODEL, {"calendar__months": [6, 12]}, "calendar is None"),
        (MODEL, {"reopen_cutoff": [1.0, 2.0]}, "differ in their reopen_cutoff"),
        (MODEL, {"occurrence__formula": ["", "line"]}, "segments of the arrivals"),
        ("increments-paid-paper", {"grain": ["year", "quarter"]}, "differ in their grain"),
        ({"a": MODEL, "b": "renewal-paper"}, {}, "differ in their development block"),
    ],
    ids=range(10),
)
def test_what_cannot_be_ranked_is_refused_before_any_fit(
    ledger, model, settings, message, monkeypatch
):
    monkeypatch.delattr(br.ReserveModel, "fit")
    with pytest.raises(br.InputError, match=message):
        br.compare(ledger, model, **settings)


def test_fits_of_other_claims_are_refused(fits):
    with pytest.raises(br.InputError, match="differ in their claims"):
        br.compare(fits | {"saved": br.load_fit(FIXTURES / "fit-1-hazards.nc")})
    with pytest.raises(br.InputError, match="Give the claims first"):
        br.compare({"a": MODEL, "b": MODEL})


@dataclass(frozen=True)
class Counted(br.Development):
    """A user's block that scores some observations."""

    name = "counted"
    count: int = 0
    reduce = build = simulate = None

    def pointwise(self, cells, draws):
        return {"steps": np.zeros((len(draws["delay::mean"]), self.count))} if self.count else {}


def with_blocks(fit, *blocks):
    own = [replace(fit._reduced, development=block) for block in blocks]
    return {n: br.Fit(fit.model, each, fit.idata, fit.diagnostics) for n, each in enumerate(own)}


def test_a_users_block_needs_the_same_terms_in_every_form(fits):
    with pytest.raises(br.InputError, match="one scores 3 steps and the other 4"):
        br.compare(with_blocks(fits["gamma"], Counted(3), Counted(4)))
    with pytest.raises(br.InputError, match="'counted' gives no log-likelihood"):
        br.compare(with_blocks(fits["gamma"], Counted(), Counted(3)))


def test_a_block_that_scores_a_part_of_its_likelihood_is_refused(fits):
    with pytest.raises(br.InputError, match="'balances' gives no log-likelihood"):
        br.compare(with_blocks(fits["gamma"], *(br.Balances(months=3, tail_sd=n) for n in (1, 2))))


def test_a_lead_that_rests_on_doubtful_observations_is_warned_of():
    def scores(*elpd):
        return {"terms": pointwise.LeftOut(np.array(elpd), np.zeros(2), np.array([False, True]))}

    with pytest.warns(br.ReserveWarning, match="'a' comes first only .* Without them 'b'"):
        table = _ranked({"b": scores(-1.0, -9.0), "a": scores(-2.0, -3.0)}, [True] * 2, ["model"])
    assert table["high_k"].to_dict() == {"a": 1, "b": 1}
