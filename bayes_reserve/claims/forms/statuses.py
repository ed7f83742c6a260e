"""The words for a claim's status."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.forms import cells

_OPEN = ("o", "op", "open", "opened", "active", "outstanding", "r", "ro", "reopen", "reopened")
_CLOSED = (
    *("c", "cl", "close", "closed", "reclosed", "s", "settled", "f", "final", "finalised"),
    *("finalized", "closedwithpayment", "closedwithoutpayment", "closednopayment", "cwp", "cwop"),
    *("cnp", "withdrawn", "declined", "denied", "rejected", "repudiated"),
)
_IS_OPEN = dict.fromkeys(_OPEN, 1.0) | dict.fromkeys(_CLOSED, 0.0)


def read(values: pd.Series) -> tuple[NDArray[np.float64], NDArray[np.bool_], dict[str, float]]:
    """Each status as 1 (open), 0 (closed) or NaN, the cells that are none, and the words met."""
    cell, distinct = cells.distinct(cells.arrow(cells.text(values)))
    words = distinct.to_pylist()
    is_open = np.array([_IS_OPEN.get(re.sub(r"[\W_]", "", w.lower()), np.nan) for w in words])
    is_given = np.array([word.lower() not in cells.NO_VALUE for word in words], dtype=bool)
    met = {word: float(each) for word, each in zip(words, is_open, strict=True) if each >= 0}
    return is_open[cell], (np.isnan(is_open) & is_given)[cell], met
