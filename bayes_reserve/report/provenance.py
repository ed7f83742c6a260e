"""What is needed to reproduce a result."""

import hashlib
import json
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve._version import __version__
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.inference.fit import Fit
from bayes_reserve.inference.recipes import to_recipe
from bayes_reserve.projection.reserves import Reserves

_TABLES = (
    "records",
    "record_covariates",
    "movements",
    "movement_covariates",
    "exposure",
    "exposure_covariates",
)


def record(fit: Fit, reserves: Reserves) -> dict[str, Any]:
    """The recipe with the valuation that was applied, the seeds, the versions and the data."""
    simulation = reserves._simulation
    future = simulation.future
    simulators = {name: version(name) for name in ("numpy", "numba")}
    return {
        "recipe": to_recipe(fit.model.replace(valuation=reserves.valuation)),
        "future_exposure_until": dates.iso(future.window.valuation_day) if future else None,
        "draws": simulation.draws,
        "seed": reserves.seed,
        "fit_seed": int(fit.idata.attrs["seed"]),
        "data_sha256": fingerprint(fit.claims),
        "versions": json.loads(fit.idata.attrs["versions"]),
        "simulation_versions": {"bayes_reserve": __version__} | simulators,
    }


def fingerprint(claims: Claims) -> str:
    """A hash of the ledger as it was read, whichever file or saved fit it came from."""
    digest = hashlib.sha256(dates.iso(claims.valuation_day).encode())
    for table in _TABLES:
        for name, column in getattr(claims, table).items():
            digest.update(json.dumps([table, name, len(column)]).encode())
            digest.update(_bytes(column))
    return digest.hexdigest()


def _bytes(column: pd.Series) -> bytes:
    if column.dtype.kind == "M":
        return dates.days(column).astype("<i8").tobytes()
    if column.dtype.kind in "bif":
        numbers = column.to_numpy(dtype="<f8", na_value=np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers + 0.0).tobytes()  # one NaN, one zero
    return "\0".join(column.astype("string").fillna("")).encode()
