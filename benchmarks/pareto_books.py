"""The default on books whose claims have Pareto costs, against what they went on to pay.

python benchmarks/pareto_books.py [BOOKS]
"""

import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import portfolios

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from books import Book, pareto, run_dates

FORMS = {
    "listing, paid at closing": lambda book, seed: book.listing,
    "listing with case reserves": lambda book, seed: book.reserved(seed).listing,
    "payments": lambda book, seed: book.transactions,
    "payments and case reserves": lambda book, seed: book.reserved(seed).transactions,
    "yearly loss runs": lambda book, seed: (
        lambda: book.reserved(seed).loss_runs(run_dates(("2016", "YE")))
    ),
}


def score(seed):
    rng, form = np.random.default_rng([seed, 7]), list(FORMS)[seed % len(FORMS)]
    index, count = rng.uniform(1.5, 3), int(rng.choice([800, 2000, 4000]))
    pace = 0 if form == "listing, paid at closing" else rng.choice([1, 3])
    life, slowness = rng.choice([200, 450]), rng.choice([0, 0.25])
    book = Book.of_costs(seed, pareto(seed, count, index), 8, life, slowness, pace)
    draws, converged = portfolios.default_draws(f"pareto {seed}", FORMS[form](book, seed))
    percentile = (draws < book.outcome()).mean()
    return {
        "form": form,
        "inside 90%": 0.05 <= percentile <= 0.95,
        "inside 50%": 0.25 <= percentile <= 0.75,
        "below": percentile < 0.05,
        "above": percentile > 0.95,
        "above 99.5%": percentile > 0.995,
        "not converged": not converged,
        "log ratio": np.log(np.median(draws) / book.outcome()),
    }


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        books = pd.DataFrame(pool.map(score, range(int(sys.argv[1]) if sys.argv[1:] else 200), 1))
    books = pd.concat([books, books.assign(form="all")]).groupby("form", sort=False)
    table = books.sum().drop(columns="log ratio").assign(books=books.size())
    table["median / outcome"] = np.exp(books["log ratio"].mean()).round(2)
    print(table.to_string())
