"""Whether the history of a ledger's case reserves can be learnt from."""

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.history import report_times
from bayes_reserve.claims.ledger import Claims

_FEWEST_CLAIMS = 20
_PAID_BEFORE = 0.05  # the share of payments that may be older than the first case reserve
_SETTLING_IN = 0.25  # years
_FEWEST_OPEN = 50
_AGES = np.array([0.25, 0.5, 1, 2, 3, 5])
_CLEAR, _MATERIAL = 3.5, 0.25  # a shift in standard errors, and in the log of the level


def have_run_off(claims: Claims) -> bool:
    """Whether case reserves were kept from the start, and some have been seen to be used up."""
    rows = claims.running
    is_held = (rows["case_reserve"] > 0) & ~rows["undated"]
    by_claim = Grouped.by(rows["claim"])
    is_used = by_claim.before(is_held, False) & ((rows["payment"] > 0) | ~rows["open"])
    if by_claim.any(is_used).sum() < _FEWEST_CLAIMS:
        return False
    time = dates.clock_after(rows["last"])
    is_earlier = time[rows["payment"] > 0] < time[is_held].min() - _SETTLING_IN
    return bool(is_earlier.mean() < _PAID_BEFORE)


def shift_in_strength(claims: Claims) -> tuple[str, float] | None:
    """The end of a year in which case reserves jumped as a whole, if any, and by what factor.

    Their level is that of open claims against others of their age, with the largest held down.
    """
    rows, now = claims.running, float(dates.clock_after(claims.observed_day))
    time, reported = dates.clock_after(rows["last"]), report_times(claims)
    claim, reserve = rows["claim"].to_numpy(), rows["case_reserve"].to_numpy()
    is_held, until = rows["open"].to_numpy() & (reserve > 0), np.roll(time, -1)
    until[Grouped.by(claim).last] = np.inf
    years = []
    for back in range(int(now - time.min()) + 1):
        end = now - back + 1e-9
        last = np.flatnonzero(is_held & (time <= end) & (until > end))
        if len(last) < _FEWEST_OPEN:
            break
        age = _AGES.searchsorted(now - back - reported[claim[last]])
        years.append(pd.DataFrame({"back": back, "age": age, "held": reserve[last]}))
    if len(years) < 2:
        return None
    held = pd.concat(years, ignore_index=True)
    held["held"] = held["held"].clip(upper=held.groupby("back")["held"].transform("quantile", 0.95))
    held["usual"] = held.groupby("age")["held"].transform("mean")
    sums = held.groupby("back")[["held", "usual"]].sum()
    level = sums["held"] / sums["usual"]
    squares = (held["held"] - held["usual"] * held["back"].map(level)) ** 2
    variance = (squares.groupby(held["back"]).sum() / sums["held"] ** 2).to_numpy()

    change = -np.diff(np.log(level))
    change -= np.median(np.append(change, 0.0))  # steady inflation is no shift
    least = np.maximum(_CLEAR * np.sqrt(variance[1:] + variance[:-1]), _MATERIAL)
    back = int((np.abs(change) / least).argmax())
    if abs(change[back]) < least[back]:
        return None
    return str(dates.day_at(now - back)[()] - dates.DAY), float(np.exp(change[back]))
