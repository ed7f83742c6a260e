"""Bands of claim age. A band is known by its start, in years, and the last has no end."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.errors import InputError

# The ages at which a band may start, written in months. They widen as events become rarer.
_LADDER = np.array([0.25, 0.5, 1, 2, 3, 6, 9, 12, 18, 24, 36, 48, 60, 84, 120, 180, 240, 360]) / 12
_EVENTS_PER_BAND = 20  # so that a band's rate has a standard error of at most about 22%
_CLOSINGS_IN_TAIL = 20  # the same for the last band, whose closing rate decides the run-off
_NEARLY = 0.99  # a band of this share of a step counts as a step wide, since months are uneven
_SLIVER = 1e-9  # years; a shorter interval is a rounding error


def checked(starts: Iterable[float]) -> tuple[float, ...]:
    """A user's bands as a tuple that begins with zero."""
    try:
        values = np.array(list(starts), dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if (
        values.ndim != 1
        or not np.isfinite(values).all()
        or (np.diff(values, prepend=-_SLIVER) <= 0).any()
    ):
        raise InputError(
            f"bands must be rising ages in years, such as [0, 0.5, 1, 2], not {starts!r}."
        )
    return (0.0, *values[values > 0].tolist())


def choose(
    events: pd.DataFrame,
    is_closing: ArrayLike,
    step: float,
    shift: float = 0.0,
    *,
    snap: bool = False,
) -> tuple[float, ...]:
    """Bands that widen with age, none narrower than `step` and none short of events.

    `shift` moves the edges back, to where coarse dates put the ends of their periods.
    `snap` puts them on whole steps.
    """
    earliest, latest = events["earliest"].to_numpy(), events["latest"].to_numpy()
    length = np.where(latest - earliest > _SLIVER, latest - earliest, 0.0)
    starts, counted = [0.0], 0.0
    for edge in np.unique(np.ceil(_LADDER / step - 1e-6)) * step if snap and step else _LADDER:
        at = max(edge - shift, _SLIVER)
        before = np.where(
            length > 0, np.clip(at - earliest, 0, length) / (length + 1e-300), latest < at
        )
        wide = edge - (starts[-1] and starts[-1] + shift) >= _NEARLY * step
        full = before.sum() - counted >= _EVENTS_PER_BAND
        if wide and full and (1 - before[np.asarray(is_closing)]).sum() >= _CLOSINGS_IN_TAIL:
            starts.append(float(edge - shift))
            counted = before.sum()
    return tuple(starts)


def labels(starts: Iterable[float]) -> list[str]:
    """Names such as 6m-12m and 5y+."""
    names = ["0" if a == 0 else f"{a * 12:.4g}m" if a < 2 else f"{a:.4g}y" for a in starts]
    return [f"{a}-{b}" for a, b in pairwise(names)] + [f"{names[-1]}+"]


def overlaps(earliest: ArrayLike, latest: ArrayLike, starts: Floats | Ints) -> Floats:
    """How much of each interval lies in each band."""
    ends = np.append(starts[1:], np.inf)
    inside = np.minimum.outer(latest, ends) - np.maximum.outer(earliest, starts)
    return np.where(inside > _SLIVER, inside, 0.0)


def pieces(earliest: Floats, latest: Floats, starts: Floats) -> tuple[Ints, Ints, Floats]:
    """Each interval in each band that it overlaps: its row, the band, and the years within it."""
    first = np.searchsorted(starts[1:], earliest, side="right")
    count = np.maximum(np.searchsorted(starts[1:], latest, side="right") - first + 1, 0)
    row = np.repeat(np.arange(len(first)), count)
    band = np.arange(len(row)) + (first - np.cumsum(count) + count)[row]
    years = np.minimum(latest[row], np.append(starts[1:], np.inf)[band])
    years -= np.maximum(earliest[row], starts[band])
    return row[years > _SLIVER], band[years > _SLIVER], years[years > _SLIVER]


def shares(earliest: Floats, latest: Floats, starts: Floats) -> tuple[Ints, Ints, Floats]:
    """As `pieces`, with each piece's share of its interval. An instant is one whole piece."""
    row, band, years = pieces(earliest, latest, starts)
    whole = np.bincount(row, years, len(latest))
    instant = np.flatnonzero(whole == 0)
    band = np.append(band, np.searchsorted(starts[1:], latest[instant], side="right"))
    share, row = np.append(years / whole[row], np.ones(len(instant))), np.append(row, instant)
    order = np.argsort(row, kind="stable")
    return row[order], band[order], share[order]
