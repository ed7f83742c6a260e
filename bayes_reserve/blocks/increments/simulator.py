"""The simulator of `Increments`, which takes each claim forward period by period.

It follows Result 4 in section 3.4 of Larsen (2007): each future increment is drawn given the total
before it. Most periods bring no change, so one uniform draw, ``luck``, serves a whole run of them.
While it is below the chance of a quiet period, nothing happens, and divided by that chance it is
uniform again.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.buffers import Buffers
from bayes_reserve.blocks.common.cells import CLOSED
from bayes_reserve.blocks.increments.large_increases import INDEX, SLOPE
from bayes_reserve.blocks.increments.ordinary_amounts import DECREASE
from bayes_reserve.blocks.increments.outcomes import (
    CLOSES,
    FIRST_CLOSES,
    INCREASE,
    LARGE,
    NO_CHANGE,
    PARTIAL,
)
from bayes_reserve.blocks.increments.steps import FIRST, FROM_POSITIVE, FROM_ZERO
from bayes_reserve.distributions.jit import inlined, lean
from bayes_reserve.distributions.size_draws import gamma_below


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
    """By source, the source whose distribution of sizes it uses."""
    development: Ints
    """The level of each development period, up to where the last level starts."""
    periods: int
    tail: int
    """The most periods for which a claim stays open after those."""
    least_closing: float
    """Its least chance of closing in each."""
    prices: Floats
    """The calendar's factor by draw and period."""
    latest: int
    """Where the last period on record is in it."""
    edges: Floats
    large: float
    ceiling: float
    has_status: bool
    by_closing: bool
    rests: bool
    """Whether a total stays as it is for as long as the claim stays closed."""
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
    just_closed: Ints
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
    """Fill `out`, and return how far; -1 if it is too short.

    It is quicker if reported claims with the same levels are next to each other.
    """
    count, room = 0, tables.periods + tables.tail + 2
    for draw in range(len(tables.odds)):
        odds, like, quiet = tables.odds[draw], (-1, 0, 0, 0, 0, 0, 0), 0.0
        for row in range(len(reported.claim)):
            if count + room > len(out[0]):
                return -1
            levels = _levels(tables, reported, row, reported.total[row], reported.closed[row])
            start, just_closed = reported.development[row], reported.just_closed[row]
            if (*levels, just_closed) != like:
                # Most claims never move again, and one random number can tell.
                like, quiet = (*levels, just_closed), 1.0
                for development in range(start, max(tables.periods, start + just_closed)):
                    at, just_closed = _at(tables, levels, development, just_closed), 0
                    is_positive, closed = reported.total[row] > 0, reported.closed[row]
                    stays, flips = _chances(odds, at, is_positive, closed, tables.rests)
                    quiet *= stays * (1 - flips * tables.has_status)
            luck = rng.random()
            if luck >= quiet or not reported.closed[row]:
                count = _develop(rng, tables, draw, reported, row, False, luck, out, count)
        for row in range(first_new[draw], first_new[draw + 1]):
            if count + room > len(out[0]):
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
    """Take one claim to its end, write its movements from row `count`, and return the next row."""
    odds, total, closed = tables.odds[draw], cases.total[row], cases.closed[row]
    start, owed, luck = cases.development[row], cases.reserve[row], float(first_luck)
    just_closed = cases.just_closed[row]
    settled = max(tables.periods, start + is_new)
    last, levels = settled + tables.tail - 1, _levels(tables, cases, row, total, closed)
    for development in range(start, last + 1):
        if development >= settled and closed and not just_closed:
            break
        if is_new and development == start:
            at, source, rising = _at(tables, levels, 0, 0), FIRST, rng.random()
            flips = rng.random() < _chance(odds, at, FIRST_CLOSES)
            moves = rising < _chance(odds, _turned(tables, at, flips), INCREASE + FIRST)
        else:
            at, just_closed = _at(tables, levels, development, just_closed), 0
            source = FROM_POSITIVE if total > 0 else FROM_ZERO
            stays, flipping = _chances(odds, at, total > 0, closed, tables.rests)
            flipping *= tables.has_status
            if development >= settled and not closed:
                flipping = 1.0 if development == last else max(flipping, tables.least_closing)
            quiet = stays * (1 - flipping)
            if luck < quiet:
                luck /= quiet
                continue
            if tables.by_closing:
                flips = luck - quiet < flipping
                moves = not flips or rng.random() >= _stays(
                    odds, _turned(tables, at, flips), total > 0
                )
            else:
                moves = luck - quiet < 1 - stays
                flips = not moves or rng.random() < flipping
            luck = rng.random()
        period, at = cases.period[row] + development - start, _turned(tables, at, flips)
        change = _change(rng, tables, draw, at, source, total, period) if moves else 0.0
        total, closed, owed = total + change, closed ^ flips, owed + change
        levels = _levels(tables, cases, row, total, closed)
        just_closed = closed * flips * tables.by_closing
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
    rng: np.random.Generator,
    tables: Tables,
    draw: int,
    at: tuple,
    source: int,
    total: float,
    period: int,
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
    # A future increase is drawn as in the latest period, and then scaled, its limit and all.
    when = min(max(tables.latest + 1 + period, 0), tables.prices.shape[1] - 1)
    level = tables.prices[draw, min(when, tables.latest)]
    growth = tables.prices[draw, when] / level
    mean = level * _product(tables.means[draw], at, source)
    if rng.random() < _chance(odds, at, LARGE + source):
        pareto = tables.pareto[draw]
        index, scale = pareto[INDEX], pareto[source] * mean ** pareto[SLOPE]
        excess = index * scale * math.expm1(rng.standard_exponential() / index)
        return growth * min(tables.large + excess, tables.ceiling)
    shape = tables.shapes[draw, source]
    scale = mean / shape
    return growth * scale * gamma_below(rng, shape, tables.large / scale)


@inlined
def _levels(tables: Tables, cases: Cases, row: int, total: float, closed: int) -> tuple:
    """The claim's level of each covariate, in the order of `COVARIATES`."""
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
def _at(tables: Tables, levels: tuple, development: int, just_closed: int) -> tuple:
    """The rows of a table that apply in a development period, if the status stays."""
    starts = tables.offsets
    return (
        starts[0] + levels[0],
        starts[1] + levels[1],
        starts[2] + tables.development[min(development, len(tables.development) - 1)],
        starts[3] + levels[3],
        starts[4] + (2 * (levels[4] + just_closed) if tables.by_closing else levels[4]),
        starts[5] + levels[5],
    )


@inlined
def _turned(tables: Tables, at: tuple, flips: bool) -> tuple:
    """The same rows, for a step in which the status may have changed."""
    return (at[0], at[1], at[2], at[3], at[4] + (flips and tables.by_closing), at[5])


@inlined
def _product(table: Floats, at: tuple, regression: int) -> float:
    """A regression's odds or mean: its intercept times the factors in the rows `at`."""
    product = table[0, regression]
    for level in at:
        product *= table[level, regression]
    return product


@inlined
def _chance(odds: Floats, at: tuple, outcome: int) -> float:
    own = _product(odds, at, outcome)
    return own / (1 + own)


@inlined
def _chances(
    odds: Floats, at: tuple, is_positive: bool, closed: int, rests: bool
) -> tuple[float, float]:
    """The chances that the total stays if the status does, and that the status changes."""
    stays = 1.0 if closed and rests else _stays(odds, at, is_positive)
    return stays, _chance(odds, at, CLOSES + closed)


@inlined
def _stays(odds: Floats, at: tuple, is_positive: bool) -> float:
    """The chance that the total does not change."""
    stays = 1 - _chance(odds, at, INCREASE + FROM_ZERO + is_positive)
    return stays * (_chance(odds, at, NO_CHANGE) if is_positive else 1.0)


@inlined
def _time(
    rng: np.random.Generator, tables: Tables, cases: Cases, row: int, development: int
) -> float:
    """A time within a development period, uniform after the claim's `earliest`."""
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
