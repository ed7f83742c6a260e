"""Adding up the columns that an amount is made of."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.claims.values import COSTS_IN_WORDS
from bayes_reserve.errors import option
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.amount_parts import Term
from bayes_reserve.reading.forms.money_columns import ROUNDING
from bayes_reserve.reading.forms.settings import Reading
from bayes_reserve.reading.raw_tables import Opened
from bayes_reserve.reading.table import Table


def summed(table: Table, opened: Opened, parts: dict[str, str], reading: Reading) -> Table:
    """The table with each amount as one column. `parts` has the column of each term's header."""
    amounts: dict[str, np.ndarray] = {}
    headers, kept = dict(table.headers), {}
    for ours, terms in opened.makeup.sums.items():
        signed = pd.DataFrame(
            np.column_stack([term.sign * table.amounts(parts[term.header]) for term in terms])
        )
        headers[ours] = _formula(terms)
        if ours == "case_reserve":  # whether an empty cell keeps its balance is not yet known
            kept = {f"case_reserve {at} (part)": signed[at].to_numpy() for at in signed}
        if ours in ("paid", "incurred") and "evaluation_date" in table and "claim_id" in table:
            amounts[ours] = _to_date(table, terms, signed, reading)
        else:
            amounts[ours] = signed.sum(axis=1, min_count=1).round(8).to_numpy()
            if {term.timing for term in terms} - {""} == {"period"}:
                reading.warnings.append(
                    f"{headers[ours]!r} in {table.name} is taken as paid to date, though its "
                    "header speaks of one period. Add what was paid before."
                )
    table = table.changed(amounts | kept, without=set(parts.values()) - set(opened.header_of))
    table = replace(
        table,
        headers=headers | dict.fromkeys(kept, headers.get("case_reserve", "")),
        hidden=(*table.hidden, *kept),
        reserve_parts=tuple(kept),
        reserve_says=_reserve_says(opened),
    )
    if table.costs:
        paid = table.headers.get("payment") or table.headers.get("paid")
        say_costs(table, f"what is paid is {paid!r}", reading)
    return table


def say_costs(table: Table, detail: str, reading: Reading) -> None:
    """Tell the audit which costs are reserved: as an assumption, unless the user chose them."""
    text = f"{COSTS_IN_WORDS[str(table.costs)]}: in {table.name}, {detail}."
    if reading.costs:
        reading.note(table.role, f"the amounts are {text}")
    else:
        other = "indemnity" if table.costs == "all" else "all"
        reading.warnings.append(
            f"The reserve is for {text} Choose indemnity, expense or all, as in "
            f"{option('costs', other)}."
        )


def _formula(terms: list[Term]) -> str:
    return " ".join(f"{'+-'[term.sign < 0]} {term.header}" for term in terms).removeprefix("+ ")


def _to_date(table: Table, terms: list[Term], signed: pd.DataFrame, reading: Reading) -> np.ndarray:
    """A cumulative amount in loss runs, where an empty cell is no movement."""
    order = np.argsort(table.dates("evaluation_date")[1], kind="stable")
    claim, signed = pd.factorize(table.ids())[0][order], signed.iloc[order]
    timing = np.array([term.timing for term in terms])
    standing, previous, period = (
        signed.loc[:, timing == each] for each in ("", "previous", "period")
    )
    total = standing.groupby(claim).ffill().sum(axis=1, min_count=1)
    if period.size:
        since = period.sum(axis=1)
        added = since.groupby(claim).cumsum()
        # What was paid before a claim's first row. It changes only where the rows do not add up.
        before = (previous.sum(axis=1, min_count=1) + since - added).groupby(claim).ffill()
        total = total.fillna(0.0) + added + before.fillna(0.0)
        _check_carried(table, before.groupby(claim).diff().sort_index().to_numpy(), reading)
        if not previous.size:
            reading.warnings.append(
                f"{_formula(terms)!r} in {table.name} is added up over the evaluation dates. What "
                "was paid before a claim's first row, or in a period that is missing, is not seen."
            )
    return total.sort_index().round(8).to_numpy()


def _check_carried(table: Table, gap: np.ndarray, reading: Reading) -> None:
    if (differs := np.abs(gap) > ROUNDING).any():
        reading.warnings.append(
            f"In {differs.sum():,} rows of {table.name}, what was previously paid differs from the "
            f"claim's row before, by {gap[differs].sum():,.2f} in all (first in row "
            f"{table.cells.index[differs.argmax()]}). Each row is followed. Check that no period "
            "is missing."
        )


def _reserve_says(opened: Opened) -> str:
    terms = opened.makeup.sums.get("case_reserve")
    header = terms[0].header if terms else opened.header_of.get("case_reserve", "")
    said = header_meanings.money(header)
    if said and said.timing == "change":
        return "change"
    if said and said.measure == "incurred":
        return "incurred"
    is_named = any(header in found for found in opened.columns.named.values())
    return "balance" if is_named or (said and "balance" in said.said) else ""
