"""Signs that an extract leaves out part of the history, though every row in it is sound."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_reserve.claims.dates import DAY, days
from bayes_reserve.errors import option

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_MISSING_CLOSINGS = 30
_LONGEST_PAUSE = 100 * DAY  # payments may be run only once a quarter


def gap_warnings(claims: "Claims") -> Iterator[str]:
    """Warn of old closed claims that were purged, and of a stretch without transactions."""
    running = claims.running
    closings = running.loc[running["was_open"] & ~running["open"], ["claim", "first", "last"]]
    if len(closings) >= _MISSING_CLOSINGS:
        final = closings.drop_duplicates("claim", keep="last")
        yield from _purged(claims, final[~claims.current["open"].to_numpy()[final["claim"]]])
        yield from _unpaid_stretch(claims, closings)


def _purged(claims: "Claims", closings: pd.DataFrame) -> Iterator[str]:
    """Compare the time before the first final closing with how soon later claims close."""
    if closings.empty:
        return
    reported, start = days(claims.current["report_last"]), days(closings["first"]).min()
    own = reported[closings["claim"]]
    durations = np.sort((days(closings["last"]) - own)[own >= start])
    waited = start - reported[reported < start]
    expected = np.searchsorted(durations, waited).sum() / max(len(reported) - waited.size, 1)
    if expected > _MISSING_CLOSINGS:
        yield (
            f"No claim closes for good before {start}, yet {waited.size:,} were reported earlier. "
            "If claims that had closed by then are missing, the rest look slow and large. Add "
            f"them, or keep the accidents from then, as in {option('accidents_from', str(start))}."
        )


def _unpaid_stretch(claims: "Claims", closings: pd.DataFrame) -> Iterator[str]:
    paid = claims.movements.loc[claims.movements["payment"] != 0, ["first", "last"]]
    if claims.layout != "transactions" or paid.empty:
        return
    paid = paid.drop_duplicates().sort_values("first")
    begin = days(claims.current["report_first"]).min()
    starts = np.maximum.accumulate(np.append(begin, days(paid["last"]) + DAY))
    stops = np.append(days(paid["first"]), claims.valuation_day + DAY)
    start, stop = (each[(stops - starts).argmax()] for each in (starts, stops))
    closed = ((days(closings["first"]) >= start) & (days(closings["last"]) < stop)).sum()
    if stop - start > _LONGEST_PAUSE and closed >= _MISSING_CLOSINGS:
        yield (
            f"Nothing is paid from {start} to {stop - DAY}, yet {closed:,} claims close. If the "
            "transactions of that time are missing, the reserve is too low. Add them."
        )
