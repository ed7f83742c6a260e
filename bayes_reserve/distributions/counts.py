"""The negative binomial distribution of counts, with a log-density that is quick to compute."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

_AS_POISSON = 1e10  # beyond this shape, rounding would swamp the difference of two log-gammas


def negative_binomial(name: str, mean: Any, shape: Any, **options: Any) -> Any:
    r"""Add ``pm.NegativeBinomial(name, mu=mean, alpha=shape)`` to the current model.

    .. math:: \log p(n) = \log \frac{\Gamma(n + \alpha)}{\Gamma(\alpha) n!}
        + n \log \frac{\mu}{\alpha} - (n + \alpha) \log(1 + \mu / \alpha)

    PyMC's own also computes a Poisson limit and its checks for every count, which takes three
    times as long.
    """
    return pm.CustomDist(name, mean, shape, dist=_counts, logp=_log_density, **options)


def _counts(mean: Any, shape: Any, size: Any) -> Any:
    return pm.NegativeBinomial.dist(mu=mean, alpha=shape, size=size)


def _log_density(count: Any, mean: Any, shape: Any) -> Any:
    shape = pt.minimum(pt.cast(shape, "float64"), _AS_POISSON)  # a constant may be float32
    ways = pt.gammaln(count + shape) - pt.gammaln(shape) - pt.gammaln(count + 1)
    odds = mean / shape
    return ways + count * pt.log(odds) - (count + shape) * pt.log1p(odds)
