"""The figures that drive a reserve, in the ledger and in the model's replays of the same claims."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    Movements,
    NewClaims,
    count_draws,
    totals,
)
from bayes_reserve.blocks.common.cells import CLOSED, OPEN
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates, housekeeping
from bayes_reserve.claims.history import (
    ages,
    history,
    observation_step,
    report_times,
    reporting_delays,
)
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.projection import histories
from bayes_reserve.projection.simulation import Chunk, Simulation

OPEN_CLAIMS, BY_YEAR, BY_AGE, LATEST, LARGEST = CHECKS = (
    "open claims by age",
    "paid by accident year",
    "paid by claim age",
    "the latest period",
    "the largest claims",
)
Figures = dict[tuple[str, str], Floats]
"""By check and name, a value for each history."""

_AGES = np.array([0, 1, 2, 3, 5])  # in periods
_MOST_YEARS = 10
_SHORT_HISTORY = 3.0
_NEAR_END = 0.04  # years, by which a loss run may miss the end of a period
_MOST_CLAIMS = 20_000
_CLAIMS_PER_CHUNK = 100_000


class Replays(NamedTuple):
    """The ledger's figures, and those of some replays."""

    seen: Figures
    drawn: Figures
    paid: Floats | None = None
    """What each claim has paid, in order of size: a row for the ledger, then one for each replay.
    None unless every claim was replayed."""


def compared(reduced: Reduced, posterior: Draws, replays: int, seed: int) -> Replays:
    """Replay the reports, and the reported claims."""
    frame = _Frame.of(reduced, seed)
    name = LATEST, f"claims reported {frame.latest}"
    is_latest = report_times(reduced.restated) > frame.now - frame.period
    seen = {name: np.array([is_latest.sum()], dtype=float)}
    drawn = {name: frame.reports(posterior, replays, seed)}
    if reduced.development is None or not reduced.has_dates:
        return Replays(seen, drawn)

    simulation = Simulation(reduced, posterior, replays, seed)
    each = int(np.clip(_CLAIMS_PER_CHUNK // len(frame.claim), 1, simulation.chunk_size))

    def replayed(first: int) -> tuple[Figures, Floats]:
        """Each chunk has a random stream of its own, so any thread may draw it."""
        parameters = simulation.parameters(slice(first, min(first + each, replays)))
        return frame.replayed(parameters, np.random.default_rng([seed, 1, first]))

    seen |= frame.observed()
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(os.cpu_count()) as pool:
        chunks, paid = zip(*pool.map(replayed, range(0, replays, each)), strict=True)
    drawn |= {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}
    is_whole = len(frame.claim) == len(reduced.claims)
    return Replays(seen, drawn, np.concatenate([frame.ledger[1], *paid]) if is_whole else None)


@dataclass(frozen=True)
class _Frame:
    """The claims that are replayed, and the periods that their figures are summed in.

    Periods are counted back from the end of the record, so that coarse dates cannot blur them.
    """

    reduced: Reduced
    claim: Ints
    now: float
    period: float
    dated_from: float
    """The time from which the ledger says when payments and closings fell."""

    @classmethod
    def of(cls, reduced: Reduced, seed: int) -> "_Frame":
        claims, block = reduced.restated, reduced.development
        now, step = float(dates.clock_after(claims.observed_day)), observation_step(claims)[0]
        is_coarse = step > 0.25 or claims.resolution == "year" or (block and block.payment_grain)
        period = 1.0 if is_coarse or ages(claims).max() >= _SHORT_HISTORY else 0.5
        claim = np.sort(np.random.default_rng(seed).permutation(len(claims))[:_MOST_CLAIMS])
        return cls(reduced, claim, now, period, _dated_from(claims, now, period))

    @property
    def latest(self) -> str:
        return "in the last year" if self.period == 1 else "in the last six months"

    def reports(self, posterior: Draws, count: int, seed: int) -> Floats:
        """How many claims are reported in the latest period, in each of some histories."""

        def counted(chunk: Chunk) -> Floats:
            time = chunk.new.report_time
            draw = chunk.new.draw[(time > self.now - self.period) & (time < self.now)]
            return totals((draw,), (chunk.draws.stop - chunk.draws.start,))

        alone = histories.blank(replace(self.reduced, development=None))
        return np.concatenate(list(Simulation(alone, posterior, count, seed).map(counted)))

    def observed(self) -> Figures:
        return self.ledger[0]

    @cached_property
    def ledger(self) -> tuple[Figures, Floats]:
        claims = self.reduced.restated
        rows = history(claims)
        rows = rows[rows["claim"].isin(self.claim)]
        time = report_times(claims)[rows["claim"]] + (rows["earliest"] + rows["latest"]) / 2
        if claims.evaluation_dates:
            time = dates.clock_after(rows["last"]) - _NEAR_END
        # What a listing's open claims have paid is an advance on their cost, which replays lack.
        amount = rows["amount"] * (claims.has_history | ~rows["open"])
        claim = self.claim.searchsorted(rows["claim"])
        columns = 0 * claim, claim, time, amount, np.where(rows["open"], OPEN, CLOSED)
        moved = Movements(*columns)
        return self._figures(moved, moved.state == OPEN, 1)

    def replayed(self, draws: Draws, rng: np.random.Generator) -> tuple[Figures, Floats]:
        claims, count, block = self.reduced.restated, count_draws(draws), self.reduced.development
        assert block is not None
        new = NewClaims(
            np.repeat(np.arange(count), len(self.claim)),
            *(np.tile(column, count) for column in self._arrivals),
        )
        cells = self.reduced.development_cells
        moved = block.simulate(cells, draws, new, rng)
        past = np.flatnonzero((moved.claim >= len(claims)) & (moved.time < self.now))
        moved = Movements(*(column.take(past) for column in vars(moved).values()))
        moved = replace(moved, claim=moved.claim - len(claims) - moved.draw * len(self.claim))
        return self._figures(moved, cells.is_open.take(moved.state), count)

    @cached_property
    def _arrivals(self) -> list[Any]:
        """Each replayed claim's profile, accident time, report time and delay."""
        claims = self.reduced.restated
        accident = dates.clock(claims.current["accident_first"])
        columns = np.arange(len(claims)), accident, report_times(claims), reporting_delays(claims)
        return [column[self.claim] for column in columns]

    @cached_property
    def _keeps_status(self) -> bool:
        """Whether open means the same to the model as to the ledger. Dormant claims differ."""
        cells, is_open = self.reduced.development_cells, self.reduced.claims.current["open"]
        parts = getattr(cells, "parts", [cells])
        return all((part.is_open[part.reported.state] == is_open).all() for part in parts)

    def _figures(self, moved: Movements, is_open: np.ndarray, count: int) -> tuple[Figures, Floats]:
        """Those of `count` histories, and what their claims have paid, in order of size."""
        (_, accident, reported, _), shape = self._arrivals, (count, len(self.claim))
        own = moved.draw * np.int64(shape[1]) + moved.claim
        is_first = np.diff(own, prepend=-1) != 0
        change = np.subtract(is_open, is_first | np.roll(is_open, 1), dtype=float)
        still_open = 1.0 + np.bincount(own, change, count * shape[1]).reshape(shape)
        paid = np.bincount(own, moved.amount, count * shape[1]).reshape(shape).astype(float)
        by_size = np.sort(paid)

        age = np.floor((self.now - reported) / self.period).astype(int)
        band, names = _AGES.searchsorted(age, "right") - 1, self._age_names()
        figures = {
            (OPEN_CLAIMS, f"open claims aged {names[b]}"): still_open[:, band == b].sum(axis=1)
            for b in np.unique(band)
            if self._keeps_status
        }
        year = accident.astype(int)
        first = year.max() - _MOST_YEARS + 1
        for each in np.unique(year.clip(min=first)):
            name = f"paid on accidents {'up to' if each == first > year.min() else 'of'} {each}"
            figures[BY_YEAR, name] = paid[:, year.clip(min=first) == each].sum(axis=1)
        top = int(np.clip(shape[1] // 200, 3, 20))
        figures[LARGEST, f"paid on the {top} largest claims"] = by_size[:, -top:].sum(axis=1)
        if self.dated_from >= self.now:
            return figures, by_size

        back = np.floor((self.now - moved.time) / self.period).astype(int)
        band_of = _AGES.searchsorted(np.arange(_AGES[-1] + 1), "right") - 1
        paid_at = band_of.take(age.take(moved.claim) - back, mode="clip")
        is_dated = moved.time > self.dated_from
        cell, dated = moved.draw * len(_AGES) + paid_at, moved.amount * is_dated
        by_age = np.bincount(cell, dated, count * len(_AGES)).reshape(count, -1)
        for b in range(band.max() + 1):
            figures[BY_AGE, f"paid at the age of {names[b]}"] = by_age[:, b]
        flows = {"paid": moved.amount} | ({"claims closed": -change} if self._keeps_status else {})
        rows = np.flatnonzero(is_dated & (back == 0))
        for name, amount in flows.items():
            latest = np.bincount(moved.draw[rows], amount[rows], count)
            figures[LATEST, f"{name} {self.latest}"] = latest
        return figures, by_size

    def _age_names(self) -> list[str]:
        years = [f"{age * self.period:g}" for age in _AGES]
        spans = [f"{a} to {b} years" for a, b in pairwise(years)]
        return [*spans, f"{years[-1]} years or more"]


def _dated_from(claims: Claims, now: float, period: float) -> float:
    """The time from which the ledger says in which period each payment and closing fell."""
    if claims.running.query("was_open and not open")["undated"].mean() > 0.1:
        return now
    if claims.evaluation_dates:
        runs, start = dates.clock_after(claims.evaluation_dates), now
        while np.abs(runs - start + period).min() < _NEAR_END:
            start -= period
        return start - period * (report_times(claims).min() > start - period)
    day = housekeeping.opening_balances(claims)
    return -np.inf if np.isnat(day) else float(dates.clock_after(day))
