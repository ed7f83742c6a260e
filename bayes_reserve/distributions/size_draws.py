"""Compiled draws from the families in `sizes`.

Each takes the family's code, and then its parameters as `a`, `b`, `c` and `large`, in the order in
which the family lists them. A share comes as its odds. A parameter that a family lacks is ignored.
"""

import math

from numpy.random import Generator

from bayes_reserve.distributions.jit import inlined

LOGNORMAL, GAMMA, SPLICE, MIXTURE, EXPONENTIAL, WEIBULL, BURR = range(7)


@inlined
def normal_above(rng: Generator, bound: float) -> float:
    """A standard normal draw, given that it exceeds `bound` (Robert 1995)."""
    while bound < 0.5:  # so near the middle, plain rejection accepts often enough
        z = rng.standard_normal()
        if z > bound:
            return z
    rate = (bound + math.sqrt(bound**2 + 4)) / 2
    while True:
        z = bound + rng.standard_exponential() / rate
        if rng.standard_exponential() > (z - rate) ** 2 / 2:
            return z


@inlined
def draw_size(
    rng: Generator, family: int, a: float, b: float, c: float, large: float, threshold: float
) -> float:
    """One payment."""
    if family == GAMMA:
        return draw_gamma(rng, b) * a / b
    if family >= EXPONENTIAL:
        return _by_hazard(rng, family, a, b, c, 0.0)
    if family != LOGNORMAL and rng.random() < c / (1 + c):
        return large * rng.standard_exponential() + (threshold if family == SPLICE else 0.0)
    size = a * math.exp(b * rng.standard_normal())
    if family == SPLICE and size > threshold:
        return a * math.exp(-b * normal_above(rng, math.log(a / threshold) / b))
    return size


@inlined
def draw_size_above(
    rng: Generator,
    family: int,
    a: float,
    b: float,
    c: float,
    large: float,
    threshold: float,
    floor: float,
) -> float:
    """One payment, given that it exceeds `floor`, however unlikely that is."""
    if family == GAMMA:
        return _gamma_above(rng, b, floor * b / a) * a / b
    if family >= EXPONENTIAL:
        return _by_hazard(rng, family, a, b, c, floor)
    if family == SPLICE:
        while floor < threshold:
            size = draw_size(rng, family, a, b, c, large, threshold)
            if size > floor:
                return size
        return floor + large * rng.standard_exponential()
    z = math.log(floor / a) / b
    if family == MIXTURE:
        tail, body = c * math.exp(-floor / large), math.erfc(z / math.sqrt(2)) / 2
        if rng.random() * (tail + body) < tail:
            return floor + large * rng.standard_exponential()
    return a * math.exp(b * normal_above(rng, z))


@inlined
def _by_hazard(rng: Generator, family: int, a: float, b: float, c: float, floor: float) -> float:
    """The point at which the cumulative hazard has grown by a unit exponential from `floor`."""
    more = rng.standard_exponential()
    if family == EXPONENTIAL:
        return floor + a * more
    if family == WEIBULL:
        return a * ((floor / a) ** b + more) ** (1 / b)
    at_median = math.expm1(math.log(2) / c)
    return a * (math.expm1(math.log1p(at_median * (floor / a) ** b) + more / c) / at_median) ** (
        1 / b
    )


@inlined
def draw_gamma(rng: Generator, shape: float) -> float:
    """A standard gamma draw. Below a shape of one, numba's own takes two slow powers."""
    if shape >= 1:
        return rng.standard_gamma(shape)
    return rng.standard_gamma(shape + 1) * math.exp(-rng.standard_exponential() / shape)


@inlined
def _gamma_above(rng: Generator, shape: float, bound: float) -> float:
    """A standard gamma draw, given that it exceeds `bound`, by rejection."""
    while bound < shape + math.sqrt(shape):
        x = rng.standard_gamma(shape)
        if x > bound:
            return x
    slope = max(shape - 1, 0.0) / bound  # of the exponential envelope at the bound
    while True:
        excess = rng.standard_exponential() / (1 - slope)
        if -rng.standard_exponential() < (shape - 1) * math.log1p(excess / bound) - slope * excess:
            return bound + excess


@inlined
def gamma_below(rng: Generator, shape: float, bound: float) -> float:
    """A standard gamma draw, given that it is below `bound`, however unlikely that is."""
    is_rising = shape - bound > math.sqrt(shape)
    while is_rising or bound < 1:  # then a power of a uniform is the better envelope
        log_share = -rng.standard_exponential() / (shape - bound * is_rising)
        lost = bound * (math.exp(log_share) - (1 + log_share) * is_rising)
        if rng.standard_exponential() > lost:
            return bound * math.exp(log_share)
    while True:
        x = rng.standard_gamma(shape)
        if x < bound:
            return x
