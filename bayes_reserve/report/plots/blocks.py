"""The figures of `Fit.plot`."""

from collections.abc import Callable

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.rendering import figures, style, words
from bayes_reserve.rendering.sketch import (
    BLUE,
    INK,
    ORANGE,
    WIDTH,
    Sketch,
    clipped,
)
from bayes_reserve.report.plots import experience as sketches
from bayes_reserve.report.plots.ratios import ratio_correlations
from bayes_reserve.validation import experience

_MOST_STATES = 24


@style.styled()
def hazards(simulation: Simulation) -> Figure:
    """With the bands of age upright, since they are many."""
    figure = figures.figure(sketches.hazards(simulation))
    for axes in figure.axes:
        axes.tick_params("x", labelrotation=90)
    return figure


@style.styled()
def future_payments(simulation: Simulation) -> Figure:
    """The mean that open claims are expected to pay, by age and, if there are several, by state."""
    claims = experience.future_payments(simulation)
    by_age = claims.groupby("band", observed=True)[["mean", "case_reserve"]].mean()
    largest = claims.groupby("state")["mean"].sum().nlargest(_MOST_STATES).index
    grid = claims.groupby(["state", "band"], observed=True)["mean"].mean().unstack()
    states = dict.fromkeys(simulation.reduced.development_cells.states)
    grid = grid.reindex([state for state in states if state in largest], columns=by_age.index)

    heights = [2.2, 0.5 + 0.23 * len(grid)][: 1 + (len(grid) > 1)]
    figure = style.Plot((WIDTH, sum(heights) + 1.0), layout="constrained")
    axes = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    at = np.arange(len(by_age))
    axes[0].plot(at, by_age["mean"], "o-", color=BLUE, label="Expected future payments")
    if by_age["case_reserve"].notna().any():
        axes[0].plot(at, by_age["case_reserve"], "D--", ms=5, color=ORANGE, label="Case reserve")
    axes[0].set(title="Mean per open claim", ylim=(min(0.0, by_age.min().min()), None))
    style.formatted(axes[0].yaxis)
    if len(grid) > 1:
        shade = PowerNorm(0.5, 0, grid.max().max(), clip=True)
        axes[1].imshow(grid, cmap="Blues", norm=shade, aspect="auto")
        for (row, column), value in np.ndenumerate(grid.to_numpy()):
            if not np.isnan(value):
                colour = "white" if shade(value) > 0.6 else INK
                text = words.short(value, 2)
                axes[1].text(column, row, text, ha="center", va="center", size=7, color=colour)
        axes[1].set_yticks(range(len(grid)), [clipped(s, 60) for s in grid.index], size=7.5)
        some = f": the largest {len(grid)}" * (claims["state"].nunique() > len(grid))
        axes[1].set_title(f"Expected, by state{some}")
        axes[1].grid(False)
    axes[-1].set_xticks(at, by_age.index, rotation=90 if len(grid) > 1 else 0)
    axes[-1].set_xlabel("Age since report")
    style.legend(figure)
    return figure


def _drawn(sketch: Callable[[Simulation], Sketch]) -> Callable[[Simulation], Figure]:
    return lambda simulation: figures.figure(sketch(simulation))


PLOTS = {
    "occurrence": _drawn(sketches.occurrence),
    "delay": _drawn(sketches.delay),
    "reported": _drawn(sketches.reported),
    "hazards": hazards,
    "payment_sizes": _drawn(sketches.payment_sizes),
    "large_claims": _drawn(sketches.large_claims),
    "future_payments": future_payments,
    "ratio_correlations": ratio_correlations,
}
