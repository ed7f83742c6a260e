"""Labelled draws by any grouping, from tallies that are made as they are needed."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_reserve._workers import Client, in_stretches
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.errors import InputError
from bayes_reserve.projection.claim_sizes import CLAIM_SIZE
from bayes_reserve.projection.periods import Periods
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.tally import COUNT, IBNR, NOT_INCURRED, RBNS, Axis, Tally
from bayes_reserve.projection.valuation import Measure

KINDS = {
    "total": [RBNS, IBNR],
    "ibnr": [IBNR],
    "rbns": [RBNS],
    "ibnr_count": [IBNR],
    "not_incurred": [NOT_INCURRED],
    "not_incurred_count": [NOT_INCURRED],
}
PAYMENT_PERIODS = {f"payment_{grain}": grain for grain in MONTHS}
_MONTHS_KEPT = 36
_NO_CUTS = np.empty(0)

Wanted = tuple[tuple[tuple[str, ...], Floats], ...]
"""For each tally, its axes and its cuts."""


class Outcomes:
    """Runs a simulation for the usual groupings, and again for each other one."""

    def __init__(self, simulation: Simulation, client: Client = None) -> None:
        self._simulation, self._client = simulation, client
        self._day = day = simulation.reduced.claims.valuation_day
        cuts = np.union1d(
            Periods.after(day, "month").cuts[:_MONTHS_KEPT], Periods.after(day, "year").cuts
        )
        self._tallies: list[Tally] = []
        names = *simulation.reduced.segments, *[CLAIM_SIZE] * bool(simulation.reduced.development)
        segments = [((name,), _NO_CUTS) for name in names]
        self._tally(((), cuts), (("accident_year",), _NO_CUTS), *segments)

    def of(
        self, kind: str, measure: Measure, names: tuple[str, ...], until: dates.DateLike | None
    ) -> xr.DataArray:
        """The draws of a kind, over each of `names`."""
        groups = tuple(name for name in names if name not in PAYMENT_PERIODS)
        paying = [name for name in names if name in PAYMENT_PERIODS]
        if measure != COUNT and (paying or until is not None):
            self._simulation.reduced.require_dates("A cash flow")
        periods = (
            Periods.after(self._day, PAYMENT_PERIODS[paying[0]])
            if paying
            else Periods([0], _NO_CUTS)
        )
        cuts = periods.cuts
        if until is not None:
            end = dates.last_day(until, "until")
            if end < self._day:
                raise InputError(
                    f"until is {end}, before the valuation date {self._day}. Give a later date."
                )
            cuts = np.append(cuts[cuts < dates.clock_after(end)], dates.clock_after(end))
        tally = self.covering(groups, cuts)
        values = tally.select(measure, KINDS[kind], groups, cuts)
        values = values[..., : None if until is None else -1]
        coords: dict[str, Any] = {"draw": np.arange(len(values))}
        coords |= {name: tally.axes[name].labels for name in groups}
        if paying:
            coords[paying[0]] = periods.labels[: values.shape[-1]]
        draws = xr.DataArray(values if paying else values[..., 0], coords, list(coords), kind)
        is_later = KINDS[kind] == [NOT_INCURRED]
        own = {name: self._span(tally.axes[name], is_later=is_later) for name in groups}
        return draws.isel(own).transpose("draw", *names)

    def of_claims(self, amounts: Floats, names: tuple[str, ...]) -> Floats:
        """The sum of an amount per reported claim, by each of `names`."""
        tally = self.covering(names, _NO_CUTS)
        spans = tuple(self._span(tally.axes[name], is_later=False) for name in names)
        return tally.of_claims(amounts, names)[spans]

    def covering(self, by: tuple[str, ...], cuts: Floats) -> Tally:
        """A tally that is at least this fine."""
        if not any(tally.covers(by, cuts) for tally in self._tallies):
            self._tally((by, cuts))
        return next(tally for tally in self._tallies if tally.covers(by, cuts))

    def _span(self, axis: Axis, *, is_later: bool) -> slice:
        """The accident periods up to the valuation date, or else those after it."""
        if axis.cuts is None:
            return slice(None)
        last, first = axis.of_time(dates.clock([self._day, self._day + dates.DAY]))
        return slice(first, None) if is_later else slice(last + 1)

    def _tally(self, *wanted: tuple[tuple[str, ...], Floats]) -> None:
        simulation, numbers = self._simulation, self._simulation.numbers
        # The same draws can be had here once the cluster has gone.
        is_gone = self._tallies and getattr(self._client, "status", "running") != "running"
        if self._client is None or is_gone:
            self._tallies += _tallied((simulation, wanted), numbers)
            return
        tallies = [Tally(simulation, by, cuts) for by, cuts in wanted]
        for _, parts in in_stretches(_tallied, (simulation, wanted), numbers, self._client):
            for tally, part in zip(tallies, parts, strict=True):
                tally.fill(part)
        self._tallies += tallies


def _tallied(work: tuple[Simulation, Wanted], numbers: range) -> list[Tally]:
    """The tallies of some consecutive chunks."""
    simulation, wanted = work
    span = slice(simulation.span(numbers[0]).start, simulation.span(numbers[-1]).stop)
    tallies = [Tally(simulation, by, cuts, span) for by, cuts in wanted]

    def add(chunk: Chunk) -> None:
        for tally in tallies:
            tally.add(chunk)

    list(simulation.map(add, numbers))
    return tallies
