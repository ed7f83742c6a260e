"""The tape against PyTensor and PyMC where a density ends, overflows or fails its checks."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import UNCOMPILED
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.rewriting.basic import in2out
from pytensor.raise_op import Assert
from scipy import special, stats

from bayes_reserve.inference.parts import Part
from bayes_reserve.inference.tape import scalars
from bayes_reserve.inference.tape.recording import UntraceableError
from bayes_reserve.inference.tape.tracing import trace

SIZE = 4
# Of PyMC's rewrites, only that of checks: the others change what is NaN.
CHECKS_ONLY = pytensor.compile.mode.Mode("py", in2out(local_check_parameter_to_ninf_switch))


def sparse_data(rng, *shape):
    return pytensor.shared(np.where(rng.random(shape) < 0.6, rng.normal(size=shape), 0.0))


def checked(rng, a, b):
    bounds = np.sort(rng.normal(0, 3, 2))
    return check_parameters(a, b > bounds[0], (b < bounds[1]) | (a > 0))


STEPS = [
    *(
        lambda rng, a, b, f=f: f(a)
        for f in (
            *(pt.exp, pt.log, pt.log1p, pt.expm1, pt.sqrt, pt.abs, pt.softplus, pt.sigmoid),
            *(pt.erfc, pt.reciprocal, pt.neg, pt.sqr, pt.cumsum),
        )
    ),
    *(
        lambda rng, a, b, f=f: f(a, b)
        for f in (pt.add, pt.sub, pt.mul, pt.true_div, pt.maximum, pt.minimum)
    ),
    lambda rng, a, b: pt.gammaln(pt.maximum(a, -99)),  # SciPy and C differ at minus infinity
    lambda rng, a, b: 1 - a,
    lambda rng, a, b: 1 + a,
    lambda rng, a, b: a ** rng.choice([-1.0, 1.5, 2.0, 3.0]),
    lambda rng, a, b: pt.abs(a) ** b,
    lambda rng, a, b: a * sparse_data(rng, SIZE) + 0.1,  # the tape may lose the sign of a zero
    lambda rng, a, b: a / sparse_data(rng, SIZE),
    lambda rng, a, b: (sparse_data(rng, SIZE, SIZE) * a).sum(axis=1),
    lambda rng, a, b: pt.clip(a, rng.normal(), b),
    lambda rng, a, b: pt.switch(a > rng.normal(), a, b),
    lambda rng, a, b: pt.switch(pt.isnan(a) | pt.isinf(a), b, a),
    lambda rng, a, b: pt.switch(~(a <= 0.3) ^ (b >= 0.3), b, -np.inf),
    lambda rng, a, b: pt.switch(rng.random(SIZE) < 0.5, a, b),
    lambda rng, a, b: ((a > 0.3) + (b > 0.3)) * a,
    lambda rng, a, b: (a > 0.3).sum() * b + pt.any(b < -0.3).astype("float64"),
    lambda rng, a, b: a[rng.integers(SIZE, size=SIZE)],
    lambda rng, a, b: pt.concatenate([a[1:], np.array([2])]),
    lambda rng, a, b: pt.set_subtensor(a[1:2], 3),
    lambda rng, a, b: pt.inc_subtensor(a[rng.integers(SIZE, size=SIZE)], b),
    lambda rng, a, b: a.max() + b,
    lambda rng, a, b: pt.log(pt.exp(pt.minimum(a, 99)).sum()) - b,  # overflows as written
    checked,
    checked,
]


def random_graph(rng, x):
    """Each step uses the one before it, and any earlier one."""
    made = [x, x[::-1] * rng.normal(size=SIZE)]
    for step in rng.choice(STEPS, 5):
        made.append(step(rng, made[-1], made[rng.integers(len(made) - 1)]))
    return made[-1]


def differences(function, point):
    with np.errstate(all="ignore"):
        ends = [[function(point + h * e)[0][0] for e in np.eye(SIZE)] for h in (1e-6, -1e-6)]
    return np.subtract(*ends) / 2e-6


@pytest.mark.parametrize("seed", range(8))
def test_random_graphs(seed):
    rng, x, seen = np.random.default_rng(seed), pt.dvector(), []
    for _ in range(8):
        output = random_graph(rng, x)
        first = output[0]
        slopes = pt.grad(first, x, disconnected_inputs="ignore")
        theirs = pytensor.function([x], [output, slopes], mode=CHECKS_ONLY)
        tape, tape_of_first = (trace([each], {x: (SIZE,)})[0] for each in (output, first))
        for point in rng.normal(0.3, 1, (10, SIZE)):
            with np.errstate(all="ignore"):
                values, gradient = theirs(point)
            np.testing.assert_allclose(tape.values(point[None])[0], values, rtol=1e-7, atol=1e-9)
            if np.isfinite(values[0]) and np.isfinite(gradient).all():
                ours = tape_of_first.with_gradient(point)[1]
                if not np.allclose(ours, gradient, rtol=1e-6, atol=1e-7):
                    # PyTensor's is not the slope of its own values at ties and crossed bounds.
                    gradient = differences(theirs, point)
                np.testing.assert_allclose(ours, gradient, rtol=1e-6, atol=1e-7)
                seen.append("gradient")
            seen.append("inside" if np.isfinite(values).all() else "outside")
    assert set(seen) == {"inside", "outside", "gradient"}


EDGES = np.array([-np.inf, -2.5, -1, 0, 0.75, 1, 2, np.inf, np.nan])


@pytest.mark.parametrize(
    "function",
    [
        *(pt.exp, pt.log, pt.log1p, pt.expm1, pt.sqrt, pt.abs, pt.softplus, pt.sigmoid, pt.erfc),
        *(pt.isnan, pt.isinf, pt.reciprocal, pt.true_div, pt.pow, pt.maximum, pt.minimum, pt.mul),
        *(pt.gammainc, pt.gammaincc, pt.lt, pt.le, pt.gt, pt.ge, pt.eq, pt.neq, pt.clip, pt.switch),
    ],
    ids=lambda each: getattr(each, "__name__", str(each)),
)
def test_each_function_at_its_edges(function):
    count = getattr(function, "scalar_op", pt.exp.scalar_op).nin
    inputs = [pt.dscalar() for _ in range(count if count > 0 else 2)]
    output = function(*inputs)
    points = np.stack(np.meshgrid(*[EDGES] * len(inputs)), axis=-1).reshape(-1, len(inputs))
    theirs = pytensor.function(inputs, output, mode=UNCOMPILED)
    with np.errstate(all="ignore"):
        expected = np.array([theirs(*point) for point in points], dtype=float)
    ours = trace([output], dict.fromkeys(inputs, ()))[0].values(points)[:, 0]
    np.testing.assert_allclose(ours, expected, rtol=1e-12)


def test_the_slope_of_gammaln_below_zero():
    for x in (-0.3, -1.5, -20.01):
        assert scalars.of_one(scalars.GAMMALN, x) == pytest.approx(
            (special.gammaln(x), special.digamma(x))
        )


def value_and_gradient(function, point):
    x = pt.dvector()
    return trace([function(x).sum()], {x: (len(point),)})[0].with_gradient(np.array(point))


def test_a_branch_that_is_not_taken_leaves_the_gradient_finite():
    value, gradient = value_and_gradient(lambda x: pt.switch(x > 0, pt.sqrt(x), 3 * x), [4, -1])
    assert (value, *gradient) == (-1, 0.25, 3)


def test_a_term_of_no_weight_still_bounds_the_support():
    weights = np.array([[0.0, 1.0], [0.0, 2.0]])
    for function in (lambda x: weights * pt.log(x), lambda x: weights @ pt.log(x)):
        assert value_and_gradient(function, [2, np.e])[0] == pytest.approx(3)
        assert np.isnan(value_and_gradient(function, [-2, np.e])[0])
        assert np.isnan(value_and_gradient(function, [0, np.e])[0])


def test_a_term_that_cancels_still_bounds_the_support():
    def steps(x):
        sums = pt.cumsum(pt.log(x))
        return sums[1:] - sums[:-1]

    assert value_and_gradient(steps, [np.e] * 40)[0] == pytest.approx(39)
    assert np.isnan(value_and_gradient(steps, [-1] + [np.e] * 39)[0])


def test_a_finite_term_of_no_weight_costs_nothing():
    x = pt.dvector()
    short, long = (
        trace([(np.eye(size)[0] * pt.log(pt.exp(x) + 2)).sum()], {x: (size,)})[0]
        for size in (2, 200)
    )
    assert len(long.source) < len(short.source) + 3


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.astype("int64"),
        lambda x: x[(x > 0).sum()],
        lambda x: ((x > 0) * 2) & ((x > 1) * 3),
        lambda x: pt.inc_subtensor(x[[0, 0]], x, ignore_duplicates=True),
        lambda x: Assert()(x, x.sum() > 0),
        lambda x: check_parameters(x, x > 0, can_be_replaced_by_ninf=False),
        lambda x: Assert()(x, x.shape[0] > 2),
    ],
)
def test_what_the_tape_would_get_wrong_is_left_to_pytensor(function):
    with pytest.raises(UntraceableError):
        value_and_gradient(function, [1, 2])


FAR = np.array([-800.0, -40, -0.01, 0.5, 26.5, 40, 800])
STABLE = {
    "log exp": (lambda x: pt.log(pt.exp(x)[::-1])[::-1], lambda x: x),
    "log sigmoid": (lambda x: pt.log(pt.sigmoid(x)), special.log_expit),
    "log1p sigmoid": (lambda x: pt.log1p(-pt.sigmoid(-x)), special.log_expit),
    "1 - sigmoid": (lambda x: pt.log(1 - pt.sigmoid(-x)), special.log_expit),
    "logistic": (lambda x: pt.log(1 / (1 + pt.exp(-x))), special.log_expit),
    "odds": (lambda x: pt.log(pt.exp(x) / (pt.exp(x) + 1)), special.log_expit),
    "softplus": (lambda x: pt.log(1 + pt.exp(x)), lambda x: np.logaddexp(0, x)),
    "log1mexp": (lambda x: pt.log1p(-pt.exp(-abs(x))), lambda x: stats.expon.logcdf(abs(x))),
    "1 - exp": (lambda x: pt.log(1 - pt.exp(-abs(x))), lambda x: stats.expon.logcdf(abs(x))),
    "erfc": (lambda x: pt.log(pt.erfc(x)), lambda x: special.log_ndtr(-x * 2**0.5) + np.log(2)),
    "two terms": (lambda x: pt.log(pt.exp(x) + pt.exp(2 * x)), lambda x: np.logaddexp(x, 2 * x)),
    "sum": (
        lambda x: pt.log(pt.exp(x[:, None] * np.arange(1, 4)).sum(axis=1)),
        lambda x: special.logsumexp(x[:, None] * np.arange(1, 4), axis=1),
    ),
}


@pytest.mark.parametrize("name", STABLE)
def test_stable_forms_hold_far_out(name):
    function, exact = STABLE[name]
    x, step = pt.dvector(), 1e-6 * abs(FAR)
    values = trace([function(x)], {x: FAR.shape})[0].values(FAR[None])[0]
    assert values == pytest.approx(exact(FAR), rel=1e-10, abs=1e-15)
    slopes = (exact(FAR + step) - exact(FAR - step)) / (2 * step)
    assert value_and_gradient(function, FAR)[1] == pytest.approx(slopes, rel=1e-6, abs=1e-8)


LIKELIHOODS = {
    "Bernoulli": lambda a, b: pm.Bernoulli("y", a, observed=[1, 1]),
    "Binomial": lambda a, b: pm.Binomial("y", 3, pt.stack([a, b]), observed=[3, 0]),
    "Geometric": lambda a, b: pm.Geometric("y", a, observed=[1, 1]),
    "Poisson": lambda a, b: pm.Poisson("y", a, observed=[0, 0]),
    "NegativeBinomial": lambda a, b: pm.NegativeBinomial("y", mu=a, alpha=b, observed=[0, 2]),
    "Normal": lambda a, b: pm.Normal("y", a, b, observed=[0.3, 2]),
    "Gamma": lambda a, b: pm.Gamma("y", a, b, observed=[0.3, 2]),
    "Weibull": lambda a, b: pm.Weibull("y", a, b, observed=[0.3, 2]),
    "Pareto": lambda a, b: pm.Pareto("y", a, b, observed=[1.3, 2]),
    "Uniform": lambda a, b: pm.Uniform("y", a, b, observed=[0.3, 0.5]),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_likelihood_has_the_support_that_pymc_gives_it(name):
    with pm.Model() as model:
        LIKELIHOODS[name](*pm.Flat("x", shape=2))
    (part,) = Part.of(model)
    theirs = pytensor.function(model.value_vars, model.logp(), mode=CHECKS_ONLY)
    points = np.random.default_rng(0).uniform(-1, 2, (40, 2))
    with np.errstate(all="ignore"):
        expected = np.array([theirs(point) for point in points])
    assert np.isfinite(expected).any() and np.isneginf(expected).any()
    np.testing.assert_allclose(part.tape.values(points)[:, 0], expected, rtol=1e-10)


@pytest.mark.parametrize("taped", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("check_bounds", "expected"), [(True, -np.inf), (False, np.log(1.5))])
def test_check_bounds_is_honoured(check_bounds, expected, taped):
    with pm.Model(check_bounds=check_bounds) as model:
        pm.Bernoulli("y", pm.Flat("p"), observed=1)
    (part,) = Part.of(model, taped=taped)
    assert (part.tape is not None) == taped
    assert part.density(np.array([1.5]))[0] == pytest.approx(expected)
