"""What a ledger holds, and what about it a reserving actuary should know."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.absurd_reserves import absurd_reserve_warnings
from bayes_reserve.claims.cover import cover_warnings
from bayes_reserve.claims.dates import DAY, days, iso
from bayes_reserve.claims.gaps import gap_warnings
from bayes_reserve.claims.truncation import truncation_warnings
from bayes_reserve.claims.values import CENT, COSTS_IN_WORDS
from bayes_reserve.errors import option

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_MATERIAL_RECOVERIES = 0.05
_MANY_PAYMENTS = 200


@dataclass(frozen=True)
class Audit:
    """A ledger's control totals, its irregular movements, and warnings.

    Attributes
    ----------
    valuation_date, first_accident_date, last_report_date : str
        ISO dates.
    layout, date_resolution : str
        How the input was understood.
    claims, open_claims, nil_claims, reopenings : int
        A nil claim is closed with nothing paid.
    paid_to_date : float
        Net of recoveries.
    case_reserves : float or None
        On open claims. None where the input has none.
    recoveries, recoveries_amount : int, float
        Negative payments.
    payments_after_closing, payments_after_closing_amount : int, float
        Payments of either sign on a claim that was closed and stayed so.
    later_claims, later_payments_amount : int, float
        What the input holds after the valuation date, and the model does not see.
    set_aside_claims, set_aside_amount : int, float
        What `set_aside` and `accidents_from` left out. The amount is all that it paid, at any date.
    costs : str or None
        "indemnity", "expense" or "all". None where the input does not tell them apart.
    covariates, warnings : list of str
    notes : list of str
        How headers, dates and amounts were understood, where they are not in our own form. Audits
        that differ only in these are equal.
    """

    valuation_date: str
    layout: str
    date_resolution: str
    claims: int
    open_claims: int
    paid_to_date: float
    case_reserves: float | None
    first_accident_date: str
    last_report_date: str
    nil_claims: int
    reopenings: int
    recoveries: int
    recoveries_amount: float
    payments_after_closing: int
    payments_after_closing_amount: float
    later_claims: int
    later_payments_amount: float
    set_aside_claims: int
    set_aside_amount: float
    covariates: list[str]
    warnings: list[str]
    notes: list[str] = field(compare=False)
    costs: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as a dictionary that JSON can hold."""
        return asdict(self)

    def __str__(self) -> str:
        reserves = "none" if self.case_reserves is None else f"{self.case_reserves:,.2f}"
        late = f"{self.payments_after_closing:,} ({self.payments_after_closing_amount:,.2f})"
        later = f"{self.later_claims:,} claims, {self.later_payments_amount:,.2f} paid"
        rows = {
            "Claims": f"{self.claims:,}, of which {self.open_claims:,} open",
            "First accident": self.first_accident_date,
            "Last report": self.last_report_date,
            "Paid to date": f"{self.paid_to_date:,.2f}",
            "Case reserves": reserves,
            "Nil claims": f"{self.nil_claims:,}",
            "Reopenings": f"{self.reopenings:,}",
            "Recoveries": f"{self.recoveries:,} ({self.recoveries_amount:,.2f})",
            "Payments after closing": late,
            "After the valuation date": later,
            "Covariates": ", ".join(self.covariates) or "none",
        }
        if self.costs:
            rows["Costs"] = COSTS_IN_WORDS[self.costs]
        if self.set_aside_claims or self.set_aside_amount:
            rows["Set aside"] = (
                f"{self.set_aside_claims:,} claims, {self.set_aside_amount:,.2f} paid"
            )
        title = f"Claims at {self.valuation_date} ({self.layout}, dated by {self.date_resolution})"
        lines = [title, *(f"  {label:<26}{value}" for label, value in rows.items())]
        return "\n".join(
            [*lines, *self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        )


def audit(claims: "Claims") -> Audit:
    """Count and total a ledger."""
    current, running = claims.current, claims.running
    payment = running["payment"]
    recoveries = payment[payment < 0]
    late = payment[(payment != 0) & ~running["was_open"] & ~running["open"]]
    has_reserves = current["case_reserve"].notna().any()
    return Audit(
        valuation_date=iso(claims.valuation_day),
        layout=claims.layout,
        date_resolution=claims.resolution,
        claims=len(current),
        open_claims=int(current["open"].sum()),
        paid_to_date=_money(payment.sum()),
        case_reserves=_money(current["case_reserve"].sum()) if has_reserves else None,
        first_accident_date=iso(current["accident_first"].min()),
        last_report_date=iso(min(days(current["report_last"]).max(), claims.valuation_day)),
        nil_claims=int((~current["open"] & (current["paid"].abs() < CENT)).sum()),
        reopenings=int((running["open"] & ~running["was_open"]).sum()),
        recoveries=len(recoveries),
        recoveries_amount=_money(recoveries.sum()),
        payments_after_closing=len(late),
        payments_after_closing_amount=_money(late.sum()),
        later_claims=int(claims.later_claims),
        later_payments_amount=_money(claims.later_payments),
        set_aside_claims=claims.set_aside_claims,
        set_aside_amount=_money(claims.set_aside_payments),
        covariates=list(claims.covariates),
        notes=list(claims.reading_notes),
        costs=claims.costs,
        warnings=[
            *claims.reading_warnings,
            *_money_warnings(claims),
            *absurd_reserve_warnings(claims),
            *_date_warnings(claims),
            *_loss_run_warnings(claims),
            *cover_warnings(claims),
            *gap_warnings(claims),
            *_level_warnings(claims),
        ],
    )


def _money(amount: float) -> float:
    return round(float(amount), 6) + 0.0  # adding zero turns -0.0 into 0.0


def _money_warnings(claims: "Claims") -> Iterator[str]:
    current, payment = claims.current, claims.movements["payment"]
    recovered, gross = -payment[payment < 0].sum(), payment[payment > 0].sum()
    if recovered > _MATERIAL_RECOVERIES * gross:
        yield (
            f"Recoveries are {recovered:,.2f} against payments of {gross:,.2f}, voided payments "
            "included. The reserve is net of those to come only where the fit shows recoveries."
        )
    if (payment > 0).sum() >= _MANY_PAYMENTS and payment.max() > gross / 3:
        claim = current["claim_id"][claims.movements["claim"][payment.idxmax()]]
        yield (
            f"One payment, of {payment.max():,.2f} on claim {claim}, is "
            f"{payment.max() / gross:.0%} of all paid. Check it: it weighs on the reserve."
        )
    if (below := current["paid"][current["paid"] < -CENT]).size:
        yield (
            f"{below.size:,} claims have recovered more than they paid, by {-below.sum():,.2f}. "
            "The model spreads this over all other payments."
        )
    stale = current["booked_reserve"][~current["open"] & (current["booked_reserve"].abs() > CENT)]
    if stale.size:
        yield (
            f"{stale.size:,} closed claims still show case reserves of {stale.sum():,.2f}. "
            "These are not counted in the case reserves."
        )
    if (negative := current["case_reserve"][current["case_reserve"] < -CENT]).size:
        yield (
            f"{negative.size:,} open claims have negative case reserves, of {negative.sum():,.2f}. "
            f"If the column holds each change, give {option('reserve_is', 'change')}."
        )
    unknown = current["open"] & current["booked_reserve"].isna()
    if unknown.any() and current["booked_reserve"].notna().any():
        yield f"{unknown.sum():,} open claims have no case reserve on record. It counts as zero."


def _level_warnings(claims: "Claims") -> Iterator[str]:
    for name, values in claims.covariates.select_dtypes(exclude="number").items():
        spellings = pd.Series(values.dropna().unique(), dtype=str)
        folded = spellings.str.casefold()
        if (again := folded[folded.duplicated()]).size:
            alike = " and ".join(map(repr, spellings[folded == again.iloc[0]]))
            yield f"In {name}, {alike} count as different levels. If they are one, spell it alike."


def _date_warnings(claims: "Claims") -> Iterator[str]:
    current = claims.current
    for name in ("accident", "report"):
        first, last = days(current[f"{name}_first"]), days(current[f"{name}_last"])
        distinct = np.unique(first)
        on_the_edge = [
            (edge == dates.start_of(dates.unit_of(edge, "month"), "month")).all()
            for edge in (distinct, distinct + DAY)
        ]
        if (first == last).all() and distinct.size > 5 and any(on_the_edge):
            yield (
                f"Every {name} date is the first or last day of a month. If they stand for whole "
                "periods, write them so (2019-12, 2019Q4 or 2019): as days they distort the IBNR."
            )
        if claims.resolution != "day" and (first == last).any():
            yield (
                f"Some dates give only the {claims.resolution}, so {name} dates that give the day "
                f"are also taken by {claims.resolution} to fit the reporting delay."
            )
    yield from truncation_warnings(claims)


def _loss_run_warnings(claims: "Claims") -> Iterator[str]:
    if claims.layout != "snapshots":
        return
    if claims.observed_day < claims.valuation_day:
        yield (
            f"The last loss run by the valuation date is of {claims.observed_day}. Paid to date "
            "stops there, and the reserve includes all that is reported and paid after it."
        )
    runs = days(claims.evaluation_dates)
    seen = claims.movements.groupby("claim")["last"]
    dropped = claims.current[days(seen.max()) < runs[-1]]
    if dropped["open"].any():  # a bordereau drops a claim once it has shown it as closed
        held = dropped["case_reserve"].sum()
        yield (
            f"{dropped['open'].sum():,} open claims are missing from the last loss run. Their last "
            f"row stands{f', with case reserves of {held:,.2f}' if held else ''}. If they have "
            "closed, add rows that say so."
        )
    due = runs[np.searchsorted(runs[:-1], days(claims.current["report_last"]))]
    if late := (days(seen.min()) > due).sum():
        yield f"{late:,} claims are missing from the first loss run after their report date."
    if revised := claims.records["claim"][claims.records.duplicated("claim")].nunique():
        yield f"{revised:,} claims change their accident or report date. The latest is used."
