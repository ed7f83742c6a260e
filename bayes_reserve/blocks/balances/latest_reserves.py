"""Case reserves that count only as they stand today, beside a history of payments.

Nothing then shows how adequate they are, so the payments set the total. But the case reserves tell
the open claims apart, and share out half of it or more. What one holds beyond twice the cost of
the dearest few claims on record is not in that total, and is added as it stands.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Movements
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT

_DEAREST = 4
_SHAPE = 2.0  # of the gamma by which a claim's cost misses its case reserve
_LARGE = 0.95  # the quantile of the case reserves at which they share out three quarters


@dataclass(frozen=True)
class LatestReserves:
    """By claim, the case reserve in its two parts, and the say that it has."""

    within: Floats
    beyond: Floats
    say: Floats

    @classmethod
    def of(cls, claims: Claims) -> "LatestReserves | None":
        """None unless an open claim has a case reserve."""
        current = claims.current
        reserve = (current["case_reserve"].fillna(0.0).clip(lower=0) * current["open"]).to_numpy()
        if not (is_held := reserve > CENT).any():
            return None
        paid = current["paid"].to_numpy()
        beyond = (
            np.clip(paid + reserve - 2 * np.sort(paid)[-_DEAREST:][0], 0.0, reserve - CENT)
            * is_held
        )
        say = (1 + reserve / (reserve + np.quantile(reserve[is_held], _LARGE))) / 2
        return cls(reserve - beyond, beyond, say * is_held)

    def applied(self, moved: Movements, rng: np.random.Generator) -> Movements:
        """The movements, with each claim's payments scaled to its new total."""
        starts = (np.diff(moved.claim, prepend=-1) != 0) | (np.diff(moved.draw, prepend=-1) != 0)
        first, path = np.flatnonzero(starts), starts.cumsum() - 1
        draw, claim = moved.draw[first], moved.claim[first].clip(max=len(self.say))
        within, beyond, say = (np.append(each, 0.0)[claim] for each in vars(self).values())
        total, luck = (
            np.bincount(path, moved.amount),
            rng.standard_gamma(_SHAPE, len(first)) / _SHAPE,
        )
        weight = say * within * luck
        per_unit = np.bincount(draw, say * total) / np.bincount(draw, weight)
        wanted = (1 - say) * total + per_unit[draw] * weight + beyond * luck
        # A claim that would have closed with nothing more pays as it does so.
        share = np.where(total[path] > 0, moved.amount / (total[path] + 1e-300), starts)
        return replace(moved, amount=wanted[path] * share)
