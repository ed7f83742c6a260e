"""Whether a model reproduces the ledger in the things that drive a reserve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Floats
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.errors import InputError
from bayes_reserve.projection import ledger_figures

_REPLAYS, _FEWEST_REPLAYS, _CLAIMS_IN_ALL = 200, 40, 10_000_000
_SURPRISING = 3.5  # standard deviations; there are some 25 figures
_MATERIAL = 0.1  # of the figure
_NOTICEABLE = 0.01  # of the sum of its check's figures
_COLUMNS = ["observed", "expected", "q05", "q95", "miss"]
_REMEDIES = {
    ledger_figures.OPEN_CLAIMS: (
        "Claims close at other ages than the model has them. Try narrower bands, a calendar, or a "
        "formula for the segments that settle at their own speed."
    ),
    ledger_figures.BY_YEAR: (
        "The model does not follow this year's level. Look for a large claim or a change in the "
        "mix, and try a formula or a price index."
    ),
    ledger_figures.BY_AGE: (
        "Payments fall at other ages than the model has them, which bears directly on the reserve. "
        "Try payments by age, or narrower bands."
    ),
    ledger_figures.LATEST: (
        "The latest period is unlike the model's. Look for a backlog or a change of practice, and "
        "try a calendar with shorter periods."
    ),
    ledger_figures.LARGEST: (
        "The model's tail is not the ledger's, so high quantiles and layers are unreliable. Try "
        "another family of payments or claim_limit, or reserve large claims apart."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The ledger beside the model's replays of the same claims. Made by `Fit.verdict`.

    Attributes
    ----------
    table : DataFrame
        By ``check`` and ``figure``: the ``observed`` value, the replays' ``expected`` one, ``q05``
        and ``q95``, and whether it is a ``miss``: beyond every replay, by more than chance allows
        and by over a tenth.
    failure : str
        Why the claims could not be replayed, if they could not.
    """

    table: pd.DataFrame
    failure: str = ""
    _paid: Floats | None = None

    @property
    def reproduces(self) -> bool:
        """Whether no figure is a miss."""
        return not self.misses

    @property
    def misses(self) -> list[str]:
        """For each check with a miss: its worst figure, and what to try."""
        if self.failure:
            return [f"The claims could not be replayed: {self.failure}"]
        missed = self.table[self.table["miss"]]
        missed = missed.assign(gap=(missed["observed"] - missed["expected"]).abs()).reset_index()
        said = []
        for check, rows in missed.groupby("check", sort=False):
            row = rows.loc[rows["gap"].idxmax()]
            seen, low, high = (_number(row[name]) for name in ("observed", "q05", "q95"))
            more = f", and {len(rows) - 1} more of {check} miss" * (len(rows) > 1)
            said.append(
                f"{row['figure'].capitalize()}: {seen} in the ledger, but {low} to {high} in the "
                f"model{more}. {_REMEDIES[str(check)]}"
            )
        return said

    def to_dict(self) -> dict[str, Any]:
        """The verdict as a dictionary that JSON can hold."""
        rows = self.table.reset_index().to_dict("records")
        return {"reproduces": self.reproduces, "misses": self.misses, "figures": rows}

    def __repr__(self) -> str:
        if misses := self.misses:
            advice = "Back-test it, and compare it with other recipes."
            return " ".join(["The model does NOT reproduce the ledger.", *misses, advice])
        checks = self.table.index.unique("check")
        if len(checks) == 1:
            return "The model reproduces the latest reports. It dates no payments to check."
        return f"The model reproduces the ledger in {', '.join(checks[:-1])} and {checks[-1]}."


def judge(reduced: Reduced, posterior: Draws, seed: int) -> Verdict:
    """Replay the claims from the posterior, and compare."""
    replays = int(np.clip(_CLAIMS_IN_ALL // len(reduced.claims), _FEWEST_REPLAYS, _REPLAYS))
    # A block of the user's own may not expect claims that were reported in the past.
    failures = Exception if reduced.has_own_block else InputError
    try:
        seen, drawn, paid = ledger_figures.compared(reduced, posterior, replays, seed)
    except failures as error:
        return Verdict(_table({}, {}), str(error))
    return Verdict(_table(seen, drawn), _paid=paid)


def _table(seen: ledger_figures.Figures, drawn: ledger_figures.Figures) -> pd.DataFrame:
    keys = sorted(seen, key=lambda key: ledger_figures.CHECKS.index(key[0]))
    rows = []
    for key in keys:
        observed, replays = float(seen[key][0]), drawn[key]
        is_part = key[0] != ledger_figures.LATEST
        whole = sum(abs(seen[other][0]) for other in keys if other[0] == key[0]) * is_part
        miss = _is_miss(observed, replays, _NOTICEABLE * whole)
        rows.append([observed, replays.mean(), *np.quantile(replays, [0.05, 0.95]), miss])
    index = pd.MultiIndex.from_tuples(keys, names=["check", "figure"])
    return pd.DataFrame(rows, index, _COLUMNS).astype({"miss": bool})


def _is_miss(observed: float, replays: Floats, least: float) -> bool:
    middle = np.median(replays)
    # Sums of skewed amounts, and small counts, are nearly normal in their cube root.
    distance = abs(np.cbrt(observed) - np.cbrt(replays).mean())
    is_surprising = distance > _SURPRISING * np.cbrt(replays).std()
    is_beyond = not replays.min() <= observed <= replays.max()
    return bool(
        is_beyond and is_surprising and abs(observed - middle) > max(_MATERIAL * abs(middle), least)
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
