"""Turning expected numbers of accidents into claims, each with its dates and covariates."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Floats, Ints, NewClaims
from bayes_reserve.claims import dates
from bayes_reserve.distributions.jit import lean, stage
from bayes_reserve.errors import InputError

if TYPE_CHECKING:
    from bayes_reserve.blocks.arrivals.block import ArrivalCells

_NEIGHBOURS = 100
_MOST_NEW_CLAIMS = 50_000_000


def new_claims(
    cells: "ArrivalCells",
    accidents: Floats,
    probability: Floats,
    rng: np.random.Generator,
    ahead: Window | None = None,
) -> NewClaims:
    """The claims still to be reported, of the accidents by draw, group and period.

    Accidents in a window `ahead` are like the latest ones in their delays and covariates.
    """
    window, row, donor_range, earliest = cells.window, cells.delay.row, cells.donor_range, 0.0
    if ahead:
        latest, bins = np.full(accidents.shape[-1], -1), len(ahead.edges) - 1
        later = np.pad(probability.cumsum(axis=-1), ((0, 0), (0, 0), (0, bins)), mode="edge")
        probability = np.diff(later[..., : bins - 1], prepend=0.0, append=1.0).clip(min=0)
        row, donor_range = (np.ascontiguousarray(each[:, latest]) for each in (row, donor_range))
        window, earliest = ahead, float(dates.clock_after(window.valuation_day))
    unseen = 1 - window.seen
    unreported = accidents * (probability @ unseen.T)[:, row, np.arange(len(unseen))]
    if not unreported.sum() < _MOST_NEW_CLAIMS:
        raise InputError(
            f"A draw expects {unreported.sum(axis=(1, 2)).max():.3g} IBNR claims: the data "
            "cannot tell a long delay from a high rate. Choose a simpler delay, or a "
            "firmer prior."
        )
    counts = rng.poisson(unreported)
    draw, profile, delay_bin = np.empty((3, counts.sum()), np.int64)
    accident_time, report_time = np.empty((2, len(draw)))
    _place(
        rng,
        counts,
        probability,
        row,
        unseen,
        window.bounds,
        window.edges,
        window.length,
        np.maximum(window.unit_times, earliest),
        float(dates.clock_after(window.valuation_day)),
        cells.donors,
        donor_range,
        np.empty(unseen.shape[1]),
        (draw, profile, accident_time, report_time, delay_bin),
    )
    accident_time = _like_late_claims(window, accident_time, delay_bin, rng)
    return NewClaims(draw, profile, accident_time, report_time, window.bin_delays[delay_bin])


def _like_late_claims(
    window: Window, time: Floats, delay_bin: Ints, rng: np.random.Generator
) -> Floats:
    """Move accidents within their units, to where those of claims with such a delay fell.

    A claim that misses its year's end mostly happened late in that year. Spread evenly, too many
    would count towards the earlier of two calendar years.
    """
    if window.positions_by_delay is None:
        return time
    ranked, positions = window.positions_by_delay
    # Rare delays borrow from the longest ones on record, but never from claims reported at once.
    pooled = max(ranked[-_NEIGHBOURS:][0], ranked[np.searchsorted(ranked, 1)])
    own = ranked[np.searchsorted(ranked, np.minimum(delay_bin, pooled))]
    stop = np.where(own < pooled, np.searchsorted(ranked, own, "right"), len(ranked))
    position = positions[rng.integers(np.searchsorted(ranked, own), stop)]
    unit = np.searchsorted(window.unit_times, time, "right") - 1
    moved = window.unit_times[unit] + position * np.diff(window.unit_times)[unit]
    return np.where(unit < window.length, moved, time)


def donors(window: Window, groups: formulas.Groups) -> tuple[Ints, Ints]:
    """For each cell, the claims of its group from that period and the nearest around it."""
    of_claim = groups.of_profile[: len(window.period)]
    periods = np.arange(len(window.bounds))
    members_of, ranges, offset = [], [], 0
    for group in range(len(groups)):
        members = np.flatnonzero(of_claim == group)
        members = members[np.argsort(window.accident[members], kind="stable")]
        at = np.searchsorted(window.period[members], periods)
        if not members.size:  # a segment with exposure and no claim yet
            members = np.flatnonzero(groups.of_profile == group)
        reach = np.stack([at[:-1] - _NEIGHBOURS, at[1:] + _NEIGHBOURS], axis=-1)
        ranges.append(offset + np.clip(reach, 0, members.size))
        members_of.append(members)
        offset += members.size
    return np.concatenate(members_of), np.stack(ranges)


@lean
def _place(
    rng: np.random.Generator,
    counts: Ints,
    probability: Floats,
    row: Ints,
    unseen: Floats,
    bounds: Ints,
    edges: Ints,
    length: int,
    unit_times: Floats,
    valuation_time: float,
    donors: Ints,
    donor_range: Ints,
    cumulative: Floats,
    out: tuple[Ints, Ints, Floats, Floats, Ints],
) -> None:
    """Give each counted claim its covariates, its accident time and a report still to come."""
    draws, profiles, accident_times, report_times, bins = out
    claim = 0
    for draw, group, period in np.ndindex(counts.shape):
        if counts[draw, group, period] == 0:
            continue
        mass = 0.0
        for j in range(len(cumulative)):
            mass += probability[draw, row[group, period], j] * unseen[period, j]
            cumulative[j] = mass
        for _ in range(counts[draw, group, period]):
            j = _first_above(cumulative, rng.random() * mass)
            accident = report = -1
            while report < length:
                accident = _between(rng, bounds[period], bounds[period + 1])
                report = accident + _between(rng, edges[j], edges[j + 1])
            start, end = unit_times[accident], min(unit_times[accident + 1], valuation_time)
            occurred = start + rng.random() * (end - start)
            start = max(unit_times[report], occurred)
            report_times[claim] = start + rng.random() * (unit_times[report + 1] - start)
            accident_times[claim], bins[claim] = occurred, j
            first, stop = donor_range[group, period, 0], donor_range[group, period, 1]
            draws[claim], profiles[claim] = draw, donors[_between(rng, first, stop)]
            claim += 1


@stage
def _first_above(rising: Floats, value: float) -> int:
    """Or else the last. NumPy's own search takes longer to compile than all the rest."""
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low


@stage
def _between(rng: np.random.Generator, first: int, stop: int) -> int:
    return first if stop - first == 1 else first + int(rng.random() * (stop - first))
