"""The independent parts of a model, each as a density on one flat vector."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs
from scipy.sparse.csgraph import connected_components

from bayes_reserve.blocks.base import UNCOMPILED, Floats, Tensor, evaluate
from bayes_reserve.inference.tape.machine import Tape
from bayes_reserve.inference.tape.native import native_model
from bayes_reserve.inference.tape.tracing import UntraceableError, trace

POSITION = "position"
_CLOSE_START = 0.03


class Part:
    """Some of a model's terms, and the parameters that only they use."""

    def __init__(self, model: pm.Model, log_density: Tensor, point: dict[str, Floats]) -> None:
        self._model, self._log_density = model, log_density
        used = set(graph_inputs([log_density]))
        own = [value for value in model.value_vars if value in used]
        self._shapes = {value: point[value.name].shape for value in own}
        self.start = np.concatenate([point[value.name].ravel() for value in own])
        tags = (model.values_to_rvs[value].tag for value in own)
        self._scatter = (
            _CLOSE_START if any(getattr(t, "starts_close", False) for t in tags) else 1.0
        )

    @classmethod
    def of(cls, model: pm.Model) -> list["Part"]:
        """The parts that share no parameter, and so are independent a posteriori.

        Sampling them apart is exact, and gives each a step size of its own.
        """
        factors = model.logp(sum=False)
        uses = [set(graph_inputs([factor])) for factor in factors]
        incidence = np.array([[value in used for value in model.value_vars] for used in uses])
        part = connected_components(incidence @ incidence.T)[1]
        with pytensor.config.change_flags(mode=UNCOMPILED):
            point = model.initial_point(random_seed=0)
        sums = [factor.sum() for factor in factors]
        return [
            cls(model, pt.add(*compress(sums, part == each)), point)
            for each in np.unique(part[incidence.any(axis=1)])
        ]

    @cached_property
    def tape(self) -> Tape | None:
        """The log-density's tape. Some priors, and some blocks of a user's own, have none."""
        try:
            return trace([self._log_density], self._shapes)[0]
        except UntraceableError:
            return None

    @cached_property
    def density(self) -> Callable[[Floats], tuple[float, Floats]]:
        """The log-density and its gradient, for any thread. Without a tape it is compiled."""
        if self.tape:
            return self.tape.with_gradient
        position, lock = pt.dvector(POSITION), threading.Lock()
        value = graph_replace(self._log_density, self._pieces(position))
        compiled = pm.pytensorf.compile([position], [value, pt.grad(value, position)], mode="NUMBA")

        def density(point: Floats) -> tuple[float, Floats]:
            with lock:
                value, gradient = compiled(point)
                return float(value), gradient.copy()

        return density

    def for_nutpie(self) -> Any:
        """The part as a model of the one variable `POSITION`."""
        size = len(self.start)

        def start(seed: int) -> Floats:
            return self.start + self._scatter * np.random.default_rng(seed).uniform(-1, 1, size)

        if self.tape:
            with suppress(TypeError):  # a nutpie that has changed inside still takes Python
                return native_model(self.tape, POSITION, size, start)
        density = self.density
        return from_pyfunc(
            size,
            lambda: density,
            lambda *_: lambda position: {POSITION: position},
            [np.dtype(float)],
            [(size,)],
            [POSITION],
            make_initial_point_fn=start,
        )

    def unpack(self, positions: Floats) -> dict[str, Floats]:
        """The model's variables and deterministics, from flat vectors along the first axis."""
        variables = self._model.free_RVs + self._model.deterministics
        own = {
            variable.name: value
            for variable, value in zip(
                variables, self._model.replace_rvs_by_values(variables), strict=True
            )
            if not self._shapes.keys().isdisjoint(graph_inputs([value]))
        }
        try:
            tape, shapes = trace(list(own.values()), self._shapes)
        except UntraceableError:
            values = evaluate(
                vectorize_graph(list(own.values()), self._pieces(pt.constant(positions)))
            )
        else:
            values = _split(tape.values(positions), shapes)
        return dict(zip(own, values, strict=True))

    def _pieces(self, flat: Tensor) -> dict[Tensor, Tensor]:
        return dict(zip(self._shapes, _split(flat, list(self._shapes.values())), strict=True))


def _split(flat: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    """An array or a tensor, cut along its last axis into pieces of some shapes."""
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
    leading = [flat.shape[axis] for axis in range(flat.ndim - 1)]
    return [
        flat[..., start:stop].reshape((*leading, *shape))
        for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
    ]
