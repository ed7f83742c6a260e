"""The default on ordinary books that it did not generate, against what they went on to pay.

python benchmarks/ordinary_books.py [BOOK ...]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import portfolios

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from books import END, Book, days, run_dates

SEEDS = range(3)


def held_back(dates, first, last, rng):
    """Dates between two days, put off to the last month before the second."""
    is_held = dates.between(first, last)
    later = pd.Timestamp(last) - days(rng.uniform(0, 30, len(dates)))
    return dates.mask(is_held, np.maximum(dates, later))


def reports_in_arrears(seed):
    """Five months of reports are registered in one, which ends a quarter before the valuation."""
    book, rng = Book.drawn(seed), np.random.default_rng([seed, 3])
    shift = (
        held_back(book.claims["report_date"], "2023-05", "2023-09-30", rng)
        - book.claims["report_date"]
    )
    book = book.delayed(shift, ["report_date", "close_date"])
    return book, book.transactions


def payments_in_arrears(seed):
    """Five months of payments and closings are made in the last."""
    book, rng = Book.drawn(seed), np.random.default_rng([seed, 3])
    book = book.with_claims(
        close_date=book.claims["close_date"].mask(lambda d: d.between("2023-08", END), END)
    )
    paid_on = held_back(book.payments["date"], "2023-08", END, rng)
    book = replace(book, payments=book.payments.assign(date=paid_on))
    return book, book.transactions


def bulk_closing(seed):
    """A third of finished files were left open, until all were closed on one day."""
    book, day = Book.drawn(seed), pd.Timestamp("2023-10-16")
    closed = book.claims["close_date"]
    book = book.with_claims(close_date=closed.mask((closed < day) & (closed.index % 3 == 0), day))
    return book, book.transactions


def new_line(seed):
    """A slow and dear line has been written for the last nine months."""
    new = Book.drawn(seed + 100, 250, 0.75, delay=120, life=500, size=8000, line="liability")
    book = Book.drawn(seed, delay=15, life=150, line="property") + new
    return book, book.transactions


def line_given_up(seed):
    """A slow and dear line was given up 18 months ago."""
    old = Book.drawn(seed + 100, 900, delay=200, life=600, size=8000, line="liability")
    old = old.only(old.claims["accident_date"] < "2022-07")
    book = Book.drawn(seed, delay=15, life=150, line="property") + old
    return book, book.transactions


def sixty_claims(seed):
    """Twelve claims a year."""
    book = Book.drawn(seed, 60, life=600)
    return book, book.transactions


def migration(seed):
    """Two years ago a new system took over each claim's paid as one payment."""
    book, day = Book.drawn(seed), pd.Timestamp("2021-12-31")
    book = replace(book, payments=book.payments.assign(date=book.payments["date"].clip(lower=day)))
    return book, book.transactions


def slow_large_claims(seed):
    book = Book.drawn(seed, 1500, life=120) + Book.drawn(seed + 100, 500, life=700, size=6000)
    return book.with_claims(case_reserve=book.estimates(seed))


def listing_of_slow_claims(seed):
    """Large claims take long, and case reserves fall a fifth short."""
    book = slow_large_claims(seed)
    return book, book.listing


def listing_without_dates(seed):
    """The same, with a status and no closing dates."""
    book = slow_large_claims(seed)
    return book, lambda: book.loss_runs([END])


def mid_year_runs(seed):
    """Yearly loss runs in June, and quarterly ones for the last two years."""
    book = Book.drawn(seed)
    return book, lambda: book.loss_runs(run_dates(("2019", "YE-JUN"), ("2022", "QE")))


BOOKS = [
    reports_in_arrears,
    payments_in_arrears,
    bulk_closing,
    new_line,
    line_given_up,
    sixty_claims,
    migration,
    listing_of_slow_claims,
    listing_without_dates,
    mid_year_runs,
]

for make in [each for each in BOOKS if each.__name__ in sys.argv[1:]] or BOOKS:
    said = []
    for seed in SEEDS:
        book, read = make(seed)
        draws, converged = portfolios.default_draws(f"{make.__name__} {seed}", read)
        ratio, percentile = draws.mean() / book.outcome(), (draws < book.outcome()).mean()
        said.append(f"{ratio:.2f} ({percentile:.0%}{'' if converged else ', NOT converged'})")
    print(f"{make.__name__:<24} mean / outcome (its percentile): {', '.join(said)}", flush=True)
