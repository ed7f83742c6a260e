"""The rate at which accidents occur, and the exposure that it applies to."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayes_reserve.blocks import formulas
from bayes_reserve.blocks.arrivals.exposure import earned, shared_covariates
from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.base import Draws, Floats, Ints, Tensor, data, dimension, totals
from bayes_reserve.blocks.priors import Priors, around
from bayes_reserve.blocks.regression import Effect, Regression, cross, effects_of
from bayes_reserve.claims.cover import event_day
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.table import levels
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole

BUILT_IN = "accident_year"
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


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


@dataclass(frozen=True)
class Occurrence:
    """How many accidents happen, reported or not.

    Parameters
    ----------
    trend : {"random_walk", "piecewise", "constant"}
        How the rate moves from one band of accident dates to the next: by a small step, freely,
        or not at all.
    months : int
        The length of a band, counted from the month of the first accident. It is at least the
        unit of the dates, and the grain of the arrivals.
    counts : {"poisson", "negative_binomial"}
        A negative binomial lets each accident month run high or low as a whole.
    season : bool
        Give each calendar month an effect of its own.
    exposure : bool
        Make the rate proportional to exposure, if the claims were read with any.
    formula : str
        Segments with rates of their own. ``accident_year`` is built in, so
        ``"line + line:accident_year"`` lets each line have its own trend.
    """

    trend: str = "random_walk"
    months: int = 3
    counts: str = "poisson"
    season: bool = False
    exposure: bool = True
    formula: str = ""

    def __post_init__(self) -> None:
        require_choice("occurrence trend", self.trend, ["random_walk", "piecewise", "constant"])
        require_choice("count distribution", self.counts, ["poisson", "negative_binomial"])
        require_whole("The occurrence's months", self.months, 1)
        require_flags(season=self.season, exposure=self.exposure)
        formulas.parse(self.formula)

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
            # Without their exposure, segments simply differ in size. Pooling them closely would
            # let a small one pass for a large one whose claims are late.
            if term[1:] == () and term[0].column not in measured:
                effects[position] = replace(effects[position], spread=1.5, firmness=30.0)
        if self.trend == "random_walk":
            years = max(self.months / 12, 1 / window.grid.per_year)
            level = np.tile(band, len(groups))
            effects.append(Effect("trend", labels, level, walk=True, spread=0.15 * years**0.5))
        if self.season:
            if window.unit == "year":
                raise InputError(
                    "A season needs dates, and a grain, finer than the year. Set season to false."
                )
            effects.append(Effect("season", _MONTHS, np.tile(month % 12, len(groups)), spread=0.15))
        if self.trend != "piecewise":
            band, labels = np.zeros_like(band), []

        information = reported if self.counts == "poisson" else reported / (1 + reported / 100)
        regression = Regression("occurrence", effects, information.reshape(1, -1), "the log rate")
        if has_exposure:
            volume = _volume(claims, window, groups, reported)
        else:
            volume = np.broadcast_to(window.period_years, reported.shape)
        # Nothing follows a single event. Without one, no day compares as later.
        volume = volume * ~(window.period_days[:-1] > event_day(claims))
        return OccurrenceCells(reported, volume, has_exposure, band, labels, regression)

    def build(self, cells: OccurrenceCells, priors: Priors) -> Tensor:
        """The expected number of accidents, by group and period."""
        dims = (dimension("accident_band", cells.band_labels),) if cells.band_labels else ()
        per = "unit of exposure" if cells.has_exposure else "year"
        rate = priors.variable(
            "occurrence::rate",
            around(cells.reported.sum() / cells.volume.sum(), 2.0),
            f"Claims per {per}, reported or not, in a typical segment and period",
            dims,
        )
        cell = data(np.arange(cells.volume.size).reshape(cells.volume.shape))
        relative = pt.exp(cells.regression.build(priors)[0])[cell]
        return data(cells.volume) * relative * (rate[data(cells.band)] if dims else rate)

    def expected(self, cells: OccurrenceCells, draws: Draws) -> Floats:
        """The expected number of accidents, by draw, group and period."""
        return cells.volume * self._rates(cells, draws)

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
        """
        rates, months = self._rates(cells, draws), (past.period_months, ahead.period_months)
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
