"""One ledger with known totals, as different claim systems export it."""

import numpy as np
import pandas as pd
from helpers import loss_runs, small_portfolio

import bayes_reserve as br

DATE = "2024-12-31"
_portfolio = small_portfolio()
_known = _portfolio.transactions[_portfolio.transactions["date"] <= DATE]
_has_closed = (_known["status"] == "closed").groupby(_known["claim_id"]).cummax()
_reopened = _known["claim_id"][_has_closed & (_known["status"] != "closed")]
CLAIMS = _portfolio.claims[["claim_id", "accident_date", "report_date", "close_date"]]
CLAIMS = CLAIMS[(CLAIMS["report_date"] <= DATE) & ~CLAIMS["claim_id"].isin(_reopened)]
CLAIMS = CLAIMS.reset_index(drop=True)
CLAIMS["close_date"] = CLAIMS["claim_id"].map(
    _known[_has_closed].groupby("claim_id")["date"].first()
)
MOVED = _known[_known["claim_id"].isin(CLAIMS["claim_id"])].reset_index(drop=True)
_by_claim = MOVED.groupby("claim_id")
PLAIN = MOVED[["claim_id", "date", "payment"]]
FORMS = {
    "balance": MOVED["case_reserve"],
    "change": (MOVED["case_reserve"] - _by_claim["case_reserve"].shift(fill_value=0)).round(2),
    "incurred": (MOVED["case_reserve"] + _by_claim["payment"].cumsum()).round(2),
}
FORMS["incurred-change"] = (FORMS["change"] + MOVED["payment"]).round(2)
LISTING = CLAIMS.assign(
    paid=CLAIMS["claim_id"].map(_by_claim["payment"].sum()).fillna(0).round(2),
    case_reserve=CLAIMS["claim_id"].map(_by_claim["case_reserve"].last()).fillna(0),
).reset_index(drop=True)
IS_OPEN = LISTING["close_date"].isna()
PAID, HELD = LISTING["paid"].sum(), LISTING["case_reserve"].sum()
RIGHT = len(LISTING), IS_OPEN.sum(), round(PAID, 2), round(HELD, 2)


def read(claims, transactions=None, date=DATE, **options):
    return br.read_claims(claims, transactions, valuation_date=date, **options)


def figures(claims):
    audit = claims.audit
    reserves = audit.case_reserves and round(audit.case_reserves, 2)
    return audit.claims, audit.open_claims, round(audit.paid_to_date, 2), reserves


def said(claims):
    return " ".join(claims.audit.notes + claims.audit.warnings)


def typed(reserves="change", header="Type", **words):
    """One amount a row. `words` has the system's own for the types payment and reserve."""
    amounts = {"payment": MOVED["payment"], "reserve": FORMS[reserves]}
    rows = pd.concat(
        MOVED[["claim_id", "date"]].assign(**{header: words.get(kind, kind), "Amount": amount})
        for kind, amount in amounts.items()
    )
    is_empty = (rows["Amount"] == 0) & (rows[header] == words.get("payment", "payment"))
    return rows[~is_empty].sort_index(kind="stable").reset_index(drop=True)


def bordereaux():
    """A row for each month in which a claim was open, or closed."""
    runs = loss_runs(CLAIMS, MOVED, pd.date_range("2022-01-31", DATE, freq="ME"))
    by_claim = runs.groupby("claim_id")
    before = by_claim["paid"].shift(fill_value=0.0)
    runs = runs.assign(
        case_reserve=(runs.pop("incurred") - runs["paid"]).fillna(0).round(2),
        before=before.round(2),
        since=(runs["paid"] - before).round(2),
    )
    was_open = by_claim["status"].shift(fill_value="open") != "closed"
    return runs[np.any([was_open, runs["status"] != "closed", runs["since"] != 0], axis=0)]


HISTORY = read(CLAIMS, MOVED.drop(columns="status")).triangle("incurred", grain="month")
RUNS = bordereaux()
BORDEREAU = RUNS.drop(columns="paid").rename(
    columns={"before": "Previously Paid", "since": "Paid This Month"}
)


def assert_the_ledger(claims):
    assert figures(claims) == RIGHT
    pd.testing.assert_frame_equal(claims.triangle("incurred", grain="month"), HISTORY, atol=0.01)
