import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from helpers import coarsened, public_data, table

import bayes_reserve as br
from bayes_reserve.claims.triangles import to_chainladder
from bayes_reserve.validation import chain_ladder


def test_a_small_triangle_by_hand():
    claims = table("""
        claim_id,accident_date,report_date,close_date
        A,2012-04-30,2012-05-01,2013-06-01
        B,2014-02-01,2014-02-02,
    """)
    moved = table("""
        claim_id,date,payment,case_reserve
        A,2012-05-01,10,90
        A,2013-06-01,70,5
        B,2014-03-01,1,49
    """)
    ledger, nan = br.read_claims(claims, moved, valuation_date="2014-04-30"), np.nan
    np.testing.assert_equal(
        ledger.triangle().to_numpy(), [[10, 80, 80], [0, 0, nan], [1, nan, nan]]
    )
    incurred = ledger.triangle("incurred", year_end=4)
    np.testing.assert_equal(incurred.to_numpy(), [[0, 100, 80], [0, 0, nan], [50, nan, nan]])
    assert incurred.index[0].end_time.date().isoformat() == "2012-04-30"
    assert incurred.columns.tolist() == [12, 24, 36]


@pytest.mark.parametrize("grain", ["year", "quarter", "month"])
@pytest.mark.parametrize("year_end", [12, 4])
def test_totals_agree_at_every_grain(claims, grain, year_end):
    ledger = claims.as_of("2024-07-16")
    audit, options = ledger.audit, {"grain": grain, "year_end": year_end}
    totals = {
        "paid": audit.paid_to_date,
        "incurred": audit.paid_to_date + audit.case_reserves,
        "reported": audit.claims,
        "closed": audit.claims - audit.open_claims,
    }
    for measure, total in totals.items():
        assert ledger.triangle(measure, cumulative=False, **options).sum().sum() == pytest.approx(
            total
        )
    with pytest.warns(br.ReserveWarning, match="ends on 2024-07-16, within a"):
        assert ledger.to_chainladder(**options).latest_diagonal.sum() == pytest.approx(
            totals["paid"]
        )
    whole = claims.as_of(f"2023-{year_end:02}")
    theirs, ours = whole.to_chainladder(**options), whole.triangle(**options)
    np.testing.assert_allclose(np.nan_to_num(theirs.values[0, 0]), ours.fillna(0))


def test_chain_ladder_gets_a_half_year_as_a_half_year(portfolio, claims):
    with pytest.warns(br.ReserveWarning, match="ultimate for 2024 then includes the accidents"):
        theirs = claims.as_of("2024-06-30").to_chainladder()
    assert str(theirs.valuation_date.date()) == "2024-06-30"
    assert theirs.development.tolist()[:3] == [6, 18, 30]
    paid = portfolio.transactions.merge(portfolio.claims)
    for age, end in enumerate(("2022-06-30", "2023-06-30", "2024-06-30")):
        own = paid[(paid["accident_date"].dt.year == 2022) & (paid["date"] <= end)]
        assert theirs.values[0, 0, -3, age] == pytest.approx(own["payment"].sum())


def test_yearly_dates_allow_no_finer_triangle(portfolio):
    tables = [coarsened(frame, "Y") for frame in (portfolio.claims, portfolio.transactions)]
    with pytest.raises(br.InputError, match="must be by calendar year"):
        br.read_claims(*tables, valuation_date=2024).triangle(grain="quarter")


def test_mack_to_ultimate_is_the_packages_own(claims):
    paid = claims.triangle()
    model = cl.MackChainladder().fit(to_chainladder(paid, "paid"))
    one_year, ultimate = chain_ladder.mack_moments(paid, [1, 99])
    assert ultimate == pytest.approx((model.ibnr_.sum(), model.total_mack_std_err_.iloc[0, 0]))
    factors, latest = model.ldf_.values[0, 0, 0, :4], np.diag(paid.to_numpy()[::-1])[:4]
    assert one_year[0] == pytest.approx(latest @ (factors - 1))
    for method in chain_ladder.BENCHMARKS.values():
        assert method(paid, [1], 2000, 1)[0].mean() == pytest.approx(one_year[0], rel=0.03)


def test_the_chain_ladder_figures_of_the_czech_triangles():
    cells, figures = pd.read_csv(public_data("czech-triangles.csv")), []
    for _, each in cells.groupby("triangle", sort=False):
        wide = each.pivot(index="origin", columns="development", values="cumulative")
        ages = np.arange(len(wide))  # two triangles stop short of their oldest origin's age
        wide = wide.reindex(columns=ages).ffill(axis=1).mask(np.add.outer(ages, ages) >= len(ages))
        wide.index = pd.PeriodIndex(wide.index.astype(str), freq="Y")
        figures.append(chain_ladder.mack_moments(wide, [99])[0][0])
    assert figures == pytest.approx([372.07, 160.79, 86.13, 150.34], abs=0.005)
