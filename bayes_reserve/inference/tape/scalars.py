"""The functions of one or two numbers that a tape can hold, each with its slopes."""

import math

import numpy as np

from bayes_reserve.distributions.jit import inlined

NAMES = (
    *("Exp", "Log", "Log1p", "Expm1", "Sqrt", "Abs", "Softplus", "Sigmoid", "Erfc", "GammaLn"),
    *("IsNan", "TrueDiv", "Pow", "Maximum", "Minimum", "GammaInc", "GammaIncC"),
    *("LT", "LE", "EQ", "NEQ"),
)
"""As PyTensor calls them, in the order of their codes."""
(
    (EXP, LOG, LOG1P, EXPM1, SQRT, ABS, SOFTPLUS, SIGMOID, ERFC, GAMMALN, IS_NAN),
    (DIVIDE, POWER, MAXIMUM, MINIMUM, GAMMA_HEAD, GAMMA_TAIL, LESS, AT_MOST, EQUAL, UNEQUAL),
) = range(11), range(11, len(NAMES))

_EPSILON, _TINY, _MOST_TERMS = 1e-15, 1e-300, 100_000


@inlined
def of_one(code: int, x: float) -> tuple[float, float]:
    """A function's value and slope."""
    if code == EXP:
        value = math.exp(x)
        return value, value
    if code == LOG:
        return math.log(x), 1 / x
    if code == LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if code == EXPM1:
        return math.expm1(x), math.exp(x)
    if code == SQRT:
        return math.sqrt(x), 0.5 / math.sqrt(x)
    if code == ABS:
        return abs(x), math.copysign(1.0, x) if x else 0.0
    if code == ERFC:
        return math.erfc(x), -2 / math.sqrt(math.pi) * math.exp(-x * x)
    if code == GAMMALN:
        return math.lgamma(x), _digamma(x)
    if code == IS_NAN:
        return 1.0 * math.isnan(x), 0.0
    odds = math.exp(-abs(x))
    share = (1.0 if x > 0 else odds) / (1 + odds)
    if code == SOFTPLUS:
        return max(x, 0.0) + math.log1p(odds), share
    return share, odds / (1 + odds) ** 2


@inlined
def of_two(code: int, x: float, y: float) -> tuple[float, float, float]:
    """A function's value and its two slopes."""
    if code == DIVIDE:
        value = x / y
        return value, 1 / y, -value / y
    if code == POWER:
        value = x**y
        return value, y * x ** (y - 1), value * math.log(x) if x > 0 else 0.0
    if code in (MAXIMUM, MINIMUM):
        is_first = math.isnan(x) or (x >= y if code == MAXIMUM else x <= y)
        return (x, 1.0, 0.0) if is_first else (y, 0.0, 1.0)
    if code in (GAMMA_HEAD, GAMMA_TAIL):
        return _incomplete_gamma(x, y, code == GAMMA_TAIL)
    if code in (LESS, AT_MOST):
        return 1.0 * (x < y or (code == AT_MOST and x == y)), 0.0, 0.0
    return 1.0 * ((x == y) == (code == EQUAL)), 0.0, 0.0


@inlined
def _digamma(x: float) -> float:
    """By reflection, recurrence and then the asymptotic series."""
    total = 0.0
    if not x > 0:
        if not x > np.floor(x):
            return math.nan
        total, x = -math.pi / math.tan(math.pi * x), 1 - x
    while x < 8:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@inlined
def _incomplete_gamma(shape: float, x: float, is_tail: bool) -> tuple[float, float, float]:
    """The smaller side by its series or continued fraction, carrying the slope in `shape` along."""
    if not (shape >= 0 and x >= 0) or (shape == x and x in (0.0, math.inf)):
        return math.nan, 0.0, 0.0
    if x in (0.0, math.inf) or shape in (0.0, math.inf):
        return 1.0 * (is_tail == (x < shape)), 0.0, 0.0
    front, is_series = math.exp(shape * math.log(x) - x - math.lgamma(shape)), x < shape + 1
    if is_series:
        total = term = 1 / shape
        harmonic, slope = term, -term * term
        for n in range(1, _MOST_TERMS):
            step = 1 / (shape + n)
            term, harmonic = term * x * step, harmonic + step
            total, slope = total + term, slope - term * harmonic
            if term < total * _EPSILON:
                break
        log_slope = slope / total
    else:  # Lentz's method, with the logarithmic slopes of its two ratios
        b = x + 1 - shape
        c, d, c_slope, d_slope = 1 / _TINY, 1 / b, 0.0, 1 / b
        total, log_slope = d, d_slope
        for n in range(1, _MOST_TERMS if front > 0 else 0):
            a, b = n * (shape - n), b + 2
            c_next, d_next = b + a / c, 1 / (b + a * d)
            c_slope = ((n - a * c_slope) / c - 1) / c_next
            d_slope = (1 - (n + a * d_slope) * d) * d_next
            c, d = c_next, d_next
            total, log_slope = total * c * d, log_slope + c_slope + d_slope
            if abs(c * d - 1) + abs(c_slope + d_slope) < 10 * _EPSILON:
                break
    side = front * total
    by_shape = side * (log_slope + math.log(x) - _digamma(shape))
    by_x = -front / x if is_tail else front / x
    return (side, by_shape, by_x) if is_series != is_tail else (1 - side, -by_shape, by_x)
