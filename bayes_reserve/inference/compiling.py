"""Compiling a model's log-density once for all claims that give it the same form.

Compiling costs far more than sampling. Blocks therefore pass their numbers as inputs of the
graph, and here the parameters and those inputs are packed into flat vectors. What nutpie
compiles then depends on neither the data nor its size: it is kept for refits in this process,
and PyTensor's disk cache finds it in the next.
"""

import threading
from dataclasses import dataclass
from itertools import accumulate, compress
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs
from scipy.sparse.csgraph import connected_components

from bayes_reserve.blocks.base import UNCOMPILED, Floats, Tensor, evaluate

POSITION = "position"
_LEAST_WIDTH = 256


@dataclass(frozen=True)
class _Compiled:
    log_density: Tensor
    inputs: list[Tensor]
    width: int
    sampler: Any


_compiled: list[_Compiled] = []
_lock = threading.Lock()


class FlatModel:
    """Part of a PyMC model as a density on one flat vector, with its initial point as origin."""

    def __init__(self, model: pm.Model, log_density: Tensor, point: dict[str, Floats]) -> None:
        self._model, self._log_density = model, log_density
        inputs = list(graph_inputs([log_density]))
        self._values = [value for value in model.value_vars if value in inputs]
        self._data = [variable for variable in inputs if isinstance(variable, SharedVariable)]
        self._start = [point[value.name] for value in self._values]
        self._size = sum(start.size for start in self._start)
        # Room to spare, so that a few more bands at another date need no compiling.
        self._width = _LEAST_WIDTH
        while self._width < self._size:
            self._width *= 3

    @classmethod
    def parts(cls, model: pm.Model) -> list["FlatModel"]:
        """The parts of a model that share no parameter, and so are independent a posteriori.

        Sampling them apart is exact. Each is a smaller graph that more models have in common,
        and gets a step size of its own.
        """
        factors = model.logp(sum=False)
        uses = [set(graph_inputs([factor])) for factor in factors]
        incidence = np.array([[value in used for value in model.value_vars] for used in uses])
        count, part = connected_components(incidence @ incidence.T)
        with pytensor.config.change_flags(mode=UNCOMPILED):
            point = model.initial_point(random_seed=0)
        sums = [factor.sum() for factor in factors]
        return [cls(model, pt.add(*compress(sums, part == each)), point) for each in range(count)]

    def compile(self) -> Any:
        """The model as nutpie samples it."""
        values, data, log_density = self._values, self._data, self._log_density
        inputs = [*values, *data]
        width = self._width
        with _lock:
            known = next((c for c in _compiled if self._fits(c, log_density, inputs)), None)
            if known is None:
                known = _Compiled(
                    log_density, inputs, width, _compile(log_density, values, data, width)
                )
                _compiled.append(known)
        arrays = [np.asarray(variable.get_value()) for variable in data]
        scalars, floats, whole = _sorted(arrays)
        spare = np.zeros(width - self._size)
        sizes = [a.size for a in (*self._start, spare, *floats, *whole)]
        shapes = [n for a in (*self._start, *floats, *whole) if a.ndim > 1 for n in a.shape]
        return known.sampler.with_data(
            floats=_flat([*self._start, spare, *scalars, *floats]),
            whole=_flat([sizes, shapes, *whole]),
        )

    def unpack(self, positions: Floats) -> dict[str, Floats]:
        """The model's variables and deterministics, from flat vectors along the first axis."""
        model = self._model
        points = positions[:, : self._size] + _flat(self._start)
        pieces = np.split(points, np.cumsum([start.size for start in self._start])[:-1], axis=1)
        batches = {
            value: pt.constant(piece.reshape(len(points), *start.shape))
            for value, piece, start in zip(self._values, pieces, self._start, strict=True)
        }
        variables = model.free_RVs + model.deterministics
        own = {
            variable.name: value
            for variable, value in zip(
                variables, model.replace_rvs_by_values(variables), strict=True
            )
            if not batches.keys().isdisjoint(graph_inputs([value]))
        }
        return dict(zip(own, evaluate(vectorize_graph(list(own.values()), batches)), strict=True))

    def spare(self, positions: Floats) -> Floats:
        """The log-density of the unused coordinates, which is no part of the model's."""
        return -(positions[..., self._size :] ** 2).sum(axis=-1) / 2

    def _fits(self, known: _Compiled, log_density: Tensor, inputs: list[Tensor]) -> bool:
        return (
            known.width == self._width
            and [v.type for v in inputs] == [v.type for v in known.inputs]
            and equal_computations([log_density], [known.log_density], inputs, known.inputs)
        )


def _compile(log_density: Tensor, values: list[Tensor], data: list[Tensor], width: int) -> Any:
    """Compile for inputs laid out as `FlatModel.compile` packs them."""
    scalars, floats, whole = _sorted(data)
    float_pack, whole_pack = (
        pytensor.shared(np.zeros(0, dtype), name=name)
        for name, dtype in (("floats", float), ("whole", np.int64))
    )
    counts = (
        len(values) + 1,
        len(floats),
        len(whole),
        sum(v.ndim for v in values + data if v.ndim > 1),
    )
    at = [0, *accumulate(counts)]
    with pm.Model(check_bounds=False) as flat, pytensor.config.change_flags(mode=UNCOMPILED):
        position = pm.Flat(POSITION, shape=width)
        sources = (
            position + float_pack[:width],
            float_pack[width + len(scalars) :],
            whole_pack[at[-1] :],
        )
        own, float_pieces, whole_pieces = (
            [source]
            if count == 1
            else pt.split(source, whole_pack[start : start + count], n_splits=count)
            if count
            else []
            for source, start, count in zip(sources, at, counts, strict=False)
        )
        replacements = {scalar: float_pack[width + n] for n, scalar in enumerate(scalars)}
        shape_at = at[-2]
        for variable, piece in zip(
            values + floats + whole, [*own[:-1], *float_pieces, *whole_pieces], strict=True
        ):
            if variable.ndim == 0:
                piece = piece[0]
            elif variable.ndim > 1:
                piece = piece.reshape(
                    whole_pack[shape_at : shape_at + variable.ndim], ndim=variable.ndim
                )
                shape_at += variable.ndim
            replacements[variable] = variable.type.filter_variable(piece)
        spare = -(own[-1] ** 2).sum() / 2
        pm.Potential("model", graph_replace(log_density, replacements, strict=False) + spare)
        return nutpie.compile_pymc_model(flat, backend="numba")


def _sorted(items: list[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """Tensors or arrays, as single floats, arrays of floats, and whole numbers."""
    floats = [item for item in items if item.dtype == "float64"]
    whole = [item for item in items if item.dtype != "float64"]
    return [f for f in floats if not f.ndim], [f for f in floats if f.ndim], whole


def _flat(arrays: list[Any]) -> Any:
    return np.concatenate([np.ravel(array) for array in arrays])
