"""Which way a claim's total and its status move in a period: the logistic regressions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.common.base import Draws, Floats, count_draws, data
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.blocks.increments.late_development import Fading
from bayes_reserve.blocks.increments.predictors import Levels, Predictors
from bayes_reserve.blocks.increments.steps import (
    COVARIATES,
    FIRST,
    FROM_POSITIVE,
    SOURCES,
)

INCREASE, LARGE, NO_CHANGE, PARTIAL, FIRST_CLOSES, CLOSES, REOPENS = 0, 3, *range(6, 11)
"""Positions among the outcomes. Add the source to the first two."""
OUTCOMES = [
    *(f"{outcome} ({source})" for outcome in ("increase", "large") for source in SOURCES),
    *("no change", "partial decrease", "closes (first)", "closes", "reopens"),
]
_CERTAIN = 1e15  # the odds of an outcome that always happened
_ODDS_SD = 2.0  # of the log odds about their crude value: wide, so that the data decides
_ROUGH_PRECISION, _ROUGH_ITERATIONS = 1 / 4, 20  # of the quick fit: effects with an s.d. of 2


@dataclass(frozen=True)
class Outcomes:
    r"""The logistic regressions for which way a total moves, and for closing and reopening.

    Equations (4.2) and (4.9) of Larsen (2007) split a step into yes-or-no questions, and the text
    after (4.15) adds the status. A cell with :math:`s` successes in :math:`n` trials adds

    .. math:: s \eta - n \log(1 + e^\eta)

    to the log-likelihood. The log odds :math:`\eta` are ``logit``: the log of ``outcome::odds``,
    plus the `Predictors`. His (4.3) and (4.11) write a probability as :math:`1 / (1 + p)`, so his
    :math:`p` is :math:`e^{-\eta}`, and his factors are the inverses of ours.

    ===============  ====================  ===========================
    His symbol       Name in `OUTCOMES`    Among the steps
    ===============  ====================  ===========================
    :math:`p_{>0}`   ``increase``          from each source
    :math:`p_{>L}`   ``large``             with an increase
    :math:`p_{=0}`   ``no change``         from above zero, no increase
    :math:`p_{S>0}`  ``partial decrease``  with a decrease
    :math:`U_k = 1`  ``closes``            that start open
    :math:`U_k = 0`  ``reopens``           that start closed
    ===============  ====================  ===========================

    An outcome that never or always happened gets no regression, and stays that way.
    """

    predictors: Predictors
    crude_odds: Floats
    """By outcome."""

    @classmethod
    def of(cls, steps: pd.DataFrame, levels: Levels, large: float) -> "Outcomes":
        """Count the steps."""
        names: list[str] = []
        odds, parts = [], []
        for name, rows in _trials(steps, levels, large):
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
        predictors = Predictors.of("outcome", names, levels, cells, for_odds=True)
        return cls(predictors, np.array(odds))

    def build(self, priors: Priors) -> None:
        """Add the regressions to the current model."""
        predictors, cells = self.predictors, self.predictors.cells
        if not predictors.names:
            return
        odds = priors.variable(
            "outcome::odds",
            around(self.crude_odds[self._fitted], _ODDS_SD),
            "Odds of an outcome in one period, among the steps where it is still in question",
            predictors.dims,
        )
        logit = predictors.by_cell(pt.log(odds)) + predictors.build(priors)
        terms = data(cells["successes"] * 1.0) * logit - data(cells["n"] * 1.0) * pt.softplus(logit)
        pm.Potential("outcome::trials", terms.sum())

    def tables(self, draws: Draws, accidents: int, fading: Fading) -> Floats:
        """By draw, level and outcome: the odds, then each covariate's factors."""
        fitted = np.array(self._fitted)
        signs = 1.0 * (fitted < NO_CHANGE) - (fitted == NO_CHANGE)
        factors = self.predictors.table(draws, accidents, fading, signs)
        table = np.ones((count_draws(draws), 1 + factors.shape[1], len(OUTCOMES)))
        table[:, 0] = self.crude_odds
        if self._fitted:
            table[:, 0, self._fitted] = draws["outcome::odds"]
            table[:, 1:, self._fitted] = factors
        return table

    def trials(self, steps: pd.DataFrame, large: float) -> pd.DataFrame:
        """The trials of the fitted regressions, each with its `claim` and its `stratum`."""
        names = self.predictors.names
        return pd.concat(
            rows.assign(stratum=names.index(name), claim=steps["claim"][rows.index])
            for name, rows in _trials(steps, self.predictors.levels, large)
            if name in names
        )

    def weights(self, draws: Draws) -> dict[str, Floats]:
        """By draw and cell, what each of a cell's sums adds to the log-likelihood."""
        odds = draws["outcome::odds"][:, self.predictors.cells["stratum"]]
        logit = np.log(odds) + self.predictors.evaluate(draws)
        return {"successes": logit, "n": -np.logaddexp(0.0, logit)}

    @property
    def _fitted(self) -> list[int]:
        return [OUTCOMES.index(name) for name in self.predictors.names]


def _trials(
    steps: pd.DataFrame, levels: Levels, large: float
) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each outcome, the steps where it is in question, as Larsen's (4.9) factorises them."""
    source, change = steps["source"], steps["change"]
    is_first, closed, was_closed = source == FIRST, steps["closed"], steps["was_closed"]
    may_move = ~(was_closed & closed & levels.rests)
    tests = [
        *(((source == each) & may_move, change > 0) for each in range(3)),
        *(((steps["size"] == each) & (change > 0), change > large) for each in range(3)),
        ((source == FROM_POSITIVE) & (change <= 0) & may_move, change == 0),
        (change < 0, steps["total"] > 0),
        (is_first, closed),
        (~is_first & ~was_closed, closed),
        (was_closed, ~closed),
    ]
    for outcome, (tried, succeeded) in enumerate(tests):
        rows = steps[[*COVARIATES, "n"]].assign(successes=steps["n"] * succeeded)[tried]
        if outcome >= FIRST_CLOSES and levels.by_closing:  # the status is decided first
            rows = rows.assign(status=rows["status"] // 2 * 2)
        yield OUTCOMES[outcome], rows


def _information(cells: pd.DataFrame) -> Floats:
    """Roughly, the precision that each cell lends to its log odds, for the sampler's coordinates.

    It is the binomial variance under a quick fit, since most cells are too thin to show their own.
    """
    n, successes = cells["n"].to_numpy(float), cells["successes"].to_numpy(float)
    codes = [cells.groupby(["stratum", name]).ngroup().to_numpy() for name in COVARIATES]
    logit, effects = np.zeros(len(cells)), [np.zeros(1)] * len(codes)
    for _ in range(_ROUGH_ITERATIONS * bool(len(cells))):
        for position, code in enumerate(codes):
            p = special.expit(logit)
            slope = np.bincount(code, successes - n * p) - effects[position] * _ROUGH_PRECISION
            step = np.clip(slope / (np.bincount(code, n * p * (1 - p)) + _ROUGH_PRECISION), -1, 1)
            logit, effects[position] = logit + step[code], effects[position] + step
    return n * special.expit(logit) * special.expit(-logit)
