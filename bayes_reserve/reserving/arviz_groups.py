"""ArviZ's further groups, which are too large or too slow to make for every fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_reserve.blocks.common.base import Floats, count_draws, totals
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates
from bayes_reserve.errors import require_choice
from bayes_reserve.inference.diagnostics import COORDINATES
from bayes_reserve.inference.parameters import CELL, variable_of
from bayes_reserve.inference.pointwise import flattened, log_likelihoods
from bayes_reserve.inference.sampling import sample_prior
from bayes_reserve.projection import histories
from bayes_reserve.projection.histories import History
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.reserves import Reserves

GROUPS = ("prior", "posterior_predictive", "log_likelihood", "reserves")
_DIMS = {"counts": CELL, "delays": "claim", "reporting_delay": "report", "payment_size": "payment"}


def extended(
    idata: xr.DataTree, model: ReserveModel, simulation: Simulation, names: Sequence[str]
) -> xr.DataTree:
    """The tree of `Fit.with_groups`, with about as many draws as the simulation."""
    for name in (names := names or GROUPS):
        require_choice("group", name, GROUPS)
    reduced, every = simulation.reduced, count_draws(simulation.posterior) // simulation.draws
    tree = idata.isel(draw=slice(None, None, max(every, 1))).copy()
    posterior, observed = (tree[name].to_dataset() for name in ("posterior", "observed_data"))
    parameters, seed = flattened(posterior), simulation.seed
    count = count_draws(parameters)
    runs = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    with_delay = reduced.claims.current["claim_id"][reduced.arrival_cells.window.has_choice]
    labels = {CELL: observed[CELL].to_numpy(), "claim": list(with_delay)}

    if "prior" in names:
        tree["prior"] = prior(model, reduced, posterior, count, seed)
    if "posterior_predictive" in names:
        seen = _observables(reduced, histories.observed(reduced))
        drawn = histories.replicated(
            reduced, parameters, count, seed, lambda each: _like(seen, reduced, each, seed)
        )
        stacked = {name: np.stack([each[name] for each in drawn]) for name in seen}
        tree["posterior_predictive"] = _dataset(stacked, runs, labels)
        tree["observed_data"] = observed.assign(_dataset(seen, {}, labels))
    if "log_likelihood" in names:
        tree["log_likelihood"] = _dataset(log_likelihoods(reduced, parameters), runs, labels)
    if "reserves" in names:
        tree["reserves"] = _reserves(replace(simulation, posterior=parameters, draws=count), runs)
    return tree


def prior(
    model: ReserveModel, reduced: Reduced, posterior: xr.Dataset, draws: int, seed: int
) -> xr.Dataset:
    """One chain of draws from the prior, labelled as the posterior is."""
    values = sample_prior(model._build(reduced)[0], draws, seed)
    if COORDINATES in posterior:
        own = dict.fromkeys(map(variable_of, posterior["coordinate"].to_numpy()))
        values = {**values, COORDINATES: np.hstack([values[name] for name in own])}
    variables = {name: (v.dims, values[str(name)][None], v.attrs) for name, v in posterior.items()}
    return xr.Dataset(variables, {**posterior.coords, "chain": [0], "draw": np.arange(draws)})


def _observables(reduced: Reduced, history: History) -> dict[str, Floats]:
    cells = reduced.arrival_cells
    period = np.searchsorted(
        dates.clock(cells.window.period_days[1:-1]), history.accident_time, side="right"
    )
    counts = totals(
        (cells.groups.of_profile[history.profile], period), cells.occurrence.volume.shape
    )
    values = {"counts": counts[cells.observable].astype(int), "reporting_delay": history.delay}
    return values if history.movements is None else values | {"payment_size": history.payments}


def _like(
    seen: Mapping[str, Floats], reduced: Reduced, history: History, seed: int
) -> dict[str, Floats]:
    """Another history has other claims, so its delays and payments are sampled to the same size."""
    rng, values = np.random.default_rng(seed), _observables(reduced, history)
    for name in [name for name in values if name != "counts"]:
        shuffled = rng.permutation(values[name]) if values[name].size else [np.nan]
        values[name] = np.resize(shuffled, len(seen[name]))
    return values


def _reserves(simulation: Simulation, runs: dict[str, Any]) -> xr.Dataset:
    reserves, variables = Reserves(simulation), {}
    shape = tuple(map(len, runs.values()))
    for kind in reserves.kinds:
        by_year = reserves.draws(kind, by="accident_year")
        values = by_year.to_numpy().reshape(*shape, -1)
        variables[kind] = (tuple(runs), values.sum(axis=-1))
        variables[f"{kind}_by_accident_year"] = ((*runs, "accident_year"), values)
    return xr.Dataset(variables, runs | {"accident_year": by_year["accident_year"].to_numpy()})


def _dataset(
    values: Mapping[str, Floats], runs: dict[str, Any], labels: dict[str, Any]
) -> xr.Dataset:
    """Variables that end in a dimension of observations."""
    shape = tuple(map(len, runs.values()))
    dims = {name: _DIMS.get(name, f"{name}_observation") for name in values}
    variables = {name: ((*runs, dims[name]), v.reshape(*shape, -1)) for name, v in values.items()}
    return xr.Dataset(variables, runs | {k: v for k, v in labels.items() if k in dims.values()})
