r"""Where an event takes a claim in the `Markov` block, given the state that it is in.

Hesselager (1994) gives no estimator, so this form is ours. A row is one pair of source state and
event, and its moves are the destinations that it allows. A move has traits: how many bands it jumps
on each axis, and whether it pays. All rows share the traits' weights, so a state with few claims
moves like the others. A row's own probabilities are Dirichlet about what the weights expect:

.. math:: p \sim \mathrm{Dirichlet}(\alpha), \qquad
    \alpha_i = \kappa \, e^{x_i \cdot w} \Big/ \sum_j e^{x_j \cdot w}.

They are integrated out, so that a row with :math:`n` moves on record adds

.. math:: \log \frac{\Gamma(\kappa)}{\Gamma(\kappa + n)}
    + \sum_i \log \frac{\Gamma(\alpha_i + n_i)}{\Gamma(\alpha_i)}

to the log-likelihood. The simulator draws them from :math:`\mathrm{Dirichlet}(\alpha_i + n_i)`.

In the code :math:`w` is ``weight``, :math:`x_i` is ``traits``, :math:`\kappa` is ``strength``,
:math:`\alpha_i` is ``alpha``, :math:`n_i` is ``counts`` and :math:`n` is ``row_counts``.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    count_draws,
    data,
    dimension,
    seeds_of,
)
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.distributions.jit import compiled

_WEIGHT_SD = 2.5  # of log odds: a jump may well be a hundred times rarer than the usual one
_STRENGTH = 20  # the prior median of the moves that a state needs to outweigh the shared weights


@dataclass(frozen=True)
class Destinations:
    """Counts of moves, and what their probabilities are expected from."""

    row: Ints
    """For each move, which pair of source and event it belongs to."""
    counts: Floats
    traits: Ints
    """By move, positions in `labels` plus one. Zero is an event's most usual trait."""
    labels: list[str]

    @classmethod
    def of(
        cls, row: Ints, counts: Floats, event: pd.Series, traits: pd.DataFrame
    ) -> "Destinations":
        """From each move's traits as text, which is empty where a trait does not apply."""
        named = pd.DataFrame(index=traits.index)
        has_choice = np.bincount(row)[row] > 1
        for name, trait in traits.items():
            applies = (trait != "") & has_choice
            seen = pd.Series(counts)[applies].groupby([event, trait]).sum()
            usual = event.map({e: each.idxmax()[1] for e, each in seen.groupby(level=0)})
            named[name] = (event + f", {name} " + trait).where(applies & (trait != usual))
        codes, labels = pd.factorize(named.to_numpy(dtype=object).ravel(), sort=True)
        return cls(row, counts, codes.reshape(named.shape) + 1, list(labels))

    def build(self, priors: Priors) -> None:
        """Add the Dirichlet-multinomial likelihood to the current model."""
        if not self.labels:
            return
        weight = priors.variable(
            "markov::move_weight",
            Prior("Normal", mu=0, sigma=_WEIGHT_SD),
            "Log odds of a move with this trait, against the most usual for its event",
            (dimension("move_trait", self.labels),),
        )
        meaning = "How many moves it takes for a state's own to count as much as the shared weights"
        strength = priors.variable("markov::move_strength", around(_STRENGTH, 1.0), meaning)
        row, seen = data(self.row), data(np.flatnonzero(self.counts))
        odds = pt.exp(pt.concatenate([[0.0], weight])[data(self.traits)].sum(axis=1))
        row_counts = np.bincount(self.row, self.counts)
        row_odds = pt.inc_subtensor(data(np.zeros(len(row_counts)))[row], odds)
        alpha = (strength * odds / row_odds[row])[seen]
        moves = pt.gammaln(alpha + data(self.counts[self.counts > 0])) - pt.gammaln(alpha)
        rows = pt.gammaln(strength) - pt.gammaln(strength + data(row_counts))
        pm.Potential("markov::moves", moves.sum() + rows.sum())

    def probabilities(self, draws: Draws) -> Floats:
        """Each move's probability given its source and event, by draw."""
        if not self.labels:
            return np.tile(1 / np.bincount(self.row)[self.row], (count_draws(draws), 1))
        strength = draws["markov::move_strength"]
        return self._shares(_gammas(self._alpha(draws) + self.counts, seeds_of(strength)))

    def pointwise(self, draws: Draws) -> Floats:
        r"""By draw, the log probability of each move that had a choice, given all other moves.

        That is :math:`(\alpha_i + n_i - 1) / (\kappa + n - 1)`, the factor which the likelihood
        loses if the move is left out.
        """
        has_choice = np.bincount(self.row)[self.row] > 1
        move = np.repeat(np.arange(len(self.row)), (self.counts * has_choice).astype(int))
        others = self.counts[move] - 1, np.bincount(self.row, self.counts)[self.row[move]] - 1
        own = self._alpha(draws)[:, move] + others[0]
        return np.log(own / (draws["markov::move_strength"][:, None] + others[1]))

    def _alpha(self, draws: Draws) -> Floats:
        weight = np.pad(draws["markov::move_weight"], ((0, 0), (1, 0)))
        odds = np.exp(weight[:, self.traits].sum(axis=-1))
        return draws["markov::move_strength"][:, None] * self._shares(odds)

    def _shares(self, values: Floats) -> Floats:
        firsts = np.flatnonzero(np.diff(self.row, prepend=-1))
        return values / np.add.reduceat(values, firsts, axis=1)[:, self.row]


@compiled
def _gammas(shape: Floats, seeds: Ints) -> Floats:
    """Standard gamma draws, which give Dirichlet ones when divided by their sum."""
    draws = np.empty_like(shape)
    for draw in range(len(shape)):
        np.random.seed(seeds[draw])  # noqa: NPY002 (numba's own state, one per thread)
        for move in range(shape.shape[1]):
            draws[draw, move] = np.random.standard_gamma(shape[draw, move]) + 1e-300  # noqa: NPY002
    return draws
