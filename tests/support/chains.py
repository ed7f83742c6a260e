"""Ledgers from small Markov chains, by a plain simulator that shares no code with the blocks."""

import numpy as np
import pandas as pd
from scipy import optimize

# Each state's moves as (target, rate per year, mean payment). Only "settled" is closed.
EXAMPLE_1 = {"start": [("settled", 1, 500)]}
EXAMPLE_2 = {"start": [("open", 1, 0)], "open": [("settled", 0.8, 900)]}
EXAMPLE_3 = {
    "start": [("small", 0.8, 0), ("large", 0.2, 0)],
    "small": [("large", 0.3, 0), ("small", 1.0, 200), ("settled", 1.5, 400)],
    "large": [("small", 0.4, 1000), ("large", 2.0, 3000), ("settled", 0.5, 8000)],
}
REOPENING = EXAMPLE_3 | {"settled": [("small", 0.1, 0), ("large", 0.05, 500), ("settled", 0.1, 80)]}
REOPENS_UNTIL = 3.0


def random_chain(seed):
    rng = np.random.default_rng(seed)
    names = list("abcd")[: rng.integers(2, 5)]

    def move(target, pays=0.6):
        return target, rng.uniform(0.2, 1.5), rng.lognormal(6, 1) * (rng.random() < pays)

    chain = {"start": [move(name, 0.3) for name in [*names, "settled"]]}
    for name in names:
        chain[name] = [move(other) for other in names if rng.random() < 0.6] + [move("settled", 1)]
    return chain | ({"settled": [(names[0], 0.1, 0)]} if seed % 2 else {})


def ledger_of(chain, claims=400, seed=0, mean_delay=0.4):
    """Claims with accidents from 2020 to 2024, and their transactions with the column `stage`."""
    rng, rows = np.random.default_rng(seed), []
    accident = rng.uniform(0, 1827, claims)
    report = accident + rng.exponential(mean_delay * 365.25, claims)
    for claim in range(claims):
        state, age = "start", 0.0
        while moves := chain.get(state):
            waits = [rng.exponential(1 / rate) for _, rate, _ in moves]
            age += min(waits) * (state != "start")
            if state == "settled" and age > REOPENS_UNTIL:
                break
            state, _, mean = moves[np.argmin(waits)]
            rows.append((claim, report[claim] + age * 365.25, rng.gamma(2, mean / 2), state))

    def dated(days):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(np.floor(days), "D")

    moved = pd.DataFrame(rows, columns=["claim_id", "date", "payment", "stage"])
    moved = moved.assign(
        date=dated(moved["date"]), status=np.where(moved["stage"] == "settled", "closed", "open")
    )
    table = {
        "claim_id": range(claims),
        "accident_date": dated(accident),
        "report_date": dated(report),
    }
    return pd.DataFrame(table), moved


def proposition_5(claims, tau):
    """The estimation error of the IBNR count, at the maximum of the paper's equation (9)."""
    frame = claims.to_frame()
    n, delays = len(frame), (frame["report_date"] - frame["accident_date"]).dt.days.sum() / 365.25

    def best_rate(theta):
        return n / (tau - (1 - np.exp(-theta * tau)) / theta)

    theta = optimize.minimize_scalar(
        lambda t: t * delays - n * np.log(t * best_rate(t)), bounds=(0.01, 50), method="bounded"
    ).x
    rate, decay, x = best_rate(theta), np.exp(-theta * tau), theta * tau
    count = rate / theta * (1 - decay)
    gradient = np.array([count / rate, (rate * tau * decay - count) / theta])
    cross = (1 - decay * (1 + x)) / theta**2
    curvature = n / theta**2 + rate / theta**3 * (decay * (x**2 + 2 * x + 2) - 2)
    return np.sqrt(gradient @ np.linalg.solve([[n / rate**2, cross], [cross, curvature]], gradient))
