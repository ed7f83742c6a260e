"""Dates as intervals of days, and the clock that models run on.

A date is held as its first and last day. The clock counts years and gives every month a
twelfth, so that monthly and yearly data lie on a regular grid.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_reserve.claims.date_formats import FIRST_YEAR, LAST_YEAR, readings, spelt, without_time
from bayes_reserve.errors import InputError

DateLike: TypeAlias = str | int | dt.date | np.datetime64 | pd.Period
Days = NDArray[np.datetime64]
Resolution = Literal["day", "month", "quarter", "half-year", "year"]

DAY = np.timedelta64(1, "D")
NO_DAY = np.datetime64("NaT", "D")
UNITS_PER_YEAR: dict[Resolution, float] = {
    "day": 365.25,
    "month": 12.0,
    "quarter": 4.0,
    "half-year": 2.0,
    "year": 1.0,
}
MONTHS = {"year": 12, "quarter": 3, "month": 1}
DATE_FORMS = (
    "a day (2019-12-31), a month (2019-12), a quarter (2019Q4), a half-year (2019H2), a year "
    f"(2019) or a financial year (2018-07/2019-06), from {FIRST_YEAR} to {LAST_YEAR}"
)

_COARSE: dict[Resolution, str] = {"month": "2019-12", "year": "2019"}


def interval(value: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day that a date stands for; both NaT where it is no date, or unclear."""
    meanings = {date for date in readings(without_time(str(spelt(value)).strip())) if date}
    first, last = bounds([meanings.pop() if len(meanings) == 1 else "NaT"])
    return first[0], last[0]


def bounds(isos: Sequence[str]) -> tuple[Days, Days]:
    """The first and last day of each day, month, year or span of months in ISO form."""
    if set(map(len, isos)) <= {len("2019-12-31"), len("NaT")}:
        first = np.array(isos, dtype="M8[D]")
        return first, first.copy()
    first = np.array([each.partition("/")[0] for each in isos], dtype="M8[D]")
    ends = [each.rpartition("/")[2] for each in isos]
    last, length = np.array(ends, dtype="M8[D]"), np.array([len(each) for each in ends])
    for unit, example in _COARSE.items():
        coarse = length == len(example)
        last[coarse] = start_of(unit_of(last[coarse], unit) + 1, unit) - DAY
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
    fitting = (unit for unit, count in UNITS_PER_YEAR.items() if longest < 372 / count)
    return "day" if longest == 0 else next(fitting, "year")


def shift(first: ArrayLike, last: ArrayLike) -> int:
    """By how many months the coarsest of some dates start after the calendar's own periods."""
    if (unit := resolution(first, last)) == "day":
        return 0
    first, last = days(first).ravel(), days(last).ravel()
    return int(unit_of(first[(last - first).argmax()], "month")) % months_in(unit)


def months_in(unit: Resolution) -> int:
    """The length of a unit that is coarser than the day."""
    return round(12 / UNITS_PER_YEAR[unit])


def unit_of(day: ArrayLike, unit: Resolution, shift: int = 0) -> NDArray[np.int64]:
    """The number of the unit that holds each day. Units start `shift` months late."""
    if unit == "day":
        return days(day).astype(np.int64)
    month = _day_by_day(lambda each: each.astype("M8[M]").astype(np.int64), days(day))
    return month if unit == "month" else (month - shift) // months_in(unit)


def start_of(number: ArrayLike, unit: Resolution, shift: int = 0) -> Days:
    """The first day of each numbered unit."""
    if unit == "day":
        return days(number)
    return days(np.asarray(np.asarray(number) * months_in(unit) + shift).astype("M8[M]"))


def clock(day: ArrayLike) -> NDArray[np.float64]:
    """The time, in years, at which each day begins: 2019.5 for 1 July 2019."""
    return _day_by_day(_clock, days(day))


def _clock(day: Days) -> NDArray[np.float64]:
    month = unit_of(day, "month")
    start = start_of(month, "month")
    return 1970 + (month + (day - start) / (start_of(month + 1, "month") - start)) / 12


def _day_by_day(function: Callable[[Days], NDArray[Any]], day: Days) -> NDArray[Any]:
    """A function of days. The calendar is slow, and a ledger has far more dates than days."""
    number = day.view(np.int64)
    if day.size < 2 or (last := int(number.max())) - (first := int(number.min())) > day.size / 2:
        return function(day)
    return function(days(np.arange(first, last + 1)))[number - first]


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
