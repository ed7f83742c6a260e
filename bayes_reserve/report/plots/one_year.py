"""The plot of the one-year result."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bayes_reserve.rendering import style, words
from bayes_reserve.rendering.sketch import (
    GREY,
    PALE,
    RED,
    percent,
)

if TYPE_CHECKING:
    from bayes_reserve.quarter_end.one_year import OneYear

_BINS = 70


@style.styled()
def plot(one_year: "OneYear", basis: str = "gross") -> Figure:
    """The figure of `OneYear.plot`."""
    result, paid = one_year.draws(basis=basis), one_year._ultimate(None, basis)
    run_off, loss = paid.mean() - paid, one_year.summary(basis=basis)["loss995"].iloc[0]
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
