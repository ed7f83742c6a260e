"""A model's settings as a short table, for a notebook and for the report."""

from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from bayes_reserve.rendering import words
from bayes_reserve.rendering.tables import Table
from bayes_reserve.reserving.model import ReserveModel

_LONGEST_LIST = 6


def blocks(settings: ReserveModel, title: str = "Model") -> Table:
    """A model as one row for each block."""
    arrivals, development = settings.arrivals, settings.development
    rows = {"Occurrence": _call(arrivals.occurrence), "Delay": _call(arrivals.delay)}
    if own := _changed(arrivals, but=("occurrence", "delay")):
        rows["Arrivals"] = own
    if parts := getattr(development, "parts", None):
        weights = getattr(development, "weights", None)
        for n, (name, part) in enumerate(parts.items()):
            share = f", {weights[n] / sum(weights):.0%}" if weights else ""
            rows[f"Development {name}{share}"] = _call(part)
    else:
        rows["Development"] = _call(development) if development else "none: it counts claims"
    if settings.recoveries.project:
        rows["Recoveries"] = _call(settings.recoveries)
    rows |= {f"Prior for {name}": repr(prior) for name, prior in settings.chosen_priors}
    if own := _changed(settings.valuation):
        rows["Valuation"] = own
    sampler = settings.sampler
    rows["Sampler"] = f"{sampler.chains} chains of {sampler.draws:,} draws"
    return Table.of_facts(title, rows)


def _call(value: Any) -> str:
    if is_dataclass(value):
        return f"{type(value).__name__}({_changed(value)})"
    if isinstance(value, tuple):
        shown = value if len(value) <= _LONGEST_LIST else (*value[:2], ..., value[-1])
        return f"[{', '.join('…' if each is ... else _call(each) for each in shown)}]"
    if isinstance(value, float):
        return words.number(value, 0).replace(",", "_") if abs(value) >= 1000 else f"{value:.4g}"
    return repr(value)


def _changed(block: Any, but: tuple[str, ...] = ()) -> str:
    """The settings that differ from their defaults. A family is always worth saying."""
    changed = []
    for setting in fields(block):
        value, factory = getattr(block, setting.name), setting.default_factory
        default = setting.default if factory is MISSING else factory()
        is_family = setting.name in ("family", "payments") and value is not None
        if setting.name not in but and (is_family or value != default):
            changed.append(f"{setting.name}={_call(value)}")
    return ", ".join(changed)
