"""From a PyTensor graph to a tape.

What depends on data alone is computed here, once. An operation that only moves numbers about is run
on their slots instead, and so costs nothing on the tape.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayes_reserve.blocks.common.base import Tensor
from bayes_reserve.blocks.link_ratios.vectors import SkewNormalDensity
from bayes_reserve.inference.tape.elementwise import elementwise, meaning, shape_of, viewed
from bayes_reserve.inference.tape.machine import PRODUCT, Tape
from bayes_reserve.inference.tape.recording import Recorder, Traced, UntraceableError
from bayes_reserve.inference.tape.scalars import EQUAL, MAXIMUM, MINIMUM, UNEQUAL

_MOVES = {"DimShuffle", "Reshape", "Alloc", "SpecifyShape", "Join", "Split", "ViewOp"}
_MOVES |= {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
_UPDATES = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_REDUCTIONS = {"Mul": PRODUCT, "Maximum": MAXIMUM, "Minimum": MINIMUM}


def trace(
    outputs: Sequence[Tensor], shapes: Mapping[Tensor, tuple[int, ...]], check_bounds: bool = True
) -> tuple[Tape, list[tuple[int, ...]]]:
    """The tape of some outputs, and their shapes, for inputs that lie end to end in one vector.

    `check_bounds` is as in `pm.Model`.
    """
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    slots = np.split(np.arange(sum(sizes)), np.cumsum(sizes))
    inputs = {v: Traced(own.reshape(shapes[v])) for v, own in zip(shapes, slots, strict=False)}
    tracer = _Tracer(Recorder(sum(sizes)), inputs, check_bounds)
    with np.errstate(all="ignore"):
        values = [tracer.value(output) for output in outputs]
    return tracer.recorder.finish(values), [shape_of(value) for value in values]


class _Tracer:
    def __init__(self, recorder: Recorder, known: dict[Tensor, Any], check_bounds: bool) -> None:
        self.recorder, self._known, self._check_bounds = recorder, known, check_bounds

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
            elif missing := [v for v in self._needed(node) if v not in self._known]:
                pending += missing
            else:
                results = self._apply(node, [self._known[v] for v in self._needed(node)])
                self._known.update(zip(node.outputs, results, strict=False))
        return self._known[variable]

    def _needed(self, node: Apply) -> list[Tensor]:
        is_off = isinstance(node.op, CheckParameterValue) and not self._check_bounds
        return node.inputs[:1] if is_off else node.inputs

    def _apply(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, CheckAndRaise):
            return [self._checked(node, *inputs)]
        if not any(isinstance(each, Traced) for each in inputs):
            return _performed(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _performed(node, [inputs[0].slots])
        if name in ("ScalarFromTensor", "TensorFromScalar"):
            return inputs
        if name == "MakeVector":
            return [Traced(np.stack([self.recorder.slots(each) for each in inputs]))]
        if name in _MOVES or (name in _UPDATES and op.set_instead_of_inc):
            return self._moved(node, inputs)
        if isinstance(op, Elemwise | CAReduce):
            name, dtype = type(op.scalar_op).__name__, node.outputs[0].dtype
            if isinstance(op, CAReduce):
                return [self._reduced(meaning(name, dtype), inputs[0], op.axis, dtype == "bool")]
            if name == "Cast" and node.inputs[0].dtype == "bool":
                return inputs
            return [elementwise(self.recorder, meaning(name, dtype), inputs)]
        if type(getattr(op, "core_op", op)).__name__ == "Dot":
            return [self._product(*inputs)]
        if name in _UPDATES and _adds_along_leading_axes(node, inputs[2:]):
            return [self._incremented(*inputs)]
        if name == "CumOp" and op.mode == "add":
            return [self._cumulated(inputs[0], op.axis)]
        if isinstance(op, SkewNormalDensity):
            return [self.recorder.skew_normal(*inputs)]
        raise UntraceableError(op)

    def _checked(self, node: Apply, value: Any, *conditions: Any) -> Any:
        """A failed check of parameters gives minus infinity, as in PyMC. Any other raises."""
        traced = [each for each in conditions if isinstance(each, Traced)]
        holds = all(each for each in conditions if not isinstance(each, Traced))
        if getattr(node.op, "can_be_replaced_by_ninf", False):
            for condition in traced:
                value = elementwise(self.recorder, "Switch", [condition, value, -np.inf])
            return value if holds else np.full(shape_of(value), -np.inf)
        if traced or not holds:  # a tape cannot raise
            raise UntraceableError(node.op)
        return value

    def _moved(self, node: Apply, inputs: list[Any]) -> list[Traced]:
        name = type(node.op).__name__
        if name == "Join":  # before PyTensor 3, its first input is the axis
            are_data = [variable.type.ndim > 0 for variable in node.inputs]
        else:
            are_data = [i <= (name in _UPDATES) for i in range(len(inputs))]
        # Slots would not survive a cast, and cannot serve as indices.
        casts = sum(are_data) > 1 and node.outputs[0].dtype != "float64"
        pairs = list(zip(inputs, are_data, strict=True))
        if casts or any(isinstance(each, Traced) and not is_data for each, is_data in pairs):
            raise UntraceableError(node.op)
        moving = [np.array(self.recorder.slots(x), float) if is_data else x for x, is_data in pairs]
        return [Traced(np.asarray(each).astype(np.int64)) for each in _performed(node, moving)]

    def _reduced(self, name: str, x: Traced, axis: tuple[int, ...] | None, is_truth: bool) -> Any:
        axes = tuple(range(x.slots.ndim)) if axis is None else axis
        slots = np.moveaxis(x.slots, axes, range(-len(axes), 0))
        shape = slots.shape[: slots.ndim - len(axes)]
        slots = slots.reshape(*shape, count := int(np.prod(slots.shape[len(shape) :])))
        if name == "Add":
            return Traced(slots[..., 0]) if count == 1 else self.recorder.sum(slots, 1.0)
        if is_truth and count != 1 and name in ("Minimum", "Maximum"):  # all and any, by counting
            code, bound = (EQUAL, count) if name == "Minimum" else (UNEQUAL, 0)
            return self.recorder.apply(code, [self.recorder.sum(slots, 1.0), bound])
        if not count or name not in _REDUCTIONS:
            raise UntraceableError(name)
        return self.recorder.reduce(_REDUCTIONS[name], Traced(np.moveaxis(slots, -1, 0)))

    def _product(self, left: Any, right: Any) -> Traced:
        """A product of matrices, over any leading dimensions."""
        if min(len(shape_of(left)), len(shape_of(right))) < 2:
            raise UntraceableError("a product with a vector")
        rows = viewed(left, lambda x: x[..., :, None, :])
        columns = viewed(right, lambda x: np.swapaxes(x, -1, -2)[..., None, :, :])
        if isinstance(rows, Traced) and isinstance(columns, Traced):
            return self.recorder.sum(self.recorder.apply(PRODUCT, [rows, columns]).slots, 1.0)
        traced, weights = (rows, columns) if isinstance(rows, Traced) else (columns, rows)
        return self.recorder.sum(traced.slots, weights)

    def _cumulated(self, x: Traced, axis: int | None) -> Traced:
        own = x.slots.ravel() if axis is None else np.moveaxis(x.slots, axis, -1)
        slots, weights = np.broadcast_arrays(own[..., None, :], np.tri(own.shape[-1]))
        row = np.repeat(np.arange(own.size), own.shape[-1])
        sums = self.recorder.rows(row, slots.ravel(), weights.ravel(), own.shape)
        return Traced(np.moveaxis(sums.slots, -1, axis or 0))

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


def _adds_along_leading_axes(node: Apply, indices: list[Any]) -> bool:
    are_arrays = all(isinstance(each, np.ndarray) and each.ndim for each in indices)
    has_slices = any(isinstance(each, slice) for each in getattr(node.op, "idx_list", ()))
    adds_all = node.outputs[0].dtype == "float64" and not getattr(node.op, "ignore_duplicates", 0)
    return are_arrays and adds_all and not has_slices


def _performed(node: Apply, inputs: list[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, inputs, outputs)
    except NotImplementedError:
        raise UntraceableError(node.op) from None
    return [output for (output,) in outputs]
