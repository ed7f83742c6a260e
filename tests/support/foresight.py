"""A development block that knows the future, for worked examples of what comes after it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from helpers import one_draw, reduce

import bayes_reserve as br
from bayes_reserve.projection.simulation import Simulation


@dataclass(frozen=True)
class Foresight(br.Development):
    name = "foresight"
    future: pd.DataFrame

    def reduce(self, claims):
        return br.Cells(claims=claims)

    def build(self, cells, priors):
        pass

    def simulate(self, cells, draws, new, rng):
        count = len(draws["occurrence::rate"])
        claim, time, amount = np.tile(self.future.to_numpy().T, count)
        draw = np.repeat(np.arange(count), len(self.future))
        return br.Movements(draw, claim, time, amount, np.zeros(len(time)))


def foreseen(claims, future, **assumptions):
    """The reserves, if the `future` has each claim's id, time and amount in order."""
    ids = pd.Index(claims.to_frame()["claim_id"])
    future = pd.DataFrame(future, columns=["claim", "time", "amount"])
    block = Foresight(future.assign(claim=ids.get_indexer(future["claim"])))
    arrivals = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
    reduced = reduce(br.ReserveModel(arrivals, block), claims)
    draws = one_draw(occurrence__rate=1e-9, delay__mean=0.1)
    return br.Reserves(Simulation(reduced, draws, 2, 1, valuation=br.Valuation(**assumptions)))
