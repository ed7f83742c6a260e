r"""Using today's case reserves where the ledger has no usable history of them.

Nothing then shows how adequate they are, so the model of payments sets the total. The case reserves
only move money between the open claims. In each future, claim :math:`i` pays

.. math:: (1 - \omega_i) X_i
    + \omega_i W_i G_i \frac{\sum_j \omega_j X_j}{\sum_j \omega_j W_j G_j} + B_i G_i.

This rule is the package's own.

- :math:`X`, ``total``: the claim's simulated payments.
- :math:`B`, ``beyond``: the part of its case reserve that takes it far above the claims on record.
  The payments cannot foresee that part, so it is added.
- :math:`W`, ``within``: the rest of its case reserve.
- :math:`\omega`, ``say``: the weight of its case reserve, from a half for a small one towards one.
- :math:`G`, ``luck``: a gamma factor with the mean one.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Movements
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT

_DEAREST = 4  # `beyond` starts at twice the paid of the fourth dearest claim, not of a lone freak
_SHAPE = 2.0  # of the gamma by which a claim's cost misses its case reserve
_LARGE = 0.95  # the quantile of the case reserves at which a reserve's weight is three quarters


@dataclass(frozen=True)
class LatestReserves:
    """By claim, the two parts of its case reserve and their weight. See the module's formula."""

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
