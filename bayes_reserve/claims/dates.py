"""Dates as intervals of days, and the clock that models run on.

A date is held as its first and last day. The clock counts years and gives every month a
twelfth, so that monthly and yearly data lie on a regular grid.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_reserve.claims.forms.days import FIRST_YEAR, LAST_YEAR, readings, without_time
from bayes_reserve.errors import InputError

DateLike: TypeAlias = str | int | dt.date | np.datetime64 | pd.Period
Days = NDArray[np.datetime64]
Resolution = Literal["day", "month", "year"]

DAY = np.timedelta64(1, "D")
NO_DAY = np.datetime64("NaT", "D")
UNITS_PER_YEAR: dict[Resolution, float] = {"day": 365.25, "month": 12.0, "year": 1.0}
MONTHS = {"year": 12, "quarter": 3, "month": 1}
DATE_FORMS = (
    f"a day (2019-12-31), a month (2019-12) or a year (2019), from {FIRST_YEAR} to {LAST_YEAR}"
)

_NUMPY_UNIT: dict[Resolution, str] = {"day": "D", "month": "M", "year": "Y"}
_COARSE: dict[Resolution, str] = {"month": "2019-12", "year": "2019"}


def interval(value: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day that a date stands for; both NaT where it is no date, or unclear."""
    meanings = {date for date in readings(without_time(str(value).strip())) if date}
    first, last = bounds([meanings.pop() if len(meanings) == 1 else "NaT"])
    return first[0], last[0]


def bounds(isos: Sequence[str]) -> tuple[Days, Days]:
    """The first and last day of each day, month or year in ISO form."""
    first, length = np.array(isos, dtype="M8[D]"), np.array([len(each) for each in isos])
    last = first.copy()
    for unit, example in _COARSE.items():
        coarse = length == len(example)
        last[coarse] = start_of(unit_of(first[coarse], unit) + 1, unit) - DAY
    return first, last


def last_day(value: DateLike, what: str) -> np.datetime64:
    """The last day of a date given as an argument."""
    return _argument(value, what)[1]


def first_day(value: DateLike, what: str) -> np.datetime64:
    """The first day of a date given as an argument."""
    return _argument(value, what)[0]


def _argument(value: DateLike, what: str) -> tuple[np.datetime64, np.datetime64]:
    first, last = interval(value)
    if np.isnat(last):
        raise InputError(f"{what} {value!r} is not a date, or not a clear one. Give {DATE_FORMS}.")
    return first, last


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
