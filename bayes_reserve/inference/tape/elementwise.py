"""PyTensor's scalar operations, on arrays of which some are traced."""

from functools import reduce
from typing import Any

import numpy as np

from bayes_reserve.inference.tape import scalars as f
from bayes_reserve.inference.tape.machine import PRODUCT, SWITCH
from bayes_reserve.inference.tape.recording import Recorder, Traced, UntraceableError
from bayes_reserve.inference.tape.stable_forms import stable

# On truth values, which lie on the tape as zero and one.
_LOGICAL = {"AND": "Minimum", "OR": "Maximum", "Add": "Maximum", "XOR": "NEQ", "Cast": "Truth"}
_LOGICAL |= {"Invert": "Not"}


def meaning(name: str, dtype: str) -> str:
    """What an operation that gives some type does to floating-point numbers."""
    if dtype == "bool":
        return _LOGICAL.get(name, name)
    return "Identity" if name == "Cast" and dtype == "float64" else name


def elementwise(tape: Recorder, name: str, inputs: list[Any]) -> Any:
    """An operation by its `meaning`."""
    shape = np.broadcast_shapes(*map(shape_of, inputs))
    result = stable(tape, name, inputs) or _as_written(tape, name, inputs)
    return viewed(result, lambda x: np.broadcast_to(x, shape))


def shape_of(value: Any) -> tuple[int, ...]:
    """Of an array, traced or constant."""
    return np.shape(value.slots if isinstance(value, Traced) else value)


def viewed(value: Any, view: Any) -> Any:
    """An array, traced or constant, with its elements moved about."""
    return Traced(view(value.slots)) if isinstance(value, Traced) else view(np.asarray(value))


def _as_written(tape: Recorder, name: str, inputs: list[Any]) -> Any:
    first, last = inputs[0], inputs[-1]
    if name in ("Identity", "Second"):
        return last
    if name in ("Add", "Sub", "Neg"):
        return tape.add(inputs, {"Sub": [1.0, -1.0], "Neg": [-1.0]}.get(name))
    if name == "Mul":
        traced = [each for each in inputs if isinstance(each, Traced)]
        product = reduce(lambda x, y: tape.apply(PRODUCT, [x, y]), traced)
        constants = [np.asarray(each, float) for each in inputs if not isinstance(each, Traced)]
        return tape.add([product], [reduce(np.multiply, constants)]) if constants else product
    if name == "TrueDiv" and not isinstance(last, Traced):
        return tape.add([first], [1 / np.asarray(last, dtype=float)])
    if name == "Sqr" or (name == "Pow" and not isinstance(last, Traced) and np.all(last == 2)):
        return tape.apply(PRODUCT, [first, first])
    if name == "Switch":
        if isinstance(first, Traced):
            return tape.apply(SWITCH, inputs)
        return Traced(np.where(first, tape.slots(inputs[1]), tape.slots(last)))
    if name == "Clip":  # not a maximum and a minimum, which differ where the bounds cross
        capped = tape.apply(SWITCH, [tape.apply(f.LESS, [last, first]), last, first])
        return tape.apply(SWITCH, [tape.apply(f.LESS, inputs[:2]), inputs[1], capped])
    if name == "Reciprocal":
        return elementwise(tape, "TrueDiv", [1.0, first])
    if name in ("GT", "GE"):
        return tape.apply(f.LESS + (name == "GE"), [last, first])
    if name in ("Not", "Truth"):
        return tape.apply(f.EQUAL if name == "Not" else f.UNEQUAL, [first, 0.0])
    if name == "IsInf":
        return tape.apply(f.EQUAL, [tape.apply(f.ABS, inputs), np.inf])
    if name in ("Maximum", "Minimum"):
        return reduce(lambda x, y: tape.apply(f.NAMES.index(name), [x, y]), inputs)
    if name not in f.NAMES:
        raise UntraceableError(name)
    return tape.apply(f.NAMES.index(name), inputs)
