"""The terms of reinsurance treaties."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayes_reserve.errors import InputError, require_positive, require_whole
from bayes_reserve.projection.curves import Rates, checked_index


@dataclass(frozen=True)
class ExcessOfLoss:
    r"""A layer of excess-of-loss reinsurance on each claim's cumulative payments.

    A claim that has paid :math:`P`, past payments included, has cost the layer
    :math:`\min((P - \text{retention})^+, \text{limit})`.

    Parameters
    ----------
    retention : float
        What the insurer keeps of each claim before the layer pays.
    limit : float, optional
        The width of the layer. By default it is unlimited.
    share : float
        The part of the layer that is placed. All other terms are for the whole layer.
    aggregate_deductible, aggregate_limit : float, optional
        They apply to the layer's losses of each accident year, in the order of payment.
    index : float or mapping, optional
        An index clause, with a yearly rate or with levels by date. Retention and limit grow by a
        claim's payments over the same payments at the prices of its accident year's first day.
    accident_years : int or sequence of int, optional
        The years that are covered; by default all. Give one treaty for each set of terms.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> print(br.ExcessOfLoss(500_000, 1_000_000, share=0.8, accident_years=range(2015, 2020)))
    80% of 1,000,000 xs 500,000, accident years 2015-2019
    >>> layered = fit.reserves(1000, seed=1, treaty=br.ExcessOfLoss(retention=50_000))
    >>> layered.bases
    ('gross', 'ceded', 'net')
    """

    type: ClassVar[str] = "excess-of-loss"

    retention: float
    limit: float | None = None
    _: KW_ONLY
    share: float = 1.0
    aggregate_deductible: float = 0.0
    aggregate_limit: float | None = None
    index: Rates | None = None
    accident_years: Sequence[int] | None = None

    def __post_init__(self) -> None:
        _check_cover(self)
        for name in ("retention", "aggregate_deductible"):
            if getattr(self, name) != 0:
                require_positive(f"A treaty's {name}, unless zero,", getattr(self, name))
        for name in ("limit", "aggregate_limit"):
            if getattr(self, name) == inf:
                object.__setattr__(self, name, None)
            if getattr(self, name) is not None:
                require_positive(f"A treaty's {name}", getattr(self, name))
        if self.index is not None:
            object.__setattr__(self, "index", checked_index("the index clause", self.index))

    def __str__(self) -> str:
        width = f"{self.limit:,.12g}" if self.limit else "unlimited"
        terms = [f"{_share(self)} of " * (self.share < 1) + f"{width} xs {self.retention:,.12g}"]
        if self.aggregate_deductible:
            terms.append(f"annual aggregate deductible {self.aggregate_deductible:,.12g}")
        if self.aggregate_limit:
            terms.append(f"annual aggregate limit {self.aggregate_limit:,.12g}")
        if self.index is not None:
            rate = f" at {self.index * 100:g}% a year" if isinstance(self.index, float) else ""
            terms.append(f"indexed{rate}")
        return ", ".join(terms + _years(self))


@dataclass(frozen=True)
class QuotaShare:
    """A fixed share of every payment.

    In a list of treaties, it takes its share of what those before it leave. Layers after it
    protect what it leaves.

    Parameters
    ----------
    share : float
        The part that is ceded, such as 0.3.
    accident_years : int or sequence of int, optional
        The years that are covered; by default all.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> shared = fit.reserves(1000, seed=1, treaty=br.QuotaShare(0.3))
    >>> ceded, gross = shared.draws(basis="ceded"), shared.draws()
    >>> round(float(ceded.mean() / gross.mean()), 2)
    0.3
    """

    type: ClassVar[str] = "quota-share"

    share: float
    _: KW_ONLY
    accident_years: Sequence[int] | None = None

    def __post_init__(self) -> None:
        _check_cover(self)

    def __str__(self) -> str:
        return ", ".join([f"{_share(self)} quota share", *_years(self)])


Treaty: TypeAlias = ExcessOfLoss | QuotaShare


def checked_programme(treaties: Any) -> tuple[Treaty, ...]:
    """One treaty or several, none of which recovers what another does."""
    listed = tuple(treaties) if isinstance(treaties, list | tuple) else (treaties,)
    for treaty in listed:
        if not isinstance(treaty, Treaty):
            raise InputError(
                f"A treaty must be an ExcessOfLoss or a QuotaShare, or a list of them, not "
                f"{treaty!r}."
            )
    for year in {0, *(year for treaty in listed for year in treaty.accident_years or ())}:
        layers: list[ExcessOfLoss] = []
        for treaty in listed:
            if year in (treaty.accident_years or [year]):
                layers = [*layers, treaty] if isinstance(treaty, ExcessOfLoss) else []
                _check_no_overlap(layers)
    return listed


def _check_no_overlap(layers: list[ExcessOfLoss]) -> None:
    is_indexed_apart = any(layer.index != layers[0].index for layer in layers)
    if is_indexed_apart and sum(layer.share for layer in layers) > 1 + 1e-9:
        raise InputError(
            f"The layers {' and '.join(map(str, layers))} have different index clauses, so one "
            "could grow into another and recover more than is paid. Give them the same index, or "
            "value each in a run of its own."
        )
    for bottom in (layer.retention for layer in layers):
        paying = [
            each for each in layers if 0 <= bottom - each.retention < (each.limit or inf) * 0.999999
        ]
        if sum(layer.share for layer in paying) > 1 + 1e-9:
            raise InputError(
                f"Above {bottom:,.12g}, the layers {' and '.join(map(str, paying))} would recover "
                "more than is paid. A limit is a layer's width: correct the limits, the shares or "
                "the accident years."
            )


def _check_cover(treaty: Treaty) -> None:
    share, years = treaty.share, treaty.accident_years
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 < share <= 1:
        raise InputError(f"A treaty's share must lie above 0 and up to 1, not {share!r}.")
    if years is not None:
        listed = list(years) if isinstance(years, Iterable) else [years]
        for year in listed or [years]:
            require_whole("Each of a treaty's accident_years", year, 1900, 2199)
        object.__setattr__(treaty, "accident_years", tuple(sorted({*map(int, listed)})))


def _share(treaty: Treaty) -> str:
    return f"{treaty.share * 100:g}%"


def _years(treaty: Treaty) -> list[str]:
    if treaty.accident_years is None:
        return []
    years = np.array(treaty.accident_years)
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    named = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return [f"accident year{'s' * (len(years) > 1)} {', '.join(named)}"]
