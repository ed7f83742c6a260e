r"""The covariates' effects, which all of the regressions of `Increments` take.

Equations (4.11) and (4.12) of Larsen (2007) multiply one factor for each covariate:

.. math:: c \, f_I(i) \, f_J(j) \, f_K(k) \, f_{SG}(x_s) \, f_1(g_1) \cdots f_n(g_n).

Our effects are the factors' logs. :math:`f_I` is ``accident_period``, :math:`f_J` is
``reporting_delay``, :math:`f_K` is ``development_period``, :math:`f_{SG}` is ``running_total``, and
the :math:`f_U` that he adds after (4.15) is ``claim_status``. The :math:`g` are the formula's
covariates. He fixes a reference level at one. Here an ordered factor is a random walk over its
levels, so that a thin level is like its neighbours.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    Tensor,
    count_draws,
    data,
    dimension,
    totals,
)
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.common.regression import Effect, Regression, effects_of
from bayes_reserve.blocks.increments.late_development import Fading
from bayes_reserve.blocks.increments.steps import COVARIATES

# The column of the steps behind each effect that is built in.
_EFFECTS = {
    "accident": "accident_period",
    "delay": "reporting_delay",
    "development": "development_period",
    "band": "running_total",
    "status": "claim_status",
}
_TREND = "accident_trend"
# The prior means of the s.d. between levels. Accident periods differ by little, and an open claim
# from a closed one by very much, which a firm prior says since two levels cannot show it.
_SPREAD, _ACCIDENT_SPREAD, _FORMULA_SPREAD = 0.4, 0.08, 0.3
_STATUS_SPREAD, _STATUS_FIRMNESS = 2.0, 30.0
_STATUS_SPREAD_OF_SIZES = 1.0  # with `by_closing`; sizes differ less by status than odds do


@dataclass(frozen=True)
class Levels:
    """The values that the covariates take."""

    labels: dict[str, list[str]]
    """By column of the steps."""
    trend: Floats | None
    """For a trend, each accident period's date in years from the mean."""
    terms: formulas.Terms
    groups: formulas.Groups
    mix: Floats
    """By accident period, each group's share of the claims."""
    by_closing: bool
    """Whether the levels of status are the `STATUSES`, and not just open and closed."""
    rests: bool
    """Whether a total is taken to stay as it is for as long as the claim stays closed."""


@dataclass(frozen=True)
class Predictors:
    """The linear predictors, less their intercepts, in cells of regression and covariates."""

    block: str
    names: list[str]
    levels: Levels
    cells: pd.DataFrame
    built_in: Regression
    covariates: Regression

    @classmethod
    def of(
        cls,
        block: str,
        names: list[str],
        levels: Levels,
        cells: pd.DataFrame,
        *,
        for_odds: bool,
    ) -> "Predictors":
        """From cells that have a `stratum` (their regression), covariates and `information`."""
        effects = [
            Effect(
                name, levels.labels[column], cells[column].to_numpy(int), walk=True, spread=_SPREAD
            )
            for column, name in _EFFECTS.items()
        ]
        effects[0] = replace(effects[0], spread=_ACCIDENT_SPREAD)
        effects[-1] = replace(effects[-1], spread=_STATUS_SPREAD, firmness=_STATUS_FIRMNESS)
        if levels.by_closing:
            effects[-1] = replace(
                effects[-1],
                walk=False,
                spread=_STATUS_SPREAD if for_odds else _STATUS_SPREAD_OF_SIZES,
            )
        if levels.trend is not None:
            years = levels.trend[effects[0].level]
            effects[0] = Effect(
                _TREND, [], 0 * effects[0].level, years, unit="year of accident date"
            )
        subject = "a log odds" if for_odds else "the log mean"
        stratum, strata = cells["stratum"].to_numpy(), {f"{block}_regression": names}

        def regression(own: list[Effect], index: np.ndarray, size: int, **more: Any) -> Regression:
            information = totals((stratum, index), (len(names), size), cells["information"])
            return Regression(block, own, information, subject, strata, **more)

        by_group = effects_of(levels.terms, levels.groups.values, spread=_FORMULA_SPREAD)
        return cls(
            block,
            names,
            levels,
            cells,
            regression(effects, np.arange(len(cells)), len(cells), stratum=stratum[None]),
            regression(by_group, cells["group"].to_numpy(), len(levels.groups), role="covariate"),
        )

    @property
    def dims(self) -> tuple[str]:
        """The dimension of the regressions, in the current model."""
        return (dimension(f"{self.block}_regression", self.names),)

    def by_cell(self, values: Tensor) -> Tensor:
        """Each cell's value of something that has one per regression."""
        return values[data(self.cells["stratum"])]

    def cells_of(self, steps: pd.DataFrame) -> Ints:
        """The cell of each of some steps, which have a `stratum`."""
        keys = [key for key in ("stratum", *COVARIATES, "calendar") if key in self.cells]
        cells, own = (
            pd.MultiIndex.from_frame(each[keys].astype(int)) for each in (self.cells, steps)
        )
        return cells.get_indexer(own)

    def build(self, priors: Priors) -> Tensor:
        """Add the effects to the current model, and return their sum in each cell."""
        total = self.built_in.build(priors)[0]
        if not self.covariates.effects:
            return total
        by_group = self.covariates.build(priors)
        periods = dimension(f"{self.block}_accident_period", self.levels.labels["accident"])
        mix = pt.log(pt.exp(by_group) @ data(self.levels.mix.T))
        pm.Deterministic(f"{self.block}::mix", mix, dims=(*self.dims, periods))
        return total + by_group[data(self.cells["stratum"]), data(self.cells["group"])]

    def evaluate(self, draws: Draws) -> Floats:
        """The sum of the effects, by draw and cell."""
        by_group = self.covariates.evaluate(draws)[:, self.cells["stratum"], self.cells["group"]]
        return self.built_in.evaluate(draws)[:, 0] + by_group

    def factors(self, draws: Draws, accidents: int) -> list[Floats]:
        """For each covariate, its factors by draw, regression and level.

        Accident periods beyond those on record go on with the trend, or are like the last.
        """
        shape, effects = (count_draws(draws), len(self.names)), []
        for column, name in _EFFECTS.items():
            none = np.zeros((*shape, len(self.levels.labels[column])))
            effects.append(draws.get(f"{self.block}::{name}_effect", none))
        effects[0] = effects[0][..., np.minimum(np.arange(accidents), effects[0].shape[-1] - 1)]
        if (years := self.levels.trend) is not None:
            years = years[0] + np.arange(accidents) * (years[1] - years[0])
            effects[0] = draws[f"{self.block}::{_TREND}_effect"][..., None] * years
        return [np.exp(each) for each in (*effects, self.covariates.evaluate(draws))]

    def table(self, draws: Draws, accidents: int, fading: Fading, signs: Floats) -> Floats:
        """The factors end to end, by draw, level and regression."""
        factors = self.factors(draws, accidents)
        development = COVARIATES.index("development")
        factors[development] = fading.extended(factors[development], signs)
        return np.concatenate(factors, axis=-1).transpose(0, 2, 1)
