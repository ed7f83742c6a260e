r"""The likelihood of rows whose distribution depends on linear predictors.

The sampler sees the rows' log-likelihood as its second-order expansion,

.. math:: \ell(\hat\theta + d) \approx \ell(\hat\theta) + g' d - d' H d / 2,

about the mode under the default priors. The error falls with the number of rows, and the time to
sample does not grow with it. A few rows with one predictor enter exactly, since the likelihood of a
rare event is far from symmetric.

In the code :math:`\hat\theta` is ``mode``, :math:`d` is ``change``, :math:`g` is ``gradient`` and
:math:`H` is ``curvature``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, sparse

from bayes_reserve.blocks.common.base import Floats, Ints, Tensor, data
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.errors import InputError

MOST_EXACT_ROWS = 100
# The steps of the finite differences in each predictor. The third is a skew, whose curvature has a
# cusp at zero, so its step is wide.
_STEPS = (1e-3, 1e-3, 0.1)
_MOST_ITERATIONS, _MOST_DAMPING = 200, 100.0
# A Newton step's `promise` is twice the gain in log-density that it expects, and its `reach` the
# most that it moves a coefficient. The search has settled below the first of these numbers, and has
# failed if it ends above both of the others.
_SETTLED, _FAR_PROMISE, _FAR_REACH = 1e-3, 10.0, 0.1


@dataclass(frozen=True)
class Likelihood:
    """Weighted rows, with a design for each predictor. All designs share the coefficients."""

    log_density: Callable[..., Any]
    y: Floats
    weight: Floats
    designs: Sequence[sparse.csr_array]

    def __getitem__(self, rows: Ints) -> "Likelihood":
        designs = [design[rows] for design in self.designs]
        return replace(self, y=self.y[rows], weight=self.weight[rows], designs=designs)

    def pointwise(self, coefficients: Floats) -> Floats:
        """The log-likelihood by row for one set of coefficients, or by draw and row for many."""
        return self._at([(design @ coefficients.T).T for design in self.designs])

    def derivatives(self, coefficients: Floats) -> tuple[list[Floats], dict[Any, Floats]]:
        """By row, the slope in each predictor, and the negative curvature in each pair."""
        here, count = np.array([each @ coefficients for each in self.designs]), len(self.designs)
        moves, middle = np.diag(_STEPS[:count])[..., None], self._at(here)
        up, down = ([self._at(here + sign * move) for move in moves] for sign in (1, -1))
        bends = [up[i] + down[i] - 2 * middle for i in range(count)]
        curvature = {(i, i): -bends[i] / _STEPS[i] ** 2 for i in range(count)}
        for i, j in combinations(range(count), 2):
            both = self._at(here + moves[i] + moves[j]) + self._at(here - moves[i] - moves[j])
            cross = both - 2 * middle - bends[i] - bends[j]
            curvature[i, j] = -cross / (2 * _STEPS[i] * _STEPS[j])
        return [(up[i] - down[i]) / (2 * _STEPS[i]) for i in range(count)], curvature

    def mode(self, start: Floats, centre: Floats, precision: Floats) -> Floats:
        """The posterior mode under independent normal priors, by Newton's method with damping."""

        def height(point: Floats) -> float:
            with np.errstate(all="ignore"):
                return float(self.pointwise(point).sum() - precision @ (point - centre) ** 2 / 2)

        point, reached, damping = start, height(start), 0.0
        for _ in range(_MOST_ITERATIONS):
            gradient, curvature = self._expansion(point)
            sizes, axes = linalg.eigh(curvature + np.diag(precision))
            sizes = np.maximum(np.abs(sizes), precision.min())  # uphill, even where it is convex
            slopes = (gradient - precision * (point - centre)) @ axes
            promise, reach = slopes**2 @ (1 / sizes), np.abs(axes @ (slopes / sizes)).max()
            if promise < _SETTLED:
                break
            while damping < sizes.max() * _MOST_DAMPING:
                trial = point + axes @ (slopes / (sizes + damping))
                if (there := height(trial)) > reached:
                    point, reached, damping = trial, there, damping / 10
                    break
                damping = max(10 * damping, precision.min())
            else:
                break
        if promise > _FAR_PROMISE and reach > _FAR_REACH:
            raise InputError(
                "A regression of the link ratios has no clear best fit on these claims, so its "
                "posterior would be wrong. Try another grain or a shorter formula, or use default."
            )
        return point

    def tensor(self, coefficients: Tensor, mode: Floats) -> Tensor:
        """The log-likelihood in a graph, but for a constant."""
        if len(self.y) <= MOST_EXACT_ROWS and len(self.designs) == 1:
            predictors = [_product(design, coefficients) for design in self.designs]
            return data(self.weight) @ self.log_density(TENSORS, data(self.y), *predictors)
        gradient, curvature = self._expansion(mode)
        used = np.flatnonzero(curvature.diagonal())
        sizes, axes = linalg.eigh(curvature[np.ix_(used, used)])
        root = linalg.qr((axes * np.sqrt(sizes.clip(min=0))).T, mode="r")[0]
        change = coefficients[data(used)] - data(mode[used])
        bend = _product(sparse.csr_array(root), change)
        return data(gradient[used]) @ change - (bend**2).sum() / 2

    def _at(self, predictors: Any) -> Floats:
        return self.weight * self.log_density(ARRAYS, self.y, *predictors)

    def _expansion(self, point: Floats) -> tuple[Floats, Floats]:
        slopes, curvatures = self.derivatives(point)
        gradient = np.sum([s @ d for s, d in zip(slopes, self.designs, strict=True)], axis=0)
        curvature = np.zeros((len(point), len(point)))
        for (i, j), each in curvatures.items():
            part = (self.designs[i].T @ self.designs[j].multiply(each[:, None]).tocsr()).toarray()
            curvature += part if i == j else part + part.T
        return gradient, curvature


def _product(matrix: sparse.csr_array, vector: Tensor) -> Tensor:
    entries = matrix.tocoo()
    terms = data(entries.data) * vector[data(entries.col)]
    return pt.inc_subtensor(data(np.zeros(matrix.shape[0]))[data(entries.row)], terms)
