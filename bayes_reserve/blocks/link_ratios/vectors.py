r"""The skew normal density of claims' vectors of log ratios, compiled with its gradient.

A claim's vector :math:`\omega` is that of equation (2.6) of Pigeon and Denuit (2014): the log first
incurred amount, the log incurred ratios in order, and the log payment ratios from the last to the
first. Its density is their equation (2.5), with the claim's own sub-matrix of the scale matrix.

Write that sub-matrix by its scales :math:`\sigma` and correlations :math:`\rho`. Under each of the
structures of their section 3.3, an element :math:`e` is correlated with at most two earlier ones:
its parent :math:`p`, and under structure C also the first amount, element 0. The Cholesky factor
has no other entries, so one pass along a vector of any length standardises it:

.. math::

    x_e &= (\omega_e - \mu_e - \kappa_e \omega_0) / \sigma_e, \\
    a_e &= \rho_{ep} / w_p, \qquad b_e = \rho_{e0}, \qquad w_e = \sqrt{1 - a_e^2 - b_e^2}, \\
    z_e &= (x_e - a_e z_p - b_e z_0) / w_e.

The log of (2.5) is then

.. math:: \sum_e \log \frac{2 \, \phi(z_e) \, \Phi(\Delta_e z_e)}{\sigma_e w_e}.

==================  ================  =========================================================
Symbol              Name              In the paper
==================  ================  =========================================================
:math:`\omega_e`    ``own[e]``        An element of :math:`\Omega_{v_k}`
:math:`\mu_e`       ``LOCATION``      :math:`\mu`, or :math:`\kappa_1` in section 3.5.2
:math:`\kappa_e`    ``SLOPE``         :math:`\kappa_2` or :math:`\kappa_3`; zero without a link
:math:`\sigma_e`    ``SCALE``         :math:`\sigma_{ee}`
:math:`\rho_{ep}`   ``CORRELATION``   :math:`\sigma_{ep} / (\sigma_{ee} \sigma_{pp})`
:math:`\Delta_e`    ``SHAPE``         :math:`\Delta`
:math:`a_e, b_e`    ``one``, ``two``  Entries of :math:`\Sigma^{1/2}`, over :math:`\sigma_e`
:math:`w_e`         ``width``         Its diagonal, over :math:`\sigma_e`
:math:`z_e`         ``z``             :math:`\Sigma^{-1/2} (\omega - \mu)`
==================  ================  =========================================================

The truncation of their (2.8) is in `first_amount`. Where the first amount has a family of its own,
the sum starts at element 1. The links act on :math:`\log I_1`, where their section 3.5.2 prints
:math:`I_1`: the slope of -0.02 in their Table 3.8 makes sense only for the log.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import special

from bayes_reserve.blocks.common.base import Floats, Ints, Tensor, data
from bayes_reserve.distributions import skew_normal
from bayes_reserve.distributions.jit import compiled, inlined
from bayes_reserve.distributions.maths import LOG_ROOT_2PI

STRUCTURES = ("A", "B", "C")
DIAGONAL, NEIGHBOURS, PAIRS = range(3)
LOCATION, SLOPE, SCALE, SHAPE, CORRELATION = range(5)
"""The rows of the parameters. A correlation stands at the position of the later element."""

_CLAIMS_PER_TILE = 512  # so that the passes forwards and backwards stay in the processor's cache
_LOG_PEAK = math.log(2 / math.sqrt(2 * math.pi))  # the log of 2 phi(0)
# log Phi comes from a table of cubics, which is right to 1e-9 and several times faster than the
# error function and its log. It reaches this far from zero, with so many pieces to a unit.
_REACH, _STEPS = 40.0, 32
_KNOTS = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 2) / _STEPS


def _cubics() -> Floats:
    """Between knots, Hermite's cubic for the log of the normal distribution function."""
    logs = special.log_ndtr(_KNOTS)
    slopes, chords = np.exp(-(_KNOTS**2) / 2 - LOG_ROOT_2PI - logs), np.diff(logs) * _STEPS
    bends = (slopes[:-1] + slopes[1:] - 2 * chords) * _STEPS
    squares = (chords - slopes[:-1]) * _STEPS - bends
    return np.column_stack([bends * _STEPS, squares, slopes[:-1], logs[:-1]])


_PIECES = _cubics()


class Form(NamedTuple):
    """The structure and the size of the vector.

    A position is a place in the whole vector (2.4), and has its own parameters. Position 0 is the
    first incurred amount's. An element is a place in one claim's vector (2.6).
    """

    structure: int
    is_joint: int
    """Whether the first incurred amount is part of the skew normal vector."""
    adjustments: int
    payments: int
    """How many incurred and payment ratios have parameters of their own."""

    @property
    def labels(self) -> list[str]:
        """The name of each position."""
        incurred, paid = (
            [f"{side} {j}" + "+" * (j == count) for j in range(1, count + 1)]
            for side, count in (("incurred", self.adjustments), ("paid", self.payments))
        )
        return ["first", *incurred, *paid[::-1]]

    @property
    def correlations(self) -> dict[int, str]:
        """The position and the name of each correlation that the structure has."""
        names, first_paid = self.labels, self.adjustments + 1
        if self.structure == NEIGHBOURS:
            later = range(2 - self.is_joint, len(names))
            return {n: f"{names[n]} with {names[n - 1]}" for n in later}
        if self.structure == DIAGONAL:
            return {}
        pairs = {0: "paid 1 with first"} if self.is_joint else {}
        for n in range(first_paid, len(names)):
            pairs[n] = f"{names[n]} with {names[n].replace('paid', 'incurred')}"
        return pairs


@inlined
def place(form: Form, adjustments: int, ratios: int, element: int) -> tuple[int, int, int, bool]:
    """An element's position, its parent or -1, and the position that holds their correlation.

    The claim has `adjustments` incurred ratios and `ratios` payment ratios. The last result is
    whether the first amount is a second parent, as in structure C.
    """
    structure, is_joint, most_adjustments, most_payments = form
    if element <= adjustments:
        position = min(element, most_adjustments)
        linked = structure == NEIGHBOURS and element > 1 - is_joint
        return position, element - 1 if linked else -1, position, False
    number = ratios + adjustments + 1 - element  # the j of this payment ratio
    position = most_adjustments + 1 + most_payments - min(number, most_payments)
    if structure == PAIRS:
        parent = number if number <= adjustments else -1
        return position, parent, position, number == 1 and is_joint == 1
    if structure == DIAGONAL:
        return position, -1, position, False
    if number < ratios:  # past the last position, neighbours are tied as the last two are
        return position, element - 1, max(position, most_adjustments + 2), False
    # The last incurred ratio and the last payment ratio are neighbours only in a whole vector.
    meets = adjustments >= most_adjustments and ratios >= most_payments
    return position, element - 1 if meets else -1, position, False


@inlined
def log_mass(x: float) -> tuple[float, float]:
    """The log of the normal distribution function, and its slope, the inverse Mills ratio."""
    if not x > -_REACH:  # below the table, by the asymptotic series
        mills = -x - 1 / x + 2 / x**3
        return _LOG_PEAK - x**2 / 2 - math.log(2 * mills), mills
    steps = (min(x, _REACH) + _REACH) * _STEPS
    piece = int(steps)
    t = (steps - piece) / _STEPS
    a, b, c, d = _PIECES[piece, 0], _PIECES[piece, 1], _PIECES[piece, 2], _PIECES[piece, 3]
    return ((a * t + b) * t + c) * t + d, (3 * a * t + 2 * b) * t + c


@inlined
def log_skew_normal(z: float, shape: float) -> float:
    """The log-density of a standard skew normal."""
    return _LOG_PEAK - z**2 / 2 + log_mass(shape * z)[0]


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"arcp", "contract", "reassoc"})
def log_density(parameters: Floats, values: Floats, layout: Ints) -> tuple[Floats, Floats]:
    """The total log-density of vectors as `Vectors` holds them, and its gradient.

    The first loop over the elements is the module's recursion. The second goes back through it by
    the chain rule, and ``by_x`` there means the derivative of the total in ``x``.
    """
    form = Form(layout[0], layout[1], layout[2], layout[3])
    gradient, total, start = np.zeros(parameters.shape), 0.0, 0
    for pattern in range(4, len(layout), 3):
        adjustments, ratios, claims = layout[pattern], layout[pattern + 1], layout[pattern + 2]
        length = 1 + adjustments + ratios
        own = values[start : start + length * claims].reshape((length, claims))
        start += own.size
        # The last row stands in for a parent that is not there.
        z, by_z = np.zeros((length + 1, claims)), np.zeros((length + 1, claims))
        width, by_width = np.ones(length + 1), np.zeros(length + 1)

        for e in range(1 - form.is_joint, length):
            at, parent, pair, has_second = place(form, adjustments, ratios, e)
            one = parameters[CORRELATION, pair] / width[parent] * (parent >= 0)
            two = parameters[CORRELATION, 0] * has_second
            width[e] = math.sqrt(1 - one**2 - two**2)
            location, slope = parameters[LOCATION, at], parameters[SLOPE, at]
            scale, shape = parameters[SCALE, at], parameters[SHAPE, at]
            total += claims * (_LOG_PEAK - math.log(scale * width[e]))
            by_shape = 0.0
            for c in range(claims):
                x = (own[e, c] - location - slope * own[0, c]) / scale
                standard = (x - one * z[parent, c] - two * z[0, c]) / width[e]
                mass, mills = log_mass(shape * standard)
                z[e, c], by_z[e, c] = standard, shape * mills - standard
                total, by_shape = total + mass - standard**2 / 2, by_shape + standard * mills
            gradient[SHAPE, at] += by_shape

        for e in range(length - 1, -form.is_joint, -1):
            at, parent, pair, has_second = place(form, adjustments, ratios, e)
            one = parameters[CORRELATION, pair] / width[parent] * (parent >= 0)
            two = parameters[CORRELATION, 0] * has_second
            plain = with_first = with_own = with_one = with_two = 0.0
            for c in range(claims):
                by_x = by_z[e, c] / width[e]
                plain, with_first = plain + by_x, with_first + by_x * own[0, c]
                with_own, with_one = with_own + by_x * z[e, c], with_one + by_x * z[parent, c]
                with_two += by_x * z[0, c]
                by_z[parent, c] -= by_x * one
                by_z[0, c] -= by_x * two
            by_square = (by_width[e] - claims / width[e] - with_own) / width[e]
            by_one = (-with_one - by_square * one) * (parent >= 0) / width[parent]
            by_width[parent] -= by_one * one
            gradient[CORRELATION, pair] += by_one
            gradient[CORRELATION, 0] -= (with_two + by_square * two) * has_second
            with_x, scale = (
                with_own * width[e] + with_one * one + with_two * two,
                parameters[SCALE, at],
            )
            gradient[LOCATION, at] -= plain / scale
            gradient[SLOPE, at] -= with_first / scale
            gradient[SCALE, at] -= (with_x + claims) / scale
    return np.full(1, total), gradient


@compiled
def log_densities(parameters: Floats, form: Form, values: Floats, counts: Ints) -> Floats:
    """By draw, the log-density of each vector's ratios, given its first amount."""
    result = np.zeros((len(parameters), len(counts)))
    z, width = np.empty((2, counts.sum(axis=1).max() + 1))
    for draw, table in enumerate(parameters):
        start = 0
        for vector in range(len(counts)):
            adjustments, ratios = counts[vector, 0], counts[vector, 1]
            for e in range(1 - form.is_joint, 1 + adjustments + ratios):
                at, parent, pair, has_second = place(form, adjustments, ratios, e)
                x = values[start + e] - table[LOCATION, at] - table[SLOPE, at] * values[start]
                x, variance = x / table[SCALE, at], 1.0
                if parent >= 0:
                    loading = table[CORRELATION, pair] / width[parent]
                    x, variance = x - loading * z[parent], variance - loading**2
                if has_second:
                    loading = table[CORRELATION, 0]
                    x, variance = x - loading * z[0], variance - loading**2
                width[e] = math.sqrt(variance)
                z[e] = x / width[e]
                if e:
                    result[draw, vector] += log_skew_normal(z[e], table[SHAPE, at])
                    result[draw, vector] -= math.log(table[SCALE, at] * width[e])
            start += 1 + adjustments + ratios
    return result


def standard_moments(
    xp: Any, form: Form, shape: Any, correlation: Any, linked: Any = 1.0
) -> tuple[Any, Any]:
    """By position, the mean and the variance of an element, with locations 0 and scales 1.

    They differ between an element that has a parent and one that has none. `linked` is the share of
    the first kind, and the result is the average of the two in those shares.
    """
    means, variances = skew_normal.standard_moments(xp, shape)
    squares: list[Any] = []
    rows = []
    for position in range(len(form.labels)):
        _, parent, pair, has_second = place.py_func(form, form.adjustments, form.payments, position)
        loadings = {parent: correlation[pair] / xp.sqrt(squares[parent])} if parent >= 0 else {}
        loadings |= {0: correlation[0]} if has_second else {}
        squares.append(1.0 - sum(each**2 for each in loadings.values()))
        loadings[position] = xp.sqrt(squares[-1])
        rows.append(loadings)
    mean = xp.stack([sum(each * means[at] for at, each in row.items()) for row in rows])
    variance = xp.stack([sum(each**2 * variances[at] for at, each in row.items()) for row in rows])
    return means + linked * (mean - means), variances + linked * (variance - variances)


def linked_shares(form: Form, counts: Ints) -> Floats:
    """By position, the share of elements that have a parent, in vectors with these `counts`."""
    seen = np.zeros((2, len(form.labels)))
    for (adjustments, ratios), claims in zip(
        *np.unique(counts, axis=0, return_counts=True), strict=True
    ):
        for element in range(1 + adjustments + ratios):
            at, parent, _, has_second = place.py_func(form, adjustments, ratios, element)
            seen[int(parent >= 0 or has_second), at] += claims
    return seen[1] / np.maximum(seen.sum(axis=0), 1)


class SkewNormalDensity(Op):
    """`log_density` as one operation in a graph, where a loop for its recursion is far slower."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        """The parameters, values and layout give the total and its gradient."""
        return Apply(self, list(inputs), [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[Any]) -> None:
        """Compute both."""
        outputs[0][0], outputs[1][0] = log_density(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Only the total has a gradient, and only in the parameters."""
        return [[True, False], [False, False], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        """That gradient is the second output."""
        return [cotangents[0][0] * outputs[1], DisconnectedType()(), DisconnectedType()()]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class Vectors(NamedTuple):
    """Vectors sorted by their numbers of ratios, so that those alike share one Cholesky factor."""

    values: Floats
    """By pattern, element and claim."""
    layout: Ints
    """The `Form`, then each pattern's numbers of ratios and of claims. A pattern may recur."""

    @classmethod
    def of(cls, form: Form, values: Floats, counts: Ints) -> "Vectors":
        """From vectors that lie end to end, and each one's two `counts` of ratios."""
        alike = pd.DataFrame(counts).groupby([0, 1]).cumcount().to_numpy()
        tiles = np.column_stack([counts, alike // _CLAIMS_PER_TILE])
        patterns, which, claims = np.unique(tiles, axis=0, return_inverse=True, return_counts=True)
        lengths = 1 + counts.sum(axis=1)
        element = np.arange(len(values)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        order = np.lexsort((element, np.repeat(which.ravel(), lengths)))
        return cls(values[order], np.append(form, np.column_stack([patterns[:, :2], claims])))

    def log_likelihood(self, parameters: Tensor) -> Tensor:
        """Their total log-density."""
        return SkewNormalDensity()(parameters, data(self.values), data(self.layout))[0].sum()
