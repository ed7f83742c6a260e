r"""The traits that a claim's next step depends on, and smooth surfaces over them.

Each trait is scaled to run from zero to one, and stays at one beyond the claims on record. An
amount is the claim's size times a function of its traits, so a claim far larger than any seen is
treated like the largest, in proportion. That function is the exponential of a surface

.. math:: f(x) = \beta_0 + \sum_i f_i(x_i) + \sum_{(i, j)} f_{ij}(x_i, x_j),

where each :math:`f_i` is linear between `_KNOTS` even knots, and each :math:`f_{ij}` of `_PAIRS`
is bilinear on a coarser grid. `design` gives it for fitting and `height` for simulating.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayes_reserve.blocks.balances.steps import REPORT
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.distributions.jit import fused, inlined

TRAITS = 5
"""Age, size, the reserve's share of the size, recent payments' share, and time without a move. In
the step of its report a claim has only two: the part of the step that is left, and its delay."""
_KNOTS, _PAIR_KNOTS = 8, 4  # for one trait, and along each side of a pair's grid
_PAIRS = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3))  # age with size, and each with the two shares
_FIRST_PAIR = 1 + TRAITS * _KNOTS
COLUMNS = _FIRST_PAIR + len(_PAIRS) * _PAIR_KNOTS**2
TERMS = 1 + 2 * TRAITS + 4 * len(_PAIRS)
"""The coefficients of a surface, and how many of them bear on one point."""

_PAID_WEIGHT = 0.1  # old payments say less about the next step than the reserve and recent ones
_LEAST_SIZE = 0.03  # of the mean claim, so that a claim with no balances still has a size
_CLAIMS_AT_TOP = 8  # age and size are scaled to the eighth highest claim, so no outlier sets them
_LONGEST_DELAY = 0.995  # the quantile to which delays are scaled, for the same reason
_CEILING = 20  # times the largest claim on record; it stops repeated rises from running away
# Prior standard deviations, on the log scale: of the level, of the first and second differences
# between knots, and of each value of a pair.
_LEVEL_SD, _SLOPE_SD, _BEND_SD, _PAIR_SD = 5.0, 0.5, 0.2, 0.15


class Ranges(NamedTuple):
    """The scales that put a ledger's ages, sizes and delays between zero and one."""

    step: float
    least: float
    """The step in years, and the size of a claim with no balances."""
    per_age: float
    per_size: float
    per_delay: float
    """One over the log of each trait's range."""
    top_age: float
    top_size: float
    """The age and the size beyond which few claims have been open."""
    ceiling: float
    """The size to which no claim grows, unless by a leap."""

    @classmethod
    def of(cls, rows: pd.DataFrame, step: float) -> "Ranges":
        """From the rows of `Steps.experience`."""
        mean = rows["real"].sum() / rows["claim"].nunique()
        least = float(_LEAST_SIZE * mean)
        sizes = rows["reserve"] + rows["recent"] + _PAID_WEIGHT * rows["paid"]
        top = sizes.groupby(rows["claim"]).max().nlargest(_CLAIMS_AT_TOP).iloc[-1]
        old = (
            rows["age"][rows["open"]].groupby(rows["claim"]).max().nlargest(_CLAIMS_AT_TOP).iloc[-1]
        )
        spans = old / step, top / least, rows["delay"].quantile(_LONGEST_DELAY) / step
        per_age, per_size, per_delay = (1 / math.log1p(max(span, 1.0)) for span in spans)
        ceiling = _CEILING * (rows["paid"] + rows["real"] + rows["left"]).max()
        tops = map(float, (old, top + least, ceiling))
        return cls(step, least, per_age, per_size, per_delay, *tops)


@inlined
def size_of(ranges: Ranges, reserve: Any, recent: Any, paid: Any) -> Any:
    """The claim's size, which its next step's outcome is measured against."""
    return reserve + recent + _PAID_WEIGHT * paid + ranges.least


@inlined
def on_scale(ratio: Any, per_log: float) -> Any:
    """The trait of an age, a size or a wait, from its `ratio` to the least possible."""
    return np.minimum(np.log(ratio) * per_log, 1.0)


def traits_of(rows: pd.DataFrame, ranges: Ranges) -> tuple[Floats, Floats]:
    """The traits and the size at the start of some steps."""
    names = "age", "reserve", "recent", "paid", "quiet", "delay"
    age, reserve, recent, paid, quiet, delay = (rows[name].to_numpy(float) for name in names)
    size, scaled = size_of.py_func(ranges, reserve, recent, paid), on_scale.py_func
    traits = np.c_[
        scaled(1 + age / ranges.step, ranges.per_age),
        scaled(size / ranges.least, ranges.per_size),
        reserve / size,
        recent / size,
        scaled(1 + quiet, ranges.per_age),
    ]
    new = np.flatnonzero(rows["phase"] == REPORT)
    traits[new] = 0.0
    traits[new, 0] = np.minimum(age[new] / ranges.step, 1.0)
    traits[new, 1] = scaled(1 + delay[new] / ranges.step, ranges.per_delay)
    return traits, size


def design(traits: Floats, surface: Ints, surfaces: int) -> sparse.csr_array:
    """The weight of each coefficient at some points, each of which lies on one `surface`."""
    column, weight = np.zeros((TERMS, len(traits)), np.int32), np.ones((TERMS, len(traits)))
    for term, each in enumerate(_terms(traits.T), 1):
        column[term], weight[term] = each
    column += COLUMNS * surface
    starts = np.arange(len(traits) + 1) * TERMS
    shape = len(traits), COLUMNS * surfaces
    return sparse.csr_array((weight.T.ravel(), column.T.ravel(), starts), shape)


def _terms(traits: Floats) -> Iterator[tuple[Any, Floats]]:
    """The coefficients that bear on some points, and their weights: linear between knots."""
    for trait, values in enumerate(traits):
        knot, share = _between(values, _KNOTS)
        yield 1 + trait * _KNOTS + knot, 1 - share
        yield 2 + trait * _KNOTS + knot, share
    coarse = [_between(values, _PAIR_KNOTS) for values in traits]
    for pair, (one, other) in enumerate(_PAIRS):
        (row, down), (knot, across) = coarse[one], coarse[other]
        first = _FIRST_PAIR + (pair * _PAIR_KNOTS + row) * _PAIR_KNOTS + knot
        for lower, right in np.ndindex(2, 2):
            weight = (down if lower else 1 - down) * (across if right else 1 - across)
            yield first + lower * _PAIR_KNOTS + right, weight


def _between(trait: Floats, knots: int) -> tuple[Ints, Floats]:
    """The knot below a trait, and how far it is on the way to the next."""
    knot = np.minimum((trait * (knots - 1)).astype(np.int64), knots - 2)
    return knot, trait * (knots - 1) - knot


def _pieces() -> Floats:
    def lines(knots: int) -> Floats:
        values = np.eye(knots)
        slope = np.diff(values) * (knots - 1)
        slope = np.c_[slope, slope[:, -1]]  # a trait of exactly one is at the last knot
        return np.stack([values - np.linspace(0, 1, knots) * slope, slope], axis=-1)

    alone, line = lines(_KNOTS).reshape(_KNOTS, -1), lines(_PAIR_KNOTS)
    pair = np.einsum("aik,bjl->abijkl", line, line).reshape(_PAIR_KNOTS**2, -1)
    pieces = linalg.block_diag(*[alone] * TRAITS, *[pair] * len(_PAIRS))
    return np.vstack([pieces[:_KNOTS].sum(axis=0), pieces])


PIECES = _pieces()
"""What turns a surface's coefficients into the form that `height` takes.

From each knot on, that is the level and the slope of a line in one trait. For a pair of traits,
each of those two is itself a line in the other.
"""


@fused
def height(surface: Floats, traits: Floats) -> float:
    """The value at one point of a surface, whose coefficients have been multiplied by `PIECES`."""
    total = 0.0
    for trait in range(TRAITS):
        x = traits[trait]
        at = 2 * (trait * _KNOTS + np.uint32(x * (_KNOTS - 1)))
        total += surface[at] + x * surface[at + 1]
    for pair in range(len(_PAIRS)):
        x, y = traits[_PAIRS[pair][0]], traits[_PAIRS[pair][1]]
        row = pair * _PAIR_KNOTS + np.uint32(x * (_PAIR_KNOTS - 1))
        at = 2 * TRAITS * _KNOTS + 4 * (row * _PAIR_KNOTS + np.uint32(y * (_PAIR_KNOTS - 1)))
        total += surface[at] + y * surface[at + 1] + x * (surface[at + 2] + y * surface[at + 3])
    return total


def smoothness() -> Floats:
    """The prior precision of a surface's coefficients."""
    knots = np.eye(_KNOTS)
    slope, bend = np.diff(knots, axis=0) / _SLOPE_SD, np.diff(knots, 2, axis=0) / _BEND_SD
    # The constant gives the mean over the knots a Normal(0, 1) prior, which differences leave free.
    alone = slope.T @ slope + bend.T @ bend + 1 / _KNOTS**2
    pair = np.eye(_PAIR_KNOTS**2) / _PAIR_SD**2
    return linalg.block_diag(_LEVEL_SD**-2, *[alone] * TRAITS, *[pair] * len(_PAIRS))
