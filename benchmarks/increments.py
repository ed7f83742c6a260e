"""Check the increments' recipes against known run-offs, and LOO's choice between their forms.

python benchmarks/increments.py portfolios|books [RECIPE ...]
python benchmarks/increments.py forms [LEDGERS]
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
import portfolios

import bayes_reserve as br
from bayes_reserve.projection.statistics import percentile

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import calibration_increments as prior
from books import Book, pareto, run_dates

QUICK = br.Sampler(draws=200, tune=200, chains=2, retry=False)
PER_YEAR = 1000


def splice():
    for name in ("splice-1", "splice-2", "splice-5"):
        claims = portfolios.read(name, "2019")
        ultimate = portfolios.read(name, "2099").to_frame().query("accident_date < '2020'")
        yield name, claims, ultimate["paid"].sum() - claims.to_frame()["paid"].sum()


def books():
    plain = Book.drawn(1)
    drawn = {
        "plain": plain,
        "tiny": Book.drawn(2, 80),
        "young and slow": Book.drawn(3, years=3, life=900),
        "short-tailed": Book.drawn(4, delay=15, life=60),
        "late reports": Book.drawn(5, delay=400),
        "one payment": Book.drawn(6, pace=0, life=600),
        "Pareto 1.5": Book.of_costs(7, pareto(7, 3000, 1.5)),
        "Pareto 2.5": Book.of_costs(8, pareto(8, 3000, 2.5)),
    }
    for seed, (name, book) in enumerate(drawn.items()):
        yield name, book.reserved(seed).transactions(), book.outcome()
    recovering = plain.recovering(0)
    yield "recoveries", recovering.transactions(), recovering.outcome()
    yield "loss runs", plain.reserved(0).loss_runs(run_dates(("2020", "YE"))), plain.outcome()


def run_offs(ledgers, recipes):
    for name, claims, outcome in ledgers:
        for recipe in recipes:
            fit = br.load_model(recipe).replace(sampler=QUICK).fit(claims, seed=1, progress=False)
            draws = fit.reserves(2000, seed=1).draws().to_numpy()
            scores = {"error": draws.mean() / outcome - 1, "percentile": percentile(draws, outcome)}
            yield {"ledger": name, "recipe": recipe} | scores


def choices(count):
    """By ledger drawn from each form's prior, LOO's score for the true form less the other's."""
    for setting in ("by_closing", "large_by_mean"):
        blocks = {value: prior.block_of(**{setting: value}) for value in (True, False)}
        for truth, block in blocks.items():
            for seed, ledger in enumerate(prior.portfolios(block, range(count), PER_YEAR)):
                models = {
                    str(value): prior.model_of(each, ledger, PER_YEAR)
                    for value, each in blocks.items()
                }
                table = br.compare(ledger, models, seed=seed, progress=False)
                lead = table["elpd"][str(truth)] - table["elpd"][str(not truth)]
                yield {
                    "setting": setting,
                    "truth": truth,
                    "seed": seed,
                    "lead": lead,
                    "se": table["diff_se"].max(),
                    "picked": lead > 0,
                }


warnings.simplefilter("ignore", br.ReserveWarning)  # short chains are enough for a mean
study, *rest = sys.argv[1:] or ["books"]
if study == "forms":
    table = pd.DataFrame(choices(int(rest[0]) if rest else 4))
    print(table.round(1).to_string(index=False), end="\n\n")
    print(table.groupby(["setting", "truth"])["picked"].agg(["sum", "size"]))
else:
    ledgers = {"portfolios": splice, "books": books}[study]()
    table = pd.DataFrame(run_offs(ledgers, rest or ["increments", "increments-paid"]))
    table = table.pivot_table(["error", "percentile"], "ledger", "recipe", sort=False)
    print(table.to_string(float_format="{:.1%}".format))
