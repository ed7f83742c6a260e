"""Books with a known future, and the forms in which a claims department records them.

Nothing here uses the package's own simulators, so no model is tested on data of its own making.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import bayes_reserve as br

END = pd.Timestamp("2023-12-31")
DATES = ["accident_date", "report_date", "close_date"]


def days(numbers):
    return pd.to_timedelta(np.floor(numbers), "D")


@dataclass(frozen=True)
class Book:
    """Every claim and every payment to full run-off, and the date at which they are valued."""

    claims: pd.DataFrame
    payments: pd.DataFrame
    end: pd.Timestamp = END

    @classmethod
    def drawn(cls, seed, count=2000, years=5, delay=45, life=350, size=2500, pace=3, **columns):
        """`delay` and `life` are means in days, `size` that of a payment, `pace` payments a year.

        With no pace a claim pays once, as it closes.
        """
        rng = np.random.default_rng(seed)
        accident = END - days(rng.uniform(0, 365.25 * years, count))
        report = accident + days(delay * rng.gamma(1.3, 1 / 1.3, count))
        lived = 1 + life * rng.gamma(1.2, 1 / 1.2, count)
        dates = dict(zip(DATES, (accident, report, report + days(lived)), strict=True))
        claims = pd.DataFrame({"claim_id": np.arange(count), **dates, **columns})
        owner = np.repeat(np.arange(count), rng.poisson(pace * lived / 365) if pace else 1)
        waited = lived[owner] * (rng.random(len(owner)) if pace else 1)
        amount = np.broadcast_to(size, count)[owner] * rng.lognormal(-0.18, 0.6, len(owner))
        payments = {"claim_id": owner, "date": report[owner] + days(waited), "payment": amount}
        return cls(claims, pd.DataFrame(payments).round({"payment": 2}))

    @classmethod
    def of_costs(cls, seed, cost, years=6, life=300, slowness=0.25, pace=2):
        """Claims of given costs. The dearer live longer, by the power `slowness` of their cost.

        A claim pays as it closes, and `pace` times a year before that, in uneven shares.
        """
        rng, count = np.random.default_rng([seed, 4]), len(cost)
        lives = life * (cost / np.median(cost)) ** slowness
        claims = cls.drawn(seed, count, years, life=lives, pace=0).claims
        lived = (claims["close_date"] - claims["report_date"]).dt.days.to_numpy()
        early = np.repeat(np.arange(count), rng.poisson(pace * lived / 365))
        owner = np.append(early, np.arange(count))
        waited = np.append(lived[early] * rng.random(len(early)), lived)
        share = rng.gamma(2, size=len(owner))
        payments = {
            "claim_id": owner,
            "date": claims["report_date"].to_numpy()[owner] + days(waited),
            "payment": (cost[owner] * share / np.bincount(owner, share)[owner]).round(2),
        }
        return cls(claims, pd.DataFrame(payments))

    def reserved(self, seed, first=0.7, doubt=0.7, limit=np.inf):
        """With a case reserve at each report and payment. It starts short and rough."""
        rng, claims = np.random.default_rng([seed, 5]), self.claims.set_index("claim_id")
        reports = claims["report_date"].rename("date").reset_index().assign(payment=0.0)
        rows = pd.concat([reports, self.payments], ignore_index=True)
        rows = rows.sort_values(["claim_id", "date"], kind="stable")
        own, by_claim = claims.loc[rows["claim_id"]], rows.groupby("claim_id")["payment"]
        ahead = (own["close_date"] - rows["date"].to_numpy()) / (
            own["close_date"] - own["report_date"]
        )
        error = rng.normal(np.log(first), doubt, len(claims))[claims.index.get_indexer(own.index)]
        error = error * np.sqrt(ahead.to_numpy()) + rng.normal(0, 0.15, len(rows))
        held = (by_claim.transform("sum") - by_claim.cumsum()) * np.exp(error)
        held = np.minimum(held, limit - by_claim.cumsum()).clip(lower=0).round(2)
        return replace(self, payments=rows.assign(case_reserve=held))

    def __add__(self, other):
        claims, payments = (
            pd.concat(
                [mine, theirs.assign(claim_id=theirs["claim_id"] + len(self.claims))],
                ignore_index=True,
            )
            for mine, theirs in ((self.claims, other.claims), (self.payments, other.payments))
        )
        return replace(self, claims=claims, payments=payments)

    def with_claims(self, **columns):
        return replace(self, claims=self.claims.assign(**columns))

    def only(self, rows):
        kept = self.payments["claim_id"].isin(self.claims["claim_id"][rows])
        return replace(self, claims=self.claims[rows], payments=self.payments[kept])

    def with_payments(self, *more):
        return replace(self, payments=pd.concat([self.payments, *more], ignore_index=True))

    def delayed(self, shift, dates=DATES):
        """The same claims, with some of their dates and all their payments later."""
        paid_on = self.payments["date"] + shift[self.payments["claim_id"]].to_numpy()
        moved = self.with_claims(**{name: self.claims[name] + shift for name in dates})
        return replace(moved, payments=self.payments.assign(date=paid_on))

    def on_day(self, day):
        """The same claims, had every accident been on one day."""
        return self.delayed(pd.Timestamp(day) - self.claims["accident_date"])

    def recovering(self, seed, claims=0.4, share=0.6, wait=300):
        """Some claims get a share of their cost back, some time after they close."""
        rng = np.random.default_rng([seed, 1])
        cost = self.paid(pd.Timestamp.max).set_axis(self.claims["claim_id"])
        cost = cost[(rng.random(len(cost)) < claims) & (cost > 0)]
        closed = self.claims.set_index("claim_id")["close_date"][cost.index]
        back = {
            "date": closed + days(1 + rng.exponential(wait, len(cost))),
            "payment": -share * cost,
        }
        return self.with_payments(pd.DataFrame(back).round({"payment": 2}).reset_index())

    def voiding(self, seed, share=0.1):
        """Some payments were first made a week earlier, and reversed."""
        reported = self.payments["claim_id"].map(self.claims["report_date"])
        again = self.payments[self.payments["date"] > reported + days(7)]
        again = again.sample(frac=share, random_state=seed)
        return self.with_payments(
            again.assign(date=again["date"] - days(7)),
            again.assign(date=again["date"] - days(3), payment=-again["payment"]),
        )

    def paid(self, day):
        """By row of the claims."""
        paid = self.payments[self.payments["date"] <= day].groupby("claim_id")["payment"].sum()
        return self.claims["claim_id"].map(paid).fillna(0.0)

    def outcome(self, kind="total"):
        is_known = self.claims["report_date"] <= self.end
        to_come = self.paid(pd.Timestamp.max) - self.paid(self.end)
        by_kind = {"total": to_come, "rbns": to_come[is_known], "ibnr": to_come[~is_known]}
        return (by_kind | {"ibnr_count": ~is_known})[kind].sum()

    def transactions(self):
        return self._read(self.claims, self.payments)

    def latest_reserves(self):
        """Payments over time, and case reserves only as they stand at the end."""
        return self._read(
            self._standing(self.end).drop(columns="paid"),
            self.payments[self.payments["date"] <= self.end],
        )

    def by_month(self):
        def coarse(table):
            return table.assign(
                **{c: table[c].dt.to_period("M") for c in table.filter(like="date")}
            )

        return self._read(coarse(self.claims), coarse(self.payments))

    def status_only(self, idle=0):
        """Files are closed `idle` days after their work ends, and the date is not kept."""
        late = self.with_claims(close_date=self.claims["close_date"] + days(idle))
        rows = late._standing(self.end).drop(columns=["close_date", "paid", "case_reserve"])
        return self._read(rows, self.payments[self.payments["date"] <= self.end])

    def loss_runs(self, dates, closing_dates=False):
        runs = pd.concat(self._standing(day).assign(evaluation_date=day) for day in dates)
        runs = runs if closing_dates else runs.drop(columns="close_date")
        return self._read(runs.dropna(axis="columns", how="all"))

    def listing(self, **columns):
        rows = self.with_claims(**columns)._standing(self.end).drop(columns="status")
        return self._read(rows if rows["case_reserve"].any() else rows.drop(columns="case_reserve"))

    def estimates(self, seed, adequacy=1.25):
        """Rough case reserves, which fall short of what is to be paid by the factor `adequacy`."""
        noise = np.random.default_rng([seed, 2]).lognormal(-0.125, 0.5, len(self.claims))
        return ((self.paid(pd.Timestamp.max) - self.paid(self.end)) * noise / adequacy).round(2)

    def _standing(self, day):
        claims, moved = self.claims, self.payments[self.payments["date"] <= day]
        is_closed, held = claims["close_date"] <= day, claims.get("case_reserve", np.nan)
        if "case_reserve" in moved:
            held = claims["claim_id"].map(moved.groupby("claim_id")["case_reserve"].last())
        rows = claims.assign(
            close_date=claims["close_date"].where(is_closed),
            status=np.where(is_closed, "closed", "open"),
            paid=self.paid(day),
            case_reserve=held * ~is_closed,
        )
        return rows[rows["report_date"] <= day]

    def _read(self, claims, payments=None):
        if payments is not None:
            payments = payments.sort_values(["claim_id", "date"], kind="stable")
        return br.read_claims(claims, payments, valuation_date=self.end)


def pareto(seed, count, index, scale=5000):
    """Costs with a Pareto tail: a Lomax distribution, or for an odd seed a lognormal body."""
    rng = np.random.default_rng([seed, 6])
    if seed % 2:
        return scale * rng.lognormal(-1, 0.7, count) * (1 + rng.pareto(index, count))
    return scale * (index - 1) * rng.pareto(index, count) + 10


def quick_fit(claims, recipe="default", **settings):
    """Short chains, which give a mean well enough."""
    sampler = br.Sampler(draws=100, tune=150, chains=2, retry=False)
    model = br.load_model(recipe).replace(sampler=sampler, **settings)
    return model.fit(claims, seed=1, progress=False)


def mean(fit, kind="total", **options):
    return float(fit.reserves(600, seed=1, **options).draws(kind).mean())


def run_dates(*spans, end=END):
    """Evaluation dates, from pairs of a first date and a frequency."""
    dates = [pd.date_range(first, end, freq=frequency) for first, frequency in spans]
    return pd.DatetimeIndex(np.unique(np.concatenate(dates)))
