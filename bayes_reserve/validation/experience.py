"""The ledger's experience beside the model's, for any blocks: the numbers behind `Fit.plot`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Floats, Ints, NewClaims, totals
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages, observation_step
from bayes_reserve.errors import InputError
from bayes_reserve.projection import histories, uncertainty
from bayes_reserve.projection.histories import History
from bayes_reserve.projection.simulation import Chunk, Simulation

EVENTS = ("closing", "payment", "reopening")
_AGES = np.array([0, 1 / 12, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30])
_MOST_BARS = 48
_SIZE_BINS = 60


@dataclass(frozen=True)
class Comparison:
    """Figures between some `edges`, along the last axis: the ledger's, and by draw the model's."""

    edges: Floats
    observed: Floats
    drawn: Floats


def occurrence(simulation: Simulation) -> Comparison:
    """Accidents between some times: those reported, and those with the IBNR claims."""
    edges = _accident_edges(simulation)
    reported = _binned(edges, dates.clock(simulation.reduced.claims.current["accident_first"]))
    unreported = _unreported(simulation, lambda new: _bin(edges, new.accident_time), len(reported))
    return Comparison(edges, reported, reported + unreported)


def delay(simulation: Simulation) -> Comparison:
    """Claims by years of delay: those reported, and those with the IBNR claims."""
    window = simulation.reduced.arrival_cells.window
    edges = window.edges / window.grid.per_year
    reported = totals((window.delay_bin,), window.bin_delays.shape)
    unreported = _unreported(simulation, lambda new: _bin(edges, new.delay), len(reported))
    return Comparison(edges, reported, reported + unreported)


def reported(simulation: Simulation) -> tuple[Comparison, Comparison]:
    """Reported claims by accident date and by delay, in the ledger and in the model's histories."""
    window, times = simulation.reduced.arrival_cells.window, _accident_edges(simulation)
    delays, alone = window.edges / window.grid.per_year, _arrivals(simulation)
    return (
        _compared(alone, times, lambda history: _binned(times, history.accident_time)),
        _compared(alone, delays, lambda history: _binned(delays, history.delay)),
    )


def hazards(simulation: Simulation) -> Comparison:
    """Each of `EVENTS` per claim and year at risk, by band of age since report."""
    simulation.reduced.require_dates("A plot of hazards")
    edges, times = _age_edges(simulation), _evaluation_times(simulation)
    return _compared(simulation, edges, lambda history: rates(dated(history, *times), edges))


def payment_sizes(simulation: Simulation) -> Comparison:
    """Payments by size. The first and last bins hold all that are smaller and larger."""
    simulation.reduced.require_dates("A plot of payment sizes")
    paid = histories.observed(simulation.reduced).payments
    if not paid.size:
        raise InputError("The ledger has no payment to plot. Use a longer history.")
    edges = np.geomspace(np.quantile(paid, 0.002) / 2, paid.max() * 4, _SIZE_BINS + 1)
    return _compared(simulation, edges, lambda history: _binned(edges, history.payments))


def large_claims(simulation: Simulation) -> Comparison:
    """Claims by what they have paid so far, from the largest tenth of them to far beyond."""
    simulation.reduced.require_dates("A plot of large claims")

    def paid(history: History) -> Floats:
        assert history.movements is not None
        return history.movements.groupby("claim")["amount"].sum().to_numpy()

    edges = _cost_edges(paid(histories.observed(simulation.reduced)))
    return _compared(simulation, edges, lambda history: _binned(edges, paid(history)))


def replayed_large_claims(paid: Floats) -> Comparison:
    """The same from what each claim has paid: in the ledger, and in each replay after it."""
    edges = _cost_edges(paid[0])
    counts = np.stack([_binned(edges, row) for row in paid])
    return Comparison(edges, counts[0], counts[1:])


def future_payments(simulation: Simulation) -> pd.DataFrame:
    """Each open claim's ``state``, ``band`` of age, ``case_reserve`` and expected ``mean``."""
    thinned = replace(simulation, posterior=simulation.parameters(slice(0, simulation.draws)))
    table = uncertainty.claim_reserves(thinned, "auto", closed=False)
    if table.empty:
        raise InputError("No claim is open, so there is none to plot. Plot the reserves instead.")
    edges = _age_edges(simulation)
    band = _bin(edges, table["age"].to_numpy())
    return table.assign(band=pd.Categorical.from_codes(band, bands.labels(edges[:-1])))


def _cost_edges(paid: Floats) -> Floats:
    if not (paid := paid[paid > 0]).size:
        raise InputError("The ledger has no payment to plot. Use a longer history.")
    return np.append(0.0, np.geomspace(np.quantile(paid, 0.9), paid.max() * 10, _SIZE_BINS))


def _unreported(simulation: Simulation, bin_of: Callable[[NewClaims], Ints], bins: int) -> Floats:
    """IBNR claims by draw and bin."""

    def count(chunk: Chunk) -> Floats:
        draws = chunk.draws.stop - chunk.draws.start
        return totals((chunk.new.draw, bin_of(chunk.new)), (draws, bins))

    return np.concatenate(list(_arrivals(simulation).map(count)))


def _arrivals(simulation: Simulation) -> Simulation:
    """The same claims, without their payments or any later business."""
    alone = replace(simulation.reduced, development=None)
    return Simulation(alone, simulation.posterior, simulation.draws, simulation.seed)


def _bin(edges: Floats, values: Floats) -> Ints:
    return np.searchsorted(edges[1:-1], values + 1e-9)


def _binned(edges: Floats, values: Floats) -> Floats:
    return totals((_bin(edges, values),), (len(edges) - 1,))


def _accident_edges(simulation: Simulation) -> Floats:
    """Months, quarters or years, counted from the end so that the latest is whole."""
    window = simulation.reduced.arrival_cells.window
    begins_month = np.append(np.diff(window.period_months, prepend=-np.inf) > 0, True)
    times = dates.clock(window.period_days[begins_month])
    steps = {"day": (1, 3, 12), "month": (1, 3, 12), "half-year": (1, 2)}.get(window.unit, (1, 4))
    step = next((step for step in steps if len(times) <= _MOST_BARS * step), steps[-1])
    return np.union1d(times[::-step], times[0])


def _compared(
    simulation: Simulation, edges: Floats, measure: Callable[[History], Floats]
) -> Comparison:
    reduced, posterior = simulation.reduced, simulation.posterior
    drawn = histories.replicated(reduced, posterior, simulation.draws, simulation.seed, measure)
    return Comparison(edges, measure(histories.observed(reduced)), np.stack(drawn))


def _age_edges(simulation: Simulation) -> Floats:
    """Bands that widen with age, none narrower than the steps in which claims are seen."""
    seen, oldest = _evaluation_times(simulation)[1], ages(simulation.reduced.claims).max()
    step, edges = np.median(np.diff(seen)) if len(seen) > 1 else 0.0, [0.0]
    for age in _AGES[1:]:
        if min(age - edges[-1], oldest - age) >= max(step, 0.05) - 1e-6:
            edges.append(age)
    return np.append(edges, oldest)


def _evaluation_times(simulation: Simulation) -> tuple[Floats, Floats]:
    """The times between which the model cannot place a report, and a movement."""
    claims, block = simulation.reduced.claims, simulation.reduced.development

    def every(step: float) -> Floats:
        if step < 0.01:  # a day is exact
            return np.empty(0)
        now, first = dates.clock_after(claims.observed_day), _accident_edges(simulation)[0]
        return now - step * np.arange(np.ceil((now - first) / step) + 1, -1, -1)

    if block and (grain := block.payment_grain):
        return (every(1 / Grid(grain).per_year),) * 2
    if block and block.payment_step:
        return (every(block.payment_step),) * 2
    reports = every(1 / dates.UNITS_PER_YEAR[claims.resolution])
    if len(claims.evaluation_dates) > 1:
        return reports, dates.clock_after(claims.evaluation_dates)
    return reports, every(observation_step(claims)[0])


def dated(history: History, reports: Floats, movements: Floats) -> History:
    """A history with its reports and movements midway between the times at which they are seen.

    Coarse dates then distort the ledger's history and the model's alike.
    """
    rows = history.movements
    assert rows is not None
    reported = _midway(history.report_time, reports, 0.0)
    time = _midway(rows["time"].to_numpy(), movements, reported[rows["claim"]])
    return replace(history, report_time=reported, movements=rows.assign(time=time))


def _midway(time: Floats, seen: Floats, earliest: Floats | float) -> Floats:
    if not seen.size:
        return time
    after = np.searchsorted(seen[:-1], time - 1e-9)
    return (np.maximum(np.append(0.0, seen)[after], earliest) + seen[after]) / 2


def rates(history: History, edges: Floats) -> Floats:
    """By event and band of age. A band with no time at risk has no rate."""
    rows = history.movements
    assert rows is not None
    reported = history.report_time[rows["claim"]]
    age, end = np.maximum(rows["time"].to_numpy() - reported, 0.0), history.now - reported
    was_open, is_open = rows["was_open"].to_numpy(bool), rows["open"].to_numpy(bool)
    closing, reopening = was_open & ~is_open, ~was_open & is_open
    paying = (rows["amount"].to_numpy() > 0) & was_open

    def years(first: Floats, last: Floats) -> Floats:
        return bands.overlaps(first, last, edges[:-1]).sum(axis=0)

    lived = years(np.zeros_like(history.report_time), history.now - history.report_time)
    closed = years(age[closing], end[closing]) - years(age[reopening], end[reopening])
    # A coarsely dated event may lie on an edge, and then counts half on either side.
    sides = [
        [_binned(edges, age[event] + shift) for event in (closing, paying, reopening)]
        for shift in (-1e-6, 1e-6)
    ]
    at_risk = np.stack([lived - closed, lived - closed, closed])
    return np.mean(sides, axis=0) / np.where(at_risk > 1e-6, at_risk, np.nan)
