"""Thiele's equations for an open or closed claim whose payments also follow the calendar.

The equations are those of `thiele`. Their coefficients are now constant only while a claim stays in
one band of age and one calendar period, so each claim is solved backwards along its own diagonal.
In the last band age no longer matters, and all claims share one solution.
"""

import math

import numpy as np

from bayes_reserve.blocks.chains.chain import SLIVER
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.distributions.jit import compiled, lean

Value = tuple[float, float, float, float]
"""The mean when open and when closed, then the second moment likewise."""

_MOST_JUMPS = 20.0
_NEGLIGIBLE = 1e-13


@compiled
def solve(system: Floats, starts: Floats, cuts: Floats, at_age: Floats, at_time: Floats) -> Floats:
    """By draw, claim and state, the two moments of a claim that has some age at some time.

    `system` holds, by draw, period and band, three matrices of two by two: ``Q``, ``2 B``, and the
    rows ``c1`` and ``c2``. `cuts` are the times between the periods.
    """
    result, last = np.empty((len(system), len(at_age), 2, 2)), len(starts) - 1
    for draw in range(len(system)):
        own = system[draw]
        # In the last band, the value at the end of each period.
        ends = [_constant(own[-1, last])] * (len(cuts) + 1)
        for period in range(len(cuts) - 1, 0, -1):
            years = cuts[period] - cuts[period - 1]
            ends[period - 1] = _earlier(ends[period], own[period, last], years)

        for claim in range(len(at_age)):
            now, origin = at_time[claim], at_time[claim] - at_age[claim]
            time = max(now, origin + starts[last])
            period, band = np.searchsorted(cuts, time, "right"), last - 1
            value = ends[period]
            if period < len(cuts):
                value = _earlier(value, own[period, last], cuts[period] - time)
            while band >= 0 and time > now + SLIVER:
                band_start, period_start = (
                    origin + starts[band],
                    cuts[period - 1] if period else now,
                )
                start = max(band_start, period_start, now)
                value, time = _earlier(value, own[period, band], time - start), start
                if band_start >= period_start:
                    band -= 1
                else:
                    period -= 1
            result[draw, claim, 0, 0], result[draw, claim, 1, 0] = value[0], value[1]
            result[draw, claim, 0, 1], result[draw, claim, 1, 1] = value[2], value[3]
    return result


@lean
def _constant(system: Floats) -> Value:
    """The solution where nothing changes any more. A state that is never left pays nothing."""
    q, b, c = system[0], system[1], system[2]
    q00, q11 = q[0, 0] or -1.0, q[1, 1] or -1.0
    scale = q00 * q11 - q[0, 1] * q[1, 0]
    m0 = (q[0, 1] * c[0, 1] - q11 * c[0, 0]) / scale
    m1 = (q[1, 0] * c[0, 0] - q00 * c[0, 1]) / scale
    d0, d1 = c[1, 0] + b[0, 0] * m0 + b[0, 1] * m1, c[1, 1] + b[1, 0] * m0 + b[1, 1] * m1
    return m0, m1, (q[0, 1] * d1 - q11 * d0) / scale, (q[1, 0] * d0 - q00 * d1) / scale


@lean
def _earlier(value: Value, system: Floats, years: float) -> Value:
    """The value so many years before, by uniformisation."""
    jumps = max(-system[0, 0, 0] * years, -system[0, 1, 1] * years, 0.5)
    pieces = int(jumps / _MOST_JUMPS) + 1
    pace, jumps = years / jumps, jumps / pieces
    q00, q01 = 1 + pace * system[0, 0, 0], pace * system[0, 0, 1]
    q10, q11 = pace * system[0, 1, 0], 1 + pace * system[0, 1, 1]
    b00, b01 = pace * system[1, 0, 0], pace * system[1, 0, 1]
    b10, b11 = pace * system[1, 1, 0], pace * system[1, 1, 1]
    c0, c1 = pace * system[2, 0, 0], pace * system[2, 0, 1]
    d0, d1 = pace * system[2, 1, 0], pace * system[2, 1, 1]
    for _ in range(pieces):
        m0, m1, s0, s1 = value
        weight, k, value = math.exp(-jumps), 0, (0.0, 0.0, 0.0, 0.0)
        while weight > _NEGLIGIBLE:
            value = (
                value[0] + weight * m0,
                value[1] + weight * m1,
                value[2] + weight * s0,
                value[3] + weight * s1,
            )
            m0, m1, s0, s1 = (
                q00 * m0 + q01 * m1 + c0,
                q10 * m0 + q11 * m1 + c1,
                q00 * s0 + q01 * s1 + (b00 * m0 + b01 * m1 + d0),
                q10 * s0 + q11 * s1 + (b10 * m0 + b11 * m1 + d1),
            )
            k += 1
            weight *= jumps / k
    return value
