"""The first incurred amount, which is seen only above the claim's reporting threshold."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.base import Draws, Floats, Ints, Tensor, data
from bayes_reserve.blocks.priors import Prior, Priors, around
from bayes_reserve.distributions.condensing import condensed
from bayes_reserve.distributions.first_amounts import AMOUNTS, AmountFamily, LogScale
from bayes_reserve.distributions.maths import TENSORS


@dataclass(frozen=True)
class FirstAmounts:
    """The logs of the first amounts on record, and of their thresholds."""

    family: AmountFamily
    logs: Floats
    floors: Floats
    """Only those above zero."""

    @classmethod
    def of(cls, family: str, amounts: Floats, thresholds: Floats) -> "FirstAmounts":
        """Reduce the amounts."""
        return cls(AMOUNTS[family], np.log(amounts), np.log(thresholds[thresholds > 0]))

    @property
    def scale(self) -> LogScale:
        """Where the amounts lie."""
        return LogScale(float(self.logs.mean()), max(float(self.logs.std()), 0.3))

    def variables(self, priors: Priors) -> list[Tensor]:
        """Add the family's parameters to the current model."""
        typical, spread = np.exp(self.scale.centre), self.scale.spread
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

    def draw(
        self, draws: Draws, draw: Ints, thresholds: Floats, rng: np.random.Generator
    ) -> Floats:
        """A log amount above each threshold."""
        values = [draws[f"first::{name}"] for name in self.family.parameters]
        with np.errstate(divide="ignore"):
            return self.scale.draw(self.family, values, draw, np.log(thresholds), rng)
