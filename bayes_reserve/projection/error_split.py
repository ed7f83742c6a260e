"""The standard deviation of simulated reserves, split into process and parameter error."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.base import Floats
from bayes_reserve.projection.outcomes import KINDS
from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.projection.tally import COUNT, Tally
from bayes_reserve.projection.valuation import GROSS

_PAIRS = 2500
_BY = ("accident_year",)


def error_split(reserves: Reserves) -> pd.DataFrame:
    """Each kind overall, and the first kind by accident year.

    Some draws get a second future from the same parameters. The correlation of the two is the
    parameters' share of the variance. Unlike `Fit.prediction_error`, the parts add up to the
    variance of these very draws.
    """
    rows, tally = _second_futures(reserves)
    table = []
    for kind in reserves._simulation.reduced.kinds:
        first = reserves.draws(kind, by=_BY)
        one, years = first.to_numpy(), first[_BY[0]].to_numpy().tolist()
        measure = COUNT if kind.endswith("_count") else GROSS
        other = tally.select(measure, KINDS[kind], _BY, tally.cuts)[rows, : len(years), 0]
        table.append(["all", "all", kind, *_split(one.sum(axis=1), rows, other.sum(axis=1))])
        if kind == reserves.kinds[0]:
            table += [
                [*_BY, year, kind, *_split(one[:, n], rows, other[:, n])]
                for n, year in enumerate(years)
            ]
    figures = ["mean", "process_sd", "parameter_sd", "sd", "parameter_share"]
    return pd.DataFrame(table, columns=["by", "group", "kind", *figures])


def _second_futures(reserves: Reserves) -> tuple[np.ndarray, Tally]:
    """The draws that get one, spread evenly over the chains, and a tally that holds them."""
    simulation = replace(reserves._simulation, seed=reserves.seed + 1, future=None)
    numbers = simulation.numbers[:: max(simulation.draws // _PAIRS, 1)]
    tally = Tally(simulation, _BY, np.empty(0))
    list(simulation.map(tally.add, numbers))
    return np.r_[tuple(map(simulation.span, numbers))], tally


def _split(draws: Floats, rows: np.ndarray, again: Floats) -> list[float]:
    varies = draws[rows].std() > 0 and again.std() > 0
    share = max(float(np.corrcoef(draws[rows], again)[0, 1]), 0.0) if varies else 0.0
    sd = float(draws.std(ddof=1))
    return [float(draws.mean()), sd * (1 - share) ** 0.5, sd * share**0.5, sd, share]
