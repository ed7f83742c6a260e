from itertools import pairwise

import numpy as np
import pytensor.tensor as pt
import pytest
from helpers import UNCOMPILED, assert_mean
from scipy import integrate, special, stats

from bayes_reserve.distributions import delays, maths, size_draws
from bayes_reserve.distributions.sizes import SIZES

THRESHOLD = 900.0
BODY = stats.lognorm(1.2, scale=400)
VALUES = {
    "lognormal": {"median": 400, "sigma": 1.2},
    "gamma": {"mean": 700, "shape": 0.6},
    "splice": {"median": 400, "sigma": 1.2, "large_share": 0.15, "large_mean": 2500},
    "mixture": {"median": 400, "sigma": 1.2, "large_share": 0.15, "large_mean": 2500},
    "exponential": {"mean": 700},
    "weibull": {"scale": 600, "shape": 0.7},
    "burr": {"median": 400, "shape": 1.5, "tail": 3},
}
DENSITIES = {
    "lognormal": BODY.pdf,
    "gamma": stats.gamma(0.6, scale=700 / 0.6).pdf,
    "splice": lambda x: np.where(
        x <= THRESHOLD,
        0.85 * BODY.pdf(x) / BODY.cdf(THRESHOLD),
        0.15 * stats.expon(THRESHOLD, 2500).pdf(x),
    ),
    "mixture": lambda x: 0.85 * BODY.pdf(x) + 0.15 * stats.expon(0, 2500).pdf(x),
    "exponential": stats.expon(0, 700).pdf,
    "weibull": stats.weibull_min(0.7, scale=600).pdf,
    "burr": stats.burr12(1.5, 3, scale=400 / stats.burr12(1.5, 3).median()).pdf,
}


def integral(function, lower=0.0):
    cuts = np.log([max(lower, 1e-30), *(c for c in (1, THRESHOLD, 1e5) if c > lower), 1e12])
    return sum(
        integrate.quad(lambda u: function(np.exp(u)) * np.exp(u), a, b, limit=200)[0]
        for a, b in pairwise(cuts)
    )


def arguments(name):
    values = [v / (1 - v) if k == "large_share" else float(v) for k, v in VALUES[name].items()]
    values = [*values, 0.0, 0.0, 0.0][:4]
    return SIZES[name].code, *values, THRESHOLD


@pytest.mark.parametrize("name", SIZES)
def test_log_likelihood_is_a_density_that_scipy_agrees_with(name):
    family, amounts = SIZES[name], np.array([0.5, 30, 899, 900, 901, 2e4])
    link = {
        k: special.logit(v) if k == "large_share" else np.log(v) for k, v in VALUES[name].items()
    }
    sums = family.statistics(amounts, THRESHOLD)
    ours = pt.as_tensor(family.log_likelihood(sums, link, np.array(THRESHOLD))).eval(
        mode=UNCOMPILED
    )
    assert ours == pytest.approx(np.log(DENSITIES[name](amounts)))
    assert integral(DENSITIES[name]) == pytest.approx(1)
    mean = integral(lambda x: x * DENSITIES[name](x))
    assert family.mean(maths.ARRAYS, link, THRESHOLD) == pytest.approx(mean)


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("above", [0.0, 300.0, 5000.0])
def test_moments_agree_with_quadrature(name, above):
    for order in range(3):
        expected = integral(lambda x, k=order: x**k * DENSITIES[name](x), above)
        assert SIZES[name].moment(order, VALUES[name], THRESHOLD, above) == pytest.approx(expected)


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("floor", [0.0, 300.0, 1500.0, 30_000.0])
def test_draws_follow_the_density(name, floor):
    rng = np.random.default_rng(1)
    draw, extra = (size_draws.draw_size_above, [floor]) if floor else (size_draws.draw_size, [])
    draws = np.array([draw(rng, *arguments(name), *extra) for _ in range(20_000)])

    def moment(order, above):
        return SIZES[name].moment(order, VALUES[name], THRESHOLD, above)

    assert stats.kstest(draws, lambda x: 1 - moment(0, x) / moment(0, floor)).pvalue > 1e-3
    assert_mean(draws, moment(1, floor) / moment(0, floor))


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("theta", [1e-9, 1e-3, 0.1])
def test_laplace_transforms_agree_with_quadrature(name, theta):
    scale = min(theta * 1000, 1)
    expected = scale * integral(lambda x: -np.expm1(-theta * x) / scale * DENSITIES[name](x))
    assert SIZES[name].laplace_gap(theta, VALUES[name], THRESHOLD) == pytest.approx(
        expected, rel=1e-6
    )


def test_gamma_draws_above_a_floor_with_a_large_shape():
    rng, exact = np.random.default_rng(1), stats.gamma(5, scale=20)
    draws = [
        size_draws.draw_size_above(rng, size_draws.GAMMA, 100.0, 5.0, 0.0, 0.0, 1.0, 200.0)
        for _ in range(20_000)
    ]
    assert stats.kstest(draws, lambda x: 1 - exact.sf(x) / exact.sf(200)).pvalue > 1e-3


@pytest.mark.parametrize("scale", [0.2, 3.0, 200.0])
@pytest.mark.parametrize(
    ("name", "shapes", "exact"),
    [
        ("exponential", [], lambda s: stats.expon(scale=s)),
        ("weibull", [0.4], lambda s: stats.weibull_min(0.4, scale=s)),
        ("weibull", [1.8], lambda s: stats.weibull_min(1.8, scale=s)),
        ("lognormal", [1.5], lambda s: stats.lognorm(1.5, scale=s)),
        ("gamma", [0.3], lambda s: stats.gamma(0.3, scale=s / 0.3)),
        ("gamma", [2.5], lambda s: stats.gamma(2.5, scale=s / 2.5)),
        ("burr", [1.4, 0.5], lambda s: stats.burr12(1.4, 0.5, scale=s / 3 ** (1 / 1.4))),
    ],
)
def test_delays_between_intervals_agree_with_quadrature(name, shapes, exact, scale):
    edges = delays.bin_edges(400)[1:]
    nodes, weights = delays.quadrature(edges)
    ours = delays.DELAYS[name].survival(maths.ARRAYS, nodes / scale, *shapes) @ weights
    expected = [integrate.quad(exact(scale).sf, edge - 1, edge)[0] for edge in edges]
    assert ours == pytest.approx(expected, abs=1e-8, rel=1e-6)
