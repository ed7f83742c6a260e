"""A file's settled options, kept as TOML for the next quarter."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from bayes_reserve._files import PathLike, read_toml, replacing
from bayes_reserve.errors import InputError, require_choice

KEPT = (
    *("date_order", "decimal", "encoding", "reserve_is", "costs", "infer_closing", "set_aside"),
    *("accidents_from", "sheet", "columns", "statuses", "types"),
)
"""The arguments of `read_claims` that say how to read a file, whichever quarter it is of."""


def merged(path: PathLike | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a file, with those `given` in their place or added to them."""
    options = {} if path is None else _read(Path(path).expanduser())
    for name, value in given.items():
        kept = options.get(name)
        if name == "sheet":
            kept, value = ({"claims": v} if isinstance(v, str) else v for v in (kept, value))
        if (
            name in ("statuses", "types")
            and isinstance(kept, Mapping)
            and isinstance(value, Mapping)
        ):
            value = _words_merged(kept, value)
        elif isinstance(kept, Mapping) and isinstance(value, Mapping):
            value = {**kept, **value}
        is_unset = value is None or value is False or (isinstance(value, Mapping) and not value)
        options[name] = kept if is_unset and kept is not None else value
    return options


def write(path: PathLike, options: Mapping[str, Any]) -> None:
    """Keep the options that are set."""
    chosen = {name: options[name] for name in KEPT if options.get(name)}
    try:
        with replacing(path) as scratch:
            scratch.write_text(tomlkit.dumps(chosen), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Choose another place.") from None


def _read(path: Path) -> dict[str, Any]:
    options = read_toml(path)
    for name in options:
        require_choice(f"option in {path}", name, KEPT)
    return options


def _words_merged(kept: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, list[Any]]:
    meaning = {
        word: ours
        for table in (kept, given)
        for ours, words in table.items()
        for word in (words if isinstance(words, list | tuple | set) else [words])
    }
    return {ours: [word for word in meaning if meaning[word] == ours] for ours in meaning.values()}
