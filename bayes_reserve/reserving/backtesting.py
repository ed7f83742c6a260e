"""Back-tests: refit at past dates on what was known then, and compare with what happened."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve._files import PathLike, probe
from bayes_reserve._workers import Client, checked, finished, reason, warn_of_setback
from bayes_reserve.claims import dates
from bayes_reserve.claims.later_outcomes import outcomes
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_positive,
    require_type,
    require_whole,
)
from bayes_reserve.inference.sampling import settled
from bayes_reserve.projection.statistics import checked_level, score
from bayes_reserve.reserving.fit import MOST_DRAWS
from bayes_reserve.reserving.forecasts import Forecasts, Job, forecast
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import load_model
from bayes_reserve.validation.backtest import Backtest
from bayes_reserve.validation.chain_ladder import BENCHMARKS

Model = ReserveModel | PathLike

_COLUMNS = [
    "model",
    "measure",
    "valuation_date",
    "until",
    *score(np.ones(2), 1.0, 0.9),
    "converged",
]


def backtest(
    claims: Claims,
    at: dates.DateLike | Sequence[dates.DateLike],
    models: Model | Sequence[Model] | Mapping[str, Model] = "default",
    *,
    horizons: Sequence[float] | None = None,
    benchmarks: bool = True,
    level: float = 0.9,
    draws: int = 5000,
    seed: int | None = None,
    progress: bool = False,
    client: Client = None,
    keep: PathLike | None = None,
) -> Backtest:
    """Refit at past dates, and score the forecasts of payments and of newly reported claims.

    Each fit sees only `Claims.as_of` its date. A forecast covers accidents up to that date.

    Parameters
    ----------
    claims : Claims
        Read at the latest date that the ledger covers.
    at : date or sequence of dates
        The past valuation dates.
    models : model, sequence of models, or mapping of names to models
        A model is a `ReserveModel` or a recipe.
    horizons : sequence of float, optional
        Years after each date, rounded to months. By default every whole year, and the end of the
        ledger. Those past its end are left out.
    benchmarks : bool
        Add Mack's method and the ODP bootstrap, on yearly triangles that end at each date.
    level : float
        The probability of the intervals.
    draws : int
        How many futures to simulate for each forecast.
    seed : int, optional
        By default a fresh one, which the result records.
    progress : bool
        Show each fit's progress bar.
    client : distributed.Client or str, optional
        A Dask cluster to fit on, or its scheduler's address. The results do not depend on it.
    keep : str or path, optional
        A folder that keeps each finished fit, so that a rerun with the same `seed` resumes.

    Returns
    -------
    Backtest

    Warns
    -----
    ReserveWarning
        If a fit fails or does not converge. The others are not affected. Also if the cluster
        fails, and this process does the rest.

    Examples
    --------
    A model of counts is the quickest to try. ``"default"`` forecasts payments too.

    >>> import bayes_reserve as br
    >>> result = br.backtest(br.sample_claims(), ["2023"], "ibnr-count", draws=500, seed=1)
    >>> list(result.summary().loc["new_claims"].index)
    ['ibnr-count', 'mack', 'odp-bootstrap']
    """
    require_type("claims, which come from read_claims,", claims, Claims)
    require_whole("draws", draws, 2, MOST_DRAWS)
    level, seed = checked_level(level), settled(seed)
    methods = [*_named(models).items(), *(BENCHMARKS.items() if benchmarks else ())]
    for horizon in () if horizons is None else horizons:
        require_positive("A horizon", horizon)
    given = [at] if isinstance(at, str) or not np.iterable(at) else list(at)
    days = sorted({dates.last_day(date, "The back-test date") for date in given})
    cases = [(claims.as_of(day), _ends(claims, day, horizons)) for day in days]
    client = checked(client)
    if keep is not None:
        probe(keep)
    jobs = (
        Job.of((case, position), method, known, ends, seed, keep)
        for case, (known, ends) in enumerate(cases)
        for position, (_, method) in enumerate(methods)
    )
    made = {}
    for job, outcome in finished(forecast, (draws, seed, progress and not client), jobs, client):
        made[job.place] = outcome if isinstance(outcome, Exception) else _kept(job, outcome)

    rows, failures = [], []
    for case, (known, ends) in enumerate(cases):
        day, actual = str(known.valuation_day), [outcomes(known, claims.as_of(end)) for end in ends]
        for position, (name, _) in enumerate(methods):
            forecasts = made[case, position]
            if isinstance(forecasts, Exception):
                failures.append([name, day, reason(forecasts)])
                continue
            for measure, drawn in forecasts.draws.items():
                for end, own, happened in zip(ends, drawn, actual, strict=True):
                    scores = score(own, happened[measure], level).values()
                    rows.append([name, measure, day, str(end), *scores, forecasts.converged])
            if forecasts.failure:
                failures.append([name, day, forecasts.failure])
    result = Backtest(
        pd.DataFrame(rows, columns=_COLUMNS),
        pd.DataFrame(failures, columns=["model", "valuation_date", "reason"]),
        level,
        seed,
    )
    if failures or not result.table["converged"].all():
        message = "Some fits failed or did not converge: see .failures and .table['converged']."
        warnings.warn(message, ReserveWarning, stacklevel=2)
    return result


def _kept(job: Job, forecasts: Forecasts) -> Forecasts:
    """A fit that cannot be kept must not cost the forecasts."""
    try:
        return job.kept(forecasts)
    except OSError as error:
        warn_of_setback(
            f"Cannot keep {job.path} ({error.strerror or error}), so a rerun will fit it again. "
            "Make room there, or keep the fits in another folder."
        )
        return replace(forecasts, fit=None)


def _named(models: Any) -> dict[str, ReserveModel]:
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, list | tuple) else [models]
        names = [
            f"model {n + 1}" if isinstance(m, ReserveModel) else Path(m).stem
            for n, m in enumerate(listed)
        ]
        if len(set(names)) < len(names):
            raise InputError(f"Two models share a name, among {', '.join(names)}. Rename one.")
        models = dict(zip(names, listed, strict=True))
    if taken := set(models) & set(BENCHMARKS):
        raise InputError(f"The name {taken.pop()!r} belongs to a benchmark. Rename the model.")
    return {name: m if isinstance(m, ReserveModel) else load_model(m) for name, m in models.items()}


def _ends(
    claims: Claims, day: np.datetime64, horizons: Sequence[float] | None
) -> list[np.datetime64]:
    """The last day of each horizon that the ledger can show the outcome of."""
    last = claims.observed_day
    years = (
        range(1, int(dates.clock(last) - dates.clock(day)) + 2) if horizons is None else horizons
    )
    after = pd.Timestamp(day + dates.DAY)
    ends = [
        dates.last_day(after + pd.DateOffset(months=round(12 * h)), "A horizon") - dates.DAY
        for h in years
    ]
    ends = [min(end, last) for end in ends] if horizons is None else ends
    # Loss runs show an outcome only at their own dates.
    shown = {claims.as_of(end).observed_day for end in ends if day < end <= last}
    if not (shown := {end for end in shown if end > day}):
        raise InputError(
            f"The claims end on {last}, so no forecast from {day} can be checked. Choose an "
            "earlier date or a shorter horizon, or read the claims at a later valuation date."
        )
    return sorted(shown)
