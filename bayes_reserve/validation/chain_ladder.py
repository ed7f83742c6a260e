"""Forecasts by the chain ladder and its relatives.

All take a cumulative triangle, and have no tail beyond its oldest age. A back-test's benchmarks
come from the ``chainladder`` package. A report's come from `mack` and `quarg_mack`, which tests
hold equal to that package's, because it is slow to start. On the sample's triangle, importing it
and running Mack's method once took 2.1 s of processor time, or 0.4 s where scikit-learn was already
loaded. `to_ultimate` took 1 ms.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.triangles import to_chainladder
from bayes_reserve.errors import InputError
from bayes_reserve.validation import quarg_mack
from bayes_reserve.validation.mack import errors, latest, steps, to_last_age
from bayes_reserve.validation.merz_wuthrich import one_year_errors

ORIGINS_FOR_SIGMAS = 4
"""The last step's sigma is extrapolated from the two before it."""
_LEAST_ORIGINS = 3
_ASTRAY = 2.0  # times beyond both chain ladders, which Munich should bring together


def bootstrap(
    triangle: pd.DataFrame, horizons: Sequence[float], draws: int, seed: int
) -> list[Floats]:
    """Draws of the increase within each horizon, in periods, by the ODP bootstrap."""
    import chainladder as cl

    with _checked(triangle):
        sampler = cl.BootstrapODPSample(n_sims=draws, random_state=seed % 2**32)
        full = (
            cl.Chainladder()
            .fit(sampler.fit_transform(to_chainladder(triangle, "amount")))
            .full_triangle_
        )
    values = np.nan_to_num(full.values[:, 0, :, : len(triangle)])
    return [
        _at_horizon(values, horizon).sum(axis=-1) - _at_horizon(values, 0).sum(axis=-1)
        for horizon in horizons
    ]


def mack(triangle: pd.DataFrame, horizons: Sequence[float], draws: int, seed: int) -> list[Floats]:
    """Quantiles of the increase within each horizon: lognormal, with Mack's mean and error."""
    normal = special.ndtri((np.arange(draws) + 0.5) / draws)
    forecasts = []
    for mean, error in mack_moments(triangle, horizons):
        if mean <= 0:
            forecasts.append(mean + error * normal)
            continue
        variance = np.log1p((error / mean) ** 2)
        forecasts.append(mean * np.exp(np.sqrt(variance) * normal - variance / 2))
    return forecasts


def mack_moments(triangle: pd.DataFrame, horizons: Sequence[float]) -> list[tuple[float, float]]:
    """The chain ladder's forecast within each horizon, and its standard error.

    The package gives the error to ultimate only. For a shorter horizon, its errors of the
    factors add up over just the steps that each origin takes within it.
    """
    import chainladder as cl

    count = len(triangle)
    with _checked(triangle):
        model = cl.MackChainladder().fit(to_chainladder(triangle, "amount"))
        full, process = (
            np.nan_to_num(each.values[0, 0, :, :count])
            for each in (model.full_triangle_, model.process_risk_)
        )
        errors, factors = (
            each.values[0, 0, 0, : count - 1] for each in (model.X_.std_err_, model.ldf_)
        )
        relative = np.nan_to_num(errors / factors)
    steps_ahead = np.add.outer(range(count), range(count - 1)) - (count - 1)
    moments = []
    for horizon in horizons:
        reached = _at_horizon(full, horizon)
        taken = np.clip(horizon - steps_ahead, 0, 1) * (steps_ahead >= 0)
        variance = (_at_horizon(process, horizon) ** 2).sum() + (
            (reached @ taken * relative) ** 2
        ).sum()
        moments.append((float((reached - _at_horizon(full, 0)).sum()), float(np.sqrt(variance))))
    return moments


def to_ultimate(triangle: pd.DataFrame) -> pd.DataFrame:
    """By origin, and then in all: the ``latest`` value and the ``increase`` to come.

    The increase has Mack's ``error``, and Merz and Wüthrich's ``one_year_error``. The ``factor``
    is that of the origin's next step, or NaN if no older origin shows one.
    """
    values = triangle.to_numpy()
    with _checked(triangle):
        step = steps(values)
        factors, error = np.nan_to_num(step.mean, nan=1.0), errors(values, step)
        one_year = one_year_errors(values, factors, np.nan_to_num(step.sigma))
        increase = _ultimates(values) - latest(values)
    sums = {"latest": latest(values), "increase": increase}
    table = {name: np.append(each, each.sum()) for name, each in sums.items()}
    error[-1] = error[-1] or np.nan  # too few years, or no scatter, to tell
    one_year[np.isnan(error)] = np.nan
    factor = np.r_[1.0, step.mean[::-1], np.nan]
    return pd.DataFrame(table | {"error": error, "one_year_error": one_year, "factor": factor})


def munich(paid: pd.DataFrame, incurred: pd.DataFrame) -> Floats:
    """Quarg and Mack's ultimates by origin: a row on paid, and a row on incurred."""
    if len(paid) < ORIGINS_FOR_SIGMAS:
        raise InputError(f"It needs {ORIGINS_FOR_SIGMAS} years.")
    # The method divides by the scatter of paid over incurred, so rounding must not pass for any.
    incurred = incurred.mask(np.isclose(incurred, paid, rtol=1e-9), paid)
    both = paid.to_numpy(), incurred.to_numpy()
    if not all((latest(each) > 0).all() for each in both):
        raise InputError("It needs some paid and some incurred in every year.")
    with _checked(paid):
        plain = np.stack([_ultimates(each) for each in both])
        ultimates = quarg_mack.ultimates(*both)
    least, most = plain.min(axis=0) / _ASTRAY, plain.max(axis=0) * _ASTRAY
    if not ((ultimates > least) & (ultimates < most)).all():
        raise InputError("Paid over incurred varies too little at some age for it to be stable.")
    return ultimates


def on_premium(
    triangle: pd.DataFrame, premium: Floats, loss_ratio: float | None
) -> tuple[dict[str, Floats], tuple[float, float]]:
    """Bornhuetter-Ferguson's and Cape Cod's ultimates, and the loss ratios that they expect.

    With no `loss_ratio`, the first takes the chain ladder's on the older half of the origins.
    """
    if np.isnan(premium).any() or not premium.sum() > 0:
        raise InputError("They need a premium for every year.")
    values, older = triangle.to_numpy(), slice(len(triangle) // 2)
    with _checked(triangle):
        to_date, share = latest(values), 1 / to_last_age(steps(values).mean)[::-1]
        if loss_ratio is None:
            loss_ratio = (to_date / share)[older].sum() / premium[older].sum()
        pooled = to_date.sum() / (premium @ share)
    ratios = {"bornhuetter_ferguson": float(loss_ratio), "cape_cod": float(pooled)}
    ultimates = {name: to_date + ratio * premium * (1 - share) for name, ratio in ratios.items()}
    return ultimates, (float(loss_ratio), float(pooled))


def yearly_triangle(claims: Claims, measure: str) -> pd.DataFrame:
    """The triangle whose years end with the valuation date, so that its last diagonal is whole."""
    last = claims.valuation_date
    if not last.is_month_end or claims.observed_day != claims.valuation_day:
        raise InputError(
            "A triangle needs a date that ends a month, and a loss run if there are any."
        )
    return claims.triangle(measure, year_end=last.month)


def _ultimates(values: Floats) -> Floats:
    return latest(values) * to_last_age(steps(values).mean)[::-1]


def _at_horizon(values: Floats, horizon: float) -> Floats:
    """Each origin's value so many periods past the latest diagonal, linear within a period."""
    count = values.shape[-1]
    origin = np.arange(count)
    age = np.minimum(count - 1 - origin + horizon, count - 1)
    before, part = np.floor(age).astype(int), age % 1
    return (
        values[..., origin, before] * (1 - part)
        + values[..., origin, np.ceil(age).astype(int)] * part
    )


@contextmanager
def _checked(triangle: pd.DataFrame) -> Iterator[None]:
    if len(triangle) < _LEAST_ORIGINS:
        raise InputError(
            f"A triangle needs {_LEAST_ORIGINS} origin periods, and this has {len(triangle)}."
        )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # on empty cells, which every real triangle has
        yield


BENCHMARKS = {"mack": mack, "odp-bootstrap": bootstrap}
