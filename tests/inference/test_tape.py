"""The tape against PyTensor's own evaluation, SciPy and finite differences."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from books import Book
from helpers import UNCOMPILED, loss_runs, small_portfolio
from scipy import special, stats

import bayes_reserve as br
from bayes_reserve.distributions.counts import negative_binomial
from bayes_reserve.inference.log_terms import log_terms
from bayes_reserve.inference.parts import Part
from bayes_reserve.inference.sampling import sample
from bayes_reserve.inference.tape import scalars
from bayes_reserve.inference.tape.tracing import trace


def assert_gradient(density, point, directions=3):
    gradient = density(point)[1]
    for direction in np.random.default_rng(0).normal(size=(directions, len(point))):
        ahead, behind = (density(point + step * direction)[0] for step in (1e-6, -1e-6))
        assert gradient @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-4, abs=1e-4)


MATRIX = np.random.default_rng(0).normal(size=(12, 12))
GRAPHS = {
    "functions": lambda x: pt.exp(x) + pt.log(x) * pt.log1p(x) - pt.expm1(-x) / pt.sqrt(x),
    "logistic": lambda x: pt.softplus(40 * x - 30) + pt.sigmoid(1 - 3 * x) + abs(x - 1),
    "special": lambda x: pt.gammaln(9 * x) + pt.erfc(x) + pt.gammainc(x[::-1], x),
    "powers": lambda x: x**2 + x**-1.5 + 2.0**x + x ** x[::-1] + pt.reciprocal(x) + pt.sqr(x) / 3,
    "branches": lambda x: pt.switch((x > 1) | pt.eq(x, 7), pt.log(x - 1), pt.minimum(x, 0.7)),
    "extremes": lambda x: pt.maximum(x, x[::-1]) + x.max() + x.reshape((3, 4)).prod(axis=0).sum(),
    "indexing": lambda x: pt.concatenate(
        [x[[0, 0, 5]], np.ones(2), pt.stack([x[3], x[1:4].sum()])]
    ),
    "updates": lambda x: pt.inc_subtensor(x[[1, 1, 4]], x[:3] ** 2) * pt.set_subtensor(x[2:4], 0.5),
    "matrices": lambda x: MATRIX @ x + x @ np.triu(MATRIX) + (x @ x) * pt.cumsum(x),
    "axes": lambda x: pt.outer(x, x).reshape((2, 6, 12)).sum(axis=(0, 2)) * pt.ones_like(x[:6]),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_each_operation(name):
    x, point = pt.dvector(), np.random.default_rng(1).uniform(0.2, 2, 12)
    output = GRAPHS[name](x)
    tape, shapes = trace([output], {x: (12,)})
    with np.errstate(invalid="ignore"):
        expected = output.eval({x: point}, mode=UNCOMPILED)
    assert shapes == [expected.shape]
    assert tape.values(point[None])[0] == pytest.approx(expected, rel=1e-12)
    assert_gradient(trace([(output**2).sum()], {x: (12,)})[0].with_gradient, point)


@pytest.mark.parametrize("shape", [0.05, 1.0, 2.0, 7.5, 2500.0])
@pytest.mark.parametrize(
    ("code", "exact"),
    [(scalars.GAMMA_HEAD, special.gammainc), (scalars.GAMMA_TAIL, special.gammaincc)],
)
def test_the_incomplete_gamma_function(code, exact, shape):
    for x in shape * np.array([0, 1e-6, 0.3, 0.95, 1, 1.05, 3, 40, 1e9]):
        value, by_shape, _ = scalars.of_two(code, shape, x)
        step = 1e-6 * shape**0.5
        slope = (exact(shape + step, x) - exact(shape - step, x)) / (2 * step)
        assert value == pytest.approx(exact(shape, x), rel=1e-9, abs=1e-300)
        assert by_shape == pytest.approx(slope, rel=1e-5, abs=1e-8 * value)


def assert_same_density(model):
    parts, rng = Part.of(model), np.random.default_rng(0)
    points = [part.start + rng.normal(0, 0.1, len(part.start)) for part in parts]
    ours, values = 0.0, {}
    for part, point in zip(parts, points, strict=True):
        density = part.tape.with_gradient
        ours += density(point)[0]
        values |= part.unpack(point[None])
        assert_gradient(density, point)
    inputs = {
        variable: piece.eval(mode=UNCOMPILED)
        for part, point in zip(parts, points, strict=True)
        for variable, piece in part._pieces(pt.constant(point)).items()
    }
    variables = model.free_RVs + model.deterministics
    outputs = [
        sum(term.sum() for term in model.logp(sum=False)),
        *model.replace_rvs_by_values(variables),
    ]
    expected, *theirs = pytensor.function(list(inputs), outputs, mode=UNCOMPILED)(*inputs.values())
    assert ours == pytest.approx(expected, rel=1e-10)
    for variable, value in zip(variables, theirs, strict=True):
        assert values[variable.name][0] == pytest.approx(value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("recipe", "layout"),
    [
        *(
            (name, "transactions")
            for name in ("default", "hazards", "increments", "link-ratios", "renewal")
        ),
        *((name, "snapshots") for name in ("hazards", "markov")),
    ],
)
def test_every_recipe_runs_on_the_tape(recipe, layout):
    portfolio = small_portfolio()
    runs = loss_runs(
        portfolio.claims, portfolio.transactions, ["2022-12-31", "2023-12-31", "2024-12-31"]
    )
    claims = (
        portfolio.read() if layout == "transactions" else br.read_claims(runs, valuation_date=2024)
    )
    model = br.load_model(recipe).build(claims)
    assert_same_density(model)


@pytest.mark.parametrize("form", ["listing", "one loss run", "transactions"])
def test_listings_surges_and_recoveries_run_on_the_tape(form):
    book = (Book.drawn(0, 120) + Book.drawn(1, 30).on_day("2023-11-11")).recovering(0)
    book = book.with_claims(case_reserve=book.estimates(0))
    forms = {"listing": book.listing, "one loss run": lambda: book.loss_runs([book.end])}
    assert_same_density(br.load_model("hazards-paper").build(forms.get(form, book.transactions)()))


@pytest.mark.slow
def test_a_graph_that_the_tape_cannot_hold_is_compiled():
    with pm.Model() as model:
        pm.Deterministic("angle", pt.arctan(pm.Flat("x")))
        pm.Potential("density", -(model["angle"] ** 2))
    (part,) = Part.of(model)
    assert part.tape is None
    value, gradient = part.density(np.ones(1))
    assert (value, gradient[0]) == pytest.approx((-((np.pi / 4) ** 2), -np.pi / 4))
    assert part.unpack(np.ones((2, 1)))["angle"] == pytest.approx([np.pi / 4] * 2)


def test_nutpie_runs_a_tape_directly_and_draws_the_same_as_through_python(monkeypatch):
    with pm.Model() as model:
        pm.Gamma("x", 3, 2, shape=2)
    sampler = br.Sampler(draws=1000, tune=200, chains=2)
    assert not hasattr(Part.of(model)[0].for_nutpie(), "_make_logp_func")
    direct = sample(model, sampler, 1, progress=False)[0]["posterior"]["x"]
    assert stats.kstest(direct.values.ravel()[::5], stats.gamma(3, scale=0.5).cdf).pvalue > 1e-3
    monkeypatch.setattr(
        "bayes_reserve.inference.tape.native.CompiledPyMCModel.__init__", lambda _: 0
    )
    assert sample(model, sampler, 1, progress=False)[0]["posterior"]["x"].equals(direct)


@pytest.mark.parametrize("is_derived", [False, True])
def test_the_terms_are_those_of_pymc(is_derived):
    with pm.Model() as model:
        top, shares = pm.LogNormal("top"), pm.Dirichlet("shares", np.ones(3))
        level = pm.Uniform("level", -top, top, shape=3)
        pm.ZeroSumNormal("effects", top, shape=4)
        pm.NormalMixture("mixed", shares, level, top, observed=[0.3, -1.0])
        pm.Potential("pull", -(level**2))
        if is_derived:
            pm.Censored("capped", pm.Normal.dist(level, top), None, 1.0, observed=[0.2, 1.0, 0.5])
    outputs = [*log_terms(model), *(term.sum() for term in model.logp(sum=False))]
    rng = np.random.default_rng(0)
    point = [rng.normal(size=shape) for shape in [(), 2, 3, 3]]
    ours, theirs = np.reshape(
        pytensor.function(model.value_vars, outputs, mode=UNCOMPILED)(*point), (2, -1)
    )
    assert ours == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize("shape", [0.3, 40.0, 1e6, 1e15])
def test_the_negative_binomial_is_scipys(shape):
    counts, means = np.array([0, 1, 7, 900]), np.array([1e-9, 3.0, 5.5, 870.0])
    with pm.Model() as model:
        drawn = negative_binomial("counts", pt.as_tensor(means), shape, observed=counts)
    exact = stats.poisson(means) if shape > 1e10 else stats.nbinom(shape, shape / (shape + means))
    ours = model.logp(sum=False)[0].eval(mode=UNCOMPILED)
    assert ours == pytest.approx(exact.logpmf(counts), abs=1e-4 if shape > 1e10 else 1e-7)
    sample = pm.draw(drawn, 2000, random_seed=1, mode=UNCOMPILED)[:, -1]
    assert abs(sample.mean() - means[-1]) < 4 * exact.std()[-1] / np.sqrt(2000)


@pytest.mark.skipif(pm.__version__.startswith("5."), reason="PyMC 5 imports ArviZ itself")
def test_arviz_is_imported_only_once_nutpie_needs_it():
    code = (
        "import sys, bayes_reserve.inference.nutpie_imports\n"
        "assert 'arviz' not in sys.modules\n"
        "assert sys.modules['nutpie.sample'].arviz.from_dict is sys.modules['arviz'].from_dict"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
