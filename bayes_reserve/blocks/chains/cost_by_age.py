"""How a listing's cost goes on rising with the age at closing, within the last band and beyond.

The claims that have closed in the last band are its youngest, so their mean cost is too low for the
open ones. There, cost is taken to grow as a power of the age, like it did over the bands before.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Tensor
from bayes_reserve.blocks.common.priors import Prior, Priors

POWER = "outstanding::ageing"
_USUAL, _DOUBT = 0.5, 0.4  # from a cost that ignores age, to one that is in proportion to it
_DRIFT = 0.2  # by which the power may differ beyond the ages seen
_STEPS = 1.5 ** np.arange(1, 8)
_AGES_USED = 4  # from a quarter of the last band's mean age on


@dataclass(frozen=True)
class Ageing:
    """The edges that cut up the last band, and the prior of the power."""

    edges: Floats
    """From the start of the last band."""
    typical: float
    """The mean age of the closings in that band."""
    power: float
    sd: float

    @classmethod
    def of(cls, closings: pd.DataFrame, last: float) -> "Ageing":
        """From the dated closings, nil ones included, and the start of the last band."""
        age = ((closings["earliest"] + closings["latest"]) / 2).to_numpy()
        amount = closings["amount"].to_numpy()
        typical = float(age[age > last].mean()) if (age > last).any() else max(1.5 * last, 0.5)
        power, precision = _USUAL, _DOUBT**-2
        if np.count_nonzero(amount[used := age > typical / _AGES_USED]) > 2:
            x, y = np.log(age[used]), amount[used]
            x -= x.mean()
            for _ in range(20):  # Fisher scoring of a gamma regression, with its prior
                ratio = y / np.exp(power * x)
                residual = ratio / ratio.mean() - 1
                dispersion = residual.var() + 0.01
                precision = _DOUBT**-2 + x @ x / dispersion
                power += (x @ residual / dispersion + (_USUAL - power) / _DOUBT**2) / precision
        edges = np.append(last, max(last, typical / 2) * _STEPS)
        return cls(edges, typical, min(float(power), 1.0), float(np.hypot(precision**-0.5, _DRIFT)))

    def build(self, priors: Priors) -> Tensor:
        """Add the power to the current model."""
        meaning = "Power of the age at closing by which a claim's cost grows in the last band"
        return priors.variable(POWER, Prior("Normal", mu=self.power, sigma=self.sd), meaning)

    def log_ages(self, ages: Any) -> Floats:
        """For some ages, the log of their piece's middle over the typical age; zero before them."""
        middles = (self.edges + np.append(self.edges[1:], 1.5 * self.edges[-1])) / 2
        return np.append(0.0, np.log(middles / self.typical))[
            self.edges.searchsorted(ages, "right")
        ]
