"""Large synthetic portfolios."""

from functools import cache

import numpy as np
import pandas as pd

import bayes_reserve as br


@cache
def portfolio(claims):
    return br.simulate_portfolio(claims_per_year=claims / 9.75, years=10, seed=0)


def write(claims, transactions, folder):
    """Files with about this much on record. Revisions of case reserves make up the rows."""
    tables = portfolio(claims)
    moved = tables.transactions[tables.transactions["date"] <= tables.valuation_date]
    rng, gaps = np.random.default_rng(0), moved.groupby("claim_id")["date"].diff(-1).abs()
    before = np.flatnonzero((moved["status"] == "open") & (gaps > pd.Timedelta(days=1)))
    rows = rng.choice(before, transactions - len(moved))
    revised = moved.iloc[rows].assign(payment=0.0)
    revised["date"] += (gaps.iloc[rows] * rng.random(len(rows))).dt.floor("D").to_numpy()
    revised["case_reserve"] = (revised["case_reserve"] * rng.lognormal(0, 0.3, len(rows))).round(-1)
    moved = pd.concat([moved, revised]).sort_values(["claim_id", "date"], kind="stable")
    known = tables.claims[tables.claims["report_date"] <= tables.valuation_date]
    known.drop(columns="close_date").to_csv(folder / "claims.csv", index=False)
    moved.to_csv(folder / "transactions.csv", index=False)
    return len(known), len(moved)
