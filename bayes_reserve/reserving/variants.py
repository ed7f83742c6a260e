"""The forms of a model that some lists of settings make."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.reserving.model import ReserveModel

Path = tuple[str, ...]
_BLOCKS = ("development", "arrivals")


def variants(model: ReserveModel, settings: Mapping[str, Any]) -> dict[tuple[Any, ...], Any]:
    """The model under every combination of the settings' values, by those values' labels."""
    paths = [_path(model, name) for name in settings]
    choices = [_labelled(name, values) for name, values in settings.items()]
    models = {}
    for labels in product(*choices):
        values = [each[label] for each, label in zip(choices, labels, strict=True)]
        try:
            changed = _changes(model, dict(zip(paths, values, strict=True)))
            models[labels] = model.replace(**changed)
        except InputError as error:
            given = ", ".join(f"{n}={label!r}" for n, label in zip(settings, labels, strict=True))
            raise InputError(f"With {given}: {error}") from None
    return models


def _path(model: ReserveModel, name: str) -> Path:
    """The way from the model to a setting. A bare name is first sought in the development."""
    first, *rest = name.replace(".", "__").split("__")
    known: dict[str, Path] = dict.fromkeys(_BLOCKS, ())
    for block in _BLOCKS:
        known = dict.fromkeys(_names(getattr(model, block)), (block,)) | known
    require_choice("setting", first, known)
    return (*known[first], first, *rest)


def _labelled(name: str, values: Any) -> dict[Any, Any]:
    if isinstance(values, Mapping):
        labelled = dict(values)
    elif isinstance(values, Iterable) and not isinstance(values, str):
        listed = list(values)
        labelled = {v if isinstance(v, str | Real) else repr(v): v for v in listed}
        if len(labelled) < len(listed):
            raise InputError(f"{name} lists a value twice. Give each once.")
    else:
        raise InputError(f"{name} needs a list of the values to compare, as in [{values!r}, ...].")
    if not labelled:
        raise InputError(f"{name} lists no value. Give those to compare.")
    return labelled


def _changes(settings: Any, values: Mapping[Path, Any]) -> dict[str, Any]:
    """New values for some fields. A dataclass changes once, as its settings may go together."""
    changes = {}
    for name in dict.fromkeys(path[0] for path in values):
        require_choice(f"setting of {type(settings).__name__}", name, _names(settings))
        own = values.get((name,), getattr(settings, name))
        inner = {path[1:]: v for path, v in values.items() if path[0] == name and path[1:]}
        if inner and not is_dataclass(own):
            raise InputError(f"{name} is {own!r}, which has no settings. List whole values of it.")
        changes[name] = replace(own, **_changes(own, inner)) if inner else own
    return changes


def _names(settings: Any) -> list[str]:
    return [each.name for each in fields(settings)] if is_dataclass(settings) else []
