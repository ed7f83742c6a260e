"""The one-year result, for the page and the workbook."""

from typing import TYPE_CHECKING

import pandas as pd

from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import Notice, Part, Picture
from bayes_reserve.rendering.tables import Table

if TYPE_CHECKING:
    from bayes_reserve.quarter_end.one_year import OneYear

_HEADINGS = {
    "opening": "Opening reserve",
    "sd": "One-year s.d.",
    "ultimate_sd": "Run-off s.d.",
    "loss995": "99.5% loss",
    "loss995_mcse": "mcse",
}


def headline(one_year: "OneYear") -> tuple[str, str, str]:
    """The label, value and remark for the first screen."""
    loss = one_year.summary()["loss995"].iloc[0]
    return "One-year 99.5% loss", words.number(loss), "gross, undiscounted"


def parts(one_year: "OneYear") -> list[Part]:
    """The report's section."""
    by_year = [
        Table(
            f"One-year result by accident year, {basis}",
            _shown(one_year.summary("accident_year", basis=basis).drop(columns="loss995_mcse")),
            note="The years' losses do not add up to the total's, as they need not come together.",
        )
        for basis in one_year.bases
    ]
    picture = Picture("The one-year result beside the whole run-off", one_year.plot)
    return [*overall(one_year), picture, *by_year]


def overall(one_year: "OneYear") -> list[Part]:
    """The warnings, and the totals by basis."""
    is_discounted = one_year._reserves.valuation.discount is not None
    note = (
        "The result is the opening reserve, less the year's payments and the reserve that would be "
        f"set a year on, undiscounted. The risk margin is {one_year.cost_of_capital * 100:g}% a "
        "year of the 99.5% loss, which runs off with the mean payments still to come. It is "
        + ("discounted at the valuation's rates." if is_discounted else "not discounted.")
    )
    table = _shown(one_year._by_basis().rename(index=str.capitalize).rename_axis("basis"))
    return [*map(Notice, one_year.warnings), Table("One-year result", table, note=note)]


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """A table without the mean, which is zero."""
    table = table.drop(columns="mean").rename(columns=_HEADINGS)
    return table.rename(index=str).reset_index()
