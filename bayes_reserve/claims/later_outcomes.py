"""What happened after a valuation date, to the accidents up to that date."""

import numpy as np

from bayes_reserve.claims.dates import days
from bayes_reserve.claims.ledger import Claims


def outcomes(known: Claims, later: Claims) -> dict[str, float]:
    """The ``payments`` made and the ``new_claims`` reported between two views of one ledger."""
    current = later.current
    was_known = current["claim_id"].isin(known.current["claim_id"]).to_numpy()
    counts = was_known | (days(current["accident_first"]) <= known.valuation_day)
    return {
        "payments": float(current["paid"][counts].sum() - known.current["paid"].sum()),
        "new_claims": float(np.count_nonzero(counts & ~was_known)),
    }
