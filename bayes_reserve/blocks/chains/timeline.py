"""Each claim's path as a list of observations, at exact times or at regular steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import (
    ages,
    history,
    in_batches,
    observation_step,
    reporting_delays,
)
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.table import levels
from bayes_reserve.errors import InputError, require_choice

_OFF_GRID = 0.25  # of a step, by which an evaluation date may come late


@dataclass(frozen=True)
class Timeline:
    """What was known of each claim after each time that it moved."""

    rows: pd.DataFrame
    """By claim and age. `amount` was paid at the age `latest`, and from the age `after` the
    claim has the row's status, `label` and balances. A claim's first row is its report, unless
    it `joins` the record later in its life."""
    step: float
    """The years between evaluations, or zero where movements have their own day."""
    age: Floats
    now: float
    """Each claim's age at the time `now`, the end of the record."""

    @classmethod
    def of(cls, claims: Claims, clock: str, column: str | None) -> "Timeline":
        """A ledger's timeline, with ages since the report or since the accident."""
        if not claims.has_history:
            raise InputError(
                "Claim states need each claim's history, from transactions or from several loss "
                "runs. This ledger shows one date only: use the hazards model."
            )
        now = float(dates.clock_after(claims.observed_day))
        step = observation_step(claims)[0]
        step = max(round(step * 12), 1) / 12 if step > 0.01 or claims.evaluation_dates else 0.0
        rows, age = history(claims, _labels(claims, column)), ages(claims)
        rows["tick"] = ((rows["earliest"] + rows["latest"]) / 2).round(10)  # the report day is zero
        on_record = np.ones(len(claims), dtype=bool)
        if step:
            reported = np.floor(age / step)  # in steps before the last
            moved = np.floor((now - dates.clock_after(rows["last"])) / step + _OFF_GRID)
            rows["tick"], age = (
                np.maximum(reported[rows["claim"]] - moved, 0) * step,
                (reported + 1) * step,
            )
            if claims.evaluation_dates:
                first_run = dates.clock_after(claims.evaluation_dates[:1])
                on_record = reported <= np.floor((now - first_run) / step + _OFF_GRID)

        offset = starting_age(reporting_delays(claims), clock, step)
        fixed = claims.covariates[column] if column in claims.record_covariates else None

        def observed(own: pd.DataFrame, numbers: range) -> pd.DataFrame:
            reported = np.flatnonzero(on_record[numbers]) + numbers.start
            reports = pd.DataFrame({"claim": reported, "tick": 0.0, "amount": 0.0, "open": True})
            by_tick = pd.concat([reports, own]).groupby(["claim", "tick"], as_index=False)
            own = by_tick.agg(
                {"amount": "sum", "open": "last", "case_reserve": "last", "label": "last"}
            )
            claim, amount, age = own["claim"], own["amount"], offset[own["claim"]] + own.pop("tick")
            label = own["label"].groupby(claim).ffill()
            label = label if fixed is None else label.astype(object).fillna(claim.map(fixed))
            return own.assign(
                first=claim != claim.shift(),
                joins=(claim != claim.shift()) & ~on_record[claim],
                earliest=age + step / 2,
                latest=age + step / 2,
                after=age + step,
                label=label if column else "",
                case_reserve=own["case_reserve"].groupby(claim).ffill().fillna(0.0),
                paid=amount.groupby(claim).cumsum(),
                last_payment=amount.where(amount > 0).groupby(claim).ffill().fillna(0.0),
                payments=(amount > 0).groupby(claim).cumsum(),
            )

        rows = rows[["claim", "tick", "amount", "open", "case_reserve", "label"]]
        rows = in_batches(rows, len(claims), observed)
        return cls(
            rows.assign(label=levels(rows["label"])) if column else rows, step, offset + age, now
        )


def starting_age(delay: Floats, clock: str, step: float) -> Floats:
    """The age of a claim at its report."""
    if clock == "report":
        return np.zeros(len(delay))
    return np.round(delay / step) * step if step else delay


def _labels(claims: Claims, column: str | None) -> pd.Series | None:
    if column is None:
        return None
    require_choice("state column", column, claims.covariates)
    return claims.movement_covariates.get(column)
