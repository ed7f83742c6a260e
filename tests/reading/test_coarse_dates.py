"""Dates that give only a quarter, a half-year or a financial year."""

import numpy as np
import pandas as pd
import pytest
from helpers import at_random_point, coarsened, small_portfolio
from small_ledgers import CLAIMS, COUNTS, MOVED, read

import bayes_reserve as br

PORTFOLIO = small_portfolio(years=5)
TABLES = PORTFOLIO.claims, PORTFOLIO.transactions


@pytest.mark.parametrize(
    ("cells", "first", "last"),
    [
        (
            ["2018Q4", "2018-q4", "Q4 2018", "Q4-18", "4Q18", "2018 Qtr 4"],
            "2018-10-01",
            "2018-12-31",
        ),
        (["2018H1", "H1 2018", "1H18", "2018-S1", "2018-01/2018-06"], "2018-01-01", "2018-06-30"),
        ([pd.Period("2018", "Y-JUN"), "2017-07/2018-06"], "2017-07-01", "2018-06-30"),
        (pd.PeriodIndex(["2018"], freq="Y-JUN"), "2017-07-01", "2018-06-30"),
        (pd.CategoricalIndex(pd.PeriodIndex(["2019Q1"], freq="Q-JUN")), "2018-07-01", "2018-09-30"),
        (pd.PeriodIndex(["2018"], freq="Y"), "2018-01-01", "2018-12-31"),
    ],
)
def test_a_period_keeps_its_months(cells, first, last):
    listing = pd.DataFrame({"accident_date": cells, "report_date": "2019-01-05", "status": "open"})
    records = read(listing.assign(paid=1)).records
    assert (records[["accident_first", "accident_last"]].astype(str) == [first, last]).all(
        axis=None
    )


@pytest.mark.parametrize("cell", ["2018H3", "FY2018", "2018/19", "2018-01/2018-05", "Hat 1 2018"])
def test_what_is_no_clear_period(cell):
    with pytest.raises(br.InputError, match=r"is not a date.*financial year \(2018-07/2019-06"):
        read(CLAIMS.assign(accident_date=cell), MOVED)


def test_a_period_as_the_valuation_date():
    assert read(CLAIMS, MOVED, pd.Period("2019", "Y-JUN")).audit.valuation_date == "2019-06-30"
    assert read(CLAIMS, MOVED, "2019Q3").audit.valuation_date == "2019-09-30"


def in_half_years(frame):
    half = {
        c: frame[c].dt.strftime("%YH") + ((frame[c].dt.month + 5) // 6).astype(str).str[0]
        for c in frame.filter(regex="date$")
    }
    return frame.assign(**half)


@pytest.mark.parametrize(
    ("coarse", "unit", "periods"),
    [
        (lambda frame: coarsened(frame, "Q"), "quarter", {"grain": "quarter"}),
        (in_half_years, "half-year", {"year_end": 6}),
        (lambda frame: coarsened(frame, "Y-JUN"), "year", {"year_end": 6}),
    ],
)
def test_coarse_dates_give_the_triangles_of_exact_ones(coarse, unit, periods):
    claims, exact = read(*map(coarse, TABLES), "2024-06-30"), read(*TABLES, "2024-06-30")
    assert claims.audit.date_resolution == unit
    for measure in ("paid", "reported"):
        pd.testing.assert_frame_equal(
            claims.triangle(measure, **periods), exact.triangle(measure, **periods)
        )
    with pytest.raises(br.InputError, match=f"give only the {unit}"):
        claims.triangle(grain="month")
    with pytest.raises(br.InputError, match="at the end of such a period"):
        claims.as_of("2024-05-31")


def test_a_financial_year_is_a_calendar_year_moved_by_six_months():
    def moved(frame):
        dated = frame.filter(regex="date$")
        return frame.assign(**{column: dated[column] + pd.DateOffset(months=6) for column in dated})

    financial = read(*(coarsened(frame, "Y-JUN") for frame in TABLES), "2024-06-30")
    calendar = read(*(coarsened(moved(frame), "Y") for frame in TABLES), "2024-12-31")
    for model in (COUNTS, br.load_model("hazards-paper")):
        built = [model.build(claims) for claims in (financial, calendar)]
        names = [term.name for term in (*built[0].basic_RVs, *built[0].potentials)]
        names = [name for name in names if "recoveries" not in name]  # timed by lot, from the date
        np.testing.assert_allclose(*(at_random_point(each, names)[0] for each in built), rtol=1e-9)
