"""What the development blocks that draw each payment from `Payments` have in common."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Development, Draws, Floats
from bayes_reserve.blocks.common.payments import Payments
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, require_type

_FEW_EVENTS = 30  # closings or payments; below this, the user is warned that the priors decide


@dataclass(frozen=True)
class PayingBlock(Development):
    """A block whose cells hold the cells of its `payments`."""

    payments: Payments = field(default_factory=Payments)

    def __post_init__(self) -> None:
        require_type("payments", self.payments, Payments)

    @property
    def pays_gross(self) -> bool:
        """Always true, since no simulated payment is negative."""
        return True

    def pointwise(self, cells: Any, draws: Draws) -> dict[str, Floats]:
        """The log-density of each payment."""
        return {"payments": self.payments.pointwise(cells.payments, draws)}

    def inflation(
        self, cells: Any, draws: Draws, draw: NDArray[np.int32], time: Floats, since: float
    ) -> Floats:
        """The growth of some payments since a time, by the trend of their calendar effect."""
        calendar = cells.payments.calendar
        return calendar.drift(draws, draw, time, since) if calendar else np.ones(len(time))

    def tail_index(self, cells: Any, draws: Draws) -> Floats:
        """By draw, the tail index of the type of payment with the heaviest tail."""
        values = {name.removeprefix("payments::"): value for name, value in draws.items()}
        return np.minimum(super().tail_index(cells, draws), self.payments.sizes.tail_index(values))


def require_experience(claims: Claims, *, closes: bool, pays: bool) -> None:
    """Stop unless the ledger shows both a closing and a payment."""
    if not (closes and pays):
        missing = "has been seen to close" if pays else "has a payment to learn from"
        raise InputError(
            f"No claim {missing} by {claims.valuation_day}, so there is nothing to project "
            "payments from. Use a longer history, or count IBNR claims with ibnr-count."
        )


def thin_warning(closings: int, payments: int) -> tuple[str, ...]:
    """A warning, where there are too few of either to outweigh the priors."""
    if min(closings, payments) >= _FEW_EVENTS:
        return ()
    return (
        f"With {closings} closings and {payments} payments, the priors decide much of the "
        "reserve. Review model.priors(claims).",
    )
