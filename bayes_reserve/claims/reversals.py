"""Negative payments: voids, which undo a payment, and recoveries, which get money back."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.claims.dates import DAY, days
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.table import CENT

_VOID_WITHIN = 31 * DAY
_ROUNDING = 1e-12


def with_payments(claims: Claims, payment: pd.Series) -> Claims:
    """The ledger with another amount for each movement."""
    return replace(claims, movements=claims.movements.assign(payment=payment))


def without_voids(claims: Claims) -> Claims:
    """The ledger as if no voided payment had been made. Incurred amounts stay as they were."""
    moved = claims.movements
    if not (is_void := _voided(moved)).any():
        return claims
    pending = moved["payment"].where(is_void, 0.0).groupby(moved["claim"]).cumsum().round(8)
    undone = moved.assign(
        payment=moved["payment"].mask(is_void, 0.0), case_reserve=moved["case_reserve"] + pending
    )
    return replace(claims, movements=undone)


def _voided(moved: pd.DataFrame) -> pd.Series:
    """Both halves of each exact reversal that comes soon, or whose amount is paid again."""
    reverses = moved["claim"].isin(moved["claim"][moved["payment"] < 0]) & (moved["payment"] != 0)
    rows = moved[reverses].assign(size=lambda rows: rows["payment"].abs().round(4))
    rows = rows.sort_values(["claim", "size"], kind="stable")
    is_void = pd.Series(False, moved.index)
    while len(rows) > 1:
        key, paid = rows[["claim", "size"]].to_numpy(), rows["payment"].to_numpy() > 0
        is_alike = (key[1:] == key[:-1]).all(axis=1)
        is_soon = np.diff(days(rows["last"])) <= _VOID_WITHIN
        is_reissued = np.append((is_alike & paid[1:])[1:], False)
        pair = is_alike & paid[:-1] & ~paid[1:] & (is_soon | is_reissued)
        if not pair.any():
            break
        found = np.append(pair, False) | np.append(False, pair)
        is_void[rows.index[found]], rows = True, rows[~found]
    return is_void


def recovered(claims: Claims) -> pd.Series:
    """By movement, what the claim got back of its earlier payments.

    A day's payments and recoveries offset each other first.
    """
    moved = claims.movements
    if not (moved["payment"] < 0).any():
        return 0.0 * moved["payment"]
    is_day = moved["first"] == moved["last"]
    goes_on = (
        moved[["claim", "first", "last"]].shift(-1) == moved[["claim", "first", "last"]]
    ).all(axis=1)
    paid = moved["payment"].groupby(moved["claim"]).cumsum().clip(lower=0.0)[~(goes_on & is_day)]
    fall = paid.groupby(moved["claim"]).shift(fill_value=0.0) - paid
    return fall.where(fall > CENT, 0.0).reindex(moved.index, fill_value=0.0)


def net_of_recoveries(payment: pd.Series, claim: pd.Series) -> pd.Series:
    """Payments of zero or more with the same total.

    A recovery cancels the claim's latest payments before it, then those after it. What is
    left, on a claim that recovers more than it ever pays, comes off all payments in proportion.
    """
    paid = payment.groupby(claim).cumsum()
    kept = paid[::-1].groupby(claim[::-1]).cummin()[::-1].clip(lower=0.0)
    net = kept - kept.groupby(claim).shift(fill_value=0.0)
    # A reversal can leave a rounding residue, whose logarithm would wreck a fit.
    net = net.where(net > _ROUNDING * payment.abs().groupby(claim).transform("sum"), 0.0)
    total = net.sum()
    return net * max(payment.sum(), 0.0) / total if total > 0 else net
