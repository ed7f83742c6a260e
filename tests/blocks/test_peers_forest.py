"""scikit-learn grows the peers' trees. The simulator's own walk down them must agree with it."""

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from bayes_reserve.blocks.balances import peers


def test_a_claim_draws_its_peer_from_the_leaf_that_scikit_learn_puts_it_in():
    rng = np.random.default_rng(0)
    points, traits = (rng.normal(size=(count, 3)).astype(np.float32) for count in (600, 200))
    outcomes = points @ [1.0, -2.0, 0.5] + rng.normal(size=600)
    tree = ExtraTreeRegressor(min_samples_leaf=10, random_state=0).fit(points, outcomes)
    leaf = tree.apply(points)
    forest = peers.Peers(
        roots=np.zeros((1, peers._TREES), np.uint32),
        nodes=peers._nodes(tree.tree_, 0, leaf, 0).view(np.recarray),
        members=np.argsort(leaf, kind="stable").astype(np.uint32),
        steps=None,
        kinds=None,
    )
    places = np.zeros(len(traits), [("phase", "u4"), ("peer", "u4"), ("lot", "f8")])
    queues = np.zeros((2, len(traits)), np.uint32)

    # As plain Python, since only compiled code can call the compiled one.
    peers.draw_peers.py_func(rng, forest, traits, places.view(np.recarray), queues)
    assert tree.get_n_leaves() > 20
    np.testing.assert_array_equal(leaf[places["peer"]], tree.apply(traits))
    assert len(set(places["peer"])) > 2 * tree.get_n_leaves()
