"""Each claim's part of the log-likelihood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayes_reserve.blocks.base import Draws, Floats, Ints
from bayes_reserve.blocks.calendar import CalendarEffect
from bayes_reserve.blocks.increments.amounts import Large, Ordinary
from bayes_reserve.blocks.increments.outcomes import Outcomes
from bayes_reserve.blocks.increments.predictors import Predictors


@dataclass(frozen=True)
class ByClaim:
    """What each claim adds to the sums of each cell. The log-likelihood is linear in those sums.

    The observation is the claim, since it is the same under every form of the model.
    """

    outcomes: Outcomes
    ordinary: Ordinary
    large: Large
    trials: dict[str, csr_array]
    amounts: dict[str, csr_array]
    excesses: csr_array

    @classmethod
    def of(
        cls, steps: pd.DataFrame, outcomes: Outcomes, ordinary: Ordinary, large: Large, limit: float
    ) -> "ByClaim":
        """From steps that keep the claims apart. A claim that has no step is left out."""
        claims = np.unique(steps["claim"].to_numpy(int))

        def matrix(values: Floats, claim: Ints, cell: Ints, cells: int) -> csr_array:
            return csr_array((values, (cell, claims.searchsorted(claim))), (cells, len(claims)))

        def sums(rows: pd.DataFrame, own: Predictors, *names: str) -> dict[str, csr_array]:
            cells = own.cells
            keys = [key for key in ("stratum", *own.levels.columns, "calendar") if key in cells]
            found = rows.merge(cells[keys].assign(cell=np.arange(len(cells))), on=keys)
            claim, cell = found["claim"].to_numpy(int), found["cell"].to_numpy()
            return {n: matrix(found[n].to_numpy(float), claim, cell, len(cells)) for n in names}

        trials, count = {}, len(large.excess)
        if outcomes.predictors.names:
            trials = sums(outcomes.trials(steps, limit), outcomes.predictors, "n", "successes")
        amounts = sums(ordinary.amounts(steps, limit), ordinary.predictors, "n", "amount", "log")
        excesses = matrix(np.ones(count), large.claim, np.arange(count), count)
        return cls(outcomes, ordinary, large, trials, amounts, excesses)

    def log_likelihood(self, draws: Draws, calendar: CalendarEffect | None) -> Floats:
        """By draw and claim."""
        total = self.large.pointwise(draws) @ self.excesses
        for name, weight in self.ordinary.weights(draws, calendar).items():
            total += weight @ self.amounts[name]
        for name, weight in (self.outcomes.weights(draws) if self.trials else {}).items():
            total += weight @ self.trials[name]
        return total
