"""The way back from a recommended recipe to its paper's form, for priors that only that has."""

from dataclasses import fields, is_dataclass, replace
from typing import Any


def rebased(own: Any, recommended: Any, paper: Any) -> Any:
    """The paper's settings, with the changes that the user made to the recommended ones."""
    if own == recommended:
        return paper
    if not (is_dataclass(own) and type(own) is type(recommended) is type(paper)):
        return own
    names = [setting.name for setting in fields(own)]
    each = {n: rebased(getattr(own, n), getattr(recommended, n), getattr(paper, n)) for n in names}
    return replace(own, **each)  # type: ignore[type-var]
