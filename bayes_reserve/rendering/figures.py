"""Sketches as Matplotlib figures."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reserve.rendering import style
from bayes_reserve.rendering.sketch import (
    INK,
    ORANGE,
    Band,
    Bars,
    Dots,
    Line,
    Mark,
    Panel,
    Rule,
    Sketch,
    Spans,
    Stairs,
)


@style.styled()
def figure(sketch: Sketch) -> Figure:
    """The figure that the public `plot` methods return."""
    made, each = style.panels(len(sketch.panels), sketch.height)
    for axes, panel in zip(each, sketch.panels, strict=True):
        for mark in panel.marks:
            _draw(axes, mark, is_sideways=panel.is_sideways)
        _frame(axes, panel)
    style.legend(made, sketch.legend_columns)
    style.caution(made, sketch.caution)
    return made


def _draw(axes: Axes, mark: Mark, *, is_sideways: bool) -> None:
    draw: Any
    match mark:
        case Line(x, y, colour, label, dashes, width):
            axes.plot(x, y, color=colour, ls=dashes, lw=width, label=label)
        case Rule(x, colour, label, dashes, width):
            axes.axvline(x, color=colour, ls=dashes, lw=width, label=label)
        case Dots(x, y, label, size, is_diamond):
            look: Any = (
                {"marker": "D", "mec": "white", "mew": 0.5} if is_diamond else {"marker": "o"}
            )
            points = (y, x) if is_sideways else (x, y)
            axes.plot(*points, ls="", ms=size, color=ORANGE, label=label, **look)
        case Band(x, lower, upper, colour, label, opacity):
            axes.fill_between(x, lower, upper, color=colour, alpha=opacity, lw=0, label=label)
        case Stairs(edges, heights, colour, label):
            axes.stairs(heights, edges, fill=True, color=colour, label=label)
        case Bars(x, heights, width, colour, label, base):
            draw = axes.barh if is_sideways else axes.bar
            draw(x, heights, width, base, color=colour, label=label)
        case Spans(x, lower, upper, label):
            draw = axes.hlines if is_sideways else axes.vlines
            draw(x, lower, upper, color=INK, lw=1.2, label=label)


def _frame(axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title)
    for name, scale in zip("yx" if panel.is_sideways else "xy", (panel.x, panel.y), strict=True):
        axes.set(**{f"{name}scale": "log"} if scale.is_log else {})
        if scale.limits != (None, None):
            axes.set(**{f"{name}lim": scale.limits})
        axis = getattr(axes, f"{name}axis")
        axis.set_label_text(scale.label)
        axis.grid(scale is panel.y)
        if scale.ticks:
            axis.set_ticks(*scale.ticks)
        else:
            style.formatted(axis, scale.text)
