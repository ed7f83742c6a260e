"""The reserve beside those of the chain ladder and its relatives."""

from collections.abc import Iterator
from contextlib import suppress
from weakref import WeakKeyDictionary

import pandas as pd

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.validation.chain_ladder import (
    ORIGINS_FOR_SIGMAS,
    munich,
    on_premium,
    to_ultimate,
    yearly_triangle,
)

_NAMES = {"latest": "to_date", "increase": "chain_ladder", "error": "mack_error"}
_TRIANGLES: WeakKeyDictionary[Claims, dict[str, pd.DataFrame]] = WeakKeyDictionary()


def chain_ladder(reserves: ReserveDraws, kind: str) -> pd.DataFrame:
    """The ``total`` or ``ibnr_count`` by both methods: by origin year, and last for ``all``.

    The triangle's years end with the valuation date. Unless they are its accident years, the
    model's figures are given for all years together only.
    """
    claims, is_count = reserves._claims, kind == "ibnr_count"
    table = ladder(claims, "reported" if is_count else "paid")
    table = table.drop(columns="factor").rename(columns=_NAMES)
    if not is_count:
        with suppress(InputError):  # the ledger may have no history of case reserves
            incurred = ladder(claims, "incurred")
            ultimate = incurred["latest"] + incurred["increase"]
            table["incurred_chain_ladder"] = ultimate - table["to_date"]
    overall = reserves.summary(kind=kind).set_axis(["all"])
    if has_accident_years(claims):
        overall = pd.concat([reserves.summary("accident_year", kind=kind).rename(str), overall])
    return table.join(overall[["q05", "q50", "q95"] if reserves.heavy_tail else ["mean", "sd"]])


def known(claims: Claims, measure: str) -> pd.DataFrame:
    """A yearly triangle. It is kept, since many exhibits ask for it."""
    kept = _TRIANGLES.setdefault(claims, {})
    if measure not in kept:
        kept[measure] = yearly_triangle(claims, measure)
    return kept[measure].copy()


def ladder(claims: Claims, measure: str) -> pd.DataFrame:
    """`to_ultimate` of a yearly triangle."""
    triangle = known(claims, measure)
    index = pd.Index([*origins(claims, triangle), "all"], name="origin")
    return to_ultimate(triangle).set_axis(index)


def other_methods(
    claims: Claims, premium: Floats | None, loss_ratio: float | None
) -> tuple[dict[str, Floats], list[str]]:
    """The reserve by origin under each further method that applies, and what to say of them."""
    triangles = {"paid": known(claims, "paid")}
    with suppress(InputError):
        triangles["incurred"] = known(claims, "incurred")
    ultimates, notes = {}, []
    if "incurred" in triangles:
        try:
            ultimates["munich"], ultimates["incurred_munich"] = munich(*triangles.values())
        except InputError as reason:
            notes.append(f"The Munich chain ladder is left out. {reason}")
    if premium is not None:
        try:
            for measure, triangle in triangles.items():
                fitted, ratios = on_premium(triangle, premium, loss_ratio)
                prefix = "incurred_" * (measure == "incurred")
                ultimates |= {prefix + name: values for name, values in fitted.items()}
                notes.append(
                    f"On {measure}, Bornhuetter-Ferguson expects a loss ratio of {ratios[0]:.1%}"
                    + ", the chain ladder's on the older half of the years," * (loss_ratio is None)
                    + f" and Cape Cod {ratios[1]:.1%}."
                )
        except InputError as reason:
            notes.append(f"Bornhuetter-Ferguson and Cape Cod are left out. {reason}")
    paid = ladder(claims, "paid")["latest"].to_numpy()[:-1]
    return {name: values - paid for name, values in ultimates.items()}, notes


def cautions(claims: Claims, measure: str) -> Iterator[str]:
    """What makes the classical figures worse on this ledger than they look."""
    if len(known(claims, measure)) < ORIGINS_FOR_SIGMAS:
        yield (
            "With three years, the error of the last step cannot be estimated and counts as nil, "
            "so Mack's and the one-year error are too low."
        )
    if measure == "paid" and not claims.has_history:
        yield (
            "The ledger is of one date, and does not say when claims were paid. That distorts its "
            "paid triangle, and every method that rests on it."
        )


def origins(claims: Claims, triangle: pd.DataFrame) -> pd.Index:
    """The names of a yearly triangle's rows, which must not pass for accident years unless so."""
    return triangle.index.strftime("%Y" if has_accident_years(claims) else "to %Y-%m")


def has_accident_years(claims: Claims) -> bool:
    """Whether the valuation date ends an accident year, be that a calendar or a financial one."""
    current, day = claims.current, claims.valuation_date
    shift = dates.shift(current["accident_first"], current["accident_last"])
    return day.is_month_end and day.month % 12 == shift
