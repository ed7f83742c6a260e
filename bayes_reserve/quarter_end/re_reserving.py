"""The reserve that each draw would be given a year on, by regression in place of a refit."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict
from threadpoolctl import threadpool_limits

from bayes_reserve._workers import Client
from bayes_reserve.blocks.common.base import Floats, Ints, totals
from bayes_reserve.projection.periods import HORIZON_YEARS
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.quarter_end.file_estimates import FileEstimates
from bayes_reserve.quarter_end.year_end import Files, YearEnd

_DRAWS_FOR_FILES, _DRAWS_FOR_PARAMETERS = 1500, 10_000
_FOLDS = 5
_WILD = 0.005  # the share of draws at each end that count for no more than the next
_COHORTS = np.array([1, 2, 3, 5, 8])  # accident years back from the valuation, at which one ends
_MOST_LEVELS = 12
_DETAIL = 0.4  # the weight of a cohort's or a segment's figure, against the whole book's
_PENALTIES = np.logspace(0, 7, 29)


class ReReserved(NamedTuple):
    """One basis, by draw and accident year."""

    paid: Floats
    closing: Floats
    run_off: Floats
    """The mean payments in each year after the valuation date."""


class _Years(NamedTuple):
    """Some draws' years. Amounts are by draw, basis and accident year."""

    part: Ints
    events: Floats
    balances: Floats
    """By draw, group of claims and figure: those of payments and status, and of case reserves."""
    paid: Floats
    estimated: Floats
    """The sum of the files' estimates."""
    later: Floats
    run_off: Floats
    """By draw, basis and year after the valuation date."""


def re_reserve(simulation: Simulation, client: Client) -> dict[str, ReReserved]:
    """By basis, each draw's payments in the year and its reserve at the end of it."""
    estimates = FileEstimates.of(_other_futures(simulation, _DRAWS_FOR_FILES, 1), client)
    views, count = [YearEnd(simulation)], simulation.draws
    if count < _DRAWS_FOR_PARAMETERS:
        views.append(_other_futures(simulation, _DRAWS_FOR_PARAMETERS - count, 2))
    chunks = [each for view in views for each in view.over(partial(_seen, view, estimates), client)]
    years = _Years(*map(np.concatenate, zip(*chunks, strict=True)))

    results = {}
    for n, basis in enumerate(["gross", "net"][: years.paid.shape[1]]):
        closing = _closing(years, years.estimated[:, n], years.later[:, n])[:count]
        # A reserve is the mean of what follows. So the opening one is the mean of these draws too.
        closing += (years.later[:count, n] - closing).mean(axis=0)
        run_off = years.run_off[:count, n].mean(axis=0)
        results[basis] = ReReserved(years.paid[:count, n], closing, run_off)
    return results


def _other_futures(simulation: Simulation, draws: int, number: int) -> YearEnd:
    seed = int(np.random.SeedSequence([simulation.seed, number]).generate_state(1)[0])
    return YearEnd(replace(simulation, draws=draws, seed=seed))


def _seen(year_end: YearEnd, estimates: FileEstimates, chunk: Chunk) -> _Years:
    moved, files, part = chunk.movements, year_end.files(chunk), year_end.part(chunk)
    assert moved is not None
    shape = len(part), len(year_end.years.labels) + 1
    year, is_later = year_end.year(chunk.new)[moved.claim], moved.time >= year_end.horizon
    ahead = (moved.time - year_end.now).clip(0, HORIZON_YEARS).astype(int)
    paid, estimated, run_off = [], [], []
    for basis, estimate in estimates(chunk, files).items():
        amount = year_end.amounts(chunk)[basis]
        paid.append(totals((is_later, moved.draw, year), (2, *shape), amount)[..., :-1])
        estimated.append(totals((files.draw, files.year), shape, estimate)[:, :-1])
        incurred = amount * (year < shape[1] - 1)
        run_off.append(totals((moved.draw, ahead), (len(part), HORIZON_YEARS + 1), incurred))
    within, later = np.stack(paid, axis=2)
    events, balances = _experience(year_end, files, len(part))
    return _Years(
        part, events, balances, within, np.stack(estimated, axis=1), later, np.stack(run_off, 1)
    )


def _experience(year_end: YearEnd, files: Files, draws: int) -> tuple[Floats, Floats]:
    """What a year says of the parameters, for the whole book and then for groups of claims."""
    small, is_closed = year_end.small, ~files.is_open
    out = files.paid + files.recovered
    events = [files.is_new, files.is_open, is_closed & (out == 0), files.years_open]
    events += [files.payments, files.log_payments, np.sqrt(out.clip(min=0)), out, files.recent]
    events += [files.recovered, files.is_new * files.age]
    outcome = out + files.case_reserve + small
    growth = np.log(outcome / (files.opening_reserve + small))
    balances = [np.sqrt(files.case_reserve), files.case_reserve, growth, is_closed * growth]
    balances += [np.log1p(outcome / year_end.simulation.large_threshold)]

    # The cohorts: later accidents, reported claims by their age, and two of late reports.
    back = len(year_end.years.labels) - files.year
    cohort = np.where(back > 0, 1 + np.searchsorted(_COHORTS, back), 0)
    cohort = np.where(files.is_new & (back > 0), len(_COHORTS) + 2 + (back > 1), cohort)
    figures = np.array(events + balances).T

    def summed(group: Ints, count: int) -> Floats:
        cell, rows = files.draw * count + group, np.arange(len(group))
        member = sparse.csr_array((np.ones(len(rows)), (cell, rows)), (draws * count, len(rows)))
        return (member @ figures).reshape(draws, count, -1)

    segments = [summed(s[files.profile], int(s.max()) + 1) for s in _chief(year_end.segments)]
    sums = np.hstack([summed(0 * cohort, 1), summed(cohort, len(_COHORTS) + 4), *segments])
    return sums[..., : len(events)], sums[..., len(events) :]


def _chief(segments: list[Ints]) -> list[Ints]:
    """Segments with their rarer levels as one, so that they have few in all."""
    most = max(_MOST_LEVELS // max(len(segments), 1), 2)
    ranks = [np.argsort(np.argsort(-np.bincount(each), kind="stable")) for each in segments]
    return [rank.clip(max=most - 1)[each] for rank, each in zip(ranks, segments, strict=True)]


def _closing(years: _Years, estimated: Floats, later: Floats) -> Floats:
    """The files' estimates, and what the year's experience says of all that they miss.

    That is the claims not yet reported, and the error in today's parameters.
    """
    estimated = _within(years.part, estimated)
    figures = np.concatenate([years.events, _within(years.part, years.balances)], axis=-1)
    whole = np.column_stack([figures[:, 0], estimated.sum(axis=1)])
    detail = np.column_stack([figures[:, 1:].reshape(len(figures), -1), estimated])
    known = np.column_stack([_standard(whole), _DETAIL * _standard(detail)])
    missed = later - estimated
    missed = _tamed(np.column_stack([missed, missed.sum(axis=1)]))
    # Neighbouring draws share their parameters, so a fold is a stretch of them.
    with threadpool_limits(1, "blas"):
        ridge = RidgeCV(_PENALTIES, alpha_per_target=True)
        learnt = cross_val_predict(ridge, known, missed - missed.mean(axis=0), cv=KFold(_FOLDS))
    # What moves every accident year a little shows best in their total.
    by_year, total, spread = learnt[:, :-1], learnt[:, -1], missed[:, :-1].std(axis=0)
    share = spread / (spread.sum() or 1.0)
    return estimated + by_year + np.outer(total - by_year.sum(axis=1), share)


def _within(part: Ints, values: Floats) -> Floats:
    """Values less their mean in each part of a blend, so that they do not give the part away."""
    values = values.copy()
    for each in np.unique(part):
        values[part == each] -= _tamed(values[part == each]).mean(axis=0)
    return values


def _standard(values: Floats) -> Floats:
    values = _tamed(values, _WILD / 5)
    spread = values.std(axis=0)
    varies = spread > 1e-9 * np.abs(values).max(axis=0)
    return (values - values.mean(axis=0))[:, varies] / spread[varies]


def _tamed(values: Floats, share: float = _WILD) -> Floats:
    return values.clip(*np.quantile(values, [share, 1 - share], axis=0))
