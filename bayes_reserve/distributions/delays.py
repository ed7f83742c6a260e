r"""Families of reporting delays and waiting times, and their probabilities between coarse dates.

An accident falls anywhere in its day, month or year. So the number :math:`D` of such periods from
accident to report has

.. math:: P(D \ge d) = \int_{d - 1}^d S(u) \, du,

where :math:`S` is the survival function of the exact delay. `quadrature` gives that integral.
Delays are grouped in bins, and are uniform within one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EXACT_BINS = 16  # a bin is one period wide, or at most a sixteenth of its delay


@dataclass(frozen=True)
class DelayFamily:
    """A family's parameter names, and its survival function of ``delay / scale``."""

    scale: str
    shapes: tuple[str, ...]
    survival: Callable[..., Any]


def _burr(xp: SimpleNamespace, u: Any, shape: Any, tail: Any) -> Any:
    # It is written by its median, since its usual scale and its tail trade off almost exactly.
    return xp.exp(-tail * xp.log1p(xp.expm1(np.log(2) / tail) * xp.exp(shape * xp.log(u))))


DELAYS = {
    "exponential": DelayFamily("mean", (), lambda xp, u: xp.exp(-u)),
    "weibull": DelayFamily("scale", ("shape",), lambda xp, u, k: xp.exp(-xp.exp(k * xp.log(u)))),
    "lognormal": DelayFamily(
        "median", ("sigma",), lambda xp, u, sigma: xp.erfc(xp.log(u) / (sigma * np.sqrt(2.0))) / 2
    ),
    "gamma": DelayFamily("mean", ("shape",), lambda xp, u, k: xp.gamma_tail(k, k * u)),
    "burr": DelayFamily("median", ("shape", "tail"), _burr),
}


def bin_edges(longest: int) -> NDArray[np.int64]:
    """Edges of bins from zero to past `longest`, in whole periods. Below 32 each is one wide."""
    edges = [0]
    while edges[-1] <= longest:
        edges.append(edges[-1] + max(1, edges[-1] // _EXACT_BINS))
    return np.array(edges)


def quadrature(edges: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights with ``P(D >= edges) = S(nodes) @ weights``, for edges above zero."""
    nodes, weights = [], []
    for edge in edges:
        # S bends most near zero, so the first periods get the most nodes.
        count = 40 if edge == 1 else 10 if edge <= 4 else 4 if edge <= 32 else 2
        x, w = np.polynomial.legendre.leggauss(count)
        x, w = (x + 1) / 2, w / 2
        if edge == 1:  # crowd the nodes at zero, where S can fall infinitely fast
            x, w = x**4, 4 * x**3 * w
        nodes.append(edge - 1 + x)
        weights.append(w)
    owner = np.repeat(np.arange(len(edges)), [len(x) for x in nodes])
    matrix = np.concatenate(weights)[:, None] * (owner[:, None] == np.arange(len(edges)))
    return np.concatenate(nodes), matrix
