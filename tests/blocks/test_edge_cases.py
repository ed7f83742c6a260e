"""Small and odd ledgers go through every recipe's likelihood and simulator."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import at_random_point, coarsened, loss_runs, small_portfolio

import bayes_reserve as br
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.reserving import storage

pytestmark = pytest.mark.slow

PORTFOLIO = small_portfolio()
CLAIMS, MOVED = PORTFOLIO.claims, PORTFOLIO.transactions
YEAR_ENDS = pd.date_range("2022", "2024-12-31", freq="YE")


def only(claims, date="2024", **options):
    moved = MOVED[MOVED["claim_id"].isin(claims["claim_id"])]
    return br.read_claims(claims, moved, valuation_date=date, **options)


LEDGERS = {
    "five claims": lambda: only(CLAIMS[:5]),
    "one accident day": lambda: only(CLAIMS.assign(accident_date=pd.Timestamp("2022-01-01"))),
    "no delay": lambda: only(CLAIMS.assign(accident_date=CLAIMS["report_date"])),
    "no quick report, a new segment and empty cells": lambda: only(
        CLAIMS.assign(
            line=CLAIMS["line"]
            .where(CLAIMS["line"] == "property")
            .mask(CLAIMS["accident_date"] >= "2024", "cyber")
        )[CLAIMS["report_date"].dt.to_period("M") > CLAIMS["accident_date"].dt.to_period("M")]
    ),
    "a year without accidents": lambda: only(CLAIMS[CLAIMS["accident_date"].dt.year != 2023]),
    "no open claim": lambda: only(CLAIMS[CLAIMS["close_date"] < "2025"], "2024-12-31"),
    "valued mid-month": lambda: only(CLAIMS, "2024-07-16"),
    "yearly transactions": lambda: br.read_claims(
        coarsened(CLAIMS, "Y"), coarsened(MOVED, "Y"), valuation_date=2024
    ),
    "between loss runs": lambda: br.read_claims(
        loss_runs(CLAIMS, MOVED, YEAR_ENDS), valuation_date="2024-05-20"
    ),
    "one loss run": lambda: br.read_claims(
        loss_runs(CLAIMS, MOVED, YEAR_ENDS[-1:]), valuation_date=2024
    ),
    "status only": lambda: br.read_claims(PORTFOLIO.read().to_frame(), valuation_date=2024),
    "a segment without claims": lambda: only(
        CLAIMS.query("line == 'property'"), exposure=PORTFOLIO.exposure
    ),
}


@pytest.mark.filterwarnings("ignore:The model does not tell")
@pytest.mark.parametrize("name", LEDGERS)
def test_the_likelihood_and_the_reserve_are_finite(name, tmp_path):
    claims = LEDGERS[name]()
    segmented = br.ReserveModel(
        br.Arrivals(br.Occurrence(formula="line")), br.Hazards(formula="line")
    )
    for model in (br.load_model("default")._resolve(claims), segmented._resolve(claims)):
        built = model.build(claims)
        log_density, point = at_random_point(
            built, [v.name for v in built.basic_RVs + built.potentials]
        )
        assert np.isfinite(log_density)

        # Through a saved file too, which must give back the same ledger.
        storage.write(
            tmp_path / "fit.nc", model, claims, xr.DataTree.from_dict({"posterior": None})
        )
        model_again, claims_again, _ = storage.read(tmp_path / "fit.nc")
        draws = {key: np.array([value]) for key, value in point.items()}
        first, again = (
            br.Reserves(Simulation(each._reduce(ledger), draws, 50, 1)).summary(
                ["accident_year", "line"]
            )
            for each, ledger in ((model, claims), (model_again, claims_again))
        )
        pd.testing.assert_frame_equal(first, again)
        assert np.isfinite(first.to_numpy()).all()
        assert first.index.levels[0].tolist() == [2022, 2023, 2024]
