"""The previous run: its simulation as it was drawn, and whether it is of the same portfolio."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reserve._files import PathLike, is_path
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import Measure
from bayes_reserve.quarter_end import carried_fit
from bayes_reserve.reserving.fit import Fit, load_fit
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import from_recipe
from bayes_reserve.reserving.reserves import Reserves

_LEAST_SHARED = 0.5  # of the previous claims


@dataclass(frozen=True)
class PreviousRun:
    """A simulation, the means that its run `stated` by kind and measure, and any doubts."""

    simulation: Simulation
    stated: dict[tuple[str, Measure], float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, previous: Fit | Reserves | PathLike, like: Simulation) -> "PreviousRun":
        """Where nothing records the draws and the seed, they are those of the simulation `like`."""
        if isinstance(previous, Reserves):
            return cls(previous._simulation, stated_means(previous))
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
            if run := cls._as_recorded(summary, fit, simulation):
                return replace(run, warnings=warnings)
        unrecorded = (
            f"No record of the previous run came with its fit, so the opening was simulated with "
            f"{like.draws:,} draws, the seed {like.seed} and the fit's own assumptions. A run with "
            "others gave another total. Keep its summary.json beside the fit, or give its Reserves."
        )
        return cls(simulation, warnings=(*warnings, unrecorded))

    @classmethod
    def _as_recorded(cls, path: Path, fit: Fit, simulation: Simulation) -> "PreviousRun | None":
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
            return cls(recorded, _means_in(summary))
        except (OSError, ValueError, LookupError, TypeError):
            return None


def stated_means(reserves: Reserves) -> dict[tuple[str, Measure], float]:
    """The total and the IBNR count, on every measure, to the last digit that a report has."""
    discounts = {False, reserves.valuation.discount is not None}
    wanted = [("total", (basis, each)) for basis in reserves.bases for each in discounts]
    return {
        (kind, (basis, each)): float(
            reserves.summary(kind=kind, basis=basis, discounted=each)["mean"].iloc[0]
        )
        for kind, (basis, each) in [("ibnr_count", ("gross", False)), *wanted]
        if kind in reserves.kinds
    }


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


def require_walk(previous: Reduced, claims: Claims, *, has_amounts: bool) -> None:
    """The same, for a reserve of amounts or for an IBNR count."""
    earlier = previous.claims
    for day, now in (
        (earlier.valuation_day, claims.valuation_day),
        (earlier.observed_day, claims.observed_day),
    ):
        if day > now:
            raise InputError(
                f"The previous fit's claims run to {day}, and these only to {now}. Give a fit of "
                "an earlier date as the previous one."
            )
    _require_same_portfolio(earlier, claims)
    if not has_amounts:
        return
    if previous.development is None:
        raise InputError(
            "The previous fit counts claims and has no reserve to open on. Fit the previous date "
            "with a model of amounts, or this one with ibnr-count."
        )
    if not carried_fit.can_carry(previous.development):
        if fingerprint(earlier) == fingerprint(claims):
            return
        raise InputError(
            f"The previous fit's model, {previous.development.name}, cannot value other claims "
            "with its parameters, so their experience cannot be told from a change of parameters. "
            "Fit the previous date with default, hazards or markov. This date may have any model."
        )
    if earlier.has_history and not claims.has_history:
        raise InputError(
            "The previous fit values each claim by its history, and these claims are of one date "
            "only. Give their transactions, or the earlier loss runs too."
        )
    used = [each.column for each in earlier.classes.values()]
    used += [f.column for f in carried_fit.factors(previous) if f.column not in earlier.classes]
    if missing := [name for name in dict.fromkeys(used) if name not in claims.covariates]:
        raise InputError(
            f"The previous fit tells claims apart by {', '.join(missing)}, which these claims "
            "lack. Add that column, or fit the previous date without it."
        )


def _require_same_portfolio(earlier: Claims, claims: Claims) -> None:
    """Ids alone do not show it, since two portfolios may both number their claims from one."""
    columns = ["claim_id", "accident_first", "accident_last"]
    both = pd.merge(earlier.current[columns], claims.current[columns], on="claim_id")
    is_same = (both["accident_first_x"] <= both["accident_last_y"]) & (
        both["accident_first_y"] <= both["accident_last_x"]
    )
    if is_same.sum() < _LEAST_SHARED * len(earlier):
        raise InputError(
            f"Only {is_same.sum():,} of the previous fit's {len(earlier):,} claims are among "
            "these, with the same id and accident date. Give an earlier fit of the same "
            "portfolio, whose claims have kept their ids."
        )
