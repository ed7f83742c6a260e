"""The options that say which claims to read, and how."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bayes_reserve as br

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims


def read_input(
    file: Annotated[
        Path, typer.Argument(help="Claims or loss runs, as CSV, gzipped CSV or Parquet.")
    ],
    valuation_date: Annotated[
        str, typer.Option(metavar="DATE", help="Later records are left out.")
    ],
    transactions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Dated payments.")
    ] = None,
    exposure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Exposure by period.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="OURS=THEIRS", help="Your header for one of our columns. Repeatable."),
    ] = None,
) -> "Claims":
    """Read the claims that the options name."""
    columns = {}
    for pair in column or ():
        ours, _, theirs = pair.partition("=")
        if not theirs or ours.strip() in columns:
            raise br.InputError(
                f"--column {pair!r} cannot be used. Name each of our columns once, as in "
                '--column "accident_date=Date of Loss".'
            )
        columns[ours.strip()] = theirs
    return br.read_claims(
        file, transactions, valuation_date=valuation_date, exposure=exposure, columns=columns
    )
