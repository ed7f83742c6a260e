"""All that `Balances` keeps of a ledger."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_reserve.blocks.balances import simulator, steps, traits
from bayes_reserve.blocks.balances.closed_claims import Waking, class_of
from bayes_reserve.blocks.balances.latest_reserves import LatestReserves
from bayes_reserve.blocks.balances.peers import Peers
from bayes_reserve.blocks.balances.regressions import Means, Prices
from bayes_reserve.blocks.balances.steps import Steps, payment_lag, timeline_of
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Floats, Ints, NewClaims
from bayes_reserve.blocks.common.calendar import CalendarEffect, periods_of
from bayes_reserve.blocks.common.cells import Cells
from bayes_reserve.blocks.common.payment_block import thin_warning
from bayes_reserve.blocks.common.payments import AGE
from bayes_reserve.blocks.common.regression import design_of, effects_of
from bayes_reserve.blocks.common.tail import Flags, Tail
from bayes_reserve.claims import limits
from bayes_reserve.claims.case_reserves import shift_in_strength
from bayes_reserve.claims.history import reporting_delays
from bayes_reserve.claims.ledger import Claims

if TYPE_CHECKING:
    from bayes_reserve.blocks.balances.block import Balances

_MOST_CLAIMS = 40_000  # a larger ledger is fitted on a sample, which bounds time and memory
_LAG_OVER_MEMORY = 3  # recent payments fade over a third of the book's mean age at payment
# A group is a new line if it has this many claims, none older than this share of the book's oldest.
_CLAIMS_OF_A_LINE, _NEW_LINE_AGE = 30, 0.7
_AGE_REACHED = 0.9  # the quantile of a new line's ages, beyond which it has too few steps
_LEAP = 2.0  # a step is a leap if its outcome is over this many times paid plus case reserve
_WHOLE = 0.9  # a limit censors a leap that took the claim to this share of its highest cost
_SHARED_SD = 0.04  # the prior mean of a year's lasting and of its passing change in log prices


@dataclass(frozen=True, kw_only=True)
class BalanceCells(Cells):
    """The regressions, the peers and the tail, and where each claim stands."""

    known: simulator.Records
    """The reported claims that may yet move."""
    group: Ints
    limit: Floats
    """The group and the limit of each row of `Claims.profiles`."""
    dated_by: float
    """The years to which the ledger dates its movements, or zero for days."""
    memory: float
    """The share of recent payments that still counts a step later."""
    seen_to: Floats
    """By group, the age that the claims of a new line have reached. Infinite for other groups."""
    today: float
    """Today's price level, where the level at which the calendar effect is zero counts as one."""
    ranges: traits.Ranges
    means: Means
    prices: Prices
    calendar: CalendarEffect
    peers: Peers
    waking: Waking | None
    tail: Tail | None
    latest_reserves: LatestReserves | None
    revalues: bool = False
    """Whether to simulate the same futures' changes in case reserves, in place of payments."""

    @classmethod
    def of(cls, claims: Claims, block: "Balances") -> "BalanceCells":
        """Reduce a ledger for a resolved block."""
        timeline = timeline_of(claims, case_reserves=bool(block.case_reserves))
        length = block.payment_step
        memory = np.exp(-length / max(payment_lag(timeline) / _LAG_OVER_MEMORY, length / 2))
        every, terms = Steps.of(timeline, length, memory), _without_age(block.formula)
        timeline = replace(timeline, rows=pd.DataFrame())  # frees more memory than the ledger has
        groups, periods = formulas.group(claims.profiles, terms), periods_of(block.calendar, claims)
        group, segments = (
            groups.of_profile,
            design_of(effects_of(terms, groups.values), len(groups)),
        )

        sample = np.random.default_rng(0).permutation(len(claims))[:_MOST_CLAIMS]
        rows = every.experience(sample)
        rows["group"], rows["delay"] = group[rows["claim"]], reporting_delays(claims)[rows["claim"]]
        rows["period"] = periods.of(timeline.now - (rows["back"] + 0.5) * length)
        ranges = traits.Ranges.of(rows, length)
        points, rows["size"] = traits.traits_of(rows, ranges)
        rows, tail = _without_leaps(rows, limits.at_limit(claims, block.limit))
        closed = every.moves[~every.moves["open"] & every.moves["claim"].isin(sample)]
        with threadpool_limits(1, "blas"):  # on matrices this small, threads only get in the way
            means = Means.of(rows, points, segments, periods.count)
            prices = Prices.of(rows, ranges, segments, periods.count)
            waking = Waking.of(closed.assign(group=group[closed["claim"]]), ranges, segments)
        index = np.exp(prices.effect - np.average(prices.effect, weights=prices.information))

        limit = limits.limits(claims, block.limit)
        known = _known(every, ranges, limit[: len(claims)] - limits.paid(claims))
        known["end"], known["group"] = timeline.now, group[known["claim"]]
        information, subject = prices.information[None], "the log size of payments"
        return cls(
            claims=claims,
            warnings=thin_warning(len(closed), int((rows["amount"] > 0).sum()))
            + _joined(every)
            + (_shifted(claims) if block.case_reserves else ()),
            segments=groups.segments,
            footprint=4 * len(means.mode) + 8 * len(groups),
            known=known if waking else known[known["phase"] == steps.OPEN],
            group=group,
            limit=limit,
            dated_by=timeline.step,
            memory=float(memory),
            seen_to=_seen_to(timeline.age, group, length),
            today=float(rows["real"] @ index[rows["period"]] / rows["amount"].sum()),
            ranges=ranges,
            means=means,
            prices=prices,
            calendar=CalendarEffect(
                "payments", block.calendar, periods, information, subject, _SHARED_SD
            ),
            peers=Peers.of(rows, points, means.fitted, len(groups)),
            waking=waking,
            tail=tail,
            latest_reserves=None if block.case_reserves else LatestReserves.of(claims),
        )

    @cached_property
    def start(self) -> simulator.Start:
        """What every draw begins with."""
        return simulator.Start.of(self.known, self.reported.age)

    def arriving(self, new: NewClaims) -> simulator.Records:
        """New claims as they stand at their reports."""
        step, claims = self.ranges.step, np.zeros(len(new.draw), simulator.CLAIM)
        claims["end"] = self.now + step * (np.floor((new.report_time - self.now) / step) + 1)
        claims["age"] = claims["end"] - new.report_time
        if self.dated_by:  # as coarsely as the ages on record
            claims["age"] = np.ceil(claims["age"] / self.dated_by - 1e-9) * self.dated_by
        claims["claim"], claims["phase"] = len(self.claims) + np.arange(len(claims)), steps.REPORT
        claims["report"], claims["delay"] = new.report_time, new.delay
        claims["group"], claims["room"] = self.group[new.profile], self.limit[new.profile]
        return claims


def _without_age(formula: str) -> formulas.Terms:
    """A formula's terms without the claim's age, which the block uses in any case."""
    terms = (tuple(f for f in term if f.column != AGE) for term in formulas.parse(formula))
    return tuple(dict.fromkeys(filter(None, terms)))


def _without_leaps(rows: pd.DataFrame, at_limit: Flags) -> tuple[pd.DataFrame, Tail | None]:
    """Fit the tail to the largest leaps, and take those out of the steps.

    A leap's amount is its outcome less the claim's size. A step in the tail is scaled down to that
    size, so that it cannot distort the regressions, and gets a `rarity` above zero.
    """
    outcome = rows["real"] + rows["left"]
    is_leap = outcome > _LEAP * (rows["paid"] + rows["reserve"])
    leap, cost = (outcome - rows["size"]).clip(lower=0) * is_leap, rows["paid"] + outcome
    is_whole = cost >= _WHOLE * cost.groupby(rows["claim"]).transform("max")
    paying = rows["claim"][outcome > 0].nunique()
    tail = Tail.of(leap.to_numpy(), at_limit[rows["claim"]] & is_whole.to_numpy(), paying)
    kept, rarity = np.ones(len(rows)), np.zeros(len(rows))
    if tail:
        kept[tail.rows], rarity[tail.rows] = (rows["size"] / outcome)[tail.rows], tail.rarity
    amounts = {name: rows[name] * kept for name in ("amount", "real", "left")}
    return rows.assign(**amounts, rarity=rarity), tail


def _known(every: Steps, ranges: traits.Ranges, room: Floats) -> simulator.Records:
    """The simulator's record of each reported claim. `room` is what it may yet pay."""
    standing = every.standing()
    known = np.zeros(len(standing), simulator.CLAIM)
    for name in ("claim", "age", "reserve", "recent", "paid", "quiet"):
        known[name] = standing[name]
    known["phase"] = np.where(standing["open"], steps.OPEN, steps.CLOSED)
    known["size"] = class_of.py_func(ranges, known["paid"], standing["again"].to_numpy())
    known["room"] = room.clip(min=0)[known["claim"]]
    known["again"] = standing["again"] | ~standing["open"]
    return known


def _seen_to(age: Floats, group: Ints, step: float) -> Floats:
    """By group, the age at which a new line's traits stop growing, or else infinity.

    Otherwise its claims would age into the steps of other lines' old claims.
    """
    by_group = pd.Series(age).groupby(group[: len(age)])
    reached = (by_group.quantile(_AGE_REACHED) - step).clip(lower=step)
    is_new = (by_group.size() >= _CLAIMS_OF_A_LINE) & (by_group.max() < _NEW_LINE_AGE * age.max())
    return reached[is_new].reindex(range(group.max() + 1), fill_value=np.inf).to_numpy(copy=True)


def _shifted(claims: Claims) -> tuple[str, ...]:
    """A warning, if the case reserves jumped as a whole."""
    if not (shift := shift_in_strength(claims)):
        return ()
    return (
        f"In the year to {shift[0]}, case reserves as a whole moved by {shift[1] - 1:+.0%}. If "
        "that was a change of practice, their history misleads: use Balances(case_reserves=False). "
        "If claims did change so, use Balances(case_reserves=True).",
    )


def _joined(every: Steps) -> tuple[str, ...]:
    """A warning, if some claims are older than the ledger's first movements."""
    early = every.moves["amount"][every.moves["joins"]]
    if early.empty:
        return ()
    return (
        f"{early.size:,} claims are older than the ledger's first movements. They count from then "
        f"on, and the {early.sum():,.2f} paid on them by then only shows how large they are.",
    )
