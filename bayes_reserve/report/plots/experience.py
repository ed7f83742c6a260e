"""Sketches of each part of a model beside the ledger."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.rendering import words
from bayes_reserve.rendering.sketch import (
    INK,
    ORANGE,
    Bars,
    Dots,
    Line,
    Mark,
    Panel,
    Rule,
    Scale,
    Sketch,
    Ticks,
    band,
    percent,
)
from bayes_reserve.validation import experience

_RATES = {
    "closing": "Closings per open claim",
    "payment": "Payments per open claim",
    "reopening": "Reopenings per closed claim",
}
_twice = partial(np.repeat, repeats=2)


def occurrence(simulation: Simulation) -> Sketch:
    """Reported claims by accident date, under the estimate of all accidents."""
    counts = experience.occurrence(simulation)
    edges = counts.edges
    marks = [
        Bars(_middles(edges), counts.observed, 0.95 * np.diff(edges), "#d5d9e0", "Reported"),
        *band(_twice(edges)[1:-1], counts.drawn, "With IBNR claims", _twice),
    ]
    return Sketch([_by_accident("Accidents: reported and estimated", marks, edges, 10)], 3.0)


def delay(simulation: Simulation) -> Sketch:
    """The delays of reported claims, and of all claims once the late ones are allowed for."""
    counts = experience.delay(simulation)
    seen, corrected = _beyond(counts.observed), _beyond(counts.drawn)
    least, later = 0.5 / counts.observed.sum(), np.median(corrected, axis=0)

    def panel(title: str, seen: Floats, drawn: Floats, floor: float, y: Scale) -> Panel:
        x, scale = _delays(simulation, later, floor)
        marks = band(x, drawn[:, : len(x)], "Corrected for IBNR claims")
        marks.append(Line(x, seen[: len(x)], ORANGE, "Observed", "--"))
        return Panel(title, marks, scale._replace(limits=(0, None)), y)

    body = panel(
        "Share reported by then", 1 - seen, 1 - corrected, 0.01, Scale("", percent, (0, 1.02))
    )
    return Sketch([body, panel("Share reported later", seen, corrected, least, _tail(least))], 3.0)


def reported(simulation: Simulation) -> Sketch:
    """The claims reported so far, in the ledger and in histories that the model draws."""
    counts, delays = experience.reported(simulation)
    edges = counts.edges
    marks = band(_twice(edges)[1:-1], counts.drawn, then=_twice)
    marks.append(Dots(_middles(edges), counts.observed))
    by_date = _by_accident("Claims reported so far", marks, edges, 6)
    seen, least = _beyond(delays.observed), 0.5 / delays.observed.sum()
    x, scale = _delays(simulation, seen, least)
    marks = [*band(x, _beyond(delays.drawn)[:, : len(x)]), Dots(x, seen[: len(x)])]
    return Sketch([by_date, Panel("Their share reported later", marks, scale, _tail(least))], 3.0)


def hazards(simulation: Simulation) -> Sketch:
    """Rates of events by claim age, in the ledger and in histories that the model draws."""
    rates = experience.hazards(simulation)
    happens = [n for n, own in enumerate(rates.observed) if np.nansum(own) > 0] or [0]
    labels = bands.labels(rates.edges[:-1])
    at = np.arange(len(labels))
    steps = _twice(np.arange(len(at) + 1) - 0.5)[1:-1]
    return Sketch(
        [
            Panel(
                _RATES[experience.EVENTS[event]],
                [*band(steps, rates.drawn[:, event], then=_twice), Dots(at, rates.observed[event])],
                Scale("Age since report", ticks=(at.tolist(), list(labels))),
                Scale("Rate per year" * (event == happens[0]), "{:g}".format, (0, None)),
            )
            for event in happens
        ]
    )


def payment_sizes(simulation: Simulation) -> Sketch:
    """The sizes of payments, in the ledger and in histories that the model draws."""
    sizes, scale = experience.payment_sizes(simulation), Scale("Size of a payment", is_log=True)
    edges, count = sizes.edges, sizes.observed.sum()
    shares = sizes.drawn / np.maximum(sizes.drawn.sum(axis=1, keepdims=True), 1)
    middles = np.sqrt(edges[1:-2] * edges[2:-1])  # the bins at the ends have no middle
    marks = [*band(middles, shares[:, 1:-1]), Dots(middles, sizes.observed[1:-1] / count)]
    body = Panel("Payments by size", marks, scale, Scale("Share of payments", percent, (0, None)))

    above = _beyond(sizes.observed)[:-1]
    start = max(int((above > 0.5).sum()) - 1, 1)
    x, seen = edges[start:-1], np.where(above > 0, above, np.nan)
    marks = [*band(x, _beyond(sizes.drawn)[:, start:-1]), Dots(x, seen[start:])]
    tail = Panel("Share of payments above a size", marks, scale, _tail(0.5 / count))
    return Sketch([body, tail], 3.1)


def large_claims(simulation: Simulation, replayed: Floats | None = None) -> Sketch:
    """How many claims have paid over each amount, in the ledger and in the model's histories.

    Given what claims paid in the verdict's replays, it draws no histories of its own.
    """
    if replayed is None:
        counts = experience.large_claims(simulation)
    else:
        counts = experience.replayed_large_claims(replayed)
    amounts = counts.edges[1:-1]
    seen, drawn = (
        each[..., :0:-1].cumsum(axis=-1)[..., ::-1] for each in (counts.observed, counts.drawn)
    )
    marks = [*band(amounts, drawn), Dots(amounts, np.where(seen > 0, seen, np.nan))]
    if amounts[0] < (threshold := simulation.large_threshold) < amounts[-1]:
        marks.append(Rule(threshold, INK, f"Large: {words.short(threshold, 3)}", ":", 1.0))
    x = Scale("Paid to date on a claim", is_log=True)
    y = Scale("Claims", limits=(0.7, None), is_log=True)
    return Sketch([Panel("Claims that have paid more than an amount", marks, x, y)])


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _by_accident(title: str, marks: Sequence[Mark], edges: Floats, most_years: int) -> Panel:
    """A panel of claims between some accident dates."""
    months = round(float(np.median(np.diff(edges))) * 12)
    period = {1: "month", 3: "quarter", 12: "year"}.get(months, "period")
    x = Scale("Accident date", limits=(edges[0], edges[-1]), ticks=_dates(edges, most_years))
    return Panel(title, marks, x, Scale(f"Claims per {period}", limits=(0, None)))


def _dates(edges: Floats, most_years: int) -> Ticks:
    """Whole years, or on a short history some of the edges."""
    if edges[-1] - edges[0] >= 3:
        step = int(np.ceil((edges[-1] - edges[0]) / most_years - 1e-6))
        years = np.arange(np.ceil(edges[0] - 1e-6), edges[-1] + 1e-6, step)
        return years.tolist(), [f"{year:.0f}" for year in years]
    ticks = edges[:: -(-len(edges) // 5)]
    starts = np.floor((ticks - 1970) * 12 + 1e-6).astype(int).astype("M8[M]")
    return ticks.tolist(), starts.astype(str).tolist()


def _delays(simulation: Simulation, later: Floats, least: float) -> tuple[Floats, Scale]:
    """The delays as far as the share `later` is above `least`, and their axis."""
    window = simulation.reduced.arrival_cells.window
    years = window.edges[: max(int((later > least).sum()) + 1, 3)] / window.grid.per_year
    unit = "days" if years[-1] < 0.5 else "months" if years[-1] <= 3 else "years"
    since = "accident" if window.unit == "day" else f"start of the accident {window.unit}"
    scale = Scale(f"{unit.capitalize()} from the {since}")
    return years * {"days": 365.25, "months": 12, "years": 1}[unit], scale


def _tail(least: float) -> Scale:
    return Scale("", percent, (least, 1), is_log=True)


def _beyond(counts: Floats) -> Floats:
    """The share at or beyond each edge of the bins."""
    later = np.flip(np.flip(counts, -1).cumsum(axis=-1), -1)
    return np.append(later, 0 * later[..., :1], axis=-1) / np.maximum(later[..., :1], 1)
