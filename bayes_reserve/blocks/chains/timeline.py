"""Each claim's path as a list of observations, at exact times or at regular steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.chains.chain import SLIVER
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates, loss_runs
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.history import (
    ages,
    coarse_step,
    history,
    reporting_delays,
)
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels
from bayes_reserve.errors import InputError, require_choice

_OFF_GRID = 0.25  # the share of a step by which an evaluation date may come late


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

        rows = rows[["claim", "tick", "amount", "open", "case_reserve", "label"]]
        rows = _by_tick(rows, np.flatnonzero(has_start), start.clip(min=0))
        if wait := dormant_after:
            rows = _with_dormancy(rows, age, np.ceil(wait / step) * step if step else wait)

        offset, by_claim = (
            starting_age(reporting_delays(claims), clock, step),
            Grouped.by(rows["claim"]),
        )
        claim, amount, at = rows["claim"], rows["amount"], offset[rows["claim"]] + rows.pop("tick")
        label = pd.Series(by_claim.filled(rows["label"])) if column else None
        if label is not None and column in claims.record_covariates:
            label = label.astype(object).fillna(claim.map(claims.covariates[column]))
        rows["label"] = "" if label is None else levels(label)
        rows["case_reserve"] = np.nan_to_num(by_claim.filled(rows["case_reserve"]), copy=False)
        rows["first"], rows["joins"] = by_claim.is_first, by_claim.is_first & ~on_record[claim]
        rows["earliest"] = rows["latest"] = at + step / 2
        rows["after"], rows["paid"] = at + step, by_claim.cumsum(amount)
        rows["last_payment"] = np.nan_to_num(by_claim.filled(amount.where(amount > 0)), copy=False)
        rows["payments"] = by_claim.count(amount > 0)
        return cls(rows, step, offset + age, now)


def _by_tick(rows: pd.DataFrame, starting: Ints, start: Floats) -> pd.DataFrame:
    """One row for each claim and tick, in order. The claims `starting` get one at `start`.

    A tick is the age at which a movement counts: its own, or the start of its step.
    """
    claim, tick = np.append(starting, rows["claim"]), np.append(start[starting], rows["tick"])
    # As complex numbers both sort at once, and quickly, since they are nearly in order.
    order = np.argsort(claim + 1j * tick, stable=True)
    claim, tick, same = claim[order], tick[order], Grouped.by(claim[order], tick[order])
    claim, tick, order = claim[same.last], tick[same.last], (order - len(starting)).clip(min=-1)

    def column(name: str, at_start: float) -> Any:
        return pd.api.extensions.take(
            rows[name].values, order, allow_fill=True, fill_value=at_start
        )

    columns = {
        "claim": claim,
        "tick": tick,
        "amount": same.sum(column("amount", 0.0)),
        "open": column("open", True)[same.last],
        "case_reserve": same.latest(column("case_reserve", np.nan)),
        "label": same.latest(column("label", np.nan)),
    }
    return pd.DataFrame(columns, copy=False)


def _with_dormancy(rows: pd.DataFrame, age: Floats, wait: float) -> pd.DataFrame:
    """The rows, with a closing wherever an open claim has not moved for a while."""
    following = (
        rows["tick"].groupby(rows["claim"]).shift(-1).fillna(rows["claim"].map(pd.Series(age)))
    )
    is_dormant = rows["open"].astype(bool) & (following - rows["tick"] > wait + SLIVER)
    closings = rows[is_dormant].assign(tick=rows["tick"][is_dormant] + wait, amount=0.0, open=False)
    return pd.concat([rows, closings]).sort_index(kind="stable").reset_index(drop=True)


def _step(claims: Claims, months: int | None) -> float:
    """The length of a step in years, or zero where movements have their own day."""
    if not claims.evaluation_dates:
        return coarse_step(claims)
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
