"""The terms of a step's regressions, which the likelihood and the simulator both take from here."""

import math

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Floats
from bayes_reserve.blocks.link_ratios.forward.steps import NEW, PAID_WEIGHT, PHASES
from bayes_reserve.distributions.size_draws import compiled, inlined

LINKED_POSITIONS = 4
OWN_LINKS = tuple(
    f"first amount at ratio {j}" + "+" * (j == LINKED_POSITIONS)
    for j in range(1, LINKED_POSITIONS + 1)
)
SIZES = ("size", "size above median", "size above 90%")
SMOOTH = (*SIZES, "paid up to 15%", "nothing paid", "age", "age above median")
_PAID_EDGES = (0.15, 0.4, 0.8)  # shares of the incurred
_INCURRED_QUANTILES = (0.5, 0.8, 0.95, 0.95)
CLASSES = tuple(
    f"{size}, {paid} paid"
    for size in ("small", "middling", "large", "largest")
    for paid in ("15-40%", "40-80%", "over 80%")
)
"""Each is zero outside its own class, so none runs wild where the ledger has no claims."""
SPENT = ("small, reserve spent", "larger, reserve spent")
STANDING = (*SMOOTH, *CLASSES, *SPENT)
TERMS = ("level", *STANDING, "last ratio", "last share", "ratio", "first amount", *OWN_LINKS)
_CLASS, _LAST, RATIO = map(TERMS.index, (CLASSES[0], "last ratio", "ratio"))

RATIO_RANGE = (-3.0, 3.0)

STATE = np.dtype(
    [(name, np.int64) for name in ("phase", "group", "position", "idle")]
    + [(name, float) for name in ("reserve", "paid", "age", "first", "last_ratio", "last_share")]
)
"""Where a claim stands. `position` counts its ratios so far."""

_SIZE, _INCURRED, _AGE, _LAST_RATIO, _FIRST = range(5)
_QUANTILES = (0.002, 0.5, 0.9, 0.998)
_SHARE_UNIT = 3.0  # so that one prior suits slopes on shares and on logs
_YOUNGEST = 0.1  # years, added to an age before its log is taken


def states_of(rows: pd.DataFrame) -> np.ndarray:
    """Some steps, or the claims as they stand, as the simulator holds them."""
    states = np.zeros(len(rows), STATE)
    for name in rows.columns.intersection([*(STATE.names or ())]):
        states[name] = rows[name].fillna(1.0) if name == "first" else rows[name]
    return states


def knots_of(moves: pd.DataFrame) -> Floats:
    """By phase and trait: the least value that counts, the two bends, and the most."""
    ages, firsts = moves["age"].clip(lower=0) + _YOUNGEST, moves["first"].fillna(1.0)
    traits = np.column_stack(
        [
            np.log(moves["size"]),
            np.log(moves["size"] + (1 - PAID_WEIGHT) * moves["paid"]),
            np.log(ages),
            moves["last_ratio"],
            np.log(firsts),
        ]
    )
    own = (traits[moves["phase"] == phase] for phase in range(len(PHASES)))
    levels = [_QUANTILES] * traits.shape[1]
    levels[_INCURRED] = _INCURRED_QUANTILES
    return np.array([[*map(np.quantile, (t if len(t) else traits).T, levels)] for t in own])


def terms_of(moves: pd.DataFrame, knots: Floats, cushion: float) -> pd.DataFrame:
    """The terms of the steps on record."""
    values = _filled(states_of(moves), knots, cushion, np.zeros((len(moves), len(TERMS))))
    values[:, RATIO] = moves["growth"].clip(*RATIO_RANGE)
    return pd.DataFrame(values, moves.index, TERMS)


@compiled
def _filled(states: np.ndarray, knots: Floats, cushion: float, out: Floats) -> Floats:
    for row in range(len(states)):
        fill(out[row], states[row], knots, cushion)
    return out


@inlined
def fill(terms: Floats, state: np.void, knots: Floats, cushion: float) -> float:
    """Set a step's terms, but for its own ratio, and return the claim's size.

    A trait beyond the range on record counts as at its end.
    """
    own, reserve, paid = knots[state["phase"]], state["reserve"], state["paid"]
    size = reserve + PAID_WEIGHT * paid + cushion
    log_size = _within(math.log(size), own[_SIZE])
    age = _within(math.log(max(state["age"], 0.0) + _YOUNGEST), own[_AGE])
    terms[0], terms[1] = 1.0, log_size
    terms[2], terms[3] = max(log_size - own[_SIZE, 1], 0.0), max(log_size - own[_SIZE, 2], 0.0)
    incurred = paid + reserve + cushion
    terms[4], terms[5] = min(paid / incurred / _PAID_EDGES[0], 1.0), paid <= 0
    terms[6], terms[7] = age, max(age - own[_AGE, 1], 0.0)
    is_later = state["phase"] != NEW
    by_size, by_paid, log_incurred = 0, 0, math.log(incurred)
    for edge in range(len(_PAID_EDGES)):
        by_size += log_incurred > own[_INCURRED, edge]
        by_paid += paid > _PAID_EDGES[edge] * incurred
    terms[_CLASS:_LAST] = 0.0
    if by_paid:
        terms[_CLASS + len(_PAID_EDGES) * by_size + by_paid - 1] = _SHARE_UNIT
    if by_paid == len(_PAID_EDGES):
        terms[_LAST - 2 + (by_size > 0)] = _SHARE_UNIT * (0.5 - reserve / size)
    terms[_LAST] = _within(state["last_ratio"], own[_LAST_RATIO])
    terms[_LAST + 1] = _SHARE_UNIT * state["last_share"]
    first = (_within(math.log(state["first"]), own[_FIRST]) - own[_FIRST, 1]) * is_later
    terms[RATIO + 1] = first
    for position in range(1, LINKED_POSITIONS + 1):
        terms[RATIO + 1 + position] = first * (min(state["position"], LINKED_POSITIONS) == position)
    return size


@inlined
def _within(value: float, knots: Floats) -> float:
    return min(max(value, knots[0]), knots[-1])
