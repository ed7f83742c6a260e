"""Rows that are no data: totals, which serve as controls, footnotes, and repeated headers."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.forms import cells
from bayes_reserve.claims.forms.reading import Reading

_WORD = r"(?:sub-?)?totals?|sum|summe|gesamt|totaal|totale|celkem"
_LABEL = rf"^(?:{_WORD})\b|\b(?:{_WORD})\W*$"
_TOLERANCE = 0.0051


def is_total_label(text: str) -> bool:
    """Whether a cell says that its row is a total."""
    return bool(re.search(_LABEL, text.strip(), re.IGNORECASE))


def find(
    table: pd.DataFrame, headers: list[str], dates: list[str], amounts: list[str]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows are totals, and which are other text. Neither kind has a date."""
    is_total, is_text = np.zeros((2, len(table)), dtype=bool)
    rows = np.arange(len(table) if dates else 0)
    for column in dates:
        values = table[column].iloc[rows] if rows.size < len(table) else table[column]
        if pd.api.types.is_datetime64_any_dtype(values):
            rows = rows[values.isna()]
        else:
            rows = rows[cells.matches(cells.text(values), rf"^\D*$|{_LABEL}")]
    if not rows.size or rows.size == len(table):
        return is_total, is_text
    undated = table.iloc[rows].apply(cells.text)
    filled = (undated != "").to_numpy(dtype=bool)
    label = pd.Series(undated.to_numpy()[np.arange(len(rows)), filled.argmax(axis=1)], dtype=str)
    in_amounts = table.columns.isin(amounts)
    has_amounts, has_others = (filled[:, kind].any(axis=1) for kind in (in_amounts, ~in_amounts))
    at_the_foot = rows - np.arange(len(rows)) == len(table) - len(rows)
    is_header = (undated.to_numpy() == np.array(headers, dtype=object))[:, in_amounts].all(axis=1)
    is_header &= has_amounts
    # A lone cell may also be what is left of a row, such as C0012, or a whole row run together.
    is_footnote = at_the_foot & ~has_amounts & (filled.sum(axis=1) == 1)
    is_footnote &= cells.matches(label, r"\s|^\D*$") & ~cells.matches(
        label, r"(?s)(?:[,;|\t].*){3}"
    )
    is_total[rows] = (cells.matches(label, _LABEL) | (at_the_foot & ~has_others)) & ~is_header
    is_text[rows] = (is_header | is_footnote) & ~is_total[rows]
    return is_total, is_text


def check(
    amounts: pd.DataFrame, is_total: NDArray[np.bool_], role: str, name: str, reading: Reading
) -> None:
    """Compare each total with all rows, or else with those between it and the total before."""
    body, stated = amounts.where(pd.Series(~is_total, amounts.index), axis=0), amounts[is_total]
    group = np.cumsum(is_total) - is_total
    since = body.groupby(group).sum().iloc[: len(stated)].to_numpy()
    gaps = np.fmin(np.abs(stated - since), np.abs(stated - body.sum()))
    differs = gaps.to_numpy() > _TOLERANCE + 1e-12 * body.abs().sum().to_numpy()
    if not differs.any():
        verdict = "agrees with the rows" if stated.notna().any(axis=None) else "is left out"
        others = f", as does each of {len(stated) - 1:,} more" if len(stated) > 1 else ""
        reading.note(role, f"the total in row {stated.index[-1]} {verdict}{others}.")
    for column in np.flatnonzero(differs.any(axis=0)):
        row = differs[:, column].argmax()
        summed = since[row, column] or body.iloc[:, column].sum()
        reading.warnings.append(
            f"{name}, row {stated.index[row]}: the total of {amounts.columns[column]!r} is "
            f"{stated.iloc[row, column]:,.2f}, but its rows add up to {summed:,.2f}. The rows are "
            "followed: check that none is missing."
        )
