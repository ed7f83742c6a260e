"""The log-likelihood of each observation, which ArviZ needs for LOO and `compare`."""

import numpy as np
import xarray as xr

from bayes_reserve.blocks.base import Draws
from bayes_reserve.blocks.reduced import Reduced

_DRAWS_PER_CHUNK = 50


def with_log_likelihood(idata: xr.DataTree, reduced: Reduced, draws: int) -> xr.DataTree:
    """A thinned copy of a fit's tree, with a ``log_likelihood`` group."""
    sizes = idata["posterior"].sizes
    every = max(sizes["chain"] * sizes["draw"] // draws, 1)
    tree = idata.isel(draw=slice(None, None, every)).copy()
    posterior = tree["posterior"].to_dataset()
    flat, runs = flattened(posterior), (posterior.sizes["chain"], posterior.sizes["draw"])
    pieces = []
    for start in range(0, runs[0] * runs[1], _DRAWS_PER_CHUNK):
        chunk = {name: values[start : start + _DRAWS_PER_CHUNK] for name, values in flat.items()}
        piece = reduced.arrivals.pointwise(reduced.arrival_cells, chunk)
        if reduced.development:
            piece |= reduced.development.pointwise(reduced.development_cells, chunk)
        pieces.append(piece)
    variables = {
        name: (
            ("chain", "draw", f"{name}_observation"),
            np.concatenate([p[name] for p in pieces]).reshape(*runs, -1),
        )
        for name in pieces[0]
    }
    tree["log_likelihood"] = xr.Dataset(
        variables, {dim: posterior[dim] for dim in ("chain", "draw")}
    )
    return tree


def flattened(posterior: xr.Dataset) -> Draws:
    """A posterior's variables with the chains laid end to end."""
    return {
        str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in posterior.data_vars.items()
    }
