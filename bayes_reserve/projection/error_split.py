"""The standard deviation of simulated reserves, split into process and parameter error."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Ints, count_draws
from bayes_reserve.projection.grouped_draws import KINDS
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.tally import COUNT, Tally
from bayes_reserve.projection.valuation import GROSS

_PAIRS = 2500
_BY = ("accident_year",)


def error_split(reserves: ReserveDraws) -> pd.DataFrame:
    """Each kind overall, and the first kind by accident year.

    The correlation between two futures of the same parameters is the parameters' share of the
    variance. Neighbouring draws often share theirs. Where too few do, some get a second future.
    Unlike `Fit.prediction_error`, the parts add up to the variance of these very draws.
    """
    simulation = reserves._simulation
    twins = _with_a_twin(simulation)
    lacking = min(_PAIRS, simulation.draws) - len(twins)
    rows, tally = _second_futures(simulation, lacking) if lacking > 0 else (twins[:0], None)
    paired = np.append(twins, rows)
    table = []
    for kind in simulation.reduced.kinds:
        first = reserves.draws(kind, by=_BY)
        one, years = first.to_numpy(), first[_BY[0]].to_numpy().tolist()
        other = one[twins + 1]
        if tally:
            measure = COUNT if kind.endswith("_count") else GROSS
            again = tally.select(measure, KINDS[kind], _BY, tally.cuts)[rows, : len(years), 0]
            other = np.concatenate([other, again])
        table.append(["all", "all", kind, *_split(one.sum(axis=1), paired, other.sum(axis=1))])
        if kind == reserves.kinds[0]:
            table += [
                [*_BY, year, kind, *_split(one[:, n], paired, other[:, n])]
                for n, year in enumerate(years)
            ]
    figures = ["mean", "process_sd", "parameter_sd", "sd", "parameter_share"]
    return pd.DataFrame(table, columns=["by", "group", "kind", *figures])


def _with_a_twin(simulation: Simulation) -> Ints:
    """The draws whose parameters are also those of the next."""
    numbered = {"row": np.arange(count_draws(simulation.posterior), dtype=float)}
    rows = replace(simulation, posterior=numbered).parameters(slice(0, simulation.draws))["row"]
    return np.flatnonzero(np.diff(rows) == 0)


def _second_futures(first: Simulation, count: int) -> tuple[Ints, Tally]:
    """At least so many draws that get one, spread over the chains, and a tally that holds them."""
    simulation = replace(first, seed=first.seed + 1, future=None)
    numbers = simulation.numbers[:: simulation.draws // count]
    tally = Tally(simulation, _BY, np.empty(0))
    list(simulation.map(tally.add, numbers))
    return np.r_[tuple(map(simulation.span, numbers))], tally


def _split(draws: Floats, rows: Ints, again: Floats) -> list[float]:
    varies = draws[rows].std() > 0 and again.std() > 0
    share = max(float(np.corrcoef(draws[rows], again)[0, 1]), 0.0) if varies else 0.0
    sd = float(draws.std(ddof=1))
    return [float(draws.mean()), sd * (1 - share) ** 0.5, sd * share**0.5, sd, share]
