"""Short tables for a notebook. Showing claims must not wait for PyMC, so it is not imported."""

from dataclasses import MISSING, fields, is_dataclass
from typing import TYPE_CHECKING, Any

from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import Notice
from bayes_reserve.rendering.html import fragment
from bayes_reserve.rendering.tables import Table
from bayes_reserve.report import exhibits

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims
    from bayes_reserve.reserving.backtesting import Backtest
    from bayes_reserve.reserving.fit import Fit
    from bayes_reserve.reserving.model import ReserveModel
    from bayes_reserve.reserving.reserves import Reserves

_LONGEST_LIST = 6


def claims(ledger: "Claims") -> str:
    """The control totals and the warnings."""
    return fragment(exhibits.audit(ledger.audit))


def model(settings: "ReserveModel") -> str:
    """Each block, with the settings that are not its defaults."""
    return fragment([blocks(settings)])


def fit(fitted: "Fit") -> str:
    """The verdicts, the model and what it chose."""
    title = f"Fit of {len(fitted.claims):,} claims at {fitted.claims.valuation_day}"
    notices = [exhibits.convergence(fitted.diagnostics), exhibits.verdict(fitted)]
    notices += map(Notice, fitted.warnings)
    return fragment([blocks(fitted.model, title), *notices, *exhibits.choices(fitted)])


def reserves(result: "Reserves") -> str:
    """The distribution, and the liability where there are assumptions for one."""
    valued = [exhibits.by_basis(result), exhibits.liability(result)] if result._is_valued else []
    warnings = map(Notice, result.warnings)
    return fragment([*warnings, exhibits.overall(result), *valued, *exhibits.booked(result)])


def backtest(result: "Backtest") -> str:
    """The scores and the failures."""
    return fragment([exhibits.scores(result), *exhibits.failures(result)])


def blocks(settings: "ReserveModel", title: str = "Model") -> Table:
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
