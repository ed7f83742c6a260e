"""Families of payment sizes: their log-likelihood from sums per cell, and their moments.

Their compiled draws are in `size_draws`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, final

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from bayes_reserve.distributions import size_draws

Floats = NDArray[np.float64]
Values = Mapping[str, Any]

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family.

    `kind` gives its range and role. An amount or a share may vary from cell to cell, on the
    log or logit scale. A spread varies only with the type of payment.
    """

    name: str
    kind: Literal["amount", "share", "spread"]
    meaning: str


class SizeFamily(ABC):
    """A family of distributions for one payment.

    Parameters reach `log_likelihood` on the log or logit scale, and `moments` and the
    compiled draws on their own.
    """

    code: ClassVar[int]
    parameters: ClassVar[tuple[Parameter, ...]]
    reducible: ClassVar[bool] = True
    """Whether sums of `statistics` over a cell carry all that its payments say."""

    @abstractmethod
    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """What the likelihood needs of each payment."""

    @abstractmethod
    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        """Each cell's log-likelihood, from the sums of its payments' statistics."""

    @abstractmethod
    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """Rough values of the parameters, to centre their priors on."""

    @abstractmethod
    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """Roughly, the precision that each cell lends to each amount or share."""

    @abstractmethod
    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """``E[X ** order; X > above]``."""

    @abstractmethod
    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """``1 - E[exp(-theta X)]``."""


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
        """The normal likelihood of the logs, with its Jacobian."""
        mu, log_sigma = link["median"], link["sigma"]
        squares = sums["log2"] - 2 * mu * sums["log"] + sums["n"] * mu**2
        constant = sums["n"] * (log_sigma + _LOG_ROOT_2PI) + sums["log"]
        return -squares * pt.exp(-2 * log_sigma) / 2 - constant

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The moments of the logs."""
        logs = np.log(amount)
        return {"median": float(np.exp(logs.mean())), "sigma": max(float(logs.std()), 0.3)}

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """``n / sigma ** 2``."""
        return {"median": sums["n"] / guess["sigma"] ** 2}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """``exp(k mu + k^2 sigma^2 / 2) Phi((mu + k sigma^2 - log above) / sigma)``."""
        mu, sigma = np.log(values["median"]), values["sigma"]
        with np.errstate(divide="ignore"):
            z = (mu + order * sigma**2 - np.log(above)) / sigma
        return np.exp(order * mu + (order * sigma) ** 2 / 2 + special.log_ndtr(z))

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """By quadrature."""
        return _lognormal_gap(theta, values, np.inf)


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
        """The gamma likelihood."""
        shape, log_rate = pt.exp(link["shape"]), link["shape"] - link["mean"]
        constant = sums["n"] * (shape * log_rate - pt.gammaln(shape))
        return constant + (shape - 1) * sums["log"] - pt.exp(log_rate) * sums["amount"]

    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """The mean, and the first-order estimate of the shape."""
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


_LOGNORMAL = Lognormal()
_BODY = (
    Parameter("median", "amount", "Median of the lognormal for ordinary payments"),
    Parameter("sigma", "spread", "Standard deviation of the log of an ordinary payment"),
)


@final
class Splice(SizeFamily):
    """A lognormal cut off at a threshold and, with probability `large_share`, an exponential.

    The exponential is of the excess over the threshold. The lognormal part is divided by its
    mass below the threshold, which Boumezoued and Devineau (2017) omit.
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
        # Far below the median the mass underflows; no fit lives there.
        log_mass = pt.log(pt.erfc(-pt.maximum(z, -35.0) / np.sqrt(2.0)) / 2)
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
        tail = _exponential_moment(order, values["large_mean"], threshold, above)
        return (1 - values["large_share"]) * body + values["large_share"] * tail

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """The two parts', weighted."""
        tail = _exponential_gap(theta, values["large_mean"], threshold)
        body = _lognormal_gap(theta, values, threshold)
        return body + values["large_share"] * (tail - body)


@final
class Mixture(SizeFamily):
    """A lognormal or, with probability `large_share`, an exponential. Both start at zero."""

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
        large = float(amount[amount >= np.quantile(amount, 0.8)].mean())
        return _LOGNORMAL.guess(amount, threshold) | {"large_share": 0.2, "large_mean": large}

    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """A fraction of what it would be if each payment's component were known."""
        n = sums["n"]
        return {"median": n / guess["sigma"] ** 2 / 2, "large_share": n / 20, "large_mean": n / 10}

    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """The two components' moments, weighted."""
        body = _LOGNORMAL.moment(order, values, threshold, above)
        tail = _exponential_moment(order, values["large_mean"], 0.0, above)
        return (1 - values["large_share"]) * body + values["large_share"] * tail

    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """The two components', weighted."""
        body = _lognormal_gap(theta, values, np.inf)
        return body + values["large_share"] * (
            _exponential_gap(theta, values["large_mean"], 0.0) - body
        )


def _lognormal_gap(theta: Any, values: Values, limit: float) -> Floats:
    """``1 - E[exp(-theta X) | X <= limit]``, by Gauss-Legendre on the normal scale."""
    median, sigma = values["median"], values["sigma"]
    upper = np.minimum(np.log(limit / median) / sigma, 7.5 + sigma)
    lower = -np.sqrt(np.minimum(upper, 0) ** 2 + 7.5**2)
    gap = mass = 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(96), strict=True):
        z = lower + (upper - lower) * (node + 1) / 2
        density = weight * np.exp((np.minimum(upper, 0) ** 2 - z**2) / 2)
        gap, mass = gap - density * np.expm1(-theta * median * np.exp(sigma * z)), mass + density
    return np.asarray(gap / mass)


def _exponential_gap(theta: Any, mean: Any, start: float) -> Floats:
    return -np.expm1(-theta * start - np.log1p(theta * mean))


def _exponential_moment(order: int, mean: Any, start: float, above: Any) -> Floats:
    """``E[X ** order; X > above]`` for ``X = start + Exponential(mean)``."""
    floor = np.maximum(above, start)
    beyond = sum(special.perm(order, k) * floor ** (order - k) * mean**k for k in range(order + 1))
    return np.exp(-(floor - start) / mean) * beyond


SIZES: dict[str, SizeFamily] = {
    "splice": Splice(),
    "mixture": Mixture(),
    "lognormal": _LOGNORMAL,
    "gamma": Gamma(),
}
