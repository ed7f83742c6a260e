"""The run that a movement opens on, from a fit, its file or its reserves."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_reserve._files import PathLike, is_path
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import Measure
from bayes_reserve.quarter_end.previous_run import PreviousRun, require_walk, stated_means
from bayes_reserve.reserving.fit import Fit, load_fit
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import from_recipe
from bayes_reserve.reserving.reserves import Reserves


def previous_run(previous: Fit | Reserves | PathLike, like: Simulation) -> PreviousRun:
    """Where nothing records the draws and the seed, they are those of the simulation `like`."""
    if isinstance(previous, Reserves):
        return PreviousRun(previous._simulation, stated_means(previous))
    if not isinstance(previous, Fit) and not is_path(previous):
        raise InputError(
            "previous must be the earlier Reserves, their Fit or the path of a saved fit, not "
            f"{type(previous).__name__}."
        )
    fit = previous if isinstance(previous, Fit) else load_fit(previous)
    warnings: tuple[str, ...] = ()
    if not fit.diagnostics.converged:
        warnings += ("The previous fit had NOT converged, so its figures are unsafe.",)
    simulation = Simulation(
        fit._reduced, fit._posterior, like.draws, like.seed, like.threads, fit.model.valuation
    )
    if not isinstance(previous, Fit):
        summary = Path(previous).expanduser().with_name("summary.json")
        if run := _as_recorded(summary, fit, simulation):
            return replace(run, warnings=warnings)
    unrecorded = (
        f"No record of the previous run came with its fit, so the opening was simulated with "
        f"{like.draws:,} draws, the seed {like.seed} and the fit's own assumptions. A run with "
        "others gave another total. Keep its summary.json beside the fit, or give its Reserves."
    )
    return PreviousRun(simulation, warnings=(*warnings, unrecorded))


def _as_recorded(path: Path, fit: Fit, simulation: Simulation) -> PreviousRun | None:
    """None unless the file is the summary of a run of this very fit."""
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        model = from_recipe(summary["recipe"])
        is_own = (
            summary["data_sha256"] == fingerprint(fit.claims)
            and summary["fit_seed"] == int(fit.idata.attrs["seed"])
            and model.replace(valuation=fit.model.valuation) == fit.model
        )
        if not is_own:
            return None
        until, cells = summary.get("future_exposure_until"), fit._reduced.arrival_cells
        recorded = replace(
            simulation,
            draws=int(summary["draws"]),
            seed=int(summary["seed"]),
            valuation=model.valuation,
            future=Future.of(until, fit.claims, cells) if until else None,
        )
        return PreviousRun(recorded, _means_in(summary))
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _means_in(summary: dict[str, Any]) -> dict[tuple[str, Measure], float]:
    means = {}
    for discounted, figures in ((False, summary), (True, summary.get("discounted", {}))):
        for basis in ("gross", "ceded", "net"):
            own = figures if basis == "gross" else figures.get(basis, {})
            for kind in {"total", "ibnr_count"} & set(own):
                means[kind, (basis, discounted)] = float(own[kind]["mean"])
    return means


def require_comparable(previous: Fit, claims: Claims, model: ReserveModel | None = None) -> None:
    """Stop unless a reserve can be walked from a fit to these claims. It simulates nothing.

    Give the `model` that is about to be fitted, if it is known, since counts ask for less.
    """
    has_amounts = claims.has_amounts if model is None else model.development is not None
    require_walk(previous._reduced, claims, has_amounts=has_amounts)
