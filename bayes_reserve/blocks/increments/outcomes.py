"""Which way a claim's total and its status move in a period: the logistic regressions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.base import Draws, Floats, count_draws, data
from bayes_reserve.blocks.increments.predictors import Levels, Predictors
from bayes_reserve.blocks.increments.steps import COVARIATES, FIRST, FROM_POSITIVE, SOURCES
from bayes_reserve.blocks.priors import Priors, around

INCREASE, LARGE, NO_CHANGE, PARTIAL, FIRST_CLOSES, CLOSES, REOPENS = 0, 3, *range(6, 11)
"""Positions among the outcomes. Add the source to the first two."""
OUTCOMES = [
    *(f"{outcome} ({source})" for outcome in ("increase", "large") for source in SOURCES),
    *("no change", "partial decrease", "closes (first)", "closes", "reopens"),
]
_CERTAIN = 1e15


@dataclass(frozen=True)
class Outcomes:
    """Trials and successes. An outcome that never or always happened stays that way."""

    predictors: Predictors
    crude_odds: Floats
    """By outcome."""

    @classmethod
    def of(cls, steps: pd.DataFrame, levels: Levels, large: float) -> "Outcomes":
        """Count the steps, by the factorisation of Larsen's (4.9)."""
        source, change = steps["source"], steps["change"]
        is_first, closed, was_closed = source == FIRST, steps["closed"], steps["was_closed"]
        tests = [
            *((source == each, change > 0) for each in range(3)),
            *(((steps["size"] == each) & (change > 0), change > large) for each in range(3)),
            ((source == FROM_POSITIVE) & (change <= 0), change == 0),
            (change < 0, steps["total"] > 0),
            (is_first, closed),
            (~is_first & ~was_closed, closed),
            (was_closed, ~closed),
        ]
        names: list[str] = []
        odds, parts = [], []
        for name, (tried, succeeded) in zip(OUTCOMES, tests, strict=True):
            rows = steps[[*COVARIATES, "n"]].assign(successes=steps["n"] * succeeded)[tried]
            successes, failures = rows["successes"].sum(), (rows["n"] - rows["successes"]).sum()
            if successes and failures:
                parts.append(
                    rows.groupby(COVARIATES, as_index=False).sum().assign(stratum=len(names))
                )
                names.append(name)
            is_certain = not failures and (successes or name == OUTCOMES[NO_CHANGE])
            odds.append(_CERTAIN if is_certain else successes / max(failures, 1))
        columns = [*COVARIATES, "n", "successes", "stratum"]
        cells = pd.concat(parts or [pd.DataFrame(columns=columns, dtype=int)], ignore_index=True)
        cells["information"] = _information(cells)
        return cls(Predictors.of("outcome", names, levels, cells, "a log odds"), np.array(odds))

    def build(self, priors: Priors) -> None:
        """Add the regressions to the current model."""
        predictors, cells = self.predictors, self.predictors.cells
        if not predictors.names:
            return
        odds = priors.variable(
            "outcome::odds",
            around(self.crude_odds[self._fitted], 2.0),
            "Odds of an outcome in one period, among the steps where it is still in question",
            predictors.dims,
        )
        logit = predictors.by_cell(pt.log(odds)) + predictors.build(priors)
        terms = data(cells["successes"] * 1.0) * logit - data(cells["n"] * 1.0) * pt.softplus(logit)
        pm.Potential("outcome::trials", terms.sum())

    def tables(self, draws: Draws, accidents: int) -> Floats:
        """By draw, level and outcome: the odds, then each covariate's factors."""
        factors = np.concatenate(self.predictors.factors(draws, accidents), axis=-1)
        table = np.ones((count_draws(draws), 1 + factors.shape[-1], len(OUTCOMES)))
        table[:, 0] = self.crude_odds
        if self._fitted:
            table[:, 0, self._fitted] = draws["outcome::odds"]
            table[:, 1:, self._fitted] = factors.transpose(0, 2, 1)
        return table

    @property
    def _fitted(self) -> list[int]:
        return [OUTCOMES.index(name) for name in self.predictors.names]


def _information(cells: pd.DataFrame) -> Floats:
    """The binomial variance under a quick fit, since most cells are too thin to show their own."""
    n, successes = cells["n"].to_numpy(float), cells["successes"].to_numpy(float)
    codes = [cells.groupby(["stratum", name]).ngroup().to_numpy() for name in COVARIATES]
    logit, effects = np.zeros(len(cells)), [np.zeros(1)] * len(codes)
    for _ in range(20 * bool(len(cells))):
        for position, code in enumerate(codes):
            p = special.expit(logit)
            slope = np.bincount(code, successes - n * p) - effects[position] / 4
            step = np.clip(slope / (np.bincount(code, n * p * (1 - p)) + 1 / 4), -1, 1)
            logit, effects[position] = logit + step[code], effects[position] + step
    return n * special.expit(logit) * special.expit(-logit)
