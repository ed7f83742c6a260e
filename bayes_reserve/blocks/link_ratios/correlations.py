"""The correlations between a claim's log ratios, in the ledger and under the model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Floats, NewClaims, count_draws
from bayes_reserve.blocks.common.cells import OPEN
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.blocks.link_ratios import vectors
from bayes_reserve.blocks.link_ratios.cells import VectorCells
from bayes_reserve.blocks.link_ratios.forward.cells import ForwardCells
from bayes_reserve.blocks.link_ratios.forward.steps import NEW, Steps
from bayes_reserve.claims.history import report_times
from bayes_reserve.distributions.skew_normal import MultivariateSkewNormal

_FEWEST_PAIRS = 20  # with fewer, a correlation is mostly noise and is left blank
_POSITIONS = 4  # ratios of each kind, as in the case study of Pigeon and Denuit (2014)
_MOST_HISTORIES = 10  # the posterior draws that the model's correlations are averaged over


def correlations(
    cells: VectorCells | ForwardCells, draws: Draws, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ledger's correlations, as in Figure 3.2 of Pigeon and Denuit (2014), and the model's."""
    rows = np.linspace(0, count_draws(draws) - 1, _MOST_HISTORIES).astype(int)
    each = [{name: values[[row]] for name, values in draws.items()} for row in rows]
    if isinstance(cells, VectorCells):
        seen = _vectors(cells).corr(min_periods=_FEWEST_PAIRS)
        implied = np.mean([_of_a_whole_vector(cells, one) for one in each], axis=0)
        return seen, pd.DataFrame(implied, seen.index, seen.columns)
    drawn = pd.concat(_by_claim(_drawn_again(cells, one, [seed, n])) for n, one in enumerate(each))
    return _by_claim(cells.steps).corr(min_periods=_FEWEST_PAIRS), drawn.corr(
        min_periods=_FEWEST_PAIRS * len(each)
    )


def _vectors(cells: VectorCells) -> pd.DataFrame:
    """By claim, the ratios that have a position of their own."""
    ratios, form = cells.ratios, cells.ratios.form
    (adjustments, payments), lengths = ratios.counts.T, 1 + ratios.counts.sum(axis=1)
    start = np.cumsum(lengths) - lengths
    places = [(start + j, j <= adjustments) for j in range(form.adjustments + 1)]
    places += [(start + lengths - j, j <= payments) for j in range(form.payments, 0, -1)]
    columns = [np.where(has, ratios.values.take(at, mode="clip"), np.nan) for at, has in places]
    return pd.DataFrame(dict(zip((name.rstrip("+") for name in form.labels), columns, strict=True)))


def _of_a_whole_vector(cells: VectorCells, draw: Draws) -> Floats:
    """The correlations of a vector with every position, from the covariance in section 3.3."""
    form, table = cells.ratios.form, cells.ratios.parameters(draw)[0]
    upper = np.zeros((len(form.labels),) * 2)
    for position in range(len(upper)):
        _, parent, pair, has_second = vectors.place.py_func(
            form, form.adjustments, form.payments, position
        )
        upper[0, position] = table[vectors.CORRELATION, 0] * has_second
        if parent >= 0:
            upper[parent, position] = table[vectors.CORRELATION, pair]
    scale = np.outer(table[vectors.SCALE], table[vectors.SCALE]) * (
        np.eye(len(upper)) + upper + upper.T
    )
    covariance = MultivariateSkewNormal.moments(0.0, scale, table[vectors.SHAPE])[1]
    if not form.is_joint:  # the first amount has a family of its own, and shifts the rest
        slopes = np.append(1.0, table[vectors.SLOPE, 1:])
        covariance[0, 0] = 0.0
        covariance += cells.first.logs.var() * np.outer(slopes, slopes)
    sd = np.sqrt(covariance.diagonal())
    return covariance / np.outer(sd, sd)


def _by_claim(steps: Steps) -> pd.DataFrame:
    """The first amount, and the log ratio and the share paid in each of the first steps."""
    moves = steps.moves[steps.moves["claim"].isin(steps.opening["claim"])].set_index("claim")
    columns = {"first": np.log(moves["first"][moves["phase"] == NEW])}
    for name, values in {
        "ratio": moves["growth"],
        "share": moves["share"].mask(moves["closes"]),
    }.items():
        columns |= {f"{name} {j + 1}": values[moves["position"] == j] for j in range(_POSITIONS)}
    return pd.DataFrame(columns)


def _drawn_again(cells: ForwardCells, draw: Draws, seed: list[int]) -> Steps:
    """The steps of the same claims, drawn from their reports to the end of the record."""
    known, reported = len(cells.claims), report_times(cells.claims)
    new = NewClaims(np.zeros(known, np.int64), np.arange(known), reported, reported, 0 * reported)
    paid, revalued = (
        pd.DataFrame(
            vars(replace(cells, revalues=r).simulate(draw, new, np.random.default_rng(seed)))
        )
        for r in (False, True)
    )
    moved = pd.concat([revalued.assign(payment=0.0), paid.assign(payment=paid["amount"])])
    moved = moved[(moved["claim"] >= known) & (moved["time"] < cells.now)]
    moved = moved.sort_values(["claim", "time"], kind="stable", ignore_index=True)
    totals = moved.groupby("claim")[["payment", "amount"]].cumsum().round(6)
    rows = pd.DataFrame(
        {
            "claim": moved["claim"] - known,
            "period": cells.grid.at(moved["time"].to_numpy()),
            "open": moved["state"] == OPEN,
            "paid": totals["payment"],
            "incurred": totals["amount"],
        }
    )
    report = cells.grid.at(reported)
    return Steps.of(cells.claims, Panel(cells.grid, rows, report, report, report))
