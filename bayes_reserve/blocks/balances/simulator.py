"""Simulating claims step by step, each with its own balances."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayes_reserve.blocks import cells
from bayes_reserve.blocks.balances.peers import Peers, draw_peer
from bayes_reserve.blocks.balances.steps import CLOSED, OPEN, REPORT
from bayes_reserve.blocks.balances.traits import (
    TERMS,
    TRAITS,
    Ranges,
    describe,
    describe_new,
    locate,
    size_of,
)
from bayes_reserve.blocks.balances.waking import class_of
from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.blocks.buffers import Buffers
from bayes_reserve.blocks.tail import draw_large_like
from bayes_reserve.distributions.size_draws import inlined, lean

Records = NDArray[Any]

# `end` is the time at which the claim's latest step ended, or its first will. `room` is what it may
# yet pay within its limit, `error` the share by which the draw's parameters have raised its
# balances, `size` its class while it is closed, and `again` whether it has ever closed.
CLAIM = np.dtype(
    [(name, "f8") for name in ("end", "age", "reserve", "recent", "paid", "room", "error")]
    + [(name, "f8") for name in ("report", "delay")]
    + [(name, "i4") for name in ("claim", "group", "phase", "quiet", "size", "again")],
    align=True,
)
_LEAST_FACTOR = 0.05


class Doubts(NamedTuple):
    """By draw, what no parameter holds."""

    run_off: Floats
    """Beyond the oldest age on record, the yearly rise in the closing rate times its square."""
    late_cost: Floats
    """The factor on payments there."""
    leaps: Floats
    """The share by which the number of large leaps on record falls short of the truth."""


class Tables(NamedTuple):
    """All that a claim's future depends on besides its own balances."""

    ranges: Ranges
    memory: float
    seen_to: Floats
    oldest: Floats
    """By group, the ages from which its claims are like its oldest, and from which they run off."""
    peers: Peers
    surfaces: Floats
    by_group: Floats
    """From `Means.tables`."""
    waking: Floats
    waking_by_group: Floats
    """From `Waking.tables`."""
    tail: Floats
    """From `Tail.table`."""
    doubts: Doubts
    cuts: Floats
    prices: Floats
    """Times between calendar periods, and prices against today's by draw and period."""
    revalues: bool


class Room(NamedTuple):
    """Space for the claim in hand."""

    claim: Records
    traits: Floats
    column: Ints
    weight: Floats

    @classmethod
    def empty(cls) -> "Room":
        """A new one, for one thread."""
        traits, column = np.zeros(TRAITS + 2), np.zeros(TERMS, np.int64)
        return cls(np.zeros(1, CLAIM), traits, column, np.zeros(TERMS))


@lean
def run(
    rng: Generator,
    tables: Tables,
    known: Records,
    new: Records,
    first_new: Ints,
    room: Room,
    out: Buffers,
) -> int:
    """Fill the `out` arrays, and return how far; -1 if they are too short."""
    out_draw, out_claim, out_time, out_amount, out_state = out
    row = 0
    for draw in range(len(tables.surfaces)):
        own = new[first_new[draw] : first_new[draw + 1]]
        for i in range(len(known) + len(own)):
            room.claim[0] = known[i] if i < len(known) else own[i - len(known)]
            claim = room.claim[0]
            while claim.phase != CLOSED or _wakes(rng, tables, draw, claim):
                if row == len(out_draw):
                    return -1
                was_closed, held = claim.phase == CLOSED, claim.reserve * (1 + claim.error)
                out_time[row], out_amount[row] = _step(rng, tables, draw, claim, room)
                if tables.revalues:
                    out_amount[row] = claim.reserve * (1 + claim.error) - held
                out_draw[row], out_claim[row] = draw, claim.claim
                out_state[row] = cells.CLOSED if claim.phase == CLOSED else cells.OPEN
                row += out_amount[row] != 0 or was_closed != (claim.phase == CLOSED)
    return row


@inlined
def _wakes(rng: Generator, tables: Tables, draw: int, claim: Any) -> bool:
    """Whether a closed claim moves again. If so, it is taken to the start of that step."""
    hazard = tables.waking[draw, claim.size]
    if claim.quiet >= len(hazard) - 1 or claim.age > 2 * tables.oldest[claim.group]:
        return False
    factor = tables.waking_by_group[draw, claim.group]
    reached = hazard[claim.quiet] + rng.standard_exponential() / factor
    if reached >= hazard[-1]:
        return False
    while hazard[claim.quiet + 1] <= reached:
        claim.quiet += 1
        claim.end += tables.ranges.step
        claim.age += tables.ranges.step
        claim.recent *= tables.memory
    return True


@inlined
def _step(rng: Generator, tables: Tables, draw: int, claim: Any, room: Room) -> tuple[float, float]:
    """Take a claim through one step, and return when it pays and how much."""
    ranges, traits = tables.ranges, room.traits
    age = min(claim.age, tables.seen_to[claim.group])
    paid = claim.paid * age / claim.age if claim.age > age else claim.paid
    size = size_of(ranges, claim.reserve, claim.recent, paid)
    if claim.phase == REPORT:
        describe_new(ranges, claim.age, claim.delay, traits)
    else:
        quiet = min(claim.quiet, int(age / ranges.step))
        describe(ranges, age, claim.reserve, claim.recent, size, quiet, traits)
    kind = tables.peers.kinds[claim.phase, claim.group]
    traits[TRAITS], traits[TRAITS + 1] = kind[0], kind[1]
    peer = tables.peers.steps[draw_peer(rng, tables.peers, claim.phase, traits)]

    amount, left, factor = 0.0, 0.0, 1 + claim.error
    if peer.outcome > 0:
        outcome, departure = _outcome(rng, tables, draw, claim, room, peer, size)
        amount, left = outcome * peer.share, outcome * (1 - peer.share)
        # Parameter error is carried to the first order. Compounded, it would raise the mean.
        factor += departure
        claim.error += departure * outcome / (outcome + size - claim.reserve)
    stays, oldest = peer.stays, tables.oldest[claim.group]
    if claim.age > oldest:
        factor *= tables.doubts.late_cost[draw]
        if (
            rng.random()
            < tables.doubts.run_off[draw] * (claim.age - oldest) / oldest**2 * ranges.step
        ):
            amount, left, stays = amount + left, 0.0, False

    start = claim.report if claim.phase == REPORT else claim.end
    if claim.phase != REPORT:
        claim.end += ranges.step
        claim.age += ranges.step
    time, paid = start + rng.random() * (claim.end - start), 0.0
    if amount > 0:
        price = tables.prices[draw, np.searchsorted(tables.cuts, time)]
        paid = min(amount * price * max(factor, _LEAST_FACTOR), claim.room)
    claim.room -= paid
    claim.paid += amount
    claim.recent = claim.recent * tables.memory + amount
    claim.reserve = min(left, claim.room)
    claim.quiet = claim.quiet + 1 if stays and not peer.moves else 0
    claim.phase = OPEN if stays else CLOSED
    if not stays:
        claim.size, claim.again = class_of(ranges, claim.paid, claim.again), 1
    return time, paid


@inlined
def _outcome(
    rng: Generator, tables: Tables, draw: int, claim: Any, room: Room, peer: Any, size: float
) -> tuple[float, float]:
    """A peer's outcome at the claim's own scale, and the share that the draw's parameters add."""
    if peer.rarity > 0:
        leap = draw_large_like(rng, tables.tail[draw], peer.rarity)
        return size + leap, tables.doubts.leaps[draw]
    locate(room.traits, room.column, room.weight)
    surface, own = tables.surfaces[draw, claim.phase], tables.by_group[draw, claim.phase]
    log_mean, departure = own[claim.group, 0], own[claim.group, 1]
    for term in range(TERMS):
        column = np.uint32(room.column[term])
        log_mean += room.weight[term] * surface[column, 0]
        departure += room.weight[term] * surface[column, 1]
    outcome = _faded(tables, claim, size * math.exp(log_mean), size) * peer.outcome
    if outcome > size:  # what was tenfold for a small peer is less for a large claim
        outcome = size + (outcome - size) * math.sqrt(peer.size / size)
    return min(outcome, max(size, tables.ranges.ceiling)), departure


@inlined
def _faded(tables: Tables, claim: Any, mean: float, size: float) -> float:
    """A mean outcome, whose development dies away at ages and sizes beyond those on record."""
    steady, ranges = max(claim.reserve, (1 - tables.memory) * claim.recent), tables.ranges
    if claim.phase != OPEN or (mean < steady and claim.reserve < steady):
        return mean
    by_age, by_size = min(ranges.top_age / claim.age, 1.0), min(ranges.top_size / size, 1.0)
    # Where nothing is reserved, a mean above recent payments is no growth, but the usual payment.
    return steady + (mean - steady) * (by_age**2 if claim.reserve > 0 else 1.0) * math.sqrt(by_size)
