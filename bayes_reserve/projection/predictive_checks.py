"""Predictive checks: whether histories that a model draws look like the real one."""

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Floats
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.projection import histories
from bayes_reserve.projection.histories import History
from bayes_reserve.projection.statistics import percentile

Statistics = dict[tuple[str, str], float]


def predictive_check(
    reduced: Reduced, parameters: Draws, replicates: int, seed: int
) -> pd.DataFrame:
    """Statistics of each block in the ledger, beside those of whole histories drawn again."""
    observed = _statistics(histories.observed(reduced))
    drawn = pd.DataFrame(histories.replicated(reduced, parameters, replicates, seed, _statistics))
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


def _statistics(history: History) -> Statistics:
    statistics = _of_arrivals(history.report_time, history.delay, history.now)
    if history.movements is None:
        return statistics
    return statistics | _of_development(history.movements, len(history.delay), history.now)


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
