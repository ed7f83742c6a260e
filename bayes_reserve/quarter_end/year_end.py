"""A simulated future cut a year after the valuation date: what is seen by then, and what is not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve._workers import Client, in_stretches
from bayes_reserve.blocks.balances.block import Balances
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.common.base import Floats, Ints, Movements, NewClaims
from bayes_reserve.blocks.link_ratios.block import LinkRatios
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import report_times, reporting_delays
from bayes_reserve.claims.values import levels
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.tally import Axis
from bayes_reserve.projection.valuation import GROSS

Flags = NDArray[np.bool_]
Result = TypeVar("Result")

_MEMORY = 1 / 3  # years over which a payment fades from the recent ones
_SMALL = 0.03  # of the mean claim


@dataclass(frozen=True)
class Files:
    """The claim files of some draws a year on: those that were open, moved or came in.

    It holds only what an insurer would see by then, and is all that the reserve is made from.
    """

    draw: Ints
    claim: Ints
    """As in `Movements`."""
    profile: Ints
    part: Ints
    """That of a blend which the draw follows. It is not seen, and must not inform the reserve."""
    year: Ints
    """The position of the accident year. Accidents after the valuation date follow the last."""
    is_new: Flags
    is_open: Flags
    state: Ints
    age: Floats
    delay: Floats
    quiet: Floats
    """The years since the claim last moved."""
    years_open: Floats
    paid_to_date: Floats
    paid: Floats
    recent: Floats
    recovered: Floats
    payments: Floats
    log_payments: Floats
    """The year's payments: net, faded, those that came back, their number and their logs' sum."""
    opening_reserve: Floats
    case_reserve: Floats
    overpaid: Floats
    """By how much paid exceeds incurred, as link ratios allow."""

    def __getitem__(self, rows: Any) -> "Files":
        return Files(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, several: list["Files"]) -> "Files":
        """The rows of several, one after another."""
        return cls(*map(np.concatenate, zip(*(vars(f).values() for f in several), strict=True)))


class YearEnd:
    """Cuts a simulation's chunks at the `horizon`."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, reduced = simulation, simulation.reduced
        claims, current = reduced.claims, reduced.claims.current
        self.now = float(dates.clock_after(claims.valuation_day))
        self.horizon = self.now + 1
        self.years = Axis.named("accident_year", claims)
        incurred = (current["paid"].abs() + current["case_reserve"].fillna(0.0).abs()).mean()
        self.small = _SMALL * float(incurred) or 1.0
        """An amount that stands in for nothing, where a claim's size divides or is logged."""
        self.segments = [pd.factorize(levels(claims.profiles[n]))[0] for n in reduced.segments]
        numbers = claims.profiles.select_dtypes("number").astype(float).fillna(0.0)
        self.covariates = [*self.segments, *numbers.to_numpy().T]

        block, cells = reduced.development, reduced.development_cells
        self._blend = block if isinstance(block, Blend) else None
        blocks = list(self._blend.parts.values()) if self._blend else [block]
        own = cells.parts if self._blend else [cells]
        self.parts = len(blocks)
        self._revalues = np.array([_keeps_case_reserves(each) for each in blocks])
        revaluing = [
            replace(each, revalues=True) if revalues else each
            for each, revalues in zip(own, self._revalues, strict=True)
        ]
        self._revaluing = replace(cells, parts=revaluing) if self._blend else revaluing[0]
        first_state = np.cumsum([0, *(len(each.states) for each in own)])
        self._state = np.stack([each.reported.state for each in own]) + first_state[:-1, None]
        self._is_open = np.asarray(cells.is_open)

        self._reported, self._delay = report_times(claims), reporting_delays(claims)
        last = claims.movements.groupby("claim")["last"].max()
        self._moved = self._reported.copy()
        self._moved[last.index] = dates.clock_after(last)
        self._paid = current["paid"].to_numpy()
        self._reserve = current["case_reserve"].fillna(0.0).clip(lower=0).to_numpy()

    def over(self, consume: Callable[[Chunk], Result], client: Client) -> list[Result]:
        """What `consume` makes of each chunk, in order, here or on a cluster."""
        work = self.simulation, consume
        done = dict(in_stretches(_consumed, work, self.simulation.numbers, client))
        return [result for first in sorted(done) for result in done[first]]

    def part(self, chunk: Chunk) -> Ints:
        """The part of a blend that each draw follows."""
        if self._blend is None:
            return np.zeros(chunk.draws.stop - chunk.draws.start, np.int64)
        return self._blend._picked(self.simulation.parameters(chunk.draws))

    def year(self, new: NewClaims) -> Ints:
        """The accident year of each reported claim, and then of each new one."""
        later = len(self.years.labels)
        own = np.where(new.accident_time < self.now, self.years.of_new(new), later)
        return np.append(self.years.of_profile, own)

    def files(self, chunk: Chunk) -> Files:
        """What is on file at the horizon, in each of a chunk's draws."""
        assert chunk.movements is not None
        new, part, known = chunk.new, self.part(chunk), len(self._paid)
        year = _only(chunk.movements, chunk.movements.time < self.horizon)
        place = self._place(chunk, year.draw, year.claim)
        is_active = np.append(self._is_open[self._state[part]], new.report_time < self.horizon)
        is_active[place[year.claim < known]] = True
        places = np.flatnonzero(is_active)
        is_new = places >= len(part) * known
        draw, claim = np.divmod(places, known)
        claim[is_new] = places[is_new] - (len(part) - 1) * known
        draw[is_new] = new.draw[claim[is_new] - known]

        def summed(amounts: Any, at: Ints = place) -> Floats:
            return np.bincount(at, amounts, len(is_active))[places].astype(float)

        def of_claim(reported: Any, arriving: Any) -> Any:
            return np.append(reported, np.broadcast_to(arriving, len(new.draw)))[claim]

        last = np.full(len(is_active), -1)
        is_last = np.diff(place, append=-1) != 0
        last[place[is_last]] = np.flatnonzero(is_last)
        last = last[places]
        before = np.where(is_new, -1, self._state[part[draw], claim * ~is_new])
        state = np.where(last < 0, before, np.append(year.state, 0)[last])
        is_open = np.append(self._is_open, True)[state]
        reported = of_claim(self._reported, new.report_time)
        moved = np.where(
            last < 0, of_claim(self._moved, new.report_time), np.append(year.time, 0.0)[last]
        )
        paid, out = summed(year.amount), year.amount.clip(min=0)
        opening, changes = of_claim(self._reserve, 0.0), self._revaluations(chunk, part)
        change = summed(changes.amount, self._place(chunk, changes.draw, changes.claim))
        return Files(
            draw=draw,
            claim=claim,
            profile=of_claim(np.arange(known), new.profile),
            part=part[draw],
            year=self.year(new)[claim],
            is_new=is_new,
            is_open=is_open,
            state=state,
            age=self.horizon - reported,
            delay=of_claim(self._delay, new.delay),
            quiet=self.horizon - moved,
            years_open=np.where(is_open, self.horizon, moved) - reported.clip(min=self.now),
            paid_to_date=of_claim(self._paid, 0.0) + paid,
            paid=paid,
            recent=summed(out * np.exp((year.time - self.horizon) / _MEMORY)),
            recovered=summed(out - year.amount),
            payments=summed(out > 0),
            log_payments=summed(np.log1p(out / (_SMALL * self.small))),
            opening_reserve=opening,
            case_reserve=(opening + change).clip(min=0) * is_open,
            overpaid=-(opening + change).clip(max=0) * is_open,
        )

    def amounts(self, chunk: Chunk) -> dict[str, Floats]:
        """Each of a chunk's payments, by basis."""
        gross, ceded = chunk.amounts[GROSS], chunk.amounts.get(("ceded", False))
        return {"gross": gross} | ({} if ceded is None else {"net": gross - ceded})

    def still_to_pay(self, chunk: Chunk, files: Files, basis: str) -> Floats:
        """What each file goes on to pay after the horizon."""
        moved = chunk.movements
        assert moved is not None
        own = self._place(chunk, files.draw, files.claim)
        later = self.amounts(chunk)[basis] * (moved.time >= self.horizon)
        place = self._place(chunk, moved.draw, moved.claim)
        return np.bincount(place, later, own.max(initial=0) + 1)[own].astype(float)

    def _place(self, chunk: Chunk, draw: Any, claim: Any) -> Ints:
        """A number for each claim in each draw. New claims follow the last draw's reported ones."""
        known, draws = len(self._paid), chunk.draws.stop - chunk.draws.start
        return np.where(claim < known, draw, draws - 1).astype(np.int64) * known + claim

    def _revaluations(self, chunk: Chunk, part: Ints) -> Movements:
        """The year's changes in case reserves, from the random numbers that gave its payments."""
        simulation, block = self.simulation, self.simulation.reduced.development
        assert block is not None and chunk.movements is not None
        if not self._revalues[part].any():
            return _only(chunk.movements, slice(0))
        _, rng, _ = simulation.streams(chunk.draws.start // simulation.chunk_size)
        moved = block.simulate(self._revaluing, simulation.parameters(chunk.draws), chunk.new, rng)
        return _only(moved, (moved.time < self.horizon) & self._revalues[part][moved.draw])


def _consumed(work: tuple[Simulation, Callable[[Chunk], Result]], numbers: range) -> list[Result]:
    simulation, consume = work
    return list(simulation.map(consume, numbers))


def _keeps_case_reserves(block: Any) -> bool:
    """Whether a block simulates case reserves that its states do not show."""
    return isinstance(block, LinkRatios) or (
        isinstance(block, Balances) and bool(block.case_reserves)
    )


def _only(moved: Movements, rows: Any) -> Movements:
    return Movements(*(column[rows] for column in vars(moved).values()))
