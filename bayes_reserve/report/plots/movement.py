"""The waterfall from the previous reserve to this one."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bayes_reserve.projection.valuation import Measure
from bayes_reserve.rendering import style, words
from bayes_reserve.rendering.sketch import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
)

if TYPE_CHECKING:
    from bayes_reserve.quarter_end.movement import Movement

_ERRORS = 2


@style.styled()
def waterfall(movement: "Movement", measure: Measure) -> Figure:
    """Each step starts where the one before it ends. Those that are exactly nil are left out."""
    basis, discounted = measure
    table = movement.table(basis=basis, discounted=discounted)
    is_end = table.index.isin(["opening", "closing"])
    table, is_end = table[is_end | (table["mean"] != 0)], is_end[is_end | (table["mean"] != 0)]
    step, place = table["mean"].to_numpy(), np.arange(len(table))
    end = np.append(step[:-1].cumsum(), step[-1])
    start, error = end - step, _ERRORS * table["mcse"].to_numpy()

    figure, (axes,) = style.panels()
    colours = np.where(is_end, BLUE, np.where(step > 0, ORANGE, GREEN))
    axes.bar(place, step, 0.62, start, color=colours)
    axes.hlines(end[:-1], place[:-1] + 0.31, place[1:] - 0.31, color=GREY, lw=0.8)
    label = f"{_ERRORS} Monte Carlo errors"
    axes.errorbar(place, end, error, fmt="none", color=INK, lw=0.8, capsize=2, label=label)
    for x, top, amount, plain in zip(
        place, np.maximum(start, end + error), step, is_end, strict=True
    ):
        text = ("+" if amount > 0 and not plain else "") + words.short(amount).replace(
            "-", "\u2212"
        )
        axes.annotate(text, (x, top), (0, 3), textcoords="offset points", ha="center")
    names = [textwrap.fill(words.heading(name), 12) for name in table.index]
    for position, day in zip((0, -1), movement._days, strict=True):
        names[position] += f"\n{day}"
    axes.set_xticks(place, names)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    axes.set_ylim(bottom=0 if (end - error).min() >= 0 else None)
    axes.set_title(words.title(movement._kind, basis, discounted))
    style.formatted(axes.yaxis)
    style.legend(figure)
    return figure
