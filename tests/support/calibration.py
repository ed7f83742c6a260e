"""Simulation-based calibration: where the true reserve falls, on portfolios from the prior."""

import warnings
from dataclasses import replace

import chains
import numpy as np
from helpers import reduce

import bayes_reserve as br
from bayes_reserve.inference.sampling import sample_prior
from bayes_reserve.projection.scenario import replay
from bayes_reserve.projection.statistics import percentile

QUICK = br.Sampler(draws=250, tune=200, chains=2, retry=False)
ARRIVALS = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))


def around(value, sigma):
    return br.Prior("LogNormal", mu=np.log(value), sigma=sigma)


def model_of(name):
    """The block with priors that are fixed, since the defaults follow each portfolio's data."""
    spread = br.Prior("Gamma", alpha=4, beta=16)
    priors = {
        "occurrence::rate": around(100, 0.3),
        "delay::mean": around(0.4, 0.4),
        f"{name}::rate": around(0.8, 0.4),
        f"{name}::effect_sd": spread,
        "payments::effect_sd": spread,
    }
    if name == "hazards":
        development = br.Hazards(br.Payments("splice", 3000), [0, 0.5, 1.5], reopen_cutoff=0)
        priors |= {
            "payments::median": around(700, 0.4),
            "payments::sigma": around(1, 0.2),
            "payments::large_share": br.Prior("Beta", alpha=4, beta=30),
            "payments::large_mean": around(5000, 0.4),
        }
    else:
        development = br.Markov(
            br.Payments("gamma"), [0, 0.5, 1.5], states=br.States("stage"), reopen_cutoff=0
        )
        priors |= {
            "markov::state_effect_sd": spread,
            "markov::move_weight": br.Prior("Normal", mu=0, sigma=0.7),
            "markov::move_strength": around(20, 0.3),
            "payments::mean": around(1000, 0.5),
            "payments::shape": around(1.5, 0.3),
            "payments::move_effect_sd": spread,
        }
    return br.ReserveModel(ARRIVALS, development, priors=priors, sampler=QUICK)


def percentiles(name, seeds):
    """For each seed, the true reserve's percentile in the forecast for a portfolio of its own."""
    model = model_of(name)
    shape = chains.EXAMPLE_3 | {"small": [*chains.EXAMPLE_3["small"], ("settled", 0.5, 0)]}
    template = br.read_claims(*chains.ledger_of(shape, 500), valuation_date=2024)
    reduced, built = reduce(model, template), model.build(template)
    if name == "markov":  # draw destinations from their prior too, not from the template's counts
        cells = reduced.development_cells
        blank = replace(
            cells.experience.destinations, counts=0 * cells.experience.destinations.counts
        )
        cells = replace(cells, experience=replace(cells.experience, destinations=blank))
        reduced = replace(reduced, development_cells=cells)
    for seed in seeds:
        truth = {key: values[:1] for key, values in sample_prior(built, 2, seed).items()}
        claims, moved = replay(reduced, truth, seed)
        moved = moved.assign(stage=moved["claim_state"].str.split().str[-1])
        ledger = br.read_claims(
            claims.drop(columns=["stage", "close_date"]), moved, valuation_date=2024
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ReserveWarning)  # short chains are enough for a rank
            draws = (
                model.fit(ledger, seed=seed, progress=False).reserves(1000, seed=seed + 1).draws()
            )
        yield percentile(draws.to_numpy(), ledger.audit.later_payments_amount)
