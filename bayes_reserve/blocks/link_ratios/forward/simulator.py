"""Each claim's future, one period after another, by the regressions in `outcomes`.

The simulator departs from the likelihood only outside the range of the record, where the
regressions would otherwise compound without bound:

- Past the oldest age, the odds of closing are multiplied by ``beyond``, the squared ratio of the
  two ages. The chances of a revision and of a reopening are divided by it.
- Past the largest size, the chance of a revision is divided by the ratio of the two sizes.
- A rise above the largest on record is cut to the geometric mean of the two.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_reserve.blocks.common import cells
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.buffers import Buffers
from bayes_reserve.blocks.link_ratios.forward.densities import draw_ratio, draw_share
from bayes_reserve.blocks.link_ratios.forward.steps import CLOSED, LEAP, NEW, OPEN
from bayes_reserve.blocks.link_ratios.forward.terms import fill, set_ratio
from bayes_reserve.distributions.jit import inlined, lean

REGRESSIONS = (
    *("estimating", "first", "closing", "released", "unchanged"),
    *("leaping", "ratios", "leaps", "paying", "most", "shares"),
)
_ESTIMATING, _FIRST, _CLOSING, _RELEASED, _UNCHANGED = range(5)
_LEAPING, _RATIOS, _LEAPS, _PAYING, _MOST, _SHARES = range(5, len(REGRESSIONS))
_MOST_YEARS = 100.0  # the age at which any claim closes
_RUN_OFF = 2.0  # beyond the oldest age on record, the power of the age by which claims close


class Tables(NamedTuple):
    """The parameters by draw, and then by regression, and what the ledger adds to them."""

    coefficients: Floats
    """Further by predictor, kind of step and term."""
    segments: Floats
    calendar: Floats
    cuts: Floats
    """The times between the calendar's periods."""
    reopening: Floats
    paid_edges: Floats
    knots: Floats
    earliness: Floats
    cushion: float
    oldest: float
    largest_size: float
    largest_rise: float
    end: float
    per_year: float
    revalues: bool


class Cases(NamedTuple):
    """The claims to project, in each draw."""

    draw: Ints
    claim: Ints
    row: Ints
    """Of the states."""
    earliest: Floats
    """The time from which it can move."""
    period: Ints
    threshold: Floats
    excess: Floats
    """Of a first amount over the threshold, before its segments and the calendar."""


@lean
def run(
    rng: Generator,
    tables: Tables,
    states: np.ndarray,
    cases: Cases,
    room: np.ndarray,
    terms: Floats,
    out: Buffers,
) -> int:
    """Fill `out`, and return how far; -1 if it is too short."""
    count, length = 0, 1 / tables.per_year
    for case in range(len(cases.draw)):
        draw, period, earliest = cases.draw[case], cases.period[case], cases.earliest[case]
        room[0] = states[cases.row[case]]
        state = room[0]
        reported = earliest - state["age"]
        while True:
            if state["phase"] == CLOSED:
                wait = _wait_to_reopen(rng, tables, draw, state)
                if wait < 0:
                    break
                period += wait
            if count + 2 > len(out[0]):
                return -1
            stop = tables.end + (period + 1) * length
            start, state["age"] = max(stop - length, earliest), stop - reported
            beyond = max(state["age"] / tables.oldest, 1.0) ** _RUN_OFF
            if state["phase"] == CLOSED and rng.random() * beyond > 1:
                break
            at = _period_of(tables.cuts, stop - length / 2)
            left = rng.random() ** (1 / tables.earliness[int(start > reported)])
            time, period = stop - left * (stop - start), period + 1

            if state["phase"] == NEW:
                fill(terms, state, tables.knots, tables.cushion)
                if not _happens(rng, _predictor(tables, draw, _ESTIMATING, 0, terms, state, at)):
                    odds = _predictor(tables, draw, _ESTIMATING, 1, terms, state, at)
                    if _happens(rng, odds + math.log(beyond)) or state["age"] > _MOST_YEARS:
                        state["phase"], state["idle"] = CLOSED, 0
                        count = _write(out, count, cases, case, time, 0.0, cells.CLOSED)
                    continue
                shift = tables.segments[draw, _FIRST, state["group"]]
                shift += tables.calendar[draw, _FIRST, at]
                state["first"] = cases.threshold[case] + cases.excess[case] * math.exp(shift)
                state["reserve"] = state["first"]
                if tables.revalues:
                    count = _write(out, count, cases, case, start, state["first"], cells.OPEN)

            was_closed, reserve = state["phase"] == CLOSED, state["reserve"]
            payment = _step(rng, tables, draw, terms, state, at, beyond)
            closes = state["phase"] == CLOSED
            amount = state["reserve"] - reserve if tables.revalues else payment
            if amount != 0 or closes != was_closed:
                status = cells.CLOSED if closes else cells.OPEN
                count = _write(out, count, cases, case, time, amount, status)
    return count


@inlined
def _step(
    rng: Generator,
    tables: Tables,
    draw: int,
    terms: Floats,
    state: np.void,
    at: int,
    beyond: float,
) -> float:
    """Move a claim on by one period, and return what it pays."""
    size, phase = fill(terms, state, tables.knots, tables.cushion), state["phase"]
    odds = _predictor(tables, draw, _CLOSING, phase, terms, state, at) + math.log(beyond)
    closes = _happens(rng, odds) or state["age"] > _MOST_YEARS
    kind, outcome = 2 * phase + closes, state["reserve"]
    beyond *= max(size / tables.largest_size, 1.0)
    if beyond > 1 and phase == OPEN and rng.random() * beyond > 1:
        pass  # development fades beyond the oldest age and the largest size on record
    elif _happens(rng, _predictor(tables, draw, _RELEASED, kind, terms, state, at)):
        outcome = 0.0
    elif outcome <= 0 or not _happens(
        rng, _predictor(tables, draw, _UNCHANGED, kind, terms, state, at)
    ):
        leaps = _happens(rng, _predictor(tables, draw, _LEAPING, kind, terms, state, at))
        regression, dose = _LEAPS if leaps else _RATIOS, dose_of(phase, closes, tables.per_year)
        mean = _predictor(tables, draw, regression, kind, terms, state, at, dose)
        own = tables.coefficients[draw, regression]
        sd, skew = _dot(own[1, kind], terms), _dot(own[2, kind], terms)
        rise = size * (LEAP * leaps + draw_ratio(rng, mean, sd, skew)) - outcome
        outcome += min(rise, math.sqrt(abs(rise) * tables.largest_rise))

    growth = math.log1p((outcome - state["reserve"]) / size)
    set_ratio(terms, growth)
    share = 0.0
    if outcome > 0:
        share = 1.0 if closes else _share_paid(rng, tables, draw, terms, state, at)
    state["reserve"], state["paid"] = outcome * (1 - share), state["paid"] + outcome * share
    state["last_ratio"], state["last_share"] = growth, share
    state["phase"], state["idle"] = CLOSED if closes else OPEN, 0
    state["position"] += 1
    return outcome * share


@inlined
def _share_paid(
    rng: Generator, tables: Tables, draw: int, terms: Floats, state: np.void, at: int
) -> float:
    phase = state["phase"]
    if not _happens(rng, _predictor(tables, draw, _PAYING, phase, terms, state, at)):
        return 0.0
    most = _happens(rng, _predictor(tables, draw, _MOST, phase, terms, state, at))
    odds = _predictor(tables, draw, _SHARES, 2 * phase + most, terms, state, at)
    precision = _dot(tables.coefficients[draw, _SHARES, 1, 2 * phase + most], terms)
    return (most + draw_share(rng, odds, precision)) / 2


@inlined
def dose_of(phase: int, closes: bool, per_year: float) -> float:
    """The share of the calendar's effect that a step's ratio takes.

    An open claim takes the effect once a year, spread over that year's steps. A first, a closing or
    a reopening step takes all of it.
    """
    return 1 / per_year + (1 - 1 / per_year) * ((phase != OPEN) | closes)


@inlined
def _wait_to_reopen(rng: Generator, tables: Tables, draw: int, state: np.void) -> int:
    """For how many more periods a closed claim stays so, or -1 for ever."""
    size = 0
    while size < len(tables.paid_edges) and state["paid"] > tables.paid_edges[size]:
        size += 1
    hazards, idle = tables.reopening[draw, size], state["idle"]
    if idle + 1 >= len(hazards):
        return -1
    reach = hazards[idle] + rng.standard_exponential()
    if reach >= hazards[-1]:
        return -1
    wait = 0
    while hazards[idle + wait + 1] <= reach:
        wait += 1
    return wait


@inlined
def _predictor(
    tables: Tables,
    draw: int,
    regression: int,
    kind: int,
    terms: Floats,
    state: np.void,
    at: int,
    dose: float = 1.0,
) -> float:
    """A regression's first predictor, with the segments and the calendar period `at`."""
    own = _dot(tables.coefficients[draw, regression, 0, kind], terms)
    own += tables.segments[draw, regression, state["group"]]
    return own + dose * tables.calendar[draw, regression, at]


@inlined
def _dot(coefficients: Floats, terms: Floats) -> float:
    total = 0.0
    for term in range(len(terms)):
        total += coefficients[term] * terms[term]
    return total


@inlined
def _happens(rng: Generator, log_odds: float) -> bool:
    return rng.random() * (1 + math.exp(-log_odds)) < 1


@inlined
def _period_of(cuts: Floats, time: float) -> int:
    if len(cuts) < 2:
        return 1 if len(cuts) and time >= cuts[0] else 0
    return min(max(math.floor((time - cuts[0]) / (cuts[1] - cuts[0])) + 1, 0), len(cuts))


@inlined
def _write(
    out: Buffers, count: int, cases: Cases, case: int, time: float, amount: float, state: int
) -> int:
    out[0][count], out[1][count] = cases.draw[case], cases.claim[case]
    out[2][count], out[3][count], out[4][count] = time, amount, state
    return count + 1
