"""Predictive checks: whether histories that a model draws look like the real one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Draws, Floats
from bayes_reserve.blocks.grid import Grid
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import history, report_times, reporting_delays
from bayes_reserve.projection.simulation import Chunk, Simulation
from bayes_reserve.projection.statistics import percentile

Statistics = dict[tuple[str, str], float]


def predictive_check(
    reduced: Reduced, parameters: Draws, replicates: int, seed: int
) -> pd.DataFrame:
    """Statistics of each block in the ledger, beside those of whole histories drawn again."""
    claims = reduced.restated
    now = float(dates.clock_after(claims.observed_day))
    observed = _of_arrivals(report_times(claims), reporting_delays(claims), now)
    if reduced.development and reduced.has_dates:
        rows = history(claims)
        rows = rows[~rows["open"]] if claims.layout == "listing" else rows  # advances are no events
        time = report_times(claims)[rows["claim"]] + (rows["earliest"] + rows["latest"]) / 2
        rows = rows.assign(time=time)
        if grain := reduced.development.payment_grain:
            period = Grid.ending(claims, grain).of(rows["last"])
            merged = {"time": "last", "amount": "sum", "was_open": "first", "open": "last"}
            rows = rows.groupby(["claim", period]).agg(merged).reset_index("claim")
        observed |= _of_development(rows, len(claims), now)

    def describe(chunk: Chunk) -> list[Statistics]:
        count = chunk.draws.stop - chunk.draws.start
        return [_of_replicate(reduced, chunk, draw, now) for draw in range(count)]

    blank = replace(reduced, arrival_cells=reduced.arrival_cells.unseen())
    drawn = pd.DataFrame(
        [
            row
            for rows in Simulation(blank, parameters, replicates, seed).map(describe)
            for row in rows
        ]
    )
    table = pd.DataFrame(
        {
            "observed": list(observed.values()),
            **{
                name: drawn.quantile(q).to_numpy()
                for name, q in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95))
            },
            "percentile": [
                percentile(drawn[key].dropna().to_numpy(), v) for key, v in observed.items()
            ],
        },
        pd.MultiIndex.from_tuples(list(observed), names=["block", "statistic"]),
    )
    return table.assign(surprising=~table["percentile"].between(0.01, 0.99))


def _of_replicate(reduced: Reduced, chunk: Chunk, draw: int, now: float) -> Statistics:
    new, moved = chunk.new, chunk.movements
    seen = (new.draw == draw) & (new.report_time < now)
    statistics = _of_arrivals(new.report_time[seen], new.delay[seen], now)
    if moved is None or not reduced.has_dates:
        return statistics
    span = np.flatnonzero(moved.draw == draw)
    rows = pd.DataFrame(
        {
            "claim": moved.claim[span] - len(reduced.claims),
            "time": moved.time[span],
            "amount": moved.amount[span],
            "open": reduced.development_cells.is_open[moved.state[span]],
        }
    ).query("claim >= 0 and time < @now")
    rows = rows.assign(
        was_open=rows["open"].groupby(rows["claim"]).shift(fill_value=True),
    )
    return statistics | _of_development(rows, int(seen.sum()), now)


def _of_arrivals(reported: Floats, delay: Floats, now: float) -> Statistics:
    delays = pd.Series(delay)
    return {
        ("occurrence", "claims reported"): len(reported),
        ("occurrence", "claims reported in the last year"): (reported > now - 1).sum(),
        ("delay", "mean delay, in years"): delays.mean(),
        ("delay", "median delay"): delays.median(),
        ("delay", "99th percentile of delay"): delays.quantile(0.99),
    }


def _of_development(rows: pd.DataFrame, claims: int, now: float) -> Statistics:
    closings, reopenings = (
        rows[rows["was_open"] & ~rows["open"]],
        rows[~rows["was_open"] & rows["open"]],
    )
    paid = rows[rows["amount"] > 0]
    per_claim = 1 / claims if claims else np.nan
    return {
        ("development", "share of claims open"): 1 - (len(closings) - len(reopenings)) * per_claim,
        ("development", "closings in the last year"): (closings["time"] > now - 1).sum(),
        ("development", "payments per claim"): len(paid) * per_claim,
        ("development", "reopenings per claim"): len(reopenings) * per_claim,
        ("payments", "mean payment"): paid["amount"].mean(),
        ("payments", "median payment"): paid["amount"].median(),
        ("payments", "99th percentile of payments"): paid["amount"].quantile(0.99),
        ("payments", "largest paid on one claim"): paid.groupby("claim")["amount"].sum().max(),
        ("payments", "paid in the last year"): paid["amount"][paid["time"] > now - 1].sum(),
    }
