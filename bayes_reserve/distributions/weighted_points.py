"""A few weighted points that stand for many, in any sum of a smooth function."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

_POINTS = 8


def condensed(
    values: NDArray[np.float64], width: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points and weights that sum exactly what is a polynomial of degree 7 within each `width`."""
    distinct, repeats = np.unique(values, return_counts=True)
    counts: NDArray[np.float64] = repeats.astype(float)
    starts = np.flatnonzero(np.diff(distinct // width)) + 1
    nodes = chebyshev.chebpts1(_POINTS)
    points, weights = [], []
    for own, count in zip(np.split(distinct, starts), np.split(counts, starts), strict=True):
        if len(own) > _POINTS:
            middle, half = (own[-1] + own[0]) / 2, (own[-1] - own[0]) / 2
            sums = count @ chebyshev.chebvander((own - middle) / half, _POINTS - 1)
            count = np.linalg.solve(chebyshev.chebvander(nodes, _POINTS - 1).T, sums)
            own = middle + half * nodes
        points.append(own)
        weights.append(count)
    return np.concatenate(points), np.concatenate(weights)
