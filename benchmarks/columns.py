"""How far columns of noise, and columns that are known only at closing, move the default's mean.

python benchmarks/columns.py [PORTFOLIO ...]
"""

import sys

import numpy as np
import pandas as pd
import portfolios

import bayes_reserve as br

VALUED = {"splice-1": "2019-12-31", "workers-comp": "2019-12-31", "phoenix": "2017-12-31"}


def reader(name, make):
    """Reads a portfolio with the further columns that `make` gives for its claims."""

    def read():
        claims, *moved = map(pd.read_csv, portfolios.files(name))
        frame = portfolios.read(name, VALUED[name]).to_frame()
        more = pd.DataFrame(make(frame, np.random.default_rng(1)), frame.index)
        more = more.set_axis(frame["claim_id"].astype(int))
        claims = claims.join(more, on="claim_id")
        if "status" in claims and "ending" in claims:  # loss runs show it from the closing on
            claims["ending"] = claims["ending"].where(claims["status"] == "closed")
        return br.read_claims(claims, *moved, valuation_date=VALUED[name])

    return read


def noise(frame, rng):
    codes = {
        f"of_{n}": np.char.add("x", rng.integers(0, n, len(frame)).astype(str))
        for n in (2, 12, 400)
    }
    return codes | {"normal": rng.normal(size=len(frame)), "count": rng.poisson(2, len(frame))}


def ending(frame, rng):
    is_large = frame["paid"] * rng.lognormal(0, 0.5, len(frame)) > frame["paid"].mean()
    return {
        "ending": is_large.map({True: "court", False: "agreed"}).mask(frame["status"] == "open")
    }


for name in sys.argv[1:] or VALUED:
    means = {
        label: portfolios.default_draws(f"{name} with {label}", reader(name, make))[0].mean()
        for label, make in {"nothing": lambda *_: {}, "noise": noise, "an outcome": ending}.items()
    }
    base = means.pop("nothing")
    moves = ", ".join(f"with {label} {mean / base - 1:+.1%}" for label, mean in means.items())
    print(f"{name}: mean {base:,.0f}; {moves}", flush=True)
