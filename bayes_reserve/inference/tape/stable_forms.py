"""The stable forms that PyTensor gives some expressions when it compiles them.

PyMC's densities rely on them. As written, a Bernoulli with a logit of 40 would take the logarithm
of zero, and so would a mixture far from its components.
"""

from typing import Any

import numpy as np

from bayes_reserve.inference.tape import scalars as f
from bayes_reserve.inference.tape.machine import CONSTANT, PRODUCT, ROWS, SWITCH, WEIGHTED
from bayes_reserve.inference.tape.recording import Recorder, Traced

_ERFC_UNDERFLOWS = 26.0


def stable(tape: Recorder, name: str, inputs: list[Any]) -> Traced | None:
    """A scalar operation in its stable form, if it has one on these inputs."""
    if name == "Log":
        return _log(tape, inputs[0])
    if name == "Log1p":
        return _log1p(tape, inputs[0], 1.0)
    if name == "Sub" and _is_one(inputs[0]):
        if x := _argument(tape, inputs[1], f.SIGMOID):
            return tape.apply(f.SIGMOID, [_minus(tape, x)])
        if x := _argument(tape, inputs[1], f.EXP):
            return _minus(tape, tape.apply(f.EXPM1, [x]))
    if name == "Sub" and _is_one(inputs[1]) and (x := _argument(tape, inputs[0], f.EXP)):
        return tape.apply(f.EXPM1, [x])
    if name == "TrueDiv":
        return _logistic(tape, *inputs)
    return None


def _log(tape: Recorder, y: Traced) -> Traced | None:
    if x := _argument(tape, y, f.EXP):
        return x
    if x := _argument(tape, y, f.SIGMOID):
        return _minus(tape, tape.apply(f.SOFTPLUS, [_minus(tape, x)]))
    if x := _argument(tape, y, f.ERFC):
        is_near = tape.apply(f.LESS, [x, _ERFC_UNDERFLOWS])
        return tape.apply(SWITCH, [is_near, tape.apply(f.LOG, [y]), _log_erfc_far_out(tape, x)])
    if found := _beside_one(tape, y):
        return _log1p(tape, *found) or tape.apply(f.LOG1P, [tape.add(found[:1], found[1:])])
    terms = tape.origin(y, WEIGHTED, ROWS)
    if terms and (abs(terms[1]) == 1).all() and (x := _argument(tape, Traced(terms[0]), f.EXP)):
        return _log_sum_exp(tape, x, terms[1])
    return None


def _log1p(tape: Recorder, y: Traced, sign: float) -> Traced | None:
    """log(1 + sign * y)."""
    if (terms := tape.origin(y, WEIGHTED)) and len(terms[0]) == 1 and (terms[1] == -1).all():
        return _log1p(tape, Traced(terms[0][0]), -sign)
    if sign < 0 and (x := _argument(tape, y, f.SIGMOID)):
        return _minus(tape, tape.apply(f.SOFTPLUS, [x]))
    if sign > 0 and (x := _argument(tape, y, f.EXPM1)):
        return x
    if not (x := _argument(tape, y, f.EXP)):
        return None
    if sign > 0:
        return tape.apply(f.SOFTPLUS, [x])
    far = tape.apply(f.LOG1P, [_minus(tape, y)])
    near = tape.apply(f.LOG, [_minus(tape, tape.apply(f.EXPM1, [x]))])
    return tape.apply(SWITCH, [tape.apply(f.LESS, [x, -np.log(2)]), far, near])


def _logistic(tape: Recorder, above: Any, below: Any) -> Traced | None:
    """1 / (1 + exp(x)) and exp(x) / (1 + exp(x))."""
    found = _beside_one(tape, below)
    if not (found and found[1] > 0 and (x := _argument(tape, found[0], f.EXP))):
        return None
    if isinstance(above, Traced) and np.array_equal(above.slots, found[0].slots):
        return tape.apply(f.SIGMOID, [x])
    return tape.apply(f.SIGMOID, [_minus(tape, x)]) if _is_one(above) else None


def _log_sum_exp(tape: Recorder, x: Traced, signs: np.ndarray) -> Traced:
    """Along the first axis."""
    largest = tape.reduce(f.MAXIMUM, x)
    is_finite = tape.apply(f.LESS, [tape.apply(f.ABS, [largest]), np.inf])
    shift = tape.apply(SWITCH, [is_finite, largest, 0.0])
    terms = tape.apply(f.EXP, [tape.add([x, shift], [1.0, -1.0])])
    total = tape.sum(np.moveaxis(terms.slots, 0, -1), np.moveaxis(signs, 0, -1))
    return tape.add([shift, tape.apply(f.LOG, [total])])


def _log_erfc_far_out(tape: Recorder, x: Traced) -> Traced:
    """By the asymptotic series."""
    powers = [tape.apply(f.POWER, [x, -2.0 * n]) for n in (1, 2, 3)]
    series = tape.apply(f.LOG1P, [tape.add(powers, [-1 / 2, 3 / 4, -15 / 8])])
    terms = [series, tape.apply(PRODUCT, [x, x]), tape.apply(f.LOG, [x]), np.log(np.pi)]
    return tape.add(terms, [1.0, -1.0, -1.0, -0.5])


def _argument(tape: Recorder, y: Any, code: int) -> Traced | None:
    """The x for which y is some function of x."""
    found = tape.origin(y, code)
    return Traced(found[0][0, ...]) if found else None


def _beside_one(tape: Recorder, y: Any) -> tuple[Traced, float] | None:
    """The x and the sign for which y is 1 + sign * x."""
    found = tape.origin(y, WEIGHTED)
    if not found or len(found[0]) != 2:
        return None
    slots, weights = found
    for one, other in ((0, 1), (1, 0)):
        constant = tape.origin(Traced(slots[one, ...]), CONSTANT)
        sign = float(weights[other].flat[0])
        is_signed = abs(sign) == 1 and (weights[other] == sign).all()
        if constant and is_signed and _is_one(constant[1] * weights[one]):
            return Traced(slots[other, ...]), sign
    return None


def _is_one(value: Any) -> bool:
    return not isinstance(value, Traced) and bool(np.all(value == 1))


def _minus(tape: Recorder, x: Traced) -> Traced:
    return tape.add([x], [-1.0])
