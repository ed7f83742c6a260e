"""Two ledgers of one portfolio, claim by claim: what is new, and what history has changed."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT, levels
from bayes_reserve.errors import InputError

_DATES = ["accident_first", "report_first"]


class Role(IntEnum):
    """What a claim is to the movement."""

    KNOWN = 0
    RESTATED = 1
    LATE = 2
    """An earlier accident that is reported between the two ledgers."""
    UNREPORTED = 3
    """One that is reported later still."""
    NEW = 4
    """An accident between the two valuation dates."""
    NOT_INCURRED = 5


@dataclass(frozen=True)
class Restatement:
    """The `earlier` and the `later` ledger, with the role of each claim in them."""

    earlier: Claims
    rewound: Claims | None
    """The later ledger as of the earlier date, where its history reaches back to that."""
    later: Claims
    changed: pd.Index
    """The claims that vanished, were back-dated, or have another history at the earlier date."""

    @classmethod
    def of(cls, earlier: Claims, later: Claims, covariates: list[str]) -> "Restatement":
        """Compare two ledgers. A change in one of the `covariates` restates a claim too."""
        if rewound := _rewound(later, earlier):
            before, after = (_histories(each, covariates) for each in (earlier, rewound))
        else:
            before, after = (_by_id(each)[_DATES] for each in (earlier, later))
            after = after[after.index.isin(before.index)]
        shared = before.index.intersection(after.index)
        is_changed = _differ(before.loc[shared], after.loc[shared])
        changed = before.index.symmetric_difference(after.index).union(shared[is_changed])
        return cls(earlier, rewound, later, changed)

    @property
    def start(self) -> Claims:
        """The ledger that the period's experience counts from."""
        return self.rewound or self.earlier

    @property
    def has_period(self) -> bool:
        """Whether the later record runs on beyond the earlier."""
        return bool(self.later.observed_day > self.earlier.observed_day)

    def at_start(self, claims: Claims) -> Ints:
        """The role of each claim in the earlier or the rewound ledger."""
        return np.where(ids(claims).isin(self.changed), Role.RESTATED, Role.KNOWN)

    @cached_property
    def at_end(self) -> Ints:
        """The role of each claim in the later ledger.

        One counts as restated here only if the rewound ledger cannot show how it stood.
        """
        current, known = self.later.current, ids(self.start)
        known = known if self.rewound else known.difference(self.changed)
        conditions = {
            Role.KNOWN: ids(self.later).isin(known),
            Role.NEW: dates.days(current["accident_first"]) > self.earlier.valuation_day,
            Role.RESTATED: (dates.days(current["report_last"]) <= self.earlier.observed_day)
            | (ids(self.later).isin(self.changed) & (not self.rewound)),
        }
        return np.select(list(conditions.values()), list(conditions), Role.LATE)

    @property
    def paid_since(self) -> Floats:
        """What each claim of the later ledger has paid since the earlier date."""
        before = _by_id(self.start)["paid"].reindex(ids(self.later), fill_value=0.0)
        return self.later.current["paid"].to_numpy() - before.to_numpy()

    @property
    def restated(self) -> pd.Index:
        """Every claim whose history is not what it was."""
        return self.changed.union(ids(self.later)[self.at_end == Role.RESTATED])

    def counts(self) -> dict[str, int]:
        """How many claims have vanished, were back-dated, or have changed."""
        was, still = (self.restated.isin(ids(each)) for each in (self.earlier, self.later))
        kinds = {"vanished": was & ~still, "back_dated": ~was, "changed": was & still}
        return {name: int(each.sum()) for name, each in kinds.items()}


def ids(claims: Claims) -> pd.Index:
    """The claims' ids, in the ledger's order."""
    return pd.Index(claims.current["claim_id"])


def _by_id(claims: Claims) -> pd.DataFrame:
    return claims.current.set_index("claim_id")


def _rewound(later: Claims, earlier: Claims) -> Claims | None:
    later = replace(later, classes=earlier.classes)
    if later.observed_day == earlier.observed_day:
        return replace(later, valuation_day=earlier.valuation_day)
    if not later.has_history:
        return None
    try:
        rewound = later.as_of(earlier.valuation_day)
    except InputError:  # its dates are too coarse, or its loss runs start later
        return None
    if rewound.observed_day != earlier.observed_day:
        return None
    return _with_balances(rewound, earlier) if later.movements["undated"].any() else rewound


def _with_balances(rewound: Claims, earlier: Claims) -> Claims:
    """With the undated balances of the earlier ledger, which a later one no longer shows."""
    claim = ids(rewound).get_indexer(ids(earlier))[earlier.movements["claim"]]
    kept = earlier.movements["undated"].to_numpy() & (claim >= 0)
    rows = [rewound.movements, earlier.movements.assign(claim=claim)[kept]]
    movements = pd.concat(rows, ignore_index=True).sort_values("claim", kind="stable")
    return replace(
        rewound,
        movements=movements.reset_index(drop=True),
        movement_covariates=rewound.movement_covariates.reindex(movements.index).reset_index(
            drop=True
        ),
    )


def _histories(claims: Claims, covariates: list[str]) -> pd.DataFrame:
    """By claim id, what a ledger says of each claim's past."""
    moved = claims.movements
    waited = dates.clock_after(claims.observed_day) - dates.clock_after(moved["last"])
    history = claims.current[["claim_id", *_DATES, "open", "paid", "case_reserve"]].assign(
        # It changes if a payment is moved to another date.
        paid_days=np.bincount(moved["claim"], moved["payment"] * waited * 365, len(claims)),
        **{f"its {name}": levels(claims.profiles[name]) for name in covariates},
    )
    return history.fillna({"case_reserve": 0.0}).set_index("claim_id")


def _differ(before: pd.DataFrame, after: pd.DataFrame) -> pd.Series:
    amounts = before.select_dtypes("float").columns
    is_other = (before.drop(columns=amounts) != after.drop(columns=amounts)).any(axis=1)
    return is_other | ((before[amounts] - after[amounts]).abs() > CENT).any(axis=1)
