"""Where the sampler starts the ratios' parameters.

A skew normal can fit tolerably with a shape of the wrong sign, and a chain that starts there stays
there. So we maximise the likelihood, flip the sign of each shape in turn and maximise again. All
chains start near the best mode found.
"""

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.link_ratios import vectors
from bayes_reserve.distributions.maths import ARRAYS
from bayes_reserve.distributions.skew_normal import standard_moments

_MOST_CLAIMS = 5000  # a sample of this size is enough to tell the modes apart
_MEAN, _SHAPE = 0, 2  # among the rows: mean, log s.d., shape and correlation
_MOST_LOG_SD, _MOST_SHAPE = 5, 50  # bounds that only keep the search finite
_INSIDE = 0.98  # the sampler cannot start with a correlation on its bound
_PRECISION = np.array([[1.0], [1.0], [1 / 16], [1.0]])  # of a penalty that stands for the priors


def best_mode(form: vectors.Form, values: Floats, counts: Ints, most: float) -> dict[str, Floats]:
    """The `mean`, `sd`, `shape` and `correlation` by position. No correlation exceeds `most`."""
    is_used = np.arange(len(counts)) % (len(counts) // _MOST_CLAIMS + 1) == 0
    lengths = 1 + counts.sum(axis=1)
    used = vectors.Vectors.of(form, values[np.repeat(is_used, lengths)], counts[is_used])
    centre = np.zeros((4, len(form.labels)))
    centre[_MEAN, 0] = values[np.cumsum(lengths) - lengths].mean()

    def loss(flat: Floats) -> tuple[float, Floats]:
        mean, log_sd, shape, correlation = point = flat.reshape(centre.shape)
        shift, variance = standard_moments(ARRAYS, shape)
        scale = np.exp(log_sd) / np.sqrt(variance)
        rows = np.array([mean - scale * shift, 0 * mean, scale, shape, correlation])
        total, (by_location, _, by_scale, by_shape, by_rho) = vectors.log_density(rows, *used)
        by_log_sd = (by_scale - by_location * shift) * scale
        by_shift = by_log_sd * shift / variance - by_location * scale
        by_shape += by_shift * np.sqrt(2 / np.pi) / (1 + shape**2) ** 1.5
        pull = _PRECISION * (point - centre)
        gradient = pull - [by_location, by_log_sd, by_shape, by_rho]
        return (pull * (point - centre)).sum() / 2 - total[0], gradient.ravel()

    limits = np.repeat([np.inf, _MOST_LOG_SD, _MOST_SHAPE, _INSIDE * most], centre.shape[1])
    settings = {
        "jac": True,
        "bounds": scipy.optimize.Bounds(-limits, limits),
        "options": {"maxiter": 150},
    }
    with threadpool_limits(1, "blas"):  # on so few parameters, threads only get in the way
        best = scipy.optimize.minimize(
            loss, (centre + np.eye(4)[_SHAPE, :, None]).ravel(), **settings
        )
        for position in [*range(1 - form.is_joint, centre.shape[1])] * 2:
            turned = best.x.reshape(centre.shape).copy()
            turned[_SHAPE, position] = -np.copysign(2.0, turned[_SHAPE, position])
            other = scipy.optimize.minimize(loss, turned.ravel(), **settings)
            best = other if other.fun < best.fun else best
    mean, log_sd, shape, correlation = best.x.reshape(centre.shape)
    # The search took each element's moments as if it were uncorrelated.
    shift, variance = standard_moments(ARRAYS, shape)
    linked = vectors.linked_shares(form, counts)
    true_shift, true_variance = vectors.standard_moments(ARRAYS, form, shape, correlation, linked)
    scale = np.exp(log_sd) / np.sqrt(variance)
    mean, sd = mean + scale * (true_shift - shift), scale * np.sqrt(true_variance)
    return {"mean": mean, "sd": sd, "shape": shape, "correlation": correlation}
