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
    """Simulated claims that are not yet reported: what `Development.simulate` is given.

    Each array has one element for each claim, in order of draw. Times are in years, with 2020.5
    for the start of 1 July 2020.

    Attributes
    ----------
    draw : array of int
        The draw that the claim belongs to.
    profile : array of int
        The row of ``cells.claims.profiles`` that holds the claim's covariates.
    accident_time, report_time : array of float
        When the accident happened, and when it will be reported.
    delay : array of float
        The middle of the claim's bin of reporting delay, in years.

    Examples
    --------
    The package makes these. Make your own to test a block: here one claim in the first draw, and
    two in the second.

    >>> import numpy as np
    >>> import bayes_reserve as br
    >>> accident, report = np.array([2024.2, 2023.9, 2024.8]), np.array([2025.1, 2025.3, 2025.2])
    >>> draw, profile = np.array([0, 1, 1]), np.zeros(3, dtype=int)
    >>> new = br.NewClaims(draw, profile, accident, report, delay=report - accident)
    >>> new[new.draw == 1].report_time
    array([2025.3, 2025.2])
    """

    draw: Ints
    profile: Ints
    accident_time: Floats
    report_time: Floats
    delay: Floats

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
        The draw that the movement belongs to.
    claim : array of int
        A reported claim's row in `Claims.to_frame`, or the number of reported claims plus a row of
        the new claims.
    time : array of float
        In years, with 2020.5 for the start of 1 July 2020.
    amount : array of float
        What is paid. It is 0 for a change of status alone, and negative for a recovery.
    state : array of int
        The state afterwards, as a position in the cells' ``states``: 0 is open and 1 is closed.

    Examples
    --------
    In the first draw, the ledger's claim 7 pays 1,000 and stays open, then pays 250 and closes.

    >>> import bayes_reserve as br
    >>> moved = br.Movements(
    ...     draw=[0, 0], claim=[7, 7], time=[2025.2, 2025.9], amount=[1000, 250], state=[0, 1]
    ... )
    >>> moved.amount
    array([1000.,  250.])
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

    The class attribute ``parameter_units`` maps the names of its variables to their units, which
    `Fit.summary`, the dashboard and the table of priors then show.

    Examples
    --------
    A block in which each new claim pays one exponential amount on the day of its report. A real
    block would also give the reported claims their future.

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import pymc as pm
    >>> import bayes_reserve as br
    >>> @dataclass(frozen=True)
    ... class PaidAtOnce(br.Development):
    ...     name = "paid-at-once"
    ...     parameter_units = {"at_once::cost": "currency"}
    ...
    ...     def reduce(self, claims):
    ...         return br.Cells(claims=claims)
    ...
    ...     def build(self, cells, priors):
    ...         default = br.Prior("LogNormal", mu=9, sigma=1)
    ...         cost = priors.variable("at_once::cost", default, "Mean cost of a claim")
    ...         paid = cells.claims.to_frame().query("status == 'closed' and paid > 0")["paid"]
    ...         pm.Exponential("at_once::paid", 1 / cost, observed=paid.to_numpy())
    ...
    ...     def simulate(self, cells, draws, new, rng):
    ...         claim = len(cells.claims) + np.arange(len(new.draw))
    ...         amount = rng.exponential(draws["at_once::cost"][new.draw])
    ...         return br.Movements(new.draw, claim, new.report_time, amount, np.ones(len(claim)))
    >>> model = br.ReserveModel(development=PaidAtOnce())
    >>> model.priors(br.sample_claims()).loc["at_once::cost", "meaning"]
    'Mean cost of a claim (currency)'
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
        """The block with every setting that it takes from the data filled in.

        The fit saves the result, so that a later change of defaults cannot change it.

        Parameters
        ----------
        claims : Claims
            The ledger at the valuation date.

        Returns
        -------
        Development
            By default the block itself.
        """
        return self

    @abstractmethod
    def reduce(self, claims: Claims) -> Any:
        """What a resolved block's likelihood and simulator need of the claims, as `Cells`.

        It runs again whenever a saved fit is opened, so it must not depend on chance.

        Parameters
        ----------
        claims : Claims
            The ledger at the valuation date, without voided payments.

        Returns
        -------
        Cells
        """

    @abstractmethod
    def build(self, cells: Any, priors: "Priors") -> None:
        """Add the priors and the likelihood to the current PyMC model.

        Parameters
        ----------
        cells : Cells
            What `reduce` returned.
        priors : Priors
            Its `Priors.variable` gives a parameter whose default `Prior` the user can replace.
        """

    @abstractmethod
    def simulate(
        self, cells: Any, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims.

        Parameters
        ----------
        cells : Cells
            What `reduce` returned.
        draws : mapping of str to array
            Each parameter's values by name, with the draws along the first axis.
        new : NewClaims
            The claims that are still to be reported in these draws.
        rng : numpy.random.Generator
            Take all chance from it, so that a seed repeats the result.

        Returns
        -------
        Movements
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
