r"""The first incurred amount, which is seen only above the claim's reporting threshold.

An amount :math:`I_1` with the threshold :math:`\xi` adds

.. math:: \log g(\log I_1) - \log \int_{\log \xi}^\infty g(y) \, dy

to the log-likelihood, where :math:`g` is the density of the log amount. This is the truncated
density in section 3.5.2 of Pigeon and Denuit (2014). Where the amount is part of the skew normal
vector, the first term is in `vectors`, and the second is the denominator of their equation (2.8).

In the code :math:`\log I_1` is ``logs``, :math:`\log \xi` is ``floors``, :math:`\log g` is
``family.log_density`` and the integral is ``mass``.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Tensor, data
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.first_amounts import AMOUNTS, AmountFamily, LogScale
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.distributions.weighted_points import condensed
from bayes_reserve.errors import InputError

_LEAST_SPREAD = 0.3  # of the log amounts, so that equal first reserves still give usable priors


@dataclass(frozen=True)
class FirstAmounts:
    """The logs of the first amounts on record, and of their thresholds."""

    family: AmountFamily
    logs: Floats
    floors: Floats
    """The logs of the thresholds that are above zero. `is_truncated` marks their claims."""
    is_truncated: NDArray[np.bool_]

    @classmethod
    def of(cls, family: str, amounts: Floats, thresholds: Floats) -> "FirstAmounts":
        """Reduce the amounts."""
        return cls(
            AMOUNTS[family], np.log(amounts), np.log(thresholds[thresholds > 0]), thresholds > 0
        )

    @property
    def scale(self) -> LogScale:
        """The centre and the spread of the log amounts."""
        return LogScale(float(self.logs.mean()), max(float(self.logs.std()), _LEAST_SPREAD))

    def variables(self, priors: Priors) -> list[Tensor]:
        """Add the family's parameters to the current model."""
        typical, spread = np.exp(self.scale.centre), self.scale.spread
        # Wide priors about the data's own centre and spread, so that they suit any currency.
        defaults = {
            **dict.fromkeys(["median", "typical", "scale"], around(typical, 1.5)),
            # The lognormal's median lies below the split by the index times the variance.
            "split": around(typical * np.exp(2 * spread**2), 2.0),
            "sigma": around(spread, 0.5),
            "skew": Prior("Normal", mu=0, sigma=2),
            "index": around(2, 0.75),
            "shape": around(1, 1),
            "split_shape": around(10, 0.5),
        }
        return [
            priors.variable(f"first::{name}", defaults[name], f"{meaning} of the first incurred")
            for name, meaning in self.family.parameters.items()
        ]

    def build(self, values: list[Tensor], *, is_joint: bool) -> None:
        """Add the truncation and, unless the ratios' vector holds it, the amounts' density."""
        terms, width = [], self.scale.spread / 2
        if not is_joint:
            logs, weights = condensed(self.logs, width)
            terms.append(data(weights) @ self.family.log_density(TENSORS, data(logs), *values))
        if self.floors.size:
            floors, weights = condensed(self.floors, width)
            nodes, above = self.scale.tail_quadrature(floors)
            mass = data(above) @ pt.exp(self.family.log_density(TENSORS, data(nodes), *values))
            terms.append(-data(weights) @ pt.log(mass))
        if terms:
            pm.Potential("first::amounts", sum(terms))

    def pointwise(self, draws: Draws) -> Floats:
        """By draw and claim, the log-density of the log amount, given that it is in the ledger."""
        values = [draws[f"first::{name}"][:, None] for name in self.family.parameters]
        terms = self.family.log_density(ARRAYS, self.logs, *values)
        if self.floors.size:
            floors, own = np.unique(self.floors, return_inverse=True)
            mass = self.scale.mass_above(self.family, values, floors)
            terms[:, self.is_truncated] -= np.log(mass)[:, own]
        return terms

    def draw(
        self, draws: Draws, draw: Ints, thresholds: Floats, rng: np.random.Generator
    ) -> Floats:
        """A log amount above each threshold."""
        values = [draws[f"first::{name}"] for name in self.family.parameters]
        with np.errstate(divide="ignore"):
            return self.scale.draw(self.family, values, draw, np.log(thresholds), rng)


def floors_of(
    claims: Claims,
    panel: Panel,
    thresholds: Floats,
    claim: Ints,
    amounts: Floats,
    spared: float = 0,
) -> Floats:
    """The thresholds of some claims' first amounts, at the same prices.

    No more than the share `spared` may lie below, and those count as at their threshold.
    """
    floors = thresholds[claim] * panel.first_restating[claim]
    if (below := amounts < floors * (1 - 1e-9)).sum() > spared * len(claim):
        example = claims.current["claim_id"][claim[below.argmax()]]
        raise InputError(
            f"{below.sum():,} claims, such as {example}, have a first incurred amount below "
            "their threshold. For a ground-up ledger, fit claims.above(threshold) (--above)."
        )
    return np.minimum(floors, amounts)
