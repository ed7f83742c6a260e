"""Which signs a number on the tape can take, whatever the inputs, and whether it is always finite.

Zero times a number may be left out only if that number is finite. The reasoning is that of real
numbers, and so takes no account of overflow.
"""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.inference.tape import scalars
from bayes_reserve.inference.tape.machine import CONSTANT, PRODUCT, ROWS, SWITCH, WEIGHTED

Signs = NDArray[np.uint8]
NEGATIVE, ZERO, POSITIVE, FINITE, ANYTHING = 1, 2, 4, 7, 15
"""Sets, as bits. Only the last holds the infinities and NaN."""

# Enough numbers for each function to show every sign, and every fault, that it can.
_EXAMPLES = np.array([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, np.nan])
_FUNCTIONS: dict[int, Any] = {
    scalars.EXP: np.exp,
    scalars.LOG: np.log,
    scalars.LOG1P: np.log1p,
    scalars.EXPM1: np.expm1,
    scalars.SQRT: np.sqrt,
    scalars.ABS: np.abs,
    scalars.SOFTPLUS: np.exp,  # has the same signs
    scalars.SIGMOID: special.expit,
    scalars.ERFC: special.erfc,
    scalars.GAMMALN: special.gammaln,
    scalars.IS_NAN: np.isnan,
    scalars.DIVIDE: np.divide,
    scalars.POWER: np.power,
    scalars.MAXIMUM: np.maximum,
    scalars.MINIMUM: np.minimum,
    scalars.GAMMA_HEAD: special.gammainc,
    scalars.GAMMA_TAIL: special.gammaincc,
    PRODUCT: np.multiply,
}


def of_numbers(values: Floats) -> Signs:
    """The sign of each."""
    signs = np.where(values > 0, POSITIVE, np.where(values < 0, NEGATIVE, ZERO))
    return np.where(np.isfinite(values), signs, ANYTHING).astype(np.uint8)


def of_results(code: int, count: int, row: Ints, operands: Signs, weights: Floats) -> Any:
    """The signs of an instruction's results, from those of its operands."""
    if code == CONSTANT:
        return of_numbers(weights)
    if code in (WEIGHTED, ROWS):
        terms = np.where(weights == 0, ZERO, _table(PRODUCT)[operands, of_numbers(weights)])
        negative, positive, never_zero, anything = (
            np.bincount(row[holds], minlength=count) > 0
            for holds in (
                terms & NEGATIVE > 0,
                terms & POSITIVE > 0,
                terms & ZERO == 0,
                terms > FINITE,
            )
        )
        zero = ~never_zero | (negative & positive)
        return np.where(anything, ANYTHING, NEGATIVE * negative + ZERO * zero + POSITIVE * positive)
    if code in _FUNCTIONS:
        return _table(code)[tuple(operands.reshape(_FUNCTIONS[code].nin, count))]
    if code == SWITCH:
        return operands[count : 2 * count] | operands[2 * count :]
    return np.full(count, ZERO | POSITIVE if scalars.LESS <= code <= scalars.UNEQUAL else ANYTHING)


@cache
def _table(code: int) -> Signs:
    """The signs of a function's value, by those of its arguments."""
    function, own = _FUNCTIONS[code], of_numbers(_EXAMPLES)
    with np.errstate(all="ignore"):
        signs = of_numbers(function(*np.ix_(*[_EXAMPLES] * function.nin)))
    table = np.full((ANYTHING + 1,) * function.nin, ANYTHING, np.uint8)
    for sets in product([*range(1, FINITE + 1), ANYTHING], repeat=function.nin):
        members = np.ix_(*(own & each == own for each in sets))
        table[sets] = np.bitwise_or.reduce(signs[members], axis=None)
    return table
