"""Whether LOO picks the form that a book was drawn from, for hazards, payments and delays.

python benchmarks/choosing_forms.py
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_reserve as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from books import END, Book, days, run_dates

SEEDS, CLAIMS, YEARS = range(5), 1000, 5
SIZES = {
    "gamma": stats.gamma(0.4, scale=5000),
    "lognormal": stats.lognorm(1.2, scale=1000),
    "weibull": stats.weibull_min(0.6, scale=1500),
    "burr": stats.burr12(1.5, 1.2, scale=1500),
}
DELAYS = {
    "gamma": stats.gamma(3, scale=40),
    "lognormal": stats.lognorm(0.9, scale=80),
    "weibull": stats.weibull_min(2.5, scale=130),
}
STARTS = np.array([0, 0.5, 1, 2])
BANDS = {"one band": [0], "four bands": STARTS}
CLOSING = {"one band": np.ones(4), "four bands": np.array([0.7, 1.3, 1.0, 0.6])}
LAYOUTS = {
    "transactions": Book.transactions,
    "monthly dates": Book.by_month,
    "half-yearly runs": lambda book: book.loss_runs(run_dates(("2019-06", "6ME"))),
}
MODEL = br.ReserveModel(
    br.Arrivals(br.Occurrence("constant"), br.Delay("gamma")),
    br.Hazards(br.Payments("gamma", by_age=False), bands=[0]),
    sampler=br.Sampler(draws=400, tune=200, chains=2),
)


def drawn(seed, size="gamma", delay="gamma", closing="one band"):
    """Claims that pay twice a year while they are open."""
    rng = np.random.default_rng(seed)
    accident = END - days(rng.uniform(0, 365.25 * YEARS, CLAIMS))
    report = accident + days(rng.random(CLAIMS) + DELAYS[delay].rvs(size=CLAIMS, random_state=rng))
    ages = np.append(STARTS, 100)
    hazard = np.append(0, np.cumsum(CLOSING[closing] * np.diff(ages)))
    lived = 365 * np.interp(rng.exponential(size=CLAIMS), hazard, ages)
    dates = {"accident_date": accident, "report_date": report, "close_date": report + days(lived)}
    owner = np.repeat(np.arange(CLAIMS), rng.poisson(2 * lived / 365))
    payments = {
        "claim_id": owner,
        "date": report[owner] + days(lived[owner] * rng.random(len(owner))),
        "payment": SIZES[size].rvs(size=len(owner), random_state=rng).round(2).clip(0.01),
    }
    return Book(pd.DataFrame({"claim_id": np.arange(CLAIMS), **dates}), pd.DataFrame(payments))


def report(what, truth, ledgers, model, **settings):
    tables = [br.compare(each, model, seed=1, progress=False, **settings) for each in ledgers]
    leads = [each["elpd"][truth] - each["elpd"].drop(truth).max() for each in tables]
    print(
        f"{what}, truly {truth}: first in {sum(lead > 0 for lead in leads)} of {len(leads)},",
        f"by {min(leads):.1f} to {max(leads):.1f};",
        f"{sum((~each['converged']).sum() for each in tables)} fits did not converge",
        flush=True,
    )


warnings.simplefilter("ignore", br.ReserveWarning)
for truth in SIZES:
    ledgers = (drawn(seed, size=truth).transactions() for seed in SEEDS)
    report("payments", truth, ledgers, MODEL, payments__family=list(SIZES))
for truth in DELAYS:
    ledgers = (drawn(seed, delay=truth).transactions() for seed in SEEDS)
    report("delays", truth, ledgers, MODEL.replace(development=None), delay__family=list(DELAYS))
for layout, read in LAYOUTS.items():
    for truth in BANDS:
        ledgers = (read(drawn(seed, closing=truth)) for seed in SEEDS)
        report(f"hazards on {layout}", truth, ledgers, MODEL, bands=BANDS)
