"""Writing a tape, one vector operation after another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.inference.tape.assembling import Instruction, assemble
from bayes_reserve.inference.tape.fusing import fused
from bayes_reserve.inference.tape.machine import CONSTANT, ROWS, SKEW_NORMAL, WEIGHTED, Tape


@dataclass(frozen=True)
class Traced:
    """An array that depends on the inputs, as the slot of each of its elements."""

    slots: Ints


class Recorder:
    """Gives out slots, and records what fills them. A plain array is a constant."""

    def __init__(self, inputs: int) -> None:
        self._inputs = self._size = inputs
        self._written: dict[Any, Instruction] = {}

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
        return self.apply(WEIGHTED, terms, [1.0] * len(terms) if weights is None else weights)

    def rows(self, row: Ints, slots: Ints, weights: Floats, shape: tuple[int, ...]) -> Traced:
        """An array that sums each of some slots, times its weight, into the element `row`."""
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

    def finish(self, outputs: Sequence[Any]) -> Tape:
        """The tape of some outputs, laid end to end."""
        results = np.concatenate([self.slots(output).ravel() for output in outputs])
        instructions = fused(list(self._written.values()), self._size, results)
        return assemble(instructions, self._inputs, self._size, results)

    def _write(
        self, code: int, count: int, row: Ints, index: Ints, weights: Floats, *data: Any
    ) -> Ints:
        """The slots of an instruction's results. One that was written before is not again."""
        key = (code, count, *(array.tobytes() for array in (row, index, weights, *data)))
        if key not in self._written:
            slots, self._size = self._size + np.arange(count), self._size + count
            self._written[key] = Instruction(code, slots, row, index, weights, data)
        return self._written[key].slots


def _as_keys(columns: Floats) -> np.ndarray:
    """Each column as one item that sorts."""
    return np.ascontiguousarray(columns.T).view(f"V{columns.itemsize * len(columns)}").ravel()
