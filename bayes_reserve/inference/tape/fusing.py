"""Folding sums into the sums that use them, wherever that leaves fewer terms."""

import numpy as np
from scipy import sparse

from bayes_reserve.blocks.common.base import Ints
from bayes_reserve.inference.tape.assembling import Instruction, are_runs
from bayes_reserve.inference.tape.machine import ROWS, WEIGHTED

_WORTH_FUSING = 64


def fused(
    instructions: list[Instruction], is_finite: np.ndarray, outputs: Ints
) -> list[Instruction]:
    """Instructions with the same results. Those that are no longer used stay, for `assemble`.

    `is_finite` marks the slots that are always finite. No other may cancel out of a sum.
    """
    size = len(is_finite)
    instructions, owner = list(instructions), np.full(size, -1)
    for position, each in enumerate(instructions):
        owner[each.slots] = position
    users = np.zeros(len(instructions) + 1, int)
    for used in (outputs, *(each.operand for each in instructions)):
        users[np.unique(owner[used])] += 1

    sums: dict[int, sparse.csr_array] = {}
    for position, each in enumerate(instructions):
        if each.code not in (WEIGHTED, ROWS):
            continue
        matrix = first = sparse.csr_array(
            (each.weights, (each.row, each.operand)), (len(each.slots), size)
        )
        for earlier in np.unique(owner[each.operand]).tolist():
            if earlier in sums and sums[earlier].nnz >= _WORTH_FUSING:
                other = _substituted(matrix, instructions[earlier].slots, sums[earlier])
                if other.nnz >= matrix.nnz + sums[earlier].nnz * (users[earlier] == 1):
                    continue
                whole = _substituted(abs(matrix), instructions[earlier].slots, abs(sums[earlier]))
                if (~is_finite[other.indices]).sum() == (~is_finite[whole.indices]).sum():
                    matrix = other
        sums[position] = matrix
        if matrix is not first:
            instructions[position] = _instruction(each.slots, matrix)
    return instructions


def _substituted(
    matrix: sparse.csr_array, slots: Ints, terms: sparse.csr_array
) -> sparse.csr_array:
    """The sums with some adjacent `slots` written out as their own `terms`."""
    rest = matrix.copy()
    rest.data[(slots[0] <= rest.indices) & (rest.indices <= slots[-1])] = 0
    return rest + matrix[:, slots[0] : slots[-1] + 1] @ terms


def _instruction(slots: Ints, matrix: sparse.csr_array) -> Instruction:
    matrix.sort_indices()
    lengths = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(slots)), lengths)
    are_even = lengths.min() == lengths.max() and 0 < lengths[0] < len(slots)
    if are_even and not are_runs(row, matrix.indices, len(slots)):  # long loops run faster
        order = np.arange(len(row)).reshape(len(slots), -1).T.ravel()
        return Instruction(
            WEIGHTED, slots, row[order], matrix.indices[order], matrix.data[order], ()
        )
    return Instruction(ROWS, slots, row, matrix.indices, matrix.data, ())
