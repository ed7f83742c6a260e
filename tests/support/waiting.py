"""Books of competing waiting times, drawn from SciPy's distributions and not by the package."""

import numpy as np
import pandas as pd
from books import END, Book, days
from scipy import stats

YEAR = 365.25


def burr(median, shape, tail):
    return stats.burr12(shape, tail, scale=median / stats.burr12(shape, tail).median())


# The waits, in years, for a payment, a last payment and a closing without one.
FAMILIES = {
    "exponential": [stats.expon(scale=mean) for mean in (0.5, 1, 2)],
    "lognormal": [stats.lognorm(1.2, scale=median) for median in (0.3, 0.6, 1.2)],
    "weibull": [stats.weibull_min(0.6, scale=scale) for scale in (0.4, 1, 2)],
    "gamma": [stats.gamma(0.4, scale=mean / 0.4) for mean in (0.6, 1.5, 3)],
    "burr": [burr(median, 2, 0.5) for median in (0.3, 0.5, 0.9)],
}


def book_of(waits, seed, count, years=8, sigma=1.0, delay=0.25):
    """Claims with an exponential delay, and lognormal payments with a mean of 1,000."""
    rng = np.random.default_rng(seed)
    accident = rng.uniform(0, years, count)
    report = accident + rng.exponential(delay, count)
    claim, time, closed, rows = np.arange(count), report, np.empty(count), []
    while claim.size:
        drawn = np.array([each.rvs(claim.size, random_state=rng) for each in waits])
        time, event = time + drawn.min(axis=0), drawn.argmin(axis=0)
        closed[claim] = time
        rows.append(pd.DataFrame({"claim_id": claim, "date": time})[event < 2])
        claim, time = claim[event == 0], time[event == 0]

    def dated(time):
        return END + days(1 + (np.minimum(time, 150) - years) * YEAR)

    paid = pd.concat(rows, ignore_index=True)
    paid = paid.assign(
        date=dated(paid["date"]),
        payment=(1000 * rng.lognormal(-(sigma**2) / 2, sigma, len(paid))).round(2),
    )
    times = {"accident_date": accident, "report_date": report, "close_date": closed}
    claims = pd.DataFrame({name: dated(time) for name, time in times.items()})
    return Book(claims.reset_index(names="claim_id"), paid)


def exact_reserve(book, rates, years=8, delay=0.25):
    """Under constant hazards, every claim that is open or yet to come has the same mean cost."""
    claims, (paying, last, nil) = book.claims, rates
    is_open = (claims["report_date"] <= END) & (claims["close_date"] > END)
    # Given the accident rate that the book was drawn with, not the claims that it happens to hide.
    unreported = len(claims) / years * delay * -np.expm1(-years / delay)
    return (is_open.sum() + unreported) * 1000 * (paying + last) / (last + nil)
