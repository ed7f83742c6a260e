"""The multivariate skew normal and the first amounts, against SciPy and quadrature."""

import numpy as np
import pigeon
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import UNCOMPILED, assert_mean
from scipy import integrate, optimize, special, stats

import bayes_reserve as br
from bayes_reserve.blocks.link_ratios import vectors
from bayes_reserve.distributions.first_amounts import AMOUNTS, LogScale
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.distributions.weighted_points import condensed

MSN = br.MultivariateSkewNormal
MU, ALPHA = np.array([1.0, -0.5, 0.2]), np.array([-3.0, 1.5, 6.0])
SCALE = np.array([[0.9, -0.3, 0.2], [-0.3, 0.5, 0.1], [0.2, 0.1, 0.7]])


def by_scipy(x, mu, scale, alpha):
    factor = np.linalg.cholesky(scale)
    z = np.linalg.solve(factor, (x - mu).T).T
    return stats.skewnorm.logpdf(z, alpha).sum(axis=-1) - np.log(np.diag(factor)).sum()


def logp(x, present=1):
    return pm.logp(MSN.dist(MU, SCALE, ALPHA, present), x).eval(mode=UNCOMPILED)


def test_sub_vectors_use_the_factor_of_their_sub_matrix():
    present = np.array([[1, 1, 1], [1, 0, 1], [0, 1, 1], [0, 1, 0]], dtype=bool)
    x = np.where(present, [0.4, 0.1, 0.9], np.nan)
    expected = [
        by_scipy(v[p], MU[p], SCALE[p][:, p], ALPHA[p]) for v, p in zip(x, present, strict=True)
    ]
    assert logp(x, present) == pytest.approx(expected)


def test_the_density_integrates_to_one_and_agrees_with_its_draws():
    step, present = 0.08, [True, False, True]
    first, last = np.meshgrid(np.arange(-5, 4, step), np.arange(-3, 6, step), indexing="ij")
    mass = np.exp(logp(np.stack([first, first, last], axis=-1), present)) * step**2
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    draws = pm.draw(
        MSN.dist(MU, SCALE, ALPHA, present, size=50_000), random_seed=1, mode=UNCOMPILED
    )
    assert (draws[:, 1] == 0).all()
    for f in (
        lambda a, b: a,
        lambda a, b: a * b,
        lambda a, b: b**3,
        lambda a, b: np.cos(3 * a + b),
    ):
        assert_mean(f(draws[:, 0], draws[:, 2]), (f(first, last) * mass).sum())


def test_draws_have_the_covariance_of_section_3_3():
    scale = pigeon.sub_vector(4, 4)[1] * np.outer(pigeon.SIGMA, pigeon.SIGMA)
    root, delta = np.linalg.cholesky(scale), pigeon.DELTA
    expected = root @ (np.eye(9) - 2 / np.pi * np.diag(delta**2 / (1 + delta**2))) @ root.T
    mean, covariance = MSN.moments(pigeon.MU, scale, delta)
    assert covariance == pytest.approx(expected)
    draws = pm.draw(MSN.dist(pigeon.MU, scale, delta, size=100_000), random_seed=1, mode=UNCOMPILED)
    for i, j in zip(*np.triu_indices(9), strict=True):
        assert_mean((draws[:, i] - mean[i]) * (draws[:, j] - mean[j]), expected[i, j])
    with pm.Model() as model:
        MSN("x", pigeon.MU, scale, delta)
    start = pm.distributions.distribution.support_point(model["x"]).eval(mode=UNCOMPILED)
    assert start == pytest.approx(draws.mean(axis=0), abs=0.01)


@pytest.mark.parametrize("joint", [1, 0])
@pytest.mark.parametrize("structure", vectors.STRUCTURES)
def test_the_compiled_density_is_the_dense_one_and_has_its_gradient(structure, joint):
    rng = np.random.default_rng(0)
    rho, slope = rng.uniform(-0.49, 0.49, 9), np.append(0, rng.normal(0, 0.02, 8)) * (1 - joint)
    parameters = np.array([pigeon.MU, slope, pigeon.SIGMA, pigeon.DELTA, rho])
    counts, values, expected = [(u, v) for u in range(8) for v in range(8)], [], 0.0
    for adjustments, ratios in counts:
        at, tied = pigeon.sub_vector(adjustments, ratios, structure, rho[1:], rho[0], joint)
        x = pigeon.MU[at] + rng.normal(-0.2, 0.5, len(at))
        own = at[1 - joint :]
        scale = tied[1 - joint :, 1 - joint :] * np.outer(pigeon.SIGMA[own], pigeon.SIGMA[own])
        location = pigeon.MU[own] + slope[own] * x[0]
        expected += by_scipy(x[1 - joint :], location, scale, pigeon.DELTA[own]) if own.size else 0
        values += x.tolist()
    form = vectors.Form(vectors.STRUCTURES.index(structure), joint, 4, 4)
    twice = vectors.Vectors.of(form, np.tile(values, 2), np.tile(counts, (2, 1)))

    def density(flat):
        return [each / 2 for each in vectors.log_density(flat.reshape(5, 9), *twice)]

    tied = pigeon.sub_vector(4, 4, structure, rho[1:], rho[0], joint)[1]
    mean, covariance = MSN.moments(np.zeros(9), tied, pigeon.DELTA)
    ours = vectors.standard_moments(ARRAYS, form, pigeon.DELTA, rho)
    np.testing.assert_allclose(ours, [mean, np.diag(covariance)])

    total, gradient = density(parameters)
    assert total[0] == pytest.approx(expected)
    slopes = optimize.approx_fprime(parameters.ravel(), lambda flat: density(flat)[0][0], 1e-7)
    assert gradient.ravel() == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def lognormal_pareto(x, index=1.8, sigma=0.9, shape=12.0, rate=12 / 4e5):
    """Appendix A, with its second term corrected and no third."""
    k = index * sigma
    r = special.expit(np.log(np.sqrt(2 * np.pi) * k * stats.norm.cdf(k)) + k**2 / 2)

    def body(y):
        z = (np.log(x / y) + index * sigma**2) / sigma
        return np.exp(-(z**2) / 2 + (shape - 1) * np.log(rate * y) - rate * y) * rate

    below = integrate.quad(body, x, x + 3e6, points=[x + 4e5])[0] / special.gamma(shape)
    above = (
        special.poch(shape, index) * special.gammainc(index + shape, rate * x) / (rate * x) ** index
    )
    return (
        r * below / np.sqrt(2 * np.pi) / stats.norm.cdf(k) / sigma + (1 - r) * index * above
    ) / x


SKEWED = stats.skewnorm(5, 11.87, 1.03)
FAMILIES = {
    "lognormal": ([1.5e5, 1.02], stats.lognorm(1.02, scale=1.5e5).pdf),
    "pareto": ([460_943, 0.8], stats.lomax(0.8, scale=460_943).pdf),
    "generalised-pareto": ([2e5, 2.45, 1.7], stats.betaprime(1.7, 2.45, scale=2e5).pdf),
    "skew-lognormal": (
        [np.exp(SKEWED.mean()), SKEWED.std(), 5],
        lambda x: SKEWED.pdf(np.log(x)) / x,
    ),
    "lognormal-pareto": ([0.9, 1.8, 4e5, 12], np.vectorize(lognormal_pareto)),
}


@pytest.mark.parametrize("name", AMOUNTS)
def test_first_amounts_have_the_papers_densities(name):
    values, density = FAMILIES[name]
    x = np.geomspace(5e4, 1e7, 12)
    ours = AMOUNTS[name].log_density(
        TENSORS, pt.as_tensor(np.log(x)), *pt.as_tensor(1.0 * np.array(values))
    )
    assert np.exp(ours.eval(mode=UNCOMPILED)) / x == pytest.approx(density(x), rel=1e-3)


@pytest.mark.parametrize("threshold", [0, 150_000, 3e6])
@pytest.mark.parametrize("name", AMOUNTS)
def test_truncated_first_amounts_integrate_to_one_and_agree_with_their_draws(name, threshold):
    family, values, scale = AMOUNTS[name], 1.0 * np.array(FAMILIES[name][0]), LogScale(12.5, 0.9)
    floor = np.log(threshold or 1e-30)
    nodes, weights = scale.tail_quadrature(np.array([floor]))
    mass = weights[0] @ np.exp(family.log_density(ARRAYS, nodes, *values)) if threshold else 1.0
    logs = np.linspace(max(floor, -15), 60, 60_001)
    density = np.exp(family.log_density(ARRAYS, logs, *values)) / mass
    cdf = integrate.cumulative_simpson(density, x=logs, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-5)
    rows, rng = np.zeros(30_000, dtype=int), np.random.default_rng(1)
    draws = scale.draw(family, list(values[:, None]), rows, rows + floor, rng)
    assert stats.kstest(draws, lambda y: np.interp(y, logs, cdf)).pvalue > 1e-3
    assert_mean(draws, integrate.simpson(logs * density, x=logs))


def test_condensed_points_sum_a_log_density():
    logs = SKEWED.rvs(5000, random_state=0)
    points, weights = condensed(logs, logs.std() / 2)
    assert len(points) < 120
    assert weights @ SKEWED.logpdf(points) == pytest.approx(SKEWED.logpdf(logs).sum(), abs=1e-3)
