"""The previous run: its simulation as it was drawn, and whether it is of the same portfolio."""

from dataclasses import dataclass, field

import pandas as pd

from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import Measure
from bayes_reserve.quarter_end import carried_fit

_LEAST_SHARED = 0.5  # of the previous claims


@dataclass(frozen=True)
class PreviousRun:
    """A simulation, the means that its run `stated` by kind and measure, and any doubts."""

    simulation: Simulation
    stated: dict[tuple[str, Measure], float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def stated_means(reserves: ReserveDraws) -> dict[tuple[str, Measure], float]:
    """The total and the IBNR count, on every measure, to the last digit that a report has."""
    discounts = {False, reserves.valuation.discount is not None}
    wanted = [("total", (basis, each)) for basis in reserves.bases for each in discounts]
    return {
        (kind, (basis, each)): float(
            reserves.summary(kind=kind, basis=basis, discounted=each)["mean"].iloc[0]
        )
        for kind, (basis, each) in [("ibnr_count", ("gross", False)), *wanted]
        if kind in reserves.kinds
    }


def require_walk(previous: Reduced, claims: Claims, *, has_amounts: bool) -> None:
    """Stop unless a reserve of amounts, or an IBNR count, can be walked to these claims."""
    earlier = previous.claims
    for day, now in (
        (earlier.valuation_day, claims.valuation_day),
        (earlier.observed_day, claims.observed_day),
    ):
        if day > now:
            raise InputError(
                f"The previous fit's claims run to {day}, and these only to {now}. Give a fit of "
                "an earlier date as the previous one."
            )
    _require_same_portfolio(earlier, claims)
    if not has_amounts:
        return
    if previous.development is None:
        raise InputError(
            "The previous fit counts claims and has no reserve to open on. Fit the previous date "
            "with a model of amounts, or this one with ibnr-count."
        )
    if not carried_fit.can_carry(previous.development):
        if fingerprint(earlier) == fingerprint(claims):
            return
        raise InputError(
            f"The previous fit's model, {previous.development.name}, cannot value other claims "
            "with its parameters, so their experience cannot be told from a change of parameters. "
            "Fit the previous date with default, hazards or markov. This date may have any model."
        )
    if earlier.has_history and not claims.has_history:
        raise InputError(
            "The previous fit values each claim by its history, and these claims are of one date "
            "only. Give their transactions, or the earlier loss runs too."
        )
    used = [each.column for each in earlier.classes.values()]
    used += [f.column for f in carried_fit.factors(previous) if f.column not in earlier.classes]
    if missing := [name for name in dict.fromkeys(used) if name not in claims.covariates]:
        raise InputError(
            f"The previous fit tells claims apart by {', '.join(missing)}, which these claims "
            "lack. Add that column, or fit the previous date without it."
        )


def _require_same_portfolio(earlier: Claims, claims: Claims) -> None:
    """Ids alone do not show it, since two portfolios may both number their claims from one."""
    columns = ["claim_id", "accident_first", "accident_last"]
    both = pd.merge(earlier.current[columns], claims.current[columns], on="claim_id")
    is_same = (both["accident_first_x"] <= both["accident_last_y"]) & (
        both["accident_first_y"] <= both["accident_last_x"]
    )
    if is_same.sum() < _LEAST_SHARED * len(earlier):
        raise InputError(
            f"Only {is_same.sum():,} of the previous fit's {len(earlier):,} claims are among "
            "these, with the same id and accident date. Give an earlier fit of the same "
            "portfolio, whose claims have kept their ids."
        )
