"""Marks that a claims department's housekeeping leaves in transactions, and that no claim made."""

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import DAY, NO_DAY, days
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.ledger import Claims

_LEAST_CLAIMS = 20
_USUAL_WAITS = 0.8  # the share of waits for a payment that end before a claim counts as dormant
_BULK = 4  # times the closings of a usual month
_SHARE_OF_OPEN = 0.1
_LONG_BEFORE = 180 * DAY


def bulk_closing(claims: Claims) -> tuple[str, float] | None:
    """The month in which idle files were closed in bulk, if any, and the years that make one idle.

    Such files had stood open for nothing, so the ledger's status says little about them.
    """
    rows, by_claim = claims.running, Grouped.by(claims.running["claim"])
    time, pays = dates.clock_after(rows["last"]), rows["payment"].to_numpy() > 0
    closes = (rows["was_open"] & ~rows["open"] & ~rows["undated"]).to_numpy()
    if not claims.has_history or not (pays.any() and closes.any()):
        return None
    reported = dates.clock_after(claims.current["report_last"])[rows["claim"]]
    before = by_claim.before(by_claim.filled(np.where(pays, time, np.nan)), np.nan)
    waited = time - np.where(np.isnan(before), reported, before)
    usual = pd.Series(waited[pays & (waited > 0)]).quantile(_USUAL_WAITS)
    month = dates.unit_of(rows["last"], "month")
    if runs := claims.evaluation_dates:  # by the month, since a run holds all since the one before
        gaps = np.diff(dates.clock_after(runs), prepend=-np.inf) * 12
        pace = closes / np.maximum(gaps, 1)[days(runs).searchsorted(days(rows["last"]))]
        closes = closes & (pace > 0)
    else:
        pace = closes * 1.0
    idle = pd.Series(month[closes & ~pays & (waited > usual)]).value_counts().sort_index()
    if idle.empty:
        return None
    peak = int(idle.idxmax())
    least = max(_LEAST_CLAIMS, _SHARE_OF_OPEN * claims.current["open"].sum())
    around = pd.Series(pace).groupby(month).sum().loc[peak - 24 : peak + 24]
    is_bulk = idle[peak] >= least and around[peak] > _BULK * around.median()
    return (str(np.datetime64(peak, "M")), float(usual)) if is_bulk else None


def opening_balances(claims: Claims, history: np.timedelta64 = _LONG_BEFORE) -> np.datetime64:
    """The day of the first payments, if they stand for all that many old claims had paid before.

    A new claims system takes its predecessor's payments over so. It counts only with at least so
    much `history` after it.
    """
    moved, pays = claims.movements, claims.movements["payment"].to_numpy() > 0
    if claims.layout != "transactions" or not pays.any():
        return NO_DAY
    last = moved["last"].to_numpy()[pays]
    day = last.min().astype("M8[D]")
    first = np.unique(moved["claim"].to_numpy()[pays][last == day])
    is_old = days(claims.current["report_last"]) < day - _LONG_BEFORE
    is_taken_over = is_old[first].sum() >= max(_LEAST_CLAIMS, _SHARE_OF_OPEN * is_old.sum())
    return day if is_taken_over and day <= claims.observed_day - history - DAY else NO_DAY
