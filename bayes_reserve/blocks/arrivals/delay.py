"""The reporting delay."""

from dataclasses import dataclass, replace
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.bands import overlaps
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Tensor, data, dimension, totals
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression, effects_of
from bayes_reserve.claims import dates
from bayes_reserve.distributions.delays import DELAYS, quadrature
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole

_FIRST_MONTH = (0, 1, 2, 4, 8, 15)  # days; many lines report most claims within a week
_CLAIMS_IN_TAIL = 10  # the tail starts early enough for this many delays to inform its rate
_WINDOW_OVER_HEAD = 4  # and within the first quarter of the history, so that its decay shows
_MOST_FREE_PERIODS = 24  # each is a parameter, so this bounds the sampling time
_QUARTER_UNIT = 0.25  # added to the mean delay, which is zero if all claims are reported at once
# Standard deviations of the priors, on the log scale.
_SCALE_SIGMA = 1.5  # about the mean delay seen, which truncation makes too short
_SHAPE_SIGMA = 0.7  # about a shape of one: 90% between a third and three
_DENSITY_SIGMA = 2.0  # about a free band's crude density, so wide that the counts decide
_TAIL_RATE_SIGMA = 0.75  # firmer, since data cannot rule out a tail too slow to show in the window
_TREND_SIGMA = 0.1  # delays seldom change by more than a fifth in a year
_TILT_SD = 0.15  # between segments, whose delays differ less in shape than in length
# Years back at which a trend's bands of accident dates end: finest where IBNR claims are.
_TREND_EDGES = np.r_[0.25, 0.5, 0.75, 1, 1.5, 2:10, 10:20:2, 20:100:5]


@dataclass(frozen=True)
class DelayCells:
    """Reported claims by row and bin of delay, and what turns parameters into bins.

    A row is a group of claims and, under a trend, a band of accident dates.
    """

    grid: Grid
    row: Ints
    """By group and accident period."""
    row_group: Ints
    row_years: Floats
    """Each row's accident date, in years from the mean."""
    counts: Floats
    typical: float
    """The mean delay seen, in years."""
    regression: Regression
    nodes: Floats
    """Where the survival function is needed, or where each free band starts, in years."""
    weights: Floats
    """From the survival function at the nodes, or the bands' densities, to each bin's end."""
    band_counts: Floats
    """The claims in each free band and in the tail, of the group that the bands describe."""
    tilt: Regression

    @property
    def busiest(self) -> int:
        """The free band with the most claims, which the others are measured against."""
        return int(self.band_counts[:-1].argmax())


@dataclass(frozen=True)
class Delay:
    r"""The distribution of the time from accident to report, as a part of `Arrivals`.

    Parameters
    ----------
    family : {"free", "exponential", "weibull", "lognormal", "gamma", "burr"}, default "free"
        ``"free"`` gives each of the first periods its own probability, as chain ladder does, and
        has an exponential tail after them.
    periods : int, optional
        The number of free months, or of quarters or years where the arrivals count in those.
        With daily dates the first month is split further. By default the data decides.
    formula : str, default ""
        Covariates of the delay. They stretch it, or for ``"free"`` divide its hazard.
    trend : bool, default False
        Stretch the delay by a steady factor for each year of accident date.
    tail : bool, default True
        For ``"free"``. Without a tail, no delay is longer than the free periods, which by default
        span the whole history, as in chain ladder.
    tilt : bool, default False
        For ``"free"``. Let the formula change the delay's shape too, by raising its cumulative
        hazard to a power.

    Notes
    -----
    The free delay is that of Boumezoued and Devineau (2017, section 2.5.2, whose formula has no
    number). Its density is constant within each band :math:`b`, and falls exponentially from the
    start :math:`u_B` of the tail:

    .. math:: f_0(u) = d_b \text{ in band } b, \qquad
        f_0(u) = d_B \, e^{-\theta (u - u_B)} \text{ for } u \ge u_B.

    Covariates are this package's addition. With :math:`S_0` the survival function of :math:`f_0`,
    a group of claims has

    .. math:: S(u) = \exp\left(-(-\log S_0(u))^{k} / r\right).

    The other families have :math:`S(u) = S_0(u / r)`.

    - :math:`d`: ``delay::density``, which is ``delay::relative_density`` scaled to integrate to 1.
    - :math:`\theta`: ``delay::tail_rate``.
    - :math:`r`, ``stretch``: the exponential of the formula's effects and of the trend.
    - :math:`k`, ``power``: the exponential of the tilt's effects, or 1.

    Examples
    --------
    A lognormal delay that differs by line, and changes with the accident date:

    >>> import bayes_reserve as br
    >>> delay = br.Delay("lognormal", formula="line", trend=True)
    >>> model = br.ReserveModel(br.Arrivals(delay=delay), development=None)
    >>> [name for name in model.priors(claims).index if name.startswith("delay")]
    ['delay::median', 'delay::sigma', 'delay::effect_sd', 'delay::trend']
    """

    family: str = "free"
    periods: int | None = None
    formula: str = ""
    trend: bool = False
    tail: bool = True
    tilt: bool = False

    def __post_init__(self) -> None:
        require_flags(trend=self.trend, tail=self.tail, tilt=self.tilt)
        if self.tilt and self.family != "free":
            raise InputError("Only the free delay has a tilt. Leave tilt out.")
        if not self.tail and self.family != "free":
            raise InputError("Only the free delay can go without a tail. Leave tail out.")
        require_choice("delay family", self.family, ["free", *DELAYS])
        formulas.parse(self.formula)
        if self.periods is not None:
            require_whole("The delay's periods", self.periods, 1, 600)
            if self.family != "free":
                raise InputError("Only the free delay has periods. Leave periods out.")

    def resolve(self, window: Window, groups: formulas.Groups) -> Self:
        """Choose where a free delay's tail starts: early enough for the data to show its decay."""
        if self.family != "free" or self.periods is not None:
            return self
        per_period = _units_per_period(window)
        if not self.tail:
            return replace(self, periods=int(np.ceil(window.length / per_period)))
        late = np.sort(window.delay)[-_CLAIMS_IN_TAIL:][0]
        # The tail is that of the slowest group, whose own history is short if it is a new line.
        is_slow = groups.of_profile[: len(window.delay)] == _slowness(window, groups).argmax()
        periods = (
            min(late, (window.length - window.accident[is_slow].min()) / _WINDOW_OVER_HEAD)
            / per_period
        )
        return replace(self, periods=int(np.clip(periods, 1, _MOST_FREE_PERIODS)))

    def has_unseen_tail(self, window: Window) -> bool:
        """Whether a free delay's tail starts too late for any claim to have shown it."""
        return (
            self.family == "free" and self.tail and self._band_starts(window)[-1] >= window.length
        )

    def reduce(self, window: Window, groups: formulas.Groups) -> DelayCells:
        """Count the claims of each group by delay."""
        per_year, (band, years) = window.grid.per_year, self._trend_bands(window)
        row = np.arange(len(groups))[:, None] * len(years) + band
        of_claim = row[groups.of_profile[: len(window.delay)], window.period]
        counts = totals((of_claim, window.delay_bin), (len(groups) * len(years), window.bins_seen))
        ends, band_counts, delays = window.edges[1:], np.zeros(0), window.delay
        effects = effects_of(formulas.parse(self.formula), groups.values)
        if self.family == "free":
            if any(effect.multiplier is None for effect in effects):
                # The bands describe the group with the long delays. Those of a typical claim could
                # be so short that the later bands' densities would vanish.
                group, weight = groups.of_profile[: len(delays)], _slowness(window, groups)
                effects = [replace(each, centre=weight) for each in effects]
                delays = delays[_like(effects, weight.argmax())[group]]
            starts = self._band_starts(window)
            band_counts = np.histogram(delays, np.append(starts, np.inf))[0].astype(float)
            # Each free band's years beyond a bin's end, then the tail's years before it.
            beyond = overlaps(np.minimum(ends, starts[-1]), np.full(len(ends), starts[-1]), starts)
            beyond[:, -1] = np.maximum(ends - starts[-1], 0)
            nodes, weights = starts / per_year, beyond.T / per_year
        else:
            nodes, weights = quadrature(ends)
            nodes = nodes / per_year
        by_group = counts.reshape(len(groups), -1).sum(axis=1)
        regression = Regression("delay", effects, by_group[None] / 2, "the log delay")
        tilts = [replace(each, name=f"tilt_{each.name}", spread=_TILT_SD) for each in effects]
        subject = "the log power of the delay's cumulative hazard"
        tilt = Regression("delay", tilts * self.tilt, by_group[None], subject, role="tilts")
        typical = (delays.mean() + _QUARTER_UNIT) / per_year
        rows = np.repeat(np.arange(len(groups)), len(years)), np.tile(years, len(groups))
        return DelayCells(
            window.grid, row, *rows, counts, typical, regression, nodes, weights, band_counts, tilt
        )

    def build(self, cells: DelayCells, priors: Priors) -> Tensor:
        """By row, the probability of a delay beyond each bin that the window can show."""
        nodes, weights = cells.nodes, cells.weights[:, : cells.counts.shape[1]]
        if self.family == "free":
            values = self._free_variables(cells, priors)
        else:
            needed = weights.any(axis=1)
            nodes, weights = nodes[needed], weights[needed]
            values = self._family_variables(cells, priors)
        stretch = cells.regression.build(priors)[0]
        if self.trend:
            meaning = "Change in the log delay per year of accident date"
            trend = priors.variable(
                "delay::trend", Prior("Normal", mu=0, sigma=_TREND_SIGMA), meaning
            )
            stretch = stretch[data(cells.row_group)] + trend * data(cells.row_years)
        if self.tilt:
            tilt = cells.tilt.build(priors)[0]
            values["power"] = pt.exp(tilt[data(cells.row_group)] if self.trend else tilt)[:, None]
        if self.family == "free" and not (self.trend or cells.regression.effects):
            later = self._unstretched(TENSORS, values, data(weights))
            return later[None][data(0 * cells.row_group)]
        return self._later(TENSORS, values, pt.exp(stretch)[:, None], data(nodes), data(weights))

    def probabilities(self, cells: DelayCells, draws: Draws) -> Floats:
        """The probability of every bin, by draw and row. The last takes all that is later."""
        values = {
            name.removeprefix("delay::"): value.reshape(len(value), 1, -1)
            for name, value in draws.items()
            if name.startswith("delay::")
        }
        stretch = cells.regression.evaluate(draws)[:, 0, cells.row_group, None]
        stretch = np.exp(stretch + values.get("trend", 0.0) * cells.row_years[:, None])
        values["power"] = np.exp(cells.tilt.evaluate(draws)[:, 0, cells.row_group, None])
        with np.errstate(over="ignore"):
            later = self._later(ARRAYS, values, stretch, cells.nodes, cells.weights)
        return np.maximum(-np.diff(later[..., :-1], prepend=1.0, append=0.0), 0.0)

    def _later(
        self, xp: SimpleNamespace, values: dict[str, Any], stretch: Any, nodes: Any, weights: Any
    ) -> Any:
        """The probability of a delay beyond each bin: `S` in the class's notes."""
        if self.family != "free":
            family = DELAYS[self.family]
            shapes = (values[shape] for shape in family.shapes)
            return family.survival(xp, nodes / (values[family.scale] * stretch), *shapes) @ weights
        log_later = xp.log(xp.maximum(self._unstretched(xp, values, weights), 1e-300))
        if self.tilt:
            log_later = -xp.exp(values["power"] * xp.log(xp.maximum(-log_later, 1e-12)))
        return xp.exp(log_later / stretch)

    def _unstretched(self, xp: SimpleNamespace, values: dict[str, Any], weights: Any) -> Any:
        """The free delay's `S_0` at the end of each bin, before any covariate."""
        if not self.tail:
            return values["density"] @ weights[:-1]
        head, rate = values["density"][..., :-1], values["tail_rate"]
        tail = values["density"][..., -1][..., None] / rate
        return head @ weights[:-1] + tail * xp.exp(-rate * weights[-1])

    def _family_variables(self, cells: DelayCells, priors: Priors) -> dict[str, Tensor]:
        family = DELAYS[self.family]
        meaning = f"{family.scale.capitalize()} of the reporting delay, in years"
        scale = priors.variable(
            f"delay::{family.scale}", around(cells.typical, _SCALE_SIGMA), meaning
        )
        values = {family.scale: scale}
        for shape in family.shapes:
            meaning = f"{shape.capitalize()} of the {self.family} reporting delay"
            values[shape] = priors.variable(f"delay::{shape}", around(1, _SHAPE_SIGMA), meaning)
        return values

    def _free_variables(self, cells: DelayCells, priors: Priors) -> dict[str, Tensor]:
        """Add the free delay's parameters, as densities relative to the busiest band's.

        The counts inform these ratios one by one, which samples well. Probabilities or hazards
        would all move together with the unseen mass of the tail.
        """
        starts, unit = np.round(cells.nodes * cells.grid.per_year).astype(int), cells.grid.unit
        labels = [f"{unit}s {a}-{b}" for a, b in pairwise(starts)]
        labels += [f"{unit}s {starts[-1]}+"] * self.tail
        tail_years = cells.typical + cells.nodes[-1]
        seen = (cells.band_counts + 0.5) / np.append(np.diff(cells.nodes), tail_years)
        others = np.delete(np.arange(len(labels)), cells.busiest)
        relative = priors.variable(
            "delay::relative_density",
            around(seen[others] / seen[cells.busiest], _DENSITY_SIGMA),
            f"Density of the delay at the start of a band, over that in {labels[cells.busiest]}",
            (dimension("other_delay_band", [labels[band] for band in others]),),
        )
        density = pt.set_subtensor(data(np.ones(len(labels)))[data(others)], relative)
        values = {}
        if self.tail:
            meaning = f"Rate per year at which claims are reported in {labels[-1]}"
            rate = priors.variable(
                "delay::tail_rate", around(1 / tail_years, _TAIL_RATE_SIGMA), meaning
            )
            density /= density[:-1] @ data(np.diff(cells.nodes)) + density[-1] / rate
            values["tail_rate"] = rate
        else:
            density /= density @ data(np.diff(cells.nodes))
        pm.Deterministic("delay::density", density, dims=dimension("delay_band", labels))
        return values | {"density": density}

    def _band_starts(self, window: Window) -> Ints:
        """The start of each free band and of the tail, in the window's units."""
        starts = np.arange((self.periods or 0) + 1.0) * _units_per_period(window)
        if window.unit == "day":
            starts = np.r_[_FIRST_MONTH, starts[1:]]
        # A band is flat, so one that spanned a surge's age would misjudge what is still to come.
        starts = np.union1d(starts, window.surge_ages[window.surge_ages < starts[-1]])
        if not self.tail:
            starts[-1] = window.edges[np.searchsorted(window.edges[:-1], starts[-1])]
            if window.delay.max() >= starts[-1] or len(starts) < 3:
                raise InputError(
                    "A delay without a tail needs two or more periods, and to cover the longest, "
                    f"of {window.delay.max()} {window.unit}s. Raise periods, or allow a tail."
                )
        # Bands that shared a bin could not be told apart, so each starts at the nearest edge.
        return np.unique(window.edges[np.abs(window.edges - starts[:, None]).argmin(axis=1)])

    def _trend_bands(self, window: Window) -> tuple[Ints, Floats]:
        """The band of each accident period, and each band's date in years from the mean."""
        times = dates.clock(window.period_days)
        middle = (times[:-1] + times[1:]) / 2
        edges = _TREND_EDGES if self.trend else []
        band = np.unique(np.searchsorted(edges, times[-1] - middle), return_inverse=True)[1]
        return band, np.bincount(band, middle) / np.bincount(band) - middle[window.period].mean()


def _slowness(window: Window, groups: formulas.Groups) -> Floats:
    """A weight for each group, which nearly all goes to the one with most of the long delays."""
    group = groups.of_profile[: len(window.delay)]
    return np.bincount(group, window.delay**2.0 + 1, len(groups)) ** 2


def _like(effects: list[Effect], group: np.intp) -> NDArray[np.bool_]:
    """The groups that share a group's levels."""
    return np.all([effect.level == effect.level[group] for effect in effects], axis=0)


def _units_per_period(window: Window) -> float:
    return window.grid.per_year / 12 if window.unit == "day" else 1
