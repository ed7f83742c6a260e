"""The forecasts that a back-test scores: what is paid and reported up to each of some days."""

import numpy as np

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.projection.grouped_draws import KINDS
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.tally import COUNT, Tally
from bayes_reserve.projection.valuation import GROSS


class Horizons:
    """What ``Reserves.draws(kind, until=day)`` gives, from one simulation and no other tally."""

    def __init__(self, simulation: Simulation, days: list[np.datetime64]) -> None:
        self._reduced = simulation.reduced
        self._cuts, self._cut = np.unique(dates.clock_after(days), return_inverse=True)
        self._tally = Tally(simulation, (), self._cuts)
        list(simulation.map(self._tally.add))

    def draws(self, kind: str) -> list[Floats]:
        """The draws of ``"total"`` or ``"ibnr_count"`` up to each day."""
        if kind == "total":
            self._reduced.require_dates("A cash flow")
        between = self._tally.select(
            GROSS if kind == "total" else COUNT, KINDS[kind], (), self._cuts
        )
        return list(between.cumsum(axis=-1).T[self._cut])
