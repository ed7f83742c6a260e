"""Development triangles from claims."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.errors import InputError, require_choice, require_flags, require_whole

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

MEASURES = ("paid", "incurred", "reported", "closed")
_MONTH_NAMES = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905


def triangle(
    claims: "Claims", measure: str, grain: str, year_end: int, *, cumulative: bool
) -> pd.DataFrame:
    """The table of `Claims.triangle`."""
    require_choice("measure", measure, MEASURES)
    require_choice("grain", grain, MONTHS)
    require_whole("year_end, a month,", year_end, 1, 12)
    require_flags(cumulative=cumulative)
    dated = claims.movements[~claims.movements["undated"] & (claims.layout != "snapshots")]
    by_year = "year" in (claims.resolution, dates.resolution(dated["first"], dated["last"]))
    if by_year and (grain, year_end) != ("year", 12):
        raise InputError("Some dates give only the year, so the triangle must be by calendar year.")

    def period(day: Any) -> np.ndarray:
        return (dates.unit_of(day, "month") - year_end) // MONTHS[grain]

    origin = period(claims.current["accident_first"])
    claim, day, amount = _increments(claims, measure)
    first, count = origin.min(), period(claims.observed_day) - origin.min() + 1
    values = np.zeros((count, count))
    np.add.at(values, (origin[claim] - first, np.maximum(period(day) - origin[claim], 0)), amount)
    values = values.cumsum(axis=1) if cumulative else values
    values[np.add.outer(range(count), range(count)) >= count] = np.nan
    frequency = "M" if grain == "month" else f"{grain[0].upper()}-{_MONTH_NAMES[year_end - 1]}"
    origins = pd.period_range(end=pd.Timestamp(claims.observed_day), periods=count, freq=frequency)
    ages = pd.Index(MONTHS[grain] * np.arange(1, count + 1), name="development")
    return pd.DataFrame(values, origins.rename("origin"), ages)


def to_chainladder(cumulative: pd.DataFrame, name: str) -> Any:
    """A cumulative table like those of `triangle`, as a ``chainladder.Triangle``."""
    import chainladder  # takes seconds to import

    row, column = np.nonzero(cumulative.notna().to_numpy())
    origins = cumulative.index
    cells = {
        "origin": origins[row].to_timestamp(how="start"),
        "valuation": (origins[row] + column).to_timestamp(how="end").normalize(),
        name: cumulative.to_numpy()[row, column],
    }
    return chainladder.Triangle(
        pd.DataFrame(cells), "origin", "valuation", [name], cumulative=True, trailing=True
    )


def _increments(claims: "Claims", measure: str) -> tuple[np.ndarray, Any, Any]:
    """The claim, the day and the size of each change in a measure."""
    if measure == "reported":
        reported = np.minimum(dates.days(claims.current["report_last"]), claims.observed_day)
        return np.arange(len(claims)), reported, 1.0
    running = claims.running
    amount, day = running["payment"], running["last"]
    if measure == "closed":
        amount = running["was_open"] * 1.0 - running["open"]
        if "closed_last" in running:
            day = running["closed_last"].fillna(day).clip(lower=running["first"])
    elif measure == "incurred":
        if running["case_reserve"][~running["undated"]].isna().all() or claims.layout == "listing":
            raise InputError("The ledger has no history of case reserves. Use the paid triangle.")
        balance = running["case_reserve"].where(running["open"]).fillna(0.0)
        amount = amount + balance - balance.groupby(running["claim"]).shift(fill_value=0.0)
    return running["claim"].to_numpy(), day, amount.to_numpy()
