"""Simulation-based calibration of the recommended waiting times, on portfolios from their prior."""

import warnings
from dataclasses import replace

from books import END, Book
from calibration import ARRIVALS, QUICK, around
from helpers import reduce

import bayes_reserve as br
from bayes_reserve.inference.sampling import sample_prior
from bayes_reserve.projection.scenario import replay
from bayes_reserve.projection.statistics import percentile

SPREADS = [
    *(f"renewal::{role}_effect_sd" for role in ("wait", "later_wait", "count", "age")),
    "payments::effect_sd",
    "payments::move_effect_sd",
]


def fixed_model():
    """The block with bands and priors that are fixed, since the defaults follow the data."""
    development = replace(
        br.load_model("renewal").development,
        bands=(0, 0.5, 1.5),
        wait_bands=(0, 0.25, 1),
        payment_counts=(0, 1, 3),
    )
    priors = {
        "occurrence::rate": around(100, 0.3),
        "delay::mean": around(0.4, 0.4),
        "renewal::mean": around([0.7, 1.5, 2.5], 0.3),
        "payments::mean": around(1000, 0.5),
    } | dict.fromkeys(SPREADS, br.Prior("Gamma", alpha=4, beta=16))
    return br.ReserveModel(ARRIVALS, development, priors=priors, sampler=QUICK)


def percentiles(seeds):
    """For each seed, the true reserve's percentile in the forecast for a portfolio of its own."""
    model = fixed_model()
    # It has every type of event. It also sets the payments' shape, which a robust gamma fixes.
    template = (Book.drawn(0, 300, pace=2) + Book.drawn(1, 200, pace=0)).transactions()
    reduced, built = reduce(model, template), model.build(template)
    for seed in seeds:
        truth = {key: values[:1] for key, values in sample_prior(built, 2, seed).items()}
        claims, moved = replay(reduced, truth, seed)
        ledger = br.read_claims(claims.drop(columns="close_date"), moved, valuation_date=END)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ReserveWarning)  # short chains are enough for a rank
            fit = model.fit(ledger, seed=seed, progress=False)
            draws = fit.reserves(1000, seed=seed + 1).draws()
        yield percentile(draws.to_numpy(), ledger.audit.later_payments_amount)
