"""`Claims`: a ledger in one form, whichever layout it came in, and its cut at a date."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates, excess, triangles
from bayes_reserve.claims.audit import Audit, audit
from bayes_reserve.claims.classes import Classes
from bayes_reserve.claims.dates import DateLike, days
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.values import levels
from bayes_reserve.errors import InputError, require_choice

Layout = Literal["listing", "transactions", "snapshots"]


@dataclass(frozen=True, eq=False, repr=False)
class Claims:
    """A claims ledger as it stood at a valuation date. Made by `read_claims`.

    It holds nothing from after that date. Its public members are `valuation_date`, `audit`,
    `as_of`, `above`, `to_frame`, `triangle` and `to_chainladder`, and its length is the number of
    claims.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> claims = br.sample_claims()
    >>> len(claims)
    2288
    >>> claims.valuation_date
    Timestamp('2024-12-31 00:00:00')
    """

    valuation_day: np.datetime64
    layout: Layout
    records: pd.DataFrame
    """Each claim's dates from the day `known`. Loss runs may revise them in a later row."""
    record_covariates: pd.DataFrame
    movements: pd.DataFrame
    """What changed on a claim between the days `first` and `last`, by claim and date.

    `payment` is an increment. `case_reserve` and `open` hold afterwards, or are NaN where
    the row does not say. `undated` marks what the source gave only as a current balance. Loss
    runs that state closing dates also have `closed_first` and `closed_last`.
    """
    movement_covariates: pd.DataFrame
    exposure: pd.DataFrame = field(default_factory=pd.DataFrame)
    exposure_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    evaluation_dates: tuple[str, ...] = ()
    reading_warnings: tuple[str, ...] = ()
    later_claims: int = 0
    later_payments: float = 0.0
    reading_notes: tuple[str, ...] = ()
    set_aside_claims: int = 0
    set_aside_payments: float = 0.0
    costs: str | None = None
    """Which costs the amounts are, where the input tells indemnity from expense."""
    has_amounts: bool = True
    """False for a file of dates alone."""
    classes: Mapping[str, Classes] = field(default_factory=dict)
    """The covariates that a model derives. They belong to it, and are not saved as claims."""

    @property
    def valuation_date(self) -> pd.Timestamp:
        """The last day that the ledger knows of."""
        return pd.Timestamp(self.valuation_day)

    @cached_property
    def audit(self) -> Audit:
        """Control totals, counts of irregular movements, and warnings.

        Returns
        -------
        Audit
            Reconcile its ``claims``, ``open_claims``, ``paid_to_date`` and ``case_reserves`` to
            your accounts, and read its ``warnings``. ``to_dict()`` gives it all as plain data.

        Examples
        --------
        >>> claims = br.sample_claims()
        >>> claims.audit.claims, claims.audit.layout
        (2288, 'transactions')
        """
        return audit(self)

    def as_of(self, date: DateLike) -> "Claims":
        """The ledger as it was known at an earlier date.

        Parameters
        ----------
        date : str or date
            The new valuation date. A month or year means its last day.

        Returns
        -------
        Claims
            Without later reports, payments and closings, and with the case reserves,
            covariates and accident dates that were on record then.

        Examples
        --------
        >>> earlier = br.sample_claims().as_of("2022")
        >>> earlier.valuation_date
        Timestamp('2022-12-31 00:00:00')
        """
        day = dates.last_day(date, "The date")
        if day > self.valuation_day:
            raise InputError(
                f"These claims end at {self.valuation_day}, so they cannot be shown as of {day}. "
                "Read them again with the later valuation date."
            )
        return cut(self, day)

    def above(self, threshold: excess.Threshold, *, cedant: str | None = None) -> "Claims":
        """A reinsurer's view: each claim from the day that its incurred first passes a threshold.

        Parameters
        ----------
        threshold : float, str or mapping
            One amount, the name of a column with each claim's, or amounts by cedant.
        cedant : str, optional
            The column that names the cedant, for amounts by cedant.

        Returns
        -------
        Claims
            With that day as the report date, what was paid by then as the first payment, and the
            covariate ``reporting_threshold``.

        Examples
        --------
        >>> large = br.sample_claims().above(50_000)
        >>> len(large)
        232
        """
        return excess.above(self, threshold, cedant)

    def to_frame(self) -> pd.DataFrame:
        """One row per claim at the valuation date.

        Returns
        -------
        DataFrame
            ``claim_id``, ``accident_date`` and ``report_date`` (the first day of a longer
            period), ``close_date`` (the last day that the closing may lie on), ``status``,
            ``paid``, ``case_reserve`` and the covariates.

        Examples
        --------
        >>> br.sample_claims().to_frame().groupby("line")["paid"].sum().round()
        line
        liability    15924813.0
        property      5687524.0
        Name: paid, dtype: float64
        """
        current, running = self.current, self.running
        closed = running[running["was_open"] & ~running["open"]].groupby("claim")["last"].last()
        if "closed_last" in running:
            stated = running.drop_duplicates("claim", keep="last").set_index("claim")["closed_last"]
            closed = stated.fillna(closed)
        frame = pd.DataFrame(
            {
                "claim_id": current["claim_id"],
                "accident_date": current["accident_first"],
                "report_date": current["report_first"],
                "close_date": closed.reindex(current.index).mask(current["open"]),
                "status": np.where(current["open"], "open", "closed"),
                "paid": current["paid"],
                "case_reserve": current["case_reserve"],
            }
        )
        return frame.join(self.covariates)

    def triangle(
        self,
        measure: str = "paid",
        *,
        grain: str = "year",
        year_end: int = 12,
        cumulative: bool = True,
    ) -> pd.DataFrame:
        """A development triangle by accident period.

        A movement between two loss runs counts at the later one. The last period is cut short
        if the valuation date lies within it.

        Parameters
        ----------
        measure : {"paid", "incurred", "reported", "closed"}
            The last two count claims. A claim that reopens is no longer closed.
        grain : {"year", "quarter", "month"}
            The length of the accident and development periods.
        year_end : int
            The month in which the financial year ends.
        cumulative : bool
            With False, each cell holds the increase within its period.

        Returns
        -------
        DataFrame
            By ``origin`` period, empty ones included, and months of ``development``. The future
            is NaN.

        Examples
        --------
        >>> br.sample_claims("2021").triangle("reported")
        development     12     24     36
        origin
        2019         311.0  376.0  381.0
        2020         309.0  387.0    NaN
        2021         313.0    NaN    NaN
        """
        return triangles.triangle(self, measure, grain, year_end, cumulative=cumulative)

    def to_chainladder(
        self, measure: str = "paid", *, grain: str = "year", year_end: int = 12
    ) -> Any:
        """The cumulative triangle as a ``chainladder.Triangle``, valued at the ledger's date.

        The arguments are those of `triangle`. If that date lies within a period, each diagonal
        lies as far into its own, so a ledger of 30 June has the ages 6, 18, 30 and so on.

        Returns
        -------
        chainladder.Triangle

        Warns
        -----
        ReserveWarning
            In that case, since chain ladder then completes the last origin period with accidents
            that have yet to happen.

        Examples
        --------
        >>> br.sample_claims().to_chainladder("paid").shape
        (1, 1, 6, 6)
        """
        return triangles.at_equal_ages(self, measure, grain, year_end)

    def __len__(self) -> int:
        return len(self.current)

    def __repr__(self) -> str:
        return str(self.audit)

    def _repr_html_(self) -> str:
        from bayes_reserve.claims.audit_table import audit_parts
        from bayes_reserve.rendering.html import fragment

        return fragment(audit_parts(self.audit))

    @property
    def observed_day(self) -> np.datetime64:
        """The last day on record: the valuation date, or the last loss run before it."""
        return days(self.evaluation_dates)[-1] if self.evaluation_dates else self.valuation_day

    @property
    def has_history(self) -> bool:
        """Whether claims are seen over time, and not at one date only."""
        return self.layout != "listing" and len(self.evaluation_dates) != 1

    @cached_property
    def running(self) -> pd.DataFrame:
        """The movements, with the status before and after each and the case reserve after."""
        moved, by_claim = self.movements, Grouped.by(self.movements["claim"])
        is_open = by_claim.filled(moved["open"]) != 0
        return moved.assign(
            open=is_open,
            was_open=by_claim.before(is_open, True),
            case_reserve=by_claim.filled(moved["case_reserve"]),
        )

    @cached_property
    def current(self) -> pd.DataFrame:
        """Each claim's dates, status, paid and case reserve, indexed by its number."""
        current = self.records.drop(columns="claim").take(Grouped.by(self.records["claim"]).last)
        running, by_claim = self.running, Grouped.by(self.running["claim"])

        def of_claims(values: np.ndarray, unmoved: float) -> np.ndarray:
            whole = np.full(len(current), unmoved)
            whole[running["claim"].to_numpy()[by_claim.last]] = values
            return whole

        is_open = of_claims(running["open"].to_numpy()[by_claim.last], True)
        booked = of_claims(running["case_reserve"].to_numpy()[by_claim.last], np.nan)
        is_booked = ~np.isnan(booked)
        return current.reset_index(drop=True).assign(
            open=is_open,
            paid=of_claims(by_claim.sum(running["payment"]), 0.0),
            booked_reserve=booked,
            case_reserve=np.where(is_open & is_booked, booked, 0.0) if is_booked.any() else np.nan,
        )

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """Each claim's covariates, at their last known values."""
        fixed = self.record_covariates.groupby(self.records["claim"]).last()
        moving = self.movement_covariates.groupby(self.movements["claim"]).last()
        moving = moving.drop(columns=fixed.columns, errors="ignore")
        return fixed.reindex(self.current.index).join(moving)

    def recorded(self, classes: Classes) -> pd.Series:
        """Each claim's value of the column that some classes are of, the first or the latest."""
        require_choice("covariate", classes.column, self.covariates)
        if not classes.first or classes.column in self.record_covariates:
            return self.covariates[classes.column]
        values, claim = self.movement_covariates[classes.column], self.movements["claim"]
        is_first = ~claim.duplicated()
        return values[is_first].set_axis(claim[is_first]).reindex(self.current.index)

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """The covariates that a claim can have, so that IBNR claims can take theirs from here.

        The claims come first. After them comes one row for each segment that has exposure
        but no claim yet, with the most usual value of every other covariate.
        """
        derived = {name: each.of(self.recorded(each)) for name, each in self.classes.items()}
        covariates = self.covariates.assign(**derived) if derived else self.covariates
        shared = [name for name in self.exposure_covariates if name in self.covariates]
        if not shared:
            return covariates
        seen = pd.MultiIndex.from_frame(self.covariates[shared].apply(levels))
        insured = self.exposure_covariates[shared].drop_duplicates()
        unseen = insured[~pd.MultiIndex.from_frame(insured.apply(levels)).isin(seen)]
        usual = covariates.drop(columns=shared).mode(dropna=False).head(1)
        extra = unseen.merge(usual, how="cross") if usual.size else unseen
        return pd.concat([covariates, extra], ignore_index=True)

    @cached_property
    def resolution(self) -> dates.Resolution:
        """The coarsest resolution among the accident and report dates."""
        return dates.resolution(self._days("first"), self._days("last"))

    @cached_property
    def shift(self) -> int:
        """By how many months the periods of those dates start late, as a financial year does."""
        return dates.shift(self._days("first"), self._days("last"))

    def _days(self, end: str) -> dates.Days:
        return np.c_[days(self.current[f"accident_{end}"]), days(self.current[f"report_{end}"])]

    def require_amounts(self) -> None:
        """Stop if the input held dates alone."""
        if not self.has_amounts:
            raise InputError(
                "These claims have dates and no amounts. Count them with --model ibnr-count (in "
                "Python, load_model('ibnr-count')), or give their paid to date or transactions."
            )


def cut(claims: Claims, day: np.datetime64) -> Claims:
    """Keep what was known at the end of `day`."""
    warnings = claims.reading_warnings
    if claims.layout != "snapshots":
        warnings += _check_nothing_straddles(claims, day)
    known = days(claims.records["known"]) <= day
    if not known.any():
        raise InputError(
            f"No claim is on record by {day}: the first is from "
            f"{dates.iso(claims.records['known'].min())}. Choose a later valuation date."
        )
    records = claims.records[known]
    is_kept = np.bincount(records["claim"], minlength=claims.records["claim"].max() + 1) > 0
    number, claim = is_kept.cumsum() - 1, claims.movements["claim"].to_numpy()
    moved = (days(claims.movements["last"]) <= day) & is_kept[claim]
    exposed = days(claims.exposure.get("first", [])) <= day
    return replace(
        claims,
        valuation_day=day,
        records=records.assign(claim=number[records["claim"]]).reset_index(drop=True),
        record_covariates=claims.record_covariates[known].reset_index(drop=True),
        movements=claims.movements[moved].assign(claim=number[claim[moved]]).reset_index(drop=True),
        movement_covariates=claims.movement_covariates[moved].reset_index(drop=True),
        exposure=claims.exposure[exposed].reset_index(drop=True),
        exposure_covariates=claims.exposure_covariates[exposed].reset_index(drop=True),
        evaluation_dates=tuple(date for date in claims.evaluation_dates if date <= str(day)),
        reading_warnings=warnings,
        later_claims=claims.later_claims + int((~is_kept).sum()),
        later_payments=claims.later_payments + float(claims.movements["payment"][~moved].sum()),
    )


def _check_nothing_straddles(claims: Claims, day: np.datetime64) -> tuple[str, ...]:
    """Stop where it cannot be told if something happened by `day`; warn where it is harmless."""
    records, moved = claims.records, claims.movements
    is_across = (days(moved["first"]) <= day) & (day < days(moved["last"]))
    is_unclear = (days(records["report_first"]) <= day) & (day < days(records["known"]))
    if not is_across.any() and not is_unclear.any():
        return ()
    across, reports = claims.running[is_across], records[is_unclear]
    ends = [*reports["known"].head(1), *across["last"][~across["undated"]].head(1)]
    if ends:
        raise InputError(
            f"Some dates give only the period that ends on {dates.iso(ends[0])}, so it is "
            f"unknown what had happened by {day}. Value the claims at the end of such a period."
        )
    if changes := (across["open"] != across["was_open"]).sum():
        raise InputError(
            f"{changes:,} claims closed or reopened on an unknown date, so it is unknown which "
            f"were open on {day}. Add their closing dates, or keep the listing's own date."
        )
    if not (paid := across["payment"][across["payment"] != 0]).size:
        return ()
    return (
        f"{paid.sum():,.2f} paid on {paid.size:,} open claims has no payment date, and counts as "
        f"unpaid on {day}.",
    )
