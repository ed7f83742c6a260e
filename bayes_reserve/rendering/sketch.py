"""A plot as data. `svg` writes it for a page, and `figures` makes a Matplotlib figure of it.

Matplotlib takes longer to load and draw than all the rest of a report, so the plots that every
report has are sketches.
"""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.rendering import words

INK, GREY, BLUE, PALE, ORANGE, GREEN, RED, GRID = (
    "#1c2430",
    "#687385",
    "#1f5c99",
    "#a9c6e4",
    "#d1701c",
    "#23805f",
    "#b3261e",
    "#e6e9ee",
)
SERIES = (BLUE, ORANGE, GREEN, "#8a56a8", GREY, RED)
FONTS = ["DejaVu Sans", "Verdana", "Arial"]
WIDTH = 8.4  # inches

Floats = NDArray[np.float64]  # not imported, since showing claims must not wait for PyMC
Ticks = tuple[Sequence[float], Sequence[str]]


class Line(NamedTuple):
    """A line through some points, whose `dashes` are as in Matplotlib."""

    x: Any
    y: Any
    colour: str
    label: str = ""
    dashes: str = "-"
    width: float = 1.4


class Rule(NamedTuple):
    """A line across the whole height."""

    x: float
    colour: str
    label: str
    dashes: str
    width: float = 1.5


class Dots(NamedTuple):
    """The ledger's own figures."""

    x: Any
    y: Any
    label: str = "Observed"
    size: float = 3.5
    is_diamond: bool = False


class Band(NamedTuple):
    """The area between two lines."""

    x: Any
    lower: Floats
    upper: Floats
    colour: str
    label: str
    opacity: float = 1.0


class Stairs(NamedTuple):
    """A histogram."""

    edges: Floats
    heights: Floats
    colour: str
    label: str = ""


class Bars(NamedTuple):
    """Bars about the positions `x`, each from its `base`."""

    x: Any
    heights: Any
    width: Any
    colour: str
    label: str
    base: Any = 0.0


class Spans(NamedTuple):
    """An interval at each position."""

    x: Any
    lower: Any
    upper: Any
    label: str


Mark = Line | Rule | Dots | Band | Stairs | Bars | Spans


def rounded(value: float) -> str:
    """A tick such as 12.5m."""
    return words.short(round(value, 12), 6)


def percent(value: float) -> str:
    """A tick such as 0.1%."""
    return f"{100 * value:g}%"


class Scale(NamedTuple):
    """An axis. The limits and the ticks that it lacks follow from the marks."""

    label: str = ""
    text: Callable[[float], str] = rounded
    limits: tuple[float | None, float | None] = (None, None)
    ticks: Ticks | None = None
    is_log: bool = False


@dataclass(frozen=True)
class Panel:
    """Some marks, of which the later lie on top."""

    title: str
    marks: Sequence[Mark]
    x: Scale = field(default_factory=Scale)
    y: Scale = field(default_factory=Scale)
    is_sideways: bool = False
    """Whether `x` runs upwards. Only bars, spans and dots can be turned."""


class Sketch(NamedTuple):
    """Panels side by side, over one legend of the marks that have a label."""

    panels: Sequence[Panel]
    height: float = 3.3
    legend_columns: int = 4
    caution: str = ""


def categories(labels: Sequence[Any], room: int = 80) -> Ticks:
    """Ticks at 0, 1, ... with as many labels as fit in `room` characters."""
    every = -(-len(labels) * (max(len(str(label)) for label in labels) + 3) // room)
    return list(range(len(labels))[::every]), [str(label) for label in labels[::every]]


def clipped(label: object, length: int = 36) -> str:
    """A label on one line, cut short if it would crowd out the plot."""
    text = " ".join(str(label).split())
    return text if len(text) <= length else f"{textwrap.wrap(text, length - 1)[0]}…"


def band(
    x: Any, draws: Floats, name: str = "Model", then: Callable[[Floats], Any] = np.array
) -> list[Mark]:
    """The median and 90% interval of draws by position, each passed through `then`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")  # a gap in the line says so
        quantile: Any = np.nanquantile if np.isnan(draws).any() else np.quantile
        lower, median, upper = map(then, quantile(draws, [0.05, 0.5, 0.95], axis=0))
    return [
        Band(x, lower, upper, PALE, "90% interval", 0.7),
        Line(x, median, BLUE, f"{name}: median"),
    ]
