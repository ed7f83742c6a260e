"""The machine that runs a tape.

Every number has a slot. An instruction fills a run of slots from the slots that its part of
`source` names, and leaves its slope with respect to each beside them. The pass backwards then needs
to know nothing of the functions.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.blocks.link_ratios.vectors import log_density as skew_normal_density
from bayes_reserve.inference.tape.scalars import IS_NAN, LESS, NAMES, UNEQUAL, of_one, of_two

CONSTANT, WEIGHTED, PRODUCT, SWITCH, ROWS, RUNS, SKEW_NORMAL = range(len(NAMES), len(NAMES) + 7)
"""Codes besides the scalar functions'. A weighted sum has as many terms in every result. In rows,
their number varies. Runs are rows of adjacent slots. The last is the link ratios' density."""

Unsigned = NDArray[np.uint64]
Index = NDArray[np.uint32]

# Sums may be reordered, so that they run on vectors. Infinities and NaN keep their meaning.
_compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)


class Tape(NamedTuple):
    """A function of the numbers in the first slots."""

    code: Unsigned
    """By instruction: its code, operands per result, results, first slot, and first entries in
    `source` and in `ends`. The last slot of the last one is the last of all."""
    source: Index
    weights: Floats
    """Beside `source`, the constants and the slopes that never change."""
    ends: Unsigned
    """Where each row ends in `source`."""
    outputs: Unsigned

    def with_gradient(self, point: Floats) -> tuple[float, Floats]:
        """The one output, and its gradient."""
        gradient = np.empty(len(point))
        return value_and_gradient(*self, np.array(point, dtype=float), gradient), gradient

    def values(self, points: Floats) -> Floats:
        """The outputs at each of some points."""
        return _values(*self, np.array(points, dtype=float, order="C"))


@_compiled
def _values(
    code: Unsigned,
    source: Index,
    weights: Floats,
    ends: Unsigned,
    outputs: Unsigned,
    points: Floats,
) -> Floats:
    slots, slopes = np.empty(code[-1, 3] + code[-1, 2]), np.empty(len(source))
    values = np.empty((len(points), len(outputs)))
    for row in range(len(points)):
        for slot in range(points.shape[1]):
            slots[slot] = points[row, slot]
        _forward(code, source, weights, ends, slots, slopes)
        for column in range(len(outputs)):
            values[row, column] = slots[outputs[column]]
    return values


@_compiled
def value_and_gradient(
    code: Unsigned,
    source: Index,
    weights: Floats,
    ends: Unsigned,
    outputs: Unsigned,
    point: Floats,
    gradient: Floats,
) -> float:
    """The first output. Its gradient is written to `gradient`."""
    size = np.int64(code[-1, 3] + code[-1, 2])
    room = np.empty(2 * size + len(source))  # one block, which the allocator keeps between calls
    slots, adjoints, slopes = room[:size], room[size : 2 * size], room[2 * size :]
    for slot in range(len(point)):
        slots[slot] = point[slot]
    _forward(code, source, weights, ends, slots, slopes)
    adjoints.fill(0.0)
    adjoints[outputs[0]] = 1.0
    _backward(code, source, weights, ends, slopes, adjoints)
    for slot in range(len(point)):
        gradient[slot] = adjoints[slot]
    return slots[outputs[0]]


@_compiled
def _forward(
    code: Unsigned, source: Index, weights: Floats, ends: Unsigned, slots: Floats, slopes: Floats
) -> None:
    for line in range(len(code)):
        kind, operands, count = np.int64(code[line, 0]), code[line, 1], code[line, 2]
        out, at, rows = code[line, 3], code[line, 4], code[line, 5]
        second, third = at + count, at + count + count
        if kind == CONSTANT:
            for i in range(count):
                slots[out + i] = weights[at + i]
        elif kind == WEIGHTED:
            for i in range(count):
                slots[out + i] = weights[at + i] * slots[source[at + i]]
            for operand in range(np.uint64(1), operands):
                own = at + operand * count
                for i in range(count):
                    slots[out + i] += weights[own + i] * slots[source[own + i]]
        elif kind == PRODUCT:
            for i in range(count):
                x, y = slots[source[at + i]], slots[source[second + i]]
                slots[out + i], slopes[at + i], slopes[second + i] = x * y, y, x
        elif kind == SWITCH:
            for i in range(count):
                holds = slots[source[at + i]] != 0
                slots[out + i] = slots[source[second + i if holds else third + i]]
                slopes[at + i], slopes[second + i], slopes[third + i] = 0.0, holds, not holds
        elif kind in (ROWS, RUNS):
            for i in range(count):
                total, end = 0.0, ends[rows + i]
                if kind == ROWS:
                    for k in range(at, end):
                        total += weights[k] * slots[source[k]]
                elif end > at:
                    first = np.uint64(source[at])
                    for k in range(end - at):
                        total += weights[at + k] * slots[first + k]
                slots[out + i], at = total, end
        elif kind == SKEW_NORMAL:
            slots[out] = _skew_normal(source, weights, ends[rows:], at, operands, slots, slopes)
        elif operands == 1:
            for i in range(count):
                slots[out + i], slopes[at + i] = of_one(kind, slots[source[at + i]])
        else:
            for i in range(count):
                x, y = slots[source[at + i]], slots[source[second + i]]
                slots[out + i], slopes[at + i], slopes[second + i] = of_two(kind, x, y)


@_compiled
def _skew_normal(
    source: Index,
    weights: Floats,
    ends: Unsigned,
    at: int,
    count: int,
    slots: Floats,
    slopes: Floats,
) -> float:
    """Its `count` parameters come first, then the values up to the first end, then the layout."""
    parameters = np.empty((5, count // 5))
    for i in range(count):
        parameters.flat[i] = slots[source[at + i]]
    layout = weights[ends[0] : ends[1]].astype(np.int64)
    total, gradient = skew_normal_density(parameters, weights[at + count : ends[0]], layout)
    for i in range(count):
        slopes[at + i] = gradient.flat[i]
    return total[0]


@_compiled
def _backward(
    code: Unsigned, source: Index, weights: Floats, ends: Unsigned, slopes: Floats, adjoints: Floats
) -> None:
    for line in range(len(code) - 1, -1, -1):
        kind, operands, count = np.int64(code[line, 0]), code[line, 1], code[line, 2]
        out, at, rows = code[line, 3], code[line, 4], code[line, 5]
        if kind == IS_NAN or LESS <= kind <= UNEQUAL:
            continue
        if kind not in (ROWS, RUNS):
            for operand in range(operands):
                own = at + operand * count
                factors = weights if kind == WEIGHTED else slopes
                # Many results often share an operand, and a sum is faster kept out of memory.
                slot, total = source[own], 0.0
                for i in range(count):
                    if source[own + i] != slot:
                        adjoints[slot] += total
                        slot, total = source[own + i], 0.0
                    if adjoints[out + i] != 0:  # a branch that was not taken may be infinite
                        total += factors[own + i] * adjoints[out + i]
                adjoints[slot] += total
            continue
        for i in range(count):
            adjoint, end = adjoints[out + i], ends[rows + i]
            if kind == ROWS:
                for k in range(at, end):
                    adjoints[source[k]] += weights[k] * adjoint
            elif end > at:
                first = np.uint64(source[at])
                for k in range(end - at):
                    adjoints[first + k] += weights[at + k] * adjoint
            at = end
