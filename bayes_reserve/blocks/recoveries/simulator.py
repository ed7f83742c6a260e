"""Drawing recoveries between and after a claim's simulated payments."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.buffers import Buffers
from bayes_reserve.blocks.recoveries.spells import Standing
from bayes_reserve.distributions.jit import inlined, lean

# `paid` is what the development block drew, and `money` the same under the assumed inflation.
CLAIM = np.dtype(
    [(name, "f8") for name in ("paid", "money", "since", "time", "budget")]
    + [(name, "i8") for name in ("draw", "claim", "group", "closed", "again", "state")]
)


class Tables(NamedTuple):
    """The rates and sizes of recoveries, for some draws."""

    waits: Floats
    """The edges of the bands of waiting time. Nothing comes after the last."""
    by_wait: Floats
    """The rate by draw, status and band."""
    by_claim: Floats
    share: Floats
    """A factor on the rate, and the mean share, by draw, group, status, `again` and class."""
    least: float
    """The paid at which the first class starts. Each is twice the one before."""
    concentration: float
    now: float
    is_open: NDArray[np.bool_]
    state: Ints
    """Each reported claim's, in the development block."""
    group: Ints
    """Each claim's, new ones included."""


@lean
def run(
    rng: Generator,
    tables: Tables,
    standing: Standing,
    moved: Buffers,
    money: Floats,
    is_done: NDArray[np.bool_],
    room: NDArray,
    out: Buffers,
) -> int:
    """Copy the movements to `out` with recoveries among them; -1 if it is too short."""
    draws, claims, times, amounts, states = moved
    claim, count = room[0], 0
    is_done[:] = False
    for row in range(len(draws)):
        draw, own = draws[row], claims[row]
        if row == 0 or own != claims[row - 1] or draw != draws[row - 1]:
            _start(rng, tables, standing, claim, draw, own)
            if own < is_done.shape[1]:
                is_done[draw, own] = True
        count = _recover(rng, tables, claim, times[row], out, count)
        closed = 1 - tables.is_open[states[row]]
        if amounts[row] > 0 or closed != claim.closed:
            claim.since = times[row]
        claim.paid, claim.money = claim.paid + amounts[row], claim.money + money[row]
        claim.closed, claim.state, claim.time = closed, states[row], times[row]
        count = _write(claim, money[row], out, count)
        if row + 1 == len(draws) or own != claims[row + 1] or draw != draws[row + 1]:
            count = _recover(rng, tables, claim, math.inf, out, count)
    for draw in range(is_done.shape[0]):
        for own in range(is_done.shape[1]):
            if standing.paid[own] > 0 and not is_done[draw, own]:
                _start(rng, tables, standing, claim, draw, own)
                count = _recover(rng, tables, claim, math.inf, out, count)
    return count if count <= len(out[0]) else -1


@inlined
def _start(
    rng: Generator, tables: Tables, standing: Standing, claim: np.record, draw: int, own: int
) -> None:
    claim.draw, claim.claim, claim.group = draw, own, tables.group[own]
    claim.time, claim.budget = tables.now, rng.standard_exponential()
    claim.paid, claim.since, claim.closed, claim.again = 0.0, tables.now, 0, 0
    if own < len(standing.paid):
        claim.paid, claim.since = standing.paid[own], standing.since[own]
        claim.closed, claim.again = standing.closed[own], standing.again[own]
        claim.state = tables.state[own]
    claim.money = claim.paid


@inlined
def _recover(
    rng: Generator, tables: Tables, claim: np.record, until: float, out: Buffers, count: int
) -> int:
    """Write a claim's recoveries up to the time `until`, and return the new count of rows.

    `budget` is a standard exponential draw. The next recovery comes when the cumulative hazard
    reaches it.
    """
    waits, band = tables.waits, 0
    while claim.paid >= tables.least:
        size = min(int(math.log2(claim.paid / tables.least)), tables.share.shape[-1] - 1)
        cell = (claim.draw, claim.group, claim.closed, claim.again, size)
        waited, end, factor = claim.time - claim.since, until - claim.since, tables.by_claim[cell]
        while True:
            if band + 1 == len(waits) or waited >= end:
                return count
            rate = factor * tables.by_wait[claim.draw, claim.closed, band]
            years = max(min(waits[band + 1], end) - waited, 0.0)
            if rate * years > claim.budget:
                break
            claim.budget, waited, band = claim.budget - rate * years, waited + years, band + 1
        claim.time = max(claim.time, min(claim.since + waited + claim.budget / rate, until))
        mean, concentration = tables.share[cell], tables.concentration
        share = rng.beta(mean * concentration, (1 - mean) * concentration)
        count = _write(claim, -share * claim.money, out, count)
        claim.paid, claim.money = claim.paid * (1 - share), claim.money * (1 - share)
        claim.again, claim.budget = 1, rng.standard_exponential()
    return count


@inlined
def _write(claim: np.record, amount: float, out: Buffers, count: int) -> int:
    draws, claims, times, amounts, states = out
    if count < len(draws):
        draws[count], claims[count], times[count] = claim.draw, claim.claim, claim.time
        amounts[count], states[count] = amount, claim.state
    return count + 1
