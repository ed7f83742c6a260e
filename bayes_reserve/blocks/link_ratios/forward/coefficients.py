"""The coefficients of one regression: which there are, their priors, and their variables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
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
from bayes_reserve.blocks.common.priors import Prior, Priors
from bayes_reserve.blocks.link_ratios.forward.terms import LINKS

BALANCE = "balance"
_LEAST_START = 0.02  # the sampler takes the log of a link's slope, so it cannot start at zero


@dataclass(frozen=True)
class Predictor:
    """A level for each kind of step, and a slope for each of `terms` that varies within it.

    A kind gets a term only if it has at least the number of rows that `terms` gives for it.
    """

    name: str
    meaning: str
    terms: Mapping[str, int]
    level: float = 0.0
    level_sd: float = 2.5
    slope_sd: float = 0.7


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of one regression, in order of predictor, kind of step and term.

    All slopes are one variable, since ArviZ's summary takes only so many dimensions.
    """

    block: str
    predictors: Sequence[Predictor]
    kinds: Sequence[str]
    terms: pd.Index
    used: np.ndarray
    """By predictor, kind and term, whether there is a coefficient. Term 0 is the level."""

    def __len__(self) -> int:
        return int(self.used.sum())

    @property
    def is_link(self) -> np.ndarray:
        """Which coefficients are links to the first amount, and so cannot be negative.

        A link only ever draws a claim back to its first amount. The other sign would let growth
        feed on itself, which no ledger's claims do for long.
        """
        return self.terms[self.used.nonzero()[2]].isin(LINKS)

    @property
    def normal_priors(self) -> tuple[Floats, Floats]:
        """The default priors' centres and scales."""
        predictor, _, term = self.used.nonzero()
        settings = np.array([(p.level, p.level_sd, p.slope_sd) for p in self.predictors])
        level, level_sd, slope_sd = settings[predictor].T
        return level * (term == 0), np.where(term == 0, level_sd, slope_sd)

    def build(self, priors: Priors, start: Floats) -> Tensor:
        """Add their variables to the current model."""
        values, (centre, scale) = data(np.zeros(len(self))), self.normal_priors
        for name, at, meaning in self._variables():
            mu, sigma = centre[at[0]], scale[at] if np.ptp(scale[at]) else scale[at[0]]
            prior, first = Prior("Normal", mu=mu, sigma=sigma), start[at]
            if name == "link":
                prior, first = Prior("HalfNormal", sigma=sigma), np.maximum(first, _LEAST_START)
            is_single = name.endswith("_level") and len(at) == 1
            dims, first = ((), first[0]) if is_single else ((self._dimension(name, at),), first)
            variable = priors.variable(f"{self.block}::{name}", prior, meaning, dims, start=first)
            values = pt.inc_subtensor(values[data(at)], pt.atleast_1d(variable))
        return values

    def values(self, draws: Draws) -> Floats:
        """Their values by draw."""
        values = np.zeros((count_draws(draws), len(self)))
        for name, at, _ in self._variables():
            values[:, at] = draws[f"{self.block}::{name}"].reshape(len(values), -1)
        return values

    def _variables(self) -> Iterator[tuple[str, Ints, str]]:
        """The name of each variable, the coefficients that it holds, and its meaning."""
        (predictor, _, term), main = self.used.nonzero(), self.predictors[0].meaning
        for number, each in enumerate(self.predictors):
            at = np.flatnonzero((predictor == number) & (term == 0))
            yield f"{each.name}_level", at, f"In a typical step, the {each.meaning}"
        if (at := np.flatnonzero((term > 0) & ~self.is_link)).size:
            yield "slopes", at, f"Per unit of a term, the change in the {main}, or in what is named"
        if (at := np.flatnonzero(self.is_link)).size:
            yield "link", at, f"Per log of first over current incurred, the rise in the {main}"

    def _dimension(self, variable: str, at: Ints) -> str:
        if variable.endswith("_level"):
            return dimension(f"{self.block}_step", self.kinds)
        prefixes = ["", *(f"{each.name} of " for each in self.predictors[1:])]
        places = np.transpose(self.used.nonzero())[at]
        labels = [f"{prefixes[p]}{self.kinds[k]}: {self.terms[t]}" for p, k, t in places]
        return dimension(f"{self.block}_{variable.rstrip('s')}", labels)
