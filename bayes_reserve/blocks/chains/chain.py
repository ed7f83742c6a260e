"""Claims as Markov chains with piecewise-constant rates, simulated event by event."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints, Movements, NewClaims
from bayes_reserve.blocks.buffers import Buffers, filled
from bayes_reserve.distributions.size_draws import draw_size, draw_size_above, lean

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
    moves, (draws, *_, events) = chain.moves, chain.rate.shape
    rows = np.arange((max(moves.source.max() + 1, len(moves.is_open))) * (events + 1) + 1)
    first_move = np.searchsorted(moves.source * (events + 1) + moves.event, rows)
    by_event = np.diff(first_move).reshape(-1, events + 1)[: len(moves.is_open), :events] > 0
    is_absorbing = ~by_event.any(axis=1)
    layout = _Layout(
        first_move,
        by_event.argmax(axis=1),
        np.where(is_absorbing, -1, events - 1 - by_event[:, ::-1].argmax(axis=1)),
        np.append(chain.starts[1:], np.inf),
        np.append(chain.rate_cuts, np.inf),
        np.append(chain.size_cuts, np.inf),
        _closed_hazard(chain, by_event),
        np.empty(events),
    )
    claim = np.flatnonzero(~is_absorbing[reported.state])
    age = reported.age[claim]
    known = claim, reported.state[claim], age, np.searchsorted(chain.starts, age + SLIVER) - 1
    first_new = np.searchsorted(new.draw, np.arange(draws + 1))
    arriving = first_new, new.profile, new.report_time, *entry
    cases = (*known, reported.advanced), arriving
    moving = int(moves.is_open[reported.state].sum()) + len(claim) // 20
    return filled(
        lambda out: _run(rng, chain, layout, reported.time, *cases, out),
        _MOVEMENTS_PER_CLAIM * (draws * moving + len(new.draw)),
        rng,
    )


class _Layout(NamedTuple):
    """What the simulator looks up."""

    first_move: Ints
    """By source and event."""
    lowest: Ints
    highest: Ints
    """By state, the range of events that can happen in it."""
    band_ends: Floats
    period_ends: Floats
    size_ends: Floats
    closed_hazard: Floats
    hazards: Floats
    """Room for one claim's, by event."""


def _closed_hazard(chain: Chain, by_event: NDArray[np.bool_]) -> Floats:
    """By draw, group and band, a bound on the hazard that a closed claim has left in its life."""
    closed = ~chain.moves.is_open
    factor = (chain.state_rate * by_event)[:, closed].max(axis=1, initial=0)
    rate = np.einsum("dgbe,de->dgb", chain.rate, factor * chain.calendar_rate.max(axis=1))
    within = np.where(rate > 0, np.diff(chain.starts, append=np.inf), 0.0) * rate
    return np.ascontiguousarray(within[..., ::-1].cumsum(axis=-1)[..., ::-1])


@lean
def _run(
    rng: np.random.Generator,
    chain: Chain,
    layout: _Layout,
    now: float,
    reported: tuple[Ints, Ints, Floats, Ints, Floats],
    new: tuple[Ints, Ints, Floats, Ints, Floats],
    out: Buffers,
) -> int:
    """Fill the `out` arrays, and return how far; -1 if they are too short."""
    moves, _, step, rate, state_rate, choice, size, move_size = chain[:8]
    family, threshold, rate_group, size_group, _, calendar_rate, _, calendar_size = chain[8:]
    _, _, target, payment_type, is_open = moves
    first_move, lowest, highest, band_ends, period_ends, size_ends, closed_hazard, hazards = layout
    claims, states, ages, bands, advances = reported
    first_new, new_profile, new_time, new_state, new_age = new
    out_draw, out_claim, out_time, out_amount, out_state = out

    events, last_band, count = rate.shape[-1], len(band_ends) - 1, 0
    first_period = first_size = 0
    while period_ends[first_period] < now + SLIVER:
        first_period += 1
    while size_ends[first_size] < now + SLIVER:
        first_size += 1
    for draw in range(len(rate)):
        for position in range(len(claims) + first_new[draw + 1] - first_new[draw]):
            if position < len(claims):
                claim = profile = claims[position]
                state, age, band = states[position], ages[position], bands[position]
                origin, advanced = now - age, advances[claim]
            else:
                row = position - len(claims) + first_new[draw]
                claim, profile, state, age = (
                    len(advances) + row,
                    new_profile[row],
                    new_state[row],
                    new_age[row],
                )
                if step > 0:  # its clock starts with the step that it is reported in
                    age += (new_time[row] - now) % step
                origin, band, advanced = new_time[row] - age, 0, 0.0
            is_past = origin + age < now - SLIVER  # only when a history is drawn again
            period, size_period = (0, 0) if is_past else (first_period, first_size)
            group, cell = rate_group[profile], size_group[profile]

            while state >= len(is_open) or highest[state] >= 0:
                while band_ends[band] <= age + SLIVER:
                    band += 1
                event, earliest = events, age
                if state < len(is_open):
                    # Spend a unit exponential on the cumulative hazard, piece by piece.
                    budget = rng.standard_exponential()
                    if not is_open[state] and budget >= closed_hazard[draw, group, band]:
                        break
                    while period_ends[period] <= origin + age + SLIVER:
                        period += 1
                    low, high = lowest[state], highest[state]
                    while True:
                        total = 0.0
                        for e in range(low, high + 1):
                            own = rate[draw, group, band, e] * state_rate[draw, state, e]
                            total += own * calendar_rate[draw, period, e]
                            hazards[e] = total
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
                    event, pick = low, rng.random() * total
                    for e in range(low, high):
                        event += pick >= hazards[e]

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
