"""Writing a tape, one vector operation after another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.inference.tape import signs
from bayes_reserve.inference.tape.assembling import Instruction, assemble
from bayes_reserve.inference.tape.fusing import fused
from bayes_reserve.inference.tape.machine import (
    CONSTANT,
    PRODUCT,
    ROWS,
    SKEW_NORMAL,
    WEIGHTED,
    Tape,
)


class UntraceableError(Exception):
    """The graph has an operation that a tape cannot hold."""


@dataclass(frozen=True)
class Traced:
    """An array that depends on the inputs, as the slot of each of its elements."""

    slots: Ints


class Recorder:
    """Gives out slots, and records what fills them. A plain array is a constant."""

    def __init__(self, inputs: int) -> None:
        self._inputs = self._size = inputs
        self._written: dict[Any, Instruction] = {}
        self._in_order: list[Instruction] = []
        self._signs = np.full(inputs, signs.FINITE, np.uint8)

    def slots(self, value: Any) -> Ints:
        """Where a traced array or a constant lies."""
        if isinstance(value, Traced):
            return value.slots
        distinct, which = np.unique(np.asarray(value, dtype=float), return_inverse=True)
        row = np.arange(len(distinct))
        return self._write(CONSTANT, len(row), row, 0 * row, distinct)[
            which.reshape(np.shape(value))
        ]

    def apply(self, code: int, operands: Sequence[Any], weights: Sequence[Any] = ()) -> Traced:
        """A function of each element, computed once for elements that have the same operands."""
        arrays = np.broadcast_arrays(*map(self.slots, operands), *weights)
        columns = np.reshape(np.array(arrays, dtype=float), (len(arrays), -1))
        _, first, which = np.unique(_as_keys(columns), return_index=True, return_inverse=True)
        order = np.argsort(first)  # keeps the elements in order, so that rows stay runs
        index, own = np.split(columns[:, first[order]], [len(operands)])
        factors = own if len(weights) else np.ones_like(index)
        row = np.tile(np.arange(len(first)), len(operands))
        slots = self._write(code, len(first), row, index.ravel().astype(int), factors.ravel())
        return Traced(slots[np.argsort(order)[which].reshape(arrays[0].shape)])

    def add(self, terms: Sequence[Any], weights: Sequence[Any] | None = None) -> Traced:
        """A sum of arrays, each times a constant."""
        if weights is None:
            return self.apply(WEIGHTED, terms, [1.0] * len(terms))
        slots, factors = zip(*map(self._weighed, map(self.slots, terms), weights), strict=True)
        return self.apply(WEIGHTED, list(map(Traced, slots)), factors)

    def sum(self, slots: Ints, weights: Any) -> Traced:
        """Some slots times constants, summed along the last axis."""
        slots, weights = self._weighed(slots, weights)
        row = np.repeat(np.arange(np.prod(slots.shape[:-1], dtype=int)), slots.shape[-1])
        return self.rows(row, slots.ravel(), weights.ravel(), slots.shape[:-1])

    def reduce(self, code: int, x: Traced) -> Traced:
        """A function of two numbers, taken along the first axis by halves."""
        slots = x.slots
        while half := len(slots) // 2:
            pairs = self.apply(code, [Traced(slots[:half]), Traced(slots[half : 2 * half])])
            slots = np.concatenate([pairs.slots, slots[2 * half :]])
        return Traced(slots[0, ...])

    def rows(self, row: Ints, slots: Ints, weights: Floats, shape: tuple[int, ...]) -> Traced:
        """An array that sums each of some slots, times its weight, into the element `row`.

        A term of no weight is left out, even if its slot is not finite.
        """
        order = np.flatnonzero(weights)
        order = order[np.argsort(row[order], kind="stable")]
        count = int(np.prod(shape))
        return Traced(
            self._write(ROWS, count, row[order], slots[order], weights[order]).reshape(shape)
        )

    def skew_normal(self, parameters: Traced, values: Floats, layout: Ints) -> Traced:
        """The log-density of the link ratios' vectors."""
        slots = parameters.slots.ravel()
        return Traced(
            self._write(SKEW_NORMAL, 1, 0 * slots, slots, np.ones(len(slots)), values, layout)
        )

    def origin(self, value: Any, *codes: int) -> tuple[Ints, Floats] | None:
        """The operands and weights that made an array, each along a new first axis.

        None unless instructions of these codes made every element, from equally many operands.
        """
        if not isinstance(value, Traced) or value.slots.min(initial=self._size) < self._inputs:
            return None
        starts = [each.slots[0] for each in self._in_order]
        owner = np.searchsorted(starts, slots := value.slots.ravel(), "right") - 1
        found = None
        for position in np.unique(owner):
            made = self._in_order[position]
            if made.code not in codes:
                return None
            counts = np.bincount(made.row, minlength=len(made.slots))
            if found is None:
                found = np.empty((2, counts[0], len(slots)))
            if not counts[0] or (counts != found.shape[1]).any():
                return None
            entries = np.argsort(made.row, kind="stable").reshape(len(counts), -1).T
            entries = entries[:, slots[owner == position] - starts[position]]
            found[..., owner == position] = made.operand[entries], made.weights[entries]
        if found is None:
            return None
        operands, weights = found.reshape(2, -1, *value.slots.shape)
        return operands.astype(np.int64), weights

    def finish(self, outputs: Sequence[Any]) -> Tape:
        """The tape of some outputs, laid end to end."""
        results = np.concatenate([self.slots(output).ravel() for output in outputs])
        instructions = fused(self._in_order, self._signs != signs.ANYTHING, results)
        return assemble(instructions, self._inputs, self._size, results)

    def _weighed(self, slots: Ints, weights: Any) -> tuple[Ints, Floats]:
        """The same terms, such that a sum may leave out those of no weight, and regroup the rest.

        Zero times the logarithm of a negative number is NaN, which bounds a density's support.
        """
        slots, weights = np.broadcast_arrays(slots, np.asarray(weights, dtype=float))
        as_is = ~np.isfinite(weights) | ((weights == 0) & (self._signs[slots] == signs.ANYTHING))
        if not as_is.any():
            return slots, weights
        slots = slots.copy()
        slots[as_is] = self.apply(PRODUCT, [Traced(slots[as_is]), weights[as_is]]).slots
        return slots, np.where(as_is, 1.0, weights)

    def _write(
        self, code: int, count: int, row: Ints, index: Ints, weights: Floats, *data: Any
    ) -> Ints:
        """The slots of an instruction's results. One that was written before is not again."""
        key = (code, count, *(array.tobytes() for array in (row, index, weights, *data)))
        if key not in self._written:
            slots, self._size = self._size + np.arange(count), self._size + count
            self._written[key] = Instruction(code, slots, row, index, weights, data)
            if count:
                self._in_order.append(self._written[key])
                own = signs.of_results(code, count, row, self._signs[index], weights)
                self._signs = np.append(self._signs, own.astype(np.uint8))
        return self._written[key].slots


def _as_keys(columns: Floats) -> np.ndarray:
    """Each column as one item that sorts."""
    return np.ascontiguousarray(columns.T).view(f"V{columns.itemsize * len(columns)}").ravel()
