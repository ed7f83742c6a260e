"""A claim's development as competing hazards in the time since report."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self, final

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks import bands as banding
from bayes_reserve.blocks import chain, formulas
from bayes_reserve.blocks.base import (
    Development,
    Draws,
    Floats,
    Movements,
    NewClaims,
    data,
    dimension,
)
from bayes_reserve.blocks.payments import AGE, PaymentCells, Payments
from bayes_reserve.blocks.priors import Priors, around
from bayes_reserve.blocks.regression import Effect, Regression, cross, effects_of
from bayes_reserve.blocks.spells import Spells, reduce_spells
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages, history, observation_step
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, require_flags, require_positive, require_type

OPEN, CLOSED = 0, 1
_FEW_EVENTS = 30


class Event(NamedTuple):
    """A type of event: the states before and after it, and whether it pays."""

    source: int
    target: int
    pays: bool


EVENTS = {
    "close_nil": Event(OPEN, CLOSED, pays=False),  # h1
    "close_paid": Event(OPEN, CLOSED, pays=True),  # h2
    "payment": Event(OPEN, OPEN, pays=True),  # h3
    "reopen": Event(CLOSED, OPEN, pays=False),  # h4
    "late_payment": Event(CLOSED, CLOSED, pays=True),
}


@dataclass(frozen=True)
class HazardCells:
    """Events, years at risk and payments, by group and band of claim age."""

    events: list[str]
    """The types of event that the ledger holds. The others have no hazard."""
    groups: formulas.Groups
    spells: Spells
    regression: Regression
    payments: PaymentCells
    reported: chain.Reported
    warnings: tuple[str, ...]

    @property
    def segments(self) -> tuple[str, ...]:
        """The categories that the block tells apart."""
        return self.groups.segments + self.payments.groups.segments

    @property
    def footprint(self) -> int:
        """The count of numbers that simulating one draw holds in tables."""
        return self.regression.information.size + self.payments.regression.information.size


@final
@dataclass(frozen=True)
class Hazards(Development):
    """Competing hazards that are constant within bands of time since report.

    An open claim closes without payment (h1, ``close_nil``), closes with one (h2,
    ``close_paid``), or pays and stays open (h3, ``payment``). A closed claim reopens (h4,
    ``reopen``) or pays and stays closed (``late_payment``). This is the model of Boumezoued
    and Devineau (2017, section 3). An event that the ledger never shows has no hazard.

    Parameters
    ----------
    payments : Payments
        The size of a payment.
    bands : sequence of float, optional
        The ages, in years, at which bands start. The last has no end. By default they widen
        with age, as far as the data reaches.
    smooth : bool
        Tie each band to its neighbours by a random walk. Otherwise the bands vary
        independently about their common level.
    reopen_cutoff : float, optional
        The age, in years, from which a closed claim stays closed and pays nothing. By default
        the age of the oldest claim.
    formula : str
        Covariates of every hazard. ``claim_age`` is built in, for interactions.
    """

    name: ClassVar[str] = "hazards"

    payments: Payments = field(default_factory=Payments)
    bands: tuple[float, ...] | None = None
    smooth: bool = False
    reopen_cutoff: float | None = None
    formula: str = ""

    def __post_init__(self) -> None:
        require_type("payments", self.payments, Payments)
        require_flags(smooth=self.smooth)
        formulas.parse(self.formula)
        if self.bands is not None:
            object.__setattr__(self, "bands", banding.checked(self.bands))
        if self.reopen_cutoff not in (None, 0):
            require_positive("reopen_cutoff", self.reopen_cutoff)

    def resolve(self, claims: Claims) -> Self:
        """The block with its bands, cut-off and threshold filled in."""
        events = _events(claims)
        is_closing = events["leaves"] & (events["state"] == CLOSED)
        amounts = events["amount"][events["amount"] > 0].to_numpy()
        if not is_closing.any() or not amounts.size:
            missing = "has closed" if amounts.size else "has a payment to learn from"
            raise InputError(
                f"No claim {missing} by {claims.valuation_day}, so there is nothing to project "
                "payments from. Use a longer history, or count IBNR claims with ibnr-count."
            )
        cutoff = self.reopen_cutoff
        if cutoff is None:  # a listing shows no claim that reopened and has closed again
            cutoff = 0.0 if claims.layout == "listing" else float(ages(claims).max())
        starts = self.bands or banding.choose(events, is_closing, *observation_step(claims))
        return replace(
            self, bands=starts, reopen_cutoff=cutoff, payments=self.payments.resolve(amounts)
        )

    def reduce(self, claims: Claims) -> HazardCells:
        """Count events and years at risk, and sum payments."""
        events = _events(claims)
        after_closing = events["name"].isin(["reopen", "late_payment"])
        beyond = after_closing & (events["earliest"] >= self._cutoff)
        names = [name for name in EVENTS if (events["name"][~beyond] == name).any()]
        events["event"] = np.where(beyond, -1, pd.Index(names).get_indexer(events["name"]))

        terms = formulas.parse(self.formula)
        groups = formulas.group(claims.profiles, terms, [AGE])
        age = ages(claims)
        spells = reduce_spells(
            events,
            source=np.array([EVENTS[name].source for name in names]),
            target=np.array([EVENTS[name].target for name in names]),
            first_state=np.full(len(claims), OPEN),
            age=age,
            group=groups.of_profile,
            groups=len(groups),
            starts=self._starts,
            until=np.array([np.inf, self._cutoff]),
        )
        cells = cross(groups, AGE, banding.labels(self._starts))
        effects = [
            Effect.of(AGE, cells[formulas.Factor(AGE)], walk=self.smooth),
            *effects_of(terms, cells),
        ]
        information = spells.rough()[0].reshape(len(names), -1)
        regression = Regression("hazards", effects, information, "a log hazard", {"event": names})

        types = [name for name in names if EVENTS[name].pays]
        paid = events[(events["amount"] > 0) & ~beyond]
        if paid.empty:
            raise InputError(
                "Every payment comes after closing. Raise reopen_cutoff to cover them."
            )
        paid = paid.assign(type=pd.Index(types).get_indexer(paid["name"]))
        payments = self.payments.reduce(claims, paid, types, self._starts, walk=self.smooth)

        current = claims.current
        advanced = current["paid"].clip(lower=0) * current["open"] * (claims.layout == "listing")
        reported = chain.Reported(
            np.where(current["open"], OPEN, CLOSED),
            age,
            float(dates.clock_after(claims.observed_day)),
            advanced.to_numpy(copy=True),
        )
        warnings = self._warnings(events, beyond)
        return HazardCells(names, groups, spells, regression, payments, reported, warnings)

    def build(self, cells: HazardCells, priors: Priors) -> None:
        """Add the hazards and the payments to the current model."""
        counts, at_risk = cells.spells.rough()
        years = at_risk.sum(axis=(1, 2))[cells.spells.source]
        rate = priors.variable(
            "hazards::rate",
            around(counts.sum(axis=(1, 2)) / np.maximum(years, 1 / 365), 1.5),
            "Events per claim and year at risk, for a typical claim and age",
            (dimension("event", cells.events),),
        )
        cell = data(np.arange(counts[0].size).reshape(counts[0].shape))
        log_rate = (pt.log(rate)[:, None] + cells.regression.build(priors))[:, cell]
        pm.Potential("hazards::events", cells.spells.log_likelihood(log_rate))
        self.payments.build(cells.payments, priors)

    def simulate(
        self, cells: HazardCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        new_state = np.full(len(new.draw), OPEN)
        return chain.simulate(self.chain(cells, draws), cells.reported, new, new_state, rng)

    def chain(self, cells: HazardCells, draws: Draws) -> chain.Chain:
        """The two-state chain of each draw, with the cut-off as one more edge of a band."""
        rate = draws["hazards::rate"][:, :, None] * np.exp(cells.regression.evaluate(draws))
        rate = rate.reshape(len(rate), *cells.spells.counts.shape).transpose(0, 2, 3, 1)
        starts = np.union1d(self._starts, [self._cutoff])
        band = np.searchsorted(self._starts, starts, side="right") - 1
        source = cells.spells.source
        possible = (source == OPEN) | (starts[:, None] < self._cutoff)
        pays = np.array([EVENTS[name].pays for name in cells.events])
        return chain.Chain(
            starts=starts,
            rate=np.ascontiguousarray(rate[:, :, band] * possible),
            first_move=np.searchsorted(source, [OPEN, CLOSED, CLOSED + 1]),
            target=cells.spells.target,
            payment_type=np.where(pays, (np.cumsum(pays) - 1) * self.payments.by_event, -1),
            is_open=np.array([True, False]),
            size=np.ascontiguousarray(self.payments.table(cells.payments, draws)[:, :, band]),
            family=self.payments.sizes.code,
            threshold=self.payments.cut,
            rate_group=cells.groups.of_profile,
            size_group=cells.payments.groups.of_profile,
        )

    @property
    def _starts(self) -> Floats:
        return np.array(self.bands)

    @property
    def _cutoff(self) -> float:
        return float(self.reopen_cutoff or 0.0)

    def _warnings(self, events: pd.DataFrame, beyond: pd.Series) -> tuple[str, ...]:
        warnings = []
        if beyond.any():
            warnings.append(
                f"{beyond.sum():,} reopenings and payments after closing "
                f"({events['amount'][beyond].sum():,.2f} paid) come after the reopening cut-off of "
                f"{self._cutoff:g} years. The reserve holds nothing for more like them."
            )
        closings = events[events["leaves"] & (events["state"] == CLOSED)]
        payments = (events["amount"] > 0).sum()
        if min(len(closings), payments) < _FEW_EVENTS:
            warnings.append(
                f"With {len(closings)} closings and {payments} payments, the priors decide much "
                "of the reserve. Review model.priors(claims)."
            )
        elif not (closings["latest"] > self._starts[-1]).any():
            warnings.append(
                f"No claim has closed in the last band, from {self._starts[-1]:g} years, so the "
                "priors decide the tail of the run-off. Start the last band earlier."
            )
        return tuple(warnings)


def _events(claims: Claims) -> pd.DataFrame:
    """Every event in order: its `name`, the `state` after it, and whether it `leaves` one."""
    rows = history(claims)
    was_open, is_open, pays = rows["was_open"], rows["open"], rows["amount"] > 0
    middle = (rows["earliest"] + rows["latest"]) / 2
    # In a listing, an open claim's paid is an advance on its closing payment, not an event.
    interim = is_open & pays & (claims.layout != "listing")
    events = pd.concat(
        [
            rows[was_open & ~is_open & ~pays].assign(name="close_nil"),
            rows[was_open & ~is_open & pays].assign(name="close_paid"),
            rows[~was_open & is_open].assign(name="reopen", amount=0.0),
            rows.assign(name="payment", earliest=rows["earliest"].where(was_open, middle))[interim],
            rows[~was_open & ~is_open & pays].assign(name="late_payment"),
        ]
    )
    events = events.sort_index(kind="stable").reset_index(drop=True)
    return events.assign(
        state=np.where(events["open"], OPEN, CLOSED),
        leaves=events["name"].isin(["close_nil", "close_paid", "reopen"]),
    )
