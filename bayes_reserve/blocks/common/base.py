"""What every block shares, and what a development block must do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import ArrayLike, NDArray

from bayes_reserve.claims.ledger import Claims

if TYPE_CHECKING:
    from bayes_reserve.blocks.common.priors import Priors

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Tensor = Any
Draws = Mapping[str, Floats]
"""Parameter values by name, each with the draws along its first axis."""
MOVEMENT_TYPES: tuple[Any, ...] = (np.int32, np.int32, np.float64, np.float64, np.int16)
UNCOMPILED = pytensor.compile.mode.Mode(linker="py", optimizer=None)


@dataclass(frozen=True)
class NewClaims:
    """Simulated claims that are not yet reported, in order of draw. Times are in years."""

    draw: Ints
    profile: Ints
    """The row of `Claims.profiles` that holds the claim's covariates."""
    accident_time: Floats
    report_time: Floats
    delay: Floats
    """The middle of the claim's bin of delay."""

    def __getitem__(self, rows: Any) -> "NewClaims":
        return NewClaims(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "NewClaims") -> "NewClaims":
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        both = NewClaims(*map(np.concatenate, columns))
        return both[np.argsort(both.draw, kind="stable")]


@dataclass(frozen=True)
class Movements:
    """Simulated payments and changes of status: what `Development.simulate` returns.

    The movements of one claim in one draw are neighbours, in order of time.

    Parameters
    ----------
    draw : array of int
    claim : array of int
        A reported claim's row in `Claims.to_frame`, or the number of reported claims plus a row of
        the new claims.
    time : array of float
        In years, with 2020.5 for the start of 1 July 2020.
    amount : array of float
    state : array of int
        The state afterwards, as a position in the cells' ``states``: 0 is open and 1 is closed.
    """

    draw: NDArray[np.int32]
    claim: NDArray[np.int32]
    time: Floats
    amount: Floats
    state: NDArray[np.int16]

    def __post_init__(self) -> None:
        for (name, column), dtype in zip(vars(self).items(), MOVEMENT_TYPES, strict=True):
            object.__setattr__(self, name, np.ascontiguousarray(column, dtype))


class Development(ABC):
    """The base of the blocks that say what a claim will pay after it is reported.

    To write one, make a frozen dataclass of its settings with a class attribute ``name``, and give
    it `reduce`, `build` and `simulate`. Treaties, valuation, back-tests and reports then work on
    it. A saved fit or a recipe can name it wherever the class has been defined.
    """

    name: ClassVar[str]
    """The block's name in a recipe."""
    parameter_units: ClassVar[Mapping[str, str]] = {}
    """The unit of each variable that `build` makes, by its name, for tables and reports."""

    @property
    def has_dates(self) -> bool:
        """Whether its payments have dates. If not, their time is infinite."""
        return True

    @property
    def payment_grain(self) -> str | None:
        """The period within which it takes a claim's payments as one, if it does."""
        return None

    @property
    def payment_step(self) -> float:
        """The same in years, for a block whose periods are counted back from the record's end."""
        return 0.0

    @property
    def pays_gross(self) -> bool:
        """Whether it only ever pays out, so that recoveries are left to `Recoveries`."""
        return False

    def resolve(self, claims: Claims) -> Self:
        """The block with every setting that it takes from the data filled in."""
        return self

    @abstractmethod
    def reduce(self, claims: Claims) -> Any:
        """What a resolved block's likelihood and simulator need of the claims, as `Cells`."""

    @abstractmethod
    def build(self, cells: Any, priors: "Priors") -> None:
        """Add the likelihood to the current PyMC model.

        ``priors.variable(name, default, meaning)`` gives a parameter whose default `Prior` the
        user can replace.
        """

    @abstractmethod
    def simulate(
        self, cells: Any, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims.

        `draws` has each parameter's values by name, with the draws along the first axis. `new` has
        the arrays ``draw``, ``accident_time`` and ``report_time``, in order of draw.
        """

    def pointwise(self, cells: Any, draws: Draws) -> dict[str, Floats]:
        """Named log-likelihoods by draw and observation, for those that the block can give."""
        return {}

    def inflation(
        self, cells: Any, draws: Draws, draw: NDArray[np.int32], time: Floats, since: float
    ) -> Floats:
        """The factor by which the block's own trend has raised some payments since a time."""
        return np.ones(len(time))

    def tail_index(self, cells: Any, draws: Draws) -> Floats:
        """By draw, the order from which the moments of a claim's cost are infinite."""
        return np.full(count_draws(draws), np.inf)


def evaluate(outputs: list[Tensor]) -> list[Any]:
    """The values of tensors that have no free input, by NumPy and with no compiling."""
    return pytensor.function([], outputs, mode=UNCOMPILED)()


def data(values: ArrayLike) -> Tensor:
    """Numbers from the claims as a tensor, whose axes of length one do not broadcast by mistake."""
    array = np.asarray(values)
    array = np.array(array, dtype="int64" if array.dtype.kind in "iu" else "float64", order="C")
    return pytensor.shared(array)


def dimension(name: str, labels: Sequence[Any] | NDArray[Any]) -> str:
    """Give the current model a labelled dimension, and return its name."""
    model = pm.modelcontext(None)
    name = f"{model.name}_{name}" if model.name else name  # the parts of a blend have their own
    model.add_coord(name, list(labels))
    return name


def count_draws(draws: Draws) -> int:
    """How many draws there are."""
    return len(next(iter(draws.values())))


def seeds_of(values: Floats) -> Ints:
    """A seed for each draw, from the last digits of a parameter.

    What is drawn from it belongs to that draw of the parameters, in every simulation and in
    the closed forms alike, with no need to store it. An effect or a coordinate will not do, since
    its last digits are rounded off.
    """
    return np.ascontiguousarray(values.reshape(len(values), -1)[:, 0]).view(np.int64) % 2**32


def totals(index: tuple[ArrayLike, ...], shape: tuple[int, ...], weights: Any = None) -> Floats:
    """Sum `weights`, or count, into an array of cells."""
    flat = np.ravel_multi_index([np.asarray(axis, dtype=np.int64) for axis in index], shape)
    return np.bincount(flat, weights, minlength=int(np.prod(shape))).reshape(shape).astype(float)
