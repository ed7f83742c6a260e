"""The model's mean future in the cells of a yearly triangle."""

import numpy as np

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.projection.reserve_draws import ReserveDraws


def future_cells(reserves: ReserveDraws) -> dict[str, Floats]:
    """What is still to be ``reported`` and ``paid``, by origin and by year after the valuation.

    A sample of the reserve's draws gives the timing, which is scaled to the means of them all.
    """
    future = {}
    for measure, sample in reserves._timing.means().items():
        kind = "total" if measure == "paid" else "ibnr_count"
        means = reserves.draws(kind, by="accident_year").mean("draw").to_numpy()
        future[measure] = _scaled(sample, means).sum(axis=0)
    return future


def _scaled(sample: Floats, means: Floats) -> Floats:
    """Cells by accident year, moved in proportion to their size until they sum to its mean."""
    size = np.abs(sample)
    for year in np.flatnonzero(size.sum(axis=(1, 2)) == 0):  # too rare for the sample to show
        size[year, max(year + sample.shape[1] - len(sample), 0), 0] = 1.0
    gap = (means - sample.sum(axis=(1, 2))) / size.sum(axis=(1, 2))
    return sample + size * gap[:, None, None]
