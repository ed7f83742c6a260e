"""Plots of the reserve: its distribution, by group, and as cash flows."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reserve.blocks.base import Floats
from bayes_reserve.errors import InputError, require_type
from bayes_reserve.projection.outcomes import PAYMENT_PERIODS
from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.projection.tally import ACCIDENT_PERIODS
from bayes_reserve.report import words
from bayes_reserve.report.plots import style
from bayes_reserve.report.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PALE
from bayes_reserve.report.tables import folded
from bayes_reserve.validation.comparison import chain_ladder

_BINS = 70
_MOST_SEGMENTS = 25
_FANS = {0.99: "#dfeaf5", 0.9: PALE, 0.5: "#6b9dcd"}


@style.styled()
def plot(
    reserves: Reserves,
    by: str | None = None,
    kind: str | None = None,
    basis: str = "gross",
    discounted: bool = False,
) -> Figure:
    """The figure of `Reserves.plot`."""
    if by is not None:
        require_type("A plot's by, one grouping,", by, str)
    kind = kind or reserves.kinds[0]
    measure: dict[str, Any] = {"basis": basis, "discounted": discounted}
    draws, title = reserves.draws(kind, by=by, **measure), words.title(kind, **measure)
    heavy = reserves.heavy_tail and not kind.endswith("_count")
    if by is None:
        is_plain = basis == "gross" and not discounted
        marks = _benchmarks(reserves, kind) if is_plain else {}
        figure = _distribution(draws.to_numpy(), title, marks, heavy=heavy)
    elif by in PAYMENT_PERIODS:
        figure = _fan(folded(draws.to_pandas(), most=60), title, by)
    else:
        figure = _groups(reserves.summary(by, kind=kind, **measure), title, by, heavy=heavy)
    style.caution(figure, words.HEAVY_TAIL * heavy)
    return figure


def _benchmarks(reserves: Reserves, kind: str) -> dict[str, tuple[float, str, str]]:
    """The figures that compare with a gross, undiscounted result, with their colour and dashes."""
    marks = {}
    if kind in ("total", "rbns") and (held := reserves._claims.audit.case_reserves) is not None:
        marks["Case reserves"] = (held, ORANGE, "--")
    if kind in ("total", "ibnr_count"):
        with suppress(InputError):  # there may be no triangle
            total = chain_ladder(reserves, kind).loc["all"]
            name = "Paid chain ladder" if kind == "total" else "Chain ladder"
            marks[name] = (total["chain_ladder"], GREEN, "-.")
            if "incurred_chain_ladder" in total:
                marks["Incurred chain ladder"] = (total["incurred_chain_ladder"], GREEN, ":")
    if kind == "total" and reserves.valuation.booked:
        marks["Booked"] = (reserves.valuation.booked, style.SERIES[3], "-")
    return marks


def _distribution(
    draws: Floats, title: str, marks: dict[str, tuple[float, str, str]], *, heavy: bool
) -> Figure:
    figure, (axes,) = style.panels()
    first, lower, median, upper, var, last = np.quantile(
        draws, [0.0005, 0.05, 0.5, 0.95, 0.995, 0.998]
    )
    span = (last - first) or 1.0
    edges = np.linspace(first, first + span, _BINS + 1)
    if (draws == draws.round()).all():  # bins of unequal numbers of counts would look ragged
        width = np.ceil(span / _BINS)
        edges = np.arange(np.floor(first) - 0.5, last + width + 0.5, width)
    share = np.histogram(draws, edges)[0] / len(draws)
    axes.stairs(share, edges, fill=True, color=_FANS[0.99])
    inside = np.clip(edges, lower, upper)
    label = f"90% interval: {words.short(lower)} to {words.short(upper)}"
    axes.stairs(share, inside, fill=True, color=PALE, label=label)
    axes.stairs(share, edges, color=BLUE, lw=0.7)

    centre = ("Median", median) if heavy else ("Mean", draws.mean())
    lines = {centre[0]: (centre[1], INK, "-"), "99.5% quantile": (var, GREY, "--")} | marks
    for name, (value, colour, dashes) in lines.items():
        label = f"{name}: {words.short(value)}"
        if first - 2 * span < value < last + 2 * span:
            axes.axvline(value, color=colour, ls=dashes, lw=1.5, label=label)
        else:
            axes.plot([], [], color=colour, ls=dashes, label=f"{label} (off the scale)")
    axes.set(title=title, ylabel="Share of outcomes")
    style.rounded(axes.xaxis)
    style.percent(axes.yaxis)
    style.legend(figure, 3 if len(lines) > 3 else 4)
    return figure


def _groups(table: pd.DataFrame, title: str, by: str, *, heavy: bool) -> Figure:
    upright = by in ACCIDENT_PERIODS
    title = f"{title} by {by.replace('_', ' ') if upright else style.clipped(by)}"
    if not upright:
        if len(table) > _MOST_SEGMENTS:
            title += f": the largest {_MOST_SEGMENTS} of {len(table):,}"
        table = table.nlargest(_MOST_SEGMENTS, "q50" if heavy else "mean")[::-1]
    figure, (axes,) = style.panels(height=3.3 if upright else 1.4 + 0.3 * len(table))
    at = np.arange(len(table))
    bar: Any = axes.bar if upright else axes.barh
    if heavy or "ibnr" not in table:
        centre = "q50" if heavy else "mean"
        bar(at, table[centre], 0.7, color=PALE, label=words.heading(centre))
    else:
        bar(at, table["rbns"], 0.7, color=PALE, label="RBNS, mean")
        bar(at, table["ibnr"], 0.7, table["rbns"], color=BLUE, label="IBNR, mean")
    lines: Any = axes.vlines if upright else axes.hlines
    lines(at, table["q05"], table["q95"], color=INK, lw=1.2, label="90% interval")
    if "case_reserves" in table:
        points = (at, table["case_reserves"])[:: 1 if upright else -1]
        size = 5 if len(table) < 30 else 3
        axes.plot(*points, "D", ms=size, color=ORANGE, mec="white", mew=0.5, label="Case reserves")
    if upright:
        style.categories(axes, list(table.index))
    else:
        axes.set_yticks(at, [style.clipped(label) for label in table.index])
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")
    style.rounded(axes.yaxis if upright else axes.xaxis)
    axes.set_title(title)
    style.legend(figure)
    return figure


def _fan(draws: pd.DataFrame, title: str, by: str) -> Figure:
    figure, (each, so_far) = style.panels(2)
    values, labels = draws.to_numpy(), list(draws.columns[:-1])
    at, width = np.arange(len(labels)), len(labels) / 20
    _fill(each, at, values[:, :-1])
    _fill(so_far, at, values[:, :-1].cumsum(axis=1))
    end = at[-1] + 5 * width  # apart, since it also holds the periods that are not drawn
    _fill(so_far, np.array([end - width, end + width]), values.sum(axis=1)[:, None].repeat(2, 1))
    style.categories(each, labels, room=44)
    style.categories(so_far, labels, room=32)
    shown = [label.get_text() for label in so_far.get_xticklabels()]
    so_far.set_xticks([*so_far.get_xticks(), end], [*shown, "All"])
    for axes in (each, so_far):
        axes.set_ylim(bottom=min(axes.dataLim.ymin, 0.0))
        style.rounded(axes.yaxis)
    each.set_title(f"{title}, by {PAYMENT_PERIODS[by]}")
    so_far.set_title("Cumulative")
    style.legend(figure)
    return figure


def _fill(axes: Axes, at: np.ndarray, draws: Floats) -> None:
    axes.plot(at, np.median(draws, axis=0), color=INK, lw=1.4, label="Median")
    for level, colour in _FANS.items():
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        axes.fill_between(at, lower, upper, color=colour, lw=0, label=f"{level:.0%} interval")
