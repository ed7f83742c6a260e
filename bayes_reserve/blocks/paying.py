"""What the development blocks that draw each payment from `Payments` have in common."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Development, Draws, Floats
from bayes_reserve.blocks.payments import Payments
from bayes_reserve.errors import require_type


@dataclass(frozen=True)
class PayingBlock(Development):
    """A block whose cells hold the cells of its `payments`."""

    payments: Payments = field(default_factory=Payments)

    def __post_init__(self) -> None:
        require_type("payments", self.payments, Payments)

    def pointwise(self, cells: Any, draws: Draws) -> dict[str, Floats]:
        """The log-density of each payment."""
        return {"payments": self.payments.pointwise(cells.payments, draws)}

    def inflation(
        self, cells: Any, draws: Draws, draw: NDArray[np.int32], time: Floats, since: float
    ) -> Floats:
        """The trend of the payments' calendar."""
        calendar = cells.payments.calendar
        return calendar.drift(draws, draw, time, since) if calendar else np.ones(len(time))

    def tail_index(self, cells: Any, draws: Draws) -> Floats:
        """That of the heaviest type of payment."""
        values = {name.removeprefix("payments::"): value for name, value in draws.items()}
        return np.minimum(super().tail_index(cells, draws), self.payments.sizes.tail_index(values))
