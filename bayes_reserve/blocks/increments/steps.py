"""What each claim's running total did in each period, and what was known before it.

In the notation of Larsen (2007), a step's ``change`` is :math:`Y_k`, its ``total`` is :math:`S_k`,
``before`` is :math:`S_{k-1}`, ``band`` is :math:`SG` of (4.10) and ``closed`` is :math:`U_k`. The
indices :math:`i`, :math:`j` and :math:`k` are ``accident``, ``delay`` and ``development``, counted
from zero. His (3.9) conditions on :math:`S_k`, where his section 4 has :math:`S_{k-1}`, as we do.

A step's ``source`` is where it starts: at the report (his section 4.2), from a total of zero
(section 4.3), or from a positive total (section 4.4).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Ints
from bayes_reserve.blocks.common.panel import Panel
from bayes_reserve.claims.values import CENT

FIRST, FROM_ZERO, FROM_POSITIVE = range(3)
SOURCES = ("first", "from zero", "from positive")
COVARIATES = ["accident", "delay", "development", "band", "status", "group"]
_FEW_INCREASES = 30  # a source with fewer has no distribution of sizes of its own


@dataclass(frozen=True)
class Totals:
    """Each claim's total and status after its first period on record, and after each change."""

    panel: Panel
    rows: pd.DataFrame
    """By `claim` and `period`: `total` and `closed`, then `before` and `was_closed`. It `closes`
    in that period, or had `just_closed` in the one before."""

    @classmethod
    def of(cls, panel: Panel, amounts: str, *, status: bool) -> "Totals":
        """From a panel's paid or incurred `amounts`. A total below zero counts as zero."""
        nothing = {"claim": np.arange(len(panel.joins)), "period": panel.joins, amounts: 0.0}
        rows = pd.concat([pd.DataFrame(nothing).assign(open=True), panel.rows])
        rows["period"] = np.maximum(rows["period"], panel.joins[rows["claim"]])
        rows = rows.sort_values("claim", kind="stable").drop_duplicates(
            ["claim", "period"], keep="last", ignore_index=True
        )
        rows = rows[["claim", "period"]].assign(
            total=rows[amounts].where(rows[amounts] > CENT, 0.0), closed=~rows["open"] & status
        )
        by_claim = rows.groupby("claim")
        rows["before"] = by_claim["total"].shift(fill_value=0.0)
        rows["was_closed"] = by_claim["closed"].shift(fill_value=False)
        change = rows["total"] - rows["before"]
        rows["change"] = change.where(change.abs() > CENT, 0.0)
        is_first = rows["claim"] != rows["claim"].shift()
        rows["source"] = np.where(is_first, FIRST, FROM_ZERO + (rows["before"] > 0))
        # A claim that joins the record late may have closed at any time before.
        is_dated = ~is_first | (panel.joins == panel.report)[rows["claim"]]
        rows["closes"] = rows["closed"] & ~rows["was_closed"] & is_dated
        moves = is_first | (rows["change"] != 0) | (rows["closed"] != rows["was_closed"])
        rows = rows[moves]
        by_claim = rows.groupby("claim")
        is_next = by_claim["period"].diff() == 1
        return cls(
            panel, rows.assign(just_closed=by_claim["closes"].shift(fill_value=False) & is_next)
        )

    @property
    def latest(self) -> pd.DataFrame:
        """Each claim's last row."""
        return self.rows.drop_duplicates("claim", keep="last")

    @property
    def moves(self) -> pd.DataFrame:
        """The rows, less those that show a claim for the first time later in its life."""
        rows, panel = self.rows, self.panel
        return rows[(rows["source"] != FIRST) | (panel.joins == panel.report)[rows["claim"]]]

    @property
    def rests(self) -> bool:
        """Whether no total has moved while its claim stayed closed."""
        return not self.rows["change"][self.rows["was_closed"] & self.rows["closed"]].any()

    @property
    def sizes(self) -> Ints:
        """By source, the source whose distribution of sizes it uses.

        One with few increases uses that of the first amounts, or else that of the source with most.
        """
        rising = self.moves["source"][self.moves["change"] > 0]
        counts = np.bincount(rising, minlength=len(SOURCES))
        lender = FIRST if counts[FIRST] >= _FEW_INCREASES else counts.argmax()
        return np.where(counts >= _FEW_INCREASES, np.arange(len(SOURCES)), lender)

    def steps(self, edges: tuple[float, ...], group: Ints, *, apart: bool = False) -> pd.DataFrame:
        """Every period of every claim, with what was known before it.

        A row stands for `n` alike, unless claims are kept `apart`.
        """
        panel, rows = self.panel, self.rows

        def described(own: pd.DataFrame) -> pd.DataFrame:
            claim = own["claim"]
            return own.assign(
                accident=panel.accident[claim] - panel.accident.min(),
                delay=(panel.report - panel.accident)[claim],
                development=own["period"] - panel.accident[claim],
                band=np.searchsorted([0.0, *edges], own["before"]),
                group=group[claim],
            )

        # After each row, nothing happens until the claim's next one.
        until = rows.groupby("claim")["period"].shift(-1, fill_value=0)
        idle = described(rows.assign(before=rows["total"], was_closed=rows["closed"]))
        idle = idle.assign(length=until - rows["period"] - 1)
        keys = ["accident", "delay", "development", "band", "was_closed", "group", "length"]
        keys += ["closes", *["claim"] * apart]
        spells = idle.groupby(keys).size().rename("n").reset_index()
        quiet = spells.loc[spells.index.repeat(spells["length"])]
        waited = quiet.groupby(level=0).cumcount()
        quiet = quiet.assign(
            development=quiet["development"] + 1 + waited,
            just_closed=quiet["closes"] & (waited == 0),
            source=FROM_ZERO + (quiet["band"] > 0),
            closed=quiet["was_closed"],
            change=0.0,
        )
        steps = pd.concat([described(self.moves).assign(n=1), quiet], ignore_index=True)
        return steps.assign(size=self.sizes[steps["source"]])
