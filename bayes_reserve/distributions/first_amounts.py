r"""Families for a claim's first incurred amount (Pigeon and Denuit 2014, Appendix A).

Each is given by the log-density of :math:`y = \log x` alone, which is the paper's density of
:math:`x` times :math:`x`. Its mass above a threshold and its draws then follow by quadrature, in
the same way for all. The :math:`\nu` below are the paper's parameters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.distributions.jit import compiled
from bayes_reserve.distributions.maths import ARRAYS, LOG_ROOT_2PI
from bayes_reserve.distributions.skew_normal import standard_log_density, standard_moments

Floats = NDArray[np.float64]

_REACH = 150.0  # on the log scale, so that even a Pareto index of 0.1 leaves no mass beyond it
_PANEL, _PANEL_NODES = 0.25, 6  # the step of the quadrature's panels, and the Gauss nodes in each
_CELL = 0.01  # the finer step of the table that draws are made from
# Nodes for the log of a gamma variable, in its standard deviations. Its left tail is the longer.
_SPLITS = np.linspace(-9, 4.5, 64)


@dataclass(frozen=True)
class AmountFamily:
    """A family's parameters with their meanings, and its log-density of the log amount."""

    parameters: Mapping[str, str]
    log_density: Callable[..., Any]


def _lognormal(xp: Any, y: Any, median: Any, sigma: Any) -> Any:
    r"""The normal density of :math:`y`, with the mean :math:`\nu_1` and the s.d. :math:`\nu_2`.

    :math:`\nu_1` is the log of ``median``, and :math:`\nu_2` is ``sigma``.
    """
    return -(((y - xp.log(median)) / sigma) ** 2) / 2 - xp.log(sigma) - LOG_ROOT_2PI


def _skew_lognormal(xp: Any, y: Any, typical: Any, sigma: Any, skew: Any) -> Any:
    r"""The skew normal density of the paper's equation (2.7).

    .. math:: g(y) = \frac{2}{\nu_2} \phi(z) \Phi(\nu_3 z), \qquad z = (y - \nu_1) / \nu_2.

    Appendix A lacks the factor :math:`2 / \nu_2`, and divides by :math:`\nu_3` within :math:`\Phi`.
    :math:`\nu_2` is ``scale`` and :math:`\nu_3` is ``skew``. The parameters are the mean of
    :math:`y`, as the log of ``typical``, and its standard deviation ``sigma``, because the data
    informs those almost independently of the skew.
    """
    mean, variance = standard_moments(xp, skew)
    scale = sigma / xp.sqrt(variance)
    return standard_log_density(xp, (y - xp.log(typical)) / scale + mean, skew) - xp.log(scale)


def _generalised_pareto(xp: Any, y: Any, scale: Any, index: Any, shape: Any) -> Any:
    r"""The generalised Pareto of Appendix A.

    .. math:: g(y) = \frac{\Gamma(\nu_1 + \nu_3)}{\Gamma(\nu_1) \Gamma(\nu_3)}
        \frac{(x / \nu_2)^{\nu_3}}{(1 + x / \nu_2)^{\nu_1 + \nu_3}}.

    :math:`\nu_1` is ``index``, :math:`\nu_2` is ``scale`` and :math:`\nu_3` is ``shape``.
    """
    ratio = y - xp.log(scale)
    constant = xp.gammaln(index + shape) - xp.gammaln(index) - xp.gammaln(shape)
    return constant + shape * ratio - (index + shape) * xp.softplus(ratio)


def _pareto(xp: Any, y: Any, scale: Any, index: Any) -> Any:
    """The Pareto of Appendix A, which is the generalised one with a shape of one."""
    return _generalised_pareto(xp, y, scale, index, 1.0)


def _lognormal_pareto(xp: Any, y: Any, sigma: Any, index: Any, split: Any, split_shape: Any) -> Any:
    r"""Lognormal below a split and Pareto above it, joined smoothly, with a gamma split.

    Given the split :math:`\theta`, and with :math:`b = y - \log \theta` and
    :math:`k = \nu_1 \nu_2`,

    .. math:: g(y \mid \theta) = \frac{\exp(-\nu_1 b - \min(b, 0)^2 / (2 \nu_2^2))}
        {\nu_2 \sqrt{2 \pi} \, e^{k^2 / 2} \, \Phi(k) + 1 / \nu_1}.

    We average that over :math:`\theta` by quadrature, because the closed form in Appendix A does
    not integrate to one. :math:`\nu_1` is ``index``, :math:`\nu_2` is ``sigma``, :math:`b` is
    ``beyond`` and the denominator is ``mass``. The gamma's shape :math:`\nu_3` is ``split_shape``,
    and its mean :math:`\nu_3 / \nu_4` is ``split``.
    """
    sigma, index, split, split_shape = (p[..., None] for p in (sigma, index, split, split_shape))
    offset = _SPLITS / xp.sqrt(split_shape)
    weight = xp.exp(split_shape * (offset - xp.expm1(offset)))
    beyond = y[..., None] - xp.log(split) - offset
    k = index * sigma
    mass = sigma * xp.exp(LOG_ROOT_2PI + k**2 / 2 + xp.log_ndtr(k)) + 1 / index
    density = xp.exp(-index * beyond - (xp.minimum(beyond, 0.0) / sigma) ** 2 / 2) / mass
    return xp.log((weight * density).sum(axis=-1) / weight.sum(axis=-1) + 1e-300)


_SIGMA = {"sigma": "Standard deviation of the log"}
_PARETO = {"scale": "Pareto scale", "index": "Pareto index, below which moments are finite,"}
AMOUNTS = {
    "lognormal": AmountFamily({"median": "Median", **_SIGMA}, _lognormal),
    "pareto": AmountFamily(_PARETO, _pareto),
    "generalised-pareto": AmountFamily(_PARETO | {"shape": "Shape near zero"}, _generalised_pareto),
    "skew-lognormal": AmountFamily(
        {"typical": "Geometric mean", **_SIGMA, "skew": "Skew normal shape of the log"},
        _skew_lognormal,
    ),
    "lognormal-pareto": AmountFamily(
        {
            "sigma": "Lognormal sigma",
            "index": _PARETO["index"],
            "split": "Mean amount at which the Pareto takes over, in the distribution",
            "split_shape": "Gamma shape of that amount, in the distribution",
        },
        _lognormal_pareto,
    ),
}


@dataclass(frozen=True)
class LogScale:
    """Points on the log scale that crowd around the data, and thin out far from it."""

    centre: float
    spread: float

    def tail_quadrature(self, floors: Floats) -> tuple[Floats, Floats]:
        """Nodes, and weights by floor, that integrate a density from each floor upwards."""
        nodes, weights = self._nodes(floors)
        return nodes, weights * (nodes > floors[:, None])

    def mass_above(self, family: AmountFamily, parameters: list[Floats], floors: Floats) -> Floats:
        """The probability above each floor, by draw, for parameters that are columns."""
        nodes, weights = self._nodes(floors)
        mass = np.exp(family.log_density(ARRAYS, nodes, *parameters)) * weights
        return mass[:, ::-1].cumsum(axis=1)[:, ::-1][:, nodes.searchsorted(floors)]

    def draw(
        self,
        family: AmountFamily,
        parameters: list[Floats],
        draw: NDArray[np.int64],
        floors: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """A log amount above each floor, for the parameters of its draw."""
        edges = self._points(_CELL)
        middles, columns = (edges[:-1] + edges[1:]) / 2, (each[:, None] for each in parameters)
        mass = np.exp(family.log_density(ARRAYS, middles, *columns)) * np.diff(edges)
        above = np.pad(mass[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
        return _inverted(above, -edges[::-1], draw, -floors, rng.random(len(draw)))

    def _nodes(self, floors: Floats) -> tuple[Floats, Floats]:
        edges = np.union1d(self._points(_PANEL), floors)
        edges = edges[edges >= floors.min()]
        x, w = np.polynomial.legendre.leggauss(_PANEL_NODES)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()

    def _points(self, step: float) -> Floats:
        count = np.ceil(np.arcsinh(_REACH / (2 * self.spread)) / step)
        return self.centre + 2 * self.spread * np.sinh(step * np.arange(-count, count + 1))


@compiled
def _inverted(
    above: Floats, negated: Floats, draw: NDArray[np.int64], ends: Floats, share: Floats
) -> Floats:
    """Draws by inverting the mass above each point, which keeps its digits far out in the tail."""
    result = np.empty(len(draw))
    for row in range(len(draw)):
        own = above[draw[row]]
        cell, part = _position(negated, ends[row])
        mass = share[row] * (own[cell - 1] + part * (own[cell] - own[cell - 1]))
        cell, part = _position(own, mass)
        value = negated[cell - 1] + part * (negated[cell] - negated[cell - 1])
        result[row] = -min(value, ends[row])
    return result


@compiled
def _position(rising: Floats, value: float) -> tuple[int, float]:
    """The first point at or past a value, and how far the value lies from the one before."""
    cell = min(max(int(np.searchsorted(rising, value)), 1), len(rising) - 1)
    width = max(rising[cell] - rising[cell - 1], 1e-300)
    return cell, min(max((value - rising[cell - 1]) / width, 0.0), 1.0)
