"""`Reserves`: the simulated distribution of what is still to be paid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.blocks.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.errors import InputError, require_choice, require_whole
from bayes_reserve.projection import statistics
from bayes_reserve.projection.periods import Periods
from bayes_reserve.projection.scenario import Scenario, complete
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.tally import ACCIDENT_PERIODS, IBNR, IBNR_COUNT, RBNS, Tally

By = str | Sequence[str] | None

KINDS = {"total": [RBNS, IBNR], "ibnr": [IBNR], "rbns": [RBNS], "ibnr_count": [IBNR_COUNT]}
PAYMENT_PERIODS = {f"payment_{grain}": grain for grain in MONTHS}
_MONTHS_KEPT = 36
_NO_CUTS = np.empty(0)


class Reserves:
    """The distribution of future payments, with parameter uncertainty. Made by `Fit.reserves`.

    Every result comes from the same draws, so any grouping sums to the total in each. Results
    by accident year, payment year and the model's segments are ready at once. Any other runs
    the same simulation again on first use.

    Attributes
    ----------
    kinds : tuple of str
        ``total``, ``ibnr``, ``rbns`` and ``ibnr_count``. A count-only model has only the last.
    seed : int
        The seed that repeats these draws.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._claims = claims = simulation.reduced.claims
        self.kinds = simulation.reduced.kinds
        self.seed = simulation.seed
        day = claims.valuation_day
        cuts = np.union1d(
            Periods.after(day, "month").cuts[:_MONTHS_KEPT], Periods.after(day, "year").cuts
        )
        self._tallies: list[Tally] = []
        segments = [((name,), _NO_CUTS) for name in simulation.reduced.segments]
        self._tally(((), cuts), (("accident_year",), _NO_CUTS), *segments)

    def draws(
        self, kind: str | None = None, *, by: By = None, until: dates.DateLike | None = None
    ) -> xr.DataArray:
        """The simulated outcomes.

        Parameters
        ----------
        kind : {"total", "ibnr", "rbns", "ibnr_count"}, optional
            By default the total, or the count for a count-only model.
        by : str or sequence of str, optional
            Any of ``accident_year``, ``accident_quarter``, ``accident_month``, a covariate, and
            one of ``payment_year``, ``payment_quarter`` and ``payment_month``. For the count,
            a payment period is the period of the report. Payment periods run for 50 years,
            and the last one holds all that is later.
        until : str or date, optional
            Count only payments, or reports, up to and including this date.

        Returns
        -------
        DataArray
            Over ``draw``, and over each of `by`.
        """
        kind, names = self._kind(kind), self._names(by)
        groups = tuple(name for name in names if name not in PAYMENT_PERIODS)
        paying = [name for name in names if name in PAYMENT_PERIODS]
        day = self._claims.valuation_day
        periods = (
            Periods.after(day, PAYMENT_PERIODS[paying[0]]) if paying else Periods([0], _NO_CUTS)
        )
        cuts = periods.cuts
        if until is not None:
            end = dates.last_day(until, "until")
            if end < day:
                raise InputError(
                    f"until is {end}, before the valuation date {day}. Give a later date."
                )
            cuts = np.append(cuts[cuts < dates.clock_after(end)], dates.clock_after(end))
        tally = self._covering(groups, cuts)
        values = tally.select(KINDS[kind], groups, cuts)[..., : None if until is None else -1]
        coords = {"draw": np.arange(len(values))} | {n: tally.axes[n].labels for n in groups}
        if paying:
            coords[paying[0]] = periods.labels[: values.shape[-1]]
        values = values if paying else values[..., 0]
        return xr.DataArray(values, coords, list(coords), kind).transpose("draw", *names)

    def summary(
        self, by: By = None, *, kind: str | None = None, until: dates.DateLike | None = None
    ) -> pd.DataFrame:
        """A table of the distribution: one row per kind, or per group of one kind.

        Parameters
        ----------
        by, kind, until
            As for `draws`.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, the quantiles ``q05``, ``q50``, ``q95`` and ``q995`` (the 99.5% value
            at risk), ``tvar995``, and ``mcse``, the Monte Carlo error of the mean. A total by
            group also has the means ``ibnr``, ``rbns`` and ``ibnr_count``. Where case reserves
            compare with a row, it has ``case_reserves`` and ``mean_less_case_reserves``.
        """
        names = self._names(by)
        if not names:
            kinds = [self._kind(kind)] if kind else list(self.kinds)
            table = pd.concat([self._describe(each, names, until) for each in kinds])
            return table.set_axis(pd.Index(kinds, name="kind"))
        kind = self._kind(kind)
        table = self._describe(kind, names, until)
        if kind == "total":
            for part in self.kinds[1:]:
                table[part] = (
                    self.draws(part, by=names, until=until).mean("draw").to_numpy().ravel()
                )
        if paying := [name for name in names if name in PAYMENT_PERIODS]:
            period = table.index.get_level_values(paying[0])
            table = table[period <= max(period[table["mean"] != 0], default=period[0])]
        return table

    def interval(self, level: float = 0.9, kind: str | None = None) -> tuple[float, float]:
        """The central credible interval that holds the outcome with probability `level`."""
        outside = (1 - statistics.checked_level(level)) / 2
        lower, upper = np.quantile(self.draws(kind), [outside, 1 - outside])
        return float(lower), float(upper)

    def value_at_risk(self, level: float = 0.995, kind: str | None = None) -> float:
        """The outcome that is not exceeded with probability `level`."""
        return float(np.quantile(self.draws(kind), statistics.checked_level(level)))

    def tail_value_at_risk(self, level: float = 0.995, kind: str | None = None) -> float:
        """The mean of the worst ``1 - level`` of outcomes."""
        return float(
            statistics.tail_mean(self.draws(kind).to_numpy(), statistics.checked_level(level))
        )

    def scenario(self, draw: int = 0) -> Scenario:
        """One draw as a completed ledger of individual claims.

        Parameters
        ----------
        draw : int
            Its simulated payments sum to ``draws()[draw]``.

        Returns
        -------
        Scenario
            The DataFrames ``claims`` and ``transactions``.
        """
        require_whole("draw", draw, 0, self._simulation.draws - 1)
        number, within = divmod(draw, self._simulation.chunk_size)
        return complete(self._simulation.reduced, self._simulation.chunk(number), within)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:,.0f}".format, na_rep="")
        return (
            f"Reserves at {self._claims.valuation_day}, {self._simulation.draws:,} draws\n{table}"
        )

    def _until_each(self, kind: str, days: list[np.datetime64]) -> list[Floats]:
        """The draws up to each of some days, from one more simulation at most."""
        self._covering((), np.unique(dates.clock_after(days)))
        return [self.draws(kind, until=day).to_numpy() for day in days]

    def _kind(self, kind: str | None) -> str:
        if kind in KINDS and kind not in self.kinds:
            raise InputError(
                f"This model counts claims and has no {kind} amount. Ask for 'ibnr_count', or fit "
                "a model with a development block."
            )
        require_choice("kind", kind or self.kinds[0], self.kinds)
        return kind or self.kinds[0]

    def _names(self, by: By) -> tuple[str, ...]:
        names = (by,) if isinstance(by, str) else tuple(dict.fromkeys(by or ()))
        for name in names:
            require_choice(
                "grouping", name, [*ACCIDENT_PERIODS, *PAYMENT_PERIODS, *self._claims.profiles]
            )
        if sum(name in PAYMENT_PERIODS for name in names) > 1:
            raise InputError(f"Group by one payment period at a time, not by {', '.join(names)}.")
        return names

    def _describe(
        self, kind: str, names: tuple[str, ...], until: dates.DateLike | None
    ) -> pd.DataFrame:
        draws = self.draws(kind, by=names, until=until)
        index = draws.isel(draw=0, drop=True).to_series().index if names else None
        table = pd.DataFrame(statistics.describe(draws.to_numpy().reshape(len(draws), -1)), index)
        case_reserves = self._claims.current["case_reserve"].to_numpy()
        whole_future = until is None and not any(name in PAYMENT_PERIODS for name in names)
        if kind in ("total", "rbns") and whole_future and not np.isnan(case_reserves).any():
            table["case_reserves"] = (
                self._covering(names, _NO_CUTS).of_claims(case_reserves, names).ravel()
            )
            table["mean_less_case_reserves"] = table["mean"] - table["case_reserves"]
        return table

    def _covering(self, by: tuple[str, ...], cuts: Floats) -> Tally:
        if not any(tally.covers(by, cuts) for tally in self._tallies):
            self._tally((by, cuts))
        return next(tally for tally in self._tallies if tally.covers(by, cuts))

    def _tally(self, *wanted: tuple[tuple[str, ...], Floats]) -> None:
        tallies = [Tally(self._claims, self._simulation.draws, by, cuts) for by, cuts in wanted]

        def add(chunk: Chunk) -> None:
            for tally in tallies:
                tally.add(chunk)

        list(self._simulation.map(add))
        self._tallies += tallies
