"""Recipes: a `ReserveModel` as plain data, in a TOML file or a saved fit."""

import tomllib
from dataclasses import MISSING, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, get_args

from bayes_reserve._files import PathLike, shipped
from bayes_reserve.blocks.arrivals.block import Arrivals
from bayes_reserve.blocks.automatic import Automatic
from bayes_reserve.blocks.balances.block import Balances
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.chains.hazards import Hazards
from bayes_reserve.blocks.chains.markov import Markov
from bayes_reserve.blocks.common.base import Development
from bayes_reserve.blocks.common.priors import Prior
from bayes_reserve.blocks.increments.block import Increments
from bayes_reserve.blocks.link_ratios.block import LinkRatios
from bayes_reserve.blocks.recoveries.block import Recoveries
from bayes_reserve.blocks.renewal.block import Renewal
from bayes_reserve.claims.classes import Classes
from bayes_reserve.errors import InputError, require_choice, require_whole
from bayes_reserve.inference.sampling import Sampler
from bayes_reserve.projection.treaties import ExcessOfLoss, Treaty
from bayes_reserve.projection.valuation import Valuation
from bayes_reserve.reserving.model import ReserveModel

RECIPE_FORMAT = 1
DEVELOPMENTS = {
    block.name: block
    for block in (Automatic, Balances, Blend, Hazards, Increments, LinkRatios, Markov, Renewal)
}
_TREATIES = {treaty.type: treaty for treaty in get_args(Treaty)}
_SECTIONS = (
    "format",
    "arrivals",
    "development",
    "recoveries",
    "classes",
    "priors",
    "sampler",
    "valuation",
)


def load_model(recipe: PathLike = "default") -> ReserveModel:
    """Load a model from a recipe.

    Parameters
    ----------
    recipe : str or path
        The name of a recipe that comes with the package, such as ``"default"``, ``"hazards"``
        or ``"ibnr-count"``, or the path of a TOML file. A published model's plain name gives the
        form that we recommend, and a name such as ``"hazards-paper"`` the paper's own.

    Returns
    -------
    ReserveModel

    Examples
    --------
    >>> import bayes_reserve as br
    >>> br.load_model("hazards").development.name
    'hazards'

    A recipe of your own needs only the settings that it changes.

    >>> from pathlib import Path
    >>> _ = Path("counts.toml").write_text('arrivals.delay.family = "weibull"')
    >>> br.load_model("counts.toml").arrivals.delay.family
    'weibull'
    """
    named = shipped_recipes()
    path = named.get(str(recipe), Path(recipe).expanduser())
    if not path.is_file():
        raise InputError(
            f"There is no recipe {str(recipe)!r}. Give the path of a TOML file, or one of: "
            f"{', '.join(named)}."
        )
    try:
        model = from_recipe(tomllib.loads(path.read_text(encoding="utf-8-sig")))
        return model._named(str(recipe) if str(recipe) in named else None)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError) as error:
        raise InputError(f"{recipe}: cannot be read as TOML ({error}). Correct the file.") from None
    except InputError as error:
        raise InputError(f"{recipe}: {error}") from None


def shipped_recipes() -> dict[str, Path]:
    """The recipes that come with the package, by name."""
    return {path.stem: path for path in sorted(shipped("models").glob("*.toml"))}


def from_recipe(recipe: dict[str, Any]) -> ReserveModel:
    """The model that a recipe describes."""
    for key in recipe:
        require_choice("section", key, _SECTIONS)
    require_whole("format", recipe.get("format", 1), 1)
    if recipe.get("format", 1) > RECIPE_FORMAT:
        raise InputError(
            f"The recipe has format {recipe['format']}, and this release reads up to "
            f"{RECIPE_FORMAT}. Upgrade bayes_reserve."
        )
    development = (
        _development(recipe["development"], "development") if "development" in recipe else None
    )
    priors = {}
    for name, settings in _table(recipe.get("priors", {}), "priors").items():
        settings = dict(_table(settings, f"priors.{name}"))
        priors[name] = Prior(settings.pop("distribution", None), **settings)
    return ReserveModel(
        _settings(Arrivals, recipe.get("arrivals", {}), "arrivals"),
        development,
        priors=priors,
        sampler=_settings(Sampler, recipe.get("sampler", {}), "sampler"),
        valuation=_valuation(recipe.get("valuation", {})),
        recoveries=_settings(Recoveries, recipe.get("recoveries", {}), "recoveries"),
        classes={
            name: _settings(Classes, settings, f"classes.{name}")
            for name, settings in _table(recipe.get("classes", {}), "classes").items()
        },
    )


def to_recipe(model: ReserveModel) -> dict[str, Any]:
    """A model as a recipe with every setting spelt out."""
    recipe: dict[str, Any] = {
        "format": RECIPE_FORMAT,
        "arrivals": _plain(model.arrivals),
        "sampler": _plain(model.sampler),
        "valuation": _plain(model.valuation),
        "priors": {
            name: {"distribution": prior.distribution, **dict(prior.parameters)}
            for name, prior in model.chosen_priors
        },
    }
    if model.sampler.backend == Sampler.backend:  # kept fits are known by their recipes
        del recipe["sampler"]["backend"]
    if model.development:
        recipe["development"] = _plain(model.development)
    if model.recoveries != Recoveries():
        recipe["recoveries"] = _plain(model.recoveries)
    if model.classes:
        recipe["classes"] = _plain(model.classes)
    return recipe


def _table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table of settings, as in [{where}], not {value!r}.")
    return value


def _development(table: Any, where: str) -> Any:
    settings = dict(_table(table, where))
    block = settings.pop("block", Hazards.name)
    blocks = DEVELOPMENTS | _own_blocks(Development)
    require_choice("development block", block, blocks)
    if block == Blend.name:
        parts = _table(settings.get("parts"), f"{where}.parts")
        settings["parts"] = {
            name: _development(part, f"{where}.parts.{name}") for name, part in parts.items()
        }
    return _settings(blocks[block], settings, where)


def _own_blocks(base: Any) -> dict[str, type]:
    """The blocks that the user has defined by now. A file never makes the package import any."""
    found: dict[str, Any] = {}
    for kind in base.__subclasses__():
        found |= _own_blocks(kind)
        if is_dataclass(kind) and (name := vars(kind).get("name")) and name not in DEVELOPMENTS:
            found[name] = kind
    return found


def _valuation(table: Any) -> Valuation:
    settings, treaties = dict(_table(table, "valuation")), []
    listed = settings.pop("treaty", [])
    for each in listed if isinstance(listed, list | tuple) else [listed]:
        terms = dict(_table(each, "[valuation.treaty]"))
        require_choice("type of treaty", kind := terms.pop("type", ExcessOfLoss.type), _TREATIES)
        treaties.append(_settings(_TREATIES[kind], terms, "valuation.treaty"))
    return replace(_settings(Valuation, settings, "valuation"), treaty=treaties)


def _settings(kind: Any, table: Any, where: str) -> Any:
    """Make a dataclass from a table, and those within it from their own."""
    types = {setting.name: setting.type for setting in fields(kind)}
    values = {}
    for name, value in _table(table, where).items():
        require_choice(f"setting in [{where}]", name, types)
        inner = next(filter(is_dataclass, (types[name], *get_args(types[name]))), None)
        values[name] = _settings(inner, value, f"{where}.{name}") if inner else value
    for setting in fields(kind):
        if setting.name not in values and setting.default is setting.default_factory is MISSING:
            raise InputError(f"[{where}] needs the setting {setting.name}. Add it.")
    return kind(**values)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        settings = {setting.name: getattr(value, setting.name) for setting in fields(value)}
        kind = {"block": getattr(value, "name", None), "type": getattr(value, "type", None)}
        return _plain(kind | settings)
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items() if each is not None}
    return value.item() if hasattr(value, "item") else value
