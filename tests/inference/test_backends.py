"""The tape, PyTensor and `pm.sample` give one posterior, also for a user's own block."""

from dataclasses import dataclass, replace

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import small_portfolio
from pytensor.raise_op import Assert
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.inference.parts import Part
from bayes_reserve.inference.sampling import sample
from bayes_reserve.reserving.fit_cache import fit_key
from bayes_reserve.reserving.recipes import to_recipe

ARRIVALS = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
SHORT = {"draws": 1000, "tune": 200, "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ConvergenceWarning")


@dataclass(frozen=True)
class AlwaysPaid(br.Development):
    """Three successes, under a prior that lets their chance pass one."""

    name = "always paid"

    def reduce(self, claims):
        return br.Cells(claims=claims)

    def build(self, cells, priors):
        chance = priors.variable("paid::chance", br.Prior("Uniform", lower=0, upper=2), "a chance")
        pm.Bernoulli("paid::outcomes", chance, observed=[1, 1, 1])

    def simulate(self, cells, draws, new, rng):
        return br.Movements([], [], [], [], [])


@pytest.fixture(scope="module")
def ledger():
    return small_portfolio().read()


def assert_mean(draws, expected, error=0.0):
    """Within four Monte Carlo errors."""
    assert abs(draws.mean() - expected) < 4 * np.hypot(az.mcse(np.asarray(draws)), error)


def test_a_users_bernoulli_has_no_density_beyond_one(ledger):
    part = Part.of(br.ReserveModel(ARRIVALS, AlwaysPaid()).build(ledger))[-1]
    points = np.log([[1 / 3], [3]])
    assert part.unpack(points)["paid::chance"] == pytest.approx([0.5, 1.5])
    # Three successes, and the uniform prior on the scale of the log-odds.
    assert part.tape.values(points)[:, 0] == pytest.approx([np.log(0.5**3 * 3 / 16), -np.inf])


def assert_exact(idata):
    chance = idata["posterior"]["paid::chance"].to_numpy()
    assert chance.max() <= 1
    assert_mean(chance, stats.beta(4, 1).mean())


@pytest.mark.slow
def test_a_users_bernoulli_gives_the_exact_posterior(ledger, tmp_path):
    model = br.ReserveModel(ARRIVALS, AlwaysPaid(), sampler=br.Sampler(**SHORT, retry=False))
    assert_exact((fit := model.fit(ledger, seed=1)).idata)
    other = fit.model.replace(sampler=br.Sampler(backend="pytensor"))
    br.Fit(other, other._reduce(ledger), fit.idata, fit.diagnostics).save(tmp_path / "fit.nc")
    assert br.load_fit(tmp_path / "fit.nc").model.sampler.backend == "pytensor"


@pytest.mark.slow
def test_pytensor_gives_it_with_no_tape(monkeypatch):
    monkeypatch.delattr("bayes_reserve.inference.parts.trace")
    with pm.Model() as model:
        AlwaysPaid().build(None, Priors({}))
    sampler = br.Sampler(**SHORT, retry=False, backend="pytensor")
    assert_exact(sample(model, sampler, 1, progress=False)[0])


@pytest.mark.slow
def test_pm_sample_on_the_built_model_agrees_with_fit(ledger):
    model = br.ReserveModel(replace(ARRIVALS, grain="year"), None, sampler=br.Sampler(**SHORT))
    # Compiling would take longer than all these tests. benchmarks/plain_pymc.py does compile.
    uncompiled = {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with model.build(ledger) as built:
        theirs = pm.sample(
            200, tune=80, chains=2, cores=1, random_seed=1, progressbar=False, **uncompiled
        )["posterior"]
    ours = model.fit(ledger, seed=2).idata["posterior"]
    assert set(ours) <= set(theirs)
    for variable in built.free_RVs:
        draws = theirs[variable.name].to_numpy()
        assert_mean(ours[variable.name].to_numpy(), draws.mean(), az.mcse(draws))


def test_the_backend_is_a_setting_that_leaves_default_recipes_as_they_were(ledger, tmp_path):
    (path := tmp_path / "recipe.toml").write_text('[sampler]\nbackend = "pytensor"')
    model = br.load_model(path)
    assert model.sampler == br.Sampler(backend="pytensor")
    default = model.replace(sampler=br.Sampler())
    assert list(to_recipe(default)["sampler"]) == [*SHORT, "target_accept", "retry"]
    assert fit_key(model, ledger, 1) != fit_key(default, ledger, 1)
    for wrong in ("jax", None, 1):
        with pytest.raises(br.InputError, match=r"backend.*pytensor"):
            br.Sampler(backend=wrong)


@pytest.mark.slow
def test_a_failed_assertion_stops_the_sampler_with_its_message():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("bounded", Assert("x has passed one")(-x * x, x < 1))
    with pytest.raises(br.InputError, match="x has passed one"):
        sample(model, br.Sampler(**SHORT), 1, progress=False)


def test_terms_and_parameters_that_cannot_be_sampled_are_named():
    with pm.Model() as model:
        pm.Normal("x")
        pm.Bernoulli("paid", pt.constant(1.5), observed=1)
    with pytest.raises(br.InputError, match="paid of the model gives the data no probability"):
        Part.of(model)
    with pm.Model() as model:
        pm.Poisson("count", 3)
    with pytest.raises(br.InputError, match="count is discrete"):
        Part.of(model)


def test_a_deterministic_may_join_independent_parameters():
    with pm.Model() as model:
        pm.Deterministic("product", pm.Normal("x") * pm.Normal("y"))
        pm.Normal("z")
    both, _ = Part.of(model)
    assert both.unpack(np.array([[2.0, 3.0]]))["product"] == pytest.approx([6])
