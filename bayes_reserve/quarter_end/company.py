"""The company's reserve: its portfolios' draws, added up under a Gaussian copula."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.projection import statistics
from bayes_reserve.quarter_end.correlations import ROUNDING

FIGURES = ["mean", "sd", *statistics.QUANTILES, "tvar995"]
_COLUMNS = ["valuation_date", "item", "portfolio", *FIGURES, "mean_in_tail", "tail_share"]
_COLUMNS += ["converged", "heavy_tail", "reason"]
_TAIL = 0.005
_OUTCOMES, _MOST_PAIRINGS = 400_000, 100


def company_totals(
    results: pd.DataFrame, draws_of: Callable[[str, str], Floats], matrix: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """The rows of `added` at each date of a batch's `results`, or the reason that it has none."""
    tables = []
    for day, rows in results.groupby("valuation_date"):
        rows = rows.set_index("portfolio")
        if obstacles := " ".join(_obstacles(rows, list(matrix))):
            own = {"item": ["company"], "converged": False, "reason": f"No total. {obstacles}"}
            tables.append(pd.DataFrame(own).assign(valuation_date=day))
            continue
        table = added(pd.DataFrame({name: draws_of(name, day) for name in matrix}), matrix, seed)
        flags = rows[["converged", "heavy_tail"]].astype(bool)
        whole = {"converged": flags["converged"].all(), "heavy_tail": flags["heavy_tail"].any()}
        for flag, value in whole.items():
            table[flag] = [*flags[flag][list(matrix)], *[value] * (len(table) - len(matrix))]
        if doubted := ", ".join(flags.index[~flags["converged"]]):
            reason = f"Do not use the total: the fit of {doubted} has not converged."
            table.loc[table["item"] != "portfolio", "reason"] = reason
        tables.append(table.assign(valuation_date=day))
    return pd.concat(tables, ignore_index=True).reindex(columns=_COLUMNS)


def added(draws: pd.DataFrame, matrix: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each ``portfolio``, their ``sum``, the ``diversification`` and the ``company``.

    Each portfolio's draws are only put in another order, so its distribution is kept. The
    company's figures are means over several such pairings, which takes out most of their chance.
    """
    names = sorted(draws)  # so that the order of a plan changes nothing
    ordered, rng = np.sort(draws[names].to_numpy(), axis=0), np.random.default_rng(seed)
    root, figures, in_tail = _root(matrix.loc[names, names].to_numpy()), [], []
    # The worst outcomes, of which the last may count in part.
    weight = np.clip(len(ordered) * _TAIL - np.arange(len(ordered)), 0, 1)[::-1]
    for _ in range(int(np.clip(_OUTCOMES // len(ordered), 1, _MOST_PAIRINGS))):
        ranks = (_independent(rng, ordered.shape) @ root).argsort(axis=0).argsort(axis=0)
        paired = np.take_along_axis(ordered, ranks, axis=0)
        total = paired.sum(axis=1)
        figures.append(statistics.describe(total))
        in_tail.append(np.average(paired[total.argsort()], axis=0, weights=weight))

    alone = pd.DataFrame(statistics.describe(draws.to_numpy()), draws.columns)[FIGURES]
    summed, company = alone.sum(), pd.DataFrame(figures)[FIGURES].astype(float).mean()
    company = company.mask(np.isclose(company, summed, rtol=1e-12), summed)  # mere rounding
    alone["mean_in_tail"] = pd.Series(np.mean(in_tail, axis=0), names)
    excess = alone["mean_in_tail"] - alone["mean"]
    alone["tail_share"] = excess / (excess.sum() or np.nan)
    whole = {"sum": summed, "diversification": company - summed, "company": company}
    parts = alone.reset_index(names="portfolio").assign(item="portfolio")
    return pd.concat([parts, pd.DataFrame(whole).T.reset_index(names="item")], ignore_index=True)


def _obstacles(rows: pd.DataFrame, names: list[str]) -> Iterator[str]:
    for name in names:
        if name not in rows.index:
            yield f"{name} is not valued at this date."
        elif rows.loc[name, "status"] == "failed":
            yield f"{name} failed."
        elif rows.loc[name, "kind"] != "total":
            yield f"{name} has counts and no amounts."


def _independent(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Normal scores with no correlation even by chance, as in Iman and Conover's method."""
    scores = rng.standard_normal(shape)
    if shape[0] <= shape[1]:
        return scores
    left, _, right = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    return left @ right


def _root(matrix: Floats) -> Floats:
    """The symmetric square root, which a singular matrix has too."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.where(values > ROUNDING, values, 0.0)) @ vectors.T
