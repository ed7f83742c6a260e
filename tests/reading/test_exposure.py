"""Exposure from policy records."""

import numpy as np
import pandas as pd
import pytest
from helpers import reduce
from small_ledgers import CLAIMS, COUNTS, FLAT, MOVED, POLICIES, read, warned

import bayes_reserve as br


def earned(claims):
    return reduce(COUNTS, claims).arrival_cells.occurrence.volume.sum()


def test_policies_earn_their_years_in_force():
    lines = CLAIMS.assign(line=["motor", "home", "motor"])
    claims = read(lines, MOVED, exposure=POLICIES)
    # Two whole years, 184 days of a year of 366, and a quarter up to its cancellation.
    assert earned(claims) == pytest.approx(2 + 184 / 366 + 0.25)
    assert claims.exposure["exposure"].tolist() == [2, 1, 0.25]
    model = COUNTS.replace(arrivals=br.Arrivals(br.Occurrence(formula="line")))
    home, motor = reduce(model, claims).arrival_cells.occurrence.volume
    np.testing.assert_allclose(home[1:4], [0.25 * 28 / 90, 0.25 * 31 / 90, 0])
    np.testing.assert_allclose(motor[5:7], [2 * 30 / 365, 2 * 31 / 365 + 31 / 366])
    assert "its 6 rows is a policy that earns its years in force: 4.25" in warned(claims)
    assert "The claims have no broker" in warned(claims)

    renewal = (pd.to_datetime(POLICIES["Expiry Date"]) + pd.Timedelta(days=1)).astype(str)
    to_renewal = read(lines, MOVED, exposure=POLICIES.assign(**{"Expiry Date": renewal}))
    pd.testing.assert_frame_equal(to_renewal.exposure, claims.exposure)
    assert "is the renewal day" in warned(to_renewal)


def test_a_policys_own_exposure_is_earned_up_to_its_cancellation():
    claims = read(CLAIMS, MOVED, exposure=POLICIES.assign(exposure=365))
    assert earned(claims) == pytest.approx(2 * 365 + 365 * 184 / 366 + 90)


def test_exposure_that_begins_after_the_valuation_date_is_refused():
    with pytest.raises(br.InputError, match="has no exposure by 2019-12-31"):
        read(CLAIMS, MOVED, exposure=POLICIES[4:])


def test_premium_is_earned_as_the_exposure_is():
    exposure = read(FLAT, exposure=POLICIES.assign(**{"Written Premium": 365.0})).exposure
    assert exposure["premium"].tolist() == [730, 365, 90]
    assert "premium" not in read(FLAT, exposure=POLICIES).exposure
