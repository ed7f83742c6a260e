"""Heat maps of the correlations between link ratios."""

import numpy as np
from matplotlib.figure import Figure

from bayes_reserve.blocks.link_ratios.block import LinkRatios
from bayes_reserve.blocks.link_ratios.correlations import correlations
from bayes_reserve.errors import InputError
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.rendering import style
from bayes_reserve.rendering.sketch import (
    INK,
)

_DARK = 0.6  # of the scale, from which a cell needs white figures


@style.styled()
def ratio_correlations(simulation: Simulation) -> Figure:
    """The ledger's beside the model's, as in Figure 3.2 of Pigeon and Denuit (2014)."""
    reduced = simulation.reduced
    if not isinstance(reduced.development, LinkRatios):
        raise InputError("Only link ratios have these correlations. Fit the recipe link-ratios.")
    tables = correlations(reduced.development_cells, simulation.posterior, simulation.seed)
    labels = tables[0].columns
    # The lower triangle says it all.
    shown = [np.where(np.tri(len(labels), k=-1), table, np.nan)[1:, :-1] for table in tables]
    most = max(float(np.nan_to_num(np.abs(shown)).max()), 0.2)
    figure, panels = style.panels(2, height=4.2)
    for axes, values, title in zip(
        panels, shown, ("In the ledger", "Under the model"), strict=True
    ):
        image = axes.imshow(values, cmap="RdBu_r", vmin=-most, vmax=most)
        axes.set_xticks(range(len(values)), labels[:-1], rotation=45, ha="right")
        axes.set_yticks(range(len(values)), labels[1:])
        axes.set_title(title)
        axes.grid(False)
        for row, column in zip(*np.nonzero(np.isfinite(values)), strict=True):
            value = values[row, column]
            colour = "white" if abs(value) > _DARK * most else INK
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, size=7)
    figure.colorbar(image, ax=panels, label="Correlation", shrink=0.7)
    return figure
