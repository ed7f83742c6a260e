"""Extremely randomised regression trees (Geurts, Ernst and Wehenkel 2006).

At each node one cut is drawn for every trait, and that is kept which leaves the least squared error
in the outcomes. scikit-learn has these trees, but takes longer to import than they take to grow.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.distributions.size_draws import lean

_GRAIN = 2.0**-16  # on such a grid sums are exact, so that no machine's rounding picks a cut
_LEAST_RANGE = 1e-7


class Tree(NamedTuple):
    """By node: a point goes left if its `feature` is at most the `threshold`. A leaf has -1."""

    children_left: Ints
    children_right: Ints
    feature: Ints
    threshold: Floats

    @property
    def node_count(self) -> int:
        """The root is the first."""
        return len(self.feature)


def forest(
    points: Floats, outcomes: Floats, weight: Floats, share: float, trees: int
) -> list[tuple[Tree, NDArray[np.uint16]]]:
    """Trees whose leaves hold at least a `share` of the weight, and each point's leaf in them."""
    points = np.array(points, float, order="C")
    weighted = np.ascontiguousarray(np.c_[weight, outcomes * weight[:, None]] / _GRAIN).round()
    least, most = share * weighted[:, 0].sum(), int(2 / share) + 1

    def grown(seed: int) -> tuple[Tree, NDArray[np.uint16]]:
        cuts = np.random.default_rng(seed).random((most, points.shape[1]))
        left, feature, begin, end = np.full((4, most), -1)
        members, leaf = np.arange(len(points)), np.empty(len(points), np.uint16)
        room = np.empty((2, points.shape[1])), np.empty((points.shape[1] + 1, weighted.shape[1]))
        count = _grow(
            points, weighted, least, cuts, members, leaf, left, feature, begin, end, *room
        )
        left, feature = left[:count], feature[:count]
        return Tree(left, left + (left >= 0), feature, cuts[np.arange(count), feature]), leaf

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(grown, range(trees)))


@lean
def _grow(
    points: Floats,
    weighted: Floats,
    least: float,
    cuts: Floats,
    members: Ints,
    leaf: NDArray[np.uint16],
    left: Ints,
    feature: Ints,
    begin: Ints,
    end: Ints,
    bounds: Floats,
    sums: Floats,
) -> int:
    """Fill in a tree, turning uniform `cuts` into real ones, and count its nodes.

    A node's points are the `members` from its `begin` to its `end`.
    """
    traits, columns = points.shape[1], weighted.shape[1]
    begin[0], end[0], node, count = 0, len(members), 0, 1
    while node < count:
        for trait in range(traits):
            bounds[0, trait], bounds[1, trait] = np.inf, -np.inf
        for at in range(begin[node], end[node]):
            leaf[members[at]] = node
            for trait in range(traits):
                value = points[members[at], trait]
                bounds[0, trait] = value if value < bounds[0, trait] else bounds[0, trait]
                bounds[1, trait] = value if value > bounds[1, trait] else bounds[1, trait]
        for trait in range(traits):
            span = bounds[1, trait] - bounds[0, trait]
            cuts[node, trait] = bounds[0, trait] + cuts[node, trait] * span

        # The weight and the outcomes to the left of each cut, and last those of the whole node.
        for trait in range(traits + 1):
            for column in range(columns):
                sums[trait, column] = 0.0
        for at in range(begin[node], end[node]):
            row = members[at]
            for trait in range(traits + 1):
                is_left = trait == traits or points[row, trait] <= cuts[node, trait]
                for column in range(columns):
                    sums[trait, column] += is_left * weighted[row, column]

        best = 0.0
        for trait in range(traits):
            own, other = sums[trait, 0], sums[traits, 0] - sums[trait, 0]
            if own < least or other < least or bounds[1, trait] - bounds[0, trait] <= _LEAST_RANGE:
                continue
            gain = 0.0
            for column in range(1, columns):
                rest = sums[traits, column] - sums[trait, column]
                gap = sums[trait, column] / own - rest / other
                gain += own * other * gap * gap
            if gain > best:
                best, feature[node] = gain, trait

        if best > 0:
            middle, trait = begin[node], feature[node]
            for at in range(begin[node], end[node]):
                row = members[at]
                members[at], members[middle] = members[middle], row
                middle += points[row, trait] <= cuts[node, trait]
            left[node], begin[count], end[count] = count, begin[node], middle
            begin[count + 1], end[count + 1] = middle, end[node]
            count += 2
        node += 1
    return count
