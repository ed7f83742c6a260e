"""Each claim's path as a list of observations, at exact times or at regular steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Floats
from bayes_reserve.blocks.chains.chain import SLIVER
from bayes_reserve.claims import dates, loss_runs
from bayes_reserve.claims.grouped import Grouped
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
    def of(
        cls,
        claims: Claims,
        *,
        clock: str = "report",
        column: str | None = None,
        months: int | None = None,
        recorded_from: str | None = None,
        dormant_after: float | None = None,
    ) -> "Timeline":
        """A ledger's timeline, under the settings that `Markov` and `States` describe."""
        if not claims.has_history:
            raise InputError(
                "This model needs each claim's history, from transactions or from several loss "
                "runs. This ledger shows one date only: use the hazards model."
            )
        now = float(dates.clock_after(claims.observed_day))
        step = _step(claims, months)
        rows, age = history(claims, _labels(claims, column)), ages(claims)
        rows["tick"] = ((rows["earliest"] + rows["latest"]) / 2).round(10)  # the report day is zero
        on_record = np.ones(len(claims), dtype=bool)
        if step:
            # Each claim counts whole steps from its report. Where the runs change their rhythm,
            # some claims then get a step more and others a longer one, and no time is lost.
            steps = age / step
            back = ((now - _step_ends(claims, rows, step, months)) / step).round(6)
            rows["tick"] = np.floor(steps[rows["claim"]] - back[:-1]).clip(0) * step
            on_record, age = steps - back[-1] < 1, (np.floor(steps) + 1) * step

        start, has_start = np.zeros(len(claims)), on_record.copy()
        if recorded_from:  # older claims join, with all that they had paid by then
            start = age - now + dates.clock_after(recorded_from)
            start = np.ceil(start / step - 1 - SLIVER) * step if step else start
            on_record &= start < 0
            rows["tick"] = np.maximum(rows["tick"], start[rows["claim"]])

        offset = starting_age(reporting_delays(claims), clock, step)
        fixed = claims.covariates[column] if column in claims.record_covariates else None

        def observed(own: pd.DataFrame, numbers: range) -> pd.DataFrame:
            claim = np.flatnonzero(has_start[numbers]) + numbers.start
            reports = pd.DataFrame({"claim": claim, "tick": start[claim].clip(min=0)})
            reports = reports.assign(amount=0.0, open=True)
            own = _by_tick(pd.concat([reports, own]))
            if wait := dormant_after:
                own = _with_dormancy(own, age, np.ceil(wait / step) * step if step else wait)
            claim, amount = own["claim"], own["amount"].to_numpy()
            at, by_claim = offset[claim] + own.pop("tick"), Grouped.by(claim)
            label = pd.Series(by_claim.filled(own["label"]))
            label = label if fixed is None else label.astype(object).fillna(claim.map(fixed))
            return own.assign(
                first=by_claim.is_first,
                joins=by_claim.is_first & ~on_record[claim],
                earliest=at + step / 2,
                latest=at + step / 2,
                after=at + step,
                label=label if column else "",
                case_reserve=np.nan_to_num(by_claim.filled(own["case_reserve"])),
                paid=by_claim.cumsum(amount),
                last_payment=np.nan_to_num(by_claim.filled(np.where(amount > 0, amount, np.nan))),
                payments=by_claim.count(amount > 0),
            )

        rows = rows[["claim", "tick", "amount", "open", "case_reserve", "label"]]
        rows = in_batches(rows, len(claims), observed)
        return cls(
            rows.assign(label=levels(rows["label"])) if column else rows, step, offset + age, now
        )


def _by_tick(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each claim and tick, in order."""
    # As complex numbers both sort at once, and quickly, since they are nearly in order.
    rows = rows.take(
        np.argsort(rows["claim"].to_numpy() + 1j * rows["tick"].to_numpy(), stable=True)
    )
    same = Grouped.by(rows["claim"], rows["tick"])
    return pd.DataFrame(
        {
            **{name: rows[name].to_numpy()[same.last] for name in ("claim", "tick")},
            "amount": same.sum(rows["amount"]),
            **{name: same.latest(rows[name]) for name in ("open", "case_reserve", "label")},
        },
        copy=False,
    )


def _with_dormancy(rows: pd.DataFrame, age: Floats, wait: float) -> pd.DataFrame:
    """The rows, with a closing wherever an open claim has not moved for a while."""
    following = (
        rows["tick"].groupby(rows["claim"]).shift(-1).fillna(rows["claim"].map(pd.Series(age)))
    )
    is_dormant = rows["open"].astype(bool) & (following - rows["tick"] > wait + SLIVER)
    closings = rows[is_dormant].assign(tick=rows["tick"][is_dormant] + wait, amount=0.0, open=False)
    return pd.concat([rows, closings]).sort_index(kind="stable").reset_index(drop=True)


def _step(claims: Claims, months: int | None) -> float:
    if not claims.evaluation_dates:
        return step if (step := observation_step(claims)[0]) > 0.01 else 0.0
    usual = np.median(np.diff(dates.clock_after(claims.evaluation_dates)))
    return (months or max(round(usual * 12), 1)) / 12


def _step_ends(claims: Claims, rows: pd.DataFrame, step: float, months: int | None) -> Floats:
    """The end of the step that holds each movement, and last that of the first loss run."""
    runs = dates.clock_after(claims.evaluation_dates)
    times = np.append(dates.clock_after(rows["last"]), runs[0] if runs.size else 0.0)
    if months and runs.size:
        return loss_runs.step_ends(claims, step)[runs.searchsorted(times - 1e-9)]
    # Dates by month or year are regular. Fits of format 1 took loss runs to be so too.
    now = dates.clock_after(claims.observed_day)
    return now - step * np.floor((now - times) / step + _OFF_GRID)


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
