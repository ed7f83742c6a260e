"""The exhibits of a reserve review, as parts of the report."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import Part
from bayes_reserve.rendering.tables import Chart, Table
from bayes_reserve.validation.classical_reserves import has_accident_years

if TYPE_CHECKING:
    from bayes_reserve.quarter_end.review import Review

_MEASURES = {"paid": "Paid", "incurred": "Incurred", "reported": "Reported claims"}
_METHODS = {
    "chain_ladder": "Chain ladder",
    "munich": "Munich chain ladder",
    "bornhuetter_ferguson": "Bornhuetter-Ferguson",
    "cape_cod": "Cape Cod",
}


def sections(review: "Review", *, name_claims: bool) -> dict[str, list[Part]]:
    """Each section by its title. One that cannot be made is empty."""
    makers: dict[str, Callable[[Review], list[Part]]] = {
        "Ultimates": ultimates,
        "Development": _development,
        "Claims to review": _open_claims if name_claims else lambda _: [],
        "Chain ladder": _methods,
    }
    parts: dict[str, list[Part]] = {}
    for title, make in makers.items():
        try:
            parts[title] = make(review)
        except InputError as reason:  # the chain ladder's reason is the development's too
            parts[title] = [] if title == "Development" else [f"Left out. {reason}"]
    return parts


def ultimates(review: "Review") -> list[Part]:
    """Paid, incurred and ultimate by accident year, with counts and ratios."""
    frame = review.ultimates().rename(str).rename({"all": "All"}).reset_index()
    table = partial(Table, label="Year", has_total=True)
    counts = ["reported_count", "ultimate_count", "average_cost", "exposure", "frequency"]
    if "ultimate" not in frame:
        return [table("Claims by accident year", frame, chart=Chart("columns", counts[:2]))]
    centre, note = ["reserve", "ultimate"], "The ultimate is the paid plus the mean reserve."
    if review._reserves.heavy_tail:
        centre = ["ultimate_q05", "ultimate_q50", "ultimate_q95", "ultimate"]
        note += " Under this heavy tail it is unsteady, and so are the ratios that rest on it."
    if "premium" in frame and not has_accident_years(review._claims):
        note += " The last year's premium is taken to be that earned by the valuation date."
    amounts = frame.filter(["accident_year", "paid", "incurred", *centre, "premium", "loss_ratio"])
    shown = "ultimate_q50" if review._reserves.heavy_tail else "ultimate"
    return [
        table(
            "Ultimate cost by accident year",
            amounts,
            note=note,
            chart=Chart("columns", ["paid", "incurred", shown]),
        ),
        table(
            "Counts and average cost",
            frame.filter(["accident_year", *counts]),
            note="Claims that cost nothing count too.",
            is_folded=True,
            chart=Chart("lines", ["average_cost"], "Average cost"),
        ),
    ]


def _development(review: "Review") -> list[Part]:
    parts: list[Part] = []
    for measure, name in _MEASURES.items():
        with suppress(InputError):
            triangle = _triangle(review, measure, name)
            with suppress(InputError):  # a young book has a triangle, but no chain ladder
                parts.append(_factors(review, measure, name, is_folded=bool(parts)))
            parts.append(triangle)
    opening = (
        "The model does not use triangles, but its mean payments and reports complete them. Its "
        "factors are those of the years still to develop, and the chain ladder's those of the past."
    )
    return [opening, *parts] if parts else []


def _factors(review: "Review", measure: str, name: str, *, is_folded: bool) -> Table:
    frame = review.factors(measure)
    if frame["model"].iloc[:-1].isna().all():
        frame, later = frame.filter(like="ultimate"), ["ultimate"] * len(frame)
    else:
        later = [*frame.index[1:], "ultimate"]
    steps = [f"{age} to {end}" for age, end in zip(frame.index, later, strict=True)]
    frame = frame.set_axis(steps).reset_index(names="step")
    return Table(
        f"{name}: development factors",
        frame,
        label="Months",
        places=3,
        is_folded=is_folded,
        chart=Chart("lines", list(frame.columns[1:3])),
    )


def _triangle(review: "Review", measure: str, name: str) -> Table:
    frame = review.triangle(measure)
    count = len(frame)
    frame = frame.rename(columns=str).reset_index()
    is_projected = np.add.outer(range(count), range(count + 2)) > count
    note = "Cumulative, by months of development. Shaded cells are the model's means."
    if measure == "incurred":
        note += " It projects payments and not case reserves, so it gives only the ultimate."
    elif measure == "paid" and not review._reduced.has_dates:
        note += " Its payments have no dates, so it gives only the ultimate."
    return Table(
        f"{name}: triangle",
        frame,
        label="Year",
        note=note,
        is_folded=True,
        is_projected=is_projected,
    )


def _open_claims(review: "Review") -> list[Part]:
    frame = review.against_case_reserves().astype({"accident_year": str}).reset_index()
    if frame.empty:
        return ["No claim is open."]
    note = (
        "The mean and s.d. are of future payments. The model knows only the ledger, so a "
        "difference is a reason to read the file, and not a correction."
    )
    title = "Open claims furthest from their case reserves"
    return [Table(title, frame, label="Claim", note=note)]


def _methods(review: "Review") -> list[Part]:
    table, is_count = review.methods(), review._reserves.kinds[0] != "total"
    notes = table.attrs["notes"]
    others = [c for c in table if c.removeprefix("incurred_") in list(_METHODS)[1:]]
    names = {
        name: f"model_{words.heading(name).lower()}" for name in table.filter(regex="^(q|mean|sd)")
    }
    names["to_date"] = "reported_to_date" if is_count else "paid_to_date"
    names["chain_ladder"] = "chain_ladder" if is_count else "paid_chain_ladder"
    frame = table.rename({"all": "All"}).reset_index()
    note = (
        "The chain ladder's figures, like the model's, are what is still to come. Mack's error is "
        "of the whole run-off, and the one-year error is Merz and Wüthrich's. "
    )
    if not has_accident_years(review._claims):
        note += (
            "The triangle's years end with the valuation date and are not the model's accident "
            "years, so only the totals compare."
        )
    by_year = partial(Table, label="Accident year", has_total=True)
    compared = [names["chain_ladder"], "incurred_chain_ladder", "model_mean", "model_median"]
    parts: list[Part] = [
        "A benchmark: the chain ladder on yearly triangles of the same claims, with all-year "
        "weighted factors. It has no tail beyond the oldest age, and takes none of this report's "
        "assumptions. Expect it to be lower where the oldest claims are still developing.",
        by_year(
            "Chain ladder and model",
            frame.drop(columns=others).rename(columns=names),
            note=note,
            chart=Chart("columns", compared),
        ),
    ]
    remarks = [" ".join(notes)] * bool(notes)
    if not others:
        return [*parts, *remarks]
    return [
        *parts,
        _by_method(table.loc["all"]),
        *remarks,
        by_year("The other methods by year", frame[["origin", *others]], is_folded=True),
    ]


def _by_method(total: pd.Series) -> Table:
    rows = [
        [label, total.get(name, np.nan), total.get(f"incurred_{name}", np.nan)]
        for name, label in _METHODS.items()
    ]
    frame = pd.DataFrame(rows, columns=["method", "on_paid", "on_incurred"]).set_index("method")
    frame = frame.dropna(how="all").dropna(axis="columns", how="all").reset_index()
    chart = Chart("columns", ["on_paid", "on_incurred"])
    return Table("The reserve by each method", frame, chart=chart)
