"""`Movement`: from the previous reserve to this one, and what happened against the forecast."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve._workers import Client, checked
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_choice,
    require_flags,
    require_whole,
)
from bayes_reserve.projection import statistics
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.valuation import GROSS, Measure
from bayes_reserve.quarter_end import carried_fit
from bayes_reserve.quarter_end.previous_run import (
    PreviousRun,
    require_walk,
    stated_means,
)
from bayes_reserve.quarter_end.restatement import Role
from bayes_reserve.quarter_end.walk import ACCIDENT_YEAR, Walk
from bayes_reserve.rendering import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ROUNDING = 1e-9
_OUTCOMES = ["actual", "expected", "lower", "upper", "percentile"]


def movement(reserves: ReserveDraws, run: PreviousRun, *, client: Client = None) -> "Movement":
    """The work of `Reserves.movement`."""
    has_amounts = "total" in reserves.kinds
    require_walk(run.simulation.reduced, reserves._claims, has_amounts=has_amounts)
    result = Movement(run, reserves, checked(client))
    for warning in result.warnings:
        warnings.warn(warning, ReserveWarning, stacklevel=2)
    return result


class Movement:
    """The steps from the previous reserve to this one. Made by `Reserves.movement`.

    The steps, in their order, are:

    ``restated_history``
        Claims that vanished, were back-dated, or had another past than the previous ledger showed.
    ``expected_payments``
        What the previous fit expected to be paid in the period.
    ``unwinding``
        The interest on the discounted reserve, at the previous rates.
    ``experience``
        The reserve for the claims known then, as they stand now and under the previous parameters,
        less what was expected to be left of it.
    ``late_reports``
        The same for earlier accidents reported since, against the IBNR held for such reports.
    ``new_accidents``
        The reserve for accidents since, under the new parameters and the previous assumptions.
    ``parameters``
        The new fit in place of the previous one, with any change of model or segments.
    ``assumptions``
        The new discount rates, inflation, claim limit and treaties in place of the previous.

    A model that only counts claims walks its IBNR count, through ``expected_reports``,
    ``new_accidents`` and ``parameters``. The leading measure is gross, and discounted if either
    valuation is.

    Attributes
    ----------
    warnings : tuple of str
        What limits the movement.

    Examples
    --------
    With the same claims on both sides, only the change of discount rate is left to explain.

    >>> before, after = (fit.reserves(500, seed=1, discount=rate) for rate in (0.02, 0.04))
    >>> steps = after.movement(before).table()["mean"]
    >>> bool(steps["assumptions"] < 0), float(steps["experience"])
    (True, 0.0)
    """

    def __init__(
        self, previous: PreviousRun, reserves: ReserveDraws, client: Client = None
    ) -> None:
        before, after = previous.simulation, reserves._simulation
        self._walk = walk = Walk(before, after, client)
        self._reserves, self._kind = reserves, reserves.kinds[0]
        self._days = before.reduced.claims.valuation_day, after.reduced.claims.valuation_day
        valuations = [] if walk.counts else [before.valuation, after.valuation]
        is_ceded = any(each.treaties for each in valuations)
        self._bases = ["gross", "ceded", "net"] if is_ceded else ["gross"]
        self._is_discounted = any(each.discount is not None for each in valuations)
        self._steps = {by: walk.steps(by) for by in walk.groupings}
        self._paid = {} if walk.counts else {by: walk.paid(by) for by in walk.groupings}
        self._stated = {"opening": previous.stated, "closing": stated_means(reserves)}
        cautions = [self._unreproduced(), *self._limits(before.reduced, after.reduced)]
        if reserves.heavy_tail:
            cautions.append("The tail is heavy, so the steps are less sure than their errors say.")
        self.warnings = (*previous.warnings, *filter(None, cautions))

    def table(
        self, by: str | None = None, *, basis: str = "gross", discounted: bool | None = None
    ) -> pd.DataFrame:
        """The opening reserve, each step and the closing reserve.

        Parameters
        ----------
        by : str, optional
            ``"accident_year"``, or one of the new fit's segments.
        basis : {"gross", "ceded", "net"}
        discounted : bool, optional
            By default true if either valuation discounts. One that does not counts as at 0%.

        Returns
        -------
        DataFrame
            By step, or by group and step: the ``mean`` and its Monte Carlo error ``mcse``. Gross
            and undiscounted, it also walks the ``paid`` to date, and their sum, the ``ultimate``.
            A claim that only pays sooner than expected moves the reserve, but not the ultimate.
        """
        measure = self._measure(basis, discounted)
        require_choice("grouping", by or ACCIDENT_YEAR, self._steps)
        batches = self._batches(by or ACCIDENT_YEAR, measure)
        batches = batches.rename(group=by) if by else batches.sum("group")
        error = batches.std("batch", ddof=1) / np.sqrt(batches.sizes["batch"])
        table = pd.DataFrame({"mean": batches.mean("batch").to_series(), "mcse": error.to_series()})
        for end, means in () if by else self._stated.items():
            # The run's own figure, which was summed in another order.
            stated = means.get((self._kind, measure), math.nan)
            if math.isclose(stated, table["mean"][end], rel_tol=_ROUNDING):
                table.loc[end, "mean"] = stated
        if measure != GROSS or self._walk.counts:
            return table
        paid = self._paid[by or ACCIDENT_YEAR]
        table["paid"] = (paid.stack() if by else paid.sum()).reindex(table.index, fill_value=0.0)
        return table.assign(ultimate=table["mean"] + table["paid"])

    def claims(self, count: int = 10) -> pd.DataFrame:
        """The claims whose expected cost has changed most, either way.

        Parameters
        ----------
        count : int

        Returns
        -------
        DataFrame
            By claim id, gross and undiscounted: its ``kind`` (known, late report, new accident,
            restated or vanished), its ``opening`` reserve, what it has ``paid`` since, its
            ``closing`` reserve, and the ``change``, which is paid plus closing less opening.
        """
        require_whole("count", count, 1)
        if self._walk.counts:
            raise InputError("This model counts claims and reserves none. Ask for the table.")
        table = self._walk.by_claim()
        table["change"] = table["paid"] + table["closing"] - table["opening"]
        return table.loc[table["change"].abs().nlargest(count).index]

    def actual_against_expected(self, level: float = 0.9) -> pd.DataFrame:
        """What happened in the period, beside the previous fit's forecast.

        All of it concerns accidents up to the previous date. Payments are gross, and closings are
        the claims that were open then and are closed now. With no period there are no rows.

        Parameters
        ----------
        level : float
            The probability of the central interval.

        Returns
        -------
        DataFrame
            For ``payments``, their parts on known claims and on late reports, ``reports`` and
            ``closings``: the ``actual``, the ``expected``, the interval from ``lower`` to
            ``upper``, and the actual's ``percentile`` in the forecast, from 0 to 1.
        """
        outside = (1 - statistics.checked_level(level)) / 2
        rows = {
            name: [
                actual,
                draws.mean(),
                *np.quantile(draws, [outside, 1 - outside]),
                statistics.percentile(draws, actual),
            ]
            for name, (actual, draws) in self._walk.outcomes().items()
        }
        return pd.DataFrame(rows.values(), pd.Index(rows, name="item"), _OUTCOMES, dtype=float)

    def plot(self, *, basis: str = "gross", discounted: bool | None = None) -> "Figure":
        """Draw the steps as a waterfall.

        Parameters
        ----------
        basis, discounted
            As for `table`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_reserve.quarter_end.plots import waterfall

        basis, discounted = self._measure(basis, discounted)
        table = self.table(basis=basis, discounted=discounted)
        return waterfall(table, self._days, words.title(self._kind, basis, discounted))

    def to_dict(self) -> dict[str, float]:
        """The leading measure's ``opening``, steps and ``closing``, as numbers that add up."""
        return {str(step): float(mean) for step, mean in self.table()["mean"].items()}

    def __repr__(self) -> str:
        amounts, outcomes = "{:z,.0f}".format, self.actual_against_expected()
        lines = [self._title, self.table().to_string(float_format=amounts, index_names=False)]
        if len(outcomes):
            share = {"percentile": "{:.1%}".format}
            lines.append(
                outcomes.to_string(float_format=amounts, formatters=share, index_names=False)
            )
        return "\n".join([*lines, *self.warnings])

    @property
    def _title(self) -> str:
        return f"Movement from {self._days[0]} to {self._days[1]}: {self._leading}"

    @property
    def _leading(self) -> str:
        """The leading measure, in words."""
        if self._kind != "total":
            return "IBNR count"
        return "gross, discounted" if self._is_discounted else "gross, undiscounted"

    def _details(self) -> dict[str, Any]:
        """All that summary.json holds of it, besides `to_dict`."""
        walks: dict[str, Any] = {}
        for basis, discounted in self._measures:
            table = self.table(basis=basis, discounted=discounted)
            name = "discounted" if discounted else "undiscounted"
            walks.setdefault(basis, {})[name] = table.to_dict()
        return {
            "previous_date": str(self._days[0]),
            "kind": self._kind,
            "basis": "gross",
            "discounted": self._is_discounted,
            "mcse": self.table()["mcse"].to_dict(),
            "measures": walks,
            "by": {
                by: {str(group): row.to_dict() for group, row in self._wide(by).iterrows()}
                for by in self._steps
            },
            "restated_claims": self._walk.ledgers.counts(),
            "actual_against_expected": self.actual_against_expected().to_dict("index"),
            "warnings": list(self.warnings),
        }

    def _wide(self, by: str) -> pd.DataFrame:
        """The leading measure's means, with a row for each group."""
        means = self._batches(by, self._measure("gross", None)).mean("batch")
        return pd.DataFrame(means.to_pandas()).rename_axis(index=by, columns=None)

    @property
    def _measures(self) -> list[Measure]:
        discounts = sorted({False, self._is_discounted})
        return [(basis, each) for each in discounts for basis in self._bases]

    def _measure(self, basis: str, discounted: bool | None) -> Measure:
        discounted = self._is_discounted if discounted is None else discounted
        require_choice("basis", basis, ["gross", "ceded", "net"])
        require_flags(discounted=discounted)
        if basis not in self._bases:
            raise InputError(f"Neither valuation has a treaty, so there is no {basis} basis.")
        if discounted and not self._is_discounted:
            raise InputError("Neither valuation discounts. Use fit.reserves(discount=0.03).")
        return basis, discounted

    def _batches(self, by: str, measure: Measure) -> xr.DataArray:
        basis, discounted = measure
        steps = self._steps[by].sel(discounted=discounted, drop=True)
        gross, ceded = (steps.sel(basis=each, drop=True) for each in ("gross", "ceded"))
        on_basis = {"gross": gross, "ceded": ceded, "net": gross - ceded}[basis]
        return on_basis.transpose("batch", "group", "step")

    def _unreproduced(self) -> str | None:
        for basis, discounted in self._measures:
            found = self.table(basis=basis, discounted=discounted)["mean"]["opening"]
            stated = self._stated["opening"].get((self._kind, (basis, discounted)), found)
            if stated != found:
                return (
                    f"The previous run could not be reproduced exactly: it gave {stated:,.0f} "
                    f"{basis}{', discounted' * discounted}, and its fit now gives {found:,.0f}. "
                    "Other versions, or a table of future exposure, give other random draws."
                )
        return None

    def _limits(self, before: Reduced, after: Reduced) -> list[str]:
        """What the steps hold that their names do not say."""
        ledgers, said = self._walk.ledgers, []
        was, now = map(_described, (before, after))
        if was != now:
            said.append(f"The model was {was}, and is now {now}. That counts under parameters.")
        if self._walk.counts:
            return said
        if not ledgers.rewound:
            said.append(
                f"These claims do not show how they stood on {ledgers.earlier.observed_day}. So a "
                "change to a past payment counts as paid since, and not as restated history."
            )
        earlier = ledgers.earlier
        is_paying = earlier.current["open"] & (earlier.current["paid"] > 0)
        if ledgers.has_period and not earlier.has_history and is_paying.any():
            said.append(
                "The previous fit is of a listing, and so expects a claim to pay only as it "
                "closes. Open claims pay before that, so actual payments run ahead of the "
                "expected, and experience gives it back. Judge experience by the ultimate."
            )
        return said + [
            f"{count:,} earlier accidents have a level of {column} that the previous fit never "
            "saw. Its parameters value them as the commonest level."
            for column, is_new in carried_fit.new_levels(before, ledgers.later).items()
            if (count := int((is_new & (ledgers.at_end != Role.NEW)).sum()))
        ]


def _described(reduced: Reduced) -> str:
    block = reduced.development.name if reduced.development else "a count of claims"
    return f"{block} by {', '.join(sorted(reduced.segments))}" if reduced.segments else block
