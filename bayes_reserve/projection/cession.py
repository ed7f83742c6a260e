"""What reinsurers pay of each payment, given all that a claim has paid before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints, Movements, NewClaims, totals
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.jit import compiled
from bayes_reserve.projection.curves import index_curve
from bayes_reserve.projection.treaties import ExcessOfLoss, Treaty

_YEARS = 2200


@dataclass(frozen=True)
class _Flow:
    """Payments, in order of time within each claim and draw, with their accident years."""

    draw: NDArray[np.int32]
    claim: NDArray[np.int32]
    time: Floats
    amount: Floats
    year: Ints


class _Position(NamedTuple):
    """Where a layer stands."""

    paid: Floats
    deflated: Floats
    """By reported claim, its payments as they were and at the base of the index."""
    losses: Floats
    """By accident year, the layer's losses before the aggregate terms."""


class Cession:
    """Treaties on one ledger. Its past payments go through them once, to set where they start."""

    def __init__(self, treaties: Sequence[Treaty], claims: Claims) -> None:
        self._treaties, self._claims = treaties, len(claims)
        self._year = dates.unit_of(claims.current["accident_first"], "year") + 1970
        self._now = float(dates.clock_after(claims.valuation_day))
        moved, nothing = claims.movements, np.zeros(len(claims))
        claim = moved["claim"].to_numpy().astype(np.int32)
        amount = moved["payment"].to_numpy(copy=True)
        past = _Flow(0 * claim, claim, payment_times(claims), amount, self._year[claim])
        self._positions = [_Position(nothing, nothing, np.zeros(_YEARS))] * len(treaties)
        reached: list[_Position] = []
        self._cede(past, reached)
        self._positions = reached

    def ceded(self, moved: Movements, new: NewClaims) -> Floats:
        """The reinsurers' part of each simulated payment."""
        year = np.append(self._year, new.accident_time.astype(np.int64))[moved.claim]
        return self._cede(_Flow(moved.draw, moved.claim, moved.time, moved.amount, year))

    def _cede(self, flow: _Flow, reached: list[_Position] | None = None) -> Floats:
        ceded, subject = np.zeros(len(flow.amount)), flow
        for treaty, position in zip(self._treaties, self._positions, strict=True):
            years = treaty.accident_years
            covered = True if years is None else np.isin(flow.year, years)
            if isinstance(treaty, ExcessOfLoss):
                deflated = self._deflated(treaty, subject)
                terms = float(treaty.retention), float(treaty.limit or np.inf)
                columns = flow.draw, flow.claim, subject.amount, deflated
                losses = _layer_losses(*columns, position.paid, position.deflated, *terms) * covered
                ceded += treaty.share * _within_aggregates(treaty, flow, losses, position.losses)
                if reached is not None:
                    position = _Position(
                        totals((flow.claim,), (self._claims,), subject.amount),
                        totals((flow.claim,), (self._claims,), deflated),
                        totals((flow.year,), (_YEARS,), losses),
                    )
            else:
                ceded += treaty.share * (flow.amount - ceded) * covered
                subject = replace(
                    flow, amount=np.where(covered, flow.amount - ceded, subject.amount)
                )
            if reached is not None:
                reached.append(position)
        return ceded

    def _deflated(self, layer: ExcessOfLoss, flow: _Flow) -> Floats:
        if layer.index is None:
            return flow.amount
        first = max(int(self._year.min()), min(layer.accident_years or [0]))
        curve = index_curve("The index clause", layer.index, first, self._now)
        return flow.amount / curve.growth(flow.year, flow.time)


def payment_times(claims: Claims) -> Floats:
    """The middle of the days within which each of the ledger's movements lies."""
    return (
        dates.clock(claims.movements["first"]) + dates.clock_after(claims.movements["last"])
    ) / 2


def _within_aggregates(layer: ExcessOfLoss, flow: _Flow, losses: Floats, before: Floats) -> Floats:
    """The losses that pass the annual aggregate terms, which the earliest payments use up."""
    if not layer.aggregate_deductible and layer.aggregate_limit is None:
        return losses
    rows = np.flatnonzero(losses)
    rows = rows[np.argsort(flow.time[rows], kind="stable")]
    year = flow.year[rows]
    so_far = pd.Series(losses[rows]).groupby([flow.draw[rows], year]).cumsum().to_numpy()
    after = so_far + before[year] - layer.aggregate_deductible
    covered = np.clip([after - losses[rows], after], 0.0, layer.aggregate_limit or np.inf)
    return totals((rows,), losses.shape, covered[1] - covered[0])


@compiled
def _layer_losses(
    draw: NDArray[np.int32],
    claim: NDArray[np.int32],
    amount: Floats,
    deflated: Floats,
    paid_before: Floats,
    deflated_before: Floats,
    retention: float,
    limit: float,
) -> Floats:
    """By how much each payment raises its claim's loss to the layer."""
    losses = np.empty(len(amount))
    paid = at_base = loss = 0.0
    for row in range(len(amount)):
        own = claim[row]
        if row == 0 or own != claim[row - 1] or draw[row] != draw[row - 1]:
            paid = at_base = 0.0
            if own < len(paid_before):
                paid, at_base = paid_before[own], deflated_before[own]
            loss = _layer_loss(paid, at_base, retention, limit)
        paid, at_base, before = paid + amount[row], at_base + deflated[row], loss
        loss = _layer_loss(paid, at_base, retention, limit)
        losses[row] = loss - before
    return losses


@compiled
def _layer_loss(paid: float, at_base: float, retention: float, limit: float) -> float:
    if paid <= 0 or at_base <= retention:
        return 0.0
    return min(at_base - retention, limit) * (paid / at_base)
