"""Dates as people write them, put into ISO form: 2019-01-31, 2019-01 or 2019.

A quarter, a half-year or a financial year is its first and last month: 2019-10/2019-12.
"""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayes_reserve.claims import text_cells

Readings: TypeAlias = tuple[str | None, ...]
"""A date in each of `DATE_ORDERS`: None where it is no date, and "" where it says there is none."""

DATE_ORDERS = ("day-first", "month-first", "year-first")
FIRST_YEAR, LAST_YEAR = 1900, 2199

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = (
    r"(?i)[T\s,:_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|[A-Z]{3,5})?\s*(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_WORDS_AROUND = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b")
_PARTS = re.compile(r"[\s,]*(\d+|[a-z]+)[\s,./-]*(\d+|[a-z]+)(?:[\s,./-]*(\d+))?\.?")
_PART_OF_YEAR = [
    re.compile(form)
    for form in (
        r"(?P<year>\d{4})[\s/.-]*(?P<kind>[qhs])[a-z]{0,6}[\s.-]*(?P<number>[1-4])",
        r"(?P<kind>[qhs])[a-z]{0,6}[\s.-]*(?P<number>[1-4])[\s,/.'-]*(?P<year>\d{4}|\d\d)",
        r"(?P<number>[1-4])\s*(?P<kind>[qh])[\s,/.'-]*(?P<year>\d{4}|\d\d)",
    )
]
_PARTS_OF_YEAR = re.compile(r"q|qtr|quarter|h|hy|half|s|sem")
# Days in ISO form that need no closer look: every year has them, and none is a placeholder.
_PLAIN_DAY = re.compile(
    r"(?:19[1-9]|20[0-6])\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8]|(?<!02-)(?:29|30))", re.ASCII
)
_SPAN = re.compile(r"(\d{4}-\d\d)/(\d{4}-\d\d)")
_SERIAL = re.compile(r"(\d{5}|2958465)(?:[.,]\d+)?")
_SERIAL_ORIGIN = dt.date(1899, 12, 30)
# From 1970. Below that, a number is more likely to count days from 1960 or 1970, as SAS and R do.
_FIRST_SERIAL = 25569
_CENTURY = re.compile(r"\d{4}")
_CENTURY_PIVOT = 69
_PLACEHOLDERS = re.compile(
    r"9999.*|(?:2[019]99|2100)-12-31|2079-06-06|(?:3000|2100|1900|1753|0001)-01-01|1899-12-3[01]"
)
_NO_DATE = re.compile(r"[-0./: \u2013\u2014]*")


@dataclass(frozen=True)
class WrittenDates:
    """A column of dates whose order of day and month is still to be settled."""

    cell: NDArray[np.int32]
    """Each cell's place among the distinct `texts`."""
    texts: list[str]
    readings: list[Readings]

    @classmethod
    def of(cls, values: pd.Series) -> "WrittenDates":
        """Read each distinct date of a column in every order. A time and its zone are ignored."""
        if pd.api.types.is_datetime64_any_dtype(values):
            days = _as_written(values).astype("M8[D]")
            cell, numbers = pd.factorize(days.view(np.int64))
            texts = [str(day) for day in numbers.view("M8[D]")]
        else:
            stamp, stamps = text_cells.distinct(
                text_cells.arrow(text_cells.text(_periods_spelt(values)))
            )
            day, distinct = text_cells.distinct(pc.replace_substring_regex(stamps, _TIME, ""))
            cell, texts = day[stamp], distinct.to_pylist()
        return cls(cell.astype(np.int32), texts, [readings(text, serials=True) for text in texts])

    def in_order(self, order: str) -> list[str | None]:
        """The distinct dates, read in one order."""
        position = DATE_ORDERS.index(order)
        return [each[position] for each in self.readings]

    def days(self, order: str) -> NDArray[np.datetime64]:
        """The first day of each cell's date."""
        return np.array(
            [(day or "NaT").partition("/")[0] for day in self.in_order(order)], "M8[D]"
        )[self.cell]

    def ruling_out(self, order: str) -> NDArray[np.bool_]:
        """Which cells are dates in some order, but not in this one."""
        pairs = zip(self.in_order(order), self.readings, strict=True)
        return np.array([day is None and any(all_) for day, all_ in pairs], bool)[self.cell]

    def has_serials(self) -> bool:
        """Whether some dates are a spreadsheet's day numbers."""
        return any(map(_SERIAL.fullmatch, self.texts))

    def has_short_years(self) -> bool:
        """Whether some dates leave out the century."""
        pairs = zip(self.texts, self.readings, strict=True)
        return any(not _CENTURY.search(text) and any(each) for text, each in pairs)

    def placeholders(self) -> NDArray[np.bool_]:
        """Which cells hold a date, such as 9999-12-31, that stands for none."""
        pairs = zip(self.texts, self.readings, strict=True)
        found = ["" in each and bool(re.search("[1-9]", text)) for text, each in pairs]
        return np.array(found, bool)[self.cell]


def readings(text: str, *, serials: bool = False) -> Readings:
    """What a date without its time can mean."""
    if _PLAIN_DAY.fullmatch(text):
        return _in_any_order(text)
    text = unicodedata.normalize("NFKC", text).strip().lower()
    if text in text_cells.NO_VALUE or _NO_DATE.fullmatch(text):
        return _in_any_order("")
    if serial := _SERIAL.fullmatch(text):
        if not serials or int(serial[1]) < _FIRST_SERIAL:
            return _in_any_order(None)
        day = _SERIAL_ORIGIN + dt.timedelta(int(serial[1]))
        return _in_any_order(_iso(*day.isoformat().split("-")))
    if compact := re.fullmatch(r"(\d{4})(\d\d)?(\d\d)?(?:\.0|(?<=\d{8})t\d{4,6}z?)?", text):
        year, month, day_ = compact.groups()
        if (found := _iso(year, month, day_)) is not None or not day_:
            return _in_any_order(found)
        return _of_numbers(year[:2], year[2:], month + day_)
    if span := _span(text):
        return _in_any_order(span)
    if not (parts := _PARTS.fullmatch(_WORDS_AROUND.sub("", text))):
        return _in_any_order(None)
    return _of_parts([part for part in parts.groups() if part], text)


def spelt(value: object) -> object:
    """A pandas period as text that keeps its months. Its own text drops a financial year's end."""
    if not isinstance(value, pd.Period):
        return value
    first, last = value.start_time, value.end_time
    is_months = first.day == 1 and last.is_month_end and first.to_period("M") != last.to_period("M")
    return f"{first:%Y-%m}/{last:%Y-%m}" if is_months else str(value)


def without_time(text: str) -> str:
    """A date and time, cut to the date."""
    return re.sub(_TIME, "", text)


def seconds(values: pd.Series) -> NDArray[np.float32] | None:
    """The time of day in each cell, or None if no cell has one."""
    if pd.api.types.is_datetime64_any_dtype(values):
        stamps = _as_written(values)
        times = np.nan_to_num((stamps - stamps.astype("M8[D]")) / np.timedelta64(1, "s"))
    else:
        stamp, texts = text_cells.distinct(text_cells.arrow(text_cells.text(values)))
        found = pc.extract_regex(texts, _TIME)
        hour, minute, second = (
            pc.utf8_lpad(pc.struct_field(found, part).fill_null(""), 1, "0")
            .cast(pa.float64())
            .to_numpy()
            for part in ("hour", "minute", "second")
        )
        half = pc.utf8_lower(pc.struct_field(found, "half").fill_null("")).to_numpy(False)
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
        times = (3600 * hour + 60 * minute + second)[stamp]
    return times.astype(np.float32) if times.any() else None


def _periods_spelt(values: pd.Series) -> pd.Series:
    kind = values.dtype.categories.dtype if values.dtype == "category" else values.dtype
    is_mixed = kind == np.dtype(object) and pd.api.types.infer_dtype(values) != "string"
    if not is_mixed and not isinstance(kind, pd.PeriodDtype):
        return values
    cell, distinct = pd.factorize(values)
    return pd.Series(np.array([*map(spelt, distinct), None], dtype=object)[cell])


def _span(text: str) -> str | None:
    """A quarter, a half-year or twelve months, as their first and last month."""
    if written := _SPAN.fullmatch(text):
        if not all(_iso(*month.split("-")) for month in written.groups()):
            return None
        first, last = np.array(written.groups(), "M8[M]")
    elif part := next(filter(None, (form.fullmatch(text) for form in _PART_OF_YEAR)), None):
        months, year = 3 if part["kind"] == "q" else 6, _iso(part["year"])
        is_known = _PARTS_OF_YEAR.fullmatch(re.sub("[^a-z]", "", text))
        if not year or not is_known or int(part["number"]) * months > 12:
            return None
        last = np.datetime64(year, "M") + np.timedelta64(int(part["number"]) * months - 1, "M")
        first = last - np.timedelta64(months - 1, "M")
    else:
        return None
    months = int((last - first).astype(int)) + 1
    if months == 12 and str(first).endswith("-01"):
        return str(first)[:4]
    return f"{first}/{last}" if months in (3, 6, 12) else None


def _as_written(stamps: pd.Series) -> NDArray[np.datetime64]:
    if isinstance(stamps.dtype, pd.ArrowDtype):
        stamps = pa.array(stamps).to_pandas(date_as_object=False)
    return stamps.dt.tz_localize(None).to_numpy()


def _of_parts(parts: list[str], text: str) -> Readings:
    named = [part for part in parts if part.isalpha()]
    numbers = [part for part in parts if part.isdigit()]
    if len(named) == 1 and len(named[0]) >= 3:
        month = next(
            (str(n) for n, name in enumerate(_MONTHS, 1) if name.startswith(named[0])), "0"
        )
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _in_any_order(_iso(year, month, *day))
    if named or len(re.findall(r"\d+", text)) != len(numbers):
        return _in_any_order(None)
    if len(numbers) == 3:
        return _of_numbers(*numbers)
    year, month = sorted(numbers, key=len, reverse=True)
    # 2019.1 may be January, October with its zero lost, or a fraction of a year.
    is_month = len(year) == 4 and not text.startswith(f"{year}.")
    return _in_any_order(_iso(year, month) if is_month else None)


def _of_numbers(first: str, second: str, third: str) -> Readings:
    if len(first) == 4:
        return _in_any_order(_iso(first, second, third))
    found = _iso(third, second, first), _iso(third, first, second), _iso(first, second, third)
    return _in_any_order("") if "" in found and not any(found) else found


def _in_any_order(date: str | None) -> Readings:
    return (date,) * len(DATE_ORDERS)


def _iso(year: str, month: str | None = None, day: str | None = None) -> str | None:
    if len(year) == 2:
        year = ("20" if int(year) < _CENTURY_PIVOT else "19") + year
    if len(year) != 4 or len(month or "") > 2 or len(day or "") > 2:
        return None
    try:
        date = dt.date(int(year), int(month or 1), int(day or 1)).isoformat()
    except ValueError:
        return None
    date = date[: 10 if day else 7 if month else 4]
    if _PLACEHOLDERS.fullmatch(date):
        return ""
    return date if FIRST_YEAR <= int(year) <= LAST_YEAR else None
