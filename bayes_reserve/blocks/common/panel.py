"""Claims seen at the end of each period, for the blocks that run in discrete time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT
from bayes_reserve.errors import InputError

_LATE_RUN = 10 * dates.DAY  # by which a loss run may miss the end of its period


@dataclass(frozen=True)
class Panel:
    """Periods are numbered back from the end of the record, so the last on it is -1."""

    grid: Grid
    rows: pd.DataFrame
    """By `claim` and day that it moved, with the `period`: `paid`, `incurred` and `open` then.
    `booked` is the incurred before any restating."""
    accident: Ints
    report: Ints
    joins: Ints
    """The first period whose end shows each claim. Loss runs may start after its report."""

    @classmethod
    def of(cls, claims: Claims, grain: str) -> "Panel":
        """A ledger's panel."""
        grid, running, current = Grid.ending(claims, grain), claims.running, claims.current
        _check_dated(claims, grid)
        report = joins = grid.of(current["report_first"])
        day = dates.days(running["last"])
        if claims.evaluation_dates:
            day = day - _LATE_RUN
            joins = np.maximum(report, grid.of(dates.days(claims.evaluation_dates[:1]) - _LATE_RUN))
        rows = _amounts(claims)
        rows["period"] = np.maximum(grid.of(day), report[running["claim"]])[rows.index]
        return cls(grid, rows, grid.of(current["accident_first"]), report, joins)

    @property
    def ends(self) -> pd.DataFrame:
        """The last row of each claim in each period."""
        return self.rows.drop_duplicates(["claim", "period"], keep="last")

    @property
    def first_restating(self) -> Floats:
        """By claim, the factor by which a price index has raised its first incurred amount."""
        first = self.rows[self.rows["booked"] > CENT].drop_duplicates("claim").set_index("claim")
        factor = first["incurred"] / first["booked"]
        return factor.reindex(range(len(self.report)), fill_value=1.0).to_numpy()


def unreserved_warning(claims: Claims) -> tuple[str, ...]:
    """For a block that models incurred amounts, the open claims that have none on record."""
    current = claims.current
    lacking = current["open"] & current["booked_reserve"].isna() & (current["paid"] > 0)
    if not lacking.any():
        return ()
    return (
        f"{lacking.sum():,} of the {current['open'].sum():,} open claims, such as "
        f"{current['claim_id'][lacking].iloc[0]}, have payments but no case reserve on record. "
        "Their paid stands for their incurred, which reserves too little for them and too much "
        "for the others. Fill in their case reserves, or use a model of payments.",
    )


def _amounts(claims: Claims) -> pd.DataFrame:
    running = claims.running
    claim, factor = running["claim"], running.get("restated_by", 1.0)
    reserve = running["case_reserve"].where(running["open"]).fillna(0.0)
    paid = running["payment"].groupby(claim).cumsum().round(8)
    rows = running[["claim", "open"]].assign(paid=paid, incurred=(paid + reserve).round(8))
    rows = rows[~running.duplicated(["claim", "last"], keep="last")]
    if "restated_by" not in running:
        return rows.assign(booked=rows["incurred"])
    held = (claims.movements["case_reserve"] / factor).groupby(claim).ffill()
    booked = (running["payment"] / factor).groupby(claim).cumsum() + held.where(reserve != 0, 0.0)
    rows = rows.assign(booked=booked[rows.index])
    # Paying out a reserve changes the incurred in real terms, but that is no new estimate. So an
    # estimate has one value for as long as it stands: its last, which meets the paid at closing.
    estimate = (~(rows.groupby("claim")["booked"].diff().abs() < CENT)).cumsum()
    return rows.assign(incurred=rows["incurred"].groupby(estimate).transform("last"))


def _check_dated(claims: Claims, grid: Grid) -> None:
    moved = claims.movements
    if (undated := moved["payment"][moved["undated"]].abs().sum()) or (
        len(claims.evaluation_dates) == 1
    ):
        raise InputError(
            f"{undated or moved['payment'].sum():,.2f} was paid on unknown dates, and this model "
            "needs each claim's amounts period by period. Give transactions or several loss runs, "
            "or use the hazards model."
        )
    units = [claims.resolution]
    if claims.evaluation_dates:
        seen = np.unique(grid.of(dates.days(claims.evaluation_dates) - _LATE_RUN))
        if len(seen) < -seen[0]:
            raise InputError(
                f"Some {grid.unit}s have no loss run, so their amounts are unknown. Choose a "
                "longer grain, or use the markov model."
            )
    else:
        dated = moved[~moved["undated"]]
        units.append(dates.resolution(dated["first"], dated["last"]))
    if coarser := [unit for unit in units if Grid(unit).per_year < grid.per_year]:
        grain = coarser[0] if coarser[0] in dates.MONTHS else "year"
        raise InputError(f"Some dates give only the {coarser[0]}. Set grain to '{grain}'.")
