"""Telling the layout from the columns, with flat files split and listings numbered."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.reading.faults import Ledger
from bayes_reserve.reading.forms.settings import Reading, column_option
from bayes_reserve.reading.table import Table
from bayes_reserve.reading.transaction_types import is_type_header

_OF_A_CLAIM = ("accident_date", "report_date", "close_date", "last_transaction_date")


def arranged(
    claims: Table, transactions: Table | None, valuation: np.datetime64, reading: Reading
) -> Ledger:
    """The tables as a listing, as claims and transactions, or as loss runs."""
    if not len(claims):
        raise InputError(f"{claims.name}: has no rows. Give a table with at least one claim.")
    is_flat = "date" in claims and "payment" in claims
    if "evaluation_date" in claims:
        is_complete = transactions is None and not is_flat and "close_date" not in claims
        is_loss_run = is_complete and "claim_id" in claims and "status" in claims
        # A listing may say in every row which date it is of.
        if not is_loss_run and (claims.dates("evaluation_date")[1] == valuation).all():
            claims = replace(claims, cells=claims.cells.drop(columns="evaluation_date"))
        elif transactions is not None or is_flat:
            raise InputError(
                f"{claims.name} holds loss runs, which take the place of transactions. Leave out "
                f"the transactions, or the column {claims.headers['evaluation_date']!r}."
            )
        else:
            return Ledger(claims, None, valuation)
    if is_flat:
        return Ledger(*_split(claims, reading), valuation)
    if transactions is None and "claim_id" not in claims:
        claims = _numbered(claims, reading)
    return Ledger(claims, transactions, valuation)


def _split(flat: Table, reading: Reading) -> tuple[Table, Table]:
    """The claims and the transactions of a table that repeats a claim on each payment's row.

    A column that never changes within a claim describes the claim as it stands. Any other
    holds after its row's transaction.
    """
    cells, ids = flat.cells.reset_index(drop=True), flat.ids()
    claim = np.where(ids == "", -1 - np.arange(len(flat)), pd.factorize(ids)[0])
    further = cells.columns.difference(["claim_id", "date", "payment"], sort=False)
    by_claim = cells[further].groupby(claim)
    changes = by_claim.nunique().max() > 1
    changes[list(flat.reserve_parts)] = changes.get("case_reserve", False)
    changes[[column for column in further if is_type_header(flat.headers[column])]] = True
    moving = [column for column in further if changes[column] and column not in _OF_A_CLAIM]
    fixed = further.difference(moving, sort=False)
    dates = [column for column in _OF_A_CLAIM if column in fixed]

    # Rows that disagree about a claim's dates stay apart, and are then faults like any repeated id.
    claims = cells[["claim_id", *fixed]].fillna(by_claim[list(fixed)].transform("first"))
    is_new = ~claims[dates].assign(claim=claim).duplicated().to_numpy()
    amounts = [column for column in ("payment", "case_reserve") if column in ("payment", *moving)]
    is_booked = cells["date"].notna() | (cells[amounts].fillna(0.0) != 0).any(axis=1)
    if "status" in moving:  # a claim without a transaction has only its own row to say it
        claims["status"] = cells["status"].mask(is_booked.groupby(claim).transform("any"))
    if "paid" in moving:
        reading.warnings.append(
            f"{flat.headers['paid']!r} in {flat.name} changes within claims, and is not used."
        )
    booked = cells[["claim_id", "date", "payment", *moving]]
    after = ", ".join(repr(flat.headers[column]) for column in moving if column not in flat.hidden)
    reading.note(
        "claims",
        "each row is a transaction, with its claim's columns repeated."
        + (
            f" These change within a claim, so they hold after their row: {after}." if after else ""
        ),
    )
    return (
        replace(flat, cells=claims.set_axis(flat.cells.index), seconds=None).only(is_new),
        replace(flat, cells=booked.set_axis(flat.cells.index)).only(is_booked),
    )


def _numbered(listing: Table, reading: Reading) -> Table:
    """A listing with its claims numbered from 1."""
    copies = listing.cells.duplicated().sum()
    reading.warnings.append(
        f"{listing.name} has no claim ids, so each row is taken as one claim"
        + (f", even the {copies:,} that repeat another in every cell" if copies else "")
        + f". If a column holds ids, name it with {column_option('claim_id')}."
    )
    ids = pd.array(np.arange(1, len(listing) + 1)).astype("string[pyarrow]")
    headers = {**listing.headers, "claim_id": "claim_id"}
    return replace(listing, cells=listing.cells.assign(claim_id=ids), headers=headers)
