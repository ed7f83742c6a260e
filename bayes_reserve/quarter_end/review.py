"""`Review`: the exhibits that the reviewer of a reserve asks for first."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.errors import (
    InputError,
    require_choice,
    require_positive,
    require_whole,
)
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.tally import Axis
from bayes_reserve.projection.uncertainty import claim_reserves
from bayes_reserve.quarter_end.earned_premium import Premium, earned, read_premium
from bayes_reserve.quarter_end.future_cells import future_cells
from bayes_reserve.validation import classical_reserves

MEASURES = ("paid", "incurred", "reported")
_HIGHEST_LOSS_RATIO = 10
_QUANTILES = {"ultimate_q05": 0.05, "ultimate_q50": 0.5, "ultimate_q95": 0.95}


class Review:
    """Ultimates, completed triangles and classical methods beside a reserve.

    All amounts are gross and undiscounted, and the model's are means unless they say otherwise.
    Each exhibit is worked out when it is first asked for. One that the ledger or the model cannot
    give raises `InputError` with the reason.

    Examples
    --------
    >>> exhibits = reserves.review()
    >>> list(exhibits.triangle("paid").columns)
    [12, 24, 36, 48, 60, 'ultimate']
    >>> list(exhibits.factors("paid").columns)
    ['chain_ladder', 'model', 'chain_ladder_to_ultimate', 'model_to_ultimate']
    """

    def __init__(
        self,
        reserves: ReserveDraws,
        premium: Premium | None = None,
        loss_ratio: float | None = None,
    ) -> None:
        self._reserves, self._claims = reserves, reserves._claims
        self._reduced, self._loss_ratio = reserves._simulation.reduced, loss_ratio
        self._years = Axis.named("accident_year", self._claims)
        self._premium = self._premium_spans(premium)
        if loss_ratio is not None:
            require_positive("loss_ratio", loss_ratio)
            if loss_ratio > _HIGHEST_LOSS_RATIO:
                raise InputError(f"loss_ratio is a share, such as 0.7 for 70%, not {loss_ratio}.")
            if self._premium is None:
                raise InputError("loss_ratio needs a premium to apply to. Give premium too.")

    def ultimates(self) -> pd.DataFrame:
        """What each accident year has cost so far, and will cost in the end.

        Returns
        -------
        DataFrame
            By accident year, and last for ``"all"``: ``paid``, ``incurred``, the ``reserve``, the
            ``ultimate`` with ``ultimate_q05``, ``ultimate_q50`` and ``ultimate_q95``,
            ``reported_count``, ``ultimate_count`` and ``average_cost``. Claims that cost nothing
            count too. Exposure adds ``exposure`` and ``frequency``, and premium adds ``premium``
            and ``loss_ratio``. A column that the ledger or the model cannot give is left out.
        """
        current, table = self._claims.current, {}
        if self._reduced.development:
            table["paid"], reserve = self._by_year(current["paid"]), self._draws("total")
            if current["case_reserve"].notna().all():
                table["incurred"] = table["paid"] + self._by_year(current["case_reserve"])
            table["reserve"] = reserve.mean(axis=0)
            table["ultimate"] = table["paid"] + table["reserve"]
            for name, level in _QUANTILES.items():
                table[name] = table["paid"] + np.quantile(reserve, level, axis=0)
        table["reported_count"] = self._by_year(None)
        count = table["reported_count"] + self._draws("ibnr_count").mean(axis=0)
        table["ultimate_count"] = count
        if "ultimate" in table:
            table["average_cost"] = _ratio(table["ultimate"], count)
        if not self._claims.exposure.empty:
            table["exposure"] = _with_sum(earned(self._claims.exposure, "exposure", self._edges))
            table["frequency"] = _ratio(count, table["exposure"])
        if self._premium is not None and "ultimate" in table:
            table["premium"] = _with_sum(earned(self._premium, "premium", self._edges))
            table["loss_ratio"] = _ratio(table["ultimate"], table["premium"])
        return pd.DataFrame(table, pd.Index([*self._years.labels, "all"], name="accident_year"))

    def triangle(self, measure: str = "paid") -> pd.DataFrame:
        """A cumulative yearly triangle, completed by the model.

        Its years end with the valuation date, so that every diagonal is a whole year.

        Parameters
        ----------
        measure : {"paid", "incurred", "reported"}
            The last counts claims. The model projects payments and not case reserves, so the
            future of incurred is NaN up to its ultimate. So is that of paid, under a model of
            incurred amounts.

        Returns
        -------
        DataFrame
            By ``origin`` and months of development, and last the ``"ultimate"``, which includes
            what comes after the oldest age. Cells from before the first loss run are NaN.
        """
        known = self._known(measure)
        count, values = len(known), known.to_numpy(copy=True)
        future = self._future["reported" if measure == "reported" else "paid"].cumsum(axis=1)
        start = _latest(self._known("paid") if measure == "incurred" else known)
        ahead = np.add.outer(range(count), range(count)) - count
        if measure == "reported" or (measure == "paid" and self._reduced.has_dates):
            expected = start[:, None] + np.take_along_axis(future, ahead.clip(min=0), axis=1)
            values = np.where(ahead < 0, values, expected)
        if measure != "reported" and (runs := self._claims.evaluation_dates):
            first, last = dates.clock_after([runs[0], runs[-1]])
            values[last + ahead + 1 < first - 1e-9] = np.nan
        origins = classical_reserves.origins(self._claims, known).rename("origin")
        table = pd.DataFrame(values, origins, known.columns.astype(object))
        return table.assign(ultimate=start + future[:, -1])

    def factors(self, measure: str = "paid") -> pd.DataFrame:
        """The development factors that the model implies, beside the chain ladder's.

        Parameters
        ----------
        measure : {"paid", "incurred", "reported"}

        Returns
        -------
        DataFrame
            By ``age`` in months. ``chain_ladder`` is the factor to the next age on the origins that
            have taken that step, and ``model`` on those that have yet to. The last row is the tail.
            ``chain_ladder_to_ultimate`` and ``model_to_ultimate`` take the origin that is now of
            that age to its ultimate. A factor with nothing to rest on is NaN.
        """
        known, full = self._known(measure), self.triangle(measure).to_numpy()
        ladder = classical_reserves.ladder(self._claims, measure)["factor"].to_numpy()[-2::-1]
        is_ahead = np.add.outer(range(len(known)), range(len(known))) >= len(known) - 1
        before, after = (
            np.where(is_ahead, cells, 0.0).sum(axis=0) for cells in (full[:, :-1], full[:, 1:])
        )
        table = {
            "chain_ladder": ladder,
            "model": _ratio(after, before),
            "chain_ladder_to_ultimate": np.nancumprod(ladder[::-1])[::-1],
            "model_to_ultimate": _ratio(full[:, -1], _latest(known))[::-1],
        }
        return pd.DataFrame(table, known.columns.rename("age"))

    def methods(self) -> pd.DataFrame:
        """What is still to come by the classical methods, beside the model's figure.

        Returns
        -------
        DataFrame
            By ``origin``, and last for ``"all"``. ``to_date`` is the paid, or a count-only model's
            reported claims. ``chain_ladder`` has ``mack_error`` and Merz and Wüthrich's
            ``one_year_error``. The model has ``mean`` and ``sd``, or quantiles under a heavy tail.
            A history of case reserves adds ``incurred_chain_ladder``, ``munich`` and
            ``incurred_munich``. Premium adds ``bornhuetter_ferguson`` and ``cape_cod``, on paid
            and likewise on incurred. ``attrs["notes"]`` gives the loss ratios that were expected,
            what weakens the methods on this ledger, and why any is left out.
        """
        return self._methods.copy()

    def against_case_reserves(self, count: int = 20) -> pd.DataFrame:
        """The open claims whose expected payments are furthest from their case reserves.

        It names claims, and may take as long as the reserve took to simulate.

        Parameters
        ----------
        count : int
            How many to list.

        Returns
        -------
        DataFrame
            By claim id, the furthest first, whether above or below: ``accident_year``, ``paid``,
            ``case_reserve``, the ``mean`` and ``sd`` of future payments, and ``difference``, the
            mean less the case reserve.
        """
        require_whole("count", count, 1)
        table = self._open_claims
        return table.iloc[np.argsort(-table["difference"].abs().to_numpy(), kind="stable")[:count]]

    def __repr__(self) -> str:
        ratios = dict.fromkeys(["frequency", "loss_ratio"], "{:.3g}".format)
        table = self.ultimates().drop(columns=list(_QUANTILES), errors="ignore")
        text = table.to_string(float_format="{:,.0f}".format, formatters=ratios, na_rep="")
        return f"Review at {self._claims.valuation_day}\n{text}"

    def _repr_html_(self) -> str:
        from bayes_reserve.quarter_end import review_tables
        from bayes_reserve.rendering import html

        return html.fragment(review_tables.ultimates(self))

    @cached_property
    def _edges(self) -> dates.Days:
        """The first day of each accident year that the ledger covers, and the day after it ends."""
        assert self._years.cuts is not None
        month = self._reduced.arrival_cells.window.period_days[0].astype("M8[M]")
        end = self._claims.valuation_day + dates.DAY
        edges = np.hstack([dates.days(month), dates.day_at(self._years.cuts), end])
        return np.maximum.accumulate(edges)

    def _premium_spans(self, premium: Premium | None) -> pd.DataFrame | None:
        """The premium with the days over which it is earned."""
        if premium is None:
            return self._claims.exposure if "premium" in self._claims.exposure else None
        given, years = read_premium(premium), self._years.labels
        if not given.index.isin(years).any():
            raise InputError(
                f"The premium is for {given.index[0]} to {given.index[-1]}, but the accident years "
                f"are {years[0]} to {years[-1]}. Give it for those."
            )
        spans = {"first": self._edges[:-1], "last": self._edges[1:] - dates.DAY}
        spans["premium"] = given.reindex(years).to_numpy()
        return pd.DataFrame(spans).query("last >= first")

    def _by_year(self, amounts: Any) -> Floats:
        """The sum over the reported claims, or their number, by accident year and in all."""
        return _with_sum(np.bincount(self._years.of_profile, amounts, len(self._years.labels)))

    def _draws(self, kind: str) -> Floats:
        return _with_sum(self._reserves.draws(kind, by="accident_year").to_numpy())

    def _known(self, measure: str) -> pd.DataFrame:
        require_choice("measure", measure, MEASURES)
        if measure != "reported":
            self._reduced.require_amounts()
        return classical_reserves.known(self._claims, measure)

    @cached_property
    def _future(self) -> dict[str, Floats]:
        self._known("reported")  # with no triangle, there is nothing to complete
        return future_cells(self._reserves)

    @cached_property
    def _methods(self) -> pd.DataFrame:
        table = classical_reserves.chain_ladder(self._reserves, self._reserves.kinds[0])
        measure = "paid" if self._reduced.development else "reported"
        notes = list(classical_reserves.cautions(self._claims, measure))
        if measure == "paid":
            premium = self._premium_by_origin()
            others, remarks = classical_reserves.other_methods(
                self._claims, premium, self._loss_ratio
            )
            table = table.assign(**{name: _with_sum(values) for name, values in others.items()})
            notes += remarks
        table.attrs["notes"] = notes
        return table

    def _premium_by_origin(self) -> Floats | None:
        if self._premium is None:
            return None
        first, end = self._edges[[0, -1]]
        starts = dates.days(self._known("paid").index.to_timestamp())
        return earned(self._premium, "premium", np.append(starts, end).clip(min=first))

    @cached_property
    def _open_claims(self) -> pd.DataFrame:
        self._reduced.require_amounts()
        current = self._claims.current
        if current["case_reserve"].isna().any():
            raise InputError("The ledger has no case reserves. See fit.claim_reserves() instead.")
        table = claim_reserves(self._reserves._simulation, "auto", closed=False)
        table = table[["paid", "case_reserve", "mean", "sd"]]
        years = np.array(self._years.labels)[self._years.of_profile]
        table.insert(0, "accident_year", years[current["open"]])
        return table.assign(difference=table["mean"] - table["case_reserve"])


def _latest(triangle: pd.DataFrame) -> Floats:
    return np.fliplr(triangle.to_numpy()).diagonal()


def _with_sum(values: Any) -> Floats:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)
