"""Simulating a `Chain`, for a batch of claims side by side.

Boumezoued and Devineau (2017, section 3.3) simulate by thinning. Our rates are piecewise constant,
so the time of a claim's next move is drawn directly, with the same distribution: it is where the
cumulative hazard reaches a unit exponential draw, the claim's ``budget``. The event is then chosen
in proportion to its rate, and the destination by its probability.

Written claim by claim, that loop is slow, because the processor cannot predict its branches. So
each pass takes all claims of a batch through one small stage (`_renew`, `_age`, `_move`), and sorts
them into the queues of the next stages by arithmetic, with no branch.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayes_reserve.blocks.chains.chain import SLIVER, Chain, Reported
from bayes_reserve.blocks.chains.large_payments import draw_payment
from bayes_reserve.blocks.common.base import Floats, Ints, Movements, NewClaims
from bayes_reserve.blocks.common.buffers import Buffers, Index, filled, for_batch, record
from bayes_reserve.distributions.jit import lean, stage
from bayes_reserve.distributions.size_draws import draw_size, draw_size_above

Records = NDArray[Any]

_MOVEMENTS_PER_CLAIM = 8  # a first guess at the length of the output, which grows if need be
_CLOSED_PER_MOVING = 20  # for that guess, one claim in so many is taken to reopen
_BATCH = 512  # claims at a time, few enough to stay in the processor's cache

# `origin` is the time at age zero, `since` the age at the last evaluation, `budget` the hazard that
# the claim has yet to outlive, and `total` its present rate. `row` counts its moves, and then
# points to its next row of output.
_CLAIM = record("age origin since budget total advanced", "claim state band period group cell row")
_MOVE = record("time", "lane move band")
# `a`, `b`, `c` and `large` are the family's parameters, as `draw_size` takes them. `index` is the
# level of prices, and `advanced` what has been paid towards it.
_PAYMENT = record("a b c large index advanced", "row")


class _Layout(NamedTuple):
    """What the simulator looks up."""

    first_move: Index
    """By source and event."""
    target: Index
    band_ends: Floats
    period_ends: Floats
    most_hazard: Floats
    """A bound on the hazard left in a claim's life, by draw, group, band and kind of state."""
    kind: Index
    """By state: absorbing, closed or open."""


class _Batch(NamedTuple):
    """Working arrays for the claims of a batch. A lane is one claim's place in them."""

    lanes: Records
    waiting: Index
    due: Index
    """Queues of lanes: those that age, and those whose next move has come."""
    log: Records
    payments: Records


def simulate(
    chain: Chain, reported: Reported, new: NewClaims, entry: tuple[Ints, Floats], rng: Generator
) -> Movements:
    """Run every reported claim in each draw to its end, and every new one from its `entry`."""
    draws, (chain, layout) = len(chain.rate), _laid_out(chain)
    claim = np.flatnonzero(layout.kind[reported.state])
    known = _starting(chain, claim, reported.state[claim], reported.age[claim], reported.time)
    known["claim"], known["advanced"] = claim, reported.advanced[claim]

    state, age = entry
    if chain.step:  # its clock starts with the step that it is reported in
        age = age + (new.report_time - reported.time) % chain.step
    arriving = _starting(chain, new.profile, state, age, new.report_time)
    arriving["claim"] = len(reported.age) + np.arange(len(arriving))
    first_new = np.searchsorted(new.draw, np.arange(draws + 1))
    moving = int(chain.moves.is_open[reported.state].sum()) + len(claim) // _CLOSED_PER_MOVING
    claims = draws * moving + len(arriving)

    def run(out: Buffers) -> int:
        waiting, due = np.empty((2, _BATCH), np.uint32)
        log = np.empty(for_batch(out, _BATCH, claims), _MOVE)
        batch = _Batch(np.empty(_BATCH, _CLAIM), waiting, due, log, np.empty(_BATCH, _PAYMENT))
        return _run(rng, chain, layout, known, arriving, first_new, batch, out)

    return filled(run, _MOVEMENTS_PER_CLAIM * claims, rng)


def _laid_out(chain: Chain) -> tuple[Chain, _Layout]:
    """The chain with no rate for an event that a state has no move for, and its look-ups."""
    moves, events = chain.moves, chain.rate.shape[-1]
    rows = np.arange((max(moves.source.max() + 1, len(moves.is_open))) * (events + 1) + 1)
    first_move = np.searchsorted(moves.source * (events + 1) + moves.event, rows)
    can_happen = np.diff(first_move).reshape(-1, events + 1)[: len(moves.is_open), :events] > 0
    chain = chain._replace(state_rate=chain.state_rate * can_happen)
    closed = _closed_hazard(chain)
    return chain, _Layout(
        first_move.astype(np.uint32),
        moves.target.astype(np.uint32),
        np.append(chain.starts[1:], np.inf),
        np.append(chain.rate_cuts, np.inf),
        np.stack([np.zeros(closed.shape), closed, np.full(closed.shape, np.inf)], axis=-1),
        (can_happen.any(axis=1) * (1 + moves.is_open)).astype(np.uint32),
    )


def _closed_hazard(chain: Chain) -> Floats:
    """By draw, group and band, a bound on the hazard that a closed claim has left in its life."""
    factor = chain.state_rate[:, ~chain.moves.is_open].max(axis=1, initial=0)
    rate = np.einsum("dgbe,de->dgb", chain.rate, factor * chain.calendar_rate.max(axis=1))
    within = np.where(rate > 0, np.diff(chain.starts, append=np.inf), 0.0) * rate
    return within[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _starting(
    chain: Chain, profile: Ints, state: Ints, age: Floats, time: Floats | float
) -> Records:
    """Claims that have some state and age at some time."""
    claims = np.zeros(len(profile), _CLAIM)
    claims["state"], claims["origin"] = state, time - age
    claims["age"] = claims["since"] = age
    claims["band"] = np.searchsorted(chain.starts, age + SLIVER) - 1
    claims["period"] = np.searchsorted(chain.rate_cuts, time + SLIVER, "right")
    claims["group"], claims["cell"] = chain.rate_group[profile], chain.size_group[profile]
    return claims


@lean
def _run(
    rng: Generator,
    chain: Chain,
    layout: _Layout,
    known: Records,
    new: Records,
    first_new: Ints,
    batch: _Batch,
    out: Buffers,
) -> int:
    """Fill the `out` arrays, and return how far; -1 if they are too short."""
    lanes, count = batch.lanes, 0
    for draw in range(len(chain.rate)):
        own = new[first_new[draw] : first_new[draw + 1]]
        for start in range(0, len(known) + len(own), _BATCH):
            size = min(_BATCH, len(known) + len(own) - start)
            for i in range(start, start + size):
                lanes[i - start] = known[i] if i < len(known) else own[i - len(known)]
            room = min(len(batch.log), len(out[0]) - count)
            logged = _live(rng, chain, layout, draw, batch, size, room)
            if logged < 0:
                return -1
            for i in range(size):  # the output is in order of claim
                count, lanes[i].row = count + lanes[i].row, count
            for first in range(0, logged, _BATCH):
                log = batch.log[first : min(first + _BATCH, logged)]
                paying = _write(chain, layout, draw, lanes, log, batch.payments, out)
                _pay(rng, chain, draw, batch.payments[:paying], out[3])
    return count


@stage
def _live(
    rng: Generator, chain: Chain, layout: _Layout, draw: int, batch: _Batch, size: int, room: int
) -> int:
    """Log every move of the first `size` lanes, and return their number; -1 past `room`."""
    lanes, waiting, due, log, _ = batch
    aging = moving = logged = 0
    for lane in range(size):
        is_unreported = lanes[lane].state >= len(layout.kind)
        waiting[aging] = due[moving] = lane
        aging += not is_unreported
        moving += is_unreported
    aging = _renew(rng, layout, draw, lanes, waiting[:aging], waiting)
    while aging + moving:
        if logged + moving > room:
            return -1
        _move(rng, chain, layout, draw, lanes, due[:moving], log[logged:])
        logged += moving
        aging += _renew(rng, layout, draw, lanes, due[:moving], waiting[aging:])
        aging, moving = _age(chain, layout, draw, lanes, waiting[:aging], due)
    return logged


@stage
def _renew(
    rng: Generator, layout: _Layout, draw: int, lanes: Records, moved: Index, waiting: Index
) -> int:
    """Give each claim that has moved a new budget, and queue those that can use it up."""
    most, kind, count = layout.most_hazard[draw], layout.kind, 0
    for lane in moved:
        claim = lanes[lane]
        claim.budget = rng.standard_exponential()
        waiting[count] = lane
        count += claim.budget < most[claim.group, claim.band, kind[claim.state]]
    return count


@stage
def _age(
    chain: Chain, layout: _Layout, draw: int, lanes: Records, waiting: Index, due: Index
) -> tuple[int, int]:
    """Take claims to their next move or change of rate, and count the two queues that result."""
    rate, state_rate, calendar = chain.rate[draw], chain.state_rate[draw], chain.calendar_rate[draw]
    aging = moving = 0
    for lane in waiting:
        claim = lanes[lane]
        group, band, state, period = claim.group, claim.band, claim.state, claim.period
        age, budget, total = claim.age, claim.budget, 0.0
        for e in range(rate.shape[-1]):
            total += rate[group, band, e] * state_rate[state, e] * calendar[period, e]
        band_end, period_end = layout.band_ends[band], layout.period_ends[period] - claim.origin
        end, reached = min(band_end, period_end), age + budget / total
        happens = reached < end
        goes_on = ~happens & (end < math.inf) & ((total > 0) | (band_end < math.inf))
        claim.total, claim.age = total, min(end, reached)
        claim.budget = max(budget - total * (end - age), 0.0)
        claim.band = band + (goes_on & (band_end <= period_end))
        claim.period = period + (goes_on & (band_end > period_end))
        waiting[aging] = due[moving] = lane
        aging += goes_on
        moving += happens
    return aging, moving


@stage
def _move(
    rng: Generator,
    chain: Chain,
    layout: _Layout,
    draw: int,
    lanes: Records,
    due: Index,
    log: Records,
) -> None:
    """Choose, make and log the move of each claim that is due."""
    rate, state_rate, calendar = chain.rate[draw], chain.state_rate[draw], chain.calendar_rate[draw]
    choice, step, events = chain.choice[draw], chain.step, chain.rate.shape[-1]
    for i, lane in enumerate(due):
        claim = lanes[lane]
        group, band, state, period = claim.group, claim.band, claim.state, claim.period
        event = events
        if state < len(state_rate):
            event, pick, total = 0, rng.random() * claim.total, 0.0
            for e in range(events - 1):
                total += rate[group, band, e] * state_rate[state, e] * calendar[period, e]
                event += pick >= total
        row = np.uint32(state * (events + 1) + event)
        move, last_move = layout.first_move[row], layout.first_move[row + 1] - 1
        pick = rng.random() if move < last_move else 0.0
        while move < last_move and pick >= choice[move]:
            pick -= choice[move]
            move += 1
        time = claim.origin + claim.age
        if step > 0:
            age = (math.floor(claim.age / step + SLIVER) + 1) * step
            time = claim.origin + age - rng.random() * min(step, age - claim.since)
            claim.age = claim.since = age
            while layout.band_ends[claim.band] <= age + SLIVER:
                claim.band += 1
            while layout.period_ends[claim.period] <= claim.origin + age + SLIVER:
                claim.period += 1
        claim.state = layout.target[np.uint32(move)]
        claim.row += 1
        entry = log[i]
        entry.time, entry.lane, entry.move, entry.band = time, lane, move, band


@stage
def _write(
    chain: Chain,
    layout: _Layout,
    draw: int,
    lanes: Records,
    log: Records,
    payments: Records,
    out: Buffers,
) -> int:
    """Write each logged move to its claim's next row, and queue and count those that pay."""
    out_draw, out_claim, out_time, out_amount, out_state = out
    size, move_size, calendar = chain.size[draw], chain.move_size[draw], chain.calendar_size[draw]
    cuts, count = chain.size_cuts, 0
    per_year = (len(cuts) - 1) / (cuts[-1] - cuts[0]) if len(cuts) > 1 else 1.0
    first, last = cuts[0] if len(cuts) else 0.0, float(len(cuts))
    for i in range(len(log)):
        entry, payment = log[i], payments[np.uint32(count)]
        claim, move, time = lanes[entry.lane], entry.move, entry.time
        # A claim that has paid an advance cannot close at nil, so it takes the first type's size.
        kind = chain.moves.payment_type[move] * (claim.advanced <= 0)
        own = size[claim.cell, entry.band, np.uint32(max(kind, 0))]
        payment.a, payment.b = own[0] * move_size[move, 0], own[1]
        payment.c, payment.large = own[2] * move_size[move, 2], own[3] * move_size[move, 3]
        payment.index = calendar[np.uint32(min(max((time - first) * per_year + 1, 0.0), last)), 0]
        payment.advanced, claim.advanced = claim.advanced, 0.0
        row = payment.row = claim.row
        claim.row, count = row + 1, count + (kind >= 0)
        out_draw[row], out_claim[row], out_time[row] = draw, claim.claim, time
        out_amount[row], out_state[row] = 0.0, layout.target[move]
    return count


@stage
def _pay(rng: Generator, chain: Chain, draw: int, payments: Records, amounts: Floats) -> None:
    """Draw the size of each payment."""
    family, threshold, large_table = chain.family, chain.threshold, chain.large[draw]
    for i in range(len(payments)):
        payment = payments[i]
        a, b, c, large, index = payment.a, payment.b, payment.c, payment.large, payment.index
        if payment.advanced > 0:
            floor = payment.advanced / index
            cost = draw_size_above(rng, family, a, b, c, large, threshold, floor)
            amounts[payment.row] = cost * index - payment.advanced
        elif len(large_table):
            amounts[payment.row] = draw_payment(rng, large_table, a, b) * index
        else:
            amounts[payment.row] = draw_size(rng, family, a, b, c, large, threshold) * index
