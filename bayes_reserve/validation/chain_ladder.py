"""Forecasts by the chain ladder and its relatives, from the ``chainladder`` package.

All take a cumulative triangle, and have no tail beyond its oldest age.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.blocks.base import Floats
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.triangles import to_chainladder
from bayes_reserve.errors import InputError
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
    import chainladder as cl

    with _checked(triangle):
        developed = _developed(to_chainladder(triangle, "amount"))
        model = cl.MackChainladder().fit(developed)
        ultimate, error = (
            np.nan_to_num(each.values[0, 0, :, -1])
            for each in (model.ultimate_, model.mack_std_err_)
        )
        total_error = model.total_mack_std_err_.to_numpy().item()
        factors, sigmas = (each.values[0, 0, 0] for each in (developed.ldf_, developed.sigma_))
        one_year = one_year_errors(
            triangle.to_numpy(), np.nan_to_num(factors, nan=1.0), np.nan_to_num(sigmas)
        )
    latest = _at_horizon(np.nan_to_num(triangle.to_numpy()), 0)
    table = pd.DataFrame({"latest": latest, "increase": ultimate - latest, "error": error})
    table.loc[len(table)] = [*table.sum().iloc[:2], total_error]
    one_year[table["error"].isna()] = np.nan
    return table.assign(one_year_error=one_year, factor=[1.0, *factors[::-1], np.nan])


def munich(paid: pd.DataFrame, incurred: pd.DataFrame) -> Floats:
    """Quarg and Mack's ultimates by origin: a row on paid, and a row on incurred."""
    import chainladder as cl

    if len(paid) < ORIGINS_FOR_SIGMAS:
        raise InputError(f"It needs {ORIGINS_FOR_SIGMAS} years.")
    # The method divides by the scatter of paid over incurred, so rounding must not pass for any.
    incurred = incurred.mask(np.isclose(incurred, paid, rtol=1e-9), paid)
    if not all((_at_horizon(each.to_numpy(), 0) > 0).all() for each in (paid, incurred)):
        raise InputError("It needs some paid and some incurred in every year.")
    with _checked(paid):
        both = to_chainladder(paid, "paid")
        both["incurred"] = to_chainladder(incurred, "incurred")
        both = _developed(both)
        plain = cl.Chainladder().fit(both).ultimate_.values[0, :, :, -1]
        adjusted = cl.MunichAdjustment(("paid", "incurred"), fillna=True).fit(both)
        ultimates = adjusted.munich_full_triangle_[:, 0, 0, :, -1]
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
    import chainladder as cl

    if np.isnan(premium).any() or not premium.sum() > 0:
        raise InputError("They need a premium for every year.")
    with _checked(triangle):
        developed = _developed(to_chainladder(triangle, "amount"))
        plain = cl.Chainladder().fit(developed).ultimate_
        weight, older = developed.latest_diagonal.copy(), slice(len(triangle) // 2)
        weight.values = premium.reshape(1, 1, -1, 1)
        if loss_ratio is None:
            loss_ratio = np.nansum(plain.values[0, 0, older]) / premium[older].sum()
        expecting = cl.BornhuetterFerguson(apriori=loss_ratio).fit(developed, sample_weight=weight)
        pooling = cl.CapeCod().fit(developed, sample_weight=weight)
    models = {"bornhuetter_ferguson": expecting, "cape_cod": pooling}
    ultimates = {name: np.nan_to_num(m.ultimate_.values[0, 0, :, -1]) for name, m in models.items()}
    return ultimates, (float(loss_ratio), float(np.nanmax(pooling.apriori_.values)))


def yearly_triangle(claims: Claims, measure: str) -> pd.DataFrame:
    """The triangle whose years end with the valuation date, so that its last diagonal is whole."""
    last = claims.valuation_date
    if not last.is_month_end or claims.observed_day != claims.valuation_day:
        raise InputError(
            "A triangle needs a date that ends a month, and a loss run if there are any."
        )
    return claims.triangle(measure, year_end=last.month)


def _developed(triangle: Any) -> Any:
    """With its factors. The last sigma is by Mack's own rule, as in the published figures."""
    import chainladder as cl

    return cl.Development(sigma_interpolation="mack").fit_transform(triangle)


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
