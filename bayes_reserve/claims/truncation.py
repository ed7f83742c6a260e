"""Left truncation: a ledger that holds only the claims reported from some date."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import DAY, days
from bayes_reserve.claims.strays import book_start
from bayes_reserve.errors import option

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_FIRST_REPORTS = 5  # a few stray earlier reports must not hide the start
_MISSING_REPORTS = 10.0  # by chance, about once in 20,000 ledgers


def truncation_warnings(claims: "Claims") -> list[str]:
    """A warning if early accidents show none of the quick reports that later ones do."""
    current = claims.current
    current = current[~(days(current["accident_first"]) < book_start(claims))]
    accident, report = (
        dates.unit_of(current[f"{name}_first"], claims.resolution, claims.shift)
        for name in ("accident", "report")
    )
    delays, first_reports = np.sort(report - accident), np.sort(report)[:_FIRST_REPORTS]
    for start in first_reports:
        waited = start - accident[accident < start]
        expected = np.searchsorted(delays, waited).sum() / len(delays)
        is_gap = expected > _MISSING_REPORTS + 3 * (report < start).sum()
        day = dates.start_of(start, claims.resolution, claims.shift)
        is_old = (
            start == first_reports[0] and days(current["accident_last"]).min() < day - 365 * DAY
        )
        if is_gap or is_old:
            return [
                f"Left truncation: reports seem to begin on {day}, yet {waited.size:,} accidents "
                f"are earlier, back to {dates.iso(current['accident_first'].min())}. If the ledger "
                "holds only claims reported from some date, those read as long delays and distort "
                f"the IBNR. Keep the accidents from that date, as in "
                f"{option('accidents_from', str(day))}."
            ]
    return []
