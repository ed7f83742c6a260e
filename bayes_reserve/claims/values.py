"""How every part of the package takes a ledger's amounts, covariates and claim ids."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import text_cells

CENT = 0.005
"""An amount below this is nil."""
COSTS_IN_WORDS = {
    "indemnity": "indemnity only",
    "expense": "expense only",
    "all": "indemnity and expense",
}
EMPTY_LEVEL = "(empty)"


def levels(values: pd.Series) -> pd.Series:
    """A covariate's values as the names of levels. Empty is a level of its own."""
    return text_cells.text(values).astype(str).replace("", EMPTY_LEVEL)


def lots(ids: pd.Series) -> NDArray[np.float64]:
    """A number between 0 and 1 for each claim id: as good as random, but always the same."""
    return (pd.util.hash_array(ids.to_numpy(dtype=object), categorize=False) >> 11) / 2.0**53
