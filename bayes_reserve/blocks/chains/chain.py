"""Claims as Markov chains with piecewise-constant rates, simulated event by event."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints, Movements, NewClaims
from bayes_reserve.blocks.buffers import Buffers, filled
from bayes_reserve.distributions.size_draws import compiled, draw_size, draw_size_above

_MOVEMENTS_PER_CLAIM = 8
SLIVER = 1e-9


class Moves(NamedTuple):
    """Every way to leave a state, or to pay and stay in it, in order of source and event.

    An event is a kind of move, with a rate of its own. States past the last of `is_open` are
    those of a claim about to be reported. It leaves them at once, by one more event.
    """

    source: Ints
    event: Ints
    target: Ints
    payment_type: Ints
    """-1 for a move without payment."""
    is_open: NDArray[np.bool_]


class Chain(NamedTuple):
    """The rates of moves and the sizes of their payments, for some draws.

    Rates and sizes are products of factors, so no table spans states and ages and periods.
    """

    moves: Moves
    starts: Floats
    """The age at which each band starts."""
    step: float
    """The time between evaluations, within which a claim makes one net move at most; or zero."""
    rate: Floats
    """By draw, group, band and event."""
    state_rate: Floats
    """A factor by draw, state and event."""
    choice: Floats
    """By draw and move, its probability given its source and event."""
    size: Floats
    """By draw, group, band, type of payment and parameter. A share is given as odds."""
    move_size: Floats
    """A factor by draw, move and parameter."""
    family: int
    threshold: float
    rate_group: Ints
    size_group: Ints
    """The groups of each profile."""
    rate_cuts: Floats
    calendar_rate: Floats
    """Times between calendar periods, and a factor by draw, period and event."""
    size_cuts: Floats
    calendar_size: Floats
    """The same for amounts, with one factor per period."""


@dataclass(frozen=True)
class Reported:
    """Where each reported claim stands on the last day on record."""

    state: Ints
    age: Floats
    time: float
    advanced: Floats
    """What has been paid towards a closing payment that stands for the claim's whole cost."""


def simulate(
    chain: Chain,
    reported: Reported,
    new: NewClaims,
    entry: tuple[Ints, Floats],
    rng: np.random.Generator,
) -> Movements:
    """Run every reported claim in each draw to its end, and every new one from its `entry`."""
    moves, (_, _, _, events) = chain.moves, chain.rate.shape
    rows = np.arange((max(moves.source.max() + 1, len(moves.is_open))) * (events + 1) + 1)
    first_move = np.searchsorted(moves.source * (events + 1) + moves.event, rows)
    moving = int(moves.is_open[reported.state].sum()) + len(reported.state) // 20
    known = reported.state, reported.age, reported.advanced
    arriving = new.draw, new.profile, new.report_time, *entry
    return filled(
        lambda out: _run(rng, chain, first_move, reported.time, known, arriving, out),
        _MOVEMENTS_PER_CLAIM * (len(chain.rate) * moving + len(new.draw)),
        rng,
    )


@compiled
def _run(
    rng: np.random.Generator,
    chain: Chain,
    first_move: Ints,
    now: float,
    reported: tuple[Ints, Floats, Floats],
    new: tuple[Ints, Ints, Floats, Ints, Floats],
    out: Buffers,
) -> int:
    """Fill the `out` arrays, and return how far; -1 if they are too short.

    This is one function because numba counts references to every array passed in a call,
    which would cost more than the event itself.
    """
    moves, starts, step, rate, state_rate, choice, size, move_size = chain[:8]
    family, threshold, rate_group, size_group, rate_cuts, calendar_rate = chain[8:14]
    size_cuts, calendar_size = chain[14:]
    _, _, target, payment_type, is_open = moves
    states, ages, advances = reported
    new_draw, new_profile, new_time, new_state, new_age = new
    out_draw, out_claim, out_time, out_amount, out_state = out

    events, last_band = rate.shape[-1], len(starts) - 1
    band_ends, period_ends = np.append(starts[1:], np.inf), np.append(rate_cuts, np.inf)
    size_ends = np.append(size_cuts, np.inf)
    first_band = np.searchsorted(starts, ages + SLIVER) - 1
    first_period, first_size = (
        np.searchsorted(rate_cuts, now + SLIVER),
        np.searchsorted(size_cuts, now + SLIVER),
    )
    first_new = np.searchsorted(new_draw, np.arange(len(rate) + 1))
    lowest, highest = np.full(len(is_open), events), np.full(len(is_open), -1)
    for move in range(len(target)):  # the range of events that can happen in each state
        source, own_event = moves.source[move], moves.event[move]
        if own_event < events:
            lowest[source], highest[source] = min(lowest[source], own_event), own_event
    hazards, count = np.empty(events), 0
    for draw in range(len(rate)):
        for position in range(len(states) + first_new[draw + 1] - first_new[draw]):
            if position < len(states):
                claim = profile = position
                state, age, advanced = states[claim], ages[claim], advances[claim]
                origin, band = now - age, int(first_band[claim])
            else:
                claim = position + first_new[draw]
                row = claim - len(states)
                profile, state, age, advanced = new_profile[row], new_state[row], new_age[row], 0.0
                if step > 0:  # its clock starts with the step that it is reported in
                    age += (new_time[row] - now) % step
                origin, band = new_time[row] - age, 0
            is_past = origin + age < now - SLIVER  # only when a history is drawn again
            period, size_period = (0, 0) if is_past else (int(first_period), int(first_size))
            group = rate_group[profile]

            while True:
                while band_ends[band] <= age + SLIVER:
                    band += 1
                while period_ends[period] <= origin + age + SLIVER:
                    period += 1
                event, earliest = events, age
                if state < len(is_open):
                    # Spend a unit exponential on the cumulative hazard, piece by piece.
                    budget = rng.standard_exponential()
                    while True:
                        total = 0.0
                        for e in range(lowest[state], highest[state] + 1):
                            own = rate[draw, group, band, e] * state_rate[draw, state, e]
                            hazards[e] = own * calendar_rate[draw, period, e]
                            total += hazards[e]
                        end = min(band_ends[band], period_ends[period] - origin)
                        if (total == 0 and band == last_band) or budget < total * (end - age):
                            break
                        budget -= total * (end - age)
                        age = end
                        if end == band_ends[band]:
                            band += 1
                        else:
                            period += 1
                    if total == 0:
                        break
                    age += budget / total
                    event, pick = int(lowest[state]), float(rng.random() * total)
                    while event < highest[state] and pick >= hazards[event]:
                        pick -= hazards[event]
                        event += 1

                row = state * (events + 1) + event
                move, last_move = first_move[row], first_move[row + 1] - 1
                pick = rng.random() if move < last_move else 0.0
                while move < last_move and pick >= choice[draw, move]:
                    pick -= choice[draw, move]
                    move += 1
                state, time = target[move], origin + age
                if step > 0:
                    age = (math.floor(age / step + SLIVER) + 1) * step
                    time = origin + age - rng.random() * min(step, age - earliest)

                amount, kind = 0.0, 0 if advanced > 0 else payment_type[move]
                if kind >= 0:
                    cell = size_group[profile]
                    a = size[draw, cell, band, kind, 0] * move_size[draw, move, 0]
                    b = size[draw, cell, band, kind, 1]
                    c = size[draw, cell, band, kind, 2] * move_size[draw, move, 2]
                    large = size[draw, cell, band, kind, 3] * move_size[draw, move, 3]
                    while size_ends[size_period] <= time:
                        size_period += 1
                    index = calendar_size[draw, size_period, 0]
                    if advanced > 0:
                        cost = draw_size_above(
                            rng, family, a, b, c, large, threshold, advanced / index
                        )
                        amount, advanced = cost * index - advanced, 0.0
                    else:
                        amount = draw_size(rng, family, a, b, c, large, threshold) * index
                if count == len(out_time):
                    return -1
                out_draw[count], out_claim[count], out_time[count] = draw, claim, time
                out_amount[count], out_state[count] = amount, state
                count += 1
    return count
