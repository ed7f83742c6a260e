"""Merz and Wüthrich's (2008) error of the chain ladder's claims development result over a year."""

import numpy as np

from bayes_reserve.blocks.common.base import Floats


def one_year_errors(cumulative: Floats, factors: Floats, sigmas: Floats) -> Floats:
    """The standard error by origin, and last in all, from Mack's factors and sigmas.

    Next year's diagonal brings the process error of one step, and the estimation error of that
    step's factor. Each later factor moves only by the weight that the new diagonal gets in it.
    """
    values, count = np.nan_to_num(cumulative), len(cumulative)
    latest = np.fliplr(values).diagonal()[::-1]  # this and all that follows is by age
    ultimate = latest * np.append(np.cumprod(factors[::-1])[::-1], 1.0)
    # As in the factors themselves, a step from or to an empty cell has no weight.
    volume = (values[:, :-1] * (values[:, 1:] != 0)).sum(axis=0)
    spread = (sigmas / factors) ** 2
    estimation = _ratio(spread, volume)
    revision = estimation * _ratio(latest[:-1], volume + latest[:-1])
    shared = np.append(estimation + revision[::-1].cumsum()[::-1] - revision, 0.0)
    process = ultimate**2 * np.append(_ratio(spread, np.abs(latest[:-1])), 0.0)
    of_the_older = shared[np.maximum.outer(range(count), range(count))]
    in_all = process.sum() + ultimate @ of_the_older @ ultimate
    return np.sqrt(np.append((process + ultimate**2 * shared)[::-1], in_all))


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
