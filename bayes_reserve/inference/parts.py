"""The independent parts of a model, each as a density on one flat vector."""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from scipy.sparse.csgraph import connected_components

from bayes_reserve.blocks.common.base import UNCOMPILED, Floats, Tensor
from bayes_reserve.errors import InputError
from bayes_reserve.inference.log_terms import log_terms
from bayes_reserve.inference.nutpie_imports import from_pyfunc
from bayes_reserve.inference.tape.machine import Tape
from bayes_reserve.inference.tape.native import native_model
from bayes_reserve.inference.tape.recording import UntraceableError
from bayes_reserve.inference.tape.tracing import trace

POSITION = "position"
_CLOSE_START = 0.03
_Traced = tuple[Tape, list[tuple[int, ...]]]


class Part:
    """Some of a model's terms, and the parameters that only they use."""

    def __init__(
        self, model: pm.Model, log_density: Tensor, point: dict[str, Floats], taped: bool
    ) -> None:
        self._model, self._log_density, self._taped = model, log_density, taped
        self.failure: Exception | None = None
        """What the log-density raised while nutpie sampled it, such as a failed assertion."""
        used = set(graph_inputs([log_density]))
        own = [value for value in model.value_vars if value in used]
        self._shapes = {value: point[value.name].shape for value in own}
        self.start = np.concatenate([point[value.name].ravel() for value in own])
        tags = (model.values_to_rvs[value].tag for value in own)
        self._scatter = (
            _CLOSE_START if any(getattr(t, "starts_close", False) for t in tags) else 1.0
        )

    @classmethod
    def of(cls, model: pm.Model, *, taped: bool = True) -> list["Part"]:
        """The parts that share no parameter, and so are independent a posteriori.

        Sampling them apart is exact, and gives each a step size of its own. Unless they are
        `taped`, PyTensor compiles them.
        """
        if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
            raise InputError(
                f"The sampler needs continuous parameters, and {discrete[0]} is discrete. Sum it "
                "out of the block's likelihood."
            )
        factors = log_terms(model)
        # A deterministic needs its parameters in one part.
        terms = factors + model.replace_rvs_by_values(model.deterministics)
        uses = [set(graph_inputs([term])) for term in terms]
        incidence = np.array([[value in used for value in model.value_vars] for used in uses])
        part = connected_components(incidence @ incidence.T)[1][: len(factors)]
        varies = incidence.any(axis=1)[: len(factors)]
        names = [each.name for each in model.free_RVs + model.observed_RVs + model.potentials]
        for name, factor in compress(zip(names, factors, strict=True), ~varies):
            _require_possible(model, name, factor)
        with pytensor.config.change_flags(mode=UNCOMPILED):
            point = model.initial_point(random_seed=0)
        return [
            cls(model, pt.add(*compress(factors, part == each)), point, taped)
            for each in np.unique(part[varies])
        ]

    @cached_property
    def tape(self) -> Tape | None:
        """The log-density's tape. Some priors, and some blocks of a user's own, have none."""
        traced = self._traced([self._log_density])
        return traced[0] if traced else None

    @cached_property
    def density(self) -> Callable[[Floats], tuple[float, Floats]]:
        """The log-density and its gradient, for any thread. Without a tape it is compiled."""
        if self.tape:
            return self.tape.with_gradient
        position, lock = pt.dvector(POSITION), threading.Lock()
        value = graph_replace(self._log_density, self._pieces(position))
        with _without_c():
            value = pm.pytensorf.rewrite_pregrad(value)
        compiled = self._compiled(position, [value, pt.grad(value, position)])
        compiled.trust_input = True

        def density(point: Floats) -> tuple[float, Floats]:
            with lock:
                value, gradient = compiled(np.ascontiguousarray(point, float))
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
        compiled = self.density

        def density(point: Floats) -> tuple[float, Floats]:
            try:
                if self.failure is None:
                    return compiled(point)
            except Exception as error:  # would make nutpie's threads panic
                self.failure = error
            return -np.inf, np.zeros(size)

        return from_pyfunc(
            size,
            lambda: density,
            lambda *_: lambda position: {POSITION: position},
            [np.dtype(float)],
            [(size,)],
            [POSITION],
            make_initial_point_fn=start,
        )

    def trace(self) -> None:
        """Write the part's tapes ahead of their use."""
        _ = self.tape, self._unpacking

    def unpack(self, positions: Floats) -> dict[str, Floats]:
        """The model's variables and deterministics, from flat vectors along the first axis."""
        own, traced = self._unpacking
        if traced:
            values = _split(traced[0].values(positions), traced[1])
        else:
            position = pt.dvector(POSITION)
            compiled = self._compiled(
                position, graph_replace(list(own.values()), self._pieces(position), strict=False)
            )
            values = [np.array(each) for each in zip(*map(compiled, positions), strict=True)]
        return dict(zip(own, values, strict=True))

    @cached_property
    def _unpacking(self) -> tuple[dict[str, Tensor], _Traced | None]:
        variables = self._model.free_RVs + self._model.deterministics
        own = {
            variable.name: value
            for variable, value in zip(
                variables, self._model.replace_rvs_by_values(variables), strict=True
            )
            if not self._shapes.keys().isdisjoint(graph_inputs([value]))
        }
        return own, self._traced(list(own.values()))

    def _traced(self, outputs: list[Tensor]) -> _Traced | None:
        with suppress(UntraceableError):
            return trace(outputs, self._shapes, self._model.check_bounds) if self._taped else None
        return None

    def _compiled(self, position: Tensor, outputs: list[Tensor]) -> Any:
        # PyMC reads `check_bounds` from the model in context.
        with self._model, _without_c(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            return pm.pytensorf.compile([position], outputs, mode="NUMBA")

    def _pieces(self, flat: Tensor) -> dict[Tensor, Tensor]:
        return dict(zip(self._shapes, _split(flat, list(self._shapes.values())), strict=True))


def _without_c() -> Any:
    """PyTensor 2 would compile C for each constant that it folds."""
    return pytensor.config.change_flags(cxx="")


def _require_possible(model: pm.Model, name: str, factor: Tensor) -> None:
    """A term without parameters belongs to no part, but can still rule the data out."""
    with suppress(UntraceableError):
        tape = trace([factor], {pt.dscalar(): ()}, model.check_bounds)[0]
        if tape.values(np.zeros((1, 1))).item() == -np.inf:
            raise InputError(
                f"The term {name} of the model gives the data no probability, whatever the "
                "parameters. Check its distribution's arguments."
            )


def _split(flat: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    """An array or a tensor, cut along its last axis into pieces of some shapes."""
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
    leading = [flat.shape[axis] for axis in range(flat.ndim - 1)]
    return [
        flat[..., start:stop].reshape((*leading, *shape))
        for start, stop, shape in zip(ends, ends[1:], shapes, strict=False)
    ]
