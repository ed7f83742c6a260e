"""Each claim's path as a list of observations, at exact times or at regular steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Floats
from bayes_reserve.claims import dates, loss_runs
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
    def of(cls, claims: Claims, clock: str, column: str | None, months: int | None) -> "Timeline":
        """A ledger's timeline, with ages since the report or since the accident.

        `months` is the step for loss runs.
        """
        if not claims.has_history:
            raise InputError(
                "Claim states need each claim's history, from transactions or from several loss "
                "runs. This ledger shows one date only: use the hazards model."
            )
        now = float(dates.clock_after(claims.observed_day))
        step = _step(claims, months)
        rows, age = history(claims, _labels(claims, column)), ages(claims)
        rows["tick"] = ((rows["earliest"] + rows["latest"]) / 2).round(10)  # the report day is zero
        on_record = np.ones(len(claims), dtype=bool)
        if step:
            reported = np.floor(age / step)  # in steps before the last
            moved, earliest = _steps_back(claims, rows, step, months)
            on_record = reported <= earliest
            rows["tick"], age = (
                np.maximum(reported[rows["claim"]] - moved, 0) * step,
                (reported + 1) * step,
            )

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


def _step(claims: Claims, months: int | None) -> float:
    if not claims.evaluation_dates:
        return step if (step := observation_step(claims)[0]) > 0.01 else 0.0
    usual = np.median(np.diff(dates.clock_after(claims.evaluation_dates)))
    return (months or max(round(usual * 12), 1)) / 12


def _steps_back(
    claims: Claims, rows: pd.DataFrame, step: float, months: int | None
) -> tuple[Floats, float]:
    """How many steps before the last each movement lies, and the first loss run."""
    first_run = (
        dates.clock_after(claims.evaluation_dates[0]) if claims.evaluation_dates else -np.inf
    )
    if months and claims.evaluation_dates:
        ends = loss_runs.step_ends(claims, step)
        times = np.append(loss_runs.movement_times(claims, rows), first_run)
        back = len(ends) - np.searchsorted(ends, times - 1e-9)
    else:  # fits of format 1 have no `months`, and count a movement at its run
        times = np.append(dates.clock_after(rows["last"]), first_run)
        back = np.floor((dates.clock_after(claims.observed_day) - times) / step + _OFF_GRID)
    return back[:-1], back[-1]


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
