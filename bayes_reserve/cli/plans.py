"""The TOML file that lists the portfolios of `bayes-reserve batch`."""

from pathlib import Path
from typing import Any

from bayes_reserve._files import read_toml
from bayes_reserve.errors import require_choice, require_type

_FILES = ("claims", "transactions", "exposure", "options")


def read_plan(path: Path) -> dict[str, Any]:
    """The arguments of `run_portfolios`. Paths in the plan start from its own folder."""
    plan = read_toml(path)
    for key in plan:
        require_choice(f"setting in {path}", key, ["model", "at", "correlation", "portfolios"])
    require_type(f"portfolios in {path}", plan.get("portfolios"), dict)
    portfolios, models = {}, {}
    for name, settings in plan["portfolios"].items():
        require_type(f"portfolios.{name} in {path}", settings, dict)
        recipe = str(settings.pop("model", plan.get("model", "default")))
        models[name] = path.parent / recipe if (path.parent / recipe).is_file() else recipe
        files = {key: _from(path.parent, settings[key]) for key in _FILES if key in settings}
        portfolios[name] = settings | files
    options = {key: plan.get(key) for key in ("at", "correlation")}
    return {"portfolios": portfolios, "model": models, **options}


def _from(folder: Path, named: Any) -> Path | list[Path]:
    if isinstance(named, list):
        return [folder / Path(str(each)).expanduser() for each in named]
    return folder / Path(str(named)).expanduser()
