r"""How many payments and adjustments a claim has, and how many periods lie between them.

Each count or wait :math:`T` has the form of equation (3.1) of Pigeon and Denuit (2014): free first
probabilities and a geometric tail. We write it by the chance :math:`q_t` of stopping at :math:`t`,

.. math:: P(T = t) = q_t \prod_{s < t} (1 - q_s), \qquad q_t = q_{p+1} \text{ for } t > p.

:math:`q` is ``timing::chance``, :math:`p + 1` is ``free``, and the ratio :math:`\alpha_{p+1}` of
their tail is :math:`1 - q_{p+1}`. Their exponent :math:`t - p` must be :math:`t - p - 1` for the
probabilities to sum to one. They fit this form to the counts, and give none for the waits.

Their section 2.1 names the variables. :math:`Q^I` is ``first_estimate``, :math:`Q^P` is
``first_payment``, :math:`U^I` is ``adjustments`` and :math:`U^P` is ``further_payments``. Their
:math:`N^I` are ``first_adjustment`` and then ``adjustment_gap`` plus one, and their :math:`N^P` are
``payment_gap`` plus one. One ``settlement`` replaces the last of both. Nil claims are our addition.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayes_reserve.blocks.common.base import Draws, Floats, Ints, count_draws, data, dimension
from bayes_reserve.blocks.common.priors import Prior, Priors
from bayes_reserve.blocks.link_ratios.paths import Paths

# Counts, and waits in periods. A gap counts the idle periods between two movements.
LAWS = (
    "first_estimate",
    "first_adjustment",
    "adjustment_gap",
    "adjustments",
    "first_payment",
    "payment_gap",
    "further_payments",
    "settlement",
    "nil_closing",
)
(
    FIRST_ESTIMATE,
    FIRST_ADJUSTMENT,
    ADJUSTMENT_GAP,
    ADJUSTMENTS,
    FIRST_PAYMENT,
    PAYMENT_GAP,
    PAYMENTS,
    SETTLEMENT,
    NIL_CLOSING,
    NIL,
) = range(len(LAWS) + 1)


@dataclass(frozen=True)
class Waiting:
    """By claim, for how many periods each of its next events has failed to come."""

    adjustment: Ints
    payment: Ints
    settlement: Ints

    @classmethod
    def of(cls, paths: Paths) -> "Waiting":
        """A nil claim's incurred is seen up to the period before it closes."""
        incurred, paid, age = paths.incurred, paths.paid, paths.age
        adjusted, last_paid = incurred.last(incurred.age), paid.last(paid.age)
        return cls(
            age - paths.is_nil - adjusted + (incurred.count < 2),
            age - last_paid + (paid.count < 1),
            np.maximum(age - np.maximum(adjusted, last_paid), 0) + paths.is_open,
        )


@dataclass(frozen=True)
class Timing:
    """The likelihood of the counts and waits, as powers of each chance and of its complement.

    What a claim has finished adds fixed powers, which are `certain`. An open claim may have further
    movements or not, so the rest of its likelihood is a sum of such products, the `terms`.
    """

    free: int
    certain: sparse.csr_array
    """By claim, the powers of what it has finished."""
    terms: Floats
    cell: Ints
    """For each term, the cell of like claims whose sum it is in."""
    unsettled: Ints
    own_cell: Ints
    """The open and nil claims, and the cell of each."""

    @classmethod
    def of(cls, paths: Paths, free: int) -> "Timing":
        """Reduce the paths."""
        powers, waiting = _Powers(free), Waiting.of(paths)
        incurred, paid, each = paths.incurred, paths.paid, np.arange(len(paths.age))
        settled = ~paths.is_open & ~paths.is_nil
        gaps = np.diff(incurred.age, prepend=0), np.diff(paid.age, prepend=0)
        ended = {
            FIRST_ESTIMATE: (incurred.claim, incurred.age, incurred.rank == 0),
            FIRST_ADJUSTMENT: (incurred.claim, gaps[0], incurred.rank == 1),
            ADJUSTMENT_GAP: (incurred.claim, gaps[0] - 1, incurred.rank > 1),
            ADJUSTMENTS: (each, incurred.count - 1, settled),
            FIRST_PAYMENT: (paid.claim, paid.age, paid.rank == 0),
            PAYMENT_GAP: (paid.claim, gaps[1] - 1, paid.rank > 0),
            PAYMENTS: (each, paid.count - 1, settled),
            SETTLEMENT: (each, waiting.settlement, settled),
            NIL_CLOSING: (each, paths.age, paths.is_nil),
            NIL: (each, 0 * each, paths.is_nil),
        }
        not_nil = sparse.csr_array(powers.reaches(NIL, np.ones(1, int)))
        certain = sparse.csr_array(settled[:, None].astype(float)) @ not_nil
        for law, (claim, value, counts) in ended.items():
            shape = len(each), value[counts].max(initial=0) + 1
            seen = sparse.csr_array((np.ones(counts.sum()), (claim[counts], value[counts])), shape)
            certain += seen @ sparse.csr_array(powers.equals(law, np.arange(shape[1])))

        columns = [
            *(incurred.count, waiting.adjustment, paid.count, waiting.payment, waiting.settlement),
            *(paths.age, paths.is_nil, paths.is_paid_up, paths.paid_to_date <= 0),
        ]
        cells, own = np.unique(np.array(columns)[:, ~settled], axis=1, return_inverse=True)
        terms, possible = _censored(powers, *cells)
        return cls(
            free, certain, terms[possible], np.nonzero(possible)[1], each[~settled], own.ravel()
        )

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood of each claim's counts and waits, by draw."""
        chances = np.column_stack(
            [draws["timing::chance"].reshape(count_draws(draws), -1), draws["timing::nil"]]
        )
        logs = np.vstack([np.log(chances.T), np.log1p(-chances.T)])
        sums = np.zeros((self.cell.max(initial=0) + 1, len(chances)))
        np.add.at(sums, self.cell, np.exp(self.terms @ logs))
        likelihood = self.certain @ logs
        likelihood[self.unsettled] += np.log(sums[self.own_cell])
        return likelihood.T

    def build(self, priors: Priors) -> None:
        """Add the chances and their likelihood to the current model."""
        labels = [*map(str, range(self.free)), f"{self.free}+"]
        chance = priors.variable(
            "timing::chance",
            Prior("Beta", alpha=2, beta=2),
            "Probability that a count, or a wait in periods, ends at a value that it has reached",
            (dimension("timing_law", LAWS), dimension("timing_value", labels)),
        )
        nil = priors.variable(
            "timing::nil", Prior("Beta", alpha=1, beta=1), "Probability of closing at nil"
        )
        chances = pt.concatenate([chance.ravel(), nil[None]])
        logs = pt.concatenate([pt.log(chances), pt.log1p(-chances)])
        likelihood = data(self.certain.sum(axis=0)) @ logs
        if (claims := np.bincount(self.own_cell).astype(float)).size:
            terms = pt.exp(data(self.terms) @ logs)
            sums = pt.inc_subtensor(data(np.zeros(len(claims)))[data(self.cell)], terms)
            likelihood += data(claims) @ pt.log(sums)
        pm.Potential("timing::events", likelihood)


@dataclass(frozen=True)
class _Powers:
    """Probabilities as rows of powers: of all chances, then of all their complements."""

    free: int

    def reaches(self, law: int, value: Ints) -> Floats:
        """The probability that a count is at least each value."""
        passed = np.clip(value[:, None] - np.arange(self.free + 1), 0, [1] * self.free + [np.inf])
        return self._placed(law, passed, complement=True)

    def equals(self, law: int, value: Ints) -> Floats:
        """The probability that a count is each value."""
        stops = np.minimum(value, self.free)[:, None] == np.arange(self.free + 1)
        return self.reaches(law, value) + self._placed(law, stops, complement=False)

    def _placed(self, law: int, powers: np.ndarray, *, complement: bool) -> Floats:
        width = self.free + 1
        rows = np.zeros((len(powers), 2, (NIL + 1) * width))
        rows[:, int(complement), law * width : (law + 1) * width] = powers
        return rows[..., : NIL * width + 1].reshape(len(powers), 2 * (NIL * width + 1))


def _censored(
    powers: _Powers,
    estimates: Ints,
    unadjusted: Ints,
    payments: Ints,
    unpaid: Ints,
    unsettled: Ints,
    age: Ints,
    is_nil: Ints,
    is_paid_up: Ints,
    may_be_nil: Ints,
) -> tuple[Floats, np.ndarray]:
    """The ways in which an open or nil claim may go on, and whether each is possible, by cell.

    It `adjusts` again or has `adjusted` for the last time. It `pays` again, has `paid` for the last
    time, or will close at `nil`. These are rows of powers, so adding them multiplies probabilities.
    """

    def waits(laws: list[int], seen: Ints, periods: Ints) -> Floats:
        each = np.array([powers.reaches(law, periods) for law in laws])
        return each[np.minimum(seen, len(laws) - 1), np.arange(len(seen))]

    adjusts = powers.reaches(ADJUSTMENTS, estimates)
    adjusts += waits([FIRST_ESTIMATE, FIRST_ADJUSTMENT, ADJUSTMENT_GAP], estimates, unadjusted)
    adjusted = powers.equals(ADJUSTMENTS, estimates - 1)
    not_nil = powers.reaches(NIL, np.ones_like(age))
    pays = powers.reaches(PAYMENTS, payments) + waits(
        [FIRST_PAYMENT, PAYMENT_GAP], payments, unpaid
    )
    paid = powers.equals(PAYMENTS, payments - 1)
    nil = powers.equals(NIL, 0 * age) + powers.reaches(NIL_CLOSING, age + 1)
    nil *= 1 - is_nil[:, None]  # its closing is among the certain events

    moving, estimated = (is_nil == 0) & (is_paid_up == 0), estimates > 0
    terms = [
        (not_nil + adjusts + pays, moving),
        (not_nil + adjusted + pays, moving & estimated),
        (not_nil + adjusts + paid, moving & (payments > 0)),
        (not_nil + adjusted + paid + powers.reaches(SETTLEMENT, unsettled), is_paid_up == 1),
        (nil + adjusts, (may_be_nil == 1) & (payments == 0)),
        (nil + adjusted, (may_be_nil == 1) & (payments == 0) & estimated),
    ]
    return np.array([term for term, _ in terms]), np.array([possible for _, possible in terms])
