"""Development beyond the oldest on record."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.increments.step_codes import level

YEARS_OF_TAIL = 30  # a claim that is still open so long after the last period is closed
_FURTHEST = 30.0  # in logs, so that no mean underflows to zero


@dataclass(frozen=True)
class Fading:
    """The levels of development, and one more for each year beyond the record.

    Holding the last level would have old claims pay for ever as they did when last seen. So where
    movement was dying away over the later half of the record, it goes on doing so at that rate.
    """

    starts: Ints
    """The period at which each level on record starts."""
    further: Ints
    """The same beyond the record. Without any, the last level holds."""
    middles: Floats
    """Of all those levels, in periods."""

    @classmethod
    def of(cls, starts: Ints, oldest: int, per_year: int, years: int) -> "Fading":
        """For so many `years` after the `oldest` period on record."""
        further = oldest + 1 + per_year * np.arange(years + 1)
        edges = np.append(starts, further)
        return cls(starts, further[:-1], (edges[:-1] + edges[1:] - 1) / 2)

    @property
    def levels(self) -> Ints:
        """The level of each period, up to where the last level starts."""
        starts = np.append(self.starts, self.further)
        return level(starts, np.arange(starts[-1] + 1))

    def extended(self, factors: Floats, signs: Floats) -> Floats:
        """Factors by draw, regression and level, with those of the levels beyond the record.

        By regression, `signs` is 1 if a larger factor means more movement, -1 if less, else 0. The
        log factors go on along their line from the middle level to the last, if that line points to
        less movement. Otherwise they stay as in the last level.
        """
        if not self.further.size:
            return factors
        last = len(self.starts) - 1
        middle = max(int(level(self.starts, self.starts[last] // 2)), 1)
        slope = np.zeros(factors.shape[:2])
        if middle < last:
            span = self.middles[last] - self.middles[middle]
            slope = signs * np.minimum(signs * np.log(factors[..., last] / factors[..., middle]), 0)
            slope /= span
        ahead = self.middles[last + 1 :] - self.middles[last]
        logs = np.clip(slope[..., None] * ahead, -_FURTHEST, _FURTHEST)
        return np.concatenate([factors, factors[..., -1:] * np.exp(logs)], axis=-1)
