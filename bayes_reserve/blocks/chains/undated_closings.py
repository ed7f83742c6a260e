r"""The cost of a listing's closed claims that have no closing date. The form is ours.

Such a claim closed at some age below its present one. If it has lived :math:`t_b` years in each
band, the chance that it closed with a payment in the band :math:`b` is in proportion to

.. math:: w_b = e^{-\sum_{a < b} H_a t_a} \left( 1 - e^{-H_b t_b} \right) h_{2b} / H_b.

Its cost has the payments' distribution, with each parameter :math:`\theta` set to
:math:`\sum_b w_b \theta_b / \sum_b w_b`. The closed claims of older cohorts include more slow ones,
and that is what shows how cost rises with age.

In `_over_ages` :math:`w` is ``chance``, :math:`t` is ``years``, the rate of closing :math:`H` is
``closing``, that of closing with a payment :math:`h_2` is ``paying``, and :math:`\log \theta` is
``link``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.chains.chain import SLIVER
from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Tensor, data
from bayes_reserve.blocks.common.calendar import periods_of
from bayes_reserve.blocks.common.formulas import Groups
from bayes_reserve.blocks.common.payments import Links, PaymentCells, Payments
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.ledger import Claims

_COHORT = 0.15  # claims whose log ages lie within this width count at their mean age
_BRIEF = 0.1  # years; a closing within so short a life is as good as dated


def spans_life(claims: Claims, events: pd.DataFrame) -> pd.Series:
    """Which events of a listing may lie anywhere in their claims' lives."""
    life = ages(claims)[events["claim"]].clip(min=_BRIEF) - SLIVER
    return (events["earliest"] == 0) & (events["latest"] >= life) & (not claims.has_history)


@dataclass(frozen=True)
class Undated:
    """The closed claims without a closing date, summed by cohort of age and by group."""

    move: int
    rate_group: Ints
    sums: dict[str, Floats]
    years: Floats
    cell: Ints
    period: Ints
    """By cohort and band: the years that it has been in it, and that band's cell and period."""
    payment: Ints
    cohort: Ints
    amount: Floats
    """For each such claim. `payment` is its position among all payments."""

    @classmethod
    def of(
        cls,
        claims: Claims,
        paid: pd.DataFrame,
        payments: Payments,
        cells: PaymentCells,
        groups: Groups,
        starts: Floats,
    ) -> "Undated":
        """From all payments, among which those of such claims are marked `undated`."""
        payment, paid = np.flatnonzero(paid["undated"]), paid[paid["undated"]]
        claim, age = paid["claim"].to_numpy(), paid["latest"].to_numpy()
        keys = groups.of_profile[claim], cells.groups.of_profile[claim], np.log(age) // _COHORT
        distinct, cohort = np.unique(np.array(keys, dtype=np.int64), axis=1, return_inverse=True)
        cohort = cohort.ravel()
        age = np.bincount(cohort, age) / np.bincount(cohort)
        years, periods = bands.overlaps(0 * age, age, starts), periods_of(payments.calendar, claims)
        statistics = payments.sizes.statistics(paid["amount"].to_numpy(), payments.cut)
        return cls(
            int(paid["move"].iloc[0]),
            distinct[0],
            {name: np.bincount(cohort, values) for name, values in statistics.items()},
            years,
            distinct[1][:, None] * len(starts) + np.arange(len(starts)),
            periods.of(periods.now - age[:, None] + starts + years / 2),
            payment,
            cohort,
            paid["amount"].to_numpy(),
        )

    def build(self, payments: Payments, links: Links, closing: Tensor, paying: Tensor) -> None:
        """Add their likelihood, given the rates of all and of paid closings by group and band."""
        closing, paying = closing[data(self.rate_group)], paying[data(self.rate_group)]
        by_band = links(0 * self.cell + self.move, self.cell, self.period)
        link = _over_ages(pt, by_band, closing, paying, data(self.years))
        sums = {name: data(values) for name, values in self.sums.items()}
        likelihood = payments.sizes.log_likelihood(sums, link, data(payments.cut))
        pm.Potential("payments::undated_sizes", likelihood.sum())

    def pointwise(
        self, payments: Payments, cells: PaymentCells, draws: Draws, closing: Floats, paying: Floats
    ) -> Floats:
        """The log-density of each one's cost, given the same rates by draw."""
        by_band = payments.links(cells, draws, 0 * self.cell + self.move, self.cell, self.period)
        rates = closing[:, self.rate_group], paying[:, self.rate_group]
        link = _over_ages(np, by_band, *rates, self.years)
        return payments.log_density(self.amount, {k: v[:, self.cohort] for k, v in link.items()})


def _over_ages(
    xp: Any, link: dict[str, Any], closing: Any, paying: Any, years: Any
) -> dict[str, Any]:
    """Each parameter's mean over the bands, weighted by the chance of a paid closing in them."""
    cum_hazard = closing * years
    chance = (
        xp.exp(cum_hazard - xp.cumsum(cum_hazard, axis=-1))
        * -xp.expm1(-cum_hazard)
        * paying
        / closing
    )
    return {
        name: xp.log((chance * xp.exp(value)).sum(axis=-1) / chance.sum(axis=-1))
        for name, value in link.items()
    }
