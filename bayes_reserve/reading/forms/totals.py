"""Rows that are no data: totals, which serve as controls, footnotes, and repeated headers."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import date_formats, text_cells
from bayes_reserve.reading.forms.settings import Reading
from bayes_reserve.reading.forms.vocabulary import COUNT_LABELS, TOTAL_LABELS

_LABEL = rf"^(?:{TOTAL_LABELS})\b|\b(?:{TOTAL_LABELS})\W*$|^(?:{COUNT_LABELS})\b"
_COUNT = re.compile(
    r"(?i)(?:\D*[\s(:=])?(\d{1,3}(?:[,.' ]?\d{3})*)"
    r"(?:\s*(?:claim|record|row|item|file|transaction)s?)?\)?"
)
_TOLERANCE = 0.0051


def is_total_label(text: str) -> bool:
    """Whether a cell says that its row is a total."""
    return bool(re.search(_LABEL, text.strip(), re.IGNORECASE))


def find(
    table: pd.DataFrame, headers: list[str], dates: list[str], amounts: list[str]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows are totals, and which are other text. Neither kind has a date."""
    is_total, is_text = np.zeros((2, len(table)), dtype=bool)
    rows = _undated(table, dates)
    if not rows.size or rows.size == len(table):
        return is_total, is_text
    undated = table.iloc[rows].apply(text_cells.text)
    filled = (undated != "").to_numpy(dtype=bool)
    label = pd.Series(undated.to_numpy()[np.arange(len(rows)), filled.argmax(axis=1)], dtype=str)
    in_amounts = table.columns.isin(amounts)
    is_count = undated.map(_count).to_numpy() == len(table) - len(rows)
    is_figure = undated.apply(text_cells.matches, pattern=r"^\W*\d[\d\W]*$").to_numpy(dtype=bool)
    is_figure = is_figure & ~table.columns.isin(["claim_id", "policy_id"])
    is_labelled = text_cells.matches(label, _LABEL) | undated.apply(
        text_cells.matches, pattern=rf"^(?:grand )?(?:{TOTAL_LABELS})\W*$"
    ).any(axis=1).to_numpy(dtype=bool)
    has_amounts = filled[:, in_amounts].any(axis=1)
    has_others = (filled & ~is_count & ~is_figure)[:, ~in_amounts].any(axis=1)
    at_the_foot = rows - np.arange(len(rows)) == len(table) - len(rows)
    is_header = (undated.to_numpy() == np.array(headers, dtype=object))[:, in_amounts].all(axis=1)
    is_header &= has_amounts
    # A lone cell may also be what is left of a row, such as C0012, or a whole row run together.
    is_footnote = at_the_foot & ~has_amounts & (filled.sum(axis=1) == 1)
    is_footnote &= text_cells.matches(label, r"\s|^\D*$") & ~text_cells.matches(
        label, r"(?s)(?:[,;|\t].*){3}"
    )
    is_total[rows] = (is_labelled | (at_the_foot & ~has_others)) & ~is_header
    is_text[rows] = (is_header | is_footnote) & ~is_total[rows]
    return is_total, is_text


def _undated(table: pd.DataFrame, dates: list[str]) -> NDArray[np.int64]:
    """The rows whose columns of dates hold only words, or the count of a labelled total."""
    is_labelled = np.zeros(len(table), dtype=bool)
    for _, values in table.iloc[:, :2].items():
        if not pd.api.types.is_numeric_dtype(values) and values.dtype.kind != "M":
            is_labelled |= text_cells.matches(text_cells.text(values), _LABEL)
    rows = np.arange(len(table) if dates else 0)
    for column in dates:
        values = table[column].iloc[rows] if rows.size < len(table) else table[column]
        if pd.api.types.is_datetime64_any_dtype(values):
            rows = rows[values.isna()]
            continue
        texts = text_cells.text(values)
        is_undated = text_cells.matches(texts, rf"^\D*$|{_LABEL}").copy()
        labelled = np.flatnonzero(is_labelled[rows] & ~is_undated)
        # "Total loss" is also a kind of claim, and 2019 also a year.
        is_undated[labelled] = [
            _count(text) >= 0
            and (
                not any(date_formats.readings(text, serials=True)) or _count(text) == len(table) - 1
            )
            for text in texts.iloc[labelled]
        ]
        rows = rows[is_undated]
    return rows


def _count(text: str) -> int:
    """The number in a cell such as "119 claims", or -1."""
    found = _COUNT.fullmatch(text)
    return int(re.sub(r"\D", "", found[1])) if found else -1


def check_count(
    table: pd.DataFrame, is_total: NDArray[np.bool_], name: str, reading: Reading
) -> None:
    """Compare a count in the last total with the rows, the claims, and the rows since the last."""
    row, body = np.flatnonzero(is_total)[-1], table[~is_total]
    since = row - np.flatnonzero(is_total[:row]).max(initial=-1) - 1
    cell = table.iloc[[row]].apply(text_cells.text).iloc[0]
    stated = [
        count
        for count in map(
            _count,
            cell.drop(
                cell.index.difference(
                    ["claim_id", *table.columns[:1], *table.filter(regex="date$")]
                )
            ),
        )
        if count >= 0
    ]
    counted = {len(body), since, body["claim_id"].nunique() if "claim_id" in body else len(body)}
    if stated and stated[0] not in counted:
        reading.warnings.append(
            f"{name}, row {table.index[row]}: the total counts {stated[0]:,}, but there are "
            f"{len(body):,} rows. The rows are followed: check that none is missing."
        )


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
