"""From a PyTensor graph to a tape.

What depends on data alone is computed here, once. An operation that only moves numbers about is run
on their slots instead, and so costs nothing on the tape.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayes_reserve.blocks.base import Tensor
from bayes_reserve.blocks.link_ratios.vectors import SkewNormalDensity
from bayes_reserve.inference.tape.machine import PRODUCT, SWITCH, Tape
from bayes_reserve.inference.tape.recording import Recorder, Traced
from bayes_reserve.inference.tape.scalars import LESS, MAXIMUM, MINIMUM, NAMES

_MOVES = {"DimShuffle", "Reshape", "Alloc", "SpecifyShape", "Join", "Split", "MakeVector", "ViewOp"}
_MOVES |= {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
_UPDATES = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


class UntraceableError(Exception):
    """The graph has an operation that a tape cannot hold."""


def trace(
    outputs: Sequence[Tensor], shapes: Mapping[Tensor, tuple[int, ...]]
) -> tuple[Tape, list[tuple[int, ...]]]:
    """The tape of some outputs, and their shapes, for inputs that lie end to end in one vector."""
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    slots = np.split(np.arange(sum(sizes)), np.cumsum(sizes))
    inputs = {v: Traced(own.reshape(shapes[v])) for v, own in zip(shapes, slots, strict=False)}
    tracer = _Tracer(Recorder(sum(sizes)), inputs)
    with np.errstate(all="ignore"):
        values = [tracer.value(output) for output in outputs]
    return tracer.recorder.finish(values), [_shape(value) for value in values]


class _Tracer:
    def __init__(self, recorder: Recorder, known: dict[Tensor, Any]) -> None:
        self.recorder, self._known = recorder, known

    def value(self, variable: Tensor) -> Any:
        """A variable, traced or constant."""
        pending = [variable]
        while pending:
            node = (current := pending[-1]).owner
            if current in self._known:
                pending.pop()
            elif isinstance(current, Constant):
                self._known[current] = current.data
            elif isinstance(current, SharedVariable):
                self._known[current] = current.get_value(borrow=True)
            elif node is None:
                raise UntraceableError(current)
            elif missing := [v for v in _needed(node) if v not in self._known]:
                pending += missing
            else:
                results = self._apply(node, [self._known[v] for v in _needed(node)])
                self._known.update(zip(node.outputs, results, strict=False))
        return self._known[variable]

    def _apply(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, CheckAndRaise):
            return inputs
        if not any(isinstance(each, Traced) for each in inputs):
            return _performed(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _performed(node, [inputs[0].slots])
        if name in _MOVES or (name in _UPDATES and op.set_instead_of_inc):
            return self._moved(node, inputs)
        if isinstance(op, Elemwise):
            name = type(op.scalar_op).__name__
            keeps = name == "Cast" and node.outputs[0].dtype == "float64"
            return [self._elementwise("Identity" if keeps else name, inputs)]
        if isinstance(op, CAReduce):
            return [self._reduced(type(op.scalar_op).__name__, inputs[0], op.axis)]
        if type(getattr(op, "core_op", op)).__name__ == "Dot":
            return [self._product(*inputs)]
        if name in _UPDATES and _indexes_leading_axes(op, inputs[2:]):
            return [self._incremented(*inputs)]
        if name == "CumOp" and op.mode == "add":
            slots = np.moveaxis(inputs[0].slots, op.axis or 0, -1)[..., None]
            sums = self._product(np.tri(slots.shape[-2]), Traced(slots)).slots[..., 0]
            return [Traced(np.moveaxis(sums, -1, op.axis or 0))]
        if isinstance(op, SkewNormalDensity):
            return [self.recorder.skew_normal(*inputs)]
        raise UntraceableError(op)

    def _moved(self, node: Apply, inputs: list[Any]) -> list[Traced]:
        moving = [
            np.array(self.recorder.slots(each), dtype=float)
            if isinstance(each, Traced) or getattr(variable.type, "dtype", "").startswith("float")
            else each
            for variable, each in zip(node.inputs, inputs, strict=True)
        ]
        # Slots would not survive a cast, and cannot serve as indices.
        casts = any(output.dtype != "float64" for output in node.outputs) and len(inputs) > 1
        others = zip(node.inputs[1:], inputs[1:], strict=True)
        if casts or any(isinstance(each, Traced) and v.dtype != "float64" for v, each in others):
            raise UntraceableError(node.op)
        return [Traced(np.asarray(each).astype(np.int64)) for each in _performed(node, moving)]

    def _elementwise(self, name: str, inputs: list[Any]) -> Any:
        recorder, first, last = self.recorder, inputs[0], inputs[-1]
        shape = np.broadcast_shapes(*map(_shape, inputs))
        if name in ("Identity", "Second"):
            return _broadcast(last, shape)
        if name in ("Add", "Sub", "Neg"):
            signs = {"Sub": [1.0, -1.0], "Neg": [-1.0]}.get(name)
            return recorder.add(inputs, signs)
        if name == "Mul":
            traced = [each for each in inputs if isinstance(each, Traced)]
            product = reduce(lambda x, y: recorder.apply(PRODUCT, [x, y]), traced)
            constants = [each for each in inputs if not isinstance(each, Traced)]
            return (
                recorder.add([product], [reduce(np.multiply, constants, 1.0)])
                if constants
                else product
            )
        if name == "TrueDiv" and not isinstance(last, Traced):
            return recorder.add([first], [1 / np.asarray(last, dtype=float)])
        if name == "Sqr" or (name == "Pow" and not isinstance(last, Traced) and np.all(last == 2)):
            return _broadcast(recorder.apply(PRODUCT, [first, first]), shape)
        if name == "Switch":
            if isinstance(first, Traced):
                return recorder.apply(SWITCH, inputs)
            return Traced(np.where(first, recorder.slots(inputs[1]), recorder.slots(last)))
        if name == "Reciprocal":
            return self._elementwise("TrueDiv", [1.0, first])
        if name in ("GT", "GE"):
            return recorder.apply(LESS + (name == "GE"), [last, first])
        if name in ("AND", "OR"):
            code = MINIMUM if name == "AND" else MAXIMUM
            return reduce(lambda x, y: recorder.apply(code, [x, y]), inputs)
        if name not in NAMES:
            raise UntraceableError(name)
        return recorder.apply(NAMES.index(name), inputs)

    def _reduced(self, name: str, x: Traced, axis: tuple[int, ...] | None) -> Any:
        axes = tuple(range(x.slots.ndim)) if axis is None else axis
        slots = np.moveaxis(x.slots, axes, range(-len(axes), 0))
        shape = slots.shape[: slots.ndim - len(axes)]
        slots = slots.reshape(*shape, int(np.prod(slots.shape[len(shape) :])))
        if name == "Add":
            return self._summed(slots, 1.0)
        if not slots.shape[-1]:
            raise UntraceableError(name)
        terms = [Traced(each) for each in np.moveaxis(slots, -1, 0)]
        return reduce(lambda a, b: self._elementwise(name, [a, b]), terms)

    def _product(self, left: Any, right: Any) -> Traced:
        """A product of matrices, over any leading dimensions."""
        if min(len(_shape(left)), len(_shape(right))) < 2:
            raise UntraceableError("a product with a vector")
        rows = _viewed(left, lambda x: x[..., :, None, :])
        columns = _viewed(right, lambda x: np.swapaxes(x, -1, -2)[..., None, :, :])
        if isinstance(rows, Traced) and isinstance(columns, Traced):
            return self._summed(self.recorder.apply(PRODUCT, [rows, columns]).slots, 1.0)
        traced, weights = (rows, columns) if isinstance(rows, Traced) else (columns, rows)
        return self._summed(traced.slots, weights)

    def _summed(self, slots: np.ndarray, weights: Any) -> Traced:
        """Along the last axis."""
        slots, weights = np.broadcast_arrays(slots, np.asarray(weights, dtype=float))
        row = np.repeat(np.arange(np.prod(slots.shape[:-1], dtype=int)), slots.shape[-1])
        return self.recorder.rows(row, slots.ravel(), weights.ravel(), slots.shape[:-1])

    def _incremented(self, base: Any, terms: Any, *indices: np.ndarray) -> Traced:
        own = self.recorder.slots(base)
        everywhere = np.arange(own.size).reshape(own.shape)
        added = np.broadcast_to(self.recorder.slots(terms), everywhere[indices].shape)
        kept = np.ones(own.shape) if isinstance(base, Traced) else base != 0
        row, weights = (
            np.append(everywhere, everywhere[indices]),
            np.append(kept, np.ones(added.size)),
        )
        return self.recorder.rows(row, np.append(own, added), weights, own.shape)


def _indexes_leading_axes(op: Any, indices: list[Any]) -> bool:
    are_arrays = all(isinstance(each, np.ndarray) and each.ndim for each in indices)
    return are_arrays and not any(isinstance(each, slice) for each in getattr(op, "idx_list", ()))


def _needed(node: Apply) -> list[Tensor]:
    """Transforms keep parameters valid, so checks on them are left out."""
    return node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs


def _performed(node: Apply, inputs: list[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, inputs, outputs)
    except NotImplementedError:
        raise UntraceableError(node.op) from None
    return [output for (output,) in outputs]


def _shape(value: Any) -> tuple[int, ...]:
    return np.shape(value.slots if isinstance(value, Traced) else value)


def _viewed(value: Any, view: Any) -> Any:
    return Traced(view(value.slots)) if isinstance(value, Traced) else view(np.asarray(value))


def _broadcast(value: Any, shape: tuple[int, ...]) -> Any:
    return _viewed(value, lambda x: np.broadcast_to(x, shape))
