"""`read_claims`: from tables in any layout to `Claims`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_reserve.claims import layouts
from bayes_reserve.claims.dates import DateLike, last_day
from bayes_reserve.claims.ledger import Claims, Layout, cut
from bayes_reserve.claims.table import COLUMNS, Source, Table
from bayes_reserve.errors import InputError, require_choice, unknown


def read_claims(
    claims: Source,
    transactions: Source | None = None,
    *,
    valuation_date: DateLike,
    exposure: Source | None = None,
    columns: Mapping[str, str] | None = None,
) -> Claims:
    """Read and validate a claims ledger, as it stood at the valuation date.

    Parameters
    ----------
    claims : path or DataFrame
        One row per claim, or loss runs with an ``evaluation_date`` column. A file is CSV,
        gzipped CSV or Parquet. Any further column is a covariate.
    transactions : path or DataFrame, optional
        Dated payments: ``claim_id``, ``date``, ``payment``, and optionally ``case_reserve``
        and ``status``.
    valuation_date : str or date
        Whatever lies after this date is left out. A month or year means its last day.
    exposure : path or DataFrame, optional
        ``start_date``, ``end_date``, ``exposure``, and optionally covariates.
    columns : mapping, optional
        Your header for any of our column names, as in ``{"accident_date": "Date of Loss"}``.

    Returns
    -------
    Claims

    Raises
    ------
    InputError
        With the file, row, column and remedy.
    """
    valuation = last_day(valuation_date, "The valuation date")
    columns = {ours: str(theirs).strip() for ours, theirs in (columns or {}).items()}
    for ours in columns:
        require_choice("column name", ours, COLUMNS)
    sources = {"claims": claims, "transactions": transactions, "exposure": exposure}
    tables = {
        role: Table.load(source, role, columns)
        for role, source in sources.items()
        if source is not None or role == "claims"
    }
    headers = [header for table in tables.values() for header in table.headers.values()]
    for theirs in columns.values():
        if theirs not in headers:
            raise unknown("header", theirs, dict.fromkeys(headers))

    layout, parts = _read_layout(tables["claims"], tables.get("transactions"), valuation)
    movements = parts.movements.sort_values(["claim", "last"], kind="stable")
    whole = Claims(
        valuation_day=valuation,
        layout=layout,
        records=parts.records,
        record_covariates=parts.record_covariates,
        movements=movements.reset_index(drop=True),
        movement_covariates=parts.movement_covariates.loc[movements.index].reset_index(drop=True),
        evaluation_dates=parts.evaluation_dates,
        reading_warnings=tuple(parts.warnings),
    )
    if "exposure" in tables:
        periods, covariates = layouts.read_exposure(tables["exposure"])
        whole = replace(whole, exposure=periods, exposure_covariates=covariates)
    return cut(whole, valuation)


def _read_layout(
    claims: Table, transactions: Table | None, valuation: np.datetime64
) -> tuple[Layout, layouts.Parts]:
    if not len(claims):
        raise InputError(f"{claims.name}: has no rows. Give a table with at least one claim.")
    if "evaluation_date" in claims:
        if transactions is not None:
            raise InputError(
                f"{claims.name} holds loss runs, which take the place of transactions. Leave out "
                f"{transactions.name}, or give a claims table without 'evaluation_date'."
            )
        return "snapshots", layouts.from_snapshots(claims)
    if transactions is None:
        return "listing", layouts.from_listing(claims, valuation)
    return "transactions", layouts.from_transactions(claims, transactions, valuation)
