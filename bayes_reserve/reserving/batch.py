"""Many portfolios at many dates, in one call."""

import inspect
import io
import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve._files import PathLike, probe
from bayes_reserve._workers import Client, checked, finished, reason
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_choice,
    require_type,
    require_whole,
)
from bayes_reserve.inference.sampling import settled
from bayes_reserve.quarter_end.company import company_totals
from bayes_reserve.quarter_end.correlations import Correlation, correlation_matrix
from bayes_reserve.reading.read import read_claims
from bayes_reserve.report.company import COMPANY_FILES
from bayes_reserve.report.files import Content, as_csv, publish, result_files
from bayes_reserve.report.results import Results
from bayes_reserve.reserving import fit_cache
from bayes_reserve.reserving.fit import MOST_DRAWS
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import load_model, to_recipe
from bayes_reserve.reserving.unreported import FIT_PREFIX

Model = ReserveModel | PathLike
Dates = dates.DateLike | Sequence[dates.DateLike]

_NAME = re.compile(r"\w(?:[\w .&+-]*\w)?")
_KEYS, _DRAWS = "keys.json", "draws.npy"
_FIGURES = ["mean", "sd", "q05", "q50", "q95", "q995"]
_COLUMNS = ["portfolio", "valuation_date", "status", "converged", "heavy_tail", "kind", *_FIGURES]
_COLUMNS += ["warnings", "reason"]


@dataclass(frozen=True)
class _Job:
    name: str
    claims: Claims
    model: ReserveModel
    keys: dict[str, str]
    kept: bytes | None


@dataclass(frozen=True)
class _Done:
    """A fit, with its report or with what stopped that."""

    status: str
    fit: bytes
    report: dict[str, Content] | Exception | KeyboardInterrupt


def run_portfolios(
    portfolios: Mapping[str, Claims | Mapping[str, Any]],
    out: PathLike,
    model: Model | Mapping[str, Model] = "default",
    *,
    at: Dates | None = None,
    correlation: Correlation | None = None,
    draws: int = 10_000,
    seed: int = 1,
    client: Client = None,
) -> pd.DataFrame:
    """Fit and report many portfolios, each at one date or several.

    Each gets the files of ``bayes-reserve run`` in ``out/NAME/DATE``, as soon as it is done. A
    rerun skips those whose data and settings are unchanged, and fits again only where the
    posterior would change. A portfolio that fails does not stop the others.

    Parameters
    ----------
    portfolios : mapping
        By name, `Claims` or the arguments of `read_claims`. Files are read by this process, each
        when its turn comes.
    out : str or path
        The folder for all results.
    model : model, or mapping of names to models
        A `ReserveModel` or a recipe, for all portfolios or for each.
    at : date or sequence of dates, optional
        The valuation dates, as for `Claims.as_of`. By default each portfolio's own.
    correlation : float, mapping or DataFrame, optional
        Adds up the portfolios' gross reserves at each date, in ``out/company-total.csv``. It is the
        correlation of a Gaussian copula: one number, or one for every pair, as in
        ``{("motor", "home"): 0.25}``. Without it there is no total.
    draws, seed : int
        How many futures to simulate for each, and the seed of every fit and simulation.
    client : distributed.Client or str, optional
        A Dask cluster, or its scheduler's address. The results do not depend on it.

    Returns
    -------
    DataFrame
        Also written to ``out/portfolios.csv``. By ``portfolio`` and ``valuation_date``: the
        ``status`` (fitted, kept or failed), whether it ``converged``, the figures of the gross
        total or else of the IBNR count, its ``warnings``, and the ``reason`` of a failure.

    Warns
    -----
    ReserveWarning
        If a portfolio fails or does not converge, and if a date has no company total to rely on.
        Also if the cluster fails, and this process does the rest.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> portfolios = {"motor": {"claims": "claims.csv", "transactions": "transactions.csv"}}
    >>> table = br.run_portfolios(portfolios, "out", "ibnr-count", at="2024", draws=500)
    >>> table["status"].to_dict()
    {('motor', '2024-12-31'): 'fitted'}
    >>> table = br.run_portfolios(portfolios, "out", "ibnr-count", at="2024", draws=500)
    >>> table["status"].to_dict()
    {('motor', '2024-12-31'): 'kept'}
    """
    require_whole("draws", draws, 2, MOST_DRAWS)
    require_whole("seed", seed, 0)
    _check(portfolios, has_dates=at is not None)
    matrix = None if correlation is None else correlation_matrix(correlation, list(portfolios))
    models, folder = _models(model, list(portfolios)), Path(out).expanduser()
    given = [] if at is None else [at] if isinstance(at, str) or not np.iterable(at) else at
    days = sorted({dates.last_day(date, "The valuation date") for date in given})
    probe(folder)
    client = checked(client)
    rows: list[dict[str, Any]] = []

    def jobs() -> Iterator[_Job]:
        for name, day, claims in _ledgers(portfolios, days):
            if isinstance(claims, InputError):
                rows.append(_failure(name, day, claims))
                continue
            fit_key, own = (
                fit_cache.fit_key(models[name], claims, settled(seed)),
                folder / name / day,
            )
            settings = to_recipe(models[name]), draws, claims.audit.to_dict()
            keys = {"fit": fit_key, "results": fit_cache.key(fit_key, *settings)}
            before = _read_json(own / _KEYS)
            kept = fit_cache.kept_bytes(own / "fit.nc") if before.get("fit") == fit_key else None
            summary = _read_json(own / "summary.json") if kept and before == keys else {}
            if summary and (matrix is None or _has_draws(own, summary)):
                rows.append(_row(name, day, "kept", summary))
            else:
                kept = kept or fit_cache.kept_bytes(own / _spare(fit_key))
                yield _Job(name, claims, models[name], keys, kept)

    has_changed = False
    try:
        for job, done in finished(_run, (draws, seed), jobs(), client):
            has_changed = True
            rows.append(_filed(job, done, folder))
    except BaseException:
        if has_changed:  # an earlier table would no longer agree with the folders
            with suppress(OSError):
                _tabled([*rows, *_not_reached(portfolios, days, rows)], list(portfolios), folder)
        raise
    table = _tabled(rows, list(portfolios), folder)
    if not table["converged"].all():
        message = (
            "Some portfolios failed or did not converge: see the status and converged columns."
        )
        warnings.warn(message, ReserveWarning, stacklevel=2)
    if matrix is not None:
        _add_up(table, matrix, folder, seed)
    return table.set_index(_COLUMNS[:2])


def _run(settings: tuple[int, int], job: _Job) -> _Done:
    draws, seed = settings
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReserveWarning)  # the summary holds them
        kept = fit_cache.resumed(job.kept, job.model, job.claims)
        fit = kept or job.model.fit(job.claims, seed=seed, progress=False)
        status, saved = "kept" if kept else "fitted", fit_cache.as_bytes(fit)
        try:
            reserves, file = fit.reserves(draws, seed=seed), io.BytesIO()
            np.save(file, reserves.draws().to_numpy())
            report = result_files(Results(fit, reserves))
            return _Done(status, saved, report | {_DRAWS: file.getvalue()})
        except (Exception, KeyboardInterrupt) as error:
            return _Done(status, saved, error)


def _filed(job: _Job, done: _Done | Exception, folder: Path) -> dict[str, Any]:
    """Write a job's results, or else keep its fit for a rerun. Returns its row."""
    day = str(job.claims.valuation_day)
    if isinstance(done, Exception):
        return _failure(job.name, day, done)
    own, spare = folder / job.name / day, _spare(job.keys["fit"])
    more = {"fit.nc": done.fit, "dashboard.html": None, _KEYS: json.dumps(job.keys).encode()}
    try:
        if isinstance(done.report, BaseException):
            raise done.report
        publish(done.report | more | {spare: None}, own)
    except (Exception, KeyboardInterrupt) as error:
        if done.status == "fitted":
            with suppress(OSError):
                publish({spare: done.fit}, own)
        if isinstance(error, KeyboardInterrupt):
            raise
        return _failure(job.name, day, error)
    return _row(job.name, day, done.status, _read_json(own / "summary.json"))


def _spare(fit_key: str) -> str:
    """The name of a fit whose report is still to be written."""
    return f"{FIT_PREFIX}{fit_key}.nc"


def _tabled(rows: list[dict[str, Any]], names: list[str], folder: Path) -> pd.DataFrame:
    rows = sorted(rows, key=lambda row: (names.index(row["portfolio"]), row["valuation_date"]))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    # An earlier company total would no longer agree with the table.
    publish({"portfolios.csv": as_csv(table), **dict.fromkeys(COMPANY_FILES)}, folder)
    return table


def _add_up(table: pd.DataFrame, matrix: pd.DataFrame, folder: Path, seed: int) -> None:
    totals = company_totals(table, lambda name, day: _draws(folder / name / day), matrix, seed)
    stated = matrix.reset_index(names="portfolio", allow_duplicates=True)
    publish(dict(zip(COMPANY_FILES, map(as_csv, (totals, stated)), strict=True)), folder)
    for row in totals.query("item == 'company' and reason.notna()").itertuples():
        warnings.warn(f"At {row.valuation_date}: {row.reason}", ReserveWarning, stacklevel=3)


def _draws(own: Path) -> Floats:
    return np.load(own / _DRAWS)


def _has_draws(own: Path, summary: dict[str, Any]) -> bool:
    """Whether a folder holds the very draws that its summary describes."""
    try:
        figures = summary.get("total") or summary["ibnr_count"]
        return bool(np.isclose(_draws(own).mean(), figures["mean"], rtol=1e-9))
    except (OSError, ValueError, EOFError):
        return False


def _not_reached(
    portfolios: Mapping[str, Any], days: list[np.datetime64], rows: list[dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    """The rows that a run which was stopped still lacks."""
    stopped = InputError("The run was stopped before this was done. Run it again to go on.")
    for name, source in portfolios.items():
        done = {row["valuation_date"] for row in rows if row["portfolio"] == name}
        if days:
            yield from (_failure(name, day, stopped) for day in map(str, days) if day not in done)
        elif not done:
            day = source.valuation_day if isinstance(source, Claims) else source["valuation_date"]
            yield _failure(name, str(day), stopped)


def _ledgers(
    portfolios: Mapping[str, Any], days: list[np.datetime64]
) -> Iterator[tuple[str, str, Claims | InputError]]:
    """Each portfolio at each date, or why it cannot be had."""
    for name, source in portfolios.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ReserveWarning)  # the audit holds them
                latest: dict[str, Any] = {"valuation_date": days[-1]} if days else {}
                claims = (
                    source if isinstance(source, Claims) else read_claims(**latest | dict(source))
                )
        except InputError as error:
            yield from ((name, str(day), error) for day in days or [source["valuation_date"]])
            continue
        for day in days or [claims.valuation_day]:
            try:
                known: Claims | InputError = (
                    claims if day == claims.valuation_day else claims.as_of(day)
                )
            except InputError as error:
                known = error
            yield name, str(day), known


def _check(portfolios: Any, *, has_dates: bool) -> None:
    require_type("portfolios", portfolios, Mapping)
    if not portfolios or len({str(name).casefold() for name in portfolios}) < len(portfolios):
        raise InputError("Give one or more portfolios, whose names differ by more than their case.")
    arguments = inspect.signature(read_claims).parameters
    for name, source in portfolios.items():
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"The portfolio's name {name!r} cannot name a folder. Use letters, digits, spaces "
                "and hyphens."
            )
        if not isinstance(source, Claims):
            require_type(f"The portfolio {name}, unless it is Claims,", source, Mapping)
            for argument in source:
                require_choice(f"setting of the portfolio {name}", argument, arguments)
            for needed in ["claims"] if has_dates else ["claims", "valuation_date"]:
                if needed not in source:
                    raise InputError(f"The portfolio {name} needs the setting {needed}. Add it.")


def _models(model: Any, names: list[str]) -> dict[str, ReserveModel]:
    chosen = model if isinstance(model, Mapping) else dict.fromkeys(names, model)
    if missing := [name for name in names if name not in chosen]:
        raise InputError(
            f"There is no model for {', '.join(missing)}. Give one for each portfolio."
        )
    return {n: m if isinstance(m, ReserveModel) else load_model(m) for n, m in chosen.items()}


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _row(name: str, day: str, status: str, summary: dict[str, Any]) -> dict[str, Any]:
    kind = "total" if "total" in summary else "ibnr_count"
    misses = summary.get("verdict", {}).get("misses", [])  # results that were kept may have none
    said = " ".join([*summary["data"]["warnings"], *summary["warnings"], *misses])
    values = [name, day, status, summary["converged"], summary["heavy_tail"], kind]
    values += [*(summary[kind][figure] for figure in _FIGURES), said, ""]
    return dict(zip(_COLUMNS, values, strict=True))


def _failure(name: str, day: str, error: Exception) -> dict[str, Any]:
    row = {"portfolio": name, "valuation_date": day, "status": "failed", "converged": False}
    return row | {"reason": reason(error)}
