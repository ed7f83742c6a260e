"""Synthetic portfolios with known truth.

The generator shares no code with the model blocks, so it is an independent check on them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve._files import shipped
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import require_positive, require_whole
from bayes_reserve.reading.read import read_claims

SAMPLE_VALUATION_DATE = "2024-12-31"

_LINES = pd.DataFrame(
    {
        "share": [0.7, 0.3],
        "delay": [0.5, 13 / 6],  # as multiples of the portfolio's mean delay
        "close_nil": [0.6, 0.15],
        "close_paid": [2.0, 0.45],
        "payment": [2.0, 1.5],
        "reopen": [0.02, 0.04],
        "median_payment": [1_500.0, 6_000.0],
        "sigma": [1.0, 1.0],
    },
    index=pd.Index(["property", "liability"], name="line"),
)
_REOPEN_CUTOFF = 3.0
_CLAIMS_PER_POLICY = 0.05
_OVERPAID = 0.02


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A synthetic portfolio, run off to its end. Made by `simulate_portfolio`.

    Attributes
    ----------
    claims, transactions, exposure : DataFrame
        In the layout of `read_claims`, with all that happens after the valuation date too.
    valuation_date : str
    parameters : DataFrame
        The true parameters of each line. Rates are per year.
    truth : dict
        The true ``total``, ``ibnr``, ``rbns`` and ``ibnr_count`` at the valuation date.
    """

    claims: pd.DataFrame
    transactions: pd.DataFrame
    exposure: pd.DataFrame
    valuation_date: str
    parameters: pd.DataFrame
    truth: dict[str, float]

    def read(self) -> Claims:
        """The claims as they were known at the valuation date."""
        return read_claims(
            self.claims,
            self.transactions,
            exposure=self.exposure,
            valuation_date=self.valuation_date,
        )


def simulate_portfolio(
    *,
    claims_per_year: float = 400,
    years: int = 6,
    mean_delay: float = 0.25,
    valuation_date: dates.DateLike = SAMPLE_VALUATION_DATE,
    seed: int | None = None,
) -> Portfolio:
    """Generate a portfolio of a quick and a slow line, whose true reserve is known.

    Accidents are Poisson, delays exponential, hazards constant and payments lognormal. Claims
    close at nil, reopen and have recoveries. A case reserve is a noisy view of what the claim
    will really pay.

    Parameters
    ----------
    claims_per_year : float
        The mean number of accidents a year, in both lines together.
    years : int
        The length of the history up to the valuation date.
    mean_delay : float
        The mean reporting delay, in years.
    valuation_date : str or date
        The end of the history, and the date of the true reserve.
    seed : int, optional
        By default each call gives another portfolio.

    Returns
    -------
    Portfolio

    Examples
    --------
    >>> import bayes_reserve as br
    >>> portfolio = br.simulate_portfolio(claims_per_year=100, years=3, seed=0)
    >>> claims = portfolio.read()
    >>> list(portfolio.truth)
    ['total', 'ibnr', 'rbns', 'ibnr_count']
    >>> len(claims) + portfolio.truth["ibnr_count"] == len(portfolio.claims)
    True
    """
    require_positive("claims_per_year", claims_per_year)
    require_positive("mean_delay", mean_delay)
    require_whole("years", years, 1, 100)
    rng = np.random.default_rng(seed)
    valuation = dates.last_day(valuation_date, "The valuation date")
    end = float(dates.clock_after(valuation))
    lines = _LINES.assign(
        claims_per_year=claims_per_year * _LINES["share"], mean_delay=mean_delay * _LINES["delay"]
    ).drop(columns=["share", "delay"])

    line = np.repeat(lines.index, rng.poisson(lines["claims_per_year"] * years))
    accident = end - years * rng.random(len(line))
    report = accident + rng.exponential(lines["mean_delay"][line])
    order = np.argsort(report)
    line, accident, report = line[order], accident[order], report[order]
    ids = np.array([f"C{number:06}" for number in range(1, len(line) + 1)])

    true = {row.Index: row for row in lines.itertuples()}
    rows = [(n, *row) for n, name in enumerate(line) for row in _life(true[name], rng)]
    moved = pd.DataFrame(rows, columns=["claim", "age", "payment", "is_open"])
    claim, payment = moved["claim"], moved["payment"].round(2)
    to_come = payment.groupby(claim).transform("sum") - payment.groupby(claim).cumsum()
    guess = (to_come + lines["median_payment"][line[claim]].to_numpy() / 2).clip(lower=100)
    transactions = pd.DataFrame(
        {
            "claim_id": ids[claim],
            "date": dates.day_at(report[claim] + moved["age"]),
            "payment": payment,
            "case_reserve": (guess * rng.lognormal(-0.3, 0.7, len(moved))).round(-1)
            * moved["is_open"],
            "status": np.where(moved["is_open"], "open", "closed"),
        }
    )
    claims = pd.DataFrame(
        {
            "claim_id": ids,
            "accident_date": dates.day_at(accident),
            "report_date": dates.day_at(report),
            "close_date": transactions.groupby(claim)["date"].last().to_numpy(),
            "line": line,
        }
    )
    starts = dates.day_at(end - np.arange(years, -1, -1))
    exposure = pd.DataFrame({"start_date": starts[:-1], "end_date": starts[1:] - dates.DAY}).merge(
        (lines["claims_per_year"] / _CLAIMS_PER_POLICY).round(6).rename("exposure").reset_index(),
        how="cross",
    )
    future, is_ibnr = payment * (transactions["date"] > valuation), report >= end
    truth = {
        "total": float(future.sum()),
        "ibnr": float(future[is_ibnr[claim]].sum()),
        "rbns": float(future[~is_ibnr[claim]].sum()),
        "ibnr_count": float(is_ibnr.sum()),
    }
    return Portfolio(claims, transactions, exposure, str(valuation), lines, truth)


def _life(line: Any, rng: np.random.Generator) -> Iterator[tuple[float, float, bool]]:
    """One claim's movements: age, payment, and whether it is open afterwards."""
    age, refund = 0.0, 0.0
    yield age, 0.0, True
    while True:
        waits = rng.exponential([1 / line.close_nil, 1 / line.close_paid, 1 / line.payment])
        event = int(waits.argmin())
        if refund:
            yield age + min(waits[event] / 2, 0.05), -refund, True
        age += waits[event]
        payment = line.median_payment * rng.lognormal(0, line.sigma) * (event > 0)
        refund = round(payment / 4, 2) if event == 2 and rng.random() < _OVERPAID else 0.0
        yield age, payment + refund, event == 2
        if event < 2:
            age += rng.exponential(1 / line.reopen)
            if age > _REOPEN_CUTOFF:
                return
            yield age, 0.0, True


def sample_claims(valuation_date: dates.DateLike = SAMPLE_VALUATION_DATE) -> Claims:
    """The synthetic portfolio that comes with the package, with accidents from 2019 to 2024.

    Parameters
    ----------
    valuation_date : str or date
        The files run to the end of every claim, so ``audit.later_payments_amount`` at the
        default date is the true reserve.

    Returns
    -------
    Claims

    Examples
    --------
    >>> import bayes_reserve as br
    >>> claims = br.sample_claims()
    >>> len(claims), claims.audit.open_claims
    (2288, 326)
    >>> round(claims.audit.later_payments_amount)
    10797399
    """
    folder = shipped("data")
    return read_claims(
        folder / "claims.csv",
        folder / "transactions.csv",
        exposure=folder / "exposure.csv",
        valuation_date=valuation_date,
    )
