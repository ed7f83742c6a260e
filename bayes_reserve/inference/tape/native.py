"""A tape as a model that nutpie's threads call directly, without waiting for Python's lock."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.inference.nutpie_imports import CompiledPyMCModel
from bayes_reserve.inference.tape.machine import Tape, value_and_gradient

_NOT_FINITE = 3  # nutpie takes a positive code for a divergence


def native_model(tape: Tape, name: str, size: int, start: Callable[[int], Floats]) -> Any:
    """A model of one vector. nutpie has no public way to make one from a compiled function."""
    density, expand = _callbacks()
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=density,
        compiled_expand_func=expand,
        initial_point_func=start,
        user_data=np.array([(array.ctypes.data, len(array)) for array in tape], dtype=np.uint64),
        shared_data=tape._asdict(),  # keeps those addresses alive
        n_expanded=size,
        shape_info=([name], [slice(size)], [(size,)]),
        _n_dim=size,
        _shapes={name: (size,)},
        _coords={},
        **{
            unused: None
            for unused in ("logp_func", "expand_func", "shared_var_keys")
            if unused in CompiledPyMCModel.__dataclass_fields__
        },
    )


@cache
def _callbacks() -> tuple[Any, Any]:
    size, doubles = types.uint64, types.CPointer(types.double)
    return (
        numba.cfunc(types.int64(size, doubles, doubles, doubles, types.voidptr), cache=True)(
            _density
        ),
        numba.cfunc(types.int64(size, size, doubles, doubles, types.voidptr), cache=True)(_expand),
    )


@intrinsic
def _at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


def _density(size: int, point: Any, slopes: Any, value: Any, arrays: Any) -> int:
    table, gradient = carray(arrays, (5, 2), np.uint64), carray(slopes, size)
    value[0] = value_and_gradient(
        carray(_at(table[0, 0]), (np.int64(table[0, 1]), 6), np.uint64),
        carray(_at(table[1, 0]), table[1, 1], np.uint32),
        carray(_at(table[2, 0]), table[2, 1], np.float64),
        carray(_at(table[3, 0]), table[3, 1], np.uint64),
        carray(_at(table[4, 0]), table[4, 1], np.uint64),
        carray(point, size),
        gradient,
    )
    return 0 if math.isfinite(value[0] + gradient.sum()) else _NOT_FINITE


def _expand(size: int, expanded: int, point: Any, out: Any, arrays: Any) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0
