"""The terms of a step's regressions, which the likelihood and the simulator both take from here."""

import math

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.blocks.link_ratios.forward.steps import PAID_WEIGHT, PHASES
from bayes_reserve.distributions.jit import compiled, inlined

_SMOOTH = (
    *("size", "size above median", "size above 90%", "paid up to 15%", "nothing paid"),
    *("age", "age above median"),
)
# The share paid enters by classes, since a slope would be extrapolated to large claims in states
# that the ledger rarely shows. A class has no effect outside itself.
_CLASSES = tuple(
    f"{size}, {paid} paid"
    for size in ("small", "middling", "large", "largest")
    for paid in ("15-40%", "40-80%", "over 80%")
)
_PAID_EDGES = (0.15, 0.4, 0.8)
SPENT = ("small, reserve spent", "larger, reserve spent")
STANDING = (*_SMOOTH, *_CLASSES, *SPENT)
LINKS = ("first amount", *(f"first amount at ratio {j}" for j in ("2", "3", "4", "5+")))
TERMS = ("level", *STANDING, "last ratio", "last share", "ratio", *LINKS)
_CLASS, _SPENT, _LAST, _RATIO, _LINK = map(
    TERMS.index, (_CLASSES[0], SPENT[0], "last ratio", "ratio", LINKS[0])
)

STATE = np.dtype(
    [(name, np.int64) for name in ("phase", "group", "position", "idle")]
    + [(name, float) for name in ("reserve", "paid", "age", "first", "last_ratio", "last_share")]
)
"""Where a claim stands. `position` counts its ratios so far."""

_SIZE, _AGE, _LAST_RATIO, _FIRST, _INCURRED = range(5)
# Where the knots of those five traits lie. See `knots_of`.
_QUANTILES = (*[(0.002, 0.5, 0.9, 0.998)] * 4, (0.5, 0.8, 0.95, 1.0))
_UNIT = 3.0  # of a share or a class, so that one prior suits their slopes and those on logs
# Bounds on a log ratio and on the reserve's share of the size, so that no term is extreme.
_MOST_GROWTH, _LEAST_RESERVED = 3.0, 0.05
_YOUNGEST = 0.1  # years, added to an age before its log is taken


def states_of(rows: pd.DataFrame) -> np.ndarray:
    """Some steps, or the claims as they stand, as the simulator holds them."""
    states = np.zeros(len(rows), STATE)
    for name in rows.columns.intersection([*(STATE.names or ())]):
        states[name] = rows[name].fillna(0.0) if name == "first" else rows[name]
    return states


def knots_of(moves: pd.DataFrame, cushion: float) -> Floats:
    """By phase and trait: the least value that counts, the two bends, and the most.

    For the incurred they are the edges of its classes.
    """
    incurred = moves["reserve"] + moves["paid"] + cushion
    traits = np.array(
        [
            np.log(moves["size"]),
            np.log(moves["age"].clip(lower=0) + _YOUNGEST),
            moves["last_ratio"],
            np.log((moves["first"].fillna(0.0) + cushion) / incurred),
            np.log(incurred),
        ]
    )
    own = (traits[:, moves["phase"] == phase] for phase in range(len(PHASES)))
    return np.array([[*map(np.quantile, t if t.size else traits, _QUANTILES)] for t in own])


def terms_of(moves: pd.DataFrame, knots: Floats, cushion: float) -> pd.DataFrame:
    """The terms of the steps on record."""
    values, growth = np.zeros((len(moves), len(TERMS))), np.array(moves["growth"], dtype=float)
    _fill_all(values, states_of(moves), growth, knots, cushion)
    return pd.DataFrame(values, moves.index, TERMS, copy=False)


@compiled
def _fill_all(
    out: Floats, states: np.ndarray, growth: Floats, knots: Floats, cushion: float
) -> None:
    for row in range(len(states)):
        fill(out[row], states[row], knots, cushion)
        set_ratio(out[row], growth[row])


@inlined
def fill(terms: Floats, state: np.void, knots: Floats, cushion: float) -> float:
    """Set a step's terms, but for its own ratio, and return the claim's size.

    A trait beyond the range on record counts as at its end.
    """
    own, reserve, paid = knots[state["phase"]], state["reserve"], state["paid"]
    size, incurred = reserve + PAID_WEIGHT * paid + cushion, reserve + paid + cushion
    log_size = _within(math.log(size), own[_SIZE])
    age = _within(math.log(max(state["age"], 0.0) + _YOUNGEST), own[_AGE])
    terms[0], terms[1] = 1.0, log_size
    terms[2], terms[3] = max(log_size - own[_SIZE, 1], 0.0), max(log_size - own[_SIZE, 2], 0.0)
    terms[4], terms[5] = min(paid / incurred / _PAID_EDGES[0], 1.0), paid <= 0
    terms[6], terms[7] = age, max(age - own[_AGE, 1], 0.0)

    by_size, by_paid, log_incurred = 0, 0, math.log(incurred)
    for edge in range(len(_PAID_EDGES)):
        by_size += log_incurred > own[_INCURRED, edge]
        by_paid += paid > _PAID_EDGES[edge] * incurred
    terms[_CLASS:_LAST] = 0.0
    if by_paid:
        terms[_CLASS + len(_PAID_EDGES) * by_size + by_paid - 1] = _UNIT
    if by_paid == len(_PAID_EDGES):
        terms[_SPENT + (by_size > 0)] = -math.log(max((reserve + cushion) / size, _LEAST_RESERVED))

    terms[_LAST] = _within(state["last_ratio"], own[_LAST_RATIO])
    terms[_LAST + 1] = _UNIT * state["last_share"]
    first = _within(math.log((state["first"] + cushion) / incurred), own[_FIRST])
    terms[_LINK] = first
    for position in range(1, len(LINKS)):
        terms[_LINK + position] = first * (min(state["position"], len(LINKS) - 1) == position)
    return size


@inlined
def set_ratio(terms: Floats, growth: float) -> None:
    """Set the term for a step's own ratio, once that is known."""
    terms[_RATIO] = min(max(growth, -_MOST_GROWTH), _MOST_GROWTH)


@inlined
def _within(value: float, knots: Floats) -> float:
    return min(max(value, knots[0]), knots[-1])
