"""The machine that runs a tape.

Every number has a slot. An instruction fills a run of slots from the slots that its part of
`index` names, and leaves its slope with respect to each beside them. The pass backwards then needs
to know nothing of the functions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.inference.tape.scalars import NAMES, of_one, of_two

WEIGHTED, PRODUCT, SWITCH, ROWS, RUNS, EXTERNAL = range(len(NAMES), len(NAMES) + 6)
"""Codes besides the scalar functions'. A weighted sum has as many terms in every result. In rows,
their number varies. Runs are rows of adjacent slots. An external row is filled from Python."""

Code = NDArray[np.uint64]
Index = NDArray[np.uint32]

# Sums may be reordered, so that they run on vectors. Infinities and NaN keep their meaning.
_compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)


@dataclass(frozen=True)
class Tape:
    """A function of the numbers in the first `inputs` slots."""

    code: Code
    """By instruction: its code, operands per result, results, first slot, and first entries in
    `index` and in `ends`."""
    index: Index
    weights: Floats
    """Beside `index`, the slopes that never change."""
    ends: Code
    """Where each row ends in `index`."""
    slots: Floats
    """With the constants in place."""
    inputs: int
    outputs: Ints
    externals: dict[int, Callable[[Floats], tuple[Floats, Floats]]]
    """By instruction, what gives its value and slopes."""

    def with_gradient(self) -> Callable[[Floats], tuple[float, Floats]]:
        """The one output and its gradient, as a function with room of its own for one thread."""
        slots, slopes, adjoints = self.slots.copy(), self.weights.copy(), self.slots.copy()
        program, output = (self.code, self.index, self.ends), self.outputs.item()

        def evaluate(point: Floats) -> tuple[float, Floats]:
            slots[: self.inputs], start = point, 0
            for stop, external in self.externals.items():
                _forward(*program, start, stop, slots, slopes)
                _, count, _, slot, at, _ = self.code[stop].tolist()
                value, slope = external(slots[self.index[at : at + count]])
                slots[slot], slopes[at : at + count], start = value.item(), slope.ravel(), stop
            _finish(*program, start, slots, slopes, adjoints, output)
            return slots[output], adjoints[: self.inputs].copy()

        return evaluate

    def values(self, points: Floats) -> Floats:
        """The outputs at each of some points."""
        room = self.slots.copy(), self.weights.copy()
        return _values(self.code, self.index, self.ends, *room, self.outputs, points)


@_compiled
def _values(
    code: Code,
    index: Index,
    ends: Code,
    slots: Floats,
    slopes: Floats,
    outputs: Ints,
    points: Floats,
) -> Floats:
    values = np.empty((len(points), len(outputs)))
    for row in range(len(points)):
        for slot in range(points.shape[1]):
            slots[slot] = points[row, slot]
        _forward(code, index, ends, np.int64(0), len(code), slots, slopes)
        for column in range(len(outputs)):
            values[row, column] = slots[outputs[column]]
    return values


@_compiled
def _forward(
    code: Code, index: Index, ends: Code, start: int, stop: int, slots: Floats, slopes: Floats
) -> None:
    for line in range(start, stop):
        kind, operands, count = np.int64(code[line, 0]), code[line, 1], code[line, 2]
        out, at, rows = code[line, 3], code[line, 4], code[line, 5]
        second, third = at + count, at + count + count
        if kind == WEIGHTED:
            for i in range(count):
                slots[out + i] = slopes[at + i] * slots[index[at + i]]
            for operand in range(np.uint64(1), operands):
                own = at + operand * count
                for i in range(count):
                    slots[out + i] += slopes[own + i] * slots[index[own + i]]
        elif kind == PRODUCT:
            for i in range(count):
                x, y = slots[index[at + i]], slots[index[second + i]]
                slots[out + i], slopes[at + i], slopes[second + i] = x * y, y, x
        elif kind == SWITCH:
            for i in range(count):
                holds = slots[index[at + i]] != 0
                slots[out + i] = slots[index[second + i if holds else third + i]]
                slopes[second + i], slopes[third + i] = holds, not holds
        elif kind in (ROWS, RUNS):
            for i in range(count):
                total, end = 0.0, ends[rows + i]
                if kind == ROWS:
                    for k in range(at, end):
                        total += slopes[k] * slots[index[k]]
                elif end > at:
                    first = np.uint64(index[at])
                    for k in range(end - at):
                        total += slopes[at + k] * slots[first + k]
                slots[out + i], at = total, end
        elif kind == EXTERNAL:
            continue
        elif operands == 1:
            for i in range(count):
                slots[out + i], slopes[at + i] = of_one(kind, slots[index[at + i]])
        else:
            for i in range(count):
                x, y = slots[index[at + i]], slots[index[second + i]]
                slots[out + i], slopes[at + i], slopes[second + i] = of_two(kind, x, y)


@_compiled
def _finish(
    code: Code,
    index: Index,
    ends: Code,
    start: int,
    slots: Floats,
    slopes: Floats,
    adjoints: Floats,
    output: int,
) -> None:
    """Run the rest forwards, and all of it backwards."""
    _forward(code, index, ends, start, len(code), slots, slopes)
    adjoints.fill(0.0)
    adjoints[output] = 1.0
    for line in range(len(code) - 1, -1, -1):
        kind, operands, count = np.int64(code[line, 0]), code[line, 1], code[line, 2]
        out, at, rows = code[line, 3], code[line, 4], code[line, 5]
        if kind < ROWS:
            for operand in range(operands):
                own = at + operand * count
                for i in range(count):
                    # A branch that was not taken may have an infinite slope.
                    if adjoints[out + i] != 0:
                        adjoints[index[own + i]] += slopes[own + i] * adjoints[out + i]
            continue
        for i in range(count):
            adjoint, end = adjoints[out + i], ends[rows + i]
            if kind != RUNS:
                for k in range(at, end):
                    adjoints[index[k]] += slopes[k] * adjoint
            elif end > at:
                first = np.uint64(index[at])
                for k in range(end - at):
                    adjoints[first + k] += slopes[at + k] * adjoint
            at = end
