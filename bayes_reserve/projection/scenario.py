"""One simulated future, written out as a ledger of individual claims."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Movements
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates
from bayes_reserve.projection.simulation import Chunk, Simulation


class Scenario(NamedTuple):
    """A completed ledger, in the layout that `read_claims` takes.

    Attributes
    ----------
    claims : DataFrame
        Every claim, with its final ``close_date`` and its ``kind``: reported, ibnr or
        not_incurred.
    transactions : DataFrame
        Every movement, with ``simulated`` true for those still to come. These also have
        the ``claim_state`` after them.
    """

    claims: pd.DataFrame
    transactions: pd.DataFrame


def complete(reduced: Reduced, chunk: Chunk, draw: int) -> Scenario:
    """The ledger as one draw of a chunk completes it."""
    claims, new, current = reduced.claims, chunk.new, reduced.claims.current
    rows = np.flatnonzero(new.draw == draw)
    prefix = "IBNR-"
    while current["claim_id"].str.startswith(prefix).any():
        prefix = f"I{prefix}"
    table = pd.DataFrame(
        {
            "claim_id": [*current["claim_id"], *(f"{prefix}{n + 1}" for n in range(len(rows)))],
            "accident_date": np.r_[
                dates.days(current["accident_first"]), dates.day_at(new.accident_time[rows])
            ],
            "report_date": np.r_[
                dates.days(current["report_first"]), dates.day_at(new.report_time[rows])
            ],
        }
    )
    past = claims.running.rename(columns={"last": "date"}).assign(state=None, simulated=False)
    parts = [past[["claim", "date", "payment", "open", "state", "simulated"]]]
    if chunk.movements is not None:
        parts.append(_future(reduced, chunk.movements, draw, rows))
    moved = pd.concat(parts).sort_values("claim", kind="stable", ignore_index=True)

    was_open = moved["open"].groupby(moved["claim"]).shift(fill_value=True)
    closed_on = moved[was_open & ~moved["open"]].groupby("claim")["date"].last()
    table["close_date"] = closed_on[~moved.groupby("claim")["open"].last()[closed_on.index]]
    is_later = dates.days(table["accident_date"]) > claims.valuation_day
    table["kind"] = np.select(
        [table.index < len(claims), is_later], ["reported", "not_incurred"], "ibnr"
    )
    profiles = claims.profiles.drop(columns=list(claims.classes))
    profiles = profiles.iloc[np.r_[np.arange(len(claims)), new.profile[rows]]]
    transactions = pd.DataFrame(
        {
            "claim_id": table["claim_id"].to_numpy()[moved["claim"]],
            "date": moved["date"],
            "payment": moved["payment"],
            "status": np.where(moved["open"], "open", "closed"),
            "claim_state": moved["state"],
            "simulated": moved["simulated"],
        }
    )
    return Scenario(
        table.join(profiles.reset_index(drop=True).rename(columns={"kind": "kind_input"})),
        transactions,
    )


def replay(reduced: Reduced, parameters: Draws, seed: int) -> Scenario:
    """Another history of the same portfolio, from its first accident, for one set of parameters."""
    blank = replace(reduced, arrival_cells=reduced.arrival_cells.unseen())
    claims, transactions = complete(reduced, Simulation(blank, parameters, 1, seed).chunk(0), 0)
    claims = claims[len(reduced.claims) :].drop(columns="kind")
    transactions = transactions[transactions["claim_id"].isin(claims["claim_id"])]
    return Scenario(claims, transactions.drop(columns="simulated"))


def _future(reduced: Reduced, moved: Movements, draw: int, new_rows: np.ndarray) -> pd.DataFrame:
    cells, reported = reduced.development_cells, len(reduced.claims)
    mine = moved.draw == draw
    claim = moved.claim[mine].astype(np.int64)
    claim[claim >= reported] -= new_rows[0] if new_rows.size else 0
    return pd.DataFrame(
        {
            "claim": claim,
            "date": dates.day_at(moved.time[mine]),
            "payment": moved.amount[mine],
            "open": cells.is_open[moved.state[mine]],
            "state": np.array(cells.states)[moved.state[mine]],
            "simulated": True,
        }
    )
