"""The rate at which accidents occur, and the exposure that it applies to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pytensor.tensor as pt

from bayes_reserve.blocks.arrivals import surges as surging
from bayes_reserve.blocks.arrivals.exposure import earned, shared_covariates, written
from bayes_reserve.blocks.arrivals.window import Surges, Window
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Tensor, data, dimension, totals
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression, cross, effects_of
from bayes_reserve.claims.cover import event_day
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole

BUILT_IN = "accident_year"
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
# Priors, on the log scale.
_RATE_SIGMA = 2.0  # about the crude rate, so wide that the counts decide
_SURGE_SIGMA = 1.5  # about a surge's crude factor, likewise
_WALK_SD = 0.15  # the prior mean of the standard deviation of a year's change in the rate
_SEASON_SD = 0.15  # the same, between calendar months
_VOLUME_SD, _VOLUME_FIRMNESS = 1.5, 30.0  # between segments without exposure: nearly fixed and wide
# A negative binomial month with the prior's typical dispersion of 10% informs its rate no more
# than this many Poisson claims would.
_MOST_INFORMATION = 100


@dataclass(frozen=True)
class OccurrenceCells:
    """Reported claims and volume of business, by group and accident period."""

    reported: Floats
    volume: Floats
    """Exposure, or the period's length in years where there is none."""
    has_exposure: bool
    band: Ints
    """For each period, which of the rates applies."""
    band_labels: list[str]
    regression: Regression
    surge: Ints
    """For each period, which surge it belongs to, or -1."""
    surge_labels: list[str]
    surge_factor: Floats
    """By group and surge, roughly how many times the usual rate it had."""


@dataclass(frozen=True)
class Occurrence:
    r"""The rate at which accidents happen, reported or not, as a part of `Arrivals`.

    Parameters
    ----------
    trend : {"random_walk", "piecewise", "constant"}, default "random_walk"
        How the rate moves from one band of accident dates to the next: by a small step, freely,
        or not at all.
    months : int, default 3
        The length of a band, counted from the month of the first accident. It is at least the
        unit of the dates, and the grain of the arrivals.
    counts : {"poisson", "negative_binomial"}, default "poisson"
        A negative binomial lets each accident month run high or low as a whole.
    season : bool, default False
        Give each calendar month an effect of its own.
    exposure : bool, default True
        Make the rate proportional to exposure, if the claims were read with any.
    formula : str, default ""
        Segments with rates of their own. ``accident_year`` is built in, so
        ``"line + line:accident_year"`` lets each line have its own trend.
    surges : sequence of dates or of pairs of dates, optional
        Days of a storm or the like, or the first and last of several. Each gets a rate of its own.
        By default they are found in the accident dates. Give an empty list for none.
    spans : bool, default False
        Without exposure, let a segment begin or end where its accidents clearly do.

    Notes
    -----
    The expected number of accidents of the group :math:`g` in the accident period :math:`p` is

    .. math:: \Lambda_{gp} = V_{gp} \, \lambda \, e^{\eta_{gp}} \, z_{gp}.

    Boumezoued and Devineau (2017, section 2.5.2) use a piecewise constant rate. The other factors
    are this package's additions.

    - :math:`V`, ``cells.volume``: the exposure, or else the period's length in years.
    - :math:`\lambda`: ``occurrence::rate``. A piecewise trend has one for each band.
    - :math:`\eta`, ``cells.regression``: the random walk, the season and the formula's effects.
    - :math:`z`: ``occurrence::surge_factor`` in a surge, and otherwise 1.

    Examples
    --------
    Seasonal accidents, with a storm that lasted three days:

    >>> import bayes_reserve as br
    >>> occurrence = br.Occurrence(season=True, surges=[("2023-02-01", "2023-02-03")])
    >>> model = br.load_model("default").replace(arrivals=br.Arrivals(occurrence))
    >>> model.arrivals.occurrence.surges
    (('2023-02-01', '2023-02-03'),)
    """

    trend: str = "random_walk"
    months: int = 3
    counts: str = "poisson"
    season: bool = False
    exposure: bool = True
    formula: str = ""
    surges: Surges | None = None
    spans: bool = False

    def __post_init__(self) -> None:
        require_choice("occurrence trend", self.trend, ["random_walk", "piecewise", "constant"])
        require_choice("count distribution", self.counts, ["poisson", "negative_binomial"])
        require_whole("The occurrence's months", self.months, 1)
        require_flags(season=self.season, exposure=self.exposure, spans=self.spans)
        formulas.parse(self.formula)
        if self.surges is not None:
            object.__setattr__(self, "surges", surging.checked(self.surges))

    def resolve(self, window: Window) -> Self:
        """The block with its surges found. With monthly dates, a season takes their place."""
        if self.surges is not None or (self.season and window.unit != "day"):
            return self
        return replace(self, surges=surging.find(window) or None)

    def reduce(
        self, claims: Claims, window: Window, groups: formulas.Groups, terms: formulas.Terms
    ) -> OccurrenceCells:
        """Count the claims of each group by accident period."""
        month = window.period_months
        reported = totals(
            (groups.of_profile[: len(claims)], window.period), (len(groups), len(month))
        )
        _, first, band = np.unique((month - month[0]) // self.months, True, True)
        labels = [str(m) for m in month[first].astype("M8[M]")]

        cells = cross(groups, BUILT_IN, [str(1970 + m // 12) for m in month])
        has_exposure = self.exposure and not claims.exposure.empty
        measured = {BUILT_IN, *claims.exposure_covariates} if has_exposure else {BUILT_IN}
        effects = effects_of(terms, cells)
        for position, term in enumerate(terms):
            # Without their exposure, segments simply differ in size. Pooled closely, a small one
            # would be mistaken for a large one whose claims are still to be reported.
            if term[1:] == () and term[0].column not in measured:
                effects[position] = replace(
                    effects[position], spread=_VOLUME_SD, firmness=_VOLUME_FIRMNESS
                )
        if self.trend == "random_walk":
            years = max(self.months / 12, 1 / window.grid.per_year)
            level = np.tile(band, len(groups))
            effects.append(Effect("trend", labels, level, walk=True, spread=_WALK_SD * years**0.5))
        if self.season:
            if window.unit == "year":
                raise InputError(
                    "A season needs dates, and a grain, finer than the year. Set season to false."
                )
            effects.append(
                Effect("season", _MONTHS, np.tile(month % 12, len(groups)), spread=_SEASON_SD)
            )
        if self.trend != "piecewise":
            band, labels = np.zeros_like(band), []

        information = (
            reported if self.counts == "poisson" else reported / (1 + reported / _MOST_INFORMATION)
        )
        information = (information * (window.surge < 0)).reshape(1, -1)
        regression = Regression("occurrence", effects, information, "the log rate")
        if has_exposure:
            volume = _volume(claims, window, groups, reported)
        else:
            volume = np.broadcast_to(window.period_years, reported.shape)
            volume = written(window, groups) if self.spans and len(groups) > 1 else volume
        # A ledger of one event has no later accidents. For other ledgers the day is NaT: no effect.
        volume = volume * ~(window.period_days[:-1] > event_day(claims))
        surges = _surges(window, groups, reported, volume)
        return OccurrenceCells(reported, volume, has_exposure, band, labels, regression, *surges)

    def build(self, cells: OccurrenceCells, priors: Priors) -> Tensor:
        """The expected number of accidents, by group and period."""
        dims = (dimension("accident_band", cells.band_labels),) if cells.band_labels else ()
        per = "unit of exposure" if cells.has_exposure else "year"
        rate = priors.variable(
            "occurrence::rate",
            around(cells.reported.sum() / cells.volume.sum(), _RATE_SIGMA),
            f"Claims per {per}, reported or not, in a typical segment and period",
            dims,
        )
        cell = data(np.arange(cells.volume.size).reshape(cells.volume.shape))
        relative = pt.exp(cells.regression.build(priors)[0])[cell]
        if cells.surge_labels:
            factor = priors.variable(
                "occurrence::surge_factor",
                around(cells.surge_factor.ravel(), _SURGE_SIGMA),
                "Accidents in a surge, as a multiple of the usual rate",
                (dimension("surge", cells.surge_labels),),
            )
            relative *= pt.concatenate([factor, [1.0]])[data(_surge_cells(cells))]
        return data(cells.volume) * relative * (rate[data(cells.band)] if dims else rate)

    def expected(self, cells: OccurrenceCells, draws: Draws) -> Floats:
        """The expected number of accidents, by draw, group and period."""
        usual = cells.volume * self._rates(cells, draws)
        if not cells.surge_labels:
            return usual
        factor = np.pad(draws["occurrence::surge_factor"], ((0, 0), (0, 1)), constant_values=1.0)
        return usual * factor[:, _surge_cells(cells)]

    def rates_ahead(
        self,
        cells: OccurrenceCells,
        draws: Draws,
        past: Window,
        ahead: Window,
        rng: np.random.Generator,
    ) -> Floats:
        """Accidents per unit of volume, by draw, group and period to come.

        A random walk goes on from its latest band. Otherwise the last year's mean rate holds.
        Surges add their past share of accidents, evenly.
        """
        rates, months = self._rates(cells, draws), (past.period_months, ahead.period_months)
        if cells.surge_labels:
            surged, usual = self.expected(cells, draws), cells.volume * rates
            rates = rates * (surged.sum(axis=-1) / (usual.sum(axis=-1) + 1e-300))[..., None]
        seasons = np.exp(draws.get("occurrence::season_effect", np.zeros((1, 12))))[:, None]
        rates = rates / seasons[..., months[0] % 12]
        names = [effect.name for effect in cells.regression.effects if effect.labels]
        if "trend" in names:
            band = (np.append(months[0][-1], months[1]) - months[0][0]) // self.months
            steps = rng.standard_normal((len(rates), len(band) - 1)) * (np.diff(band) > 0)
            walk = draws["occurrence::effect_sd"][:, [names.index("trend")]] * steps.cumsum(axis=1)
            level = rates[..., -1:] * np.exp(walk)[:, None]
        else:
            level = rates[..., months[0] > months[0][-1] - 12].mean(axis=-1, keepdims=True)
        return level * seasons[..., months[1] % 12]

    def _rates(self, cells: OccurrenceCells, draws: Draws) -> Floats:
        rate = draws["occurrence::rate"]
        relative = np.exp(cells.regression.evaluate(draws)).reshape(-1, *cells.volume.shape)
        return relative * rate.reshape(len(rate), 1, -1)[:, :, cells.band]


def _surges(
    window: Window, groups: formulas.Groups, reported: Floats, volume: Floats
) -> tuple[Ints, list[str], Floats]:
    """The surges in the window: by period, their labels, and their crude factors by group."""
    inside = np.unique(window.surge[window.surge >= 0])
    surge = np.where(window.surge < 0, -1, np.searchsorted(inside, window.surge))
    seen = np.interp(
        np.arange(window.bounds[-1]), range(window.length), window.reported_within[::-1]
    )
    exposed = volume * np.add.reduceat(seen, window.bounds[:-1]) / np.diff(window.bounds)
    member = surge[:, None] == np.arange(len(inside))
    usual = (reported @ (surge < 0) + 0.5) / (exposed @ (surge < 0) + 1e-9)
    factor = (reported @ member + 0.5) / (usual[:, None] * (exposed @ member) + 0.5)
    names = [f" {label}" for label in groups.labels()] or [""]
    return surge, [window.surges[n][0] + name for name in names for n in inside], factor


def _surge_cells(cells: OccurrenceCells) -> Ints:
    """By group and period, the position of its surge factor. Others point past the last."""
    first = np.arange(len(cells.volume))[:, None] * cells.surge_factor.shape[1]
    return np.where(cells.surge < 0, cells.surge_factor.size, first + cells.surge)


def _volume(claims: Claims, window: Window, groups: formulas.Groups, reported: Floats) -> Floats:
    """The exposure by group and accident period, which must cover every claim."""
    segments = claims.profiles[shared_covariates(claims, groups)]
    volume = earned(claims, segments, groups, window.period_days)
    if (bare := (reported > 0) & (volume <= 0)).any():
        segment, period = np.argwhere(bare)[0]
        named = segments[groups.of_profile == segment].head(1).apply(levels).to_dict("records")
        where = f"{window.period_days[period]}{f' for {named[0]}' if segments.size else ''}"
        raise InputError(
            f"{reported[bare].sum():,.0f} claims have accidents where there is no exposure, first "
            f"in the period from {where}. Extend the exposure table, or fit without it."
        )
    return volume
