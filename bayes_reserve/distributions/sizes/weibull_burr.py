"""The Weibull and the Burr, whose likelihoods need each amount itself."""

from abc import abstractmethod
from types import SimpleNamespace
from typing import Any, final

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.distributions import size_draws
from bayes_reserve.distributions.sizes.family import Floats, Parameter, SizeFamily, Values
from bayes_reserve.distributions.sizes.lognormal_gamma import LEAST_LOG_SD

_LEAST_MARGIN = (
    0.05  # of a Burr's tail over one over its shape, at which the mean would be infinite
)


class _Power(SizeFamily):
    """A family in a power of the amount.

    To save time, payments of one cell whose logs lie within `grid` of each other count at their
    mean log.
    """

    reducible = False
    grid = 0.02

    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """Count and log."""
        return {"n": np.ones_like(amount), "log": np.log(amount)}

    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        r"""The sum of :math:`\log f(t) + \log k - \log x`, with :math:`t = k \log(x / s)`.

        :math:`k` is ``shape``, :math:`s` is the scale or the median, :math:`t` is ``power``, and
        :math:`\log f` is the family's `_log_density` of it.
        """
        power = pt.exp(link["shape"]) * (sums["log"] / sums["n"] - link[self.parameters[0].name])
        return sums["n"] * (self._log_density(power, link) + link["shape"]) - sums["log"]

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """``n * shape ** 2``."""
        return {self.parameters[0].name: sums["n"] * guess["shape"] ** 2}

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """By quadrature over the log of the cumulative hazard."""
        step, gap = 0.05, 0.0
        for hazard in np.exp(np.arange(-25, 4, step)):
            with np.errstate(over="ignore"):
                lost = -np.expm1(-theta * self._amount(hazard, values))
            gap += step * hazard * np.exp(-hazard) * lost
        return np.asarray(gap)

    @abstractmethod
    def _log_density(self, power: Any, link: Values) -> Any: ...

    @abstractmethod
    def _amount(self, hazard: float, values: Values) -> Floats:
        """The amount at which the cumulative hazard is `hazard`."""


@final
class Weibull(_Power):
    """``P(X > x) = exp(-(x / scale) ** shape)``."""

    code = size_draws.WEIBULL
    parameters = (
        Parameter("scale", "amount", "Weibull scale of a payment"),
        Parameter("shape", "spread", "Weibull shape"),
    )

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """From the moments of the logs."""
        logs = np.log(amount)
        shape = np.pi / np.sqrt(6) / max(float(logs.std()), LEAST_LOG_SD)
        return {"scale": float(np.exp(logs.mean() + np.euler_gamma / shape)), "shape": shape}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """By the incomplete gamma function."""
        scale, shape = values["scale"], values["shape"]
        share = special.gammaincc(1 + order / shape, (above / scale) ** shape)
        return scale**order * special.gamma(1 + order / shape) * share

    def mean(self, xp: SimpleNamespace, link: Values, threshold: Any) -> Any:
        """By the gamma function."""
        return xp.exp(link["scale"] + xp.gammaln(1 + xp.exp(-link["shape"])))

    def _log_density(self, power: Any, link: Values) -> Any:
        return power - pt.exp(power)

    def _amount(self, hazard: float, values: Values) -> Floats:
        return values["scale"] * hazard ** (1 / values["shape"])


@final
class Burr(_Power):
    """``P(X > x) = (1 + (2 ** (1 / tail) - 1) * (x / median) ** shape) ** -tail``."""

    code = size_draws.BURR
    parameters = (
        Parameter("median", "amount", "Median payment"),
        Parameter("shape", "spread", "Burr shape"),
        Parameter("tail", "spread", "Burr tail: moments are finite below shape times tail"),
    )

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """From the median and the spread of the logs, for a tail of two."""
        shape = 1.5 / max(float(np.log(amount).std()), LEAST_LOG_SD)
        return {"median": float(np.median(amount)), "shape": shape, "tail": 2.0}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """By the incomplete beta function."""
        shape, tail = values["shape"], values["tail"]
        scale = values["median"] / np.expm1(np.log(2) / tail) ** (1 / shape)
        a, b = tail - order / shape, 1 + order / shape
        share = special.betainc(a, b, 1 / (1 + (above / scale) ** shape))
        return np.where(a > 0, scale**order * tail * special.beta(a, b) * share, np.inf)

    def mean(self, xp: SimpleNamespace, link: Values, threshold: Any) -> Any:
        """By the beta function. Where it is infinite, or nearly so, it is merely very large."""
        power, tail = xp.exp(-link["shape"]), xp.exp(link["tail"])
        scale = link["median"] - power * xp.log(xp.expm1(np.log(2) / tail))
        rest = (
            xp.gammaln(xp.maximum(tail - power, _LEAST_MARGIN))
            + xp.gammaln(1 + power)
            - xp.gammaln(tail)
        )
        return xp.exp(scale + rest)

    def tail_index(self, values: Values) -> Any:
        """``shape * tail``."""
        return (values["shape"] * values["tail"]).min(axis=-1)

    def _log_density(self, power: Any, link: Values) -> Any:
        tail = pt.exp(link["tail"])
        power += pt.log(pt.expm1(np.log(2) / tail))
        return link["tail"] + power - (tail + 1) * pt.softplus(power)

    def _amount(self, hazard: float, values: Values) -> Floats:
        power = np.expm1(hazard / values["tail"]) / np.expm1(np.log(2) / values["tail"])
        return values["median"] * power ** (1 / values["shape"])
