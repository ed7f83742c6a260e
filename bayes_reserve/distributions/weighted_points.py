"""A few weighted points that stand for many, in any sum of a smooth function."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

_POINTS = 8  # Chebyshev points in each stretch, which are exact up to the degree 7


def condensed(
    values: NDArray[np.float64], width: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Points and weights whose weighted sum of a function stands for its sum over `values`.

    The two sums are equal if the function is a polynomial of degree 7 within each stretch of the
    given `width`. A likelihood then costs the same for any number of claims.
    """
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
