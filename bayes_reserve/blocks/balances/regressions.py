r"""The two regressions on a ledger's steps: of their outcomes, and of the prices paid in them.

Both are the package's own, and are fitted by `laplace.of_amounts`. A step in the phase :math:`k`
(report, open or closed) has the mean

.. math:: \mu = S \exp\left(f_k(x) + \eta_{kg} + \delta_c\right).

- :math:`S`, ``size``, and :math:`x`, ``points``: the claim's size and traits, from `traits`.
- :math:`f_k`: the phase's surface, with the prior `traits.smoothness`.
- :math:`\eta_{kg}`, ``segments``: the effect of the claim's group.
- :math:`\delta_c`, ``further``: an effect of the calendar period. In `Means` it is the drift of
  first case reserves, and in `Prices` it is the price level.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
from scipy import linalg, sparse

from bayes_reserve.blocks.balances import traits
from bayes_reserve.blocks.balances.steps import OPEN, PHASES, REPORT
from bayes_reserve.blocks.common import laplace
from bayes_reserve.blocks.common.base import Floats, Ints, Tensor, data

_SURFACES = len(PHASES) * traits.COLUMNS
_SIZE_CLASSES = 5  # of open claims, each with its own dispersion
# The prior standard deviation of a segment's log effect, by phase. It is widest at the report,
# since afterwards a claim's own balances show most of what its segment would.
_SEGMENT_SDS = (0.7, 0.25, 0.3)
_DRIFT_SD = 0.1  # the prior of a change in log first case reserves from one period to the next


@dataclass(frozen=True)
class Means:
    """The posterior of a step's mean outcome: what is paid in it, plus the reserve at its end.

    It is a normal approximation. The sampler never sees it, and each simulation draws from it.
    """

    segments: Floats
    mode: Floats
    root: Floats
    """The coefficients at the mode, and the Cholesky factor of their covariance."""
    fitted: Floats
    """Each step's mean at the mode."""

    @classmethod
    def of(cls, rows: pd.DataFrame, points: Floats, segments: Floats, periods: int) -> "Means":
        """Fit steps that have a `size`, a `group` and a `period`, and the traits `points`."""
        # First case reserves follow a random walk that ends at zero, the level of IBNR claims.
        drifts = (rows["phase"] == REPORT).to_numpy() & rows["left"].any()
        drift = _by_period(rows, periods)[:, :-1].multiply(drifts[:, None])
        walk = np.diff(np.eye(periods), axis=0)[:, :-1] / _DRIFT_SD
        fit = _fit(rows, rows["real"] + rows["left"], points, segments, drift, walk.T @ walk)
        own = slice(len(fit.mode) - len(walk))
        root = linalg.cholesky(fit.covariance[own, own], lower=True)
        return cls(segments, fit.mode[own], root, fit.fitted)

    def tables(self, seeds: Ints) -> tuple[Floats, Floats]:
        """By phase, the surface in `PIECES` and each group's effect.

        The first axis has each draw's departure from the mode, and then the mode.
        """
        seeds, own = np.unique(seeds, return_inverse=True)  # neighbours often share theirs
        values = np.vstack([laplace.normal_draws(seeds, 0, self.root), self.mode])
        shape, rows = (len(values), len(PHASES)), np.append(own, -1)
        surfaces = values[:, :_SURFACES].reshape(-1, traits.COLUMNS) @ traits.PIECES
        effects = values[:, _SURFACES:].reshape(*shape, self.segments.shape[1])
        return surfaces.reshape(*shape, -1)[rows], (effects @ self.segments.T)[rows]


@dataclass(frozen=True)
class Prices:
    """What the payments say of each calendar period's price level, as a normal distribution.

    Each payment is regressed on the claim's size, with the case reserve that the step released in
    place of the whole reserve. So faster settlement is not mistaken for higher prices.
    """

    effect: Floats
    """The estimate of each period's log price level."""
    whitening: Floats
    """The inverse of the Cholesky factor of its covariance."""

    @classmethod
    def of(
        cls, rows: pd.DataFrame, ranges: traits.Ranges, segments: Floats, periods: int
    ) -> "Prices":
        """Fit steps that have a `group` and a `period`."""
        rows = rows[rows["amount"] > 0]
        rows = rows.assign(reserve=(rows["reserve"] - rows["left"]).clip(lower=0))
        points, size = traits.traits_of(rows, ranges)
        points[:, -1] = rows["stays"]  # in place of the time since the last move
        own = _by_period(rows, periods), np.eye(periods)  # a vague Normal(0, 1) prior for each
        fit = _fit(rows.assign(size=size), rows["amount"], points, segments, *own)
        root = linalg.cholesky(fit.covariance[-periods:, -periods:], lower=True)
        return cls(fit.mode[-periods:], linalg.inv(root))

    @property
    def information(self) -> Floats:
        """Roughly, the precision that the data lends to each period's effect."""
        return (self.whitening**2).sum(axis=0)

    def build(self, effect: Tensor) -> None:
        r"""Add the likelihood of the calendar effect to the current model.

        .. math:: \log L = -\tfrac12 \lVert W (\gamma - \hat\delta) \rVert^2

        Here :math:`\gamma` is the argument `effect`, :math:`\hat\delta` is ``self.effect`` and
        :math:`W` is ``self.whitening``.
        """
        miss = data(self.whitening) @ (effect - data(self.effect))
        pm.Potential("balances::prices", -(miss**2).sum() / 2)


def _by_period(rows: pd.DataFrame, periods: int) -> sparse.csr_array:
    return sparse.eye_array(periods, format="csr")[rows["period"].to_numpy()]


def _fit(
    rows: pd.DataFrame,
    amount: pd.Series,
    points: Floats,
    segments: Floats,
    further: sparse.csr_array,
    precision: Floats,
) -> laplace.Posterior:
    """A regression with each phase's surface and segments, and then some `further` columns."""
    phase, by_segment = (
        rows["phase"].to_numpy(),
        sparse.csr_array(segments)[rows["group"].to_numpy()],
    )
    columns = [traits.design(points, phase, len(PHASES))]
    columns += [by_segment.multiply((phase == each)[:, None]) for each in PHASES]
    priors = [traits.smoothness()] * len(PHASES)
    priors += [np.eye(segments.shape[1]) / sd**2 for sd in _SEGMENT_SDS]
    design, prior = (
        sparse.hstack([*columns, further], format="csr"),
        linalg.block_diag(*priors, precision),
    )
    size, claim = rows["size"].to_numpy(), rows["claim"].to_numpy()
    # Large open claims are far steadier than small ones, so each class has its own dispersion.
    by_size = (points[:, 1] * (_SIZE_CLASSES - 0.5) * (phase == OPEN)).astype(int)
    stratum = phase * _SIZE_CLASSES + by_size
    return laplace.of_amounts(design, prior, amount.to_numpy(), size, stratum, claim)
