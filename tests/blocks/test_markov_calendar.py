"""A chain that runs in steps needs calendar periods of whole steps."""

import pytest

import bayes_reserve as br
from tests.support.helpers import loss_runs, small_portfolio


@pytest.fixture(scope="module")
def book():
    return small_portfolio(years=5)


@pytest.fixture(scope="module")
def yearly_runs(book):
    last = book.read().valuation_date.year
    days = [f"{last - back}-12-31" for back in range(4, -1, -1)]
    runs = loss_runs(book.claims, book.transactions, days)
    return br.read_claims(runs, valuation_date=days[-1])


def resolved(claims, months):
    block = br.Markov(br.Payments("gamma"), states=br.States(), calendar=br.Calendar(months))
    return block.resolve(claims)


@pytest.mark.parametrize(("months", "used"), [(3, 12), (12, 12), (18, 12), (24, 24)])
def test_no_cell_has_more_moves_than_steps_at_risk(yearly_runs, months, used):
    block = resolved(yearly_runs, months)
    cells = block.reduce(yearly_runs)
    seen = cells.experience
    # With negative time at risk, the likelihood would grow with the rate without bound.
    assert (seen.at_risk - seen.counts.sum(axis=0) * cells.step).min() > -1e-6
    assert block.calendar.months == used


def test_continuous_time_keeps_its_calendar(book):
    assert resolved(book.read(), 5).calendar.months == 5
