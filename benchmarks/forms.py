"""One ledger, however it is recorded: the default's reserve from each form of three portfolios.

python benchmarks/forms.py [PORTFOLIO ...]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import portfolios

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from books import DATES, Book, run_dates

VALUED = {"splice-1": "2019-12-31", "leuven": "2019-12-31", "reserve-prism": "2010-12-31"}


def book(name):
    folder = portfolios.folder() / name
    claims = pd.read_csv(folder / "claims.csv.gz", parse_dates=DATES)
    payments = pd.read_csv(folder / "transactions.csv.gz", parse_dates=["date"])
    return Book(claims, payments, pd.Timestamp(VALUED[name]))


def forms(whole):
    first, end = whole.claims["report_date"].min(), whole.end
    # Yearly in June, then quarterly for three years, then monthly for one.
    uneven = (first, "YE-JUN"), (str(end.year - 3), "QE"), (str(end.year), "ME")
    return {
        "transactions": whole.transactions,
        "status only": whole.status_only,
        "monthly dates": whole.by_month,
        "quarterly runs": lambda: whole.loss_runs(run_dates((first, "QE"), end=end)),
        "uneven runs": lambda: whole.loss_runs(run_dates(*uneven, end=end)),
        "yearly runs": lambda: whole.loss_runs(run_dates((first, "YE"), end=end)),
        "listing": whole.listing,
    }


for name in sys.argv[1:] or VALUED:
    whole = book(name)
    whole = whole.only(whole.claims["accident_date"] <= whole.end)
    print(f"{name}: the outcome is {whole.outcome():,.0f}")
    for form, read in forms(whole).items():
        draws, converged = portfolios.default_draws(f"{name} {form}", read)
        mean, width = draws.mean(), np.ptp(np.quantile(draws, [0.05, 0.95]))
        if form == "transactions":
            base = mean, width
        print(
            f"  {form:<15} mean {mean:>12,.0f} ({mean / base[0]:.2f})  90% interval's width "
            f"{width:>12,.0f} ({width / base[1]:.2f})" + "  NOT converged" * (not converged),
            flush=True,
        )
