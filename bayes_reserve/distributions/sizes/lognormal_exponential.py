"""The families with a lognormal for ordinary payments and an exponential for large ones."""

from types import SimpleNamespace
from typing import Any, final

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.distributions import size_draws
from bayes_reserve.distributions.sizes.family import Floats, Parameter, SizeFamily, Values
from bayes_reserve.distributions.sizes.lognormal_gamma import (
    Lognormal,
    exponential_gap,
    exponential_moment,
    lognormal_gap,
)

_LOGNORMAL = Lognormal()
_LEAST_Z = -35.0  # further below the median, the mass under the threshold underflows
_LARGE_SHARE = 0.2  # the mixture's prior is centred on the largest fifth being exponential
_BODY = (
    Parameter("median", "amount", "Median of the lognormal for ordinary payments"),
    Parameter("sigma", "spread", "Standard deviation of the log of an ordinary payment"),
)


@final
class Splice(SizeFamily):
    r"""A lognormal up to a threshold, and an exponential above it.

    This is the unnumbered density in section 3.5 of Boumezoued and Devineau (2017):

    .. math:: P(x) = p \, \frac{f(x)}{F(x_0)} \, 1_{x \le x_0}
        + (1 - p) \, \gamma e^{-\gamma (x - x_0)} \, 1_{x > x_0},

    where :math:`f` and :math:`F` are the lognormal's density and distribution function. They omit
    the division by :math:`F(x_0)`, without which it does not integrate to one.

    In the code :math:`x_0` is ``threshold``, :math:`1 - p` is ``large_share``, :math:`1 / \gamma`
    is ``large_mean`` and :math:`\log F(x_0)` is ``log_mass``. The lognormal's :math:`e^\mu` is
    ``median``, and its :math:`\sigma` is ``sigma``.
    """

    code = size_draws.SPLICE
    parameters = (
        *_BODY,
        Parameter("large_share", "share", "Share of payments above the threshold"),
        Parameter("large_mean", "amount", "Mean excess of a large payment over the threshold"),
    )

    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """The lognormal's below the threshold; count and excess above."""
        large = amount > threshold
        body = {k: v * ~large for k, v in _LOGNORMAL.statistics(amount, threshold).items()}
        return body | {"large": large.astype(float), "excess": (amount - threshold) * large}

    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        """Binomial, truncated lognormal and exponential."""
        z = (pt.log(threshold) - link["median"]) * pt.exp(-link["sigma"])
        log_mass = pt.log(pt.erfc(-pt.maximum(z, _LEAST_Z) / np.sqrt(2.0)) / 2)
        body = _LOGNORMAL.log_likelihood(sums, link, threshold) - sums["n"] * log_mass
        logit = link["large_share"]
        share = sums["large"] * logit - (sums["n"] + sums["large"]) * pt.softplus(logit)
        tail = -sums["large"] * link["large_mean"] - sums["excess"] * pt.exp(-link["large_mean"])
        return body + share + tail

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The share and mean of the excesses."""
        excess = amount[amount > threshold] - threshold
        return _LOGNORMAL.guess(amount, threshold) | {
            "large_share": (excess.size + 0.5) / (amount.size + 1),
            "large_mean": float(excess.mean()) if excess.size else threshold,
        }

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """Each part's own."""
        binomial = sums["n"] * sums["large"] / np.maximum(sums["n"] + sums["large"], 1e-9)
        tail = {"large_share": binomial, "large_mean": sums["large"]}
        return _LOGNORMAL.information(sums, guess) | tail

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """The two parts' moments, weighted."""
        mu, sigma = np.log(values["median"]), values["sigma"]
        log_mass = special.log_ndtr((np.log(threshold) - mu) / sigma)

        def up_to(limit: Any) -> Floats:
            with np.errstate(divide="ignore"):
                z = (np.log(limit) - mu - order * sigma**2) / sigma
            return np.exp(order * mu + (order * sigma) ** 2 / 2 + special.log_ndtr(z) - log_mass)

        body = up_to(threshold) - up_to(np.minimum(above, threshold))
        tail = exponential_moment(order, values["large_mean"], threshold, above)
        return (1 - values["large_share"]) * body + values["large_share"] * tail

    def mean(self, xp: SimpleNamespace, link: Values, threshold: Any) -> Any:
        """The two parts' means, weighted."""
        sigma, odds = xp.exp(link["sigma"]), xp.exp(link["large_share"])
        z = (xp.log(threshold) - link["median"]) / sigma
        body = _LOGNORMAL.mean(xp, link, threshold) * xp.exp(
            xp.log_ndtr(z - sigma) - xp.log_ndtr(z)
        )
        return (body + odds * (threshold + xp.exp(link["large_mean"]))) / (1 + odds)

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """The two parts' values, weighted."""
        tail = exponential_gap(theta, values["large_mean"], threshold)
        body = lognormal_gap(theta, values, threshold)
        return body + values["large_share"] * (tail - body)


@final
class Mixture(SizeFamily):
    """A lognormal or an exponential, both of which start at zero. The form is ours.

    The density is :math:`(1 - q) f(x) + q e^{-x / m} / m`, where :math:`f` is the lognormal's,
    :math:`q` is ``large_share`` and :math:`m` is ``large_mean``.
    """

    code = size_draws.MIXTURE
    reducible = False
    parameters = (
        *_BODY,
        Parameter("large_share", "share", "Weight of the exponential component"),
        Parameter("large_mean", "amount", "Mean of the exponential component"),
    )

    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """Count and amount, for cells of payments that are all equal."""
        return {"n": np.ones_like(amount), "amount": amount}

    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        """The log of the weighted sum of the two densities."""
        amount = sums["amount"] / sums["n"]
        one = {"n": 1.0, "log": pt.log(amount), "log2": pt.log(amount) ** 2}
        body = _LOGNORMAL.log_likelihood(one, link, threshold)
        tail = link["large_share"] - link["large_mean"] - amount * pt.exp(-link["large_mean"])
        return sums["n"] * (body + pt.softplus(tail - body) - pt.softplus(link["large_share"]))

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The exponential takes the largest fifth."""
        large = float(amount[amount >= np.quantile(amount, 1 - _LARGE_SHARE)].mean())
        return _LOGNORMAL.guess(amount, threshold) | {
            "large_share": _LARGE_SHARE,
            "large_mean": large,
        }

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """A fraction of what it would be if each payment's component were known."""
        n = sums["n"]
        return {"median": n / guess["sigma"] ** 2 / 2, "large_share": n / 20, "large_mean": n / 10}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """The two components' moments, weighted."""
        body = _LOGNORMAL.moment(order, values, threshold, above)
        tail = exponential_moment(order, values["large_mean"], 0.0, above)
        return (1 - values["large_share"]) * body + values["large_share"] * tail

    def mean(self, xp: SimpleNamespace, link: Values, threshold: Any) -> Any:
        """The two components' means, weighted."""
        body, odds = _LOGNORMAL.mean(xp, link, threshold), xp.exp(link["large_share"])
        return (body + odds * xp.exp(link["large_mean"])) / (1 + odds)

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """The two components' values, weighted."""
        body = lognormal_gap(theta, values, np.inf)
        return body + values["large_share"] * (
            exponential_gap(theta, values["large_mean"], 0.0) - body
        )
