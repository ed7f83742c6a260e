"""Claims taken forward period by period."""

import math
from typing import NamedTuple

import numpy as np

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.blocks.buffers import Buffers
from bayes_reserve.blocks.cells import CLOSED
from bayes_reserve.blocks.increments.amounts import DECREASE
from bayes_reserve.blocks.increments.outcomes import (
    CLOSES,
    FIRST_CLOSES,
    INCREASE,
    LARGE,
    NO_CHANGE,
    PARTIAL,
)
from bayes_reserve.blocks.increments.steps import FIRST, FROM_POSITIVE, FROM_ZERO
from bayes_reserve.distributions.size_draws import gamma_below, inlined, lean


class Tables(NamedTuple):
    """The parameters, by draw, and the settings."""

    odds: Floats
    means: Floats
    """By level and regression. Level 0 is the intercept's, and each covariate's follow."""
    offsets: Ints
    """Where each covariate's levels start."""
    shapes: Floats
    pareto: Floats
    sizes: Ints
    """By source, that whose sizes its increases have."""
    development: Ints
    """The level of each development period up to the last."""
    edges: Floats
    large: float
    has_status: bool
    has_dates: bool
    end: float
    per_year: float


class Cases(NamedTuple):
    """Claims, with the levels of their accident period, delay and group."""

    claim: Ints
    accident: Ints
    delay: Ints
    group: Ints
    period: Ints
    development: Ints
    """The next period, in the calendar and since the accident."""
    total: Floats
    closed: Ints
    reserve: Floats
    earliest: Floats
    """The time from which it can move."""


@lean
def run(
    rng: np.random.Generator,
    tables: Tables,
    reported: Cases,
    new: Cases,
    first_new: Ints,
    out: Buffers,
) -> int:
    """Fill `out`, and return how far; -1 if it is too short. Like claims must be neighbours."""
    count, horizon = 0, len(tables.development)
    for draw in range(len(tables.odds)):
        odds, like, quiet = tables.odds[draw], (-1, 0, 0, 0, 0, 0), 0.0
        for row in range(len(reported.claim)):
            if count + horizon + 2 > len(out[0]):
                return -1
            levels = _levels(tables, reported, row, reported.total[row], reported.closed[row])
            if levels != like:
                # Most claims never move again, and one random number can tell.
                like, quiet = levels, 1.0
                for development in range(reported.development[row], horizon):
                    at = _at(tables, levels, development)
                    stays, flips = _chances(odds, at, reported.total[row] > 0, reported.closed[row])
                    quiet *= stays * (1 - flips * tables.has_status)
            luck = rng.random()
            if luck >= quiet or not reported.closed[row]:
                count = _develop(rng, tables, draw, reported, row, False, luck, out, count)
        for row in range(first_new[draw], first_new[draw + 1]):
            if count + horizon + 2 > len(out[0]):
                return -1
            count = _develop(rng, tables, draw, new, row, True, rng.random(), out, count)
    return count


@inlined
def _develop(
    rng: np.random.Generator,
    tables: Tables,
    draw: int,
    cases: Cases,
    row: int,
    is_new: bool,
    first_luck: float,
    out: Buffers,
    count: int,
) -> int:
    """Take one claim to the horizon. Nothing happens while `luck` is below the chance of that."""
    odds, total, closed = tables.odds[draw], cases.total[row], cases.closed[row]
    start, owed, luck = cases.development[row], cases.reserve[row], float(first_luck)
    last, levels = (
        max(len(tables.development) - 1, start - 1 + is_new),
        _levels(tables, cases, row, total, closed),
    )
    for development in range(start, last + 1):
        if is_new and development == start:
            at, source = _at(tables, levels, 0), FIRST
            moves = rng.random() < _chance(odds, at, INCREASE + FIRST)
            flips = rng.random() < _chance(odds, at, FIRST_CLOSES)
        else:
            at, source = _at(tables, levels, development), FROM_POSITIVE if total > 0 else FROM_ZERO
            stays, flipping = _chances(odds, at, total > 0, closed)
            flipping *= tables.has_status
            quiet = stays * (1 - flipping)
            if luck < quiet:
                luck /= quiet
                continue
            moves = luck - quiet < 1 - stays
            flips = not moves or rng.random() < flipping
            luck = rng.random()
        change = _change(rng, tables, draw, at, source, total) if moves else 0.0
        total, closed, owed = total + change, closed ^ flips, owed + change
        levels = _levels(tables, cases, row, total, closed)
        if tables.has_dates and (moves or flips):
            time = _time(rng, tables, cases, row, development)
            count, owed = _write(out, count, draw, cases.claim[row], time, change, closed), 0.0
    if not tables.has_dates:
        return _write(out, count, draw, cases.claim[row], math.inf, owed, CLOSED)
    if closed:
        return count
    stop = tables.end + (cases.period[row] + last + 1 - start) / tables.per_year
    return _write(out, count, draw, cases.claim[row], stop, 0.0, CLOSED)


@inlined
def _change(
    rng: np.random.Generator, tables: Tables, draw: int, at: tuple, source: int, total: float
) -> float:
    """An increment, given that it is not zero."""
    odds = tables.odds[draw]
    if source == FROM_POSITIVE:
        rises = _chance(odds, at, INCREASE + source)
        falls = (1 - rises) * (1 - _chance(odds, at, NO_CHANGE))
        if rng.random() * (rises + falls) >= rises:
            if rng.random() >= _chance(odds, at, PARTIAL):
                return -total
            shape, mean = tables.shapes[draw, DECREASE], _product(tables.means[draw], at, DECREASE)
            return total * math.expm1(-rng.standard_gamma(shape) * mean / shape)
    source = tables.sizes[source]
    if rng.random() < _chance(odds, at, LARGE + source):
        index, scale = tables.pareto[draw, -1], tables.pareto[draw, source]
        return tables.large + index * scale * math.expm1(rng.standard_exponential() / index)
    shape = tables.shapes[draw, source]
    scale = _product(tables.means[draw], at, source) / shape
    return scale * gamma_below(rng, shape, tables.large / scale)


@inlined
def _levels(tables: Tables, cases: Cases, row: int, total: float, closed: int) -> tuple:
    band = 0
    while band < len(tables.edges) and total > tables.edges[band]:
        band += 1
    status = closed if tables.has_status else 0
    return (
        cases.accident[row],
        cases.delay[row],
        cases.development[row],
        band,
        status,
        cases.group[row],
    )


@inlined
def _at(tables: Tables, levels: tuple, development: int) -> tuple:
    """The rows of a table that apply in a development period."""
    starts = tables.offsets
    return (
        starts[0] + levels[0],
        starts[1] + levels[1],
        starts[2] + tables.development[development],
        starts[3] + levels[3],
        starts[4] + levels[4],
        starts[5] + levels[5],
    )


@inlined
def _product(table: Floats, at: tuple, regression: int) -> float:
    product = table[0, regression]
    for level in at:
        product *= table[level, regression]
    return product


@inlined
def _chance(odds: Floats, at: tuple, outcome: int) -> float:
    own = _product(odds, at, outcome)
    return own / (1 + own)


@inlined
def _chances(odds: Floats, at: tuple, is_positive: bool, closed: int) -> tuple[float, float]:
    """That the total stays as it is, and that the status changes."""
    stays = 1 - _chance(odds, at, INCREASE + FROM_ZERO + is_positive)
    stays *= _chance(odds, at, NO_CHANGE) if is_positive else 1.0
    return stays, _chance(odds, at, CLOSES + closed)


@inlined
def _time(
    rng: np.random.Generator, tables: Tables, cases: Cases, row: int, development: int
) -> float:
    stop = (
        tables.end
        + (cases.period[row] + development + 1 - cases.development[row]) / tables.per_year
    )
    start = max(stop - 1 / tables.per_year, cases.earliest[row])
    return start + rng.random() * (stop - start)


@inlined
def _write(
    out: Buffers, row: int, draw: int, claim: int, time: float, amount: float, state: int
) -> int:
    out[0][row], out[1][row], out[2][row], out[3][row], out[4][row] = (
        draw,
        claim,
        time,
        amount,
        state,
    )
    return row + 1
