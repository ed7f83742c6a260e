"""Rank-normalised R-hat and effective sample sizes (Vehtari and others 2021), for many parameters.

A test holds them equal to those of ``arviz_stats``, which is seven times slower. On the sample's
``default`` fit (137 parameters, 4 chains of 750 draws) it took 0.24 s of processor time against
0.03 s, and on ``markov`` (1,021 parameters) 1.7 s against 0.23 s. Importing it took another 0.4 s.
Those whole fits took 4.5 s and 6.3 s. Every fit and every `load_fit` runs these checks.
"""

import numpy as np
from scipy import special

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.distributions.jit import compiled

_AT_ONCE = 64


def rhat_and_ess(draws: Floats) -> dict[str, Floats]:
    """The ``r_hat``, ``ess_bulk`` and ``ess_tail`` of draws by parameter, chain and draw."""
    batches = (_of_batch(draws[n : n + _AT_ONCE]) for n in range(0, len(draws), _AT_ONCE))
    checks = np.concatenate(list(batches), axis=1)
    checks[:, np.isnan(draws).any(axis=(1, 2))] = np.nan
    checks[0] = checks[0] if draws.shape[1] > 1 else np.nan
    return dict(zip(["r_hat", "ess_bulk", "ess_tail"], checks, strict=True))


def _of_batch(draws: Floats) -> Floats:
    half = draws.shape[-1] // 2
    split = np.ascontiguousarray(np.concatenate([draws[..., :half], draws[..., -half:]], axis=1))
    bulk, folded = map(
        _normal_scores, (split, np.abs(split - np.median(split, (1, 2), keepdims=True)))
    )
    tails = (
        1.0 * (split <= each) for each in np.quantile(draws, [0.05, 0.95], (1, 2), keepdims=True)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.maximum(_r_hat(bulk), _r_hat(folded))
    return np.array([r_hat, _ess(bulk), np.minimum(*map(_ess, tails))])


def _normal_scores(chains: Floats) -> Floats:
    flat = chains.reshape(len(chains), -1)
    count = flat.shape[1]
    by_half_rank = special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    return _scored(flat, flat.argsort(axis=1), by_half_rank).reshape(chains.shape)


@compiled
def _scored(values: Floats, order: Ints, by_half_rank: Floats) -> Floats:
    """Equal values share their mean rank."""
    scores, count = np.empty(values.shape), values.shape[1]
    for row in range(len(values)):
        first = 0
        for last in range(count):
            if (
                last + 1 == count
                or values[row, order[row, last + 1]] != values[row, order[row, last]]
            ):
                for tied in range(first, last + 1):
                    scores[row, order[row, tied]] = by_half_rank[first + last]
                first = last + 1
    return scores


def _r_hat(chains: Floats) -> Floats:
    between, within = (
        chains.mean(axis=2).var(axis=1, ddof=1),
        chains.var(axis=2, ddof=1).mean(axis=1),
    )
    return np.sqrt(between / within + 1 - 1 / chains.shape[2])


def _ess(chains: Floats) -> Floats:
    means, size = chains.mean(axis=2, keepdims=True), chains[0].size
    time = _correlation_times(chains - means, means[..., 0].var(axis=1, ddof=1))
    return np.where(
        np.ptp(chains, axis=(1, 2)) > 0, size / np.maximum(time, 1 / np.log10(size)), size
    )


@compiled
def _correlation_times(centred: Floats, between: Floats) -> Floats:
    """Geyer's sum of pairs of autocorrelations, for as long as they are positive and fall."""
    times, length = np.empty(len(centred)), centred.shape[2]
    for row in range(len(centred)):
        own = centred[row]
        variance = _covariance(own, 0)
        within, whole = variance * length / (length - 1), variance + between[row]
        even, odd = 1.0, 1 - (within - _covariance(own, 1)) / whole
        total, lowest, lag = 0.0, np.inf, 0
        while lag < length - 4 and even + odd > 0:
            lowest, lag = min(lowest, even + odd), lag + 2
            total += lowest
            even = 1 - (within - _covariance(own, lag)) / whole
            odd = 1 - (within - _covariance(own, lag + 1)) / whole
        times[row] = 2 * total - 1 + (even if even > 0 or even + odd >= 0 else 0.0)
    return times


@compiled
def _covariance(centred: Floats, lag: int) -> float:
    total = 0.0
    for chain in range(len(centred)):
        for draw in range(centred.shape[1] - lag):
            total += centred[chain, draw] * centred[chain, draw + lag]
    return total / centred.size
