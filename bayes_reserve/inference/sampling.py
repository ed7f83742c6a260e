"""Sampling a model with nutpie, and handing the draws over as ArviZ expects them."""

import json
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr

from bayes_reserve.blocks.base import UNCOMPILED, Draws, evaluate
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole
from bayes_reserve.inference.diagnostics import LEAST_ESS, Diagnostics, diagnose
from bayes_reserve.inference.parts import POSITION, Part

# ArviZ's name for each of nutpie's statistics, and how those of independent parts combine.
_STATISTICS: dict[str, tuple[str, Any]] = {
    "diverging": ("diverging", np.any),
    "energy": ("energy", np.sum),
    "logp": ("lp", np.sum),
    "depth": ("tree_depth", np.max),
    "n_steps": ("n_steps", np.sum),
    "step_size": ("step_size", np.min),
    "mean_tree_accept": ("acceptance_rate", np.mean),
}
_CAREFUL_ACCEPT = 0.98
_CAREFUL_THINNING = 3


@dataclass(frozen=True)
class Sampler:
    """Settings of the No-U-Turn sampler, nutpie.

    Parameters
    ----------
    draws : int
        Draws kept from each chain.
    tune : int
        Warm-up draws in each chain.
    chains : int
    target_accept : float
        Closer to 1 means smaller steps: slower, with fewer divergences.
    retry : bool
        Sample a block that fails the convergence checks once more, with smaller steps and
        chains three times as long, of which every third draw is kept.
    backend : {"tape", "pytensor"}
        What computes the log-density. The tape needs no compiling. With ``"pytensor"``, PyMC
        compiles the model and the tape is not used, which is slower and gives the same posterior.
    """

    draws: int = 1500
    tune: int = 400
    chains: int = 4
    target_accept: float = 0.9
    retry: bool = True
    backend: str = "tape"

    def __post_init__(self) -> None:
        require_flags(retry=self.retry)
        require_choice("backend of the sampler", self.backend, ("tape", "pytensor"))
        require_whole("The sampler's draws", self.draws, 4, 1_000_000)
        require_whole("The sampler's tune", self.tune, 1, 1_000_000)
        require_whole("The sampler's chains", self.chains, 1, 64)
        if not isinstance(self.target_accept, float) or not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")


def settled(seed: int | None) -> int:
    """The seed given, or a fresh one that can be recorded."""
    if seed is None:
        return secrets.randbits(32)
    require_whole("The seed", seed, 0, 2**63 - 1)
    return int(seed)


@dataclass(frozen=True)
class _Run:
    """The draws of one independent part of a model."""

    posterior: xr.Dataset
    statistics: dict[str, Any]
    diagnostics: Diagnostics


def sample(
    model: pm.Model, sampler: Sampler, seed: int, *, progress: bool
) -> tuple[xr.DataTree, Diagnostics]:
    """Sample the posterior, and check it."""
    parts = Part.of(model, taped=sampler.backend == "tape")
    seeds = np.random.SeedSequence(seed).generate_state(len(parts)).tolist()
    runs, retried = [], []
    for part, own_seed in zip(parts, seeds, strict=True):
        run = _run(model, part, sampler, own_seed, thinning=1, progress=progress)
        can_pass = sampler.chains > 1 and sampler.chains * sampler.draws > LEAST_ESS
        if sampler.retry and can_pass and not run.diagnostics.converged:
            careful = replace(sampler, target_accept=max(sampler.target_accept, _CAREFUL_ACCEPT))
            run = _run(
                model, part, careful, own_seed, thinning=_CAREFUL_THINNING, progress=progress
            )
            retried += sorted({str(name).rpartition("::")[0] for name in run.posterior})
        runs.append(run)

    posterior = xr.merge([run.posterior for run in runs], join="exact", compat="equals")
    statistics = {
        ours: combine([run.statistics[theirs] for run in runs], axis=0)
        for theirs, (ours, combine) in _STATISTICS.items()
    }
    observed = {rv.name: evaluate([model.rvs_to_values[rv]])[0] for rv in model.observed_RVs}
    idata = xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "sample_stats": _labelled(model, statistics, _chains_and_draws(sampler)),
            "observed_data": _labelled(model, observed, {}),
        }
    )
    idata.attrs = {"sampler": "nutpie", "seed": seed, "retried": json.dumps(retried)}
    table = pd.concat([run.diagnostics.table for run in runs])
    return idata, Diagnostics(table, int(statistics["diverging"].sum()))


def sample_prior(model: pm.Model, draws: int, seed: int) -> Draws:
    """Draw every parameter from its prior."""
    variables = model.free_RVs + model.deterministics
    values = pm.draw(variables, draws, random_seed=seed, mode=UNCOMPILED)
    return {variable.name: value for variable, value in zip(variables, values, strict=True)}


def _run(
    model: pm.Model, part: Part, sampler: Sampler, seed: int, *, thinning: int, progress: bool
) -> _Run:
    try:
        # A blocking call would answer Ctrl-C with a cut-off trace, as if it were whole.
        running = nutpie.sample(
            part.for_nutpie(),
            draws=sampler.draws * thinning,
            tune=sampler.tune * thinning,
            chains=sampler.chains,
            target_accept=sampler.target_accept,
            seed=seed,
            save_warmup=False,
            progress_bar=progress,
            blocking=False,
        )
        try:
            trace = running.wait()
        except KeyboardInterrupt:
            running.cancel()
            raise
    except RuntimeError as error:
        _raise_any_failure(part)
        raise InputError(
            f"The sampler could not run ({error}). Check that your priors allow the data."
        ) from error
    _raise_any_failure(part)

    positions = trace["posterior"][POSITION].to_numpy()[:, ::thinning]
    values = part.unpack(positions.reshape(-1, positions.shape[-1]))
    values = {name: v.reshape(*positions.shape[:2], *v.shape[1:]) for name, v in values.items()}
    posterior = _labelled(model, values, _chains_and_draws(sampler))
    shape = (sampler.chains, sampler.draws, thinning)
    every = {name: trace["sample_stats"][name].to_numpy().reshape(shape) for name in _STATISTICS}
    statistics = {name: value[..., 0] for name, value in every.items()}
    statistics["diverging"] = every["diverging"].any(axis=-1)  # thinning must hide none
    return _Run(posterior, statistics, diagnose(posterior, statistics["diverging"]))


def _raise_any_failure(part: Part) -> None:
    if (error := part.failure) is not None:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"The log-density raised {type(error).__name__} ({reason}). Give the parameters "
            "priors under which it cannot."
        ) from error


def _chains_and_draws(sampler: Sampler) -> dict[str, Any]:
    return {"chain": np.arange(sampler.chains), "draw": np.arange(sampler.draws)}


def _labelled(model: pm.Model, values: dict[str, Any], leading: dict[str, Any]) -> xr.Dataset:
    dims = {
        name: model.named_vars_to_dims.get(name)
        or [f"{name}_dim_{axis}" for axis in range(value.ndim - len(leading))]
        for name, value in values.items()
    }
    used = dict.fromkeys(dim for each in dims.values() for dim in each)
    coords = {dim: list(model.coords[dim]) for dim in used if model.coords.get(dim) is not None}
    return xr.Dataset({n: ((*leading, *dims[n]), v) for n, v in values.items()}, leading | coords)
