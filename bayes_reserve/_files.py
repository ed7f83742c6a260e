"""Files that ship with the package, and safe writing.

Scratch files and folders are made as any others are, not by `tempfile`. Its own admit only their
owner, even after a rename, and on Windows it can retry almost for ever in an unwritable folder.
"""

import os
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import gettempdir
from typing import Any, TypeGuard

from bayes_reserve.errors import InputError

PathLike = str | os.PathLike[str]


def is_path(source: object) -> TypeGuard[PathLike]:
    """Whether an argument names a file."""
    return isinstance(source, str | os.PathLike)


def shipped(folder: str) -> Path:
    """The `models` or `data` folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = _unused(target.parent, ".part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def scratch_folder(parent: Path, suffix: str) -> Path:
    """A new folder, with the rights that `parent` gives."""
    (folder := _unused(parent, suffix)).mkdir()
    return folder


def private_folder() -> Path:
    """A new folder among the system's temporary ones, which other users cannot open."""
    (folder := Path(gettempdir()) / f"bayes-reserve-{uuid.uuid4().hex[:12]}").mkdir(0o700)
    return folder


def probe(folder: PathLike) -> None:
    """Make a folder if need be, and raise `OSError` unless a file can be written there."""
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    trial = _unused(folder, ".part")
    try:
        trial.write_bytes(b"?")  # a full disk still takes an empty file
    finally:
        trial.unlink(missing_ok=True)


def _unused(folder: Path, suffix: str) -> Path:
    """Short, since Windows limits a path to 260 characters."""
    return folder / f".{uuid.uuid4().hex[:12]}{suffix}"


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a user's TOML file."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError) as error:
        raise InputError(f"{path}: cannot be read as TOML ({error}). Correct the file.") from None
