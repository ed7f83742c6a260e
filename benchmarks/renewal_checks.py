"""Check the waiting-time models on books whose truth is known.

python benchmarks/renewal_checks.py constant   # the reserve under constant hazards
python benchmarks/renewal_checks.py families   # whether LOO picks the family that made the data
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from scipy import stats

import bayes_reserve as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from waiting import FAMILIES, book_of, exact_reserve

CLAIMS = 50_000
# The yearly rates of a payment, a last payment and a closing without one; and the payments' sigma.
SETTINGS = [
    ((2.0, 0.7, 0.3), 1.0),
    ((0.5, 0.3, 0.1), 0.5),
    ((6.0, 0.5, 1.5), 1.5),
    ((1.0, 0.1, 0.4), 2.0),
    ((12.0, 4.0, 2.0), 1.0),
]


def constant():
    rows = []
    for seed, (rates, sigma) in enumerate(SETTINGS):
        book = book_of([stats.expon(scale=1 / rate) for rate in rates], seed, CLAIMS, sigma=sigma)
        claims, exact = book.transactions(), exact_reserve(book, rates)
        for recipe in ("renewal", "renewal-paper"):
            fit = br.load_model(recipe).fit(claims, seed=1, progress=False)
            error = fit.reserves(2000, seed=1).draws().mean().item() / exact - 1
            rows.append((rates, sigma, recipe, f"{error:+.1%}", fit.diagnostics.converged))
            print(*rows[-1], file=sys.stderr)
    print(pd.DataFrame(rows, columns=["rates", "sigma", "recipe", "error", "converged"]))


def families():
    model = br.load_model("renewal-paper").replace(
        arrivals=br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
    )
    model = model.replace(sampler=replace(model.sampler, draws=500, chains=2))
    for seed, (truth, waits) in enumerate(FAMILIES.items()):
        claims = book_of(waits, seed, 5000).transactions()
        table = br.compare(claims, model, family=list(FAMILIES), seed=1, progress=False)
        print(f"\nDrawn from the {truth}:", table.round(1).to_string(), sep="\n", flush=True)


warnings.simplefilter("ignore", br.ReserveWarning)  # the tables say what did not converge
{"constant": constant, "families": families}[sys.argv[1]]()
