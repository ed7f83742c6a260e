"""Mack's (1993) chain ladder on a square of cumulative values, by origin and age.

Nil counts as empty, and a step from or to an empty cell has no weight, as in ``chainladder``.
"""

from typing import NamedTuple

import numpy as np

from bayes_reserve.blocks.common.base import Floats


class Ratios(NamedTuple):
    """By age: a weighted ratio, the scatter about it, and its own error. NaN where unknown."""

    mean: Floats
    sigma: Floats
    error: Floats


def ratios(above: Floats, below: Floats) -> Ratios:
    """Of some cells to others, with a variance in proportion to the latter."""
    above, below = _emptied(above), _emptied(below)
    is_pair = ~np.isnan(above + below)
    volume = _emptied(below.sum(axis=0, where=is_pair))
    mean = _emptied(above.sum(axis=0, where=is_pair)) / volume
    squares = np.nansum((above - mean * below) ** 2 / below, axis=0)
    variance = squares / _emptied(is_pair.sum(axis=0) - 1.0)
    sigma, error = _extrapolated(np.sqrt(variance)), np.sqrt(variance / volume)
    return Ratios(mean, sigma, np.where(np.isnan(error), sigma / np.sqrt(below[0]), error))


def steps(values: Floats) -> Ratios:
    """The development factors."""
    return ratios(values[:, 1:], values[:, :-1])


def latest(values: Floats) -> Floats:
    """Each origin's value on the last diagonal."""
    return np.nan_to_num(np.fliplr(values).diagonal())


def to_last_age(factors: Floats) -> Floats:
    """The factor from each age to the oldest."""
    return np.cumprod(np.append(np.nan_to_num(factors, nan=1.0), 1.0)[::-1])[::-1]


def errors(values: Floats, step: Ratios) -> Floats:
    """The standard error of the whole run-off by origin, and last in all."""
    count, growth = len(values), to_last_age(step.mean)
    is_ahead = np.add.outer(range(count), range(count - 1)) >= count - 1
    start = np.outer(latest(values) * growth[::-1], 1 / growth[:-1]) * is_ahead
    process = (start.clip(min=0) * (np.nan_to_num(step.sigma) * growth[1:]) ** 2).sum(axis=1)
    estimation = start * np.nan_to_num(step.error) * growth[1:]
    in_all = process.sum() + (estimation.sum(axis=0) ** 2).sum()
    return np.sqrt(np.append(process + (estimation**2).sum(axis=1), in_all))


def _extrapolated(sigma: Floats) -> Floats:
    """Mack's rule takes a sigma that is unknown from the two before it."""
    older, old = sigma[:-2] ** 2, sigma[1:-1] ** 2
    ruled = np.sqrt(np.minimum(old**2 / older, np.minimum(older, old)))
    return np.where(np.isnan(sigma), np.append([np.nan] * 2, ruled), sigma)


def _emptied(values: Floats) -> Floats:
    return np.where(values == 0, np.nan, values)
