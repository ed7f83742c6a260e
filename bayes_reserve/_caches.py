"""Folders for numba's and PyTensor's compiled code, where their usual ones cannot be written.

Neither works without one, and both look for it as they are imported or first used. So the packages
that import them call `find_room` first. Matplotlib falls back on a temporary folder by itself.
"""

import atexit
import logging
import os
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from bayes_reserve._files import PathLike, private_folder, probe
from bayes_reserve.errors import InputError

_REMEDY = "Set NUMBA_CACHE_DIR and PYTENSOR_FLAGS=base_compiledir=... to folders that you can write"


@cache
def find_room() -> None:
    """Leave each cache where it is if it can be written, and otherwise move it."""
    _for_numba()
    _for_pytensor()


def _for_numba() -> None:
    """Its own search ends in an error, and on Windows can hang in an unwritable folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    in_tree = (file.with_name("__pycache__") for file in Path(__file__).parent.rglob("__init__.py"))
    if all(map(_is_writable, [chosen] if chosen else in_tree)):
        return
    from numba import config
    from numba.misc.appdirs import user_cache_dir

    own = user_cache_dir("numba", appauthor=False)
    os.environ["NUMBA_CACHE_DIR"] = own if _is_writable(own) else str(_for_this_run() / "numba")
    config.reload_config()


def _for_pytensor() -> None:
    if "pytensor" in sys.modules or "compiledir" in _pytensor_settings():
        return
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    if not _is_writable(Path(local, "PyTensor") if local else "~/.pytensor"):
        flag = f'base_compiledir="{(_for_this_run() / "pytensor").as_posix()}"'
        os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"


def _pytensor_settings() -> str:
    """The text of the user's own flags and files."""
    text = os.environ.get("PYTENSOR_FLAGS", "")
    usual = f"~/.pytensorrc{os.pathsep}~/.pytensorrc.txt"
    for name in os.environ.get("PYTENSORRC", usual).split(os.pathsep):
        with suppress(OSError, RuntimeError):
            text += Path(name).expanduser().read_text(errors="replace")
    return text


def _is_writable(folder: PathLike) -> bool:
    try:
        probe(folder)
    except (OSError, RuntimeError):  # the latter for a user without a home
        return False
    return True


@cache
def _for_this_run() -> Path:
    try:
        folder = private_folder()
    except OSError:
        raise InputError(f"There is no folder for compiled code. {_REMEDY}.") from None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    logging.getLogger("bayes_reserve").warning(
        "Compiled code cannot be kept in its usual folders, so each run compiles it again. %s.",
        _REMEDY,
    )
    return folder
