"""Forecasts by Mack's method and the ODP bootstrap, from the ``chainladder`` package.

Both take a cumulative triangle, and have no tail beyond its oldest age.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import special

from bayes_reserve.blocks.base import Floats
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.triangles import to_chainladder
from bayes_reserve.errors import InputError

_LEAST_ORIGINS = 3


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
    """The ``latest`` value, the ``increase`` to come and its ``error``: by origin, then in all."""
    import chainladder as cl

    with _checked(triangle):
        model = cl.MackChainladder().fit(to_chainladder(triangle, "amount"))
        ultimate, error = (
            np.nan_to_num(each.values[0, 0, :, -1])
            for each in (model.ultimate_, model.mack_std_err_)
        )
        total_error = model.total_mack_std_err_.to_numpy().item()
    latest = _at_horizon(np.nan_to_num(triangle.to_numpy()), 0)
    table = pd.DataFrame({"latest": latest, "increase": ultimate - latest, "error": error})
    table.loc[len(table)] = [*table.sum().iloc[:2], total_error]
    return table


def yearly_triangle(claims: Claims, measure: str) -> pd.DataFrame:
    """The triangle whose years end with the valuation date, so that its last diagonal is whole."""
    last = claims.valuation_date
    if not last.is_month_end or claims.observed_day != claims.valuation_day:
        raise InputError(
            "A triangle needs a date that ends a month, and a loss run if there are any."
        )
    return claims.triangle(measure, year_end=last.month)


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
