"""`ClosedForm`: reserves from formulas, for every posterior draw and with no simulation."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_reserve.blocks.chains.block import ChainBlock
from bayes_reserve.blocks.chains.hazards import Hazards
from bayes_reserve.blocks.common.base import Draws, Floats, count_draws, totals
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.errors import InputError, ReserveWarning, require_choice
from bayes_reserve.projection.claim_values import ClaimValues
from bayes_reserve.projection.path_values import PathValues, report_times
from bayes_reserve.projection.tally import ACCIDENT_PERIODS, Axis

_NUMBERS_PER_CHUNK = 1_000_000
_NUMBER = "draw"


class ClosedForm:
    """Exact moments given the parameters, for each posterior draw. Made by `Fit.closed_form`.

    A variance here is process variance. The spread of a mean over ``draw`` is parameter error.

    Where `Hazards` have a calendar of payments that walks on, or a `tail_sd`, each draw also has
    one future of those, the same in every call. The moments are then exact given that future too,
    and the spread of a mean over ``draw`` includes the risk that claims share.
    """

    def __init__(self, reduced: Reduced, posterior: Draws, *, futures: int = 0) -> None:
        if reason := obstacle(reduced):
            raise InputError(
                f"This fit has no closed forms, because {reason}. fit.prediction_error() and "
                "fit.claim_reserves() then simulate."
            )
        if caveat := departure(reduced):
            warnings.warn(caveat, ReserveWarning, stacklevel=3)
        self._reduced, self._futures = reduced, futures
        self._posterior = {**posterior, _NUMBER: np.arange(count_draws(posterior), dtype=float)}
        self._cells, self._window = reduced.development_cells, reduced.arrival_cells.window

    def claim(self, ages: ArrayLike, *, like: str | None = None) -> xr.Dataset:
        """One claim's future payments by state and age, from Thiele's equations.

        Parameters
        ----------
        ages : array-like
            In years. Where the chain runs in steps, an age counts as the start of its step.
        like : str, optional
            The id of a claim whose covariates to use. Needed if the development has a formula.

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` over ``draw``, ``state`` and ``age``.
        """
        self._reduced.require_amounts()
        ages = np.atleast_1d(np.asarray(ages, dtype=float))
        if ages.ndim > 1 or not (ages >= 0).all():
            raise InputError(f"ages must be a list of years, zero or more, not {ages!r}.")
        ids = pd.Index(self._reduced.claims.current["claim_id"])
        if like not in ids and (like is not None or self._cells.group.any()):
            raise InputError(
                f"Give like= the id of a claim whose covariates to use, such as {ids[0]!r}, "
                f"not {like!r}."
            )
        names = self._cells.states
        state, age = np.repeat(np.arange(len(names)), len(ages)), np.tile(ages, len(names))
        profile = np.full(len(age), 0 if like is None else ids.get_loc(like))
        moments = self._map(lambda draws: _central(self._values(draws).at(profile, state, age)))
        return _dataset(moments.reshape(-1, len(names), len(ages), 2), state=names, age=ages)

    def reserves(self, by: str | None = None) -> xr.Dataset:
        """The portfolio's future payments, and its IBNR count.

        Parameters
        ----------
        by : {"accident_year", "accident_quarter", "accident_month"}, optional

        Returns
        -------
        Dataset
            ``mean`` and ``variance`` over ``draw``, ``kind`` and `by`.
        """
        require_choice("grouping", by or "accident_year", ACCIDENT_PERIODS)
        axis = Axis.named(by or "accident_year", self._reduced.claims)
        period = axis.of_time(dates.clock(self._window.period_days[:-1]))
        count = len(axis.labels)

        def compute(draws: Draws) -> Floats:
            kinds = [_summed(self._ibnr(draws, None), period, count)]
            if self._reduced.development:
                ibnr = _summed(self._ibnr(draws, self._values(draws)), period, count)
                rbns = _summed(self._reported(draws), axis.of_profile, count)
                kinds = [ibnr + rbns, ibnr, rbns, *kinds]
            return np.stack(kinds, axis=1)

        moments = _dataset(
            self._map(compute), kind=self._reduced.kinds, **{by or "all": axis.labels}
        )
        return moments if by else moments.sum("all")

    def reported_counts(self, grain: str = "year") -> pd.DataFrame:
        """The expected triangle of reported claims, past and future (Proposition 4).

        Parameters
        ----------
        grain : {"year", "quarter", "month"}

        Returns
        -------
        DataFrame
            The posterior mean count by accident period and by periods from there to the
            report. The last column holds all that is later.
        """
        require_choice("grain", grain, MONTHS)
        window, arrivals, cells = self._window, self._reduced.arrivals, self._reduced.arrival_cells
        if window.grid.per_year * MONTHS[grain] < 12:
            raise InputError(f"Dates give only the {window.unit}, so the grain must be 'year'.")
        claims = self._reduced.claims
        labels, shift = Axis.named(f"accident_{grain}", claims).labels, claims.shift

        def by_period_and_bin(draws: Draws) -> Floats:
            mean, _, probability = arrivals.outlook(cells, draws)
            return np.einsum("dgp,dgj->pj", mean, probability)[None] / count_draws(self._posterior)

        by_bin = self._map(by_period_and_bin).sum(axis=0) / np.diff(window.bounds)[:, None]
        so_far = np.pad(by_bin.cumsum(axis=1), ((0, 0), (1, 0)))
        triangle = np.zeros((len(labels), len(labels) + 1))
        month = dates.unit_of(window.first_day(np.arange(window.bounds[-1])), "month")
        month = (month - shift) // MONTHS[grain]
        for unit, period in enumerate(np.repeat(range(len(by_bin)), np.diff(window.bounds))):
            ends = dates.start_of(
                (month[unit] + 1 + np.arange(len(labels))) * MONTHS[grain] + shift, "month"
            )
            delay = np.append(window.grid.of(ends) - window.origin - unit, np.inf)
            triangle[month[unit] - month[0]] += np.diff(
                np.interp(delay, window.edges, so_far[period]), prepend=0
            )
        return pd.DataFrame(triangle, pd.Index(labels, name=f"accident_{grain}")).rename_axis(
            columns="development"
        )

    def ibnr_laplace(self, theta: ArrayLike) -> xr.DataArray:
        """The Laplace transform ``E[exp(-theta X)]`` of IBNR payments (Proposition 12).

        Parameters
        ----------
        theta : array-like
            Zero or more, per unit of money.

        Returns
        -------
        DataArray
            Over ``draw`` and ``theta``. Its mean over ``draw`` is the predictive transform.
        """
        self._reduced.require_amounts()
        thetas = np.atleast_1d(np.asarray(theta, dtype=float))
        if thetas.ndim > 1 or not (thetas >= 0).all():
            raise InputError(f"theta must be a list of numbers, zero or more, not {theta!r}.")

        def transform(draws: Draws, theta: float) -> Floats:
            gap, looseness = self._compound(draws, self._values(draws, theta))
            # Poisson counts are the limit of negative binomial ones.
            looseness = np.maximum(looseness, 1e-100)
            return np.exp(-(np.log1p(gap[..., 0] * looseness) / looseness).sum(axis=(1, 2)))

        values = self._map(
            lambda draws: np.stack([transform(draws, each) for each in thetas], axis=1)
        )
        return xr.DataArray(
            values, {"draw": np.arange(len(values)), "theta": thetas}, ["draw", "theta"]
        )

    def _by_claim(self) -> tuple[Floats, Floats]:
        """The predictive mean and variance of each reported claim's future payments."""

        def sums(draws: Draws) -> Floats:
            return self._values(draws).at(*self._standing).sum(axis=0, keepdims=True)

        return tuple(_central(self._map(sums).sum(axis=0) / count_draws(self._posterior)).T)

    @property
    def _standing(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        reported = self._cells.reported
        return np.arange(len(reported.age)), reported.state, reported.age

    def _reported(self, draws: Draws) -> Floats:
        return _central(self._values(draws).at(*self._standing))

    def _ibnr(self, draws: Draws, values: ClaimValues | None) -> Floats:
        """Mean and variance by draw and accident period, of payments or else of the count."""
        moments, looseness = self._compound(draws, values)
        moments[..., 1] += moments[..., 0] ** 2 * looseness
        return moments.sum(axis=1)

    def _compound(self, draws: Draws, values: ClaimValues | None) -> tuple[Floats, Floats]:
        """By draw, group and period: the expected sums of a value over IBNR claims."""
        window = self._window
        mean, looseness, probability = self._reduced.arrivals.outlook(
            self._reduced.arrival_cells, draws
        )
        if values is None:
            count = mean * (probability @ (1 - window.seen).T)
            return np.stack([count, count], axis=-1), looseness
        sums = np.zeros((*mean.shape, 2))
        for profile, share in self._mix:
            if isinstance(values, PathValues):
                time, reported = self._report_times
                by_time = np.tensordot(probability, reported, axes=(-1, 1))
                per_accident = by_time @ values.reported_at(profile, time)[:, None]
            else:
                each = values.at_report(profile, window.bin_delays)
                per_accident = (1 - window.seen) @ (probability[..., None] * each[:, None])
            sums += (mean * share)[..., None] * per_accident
        return sums, looseness

    @cached_property
    def _report_times(self) -> tuple[Floats, Floats]:
        return report_times(self._window)

    @cached_property
    def _mix(self) -> list[tuple[int, Floats]]:
        """For each of the development's groups, a profile, and its share of each arrival cell."""
        cells, mix = self._reduced.arrival_cells, []
        first, stop = np.moveaxis(cells.donor_range, -1, 0)
        of_donor = self._cells.group[cells.donors]
        for group in np.unique(of_donor):
            before = np.append(0, np.cumsum(of_donor == group))
            mix.append(
                (
                    int(cells.donors[of_donor == group][0]),
                    (before[stop] - before[first]) / (stop - first),
                )
            )
        return mix

    def _values(self, draws: Draws, theta: float | None = None) -> ClaimValues:
        block = self._reduced.development
        assert isinstance(block, ChainBlock)
        if block.is_stationary:
            return ClaimValues(block, self._cells, draws, theta)
        return PathValues(block, self._cells, draws, theta, (self._futures, int(draws[_NUMBER][0])))

    def _map(self, compute: Callable[[Draws], Floats]) -> Floats:
        """Compute for every draw, in chunks of bounded size."""
        size = int(np.clip(_NUMBERS_PER_CHUNK // self._reduced.footprint, 1, 50))
        chunks = (
            {name: values[start : start + size] for name, values in self._posterior.items()}
            for start in range(0, count_draws(self._posterior), size)
        )
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return np.concatenate(list(pool.map(compute, chunks)))


def obstacle(reduced: Reduced) -> str | None:
    """Why a model has no closed forms on its claims, if it has none."""
    block = reduced.development
    if reduced.arrivals.calendar:
        return "its reporting depends on the calendar"
    if reduced.arrivals.delay.trend:
        return "its delay has a trend"
    if reduced.arrival_cells.window.grid.end is not None:
        return "its arrivals are counted by a grain of their own"
    if block is None:
        return None
    if not isinstance(block, ChainBlock):
        return "its development is not one Markov chain"
    rates_walk = block.calendar is not None and block.calendar.future == "walk"
    if rates_walk or not (block.is_stationary or isinstance(block, Hazards)):
        return "its calendar effects or its tail are drawn for each future"
    if block.large_claims:
        return "its large claims have a Pareto tail"
    if block.payments.family == "burr":
        return "Burr payments may have no variance"
    cells = reduced.development_cells
    if cells.reported.advanced.any() or (cells.outstanding and cells.outstanding.paid.any()):
        return "open claims in a listing have paid part of their cost"
    return None


def has_futures(reduced: Reduced) -> bool:
    """Whether a model's closed forms rest on a future that is drawn for each posterior draw."""
    return isinstance(block := reduced.development, ChainBlock) and not block.is_stationary


def departure(reduced: Reduced) -> str | None:
    """What a model's closed forms leave out of its reserve, if anything."""
    if reduced.recovery_cells:
        return (
            "Closed forms are of the payments before recoveries, but the reserve is net of them. "
            "Fit with Recoveries(project=False) for closed forms of net payments."
        )
    if getattr(reduced.development_cells, "outstanding", None):
        return (
            "Closed forms take open claims by their age alone, but the reserve uses their case "
            "reserves. Fit with Hazards(outstanding=False) for the two to agree."
        )
    return None


def _central(moments: Floats) -> Floats:
    mean = moments[..., 0]
    return np.stack([mean, np.maximum(moments[..., 1] - mean**2, 0.0)], axis=-1)


def _summed(moments: Floats, label: np.ndarray, count: int) -> Floats:
    """Sum along the second axis, by label."""
    draw, item, moment = np.indices(moments.shape).reshape(3, -1)
    return totals((draw, label[item], moment), (len(moments), count, 2), moments.ravel())


def _dataset(moments: Floats, **coords: Sequence[object] | Floats) -> xr.Dataset:
    dims = ("draw", *coords)
    variables = {"mean": (dims, moments[..., 0]), "variance": (dims, moments[..., 1])}
    labels = {name: list(values) for name, values in coords.items()}
    return xr.Dataset(variables, {"draw": np.arange(len(moments)), **labels})
