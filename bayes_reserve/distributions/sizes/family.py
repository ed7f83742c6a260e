"""What a family of payment sizes must supply."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family.

    `kind` gives its range and role. An amount or a share may vary from cell to cell, on the
    log or logit scale. A spread varies only with the type of payment.
    """

    name: str
    kind: Literal["amount", "share", "spread"]
    meaning: str


class SizeFamily(ABC):
    """A family of distributions for one payment.

    `log_likelihood` and `mean` take the parameters as `link`, their logs or logits by name.
    `moment` and `laplace_gap` take them as `values`, on their own scale.
    """

    code: ClassVar[int]
    parameters: ClassVar[tuple[Parameter, ...]]
    reducible: ClassVar[bool] = True
    """Whether sums of `statistics` over a cell carry all that its payments say."""
    grid: ClassVar[float] = 0.0
    """If not, the width on the log scale within which payments may share an entry."""

    @abstractmethod
    def statistics(self, amount: Floats, threshold: float) -> dict[str, Floats]:
        """What the likelihood needs of each payment."""

    @abstractmethod
    def log_likelihood(self, sums: Values, link: Values, threshold: Any) -> Any:
        """Each cell's log-likelihood, from the sums of its payments' statistics."""

    @abstractmethod
    def guess(self, amount: Floats, threshold: float) -> dict[str, float]:
        """Rough values of the parameters, to centre their priors on."""

    @abstractmethod
    def information(self, sums: Values, guess: Values) -> dict[str, Floats]:
        """Roughly, the precision that each cell lends to each amount or share."""

    @abstractmethod
    def moment(self, order: int, values: Values, threshold: float, above: Any = 0.0) -> Floats:
        """``E[X ** order; X > above]``."""

    def mean(self, xp: SimpleNamespace, link: Values, threshold: Any) -> Any:
        """The mean, on arrays or on tensors."""
        return xp.exp(link["mean"])

    @abstractmethod
    def laplace_gap(self, theta: Any, values: Values, threshold: float) -> Floats:
        """``1 - E[exp(-theta X)]``."""

    def tail_index(self, values: Values) -> Any:
        """The order from which moments are infinite, for the heaviest along the last axis."""
        return np.inf
