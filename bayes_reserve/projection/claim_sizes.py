"""What turns on a claim's whole cost: its limit, and whether it is attritional or large."""

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.blocks.common.tail import count_large
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import incurred
from bayes_reserve.distributions.jit import compiled

CLAIM_SIZE, SIZES = "claim_size", ["attritional", "large"]
_ROUND = np.array([1, 2, 2.5, 5, 10])


def usual_threshold(claims: Claims) -> float:
    """A round amount that few of a ledger's claims have incurred."""
    cost = np.sort(incurred(claims))
    if not (cost := cost[cost > 0]).size:
        return 1.0
    amount = cost[-count_large(len(cost)) - 1 :][0]
    rounded = _ROUND * 10 ** np.floor(np.log10(amount))
    return float(rounded[np.abs(np.log(rounded / amount)).argmin()])


@compiled
def within_limits(
    draw: NDArray[np.int32], claim: NDArray[np.int32], amount: Floats, room: Floats
) -> Floats:
    """Each payment, as far as its claim has `room` below its limit."""
    kept, left = np.empty(len(amount)), 0.0
    for row in range(len(amount)):
        if row == 0 or claim[row] != claim[row - 1] or draw[row] != draw[row - 1]:
            left = room[claim[row]]
        kept[row] = amount[row] - max(amount[row] - left, 0.0) + max(-left, 0.0)
        if left <= 0 <= amount[row]:  # exactly nothing, whatever the rounding
            kept[row] = 0.0
        left -= amount[row]
    return kept
