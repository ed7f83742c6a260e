"""Weighing the parts of a blend by their forecasts of the latest years."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.blocks.blend import Blend
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.later_outcomes import outcomes
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, ReserveWarning
from bayes_reserve.inference.sampling import Sampler
from bayes_reserve.projection.horizons import Horizons
from bayes_reserve.projection.statistics import crps

if TYPE_CHECKING:
    from bayes_reserve.reserving.model import ReserveModel

# A weight needs a forecast's centre and spread, not its tails, so short chains do.
_QUICK = Sampler(draws=200, tune=200, chains=2, retry=False)
_DRAWS = 800
_YEARS_TO_FIT = 3


def weigh(model: "ReserveModel", claims: Claims, seed: int) -> tuple[tuple[float, ...], str]:
    """Weights in inverse proportion to each part's CRPS, and how they came about.

    Two years' outcomes are thin evidence, so the weights are mild: a part needs three times
    the error of another to fall to a quarter.
    """
    blend = model.development
    assert isinstance(blend, Blend)
    equal = (1 / len(blend.parts),) * len(blend.parts)
    if not blend.has_dates:
        return equal, "A structure without payment dates cannot be tested, so weights are equal."
    years = min(int(ages(claims).max() + 0.5) - _YEARS_TO_FIT, 2)
    if years < 1:
        return equal, "The history is too short to test the structures, so they have equal weights."
    now = dates.clock_after(claims.observed_day)
    try:
        days = [dates.day_at(now - back)[()] - dates.DAY for back in range(years, -1, -1)]
        known, ends, so_far = claims.as_of(days[0]), [], [0.0]
        for day in days[1:]:  # one view at a time, as each is as large as the ledger
            later = claims.as_of(day)
            ends.append(later.observed_day)
            so_far.append(outcomes(known, later)["payments"])
            del later
        paid = np.diff(so_far)
        losses = []
        for part in blend.parts.values():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ReserveWarning)
                # Priors by name belong to the blend, and are scaled to today's claims.
                quick = replace(_QUICK, backend=model.sampler.backend)
                trial = type(model)(model.arrivals, part, sampler=quick, classes=model.classes)
                simulation = trial.fit(known, seed=seed, progress=False)._simulation(_DRAWS, seed)
            forecasts = np.diff(Horizons(simulation, ends).draws("total"), axis=0, prepend=0.0)
            losses.append(sum(map(crps, forecasts, paid)) + 1e-300)
    except InputError as error:
        return equal, f"The structures have equal weights, as they could not be tested: {error}"
    weights = np.min(losses) / np.array(losses)
    weights = np.maximum(np.round(weights / weights.sum(), 2), 0.01)
    scores = "; ".join(
        f"{name} had a CRPS of {loss:,.0f} and gets {weight:.0%}"
        for name, loss, weight in zip(blend.parts, losses, weights, strict=True)
    )
    return tuple(
        weights.tolist()
    ), f"Refitted at {known.valuation_day} to forecast the {paid.sum():,.0f} paid since: {scores}."
