"""The model's mean future in the cells of a yearly triangle."""

import numpy as np

from bayes_reserve.blocks.base import Floats, totals
from bayes_reserve.claims import dates
from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.projection.simulation import Chunk
from bayes_reserve.projection.tally import Axis

_CHUNKS, _FEWEST_DRAWS = 8, 50


def future_cells(reserves: Reserves, count: int) -> dict[str, Floats]:
    """What is still to be ``reported`` and ``paid``, by origin and by year after the valuation.

    The `count` origins and the future years are whole years from the valuation date. The last
    year takes all that is later. The reserve's tallies do not cross accidents with payments, so
    some of its draws are simulated again for the timing, and scaled to its own means.
    """
    simulation, claims = reserves._simulation, reserves._claims
    now, years = dates.clock_after(claims.valuation_day), Axis.named("accident_year", claims)
    shape = len(years.labels), count, count
    reported = dates.clock(claims.current["accident_first"])

    def cells(accident: Floats, time: Floats, amount: Floats | None) -> Floats:
        origin = np.clip(np.floor(accident - now + 1e-9) + count, 0, count - 1)
        ahead = np.clip(np.floor(np.minimum(time - now, count)), 0, count - 1)
        index = years.of_time(accident), origin, ahead
        is_past = accident < now
        weights = is_past if amount is None else is_past * amount
        return totals(index, shape, weights)

    def of_chunk(chunk: Chunk) -> dict[str, Floats]:
        new, moved = chunk.new, chunk.movements
        sums = {"reported": cells(new.accident_time, new.report_time, None)}
        if moved is not None:
            accident = np.append(reported, new.accident_time)[moved.claim]
            sums["paid"] = cells(accident, moved.time, moved.amount)
        return sums

    wanted = max(_CHUNKS, _FEWEST_DRAWS // simulation.chunk_size)
    numbers = simulation.numbers[:: max(len(simulation.numbers) // wanted, 1)]
    draws = sum(span.stop - span.start for span in map(simulation.span, numbers))
    chunks, future = list(simulation.map(of_chunk, numbers)), {}
    for measure in chunks[0]:
        kind = "total" if measure == "paid" else "ibnr_count"
        means = reserves.draws(kind, by="accident_year").mean("draw").to_numpy()
        sample = np.sum([chunk[measure] for chunk in chunks], axis=0) / draws
        future[measure] = _scaled(sample, means).sum(axis=0)
    return future


def _scaled(sample: Floats, means: Floats) -> Floats:
    """Cells by accident year, moved in proportion to their size until they sum to its mean."""
    size = np.abs(sample)
    for year in np.flatnonzero(size.sum(axis=(1, 2)) == 0):  # too rare for the sample to show
        size[year, max(year + sample.shape[1] - len(sample), 0), 0] = 1.0
    gap = (means - sample.sum(axis=(1, 2))) / size.sum(axis=(1, 2))
    return sample + size * gap[:, None, None]
