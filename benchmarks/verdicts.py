"""How often the verdict flags a model on its own simulated data, and what it says on splice-1.

python benchmarks/verdicts.py [LEDGERS]
"""

import sys
import warnings

import numpy as np
import portfolios

import bayes_reserve as br
from bayes_reserve.projection.scenario import replay

RECIPES = ["hazards-paper", "markov", "renewal-paper", "increments-paid-paper", "default"]
SHORT = br.Sampler(draws=200, tune=200, chains=2, retry=False)


def fitted(recipe, claims, seed):
    return br.load_model(recipe).replace(sampler=SHORT).fit(claims, seed=seed, progress=False)


def own_ledgers(recipe, count):
    """Whole histories from the model's posterior on a synthetic portfolio, one for each draw."""
    fit = fitted(recipe, br.simulate_portfolio(claims_per_year=250, years=5, seed=0).read(), 0)
    rows = np.linspace(0, SHORT.draws * SHORT.chains - 1, count).astype(int)
    for seed, row in enumerate(rows):
        parameters = {name: values[[row]] for name, values in fit._posterior.items()}
        claims, moved = replay(fit._reduced, parameters, seed)
        moved = moved.drop(columns="claim_state")
        yield br.read_claims(claims, moved, valuation_date=fit.claims.valuation_date)


warnings.simplefilter("ignore", br.ReserveWarning)  # the chains are short
count = int(sys.argv[1]) if sys.argv[1:] else 20
for recipe in RECIPES:
    verdicts = [fitted(recipe, each, 1).verdict for each in own_ledgers(recipe, count)]
    missed = [miss.partition(":")[0] for verdict in verdicts for miss in verdict.misses]
    flagged = sum(not verdict.reproduces for verdict in verdicts)
    print(
        f"{recipe}: {flagged} of {count} of its own ledgers flagged", *missed, sep="; ", flush=True
    )

splice = portfolios.read("splice-1", "2019-12-31")
for recipe in ("renewal-paper", "link-ratios-paper", "default"):
    table = fitted(recipe, splice, 1).verdict.table
    print(f"{recipe} on splice-1: {table['miss'].sum()} of {len(table)} figures miss", flush=True)
