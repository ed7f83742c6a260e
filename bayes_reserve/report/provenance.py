"""What is needed to reproduce a result."""

import json
from importlib.metadata import version
from typing import Any

from bayes_reserve._version import __version__
from bayes_reserve.claims import dates
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.report.fitted import Fitted


def record(fit: Fitted, reserves: ReserveDraws) -> dict[str, Any]:
    """The recipe with the valuation that was applied, the seeds, the versions and the data."""
    simulation = reserves._simulation
    future = simulation.future
    simulators = {name: version(name) for name in ("numpy", "numba")}
    return {
        "recipe": fit._recipe(reserves.valuation),
        "future_exposure_until": dates.iso(future.window.valuation_day) if future else None,
        "draws": simulation.draws,
        "seed": reserves.seed,
        "fit_seed": int(fit.idata.attrs["seed"]),
        "data_sha256": fingerprint(fit.claims),
        "versions": json.loads(fit.idata.attrs["versions"]),
        "simulation_versions": {"bayes_reserve": __version__} | simulators,
    }
