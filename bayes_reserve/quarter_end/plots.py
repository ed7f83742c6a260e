"""The plots of a movement and of the one-year result."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.rendering import style, words
from bayes_reserve.rendering.sketch import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, percent

_ERRORS = 2
_BINS = 70


@style.styled()
def waterfall(table: pd.DataFrame, days: Sequence[np.datetime64], title: str) -> Figure:
    """Each step starts where the one before it ends. Those that are exactly nil are left out."""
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
    for position, day in zip((0, -1), days, strict=True):
        names[position] += f"\n{day}"
    axes.set_xticks(place, names)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    axes.set_ylim(bottom=0 if (end - error).min() >= 0 else None)
    axes.set_title(title)
    style.formatted(axes.yaxis)
    style.legend(figure)
    return figure


@style.styled()
def year_and_run_off(result: Floats, paid: Floats, loss: float, basis: str) -> Figure:
    """The one-year `result` and its 99.5% `loss`, beside the result of all that is `paid`."""
    run_off = paid.mean() - paid
    ends = np.quantile([result, run_off], [0.002, 0.9995], axis=1)
    edges = np.linspace(ends.min(), ends.min() + (np.ptp(ends) or 1.0), _BINS + 1)
    year, whole = (np.histogram(each, edges)[0] / len(each) for each in (result, run_off))
    figure, (axes,) = style.panels()
    axes.stairs(year, edges, fill=True, color=PALE, label="In one year")
    axes.stairs(whole, edges, color=GREY, label="Over the whole run-off")
    axes.axvline(-loss, color=RED, ls="--", label=f"One-year 99.5% loss: {words.short(loss)}")
    axes.set(
        title=f"Claims development result, {basis}",
        xlabel="Loss (negative) or profit on the opening reserve",
        ylabel="Share of outcomes",
    )
    style.formatted(axes.xaxis)
    style.formatted(axes.yaxis, percent)
    style.legend(figure)
    return figure
