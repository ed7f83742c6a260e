r"""The priors of the ratios' vector, and the way from them to the paper's parameters.

The density itself is in `vectors`. The priors are on each log ratio's mean, standard deviation and
shape. ``ratios::location``, ``ratios::scale`` and ``ratios::shape`` are the :math:`\mu_j`,
:math:`\sigma_{jj}` and :math:`\Delta_j` of Pigeon and Denuit (2014), and ``ratios::correlation`` is
:math:`\sigma_{ij} / (\sigma_{ii} \sigma_{jj})`. With a link, ``ratios::slope`` is their
:math:`\kappa_2` or :math:`\kappa_3`, and the location is that at the mean log first amount.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.common.base import (
    Draws,
    Floats,
    Ints,
    Tensor,
    count_draws,
    data,
    dimension,
)
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.blocks.link_ratios import vectors
from bayes_reserve.blocks.link_ratios.paths import Paths
from bayes_reserve.blocks.link_ratios.starting_point import best_mode
from bayes_reserve.blocks.link_ratios.vectors import Form
from bayes_reserve.distributions.maths import ARRAYS, TENSORS

# Within these, the scale matrix is positive definite for a vector of any length.
_MOST_CORRELATION = {vectors.NEIGHBOURS: 0.5, vectors.PAIRS: 0.7}
# The priors. An incurred ratio is near one, and a payment ratio is below one.
_INCURRED_MEAN, _PAID_MEAN, _MEAN_SD = 0.0, -0.5, 0.5
_SHAPE_SD = 4  # the shapes in the paper's Table 3.5 reach -8.6
_SLOPE_SD = 0.2  # ten times the size of the slope in its Table 3.8


@dataclass(frozen=True)
class Ratios:
    """The vectors of all claims that have an estimate, end to end.

    An open claim gives its incurred part, which leads the vector and so has an exact density.
    """

    form: Form
    link: str
    values: Floats
    counts: Ints
    """By vector, its numbers of incurred and of payment ratios."""
    linked: Floats
    """By position, the share of its elements that are correlated with an earlier one."""
    centre: float
    """The mean log of the first incurred amount."""

    @classmethod
    def of(cls, paths: Paths, form: Form, link: str) -> "Ratios":
        """Reduce the paths."""
        incurred, paid = paths.incurred, paths.paid
        logs = np.log(incurred.level)
        forward = np.where(incurred.rank == 0, logs, np.diff(logs, prepend=0.0))
        whole = np.flatnonzero((paid.rank > 0) & ~paths.is_open[paid.claim])[::-1]
        backward = np.log(paid.level[whole - 1] / paid.level[whole])
        order = np.argsort(np.append(incurred.claim, paid.claim[whole]), kind="stable")
        ratios = np.bincount(paid.claim[whole], minlength=len(paid.count))
        counts = np.column_stack([incurred.count - 1, ratios])[incurred.count > 0]
        centre = float(logs[incurred.rank == 0].mean())
        return cls(
            form,
            link,
            np.append(forward, backward)[order],
            counts,
            vectors.linked_shares(form, counts),
            centre,
        )

    def build(self, first: list[Tensor], priors: Priors) -> None:
        """Add the ratios to the current model, given the variables of the first amount."""
        form, dims = self.form, (dimension("ratio", self.form.labels[1:]),)
        most = _MOST_CORRELATION.get(form.structure, 0.0)
        start = best_mode(form, self.values, self.counts, most)
        typical = np.repeat([_INCURRED_MEAN, _PAID_MEAN], [form.adjustments, form.payments])
        settings = {
            "mean": (Prior("Normal", mu=typical, sigma=_MEAN_SD), "Mean of a log ratio"),
            "sd": (around(0.5, 0.7), "Standard deviation of a log ratio"),
            "shape": (Prior("Normal", mu=0, sigma=_SHAPE_SD), "Skew normal shape of a log ratio"),
        }
        values = {
            name: priors.variable(f"ratios::{name}", prior, meaning, dims, start=start[name][1:])
            for name, (prior, meaning) in settings.items()
        }
        if self.link != "III":
            values["slope"] = priors.variable(
                "ratios::slope",
                Prior("Normal", mu=0, sigma=_SLOPE_SD),
                "Change in a log ratio per unit of the log first incurred",
                dims if self.link == "I" else (),
            )
        if pairs := form.correlations:
            values["correlation"] = priors.variable(
                "ratios::correlation",
                Prior("Uniform", lower=-most, upper=most),
                "Entry of the scale matrix, over the two scales",
                (dimension("ratio_pair", list(pairs.values())),),
                start=start["correlation"][list(pairs)],
            )
        rows = self._rows(TENSORS, values, first)
        pm.Deterministic("ratios::location", rows[vectors.LOCATION][1:], dims=dims)
        pm.Deterministic("ratios::scale", rows[vectors.SCALE][1:], dims=dims)
        rows[vectors.LOCATION] -= rows[vectors.SLOPE] * data(self.centre)
        density = vectors.Vectors.of(form, self.values, self.counts).log_likelihood(pt.stack(rows))
        pm.Potential("ratios::vectors", density)

    def parameters(self, draws: Draws) -> Floats:
        """By draw, the parameters as `vectors.log_density` takes them."""
        names = ("mean", "sd", "shape", "slope", "correlation")
        values = {
            name: draws[key].reshape(count_draws(draws), -1).T
            for name in names
            if (key := f"ratios::{name}") in draws
        }
        first = [draws.get(f"first::{name}") for name in ("typical", "sigma", "skew")]
        rows = np.array(np.broadcast_arrays(*self._rows(ARRAYS, values, first)))
        rows[vectors.LOCATION] -= rows[vectors.SLOPE] * self.centre
        return np.ascontiguousarray(rows.transpose(2, 0, 1))

    def pointwise(self, draws: Draws) -> Floats:
        """By draw, the log-density of each claim's ratios, for the claims that have some."""
        terms = vectors.log_densities(self.parameters(draws), self.form, self.values, self.counts)
        return terms[:, self.counts.any(axis=1)]

    def tail_index(self, draws: Draws, stop: Floats) -> Floats:
        """By draw, the order from which the product of a geometric number of ratios has no moment.

        That is where ``(1 - stop) * E[ratio ** order]`` reaches one, for a typical first amount.
        """
        rows = self.parameters(draws)[:, :, self.form.adjustments, None]
        location, slope, scale, shape, correlation = rows.transpose(1, 0, 2)
        if self.form.structure == vectors.NEIGHBOURS:  # each innovation also moves the next ratio
            scale = scale * np.sqrt(1 + 2 * correlation)
        order = np.arange(1, 41) / 10
        growth = order * (location + slope * self.centre) + (order * scale) ** 2 / 2
        growth += np.log(2) + special.log_ndtr(order * scale * shape / np.sqrt(1 + shape**2))
        return np.where(growth + np.log1p(-stop[:, None]) >= 0, order, np.inf).min(axis=1)

    def _rows(self, xp: Any, values: dict[str, Any], first: list[Any]) -> list[Any]:
        """The five rows of parameters by position, for a first amount at its `centre`.

        The sampler works on each log ratio's mean and standard deviation, because the data informs
        those almost independently of the shape. A location and a scale would move with the shape.
        """
        constant = data if xp is TENSORS else lambda array: array
        positions = np.eye(len(self.form.labels))
        by_position = data if xp is TENSORS else lambda array: array[:, None]
        own, leading = constant(positions[:, 1:]), by_position(positions[:, 0])
        typical, sigma, skew = first if self.form.is_joint else (1.0, 1.0, 0.0)
        mean = own @ values["mean"] + leading * xp.log(typical)
        shape = own @ values["shape"] + leading * skew
        slope = correlation = 0 * mean
        if self.link != "III":
            slope = own @ (values["slope"] + 0 * values["mean"])
        if pairs := list(self.form.correlations):
            correlation = constant(positions[:, pairs]) @ values["correlation"]
        shift, variance = vectors.standard_moments(
            xp, self.form, shape, correlation, by_position(self.linked)
        )
        scale = (own @ values["sd"] + leading * sigma) / xp.sqrt(variance)
        return [mean - scale * shift, slope, scale, shape, correlation]
