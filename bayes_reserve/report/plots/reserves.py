"""Sketches of the reserve: its distribution, by group, and as cash flows."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.errors import InputError, require_type
from bayes_reserve.projection.grouped_draws import PAYMENT_PERIODS
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.tally import ACCIDENT_PERIODS
from bayes_reserve.rendering import words
from bayes_reserve.rendering.sketch import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    SERIES,
    Band,
    Bars,
    Dots,
    Line,
    Mark,
    Panel,
    Rule,
    Scale,
    Sketch,
    Spans,
    Stairs,
    Ticks,
    categories,
    clipped,
    percent,
)
from bayes_reserve.rendering.tables import folded
from bayes_reserve.validation.classical_reserves import chain_ladder

_BINS = 70
_MOST_SEGMENTS = 25
_FANS = {0.99: "#dfeaf5", 0.9: PALE, 0.5: "#6b9dcd"}


def sketch(
    reserves: ReserveDraws,
    by: str | None = None,
    kind: str | None = None,
    basis: str = "gross",
    discounted: bool = False,
) -> Sketch:
    """What `Reserves.plot` shows."""
    if by is not None:
        require_type("A plot's by, one grouping,", by, str)
    kind = kind or reserves.kinds[0]
    measure: dict[str, Any] = {"basis": basis, "discounted": discounted}
    draws, title = reserves.draws(kind, by=by, **measure), words.title(kind, **measure)
    heavy = reserves.heavy_tail and not kind.endswith("_count")
    if by is None:
        is_plain = basis == "gross" and not discounted
        marks = _benchmarks(reserves, kind) if is_plain else {}
        made = _distribution(draws.to_numpy(), title, marks, heavy=heavy)
    elif by in PAYMENT_PERIODS:
        made = _fan(folded(draws.to_pandas(), most=60), title, by)
    else:
        made = _groups(reserves.summary(by, kind=kind, **measure), title, by, heavy=heavy)
    return made._replace(caution=words.HEAVY_TAIL * heavy)


def _benchmarks(reserves: ReserveDraws, kind: str) -> dict[str, tuple[float, str, str]]:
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
        marks["Booked"] = (reserves.valuation.booked, SERIES[3], "-")
    return marks


def _distribution(
    draws: Floats, title: str, marks: dict[str, tuple[float, str, str]], *, heavy: bool
) -> Sketch:
    first, lower, median, upper, var, last = np.quantile(
        draws, [0.0005, 0.05, 0.5, 0.95, 0.995, 0.998]
    )
    span = (last - first) or 1.0
    edges = np.linspace(first, first + span, _BINS + 1)
    if (draws == draws.round()).all():  # bins of unequal numbers of counts would look ragged
        width = np.ceil(span / _BINS)
        edges = np.arange(np.floor(first) - 0.5, last + width + 0.5, width)
    share = np.histogram(draws, edges)[0] / len(draws)
    label = f"90% interval: {words.short(lower)} to {words.short(upper)}"
    shown: list[Mark] = [
        Stairs(edges, share, _FANS[0.99]),
        Stairs(np.clip(edges, lower, upper), share, PALE, label),
        Line(edges.repeat(2), np.r_[0, share.repeat(2), 0], BLUE, width=0.7),
    ]
    centre = ("Median", median) if heavy else ("Mean", draws.mean())
    lines = {centre[0]: (centre[1], INK, "-"), "99.5% quantile": (var, GREY, "--")} | marks
    for name, (value, colour, dashes) in lines.items():
        label = f"{name}: {words.short(value)}"
        if first - 2 * span < value < last + 2 * span:
            shown.append(Rule(value, colour, label, dashes))
        else:
            shown.append(Line([], [], colour, f"{label} (off the scale)", dashes))
    panel = Panel(title, shown, y=Scale("Share of outcomes", percent, (0, None)))
    return Sketch([panel], legend_columns=3 if len(lines) > 3 else 4)


def _groups(table: pd.DataFrame, title: str, by: str, *, heavy: bool) -> Sketch:
    upright = by in ACCIDENT_PERIODS
    title = f"{title} by {by.replace('_', ' ') if upright else clipped(by)}"
    if not upright:
        if len(table) > _MOST_SEGMENTS:
            title += f": the largest {_MOST_SEGMENTS} of {len(table):,}"
        table = table.nlargest(_MOST_SEGMENTS, "q50" if heavy else "mean")[::-1]
    at, columns = np.arange(len(table)), {name: table[name].to_numpy() for name in table}
    marks: list[Mark] = []
    if heavy or "ibnr" not in table:
        centre = "q50" if heavy else "mean"
        marks.append(Bars(at, columns[centre], 0.7, PALE, words.heading(centre)))
    else:
        marks.append(Bars(at, columns["rbns"], 0.7, PALE, "RBNS, mean"))
        marks.append(Bars(at, columns["ibnr"], 0.7, BLUE, "IBNR, mean", columns["rbns"]))
    marks.append(Spans(at, columns["q05"], columns["q95"], "90% interval"))
    if "case_reserves" in table:
        size = 5 if len(table) < 30 else 3
        marks.append(Dots(at, columns["case_reserves"], "Case reserves", size, is_diamond=True))
    if upright:
        return Sketch([Panel(title, marks, Scale(ticks=categories(list(table.index))))])
    names = Scale(ticks=(at.tolist(), [clipped(label) for label in table.index]))
    return Sketch([Panel(title, marks, names, is_sideways=True)], 1.4 + 0.3 * len(table))


def _fan(draws: pd.DataFrame, title: str, by: str) -> Sketch:
    values, labels = draws.to_numpy(), list(draws.columns[:-1])
    at, width = np.arange(len(labels)), len(labels) / 20
    end = at[-1] + 5 * width  # apart, since it also holds the periods that are not drawn
    in_all = _fill(np.array([end - width, end + width]), values.sum(axis=1)[:, None].repeat(2, 1))
    each, so_far = _fill(at, values[:, :-1]), _fill(at, values[:, :-1].cumsum(axis=1)) + in_all
    places, names = categories(labels, room=32)

    def panel(title: str, marks: list[Mark], ticks: Ticks) -> Panel:
        least = min(mark.lower.min(initial=0.0) for mark in marks if isinstance(mark, Band))
        return Panel(title, marks, Scale(ticks=ticks), Scale(limits=(least, None)))

    first = panel(f"{title}, by {PAYMENT_PERIODS[by]}", each, categories(labels, room=44))
    return Sketch([first, panel("Cumulative", so_far, ([*places, end], [*names, "All"]))])


def _fill(at: np.ndarray, draws: Floats) -> list[Mark]:
    outside = (1 - np.array([*_FANS])) / 2
    median, *ends = np.quantile(draws, [0.5, *outside, *(1 - outside)], axis=0)
    bands = [
        Band(at, ends[n], ends[n + len(_FANS)], colour, f"{level:.0%} interval")
        for n, (level, colour) in enumerate(_FANS.items())
    ]
    return [*bands, Line(at, median, INK, "Median")]
