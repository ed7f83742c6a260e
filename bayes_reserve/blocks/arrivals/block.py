"""Occurrence and reporting, fitted together under right truncation."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy

from bayes_reserve.blocks.arrivals.delay import Delay, DelayCells
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.blocks.arrivals.new_claims import donors, new_claims
from bayes_reserve.blocks.arrivals.occurrence import BUILT_IN, Occurrence, OccurrenceCells
from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, NewClaims, data, dimension, totals
from bayes_reserve.blocks.common.calendar import (
    Calendar,
    CalendarEffect,
    CalendarPeriods,
    periods_of,
)
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.strays import book_start
from bayes_reserve.distributions.counts import negative_binomial
from bayes_reserve.errors import InputError, require_choice, require_type

_LEAST = 1e-300  # keeps the logarithm of a probability finite
# The lognormal prior of an accident month's coefficient of variation: 90% between 3% and 37%.
_DISPERSION_MEDIAN, _DISPERSION_SIGMA = 0.1, 0.8
_REPORTING_SD = 0.03  # the prior mean of a year's lasting and of its passing change in log reports
# Occurrence explains most of a calendar period's count, so this many reports inform the calendar
# effect as much as one would alone.
_REPORTS_PER_PRECISION = 10


@dataclass(frozen=True)
class ArrivalCells:
    """Reported claims by group, accident period and delay."""

    window: Window
    occurrence: OccurrenceCells
    delay: DelayCells
    calendar: CalendarEffect | None
    seen: Floats
    """`Window.seen`, split by the calendar period of the report."""
    groups: formulas.Groups
    donors: Ints
    """Rows of `Claims.profiles`, by group and accident date, whose covariates IBNR claims copy."""
    donor_range: Ints
    """By group and period, the first and the last donor plus one."""

    @property
    def footprint(self) -> int:
        """The count of numbers that simulating one draw holds in tables."""
        periods = self.occurrence.volume.shape[1]
        return len(self.delay.counts) * (periods + len(self.delay.nodes))

    @property
    def segments(self) -> tuple[str, ...]:
        """The categories that the block tells apart."""
        return self.groups.segments

    def per_accident(self, probability: Floats, share: Floats) -> Floats:
        """Average a `share`, given by delay bin and period, over the delay's distribution.

        The result is by draw, group and accident period.
        """
        return (probability @ share)[:, self.delay.row, np.arange(share.shape[-1])]

    @property
    def observable(self) -> tuple[Ints, ...]:
        """The groups and periods that can have a reported claim."""
        return np.nonzero((self.occurrence.volume > 0) & self.window.seen.any(axis=1))

    def unseen(self) -> "ArrivalCells":
        """The same cells before any claim was reported, so that all its claims are simulated."""
        nothing = replace(self.occurrence, reported=np.zeros_like(self.occurrence.reported))
        return replace(
            self, window=replace(self.window, length=0), occurrence=nothing, seen=0 * self.seen
        )


@dataclass(frozen=True)
class Arrivals:
    r"""The model of the claims that have happened but are not yet reported (pure IBNR).

    Accidents occur at the rate :math:`\lambda(t)`, which `occurrence` describes. Each is reported
    after a delay with the density :math:`f` and distribution function :math:`F`, which `delay`
    describes. Only claims reported by the valuation date :math:`\tau` are seen, so the two are
    fitted together.

    Parameters
    ----------
    occurrence : Occurrence, default Occurrence()
        The rate of accidents.
    delay : Delay, default Delay()
        The time from accident to report.
    calendar : Calendar, optional
        An effect of the calendar period on the number of claims reported in it.
    grain : {"year", "quarter", "month"}, optional
        Count accidents and delays in whole periods that end with the record, as a triangle
        does. By default they count in the dates' own units.
    start : str, optional
        The date on which the book's accidents begin. An earlier one is taken as mistyped, and
        counts as a claim with a usual delay. By default the first accident, unless a few lie
        long before all others.

    Notes
    -----
    With the accident times :math:`t_n` and delays :math:`u_n`, the log-likelihood is that of
    Boumezoued and Devineau (2017, Proposition 3, whose formula has no number):

    .. math:: \sum_n \log \lambda(t_n) f(u_n) - \int_0^\tau \lambda(t) F(\tau - t) \, dt.

    `build` states it for dates that are intervals. The calendar effect and the negative binomial
    counts are this package's additions.

    Examples
    --------
    A model without a development block counts IBNR claims only.

    >>> import bayes_reserve as br
    >>> arrivals = br.Arrivals(br.Occurrence(trend="constant"), br.Delay("weibull"))
    >>> model = br.ReserveModel(arrivals, development=None)
    >>> list(model.priors(claims).index)
    ['occurrence::rate', 'delay::scale', 'delay::shape']
    """

    occurrence: Occurrence = field(default_factory=Occurrence)
    delay: Delay = field(default_factory=Delay)
    calendar: Calendar | None = None
    grain: str | None = None
    start: str | None = None

    def __post_init__(self) -> None:
        if self.start is not None:
            object.__setattr__(self, "start", str(dates.first_day(self.start, "start")))
        if self.grain is not None:
            require_choice("grain", self.grain, dates.MONTHS)
        require_type("occurrence", self.occurrence, Occurrence)
        require_type("delay", self.delay, Delay)
        if self.calendar is not None:
            require_type("calendar", self.calendar, Calendar)

    def resolve(self, claims: Claims) -> Self:
        """The block with every setting that it takes from the data filled in."""
        block = replace(self, start=self._start(claims))
        window = Window.of(claims, self.grain, block.start)
        groups = formulas.group(claims.profiles, formulas.parse(self.delay.formula))
        occurrence, delay = self.occurrence.resolve(window), self.delay.resolve(window, groups)
        return replace(block, occurrence=occurrence, delay=delay)

    def window(self, claims: Claims) -> Window:
        """The window of a ledger, before any surge is known."""
        return Window.of(claims, self.grain, self._start(claims))

    def reduce(self, claims: Claims) -> ArrivalCells:
        """Count the claims by group, accident period and delay."""
        window = Window.of(claims, self.grain, self.start, self.occurrence.surges or ())
        terms, delay_terms = map(formulas.parse, (self.occurrence.formula, self.delay.formula))
        formulas.group(claims.profiles, delay_terms)
        groups = formulas.group(claims.profiles, terms + delay_terms, [BUILT_IN])
        if len(groups) > formulas.MAX_LEVELS:
            raise InputError(
                f"The formulas for occurrence and delay tell {len(groups):,} groups of claims "
                f"apart, and at most {formulas.MAX_LEVELS} can be fitted. Use fewer covariates."
            )
        # Groups that only the delay tells apart still differ in size.
        if {f.column for f in groups.values} - {f.column for term in terms for f in term}:
            segment = formulas.Factor("delay_group")
            terms += ((segment,),)
            sized = replace(groups, values=groups.values | {segment: groups.labels()})
        else:
            sized = groups
        return ArrivalCells(
            window,
            self.occurrence.reduce(claims, window, sized, terms),
            self.delay.reduce(window, groups),
            *self._reporting_periods(claims, window),
            groups,
            *donors(window, groups),
        )

    def build(self, cells: ArrivalCells, priors: Priors) -> None:
        r"""Add the counts of reported claims, and their delays given those counts, to the model.

        This is Proposition 3 of Boumezoued and Devineau (2017), summed into cells. For the group
        :math:`g`, accident period :math:`p`, delay bin :math:`j` and calendar period :math:`c`,

        .. math::

            q_{gp} &= \sum_j \pi_{gj} \sum_c s_{pjc} \, e^{\gamma_c}, \\
            N_{gp} &\sim \text{NegativeBinomial}(\text{mean } \Lambda_{gp} q_{gp},
                \text{ shape } \nu^{-2}), \\
            \log L_\text{delays} &= \sum_n (\log \pi_{g_n j_n} + \gamma_{c_n} - \log q_{g_n p_n}).

        Poisson counts have :math:`\nu = 0`. The mean of :math:`N` is the paper's equation (4).

        - :math:`\Lambda`, ``accidents``: the expected accidents, reported or not.
        - :math:`\pi`, ``probability``: the probability of a bin of delay.
        - :math:`s`, ``cells.seen``: the share of a period's accidents with such a delay that are
          reported in a calendar period on record.
        - :math:`\gamma`, ``effect``: the calendar effect, or zero.
        - :math:`q`, ``share_seen``: the expected reports so far per accident.
        - :math:`N`, ``count``: the reported claims.
        - :math:`\nu`, ``dispersion``: the coefficient of variation of a period's rate.
        """
        window, reported = cells.window, cells.occurrence.reported
        accidents = self.occurrence.build(cells.occurrence, priors)
        later = self.delay.build(cells.delay, priors)
        earlier = pt.concatenate([pt.ones_like(later[:, :1]), later[:, :-1]], axis=1)
        probability = pt.maximum(earlier - later, _LEAST)
        # Summation by parts leaves, for each period, only the few bins in which its record ends.
        by_parts, in_periods = -np.diff(cells.seen[:, : window.bins_seen], axis=1, append=0), 0.0
        if cells.calendar:
            effect = cells.calendar.build(priors)[0]
            # Most pairs of accident and calendar period repeat another's row, or are empty.
            pairs = by_parts.transpose(0, 2, 1).reshape(-1, window.bins_seen)
            rows, row = np.unique(pairs.round(12), axis=0, return_inverse=True)
            by_pair = ((1 - later) @ data(rows.T))[:, data(row.reshape(len(by_parts), -1))]
            share_seen = (by_pair * pt.exp(effect)).sum(axis=-1)
            in_periods = (data(_reports_by_period(window, cells.calendar.periods)) * effect).sum()
        else:
            share_seen = (1 - later) @ data(by_parts[..., 0].T)

        group, period = cells.observable
        count, cell = reported[group, period], (data(group), data(period))
        seen_of_cell = pt.maximum(share_seen[data(cells.delay.row[group, period]), cell[1]], _LEAST)
        mean = accidents[cell] * seen_of_cell
        options = {
            "observed": data(count.astype(int)),
            "dims": dimension("arrival_cell", range(len(count))),
        }
        if self.occurrence.counts == "poisson":
            pm.Poisson("arrivals::reported", mean, **options)
        else:
            meaning = "Coefficient of variation of an accident period's rate about its trend"
            dispersion = priors.variable(
                "occurrence::dispersion", around(_DISPERSION_MEDIAN, _DISPERSION_SIGMA), meaning
            )
            negative_binomial("arrivals::reported", mean, dispersion**-2, **options)
        delays = (data(cells.delay.counts) * pt.log(probability)).sum() + in_periods
        pm.Potential("arrivals::delays", delays - (data(count) * pt.log(seen_of_cell)).sum())

    def outlook(self, cells: ArrivalCells, draws: Draws) -> tuple[Floats, Floats, Floats]:
        r"""Update each accident period's rate by the claims that it has reported so far.

        Under negative binomial counts, a period's rate has a gamma factor with the mean 1 and the
        shape :math:`\alpha = \nu^{-2}`. In the symbols of `build`, its posterior has the shape
        :math:`\alpha + N` and the rate :math:`\alpha + \Lambda q`.

        Returns
        -------
        accidents, looseness : ndarray
            By draw, group and period: the mean number of accidents, and the squared coefficient
            of variation of their rate.
        probability : ndarray
            By draw and row of the delay, the probability of each bin of delay.
        """
        probability = self.delay.probabilities(cells.delay, draws)
        accidents = self.occurrence.expected(cells.occurrence, draws)
        if self.occurrence.counts == "poisson":
            return accidents, np.zeros_like(accidents), probability
        # A period that has run high so far has more claims to come, too.
        alpha = draws["occurrence::dispersion"][:, None, None] ** -2
        shape, rate = (
            alpha + cells.occurrence.reported,
            alpha + accidents * self._share_seen(cells, draws, probability),
        )
        return accidents * shape / rate, 1 / shape, probability

    def simulate(
        self,
        cells: ArrivalCells,
        draws: Draws,
        rng: np.random.Generator,
        future: Future | None = None,
    ) -> NewClaims:
        """Draw the IBNR claims of each draw, and the claims of any `future` business.

        The rate of IBNR claims is equation (5) of Boumezoued and Devineau (2017).
        """
        accidents, looseness, probability = self.outlook(cells, draws)
        if self.occurrence.counts == "negative_binomial":
            accidents = accidents * rng.gamma(1 / looseness, looseness)
        busiest = np.ones((1, 1, 1))
        if cells.calendar:  # draw at the highest calendar factor, then thin to each report's own
            cuts, factor = cells.calendar.path(draws, rng)
            busiest = factor.max(axis=1, keepdims=True)
        new = new_claims(cells, accidents * busiest, probability, rng)
        if future:
            accidents = self._accidents_ahead(cells, draws, future, rng)
            new += new_claims(cells, accidents * busiest, probability, rng, future.window)
        if cells.calendar:
            share = (factor / busiest)[new.draw, np.searchsorted(cuts, new.report_time), 0]
            return new[rng.random(len(share)) < share]
        return new

    def pointwise(self, cells: ArrivalCells, draws: Draws) -> dict[str, Floats]:
        """By draw, the log-likelihood of each period's count, and of each delay that could vary."""
        window, reported = cells.window, cells.occurrence.reported
        probability = self.delay.probabilities(cells.delay, draws)
        group, period = cells.observable
        share = self._share_seen(cells, draws, probability)
        mean = (self.occurrence.expected(cells.occurrence, draws) * share)[:, group, period]
        if self.occurrence.counts == "poisson":
            counts = scipy.stats.poisson.logpmf(reported[group, period], mean)
        else:
            alpha = draws["occurrence::dispersion"][:, None] ** -2
            counts = scipy.stats.nbinom.logpmf(
                reported[group, period], alpha, alpha / (alpha + mean)
            )
        own = cells.groups.of_profile[: len(window.period)], window.period
        density = probability[:, cells.delay.row[own], window.delay_bin]
        density = density / np.diff(window.edges)[window.delay_bin]
        delays = np.log(density / share[:, *own] + 1e-300)
        if cells.calendar:
            delays += cells.calendar.past(draws)[
                :, 0, cells.calendar.periods.of(window.report_times)
            ]
        return {"counts": counts, "delays": delays[:, window.has_choice]}

    def _start(self, claims: Claims) -> str | None:
        return self.start or (None if np.isnat(day := book_start(claims)) else str(day))

    def _share_seen(self, cells: ArrivalCells, draws: Draws, probability: Floats) -> Floats:
        """By draw, group and period, the expected reports so far per accident."""
        seen = cells.window.seen.T
        if cells.calendar:
            factor = np.exp(cells.calendar.past(draws)[:, 0])
            seen = np.tensordot(factor, cells.seen, axes=(1, 2)).transpose(0, 2, 1)
        return cells.per_accident(probability, seen)

    def _accidents_ahead(
        self, cells: ArrivalCells, draws: Draws, future: Future, rng: np.random.Generator
    ) -> Floats:
        windows = cells.window, future.window
        mean = future.volume * self.occurrence.rates_ahead(cells.occurrence, draws, *windows, rng)
        if self.occurrence.counts == "poisson":
            return mean
        looseness = np.broadcast_to(draws["occurrence::dispersion"][:, None, None] ** 2, mean.shape)
        return mean * rng.gamma(1 / looseness, looseness)

    def _reporting_periods(
        self, claims: Claims, window: Window
    ) -> tuple[CalendarEffect | None, Floats]:
        if self.calendar is None:
            return None, window.seen[..., None]
        periods = periods_of(self.calendar, claims)
        ends = [*np.searchsorted(window.unit_middles, periods.starts[1:]), window.length]
        seen = np.diff(np.stack([window.seen_within(end) for end in ends], axis=-1), prepend=0.0)
        information = _reports_by_period(window, periods)[None] / _REPORTS_PER_PRECISION
        return CalendarEffect(
            "reporting",
            self.calendar,
            periods,
            information,
            "the log count of reports",
            _REPORTING_SD,
        ), seen


def _reports_by_period(window: Window, periods: CalendarPeriods) -> Floats:
    return totals((periods.of(window.report_times),), (periods.count,))
