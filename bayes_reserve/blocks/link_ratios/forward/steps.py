"""A ledger as steps: where a claim stood as a period began, and where it stood at the end."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT

PHASES = ("first period", "open", "reopened")
NEW, OPEN, CLOSED = range(len(PHASES))
"""A claim is new until it has an estimate. A closed one takes a step only if it reopens."""

PAID_WEIGHT = 0.03
"""What paid to date adds to a claim's size, so that one with no case reserve can still move."""
LEAP = 2.0
"""The ratio above which a revision is a leap. Leaps are a kind apart in most ledgers."""
_FEW_UNRESERVED = (
    10  # if fewer claims paid before the first case reserve, reserves were always kept
)
_PAYMENTS_OF_PRIOR = 20  # `earliness` starts from so many payments in the middle of their step
_LAST = {"growth": "last_ratio", "share": "last_share"}
_CUSHION = 0.01  # of the mean first amount; it is the size of a claim with no amounts at all


@dataclass(frozen=True)
class Steps:
    """A ledger's steps, one for each claim and period of the panel.

    A step's `reserve` and `paid` are those at its start, and its `age` is that at its end.
    """

    moves: pd.DataFrame
    """The steps of claims with an estimate. The `outcome` is the `payment` plus the reserve left,
    and `closes` says whether the claim ended closed."""
    waits: pd.DataFrame
    """The steps of new claims, with whether each got `estimated`, or else `closes`."""
    spells: pd.DataFrame
    """The times that claims were closed: for how many `periods`, and whether the last `reopens`."""
    standing: pd.DataFrame
    """By claim, where it stands now, and for how many periods it has been `idle` if closed."""
    cushion: float
    unreserved: int
    """How many claims were reported before the ledger kept case reserves."""

    @classmethod
    def of(cls, claims: Claims, panel: Panel) -> "Steps":
        """The steps from each claim's report, or from when the ledger first shows its incurred."""
        estimates = panel.rows[panel.rows["incurred"] > 0].drop_duplicates("claim")
        unreserved = _unreserved_until(claims, panel)
        states, report = _states(panel, estimates, unreserved), report_times(claims)
        latest = panel.rows.groupby("claim")["incurred"].last()[estimates["claim"]]
        # First reserves may be mere tokens.
        cushion = _CUSHION * float(max(estimates["incurred"].mean(), latest.mean() / 10))

        steps = _steps(states[(states["phase"] != CLOSED) | states["changes"]])
        end, length = panel.grid.end or 0.0, 1 / panel.grid.per_year
        steps["age"] = end + (steps["period"] + 1) * length - report[steps["claim"]]
        is_new = steps["phase"] == NEW
        steps["reserve"] = steps["reserve"].mask(is_new, steps["first"])
        moves = _with_history(steps[~is_new | steps["estimated"]], cushion)

        standing = states[~states["changes"]].set_index("claim")
        last = moves.groupby("claim")[["growth", "share", "position"]].last()
        last["position"] += 1
        last = last.reindex(standing.index, fill_value=0).rename(columns=_LAST)
        standing = standing.join(last).assign(age=end - report, idle=standing["periods"])
        spells = states[(states["phase"] == CLOSED) & (states["periods"] > 0)]
        spells = spells.rename(columns={"changes": "reopens"})
        return cls(moves, steps[is_new], spells, standing, cushion, len(unreserved))

    @property
    def opening(self) -> pd.DataFrame:
        """The moves that begin with a first amount."""
        return self.moves[self.moves["phase"] == NEW]


def earliness(claims: Claims, grid: Grid) -> Floats:
    """The b under which a beta(1, b) puts money as early in a step as the ledger does.

    It is given for the period of a claim's report, and for later ones.
    """
    moved = claims.running[claims.running["payment"] > 0]
    reported = report_times(claims)[moved["claim"]]
    first = np.maximum(dates.clock(moved["first"]), reported)
    time = (first + np.maximum(dates.clock_after(moved["last"]), first)) / 2
    stop = (grid.end or 0.0) + (grid.at(time) + 1) / grid.per_year
    start = np.maximum(stop - 1 / grid.per_year, reported)
    where = np.clip((time - start) / np.maximum(stop - start, 1e-9), 0, 1)
    weight, later = np.sqrt(moved["payment"].to_numpy()), (start > reported).astype(int)
    prior = _PAYMENTS_OF_PRIOR * weight.mean()
    mean = (np.bincount(later, weight * where, 2) + prior / 2) / (
        np.bincount(later, weight, 2) + prior
    )
    return 1 / mean - 1


def _unreserved_until(claims: Claims, panel: Panel) -> pd.Series:
    """For claims from before case reserves were kept, the period of their first, or of closing.

    The coming of reserves would otherwise pass for a leap in their cost.
    """
    running = claims.running
    is_reserved = running["case_reserve"] > 0
    since = running["last"][is_reserved].min()
    paid_before = running["claim"][(running["last"] < since) & (running["payment"] > 0)]
    if paid_before.nunique() < _FEW_UNRESERVED:
        return pd.Series(dtype=np.int64)
    shown = running[is_reserved | ~running["open"]].groupby("claim")["last"].first()
    early = np.flatnonzero(claims.current["report_last"] < since)
    days = shown.reindex(early).fillna(running["last"].max()).clip(lower=since)
    return pd.Series(np.minimum(panel.grid.of(dates.days(days)), -1), early)


def _states(panel: Panel, estimates: pd.DataFrame, unreserved: pd.Series) -> pd.DataFrame:
    """Each way that a claim has stood: for how many `periods`, and whether it then `changes`."""
    blank = {"period": panel.joins - 1, "paid": 0.0, "incurred": 0.0, "open": True}
    states = pd.concat([pd.DataFrame(blank).rename_axis("claim").reset_index(), panel.ends])
    states = states.sort_values("claim", kind="stable")
    # What a claim did before the first loss run is unknown, so that run gives it no step.
    earliest = np.where(panel.joins > panel.report, panel.joins, panel.joins - 1)
    earliest[unreserved.index] = np.maximum(earliest[unreserved.index], unreserved)
    states["period"] = np.maximum(states["period"], earliest[states["claim"]])
    states = states.drop_duplicates(["claim", "period"], keep="last").reset_index(drop=True)
    states["reserve"] = (states["incurred"] - states["paid"]).clip(lower=0) * states["open"]

    estimated = estimates.set_index("claim")["period"].reindex(states["claim"]).to_numpy()
    states["estimated"] = states["period"] >= estimated
    has_closed = (~states["open"]).groupby(states["claim"]).cummax()
    is_new = ~states["estimated"] & ~has_closed
    states["phase"] = np.select([~states["open"], is_new], [CLOSED, NEW], OPEN)
    # A claim that closes before any estimate has no first amount, which would foretell its future.
    first = estimates.set_index("claim")["incurred"].reindex(states["claim"]).to_numpy()
    has_none = (has_closed & ~states["estimated"]).groupby(states["claim"]).transform("any")
    joining = states.groupby("claim")["incurred"].transform("first")
    states["first"] = joining.where(joining > 0, np.where(has_none, 0.0, first))
    key = states[["claim", "phase", "paid", "reserve"]]
    states = states[(key != key.shift()).any(axis=1)]

    after = states.groupby("claim")[["period", "paid", "reserve", "phase", "estimated"]].shift(-1)
    return states[["claim", "period", "phase", "paid", "reserve", "first"]].assign(
        periods=(after["period"].fillna(-1) - states["period"]).astype(int),
        changes=after["period"].notna(),
        payment=(after["paid"] - states["paid"]).clip(lower=0),
        left=after["reserve"],
        closes=after["phase"].eq(CLOSED),
        estimated=after["estimated"].eq(True),
    )


def _steps(states: pd.DataFrame) -> pd.DataFrame:
    """A row for each period of an open state, and for the last of a closed one."""
    count: Ints = np.where(states["phase"] == CLOSED, 1, states["periods"])
    steps = states.iloc[np.repeat(np.arange(len(states)), count)].reset_index(drop=True)
    to_go = np.repeat(count.cumsum(), count) - np.arange(len(steps)) - 1
    changes = steps["changes"] & (to_go == 0)
    return steps.assign(
        period=steps["period"] + steps["periods"] - to_go,
        payment=steps["payment"].where(changes, 0.0),
        outcome=(steps["payment"] + steps["left"]).where(changes, steps["reserve"]),
        closes=steps["closes"] & changes,
        estimated=steps["estimated"] & changes,
    ).drop(columns=["periods", "changes", "left"])


def _with_history(moves: pd.DataFrame, cushion: float) -> pd.DataFrame:
    """The moves with their sizes and ratios, and with those of the claim's move before."""
    size = moves["reserve"] + PAID_WEIGHT * moves["paid"] + cushion
    released = moves["outcome"] < CENT
    moves = moves.assign(
        size=size,
        released=released,
        unchanged=~released & ((moves["outcome"] - moves["reserve"]).abs() < CENT),
        growth=np.log1p((moves["outcome"] - moves["reserve"]) / size),
        share=(moves["payment"] / moves["outcome"]).where(~released, 0.0),
        position=moves.groupby("claim").cumcount(),
    )
    before = moves.groupby("claim")[[*_LAST]].shift(fill_value=0.0)
    return moves.join(before.rename(columns=_LAST)).reset_index(drop=True)
