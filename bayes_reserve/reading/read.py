"""`read_claims`: from tables in any layout to `Claims`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve._files import PathLike
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import DateLike
from bayes_reserve.claims.ledger import Claims, Layout, cut
from bayes_reserve.claims.truncation import truncation_warnings
from bayes_reserve.errors import InputError, require_flags, require_type, unknown
from bayes_reserve.reading import layouts
from bayes_reserve.reading.clean_tables import load
from bayes_reserve.reading.closings import states_closings
from bayes_reserve.reading.exposure import exposure_periods
from bayes_reserve.reading.faults import Ledger, stray_warnings
from bayes_reserve.reading.forms import headers
from bayes_reserve.reading.forms.settings import (
    STATUSES,
    TYPES,
    Reading,
    column_option,
    own_words,
    warn,
)
from bayes_reserve.reading.layout_choice import arranged
from bayes_reserve.reading.missing_columns import require_columns
from bayes_reserve.reading.raw_tables import Opened, opened
from bayes_reserve.reading.reserve_forms import as_balances
from bayes_reserve.reading.reserve_heads import by_head
from bayes_reserve.reading.saved_options import merged
from bayes_reserve.reading.table import Source, Table
from bayes_reserve.reading.typed_transactions import untyped
from bayes_reserve.reading.uncounted_money import uncounted_warnings

MOST_YEARS = 100


def read_claims(
    claims: Source,
    transactions: Source | None = None,
    *,
    valuation_date: DateLike,
    exposure: Source | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    infer_closing: bool = False,
    set_aside: bool = False,
    accidents_from: DateLike | None = None,
    statuses: Mapping[str, str | Sequence[str]] | None = None,
    types: Mapping[str, str | Sequence[str]] | None = None,
    reserve_is: str | None = None,
    costs: str | None = None,
    options: PathLike | None = None,
) -> Claims:
    """Read and validate a claims ledger, as it stood at the valuation date.

    A file's form is worked out from its content, and `Claims.audit` says how it was understood.
    Where the content leaves a doubt, the error names the argument that settles it.

    Parameters
    ----------
    claims : path, list of paths or DataFrame
        One row per claim, loss runs with an ``evaluation_date`` column, or a flat file with
        ``date`` and ``payment``. A file is CSV or TSV (gzipped or not), Excel or Parquet. Any
        further column is a covariate. Several files, a folder or a pattern such as ``*.csv`` are
        read as one table, as monthly bordereaux need.
    transactions : path, list of paths or DataFrame, optional
        Dated payments: ``claim_id``, ``date``, ``payment``, and optionally ``case_reserve``
        and ``status``. Or one amount and a type, which says whether it is a payment.
    valuation_date : str or date
        Whatever lies after this date is left out. A longer period means its last day.
    exposure : path or DataFrame, optional
        ``start_date``, ``end_date``, and optionally ``exposure``, ``cancel_date`` and covariates.
        Without ``exposure``, each row is a policy that earns its years in force.
    columns : mapping, optional
        Your header for any of our column names, as in ``{"accident_date": "Event"}``. A name
        such as ``"transactions.claim_id"`` holds for that table only.
    sheet : str or mapping, optional
        The claims' sheet in a workbook, or a sheet by table, as in ``{"transactions": "Paid"}``.
        ``"*"`` takes every sheet that holds the table.
    date_order : {"day-first", "month-first", "year-first"}, optional
        How to read dates such as 01/02/2019.
    decimal : {".", ","}, optional
        The decimal mark of amounts such as 1.234.
    encoding : str, optional
        The code page, such as ``"cp1250"``, of any text file that is not Unicode.
    infer_closing : bool
        In transactions or loss runs with no status or closing date, take a case reserve that has
        fallen to zero for a closing.
    set_aside : bool
        Leave out faulty rows, such as a report before its accident, where they would be an
        error. The audit lists them with the amount at stake.
    accidents_from : str or date, optional
        Leave out earlier accidents, as a ledger needs that holds only the claims reported from
        this date. A month or year means its first day. The audit gives the amount left out.
    statuses : mapping, optional
        Your system's words for open and closed, as in ``{"open": ["In Suit", "Pending"]}``.
    types : mapping, optional
        Its transaction types, as in ``{"reserve": "RS"}``, for any of payment, expense, recovery,
        reserve, expense-reserve and ignore.
    reserve_is : {"balance", "change", "incurred", "incurred-change"}, optional
        What the reserve column holds, where its numbers do not tell.
    costs : {"indemnity", "expense", "all"}, optional
        Which to reserve, where the files tell them apart. `Audit.costs` says which it is.
    options : path, optional
        A TOML file with any of the arguments from `columns` on. Those given here come first.

    Returns
    -------
    Claims

    Raises
    ------
    InputError
        With the file, row, column and remedy.

    Warns
    -----
    ReserveWarning
        If the ledger seems to be truncated on the left, or an accident date to be mistyped.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> claims = br.read_claims(
    ...     "claims.csv", "transactions.csv", exposure="exposure.csv", valuation_date="2024-12-31"
    ... )
    >>> len(claims)
    2288

    A DataFrame will do too. Name any column whose header does not say what it is.

    >>> import pandas as pd
    >>> listing = pd.DataFrame(
    ...     {
    ...         "claim_id": ["A1", "A2"],
    ...         "Event": ["2024-01-15", "2024-06-02"],
    ...         "report_date": ["2024-02-01", "2024-06-20"],
    ...         "close_date": ["2024-09-30", None],
    ...         "paid": [1200.0, 300.0],
    ...         "case_reserve": [0.0, 2500.0],
    ...     }
    ... )
    >>> few = br.read_claims(listing, valuation_date="2024Q4", columns={"accident_date": "Event"})
    >>> few.audit.paid_to_date, few.audit.case_reserves
    (1500.0, 2500.0)
    """
    valuation = dates.last_day(valuation_date, "The valuation date")
    given = merged(
        options,
        {
            **{"columns": columns, "sheet": sheet, "date_order": date_order, "decimal": decimal},
            **{"encoding": encoding, "infer_closing": infer_closing, "set_aside": set_aside},
            **{"accidents_from": accidents_from, "statuses": statuses, "types": types},
            **{"reserve_is": reserve_is, "costs": costs},
        },
    )
    infer_closing, set_aside = given["infer_closing"], given["set_aside"]
    require_flags(infer_closing=infer_closing, set_aside=set_aside)
    reading = _reading(given)

    sources = {"claims": claims, "transactions": transactions, "exposure": exposure}
    tables = _load(sources, reading, infer_closing)
    ledger = arranged(tables.pop("claims"), tables.pop("transactions", None), valuation, reading)
    ledger = _with_plain_amounts(ledger, reading)
    ledger = ledger.without_faults(reading.warnings, set_aside=set_aside)
    if given["accidents_from"] is not None:
        start = dates.first_day(given["accidents_from"], "The first accident date")
        ledger = ledger.with_accidents_from(start, reading.warnings)
    whole = _whole(ledger, tables.get("exposure"), reading, infer_closing)
    listed = replace(ledger.claims, cells=ledger.claims.cells[["claim_id", "accident_date"]])
    del ledger  # the tables are as large as the claims, and cutting makes a copy
    known = cut(whole, valuation)
    strays = stray_warnings(known, listed)
    warn([*strays, *truncation_warnings(known)])
    return replace(known, reading_warnings=(*known.reading_warnings, *strays)) if strays else known


def read_exposure(source: Source, covariates: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The periods and segments of an exposure table by itself, for claims with some covariates."""
    reading = Reading({})
    table = _load({"exposure": source}, reading, infer_closing=False)["exposure"]
    periods = exposure_periods(table, covariates, reading.warnings)
    warn(reading.warnings)
    return periods


def _reading(given: Mapping[str, Any]) -> Reading:
    columns, sheets = given["columns"] or {}, given["sheet"] or {}
    require_type("columns", columns, Mapping)
    require_type("sheet, unless it is a name,", sheets, Mapping)
    return Reading(
        headers.named_columns(columns),
        sheets,
        statuses=own_words("statuses", given["statuses"] or {}, STATUSES),
        types=own_words("types", given["types"] or {}, TYPES),
        **{
            name: given[name]
            for name in ("date_order", "decimal", "encoding", "reserve_is", "costs")
        },
    )


def _load(
    sources: Mapping[str, Source | None], reading: Reading, infer_closing: bool
) -> dict[str, Table]:
    given = {role: each for role, each in sources.items() if each is not None or role == "claims"}
    for role in reading.sheets:
        if isinstance(given.get(role), pd.DataFrame | None):
            raise InputError(f"A sheet is named for the {role}, but no workbook is given for them.")
    wanted = dict(headers.COLUMNS_OF)
    if "transactions" in given:
        booked = ("date", "payment", *headers.TYPES)
        wanted["claims"] = tuple(column for column in wanted["claims"] if column not in booked)
    tables = {role: opened(source, role, wanted[role], reading) for role, source in given.items()}
    _check_named(tables, reading)
    require_columns(tables, infer_closing=infer_closing)
    return {role: load(tables.pop(role), reading) for role in given}


def _check_named(tables: Mapping[str, Opened], reading: Reading) -> None:
    written = [header for table in tables.values() for header in table.columns.written]
    for name, theirs in reading.columns.items():
        role, _, ours = name.rpartition(".")
        if not headers.find(theirs, written):
            raise unknown("header", theirs, dict.fromkeys(written))
        takers = [table.columns for own, table in tables.items() if role in ("", own)]
        if not any(headers.find(theirs, each.named.get(ours, ())) for each in takers):
            raise InputError(
                f"{theirs!r} is named as {name}, but is in no table that takes that column. Check "
                "both names."
            )


def _with_plain_amounts(ledger: Ledger, reading: Reading) -> Ledger:
    """The ledger with payments of the costs asked for, and case reserves as balances."""
    if ledger.transactions is not None:
        ledger = replace(
            ledger, transactions=by_head(untyped(ledger.transactions, reading), reading)
        )
    paying = ledger.transactions or ledger.claims
    if reading.costs in ("indemnity", "expense") and paying.costs is None:
        raise InputError(
            f"{paying.name}: does not tell indemnity from expense, so {reading.costs} cannot be "
            f"reserved alone. Name the column, as in {column_option('expense_paid')}, or the "
            'type, as in --type "expense=NAME".'
        )
    for table in filter(None, (ledger.claims, ledger.transactions)):
        reading.warnings.extend(uncounted_warnings(table, ledger.valuation))
    return as_balances(ledger, reading)


def _whole(ledger: Ledger, exposure: Table | None, reading: Reading, infer_closing: bool) -> Claims:
    """The claims with all that the tables hold, even after the valuation date."""
    claims, transactions, valuation = ledger.claims, ledger.transactions, ledger.valuation
    _check_span(claims, valuation)
    said = reading.warnings
    if infer_closing and (states_closings(claims) or (transactions and "status" in transactions)):
        said.append("No closing is inferred, since a status or closing date is given.")
    layout: Layout = "snapshots" if "evaluation_date" in claims else "listing"
    if not (has_amounts := transactions is not None or "paid" in claims):
        parts = layouts.from_dates(claims, valuation, said)
    elif transactions is not None:
        layout = "transactions"
        parts = layouts.from_transactions(claims, transactions, valuation, said)
    elif layout == "snapshots":
        parts = layouts.from_snapshots(claims, said)
    else:
        parts = layouts.from_listing(claims, valuation, said)
    periods = segments = pd.DataFrame()
    if exposure is not None:
        covariates = [*parts.record_covariates, *parts.movement_covariates]
        periods, segments = exposure_periods(exposure, covariates, said)
        if not (dates.days(periods["first"]) <= valuation).any():
            raise InputError(
                f"{exposure.name}: has no exposure by {valuation}. Check its dates, or omit it."
            )
    return Claims(
        valuation_day=valuation,
        layout=layout,
        **vars(parts),
        exposure=periods,
        exposure_covariates=segments,
        reading_notes=tuple(reading.notes),
        reading_warnings=tuple(said),
        set_aside_claims=ledger.claims_aside,
        set_aside_payments=float(ledger.paid_aside),
        costs=(transactions or claims).costs,
        has_amounts=has_amounts,
    )


def _check_span(claims: Table, valuation: np.datetime64) -> None:
    years = dates.clock(valuation) - dates.clock(claims.dates("accident_date")[0])
    claims.reject(
        years > MOST_YEARS,
        "accident_date",
        f"is more than {MOST_YEARS} years before the valuation date, {valuation}",
        "Correct one of the two dates",
    )
