"""Score recipes on the 40 back-test cases, beside Mack and the ODP bootstrap.

python benchmarks/backtests.py [RECIPE ...]

If BAYES_RESERVE_KEEP names a folder, the fits are kept there, and a rerun only scores them.
"""

import os
import sys
import warnings

import numpy as np
import pandas as pd
import portfolios

import bayes_reserve as br

RECIPES = ["default", "hazards", "increments-paid", "renewal", "link-ratios"]
REAL = ["workers-comp", "phoenix"]
CASE = ["portfolio", "valuation_date", "until"]
KEEP = os.environ.get("BAYES_RESERVE_KEEP")


def forecasts(cases, recipes):
    for (name, date), own in cases.groupby(["portfolio", "valuation_date"], sort=False):
        years = pd.to_datetime(own["until"]).dt.year - pd.Timestamp(date).year
        claims = portfolios.read(name, own["until"].max())
        result = br.backtest(claims, date, recipes, horizons=list(years), seed=1, keep=KEEP)
        errors = result.table.query("measure == 'payments'")[
            ["model", "error", "relative_crps", "converged"]
        ]
        print(name, date, *errors.round(3).values, *result.failures["reason"], file=sys.stderr)
        yield result.table.assign(portfolio=name)


warnings.simplefilter("ignore", br.ReserveWarning)  # the tables count what did not converge
cases = pd.read_csv(portfolios.folder() / "backtest-cases.csv")
table = pd.concat(forecasts(cases, sys.argv[1:] or RECIPES), ignore_index=True)

payments = table.query("measure == 'payments'").merge(cases, on=CASE, suffixes=("", "_given"))
np.testing.assert_allclose(payments["actual"], payments["actual_given"], atol=1)

result, percent = br.Backtest(table, pd.DataFrame(), 0.9, 1), "{:.1%}".format
print(result.summary().to_string(float_format=percent), end="\n\n")
print(
    result.summary("portfolio").loc["payments"].sort_index().to_string(float_format=percent),
    end="\n\n",
)
baseline = payments.query("model == 'odp-bootstrap'").set_index(CASE)["relative_crps"]
matched = payments.join(baseline.rename("bootstrap"), on=CASE).groupby("model")
print("On the cases that each can read:")
print(matched[["relative_crps", "bootstrap"]].mean().to_string(float_format=percent), end="\n\n")
payments["kind"] = np.where(payments["portfolio"].isin(REAL), "real", "simulated")
rank = payments["percentile"]
counts = {
    "cases": 1,
    "inside 90%": payments["actual"].between(payments["lower"], payments["upper"]),
    "inside 50%": rank.between(0.25, 0.75),
    "above 99.5%": rank > 0.995,
}
by_kind = payments.assign(**counts).groupby(["model", "kind"])
print(
    by_kind[list(counts)]
    .sum()
    .assign(crps=by_kind["relative_crps"].mean())
    .to_string(float_format=percent),
    end="\n\n",
)
by_case = payments.pivot_table(["error", "percentile"], CASE, "model", sort=False)
print(by_case.to_string(float_format=percent))
