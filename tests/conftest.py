import pytest

import bayes_reserve as br


@pytest.fixture(scope="session")
def portfolio():
    return br.simulate_portfolio(claims_per_year=300, years=5, seed=0)


@pytest.fixture(scope="session")
def claims(portfolio):
    return portfolio.read()


@pytest.fixture(scope="session")
def fit(claims):
    """One fit for all tests of what comes after fitting."""
    from bayes_reserve._files import shipped

    return br.load_model(shipped("data") / "by-line.toml").fit(claims, seed=1)


@pytest.fixture(scope="session")
def reserves(fit):
    return fit.reserves(2000, seed=1)
