"""Writing a tape, one vector operation after another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.inference.tape.machine import CONSTANT, ROWS, RUNS, SKEW_NORMAL, WEIGHTED, Tape

_LONG_RUN = 8


@dataclass(frozen=True)
class Traced:
    """An array that depends on the inputs, as the slot of each of its elements."""

    slots: Ints


class Recorder:
    """Gives out slots, and records what fills them. A plain array is a constant."""

    def __init__(self, inputs: int) -> None:
        self._size, self._entries, self._rows = inputs, 0, 0
        self._code: list[tuple[int, ...]] = [(CONSTANT, 0, 0, inputs, 0, 0)]
        self._index: list[Ints] = [np.empty(0, int)]
        self._weights: list[Floats] = [np.empty(0)]
        self._ends: list[Ints] = [np.empty(0, int)]
        self._known: dict[Any, int] = {}

    def slots(self, value: Any) -> Ints:
        """Where a traced array or a constant lies."""
        if isinstance(value, Traced):
            return value.slots
        distinct, which = np.unique(np.asarray(value, dtype=float), return_inverse=True)
        start = self._write(CONSTANT, 0, len(distinct), np.zeros(len(distinct)), distinct)
        return start + which.reshape(np.shape(value))

    def apply(self, code: int, operands: Sequence[Any], weights: Sequence[Any] = ()) -> Traced:
        """A function of each element, computed once for elements that have the same operands."""
        arrays = np.broadcast_arrays(*map(self.slots, operands), *weights)
        columns = np.reshape(np.array(arrays, dtype=float), (len(arrays), -1))
        _, first, which = np.unique(_as_keys(columns), return_index=True, return_inverse=True)
        order = np.argsort(first)  # keeps the elements in order, so that rows stay runs
        index, own = np.split(columns[:, first[order]], [len(operands)])
        slopes = own if len(weights) else np.zeros_like(index)
        start = self._write(code, len(operands), len(first), index.ravel(), slopes.ravel())
        return Traced(start + np.argsort(order)[which].reshape(arrays[0].shape))

    def add(self, terms: Sequence[Any], weights: Sequence[Any] | None = None) -> Traced:
        """A sum of arrays, each times a constant."""
        return self.apply(WEIGHTED, terms, [1.0] * len(terms) if weights is None else weights)

    def rows(self, row: Ints, slots: Ints, weights: Floats, shape: tuple[int, ...]) -> Traced:
        """An array that sums each of some slots, times its weight, into the element `row`."""
        order = np.flatnonzero(weights)
        order = order[np.argsort(row[order], kind="stable")]
        row, slots, count = row[order], slots[order], int(np.prod(shape))
        are_runs = ((np.diff(slots) == 1) | (np.diff(row) > 0)).all()
        code = RUNS if are_runs and len(row) >= _LONG_RUN * count else ROWS
        ends = np.cumsum(np.bincount(row, minlength=count))
        start = self._write(code, 0, count, slots, weights[order], ends)
        return Traced(start + np.arange(count).reshape(shape))

    def skew_normal(self, parameters: Traced, values: Floats, layout: Ints) -> Traced:
        """The log-density of the link ratios' vectors."""
        slots = parameters.slots.ravel()
        ends = np.cumsum([len(slots), len(values), len(layout)])
        index, weights = np.pad(slots, (0, ends[-1] - ends[0])), np.r_[0 * slots, values, layout]
        return Traced(np.array([self._write(SKEW_NORMAL, len(slots), 1, index, weights, ends[1:])]))

    def finish(self, outputs: Sequence[Any]) -> Tape:
        """The tape of some outputs, laid end to end."""
        results = np.concatenate([self.slots(output).ravel() for output in outputs])
        return Tape(
            np.array(self._code, dtype=np.uint64).reshape(-1, 6),
            np.concatenate(self._index).astype(np.uint32),
            np.concatenate(self._weights),
            np.concatenate(self._ends).astype(np.uint64),
            results.astype(np.uint64),
        )

    def _write(
        self, code: int, operands: int, count: int, index: Any, weights: Floats, ends: Any = ()
    ) -> int:
        """The first slot of an instruction's results. One that was written before is not again."""
        key = (code, count, index.tobytes(), weights.tobytes(), np.asarray(ends).tobytes())
        if key not in self._known:
            self._known[key], self._size = self._size, self._size + count
            self._code.append((code, operands, count, self._known[key], self._entries, self._rows))
            self._index.append(index)
            self._weights.append(weights)
            self._ends.append(self._entries + np.asarray(ends, dtype=int))
            self._entries, self._rows = self._entries + len(index), self._rows + len(ends)
        return self._known[key]


def _as_keys(columns: Floats) -> np.ndarray:
    """Each column as one item that sorts."""
    return np.ascontiguousarray(columns.T).view(f"V{columns.itemsize * len(columns)}").ravel()
