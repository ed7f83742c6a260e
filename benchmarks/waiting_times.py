"""Time `renewal-paper` on a portfolio like the material damage claims of the Czech thesis.

Its delay, waiting times and payments are those of Tables 2.1, 2.3, 2.6 and 2.8. Accident rates are
set to leave about its 1,520 open and 219 IBNR claims.
"""

import time

import numpy as np
import pandas as pd

import bayes_reserve as br

DAYS, START = 5844, pd.Timestamp("2000-01-01")

rng = np.random.default_rng(0)
accident = np.repeat(
    np.arange(DAYS), rng.poisson(np.where(np.arange(DAYS) < DAYS - 120, 12.3, 4.1))
)
accident = accident + rng.random(len(accident))
report = accident + 0.9997842**accident * rng.lognormal(4.055783, 1.288422, len(accident))
claim, day, rows = np.arange(len(accident)), report, []
while claim.size:
    waits = rng.lognormal([4.448079, 4.548362], [1.488109, 1.343654], (len(claim), 2))
    day, goes_on = day + waits.min(axis=1), waits.argmin(axis=1) == 0
    rows.append(pd.DataFrame({"claim_id": claim, "date": day, "open": goes_on}))
    claim, day = claim[goes_on], day[goes_on]


def dated(days):
    return START + pd.to_timedelta(np.minimum(days, 60_000).astype(int), "D")


moved = pd.concat(rows, ignore_index=True)
moved = moved.assign(
    date=dated(moved["date"]),
    payment=rng.lognormal(10.066578, 1.005264, len(moved)),
    status=np.where(moved.pop("open"), "open", "closed"),
)
table = pd.DataFrame({"accident_date": dated(accident), "report_date": dated(report)})
claims = br.read_claims(table.reset_index(names="claim_id"), moved, valuation_date=2015)
print(
    f"{len(claims):,} claims, {claims.audit.open_claims:,} open, {claims.audit.later_claims} IBNR"
)

started = time.perf_counter()
fit = br.load_model("renewal-paper").fit(claims, seed=1, progress=False)
fitted = time.perf_counter()
reserves = fit.reserves(10_000, seed=1)
print(f"fit {fitted - started:.1f} s, 10,000 simulations {time.perf_counter() - fitted:.1f} s")
print(
    fit.diagnostics, reserves, f"true reserve {claims.audit.later_payments_amount:,.0f}", sep="\n"
)
