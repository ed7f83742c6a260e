"""Telling the user of money that the tables hold and no total does."""

import numpy as np
import pandas as pd

from bayes_reserve.errors import option
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.contents import as_amounts
from bayes_reserve.reading.forms.settings import column_option
from bayes_reserve.reading.table import Table


def uncounted_warnings(table: Table, valuation: np.datetime64) -> list[str]:
    """A warning for each further column of money, and for several currencies."""
    warnings = []
    for column in filter(table.__contains__, table.uncounted):
        header, said = table.headers[column], header_meanings.money(table.headers[column])
        amounts, where = pd.Series(as_amounts(table.cells[column])), ""
        if not amounts.fillna(0.0).any():
            continue
        if "evaluation_date" in table and "claim_id" in table:
            evaluated = table.dates("evaluation_date")[1]
            amounts = amounts.mask(evaluated > valuation)[np.argsort(evaluated, kind="stable")]
            if not said or said.timing not in ("period", "change"):
                amounts, where = amounts.groupby(table.ids()).last(), " in the claims' latest rows"
        warnings.append(
            f"{header!r} in {table.name} adds up to {amounts.sum():,.2f}{where}, and is in no "
            f"total. {_remedy(said, table)}."
        )
    for column, values in table.covariates().items():
        if "currency" in str(column).lower() and values.nunique() > 1:
            warnings.append(
                f"{column!r} in {table.name} has several values, but all amounts are added up as "
                "they stand. Convert them to one currency, unless that is done."
            )
    return warnings


def _remedy(said: header_meanings.Money | None, table: Table) -> str:
    if said and said.measure == "recoveries":
        return f"If paid is not yet net of it, give {column_option('recoveries')}"
    if said and said.cost and table.costs not in (None, "all"):
        return f"To count it, give {option('costs', 'all')}"
    if said and said.measure == "case_reserve" and "case_reserve" in table:
        return (
            f"If it adds to the case reserves, name it, as in {column_option('indemnity_reserve')}"
        )
    names = ["expense_paid" if "paid" in table or "payment" in table else "paid"]
    if "evaluation_date" in table:
        names.append("previously_paid")
    if "case_reserve" not in table:
        names.insert(0, "case_reserve")
    return (
        f"If it is claims money, add it to the amounts or name it as {' or '.join(names)}, as in "
        f"{column_option(names[0])}"
    )
