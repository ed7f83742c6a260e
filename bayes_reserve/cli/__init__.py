"""The command line. Heavy imports wait until a command needs them."""

import atexit
import gc
import sys
from typing import NoReturn

import typer

from bayes_reserve.cli.commands import BAD_INPUT, app
from bayes_reserve.cli.streams import forgiving
from bayes_reserve.errors import InputError


def main() -> None:
    """Run the command line. Bad input ends in a message, not a traceback."""
    gc.set_threshold(100_000, 20)  # imports and graphs make many objects, and little garbage
    atexit.register(gc.freeze)  # or Python would search them all for garbage as it ends
    with forgiving() as out:
        try:
            app(prog_name="bayes-reserve")
        except InputError as error:
            _fail(str(error))
        except MemoryError:
            _fail("There is not enough memory. Close other programs, or ask for fewer --draws.")
        except OSError as error:
            _fail(f"{error}. Check that the disk has room, and that you may use that file.")
        except SystemExit as stop:
            if out.failure and not stop.code:
                _fail(f"The printed text was lost ({out.failure.strerror}). Send it elsewhere.")
            raise


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    sys.exit(BAD_INPUT)
