"""Plots of how well the chains ran."""

from itertools import cycle

import numpy as np
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.inference.diagnostics import LEAST_ESS
from bayes_reserve.rendering import style
from bayes_reserve.rendering.sketch import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    SERIES,
    WIDTH,
    categories,
)

_RANK_BINS = 20
_ESS_STEPS = 6


@style.styled()
def parameter(chains: Floats, prior: Floats, diverging: np.ndarray) -> Figure:
    """One parameter's trace, ranks, effective sample size, and prior against posterior."""
    figure = style.Plot((WIDTH + 1.2, 1.55))
    margins = {"left": 0.065, "right": 0.975, "top": 0.85, "bottom": 0.17, "wspace": 0.28}
    trace, rank, ess, density = figure.subplots(
        1, 4, width_ratios=[1.5, 1, 1, 1.2], gridspec_kw=margins
    )
    for chain, colour in zip(chains, cycle(SERIES)):
        trace.plot(chain, color=colour, lw=0.3, alpha=0.7, rasterized=True)
    trace.plot(np.nonzero(diverging)[1], chains[diverging], "x", color=RED, ms=4)
    _ranks(rank, chains)
    _effective_sizes(ess, chains)
    _prior_and_posterior(density, prior, chains.ravel())
    titles = ("Trace", "Rank by chain", "ESS as draws grow", "Prior and posterior")
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, fontsize=8.5, fontweight="normal", color=GREY)
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            if len(axis.get_ticklocs()):
                axis.set_major_locator(MaxNLocator(3))
                style.formatted(axis)
    return figure


@style.styled()
def energy(energies: Floats) -> Figure:
    """The spread of the energy against that of its steps, and their ratio in each chain."""
    figure, (spread, ratio) = style.panels(2, height=2.5)
    centred, steps = energies - energies.mean(), np.diff(energies)
    edges = np.histogram_bin_edges(np.append(centred, steps), 50)
    for values, colour, name in ((centred, BLUE, "Energy"), (steps, ORANGE, "Change per step")):
        shares = np.histogram(values, edges, density=True)[0]
        spread.stairs(shares, edges, fill=True, color=colour, alpha=0.45, label=name)
    spread.set(title="Energy about its mean", yticks=[])
    ratio.bar(range(len(energies)), (steps**2).mean(axis=1) / energies.var(axis=1), color=PALE)
    ratio.axhline(0.3, color=RED, ls="--", lw=1, label="Least acceptable BFMI")
    ratio.set_xticks(*categories(range(len(energies)), room=40))
    ratio.set(title="BFMI by chain")
    style.legend(figure)
    return figure


def _ranks(axes: Axes, chains: Floats) -> None:
    ranks = (stats.rankdata(chains).reshape(chains.shape) - 0.5) / chains.size
    edges = np.linspace(0, 1, _RANK_BINS + 1)
    heights = np.array([np.histogram(own, edges, density=True)[0] for own in ranks])
    gap = max(heights.max() * 1.1, 1.6)
    for number, (height, colour) in enumerate(zip(heights, cycle(SERIES))):
        base = -number * gap
        axes.stairs(base + height, edges, baseline=base, fill=True, color=colour, alpha=0.6)
        axes.axhline(base + 1, color=INK, lw=0.5, ls=":")
    axes.set(xticks=[], yticks=[], xlim=(0, 1))


def _effective_sizes(axes: Axes, chains: Floats) -> None:
    lengths = np.unique(np.linspace(0, chains.shape[1], _ESS_STEPS + 1).astype(int).clip(min=4))
    for method, colour, prob in (("bulk", BLUE, None), ("tail", ORANGE, (0.05, 0.95))):
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = [array_stats.ess(chains[:, :n], method=method, prob=prob) for n in lengths]
        axes.plot(lengths * len(chains), sizes, "o-", ms=2, lw=1, color=colour)
    axes.axhline(LEAST_ESS, color=RED, ls="--", lw=0.8)
    axes.set_ylim(bottom=0)


def _prior_and_posterior(axes: Axes, prior: Floats, posterior: Floats) -> None:
    """Near the posterior, each scaled to its own peak: a vague prior would not show otherwise."""
    low, high = np.quantile(posterior, [0.002, 0.998])
    reach = 1.5 * (high - low) or 1.0
    window = max(low - reach, min(prior.min(), low)), min(high + reach, max(prior.max(), high))
    for values, bins, colour, alpha in ((prior, 12, GREY, 0.3), (posterior, 50, BLUE, 0.75)):
        counts, edges = np.histogram(values, bins, window)
        axes.stairs(counts / (counts.max() or 1), edges, fill=True, color=colour, alpha=alpha)
    axes.set(yticks=[])
