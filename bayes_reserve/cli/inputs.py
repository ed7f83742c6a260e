"""The options that say which claims to read, and how."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_reserve as br
from bayes_reserve.cli.assumptions import read_amount

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims


def _reading(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Reading the files", **settings)


def read_input(
    file: Annotated[
        Path, typer.Argument(help="Claims, loss runs or a flat file, as CSV, Excel or Parquet.")
    ],
    valuation_date: Annotated[
        str, typer.Option(metavar="DATE", help="Later records are left out.")
    ],
    transactions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Dated payments.")
    ] = None,
    exposure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Exposure by period, or policy records.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _reading(metavar="OURS=THEIRS", help="Your header for one of our columns. Repeatable."),
    ] = None,
    sheet: Annotated[
        list[str] | None,
        _reading(metavar="NAME", help="The claims' sheet, or as in transactions=NAME. Repeatable."),
    ] = None,
    date_order: Annotated[
        str | None, _reading(metavar="ORDER", help="day-first, month-first or year-first.")
    ] = None,
    decimal: Annotated[
        str | None, _reading(metavar="MARK", help="The decimal mark: a point or a comma.")
    ] = None,
    encoding: Annotated[
        str | None, _reading(metavar="NAME", help="The code page of files that are not Unicode.")
    ] = None,
    infer_closing: Annotated[
        bool, _reading("--infer-closing", help="A case reserve that falls to zero is a closing.")
    ] = False,
    set_aside: Annotated[
        bool, _reading("--set-aside", help="Leave out faulty rows, and show the amount at stake.")
    ] = False,
    accidents_from: Annotated[
        str | None, _reading(metavar="DATE", help="Leave out earlier accidents.")
    ] = None,
    above: Annotated[
        str | None,
        _reading(
            metavar="AMOUNT", help="A reinsurer's view: claims once their incurred passes it."
        ),
    ] = None,
) -> "Claims":
    """Read the claims that the options name."""
    columns = _pairs("--column", column or [], '"accident_date=Date of Loss"')
    sheets = [name if "=" in name else f"claims={name}" for name in sheet or ()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.ReserveWarning)  # the audit holds them
        claims = br.read_claims(
            file,
            transactions,
            valuation_date=valuation_date,
            exposure=exposure,
            columns=columns,
            sheet=_pairs("--sheet", sheets, "transactions=Payments"),
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            infer_closing=infer_closing,
            set_aside=set_aside,
            accidents_from=accidents_from,
        )
    return claims if above is None else claims.above(read_amount(above))


def _pairs(flag: str, given: list[str], example: str) -> dict[str, str]:
    pairs = {}
    for pair in given:
        ours, _, theirs = pair.partition("=")
        if not theirs or ours.strip() in pairs:
            raise br.InputError(
                f"{flag} {pair!r} cannot be used. Give each name once, as in {flag} {example}."
            )
        pairs[ours.strip()] = theirs
    return pairs
