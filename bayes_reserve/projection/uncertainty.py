"""Prediction error by source, and reserves per claim: exact where possible, else simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.blocks.common.base import Floats, Ints, totals
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.projection.closed_form import ClosedForm, departure, has_futures, obstacle
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.statistics import checked_level
from bayes_reserve.projection.tally import ACCIDENT_PERIODS

_MOST_KEPT, _FEWEST_DRAWS = 20_000_000, 200
_SECOND_FUTURES = 2000


def prediction_error(simulation: Simulation, by: str | None, method: str) -> pd.DataFrame:
    """The table of `Fit.prediction_error`."""
    if _is_exact(simulation, method, possible=by is None or by in ACCIDENT_PERIODS):
        exact = ClosedForm(simulation.reduced, simulation.posterior).reserves(by)
        mean, process = exact["mean"].mean("draw"), exact["variance"].mean("draw")
        parameter, method = exact["mean"].var("draw"), "exact"
        if has_futures(simulation.reduced):
            shared = np.minimum(_of_futures(simulation, by, exact["mean"]), parameter)
            process, parameter = process + shared, parameter - shared
    else:
        # Two futures for the same parameters differ by process error alone.
        one, other = (
            _by_kind(ReserveDraws(replace(simulation, seed=simulation.seed + n)), by)
            for n in (0, 1)
        )
        mean, process = (one + other).mean("draw") / 2, ((one - other) ** 2).mean("draw") / 2
        parameter, method = xr.cov(one, other, "draw").clip(min=0), "simulation"
    columns = {
        "mean": mean,
        "process_sd": process**0.5,
        "parameter_sd": parameter**0.5,
        "prediction_sd": (process + parameter) ** 0.5,
    }
    return pd.DataFrame({name: each.to_series() for name, each in columns.items()}).assign(
        method=method
    )


def claim_reserves(
    simulation: Simulation, method: str, level: float | None = None, *, closed: bool = True
) -> pd.DataFrame:
    """The table of `Fit.claim_reserves`."""
    reduced = simulation.reduced
    reduced.require_amounts()
    table = reduced.claims.to_frame()[["claim_id", "status", "paid", "case_reserve"]]
    listed = np.flatnonzero(closed | (table["status"] == "open"))
    if level is not None and method == "exact":
        raise InputError("Closed forms give no interval for a claim. Leave method out.")
    outside = None if level is None else (1 - checked_level(level)) / 2
    if _is_exact(simulation, method, possible=level is None):
        mean, variance = ClosedForm(reduced, simulation.posterior)._by_claim()
    else:
        mean, variance, kept = _simulated_by_claim(simulation, listed if outside else listed[:0])
    cells = reduced.development_cells
    table.insert(2, "state", np.array(cells.states)[cells.reported.state])
    table.insert(3, "age", cells.reported.age)
    table = table.assign(mean=mean, sd=np.sqrt(variance)).set_index("claim_id").iloc[listed]
    if outside is None:
        return table
    lower, upper = np.quantile(kept, [outside, 1 - outside], axis=0)
    return table.assign(lower=lower, upper=upper)


def _is_exact(simulation: Simulation, method: str, *, possible: bool) -> bool:
    require_choice("method", method, ["auto", "exact", "simulation"])
    if simulation.valuation._changes_payments:
        if method == "exact":
            raise InputError(
                "Closed forms take no assumed inflation and no claim_limit. Use method='auto'."
            )
        return False
    reduced = simulation.reduced
    possible &= not (obstacle(reduced) or departure(reduced) or has_futures(reduced))
    return method == "exact" or (method == "auto" and possible)


def _of_futures(simulation: Simulation, by: str | None, means: xr.DataArray) -> xr.DataArray:
    """The variance that the calendar's future adds, from a second one for the same parameters."""
    every = max(len(means) // _SECOND_FUTURES, 1)
    posterior = {name: values[::every] for name, values in simulation.posterior.items()}
    other = ClosedForm(simulation.reduced, posterior, futures=1).reserves(by)["mean"]
    return ((other - means[::every].to_numpy()) ** 2).mean("draw") / 2


def _by_kind(reserves: ReserveDraws, by: str | None) -> xr.DataArray:
    draws = xr.concat([reserves.draws(kind, by=by) for kind in reserves.kinds], "kind")
    return draws.assign_coords(kind=list(reserves.kinds))


def _simulated_by_claim(simulation: Simulation, listed: Ints) -> tuple[Floats, Floats, Floats]:
    """Each claim's mean and variance, and as many draws of the `listed` ones as can be held."""
    claims, draws = len(simulation.reduced.claims), simulation.draws
    every = max(min(draws * len(listed) // _MOST_KEPT, draws // _FEWEST_DRAWS), 1)

    def of_chunk(chunk: Chunk) -> tuple[Floats, Floats]:
        moved, span = chunk.movements, chunk.draws
        assert moved is not None
        mine, shape = moved.claim < claims, (span.stop - span.start, claims)
        paid = totals((moved.draw[mine], moved.claim[mine]), shape, moved.amount[mine])
        sums = np.stack([paid.sum(axis=0), (paid**2).sum(axis=0)])
        return sums, paid[-span.start % every :: every, listed]

    total, kept = np.zeros((2, claims)), []
    for sums, own in simulation.map(of_chunk):
        total += sums
        kept.append(own)
    mean, square = total / draws
    return mean, np.maximum(square - mean**2, 0.0), np.concatenate(kept)
