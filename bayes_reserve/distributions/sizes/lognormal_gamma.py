"""The lognormal, the gamma and the exponential, whose likelihoods need only sums per cell."""

from types import SimpleNamespace
from typing import Any, final

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.distributions import size_draws
from bayes_reserve.distributions.maths import LOG_ROOT_2PI
from bayes_reserve.distributions.sizes.family import Floats, Parameter, SizeFamily, Values

LEAST_LOG_SD = 0.3  # of a guess, so that equal payments still give a usable prior
_Z_REACH, _NODES = 7.5, 96  # a normal has under 1e-13 of its mass further out


@final
class Lognormal(SizeFamily):
    """``log X`` is normal."""

    code = size_draws.LOGNORMAL
    parameters = (
        Parameter("median", "amount", "Median payment"),
        Parameter("sigma", "spread", "Standard deviation of the log of a payment"),
    )

    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """Count, log and squared log."""
        return {"n": np.ones_like(amount), "log": np.log(amount), "log2": np.log(amount) ** 2}

    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        r"""The sum of :math:`-(\log x - \mu)^2 / (2 \sigma^2) - \log(x \sigma \sqrt{2 \pi})`.

        :math:`\mu` is the log of ``median``. The sums of 1, :math:`\log x` and its square are
        ``n``, ``log`` and ``log2``.
        """
        mu, log_sigma = link["median"], link["sigma"]
        squares = sums["log2"] - 2 * mu * sums["log"] + sums["n"] * mu**2
        constant = sums["n"] * (log_sigma + LOG_ROOT_2PI) + sums["log"]
        return -squares * pt.exp(-2 * log_sigma) / 2 - constant

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The moments of the logs."""
        logs = np.log(amount)
        return {"median": float(np.exp(logs.mean())), "sigma": max(float(logs.std()), LEAST_LOG_SD)}

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """``n / sigma ** 2``."""
        return {"median": sums["n"] / guess["sigma"] ** 2}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """``exp(k mu + k^2 sigma^2 / 2) Phi((mu + k sigma^2 - log above) / sigma)``."""
        mu, sigma = np.log(values["median"]), values["sigma"]
        with np.errstate(divide="ignore"):
            z = (mu + order * sigma**2 - np.log(above)) / sigma
        return np.exp(order * mu + (order * sigma) ** 2 / 2 + special.log_ndtr(z))

    def mean(self, xp: SimpleNamespace, link: Values, threshold: Any) -> Any:
        """``exp(mu + sigma^2 / 2)``."""
        return xp.exp(link["median"] + xp.exp(2 * link["sigma"]) / 2)

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """By quadrature."""
        return lognormal_gap(theta, values, np.inf)


@final
class Gamma(SizeFamily):
    """A gamma distribution, by its mean and shape."""

    code = size_draws.GAMMA
    parameters = (
        Parameter("mean", "amount", "Mean payment"),
        Parameter("shape", "spread", "Gamma shape: one over the squared coefficient of variation"),
    )

    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """Count, amount and log."""
        return {"n": np.ones_like(amount), "amount": amount, "log": np.log(amount)}

    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        r"""The sum of :math:`k \log(k / \mu) - \log \Gamma(k) + (k - 1) \log x - k x / \mu`.

        :math:`\mu` is ``mean`` and :math:`k` is ``shape``. The sums of 1, :math:`x` and
        :math:`\log x` are ``n``, ``amount`` and ``log``.
        """
        shape, log_rate = pt.exp(link["shape"]), link["shape"] - link["mean"]
        constant = sums["n"] * (shape * log_rate - pt.gammaln(shape))
        return constant + (shape - 1) * sums["log"] - pt.exp(log_rate) * sums["amount"]

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The mean, and a shape from the gap between the log of the mean and the mean log.

        The shape times that gap lies between a half and one. The gap's floor caps the shape at 12.
        """
        gap = np.log(amount.mean()) - np.log(amount).mean()
        return {"mean": float(amount.mean()), "shape": 0.6 / max(float(gap), 0.05)}

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """``n * shape``."""
        return {"mean": sums["n"] * guess["shape"]}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """By the incomplete gamma function."""
        shape, scale = values["shape"], values["mean"] / values["shape"]
        whole = special.poch(shape, order) * scale**order
        return whole * special.gammaincc(shape + order, above / scale)

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """``1 - (1 + theta * scale) ** -shape``."""
        return -np.expm1(-values["shape"] * np.log1p(theta * values["mean"] / values["shape"]))


@final
class Exponential(SizeFamily):
    """The gamma with a shape of one."""

    code = size_draws.EXPONENTIAL
    parameters = (Parameter("mean", "amount", "Mean payment"),)

    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """Count and amount."""
        return {"n": np.ones_like(amount), "amount": amount}

    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        r"""The sum of :math:`-\log \mu - x / \mu`, where :math:`\mu` is ``mean``."""
        return -sums["n"] * link["mean"] - sums["amount"] * pt.exp(-link["mean"])

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The mean."""
        return {"mean": float(amount.mean())}

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """``n``."""
        return {"mean": sums["n"]}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """In closed form."""
        return exponential_moment(order, values["mean"], 0.0, above)

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """In closed form."""
        return exponential_gap(theta, values["mean"], 0.0)


def lognormal_gap(theta: Any, values: Values, limit: float) -> Floats:
    """``1 - E[exp(-theta X) | X <= limit]``, by Gauss-Legendre on the normal scale."""
    median, sigma = values["median"], values["sigma"]
    upper = np.minimum(np.log(limit / median) / sigma, _Z_REACH + sigma)
    lower = -np.sqrt(np.minimum(upper, 0) ** 2 + _Z_REACH**2)
    gap = mass = 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        z = lower + (upper - lower) * (node + 1) / 2
        density = weight * np.exp((np.minimum(upper, 0) ** 2 - z**2) / 2)
        gap, mass = gap - density * np.expm1(-theta * median * np.exp(sigma * z)), mass + density
    return np.asarray(gap / mass)


def exponential_gap(theta: Any, mean: Any, start: float) -> Floats:
    """``1 - E[exp(-theta X)]`` for ``X = start + Exponential(mean)``."""
    return -np.expm1(-theta * start - np.log1p(theta * mean))


def exponential_moment(order: int, mean: Any, start: float, above: Any) -> Floats:
    """``E[X ** order; X > above]`` for ``X = start + Exponential(mean)``."""
    floor = np.maximum(above, start)
    beyond = sum(special.perm(order, k) * floor ** (order - k) * mean**k for k in range(order + 1))
    return np.exp(-(floor - start) / mean) * beyond
