"""Each claim's part of the log-likelihood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayes_reserve.blocks.common.base import Draws, Floats, Ints
from bayes_reserve.blocks.common.calendar import CalendarEffect
from bayes_reserve.blocks.increments.large_increases import Large
from bayes_reserve.blocks.increments.ordinary_amounts import Ordinary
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
            where = rows["claim"].to_numpy(int), own.cells_of(rows), len(own.cells)
            return {name: matrix(rows[name].to_numpy(float), *where) for name in names}

        trials, count = {}, len(large.excess)
        if outcomes.predictors.names:
            trials = sums(outcomes.trials(steps, limit), outcomes.predictors, "n", "successes")
        amounts = sums(ordinary.amounts(steps, limit), ordinary.predictors, "n", "amount", "log")
        excesses = matrix(np.ones(count), large.claim, np.arange(count), count)
        return cls(outcomes, ordinary, large, trials, amounts, excesses)

    def log_likelihood(self, draws: Draws, calendar: CalendarEffect | None) -> Floats:
        """The log-likelihood by draw and claim: each claim's factors in Larsen's (3.8)."""
        log_means = self.ordinary.log_means(draws, calendar)
        total = self.large.pointwise(draws, log_means) @ self.excesses
        for name, weight in self.ordinary.weights(draws, log_means).items():
            total += weight @ self.amounts[name]
        for name, weight in (self.outcomes.weights(draws) if self.trials else {}).items():
            total += weight @ self.trials[name]
        return total
