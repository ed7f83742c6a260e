"""Development triangles from claims."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_choice,
    require_flags,
    require_whole,
)

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

MEASURES = ("paid", "incurred", "reported", "closed")
_MONTH_NAMES = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905


def triangle(
    claims: "Claims", measure: str, grain: str, year_end: int, *, cumulative: bool
) -> pd.DataFrame:
    """The table of `Claims.triangle`."""
    require_flags(cumulative=cumulative)
    return _table(claims, measure, grain, year_end, cumulative, from_the_end=False)


def at_equal_ages(claims: "Claims", measure: str, grain: str, year_end: int) -> Any:
    """The triangle of `Claims.to_chainladder`."""
    table = _table(claims, measure, grain, year_end, cumulative=True, from_the_end=True)
    end, origin = pd.Timestamp(claims.observed_day), table.index[-1]
    if end == origin.end_time.normalize():
        return to_chainladder(table, measure)
    remarks = [
        f"The ledger ends on {claims.observed_day}, within a {grain}, so each diagonal lies as far "
        f"into its own. Chain ladder's ultimate for {origin} then includes the accidents up to "
        f"{origin.end_time:%Y-%m-%d}. To leave them out, value at a month's end and give that "
        "month as year_end."
    ]
    runs = np.unique(_periods_back(claims.evaluation_dates, claims.observed_day, MONTHS[grain]))
    first_months = dates.unit_of(claims.evaluation_dates, "month")
    is_aligned = (dates.unit_of(claims.observed_day, "month") - first_months) % MONTHS[grain] == 0
    if is_aligned.sum() < len(runs):
        remarks.append("Some diagonals have no loss run of that month, and hold an earlier one.")
    warnings.warn(" ".join(remarks), ReserveWarning, stacklevel=3)
    return to_chainladder(table, measure, (origin.asfreq("M", "end") - end.to_period("M")).n)


def to_chainladder(cumulative: pd.DataFrame, name: str, months_early: int = 0) -> Any:
    """A cumulative table like those of `triangle`, as a ``chainladder.Triangle``.

    Each diagonal lies `months_early` before the end of its period.
    """
    import chainladder  # takes seconds to import

    row, column = np.nonzero(cumulative.notna().to_numpy())
    origins = cumulative.index
    valuation = (origins[row] + column).asfreq("M", "end") - months_early
    cells = {
        "origin": origins[row].to_timestamp(how="start"),
        "valuation": valuation.to_timestamp(how="end").normalize(),
        name: cumulative.to_numpy()[row, column],
    }
    return chainladder.Triangle(
        pd.DataFrame(cells), "origin", "valuation", [name], cumulative=True, trailing=True
    )


def _table(
    claims: "Claims", measure: str, grain: str, year_end: int, cumulative: bool, from_the_end: bool
) -> pd.DataFrame:
    """With `from_the_end`, the diagonals lie whole periods before the last day on record."""
    require_choice("measure", measure, MEASURES)
    require_choice("grain", grain, MONTHS)
    require_whole("year_end, a month,", year_end, 1, 12)
    _check_dates_fit(claims, grain, year_end)
    months = MONTHS[grain]

    def period(day: Any) -> np.ndarray:
        return (dates.unit_of(day, "month") - year_end) // months

    origin, last = period(claims.current["accident_first"]), period(claims.observed_day)
    claim, day, amount = _increments(claims, measure)
    seen = last - _periods_back(day, claims.observed_day, months) if from_the_end else period(day)
    first, count = origin.min(), last - origin.min() + 1
    values = np.zeros((count, count))
    np.add.at(values, (origin[claim] - first, np.maximum(seen - origin[claim], 0)), amount)
    values = values.cumsum(axis=1) if cumulative else values
    values[np.add.outer(range(count), range(count)) >= count] = np.nan
    frequency = "M" if grain == "month" else f"{grain[0].upper()}-{_MONTH_NAMES[year_end - 1]}"
    origins = pd.period_range(end=pd.Timestamp(claims.observed_day), periods=count, freq=frequency)
    ages = pd.Index(months * np.arange(1, count + 1), name="development")
    return pd.DataFrame(values, origins.rename("origin"), ages)


def _periods_back(day: Any, end: np.datetime64, months: int) -> np.ndarray:
    """How many whole periods lie between the end of each day and the end of the day `end`."""
    years = dates.clock_after(end) - dates.clock_after(day)
    return np.floor(years * 12 / months + 1e-7).astype(np.int64)


def _check_dates_fit(claims: "Claims", grain: str, year_end: int) -> None:
    """No date may straddle two of the triangle's periods."""
    dated = claims.movements[~claims.movements["undated"] & (claims.layout != "snapshots")]
    spans = dated["first"], dated["last"]
    for unit, shift in (
        (claims.resolution, claims.shift),
        (dates.resolution(*spans), dates.shift(*spans)),
    ):
        months = 1 if unit == "day" else dates.months_in(unit)
        if MONTHS[grain] % months or (year_end - shift) % months:
            needed = f"year with year_end={shift}" if shift else "calendar year"
            raise InputError(
                f"Some dates give only the {unit}, so the triangle must be by {needed}"
                + ("." if unit == "year" else f", or by other periods of whole {unit}s.")
            )


def _increments(claims: "Claims", measure: str) -> tuple[np.ndarray, Any, Any]:
    """The claim, the day and the size of each change in a measure."""
    if measure == "reported":
        reported = np.minimum(dates.days(claims.current["report_last"]), claims.observed_day)
        return np.arange(len(claims)), reported, 1.0
    if measure != "closed":
        claims.require_amounts()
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
