"""The states of a claim: a user's own column, bands of its balances, or both."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.errors import InputError, require_type, require_whole

Bands: TypeAlias = int | tuple[float, ...] | None

AXES = ("case_reserve", "paid", "last_payment", "payments")
MOST_STATES = 150  # the possible moves grow with the square of the states
_MOST_BANDS = 30
_ROWS_PER_BAND = 30  # a band with fewer observations joins its neighbour
_MOSTLY_POSITIVE = 0.95  # if a smaller share of amounts is above zero, zero is a band of its own
_RARER = 3.0  # each band of delay leaves a third as many claims above it as the one before


@dataclass(frozen=True)
class States:
    """What tells the states of a `Markov` block apart, besides being open or closed.

    Each setting but `column` is a number of bands, whose edges then come from the data, or a list
    of edges. A value on an edge belongs to the band below it. The settings combine, and a
    combination that the ledger never shows is no state. There can be at most 150 states.

    Parameters
    ----------
    column : str, optional
        A column of the transactions or loss runs that names the claim's state, such as its stage
        of litigation. It also tells closed claims apart, which the bands do not.
    case_reserve : int or sequence of float, optional
        Bands of the case reserve.
    paid : int or sequence of float, optional
        Bands of paid to date.
    last_payment : int or sequence of float, optional
        Bands of the amount of the latest payment.
    payments : int or sequence of float, optional
        Bands of the number of payments so far.
    delay : int or sequence of float, optional
        Bands of the reporting delay, in years. They make no states, but each has its own
        distribution of the state at report.

    See Also
    --------
    Markov : The block that takes these states.

    Notes
    -----
    Bands of the case reserve give Example 3 of Hesselager (1994). With no settings, a claim is
    only open or closed, as in his Example 2.

    Examples
    --------
    Three bands of the case reserve with edges of your own, and four of paid to date from the data:

    >>> import bayes_reserve as br
    >>> states = br.States(case_reserve=[1_000, 25_000], paid=4)
    >>> br.Markov(states=states).states.case_reserve
    (1000.0, 25000.0)
    """

    column: str | None = None
    case_reserve: Bands = None
    paid: Bands = None
    last_payment: Bands = None
    payments: Bands = None
    delay: Bands = None

    def __post_init__(self) -> None:
        if self.column is not None:
            require_type("The states' column", self.column, str)
        for axis in (*AXES, "delay"):
            bands = getattr(self, axis)
            if isinstance(bands, list | tuple | np.ndarray):
                edges = np.asarray(bands)
                if edges.size and (
                    edges.dtype.kind not in "iuf" or not (np.diff(edges, append=np.inf) > 0).all()
                ):
                    raise InputError(f"The edges for {axis} must be rising numbers, not {bands!r}.")
                object.__setattr__(self, axis, tuple(edges.astype(float).tolist()))
            elif bands is not None:
                require_whole(f"The number of bands of {axis}", bands, 1, _MOST_BANDS)

    def resolve(self, rows: pd.DataFrame, delays: Floats) -> Self:
        """The states with each number of bands replaced by edges, from a timeline's rows."""
        choices = {axis: (_amount_edges, rows[axis][rows["open"]].to_numpy()) for axis in AXES}
        choices |= {
            "payments": (_count_edges, choices["payments"][1]),
            "delay": (_delay_edges, delays),
        }
        edges = {
            axis: _well_filled(choose(values, int(count)), values)
            for axis, (choose, values) in choices.items()
            if isinstance(count := getattr(self, axis), int | np.integer)
        }
        return replace(self, **edges)  # type: ignore[arg-type]

    @property
    def axes(self) -> list[str]:
        """The resolved balances that have more than one band."""
        return [axis for axis in AXES if getattr(self, axis)]

    def band(self, axis: str, values: Floats) -> np.ndarray:
        """The band of each value."""
        return np.searchsorted(getattr(self, axis) or (), values, side="left")

    def entry(self, delay: Any, group: Any) -> np.ndarray:
        """Which distribution of the state at report applies to each delay and group of claims."""
        return group * (np.size(self.delay or ()) + 1) + self.band("delay", delay)

    def band_labels(self, axis: str) -> list[str]:
        """Names such as <=1,000, 1,000-5,000 and >5,000."""
        edges = [f"{edge:,.12g}" for edge in getattr(self, axis)]
        return [f"<={edges[0]}", *(f"{a}-{b}" for a, b in pairwise(edges)), f">{edges[-1]}"]

    def classify(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The states that a timeline shows, open ones first, and the state of each row."""
        parts = {"closed": ~rows["open"].astype(bool), "label": rows["label"]}
        parts |= {axis: self.band(axis, rows[axis]) * ~parts["closed"] for axis in self.axes}
        grouped = pd.DataFrame(parts).groupby(list(parts))
        if grouped.ngroups > MOST_STATES:
            raise InputError(
                f"These settings give {grouped.ngroups:,} states, and at most {MOST_STATES} can be "
                "fitted. Use fewer bands, or merge values of the state column."
            )
        states = grouped.size().index.to_frame(index=False)
        names = np.where(states["closed"], "closed", "open") + (" " + states["label"]).str.rstrip()
        for axis in self.axes:
            bands = np.array(self.band_labels(axis))[states[axis]]
            names = names.where(states["closed"], names + f"; {axis} " + bands)
        return states.assign(name=names), grouped.ngroup().to_numpy()


def amount_bands(values: Floats, count: int) -> tuple[float, ...]:
    """The edges of up to `count` bands of some amounts."""
    return _well_filled(_amount_edges(values, count), values)


def _amount_edges(values: Floats, count: int) -> Floats:
    """Quantiles weighted by the square root of the amount, rounded to two digits.

    That lies between equal counts and equal money, so that large claims get bands of their own.
    """
    positive = np.sort(values[values > 0])
    if not positive.size or count == 1:
        return np.empty(0)
    zero = [0.0] if positive.size < _MOSTLY_POSITIVE * values.size else []
    shares = np.linspace(0, 1, count - len(zero) + 1)[1:-1]
    weight = np.sqrt(positive).cumsum()
    edges = positive[np.searchsorted(weight, shares * weight[-1])]
    return np.array([*zero, *(float(f"{edge:.2g}") for edge in edges)])


def _count_edges(values: Floats, count: int) -> Floats:
    """A band for each number of payments if claims have few, and otherwise quantiles."""
    if np.quantile(values, 0.95) < 2 * count:
        return np.arange(count - 1.0)
    return np.quantile(values, np.arange(1, count) / count, method="lower")


def _delay_edges(values: Floats, count: int) -> Floats:
    """Edges that crowd among the long delays, since those are the delays of IBNR claims."""
    return np.quantile(values, 1 - _RARER ** -np.arange(1, count), method="lower") + 1e-9


def _well_filled(edges: Floats, values: Floats) -> tuple[float, ...]:
    """Those of the edges that leave enough values in the band below them, and above them."""
    kept = [-np.inf]
    for edge in np.unique(edges):
        if (
            min(((kept[-1] < values) & (values <= edge)).sum(), (values > edge).sum())
            >= _ROWS_PER_BAND
        ):
            kept.append(float(edge))
    return tuple(kept[1:])
