"""The validator's page names code and priors that exist, and leaves out no prior."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import bayes_reserve as br

PAGE = Path(__file__).parents[2] / "docs" / "methodology.md"
if not PAGE.exists():
    pytest.skip("the manual is not beside these tests", allow_module_level=True)
TEXT = PAGE.read_text("utf-8")


def test_each_formulas_code_exists():
    references = re.findall(r"`([\w/]+)\.py::([\w.]+)`", TEXT)
    assert len(references) == TEXT.count(".py::") > 0
    for path, name in references:
        module = import_module(f"bayes_reserve.{path.replace('/', '.')}")
        assert reduce(getattr, name.split("."), module).__module__ == module.__name__, name


@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_the_table_of_priors_is_the_defaults(portfolio, claims):
    """On a history with recoveries and a storm, and on a listing, which have all between them."""
    table, moved = portfolio.claims, portfolio.transactions
    last = moved[moved["payment"] > 0].drop_duplicates("claim_id", keep="last").iloc[::10]
    later = pd.to_datetime(last["date"]) + pd.Timedelta(days=90)
    back = last[["claim_id"]].assign(date=later, payment=-last["payment"] / 5)
    moved = pd.concat([moved.assign(date=pd.to_datetime(moved["date"])), back])
    day = str(claims.valuation_day)
    history = br.read_claims(table, transactions=moved, valuation_date=day)

    columns = [*table.columns, "paid", "case_reserve"]
    standing = claims.to_frame().reset_index()[columns]
    standing.loc[::2, "case_reserve"] = 0.0
    listing = br.read_claims(standing, valuation_date=day)

    model = br.load_model("default")
    occurrence = br.Occurrence(counts="negative_binomial", surges=["2023-02-01"])
    stormy = model.replace(arrivals=br.Arrivals(occurrence, calendar=br.Calendar()))
    used = {*stormy.priors(history).index, *model.priors(listing).index}
    section = TEXT.partition("### Sampled parameters")[2].partition("###")[0]
    assert set(re.findall(r"`(\w+::\w+)`", section)) == used
