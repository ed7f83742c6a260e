"""Books whose case reserves are revised year by year, drawn with SciPy alone."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_reserve as br

YEARS, END = 6, 2023
RATIO = stats.skewnorm(-3, 0.15, 0.3)


def revised(seed, count=1500, by_size=0.0, by_last=0.0, share_by_ratio=0.0, by_first=(0.0,)):
    """The claims at the end of 2023, and what they go on to pay.

    The log ratio has slopes on the log reserve, on the log ratio before, and on the log of first
    over current incurred, with the last of `by_first` for all later ratios.
    """
    rng = np.random.default_rng(seed)
    report, first = END - rng.integers(0, YEARS, count), rng.lognormal(9, 1, count)
    claim, reserve, paid, last = np.arange(count), first, np.zeros(count), np.zeros(count)
    rows = [pd.DataFrame({"claim": claim, "age": 0, "day": "01-01", "payment": 0, "held": first})]
    for age in range(100):
        pull = by_first[min(age, len(by_first)) - 1] * np.log(first[claim] / (reserve + paid))
        ratio = RATIO.rvs(len(claim), rng) + by_size * (np.log(reserve) - 9) + by_last * last + pull
        closes = rng.random(len(claim)) < 0.3
        mean = special.expit(-0.5 + share_by_ratio * ratio)
        share = np.where(closes, 1.0, rng.beta(8 * mean, 8 * (1 - mean)) / 2)
        outcome = reserve * np.exp(ratio)
        step = {"payment": outcome * share, "held": outcome * (1 - share), "closes": closes}
        rows.append(pd.DataFrame({"claim": claim, "age": age, "day": "07-01", **step}))
        claim, reserve, paid, last = (
            each[~closes] for each in (claim, step["held"], paid + step["payment"], ratio)
        )
        if not len(claim):
            break
    moved = pd.concat(rows, ignore_index=True)
    year = report[moved["claim"]] + moved["age"]
    moved = pd.DataFrame(
        {
            "claim_id": moved["claim"],
            "date": year.astype(str) + "-" + moved["day"],
            "payment": moved["payment"].round(2),
            "case_reserve": moved["held"].round(2),
            "status": np.where(moved["closes"].eq(True), "closed", "open"),
        }
    )
    day = pd.Series(report).astype(str) + "-01-01"
    claims = pd.DataFrame({"claim_id": range(count), "accident_date": day, "report_date": day})
    ledger = br.read_claims(claims, moved, valuation_date=END)
    return ledger, moved["payment"][year > END].sum()


def model(sampler=br.Sampler(150, 150, 2, retry=False), **settings):  # noqa: B008
    arrivals = br.Arrivals(
        br.Occurrence("constant", months=12), br.Delay("exponential"), grain="year"
    )
    block = br.LinkRatios(**{"forward": True, "balanced": True, "first": "lognormal"} | settings)
    return br.ReserveModel(arrivals, block, sampler=sampler)
