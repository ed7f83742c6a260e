"""The options that say which claims to read, and how."""

import os
import shlex
import subprocess
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_reserve as br
from bayes_reserve.cli.assumptions import read_amount

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims

_FLAGS = {"columns": "--column", "statuses": "--status", "types": "--type"}


def _reading(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Reading the files", **settings)


def read_input(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Claims, loss runs, bordereaux or a flat file, as CSV, Excel or Parquet.",
        ),
    ],
    valuation_date: Annotated[
        str, typer.Option(metavar="DATE", help="Later records are left out.")
    ],
    transactions: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Dated payments. Repeatable.")
    ] = None,
    exposure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Exposure by period, or policy records.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _reading(metavar="OURS=THEIRS", help="Your header for one of our columns. Repeatable."),
    ] = None,
    status: Annotated[
        list[str] | None,
        _reading(metavar="OURS=THEIRS", help="Your word for open or closed. Repeatable."),
    ] = None,
    type_: Annotated[
        list[str] | None,
        _reading(
            "--type",
            metavar="OURS=THEIRS",
            help="Your transaction type for payment, expense, recovery, reserve, "
            "expense-reserve or ignore. Repeatable.",
        ),
    ] = None,
    reserve_is: Annotated[
        str | None,
        _reading(
            metavar="FORM",
            help="What the reserve column holds: balance, change, incurred or incurred-change.",
        ),
    ] = None,
    costs: Annotated[
        str | None, _reading(metavar="WHICH", help="Reserve indemnity, expense or all.")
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
    options: Annotated[
        Path | None, _reading(metavar="FILE", help="Take these options from a TOML file.")
    ] = None,
    save_options: Annotated[
        Path | None, _reading(metavar="FILE", help="Keep them in one, once the claims are read.")
    ] = None,
) -> "Claims":
    """Read the claims that the options name."""
    from bayes_reserve.reading import saved_options as kept
    from bayes_reserve.reading.missing_columns import MissingColumns

    sheets = [name if "=" in name else f"claims={name}" for name in sheet or ()]
    given: dict[str, Any] = {
        "columns": _pairs("--column", column or [], '"accident_date=Date of Loss"'),
        "statuses": _words("--status", status or [], '"open=In Suit"'),
        "types": _words("--type", type_ or [], "reserve=RS"),
        "sheet": _pairs("--sheet", sheets, "transactions=Payments"),
        **{"reserve_is": reserve_is, "costs": costs, "date_order": date_order, "decimal": decimal},
        **{"encoding": encoding, "infer_closing": infer_closing, "set_aside": set_aside},
        "accidents_from": accidents_from,
    }
    named: dict[str, Any] = {
        "valuation_date": valuation_date,
        "exposure": exposure,
        "options": options,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ReserveWarning)  # the audit holds them
            claims = br.read_claims(files, transactions or None, **named, **given)
    except MissingColumns as error:
        given["columns"] |= error.columns
        command = _command(files, {"transactions": transactions, **named, **given})
        raise br.InputError(f"{error}\nTo try them:\n{command}") from None
    if save_options:
        kept.write(save_options, kept.merged(options, given))
    return claims if above is None else claims.above(read_amount(above))


def _command(files: list[Path], options: dict[str, Any]) -> str:
    """The `check` command with some options, quoted for this system's shell."""
    words = ["bayes-reserve", "check", *map(str, files)]
    for name, value in options.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        if isinstance(value, dict):
            listed = {ours: [own] if isinstance(own, str) else own for ours, own in value.items()}
            value = [f"{ours}={theirs}" for ours in listed for theirs in listed[ours]]
        for each in filter(None, value if isinstance(value, list) else [value]):
            words += [flag] if each is True else [flag, str(each)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _words(flag: str, given: list[str], example: str) -> dict[str, list[str]]:
    words: dict[str, list[str]] = {}
    for pair in given:
        ((ours, theirs),) = _pairs(flag, [pair], example).items()
        words.setdefault(ours.lower(), []).append(theirs)
    return words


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
