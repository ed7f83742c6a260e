"""The distributions of what happens in a step, each given some linear predictors.

Each log-density takes `xp`, which is `ARRAYS` or `TENSORS`, then the observation, and then its
predictors. The draws at the end are from the same distributions.
"""

import math
from typing import Any

from numpy.random import Generator

from bayes_reserve.distributions import skew_normal as multivariate
from bayes_reserve.distributions.jit import inlined

# From the predictor `skew` to the shape. A small skewness is about (shape / 1.66) ** 3. The cube
# root is rounded off at zero, where its slope is infinite, and a linear term lets the shape grow.
_ROOT, _ROUNDING, _LINEAR = 1.66, 0.002, 2.0
# So that many equal values, as from standard reserves, leave a density finite.
_LEAST_SD, _MOST_PRECISION = 0.02, 500.0


def bernoulli(xp: Any, y: Any, log_odds: Any) -> Any:
    r"""The log-probability of an event, :math:`y \eta - \log(1 + e^\eta)` for the log odds.

    For a share :math:`y` it is a quasi-likelihood.
    """
    return y * log_odds - xp.softplus(log_odds)


def poisson(xp: Any, y: Any, log_mean: Any) -> Any:
    r"""The quasi-likelihood :math:`y \log \mu - \mu` of Wedderburn (1974).

    Under it the fitted amounts add up to the actual ones.
    """
    return y * log_mean - xp.exp(log_mean)


def normal(xp: Any, y: Any, mean: Any) -> Any:
    """The log-density with a variance of one, but for its constant."""
    return -((y - mean) ** 2) / 2


def beta(xp: Any, y: Any, log_odds: Any, log_precision: Any) -> Any:
    r"""The log-density of a share that is :math:`\mathrm{Beta}(m \phi, (1 - m) \phi)`.

    The mean :math:`m` has the given log odds, and :math:`\phi` is ``precision``.
    """
    precision = 1 / (xp.exp(-log_precision) + 1 / _MOST_PRECISION)
    a, b = precision / (1 + xp.exp(-log_odds)), precision / (1 + xp.exp(log_odds))
    constant = xp.gammaln(precision) - xp.gammaln(a) - xp.gammaln(b)
    return constant + (a - 1) * xp.log(y) + (b - 1) * xp.log1p(-y)


def skew_normal(xp: Any, y: Any, log_mean: Any, log_sd: Any, skew: Any) -> Any:
    r"""The log-density of a log ratio, by equation (2.7) of Pigeon and Denuit (2014).

    .. math:: f(y) = \frac{2}{\sigma} \phi(z) \Phi(\Delta z), \qquad z = (y - \mu) / \sigma.

    :math:`\sigma` is ``scale``, :math:`\Delta` is ``shape``, and :math:`\mu` is ``log_mean`` less
    ``lift``. The predictors are the log of the ratio's mean, the log of the standard deviation of
    :math:`y`, and a skew that is near the skewness while that is small. The data informs these
    three almost independently, unlike :math:`\mu`, :math:`\sigma` and :math:`\Delta`.
    """
    shape = skew * (_ROOT * xp.exp(-xp.log(skew**2 + _ROUNDING) / 3) + _LINEAR)
    scale = (xp.exp(log_sd) + _LEAST_SD) / xp.sqrt(multivariate.standard_moments(xp, shape)[1])
    lift = scale**2 / 2 + math.log(2) + xp.log_ndtr(scale * shape / xp.sqrt(1 + shape**2))
    return multivariate.standard_log_density(xp, (y - log_mean + lift) / scale, shape) - xp.log(
        scale
    )


@inlined
def draw_share(rng: Generator, log_odds: float, log_precision: float) -> float:
    """A share whose density is `beta`."""
    precision = 1 / (math.exp(-log_precision) + 1 / _MOST_PRECISION)
    return rng.beta(precision / (1 + math.exp(-log_odds)), precision / (1 + math.exp(log_odds)))


@inlined
def draw_ratio(rng: Generator, log_mean: float, log_sd: float, skew: float) -> float:
    """A ratio whose log has the density `skew_normal`."""
    shape = skew * (_ROOT / (skew**2 + _ROUNDING) ** (1 / 3) + _LINEAR)
    delta = shape / math.sqrt(1 + shape**2)
    scale = (math.exp(log_sd) + _LEAST_SD) / math.sqrt(1 - 2 / math.pi * delta**2)
    z = delta * abs(rng.standard_normal()) + math.sqrt(1 - delta**2) * rng.standard_normal()
    mass = max(math.erfc(-scale * delta / math.sqrt(2)), 1e-300)
    return math.exp(log_mean + scale * z - scale**2 / 2 - math.log(mass))
