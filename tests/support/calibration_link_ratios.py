"""Ledgers that the link ratios draw themselves, and where the true reserve falls on them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from books import Book, pareto
from calibration import ARRIVALS, around
from helpers import reduce

import bayes_reserve as br
from bayes_reserve.inference.sampling import sample_prior
from bayes_reserve.projection.scenario import replay
from bayes_reserve.projection.statistics import percentile

QUICK = br.Sampler(draws=200, tune=120, chains=1, target_accept=0.8, retry=False)
LEVELS = {
    "estimating::odds": 4.0,
    "closing::odds": -0.5,
    "released::odds": -3.0,
    "unchanged::odds": -1.5,
    "leaping::odds": -2.0,
    "ratios::mean": -0.2,
    "ratios::spread": -1.2,
    "leaps::spread": -0.3,
    "paying::odds": 1.0,
    "most::odds": -1.0,
    "shares::precision": 1.5,
}


def template(count=600):
    """A ledger that gives the portfolios their dates, and the terms their scales."""
    book = Book.of_costs(0, pareto(1, count, 4), years=5, life=500)
    return book.reserved(0).transactions()


def firm_priors(model, claims):
    """Priors that are fixed, since some defaults follow each portfolio's data."""
    fixed = {
        "occurrence::rate": around(120, 0.2),
        "delay::mean": around(0.3, 0.3),
        "first::median": around(2000, 0.3),
        "first::sigma": around(1, 0.15),
    }
    priors = {}
    for name in model.priors(claims).index:
        stem, _, end = name.rpartition("_")
        if end == "level":
            sigma = 0.05 if stem.endswith("balance") else 0.2
            priors[name] = br.Prior("Normal", mu=LEVELS.get(stem, 0.0), sigma=sigma)
        elif name.endswith("::slopes"):
            priors[name] = br.Prior("Normal", mu=0, sigma=0.05)
        elif name.endswith("::link"):
            priors[name] = br.Prior("HalfNormal", sigma=0.1)
        elif name in fixed:
            priors[name] = fixed[name]
    return priors


def ledger_of(reduced, parameters, seed):
    """Another history of a ledger, with its case reserves, and the payments that follow it."""
    claims, paid = replay(reduced, parameters, seed)
    revaluing = replace(reduced.development_cells, revalues=True)
    _, revalued = replay(replace(reduced, development_cells=revaluing), parameters, seed)
    revalued = revalued.assign(change=revalued["payment"], payment=0.0)
    moved = pd.concat([revalued, paid.assign(change=0.0)]).sort_values(["claim_id", "date"])
    moved["case_reserve"] = moved.groupby("claim_id")["change"].cumsum().round(4).clip(lower=0)
    moved = moved[["claim_id", "date", "payment", "case_reserve", "status"]]
    # A first estimate is a row of its own, even where the claim moves again on the same day.
    is_first = moved["claim_id"] != moved["claim_id"].shift()
    again = moved["date"] == moved.groupby("claim_id")["date"].transform("first")
    is_year_end = moved["date"].dt.is_year_end
    moved["date"] += pd.to_timedelta((again & ~is_first & ~is_year_end).astype(int), "D")
    day = str(reduced.claims.valuation_day)
    return br.read_claims(claims.drop(columns="close_date"), moved, valuation_date=day)


def percentiles(seeds):
    """For each seed, the true reserve's percentile in the forecast for a portfolio of its own."""
    block = replace(br.load_model("link-ratios").development, first="lognormal")
    model, shape = br.ReserveModel(ARRIVALS, block, sampler=QUICK), template()
    priors = firm_priors(model, shape)
    reduced, built = reduce(model, shape), model.replace(priors=priors).build(shape)
    drawn = sample_prior(built, max(seeds) + 2, 0)
    for seed in seeds:
        ledger = ledger_of(reduced, {name: v[[seed]] for name, v in drawn.items()}, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ReserveWarning)  # short chains are enough for a rank
            own = model.replace(priors=firm_priors(model, ledger))
            draws = own.fit(ledger, seed=seed, progress=False).reserves(600, seed=seed + 1).draws()
        yield percentile(np.array(draws), ledger.audit.later_payments_amount)
