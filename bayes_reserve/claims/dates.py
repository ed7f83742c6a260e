"""Dates as intervals of days, and the clock that models run on.

A date is held as its first and last day. The clock counts years and gives every month a
twelfth, so that monthly and yearly data lie on a regular grid.
"""

import datetime as dt
import re
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_reserve.errors import InputError

DateLike: TypeAlias = str | int | dt.date | np.datetime64 | pd.Period
Days = NDArray[np.datetime64]
Resolution = Literal["day", "month", "year"]

DAY = np.timedelta64(1, "D")
NO_DAY = np.datetime64("NaT", "D")
UNITS_PER_YEAR: dict[Resolution, float] = {"day": 365.25, "month": 12.0, "year": 1.0}
MONTHS = {"year": 12, "quarter": 3, "month": 1}
DATE_FORMS = "a day (2019-12-31), a month (2019-12) or a year (2019), from 1900 to 2199"

_NUMPY_UNIT: dict[Resolution, str] = {"day": "D", "month": "M", "year": "Y"}
_ISO = re.compile(
    r"(?P<date>(?:19|20|21)\d\d(?:-\d\d){0,2})"
    r"(?:\.0|(?<=-\d\d-\d\d)[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"
)


def interval(value: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day that a date stands for; both NaT where it is no date."""
    match = _ISO.fullmatch(str(value).strip())
    try:
        date = np.datetime64(match["date"]) if match else NO_DAY
    except ValueError:
        return NO_DAY, NO_DAY
    if np.isnat(date):
        return NO_DAY, NO_DAY
    step = np.timedelta64(1, np.datetime_data(date.dtype)[0])  # type: ignore[call-overload]
    return date.astype("M8[D]"), (date + step).astype("M8[D]") - DAY


def last_day(value: DateLike, what: str) -> np.datetime64:
    """The last day of a date given as an argument."""
    _, last = interval(value)
    if np.isnat(last):
        raise InputError(f"{what} {value!r} is not a date. Give {DATE_FORMS}.")
    return last


def days(values: ArrayLike) -> Days:
    """Any dates as an array of days."""
    return np.asarray(values).astype("M8[D]")


def iso(day: Any) -> str:
    """A day as text, such as 2019-12-31."""
    return str(days(np.datetime64(day)))


def resolution(first: ArrayLike, last: ArrayLike) -> Resolution:
    """The coarsest resolution among some dates."""
    longest = ((days(last) - days(first)) / DAY).max(initial=0)
    return "day" if longest == 0 else "month" if longest < 31 else "year"


def unit_of(day: ArrayLike, unit: Resolution) -> NDArray[np.int64]:
    """The number of the day, month or year that holds each day."""
    return days(day).astype(f"M8[{_NUMPY_UNIT[unit]}]").astype(np.int64)


def start_of(number: ArrayLike, unit: Resolution) -> Days:
    """The first day of each numbered day, month or year."""
    return days(np.asarray(number).astype(f"M8[{_NUMPY_UNIT[unit]}]"))


def clock(day: ArrayLike) -> NDArray[np.float64]:
    """The time, in years, at which each day begins: 2019.5 for 1 July 2019."""
    month = unit_of(day, "month")
    start = start_of(month, "month")
    return 1970 + (month + (days(day) - start) / (start_of(month + 1, "month") - start)) / 12


def clock_after(day: ArrayLike) -> NDArray[np.float64]:
    """The time, in years, at which each day ends."""
    return clock(days(day) + DAY)


def day_at(time: ArrayLike) -> Days:
    """The day that holds each time: the inverse of `clock`."""
    months = (np.asarray(time, dtype=float) - 1970) * 12 + 1e-9  # against rounding at midnight
    month = np.floor(months).astype(np.int64)
    start = start_of(month, "month")
    length = (start_of(month + 1, "month") - start) / DAY
    return start + np.floor((months - month) * length).astype(np.int64) * DAY
