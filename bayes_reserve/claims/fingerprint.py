"""A hash that tells whether two ledgers are the same."""

import hashlib
import json

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims

_TABLES = (
    "records",
    "record_covariates",
    "movements",
    "movement_covariates",
    "exposure",
    "exposure_covariates",
)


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
    return "\0".join(column.astype("string").fillna("").to_numpy()).encode()
