"""The log-likelihood of each observation, and how well it is predicted when it is left out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_reserve.blocks.common.base import Draws, Floats, count_draws
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.errors import InputError

Pointwise = Callable[[Draws], dict[str, Floats]]
"""Gives a block's named log-likelihoods, by draw and observation."""

_DRAWS_PER_CHUNK = 50
_NUMBERS_PER_CHUNK, _NUMBERS_HELD = 2_000_000, 20_000_000
_EVEN = 1.0  # importance weights within a factor e of each other have no tail to smooth


class LeftOut(NamedTuple):
    """By observation: its log predictive density when left out, and what it loses by that."""

    elpd: Floats
    parameters: Floats
    is_doubtful: np.ndarray
    """Whether its Pareto k is too high for the estimate to be trusted."""


def log_likelihoods(reduced: Reduced, posterior: Draws) -> dict[str, Floats]:
    """Every block's named log-likelihoods, by draw and observation."""
    pieces = list(_chunks(lambda draws: _of_every_block(reduced, draws), posterior))
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def left_out(pointwise: Pointwise, posterior: Draws) -> dict[str, LeftOut]:
    """Leave-one-out by importance sampling, with ArviZ's Pareto smoothing.

    One pass over the draws gives every observation's plain estimate. Only those with uneven
    weights are then held for all draws and smoothed, so memory does not grow with draws times
    observations, and the larger the ledger the smaller their share.
    """
    count, sums = count_draws(posterior), dict[str, Floats]()
    for piece in _chunks(pointwise, posterior):
        for name, values in piece.items():
            if not np.isfinite(values).all():
                raise InputError(
                    f"The log-likelihood of the {name} is not finite, so the form cannot be "
                    "scored. Leave it out of the comparison."
                )
            both = np.stack([values, -values])
            own = np.stack([special.logsumexp(both, axis=1), both.max(axis=1)])
            old = sums.get(name, np.full_like(own, -np.inf))
            sums[name] = np.stack([np.logaddexp(old[0], own[0]), np.maximum(old[1], own[1])])

    scores = {}
    for name, ((of_density, of_weight), extremes) in sums.items():
        elpd, pareto_k = np.log(count) - of_weight, np.zeros(len(of_weight))
        uneven, held = np.flatnonzero(extremes.sum(axis=0) > _EVEN), _NUMBERS_HELD // count
        for start in range(0, len(uneven), held):
            own = uneven[start : start + held]
            values = np.concatenate([each[name][:, own] for each in _chunks(pointwise, posterior)])
            elpd[own], pareto_k[own] = _smoothed(values)
        is_sound = pareto_k <= min(1 - 1 / np.log10(count), 0.7)
        scores[name] = LeftOut(elpd, of_density - np.log(count) - elpd, ~is_sound)
    return scores


def flattened(posterior: xr.Dataset) -> Draws:
    """A posterior's variables with the chains laid end to end."""
    return {
        str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in posterior.data_vars.items()
    }


def _of_every_block(reduced: Reduced, draws: Draws) -> dict[str, Floats]:
    terms = reduced.arrivals.pointwise(reduced.arrival_cells, draws)
    if reduced.development:
        terms |= reduced.development.pointwise(reduced.development_cells, draws)
    return terms


def _chunks(pointwise: Pointwise, posterior: Draws) -> Iterator[dict[str, Floats]]:
    """The log-likelihoods of a few draws at a time: the more observations, the fewer."""
    start, size = 0, 2
    while start < count_draws(posterior):
        piece = pointwise({name: v[start : start + size] for name, v in posterior.items()})
        observations = 1 + sum(values.shape[1] for values in piece.values())
        start += size
        size = int(np.clip(_NUMBERS_PER_CHUNK // observations, 1, _DRAWS_PER_CHUNK))
        yield piece


def _smoothed(values: Floats) -> tuple[Floats, Floats]:
    """Each observation's elpd and Pareto k, from its log-likelihood by draw."""
    from arviz_stats.base import array_stats  # slow to import, and only a comparison needs it

    with np.errstate(all="ignore"):  # a tail that cannot be fitted shows in its k
        elpd, pareto_k, _ = array_stats.loo(values.T[:, None])
    return elpd, pareto_k
