"""The skew normal density of claims' vectors of log ratios, compiled with its gradient.

A vector holds the first incurred amount, the incurred ratios in order, and the payment ratios
from the last to the first. Under each structure an element is correlated with at most two earlier
ones, its parents, and the Cholesky factor has no other entries. So one pass along a vector of any
length standardises it.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import stats
from scipy.interpolate import CubicHermiteSpline

from bayes_reserve.blocks.base import Floats, Ints, Tensor, data
from bayes_reserve.distributions.size_draws import inlined

STRUCTURES = ("A", "B", "C")
DIAGONAL, NEIGHBOURS, PAIRS = range(3)
LOCATION, SLOPE, SCALE, SHAPE, CORRELATION = range(5)
"""The rows of the parameters. A correlation stands at the position of the later element."""

_LOG_PEAK = math.log(2 / math.sqrt(2 * math.pi))
# A table of cubics, right to 1e-9, is several times faster than the error function and its log.
_REACH, _STEPS = 40.0, 32
_KNOTS = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 2) / _STEPS
_LOGS = stats.norm.logcdf(_KNOTS)
_PIECES = CubicHermiteSpline(_KNOTS, _LOGS, np.exp(stats.norm.logpdf(_KNOTS) - _LOGS)).c.T.copy()


class Form(NamedTuple):
    """The shape of the model. Position 0 is the first incurred amount's."""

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
    """An element's position, its parent or -1, and the position of their correlation.

    The last result is whether the first amount is a second parent, as in structure C.
    """
    structure, is_joint, most_adjustments, most_payments = form
    if element <= adjustments:
        position = min(element, most_adjustments)
        linked = structure == NEIGHBOURS and element > 1 - is_joint
        return position, element - 1 if linked else -1, position, False
    number = ratios + adjustments + 1 - element
    position = most_adjustments + 1 + most_payments - min(number, most_payments)
    if structure == PAIRS:
        parent = number if number <= adjustments else -1
        return position, parent, position, number == 1 and is_joint == 1
    if structure == DIAGONAL:
        return position, -1, position, False
    if number < ratios:  # past the last position, neighbours are tied as the last two are
        return position, element - 1, max(position, most_adjustments + 2), False
    meets = adjustments >= most_adjustments and ratios >= most_payments
    return position, element - 1 if meets else -1, position, False


@inlined
def log_mass(x: float) -> tuple[float, float]:
    """The log of the normal distribution function, and its slope."""
    if not x > -_REACH:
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


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"arcp", "contract"})
def log_density(parameters: Floats, values: Floats, layout: Ints) -> tuple[Floats, Floats]:
    """The total log-density and its gradient.

    `layout` is the `Form`, then each claim's numbers of incurred and payment ratios.
    """
    form = Form(layout[0], layout[1], layout[2], layout[3])
    gradient, total = np.zeros(parameters.shape), 0.0
    counts = np.zeros(parameters.shape[1])
    z, width, by_z, by_width = np.empty((4, 2 * layout.max() + 1))
    start = 0
    for claim in range(4, len(layout), 2):
        adjustments, ratios = layout[claim], layout[claim + 1]
        length, first = 1 + adjustments + ratios, values[start]
        determinant = 1.0
        for e in range(1 - form.is_joint, length):
            at, parent, pair, has_second = place(form, adjustments, ratios, e)
            one = parameters[CORRELATION, pair] / width[parent] if parent >= 0 else 0.0
            two = parameters[CORRELATION, 0] if has_second else 0.0
            x = values[start + e] - parameters[LOCATION, at] - parameters[SLOPE, at] * first
            x /= parameters[SCALE, at]
            width[e] = 1.0
            if parent >= 0 or has_second:
                x -= (one * z[parent] if parent >= 0 else 0.0) + (two * z[0] if has_second else 0.0)
                width[e] = math.sqrt(1 - one**2 - two**2)
                determinant *= width[e]
            z[e] = x / width[e]
            mass, mills = log_mass(parameters[SHAPE, at] * z[e])
            total += _LOG_PEAK - z[e] ** 2 / 2 + mass
            by_z[e], by_width[e] = parameters[SHAPE, at] * mills - z[e], -1 / width[e]
            gradient[SHAPE, at] += z[e] * mills
            counts[at] += 1
        total -= math.log(determinant)

        for e in range(length - 1, -form.is_joint, -1):
            at, parent, pair, has_second = place(form, adjustments, ratios, e)
            by_x, x = by_z[e] / width[e], z[e] * width[e]
            by_square = (by_width[e] - by_x * z[e]) / width[e]
            if parent >= 0:
                one = parameters[CORRELATION, pair] / width[parent]
                by_one = -by_x * z[parent] - by_square * one
                x += one * z[parent]
                by_z[parent] -= by_x * one
                by_width[parent] -= by_one * one / width[parent]
                gradient[CORRELATION, pair] += by_one / width[parent]
            if has_second:
                two = parameters[CORRELATION, 0]
                x += two * z[0]
                by_z[0] -= by_x * two
                gradient[CORRELATION, 0] -= by_x * z[0] + by_square * two
            by_x /= parameters[SCALE, at]
            gradient[LOCATION, at] -= by_x
            gradient[SLOPE, at] -= by_x * first
            gradient[SCALE, at] -= by_x * x
        start += length

    for at in range(len(counts)):
        total -= counts[at] * math.log(parameters[SCALE, at])
        gradient[SCALE, at] -= counts[at] / parameters[SCALE, at]
    return np.full(1, total), gradient


class _LogDensity(Op):
    """`log_density` in a graph. Its recursion would need a loop there, which is far slower."""

    __props__ = ()
    value_and_slopes = staticmethod(log_density)

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[Any]) -> None:
        outputs[0][0], outputs[1][0] = log_density(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False], [False, False], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [cotangents[0][0] * outputs[1], DisconnectedType()(), DisconnectedType()()]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def log_likelihood(parameters: Tensor, form: Form, values: Floats, counts: Ints) -> Tensor:
    """Of vectors that lie end to end in `values`, with each one's two `counts` of ratios."""
    return _LogDensity()(parameters, data(values), data(np.append(form, counts)))[0].sum()
