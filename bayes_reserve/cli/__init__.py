"""The command line. Heavy imports wait until a command needs them."""

import sys

import typer

from bayes_reserve.cli.commands import BAD_INPUT, app
from bayes_reserve.errors import InputError


def main() -> None:
    """Run the command line. Bad input ends in a message, not a traceback."""
    try:
        app(prog_name="bayes-reserve")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
