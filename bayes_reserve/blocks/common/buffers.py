"""Room for the movements of a compiled simulator, which cannot know their number in advance."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import MOVEMENT_TYPES, Movements
from bayes_reserve.errors import InputError

Index = NDArray[np.uint32]
"""Unsigned, so that numba need not check for positions counted from the end."""
Buffers = tuple[np.ndarray, ...]
"""The columns of `Movements`, to be filled."""

_MOST_MOVEMENTS = 200_000_000  # about 5 GB; more means that claims practically never close
_SPARE = 1024  # rows, so that a tiny simulation need not start again
_UNEVEN = 8  # how many times its share of the movements a batch of claims may have


def record(floats: str, counts: str) -> np.dtype:
    """The type of a record with some real and some whole fields, named in two lists of words."""
    fields = [(name, "f8") for name in floats.split()] + [(name, "u4") for name in counts.split()]
    return np.dtype(fields, align=True)


def for_batch(out: Buffers, batch: int, claims: int) -> int:
    """Ample room for the movements of a `batch` among so many claims. It grows with `out`."""
    return min(len(out[0]), len(out[0]) * _UNEVEN * batch // max(claims, 1))


def filled(run: Callable[[Buffers], int], expected: int, rng: np.random.Generator) -> Movements:
    """The movements that `run` writes. It returns their number, or -1 if it ran out of room."""
    start, capacity = rng.bit_generator.state, int(expected) + _SPARE
    while True:
        # One block, which the allocator keeps for the next chunk. Fresh memory is slow to touch.
        ends = np.cumsum([np.dtype(dtype).itemsize * capacity for dtype in MOVEMENT_TYPES])
        pieces = np.split(np.empty(ends[-1], np.uint8), ends[:-1])
        out = [piece.view(dtype) for piece, dtype in zip(pieces, MOVEMENT_TYPES, strict=True)]
        if (count := run(tuple(out))) >= 0:
            return Movements(*(column[:count] for column in out))
        if capacity > _MOST_MOVEMENTS:
            raise InputError(
                "In some draws claims keep paying and practically never close. Use a simpler "
                "model, such as one with fewer bands, or a firmer prior on closing."
            )
        # Start again from the same random numbers, so that capacity cannot change the result.
        rng.bit_generator.state = start
        capacity *= 3
