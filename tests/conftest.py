import gc
import os
import shutil
import sys

import pytest

import bayes_reserve as br
from bayes_reserve._files import shipped


def pytest_configure(config):
    """Spare the tests some work that proves nothing."""
    gc.set_threshold(100_000, 20)  # as the commands do: a sixth of the time went on garbage
    os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")  # of every node of a graph
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the other core has tests of its own
    # Many tests start a process, which would compile PyMC's source anew each time.
    os.environ["PYTHONDONTWRITEBYTECODE"], sys.dont_write_bytecode = "", False
    config.option.loadscopereorder = False  # or the files of few but slow tests would come last


@pytest.fixture(scope="session")
def portfolio():
    return br.simulate_portfolio(claims_per_year=300, years=5, seed=0)


@pytest.fixture(scope="session")
def claims(portfolio):
    return portfolio.read()


@pytest.fixture(scope="session")
def fit(claims):
    """One fit for all tests of what comes after fitting."""
    return br.load_model(shipped("data") / "by-line.toml").fit(claims, seed=1)


@pytest.fixture(scope="session")
def reserves(fit):
    return fit.reserves(2000, seed=1)


@pytest.fixture
def beside_the_sample(tmp_path, monkeypatch):
    """Work in a folder that holds the sample's CSV files, as the manual's code expects."""
    for table in shipped("data").glob("*.csv"):
        shutil.copy(table, tmp_path)
    monkeypatch.chdir(tmp_path)
