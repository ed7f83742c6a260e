r"""Partially pooled effects on a table of cells, which is credibility weighting in Bayesian form.

The levels of a category have effects :math:`\beta_l \sim N(0, \sigma^2)`. Ordered levels, such as
bands of age, can follow a random walk instead, :math:`\beta_l - \beta_{l-1} \sim N(0, \sigma^2)`.
Either way they are then centred, and :math:`\sigma` (``effect_sd``) has a gamma prior with the mean
`Effect.spread`. A thin level therefore stays near the rest.

Sampling such effects directly diverges where data is thin, and sampling them over their
standard deviation diverges where it is plentiful. So each is rotated to directions that the
data informs independently, and each direction is scaled by its rough posterior standard
deviation. That changes the sampler's coordinates (``effect_z``) only, never the model.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert
from scipy.sparse import block_diag, coo_array

from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    Tensor,
    count_draws,
    data,
    dimension,
)
from bayes_reserve.blocks.common.formulas import MAX_LEVELS, Factor, Groups, Terms
from bayes_reserve.blocks.common.priors import Prior, Priors
from bayes_reserve.errors import InputError

# On the log scale: a usual difference between levels, or per standard deviation of a number.
_USUAL_SPREAD, _SLOPE_SIGMA = 0.5, 0.5


@dataclass(frozen=True)
class Effect:
    """One term of a regression: a value per level, times a number where it is a slope."""

    name: str
    labels: Sequence[str]
    """The levels. A plain slope has none."""
    level: Ints
    multiplier: Floats | None = None
    walk: bool = False
    spread: float = _USUAL_SPREAD
    """The prior mean of the standard deviation between levels."""
    firmness: float = 2.0
    """The shape of that prior, a gamma."""
    unit: str = ""
    """What a slope is per, if not per standard deviation."""
    centre: Floats | None = None
    """By cell, the weights under which the levels average to zero. By default the data's."""

    @classmethod
    def of(
        cls, name: str, values: pd.Series, *, walk: bool = False, spread: float = _USUAL_SPREAD
    ) -> "Effect":
        """The effect of one categorical column of the cells."""
        codes = values.cat.codes.to_numpy(dtype=np.int64)
        return cls(name, list(values.cat.categories), codes, None, walk, spread)


def cross(groups: Groups, name: str, labels: Sequence[str]) -> dict[Factor, pd.Series]:
    """Cells for every group and label, labels fastest. They are the built-in covariate `name`."""
    rows = np.repeat(np.arange(len(groups)), len(labels))
    cells = {f: values.iloc[rows].reset_index(drop=True) for f, values in groups.values.items()}
    tiled = pd.Series(pd.Categorical(list(labels) * len(groups), list(dict.fromkeys(labels))))
    return cells | {Factor(name): tiled, Factor(name, "C"): tiled}


def effects_of(
    terms: Terms, cells: Mapping[Factor, pd.Series], spread: float = _USUAL_SPREAD
) -> list[Effect]:
    """The effects that a formula's terms have on the cells."""
    effects = []
    for term in terms:
        name = "_by_".join(re.sub(r"\W+", "_", str(factor)) for factor in term)
        if any(factor not in cells for factor in term):
            raise InputError(f"{name} takes the log of categories. Leave out log().")
        columns = [cells[factor] for factor in term]
        categories = [column for column in columns if column.dtype == "category"]
        numbers = [column.to_numpy() for column in columns if column.dtype != "category"]
        level, labels = np.zeros(len(columns[0]), dtype=np.int64), []
        if categories:
            level, combinations = pd.MultiIndex.from_arrays(categories).factorize(sort=True)
            labels = [":".join(combination) for combination in combinations]
        if len(labels) > MAX_LEVELS:
            raise InputError(
                f"{name} has {len(labels):,} levels, and a formula takes at most {MAX_LEVELS}. "
                "Merge its levels, or leave it out."
            )
        multiplier = np.prod(numbers, axis=0) if numbers else None
        effects.append(Effect(name, labels, level, multiplier, spread=spread))
    return effects


def design_of(effects: Sequence[Effect], cells: int) -> Floats:
    """By cell, the weight of each of the effects' values."""
    columns = [np.zeros((cells, 0))]
    for effect in effects:
        own = np.eye(max(len(effect.labels), 1))[effect.level]
        columns.append(own if effect.multiplier is None else own * effect.multiplier[:, None])
    return np.hstack(columns)


@dataclass(frozen=True)
class Regression:
    """The sum of some effects in each cell, for each of several strata.

    Strata, such as types of event, have effects of their own. Those along the first
    dimension also have their own standard deviations. The effects of categories average to
    zero over the data, so the block's own parameter is that of a typical claim.
    """

    block: str
    effects: Sequence[Effect]
    information: Floats
    """Roughly, the precision that the data lends to each cell, by stratum and cell."""
    subject: str
    """What the effects are on, for the table of priors."""
    strata: Mapping[str, Sequence[str]] = field(default_factory=dict)
    stratum: Ints | None = None
    """Where each cell lies in only some strata, which; by row of the result and by cell."""
    role: str = "effect"
    """Tells apart the variables of two regressions in one block."""

    def __post_init__(self) -> None:
        varied = [e for e in self.effects if len(e.labels) != 1 or e.multiplier is not None]
        names = [effect.name for effect in varied]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(
                f"The {self.block} block has the effect {twice} twice. Leave it out of the "
                "formula, or rename the covariate."
            )
        object.__setattr__(self, "effects", varied)

    def build(self, priors: Priors) -> Tensor:
        """Add the effects to the current model, and return their sum by stratum and cell.

        All effects lie in one vector, so the graph is the same for any number of them.
        """
        if not self.effects:
            return data(np.zeros(self._rows.shape))
        dims = tuple(dimension(name, labels) for name, labels in self.strata.items())
        pooled = [effect for effect in self.effects if effect.labels]
        slopes = [effect for effect in self.effects if not effect.labels]
        pieces = [self._pooled(pooled, priors, dims)] if pooled else []
        for effect in slopes:
            name, prior = (
                f"{self.block}::{effect.name}_effect",
                Prior("Normal", mu=0, sigma=_SLOPE_SIGMA),
            )
            unit = effect.unit or f"standard deviation of {effect.name}"
            meaning = f"Change in {self.subject} per {unit}"
            pieces.append(priors.variable(name, prior, meaning, dims).ravel())

        effects, start, positions = pooled + slopes, 0, []
        for effect in effects:
            positions.append(start + self._position(effect))
            start += len(self.information) * max(len(effect.labels), 1)
        values = pt.concatenate(pieces)[data(np.ravel(positions))]
        if any(effect.multiplier is not None for effect in effects):
            ones = np.ones(self._rows.shape)
            values *= data(
                np.ravel([ones if e.multiplier is None else ones * e.multiplier for e in effects])
            )
        return values.reshape(data([len(effects), *self._rows.shape]), ndim=3).sum(axis=0)

    def evaluate(self, draws: Draws) -> Floats:
        """The sum of the effects, by draw, stratum and cell."""
        total = np.zeros((count_draws(draws), *self._rows.shape))
        for effect in self.effects:
            values = draws[f"{self.block}::{effect.name}_effect"].reshape(len(total), -1)
            in_cells = values[:, self._position(effect)]
            total += in_cells if effect.multiplier is None else in_cells * effect.multiplier
        return total

    @property
    def _rows(self) -> Ints:
        return np.indices(self.information.shape)[0] if self.stratum is None else self.stratum

    def _position(self, effect: Effect) -> Ints:
        return self._rows * max(len(effect.labels), 1) + effect.level

    def _pooled(self, effects: list[Effect], priors: Priors, dims: tuple[str, ...]) -> Tensor:
        """The values of pooled effects, by effect, stratum and level."""
        name, prefix = f"{self.block}::{self.role}", f"{self.block}_{self.role}"
        firmness, spread = np.transpose([(effect.firmness, effect.spread) for effect in effects])
        sd = priors.variable(
            f"{name}_sd",
            Prior("Gamma", alpha=firmness, beta=firmness / spread),
            f"Standard deviation of {self.subject} between levels, or from one band to the next",
            (*dims[:1], dimension(prefix, [effect.name for effect in effects])),
        )
        shape = tuple(map(len, self.strata.values()))
        blocks = [_directions(effect, row) for effect in effects for row in self.information]
        order = np.arange(np.prod(shape[:1], dtype=int) * len(effects)).reshape(-1, len(effects)).T
        own_sd = np.repeat(order.ravel(), np.prod(shape[1:], dtype=int))
        sd = sd.ravel()[data(np.repeat(own_sd, [len(precision) for precision, _ in blocks]))]
        precision = np.concatenate([precision for precision, _ in blocks])
        width = pt.sqrt(1 + data(precision) * sd**2)
        z = pm.Normal(
            f"{name}_z", 0.0, width, dims=dimension(f"{prefix}_direction", range(len(precision)))
        )
        rotation = block_diag([coo_array(basis) for _, basis in blocks], format="coo")
        terms = data(rotation.data) * (z * sd / width)[data(rotation.col)]
        values = pt.inc_subtensor(data(np.zeros(rotation.shape[0]))[data(rotation.row)], terms)

        start = 0
        for effect in effects:
            stop = start + len(self.information) * len(effect.labels)
            levels = dimension(f"{self.block}_{effect.name}", effect.labels)
            own = values[start:stop].reshape((*shape, len(effect.labels)))
            pm.Deterministic(f"{self.block}::{effect.name}_effect", own, dims=(*dims, levels))
            start = stop
        return values


def _directions(effect: Effect, information: Floats) -> tuple[Floats, Floats]:
    """The data's precision along each direction, and the levels' values per unit of each."""
    count = len(effect.labels)
    if effect.multiplier is not None:
        return np.bincount(effect.level, information * effect.multiplier**2, count), np.eye(count)
    weight = np.bincount(effect.level, information, count) + 1e-6
    steps = np.tri(count, count - 1, -1) if effect.walk else helmert(count).T
    centred = steps - weight @ steps / weight.sum()
    precision, rotation = np.linalg.eigh(centred.T * weight @ centred)
    if effect.centre is not None:
        centred -= np.average(centred[effect.level], axis=0, weights=effect.centre)
    return np.maximum(precision, 0.0), centred @ rotation
