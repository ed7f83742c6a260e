r"""When a claim's next event comes, and of which type it is.

After a wait of :math:`v` years the type :math:`j` has the hazard

.. math:: h_j(v) \exp(a_{j,n} + b_{j,t}),

for a claim that has made :math:`n` payments, the latest at the age :math:`t`. The thesis has
:math:`h_j` alone. The factor is Cox's (1972) for a modulated renewal process.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks import bands, formulas
from bayes_reserve.blocks.base import Draws, Floats, Ints, count_draws, data, dimension, totals
from bayes_reserve.blocks.priors import Priors, around
from bayes_reserve.blocks.regression import Effect, Regression, effects_of
from bayes_reserve.blocks.renewal.classes import Histories
from bayes_reserve.blocks.renewal.events import EVENTS, waits_of
from bayes_reserve.blocks.renewal.projection import Clocks
from bayes_reserve.blocks.renewal.waits import NarrowWaits, Seen, Waits
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.delays import DELAYS, DelayFamily
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.distributions.sizes import SIZES

FREE = "free"
_BLOCK = "renewal"
_SHORT = 3  # months or years; within them too many waits end in a bin for the midpoint rule
_TABLE = 2.0 ** (np.arange(-72, 43) / 6)  # the years at which a family's hazard is tabulated
_SPENT, _AT_ONCE = 600.0, 1e6  # past this cumulative hazard, where the survival underflows


class _Part(NamedTuple):
    """Waits whose likelihood is found in one way."""

    rows: Ints
    """Their positions among all waits."""
    waits: Waits | NarrowWaits
    is_later: bool
    group: Ints
    state: Ints
    """For each of the groups of `waits`, that of the formula and the state of the history."""


class _Values(NamedTuple):
    """The parameters, as tensors or by draw. Each has the type of event first."""

    scale: Any
    """By group."""
    shapes: list[Any]
    by_wait: list[Any]
    """The free family's log factors by band: of all waits, or of first and of later ones."""
    by_state: Any


@dataclass(frozen=True)
class Timing:
    """A ledger's waits, and the regressions that their hazards follow."""

    family: str
    events: list[str]
    """The types of event that the ledger holds."""
    ended: Floats
    crude: Floats
    """For each, their number, and the years waited per event."""
    skips_day: bool
    """Whether the event after a payment must fall on a later day."""
    groups: formulas.Groups
    by_group: Regression
    starts: Floats
    by_wait: list[Regression]
    """The free family's bands, and their effects."""
    histories: Histories | None
    by_state: Regression
    parts: list[_Part]

    @classmethod
    def of(
        cls,
        claims: Claims,
        events: pd.DataFrame,
        years: float,
        family: str,
        formula: str,
        wait_bands: tuple[float, ...] | None,
        histories: Histories | None,
    ) -> "Timing":
        """From the events of claims that have been open for so many `years` in all."""
        (waits, grid), terms = waits_of(claims, events), formulas.parse(formula)
        names = [name for name in EVENTS if (events["name"] == name).any()]
        groups, made = formulas.group(claims.profiles, terms), waits["made"].to_numpy()
        event, units = pd.Index(names).get_indexer(waits["name"]), waits["units"].to_numpy()
        # A day's payments are one, so the wait after them is known to reach the next day.
        is_daily = grid.unit == "day"
        seen = Seen(event, groups.of_profile[waits["claim"]], units, (made > 0) & is_daily)
        strata = {"renewal_event": names}

        def counts(level: Ints, levels: int, among: Any = True) -> Floats:
            own = (event >= 0) & among
            return totals((event[own], level[own]), (len(names), levels))

        by_type = counts(seen.group, len(groups))
        effects = effects_of(terms, groups.values)
        by_group = Regression(_BLOCK, effects, by_type / 2, "a log wait", strata)

        is_later = (made > 0) & (histories is not None)
        starts, by_wait = np.array(wait_bands or (0.0,)), []
        if family == FREE:
            band = np.searchsorted(starts[1:], units / grid.per_year, side="right")
            for later in np.unique(is_later):
                name, role = (
                    ("time_since_payment", "later_wait") if later else ("time_waited", "wait")
                )
                effect = Effect(
                    name, bands.labels(starts), np.arange(len(starts)), walk=True, spread=0.3
                )
                own = counts(band, len(starts), is_later == later)
                by_wait.append(
                    Regression(_BLOCK, [effect], own, "a log hazard", strata, role=f"{role}_effect")
                )

        state = histories.state_of(made, waits["age"].to_numpy()) if histories else 0 * made
        effects = histories.effects if histories else []
        own = counts(state, len(effects[0].level) if effects else 1)
        by_state = Regression(_BLOCK, effects, own, "a log hazard", strata, role="history_effect")

        ended = by_type.sum(axis=1)
        return cls(
            family,
            names,
            ended,
            max(years, 1 / 365) / ended,
            is_daily,
            groups,
            by_group,
            starts,
            by_wait,
            histories,
            by_state,
            _parts(seen, is_later, state, (len(names), len(groups)), grid.per_year),
        )

    @property
    def footprint(self) -> int:
        """Roughly, how many numbers a draw's `Clocks` hold."""
        pieces = len(self._ends)
        states = self.by_state.information.size if pieces else 0
        return (3 + 2 * pieces) * self.by_group.information.size + states

    def build(self, priors: Priors) -> None:
        """Add the priors and the waits' likelihood to the current model."""
        family, dims = self._family, (dimension("renewal_event", self.events),)
        meaning = f"of the {self.family} wait for an event, were it the only type"
        if self.family == FREE:
            meaning = "of the wait for an event at its usual hazard, were it the only type"
        scale = priors.variable(
            f"renewal::{family.scale}",
            around(self.crude, 1.5),
            f"{family.scale.capitalize()}, in years, {meaning}",
            dims,
        )
        # Far from the data, short waits get no probability and no gradient, and a chain can stall.
        ones = np.ones(len(self.events))
        shapes = [
            priors.variable(
                f"renewal::{name}",
                around(1, 0.7),
                f"{name.capitalize()} {meaning}",
                dims,
                start=ones,
            )
            for name in family.shapes
        ]
        values = _Values(
            scale[:, None] * pt.exp(self.by_group.build(priors)),
            shapes,
            [regression.build(priors) for regression in self.by_wait],
            self.by_state.build(priors),
        )
        terms = [p.waits.log_likelihood(*self._arguments(pt, values, p)) for p in self.parts]
        pm.Potential("renewal::waits", sum(terms[1:], terms[0]))

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood by draw and wait."""
        values = self._values(draws)
        terms = np.empty((count_draws(draws), sum(len(part.rows) for part in self.parts)))
        for part in self.parts:
            terms[:, part.rows] = part.waits.pointwise(*self._arguments(np, values, part))
        return terms

    def clocks(self, draws: Draws) -> Clocks:
        """What the projection draws the waits from."""
        values, ends = self._values(draws), self._ends
        wait = np.ones((*values.scale.shape, 3))
        if not len(ends):
            for position, value in enumerate(
                [values.scale, *(s[..., None] for s in values.shapes)]
            ):
                wait[..., position] = value
            no_table = np.empty((0, 0, 0, 0, 0)), np.empty((0, 0, 0, 0))
            return Clocks(SIZES[self.family].code, wait, ends, *no_table)
        spent = np.stack([self._hazard(np, values, ends, later) for later in (False, True)], axis=1)
        hazard = np.maximum(np.diff(spent, prepend=0.0) / np.diff(ends, prepend=0.0), 1e-30)
        if self.family != FREE:
            hazard[spent > _SPENT] = _AT_ONCE
        ages = len(self.histories.ages) if self.histories else 1
        ratio = np.exp(values.by_state).reshape(*wait.shape[:2], -1, ages)
        tables = np.moveaxis(hazard, 2, -1), np.moveaxis(ratio, 1, -1)
        return Clocks(-1, wait, np.append(ends[:-1], np.inf), *map(np.ascontiguousarray, tables))

    @property
    def _family(self) -> DelayFamily:
        return DELAYS["exponential" if self.family == FREE else self.family]

    @property
    def _ends(self) -> Floats:
        """Of the pieces of the table. The hazard of the last holds for ever."""
        if self.family == FREE:
            return np.append(self.starts[1:], self.starts[-1] + 1)
        return _TABLE if self.histories else np.empty(0)

    def _values(self, draws: Draws) -> _Values:
        scale, *shapes = (
            draws[f"renewal::{n}"] for n in (self._family.scale, *self._family.shapes)
        )
        return _Values(
            scale[..., None] * np.exp(self.by_group.evaluate(draws)),
            shapes,
            [regression.evaluate(draws) for regression in self.by_wait],
            self.by_state.evaluate(draws),
        )

    def _hazard(self, xp: Any, values: _Values, years: Floats, is_later: bool) -> Any:
        """Each type's own cumulative hazard, by type, group and wait, before any history."""
        fixed, maths = (data, TENSORS) if xp is pt else (np.asarray, ARRAYS)
        if self.family == FREE:
            rates = xp.exp(values.by_wait[-is_later])[..., None, :] / values.scale[..., None]
            return xp.tensordot(rates, fixed(bands.overlaps(0 * years, years, self.starts).T), 1)
        shapes = (shape[..., None, None] for shape in values.shapes)
        survival = self._family.survival(maths, fixed(years) / values.scale[..., None], *shapes)
        return -xp.log(survival + 1e-300)

    def _arguments(self, xp: Any, values: _Values, part: _Part) -> tuple[Any, ...]:
        """What the likelihood of a part takes."""
        hazard = self._hazard(xp, values, part.waits.nodes, part.is_later)
        if not self.histories:
            return (hazard,)
        fixed = data if xp is pt else np.asarray
        log_ratio = values.by_state[..., fixed(part.state)]
        if isinstance(part.waits, NarrowWaits):
            return hazard, part.group, log_ratio
        return (hazard[..., fixed(part.group), :] * xp.exp(log_ratio)[..., None],)


def _parts(
    seen: Seen, is_later: Any, state: Ints, shape: tuple[int, int], per_year: float
) -> list[_Part]:
    """Quadrature for each state would be slow, so it is kept to the waits that need it."""
    first, groups = np.flatnonzero(~is_later), np.arange(shape[1])
    parts = [_Part(first, Waits.of(seen.only(first), shape, per_year), False, groups, 0 * groups)]
    is_short = (seen.units < _SHORT) & ~seen.skips_day
    for kind, is_own in ((Waits, is_short), (NarrowWaits, ~is_short)):
        if len(rows := np.flatnonzero(is_later & is_own)):
            pairs, pair = np.unique([seen.group[rows], state[rows]], axis=1, return_inverse=True)
            own = seen.only(rows)._replace(group=pair.ravel())
            waits = kind.of(own, (shape[0], pairs.shape[1]), per_year, rough=kind is Waits)
            parts.append(_Part(rows, waits, True, *pairs))
    return parts
