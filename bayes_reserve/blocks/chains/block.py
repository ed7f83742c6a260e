r"""What `Hazards` and `Markov` have in common: their rates, their payments and their simulation.

The log rate of the event :math:`e`, for a claim of the group :math:`g` at an age in the band
:math:`b` and in the calendar period :math:`p`, is

.. math:: \log r_e + a_{eb} + \beta_{eg} + c_{ep}.

Here :math:`r` is the variable ``rate``, :math:`a + \beta` is `Rates.regression`, and :math:`c` is
`Rates.calendar`. The papers leave the form of the rates open, so this one is ours.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_reserve.blocks.chains import chain, listing_costs, simulator
from bayes_reserve.blocks.chains.cost_by_age import POWER, Ageing
from bayes_reserve.blocks.chains.large_payments import LargePayments, levelled
from bayes_reserve.blocks.chains.undated_closings import Undated
from bayes_reserve.blocks.common import bands as banding
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    Movements,
    NewClaims,
    Tensor,
    dimension,
)
from bayes_reserve.blocks.common.calendar import (
    Calendar,
    CalendarEffect,
    CalendarPeriods,
    effect_of,
    flat_path,
    periods_of,
)
from bayes_reserve.blocks.common.outstanding import Outstanding
from bayes_reserve.blocks.common.payment_block import PayingBlock, require_experience, thin_warning
from bayes_reserve.blocks.common.payments import AGE, Links, PaymentCells
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression, cross, effects_of
from bayes_reserve.blocks.common.tail import Tail
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import Limit, check_limit, limits
from bayes_reserve.errors import InputError, require_flags, require_positive, require_type

CLOSINGS = ("close_nil", "close_paid")
_AMOUNTS = (True, False, False, True)  # which of the parameters in `Chain.size` are money
_RATE_SD = 1.5  # of a log rate's prior about the crude rate: wide, so that the data decides
_CALENDAR_SD = 0.06  # a priori, a rate moves by about 6% from one calendar period to the next
_LEAST_EVENTS, _LEAST_YEARS = 0.5, 1 / 365  # keep a crude rate above zero, and finite


@dataclass(frozen=True)
class Rates:
    """The rate of each type of event, by group, band of claim age and calendar period."""

    events: list[str]
    """The types of event that the ledger holds. The others have no rate."""
    when_open: list[bool]
    crude: Floats
    """By event, its number over its years at risk. The prior is centred there."""
    groups: formulas.Groups
    regression: Regression
    calendar: CalendarEffect | None


@dataclass(frozen=True)
class ChainCells:
    """A ledger as a chain block sees it."""

    rates: Rates
    payments: PaymentCells
    states: list[str]
    moves: chain.Moves
    step: float
    reported: chain.Reported
    warnings: tuple[str, ...]
    experience: Any
    """The block's own counts and years at risk."""
    large: LargePayments | None = None
    outstanding: Outstanding | None = None
    ageing: Ageing | None = None
    undated: Undated | None = None
    """For a listing: its open claims, their cost at high ages, and closed claims without a date."""

    @property
    def tail(self) -> Tail | None:
        """The Pareto tail of the large payments, if there is one."""
        return self.large.tail if self.large else None

    @property
    def segments(self) -> tuple[str, ...]:
        """The categories that the block tells apart."""
        return self.rates.groups.segments + self.payments.groups.segments

    @property
    def is_open(self) -> NDArray[np.bool_]:
        """Whether each state counts as open."""
        return self.moves.is_open

    @cached_property
    def group(self) -> Ints:
        """For each profile, a number shared by all that have the same rates and sizes."""
        sizes = self.payments.groups
        return self.rates.groups.of_profile * len(sizes) + sizes.of_profile

    @property
    def footprint(self) -> int:
        """The count of numbers that simulating one draw holds in tables."""
        tables = self.rates.regression.information.size + self.payments.regression.information.size
        return tables + len(self.moves.source)


@dataclass(frozen=True)
class ChainBlock(PayingBlock):
    """A block whose claims move between states at rates that are constant in bands of age."""

    bands: tuple[float, ...] | None = None
    _: KW_ONLY
    reopen_cutoff: float | None = None
    formula: str = ""
    calendar: Calendar | None = None
    tail_sd: float = 0.0
    large_claims: bool = False
    limit: Limit = None

    def __post_init__(self) -> None:
        super().__post_init__()
        formulas.parse(self.formula)
        if self.bands is not None:
            object.__setattr__(self, "bands", banding.checked(self.bands))
        if self.calendar is not None:
            require_type("calendar", self.calendar, Calendar)
        for name in ("reopen_cutoff", "tail_sd"):
            if getattr(self, name) not in (None, 0):
                require_positive(name, getattr(self, name))
        require_flags(large_claims=self.large_claims)
        check_limit("limit", self.limit)
        if self.large_claims and not self.payments.robust:
            raise InputError("large_claims needs Payments('gamma', robust=True). Give those.")
        if self.limit is not None and not self.large_claims:
            raise InputError("limit goes with large_claims=True. Otherwise give claim_limit.")

    @abstractmethod
    def entry(self, cells: ChainCells, delay: Floats, profile: Ints) -> tuple[Ints, Floats]:
        """The state and the age in which a claim with each delay and profile starts."""

    @abstractmethod
    def _by_state(self, cells: ChainCells, draws: Draws) -> tuple[Floats, Floats]:
        """`Chain.state_rate` and `Chain.choice`."""

    @abstractmethod
    def _event_terms(self, cells: ChainCells, draws: Draws, log_rate: Floats) -> dict[str, Floats]:
        """The events' pointwise log-likelihood, given the log rates by draw, event and cell."""

    @property
    def is_stationary(self) -> bool:
        """Whether the parameters alone fix all future rates and sizes, with no shared shocks."""
        calendars = (self.calendar, self.payments.calendar)
        return not self.tail_sd and all(c is None or c.future == "hold" for c in calendars)

    def simulate(
        self, cells: ChainCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        drawn, entry = self.chain(cells, draws, rng), self.entry(cells, new.delay, new.profile)
        paying = cells.large.within(drawn, self.starts, draws) if cells.large else drawn
        moved = simulator.simulate(paying, cells.reported, new, entry, rng)
        if cells.outstanding:
            moved = listing_costs.settled(self.payments, cells, drawn, moved, draws, rng)
        return cells.large.limited(moved, new, len(cells.reported.age)) if cells.large else moved

    def pointwise(self, cells: ChainCells, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each claim's events, of each payment, and of each large one."""
        rates = cells.rates
        log_rate = np.log(draws[f"{self.name}::rate"])[..., None] + rates.regression.evaluate(draws)
        log_rate = log_rate.reshape(*log_rate.shape[:2], len(rates.groups), 1, -1)
        if rates.calendar:
            log_rate = log_rate + rates.calendar.past(draws)[:, :, None, :, None]
        terms = self._event_terms(cells, draws, log_rate.reshape(*log_rate.shape[:2], -1))
        terms |= super().pointwise(cells, draws)
        if cells.undated:
            rate = np.exp(log_rate[..., -1, :])
            closing = rate[:, rates.when_open].sum(axis=1)
            paying = rate[:, rates.events.index("close_paid")]
            own = cells.undated.pointwise(self.payments, cells.payments, draws, closing, paying)
            terms["payments"][:, cells.undated.payment] = own
        return terms | ({"large_claims": cells.tail.pointwise(draws)} if cells.tail else {})

    def chain(
        self, cells: ChainCells, draws: Draws, rng: np.random.Generator | None = None
    ) -> chain.Chain:
        """Each draw's chain. Only a block that is not stationary needs random numbers for it."""
        rates = cells.rates
        rate = draws[f"{self.name}::rate"][:, :, None] * np.exp(rates.regression.evaluate(draws))
        rate = rate.reshape(*rate.shape[:2], len(rates.groups), -1).transpose(0, 2, 3, 1)
        size, move_size = self.payments.tables(cells.payments, draws)

        # The cut-off, and the oldest age seen, are further edges of bands.
        oldest = cells.reported.age.max()
        starts = np.union1d(self.starts, [self.cutoff, oldest if self.tail_sd else 0.0])
        starts = np.union1d(starts, cells.ageing.edges) if cells.ageing else starts
        starts = starts[np.diff(starts, prepend=-1.0) > 10 * chain.SLIVER]
        inside = starts + 10 * chain.SLIVER
        band = np.searchsorted(self.starts, inside) - 1
        rate = rate[:, :, band] * (np.array(rates.when_open) | (inside[:, None] < self.cutoff))
        size = size[:, :, band]
        if cells.ageing:
            growth = np.exp(draws[POWER][:, None] * cells.ageing.log_ages(inside))
            size *= np.where(_AMOUNTS, growth[:, None, :, None, None], 1.0)
        if self.tail_sd and rng is not None:
            closing, paying = np.exp(self.tail_sd * rng.standard_normal((2, len(rate), 1, 1, 1)))
            rate[:, :, inside > oldest] *= np.where(np.isin(rates.events, CLOSINGS), closing, 1.0)
            size[:, :, inside > oldest] *= np.where(_AMOUNTS, paying[..., None], 1.0)

        state_rate, choice = self._by_state(cells, draws)
        calendars = ((rates.calendar, len(rates.events)), (cells.payments.calendar, 1))
        paths = [
            each.path(draws, rng) if each else flat_path(len(rate), n) for each, n in calendars
        ]
        return chain.Chain(
            moves=cells.moves,
            starts=starts,
            step=cells.step,
            rate=np.ascontiguousarray(rate),
            state_rate=np.ascontiguousarray(state_rate),
            choice=np.ascontiguousarray(choice),
            size=np.ascontiguousarray(size),
            move_size=move_size,
            family=self.payments.sizes.code,
            threshold=self.payments.cut,
            rate_group=rates.groups.of_profile,
            size_group=cells.payments.groups.of_profile,
            rate_cuts=paths[0][0],
            calendar_rate=paths[0][1],
            size_cuts=paths[1][0],
            calendar_size=paths[1][1],
            large=np.empty((len(rate), 0)),
        )

    @property
    def starts(self) -> Floats:
        """The ages at which the resolved bands start."""
        return np.array(self.bands)

    @property
    def cutoff(self) -> float:
        """The resolved reopening cut-off."""
        return float(self.reopen_cutoff or 0.0)

    def _resolved(
        self, claims: Claims, events: pd.DataFrame, bands: tuple[float, ...], cutoff: float
    ) -> Self:
        """The block with the settings that the user left open filled in."""
        amounts = events["amount"][events["amount"] > 0].to_numpy()
        can_close = events["name"].isin(CLOSINGS).any() or not events["open"].any()
        require_experience(claims, closes=bool(can_close), pays=bool(amounts.size))
        return replace(
            self,
            bands=self.bands or bands,
            reopen_cutoff=cutoff if self.reopen_cutoff is None else self.reopen_cutoff,
            payments=self.payments.resolve(amounts),
        )

    def _grouping(self, claims: Claims) -> tuple[formulas.Groups, CalendarPeriods]:
        """The groups of claims and the calendar periods that rates differ by."""
        groups = formulas.group(claims.profiles, formulas.parse(self.formula), [AGE])
        return groups, periods_of(self.calendar, claims)

    def _payments(
        self, claims: Claims, paid: pd.DataFrame, types: list[str], move_type: Ints, **effects: Any
    ) -> tuple[PaymentCells, LargePayments | None]:
        """The cells of some payments, and what sets the large ones apart."""
        paid, tail = levelled(claims, paid, self.limit) if self.large_claims else (paid, None)
        large = tail.rows if tail else None
        cells = self.payments.reduce(
            claims, paid, types, move_type, self.starts, large=large, **effects
        )
        return cells, LargePayments.of(tail, cells, limits(claims, self.limit)) if tail else None

    def _build_payments(self, cells: ChainCells, priors: Priors) -> Links:
        if cells.tail:
            cells.tail.build(priors)
        return self.payments.build(cells.payments, priors)

    def _rates(
        self,
        claims: Claims,
        events: Sequence[str],
        when_open: Sequence[bool],
        counts: Floats,
        years: Floats,
        *,
        walk: bool,
    ) -> Rates:
        """The rates' regression, from counts by event, group, period and band, and years."""
        groups, periods = self._grouping(claims)
        cells = cross(groups, AGE, banding.labels(self.starts))
        by_age = Effect.of(AGE, cells[formulas.Factor(AGE)], walk=walk)
        effects = [by_age, *effects_of(formulas.parse(self.formula), cells)]
        strata, subject = {"event": list(events)}, "a log rate of events"
        information = counts.sum(axis=2).reshape(len(events), -1)
        regression = Regression(self.name, effects, information, subject, strata)
        by_period = counts.sum(axis=(1, 3))
        calendar = effect_of(
            self.calendar, self.name, periods, by_period, subject, _CALENDAR_SD, strata
        )
        crude = np.maximum(counts.sum(axis=(1, 2, 3)), _LEAST_EVENTS) / np.maximum(
            years, _LEAST_YEARS
        )
        return Rates(list(events), list(when_open), crude, groups, regression, calendar)

    def _log_rates(self, rates: Rates, priors: Priors, cell: Tensor, period: Tensor) -> Tensor:
        """Each event's log rate in some cells of group and band, and their calendar periods."""
        rate = priors.variable(
            f"{self.name}::rate",
            around(rates.crude, _RATE_SD),
            "Events per claim and year at risk, for a typical claim and age",
            (dimension("event", rates.events),),
        )
        log_rate = (pt.log(rate)[:, None] + rates.regression.build(priors))[:, cell]
        return log_rate + rates.calendar.build(priors)[:, period] if rates.calendar else log_rate

    def _warnings(self, events: pd.DataFrame, beyond: pd.Series) -> tuple[str, ...]:
        """Warnings about thin data. `beyond` marks events of closed claims after the cut-off."""
        warnings = []
        if beyond.any():
            warnings.append(
                f"{beyond.sum():,} reopenings and payments after closing "
                f"({events['amount'][beyond].sum():,.2f} paid) come after the reopening cut-off of "
                f"{self.cutoff:g} years. The reserve holds nothing for more like them."
            )
        closings = events[events["name"].isin([*CLOSINGS, "report"]) & ~events["open"].astype(bool)]
        payments = (events["amount"][~beyond] > 0).sum()
        if not payments:
            raise InputError(
                "Every payment comes after closing. Raise reopen_cutoff to cover them."
            )
        if thin := thin_warning(len(closings), payments):
            warnings += thin
        elif not (closings["latest"] > self.starts[-1]).any():
            warnings.append(
                f"No claim has closed in the last band, from {self.starts[-1]:g} years, so the "
                "priors decide the tail of the run-off. Start the last band earlier."
            )
        return tuple(warnings)
