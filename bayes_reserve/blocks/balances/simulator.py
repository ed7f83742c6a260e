r"""Simulating claims step by step, each with its own balances.

A step has four stages:

1. `_describe` finds the claim's size :math:`S` and its traits.
2. `draw_peers` draws a past step that began alike, with the size :math:`S_*` and the ratio
   :math:`\varepsilon_*` of its outcome to its mean.
3. `_outcomes` gives the step its outcome. With :math:`v = \mu \varepsilon_*` for the mean
   :math:`\mu`, that is :math:`\min(v, S) + (v - S)^+ \sqrt{S_* / S}`. If the peer's step was a
   large leap, it is :math:`S` plus a draw from the Pareto tail.
4. `_advance` splits the outcome into a payment and a case reserve as the peer did, and closes the
   claim if the peer closed.

Each stage waits on memory, so a whole batch of claims goes through one stage at a time. The
processor then works on several claims at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayes_reserve.blocks.balances.closed_claims import Dormant, class_of
from bayes_reserve.blocks.balances.peers import Peers, draw_peers
from bayes_reserve.blocks.balances.steps import CLOSED, OPEN, REPORT
from bayes_reserve.blocks.balances.traits import TRAITS, Ranges, height, on_scale, size_of
from bayes_reserve.blocks.common import cells
from bayes_reserve.blocks.common.base import Floats, Ints, Movements
from bayes_reserve.blocks.common.buffers import Buffers, Index, filled, for_batch, record
from bayes_reserve.blocks.common.tail import draw_large_like
from bayes_reserve.distributions.jit import lean, stage

Records = NDArray[Any]

# `end` is the time at which the claim's latest step ended, or its first will. `room` is what it may
# yet pay within its limit, `error` the share by which the draw's parameters have raised its
# balances, and `again` whether it has ever closed. While it is closed, `size` is its class and
# `wakes_at` the hazard that it outlives. `row` counts its movements, and then points to its next
# row of output.
CLAIM = record(
    "end age reserve recent paid room error report delay wakes_at",
    "claim draw group phase quiet size again row",
)
# `held` is the case reserve before the step. The draw's parameters add the share `departure` to its
# outcome, and multiply its payment by `factor`.
_STEP = record("size held lot outcome departure factor", "lane phase peer")
_MOVE = record("time amount", "lane state")
_LEAST_FACTOR = 0.05  # parameter error is linear, so it needs a floor to keep payments positive
_BATCH = 1024  # claims in hand at once, few enough to stay in the processor's cache
_MOVEMENTS_PER_CLAIM = 8  # a first guess at the room for the output, which grows if need be
_LAST_WAKING = 2  # times the run-off age; an older closed claim stays closed


class Doubts(NamedTuple):
    """By draw, the uncertainties that are set by judgement and not fitted."""

    run_off: Floats
    """Beyond the oldest age A, a claim has a further closing rate of this times (age - A) / A²."""
    late_cost: Floats
    """The factor on payments there."""
    leaps: Floats
    """The relative error in the rate of large leaps, which is applied to their amounts."""


class Tables(NamedTuple):
    """All that a claim's future depends on besides its own balances."""

    ranges: Ranges
    memory: float
    seen_to: Floats
    oldest: Floats
    """By group, the age at which its traits stop growing, and the age from which it runs off."""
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
    first_period: float
    period: float
    prices: Floats
    """When calendar periods begin, their length, and prices against today's by draw and period."""
    revalues: bool
    """As in `BalanceCells`."""


class Start(NamedTuple):
    """The reported claims that may yet move."""

    known: Records
    open: Records
    dormant: Dormant
    oldest: float

    @classmethod
    def of(cls, known: Records, ages: Floats) -> "Start":
        """With the `ages` of all reported claims."""
        oldest = float(known["age"].max(initial=ages.max()))
        return cls(known, known[known["phase"] == OPEN], Dormant.of(known), oldest)


class _Batch(NamedTuple):
    """Room for the claims in hand, one to a lane, and for the next step of each that goes on."""

    lanes: Records
    steps: Records
    traits: Floats
    queues: Index
    log: Records
    by_quiet: Floats
    """The trait of so many quiet steps, up to where it stops growing."""


def simulate(
    tables: Tables, start: Start, arriving: Records, draw: Ints, rng: Generator
) -> Movements:
    """Run every reported claim in each draw to its end, and each arriving one in its own `draw`."""
    woken_in, rows, reached = start.dormant.woken(tables.waking, tables.waking_by_group, rng)
    woken, draws = start.known.take(rows), len(tables.prices)
    woken["draw"], woken["wakes_at"], arriving["draw"] = woken_in, reached, draw
    others = np.concatenate(
        [woken[woken["age"] <= _LAST_WAKING * tables.oldest[woken["group"]]], arriving]
    )
    others = others.take(np.argsort(others["draw"], kind="stable"))
    first_other = np.searchsorted(others["draw"], np.arange(draws + 1))
    claims = draws * len(start.open) + len(others)

    def run(out: Buffers) -> int:
        per_age = tables.ranges.per_age
        batch = _Batch(
            np.empty(_BATCH, CLAIM),
            np.empty(_BATCH, _STEP),
            np.empty((_BATCH, TRAITS + 2)),
            np.empty((2, _BATCH), np.uint32),
            np.empty(for_batch(out, _BATCH, claims), _MOVE),
            on_scale.py_func(np.arange(1, math.exp(1 / per_age) + 1), per_age),
        )
        return _run(rng, tables, start.open, others, first_other, batch, out)

    return filled(run, _MOVEMENTS_PER_CLAIM * claims, rng)


@lean
def _run(
    rng: Generator,
    tables: Tables,
    shared: Records,
    others: Records,
    first_other: Ints,
    batch: _Batch,
    out: Buffers,
) -> int:
    """Fill the `out` arrays, and return how far; -1 if they are too short."""
    lanes, steps, traits, queues, log, by_quiet = batch
    out_draw, out_claim, out_time, out_amount, out_state = out
    total, count = len(tables.prices) * len(shared) + len(others), 0
    draw = taken = 0
    for begun in range(0, total, _BATCH):
        size = going = min(_BATCH, total - begun)
        for lane in range(size):
            while taken == len(shared) + first_other[draw + 1] - first_other[draw]:
                draw, taken = draw + 1, 0
            other = first_other[draw] + taken - len(shared)
            lanes[lane] = shared[taken] if taken < len(shared) else others[other]
            lanes[lane].draw, steps[lane].lane, taken = draw, lane, taken + 1
        logged = np.int64(0)  # not a literal, for which numba would compile a stage again
        while going:
            if logged + going > min(len(log), len(out_draw) - count):
                return -1
            own = steps[:going]
            _describe(tables, by_quiet, lanes, own, traits)
            draw_peers(rng, tables.peers, traits, own, queues)
            _outcomes(rng, tables, lanes, own, traits, queues[0])
            going, logged = _advance(rng, tables, lanes, own, queues[0], log, logged)
        for lane in range(size):  # each claim's movements are neighbours in the output
            count, lanes[lane].row = count + lanes[lane].row, count
        for i in range(logged):
            move = log[i]
            claim = lanes[move.lane]
            row, claim.row = claim.row, claim.row + 1
            out_draw[row], out_claim[row], out_time[row] = claim.draw, claim.claim, move.time
            out_amount[row], out_state[row] = move.amount, move.state
    return count


@stage
def _describe(
    tables: Tables, by_quiet: Floats, lanes: Records, steps: Records, traits: Floats
) -> None:
    """Write the size and the traits with which each step begins, as `traits_of` has them."""
    ranges, kinds = tables.ranges, tables.peers.kinds
    per_step = 1 / ranges.step  # logs are faster in single precision, and the trees have no more
    for i in range(len(steps)):
        step, own = steps[i], traits[i]
        claim = lanes[step.lane]
        if claim.phase == CLOSED:  # it is taken to the start of the step in which it wakes
            hazard = tables.waking[claim.draw, claim.size]
            while claim.quiet + 2 < len(hazard) and hazard[claim.quiet + 1] <= claim.wakes_at:
                claim.quiet += 1
                claim.end += ranges.step
                claim.age += ranges.step
                claim.recent *= tables.memory
        age, paid = claim.age, claim.paid
        if age > tables.seen_to[claim.group]:
            age = tables.seen_to[claim.group]
            paid *= age / claim.age
        size = size_of(ranges, claim.reserve, claim.recent, paid)
        if claim.phase == REPORT:
            own[0] = min(claim.age * per_step, 1.0)
            own[1] = on_scale(np.float32(1 + claim.delay * per_step), ranges.per_delay)
        else:
            own[0] = on_scale(np.float32(1 + age * per_step), ranges.per_age)
            own[1] = on_scale(np.float32(size / ranges.least), ranges.per_size)
        own[2], own[3] = claim.reserve / size, claim.recent / size
        own[4] = by_quiet[np.uint32(min(claim.quiet, age / ranges.step, len(by_quiet) - 1))]
        own[5], own[6] = kinds[claim.phase, claim.group, 0], kinds[claim.phase, claim.group, 1]
        step.size, step.held, step.phase = size, claim.reserve * (1 + claim.error), claim.phase


@stage
def _outcomes(
    rng: Generator,
    tables: Tables,
    lanes: Records,
    steps: Records,
    traits: Floats,
    queue: Index,
) -> None:
    """Give each step its peer's outcome, at the claim's own scale."""
    peers, surfaces, by_group, count = tables.peers.steps, tables.surfaces, tables.by_group, 0
    for i in range(len(steps)):
        steps[i].outcome, steps[i].factor, queue[count] = 0.0, 1 + lanes[steps[i].lane].error, i
        count += peers[steps[i].peer].outcome > 0
    for j in range(count):
        step, own = steps[queue[j]], traits[queue[j]]
        draw, phase, group = lanes[step.lane].draw, step.phase, lanes[step.lane].group
        step.outcome, step.departure = (
            height(surfaces[-1, phase], own) + by_group[-1, phase, group],
            height(surfaces[draw, phase], own) + by_group[draw, phase, group],
        )
    for j in range(count):
        step = steps[queue[j]]
        step.outcome = step.size * math.exp(step.outcome)
    for j in range(count):
        step = steps[queue[j]]
        claim, peer, size, departure = lanes[step.lane], peers[step.peer], step.size, step.departure
        if peer.rarity > 0:
            outcome = size + draw_large_like(rng, tables.tail[claim.draw], peer.rarity)
            departure = tables.doubts.leaps[claim.draw]
        else:
            outcome = _faded(tables.ranges, tables.memory, claim, step.outcome, size) * peer.outcome
            # Small claims multiply their cost more readily, so a rise is scaled by relative size.
            outcome = min(outcome, size) + max(outcome - size, 0.0) * math.sqrt(peer.size / size)
            outcome = min(outcome, max(size, tables.ranges.ceiling))
        # Parameter error is added up over the steps. Multiplied up, it would raise the mean.
        step.outcome, step.factor = outcome, step.factor + departure
        claim.error += departure * outcome / (outcome + size - claim.reserve)


@stage
def _faded(ranges: Ranges, memory: float, claim: Any, mean: float, size: float) -> float:
    """The mean outcome, drawn towards no development at ages and sizes beyond those on record.

    No development means that the outcome is `steady`: the case reserve, or else the recent pace of
    payments.
    """
    if claim.age <= ranges.top_age and size <= ranges.top_size:
        return mean
    steady = max(claim.reserve, (1 - memory) * claim.recent)
    if claim.phase != OPEN or (mean < steady and claim.reserve < steady):
        return mean
    by_age, by_size = min(ranges.top_age / claim.age, 1.0), min(ranges.top_size / size, 1.0)
    # Where nothing is reserved, a mean above recent payments is no growth, but the usual payment.
    return steady + (mean - steady) * (by_age**2 if claim.reserve > 0 else 1.0) * math.sqrt(by_size)


@stage
def _advance(
    rng: Generator,
    tables: Tables,
    lanes: Records,
    steps: Records,
    queue: Index,
    log: Records,
    logged: int,
) -> tuple[int, int]:
    """Take each step and log it. Return how many claims go on, and how far the log is filled."""
    length, doubts, prices = tables.ranges.step, tables.doubts, tables.prices
    going = closed = 0
    for i in range(len(steps)):
        step = steps[i]
        lane, factor, peer = step.lane, step.factor, tables.peers.steps[step.peer]
        claim = lanes[lane]
        amount, left = step.outcome * peer.share, step.outcome * (1 - peer.share)
        stays, oldest = peer.stays, tables.oldest[claim.group]
        if claim.age > oldest:
            factor *= doubts.late_cost[claim.draw]
            chance = doubts.run_off[claim.draw] * (claim.age - oldest) / (oldest * oldest) * length
            if rng.random() < chance:
                amount, left, stays = amount + left, 0.0, False

        start = claim.report
        if claim.phase != REPORT:
            start, claim.end, claim.age = claim.end, claim.end + length, claim.age + length
        time = start + step.lot * (claim.end - start)
        period = min(max((time - tables.first_period) / tables.period, 0.0), prices.shape[1] - 1.0)
        price = prices[claim.draw, np.uint32(period)]
        paid = min(amount * price * max(factor, _LEAST_FACTOR), claim.room)
        claim.room -= paid
        claim.paid += amount
        claim.recent = claim.recent * tables.memory + amount
        claim.reserve = min(left, claim.room)
        claim.quiet = (claim.quiet + 1) * (stays > peer.moves)
        if tables.revalues:
            paid = claim.reserve * (1 + claim.error) - step.held
        is_seen = (paid != 0) | ((claim.phase == CLOSED) == stays)
        claim.phase = OPEN if stays else CLOSED

        move = log[logged]
        move.time, move.amount, move.lane = time, paid, lane
        move.state = cells.OPEN if stays else cells.CLOSED
        logged, claim.row = logged + is_seen, claim.row + is_seen
        steps[going].lane = queue[closed] = lane
        going, closed = going + stays, closed + 1 - stays

    for j in range(closed if tables.waking.shape[-1] > 1 else 0):
        claim = lanes[queue[j]]
        claim.size, claim.again = class_of(tables.ranges, claim.paid, claim.again), 1
        claim.wakes_at = (
            -math.log(1 - rng.random()) / tables.waking_by_group[claim.draw, claim.group]
        )
        steps[going].lane = queue[j]
        wakes = claim.wakes_at < tables.waking[claim.draw, claim.size, -1]
        going += wakes & (claim.age <= _LAST_WAKING * tables.oldest[claim.group])
    return going, logged
