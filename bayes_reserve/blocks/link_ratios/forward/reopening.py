"""The chance that a closed claim moves again, by its paid and by how long it has been closed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Floats, totals
from bayes_reserve.blocks.link_ratios.forward import densities
from bayes_reserve.blocks.link_ratios.forward.coefficients import Predictor
from bayes_reserve.blocks.link_ratios.forward.regressions import StepRegression

_SIZE_QUANTILES = (0.5, 0.8, 0.95)  # the edges of the classes of paid, closer among large claims
_USUAL_LOG_ODDS = -3.0  # the prior's centre: about one closed claim in twenty reopens in a period


@dataclass(frozen=True)
class Reopening:
    """A logistic regression on cells of a class of paid and a number of periods closed."""

    edges: Floats
    spells: pd.DataFrame
    cells: pd.DataFrame
    """The terms of every cell."""
    regression: StepRegression

    @classmethod
    def of(cls, spells: pd.DataFrame, cushion: float, per_year: float) -> "Reopening | None":
        """The regression, or None if no claim has reopened."""
        if not spells["reopens"].any():
            return None
        edges = np.unique([0.0, *spells["paid"].quantile(_SIZE_QUANTILES)])
        spells = spells.assign(size=edges.searchsorted(spells["paid"]))
        shape = len(edges) + 1, int(spells["periods"].max())
        cell = spells["size"], spells["periods"] - 1
        at_risk = totals(cell, shape)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
        reopened = totals(cell, shape, spells["reopens"]).ravel()
        logs = np.log(spells["paid"] + cushion).groupby(spells["size"]).mean()
        size, closed = np.indices(shape).reshape(2, -1)
        cells = pd.DataFrame(
            {
                "level": 1.0,
                "size": np.interp(size, logs.index, logs),
                "log periods closed": np.log1p(closed),
                "years closed": closed / per_year,
            }
        )
        seen = at_risk > 0
        rows = pd.DataFrame(
            {"y": reopened[seen] / at_risk[seen], "weight": at_risk[seen]}, cells.index[seen]
        )
        odds = Predictor("odds", "log odds of reopening", dict.fromkeys(cells, 0), _USUAL_LOG_ODDS)
        settings = densities.bernoulli, [odds], ["closed"], rows.assign(kind=0), cells
        return cls(edges, spells, cells, StepRegression("reopening", *settings))

    def hazards(self, draws: Draws) -> Floats:
        """By draw, class and periods since closing: minus the log of the chance to stay closed."""
        staying = np.logaddexp(0.0, self._log_odds(draws))
        return np.pad(staying.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood by draw and spell."""
        size, periods, reopens = (self.spells[n].to_numpy() for n in ("size", "periods", "reopens"))
        ending = self._log_odds(draws)[:, size, periods - 1] * reopens
        return ending - self.hazards(draws)[:, size, periods]

    def _log_odds(self, draws: Draws) -> Floats:
        odds = self.regression.table(draws)[:, 0, 0] @ self.cells.to_numpy().T
        return odds.reshape(len(odds), len(self.edges) + 1, -1)
