"""Negative payments: voids, which undo a payment, and recoveries, which get money back."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import DAY, days
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT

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
    pending = Grouped.by(moved["claim"]).cumsum(moved["payment"].where(is_void, 0.0)).round(8)
    undone = moved.assign(
        payment=moved["payment"].mask(is_void, 0.0), case_reserve=moved["case_reserve"] + pending
    )
    return replace(claims, movements=undone)


def _voided(moved: pd.DataFrame) -> pd.Series:
    """Both halves of each exact reversal that comes soon, or whose amount is paid again."""
    is_void = pd.Series(False, moved.index)
    if not (reverses := _of_recovering(moved) & (moved["payment"] != 0)).any():
        return is_void
    rows = moved[reverses].assign(size=lambda rows: rows["payment"].abs().round(4))
    rows = rows.sort_values(["claim", "size"], kind="stable")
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


def _of_recovering(moved: pd.DataFrame) -> NDArray[np.bool_]:
    """The movements of the claims that have a negative payment."""
    by_claim = Grouped.by(moved["claim"])
    return by_claim.any(moved["payment"] < 0)[by_claim.number]


def recovered(claims: Claims) -> pd.Series:
    """By movement, what the claim got back of its earlier payments.

    A day's payments and recoveries offset each other first.
    """
    moved, back = claims.movements, np.zeros(len(claims.movements))
    if (rows := np.flatnonzero(_of_recovering(moved))).size:
        claim, first, last, payment = (
            moved[name].to_numpy()[rows] for name in ("claim", "first", "last", "payment")
        )
        ends = Grouped(Grouped.by(claim, first, last).is_first | (first != last)).last
        paid = Grouped.by(claim).cumsum(payment).clip(min=0.0)[ends]
        fall = Grouped.by(claim[ends]).before(paid, 0.0) - paid
        back[rows[ends]] = np.where(fall > CENT, fall, 0.0)
    return pd.Series(back, moved.index)


def net_of_recoveries(payment: pd.Series, claim: pd.Series) -> pd.Series:
    """Payments of zero or more with the same total.

    A recovery cancels the claim's latest payments before it, then those after it. What is
    left, on a claim that recovers more than it ever pays, comes off all payments in proportion.
    """
    by_claim = Grouped.by(claim)
    kept = Grouped.by(claim[::-1]).cummin(by_claim.cumsum(payment)[::-1])[::-1].clip(min=0.0)
    net = kept - by_claim.before(kept, 0.0)
    # A reversal can leave a rounding residue, whose logarithm would wreck a fit.
    net[net <= (_ROUNDING * by_claim.sum(payment.abs()))[by_claim.number]] = 0.0
    total = net.sum()
    return pd.Series(net * max(payment.sum(), 0.0) / total if total > 0 else net, payment.index)
