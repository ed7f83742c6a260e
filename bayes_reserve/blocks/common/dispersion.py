"""The dispersion of payments about their means, by moments.

Maximum likelihood sets a gamma's shape by the many small payments. Under a heavy tail it then
takes cell means for far more certain than they are, and a few large claims pass for real
effects. Pearson's estimate does not. Residuals are first summed within a cluster, a claim's
payments in one calendar period, to allow for a claim that pays much again and again.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Ints

_PAYMENTS_OF_PRIOR = 10.0  # the weight that draws a thin level or type towards all payments
_SWEEPS = 5  # of the multiplicative fit, which only has to be rough
_LEAST = 0.01  # a floor on the squared coefficient of variation, for fixed benefits


def ratios(pieces: pd.DataFrame, kind: Ints, kinds: int, factors: Sequence[Ints]) -> Floats:
    """Each payment over its mean, from a quick multiplicative fit on `factors` and the period.

    Each is shrunk, so that a thin level cannot absorb its own large payment.
    """
    amount, weight, period = (pieces[column].to_numpy() for column in ("amount", "share", "period"))
    by_kind = np.bincount(kind, weight * amount) / np.maximum(np.bincount(kind, weight), 1e-300)
    ratio = amount / by_kind[kind]
    levels = [factor * kinds + kind for factor in (*factors, period)]
    fitted = [np.ones(len(amount)) for _ in levels]
    for _ in range(_SWEEPS):
        for position, level in enumerate(levels):
            ratio = ratio * fitted[position]
            sums, counts = np.bincount(level, weight * ratio), np.bincount(level, weight)
            fitted[position] = ((sums + _PAYMENTS_OF_PRIOR) / (counts + _PAYMENTS_OF_PRIOR))[level]
            ratio = ratio / fitted[position]
    return ratio


def pearson(pieces: pd.DataFrame, kind: Ints, kinds: int, factors: Sequence[Ints]) -> Floats:
    """The squared coefficient of variation of each type of payment. A rare one leans on all."""
    ratio, weight = ratios(pieces, kind, kinds, factors), pieces["share"].to_numpy()
    cluster = pieces.groupby(["claim", "period"]).ngroup().to_numpy()
    by_cluster = np.bincount(
        cluster * kinds + kind, weight * (ratio - 1), (cluster.max() + 1) * kinds
    )
    squares, counts = (
        (by_cluster.reshape(-1, kinds) ** 2).sum(axis=0),
        np.bincount(kind, weight, kinds),
    )
    overall = (squares.sum() + 1) / (counts.sum() + 1)
    return np.maximum(
        (squares + _PAYMENTS_OF_PRIOR * overall) / (counts + _PAYMENTS_OF_PRIOR), _LEAST
    )
