"""A simulation's payments, summed by the role of their claims and by when they fall."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from bayes_reserve._workers import Client, in_stretches
from bayes_reserve.blocks.common.base import Floats, Ints, Movements, NewClaims, totals
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.projection import curves
from bayes_reserve.projection.curves import Rates
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.tally import Axis
from bayes_reserve.quarter_end.restatement import Role

BASES = ["gross", "ceded"]
_NOMINAL, _THEN, _NOW = _VALUES = range(3)
"""Undiscounted, discounted as the simulation's own valuation does, and as the period's end does."""


@dataclass(frozen=True)
class Period:
    """The time between two valuations, and how the earlier one values what is left at its end."""

    earlier: Claims
    later: Claims
    discount: Rates | None
    batches: int
    """The Monte Carlo error comes from the means of so many batches of draws."""
    counts: bool
    """Whether a claim's report stands for its payments, as the amount one."""


@dataclass(frozen=True)
class Flows:
    """The sums of one simulation. Figures by group have the mean of each batch of draws."""

    by_group: dict[str, Floats]
    """By batch, role, whether due within the period, group, basis and value."""
    paid: Floats
    reports: Floats
    closings: Floats
    """Within the period, by draw and role. Closings are of the claims that were open."""
    by_claim: Floats
    """Each reported claim's mean, gross and undiscounted."""

    def held(self, by: str, *roles: Role) -> Floats:
        """The reserve for some claims, at the simulation's own date and rates.

        Like the other figures, it is by batch, group, basis and whether discounted.
        """
        return self._of(by, roles).sum(axis=1)[..., [_NOMINAL, _THEN]]

    def due(self, by: str, *roles: Role) -> Floats:
        """Their payments within the period."""
        return self._of(by, roles)[:, 1][..., [_NOMINAL, _NOMINAL]]

    def left(self, by: str, *roles: Role) -> Floats:
        """Their later payments, valued at the period's end with the earlier rates."""
        return self._of(by, roles)[:, 0][..., [_NOMINAL, _NOW]]

    def _of(self, by: str, roles: tuple[Role, ...]) -> Floats:
        return self.by_group[by][:, list(roles)].sum(axis=1)


@dataclass(frozen=True)
class Grouping:
    """An axis of one ledger, among the groups of all of them."""

    axis: Axis
    labels: list[Any]

    @cached_property
    def _place(self) -> Ints:
        return np.array([self.labels.index(label) for label in self.axis.labels])

    def of_reported(self, count: int) -> Ints:
        """The group of each of the ledger's claims."""
        return self._place[self.axis.of_profile[:count]]

    def of_new(self, new: NewClaims) -> Ints:
        """The group of each simulated claim."""
        return self._place[self.axis.of_new(new)]


def flows(
    simulation: Simulation,
    roles: Ints,
    axes: Mapping[str, Grouping],
    period: Period,
    client: Client,
) -> Flows:
    """Run a simulation whose reported claims have some `roles`."""
    plain = replace(simulation, valuation=replace(simulation.valuation, discount=None))
    summing = _Summing(plain, roles, axes, period, simulation.valuation.discount)
    parts = dict(in_stretches(_Summing.of_chunks, summing, simulation.numbers, client))
    sums = reduce(_Sums.then, (parts[first] for first in sorted(parts)))
    by_group = {name: summing.means(each) for name, each in sums.by_group.items()}
    paid, reports, closings = sums.by_draw
    return Flows(by_group, paid, reports, closings, sums.by_claim / simulation.draws)


@dataclass(frozen=True)
class _Sums:
    by_group: dict[str, Floats]
    by_draw: Floats
    by_claim: Floats

    def then(self, later: "_Sums") -> "_Sums":
        return _Sums(
            {name: own + later.by_group[name] for name, own in self.by_group.items()},
            np.concatenate([self.by_draw, later.by_draw], axis=1),
            self.by_claim + later.by_claim,
        )


@dataclass(frozen=True)
class _Summing:
    simulation: Simulation
    roles: Ints
    axes: Mapping[str, Grouping]
    period: Period
    discount: Rates | None

    def of_chunks(self, numbers: range) -> _Sums:
        return reduce(_Sums.then, self.simulation.map(self._of_chunk, numbers))

    def means(self, sums: Floats) -> Floats:
        """Batches' means, moved together so that their mean is that of all draws."""
        means = (sums.T / np.bincount(self._batch)).T
        return means + (sums.sum(axis=0) / self.simulation.draws - means.mean(axis=0))

    @cached_property
    def _batch(self) -> Ints:
        return np.arange(self.simulation.draws) * self.period.batches // self.simulation.draws

    @cached_property
    def _end(self) -> float:
        """The time before which a payment is due within the period."""
        day = self.period.later.observed_day
        is_ahead = day > self.simulation.reduced.restated.observed_day
        return float(dates.clock_after(day)) if is_ahead else -np.inf

    def _of_chunk(self, chunk: Chunk) -> _Sums:
        new, reported = chunk.new, len(self.roles)
        moved, amounts = self._payments(chunk)
        roles = np.append(self.roles, self._roles_of(new))
        role, is_due = roles[moved.claim], moved.time < self._end

        shape = self.period.batches, len(Role), 2
        cell = (self._batch[chunk.draws][moved.draw] * len(Role) + role) * 2 + is_due
        by_group, factors = {}, self._factors(moved.time)
        for name, axis in self.axes.items():
            group = np.append(axis.of_reported(reported), axis.of_new(new))[moved.claim]
            key, size = cell * len(axis.labels) + group, np.prod(shape) * len(axis.labels)
            sums = np.zeros((size, len(BASES), len(_VALUES)))
            for basis, amount in enumerate(amounts):
                sums[:, basis] = np.bincount(key, amount, size)[:, None]
                for value, factor in factors.items():
                    sums[:, basis, value] = np.bincount(key, amount * factor, size)
            by_group[name] = sums.reshape(*shape, len(axis.labels), *sums.shape[1:])

        each = chunk.draws.stop - chunk.draws.start, len(Role)
        due, closing = np.flatnonzero(is_due), self._closings(moved, is_due)
        by_draw = [
            totals((moved.draw[due], role[due]), each, moved.amount[due]),
            totals((new.draw, roles[reported:]), each),
            totals((moved.draw[closing], role[closing]), each),
        ]
        by_claim = np.bincount(moved.claim, moved.amount, reported)[:reported].astype(float)
        return _Sums(by_group, np.stack(by_draw), by_claim)

    def _payments(self, chunk: Chunk) -> tuple[Movements, list[Floats]]:
        """The movements, and their amounts on each basis that there is."""
        if self.period.counts:
            new, one = chunk.new, np.ones(len(chunk.new.draw))
            claim = len(self.roles) + np.arange(len(one))
            columns: list[Any] = [new.draw, claim, new.report_time, one, 0 * claim]
            return Movements(*columns), [one]
        assert chunk.movements is not None
        measures = [(basis, False) for basis in BASES]
        return chunk.movements, [chunk.amounts[each] for each in measures if each in chunk.amounts]

    def _roles_of(self, new: NewClaims) -> Ints:
        own, earlier = (
            dates.clock_after(claims.valuation_day)
            for claims in (self.simulation.reduced.claims, self.period.earlier)
        )
        conditions = {
            Role.NOT_INCURRED: (new.accident_time >= own) & bool(self.simulation.future),
            Role.NEW: (new.accident_time >= earlier) & (own > earlier),
            Role.LATE: new.report_time < self._end,
        }
        return np.select(list(conditions.values()), list(conditions), Role.UNREPORTED)

    def _factors(self, time: Floats) -> dict[int, Floats]:
        """By value, the discount factors that are not one."""
        rates = {
            _THEN: (self.discount, self.simulation.reduced.claims),
            _NOW: (self.period.discount, self.period.later),
        }
        factors = {}
        for value, (discount, claims) in rates.items():
            if discount is not None and not self.period.counts:
                start = float(dates.clock_after(claims.valuation_day))
                curve = curves.discount_curve(discount, start)
                factors[value] = curve.growth(time, start)
        return factors

    def _closings(self, moved: Movements, is_due: np.ndarray) -> Ints:
        """The last movement within the period of each claim that was open and is then closed."""
        rows = np.flatnonzero(is_due & (moved.claim < len(self.roles)))
        if not rows.size:
            return rows
        cells, claim = self.simulation.reduced.development_cells, moved.claim[rows]
        is_last = (np.diff(claim, append=-1) != 0) | (np.diff(moved.draw[rows], append=-1) != 0)
        was_open = cells.is_open[cells.reported.state[claim]]
        return rows[is_last & was_open & ~cells.is_open[moved.state[rows]]]
