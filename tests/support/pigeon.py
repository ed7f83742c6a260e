"""Portfolios from Tables 3.1, 3.3 and 3.5 of Pigeon and Denuit (2014), with SciPy alone.

The paper gives no gaps between movements and no exposure. Those here leave two thirds open.
"""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_reserve as br

THRESHOLDS = [154_508, 154_508, 432_624, 154_508, 156_885, 855_739, 156_885, 497_992, 97_459]
THRESHOLDS += [233_546, 185_410, 285_246, 30_902, 231_763, 130_738, 463_525, 216_312, 231_763]
THRESHOLDS += [231_763]
CLAIMS = [129, 24, 100, 349, 654, 154, 162, 226, 130, 581, 847, 145, 115, 125, 40, 170, 38, 79, 28]
DELAY, PAYMENTS, ADJUSTMENTS = [0.44, 0.3102, 0.3147], [0.1185, 0.1889], [0.0712, 0.1496, 0.2258]
MU = np.array([14.046, 0.497, 0.388, 0.358, -0.382, 0.032, -0.005, 0.007, 0.004])
SIGMA = np.sqrt([0.95, 0.82, 0.44, 0.33, 0.28, 0.25, 0.39, 0.59, 1.63])
DELTA = np.array([-0.33, -2.38, -1.87, -1.73, 1.45, -4.57, -4.78, -8.62, -8.10])
NEIGHBOURS = np.array([-0.10, -0.05, 0.02, -0.05, -0.02, -0.03, -0.03, -0.01])
RHO = NEIGHBOURS / SIGMA[1:] / SIGMA[:-1]
YEARS = np.arange(1991, 2011)
EXPOSURE = 1.15 ** (YEARS - 2010)


def sub_vector(adjustments, ratios, structure="B", rho=RHO, first_rho=0.0, joint=True):
    """A claim's positions among the paper's nine, and the correlations of its scale matrix."""
    position = [min(j, 4) for j in range(adjustments + 1)]
    position += [9 - min(j, 4) for j in range(ratios, 0, -1)]
    upper = np.zeros((len(position), len(position)))
    for e in range(1, len(position)):
        before, own = position[e - 1], position[e]
        if structure == "B" and own - before in (0, 1):
            upper[e - 1, e] = rho[5 if own == before == 5 else own - 1]
        number = len(position) - e
        if structure == "C" and e > adjustments:
            if number <= adjustments:
                upper[number, e] = rho[own - 1]
            upper[0, e] = first_rho * (number == 1)
    upper[0] *= joint
    return np.array(position), np.eye(len(position)) + upper + upper.T


def count(table, rng, literal=True):
    """(3.1) with its exponent corrected. Not `literal`, the last entry is the chance to stop."""
    value = np.searchsorted(np.cumsum(table[:-1]), rng.random())
    stop = 1 - table[-1] if literal else table[-1]
    return int(value + (rng.geometric(stop) - 1) * (value == len(table) - 1))


def paper_vector(rng, adjustments, ratios):
    position, correlation = sub_vector(adjustments, ratios)
    factor = SIGMA[position, None] * np.linalg.cholesky(correlation)
    z = stats.skewnorm.rvs(DELTA[position], size=len(position), random_state=rng)
    return MU[position] + factor @ z


def portfolio(seed, *, literal=True, size=1.0, draw_vector=paper_vector):
    """The claims at the end of 2010, and their true future payments."""
    rng, claims, rows = np.random.default_rng(seed), [], []
    pace = 0.39 if literal else 0.85
    for cedant in np.repeat(np.arange(19), rng.poisson(size * np.multiply(CLAIMS, 1.14))):
        accident = rng.choice(YEARS, p=EXPOSURE / EXPOSURE.sum())
        report = accident + count(DELAY, rng)
        adjustments, ratios = count(ADJUSTMENTS, rng, literal), count(PAYMENTS, rng, literal)
        vector = [-np.inf]
        while vector[0] < np.log(THRESHOLDS[cedant]):
            vector = draw_vector(rng, adjustments, ratios)
        incurred = np.exp(np.cumsum(vector[: adjustments + 1]))
        paid = incurred[-1] * np.exp(np.cumsum([0, *vector[adjustments + 1 :]]))[::-1]
        adjusted = report + np.cumsum([0, *rng.geometric(pace, adjustments)])
        paying = report - 1 + np.cumsum(rng.geometric(pace, ratios + 1))
        closing = max(adjusted[-1], paying[-1]) + rng.geometric(0.5) - 1
        before = 0.0
        for year in np.unique([*adjusted, *paying, closing]):
            so_far = np.append(0, paid)[np.sum(paying <= year)]
            reserve = incurred[np.sum(adjusted <= year) - 1] - so_far
            rows.append((len(claims), min(year, 2199), so_far - before, reserve))
            before = so_far
        claims.append((len(claims), accident, report, min(closing, 2199), THRESHOLDS[cedant]))
    columns = ["claim_id", "accident_date", "report_date", "close_date", "reporting_threshold"]
    moved = pd.DataFrame(rows, columns=["claim_id", "date", "payment", "case_reserve"])
    exposure = pd.DataFrame({"start_date": YEARS, "end_date": YEARS, "exposure": EXPOSURE})
    ledger = br.read_claims(
        pd.DataFrame(claims, columns=columns), moved, exposure=exposure, valuation_date=2010
    )
    return ledger, moved["payment"][moved["date"] > 2010].sum()


def model(**settings):
    arrivals = br.Arrivals(br.Occurrence("constant"), br.Delay(periods=2))
    # The tables describe movements that are merged already.
    block = br.LinkRatios(adjustments=4, payments=4, merge_share=0, **settings)
    return br.ReserveModel(arrivals, block)


def parameters(fit):
    """Draws of the parameters in the paper's terms, each with its true value."""
    rows = fit._reduced.development_cells.ratios.parameters(fit._posterior)
    return {
        "location": (rows[:, 0], MU),
        "scale": (rows[:, 2], SIGMA),
        "shape": (rows[:, 3], DELTA),
        "correlation": (rows[:, 4, 1:], RHO),
    }
