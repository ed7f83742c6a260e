r"""The hazards of a claim's next event, their priors, and the tables that the simulator reads.

After a wait of :math:`v` years, the type :math:`j` has the hazard

.. math:: h_j(v) \exp(a_{j,n} + b_{j,t}),

for a claim that has made :math:`n` payments, the latest at the age :math:`t`. The Czech thesis has
:math:`h_j` alone, which it calls :math:`\lambda_j` (section 3.1.4). The rest is ours.

For a parametric family, :math:`h_j` is the hazard of the survival function in `DELAYS`, with
`Values.scale` and `Values.shapes`. For the free family it is :math:`e^{w_j(v)}` over the scale,
and :math:`w` is `Values.by_wait`. The effects :math:`a` and :math:`b` are `Values.by_history`. The
likelihood is in `waits`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.common import bands, formulas
from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    count_draws,
    data,
    dimension,
    totals,
)
from bayes_reserve.blocks.common.priors import Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression, effects_of
from bayes_reserve.blocks.renewal.events import EVENTS, waits_of
from bayes_reserve.blocks.renewal.history_classes import Histories, by_band
from bayes_reserve.blocks.renewal.simulator import Clocks
from bayes_reserve.blocks.renewal.waits import NarrowWaits, Seen, Waits
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.delays import DELAYS, DelayFamily
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.distributions.sizes import SIZES

FREE = "free"
_BLOCK = "renewal"
_SHORT = 3  # months or years; within them too many waits end in a bin for the midpoint rule
# The years at which a family's hazard is tabulated: six to a doubling, from two hours to 128 years.
_TABLE = 2.0 ** (np.arange(-72, 43) / 6)
# Past this cumulative hazard the survival function underflows, so the event comes at once.
_SPENT, _AT_ONCE = 600.0, 1e6
# The priors' s.d. on the log scale: wide about the crude wait, and about an exponential's shape.
_SCALE_SD, _SHAPE_SD = 1.5, 0.7


class _Part(NamedTuple):
    """Waits whose likelihood is found in one way."""

    rows: Ints
    """Their positions among all waits."""
    waits: Waits | NarrowWaits
    is_later: bool
    cells: Ints
    """Three rows, by group of `waits`: the formula's group, the class and the band of age."""


class Values(NamedTuple):
    """The parameters, as tensors or by draw. Each has the type of event first."""

    scale: Any
    """By group."""
    shapes: list[Any]
    by_wait: list[Any]
    """The free family's log factors by band: of all waits, or of first and of later ones."""
    by_history: list[Any]
    """Those by class of payments made and by band of age."""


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
    by_history: list[Regression]
    """On the payments made and on the age at the latest; none unless some wait follows one."""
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

        def regression(effect: Effect, role: str, level: Ints, among: Any = True) -> Regression:
            own = counts(level, len(effect.labels), among)
            return Regression(_BLOCK, [effect], own, "a log hazard", strata, role=f"{role}_effect")

        by_type, effects = counts(seen.group, len(groups)), effects_of(terms, groups.values)
        by_group = Regression(_BLOCK, effects, by_type / 2, "a log wait", strata)

        is_later = (made > 0) & (histories is not None)
        starts, by_wait = np.array(wait_bands or (0.0,)), []
        if family == FREE:
            band = np.searchsorted(starts[1:], units / grid.per_year, side="right")
            by_wait = [regression(by_band("time_waited", starts), "wait", band, ~is_later)]
            if is_later.any():
                effect = by_band("time_since_payment", starts)
                by_wait.append(regression(effect, "later_wait", band, is_later))

        cell, by_history = [seen.group, 0 * made, 0 * made], []
        if histories and is_later.any():
            band = np.searchsorted(histories.ages[1:], waits["age"], side="right")
            cell[1:] = histories.class_of(made), band
            by_history = [
                regression(histories.by_count(np.arange(len(histories.counts))), "count", cell[1]),
                regression(by_band("age_at_payment", histories.ages), "age", band, is_later),
            ]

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
            by_history,
            _parts(seen, is_later, np.stack(cell), (len(names), len(groups)), grid.per_year),
        )

    @property
    def footprint(self) -> int:
        """Roughly, how many numbers a draw's `Clocks` hold."""
        return (3 + 2 * len(self._ends)) * self.by_group.information.size

    def build(self, priors: Priors) -> Values:
        """Add the priors and the waits' likelihood to the current model."""
        family, dims = self._family, (dimension("renewal_event", self.events),)
        meaning = f"of the {self.family} wait for an event, were it the only type"
        if self.family == FREE:
            meaning = "of the wait for an event at its usual hazard, were it the only type"
        scale = priors.variable(
            f"renewal::{family.scale}",
            around(self.crude, _SCALE_SD),
            f"{family.scale.capitalize()}, in years, {meaning}",
            dims,
        )
        # Far from the data, short waits get no probability and no gradient, and a chain can stall.
        ones = np.ones(len(self.events))
        shapes = [
            priors.variable(
                f"renewal::{name}",
                around(1, _SHAPE_SD),
                f"{name.capitalize()} {meaning}",
                dims,
                start=ones,
            )
            for name in family.shapes
        ]
        values = Values(
            scale[:, None] * pt.exp(self.by_group.build(priors)),
            shapes,
            [regression.build(priors) for regression in self.by_wait],
            [regression.build(priors) for regression in self.by_history],
        )
        terms = [p.waits.log_likelihood(*self._arguments(pt, values, p)) for p in self.parts]
        pm.Potential("renewal::waits", sum(terms[1:], terms[0]))
        return values

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood by draw and wait."""
        values = self.values(draws)
        terms = np.empty((count_draws(draws), sum(len(part.rows) for part in self.parts)))
        for part in self.parts:
            terms[:, part.rows] = part.waits.pointwise(*self._arguments(np, values, part))
        return terms

    def clocks(self, draws: Draws) -> Clocks:
        """What the projection draws the waits from."""
        values, ends = self.values(draws), self._ends
        wait = np.ones((*values.scale.shape, 3))
        if not len(ends):
            for position, value in enumerate(
                [values.scale, *(s[..., None] for s in values.shapes)]
            ):
                wait[..., position] = value
            no_table = np.empty((0, 0, 0, 0, 0)), np.empty((0, 0, 0, 0))
            return Clocks(SIZES[self.family].code, wait, ends, *no_table)
        hazard = np.stack([self.rates(np, values, ends, later) for later in (False, True)], axis=1)
        by_count, by_age = values.by_history or np.zeros((2, *wait.shape[:2], 1))
        # The first wait has a band of its own, before those of age.
        logs = by_count[..., None] + np.pad(by_age, ((0, 0), (0, 0), (1, 0)))[:, :, None]
        tables = np.moveaxis(hazard, 2, -1), np.moveaxis(np.exp(logs), 1, -1)
        return Clocks(-1, wait, np.append(ends[:-1], np.inf), *map(np.ascontiguousarray, tables))

    def values(self, draws: Draws) -> Values:
        """The parameters by draw."""
        scale, *shapes = (
            draws[f"renewal::{n}"] for n in (self._family.scale, *self._family.shapes)
        )
        return Values(
            scale[..., None] * np.exp(self.by_group.evaluate(draws)),
            shapes,
            [regression.evaluate(draws) for regression in self.by_wait],
            [regression.evaluate(draws) for regression in self.by_history],
        )

    def rates(self, xp: Any, values: Values, ends: Floats, is_later: bool) -> Any:
        """The hazard h, averaged over each piece of the wait, by type, group and piece."""
        fixed, spent = data if xp is pt else np.asarray, self._hazard(xp, values, ends, is_later)
        before = xp.concatenate([xp.zeros_like(spent[..., :1]), spent[..., :-1]], axis=-1)
        rates = xp.maximum((spent - before) / fixed(np.diff(ends, prepend=0.0)), 1e-30)
        return rates if self.family == FREE else xp.where(spent > _SPENT, _AT_ONCE, rates)

    @property
    def _family(self) -> DelayFamily:
        return DELAYS["exponential" if self.family == FREE else self.family]

    @property
    def _ends(self) -> Floats:
        """Where the pieces of the simulator's table end. The hazard of the last holds for ever."""
        if self.family == FREE:
            return np.append(self.starts[1:], self.starts[-1] + 1)
        return _TABLE if self.by_history else np.empty(0)

    def _hazard(self, xp: Any, values: Values, years: Floats, is_later: bool) -> Any:
        """Each type's own cumulative hazard, by type, group and wait, before any history."""
        fixed, maths = (data, TENSORS) if xp is pt else (np.asarray, ARRAYS)
        if self.family == FREE:
            rates = xp.exp(values.by_wait[-is_later])[..., None, :] / values.scale[..., None]
            return xp.tensordot(rates, fixed(bands.overlaps(0 * years, years, self.starts).T), 1)
        shapes = (shape[..., None, None] for shape in values.shapes)
        survival = self._family.survival(maths, fixed(years) / values.scale[..., None], *shapes)
        return -xp.log(survival + 1e-300)

    def _arguments(self, xp: Any, values: Values, part: _Part) -> tuple[Any, ...]:
        """What the likelihood of a part takes."""
        hazard = self._hazard(xp, values, part.waits.nodes, part.is_later)
        if not self.by_history:
            return (hazard,)
        fixed, (by_count, by_age) = data if xp is pt else np.asarray, values.by_history
        group, rank, band = part.cells
        log_ratio = by_count[..., fixed(rank)]
        if part.is_later:
            log_ratio = log_ratio + by_age[..., fixed(band)]
        if isinstance(part.waits, NarrowWaits):
            return hazard, group, log_ratio
        return (hazard[..., fixed(group), :] * xp.exp(log_ratio)[..., None],)


def _parts(
    seen: Seen, is_later: Any, cell: Ints, shape: tuple[int, int], per_year: float
) -> list[_Part]:
    """The waits, split into those that get quadrature and those that get the midpoint rule.

    Quadrature for each history would be slow. So of the waits after a payment, it is kept for the
    short ones between coarse dates.
    """
    first, by_group = np.flatnonzero(~is_later), np.outer([1, 0, 0], np.arange(shape[1]))
    parts = [_Part(first, Waits.of(seen.only(first), shape, per_year), False, by_group)]
    is_short = (seen.units < _SHORT) & ~seen.skips_day
    for kind, is_own in ((Waits, is_short), (NarrowWaits, ~is_short)):
        if len(rows := np.flatnonzero(is_later & is_own)):
            cells, group = np.unique(cell[:, rows], axis=1, return_inverse=True)
            own = seen.only(rows)._replace(group=group.ravel())
            waits = kind.of(own, (shape[0], cells.shape[1]), per_year, rough=kind is Waits)
            parts.append(_Part(rows, waits, True, cells))
    return parts
