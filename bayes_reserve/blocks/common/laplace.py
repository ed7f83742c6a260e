r"""Log-linear regressions with many coefficients, fitted by Laplace's approximation.

The posterior is taken to be normal about its mode, so nothing here is sampled by MCMC. Amounts
:math:`y` have the quasi-likelihood (Wedderburn 1974)

.. math:: \sum \frac{w}{\phi} (y \log \mu - \mu), \qquad \mu = S \, e^{x \beta}, \qquad
    w = S^{-1/2}, \qquad \beta \sim N(0, \Lambda^{-1}).

The covariance is a sandwich, as Müller (2013) proposes for a model that may be misspecified:

.. math:: (I + \Lambda)^{-1} \, (J + I / 4 + \Lambda) \, (I + \Lambda)^{-1}.

Since :math:`J` sums each claim's scores before squaring them, it allows for any distribution of the
amounts, and for dependence within a claim. The term :math:`I / 4` is this package's addition.

- :math:`y`, :math:`S`, :math:`x`, :math:`\mu`: ``amount``, ``size``, ``design`` and ``fitted``.
- :math:`w / \phi`: ``precision``, with Pearson's estimate of :math:`\phi` in each ``stratum``.
- :math:`\Lambda`, ``prior``: the prior precision.
- :math:`I`, ``information``: the curvature of the quasi-likelihood at the mode.
- :math:`J`: the sum of the outer products of the claims' ``scores``.

Counts have the Poisson likelihood and the covariance :math:`(I + \Lambda)^{-1}`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayes_reserve.blocks.common.base import Floats, Ints

# Newton's method stops when no log mean would move by `_SETTLED`. None moves by more than
# `_MOST_STEP` at once, which keeps the first steps from overshooting.
_MOST_ITERATIONS = 40
_SETTLED, _MOST_STEP = 0.01, 2.0
# A thin level fits its own few amounts closely, so their scatter understates its uncertainty. This
# share of the curvature is added as a floor.
_LEAST_SCATTER = 0.25
_ROWS_OF_PRIOR = 20  # the weight that draws a thin stratum's dispersion towards the others'
_ROWS_AT_ONCE = 2048  # in a dense block, which bounds its memory


@dataclass(frozen=True)
class Posterior:
    """The coefficients' mode and covariance, and the means at that mode."""

    mode: Floats
    covariance: Floats
    fitted: Floats


class _Products:
    """The weighted products of a design's columns.

    Rows of one `stratum` use few of the columns but fill them well. So they are multiplied as
    dense blocks, which is ten times as fast.
    """

    def __init__(self, design: sparse.csr_array, stratum: Ints) -> None:
        self._width, self._blocks = design.shape[1], []
        for each in np.flatnonzero(np.bincount(stratum)):
            own = np.flatnonzero(stratum == each)
            for rows in np.split(own, range(_ROWS_AT_ONCE, len(own), _ROWS_AT_ONCE)):
                block = design[rows]
                used = np.flatnonzero(np.bincount(block.indices))
                self._blocks.append((rows, np.ix_(used, used), block[:, used]))

    def weighted(self, weight: Floats) -> Floats:
        total, root = np.zeros((self._width, self._width)), np.sqrt(weight)[:, None]
        for rows, cells, block in self._blocks:
            dense = block.toarray()
            dense *= root[rows]
            total[cells] += dense.T @ dense
        return total


def of_counts(design: sparse.csr_array, prior: Floats, counts: Floats, offset: Floats) -> Posterior:
    """The posterior of a Poisson regression, given the `prior` precision."""
    alike = np.zeros(len(counts), np.int64)
    mode, fitted, _, information = _newton(design, prior, counts, offset, alike, lambda _: 1.0)
    return Posterior(mode, linalg.inv(information + prior), fitted)


def of_amounts(
    design: sparse.csr_array,
    prior: Floats,
    amount: Floats,
    size: Floats,
    stratum: Ints,
    claim: Ints,
) -> Posterior:
    """The posterior of amounts per unit of `size`, with a dispersion for each `stratum`.

    The weight is one over the root of the size. That is halfway between giving every claim the
    same weight and giving every unit of money the same weight.
    """
    weight, count = size**-0.5, np.bincount(stratum)[stratum]

    def total(values: Floats) -> Floats:
        return np.bincount(stratum, values)[stratum]

    def precision(fitted: Floats) -> Floats:
        # Squared errors over the sum of the means, which one small mean cannot blow up.
        squares, money = (weight * (amount - fitted)) ** 2, weight * fitted
        share = _ROWS_OF_PRIOR / len(amount)  # a thin stratum leans on the others
        squares, money = (total(each) + share * each.sum() for each in (squares, money))
        return weight / (squares / money + money / (count + _ROWS_OF_PRIOR) ** 2)

    offset = np.log(size)
    mode, fitted, each, information = _newton(design, prior, amount, offset, stratum, precision)
    own = np.unique(claim, return_inverse=True)[1], np.arange(len(claim))
    scores = sparse.csr_array((each * (amount - fitted), own)) @ design
    alike = np.zeros(scores.shape[0], np.int64)
    scatter = _Products(scores, alike).weighted(alike + 1.0) + _LEAST_SCATTER * information
    inverse = linalg.inv(information + prior)
    covariance = inverse @ (scatter + prior) @ inverse
    return Posterior(mode, (covariance + covariance.T) / 2, fitted)


def normal_draws(seeds: Ints, stream: int, root: Floats) -> Floats:
    """For each seed, normal noise whose covariance has the Cholesky factor `root`."""
    noise = [np.random.default_rng([seed, stream]).standard_normal(len(root)) for seed in seeds]
    return np.array(noise) @ root.T


def _newton(
    design: sparse.csr_array,
    prior: Floats,
    amount: Floats,
    offset: Floats,
    stratum: Ints,
    precision: Callable[[Floats], Any],
) -> tuple[Floats, Floats, Any, Floats]:
    """The mode, and at it the means, each row's precision and the data's curvature."""
    mode = step = np.zeros(design.shape[1])
    products = _Products(design, stratum)
    for _ in range(_MOST_ITERATIONS):
        mode = mode + step
        fitted = np.exp(offset + design @ mode)
        each = precision(fitted)
        information = products.weighted(each * fitted)
        slope = design.T @ (each * (amount - fitted)) - prior @ mode
        step = linalg.cho_solve(linalg.cho_factor(information + prior), slope)
        if (largest := np.abs(design @ step).max()) < _SETTLED:
            break
        step *= min(_MOST_STEP / largest, 1.0)
    return mode, fitted, each, information
