"""The plot of a back-test."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.rendering import style, words
from bayes_reserve.rendering.sketch import (
    INK,
    SERIES,
    clipped,
)
from bayes_reserve.validation.chain_ladder import BENCHMARKS

_CASE = ["valuation_date", "until"]


@style.styled()
def forecasts(table: pd.DataFrame, level: float, measure: str | None = None) -> Figure:
    """A row for each date and horizon, with every model's interval about the outcome."""
    if table.empty:
        raise InputError("The back-test has no forecast to plot. See its failures.")
    own = table[~table["model"].isin(BENCHMARKS)]
    measure = measure or (own if len(own) else table)["measure"].iloc[0]
    require_choice("measure", measure, table["measure"].unique())
    table = table[table["measure"] == measure]
    table = table.assign(row=table.groupby(_CASE).ngroup())
    cases, models = table.groupby("row").first(), table["model"].unique()

    figure, (axes,) = style.panels(height=1.4 + len(cases) * (0.22 + 0.08 * len(models)))
    ends = cases.index - 0.42, cases.index + 0.42
    axes.vlines(cases["actual"], *ends, color=INK, lw=2, label="Outcome", zorder=3)
    offsets = (np.arange(len(models)) - (len(models) - 1) / 2) * 0.7 / len(models)
    for model, offset, colour, marker in zip(models, offsets, cycle(SERIES), cycle("os^Dv")):
        rows = table[table["model"] == model]
        label = f" {clipped(model)}" + " (NOT converged)" * (not rows["converged"].all())
        axes.hlines(rows["row"] + offset, rows["lower"], rows["upper"], color=colour, lw=1.5)
        axes.plot(rows["mean"], rows["row"] + offset, marker, ms=4, color=colour, label=label)
    axes.set_yticks(cases.index, cases[_CASE].agg(" to ".join, axis=1))
    axes.set_yticks(cases.index[1:] - 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(False, which="major")
    axes.grid(True, which="minor", axis="y")
    axes.set_ylim(len(cases) - 0.5, -0.5)
    axes.set_title(f"{words.MEASURES[measure]}: mean and {level:.0%} interval of forecasts")
    style.formatted(axes.xaxis)
    style.legend(figure, 5)
    return figure
