"""The command line. Heavy imports wait until a command needs them."""

import gc
import sys

import typer

from bayes_reserve.cli.commands import BAD_INPUT, app
from bayes_reserve.errors import InputError


def main() -> None:
    """Run the command line. Bad input ends in a message, not a traceback."""
    gc.set_threshold(100_000, 20)  # imports and graphs make many objects, and little garbage
    try:
        app(prog_name="bayes-reserve")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
