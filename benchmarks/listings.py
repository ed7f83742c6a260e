"""The default on listings, in which a claim's whole cost falls on its closing date.

python benchmarks/listings.py
"""

import warnings

import pandas as pd
import portfolios

import bayes_reserve as br


def travel():
    table = pd.read_csv(next((portfolios.folder() / "anu-travel").glob("*.csv")), dtype=str)
    # No earlier view exists of claims that closed on an unknown date. They paid nothing.
    undated = table["Last Trans Date"].isna() & (table["Status"] == "Closed")
    return br.read_claims(table[~undated], valuation_date="2022-08-31")


def flattened(name):
    claims = portfolios.read(name, 2045).to_frame()
    columns = ["claim_id", "accident_date", "report_date", "close_date", "paid"]
    return br.read_claims(claims[columns], valuation_date=2045)


warnings.simplefilter("ignore", br.ReserveWarning)  # the table counts what did not converge
for name, claims, years in (
    ("anu-travel", travel(), range(2012, 2021)),
    ("splice-1", flattened("splice-1"), (2015, 2017, 2019)),
    ("splice-5", flattened("splice-5"), (2015, 2017, 2019)),
):
    result = br.backtest(claims, list(years), seed=1)
    last = result.table[result.table["until"] == result.table["until"].max()]
    summary = br.Backtest(last, result.failures, 0.9, 1).summary().loc["payments"]
    print(name, summary.to_string(float_format="{:.1%}".format), sep="\n", flush=True)
