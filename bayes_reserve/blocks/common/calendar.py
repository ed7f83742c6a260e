"""Effects of the calendar period, which all claims share and so do not diversify away."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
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
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole

_YEARS_AHEAD = 50  # the length of a simulated path, whose last value holds from then on
_YEARS_OF_WALK = 10  # after these the walk stops, or its variance would swamp distant payments
_TREND_SIGMA = 0.05  # the prior of the yearly trend: 90% within 8% of none
_FIRMNESS = 2  # the shape of a standard deviation's gamma prior, whose density is then 0 at zero
_LEAST_INFLATION, _MOST_INFLATION = -0.5, 1  # a rate outside these is more likely a percentage


@dataclass(frozen=True)
class Calendar:
    r"""An effect of the calendar period, like a diagonal of a triangle, on a rate or an amount.

    All claims share it, so it is a risk that does not diversify away. Give it to `Arrivals`,
    `Payments` or a development block as their ``calendar``.

    Parameters
    ----------
    months : int, default 12
        The length of a period, counted back from the valuation date.
    future : {"walk", "hold"}, default "walk"
        ``"walk"`` draws further steps (for ten years) and shocks, so uncertainty grows with
        time. ``"hold"`` keeps the latest period's effect, and leaves closed forms available.
    trend : bool, default False
        Estimate a steady growth, shrunk towards none.
    damping : float, default 0.8
        The share of the trend that is left after each future year.
    inflation : float, optional
        A yearly rate, such as 0.03, that takes the place of the trend in the future.

    Notes
    -----
    This is a local level model with a drift, and is not from the papers. In period :math:`c`, of
    :math:`h` years, the log of the rate or amount is raised by

    .. math:: \gamma_c = \ell_c + \sigma_s \epsilon_c, \qquad
        \ell_c = \ell_{c-1} + b \, h + \sigma_w \sqrt{h} \, \xi_c,

    with independent standard normal :math:`\epsilon` and :math:`\xi`. The effects on record are
    centred on zero. In a period that ends :math:`t` years ahead, the trend is :math:`b \, d^t`.

    - :math:`\gamma`: ``calendar_effect``, with the block's name as a prefix like the others.
    - :math:`\sigma_w`, :math:`\sigma_s`: ``calendar_walk_sd`` and ``calendar_shock_sd``.
    - :math:`b`, :math:`d`: ``calendar_trend`` and `damping`.

    Examples
    --------
    Let prices move by half-years, and assume 4% inflation in the future:

    >>> import bayes_reserve as br
    >>> prices = br.Calendar(months=6, trend=True, inflation=0.04)
    >>> model = br.load_model("default").replace(development=br.Balances(calendar=prices))
    >>> model.development.calendar
    Calendar(months=6, future='walk', trend=True, damping=0.8, inflation=0.04)
    """

    months: int = 12
    future: str = "walk"
    trend: bool = False
    damping: float = 0.8
    inflation: float | None = None

    def __post_init__(self) -> None:
        require_whole("The calendar's months", self.months, 1, 120)
        require_choice("calendar future", self.future, ["walk", "hold"])
        require_flags(trend=self.trend)
        if not isinstance(self.damping, int | float) or not 0 <= self.damping <= 1:
            raise InputError(f"damping must lie between 0 and 1, not {self.damping!r}.")
        rate = self.inflation
        if rate is not None and (
            not isinstance(rate, int | float) or not _LEAST_INFLATION < rate < _MOST_INFLATION
        ):
            raise InputError(f"inflation must be a yearly rate such as 0.03, not {rate!r}.")
        if self.future == "hold" and (self.trend or rate is not None):
            raise InputError("A calendar that holds has no trend or inflation. Use future='walk'.")


@dataclass(frozen=True)
class CalendarPeriods:
    """Equal periods that end at the time `now`."""

    now: float
    length: float
    count: int

    @property
    def starts(self) -> Floats:
        """The time at which each begins."""
        return self.now - self.length * np.arange(self.count, 0, -1)

    def of(self, time: Floats) -> Ints:
        """The period that holds each time."""
        return np.searchsorted(self.starts[1:], time, side="right")


@dataclass(frozen=True)
class CalendarEffect:
    """A `Calendar` on one ledger, for each of some strata, such as types of event.

    In a basis of cosines, the walk and the shocks both have independent coordinates. So the sampler
    needs only their sum, and never has to separate the two, which the data cannot do well.
    """

    block: str
    settings: Calendar
    periods: CalendarPeriods
    information: Floats
    """Roughly, the precision that the data lends to each stratum and period."""
    subject: str
    spread: float
    """The prior mean of the standard deviations of a year's step and of a shock."""
    strata: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def build(self, priors: Priors) -> Tensor:
        """Add the effect to the current model, and return it by stratum and period."""
        name, strata = f"{self.block}::calendar", len(self.information)
        dims = tuple(dimension(dim, labels) for dim, labels in self.strata.items())
        basis, walk_variance, time = self._directions()

        def variable(suffix: str, prior: Prior, meaning: str) -> Tensor:
            value = priors.variable(f"{name}_{suffix}", prior, f"{meaning} {self.subject}", dims)
            return pt.atleast_1d(value)[data(np.zeros(len(time), int) + np.arange(strata)[:, None])]

        spread = Prior("Gamma", alpha=_FIRMNESS, beta=_FIRMNESS / self.spread)
        step = variable("walk_sd", spread, "Standard deviation of a year's lasting change in")
        shock = variable("shock_sd", spread, "Standard deviation of a period's passing change in")
        variance = step**2 * data(walk_variance) + shock**2
        mean = data(np.zeros((strata, len(time))))
        if self.settings.trend:
            growth = Prior("Normal", mu=0, sigma=_TREND_SIGMA)
            mean = variable("trend", growth, "Yearly growth of") * data(time)
        # The sampler's coordinates are scaled as in `Regression`. The prior stays as stated.
        ratio = 1 + data(self.information @ basis**2) * variance
        scale, offset = pt.sqrt(variance / ratio), mean / ratio
        directions = dimension(f"{self.block}_calendar_direction", range(strata * len(time)))
        z = pm.Normal(
            f"{name}_z", ((mean - offset) / scale).ravel(), pt.sqrt(ratio).ravel(), dims=directions
        )
        effect = (
            offset + scale * z[data(np.arange(strata * len(time)).reshape(strata, -1))]
        ) @ data(basis.T)
        weight = (self.information + 1e-6) / (self.information + 1e-6).sum(axis=1, keepdims=True)
        effect -= (effect * data(weight)).sum(axis=1, keepdims=True)
        labels = dates.day_at(self.periods.starts).astype(str)
        period = dimension(f"{self.block}_calendar_period", labels.tolist())
        pm.Deterministic(f"{name}_effect", effect if dims else effect[0], dims=(*dims, period))
        return effect

    def past(self, draws: Draws) -> Floats:
        """The effect by draw, stratum and period on record."""
        return draws[f"{self.block}::calendar_effect"].reshape(-1, *self.information.shape)

    def path(self, draws: Draws, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        """The times between periods, and the factor by draw, period and stratum.

        The past is part of it, so that a history can be simulated again.
        """
        past, periods = self.past(draws), self.periods
        if self.settings.future == "walk":
            assert rng is not None
            past = np.concatenate([past, self._future(draws, past, rng)], axis=-1)
        cuts = periods.starts[0] + periods.length * np.arange(1, past.shape[-1])
        return cuts, np.ascontiguousarray(np.exp(past).transpose(0, 2, 1))

    def drift(self, draws: Draws, draw: Any, time: Floats, since: float) -> Floats:
        """The factor that the trend has given the first stratum, from `since` to each time.

        A period's effect holds throughout it, and belongs to its middle.
        """
        periods = self.periods
        logs = np.cumsum(self._growth(draws)[:, 0] * periods.length, axis=-1)
        logs = np.broadcast_to(
            np.pad(logs, ((0, 0), (1, 0))), (count_draws(draws), logs.shape[1] + 1)
        )
        step = np.clip((time - periods.now) / periods.length + 1, 0, logs.shape[1] - 1).astype(int)
        whole, part = divmod((since - periods.now) / periods.length + 0.5, 1)
        start = logs[:, int(whole)] * (1 - part) + logs[:, int(whole) + 1] * part
        return np.exp(logs[draw, step] - start[draw])

    @property
    def _years_ahead(self) -> Floats:
        return self.periods.length * np.arange(1.0, int(_YEARS_AHEAD / self.periods.length) + 1)

    def _value(self, draws: Draws, suffix: str) -> Floats:
        name = f"{self.block}::calendar_{suffix}"
        return (
            draws[name].reshape(count_draws(draws), -1, 1) if name in draws else np.zeros((1, 1, 1))
        )

    def _growth(self, draws: Draws) -> Floats:
        """The yearly growth into each future period, by draw and stratum."""
        if self.settings.inflation is not None:
            return np.full((1, 1, len(self._years_ahead)), np.log1p(self.settings.inflation))
        return self._value(draws, "trend") * self.settings.damping**self._years_ahead

    def _future(self, draws: Draws, past: Floats, rng: np.random.Generator) -> Floats:
        """Draw the effect in future periods, starting from a draw of today's lasting level."""
        step, shock, trend = (self._value(draws, name) for name in ("walk_sd", "shock_sd", "trend"))
        basis, walk_variance, time = self._directions()
        # How much of the latest period's effect was a passing shock, given all periods.
        share = shock**2 / (step**2 * walk_variance + shock**2)
        mean = (share * (past @ basis - trend * time)) @ basis[-1]
        variance = shock[..., 0] ** 2 * (1 - share @ basis[-1] ** 2)
        level = past[..., -1] - rng.normal(mean, np.sqrt(variance))

        length, years = self.periods.length, self._years_ahead
        noise = rng.standard_normal((2, *level.shape, len(years)))
        walk = step * np.sqrt(length) * noise[0] * (years <= _YEARS_OF_WALK)
        steps = self._growth(draws) * length + walk
        return level[..., None] + steps.cumsum(axis=-1) + shock * noise[1]

    def _directions(self) -> tuple[Floats, Floats, Floats]:
        """The cosine basis, a unit walk's variance along each cosine, and time in that basis."""
        count, length = self.periods.count, self.periods.length
        angle = np.pi * np.arange(1, count) / count
        basis = np.sqrt(2 / count) * np.cos(np.outer(np.arange(count) + 0.5, angle))
        return basis, length / (2 - 2 * np.cos(angle)), length * np.arange(count) @ basis


def flat_path(draws: int, strata: int) -> tuple[Floats, Floats]:
    """The path of a block without a calendar effect."""
    return np.empty(0), np.ones((draws, 1, strata))


def since_now(cuts: Floats, factor: Floats, now: float, draw: Any, time: Floats) -> Floats:
    """How a path's first stratum has moved, from the last period on record to some times."""
    latest = factor[draw, cuts.searchsorted(now - 1e-9), 0]
    return factor[draw, cuts.searchsorted(time), 0] / latest


def periods_of(calendar: Calendar | None, claims: Claims) -> CalendarPeriods:
    """The periods from the first report to the last day on record; one, without a calendar."""
    now = float(dates.clock_after(claims.observed_day))
    if calendar is None:
        return CalendarPeriods(now, 1.0, 1)
    length = max(calendar.months / 12, 1 / dates.UNITS_PER_YEAR[claims.resolution])
    span = now - dates.clock(claims.current["report_first"]).min()
    return CalendarPeriods(now, length, max(int(np.ceil(span / length - 1e-9)), 2))


def effect_of(calendar: Calendar | None, block: str, *details: Any) -> CalendarEffect | None:
    """The `CalendarEffect` of a block that has a calendar."""
    return None if calendar is None else CalendarEffect(block, calendar, *details)
