"""The movement of the default's reserve over two successive years of two public portfolios.

If BAYES_RESERVE_KEEP names a folder, the fits are kept there, and a rerun takes them from it.
"""

import os
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import portfolios

import bayes_reserve as br
from bayes_reserve.quarter_end.carried_fit import carried

YEARS = {"splice-1": (2017, 2018, 2019), "workers-comp": (2016, 2017, 2018)}
DRAWS = 2000
KEPT = Path(os.environ.get("BAYES_RESERVE_KEEP") or tempfile.mkdtemp())


def fitted(name, year, seed=1):
    path = KEPT / f"movement-{name}-{year}-{seed}.nc"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        claims = portfolios.read(name, str(year))
        br.load_model("default").fit(claims, seed=seed, progress=False).save(path)
    return br.load_fit(path)


def show(name):
    fits = {year: fitted(name, year) for year in YEARS[name]}
    runs = {year: fit.reserves(DRAWS, seed=1) for year, fit in fits.items()}
    for before, after in pairwise(runs.values()):
        start = time.perf_counter()
        moved = after.movement(before)
        seconds, steps = time.perf_counter() - start, moved.to_dict()
        opening, closing = steps.pop("opening"), steps.pop("closing")
        totals = [run.summary()["mean"]["total"] for run in (before, after)]
        print(f"\n{name}: {moved}")
        print(
            f"Off the runs' totals by {opening - totals[0]:g} and {closing - totals[1]:g}. The "
            f"steps leave {closing - opening - sum(steps.values()):.1g}. {seconds:.0f} s."
        )

    *_, previous, last = YEARS[name]
    opening = fits[previous].reserves(DRAWS, seed=1, discount=0.03)
    walks = [
        fits[last].reserves(DRAWS, seed=1, discount=rate).movement(opening).to_dict()
        for rate in (0.03, 0.04)
    ]
    print(f"\n{name}, from 3% to 3%, and from 3% to 4%:")
    for step in walks[0]:
        print(f"{step:20}", *(f"{walk[step]:z15,.0f}" for walk in walks))


def refits(name, seeds=(2, 3, 4)):
    """With the same data and date, only the parameters may move, and within their error."""
    year = YEARS[name][-1]
    first = fitted(name, year).reserves(DRAWS, seed=1)
    print(f"\n{name}, fitted and simulated again with other seeds:")
    for seed in seeds:
        steps = fitted(name, year, seed).reserves(DRAWS, seed=seed).movement(first).table()[1:-1]
        for step, row in steps[steps["mean"] != 0].iterrows():
            print(f"{seed}: {step} {row['mean']:+,.0f}, with an error of {row['mcse']:,.0f}")


def own_futures(count=400):
    """Over years drawn from the fit itself, the carried reserve must average to the expected."""
    book = br.simulate_portfolio(claims_per_year=300, years=6, seed=0)
    paid = book.transactions.drop(columns="case_reserve")
    prices = 1.1 ** ((paid["date"] - paid["date"].min()).dt.days / 365.25)
    paid["payment"] = paid["payment"].clip(lower=0) * prices
    claims = br.read_claims(book.claims, paid, valuation_date=2024)
    fit = br.load_model("default").fit(claims, seed=1, progress=False)
    reserves = fit.reserves(DRAWS, seed=1)
    left = reserves.draws("rbns") - reserves.draws("rbns", until=2025)
    expected, found = left.mean().item(), []
    for draw in range(0, DRAWS, DRAWS // count):
        table, moved = reserves.scenario(draw)
        table = table.query("kind == 'reported'").drop(columns="kind")
        moved = moved[moved["claim_id"].isin(table["claim_id"])].iloc[:, :4]
        later = br.read_claims(table, moved, valuation_date=2025)
        drawn = carried(replace(reserves._simulation, draws=50, seed=draw), later)
        found.append(sum(drawn.map(lambda chunk: chunk.movements.amount.sum())) / drawn.draws)
    miss = np.array(found) / expected - 1
    error = np.hypot(miss.std() / count**0.5, left.std().item() / expected / DRAWS**0.5)
    print(
        f"\nOver {count} of the fit's own years, with prices rising by 10%, experience is "
        f"{miss.mean():+.1%} of the reserve left, with an error of {error:.1%}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReserveWarning)
    for name in sys.argv[1:] or YEARS:
        show(name)
        refits(name)
    own_futures()
