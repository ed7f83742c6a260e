"""From recorded instructions to a tape, with every number left out that no output needs."""

from typing import NamedTuple

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.inference.tape.machine import CONSTANT, ROWS, RUNS, SKEW_NORMAL, Tape

_LONG_RUN = 8


class Instruction(NamedTuple):
    """What fills some slots. Each entry gives one of them, its `row`, an operand and a weight."""

    code: int
    slots: Ints
    row: Ints
    operand: Ints
    weights: Floats
    data: tuple[np.ndarray, ...]


def are_runs(row: Ints, operands: Ints, count: int) -> bool:
    """Whether the terms of `count` sums lie in adjacent slots, and are worth taking as vectors."""
    are_adjacent = ((np.diff(operands) == 1) | (np.diff(row) > 0)).all()
    return bool(are_adjacent and len(row) >= _LONG_RUN * count)


def assemble(instructions: list[Instruction], inputs: int, size: int, outputs: Ints) -> Tape:
    """Lay the instructions end to end, and number the slots anew."""
    is_needed = np.arange(size) < max(inputs, 1)
    is_needed[outputs] = True
    for each in reversed(instructions):
        is_needed[each.operand[is_needed[each.slots][each.row] & (each.weights != 0)]] = True
    # An operand of no weight may be gone, and then points to the first input.
    renumbered = (np.cumsum(is_needed) - 1) * is_needed

    code, index, weights, ends = [(CONSTANT, 0, 0, inputs, 0, 0)], [], [], [np.zeros(1)]
    entries, rows = 0, 1
    for each in instructions:
        is_kept = is_needed[each.slots]
        if not (count := int(is_kept.sum())):
            continue
        own, kind = is_kept[each.row], each.code
        operands, factors = renumbered[each.operand[own]], each.weights[own]
        row, own_ends = each.row[own], np.empty(0, int)
        if kind == ROWS:
            own_ends = np.cumsum(np.bincount(row, minlength=len(is_kept))[is_kept])
            kind = RUNS if are_runs(row, operands, count) else ROWS
        elif kind == SKEW_NORMAL:
            own_ends = len(row) + np.cumsum([len(array) for array in each.data])
            factors = np.concatenate([factors, *each.data])
        per_result = 0 if kind in (CONSTANT, ROWS, RUNS) else len(row) // count
        code.append((kind, per_result, count, renumbered[each.slots[is_kept][0]], entries, rows))
        index.append(np.pad(operands, (0, len(factors) - len(operands))))
        weights.append(factors)
        ends.append(entries + own_ends)
        entries, rows = entries + len(factors), rows + len(own_ends)
    return Tape(
        np.array(code, dtype=np.uint64),
        np.concatenate([[], *index]).astype(np.uint32),
        np.concatenate([[], *weights]),
        np.concatenate(ends).astype(np.uint64),
        renumbered[outputs].astype(np.uint64),
    )
