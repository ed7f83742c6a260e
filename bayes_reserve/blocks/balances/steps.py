"""A ledger as steps of equal length, each with a claim's balances before it and what came of it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.chains.chain import SLIVER
from bayes_reserve.blocks.chains.timeline import Timeline
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.history import coarse_step, report_times
from bayes_reserve.claims.housekeeping import bulk_closing, opening_balances
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.loss_runs import common_months

REPORT, OPEN, CLOSED = PHASES = range(3)
"""A step is that of a claim's report, one of an open claim, or one in which a closed one moves."""

_TREND_SD = 0.05  # the prior of the yearly growth in payments, as for the calendar effect's trend
_SHORT_RECORD = 0.95  # years; a whole year, allowing for loss runs that are a few days apart
_FEWEST_PAYING = 30  # claims that paid after their first month; fewer show too little development
_CAPPED = 0.995  # the quantile at which payments are capped, so that no one claim sets the growth
_NEWTON_STEPS = 8  # ample for one parameter with a concave log-likelihood


def timeline_of(claims: Claims, *, case_reserves: bool = True) -> Timeline:
    """A ledger's timeline, in the steps of its loss runs and from any opening balances on."""
    months = common_months(claims) if len(claims.evaluation_dates) > 1 else None
    day = opening_balances(claims, -dates.DAY)
    timeline = Timeline.of(claims, months=months, recorded_from=None if np.isnat(day) else str(day))
    if not case_reserves:
        timeline = replace(timeline, rows=timeline.rows.assign(case_reserve=0.0))
    return _swept_earlier(timeline, swept[0]) if (swept := bulk_closing(claims)) else timeline


def _swept_earlier(timeline: Timeline, month: str) -> Timeline:
    """Move the closings of a bulk clean-up in `month` to sooner after each file's last move.

    A file that is open today has been idle at most since that month. The files of the clean-up get
    the same bound. Otherwise today's open claims would resemble them, and be reserved as finished.
    """
    rows, start, end = (
        timeline.rows,
        dates.clock(month),
        dates.clock_after(dates.last_day(month, "month")),
    )
    time = timeline.now - timeline.age[rows["claim"]] + rows["latest"]
    is_swept = time.between(start - timeline.step, end) & ~rows["open"].astype(bool)
    is_swept &= (rows["amount"] == 0) & ~rows["first"]
    soonest = rows["latest"].shift() + timeline.now - start
    latest = rows["latest"].mask(is_swept, np.minimum(rows["latest"], soonest))
    return replace(timeline, rows=rows.assign(latest=latest))


def payment_lag(timeline: Timeline) -> float:
    """The mean age of claims at their payments, in years, weighted by amount."""
    rows = timeline.rows.loc[~timeline.rows["joins"], ["latest", "amount"]]
    return float(rows["latest"] @ rows["amount"] / (rows["amount"].sum() + 1e-300))


def shortcoming(claims: Claims, fewest: int = _FEWEST_PAYING) -> str | None:
    """The reason why a ledger's history is too thin for `Balances`, or None if it is not."""
    runs, day = claims.evaluation_dates, opening_balances(claims, -dates.DAY)
    start = dates.clock_after(runs[0] if runs else claims.observed_day if np.isnat(day) else day)
    reported, now = report_times(claims), dates.clock_after(claims.observed_day)
    is_late = bool(runs) or not np.isnat(day)
    if is_late and now - start < _SHORT_RECORD and (reported < start - _SHORT_RECORD).any():
        return "the movements on record cover less than a year of older claims"
    rows = claims.running
    time, by_claim = dates.clock_after(rows["last"]), Grouped.by(rows["claim"])
    goes_on = (rows["payment"] > 0) & rows["was_open"] & (time - reported[rows["claim"]] > 1 / 12)
    goes_on &= (not is_late) | (time > start)
    if runs or coarse_step(claims):  # the first movement then holds the report
        goes_on &= ~by_claim.is_first
    if by_claim.any(goes_on).sum() < fewest:
        return "too few open claims have paid anything after their first month"
    return None


@dataclass(frozen=True)
class Steps:
    """The steps in which claims moved, counted back from the end of the record.

    Balances are at the prices of that day, by the past `growth` of a claim's payments.
    """

    moves: pd.DataFrame
    """By `claim` and steps `back`: the `amount` paid, and afterwards the claim's `age`, whether it
    is `open`, and its `reserve`, `paid` and `recent` payments. `gap` counts the steps to its next
    move or, from its `last`, to the end of the record. `again` marks those after a closing."""
    length: float
    memory: float
    """The share of recent payments that still counts a step later."""
    growth: float

    @classmethod
    def of(cls, timeline: Timeline, length: float, memory: float) -> "Steps":
        """Sum a timeline into steps of `length` years."""
        rows = timeline.rows
        back = np.floor((timeline.age[rows["claim"]] - rows["latest"]) / length - SLIVER)
        back = back.clip(lower=0).to_numpy(np.int64)
        step = Grouped.by(rows["claim"], back)
        moves = pd.DataFrame(
            {
                "claim": rows["claim"].to_numpy()[step.first],
                "back": back[step.first],
                "amount": step.sum(rows["amount"]),
                "reserve": rows["case_reserve"].to_numpy()[step.last],
                "open": rows["open"].to_numpy(bool)[step.last],
                **{name: rows[name].to_numpy()[step.first] for name in ("first", "joins")},
            },
            copy=False,
        )
        moves["reserve"] = moves["reserve"].clip(lower=0) * moves["open"]
        changes = Grouped.by(moves["reserve"], moves["open"]).is_first
        moves = moves[moves["first"] | changes | (moves["amount"] > 0)].reset_index(drop=True)
        moves["last"] = moves["first"].shift(-1, fill_value=True)
        moves["gap"] = moves["back"] - moves["back"].shift(-1, fill_value=0).mask(moves["last"], 0)
        moves["age"] = timeline.age[moves["claim"]] - moves["back"] * length

        by_claim = Grouped.by(moves["claim"])
        moves["again"] = by_claim.count(~moves["open"]) - ~moves["open"] > 0

        growth = _growth(moves, by_claim, length)
        today = np.exp(growth * length * moves["back"])
        real = moves["amount"] * today
        # What a claim had paid when it joined the record is spread over its life until then.
        fresh = real * (length / (1 - memory) / moves["age"]).clip(upper=1).where(moves["joins"], 1)
        kept = np.where(moves["first"], 0.0, memory ** moves["gap"].shift(fill_value=0))
        moves = moves.assign(
            real=real,
            reserve=moves["reserve"] * today,
            paid=by_claim.cumsum(real),
            recent=_carried(fresh.to_numpy(copy=True), kept),
        )
        return cls(moves, length, memory, growth)

    def standing(self) -> pd.DataFrame:
        """Each claim's balances at the end of the record."""
        last = self.moves[self.moves["last"]]
        return self._after(last, last["gap"].to_numpy())

    def experience(self, claims: Ints) -> pd.DataFrame:
        """The steps of some claims, leaving out those in which a closed claim did nothing.

        Each has its `phase`, the balances at its start, and what came of it: the `amount` paid,
        which is `real` at today's prices, the reserve `left`, and whether the claim `moves` and
        `stays` open.
        """
        moves = self.moves[self.moves["claim"].isin(claims)].reset_index(drop=True)
        counts = np.where(moves["open"], moves["gap"], ~moves["last"])
        row = np.repeat(np.arange(len(moves)), counts)
        before = moves.iloc[row]
        gap = before["gap"].to_numpy()
        quiet = gap - (np.repeat(counts.cumsum(), counts) - np.arange(len(row)))
        happens = (quiet == gap - 1) & ~before["last"].to_numpy()
        after = moves.iloc[row + happens].reset_index(drop=True)
        later = self._after(before, quiet)
        later = later.assign(
            phase=np.where(later["open"], OPEN, CLOSED),
            back=later["back"] - 1,
            amount=after["amount"] * happens,
            real=after["real"] * happens,
            left=after["reserve"].where(happens, self._after(before, quiet + 1)["reserve"]),
            moves=happens,
            stays=after["open"],
        )
        first = moves[moves["first"] & ~moves["joins"]]
        reports = first[["claim", "back", "age", "amount", "real"]].assign(
            phase=REPORT, left=first["reserve"], moves=True, stays=first["open"], open=True
        )
        reports = reports.assign(reserve=0.0, paid=0.0, recent=0.0, quiet=0)
        return pd.concat([reports, later], ignore_index=True)

    def _after(self, moves: pd.DataFrame, quiet: Ints) -> pd.DataFrame:
        """The balances when some moves have been followed by so many `quiet` steps."""
        return (
            moves[["claim", "open", "paid", "again"]]
            .assign(
                back=moves["back"] - quiet,
                age=moves["age"] + quiet * self.length,
                reserve=moves["reserve"] * np.exp(-self.growth * self.length * quiet),
                recent=moves["recent"] * self.memory**quiet,
                quiet=quiet,
            )
            .reset_index(drop=True)
        )


def _growth(moves: pd.DataFrame, by_claim: Grouped, length: float) -> float:
    r"""The yearly growth :math:`g` of what a claim pays at a given age, shrunk towards zero.

    It is the posterior mode of an over-dispersed Poisson regression on the triangle of payments,

    .. math:: E[Y_{ra}] = n_r \, e^{\alpha_a + g \, t_{ra}}, \qquad g \sim N(0, 0.05^2),

    with the levels :math:`\alpha_a` profiled out. :math:`Y` is the capped ``amount`` by step of
    report :math:`r` and age :math:`a`, :math:`n` is ``reported`` and :math:`t` is ``time``.
    """
    start = moves["back"].to_numpy()[by_claim.first][by_claim.number]
    is_used = ~by_claim.any(moves["joins"])[by_claim.number]
    back, amount = moves["back"].to_numpy()[is_used], moves["amount"].to_numpy()[is_used]
    if not amount.any():
        return 0.0
    amount = amount.clip(max=np.quantile(amount[amount > 0], _CAPPED))
    reported = np.bincount(start[is_used & moves["first"]])
    age, ages = start[is_used] - back, np.arange(len(reported))
    time = -length * (ages[:, None] - ages)  # by step of report and age
    at_risk, by_age = reported[:, None] * (time <= 0), np.bincount(age, amount, len(ages))
    dispersion = (np.bincount(moves["claim"][is_used], amount) ** 2).sum() / amount.sum()
    growth, precision = 0.0, dispersion / _TREND_SD**2
    for _ in range(_NEWTON_STEPS):
        weight = at_risk * np.exp(growth * time.clip(max=0))
        weight /= weight.sum(axis=0)
        mean = (weight * time).sum(axis=0)
        score = -length * (amount @ back) - by_age @ mean - growth * precision
        growth += score / (by_age @ (weight * (time - mean) ** 2).sum(axis=0) + precision)
    return float(growth)


def _carried(values: Floats, kept: Floats) -> Floats:
    """Add to each value the share `kept` of the sum before it."""
    goes_on, rows = np.append(kept > 0, False), np.flatnonzero(kept == 0)
    while (rows := rows[goes_on[rows + 1]] + 1).size:  # every claim's second move, third, ...
        values[rows] += kept[rows] * values[rows - 1]
    return values
