"""The reporting delay."""

from dataclasses import dataclass, replace
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks import formulas
from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.bands import overlaps
from bayes_reserve.blocks.base import Draws, Floats, Ints, Tensor, data, dimension, totals
from bayes_reserve.blocks.priors import Priors, around
from bayes_reserve.blocks.regression import Regression, effects_of
from bayes_reserve.claims.dates import UNITS_PER_YEAR, Resolution
from bayes_reserve.distributions.delays import ARRAYS, DELAYS, TENSORS, quadrature
from bayes_reserve.errors import InputError, require_choice, require_whole

_FIRST_MONTH = (0, 1, 2, 4, 8, 15)  # days; many lines report most claims within a week
_CLAIMS_IN_TAIL = 10
_MOST_FREE_PERIODS = 24


@dataclass(frozen=True)
class DelayCells:
    """Reported claims by group and bin of delay, and what turns parameters into bins."""

    unit: Resolution
    counts: Floats
    typical: float
    """The mean delay seen, in years."""
    regression: Regression
    nodes: Floats
    """Where the survival function is needed, or where each free band starts, in years."""
    weights: Floats
    """From the survival function at the nodes, or the bands' densities, to each bin's end."""
    band_counts: Floats
    """The claims in each free band and in the tail."""

    @property
    def busiest(self) -> int:
        """The free band with the most claims, which the others are measured against."""
        return int(self.band_counts[:-1].argmax())


@dataclass(frozen=True)
class Delay:
    """The time from accident to report.

    Parameters
    ----------
    family : {"free", "exponential", "weibull", "lognormal", "gamma"}
        ``"free"`` gives each of the first periods its own probability, and an exponential
        tail after them (Boumezoued and Devineau 2017, section 2.5.2).
    periods : int, optional
        The number of free months, or of years where dates give only the year. With daily
        dates the first month is split further. By default the data decides.
    formula : str
        Covariates of the delay. They stretch it, or for ``"free"`` divide its hazard.
    """

    family: str = "free"
    periods: int | None = None
    formula: str = ""

    def __post_init__(self) -> None:
        require_choice("delay family", self.family, ["free", *DELAYS])
        formulas.parse(self.formula)
        if self.periods is not None:
            require_whole("The delay's periods", self.periods, 1, 600)
            if self.family != "free":
                raise InputError("Only the free delay has periods. Leave periods out.")

    def resolve(self, window: Window) -> Self:
        """Start the tail while enough claims, and enough of the window, remain to see it fall."""
        if self.family != "free" or self.periods is not None:
            return self
        per_period = UNITS_PER_YEAR["day"] / 12 if window.unit == "day" else 1
        late = np.sort(window.delay)[-_CLAIMS_IN_TAIL:][0]
        periods = min(late, window.length / 4) / per_period
        return replace(self, periods=int(np.clip(periods, 1, _MOST_FREE_PERIODS)))

    def reduce(self, window: Window, groups: formulas.Groups) -> DelayCells:
        """Count the claims of each group by delay."""
        per_year = UNITS_PER_YEAR[window.unit]
        group = groups.of_profile[: len(window.delay)]
        counts = totals((group, window.delay_bin), (len(groups), window.bins_seen))
        ends, band_counts = window.edges[1:], np.zeros(0)
        if self.family == "free":
            starts = self._band_starts(window)
            band_counts = np.histogram(window.delay, np.append(starts, np.inf))[0].astype(float)
            # Each free band's years beyond a bin's end, then the tail's years before it.
            beyond = overlaps(np.minimum(ends, starts[-1]), np.full(len(ends), starts[-1]), starts)
            beyond[:, -1] = np.maximum(ends - starts[-1], 0)
            nodes, weights = starts / per_year, beyond.T / per_year
        else:
            nodes, weights = quadrature(ends)
            nodes = nodes / per_year
        effects = effects_of(formulas.parse(self.formula), groups.values)
        regression = Regression("delay", effects, counts.sum(axis=1)[None] / 2, "the log delay")
        typical = (window.delay.mean() + 0.25) / per_year
        return DelayCells(window.unit, counts, typical, regression, nodes, weights, band_counts)

    def build(self, cells: DelayCells, priors: Priors) -> Tensor:
        """The probability of each bin that the window can show, by group."""
        nodes, weights = cells.nodes, cells.weights[:, : cells.counts.shape[1]]
        if self.family == "free":
            values = self._free_variables(cells, priors)
        else:
            needed = weights.any(axis=1)
            nodes, weights = nodes[needed], weights[needed]
            values = self._family_variables(cells, priors)
        stretch = pt.exp(cells.regression.build(priors)[0])[:, None]
        later = self._later(TENSORS, values, stretch, data(nodes), data(weights))
        earlier = pt.concatenate([pt.ones_like(later[:, :1]), later[:, :-1]], axis=1)
        return pt.maximum(earlier - later, 1e-300)

    def probabilities(self, cells: DelayCells, draws: Draws) -> Floats:
        """The probability of every bin, by draw and group. The last takes all that is later."""
        values = {
            name.removeprefix("delay::"): value.reshape(len(value), 1, -1)
            for name, value in draws.items()
            if name.startswith("delay::")
        }
        stretch = np.exp(cells.regression.evaluate(draws)[:, 0, :, None])
        with np.errstate(over="ignore"):
            later = self._later(ARRAYS, values, stretch, cells.nodes, cells.weights)
        return np.maximum(-np.diff(later[..., :-1], prepend=1.0, append=0.0), 0.0)

    def _later(
        self, xp: SimpleNamespace, values: dict[str, Any], stretch: Any, nodes: Any, weights: Any
    ) -> Any:
        """The probability of a delay beyond each bin."""
        if self.family == "free":
            head, rate = values["density"][..., :-1], values["tail_rate"]
            tail = values["density"][..., -1][..., None] / rate
            later = head @ weights[:-1] + tail * xp.exp(-rate * weights[-1]) + 1e-300
            return xp.exp(xp.log(later) / stretch)
        family = DELAYS[self.family]
        shape = values[family.shape] if family.shape else None
        return family.survival(xp, nodes / (values[family.scale] * stretch), shape) @ weights

    def _family_variables(self, cells: DelayCells, priors: Priors) -> dict[str, Tensor]:
        family = DELAYS[self.family]
        meaning = f"{family.scale.capitalize()} of the reporting delay, in years"
        scale = priors.variable(f"delay::{family.scale}", around(cells.typical, 1.5), meaning)
        if not family.shape:
            return {family.scale: scale}
        meaning = f"{family.shape.capitalize()} of the {self.family} reporting delay"
        shape = priors.variable(f"delay::{family.shape}", around(1, 0.7), meaning)
        return {family.scale: scale, family.shape: shape}

    def _free_variables(self, cells: DelayCells, priors: Priors) -> dict[str, Tensor]:
        """Densities relative to the busiest band's, which counts inform one by one.

        Probabilities or hazards would all move together with the unseen mass of the tail.
        """
        starts = np.round(cells.nodes * UNITS_PER_YEAR[cells.unit]).astype(int)
        labels = [f"{cells.unit}s {a}-{b}" for a, b in pairwise(starts)]
        labels.append(f"{cells.unit}s {starts[-1]}+")
        tail_years = cells.typical + cells.nodes[-1]
        seen = (cells.band_counts + 0.5) / np.append(np.diff(cells.nodes), tail_years)
        others = np.delete(np.arange(len(starts)), cells.busiest)
        relative = priors.variable(
            "delay::relative_density",
            around(seen[others] / seen[cells.busiest], 2.0),
            f"Density of the delay at the start of a band, over that in {labels[cells.busiest]}",
            (dimension("other_delay_band", [labels[band] for band in others]),),
        )
        # Data cannot rule out a tail too slow to show in the window, so this prior is firmer.
        meaning = f"Rate per year at which claims are reported in {labels[-1]}"
        rate = priors.variable("delay::tail_rate", around(1 / tail_years, 0.75), meaning)
        density = pt.set_subtensor(data(np.ones(len(starts)))[data(others)], relative)
        density /= density[:-1] @ data(np.diff(cells.nodes)) + density[-1] / rate
        pm.Deterministic("delay::density", density, dims=dimension("delay_band", labels))
        return {"density": density, "tail_rate": rate}

    def _band_starts(self, window: Window) -> Ints:
        starts = np.arange((self.periods or 0) + 1.0)
        if window.unit == "day":
            starts = np.r_[_FIRST_MONTH, starts[1:] * UNITS_PER_YEAR["day"] / 12]
        # Bands that shared a bin could not be told apart, so each starts at the nearest edge.
        return np.unique(window.edges[np.abs(window.edges - starts[:, None]).argmin(axis=1)])
