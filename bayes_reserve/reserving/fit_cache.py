"""Fits that are kept, so that work which was cut short goes on where it stopped.

Fits travel as bytes, since a worker may not share the folder that keeps them.
"""

import hashlib
import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_reserve._version import __version__
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.projection.valuation import Valuation
from bayes_reserve.reserving import storage
from bayes_reserve.reserving.fit import Fit, reopened
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import to_recipe


def key(*facts: Any) -> str:
    """A short name for some plain data."""
    return hashlib.sha256(json.dumps([__version__, *facts]).encode()).hexdigest()[:32]


def fit_key(model: ReserveModel, claims: Claims, seed: int) -> str:
    """A name that changes with all that the posterior depends on."""
    fitted = model.replace(valuation=Valuation(price_index=model.valuation.price_index))
    return key(to_recipe(fitted), fingerprint(claims), claims.evaluation_dates, seed)


def kept_bytes(path: Path) -> bytes | None:
    """The content of a kept fit, if there is one."""
    return path.read_bytes() if path.is_file() else None


def as_bytes(fit: Fit) -> bytes:
    """What `Fit.save` writes."""
    return storage.content(fit.model, fit.claims, fit.idata).getvalue()


def resumed(kept: bytes | None, model: ReserveModel, claims: Claims) -> Fit | None:
    """A kept fit, under the model's valuation. A damaged one counts as none."""
    if kept is None:
        return None
    with suppress(InputError):
        saved, _, idata = storage.parts_of(io.BytesIO(kept), "The kept fit")
        own = saved.replace(valuation=model.valuation)
        return reopened(own, claims, idata)
    return None
