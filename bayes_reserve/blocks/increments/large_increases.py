"""The Pareto of large increases."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    Tensor,
    count_draws,
    data,
    dimension,
)
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.blocks.increments.ordinary_amounts import Ordinary
from bayes_reserve.blocks.increments.steps import SOURCES

INDEX, SLOPE = len(SOURCES), len(SOURCES) + 1
"""The columns of `Large.table` after the scales."""
_USUAL_INDEX, _INDEX_SD = 2.5, 0.6  # the prior puts about 6% on an infinite mean
_SCALE_PER_MEDIAN = 1.3  # about the scale over the median excess, at the usual index
_SCALE_SD = 0.75


@dataclass(frozen=True)
class Large:
    r"""The excesses of large increases over the limit, which are generalised Pareto.

    Equations (4.6) and (4.14) of Larsen (2007) give an increase :math:`y` above :math:`L` the
    distribution function :math:`1 - (1 + (y - L) / (a b))^{-a}`. So each one adds

    .. math:: -\log b - (a + 1) \log \left( 1 + \frac{y - L}{a b} \right)

    to the log-likelihood. He fits a separate Pareto for each source. Here each source has
    its own :math:`b`, and all share one :math:`a`, since few large increases inform it.

    With ``large_by_mean``, which is ours, :math:`\log b` gains :math:`c \log \mu`, less its average
    over the source's large increases on record. :math:`\mu` is the mean of an ordinary increase.

    In the code :math:`y - L` is ``excess``, :math:`a` is ``index``, :math:`b` is ``scale``,
    :math:`c` is ``slope`` and :math:`\log \mu` is ``log_means``.
    """

    sources: Ints
    source: Ints
    """For each excess, its position among the sources that have any."""
    excess: Floats
    claim: Ints
    cell: Ints | None
    """Each one's cell of the ordinary increases, if the scale follows their mean."""

    @classmethod
    def of(cls, steps: pd.DataFrame, large: float, follows: Ordinary | None) -> "Large":
        """Pick out the large increases."""
        rows = steps[steps["change"] > large]
        sources, source = np.unique(rows["size"], return_inverse=True)
        cell = follows.cells_of(rows) if follows and len(rows) else None
        excess = rows["change"].to_numpy() - large
        return cls(sources, source, excess, rows["claim"].to_numpy(int), cell)

    def build(self, priors: Priors, log_means: Tensor) -> None:
        """Add the Pareto to the current model, given the ordinary log mean of each cell."""
        if not self.excess.size:
            return
        index = priors.variable(
            "large::index",
            around(_USUAL_INDEX, _INDEX_SD),
            "Pareto index: moments of a lower order are finite",
        )
        scale = priors.variable(
            "large::scale",
            around(_SCALE_PER_MEDIAN * np.median(self.excess), _SCALE_SD),
            "Scale of a large increase's excess over the limit",
            (dimension("large_source", [SOURCES[each] for each in self.sources]),),
        )[data(self.source)]
        if self.cell is not None:
            slope = priors.variable(
                "large::slope",
                Prior("Beta", alpha=2, beta=2),
                "Power of the ordinary increases' mean by which the scale of a large one grows",
            )
            own = log_means[data(self.cell)]
            scale *= pt.exp(slope * (own - (data(self._shares.T) @ own)[data(self.source)]))
        terms = -pt.log(scale) - (index + 1) * pt.log1p(data(self.excess) / (index * scale))
        pm.Potential("large::amounts", terms.sum())

    def table(self, draws: Draws, log_means: Floats) -> Floats:
        """By draw: each source's scale at an ordinary mean of one, the index and the slope."""
        table = np.ones((count_draws(draws), len(SOURCES) + 2))
        table[:, SLOPE] = 0.0
        if self.excess.size:
            table[:, self.sources], table[:, INDEX] = draws["large::scale"], draws["large::index"]
        if self.cell is not None:
            table[:, SLOPE] = draws["large::slope"]
            table[:, self.sources] /= np.exp(
                table[:, [SLOPE]] * (log_means[:, self.cell] @ self._shares)
            )
        return table

    def pointwise(self, draws: Draws, log_means: Floats) -> Floats:
        """The log-density by draw and excess."""
        table = self.table(draws, log_means)
        index, scale = table[:, [INDEX]], table[:, self.sources[self.source]]
        if self.cell is not None:
            scale = scale * np.exp(table[:, [SLOPE]] * log_means[:, self.cell])
        return -np.log(scale) - (index + 1) * np.log1p(self.excess / (index * scale))

    @property
    def _shares(self) -> Floats:
        """By excess and source, the weights of an average."""
        return np.eye(len(self.sources))[self.source] / np.bincount(self.source)
