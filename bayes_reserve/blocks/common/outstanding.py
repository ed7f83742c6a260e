r"""What the open claims of a listing have yet to pay, given their paid and their case reserves.

This model is the package's own. A claim with the case reserve :math:`R` is expected to pay
:math:`A R` more. One without a case reserve is expected to pay the share :math:`\kappa` of
:math:`M`, the mean cost of claims that stay open to its age. Closed claims give :math:`M`. In each
cell of open claims, what is paid and what is to come must add up to about that cost:

.. math:: \log \frac{\sum w P + A \sum w R + \kappa \sum_{R = 0} M}{\sum M} \sim N(-s^2 / 2, s^2).

- :math:`P`, :math:`R`, :math:`M`: ``paid``, ``reserve`` and ``cost``.
- :math:`A`: ``outstanding::adequacy``, times the effects of age and segment.
- :math:`\kappa`: ``outstanding::unreserved``, one for each cell.
- :math:`w`, ``weight``: one, except that it scales a large claim to the tail's typical amount.
- :math:`s^2`, ``variance``: the squared relative standard error of the cell's total cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Movements, Tensor, data, dimension
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression
from bayes_reserve.blocks.common.tail import Tail
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT

ADEQUACY, UNRESERVED = "outstanding::adequacy", "outstanding::unreserved"
_CLAIMS_PER_CELL = 40  # enough for the log of a cell's total to be about normal
_MOST_AGES = 6  # bands of age, each of which adds parameters
_NOMINAL = 0.002  # of the mean cost; a reserve this small only keeps a file open
_MISFIT = 0.05  # by which a cell's cost may miss the model's, however many claims it has
_SHAPE = 1.0  # a claim's remaining cost is gamma, with a standard deviation as large as its mean
_ADEQUACY_SIGMA = 0.4  # the prior of the log adequacy: 90% between 0.5 and 1.9
_AGE_SD, _SEGMENT_SD = 0.15, 0.2  # the prior means of its spread between ages and between segments
# The scale of the Weibull prior of kappa. Its mean is about one where no claim has begun to pay,
# and under a half where all have.
_UNPAID_SCALE, _BEGUN_DISCOUNT = 1.1, 0.6
_INFORMATION = 0.25  # roughly, the share of a cell's precision that bears on its log adequacy


def has_balances(claims: Claims) -> bool:
    """Whether the ledger is of one date, and its open claims have paid or are reserved."""
    balances = claims.current.loc[claims.current["open"], ["paid", "case_reserve"]]
    return not claims.has_history and bool((balances > CENT).any(axis=None))


def with_outstanding(block: Any, claims: Claims) -> Any:
    """The block with `outstanding` turned on, if it is unset and the ledger is such a listing."""
    is_due = block.outstanding is None and has_balances(claims)
    return replace(block, outstanding=True) if is_due else block


@dataclass(frozen=True)
class Outstanding:
    """A listing's open claims, in cells of age and segment."""

    claim: Ints
    age: Floats
    paid: Floats
    reserve: Floats
    """Zero where a claim has no case reserve, or a nominal one."""
    weight: Floats
    """The factor on paid and reserve in the likelihood."""
    cell: Ints
    variance: Floats
    """By cell, the square of `s`."""
    regression: Regression
    """On the log of the adequacy."""
    labels: list[str]

    @classmethod
    def of(cls, claims: Claims, group: Ints, tail: Tail | None = None) -> "Outstanding":
        """From a listing, a number for each claim that tells apart its segments, and any tail."""
        current = claims.current
        is_open, cost = current["open"].to_numpy(), current["paid"].clip(lower=0).to_numpy()
        claim, group = np.flatnonzero(is_open), group[: len(claims)]
        age, paid = ages(claims)[claim], cost[claim]
        reserve = np.nan_to_num(current["case_reserve"].to_numpy()[claim])
        reserve = np.where(reserve > _NOMINAL * cost[~is_open].mean(), reserve, 0.0)
        cell, labels, effects = _cells(age, group[claim])

        weight = np.ones(len(claims))
        if tail:  # large claims count at the tail's level, the open like the closed
            incurred = cost + np.bincount(claim, reserve, len(claims))
            np.divide(tail.level, incurred, out=weight, where=incurred > tail.threshold)
        variance = _variance(cost * weight, group, is_open, reserve * weight[claim], cell)
        # Effects are centred by case reserve, so the adequacy is that of the reserves as a whole.
        centre = np.bincount(cell, reserve * weight[claim] + CENT)
        effects = [replace(effect, centre=centre) for effect in effects if reserve.any()]
        subject = "the log adequacy of case reserves"
        regression = Regression("outstanding", effects, _INFORMATION / variance[None], subject)
        return cls(claim, age, paid, reserve, weight[claim], cell, variance, regression, labels)

    def build(self, priors: Priors, cost: Tensor, kind: Ints) -> None:
        """Add both factors to the current model. An open claim's mean cost is ``cost[kind]``."""
        is_reserved = self.reserve > 0

        def total(claims: Any) -> Tensor:
            counts = np.zeros((len(self.variance), kind.max() + 1))
            np.add.at(counts, (self.cell[claims], kind[claims]), 1)
            return data(counts) @ cost

        to_come = data(np.zeros(len(self.variance)))
        if is_reserved.any():
            meaning = "Future payments on open claims per unit of case reserve, at today's prices"
            adequacy = priors.variable(ADEQUACY, around(1.0, _ADEQUACY_SIGMA), meaning)
            adequacy *= pt.exp(self.regression.build(priors)[0])
            to_come += adequacy * data(np.bincount(self.cell, self.reserve * self.weight))
        if not is_reserved.all():
            meaning = "Share of its expected cost that a claim with no case reserve has yet to pay"
            # The prior is wide and each cell has its own, so that it cannot distort the mean cost.
            begun = np.bincount(self.cell, ~is_reserved & (self.paid > 0)) + 0.5
            begun /= np.bincount(self.cell, ~is_reserved) + 1
            prior = Prior("Weibull", alpha=2, beta=_UNPAID_SCALE - _BEGUN_DISCOUNT * begun)
            dims = (dimension("open_cell", self.labels),)
            to_come += priors.variable(UNRESERVED, prior, meaning, dims) * total(~is_reserved)
        ultimate = data(np.bincount(self.cell, self.paid * self.weight)) + to_come
        miss = pt.log(ultimate / total(slice(None))) + data(self.variance / 2)
        pm.Potential("outstanding::costs", -(miss**2 / data(2 * self.variance)).sum())

    def settled(
        self,
        moved: Movements,
        draws: Draws,
        relative: Callable[[Ints, Ints], Floats],
        rng: np.random.Generator,
    ) -> Movements:
        """Simulated closings, with what is outstanding in place of each open claim's whole cost.

        `relative` takes some rows of `moved` and their positions among the open claims. It gives
        the mean cost of a claim that closes then, over that of one that may close at any time.
        """
        position = np.full(moved.claim.max(initial=self.claim.max()) + 1, -1)
        position[self.claim] = np.arange(len(self.claim))
        is_first = (np.diff(moved.claim, prepend=-1) != 0) | (np.diff(moved.draw, prepend=-1) != 0)
        rows = np.flatnonzero(is_first & (position[moved.claim] >= 0))
        draw, own = moved.draw[rows], position[moved.claim[rows]]
        amount, cell = moved.amount.copy(), self.cell[own]
        if UNRESERVED in draws:
            amount[rows] *= draws[UNRESERVED][draw, cell]
        if ADEQUACY in draws:
            adequacy = draws[ADEQUACY][:, None] * np.exp(self.regression.evaluate(draws)[:, 0])
            mean = adequacy[draw, cell] * self.reserve[own] * relative(rows, own)
            drawn = mean * rng.standard_gamma(_SHAPE, len(rows)) / _SHAPE
            amount[rows] = np.where(self.reserve[own] > 0, drawn, amount[rows])
        return replace(moved, amount=amount)


def _variance(cost: Floats, group: Ints, is_open: Any, reserve: Floats, cell: Ints) -> Floats:
    """By cell, `s` squared: from the scatter of closed claims, or of the open ones if larger."""
    closed, paid = cost[~is_open], cost[is_open]
    usual = pd.Series(closed).groupby(group[~is_open]).mean().reindex(group)
    usual = usual.fillna(closed.mean()).to_numpy() + CENT
    scatter = ((closed - usual[~is_open]) ** 2).sum() / (usual[~is_open] ** 2).sum()
    incurred, usual = paid + reserve, usual[is_open]
    by_closed = (
        scatter * np.bincount(cell, usual**2 * (incurred > 0)) / np.bincount(cell, usual) ** 2
    )

    mean = np.bincount(cell, incurred) / np.bincount(cell)
    whole = np.bincount(cell, np.where(reserve > 0, incurred, np.maximum(paid, usual)))
    by_open = np.bincount(cell, (incurred - mean[cell]) ** 2) / whole**2
    return np.log1p(np.maximum(by_closed, by_open)) + _MISFIT**2


def _cells(age: Floats, group: Ints) -> tuple[Ints, list[str], list[Effect]]:
    """Each claim's cell, their names, and the effects on them. Small segments count as one."""
    group = np.where(np.bincount(group)[group] >= _CLAIMS_PER_CELL, group, -1)
    segments, segment = np.unique(group, return_inverse=True)
    count = int(np.clip(len(age) // (_CLAIMS_PER_CELL * len(segments)), 1, _MOST_AGES))
    starts = np.unique(np.append(0.0, np.quantile(age, np.arange(1, count) / count).round(2)))
    band = np.searchsorted(starts, age, side="right") - 1
    keys, cell = np.unique(segment * len(starts) + band, return_inverse=True)
    names = [str(n + 1) for n in range(len(segments))]
    spans = np.array(bands.labels(starts))[keys % len(starts)]
    own = [f", segment {names[key // len(starts)]}" * (len(names) > 1) for key in keys]
    return (
        cell,
        [f"{span}{segment}" for span, segment in zip(spans, own, strict=True)],
        [
            Effect(
                "claim_age", bands.labels(starts), keys % len(starts), walk=True, spread=_AGE_SD
            ),
            Effect("segment", names, keys // len(starts), spread=_SEGMENT_SD),
        ],
    )
