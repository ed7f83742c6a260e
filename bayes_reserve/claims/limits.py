"""The most that a claim can cost: an amount, a column of them, or a pile-up in the ledger."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, require_choice, require_positive

Limit = float | str | None
"""An amount for all claims, or the name of a column with each claim's own."""

_NEAR = 0.002  # within which an amount counts as at its limit
_PILE = 3
_NEXT = 10
_LIMIT_WORDS = re.compile(r"limit|sum.?insured|\bcap\b|\bloi\b", re.IGNORECASE)
_OTHER_WORDS = re.compile(r"aggregate|date|time|speed|limitation|type|code|flag", re.IGNORECASE)
_NO_LIMIT = r"unl\w*|no limit"


def check_limit(name: str, limit: Limit) -> None:
    """Stop unless a setting is a limit."""
    if limit is not None and not isinstance(limit, str):
        require_positive(name, limit)


def limits(claims: Claims, limit: Limit) -> NDArray[np.float64]:
    """The limit of each row of `Claims.profiles`. An empty cell, 0 or "unlimited" is none."""
    if not isinstance(limit, str):
        return np.full(len(claims.profiles), np.inf if limit is None else float(limit))
    require_choice("column of limits", limit, claims.covariates)
    column = claims.profiles[limit]
    values = _numbers(column)
    if (is_wrong := (column.notna() & ~(values >= 0))).any():
        raise InputError(
            f"The column {limit} holds {column[is_wrong].iloc[0]!r}, which is no limit. Give an "
            "amount, or leave the cell empty."
        )
    return values.where(values > 0, np.inf).to_numpy(dtype=float)


def paid(claims: Claims) -> NDArray[np.float64]:
    """Each claim's payments, in the money of the day."""
    moved = claims.movements
    payment = moved["payment"] / moved.get("restated_by", 1.0)
    return np.bincount(moved["claim"], payment, len(claims)).astype(float)


def incurred(claims: Claims) -> NDArray[np.float64]:
    """Each claim's paid plus its case reserve, in the money of the day."""
    moved, current = claims.movements, claims.current
    reserve = (moved["case_reserve"] / moved.get("restated_by", 1.0)).groupby(moved["claim"]).last()
    reserve = reserve.reindex(range(len(claims))).fillna(0.0).clip(lower=0) * current["open"]
    return paid(claims) + reserve.to_numpy()


def at_limit(claims: Claims, limit: Limit) -> NDArray[np.bool_]:
    """Whether each claim stands at its limit."""
    return np.abs(incurred(claims) / limits(claims, limit)[: len(claims)] - 1) <= _NEAR


def find_limit(claims: Claims, given: Limit = None) -> tuple[Limit, list[str]]:
    """The limit at which a ledger's claims stop, if any, and the evidence.

    One that is `given` counts if claims do stop there. Otherwise it is only an assumption.
    """
    cost, said = incurred(claims), []
    if given is not None:
        is_exceeded = (cost > (1 + _NEAR) * limits(claims, given)[: len(claims)]).any()
        return given if at_limit(claims, given).any() and not is_exceeded else None, []
    for name in claims.covariates:
        words = str(name).replace("_", " ")
        if not _LIMIT_WORDS.search(words) or _OTHER_WORDS.search(words):
            continue
        if not ((values := _numbers(claims.covariates[name])) > 0).any():
            continue
        over = int((cost > (1 + _NEAR) * values.where(values > 0)).sum())
        is_amounts = ((values >= 0) | claims.covariates[name].isna()).all()
        if is_amounts and not over:
            return str(name), [f"No claim is taken to cost more than its own {name}."]
        why = f"{over:,} claims cost more than it" if is_amounts else "it holds more than amounts"
        said.append(
            f"The column {name} is not used as a limit, since {why}. To use it, give it as "
            "claim_limit (--claim-limit)."
        )

    top = float(cost.max(initial=0.0))
    piled = cost >= (1 - _NEAR) * top
    # Round settlements repeat by chance, but then so do the next few amounts.
    below = np.sort(cost[~piled & (cost > 0)])[-_NEXT * _PILE :]
    repeats = (np.abs(below[:, None] - below) <= _NEAR * below).sum(axis=1)
    is_paid = (paid(claims)[piled] >= (1 - _NEAR) * top).sum() >= _PILE - 1  # not estimates alone
    if len(below) and is_paid and piled.sum() >= _PILE * np.median(repeats):
        return top, [
            *said,
            f"{piled.sum():,} claims stand at {top:,.0f} and none is higher, so that is taken as "
            "the most that a claim can cost. If it is not, fit with a claim_limit (--claim-limit).",
        ]
    return None, said


def _numbers(column: pd.Series) -> pd.Series:
    is_unlimited = column.astype(str).str.fullmatch(_NO_LIMIT, case=False, na=False)
    return pd.to_numeric(column.astype(object).mask(is_unlimited, 0), errors="coerce").astype(float)
