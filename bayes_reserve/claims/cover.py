"""When accidents stop: at the end of the exposure, or after a single event."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.claims.dates import DAY, NO_DAY, days

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_CLAIMS_OF_AN_EVENT = 5
_MISSING_CLAIMS = 10.0  # by chance, about once in 20,000 ledgers
_MISSING_ACCIDENTS = 3.0


def event_day(claims: "Claims") -> np.datetime64:
    """The day of every accident, if the ledger is that of one past event. Otherwise no day."""
    first, last = _accident_span(claims)
    is_event = first == last < claims.valuation_day and len(claims) >= _CLAIMS_OF_AN_EVENT
    return first if is_event else NO_DAY


def last_day_of_cover(claims: "Claims") -> np.datetime64:
    """The last day on which an accident of this reserve can have happened."""
    if not np.isnat(day := event_day(claims)):
        return day
    if claims.exposure.empty:
        return claims.valuation_day
    return min(days(claims.exposure["last"]).max(), claims.valuation_day)


def cover_warnings(claims: "Claims") -> Iterator[str]:
    """What is taken to be known about the end of accidents, or a question about it."""
    end = last_day_of_cover(claims)
    if not np.isnat(event_day(claims)):
        yield (
            f"Every accident is on {end}, so the ledger is taken as one event, and no claim is "
            "expected from another day. If that date is a placeholder, give the true ones."
        )
    elif end < claims.valuation_day:
        yield f"The exposure ends on {end}, so no claim is expected from accidents after that."
    elif claims.exposure.empty and _accidents_seem_to_stop(claims):
        yield (
            f"No accident is on record after {_accident_span(claims)[1]}. Is the book in run-off, "
            "seasonal, or that of one event? Then give its exposure with --exposure (in Python, "
            "exposure), or IBNR is expected for the time since. Otherwise check the valuation date."
        )


def _accident_span(claims: "Claims") -> tuple[np.datetime64, np.datetime64]:
    return days(claims.current["accident_first"]).min(), days(claims.current["accident_last"]).max()


def _accidents_seem_to_stop(claims: "Claims") -> bool:
    """Whether claims are missing that the past rate and delays would have brought by now."""
    first, last = _accident_span(claims)
    idle, span = (claims.observed_day - last) / DAY, (last - first) / DAY + 1
    delays = (days(claims.current["report_last"]) - days(claims.current["accident_last"])) / DAY
    missing = np.maximum(idle - delays, 0).sum() / span
    # A few idle days are a weekend. A small book needs a long silence to show anything.
    return bool(
        (idle > 7 and missing > _MISSING_CLAIMS)
        or (idle > 365 and len(claims) * idle / span > _MISSING_ACCIDENTS)
    )
