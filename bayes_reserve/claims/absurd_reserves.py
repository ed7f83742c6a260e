"""Case reserves that are more likely a placeholder or a slip than an estimate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_LEAST_CLAIMS = 10
_GAP, _PAST_GAP = 5, 20  # times the next claim's cost
_FEW, _FEW_SHARE = 3, 0.02
_NINES = r"9{6,}(?:\.99|\.00)"


def absurd_reserve_warnings(claims: "Claims") -> Iterator[str]:
    """Name the claims whose case reserve stands far above what any other claim costs."""
    current = claims.current
    reserve = current["case_reserve"].fillna(0.0)
    cost = current["paid"] + reserve
    largest = reserve[reserve >= 999_999]
    nines = largest.index[largest.map("{:.2f}".format).astype(str).str.fullmatch(_NINES)]
    apart = _far_above(cost[cost > 0])
    apart = apart[reserve[apart] > current["paid"][apart]]
    odd = nines.union(apart if reserve[apart].sum() > reserve.sum() / 3 else apart[:0])
    if odd.size:
        top = reserve[odd].idxmax()
        more = f" So too {odd.size - 1:,} more." if odd.size > 1 else ""
        yield (
            f"The case reserve of claim {current['claim_id'][top]} is {reserve[top]:,.2f}, which "
            f"is out of all proportion to the other claims.{more} That is "
            f"{reserve[odd].sum() / reserve.sum():.0%} of all case reserves. Check it: it weighs "
            "on the reserve."
        )
    past = claims.movements["case_reserve"].mask(claims.movements["claim"].isin(odd))
    if (cost > 0).sum() >= _LEAST_CLAIMS and past.max() > _PAST_GAP * cost.drop(odd).max():
        row = claims.movements.loc[past.idxmax()]
        yield (
            f"The case reserve of claim {current['claim_id'][row['claim']]} was "
            f"{past.max():,.2f} on {row['last']:%Y-%m-%d}, which is out of all proportion to what "
            "any claim costs. Check it: models learn from past case reserves."
        )


def _far_above(cost: pd.Series) -> pd.Index:
    """The few claims that a wide gap parts from all the rest."""
    top = cost.nlargest(max(_FEW, int(_FEW_SHARE * len(cost))) + 1)
    gaps = np.flatnonzero(top.to_numpy()[:-1] >= _GAP * top.to_numpy()[1:])
    return top.index[: gaps[-1] + 1 if gaps.size and len(cost) >= _LEAST_CLAIMS else 0]
