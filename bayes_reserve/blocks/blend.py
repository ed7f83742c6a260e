"""A blend of development blocks, so that the choice of structure is part of the uncertainty."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, final

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import (
    Development,
    Draws,
    Floats,
    Ints,
    Movements,
    NewClaims,
    seeds_of,
)
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, require_positive, require_type

_LOTS = 1_048_576  # a draw's seed is reduced to a uniform number with this many values


@dataclass(frozen=True)
class BlendCells:
    """The cells of each part. Reported claims are described by the first part's states."""

    parts: list[Any]

    @cached_property
    def states(self) -> list[str]:
        """The states of all parts, one after another."""
        return [state for part in self.parts for state in part.states]

    @property
    def is_open(self) -> NDArray[np.bool_]:
        """Whether each state is an open one."""
        return np.concatenate([part.is_open for part in self.parts])

    @property
    def reported(self) -> Any:
        """Where each reported claim stands."""
        return self.parts[0].reported

    @property
    def segments(self) -> tuple[str, ...]:
        """The categories that any part tells apart."""
        return tuple(segment for part in self.parts for segment in part.segments)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all parts, each once."""
        return tuple(dict.fromkeys(warning for part in self.parts for warning in part.warnings))

    @property
    def footprint(self) -> int:
        """The count of numbers that simulating one draw holds in tables."""
        return max(part.footprint for part in self.parts)


@final
@dataclass(frozen=True)
class Blend(Development):
    r"""A mixture of development blocks, which makes the choice between them part of the risk.

    Each part is fitted to the whole ledger with its own parameters. Each simulated future then
    uses one part, so the reserve :math:`X` has the distribution

    .. math:: p(X) = \sum_k w_k \, p_k(X),

    where :math:`p_k` is that of part :math:`k` and :math:`w_k` is its share of `weights`. The
    weights are fixed numbers, not posterior probabilities of the parts.

    Parameters
    ----------
    parts : mapping of str to development block
        The blocks, by one-word names. A part's name comes before the names of its variables, as
        in ``by_age::markov::rate``. A part may not itself be a blend.
    weights : sequence of float, optional
        The share of futures for each part. By default `ReserveModel.fit` refits each part up to
        two years before the valuation date. Its weight is then in inverse proportion to its CRPS
        (continuous ranked probability score, a forecast error) on the payments since.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> parts = {"balances": br.Balances(), "hazards": br.Hazards(smooth=True)}
    >>> blend = br.Blend(parts, weights=[0.7, 0.3])
    >>> model = br.load_model("default").replace(development=blend)
    >>> dict(zip(model.development.parts, model.development.weights))
    {'balances': 0.7, 'hazards': 0.3}
    """

    name: ClassVar[str] = "blend"

    parts: Mapping[str, Development]
    weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        require_type("A blend's parts", self.parts, Mapping)
        object.__setattr__(self, "parts", dict(self.parts))
        for name, part in self.parts.items():
            require_type(f"The part {name}", part, Development)
            if not re.fullmatch(r"\w+", str(name)) or isinstance(part, Blend):
                raise InputError(
                    f"The part {name!r} needs a one-word name, and may not be a blend."
                )
        weights = (
            (1.0,) * len(self.parts)
            if self.weights is None
            else tuple(np.atleast_1d(self.weights).tolist())
        )
        if not self.parts or len(weights) != len(self.parts):
            raise InputError("A blend needs at least one part, and one weight for each or none.")
        for weight in weights:
            require_positive("A part's weight", weight)
        if self.weights is not None:
            object.__setattr__(self, "weights", weights)

    def resolve(self, claims: Claims) -> Self:
        """The blend of the resolved parts."""
        return replace(
            self, parts={name: part.resolve(claims) for name, part in self.parts.items()}
        )

    def reduce(self, claims: Claims) -> BlendCells:
        """Each part's cells."""
        return BlendCells([part.reduce(claims) for part in self.parts.values()])

    def build(self, cells: BlendCells, priors: Priors) -> None:
        """Add each part under its name."""
        for (name, part), own in zip(self.parts.items(), cells.parts, strict=True):
            with pm.Model(name):
                part.build(own, priors)

    def simulate(
        self, cells: BlendCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """Simulate each draw's future with the part that the draw belongs to."""
        picked = self._picked(draws)
        reported, first_state, results = len(cells.reported.age), 0, []
        for position, (part, own, values) in enumerate(self._each(cells, draws)):
            mine, rows = (
                np.flatnonzero(picked == position),
                np.flatnonzero(picked[new.draw] == position),
            )
            if mine.size:
                arriving = replace(new[rows], draw=np.searchsorted(mine, new.draw[rows]))
                moved = part.simulate(
                    own, {name: v[mine] for name, v in values.items()}, arriving, rng
                )
                claim = np.r_[np.arange(reported), reported + rows].astype(np.int32)
                draw = mine.astype(np.int32)[moved.draw]
                results.append(
                    (draw, claim[moved.claim], moved.time, moved.amount, moved.state + first_state)
                )
            first_state += len(own.states)
        return Movements(*map(np.concatenate, zip(*results, strict=True)))

    def pointwise(self, cells: BlendCells, draws: Draws) -> dict[str, Floats]:
        """Each part's pointwise log-likelihoods, with the part's name as a prefix."""
        return {
            f"{name}::{key}": values
            for name, (part, own, own_draws) in zip(
                self.parts, self._each(cells, draws), strict=True
            )
            for key, values in part.pointwise(own, own_draws).items()
        }

    def inflation(
        self, cells: BlendCells, draws: Draws, draw: NDArray[np.int32], time: Floats, since: float
    ) -> Floats:
        """The growth of some payments since a time, by the trend of each draw's part."""
        factor, picked = np.ones(len(time)), self._picked(draws)[draw]
        for position, (part, own, values) in enumerate(self._each(cells, draws)):
            mine = picked == position
            factor[mine] = part.inflation(own, values, draw[mine], time[mine], since)
        return factor

    def tail_index(self, cells: BlendCells, draws: Draws) -> Floats:
        """By draw, the tail index of the draw's part."""
        each = [part.tail_index(own, values) for part, own, values in self._each(cells, draws)]
        return np.choose(self._picked(draws), each)

    @property
    def has_dates(self) -> bool:
        """Whether every part's payments have dates."""
        return all(part.has_dates for part in self.parts.values())

    @property
    def payment_step(self) -> float:
        """The parts' step in years if they all have the same one, and otherwise zero."""
        steps = {part.payment_step for part in self.parts.values()}
        return steps.pop() if len(steps) == 1 else 0.0

    @property
    def pays_gross(self) -> bool:
        """Whether no part makes a negative payment."""
        return all(part.pays_gross for part in self.parts.values())

    def _picked(self, draws: Draws) -> Ints:
        """By draw, the position of its part. A posterior draw always gets the same one."""
        weights = np.cumsum(self.weights or np.ones(len(self.parts)))
        lot = seeds_of(next(iter(draws.values()))) % _LOTS / _LOTS
        return np.searchsorted(weights / weights[-1], lot, side="right")

    def _each(self, cells: BlendCells, draws: Draws) -> Iterator[tuple[Development, Any, Draws]]:
        for (name, part), own in zip(self.parts.items(), cells.parts, strict=True):
            prefix = f"{name}::"
            yield (
                part,
                own,
                {k.removeprefix(prefix): v for k, v in draws.items() if k.startswith(prefix)},
            )
