"""The assumptions that turn a model's future payments into figures for the accounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.base import Draws, Floats, Movements, NewClaims
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates
from bayes_reserve.claims.excess import THRESHOLD
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import Limit, check_limit, limits
from bayes_reserve.errors import require_positive
from bayes_reserve.projection import curves
from bayes_reserve.projection.cession import Cession, payment_times
from bayes_reserve.projection.claim_sizes import within_limits
from bayes_reserve.projection.curves import Rates
from bayes_reserve.projection.statistics import checked_level
from bayes_reserve.projection.treaties import ExcessOfLoss, Treaty, checked_programme

Measure = tuple[str, bool]
"""A basis, gross, ceded or the recoveries alone, and whether it is discounted."""
GROSS: Measure = ("gross", False)


@dataclass(frozen=True, kw_only=True)
class Valuation:
    """Reinsurance and economic assumptions.

    Future payments are inflated, then recovered on, then limited, then ceded, then discounted.
    None of that changes the random draws, so results under two valuations differ by the
    assumptions alone.

    Parameters
    ----------
    treaty : ExcessOfLoss, QuotaShare or a list of them, optional
        The reinsurance, in the order in which it applies.
    claim_limit : float or str, optional
        The most that one claim pays in all, past payments included, or the name of a column that
        holds each claim's own limit.
    inflation : float or mapping, optional
        A yearly rate from the valuation date on, or rates by calendar year, of which the last
        holds on. It replaces the future of a fitted trend in payments.
    price_index : float or mapping, optional
        A yearly rate, or levels by date. Past amounts are restated at the valuation date's
        prices before the model is fitted. Treaties still see them as they were paid.
    discount : float or mapping, optional
        A yearly rate, or spot rates by term in years.
    confidence : float, optional
        The confidence level of the risk adjustment, such as 0.75.
    booked : float, optional
        A gross, undiscounted reserve, whose percentile the reports state.
    large_threshold : float, optional
        The cost above which results by ``claim_size`` count a claim as large. By default a round
        amount that few claims on record exceed. It changes no total.

    Examples
    --------
    Give a model the assumptions that all its fits should apply. `Fit.reserves` takes the same
    names, to try others without fitting again.

    >>> import bayes_reserve as br
    >>> valuation = br.Valuation(treaty=br.ExcessOfLoss(500_000), discount=0.03, confidence=0.75)
    >>> model = br.load_model("default").replace(valuation=valuation)
    >>> model.valuation.discount
    0.03
    """

    treaty: Treaty | Sequence[Treaty] | None = None
    claim_limit: Limit = None
    inflation: Rates | None = None
    price_index: Rates | None = None
    discount: Rates | None = None
    confidence: float | None = None
    booked: float | None = None
    large_threshold: float | None = None

    def __post_init__(self) -> None:
        checks = {
            "treaty": lambda value: checked_programme(value) or None,
            "inflation": curves.checked_inflation,
            "price_index": lambda value: curves.checked_index("price_index", value),
            "discount": curves.checked_discount,
            "confidence": checked_level,
        }
        for name, checked in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked(getattr(self, name)))
        check_limit("claim_limit", self.claim_limit)
        for name in ("booked", "large_threshold"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))

    @property
    def treaties(self) -> tuple[Treaty, ...]:
        """The treaties, in the order in which they apply."""
        return self.treaty if isinstance(self.treaty, tuple) else ()

    @property
    def _changes_payments(self) -> bool:
        return self.inflation is not None or self.claim_limit is not None


def restated(claims: Claims, index: Rates | None) -> Claims:
    """The ledger with every amount at the prices of its valuation date.

    Each movement keeps its factor as `restated_by`.
    """
    if index is None:
        return claims
    time, now = payment_times(claims), float(dates.clock_after(claims.valuation_day))
    curve = curves.index_curve("price_index", index, time.min(initial=now), now)
    moved, factor = claims.movements, curve.growth(time, now)
    amounts = {name: moved[name] * factor for name in ("payment", "case_reserve")}
    return replace(claims, movements=moved.assign(**amounts, restated_by=factor))


class Valuer:
    """A `Valuation` on one ledger, for simulated payments."""

    def __init__(self, valuation: Valuation, reduced: Reduced) -> None:
        claims, treaties = reduced.claims, valuation.treaties
        self._reduced, self._now = reduced, float(dates.clock_after(claims.valuation_day))
        self._inflation = self._discount = self._limit = self._cession = None
        if valuation.inflation is not None:
            reduced.require_dates("Inflation")
            self._inflation = curves.inflation_curve(valuation.inflation, self._now)
        if valuation.discount is not None:
            reduced.require_dates("Discounting")
            self._discount = curves.discount_curve(valuation.discount, self._now)
        if any(getattr(treaty, "index", None) is not None for treaty in treaties):
            reduced.require_dates("An index clause")
        if valuation.claim_limit is not None:
            reduced.require_amounts()
            self._limit = limits(claims, valuation.claim_limit)
        if treaties:
            reduced.require_amounts()
            self._cession = Cession(treaties, claims)
        bases = ["gross", "ceded"] if treaties else ["gross"] if reduced.development else []
        bases += ["recoveries"] * bool(reduced.recovery_cells)
        discounted = [False, True] if self._discount else [False]
        self.measures: list[Measure] = [(basis, each) for basis in bases for each in discounted]
        self.warnings = _warnings(valuation, claims) + _lifted(valuation, reduced)

    def inflated(self, moved: Movements, parameters: Draws) -> Floats:
        """A block's payments under the assumed inflation."""
        if not self._inflation:
            return moved.amount
        block, cells = self._reduced.development, self._reduced.development_cells
        assert block is not None
        own = block.inflation(cells, parameters, moved.draw, moved.time, self._now)
        return moved.amount * self._inflation.growth(self._now, moved.time) / own

    def limited(self, moved: Movements, new: NewClaims) -> Movements:
        """The movements under the limit per claim."""
        if self._limit is None:
            return moved
        paid = self._reduced.claims.current["paid"].to_numpy()
        room = np.append(self._limit[: len(paid)] - paid, self._limit[new.profile])
        return replace(moved, amount=within_limits(moved.draw, moved.claim, moved.amount, room))

    def amounts(self, moved: Movements, new: NewClaims) -> dict[Measure, Floats]:
        """Each payment under each measure."""
        amounts = {GROSS: moved.amount}
        if self._cession:
            amounts["ceded", False] = self._cession.ceded(moved, new)
        if self._reduced.recovery_cells:
            amounts["recoveries", False] = np.maximum(-moved.amount, 0.0)
        if self._discount:
            factor = self._discount.growth(moved.time, self._now)
            amounts |= {(basis, True): each * factor for (basis, _), each in amounts.items()}
        return amounts


def _lifted(valuation: Valuation, reduced: Reduced) -> tuple[str, ...]:
    claims, fitted = reduced.claims, reduced.limit
    if fitted is None or (limits(claims, valuation.claim_limit) <= limits(claims, fitted)).all():
        return ()
    shown = fitted if isinstance(fitted, str) else f"{fitted:,.0f}"
    return (
        f"The model was fitted to claims that stop at {shown}, and keeps them within it. To lift "
        "that limit, fit again with a higher claim_limit.",
    )


def _warnings(valuation: Valuation, claims: Claims) -> tuple[str, ...]:
    warnings = []
    if valuation.price_index is not None and valuation.inflation is None:
        warnings.append(
            "Past amounts were restated by the price index, so the reserve holds no future growth "
            "of that index. Give inflation, or inflation=0 for the valuation date's prices."
        )
    retentions = [each.retention for each in valuation.treaties if isinstance(each, ExcessOfLoss)]
    if retentions and THRESHOLD in claims.covariates:
        highest = pd.to_numeric(claims.covariates[THRESHOLD], errors="coerce").max()
        if highest > min(retentions):
            warnings.append(
                f"The ledger holds only claims above thresholds of up to {highest:,.0f}, so the "
                f"layer from {min(retentions):,.0f} lacks its smaller losses."
            )
    return tuple(warnings)
