"""The figures of `Reserves`: its draws, tables and risk measures."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve._workers import Client
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_choice,
    require_flags,
    require_whole,
)
from bayes_reserve.projection import statistics
from bayes_reserve.projection.claim_sizes import CLAIM_SIZE
from bayes_reserve.projection.grouped_draws import KINDS, PAYMENT_PERIODS, Outcomes
from bayes_reserve.projection.run_off_timing import Timing
from bayes_reserve.projection.scenario import Scenario, complete
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.tails import heavy_tail, unsettled
from bayes_reserve.projection.tally import ACCIDENT_PERIODS, COUNT

By = str | Sequence[str] | None

_ABOVE_CASE = "above_case_reserves"
_STREAMS = ("payments", "recoveries")


class ReserveDraws:
    """The draws of a simulation by any grouping, and their statistics.

    `Reserves` adds the plots and the quarter-end views, which are worked out from these. Its
    docstring lists the attributes.
    """

    def __init__(self, simulation: Simulation, client: Client = None) -> None:
        self._simulation, reduced = simulation, simulation.reduced
        self._claims = reduced.claims
        self._unmodelled = set(reduced.claims.covariates) - set(reduced.segments)
        self._unmodelled -= {each.column for each in reduced.claims.classes.values()}
        self.kinds = reduced.kinds
        self.kinds += _STREAMS * bool(reduced.recovery_cells)
        if simulation.future:
            self.kinds += ("not_incurred",) * bool(reduced.development) + ("not_incurred_count",)
        self.valuation = simulation.valuation
        self.large_threshold = simulation.large_threshold
        self.bases = ("gross", "ceded", "net") if self.valuation.treaties else ("gross",)
        is_limited = self.valuation.claim_limit is not None
        tail = None if is_limited else heavy_tail(reduced, simulation.posterior)
        self.heavy_tail = tail is not None
        self.seed = simulation.seed
        self._timing = Timing(simulation)
        self._outcomes = Outcomes(simulation, client)
        self._described: dict[tuple[Any, ...], pd.DataFrame] = {}
        is_assumed = is_limited and self.valuation.claim_limit != reduced.limit
        short = None if is_assumed else self._shortfall()
        tail = tail or unsettled(reduced, self.draws().to_numpy())
        self.warnings = tuple(filter(None, [tail, *simulation.valuer.warnings, short]))

    def draws(
        self,
        kind: str | None = None,
        *,
        by: By = None,
        until: dates.DateLike | None = None,
        basis: str = "gross",
        discounted: bool = False,
    ) -> xr.DataArray:
        """The simulated outcomes.

        Parameters
        ----------
        kind : str, optional
            One of `kinds`. By default the total, or the count for a count-only model.
            ``"above_case_reserves"`` is the total less the case reserves.
        by : str or sequence of str, optional
            Any of ``accident_year``, ``accident_quarter``, ``accident_month``, a covariate, and
            one of ``payment_year``, ``payment_quarter`` and ``payment_month``. For a count,
            a payment period is the period of the report. Payment periods run for 50 years,
            and the last one holds all that is later. ``claim_size`` parts attritional claims from
            large ones, by each claim's whole gross cost in each draw.
        until : str or date, optional
            Count only payments, or reports, up to and including this date.
        basis : {"gross", "ceded", "net"}
        discounted : bool
            Give present values at the valuation date.

        Returns
        -------
        DataArray
            Over ``draw``, and over each of `by`.

        Examples
        --------
        >>> reserves.draws("ibnr", until="2025-12-31").shape
        (2000,)
        >>> reserves.draws(by=["accident_year", "line"]).dims
        ('draw', 'accident_year', 'line')
        """
        names = self._names(by)
        if kind == _ABOVE_CASE:
            total = self.draws("total", by=by, until=until, basis=basis, discounted=discounted)
            if (held := self._case_reserves(names, until, basis)) is None:
                raise InputError(
                    f"{_ABOVE_CASE} needs a ledger with case reserves, and is gross and for the "
                    "whole future. Ask for the total."
                )
            return (total - held).rename(kind)
        kind = self._kind(kind)
        self._check_measure(basis, discounted)
        if kind.endswith("_count"):
            if basis != "gross":
                raise InputError(
                    f"{kind} counts claims, and has no {basis} basis. Leave basis out."
                )
            return self._outcomes.of(kind, COUNT, names, until)
        if kind in _STREAMS:
            if basis != "gross":
                raise InputError(f"{kind} are shown before reinsurance only. Leave basis out.")
            back = self._outcomes.of("total", ("recoveries", discounted), names, until)
            if kind == "payments":
                back += self._outcomes.of("total", ("gross", discounted), names, until)
            return back.rename(kind)
        if basis != "net":
            return self._outcomes.of(kind, (basis, discounted), names, until)
        gross, ceded = (
            self._outcomes.of(kind, (each, discounted), names, until) for each in self.bases[:2]
        )
        return gross - ceded

    def summary(
        self,
        by: By = None,
        *,
        kind: str | None = None,
        until: dates.DateLike | None = None,
        basis: str = "gross",
        discounted: bool = False,
    ) -> pd.DataFrame:
        """A table of the distribution: one row per kind, or per group of one kind.

        Parameters
        ----------
        by, kind, until, basis, discounted
            As for `draws`.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, the quantiles ``q05``, ``q50``, ``q95`` and ``q995`` (the 99.5% value
            at risk), ``tvar995``, and ``mcse``, the Monte Carlo error of the mean. Under a
            `heavy_tail` the quantiles come first. A total by group also has the means ``ibnr``,
            ``rbns`` and ``ibnr_count``. Where case reserves compare with a row, it has
            ``case_reserves`` and ``mean_less_case_reserves``.

        Examples
        --------
        >>> table = reserves.summary(by="accident_year")
        >>> list(table.index)
        [2020, 2021, 2022, 2023, 2024]
        >>> shown = table[["case_reserves", "ibnr", "rbns", "mean", "q95"]]
        """
        names = self._names(by)
        options: dict[str, Any] = {"until": until, "basis": basis, "discounted": discounted}
        self._check_measure(basis, discounted)
        ceded = [
            each for each in self.kinds if each not in _STREAMS and not each.endswith("_count")
        ]
        shown = self.kinds if basis == "gross" else ceded
        if not names:
            kinds = [kind] if kind else shown
            table = pd.concat([self._describe(each, names, options) for each in kinds])
            return table.set_axis(pd.Index(kinds, name="kind"))
        kind = kind or self.kinds[0]
        table = self._describe(kind, names, options)
        for part in ("ibnr", "rbns", "ibnr_count"):
            if kind == "total" and part in shown:
                table[part] = self.draws(part, by=names, **options).mean("draw").to_numpy().ravel()
        if paying := [name for name in names if name in PAYMENT_PERIODS]:
            period = table.index.get_level_values(paying[0])
            table = table[period <= max(period[table["mean"] != 0], default=period[0])]
        return table

    def interval(
        self, level: float = 0.9, kind: str | None = None, **options: Any
    ) -> tuple[float, float]:
        """The central credible interval of probability `level`, with the options of `draws`.

        Parameters
        ----------
        level : float
            A probability, between 0 and 1.
        kind : str, optional
            One of `kinds`. By default the total.
        **options
            ``until``, ``basis`` and ``discounted``, as for `draws`.

        Returns
        -------
        tuple of float
            The lower and the upper end.

        Examples
        --------
        >>> lower, upper = reserves.interval(0.9, "ibnr")
        >>> lower < upper
        True
        """
        outside = (1 - statistics.checked_level(level)) / 2
        lower, upper = np.quantile(self._overall(kind, options), [outside, 1 - outside])
        return float(lower), float(upper)

    def value_at_risk(self, level: float = 0.995, kind: str | None = None, **options: Any) -> float:
        """The outcome not exceeded with probability `level`, with the options of `draws`.

        Parameters
        ----------
        level : float
            A probability, between 0 and 1.
        kind : str, optional
            One of `kinds`. By default the total.
        **options
            ``until``, ``basis`` and ``discounted``, as for `draws`.

        Returns
        -------
        float

        Examples
        --------
        >>> reserves.percentile(reserves.value_at_risk(0.995))
        0.995
        """
        return float(np.quantile(self._overall(kind, options), statistics.checked_level(level)))

    def tail_value_at_risk(
        self, level: float = 0.995, kind: str | None = None, **options: Any
    ) -> float:
        """The mean of the worst ``1 - level`` of outcomes, with the options of `draws`.

        Parameters
        ----------
        level : float
            A probability, between 0 and 1.
        kind : str, optional
            One of `kinds`. By default the total.
        **options
            ``until``, ``basis`` and ``discounted``, as for `draws`.

        Returns
        -------
        float

        Examples
        --------
        >>> reserves.tail_value_at_risk(0.99) > reserves.value_at_risk(0.99)
        True
        """
        level = statistics.checked_level(level)
        return float(statistics.tail_mean(self._overall(kind, options), level))

    def percentile(self, booked: float, kind: str | None = None, **options: Any) -> float:
        """The probability that a booked reserve is enough, with the options of `draws`.

        Parameters
        ----------
        booked : float
            The amount held.
        kind : str, optional
            One of `kinds`. By default the total.
        **options
            ``until``, ``basis`` and ``discounted``, as for `draws`.

        Returns
        -------
        float
            Between 0 and 1.

        Examples
        --------
        >>> reserves.percentile(reserves.value_at_risk(0.75))
        0.75
        """
        if isinstance(booked, bool) or not np.isreal(booked) or not np.isfinite(booked):
            raise InputError(f"The booked reserve must be a number, not {booked!r}.")
        return float((self._overall(kind, options) <= booked).mean())

    def liability(self, confidence: float | None = None) -> pd.DataFrame:
        """From the mean of future payments to the liability for incurred claims of IFRS 17.

        Parameters
        ----------
        confidence : float, optional
            The confidence level of the risk adjustment. By default the valuation's. With
            neither, the table stops at the present value.

        Returns
        -------
        DataFrame
            By basis, the rows ``undiscounted``, ``discounting``, ``present_value``,
            ``risk_adjustment`` and ``liability``. The risk adjustment is the present value's
            quantile less its mean. That of the ceded basis is the gross less the net one: the
            risk that is transferred.

        Examples
        --------
        >>> list(fit.reserves(1000, seed=1, discount=0.03).liability(0.75).index)
        ['undiscounted', 'discounting', 'present_value', 'risk_adjustment', 'liability']
        """
        level = self.valuation.confidence if confidence is None else confidence
        table = {}
        for basis in self.bases:
            nominal = float(self.draws("total", basis=basis).mean())
            present = self.draws(basis=basis, discounted=self.valuation.discount is not None)
            value = float(present.mean())
            rows = {"undiscounted": nominal, "discounting": value - nominal, "present_value": value}
            if level is not None:
                held = float(np.quantile(present, statistics.checked_level(level)))
                rows |= {"risk_adjustment": held - value, "liability": held}
            table[basis] = pd.Series(rows)
        if "ceded" in table:
            table["ceded"] = table["gross"] - table["net"]
        return pd.DataFrame(table).rename_axis(columns="basis")

    def scenario(self, draw: int = 0) -> Scenario:
        """One draw as a completed ledger of individual claims.

        Parameters
        ----------
        draw : int
            Its simulated payments sum to ``draws()[draw]``, and any not yet incurred.

        Returns
        -------
        Scenario
            The DataFrames ``claims`` and ``transactions``.

        Examples
        --------
        >>> future = reserves.scenario(0).transactions.query("simulated")
        >>> bool(abs(future["payment"].sum() - reserves.draws()[0]) < 1)
        True
        """
        require_whole("draw", draw, 0, self._simulation.draws - 1)
        if not self._simulation.reduced.has_dates:
            self._simulation.reduced.require_dates("A scenario")
        number, within = divmod(draw, self._simulation.chunk_size)
        return complete(self._simulation.reduced, self._simulation.chunk(number), within)

    def __repr__(self) -> str:
        tables = [self.summary(), *([self.liability()] if self._is_valued else [])]
        lines = [
            f"Reserves at {self._claims.valuation_day}, {self._simulation.draws:,} draws",
            *(table.to_string(float_format="{:,.0f}".format, na_rep="") for table in tables),
        ]
        return "\n".join([*lines, *self.warnings])

    @property
    def _is_valued(self) -> bool:
        """Whether `liability` says more than the mean."""
        valuation = self.valuation
        assumes = valuation.treaties or valuation.discount is not None or valuation.confidence
        return bool(assumes) and "total" in self.kinds

    def _overall(self, kind: str | None, options: dict[str, Any]) -> Floats:
        for name in options:
            require_choice("option", name, ["until", "basis", "discounted"])
        return self.draws(kind, **options).to_numpy()

    def _kind(self, kind: str | None) -> str:
        if kind in _STREAMS and kind not in self.kinds:
            raise InputError(
                f"This fit has no {kind} apart, since the ledger dates too few recoveries or the "
                "model takes amounts net. Ask for the total."
            )
        if kind in KINDS and kind not in self.kinds:
            if kind.startswith("not_incurred") and not self._simulation.future:
                raise InputError(
                    "Claims not yet incurred need fit.reserves(future_exposure=...), with a table "
                    "of exposure or the last date of accidents."
                )
            raise InputError(
                f"This model counts claims and has no {kind} amount. Ask for 'ibnr_count', or fit "
                "a model with a development block."
            )
        require_choice("kind", kind or self.kinds[0], self.kinds)
        return kind or self.kinds[0]

    def _check_measure(self, basis: str, discounted: bool) -> None:
        require_choice("basis", basis, ["gross", "ceded", "net"])
        require_flags(discounted=discounted)
        if basis not in self.bases:
            raise InputError(f"There is no {basis} basis without a treaty. Give fit.reserves one.")
        if discounted and self.valuation.discount is None:
            self._simulation.reduced.require_dates("Discounting")
            raise InputError("There is no rate to discount at. Use fit.reserves(discount=0.03).")

    def _names(self, by: By) -> tuple[str, ...]:
        names = (by,) if isinstance(by, str) else tuple(dict.fromkeys(by or ()))
        for name in names:
            built_in = [*ACCIDENT_PERIODS, *PAYMENT_PERIODS, CLAIM_SIZE]
            require_choice("grouping", name, [*built_in, *self._claims.profiles])
        if self._is_by_cost(names):
            self._simulation.reduced.require_amounts()
        if sum(name in PAYMENT_PERIODS for name in names) > 1:
            raise InputError(f"Group by one payment period at a time, not by {', '.join(names)}.")
        for name in self._unmodelled & set(names):
            self._unmodelled.remove(name)  # say it once
            warnings.warn(
                f"The model does not tell the levels of {name} apart, so this split takes their "
                "claims to develop alike. If they do not, it is far off. Put it in the formulas.",
                ReserveWarning,
                stacklevel=3,
            )
        return names

    def _is_by_cost(self, names: tuple[str, ...]) -> bool:
        return CLAIM_SIZE in names and CLAIM_SIZE not in self._claims.profiles

    def _shortfall(self) -> str | None:
        held = self._claims.current["case_reserve"].sum()
        if "rbns" not in self.kinds or (mean := float(self.draws("rbns").mean())) >= held:
            return None
        return (
            f"The model expects {mean:,.0f} on reported claims, less than their case reserves of "
            f"{held:,.0f}. That is right only if case reserves run off at a profit. Back-test it."
        )

    def _case_reserves(self, names: tuple[str, ...], until: Any, basis: str) -> Floats | None:
        """The case reserves by group, where they compare with such a result."""
        held = self._claims.current["case_reserve"].to_numpy()
        whole_future = until is None and not any(name in PAYMENT_PERIODS for name in names)
        if not whole_future or basis != "gross" or np.isnan(held).any() or self._is_by_cost(names):
            return None
        return self._outcomes.of_claims(held, names)

    def _describe(self, kind: str, names: tuple[str, ...], options: dict[str, Any]) -> pd.DataFrame:
        """`_statistics`, which are kept, since a report shows most of them several times."""
        key = repr(kind), names, repr(options)
        if key not in self._described:
            self._described[key] = self._statistics(kind, names, options)
        return self._described[key].copy()

    def _statistics(
        self, kind: str, names: tuple[str, ...], options: dict[str, Any]
    ) -> pd.DataFrame:
        draws = self.draws(kind, by=names, **options)
        index = draws.isel(draw=0, drop=True).to_series().index if names else None
        table = pd.DataFrame(statistics.describe(draws.to_numpy().reshape(len(draws), -1)), index)
        if self.heavy_tail:
            table = table[list(dict.fromkeys([*statistics.QUANTILES, *table]))]
        held = self._case_reserves(names, options["until"], options["basis"])
        if kind in ("total", "rbns") and held is not None:
            table["case_reserves"] = held.ravel()
            table["mean_less_case_reserves"] = table["mean"] - table["case_reserves"]
        return table
