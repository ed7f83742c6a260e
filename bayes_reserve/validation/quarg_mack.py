"""Quarg and Mack's (2004) Munich chain ladder."""

import numpy as np

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.validation import mack


def ultimates(paid: Floats, incurred: Floats) -> Floats:
    """By origin: a row on paid, and a row on incurred. NaN where the method breaks down."""
    steps = mack.steps(paid), mack.steps(incurred)
    both = np.stack([_filled(paid, steps[0]), _filled(incurred, steps[1])])
    levels = mack.ratios(both[1], both[0]), mack.ratios(both[0], both[1])
    slopes = [
        _slope(both[n], both[1 - n], known != 0, steps[n], levels[n])
        * (steps[n].sigma / levels[n].sigma[:-1])
        for n, known in enumerate((paid, incurred))
    ]
    for age in range(len(paid) - 1):
        now = both[:, :, age]
        for n in (0, 1):
            gap = now[1 - n] / now[n] - levels[n].mean[age]
            ahead = now[n] * (steps[n].mean[age] + slopes[n][age] * gap)
            both[n, -1 - age :, age + 1] = ahead[-1 - age :]
    return both[:, :, -1]


def _filled(values: Floats, step: mack.Ratios) -> Floats:
    """A cell of nil has no ratio, so it takes what the chain ladder expects of it."""
    growth = mack.to_last_age(step.mean)
    return np.where(values == 0, np.outer(mack.latest(values) * growth[::-1], 1 / growth), values)


def _slope(
    own: Floats, other: Floats, is_real: np.ndarray, step: mack.Ratios, level: mack.Ratios
) -> float:
    """The regression of the steps' residuals on those of the ratio to the other triangle."""
    start = own[:, :-1]
    of_step = (own[:, 1:] / start - step.mean) / step.sigma * np.sqrt(start)
    of_level = ((other / own - level.mean) / level.sigma * np.sqrt(own))[:, :-1]
    is_pair = ~np.isnan(of_step + of_level) & is_real[:, :-1]
    is_pair &= is_pair.sum(axis=0) > 1  # a lone step is its own factor, and has no residual
    return of_step[is_pair] @ of_level[is_pair] / (of_level[is_pair] ** 2).sum()
