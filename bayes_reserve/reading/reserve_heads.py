"""Transactions that hold a balance for each cover or kind of cost, and not one for the claim."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.claims.values import CENT
from bayes_reserve.reading.forms.settings import Reading
from bayes_reserve.reading.table import Table

_MOST_HEADS = 12
_LEAST_CLAIMS = 5
_NEARLY_ALL = 0.9


def by_head(table: Table, reading: Reading) -> Table:
    """The transactions with a part of the reserve for each value of a column that has its own."""
    if "case_reserve" not in table:
        return table
    for column, values in table.covariates().items():
        if 1 < values.nunique() <= _MOST_HEADS:
            heads = pd.Series(pd.factorize(values)[0])
            if has_own_balances(table, heads) and not _is_split_by(table, heads):
                reading.warnings.append(
                    f"{table.headers['case_reserve']!r} in {table.name} is held for each "
                    f"{column!r} of a claim, and these are added up."
                )
                return with_heads(table, heads)
    return table


def has_own_balances(table: Table, heads: pd.Series) -> bool:
    """Whether each head of a finished claim runs down to zero by itself.

    With one balance for the claim, a head's last row shows what the others still held.
    """
    reserve, day = table.amounts("case_reserve"), table.dates("date")[1]
    rows = pd.DataFrame({"claim": table.ids(), "head": heads, "day": day, "reserve": reserve})
    rows = rows.dropna().sort_values("day", kind="stable")
    held = rows[rows["reserve"].abs() > CENT]
    on_a_day = held.groupby(["claim", "day"])[["head", "reserve"]].nunique()
    if (on_a_day["reserve"][on_a_day["head"] > 1] == 1).mean() > 0.5:  # the claim's, repeated
        return False
    is_shared = held.groupby("claim")["head"].nunique() > 1
    for end in ("last", "sum"):  # of balances, and of their changes
        is_done = is_shared & (rows.groupby("claim")["reserve"].agg(end).abs() < 2 * CENT)
        ends = rows.groupby(["claim", "head"])["reserve"].agg(end).abs() < 2 * CENT
        agrees = ends.groupby("claim").all()[is_done[is_done].index]
        if len(agrees) >= _LEAST_CLAIMS and agrees.mean() >= _NEARLY_ALL:
            return True
    return False


def with_heads(table: Table, heads: pd.Series) -> Table:
    """Split each part of the reserve by head. A row without a head says nothing of it."""
    earlier = list(table.reserve_parts) or ["case_reserve"]
    parts = {
        f"{part} {head:g} (part)": np.where(heads == head, table.amounts(part), np.nan)
        for part in earlier
        for head in np.unique(heads.dropna())
    }
    kept = np.where(heads.notna(), table.amounts("case_reserve"), np.nan)
    return replace(
        table.changed({**parts, "case_reserve": kept}),
        headers={**table.headers, **dict.fromkeys(parts, table.headers["case_reserve"])},
        hidden=(*table.hidden, *parts),
        reserve_parts=tuple(parts),
    )


def _is_split_by(table: Table, heads: pd.Series) -> bool:
    stated = [~np.isnan(table.amounts(part)) for part in table.reserve_parts]
    return bool(stated) and all(heads[rows].nunique() <= 1 for rows in stated)
