"""Inflation, price indices and yield curves, from the forms in which users give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.errors import InputError, require_positive

Rates: TypeAlias = float | Mapping[Any, float]
"""One yearly rate, or a table. The checked form of a table has text keys, in rising order."""

_YEARS_OF_TREND = 5  # long enough that neither a season nor one year's surge sets the trend


@dataclass(frozen=True)
class Curve:
    """A positive function of time that grows at a steady rate between knots, and beyond them."""

    times: Floats
    logs: Floats

    @classmethod
    def steady(cls, rate: float) -> "Curve":
        """Growth at one yearly rate."""
        return cls(np.array([0.0, 1.0]), np.array([0.0, np.log1p(rate)]))

    def growth(self, start: Any, end: Any) -> Floats:
        """The factor by which it grows from one time to another."""
        return np.exp(self._log(end) - self._log(start))

    def _log(self, time: Any) -> Floats:
        piece = np.searchsorted(self.times[1:-1], time)
        slope = np.diff(self.logs) / np.diff(self.times)
        return self.logs[piece] + slope[piece] * (time - self.times[piece])


def checked_inflation(value: Any) -> Rates:
    """A rate, or rates by calendar year."""
    table = _table("inflation", value, "{2025: 0.05, 2026: 0.03}")
    if table is None:
        return _rate("inflation", value)
    if not all(year.isdigit() and 1900 <= int(year) < 2200 for year in table):
        raise InputError(f"inflation takes rates by calendar year, not by {', '.join(table)}.")
    return {year: _rate(f"inflation in {year}", table[year]) for year in sorted(table)}


def checked_discount(value: Any) -> Rates:
    """A rate, or spot rates by term in years."""
    table = _table("discount", value, "{1: 0.03, 5: 0.035}")
    if table is None:
        return _rate("discount", value)
    terms = pd.to_numeric(pd.Series(list(table)), errors="coerce")
    if not terms.between(0, 200, inclusive="right").all() or terms.duplicated().any():
        raise InputError(
            f"discount takes spot rates by term, in years above zero, not by {', '.join(table)}."
        )
    return {
        term: _rate(f"discount at {term} years", table[term]) for term in sorted(table, key=float)
    }


def checked_index(what: str, value: Any) -> Rates:
    """A rate, or two or more levels by date."""
    table = _table(what, value, "{2018: 100, 2019: 103.5}")
    if table is None:
        return _rate(what, value)
    for date, level in table.items():
        dates.last_day(date, f"In {what}, the key")
        require_positive(f"The level of {what} at {date}", level)
    if len(table) < 2 or len(set(map(_middle, table))) < len(table):
        raise InputError(f"{what} needs levels at two or more dates, each given once.")
    return {date: float(table[date]) for date in sorted(table, key=_middle)}


def inflation_curve(rates: Rates, now: float) -> Curve:
    """Each rate holds from the start of its year until the next rate's."""
    if not isinstance(rates, Mapping):
        return Curve.steady(rates)
    years = np.array(list(rates), dtype=float)
    if years[0] > now + 1e-9:
        raise InputError(
            f"inflation has no rate for {int(now)}, where future payments begin. Add one."
        )
    years = np.append(years, years[-1] + 1)
    return Curve(years, np.append(0.0, np.cumsum(np.diff(years) * np.log1p([*rates.values()]))))


def discount_curve(rates: Rates, now: float) -> Curve:
    """What one unit grows to. Forward rates are flat between terms, then the spot rate is."""
    if not isinstance(rates, Mapping):
        return Curve.steady(rates)
    terms, spots = np.array(list(rates), dtype=float), np.log1p([*rates.values()])
    terms, spots = np.r_[0.0, terms, terms[-1] + 1], np.r_[0.0, spots, spots[-1]]
    return Curve(now + terms, terms * spots)


def index_curve(what: str, index: Rates, start: float, now: float) -> Curve:
    """A level stands in the middle of its date. They must reach within a year of both ends.

    Beyond them the index follows its trend, since one month's change is mostly noise.
    """
    if not isinstance(index, Mapping):
        return Curve.steady(index)
    times = np.array([_middle(date) for date in index])
    if times[0] > start + 1 or times[-1] < now - 1:
        first, *_, last = index
        raise InputError(
            f"{what} runs from {first} to {last}, but is needed from {dates.day_at(start)} to "
            f"{dates.day_at(now) - dates.DAY}. Add the missing levels."
        )
    logs = np.log([*index.values()])
    years = np.array([1.0, 2.0])
    before = _trend(times - times[0], logs, -years[::-1])
    after = _trend(times - times[-1], logs, years)
    return Curve(
        np.r_[times[0] - years[::-1], times, times[-1] + years], np.r_[before, logs, after]
    )


def _trend(years: Floats, logs: Floats, wanted: Floats) -> Floats:
    """A line with the slope of the nearest years, through the levels of the nearest quarter."""
    is_near = np.abs(years) <= max(_YEARS_OF_TREND + 0.01, np.sort(np.abs(years))[1])
    growth = np.polyfit(years[is_near], logs[is_near], 1)[0]
    return (logs - growth * years)[np.abs(years) < 0.24].mean() + growth * wanted


def _middle(date: str) -> float:
    first, last = dates.interval(date)
    return float(dates.clock(first) + dates.clock_after(last)) / 2


def _table(what: str, value: Any, example: str) -> dict[str, Any] | None:
    if isinstance(value, Real):
        return None
    if not isinstance(value, Mapping | pd.Series) or not len(value):
        raise InputError(
            f"{what} must be a yearly rate such as 0.03, or a table such as {example}, "
            f"not {value!r}."
        )
    return {str(key).removesuffix(" 00:00:00"): each for key, each in value.items()}


def _rate(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -0.5 < float(value) < 1:
        raise InputError(f"{what} must be a yearly rate such as 0.03 for 3%, not {value!r}.")
    return float(value)
