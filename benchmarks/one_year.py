"""The one-year result against true refits and a closed form, and on the public portfolios.

    python benchmarks/one_year.py refits hazards FOLDER
    python benchmarks/one_year.py refits default FOLDER
    python benchmarks/one_year.py conjugate
    python benchmarks/one_year.py portfolios splice-1 workers-comp

Each refit reads one simulated future as a ledger a year later, and fits and reserves it afresh.
The folder keeps the refits, so a second run only scores them.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import portfolios

import bayes_reserve as br
from bayes_reserve.quarter_end.one_year import one_year

sys.path += [str(Path(__file__).parents[1] / "tests" / name) for name in ("support", "quarter_end")]
from books import END, Book
from test_one_year import conjugate_fit, conjugate_sd

YEAR_ON = END + pd.DateOffset(years=1)
DRAWS, REFITS = 10_000, 200
LAYER = br.ExcessOfLoss(15_000)
MODELS = {
    "hazards": br.ReserveModel(
        br.Arrivals(br.Occurrence("constant", counts="poisson"), br.Delay("weibull")),
        br.Hazards(br.Payments("gamma")),
    ),
    "default": br.load_model("default"),
}


def refit(fit, reserves, draw):
    """The year's payments plus the reserve a year on, gross and net, on the earlier accidents."""
    claims, moved = reserves.scenario(draw)
    known = claims.drop(columns=["kind", "close_date"]).query("report_date <= @YEAR_ON")
    moved = moved.query("date <= @YEAR_ON")[["claim_id", "date", "payment", "status"]]
    later = br.read_claims(known, moved, valuation_date=YEAR_ON)
    sampler = br.Sampler(draws=500, chains=2)
    again = fit.model.replace(sampler=sampler).fit(later, seed=draw, progress=False)
    closing = again.reserves(2000, seed=draw, threads=1, treaty=LAYER)
    paid = [each.to_frame().query("accident_date <= @END")["paid"] for each in (fit.claims, later)]
    row = {"draw": draw, "converged": again.diagnostics.converged}
    for basis, most in (("gross", np.inf), ("net", LAYER.retention)):
        before, after = (each.clip(upper=most).sum() for each in paid)
        by_year = closing.draws(by="accident_year", basis=basis).mean("draw")
        row[basis] = after - before + float(by_year.sel(accident_year=slice(END.year)).sum())
    return row


def refits(name, folder, count=REFITS):
    saved, kept = Path(folder) / f"{name}.nc", Path(folder) / f"{name}.csv"
    if not saved.exists():
        saved.parent.mkdir(parents=True, exist_ok=True)
        claims = Book.drawn(1, count=300, years=5, delay=200, life=800, pace=2).transactions()
        MODELS[name].fit(claims, seed=1, progress=False).save(saved)
    fit = br.load_fit(saved)
    reserves = fit.reserves(DRAWS, seed=1, threads=1, future_exposure=YEAR_ON, treaty=LAYER)
    rows = pd.read_csv(kept).to_dict("records") if kept.exists() else []
    for draw in range(0, DRAWS, DRAWS // REFITS)[len(rows) : int(count)]:
        rows.append(refit(fit, reserves, draw))
        pd.DataFrame(rows).to_csv(kept, index=False)
    table, year = pd.DataFrame(rows), one_year(reserves)
    print(f"{year}\n{len(table)} refits, of which {table['converged'].sum()} converged")
    for basis in year.bases:
        total = year.summary(basis=basis).iloc[0]
        true = total["opening"] - table[basis].to_numpy()
        same = year.draws(basis=basis).to_numpy()[table["draw"]]
        print(
            f"{basis}: the refits have the mean {true.mean():,.0f} and s.d. {true.std(ddof=1):,.0f}"
            f". The regression's s.d. is off by {total['sd'] / true.std(ddof=1) - 1:+.1%}, and on "
            f"the same draws by {same.std() / true.std() - 1:+.1%}, with a correlation of "
            f"{np.corrcoef(true, same)[0, 1]:.3f}."
        )


def conjugate():
    fit = conjugate_fit()
    exact, year = conjugate_sd(fit.claims), one_year(fit.reserves(DRAWS, seed=1))
    print(f"{year}\nClosed form {exact:,.0f}: {year.summary()['sd'].iloc[0] / exact - 1:+.1%}")


def public(*names):
    for name in names:
        fit = br.load_model("default").fit(portfolios.read(name, "2019"), seed=1, progress=False)
        start = time.process_time()
        reserves = fit.reserves(DRAWS, seed=1)
        drawn = time.process_time()
        year = one_year(reserves)
        seconds = (
            f"{drawn - start:.0f} s for the reserves, {time.process_time() - drawn:.0f} s more"
        )
        print(f"{name}, processor time {seconds}\n{year}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReserveWarning)
    {"refits": refits, "conjugate": conjugate, "portfolios": public}[sys.argv[1]](*sys.argv[2:])
