"""One method's forecasts from one past date: the unit of work of a back-test."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_reserve._files import PathLike, replacing
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, ReserveWarning
from bayes_reserve.projection.horizons import Horizons
from bayes_reserve.reserving import fit_cache
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.validation.chain_ladder import yearly_triangle

Method = ReserveModel | Callable[..., list[Floats]]

_KINDS = {"payments": "total", "new_claims": "ibnr_count"}
_TRIANGLES = {"payments": "paid", "new_claims": "reported"}


@dataclass(frozen=True)
class Forecasts:
    """The draws at each horizon, by measure."""

    draws: dict[str, list[Floats]]
    converged: bool = True
    failure: str = ""
    """Why a measure is missing."""
    fit: bytes | None = None
    """A new fit that is to be kept."""


@dataclass(frozen=True)
class Job:
    """A method, what was known, and the days that its forecasts run to."""

    place: tuple[int, int]
    method: Method
    known: Claims
    ends: list[np.datetime64]
    path: Path | None = None
    """Where its fit is kept."""
    earlier: bytes | None = None

    @classmethod
    def of(
        cls, place: Any, method: Method, known: Claims, ends: Any, seed: int, keep: PathLike | None
    ) -> "Job":
        """The job, with any fit that an earlier run has kept."""
        if keep is None or not isinstance(method, ReserveModel):
            return cls(place, method, known, ends)
        name = f"{known.valuation_day}-{fit_cache.fit_key(method, known, seed)}.nc"
        path = Path(keep).expanduser() / name
        return cls(place, method, known, ends, path, fit_cache.kept_bytes(path))

    def kept(self, forecasts: Forecasts) -> Forecasts:
        """Keep the fit, and return the rest."""
        if self.path and forecasts.fit:
            with replacing(self.path) as scratch:
                scratch.write_bytes(forecasts.fit)
        return replace(forecasts, fit=None)


def forecast(settings: tuple[int, int, bool], job: Job) -> Forecasts:
    """Do a job, with some draws, a seed, and a progress bar or none."""
    draws, seed, progress = settings
    known, model = job.known, job.method
    if not isinstance(model, ReserveModel):
        years = np.round(dates.clock_after(job.ends) - dates.clock_after(known.valuation_day), 9)
        return _each(
            _TRIANGLES, lambda name: model(yearly_triangle(known, name), years, draws, seed)
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReserveWarning)
        # Outcomes are gross and undiscounted.
        gross = model.replace(valuation=replace(model.valuation, treaty=None, discount=None))
        earlier = fit_cache.resumed(job.earlier, gross, known)
        fit = earlier or gross.fit(known, seed=seed, progress=progress)
        horizons = Horizons(fit._simulation(draws, seed), job.ends)
    kinds = {measure: kind for measure, kind in _KINDS.items() if kind in fit._reduced.kinds}
    return replace(
        _each(kinds, horizons.draws),
        converged=fit.diagnostics.converged,
        fit=fit_cache.as_bytes(fit) if job.path and not earlier else None,
    )


def _each(measures: dict[str, str], draw: Callable[[str], list[Floats]]) -> Forecasts:
    """A measure that cannot be forecast leaves the other."""
    draws, failure = {}, ""
    for measure, name in measures.items():
        try:
            draws[measure] = draw(name)
        except InputError as error:
            failure = failure or str(error)
    return Forecasts(draws, failure=failure)
