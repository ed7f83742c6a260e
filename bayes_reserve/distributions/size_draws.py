"""Compiled draws from the families in `sizes`.

Each takes the family's code and its parameters, in the order that the family lists them.
"""

import math

import numba
from numpy.random import Generator

LOGNORMAL, GAMMA, SPLICE, MIXTURE = range(4)

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@compiled
def normal_above(rng: Generator, bound: float) -> float:
    """A standard normal draw, given that it exceeds `bound` (Robert 1995)."""
    while bound < 0.5:
        z = rng.standard_normal()
        if z > bound:
            return z
    rate = (bound + math.sqrt(bound**2 + 4)) / 2
    while True:
        z = bound + rng.standard_exponential() / rate
        if rng.standard_exponential() > (z - rate) ** 2 / 2:
            return z


@compiled
def draw_size(
    rng: Generator, family: int, a: float, b: float, share: float, large: float, threshold: float
) -> float:
    """One payment."""
    if family == GAMMA:
        return rng.standard_gamma(b) * a / b
    if family != LOGNORMAL and rng.random() < share:
        return large * rng.standard_exponential() + (threshold if family == SPLICE else 0.0)
    if family == SPLICE:
        return a * math.exp(-b * normal_above(rng, math.log(a / threshold) / b))
    return a * math.exp(b * rng.standard_normal())


@compiled
def draw_size_above(
    rng: Generator,
    family: int,
    a: float,
    b: float,
    share: float,
    large: float,
    threshold: float,
    floor: float,
) -> float:
    """One payment, given that it exceeds `floor`, however unlikely that is."""
    if family == GAMMA:
        return _gamma_above(rng, b, floor * b / a) * a / b
    if family == SPLICE:
        while floor < threshold:
            size = draw_size(rng, family, a, b, share, large, threshold)
            if size > floor:
                return size
        return floor + large * rng.standard_exponential()
    z = math.log(floor / a) / b
    if family == MIXTURE:
        tail, body = share * math.exp(-floor / large), (1 - share) * math.erfc(z / math.sqrt(2)) / 2
        if rng.random() * (tail + body) < tail:
            return floor + large * rng.standard_exponential()
    return a * math.exp(b * normal_above(rng, z))


@compiled
def _gamma_above(rng: Generator, shape: float, bound: float) -> float:
    while bound < shape + math.sqrt(shape):
        x = rng.standard_gamma(shape)
        if x > bound:
            return x
    slope = max(shape - 1, 0.0) / bound  # of the exponential envelope at the bound
    while True:
        excess = rng.standard_exponential() / (1 - slope)
        if -rng.standard_exponential() < (shape - 1) * math.log1p(excess / bound) - slope * excess:
            return bound + excess
