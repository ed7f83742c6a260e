"""The log-likelihood of each observation, which ArviZ needs for LOO and `compare`."""

import numpy as np
import xarray as xr

from bayes_reserve.blocks.base import Draws, Floats, count_draws
from bayes_reserve.blocks.reduced import Reduced

_DRAWS_PER_CHUNK = 50


def log_likelihoods(reduced: Reduced, posterior: Draws) -> dict[str, Floats]:
    """Every block's named log-likelihoods, by draw and observation."""
    pieces = []
    for start in range(0, count_draws(posterior), _DRAWS_PER_CHUNK):
        chunk = {name: v[start : start + _DRAWS_PER_CHUNK] for name, v in posterior.items()}
        piece = reduced.arrivals.pointwise(reduced.arrival_cells, chunk)
        if reduced.development:
            piece |= reduced.development.pointwise(reduced.development_cells, chunk)
        pieces.append(piece)
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def flattened(posterior: xr.Dataset) -> Draws:
    """A posterior's variables with the chains laid end to end."""
    return {
        str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in posterior.data_vars.items()
    }
