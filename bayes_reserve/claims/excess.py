"""A reinsurer's view of a ground-up ledger."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.values import levels
from bayes_reserve.errors import InputError, require_choice, require_positive

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

THRESHOLD = "reporting_threshold"
Threshold: TypeAlias = float | str | Mapping[str, float]


def thresholds(
    covariates: pd.DataFrame, threshold: Threshold, cedant: str | None
) -> NDArray[np.float64]:
    """Each claim's threshold: one amount, a column's, or that of the claim's cedant."""
    if isinstance(threshold, Mapping) != (cedant is not None):
        raise InputError(
            "Thresholds by cedant need both a table such as {'A': 150_000} as threshold, and the "
            "name of the cedants' column as cedant."
        )
    if isinstance(threshold, Mapping):
        require_choice("cedant column", cedant, covariates)
        names = levels(covariates[cedant])
        for name in names.unique():
            require_choice("cedant, with no threshold,", name, map(str, threshold))
            require_positive(f"The threshold of {name}", _by_text(threshold)[name])
        return names.map(_by_text(threshold)).to_numpy(dtype=float)
    if isinstance(threshold, str):
        require_choice("threshold column", threshold, covariates)
        values = pd.to_numeric(covariates[threshold], errors="coerce").to_numpy(dtype=float)
        if (bad := ~(values >= 0)).any():
            raise InputError(
                f"{bad.sum():,} claims have no amount of zero or more in the column {threshold}. "
                "Give each claim its threshold, and 0 for none."
            )
        return values
    if threshold != 0:
        require_positive("The threshold, unless zero,", threshold)
    return np.full(len(covariates), float(threshold))


def above(claims: "Claims", threshold: Threshold, cedant: str | None) -> "Claims":
    """The ledger of `Claims.above`."""
    running = claims.running
    if not claims.has_history or running["case_reserve"][~running["undated"]].isna().all():
        raise InputError(
            "This ledger has no history of case reserves, so it cannot show when a claim passed "
            "a threshold. Give transactions with case_reserve, or loss runs with incurred."
        )
    own, claim = thresholds(claims.covariates, threshold, cedant), running["claim"]
    paid = running["payment"].groupby(claim).cumsum()
    # Only the last of a day's rows shows where the claim really stood.
    settled = ~running.duplicated(["claim", "last"], keep="last")
    incurred = paid + running["case_reserve"].where(running["open"]).fillna(0.0)
    passes = settled & (incurred > own[claim])
    count = passes.groupby(claim).cumsum()
    notified, seen = passes & (count == 1), count > 0
    if not notified.any():
        raise InputError(
            f"No claim's incurred passes its threshold by {claims.valuation_day}: the largest is "
            f"{incurred.max():,.2f}. Lower the threshold."
        )
    notices = running[notified].set_index("claim")
    kept = notices.index
    standing = {"payment": paid, "case_reserve": running["case_reserve"], "open": running["open"]}
    moved = claims.movements.assign(
        claim=kept.get_indexer(claim),
        **{name: claims.movements[name].mask(notified, 1.0 * v) for name, v in standing.items()},
    )

    records = claims.records[claims.records["claim"].isin(kept)]
    notice = notices.loc[records["claim"]].set_axis(records.index)
    # Between two loss runs, the reinsurer learns of the claim with the later one.
    first = notice["last"] if claims.layout == "snapshots" else notice["first"]
    records = records.assign(
        known=np.maximum(records["known"], notice["last"]),
        report_first=first,
        report_last=notice["last"],
    ).drop_duplicates(["claim", "known"], keep="last")
    covariates = claims.record_covariates.loc[records.index]
    covariates = covariates.assign(**{THRESHOLD: own[records["claim"]]})
    left = claims.current["paid"].drop(kept)
    note = (
        f"This is a reinsurer's view: {len(left):,} claims that have not passed their threshold, "
        f"with {left.sum():,.2f} paid, are left out."
    )
    return replace(
        claims,
        records=records.assign(claim=kept.get_indexer(records["claim"])).reset_index(drop=True),
        record_covariates=covariates.reset_index(drop=True),
        movements=moved[seen].reset_index(drop=True),
        movement_covariates=claims.movement_covariates.groupby(claim)
        .ffill()[seen]
        .reset_index(drop=True),
        reading_warnings=(*claims.reading_warnings, note),
        later_claims=0,
        later_payments=0.0,
    )


def _by_text(table: Mapping[str, float]) -> dict[str, float]:
    return {str(name): value for name, value in table.items()}
