"""Each claim's history on its own clock, the time since report."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.dates import UNITS_PER_YEAR, clock, clock_after, resolution, unit_of
from bayes_reserve.claims.grouped_rows import Grouped
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.loss_runs import common_months
from bayes_reserve.claims.reversals import net_of_recoveries


def report_times(claims: Claims) -> NDArray[np.float64]:
    """When each claim's clock starts: in the middle of the interval that it was reported in."""
    current = claims.current
    last = np.minimum(current["report_last"].to_numpy(), claims.observed_day)
    return (clock(current["report_first"]) + clock_after(last)) / 2


def ages(claims: Claims) -> NDArray[np.float64]:
    """Each claim's age, in years, on the last day on record."""
    return clock_after(claims.observed_day) - report_times(claims)


def observation_step(claims: Claims) -> tuple[float, float]:
    """How finely movements are dated, and how far coarse report dates shift ages, in years."""
    moved = claims.movements
    is_coarse = (moved["first"] != moved["last"]) & ~moved["undated"]
    dated = moved[is_coarse & (claims.layout != "snapshots")]
    if len(claims.evaluation_dates) > 1:
        step = common_months(claims) / 12
    else:
        step = 1 / UNITS_PER_YEAR[resolution(dated["first"], dated["last"])]
    reports = resolution(claims.current["report_first"], claims.current["report_last"])
    return step, 0.0 if reports == "day" else min(step, 1 / UNITS_PER_YEAR[reports]) / 2


def coarse_step(claims: Claims) -> float:
    """The step in years at which movements are seen, or zero if each has its own day."""
    step, _ = observation_step(claims)
    return step if step > 1 / UNITS_PER_YEAR["day"] else 0.0


def reporting_delays(claims: Claims) -> NDArray[np.float64]:
    """Each claim's delay in years, as a whole number of the dates' own units."""
    accident, report = (
        unit_of(claims.current[column], claims.resolution, claims.shift)
        for column in ("accident_first", "report_first")
    )
    return (report - accident) / UNITS_PER_YEAR[claims.resolution]


def has_case_reserve_history(claims: Claims) -> bool:
    """Whether case reserves are known over time, and not only at the valuation date."""
    return bool(claims.movements["case_reserve"][~claims.movements["undated"]].notna().any())


def history(claims: Claims, label: pd.Series | None = None) -> pd.DataFrame:
    """The movements as a model sees them, by claim and date.

    Movements of one day are one row. Each lies between the ages `earliest` and `latest`,
    which are equal where the day is known. `amount` is the payment net of recoveries.
    A `label` for each movement is carried along.
    """
    rows = _merged(claims.running, label)
    amount = net_of_recoveries(rows["payment"], rows["claim"])
    earliest, latest = _ages(rows, report_times(claims))
    return rows.assign(earliest=earliest, latest=latest, amount=amount)


def _merged(running: pd.DataFrame, label: pd.Series | None) -> pd.DataFrame:
    claim, first, last = (running[name].to_numpy() for name in ("claim", "first", "last"))
    was_open, payment = running["was_open"].to_numpy(), running["payment"].to_numpy()
    # A closing that stands alone in a month or year goes with the payment before it.
    continues = (first == last) | ((payment == 0) & was_open & np.roll(was_open, 1))
    merged = Grouped(Grouped.by(claim, first, last).is_first | ~continues)
    return pd.DataFrame(
        {
            "claim": claim[merged.first],
            "first": first[merged.first],
            "last": last[merged.first],
            "payment": merged.sum(payment),
            "case_reserve": merged.latest(running["case_reserve"]),
            "label": np.nan if label is None else merged.latest(label),
            "was_open": was_open[merged.first],
            "open": running["open"].to_numpy()[merged.last],
            **{name: merged.latest(each) for name, each in running.filter(like="closed_").items()},
        },
        copy=False,
    )


def _ages(rows: pd.DataFrame, report_time: NDArray[np.float64]) -> list[pd.Series]:
    """The earliest and the latest age at which each row can lie."""
    first, last = rows["first"], rows["last"]
    if "closed_last" in rows:  # a loss run may state the day
        is_stated = rows["was_open"] & ~rows["open"] & rows["closed_last"].notna()
        first = first.mask(is_stated, rows["closed_first"].clip(rows["first"], rows["last"]))
        last = last.mask(is_stated, rows["closed_last"].clip(rows["first"], rows["last"]))
    start, end = clock(first), clock_after(last)
    for time in (start, end):  # in place, as these are a large ledger's largest arrays
        time -= report_time[rows["claim"]]
    exact = (first == last).to_numpy()
    start[exact] = end[exact] = (start + end)[exact] / 2
    return [pd.Series(np.maximum(time, 0.0, out=time), copy=False) for time in (start, end)]
