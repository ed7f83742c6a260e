"""Sampling a model with nutpie, and handing the draws over as ArviZ expects them."""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayes_reserve.blocks.common.base import UNCOMPILED, Draws, Floats, evaluate
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole
from bayes_reserve.inference.diagnostics import LEAST_ESS, Diagnostics, diagnose
from bayes_reserve.inference.nuts import STATISTICS, Chains, run_chains
from bayes_reserve.inference.parts import Part

# A miss within these bounds is one of chance, which chains up to four times as long should mend.
_NEAR_R_HAT, _NEAR_ESS = 1.025, LEAST_ESS / 4
_DOUBLINGS = (1, 2)  # what is added to each chain, in lengths of the first run
_CAREFUL_ACCEPT = 0.98
_CAREFUL_DRAWS, _CAREFUL_THINNING = 4500, (3, 6)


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
        Independent runs of the sampler. R-hat compares them, so it needs two or more.
    target_accept : float
        Closer to 1 means smaller steps: slower, with fewer divergences.
    retry : bool
        Go on sampling a block that fails the convergence checks. After a near miss its chains
        are doubled, twice if need be. If that fails too, it starts afresh with smaller steps, and
        chains three to six times as long. Longer chains are thinned to `draws`.
    backend : {"tape", "pytensor"}
        What computes the log-density. The tape needs no compiling. With ``"pytensor"``, PyMC
        compiles the model and the tape is not used, which is slower and gives the same posterior.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> careful = br.Sampler(draws=3000, tune=1000, target_accept=0.95)
    >>> model = br.load_model("default").replace(sampler=careful)
    >>> model.sampler.chains * model.sampler.draws
    12000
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
    is_retry: bool


def sample(
    model: pm.Model, sampler: Sampler, seed: int, *, progress: bool
) -> tuple[xr.DataTree, Diagnostics]:
    """Sample the posterior, and check it."""
    parts = Part.of(model, taped=sampler.backend == "tape")
    seeds = np.random.SeedSequence(seed).generate_state(len(parts)).tolist()

    def trace_all() -> None:
        for part in parts:
            part.trace()

    runs = [
        _until_converged(model, part, sampler, own_seed, trace_all, progress=progress)
        for part, own_seed in zip(parts, seeds, strict=True)
    ]
    retried = [
        block
        for run in runs
        if run.is_retry
        for block in sorted({str(name).rpartition("::")[0] for name in run.posterior})
    ]
    posterior = xr.merge([run.posterior for run in runs], join="exact", compat="equals")
    statistics = {
        ours: combine([run.statistics[theirs] for run in runs], axis=0)
        for theirs, (ours, combine) in STATISTICS.items()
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


def _until_converged(
    model: pm.Model,
    part: Part,
    sampler: Sampler,
    seed: int,
    meanwhile: Callable[[], None],
    *,
    progress: bool,
) -> _Run:
    def chains(seed: int, length: int = 1, accept: float = sampler.target_accept) -> Chains:
        return run_chains(
            part,
            meanwhile,
            draws=sampler.draws * length,
            tune=sampler.tune * length,
            chains=sampler.chains,
            target_accept=accept,
            seed=seed,
            progress_bar=progress,
        )

    run = _checked(model, part, sampler, so_far := chains(seed))
    can_pass = sampler.chains > 1 and sampler.chains * sampler.draws > LEAST_ESS
    if run.diagnostics.converged or not (sampler.retry and can_pass):
        return run
    for attempt, length in enumerate(_DOUBLINGS, 1):
        if not _is_near_miss(run.diagnostics):
            break
        # R-hat cuts each chain in half, just where the two runs join. So it compares them too.
        so_far = so_far.followed_by(chains(seed + attempt, length))
        run = _checked(model, part, sampler, so_far)
        if run.diagnostics.converged:
            return run
    length = int(np.clip(_CAREFUL_DRAWS // sampler.draws, *_CAREFUL_THINNING))
    careful = chains(seed, length, max(sampler.target_accept, _CAREFUL_ACCEPT))
    return _checked(model, part, sampler, careful)


def _is_near_miss(checks: Diagnostics) -> bool:
    return not checks.divergences and checks.max_r_hat < _NEAR_R_HAT and checks.min_ess > _NEAR_ESS


def _checked(model: pm.Model, part: Part, sampler: Sampler, chains: Chains) -> _Run:
    kept = chains.thinned_to(sampler.draws)
    *leading, size = kept.positions.shape
    values = part.unpack(kept.positions.reshape(-1, size))
    values = {name: _short(name, v).reshape(*leading, *v.shape[1:]) for name, v in values.items()}
    posterior = _labelled(model, values, _chains_and_draws(sampler))
    diagnostics = diagnose(posterior, kept.statistics["diverging"])
    return _Run(posterior, kept.statistics, diagnostics, chains.positions.shape[1] > sampler.draws)


def _short(name: str, values: Floats) -> Floats:
    """Coordinates and effects are most of a fit. Seven digits suit them, and halve its file."""
    is_unbounded = name.endswith(("_z", "_effect", "::slopes"))
    return values.astype(np.float32).astype(float) if is_unbounded else values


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
