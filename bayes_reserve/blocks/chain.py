"""Claims as Markov chains with piecewise-constant rates, simulated event by event."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints, Movements, NewClaims
from bayes_reserve.distributions.size_draws import compiled, draw_size, draw_size_above
from bayes_reserve.errors import InputError

_MOVEMENTS_PER_CLAIM = 8
_MOST_MOVEMENTS = 200_000_000


class Chain(NamedTuple):
    """The rates of moves and the sizes of their payments, for some draws."""

    starts: Floats
    """The age at which each band starts."""
    rate: Floats
    """By draw, group, band and move."""
    first_move: Ints
    """The moves out of state ``s`` are those from ``first_move[s]`` to ``first_move[s + 1]``."""
    target: Ints
    payment_type: Ints
    """For each move, the type of its payment, or -1."""
    is_open: NDArray[np.bool_]
    size: Floats
    """By draw, group, band, type of payment and parameter."""
    family: int
    threshold: float
    rate_group: Ints
    size_group: Ints
    """The groups of each profile."""


@dataclass(frozen=True)
class Reported:
    """Where each reported claim stands on the last day on record."""

    state: Ints
    age: Floats
    time: float
    advanced: Floats
    """What has been paid towards a closing payment that stands for the claim's whole cost."""


def simulate(
    chain: Chain, reported: Reported, new: NewClaims, new_state: Ints, rng: np.random.Generator
) -> Movements:
    """Run every reported claim in each draw, and every new claim, to its end."""
    moving = int(chain.is_open[reported.state].sum()) + len(reported.state) // 20
    capacity = _MOVEMENTS_PER_CLAIM * (len(chain.rate) * moving + len(new.draw)) + 1024
    start = rng.bit_generator.state
    while True:
        out = [np.empty(capacity, dtype) for dtype in (np.int32, np.int32, float, float, bool)]
        count = _run(
            rng,
            chain,
            *(reported.state, reported.age, reported.time, reported.advanced),
            *(new.draw, new.profile, new.report_time, new_state),
            *out,
        )
        if count >= 0:
            return Movements(*(column[:count] for column in out))
        if capacity > _MOST_MOVEMENTS:
            raise InputError(
                "In some draws claims keep paying and practically never close. Use fewer bands, "
                "so that the last one holds more closings, or a firmer prior on the closing rates."
            )
        # Start again from the same random numbers, so that capacity cannot change the result.
        rng.bit_generator.state = start
        capacity *= 3


@compiled
def _run(
    rng: np.random.Generator,
    chain: Chain,
    states: Ints,
    ages: Floats,
    now: float,
    advances: Floats,
    new_draw: Ints,
    new_profile: Ints,
    new_time: Floats,
    new_state: Ints,
    out_draw: NDArray[np.int32],
    out_claim: NDArray[np.int32],
    out_time: Floats,
    out_amount: Floats,
    out_open: NDArray[np.bool_],
) -> int:
    """Fill the `out` arrays, and return how far; -1 if they are too short."""
    starts, rate, first_move, target, payment_type, is_open, size = chain[:7]
    family, threshold, rate_group, size_group = chain[7:]
    total = _total_rates(rate, first_move)
    reported, last_band = len(states), len(starts) - 1
    first_band = np.searchsorted(starts, ages, "right") - 1
    first_new = np.searchsorted(new_draw, np.arange(len(rate) + 1))
    count = 0
    for draw in range(len(rate)):
        for position in range(reported + first_new[draw + 1] - first_new[draw]):
            if position < reported:
                claim = profile = position
                state, age, band = states[claim], ages[claim], first_band[claim]
                origin, advanced = now - age, advances[claim]
            else:
                claim = position + first_new[draw]
                row = claim - reported
                profile, state, origin = new_profile[row], new_state[row], new_time[row]
                age, band, advanced = 0.0, 0, 0.0
            group = rate_group[profile]
            while first_move[state] < first_move[state + 1]:
                # Spend a unit exponential on the cumulative hazard, band by band.
                budget = rng.standard_exponential()
                hazard = total[draw, group, state, band]
                while band < last_band and budget >= hazard * (starts[band + 1] - age):
                    budget -= hazard * (starts[band + 1] - age)
                    band += 1
                    age, hazard = starts[band], total[draw, group, state, band]
                if hazard == 0:
                    break
                age += budget / hazard

                move, pick = first_move[state], rng.random() * hazard
                while move < first_move[state + 1] - 1 and pick >= rate[draw, group, band, move]:
                    pick -= rate[draw, group, band, move]
                    move += 1
                state = target[move]

                amount = 0.0
                kind = 0 if advanced > 0 else payment_type[move]
                if kind >= 0:
                    cell = (draw, size_group[profile], band, kind)
                    a, b = size[(*cell, 0)], size[(*cell, 1)]
                    share, large = size[(*cell, 2)], size[(*cell, 3)]
                    if advanced > 0:
                        amount = draw_size_above(
                            rng, family, a, b, share, large, threshold, advanced
                        )
                        amount, advanced = amount - advanced, 0.0
                    else:
                        amount = draw_size(rng, family, a, b, share, large, threshold)
                if count == len(out_time):
                    return -1
                out_draw[count], out_claim[count], out_time[count] = draw, claim, origin + age
                out_amount[count], out_open[count] = amount, is_open[state]
                count += 1
    return count


@compiled
def _total_rates(rate: Floats, first_move: Ints) -> Floats:
    """The rate of any move, by draw, group, state and band."""
    draws, groups, bands, _ = rate.shape
    total = np.zeros((draws, groups, len(first_move) - 1, bands))
    for draw, group, state, band in np.ndindex(total.shape):
        for move in range(first_move[state], first_move[state + 1]):
            total[draw, group, state, band] += rate[draw, group, band, move]
    return total
