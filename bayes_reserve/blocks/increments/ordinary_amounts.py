"""By how much a claim's total moves: the gamma regressions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Tensor, data
from bayes_reserve.blocks.common.calendar import CalendarEffect
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.blocks.increments.late_development import Fading
from bayes_reserve.blocks.increments.predictors import Levels, Predictors
from bayes_reserve.blocks.increments.steps import COVARIATES, SOURCES
from bayes_reserve.distributions.sizes import SIZES

DECREASE = len(SOURCES)
KINDS = [*SOURCES, "decrease"]
# Amounts count as blurred by 2%, or a set of equal ones would have an infinite shape.
_BLUR = 0.02**2 / 2
_MEAN_SD, _SHAPE_SD = 1.5, 0.7  # of the lognormal priors about the crude values: wide
_NO_LIMIT = 1e6  # a limit this many times the largest amount cuts nothing off, and stays finite


@dataclass(frozen=True)
class Ordinary:
    r"""The ordinary increases and the partial decreases, which are gamma with a log link.

    An increase :math:`y` of at most :math:`L` follows equations (4.4), (4.7) and (4.12) of Larsen
    (2007), with the variance of (4.5), (4.8) and (4.13). He lets the gamma run past :math:`L`. We
    cut it off there, so each increase adds

    .. math:: k \log \frac{k}{\mu} - \log \Gamma(k) + (k - 1) \log y - \frac{k y}{\mu}
        - \log G(L)

    to the log-likelihood. :math:`G` is the gamma's distribution function, so :math:`\mu` is the
    mean before the cut, where his is the mean below :math:`L`. For a partial decrease from the
    total :math:`S` by :math:`Y`, :math:`y` is :math:`-\log((S + Y) / S)` (his section 4.4). It has
    no limit, and takes no calendar effect.

    - :math:`\log \mu` is ``link["mean"]``: the log of ``ordinary::mean``, plus the `Predictors`.
    - :math:`k` is ``ordinary::shape``, the inverse of his dispersion.
    - :math:`L` is ``limit``, and :math:`G(L)` is ``mass``.
    - Each cell's sums of 1, :math:`y` and :math:`\log y` are ``n``, ``amount`` and ``log``.
    """

    predictors: Predictors
    crude_mean: Floats
    crude_shape: Floats

    @classmethod
    def of(cls, steps: pd.DataFrame, levels: Levels, large: float, *, lends: bool) -> "Ordinary":
        """Sum the amounts by cell.

        If the mean `lends` itself to the Pareto's scale, the large increases get cells too, which
        hold no amounts.
        """
        rows, keys = cls.amounts(steps, large), ["stratum", *COVARIATES, "calendar"]
        kinds = np.unique(rows["kind"])
        cells = rows.groupby(keys, as_index=False)[["n", "amount", "log"]].sum()
        cells["gap"] = cells["n"] * np.log(cells["amount"] / cells["n"]) - cells["log"]
        sums = cells.assign(spare=cells["n"] - 1).groupby("stratum").sum()
        # A gamma's shape is a little over half of one over the gap between log mean and mean log.
        shape = (0.55 * (sums["spare"] + 1) / (sums["gap"] + 0.5)).to_numpy()
        cells["information"] = cells["n"] * shape[cells["stratum"]]
        if lends:
            own = steps[steps["change"] > large]
            own = own.assign(stratum=kinds.searchsorted(own["size"]), n=0, amount=0.0, log=0.0)
            cells = pd.concat([cells, own[[*keys, "n", "amount", "log"]]]).fillna(0.0)
            cells = cells.groupby(keys, as_index=False).sum()
        cells["rises"] = kinds[cells["stratum"]] != DECREASE
        is_cut = cells["rises"] & np.isfinite(large)
        cells["limit"] = np.where(is_cut, large, _NO_LIMIT * rows["amount"].max())
        names = [KINDS[kind] for kind in kinds]
        predictors = Predictors.of("ordinary", names, levels, cells, for_odds=False)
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

    def cells_of(self, rising: pd.DataFrame) -> Ints:
        """The cell of each of some increases."""
        own = self.predictors
        kinds = np.array([KINDS.index(name) for name in own.names])
        return own.cells_of(rising.assign(stratum=kinds.searchsorted(rising["size"])))

    def information(self, periods: int) -> Floats:
        """Roughly, the precision that the increases lend to each calendar period."""
        cells = self.predictors.cells
        return np.bincount(cells["calendar"], cells["information"] * cells["rises"], periods)[None]

    def build(self, priors: Priors, calendar: CalendarEffect | None) -> Tensor:
        """Add the truncated gamma regressions to the current model, and return the log means."""
        predictors, cells = self.predictors, self.predictors.cells
        meaning = "of the gamma, before it is cut off; for a decrease, of minus its log factor"
        mean, shape = (
            priors.variable(
                f"ordinary::{name}", prior, f"{name.title()} {meaning}", predictors.dims
            )
            for name, prior in (
                ("mean", around(self.crude_mean, _MEAN_SD)),
                ("shape", around(self.crude_shape, _SHAPE_SD)),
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
        mass = pt.gammainc(pt.exp(link["shape"]), reach)
        terms = SIZES["gamma"].log_likelihood(sums, link, None) - sums["n"] * pt.log(mass + 1e-300)
        pm.Potential("ordinary::amounts", terms.sum())
        return link["mean"]

    def log_means(self, draws: Draws, calendar: CalendarEffect | None) -> Floats:
        """By draw and cell."""
        cells = self.predictors.cells
        log_mean = np.log(draws["ordinary::mean"])[:, cells["stratum"]]
        log_mean = log_mean + self.predictors.evaluate(draws)
        if calendar:
            log_mean += calendar.past(draws)[:, 0, cells["calendar"]] * cells["rises"].to_numpy()
        return log_mean

    def weights(self, draws: Draws, log_means: Floats) -> dict[str, Floats]:
        """By draw and cell, what each of a cell's sums adds to the log-likelihood."""
        cells = self.predictors.cells
        shape = draws["ordinary::shape"][:, cells["stratum"]]
        rate = shape * np.exp(-log_means)
        mass = special.gammainc(shape, rate * cells["limit"].to_numpy())
        constant = shape * np.log(rate) - special.gammaln(shape) - np.log(mass + 1e-300)
        return {"n": constant, "amount": -rate, "log": shape - 1}

    def tables(self, draws: Draws, accidents: int, fading: Fading) -> tuple[Floats, Floats]:
        """The means and factors by draw, level and kind, and the shapes by draw and kind."""
        factors = self.predictors.table(
            draws, accidents, fading, np.ones(len(self.predictors.names))
        )
        fitted = [KINDS.index(name) for name in self.predictors.names]
        table = np.ones((len(factors), 1 + factors.shape[1], len(KINDS)))
        shapes = np.ones((len(factors), len(KINDS)))
        table[:, 0, fitted], shapes[:, fitted] = draws["ordinary::mean"], draws["ordinary::shape"]
        table[:, 1:, fitted] = factors
        return table, shapes
