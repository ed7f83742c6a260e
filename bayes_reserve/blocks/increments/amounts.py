"""By how much a claim's total moves: the gamma regressions, and the Pareto of large increases."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.base import Draws, Floats, Ints, count_draws, data, dimension
from bayes_reserve.blocks.calendar import CalendarEffect
from bayes_reserve.blocks.increments.predictors import Levels, Predictors
from bayes_reserve.blocks.increments.steps import SOURCES
from bayes_reserve.blocks.priors import Priors, around
from bayes_reserve.distributions.maths import TENSORS
from bayes_reserve.distributions.sizes import SIZES

DECREASE = len(SOURCES)
KINDS = [*SOURCES, "decrease"]
# Amounts count as blurred by 2%, or a set of equal ones would have an infinite shape.
_BLUR = 0.02**2 / 2


@dataclass(frozen=True)
class Ordinary:
    r"""Increases up to the limit of large ones, and partial decreases as minus their log factor.

    Each has the density :math:`g(y) / G(L)`, of a gamma with a log link for its mean (Larsen 2007,
    section 4). A decrease has no limit :math:`L`, and takes no calendar effect.
    """

    predictors: Predictors
    crude_mean: Floats
    crude_shape: Floats

    @classmethod
    def of(cls, steps: pd.DataFrame, levels: Levels, large: float) -> "Ordinary":
        """Sum the amounts by cell."""
        rows, keys = cls.amounts(steps, large), ["stratum", *levels.columns, "calendar"]
        kinds = np.unique(rows["kind"])
        cells = rows.groupby(keys, as_index=False)[["n", "amount", "log"]].sum()
        cells["gap"] = cells["n"] * np.log(cells["amount"] / cells["n"]) - cells["log"]
        sums = cells.assign(spare=cells["n"] - 1).groupby("stratum").sum()
        shape = (0.55 * (sums["spare"] + 1) / (sums["gap"] + 0.5)).to_numpy()
        cells["information"] = cells["n"] * shape[cells["stratum"]]
        cells["rises"] = kinds[cells["stratum"]] != DECREASE
        is_cut = cells["rises"] & np.isfinite(large)
        cells["limit"] = np.where(is_cut, large, 1e6 * rows["amount"].max())
        names = [KINDS[kind] for kind in kinds]
        predictors = Predictors.of("ordinary", names, levels, cells, "the log mean", 0.7)
        return cls(predictors, (sums["amount"] / sums["n"]).to_numpy(), shape)

    @staticmethod
    def amounts(steps: pd.DataFrame, large: float) -> pd.DataFrame:
        """The steps that have a gamma `amount`, with its `log` and its `stratum`."""
        rising = steps[(steps["change"] > 0) & (steps["change"] <= large)]
        falling = steps[(steps["change"] < 0) & (steps["total"] > 0)]
        rows = pd.concat(
            [
                rising.assign(kind=rising["size"], amount=rising["change"]),
                falling.assign(kind=DECREASE, amount=np.log(falling["before"] / falling["total"])),
            ]
        )
        stratum = np.unique(rows["kind"], return_inverse=True)[1]
        return rows.assign(stratum=stratum, log=np.log(rows["amount"]) - _BLUR)

    def information(self, periods: int) -> Floats:
        """Roughly, the precision that the increases lend to each calendar period."""
        cells = self.predictors.cells
        return np.bincount(cells["calendar"], cells["information"] * cells["rises"], periods)[None]

    def build(self, priors: Priors, calendar: CalendarEffect | None) -> None:
        """Add the truncated gamma regressions to the current model."""
        predictors, cells = self.predictors, self.predictors.cells
        meaning = "of the gamma, before it is cut off; for a decrease, of minus its log factor"
        mean, shape = (
            priors.variable(
                f"ordinary::{name}", prior, f"{name.title()} {meaning}", predictors.dims
            )
            for name, prior in (
                ("mean", around(self.crude_mean, 1.5)),
                ("shape", around(self.crude_shape, 0.7)),
            )
        )
        link = {
            "mean": predictors.by_cell(pt.log(mean)) + predictors.build(priors),
            "shape": predictors.by_cell(pt.log(shape)),
        }
        if calendar:
            index = calendar.build(priors)[0]
            link["mean"] += index[data(cells["calendar"])] * data(cells["rises"])
        sums = {name: data(cells[name] * 1.0) for name in ("n", "amount", "log")}
        reach = data(cells["limit"]) * pt.exp(link["shape"] - link["mean"])
        mass = TENSORS.gamma_head(pt.exp(link["shape"]), reach)
        terms = SIZES["gamma"].log_likelihood(sums, link, None) - sums["n"] * pt.log(mass + 1e-300)
        pm.Potential("ordinary::amounts", terms.sum())

    def weights(self, draws: Draws, calendar: CalendarEffect | None) -> dict[str, Floats]:
        """By draw and cell, what each of a cell's sums adds to the log-likelihood."""
        cells = self.predictors.cells
        shape = draws["ordinary::shape"][:, cells["stratum"]]
        log_mean = np.log(draws["ordinary::mean"])[:, cells["stratum"]]
        log_mean = log_mean + self.predictors.evaluate(draws)
        if calendar:
            log_mean += calendar.past(draws)[:, 0, cells["calendar"]] * cells["rises"].to_numpy()
        rate = shape * np.exp(-log_mean)
        mass = special.gammainc(shape, rate * cells["limit"].to_numpy())
        constant = shape * np.log(rate) - special.gammaln(shape) - np.log(mass + 1e-300)
        return {"n": constant, "amount": -rate, "log": shape - 1}

    def tables(self, draws: Draws, accidents: int) -> tuple[Floats, Floats]:
        """The means and factors by draw, level and kind, and the shapes by draw and kind."""
        factors = self.predictors.table(draws, accidents)
        fitted = [KINDS.index(name) for name in self.predictors.names]
        table = np.ones((len(factors), 1 + factors.shape[1], len(KINDS)))
        shapes = np.ones((len(factors), len(KINDS)))
        table[:, 0, fitted], shapes[:, fitted] = draws["ordinary::mean"], draws["ordinary::shape"]
        table[:, 1:, fitted] = factors
        return table, shapes


@dataclass(frozen=True)
class Large:
    r"""The excesses of large increases: one Pareto index for all, and a scale by source.

    An excess :math:`x` has the density :math:`(1 + x / (a b))^{-a - 1} / b` (Larsen 2007).
    """

    sources: Ints
    source: Ints
    """For each excess, its position among the sources that have any."""
    excess: Floats
    claim: Ints

    @classmethod
    def of(cls, steps: pd.DataFrame, large: float) -> "Large":
        """Pick out the large increases."""
        rows = steps[steps["change"] > large]
        sources, source = np.unique(rows["size"], return_inverse=True)
        return cls(sources, source, rows["change"].to_numpy() - large, rows["claim"].to_numpy(int))

    def build(self, priors: Priors) -> None:
        """Add the Pareto to the current model."""
        if not self.excess.size:
            return
        index = priors.variable(
            "large::index", around(2.5, 0.6), "Pareto index: moments of a lower order are finite"
        )
        scale = priors.variable(
            "large::scale",
            around(1.3 * np.median(self.excess), 0.75),
            "Scale of a large increase's excess over the limit",
            (dimension("large_source", [SOURCES[each] for each in self.sources]),),
        )[data(self.source)]
        terms = -pt.log(scale) - (index + 1) * pt.log1p(data(self.excess) / (index * scale))
        pm.Potential("large::amounts", terms.sum())

    def pointwise(self, draws: Draws) -> Floats:
        """The log-density by draw and excess."""
        table = self.table(draws)
        index, scale = table[:, -1:], table[:, self.sources[self.source]]
        return -np.log(scale) - (index + 1) * np.log1p(self.excess / (index * scale))

    def table(self, draws: Draws) -> Floats:
        """By draw, the scale for each source and then the index."""
        table = np.ones((count_draws(draws), len(SOURCES) + 1))
        if self.excess.size:
            table[:, self.sources], table[:, -1] = draws["large::scale"], draws["large::index"]
        return table
