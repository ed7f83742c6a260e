"""`Results`: every figure of a report, computed once, so that all outputs agree."""

import math
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_reserve._files import PathLike
from bayes_reserve.blocks.common.outstanding import ADEQUACY
from bayes_reserve.errors import InputError, require_flags
from bayes_reserve.projection import statistics
from bayes_reserve.projection.claim_sizes import CLAIM_SIZE
from bayes_reserve.projection.error_split import error_split
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.valuation import GROSS, Measure
from bayes_reserve.quarter_end.movement import Movement
from bayes_reserve.quarter_end.one_year import OneYear
from bayes_reserve.quarter_end.review import Review
from bayes_reserve.rendering.tables import folded
from bayes_reserve.report import provenance
from bayes_reserve.report.backtest_record import read_backtest
from bayes_reserve.report.fitted import Fitted
from bayes_reserve.validation.backtest import Backtest

_MOST_YEARS = 20


class Results:
    """A fit, its reserves and any back-test, as tidy tables.

    Attributes
    ----------
    kind : str
        The leading result: the total, or the IBNR count for a model of counts.
    tables : dict of str to DataFrame
        Those of `cash_flows`, `liability`, `prediction_error`, `chain_ladder` and `ultimates` that
        there are.
    omitted : dict of str to str
        Why each of the others is left out.
    """

    def __init__(
        self,
        fit: Fitted,
        reserves: ReserveDraws,
        backtest: Backtest | PathLike | None = None,
        movement: Movement | None = None,
        one_year: OneYear | None = None,
        review: Review | None = None,
        name_claims: bool = False,
    ) -> None:
        if reserves._simulation.reduced is not fit._reduced:
            raise InputError("These reserves are of another fit. Give this fit's reserves().")
        if backtest is not None and not isinstance(backtest, Backtest):
            backtest = read_backtest(backtest)
        self.fit, self.reserves, self.backtest = fit, reserves, backtest
        require_flags(name_claims=name_claims)
        for name, view, kind in (
            ("movement", movement, Movement),
            ("one_year", one_year, OneYear),
            ("review", review, Review),
        ):
            if view is not None and not (isinstance(view, kind) and view._reserves is reserves):
                raise InputError(f"{name} must come from the reported reserves: reserves.{name}().")
        self.movement, self.one_year, self.name_claims = movement, one_year, name_claims
        self.review = review or Review(reserves)
        self.kind = reserves.kinds[0]
        self.tables: dict[str, pd.DataFrame] = {}
        self.omitted: dict[str, str] = {}
        makers: dict[str, Callable[[], pd.DataFrame]] = {
            "cash_flows": self._cash_flows,
            "liability": self._liability,
            "prediction_error": self._prediction_error,
            "chain_ladder": lambda: self.review.methods().reset_index(),
            "ultimates": lambda: self.review.ultimates().reset_index(),
        }
        for name, make in makers.items():
            try:
                self.tables[name] = make()
            except InputError as reason:
                self.omitted[name] = str(reason)

    @contextmanager
    def replaying(self) -> Iterator[None]:
        """Simulate for the verdict and the review on other threads, and wait for both at the end.

        Each keeps its result. One that fails does so again when it is asked for.
        """
        # Threads that change these settings and put them back may do so out of order.
        with warnings.catch_warnings(), threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as pool:
            pool.submit(lambda: self.fit.verdict)
            pool.submit(lambda: self.review._future)
            yield

    @property
    def asked_for(self) -> dict[str, pd.DataFrame | None]:
        """The tables of the movement and the one-year result. None where not asked for."""
        moved, year = self.movement, self.one_year
        tables: dict[str, pd.DataFrame | None] = dict.fromkeys(
            ("movement", "actual_against_expected", "one_year")
        )
        if moved:
            tables["movement"] = _by_group(moved.table, list(moved._steps))
            tables["actual_against_expected"] = moved.actual_against_expected().reset_index()
        if year:
            by_basis = (
                _by_group(partial(year.summary, basis=basis), ["accident_year"]).assign(basis=basis)
                for basis in year.bases
            )
            tables["one_year"] = pd.concat(by_basis, ignore_index=True)
        return tables

    @property
    def measures(self) -> list[Measure]:
        """Each basis, undiscounted and then discounted, as far as the valuation gives them."""
        discounts = [False, True] if self.reserves.valuation.discount is not None else [False]
        return [(basis, each) for each in discounts for basis in self.reserves.bases]

    @property
    def warnings(self) -> list[str]:
        """What limits the model and the valuation."""
        return [*self.fit.warnings, *self.reserves.warnings]

    @cached_property
    def tidy(self) -> pd.DataFrame:
        """One row per measure, kind and group: overall, and by year and segment."""
        tables = []
        for measure in self.measures:
            options: dict[str, Any] = dict(zip(("basis", "discounted"), measure, strict=True))
            overall = self.reserves.summary(**options)
            overall = overall[(measure == GROSS) | ~overall.index.str.endswith("_count")]
            parts = [overall.reset_index().assign(by="all", group="all")]
            for by in ("accident_year", *self.fit.segments, "payment_year"):
                for kind in overall.index:
                    if by != "payment_year" or self.fit._reduced.has_dates or "_count" in kind:
                        table = self.reserves.summary(by, kind=kind, **options)
                        parts.append(
                            table.rename_axis("group").reset_index().assign(by=by, kind=kind)
                        )
            table = pd.concat(parts)[["by", "group", "kind", *overall.columns]]
            tables.append(table.assign(**options))
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        checks, reserves = self.fit.diagnostics, self.reserves
        figures: dict[str, Any] = {}
        overall = self.tidy[self.tidy["group"].eq("all") & self.tidy["by"].eq("all")]
        for row in overall.drop(columns=["by", "group"]).to_dict("records"):
            place, basis = figures, row.pop("basis")
            for key in [*["discounted"] * row.pop("discounted"), *[basis] * (basis != "gross")]:
                place = place.setdefault(key, {})
            place[row.pop("kind")] = {k: v for k, v in row.items() if k != "kind" and pd.notna(v)}
        if "liability" in self.tables:
            figures["liability"] = self.tables["liability"].set_index("item").to_dict()
        if (booked := reserves.valuation.booked) and self.kind == "total":
            figures["booked"] = {"amount": booked, "percentile": reserves.percentile(booked)}
        return {
            "converged": checks.converged,
            "verdict": self.fit.verdict.to_dict(),
            "heavy_tail": reserves.heavy_tail,
            **figures,
            "segments": {
                name: reserves.summary(name).to_dict("index") for name in self.fit.segments
            },
            **self._quarter_end(),
            **({"large_claims": self._large_claims()} if self.kind == "total" else {}),
            "data": self.fit.claims.audit.to_dict(),
            "diagnostics": {
                "max_r_hat": None if math.isnan(checks.max_r_hat) else checks.max_r_hat,
                "min_ess": None if math.isnan(checks.min_ess) else checks.min_ess,
                "divergences": checks.divergences,
                "problems": checks.problems,
            },
            **({"adequacy": adequacy} if (adequacy := self._adequacy()) else {}),
            "choices": list(self.fit.choices),
            "warnings": self.warnings,
            "omitted": self.omitted,
            **self.provenance,
        }

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """What is needed to get these figures again."""
        return provenance.record(self.fit, self.reserves)

    def _quarter_end(self) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if self.movement:
            figures |= {
                "movement": self.movement.to_dict(),
                "movement_details": self.movement._details(),
            }
        return figures | ({"one_year": self.one_year.to_dict()} if self.one_year else {})

    def _large_claims(self) -> dict[str, Any]:
        by_size = self.reserves.summary(CLAIM_SIZE).to_dict("index")
        return {"threshold": self.reserves.large_threshold, **by_size}

    def _adequacy(self) -> dict[str, float]:
        if ADEQUACY not in self.fit.idata["posterior"]:
            return {}
        return self.fit.summary(ADEQUACY).iloc[0][["mean", "sd", "q05", "q95"]].to_dict()

    def _cash_flows(self) -> pd.DataFrame:
        draws: Any = self.reserves.draws(by="payment_year").to_pandas()
        years, draws = list(draws.columns), folded(draws, _MOST_YEARS)
        starts = pd.to_datetime([f"{year}-01-01" for year in years[: draws.shape[1]]]).to_series()
        day = pd.Timedelta(days=1)
        table = pd.DataFrame(
            {
                "year": draws.columns,
                "from": starts.clip(lower=self.fit.claims.valuation_date + day).to_numpy(),
                "to": (starts.shift(-1) - day).to_numpy(),
            }
        )
        figures = statistics.describe(draws.to_numpy())
        shown = ["q05", "q50", "q95"]
        shown.insert(3 if self.reserves.heavy_tail else 0, "mean")
        table = table.assign(**{name: figures[name] for name in shown})
        table["cumulative_share"] = table["mean"].cumsum() / (table["mean"].sum() or np.nan)
        others = {
            "ceded": ("ceded", False),
            "net": ("net", False),
            "discounted_gross": ("gross", True),
        }
        for name, (basis, discounted) in others.items():
            if (basis, discounted) in self.measures:
                draws = self.reserves.draws(by="payment_year", basis=basis, discounted=discounted)
                table[f"{name}_mean"] = np.add.reduceat(draws.mean("draw").to_numpy(), table.index)
        return table

    def _liability(self) -> pd.DataFrame:
        if not self.reserves._is_valued:
            raise InputError("No treaty, discount rate or confidence level applies.")
        return self.reserves.liability().rename_axis(index="item", columns=None).reset_index()

    def _prediction_error(self) -> pd.DataFrame:
        if self.reserves.heavy_tail:
            raise InputError("The fitted tail may leave no finite variance to split.")
        return error_split(self.reserves)


def _by_group(table: Callable[[str | None], pd.DataFrame], groupings: list[str]) -> pd.DataFrame:
    """A table overall and by each grouping, with the columns ``by`` and ``group`` first."""
    parts = []
    for by in (None, *groupings):
        part = table(by)
        part = part.reset_index(drop=by is None and part.index.name != "step")
        group = part.pop(by) if by else "all"
        parts.append(part.assign(by=by or "all", group=group)[["by", "group", *part.columns]])
    return pd.concat(parts, ignore_index=True)
