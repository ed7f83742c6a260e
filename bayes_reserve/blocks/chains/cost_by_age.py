r"""How a listing's cost goes on rising with the age at closing, within the last band and beyond.

The claims that have closed in the last band are its youngest, so their mean cost is too low for the
open ones. So from the start of that band, the cost of a claim that closes at the age :math:`u` is

.. math:: \mu \, (u / \bar u)^p.

Here :math:`\mu` is the band's mean payment, :math:`\bar u` is `Ageing.typical`, and :math:`p` is
the variable ``outstanding::ageing``. The prior of :math:`p` comes from a gamma regression of the
closed claims' costs on their log ages. This is our addition to Boumezoued and Devineau (2017).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Tensor
from bayes_reserve.blocks.common.priors import Prior, Priors

POWER = "outstanding::ageing"
# The power's mean and s.d. before any data. They span a cost that ignores age (0), and one that is
# in proportion to it (1).
_USUAL, _DOUBT = 0.5, 0.4
_DRIFT = 0.2  # the s.d. by which the power may differ beyond the ages on record
_WIDENING = 1.5  # the last band is cut into pieces, each starting this much later than the last
_STEPS = _WIDENING ** np.arange(1, 8)
_AGES_USED = 4  # the regression uses closings from a quarter of the typical age on
_YOUNGEST_TYPICAL = 0.5  # years, where no claim has closed in the last band
_ITERATIONS = 20
_LEAST_DISPERSION = 0.01  # so that equal costs do not make the power certain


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
        typical = (
            float(age[age > last].mean())
            if (age > last).any()
            else max(_WIDENING * last, _YOUNGEST_TYPICAL)
        )
        power, precision = _USUAL, _DOUBT**-2
        if np.count_nonzero(amount[used := age > typical / _AGES_USED]) > 2:
            x, y = np.log(age[used]), amount[used]
            x -= x.mean()
            for _ in range(_ITERATIONS):  # Fisher scoring, with the prior as a penalty
                ratio = y / np.exp(power * x)
                residual = ratio / ratio.mean() - 1
                dispersion = residual.var() + _LEAST_DISPERSION
                precision = _DOUBT**-2 + x @ x / dispersion
                power += (x @ residual / dispersion + (_USUAL - power) / _DOUBT**2) / precision
        edges = np.append(last, max(last, typical / 2) * _STEPS)
        return cls(edges, typical, min(float(power), 1.0), float(np.hypot(precision**-0.5, _DRIFT)))

    def build(self, priors: Priors) -> Tensor:
        """Add the power to the current model."""
        meaning = "Power of the age at closing by which a claim's cost grows in the last band"
        return priors.variable(POWER, Prior("Normal", mu=self.power, sigma=self.sd), meaning)

    def log_ages(self, ages: Any) -> Floats:
        """For each age, the log of its piece's middle over `typical`; zero before the last band."""
        middles = (self.edges + np.append(self.edges[1:], _WIDENING * self.edges[-1])) / 2
        return np.append(0.0, np.log(middles / self.typical))[
            self.edges.searchsorted(ages, "right")
        ]
