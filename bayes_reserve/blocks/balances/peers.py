"""A claim's peers: the steps on record that began like its next one, which it is resampled from.

Extremely randomised regression trees (Geurts, Ernst and Wehenkel 2006) sort the steps into small
sets with like traits and like outcomes. A claim draws a tree, and then one step of the set that it
falls in, as in a quantile regression forest (Meinshausen 2006). The trees have fixed seeds, and are
the same in every future.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from bayes_reserve.blocks.balances.steps import PHASES
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.blocks.common.buffers import Index
from bayes_reserve.distributions.jit import stage

_TREES = 16  # a claim's peers are the union of its sets in these, which smooths the sets' edges
_FEWEST_PEERS = 25  # by weight in a set; fewer would be more alike, but show too few outcomes
_MOST_SETS = 1000  # in a tree, which bounds its size on a large ledger
_LARGE, _MOST_WEIGHT = 0.9, 3  # above this quantile of size, a step counts for up to so many
_STEPS_OF_PRIOR = 5  # the weight that draws a thin group's `kinds` towards the book's
_MOST_ROOT = 3  # the cap on the root of a step's ratio to its mean, so that no one step sets a cut
_TRAIT_WEIGHT = 2  # of age, size and kind among the targets of the trees

# A claim goes from a node to its `child` or, if its `trait` is above the `cut`, to the node after
# that. A leaf is its own child, and holds `count` of `Peers.members` from position `first` on.
_NODE = np.dtype(
    [("cut", "f8"), ("child", "u4"), ("trait", "u4"), ("first", "u4"), ("count", "u4")], align=True
)
# A step's outcome over its mean, the share of it that was paid, the claim's size, and for a large
# leap its rarity.
_STEP = np.dtype(
    [(name, "f4") for name in ("outcome", "share", "size", "rarity")]
    + [("moves", "?"), ("stays", "?")],
    align=True,
)


class Peers(NamedTuple):
    """A forest for each phase."""

    roots: NDArray[np.uint32]
    """By phase and tree."""
    nodes: NDArray[Any]
    members: NDArray[np.uint32]
    steps: NDArray[Any]
    kinds: Floats
    """By phase and group of claims, two more traits: its log payments and closing rate."""

    @classmethod
    def of(cls, rows: pd.DataFrame, points: Floats, means: Floats, groups: int) -> "Peers":
        """Sort some steps, which have a `group` and the traits `points`."""
        steps = np.zeros(len(rows), _STEP)
        residuals = rows[["real", "left"]].to_numpy() / means[:, None]
        steps["outcome"] = residuals.sum(axis=1)
        steps["share"] = residuals[:, 0] / (residuals.sum(axis=1) + 1e-300)
        for name in ("size", "moves", "stays", "rarity"):
            steps[name] = rows[name]
        kinds, phase = _kinds(rows, groups), rows["phase"].to_numpy()
        points = np.hstack([points, kinds[phase, rows["group"]]]).astype(np.float32)
        # Age, size and kind are targets of the trees too, so that rare claims get their own sets.
        shapes = np.sqrt(residuals).clip(max=_MOST_ROOT)
        outcomes = np.c_[
            steps["moves"],
            steps["stays"],
            residuals > 0,
            shapes,
            _TRAIT_WEIGHT * points[:, [0, 1, -2, -1]],
        ]

        roots = np.zeros((len(PHASES), _TREES), np.uint32)
        nodes: list[NDArray[Any]] = []
        members: list[NDArray[np.uint32]] = []
        for each in np.unique(phase):
            own = np.flatnonzero(phase == each)
            # The largest claims hold the money and differ most, so their sets are smaller.
            size = steps["size"][own].astype(float)
            weight = np.clip(size / np.quantile(size, _LARGE), 1, _MOST_WEIGHT)
            share = min(max(_FEWEST_PEERS / weight.sum(), 1 / _MOST_SETS), 0.5)
            trees = _forest(points[own], outcomes[own], weight, share)
            for number, (tree, leaf) in enumerate(trees):
                roots[each, number] = first = sum(map(len, nodes))
                nodes.append(_nodes(tree, first, leaf, sum(map(len, members))))
                members.append(own[np.argsort(leaf, kind="stable")].astype(np.uint32))
        return cls(roots, np.concatenate(nodes), np.concatenate(members), steps, kinds)


@stage
def draw_peers(
    rng: Generator, peers: Peers, traits: Floats, places: NDArray[Any], queues: Index
) -> None:
    """For each row of traits, draw one of the steps that began alike.

    Each of the `places` comes with a `phase` and gets a `peer`, and a uniform `lot` that is spare.
    All go down their trees together, a level at a time, so that none waits for its next node.
    """
    nodes, at, queue, count = peers.nodes, queues[0], queues[1], len(places)
    for i in range(len(places)):
        place, lot = places[i], rng.random() * _TREES
        tree = np.uint32(lot)
        at[i], queue[i], place.lot = peers.roots[place.phase, tree], i, lot - tree
    while count:
        falling, count = count, 0
        for j in range(falling):
            row = queue[j]
            node = nodes[at[row]]
            at[row] = node.child + (traits[row, node.trait] > node.cut)
            queue[np.uint32(count)] = row
            count += node.count == 0
    for i in range(len(places)):
        place = places[i]
        leaf = nodes[at[i]]
        lot = place.lot * leaf.count
        place.peer, place.lot = peers.members[leaf.first + np.uint32(lot)], lot - np.uint32(lot)


def _forest(
    points: Floats, outcomes: Floats, weight: Floats, share: float
) -> list[tuple[Any, Any]]:
    """Trees whose leaves hold at least a `share` of the weight, and each point's leaf in them."""
    from sklearn.tree import ExtraTreeRegressor  # slow to import

    def grown(seed: int) -> tuple[Any, NDArray[np.uint16]]:
        tree = ExtraTreeRegressor(min_weight_fraction_leaf=share, random_state=seed)
        leaf = tree.fit(points, outcomes, weight).apply(points)
        return tree.tree_, leaf.astype(np.uint16)  # which sorts fastest

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(grown, np.random.RandomState(0).randint(2**31 - 1, size=_TREES)))


def _nodes(tree: Any, first: int, leaf: NDArray[Any], first_member: int) -> NDArray[Any]:
    """A scikit-learn tree as `_NODE` records, reordered so that two children are neighbours."""
    counts = np.bincount(leaf, minlength=tree.node_count)
    nodes, is_leaf = np.zeros(tree.node_count, _NODE), tree.children_left < 0
    nodes["cut"] = np.where(is_leaf, np.inf, tree.threshold)
    nodes["child"], nodes["trait"] = first + 2 * (~is_leaf).cumsum() - 1, tree.feature.clip(min=0)
    nodes["first"], nodes["count"] = first_member + counts.cumsum() - counts, counts
    nodes = nodes[np.append(0, np.c_[tree.children_left, tree.children_right][~is_leaf])]
    nodes["child"] = np.where(nodes["count"], first + np.arange(len(nodes)), nodes["child"])
    return nodes


def _kinds(rows: pd.DataFrame, groups: int) -> Floats:
    """By phase and group, its log mean payment and log closing rate against the book's."""

    def usual(values: pd.Series, group: pd.Series) -> Floats:
        """The log of each group's mean over the book's, with credibility weighting."""
        relative = values / (values.mean() + 1e-300)
        worth = _STEPS_OF_PRIOR * (1 + np.nan_to_num(relative.var()))
        sums, counts = np.bincount(group, relative, groups), np.bincount(group, minlength=groups)
        return np.log((sums + worth) / (counts + worth)) * values.any()

    phases = [rows[rows["phase"] == each] for each in PHASES]
    return np.array(
        [
            np.c_[usual(own["real"], own["group"]), usual(~own["stays"], own["group"])]
            for own in phases
        ]
    )
