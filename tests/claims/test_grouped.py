"""The quick ways through a ledger's rows, against the plain ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from bayes_reserve.blocks.common import laplace
from bayes_reserve.claims import dates
from bayes_reserve.claims.date_formats import readings
from bayes_reserve.claims.grouped_rows import Grouped


@pytest.mark.parametrize("rows", [0, 1, 300])
def test_grouped_rows_give_what_pandas_does(rows):
    rng = np.random.default_rng(rows)
    claim, day = np.sort(rng.integers(0, 60, rows)), rng.integers(0, 2, rows)
    amount = pd.Series(rng.normal(size=rows))
    grouped, plain = Grouped.by(claim), amount.groupby(claim)
    assert_array_equal(grouped.number, plain.ngroup())
    assert_array_equal(grouped.before(amount, 0.0), plain.shift(fill_value=0.0))
    assert_array_equal(grouped.cummin(amount), plain.cummin())
    assert_allclose(grouped.cumsum(amount), plain.cumsum())
    assert_allclose(grouped.sum(amount), plain.sum())
    assert_array_equal(grouped.any(amount > 1), (amount > 1).groupby(claim).any())
    assert_array_equal(grouped.count(amount > 0), (amount > 0).groupby(claim).cumsum())
    for values in (amount, amount.astype(str), pd.to_datetime(amount * 1e15)):
        some = values.where(amount > 0)
        assert pd.Series(grouped.filled(some)).equals(some.groupby(claim).ffill())
        last = some.groupby(claim).last().reset_index(drop=True)
        assert pd.Series(grouped.latest(some)).equals(last)
    keys = pd.DataFrame({"claim": claim, "day": day})
    assert_array_equal(Grouped.by(claim, day).is_first, (keys != keys.shift()).any(axis=1))


def test_many_dates_have_the_times_that_each_has_alone():
    days = np.arange("1969-11-20", "1970-03-10", dtype="M8[D]")
    many = np.tile(days, (4, 1))
    assert_array_equal(dates.clock(many)[2], [dates.clock(day) for day in days])
    assert_array_equal(dates.unit_of(many, "month"), many.astype("M8[M]").astype(int))
    assert np.isnat(
        dates.start_of(dates.unit_of(np.append(many, dates.NO_DAY), "month"), "month")[-1]
    )


def test_an_iso_day_is_read_as_in_any_other_spelling():
    for year in (1753, 1900, 1910, 2019, 2020, 2069, 2079, 2099, 2200):
        for rest in (f"{month:02}-{day:02}" for month in range(14) for day in range(33)):
            assert readings(f"{year}-{rest}") == readings(f"{year}/{rest}".replace("-", "/"))


def test_a_regression_in_blocks_has_the_curvature_of_the_whole():
    rng = np.random.default_rng(0)
    stratum, weight = rng.choice([0, 0, 0, 3], 5000), rng.random(5000)
    design = rng.normal(size=(5000, 9)) * (rng.random((5000, 9)) < 0.3)
    design[stratum == 0, :4] = design[stratum == 3, 6:] = 0
    products = laplace._Products(sparse.csr_array(design), stratum).weighted(weight)
    assert_allclose(products, design.T @ (weight[:, None] * design), atol=1e-9)
