"""Statistics of simulated draws, which lie along the first axis, and scores of forecasts."""

import numpy as np

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.errors import InputError

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95, "q995": 0.995}
_BATCHES = 40


def describe(draws: Floats) -> dict[str, Floats]:
    """Mean, standard deviation, quantiles, TVaR and the Monte Carlo error of the mean."""
    quantiles = np.quantile(draws, list(QUANTILES.values()), axis=0)
    return {
        "mean": draws.mean(axis=0),
        "sd": draws.std(axis=0, ddof=1),
        **dict(zip(QUANTILES, quantiles, strict=True)),
        "tvar995": tail_mean(draws, 0.995),
        "mcse": monte_carlo_error(draws),
    }


def tail_mean(draws: Floats, level: float) -> Floats:
    """The mean of the worst ``1 - level`` of outcomes, right also where many are equal."""
    quantile = np.quantile(draws, level, axis=0, method="inverted_cdf")
    return quantile + np.maximum(draws - quantile, 0).mean(axis=0) / (1 - level)


def monte_carlo_error(draws: Floats) -> Floats:
    """The standard error of the mean, from the means of consecutive batches.

    Neighbouring draws share parameters, so the usual ``sd / sqrt(n)`` would be too small.
    """
    means = [batch.mean(axis=0) for batch in np.array_split(draws, min(_BATCHES, len(draws)))]
    return np.std(means, axis=0, ddof=1) / np.sqrt(len(means))


def checked_level(level: float) -> float:
    """A confidence level, which must be a probability."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"The level must lie between 0 and 1, such as 0.995, not {level!r}.")
    return float(level)


def percentile(draws: Floats, outcome: float) -> float:
    """The share of draws below the outcome. Ties, as among counts, count half."""
    return float(((draws < outcome).mean() + (draws <= outcome).mean()) / 2)


def crps(draws: Floats, outcome: float) -> float:
    """The continuous ranked probability score, ``E|X - y| - E|X - X'| / 2``. Lower is better."""
    ordered, count = np.sort(draws), len(draws)
    spread = (2 * np.arange(1, count + 1) - count - 1) @ ordered / count**2
    return float(np.abs(ordered - outcome).mean() - spread)


def score(draws: Floats, outcome: float, level: float) -> dict[str, float]:
    """One row of a back-test. Ratios to an outcome of zero are NaN."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    size, loss = abs(outcome) or np.nan, crps(draws, outcome)
    return {
        "actual": outcome,
        "mean": float(draws.mean()),
        "lower": lower,
        "upper": upper,
        "error": (draws.mean() - outcome) / size,
        "percentile": percentile(draws, outcome),
        "inside": bool(lower <= outcome <= upper),
        "crps": loss,
        "relative_crps": loss / size,
    }
