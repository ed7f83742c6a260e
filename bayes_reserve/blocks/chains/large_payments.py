r"""Large payments in a chain, whose sizes are drawn from the Pareto `Tail`. The form is ours.

The regression of payment sizes sees every large payment as one amount, the tail's level
:math:`\ell`, so that no single payment can move it far. Where the regression gives the mean
:math:`\mu`, large payments take the share :math:`\mu / (\mu + c)` of that mean. So a payment is
large with the probability

.. math:: q = \frac{\mu}{\mu + c} \, \frac{\mu}{\ell},

and otherwise it is gamma with the mean :math:`(\mu - q \ell) / (1 - q)`. The constant :math:`c` is
set so that the :math:`q` of the payments on record add up to the number of large ones.

In the code :math:`q` is ``chance``, :math:`\mu` is ``mean``, :math:`\ell` is ``level`` and
:math:`c` is ``half``.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from numpy.random import Generator

from bayes_reserve.blocks.chains.chain import SLIVER, Chain
from bayes_reserve.blocks.common.base import Draws, Floats, Movements, NewClaims
from bayes_reserve.blocks.common.payments import PaymentCells
from bayes_reserve.blocks.common.tail import Tail, draw_large
from bayes_reserve.claims import limits
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.jit import inlined
from bayes_reserve.distributions.size_draws import draw_gamma

_MOST_CHANCE = 0.9  # so that an ordinary payment always remains possible
_WHOLE_CLAIM = 0.9  # a payment of over this share of its claim's paid is what a limit has cut off
_LOG_RANGE = 20  # the search for log c reaches this far to each side of the log level


def levelled(
    claims: Claims, paid: pd.DataFrame, limit: limits.Limit
) -> tuple[pd.DataFrame, Tail | None]:
    """The payments with each large one set to the tail's level, and the tail fitted to those."""
    amount, at_limit = paid["amount"].to_numpy(copy=True), limits.at_limit(claims, limit)
    current = claims.current
    is_whole = amount > _WHOLE_CLAIM * current["paid"].to_numpy()[paid["claim"]]
    tail = Tail.of(amount, at_limit[paid["claim"]] & is_whole, paid["claim"].nunique())
    if tail is None:
        return paid, None
    amount[tail.rows] = tail.level
    if not claims.has_history:  # one payment is a claim's cost, which open claims show too
        reserve, is_open = current["case_reserve"].fillna(0.0).to_numpy(), current["open"]
        cost = current["paid"].to_numpy() + reserve
        tail = tail.joined_by(cost[is_open], (at_limit | (reserve <= 0))[is_open])
    return paid.assign(amount=amount), tail


@dataclass(frozen=True)
class LargePayments:
    """What splits a mean payment into an ordinary and a large one."""

    tail: Tail
    half: float
    """The mean payment of which large ones take half: `c`."""
    shape: Floats
    """The gamma shape of ordinary payments, by cell and type."""
    limit: Floats
    """By profile."""

    @classmethod
    def of(cls, tail: Tail, cells: PaymentCells, limit: Floats) -> "LargePayments":
        """Solve for c, given the cells of the payments that `levelled` returns."""
        mean, share = cells.pieces["mean"].to_numpy(), cells.pieces["share"].to_numpy()

        def surplus(log_half: float) -> float:
            return share @ _chance.py_func(mean, tail.level, np.exp(log_half)) - len(tail.rows)

        ends = np.log(tail.level) + np.array([-_LOG_RANGE, _LOG_RANGE])
        half = scipy.optimize.brentq(surplus, *ends) if surplus(ends[0]) > 0 else ends[0]
        return cls(tail, float(np.exp(half)), cells.ordinary_shape, limit)

    def within(self, chain: Chain, starts: Floats, draws: Draws) -> Chain:
        """A chain that draws large payments apart. `starts` are the bands of `shape`."""
        size, table = chain.size.copy(), self.tail.table(draws)
        band = np.searchsorted(starts, chain.starts + 10 * SLIVER) - 1
        size[..., 1] = self.shape.reshape(size.shape[1], len(starts), -1)[:, band]
        constants = np.tile([self.tail.level, self.half], (len(table), 1))
        return chain._replace(size=size, large=np.hstack([table, constants]))

    def limited(self, moved: Movements, new: NewClaims, reported: int) -> Movements:
        """The movements with no payment above its claim's limit."""
        limit = np.append(self.limit[:reported], self.limit[new.profile])
        return replace(moved, amount=np.minimum(moved.amount, limit[moved.claim]))


@inlined
def draw_payment(rng: Generator, table: Floats, mean: float, shape: float) -> float:
    """One payment, ordinary or large, from a row of `Chain.large`."""
    level, chance = table[-2], _chance(mean, table[-2], table[-1])
    if rng.random() < chance:
        return draw_large(rng, table)
    return draw_gamma(rng, shape) / shape * (mean - chance * level) / (1 - chance)


@inlined
def _chance(mean: float, level: float, half: float) -> float:
    """The probability q that a payment with this mean is large."""
    return np.minimum(mean / (mean + half) * mean / level, _MOST_CHANCE)
