"""Bayesian individual claims reserving on PyMC.

The names in ``__all__`` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_reserve._version import __version__
from bayes_reserve.errors import ConvergenceWarning, InputError, ReserveWarning

if TYPE_CHECKING:
    from bayes_reserve.blocks.arrivals.block import Arrivals
    from bayes_reserve.blocks.arrivals.delay import Delay
    from bayes_reserve.blocks.arrivals.occurrence import Occurrence
    from bayes_reserve.blocks.automatic import Automatic
    from bayes_reserve.blocks.balances.block import Balances
    from bayes_reserve.blocks.blend import Blend
    from bayes_reserve.blocks.chains.hazards import Hazards
    from bayes_reserve.blocks.chains.markov import Markov
    from bayes_reserve.blocks.chains.states import States
    from bayes_reserve.blocks.common.base import Development, Movements, NewClaims
    from bayes_reserve.blocks.common.calendar import Calendar
    from bayes_reserve.blocks.common.cells import Cells
    from bayes_reserve.blocks.common.payments import Payments
    from bayes_reserve.blocks.common.priors import Prior, Priors
    from bayes_reserve.blocks.increments.block import Increments
    from bayes_reserve.blocks.link_ratios.block import LinkRatios
    from bayes_reserve.blocks.recoveries.block import Recoveries
    from bayes_reserve.blocks.renewal.block import Renewal
    from bayes_reserve.claims.ledger import Claims
    from bayes_reserve.distributions.skew_normal import MultivariateSkewNormal
    from bayes_reserve.inference.sampling import Sampler
    from bayes_reserve.projection.treaties import ExcessOfLoss, QuotaShare
    from bayes_reserve.projection.valuation import Valuation
    from bayes_reserve.reading.read import read_claims
    from bayes_reserve.reading.synthetic import sample_claims, simulate_portfolio
    from bayes_reserve.reserving.backtesting import backtest
    from bayes_reserve.reserving.batch import run_portfolios
    from bayes_reserve.reserving.fit import Fit, load_fit
    from bayes_reserve.reserving.loo_ranking import compare
    from bayes_reserve.reserving.model import ReserveModel
    from bayes_reserve.reserving.recipes import load_model
    from bayes_reserve.reserving.reserves import Reserves
    from bayes_reserve.validation.backtest import Backtest

# Imported on first use, so that reading and checking claims never waits for PyMC.
_HOMES = {
    "Arrivals": "blocks.arrivals.block",
    "Automatic": "blocks.automatic",
    "Balances": "blocks.balances.block",
    "Blend": "blocks.blend",
    "Backtest": "validation.backtest",
    "Claims": "claims.ledger",
    "Delay": "blocks.arrivals.delay",
    "Fit": "reserving.fit",
    "Hazards": "blocks.chains.hazards",
    "Occurrence": "blocks.arrivals.occurrence",
    "Payments": "blocks.common.payments",
    "Prior": "blocks.common.priors",
    "Priors": "blocks.common.priors",
    "ReserveModel": "reserving.model",
    "Calendar": "blocks.common.calendar",
    "Markov": "blocks.chains.markov",
    "States": "blocks.chains.states",
    "Reserves": "reserving.reserves",
    "Sampler": "inference.sampling",
    "ExcessOfLoss": "projection.treaties",
    "QuotaShare": "projection.treaties",
    "Valuation": "projection.valuation",
    "LinkRatios": "blocks.link_ratios.block",
    "MultivariateSkewNormal": "distributions.skew_normal",
    "Increments": "blocks.increments.block",
    "Recoveries": "blocks.recoveries.block",
    "Renewal": "blocks.renewal.block",
    "Development": "blocks.common.base",
    "Movements": "blocks.common.base",
    "NewClaims": "blocks.common.base",
    "Cells": "blocks.common.cells",
    "run_portfolios": "reserving.batch",
    "backtest": "reserving.backtesting",
    "compare": "reserving.loo_ranking",
    "load_fit": "reserving.fit",
    "load_model": "reserving.recipes",
    "read_claims": "reading.read",
    "sample_claims": "reading.synthetic",
    "simulate_portfolio": "reading.synthetic",
}

__all__ = [
    "Arrivals",
    "Automatic",
    "Backtest",
    "Balances",
    "Blend",
    "Calendar",
    "Cells",
    "Claims",
    "ConvergenceWarning",
    "Delay",
    "Development",
    "ExcessOfLoss",
    "Fit",
    "Hazards",
    "Increments",
    "InputError",
    "LinkRatios",
    "Markov",
    "Movements",
    "MultivariateSkewNormal",
    "NewClaims",
    "Occurrence",
    "Payments",
    "Prior",
    "Priors",
    "QuotaShare",
    "Recoveries",
    "Renewal",
    "ReserveModel",
    "ReserveWarning",
    "Reserves",
    "Sampler",
    "States",
    "Valuation",
    "__version__",
    "backtest",
    "compare",
    "load_fit",
    "load_model",
    "read_claims",
    "run_portfolios",
    "sample_claims",
    "simulate_portfolio",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
