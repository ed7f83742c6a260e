"""Ledgers, parameters and log-densities for the tests."""

import io
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytest

import bayes_reserve as br

FIXTURES = Path(__file__).parents[1] / "fixtures"
UNCOMPILED = pytensor.compile.mode.Mode(linker="py", optimizer=None)


def table(text):
    """A DataFrame of text cells, from indented CSV."""
    lines = "\n".join(line.strip() for line in text.strip().splitlines())
    return pd.read_csv(io.StringIO(lines), dtype=str)


@cache
def saved_fit(name):
    """A fit among the fixtures, opened once for all the tests that only read it."""
    return br.load_fit(FIXTURES / f"{name}.nc")


def public_data(name):
    folder = os.environ.get("BAYES_RESERVE_DATA")
    if not folder:
        pytest.skip("BAYES_RESERVE_DATA does not name the folder of public portfolios")
    return Path(folder).resolve() / name


def coarsened(frame, unit):
    """The table with its dates cut to the month ("M") or year ("Y")."""
    frame = frame.copy()
    for column in frame.filter(regex="date$"):
        frame[column] = frame[column].dt.to_period(unit)
    return frame


def loss_runs(claims, transactions, evaluation_dates):
    """What loss runs at those dates would show of a ledger."""
    runs = []
    for date in pd.to_datetime(evaluation_dates):
        known = transactions[transactions["date"] <= date].groupby("claim_id")
        run = claims[claims["report_date"] <= date].drop(columns="close_date", errors="ignore")
        run = run.assign(
            evaluation_date=date,
            paid=run["claim_id"].map(known["payment"].sum()).fillna(0.0),
            status=run["claim_id"].map(known["status"].last()).fillna("open"),
        )
        if "case_reserve" in transactions:
            run["incurred"] = run["paid"] + run["claim_id"].map(known["case_reserve"].last())
        if "stage" in transactions:
            run["stage"] = run["claim_id"].map(known["stage"].last())
        runs.append(run)
    return pd.concat(runs, ignore_index=True)


def reduce(model, claims):
    return model._resolve(claims)._reduce(claims)


def one_draw(**values):
    """Parameters by name, written with `__` for `::`."""
    return {name.replace("__", "::"): np.array([v], dtype=float) for name, v in values.items()}


def at_random_point(model, names, seed=0):
    """Some terms of the log-density near the initial point, and all parameters there."""
    rng = np.random.default_rng(seed)
    with pytensor.config.change_flags(mode=UNCOMPILED):
        point = model.initial_point()
    point = [point[v.name] + rng.normal(0, 0.3, point[v.name].shape) for v in model.value_vars]
    variables = model.free_RVs + model.deterministics
    log_density = sum(term.sum() for term in model.logp([model[name] for name in names], sum=False))
    outputs = [log_density, *model.replace_rvs_by_values(variables)]
    compute = pytensor.function(
        model.value_vars, outputs, mode=UNCOMPILED, on_unused_input="ignore"
    )
    log_density, *values = compute(*point)
    return float(log_density), {v.name: value for v, value in zip(variables, values, strict=True)}


def random_parameters(model, claims, seed=0):
    """One draw of plausible parameters, with no sampling."""
    built = model.build(claims)
    _, values = at_random_point(built, [built.free_RVs[0].name], seed)
    return {name: np.array([value]) for name, value in values.items()}


def assert_mean(draws, expected):
    """Within four standard errors."""
    error = np.std(draws) / np.sqrt(len(draws))
    assert abs(np.mean(draws) - expected) <= 4 * error, (np.mean(draws), expected, error)


def assert_moments(draws, mean, variance):
    draws = np.asarray(draws)
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, variance)


def assert_recovered(draws, truth, precision):
    """The posterior holds the truth, and is narrow enough for that to mean something."""
    draws, truth = np.log(draws), np.log(truth)
    z = (draws.mean(axis=0) - truth) / draws.std(axis=0)
    assert np.abs(z).max() < 4, z
    assert np.median(draws.std(axis=0)) < precision


def small_portfolio(seed=0, **settings):
    return br.simulate_portfolio(**{"claims_per_year": 60, "years": 3, "seed": seed} | settings)
