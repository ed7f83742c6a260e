"""Thiele's equations for a claim's future payments, solved exactly on each band.

With ``Q`` the generator, the mean ``m`` and the second moment ``s`` of future payments obey::

    -m' = Q m + c1           c1[i] = sum of rate * E[Y] over the moves out of state i
    -s' = Q s + 2 B m + c2   B[i, j] = sum of rate * E[Y] over the moves from i to j

This is Hesselager's (1994) (3.9) and (3.14), with the second moment in place of the variance
so that the system is linear. The last band has no end, so there the solution is constant. Each
earlier band is a matrix exponential, summed by uniformisation: all its terms are positive,
and one series serves every age within the band.
"""

import math

import numpy as np

from bayes_reserve.blocks.chains.chain import SLIVER
from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.distributions.jit import compiled

_MOST_JUMPS = 20.0  # expected per piece of a band, which keeps each series short


@compiled
def solve(
    source: Ints,
    target: Ints,
    states: int,
    rate: Floats,
    kept: Floats,
    first: Floats,
    second: Floats,
    starts: Floats,
    step: float,
    at_state: Ints,
    at_age: Floats,
) -> Floats:
    """The two moments by draw, and by state and age asked for.

    `rate`, the payments' `first` and `second` moments, and the weight `kept` on what follows a
    move are by draw, band and move. `kept` is 1, except for Laplace transforms.
    """
    result = np.empty((len(rate), len(at_age), 2))
    order = np.argsort(-at_age)
    for draw in range(len(rate)):
        value, done = np.zeros((2, states)), 0
        for band in range(len(starts) - 1, -1, -1):
            flow, paying, income = (
                np.zeros((states, states)),
                np.zeros((states, states)),
                np.zeros((2, states)),
            )
            leaving = np.zeros(states)
            for move in range(len(source)):
                i, j, intensity = source[move], target[move], rate[draw, band, move]
                leaving[i] += intensity
                flow[i, j] += intensity * kept[draw, band, move]
                paying[i, j] += 2 * intensity * first[draw, band, move]
                income[0, i] += intensity * first[draw, band, move]
                income[1, i] += intensity * second[draw, band, move]

            if band == len(starts) - 1:
                system = np.diag(np.where(leaving > 0, leaving, 1.0)) - flow
                value[0] = np.linalg.solve(system, income[0])
                value[1] = np.linalg.solve(system, income[1] + paying @ value[0])
                while done < len(order) and at_age[order[done]] >= starts[band] - SLIVER:
                    result[draw, order[done]] = value[:, at_state[order[done]]]
                    done += 1
                continue

            end, length = starts[band + 1], starts[band + 1] - starts[band]
            speed = max(leaving.max(), SLIVER)
            pieces = round(length / step) if step > 0 else int(speed * length / _MOST_JUMPS) + 1
            for _ in range(pieces):
                if step > 0:
                    pace = -np.expm1(-leaving * step) / np.maximum(leaving, 1e-300)
                    series = _series(value, flow, paying, income, leaving, pace, 2)
                    value = series[1]
                else:
                    jumps = speed * length / pieces
                    terms = int(jumps + 8 * math.sqrt(jumps)) + 16
                    series = _series(
                        value, flow, paying, income, leaving, np.full(states, 1 / speed), terms
                    )
                    value = np.empty((2, states))
                    for state in range(states):
                        value[0, state], value[1, state] = _poisson_mean(series, state, jumps)
                while done < len(order) and at_age[order[done]] >= end - length / pieces - SLIVER:
                    asked, state = order[done], at_state[order[done]]
                    if step > 0:
                        result[draw, asked] = value[:, state]
                    else:
                        moments = _poisson_mean(series, state, speed * (end - at_age[asked]))
                        result[draw, asked, 0], result[draw, asked, 1] = moments
                    done += 1
                end -= length / pieces
    return result


@compiled
def _series(
    value: Floats,
    flow: Floats,
    paying: Floats,
    income: Floats,
    leaving: Floats,
    pace: Floats,
    terms: int,
) -> Floats:
    """The moments with 0, 1, 2, ... chances to move before `value` applies."""
    series = np.empty((terms, *value.shape))
    series[0] = value
    for k in range(1, terms):
        for i in range(len(leaving)):
            mean, square = income[0, i], income[1, i]
            for j in range(len(leaving)):
                mean += flow[i, j] * series[k - 1, 0, j]
                square += flow[i, j] * series[k - 1, 1, j] + paying[i, j] * series[k - 1, 0, j]
            stays = 1 - pace[i] * leaving[i]
            series[k, 0, i] = stays * series[k - 1, 0, i] + pace[i] * mean
            series[k, 1, i] = stays * series[k - 1, 1, i] + pace[i] * square
    return series


@compiled
def _poisson_mean(series: Floats, state: int, jumps: float) -> tuple[float, float]:
    weight, mean, square = math.exp(-jumps), 0.0, 0.0
    for k in range(len(series)):
        mean += weight * series[k, 0, state]
        square += weight * series[k, 1, state]
        weight *= jumps / (k + 1)
    return mean, square
