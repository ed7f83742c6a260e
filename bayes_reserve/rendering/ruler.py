"""An axis on a page: its range, its ticks, and where a value falls."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_reserve.rendering.sketch import Floats, Scale

_MARGIN = 0.05  # of the range
_STEPS = np.array([1, 2, 2.5, 5, 10])
_MOST_TICKS = 10
_ROOM_UP, _ROOM_ACROSS = 18, 40  # points for each tick
_EMS = dict.fromkeys(" ijlI.,:;'|/()-ftr", 0.4) | dict.fromkeys("mwMW%@…", 1.0)


class Ruler(NamedTuple):
    """Values from `low` to `high`, or their logarithms, between the points `start` and `end`."""

    low: float
    high: float
    start: float
    end: float
    is_log: bool
    ticks: Floats
    labels: Sequence[str]
    minor: Floats

    @classmethod
    def of(cls, scale: Scale, values: Floats, start: float, end: float, *, stands: bool) -> "Ruler":
        """For these values. What `stands` on zero gets no margin below it."""
        low, high = _range(scale, values, stands=stands)
        # A page counts downwards, so an axis that runs upwards ends before it starts.
        most = (end - start) // _ROOM_ACROSS if end > start else (start - end) // _ROOM_UP
        most = min(max(most, 2), _MOST_TICKS)
        minor: Floats = np.empty(0)
        if scale.ticks:
            ticks = np.array(scale.ticks[0], float)
            return cls(low, high, start, end, scale.is_log, ticks, scale.ticks[1], minor)
        if scale.is_log:
            minor = np.outer(10 ** np.arange(np.floor(low), high + 1), np.arange(1.0, 10)).ravel()
            minor = minor[(np.log10(minor) >= low - 1e-9) & (np.log10(minor) <= high + 1e-9)]
            decades = _multiples(np.ceil((high - low) / most), low, high)
            ticks = 10**decades if len(decades) else minor
        else:
            steps = _STEPS * 10 ** np.floor(np.log10((high - low) / most))
            ticks = _multiples(steps[steps * most >= (high - low) * (1 - 1e-9)][0], low, high)
        return cls(low, high, start, end, scale.is_log, ticks, [*map(scale.text, ticks)], minor)

    def place(self, values: Floats) -> Floats:
        """Where values fall. On a logarithmic axis, zero lies far beyond the start."""
        if self.is_log:
            values = np.log10(np.maximum(values, 10 ** (self.low - 10 * (self.high - self.low))))
        return self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start)

    def widest(self, size: float) -> float:
        """The width of the longest label."""
        return max((text_width(label, size) for label in self.labels), default=0.0)


def text_width(text: str, size: float) -> float:
    """About how wide a text is in the widest of the fonts. The browser chooses among them."""

    def ems(letter: str) -> float:
        if not letter.isascii():
            return 1.3 if unicodedata.east_asian_width(letter) in "WF" else 1.0
        return _EMS.get(letter, 0.64 if letter.islower() or letter.isdigit() else 0.84)

    return size * sum(map(ems, text))


def _range(scale: Scale, values: Floats, *, stands: bool) -> tuple[float, float]:
    limits = np.array(scale.limits, float)
    if scale.is_log:
        values, limits = np.log10(values[values > 0]), np.log10(limits)
    values = np.append(values, limits)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    margin = _MARGIN * (high - low) if high - low > 1e-9 * abs(high) else max(abs(high) / 20, 0.5)
    low, high = low - margin * (low != 0 or not stands), high + margin
    low, high = np.where(np.isnan(limits), [low, high], limits)
    return float(low), float(high if high > low else low + 1)


def _multiples(step: float, low: float, high: float) -> Floats:
    return step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) + 0.0
