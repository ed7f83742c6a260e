"""Simulation-based calibration of the recommended increments, on portfolios from their prior."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from helpers import reduce

import bayes_reserve as br
from bayes_reserve.inference.sampling import sample_prior
from bayes_reserve.projection.scenario import replay
from bayes_reserve.projection.statistics import percentile

QUICK = br.Sampler(draws=150, tune=150, chains=2, retry=False)
ARRIVALS = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
YEARS, END = 4, 2024
ODDS = {
    "increase (first)": 1.5,
    "increase (from zero)": 0.6,
    "increase (from positive)": 1.0,
    **{f"large ({source})": 0.15 for source in ("first", "from zero", "from positive")},
    "no change": 3.0,
    "partial decrease": 2.0,
    "closes (first)": 0.5,
    "closes": 0.8,
    "reopens": 0.1,
}


def around(value, sigma):
    return br.Prior("LogNormal", mu=np.log(value), sigma=sigma)


def block_of(**settings):
    """The recommended block with totals that also fall, and nothing for a portfolio to decide."""
    block = replace(br.load_model("increments-paid").development, gross=False)
    return replace(block, large=4000.0, bands=(1000.0, 3000.0), periods=YEARS, **settings)


def model_of(block, claims, per_year=100):
    """The block with fixed priors, for the regressions and effects that the claims give it."""
    model = br.ReserveModel(ARRIVALS, block, sampler=QUICK)
    cells = reduce(model, claims).development_cells
    priors = {
        "occurrence::rate": around(per_year, 0.2),
        "delay::mean": around(0.4, 0.2),
        "outcome::odds": around([ODDS[name] for name in cells.outcomes.predictors.names], 0.4),
        "ordinary::mean": around(
            [0.5 if name == "decrease" else 1000 for name in cells.ordinary.predictors.names], 0.3
        ),
        "ordinary::shape": around(1.5, 0.3),
        "large::index": around(4, 0.2),
        "large::scale": around(2000, 0.3),
    }
    for name, part in {"outcome": cells.outcomes, "ordinary": cells.ordinary}.items():
        spreads = {"accident_period": 0.06, "claim_status": 0.5}
        means = [spreads.get(each.name, 0.25) for each in part.predictors.built_in.effects]
        priors[f"{name}::effect_sd"] = br.Prior("Gamma", alpha=6, beta=6 / np.array(means))
    return model.replace(priors=priors)


def template(count=400, seed=0):
    """A ledger in which everything happens that the model knows of. It only shapes the prior."""
    rng, ids = np.random.default_rng(seed), np.arange(count)
    accident = rng.uniform(0, YEARS, count)
    report = accident + rng.exponential(0.4, count)
    total, closed, rows = np.zeros(count), np.zeros(count, bool), []

    def dated(time):
        return pd.Timestamp(END + 1 - YEARS, 1, 1) + pd.to_timedelta(np.floor(365.25 * time), "D")

    for age in range(YEARS):
        size = np.where(rng.random(count) < 0.13, 4000, 0) + rng.exponential(1200, count)
        lost = total * np.minimum(rng.uniform(0, 1.5, count), 1)
        change = np.where(rng.random(count) < 0.5, size, -lost * (rng.random(count) < 0.25))
        change = change.round(2)
        total, closed = total + change, closed ^ (rng.random(count) < np.where(closed, 0.1, 0.4))
        moved = {"date": dated(report + age), "payment": change}
        rows.append(
            pd.DataFrame({"claim_id": ids, **moved, "status": np.where(closed, "closed", "open")})
        )
    claims = {"claim_id": ids, "accident_date": dated(accident), "report_date": dated(report)}
    return br.read_claims(pd.DataFrame(claims), pd.concat(rows), valuation_date=END)


def portfolios(block, seeds, per_year=100):
    """For each seed, a ledger from the block's prior, whose later payments are known."""
    claims = template(YEARS * per_year)
    model = model_of(block, claims, per_year)
    reduced, built = reduce(model, claims), model.build(claims)
    for seed in seeds:
        truth = {key: values[:1] for key, values in sample_prior(built, 2, seed).items()}
        drawn, moved = replay(reduced, truth, seed)
        yield br.read_claims(drawn.drop(columns="close_date"), moved, valuation_date=END)


def percentiles(seeds):
    """For each seed, the true reserve's percentile in the forecast for a portfolio of its own."""
    block, seeds = block_of(), list(seeds)
    for seed, ledger in zip(seeds, portfolios(block, seeds), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ReserveWarning)  # short chains are enough for a rank
            fit = model_of(block, ledger).fit(ledger, seed=seed, progress=False)
            draws = fit.reserves(600, seed=seed + 1).draws()
        yield percentile(draws.to_numpy(), ledger.audit.later_payments_amount)
