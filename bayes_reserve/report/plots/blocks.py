"""Plots of each part of a model beside the ledger."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_reserve.blocks import bands
from bayes_reserve.blocks.base import Floats
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.report import words
from bayes_reserve.report.plots import style
from bayes_reserve.report.plots.ratios import ratio_correlations
from bayes_reserve.report.plots.style import BLUE, INK, ORANGE
from bayes_reserve.validation import experience

_MOST_STATES = 24
_RATES = {
    "closing": "Closings per open claim",
    "payment": "Payments per open claim",
    "reopening": "Reopenings per closed claim",
}
_twice = partial(np.repeat, repeats=2)


@style.styled()
def occurrence(simulation: Simulation) -> Figure:
    """Reported claims by accident date, under the estimate of all accidents."""
    counts = experience.occurrence(simulation)
    figure, (axes,) = style.panels(height=3.0)
    edges = counts.edges
    bars = (edges[:-1], counts.observed, np.diff(edges))
    axes.bar(*bars, align="edge", color="#d5d9e0", edgecolor="white", lw=0.6, label="Reported")
    style.band(axes, _twice(edges)[1:-1], counts.drawn, "With IBNR claims", _twice)
    _accident_dates(axes, edges, "Accidents: reported and estimated")
    style.legend(figure)
    return figure


@style.styled()
def delay(simulation: Simulation) -> Figure:
    """The delays of reported claims, and of all claims once the late ones are allowed for."""
    counts = experience.delay(simulation)
    figure, (body, tail) = style.panels(2, height=3.0)
    seen, corrected = _beyond(counts.observed), _beyond(counts.drawn)
    least = 0.5 / counts.observed.sum()
    for axes, floor, shown in ((body, 0.01, lambda share: 1 - share), (tail, least, np.array)):
        x = _delays(axes, simulation, np.median(corrected, axis=0), floor)
        axes.plot(x, shown(seen[: len(x)]), "--", color=ORANGE, label="Observed", zorder=3)
        style.band(axes, x, shown(corrected[:, : len(x)]), "Corrected for IBNR claims")
        axes.set_xlim(left=0)
    body.set(title="Share reported by then", ylim=(0, 1.02))
    style.percent(body.yaxis)
    _tail(tail, "Share reported later", least)
    style.legend(figure)
    return figure


@style.styled()
def reported(simulation: Simulation) -> Figure:
    """The claims reported so far, in the ledger and in histories that the model draws."""
    counts, delays = experience.reported(simulation)
    figure, (by_date, by_delay) = style.panels(2, height=3.0)
    edges = counts.edges
    _dots(by_date, (edges[:-1] + edges[1:]) / 2, counts.observed)
    style.band(by_date, _twice(edges)[1:-1], counts.drawn, then=_twice)
    _accident_dates(by_date, edges, "Claims reported so far")
    seen, least = _beyond(delays.observed), 0.5 / delays.observed.sum()
    x = _delays(by_delay, simulation, seen, least)
    _dots(by_delay, x, seen[: len(x)])
    style.band(by_delay, x, _beyond(delays.drawn)[:, : len(x)])
    _tail(by_delay, "Their share reported later", least)
    style.legend(figure)
    return figure


@style.styled()
def hazards(simulation: Simulation) -> Figure:
    """Rates of events by claim age, in the ledger and in histories that the model draws."""
    rates = experience.hazards(simulation)
    happens = [n for n, own in enumerate(rates.observed) if np.nansum(own) > 0] or [0]
    figure, panels = style.panels(len(happens), height=3.3)
    labels = bands.labels(rates.edges[:-1])
    at = np.arange(len(labels))
    for axes, event in zip(panels, happens, strict=True):
        _dots(axes, at, rates.observed[event])
        steps = _twice(np.arange(len(at) + 1) - 0.5)[1:-1]
        style.band(axes, steps, rates.drawn[:, event], then=_twice)
        axes.set_xticks(at, labels, rotation=90)
        axes.set(title=_RATES[experience.EVENTS[event]], xlabel="Age since report", ylim=(0, None))
    panels[0].set_ylabel("Rate per year")
    style.legend(figure)
    return figure


@style.styled()
def payment_sizes(simulation: Simulation) -> Figure:
    """The sizes of payments, in the ledger and in histories that the model draws."""
    sizes = experience.payment_sizes(simulation)
    figure, (body, tail) = style.panels(2, height=3.1)
    edges, count = sizes.edges, sizes.observed.sum()
    shares = sizes.drawn / np.maximum(sizes.drawn.sum(axis=1, keepdims=True), 1)
    middles = np.sqrt(edges[1:-2] * edges[2:-1])  # the bins at the ends have no middle
    _dots(body, middles, sizes.observed[1:-1] / count)
    style.band(body, middles, shares[:, 1:-1])
    body.set(title="Payments by size", ylabel="Share of payments", ylim=(0, None))

    above = _beyond(sizes.observed)[:-1]
    start = max(int((above > 0.5).sum()) - 1, 1)
    seen = np.where(above > 0, above, np.nan)
    _dots(tail, edges[start:-1], seen[start:])
    style.band(tail, edges[start:-1], _beyond(sizes.drawn)[:, start:-1])
    _tail(tail, "Share of payments above a size", 0.5 / count)
    for axes in (body, tail):
        axes.set(xscale="log", xlabel="Size of a payment")
        style.rounded(axes.xaxis)
    style.percent(body.yaxis)
    style.legend(figure)
    return figure


@style.styled()
def large_claims(simulation: Simulation, replayed: Floats | None = None) -> Figure:
    """How many claims have paid over each amount, in the ledger and in the model's histories.

    Given what claims paid in the verdict's replays, it draws no histories of its own.
    """
    if replayed is None:
        counts = experience.large_claims(simulation)
    else:
        counts = experience.replayed_large_claims(replayed)
    figure, (axes,) = style.panels(height=3.3)
    amounts = counts.edges[1:-1]
    seen, drawn = (
        each[..., :0:-1].cumsum(axis=-1)[..., ::-1] for each in (counts.observed, counts.drawn)
    )
    _dots(axes, amounts, np.where(seen > 0, seen, np.nan))
    style.band(axes, amounts, drawn)
    if amounts[0] < (threshold := simulation.large_threshold) < amounts[-1]:
        axes.axvline(
            threshold, color=INK, ls=":", lw=1, label=f"Large: {words.short(threshold, 3)}"
        )
    axes.set(xscale="log", yscale="log", ylim=(0.7, None), xlabel="Paid to date on a claim")
    axes.set(title="Claims that have paid more than an amount", ylabel="Claims")
    for axis in (axes.xaxis, axes.yaxis):
        style.rounded(axis)
    style.legend(figure)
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
    figure = style.Plot((style.WIDTH, sum(heights) + 1.0), layout="constrained")
    axes = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    at = np.arange(len(by_age))
    axes[0].plot(at, by_age["mean"], "o-", color=BLUE, label="Expected future payments")
    if by_age["case_reserve"].notna().any():
        axes[0].plot(at, by_age["case_reserve"], "D--", ms=5, color=ORANGE, label="Case reserve")
    axes[0].set(title="Mean per open claim", ylim=(min(0.0, by_age.min().min()), None))
    style.rounded(axes[0].yaxis)
    if len(grid) > 1:
        shade = PowerNorm(0.5, 0, grid.max().max(), clip=True)
        axes[1].imshow(grid, cmap="Blues", norm=shade, aspect="auto")
        for (row, column), value in np.ndenumerate(grid.to_numpy()):
            if not np.isnan(value):
                colour = "white" if shade(value) > 0.6 else INK
                text = words.short(value, 2)
                axes[1].text(column, row, text, ha="center", va="center", size=7, color=colour)
        axes[1].set_yticks(range(len(grid)), [style.clipped(s, 60) for s in grid.index], size=7.5)
        some = f": the largest {len(grid)}" * (claims["state"].nunique() > len(grid))
        axes[1].set_title(f"Expected, by state{some}")
        axes[1].grid(False)
    axes[-1].set_xticks(at, by_age.index, rotation=90 if len(grid) > 1 else 0)
    axes[-1].set_xlabel("Age since report")
    style.legend(figure)
    return figure


def _dots(axes: Axes, x: Any, observed: Floats) -> None:
    axes.plot(x, observed, "o", color=ORANGE, ms=3.5, label="Observed", zorder=3)


def _accident_dates(axes: Axes, edges: Floats, title: str) -> None:
    """Label a plot of claims between some accident dates."""
    months = round(float(np.median(np.diff(edges))) * 12)
    period = {1: "month", 3: "quarter", 12: "year"}.get(months, "period")
    axes.set(title=title, ylabel=f"Claims per {period}", xlabel="Accident date")
    axes.set(xlim=edges[[0, -1]], ylim=(0, None))
    if edges[-1] - edges[0] >= 3:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    else:
        ticks = edges[:: -(-len(edges) // 5)]
        starts = np.floor((ticks - 1970) * 12 + 1e-6).astype(int).astype("M8[M]")
        axes.set_xticks(ticks, starts.astype(str))
    style.rounded(axes.yaxis)


def _delays(axes: Axes, simulation: Simulation, later: Floats, least: float) -> Floats:
    """Label a plot of delays as far as the share `later` is above `least`, and give its points."""
    window = simulation.reduced.arrival_cells.window
    years = window.edges[: max(int((later > least).sum()) + 1, 3)] / window.grid.per_year
    unit = "days" if years[-1] < 0.5 else "months" if years[-1] <= 3 else "years"
    since = "accident" if window.unit == "day" else f"start of the accident {window.unit}"
    axes.set_xlabel(f"{unit.capitalize()} from the {since}")
    return years * {"days": 365.25, "months": 12, "years": 1}[unit]


def _tail(axes: Axes, title: str, least: float) -> None:
    axes.set(title=title, yscale="log", ylim=(least, 1))
    style.percent(axes.yaxis)


def _beyond(counts: Floats) -> Floats:
    """The share at or beyond each edge of the bins."""
    later = np.flip(np.flip(counts, -1).cumsum(axis=-1), -1)
    return np.append(later, 0 * later[..., :1], axis=-1) / np.maximum(later[..., :1], 1)


PLOTS = {
    "occurrence": occurrence,
    "delay": delay,
    "reported": reported,
    "hazards": hazards,
    "payment_sizes": payment_sizes,
    "large_claims": large_claims,
    "future_payments": future_payments,
    "ratio_correlations": ratio_correlations,
}
