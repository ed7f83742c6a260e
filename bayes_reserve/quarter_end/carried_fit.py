"""An earlier fit's parameters on the claims of another ledger, with nothing fitted again.

The cells keep all that was learnt from the earlier ledger, and take from the other one only where
each claim stands. That is what parts a claim's own experience from a change of parameters.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_reserve.blocks.arrivals.block import Arrivals
from bayes_reserve.blocks.balances import simulator
from bayes_reserve.blocks.balances.block import Balances
from bayes_reserve.blocks.balances.cells import BalanceCells, _known
from bayes_reserve.blocks.balances.latest_reserves import LatestReserves
from bayes_reserve.blocks.balances.steps import OPEN, Steps, timeline_of
from bayes_reserve.blocks.blend import Blend, BlendCells
from bayes_reserve.blocks.chains.block import ChainBlock, ChainCells
from bayes_reserve.blocks.chains.chain import Reported
from bayes_reserve.blocks.chains.hazards import Hazards
from bayes_reserve.blocks.chains.markov import Markov
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Development, Draws, Ints, NewClaims, count_draws
from bayes_reserve.blocks.common.outstanding import Outstanding
from bayes_reserve.blocks.recoveries.spells import spells
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims import dates, limits, reversals
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels
from bayes_reserve.projection import curves
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import Valuation, restated

_APART = 1000.0  # how far two levels lie from each other, in standard deviations of a number
_FAR_AHEAD = 40.0  # years


def can_carry(block: Development | None) -> bool:
    """Whether a block's parameters can value another ledger's claims."""
    if isinstance(block, Blend):
        return all(map(can_carry, block.parts.values()))
    return isinstance(block, Balances | Hazards | Markov)


def factors(reduced: Reduced) -> list[formulas.Factor]:
    """The covariates by which a fit tells reported claims apart."""
    block = reduced.development
    parts = block.parts.values() if isinstance(block, Blend) else [block]
    owners = [*parts, *(getattr(part, "payments", None) for part in parts)]
    owners += [reduced.recoveries] * bool(reduced.recovery_cells)
    texts = [getattr(owner, "formula", "") for owner in owners]
    return _factors(reduced.claims, *texts)


def new_levels(fitted: Reduced, claims: Claims) -> dict[str, pd.Series]:
    """For each category that a fit uses, which of some other claims have a level new to it."""
    known = fitted.claims
    columns = [factor.column for factor in factors(fitted) if _is_category(factor, known)]
    own = replace(claims, classes=known.classes).profiles[: len(claims)] if columns else {}
    return {name: ~levels(own[name]).isin(levels(known.profiles[name])) for name in columns}


def carried(earlier: Simulation, claims: Claims) -> Simulation:
    """The simulation of another ledger's reported claims, under the `earlier` one's parameters.

    Each draw has the parameters and the calendar's path of the same earlier draw.
    """
    fitted, valuation = earlier.reduced, earlier.valuation
    assert fitted.development is not None
    claims, day = replace(claims, classes=fitted.claims.classes), fitted.claims.valuation_day
    # Price indices and assumed inflation count from the earlier date, as they did then.
    left = replace(fitted.recoveries.left(claims, fitted.development), valuation_day=day)
    seen = replace(restated(left, valuation.price_index), valuation_day=claims.valuation_day)
    block, cells = _Carrier(fitted.restated, seen, valuation).carry(
        fitted.development, fitted.development_cells, earlier.posterior
    )
    if recovering := fitted.recovery_cells:
        recovering = replace(
            recovering,
            groups=_regrouped(recovering.groups, fitted.claims, claims),
            standing=spells(reversals.without_voids(claims))[1],
            now=_now(claims),
        )
    reduced = replace(
        fitted,
        claims=replace(claims, valuation_day=day),
        arrivals=_NoArrivals(),
        development=block,
        development_cells=cells,
        restated=seen,
        recovery_cells=recovering,
    )
    settings: dict[str, Any] = {each.name: getattr(earlier, each.name) for each in fields(earlier)}
    return replace(_InStep(**settings, size=earlier.chunk_size), reduced=reduced)


@dataclass(frozen=True)
class _InStep(Simulation):
    """In chunks of a given size, and so with the random streams of another simulation."""

    size: int = 1

    @property
    def chunk_size(self) -> int:
        return self.size


class _NoArrivals(Arrivals):
    def simulate(self, *_: Any, **__: Any) -> NewClaims:
        rows, times = np.empty(0, np.int64), np.empty(0)
        return NewClaims(rows, rows, times, times, times)


@dataclass(frozen=True, kw_only=True)
class _FittedBalances(Balances):  # type: ignore[misc]
    """With the tables of the fitted cells, whose oldest claim sets the age of the run-off."""

    fitted: BalanceCells = field(compare=False)

    def _tables(self, _: BalanceCells, draws: Draws, rng: np.random.Generator) -> simulator.Tables:
        return super()._tables(self.fitted, draws, rng)


@dataclass(frozen=True)
class _Carrier:
    """From the ledger that a development block was `fitted` to, to other `claims`."""

    fitted: Claims
    claims: Claims
    valuation: Valuation

    def carry(self, block: Development, cells: Any, draws: Draws) -> tuple[Development, Any]:
        if isinstance(block, Blend):
            parts = [self.carry(*each) for each in block._each(cells, draws)]
            blocks = dict(zip(block.parts, (part for part, _ in parts), strict=True))
            return replace(block, parts=blocks), BlendCells([own for _, own in parts])
        if isinstance(block, Balances):
            return _FittedBalances(**vars(block), fitted=cells), self._balances(block, cells, draws)
        assert isinstance(block, ChainBlock)
        return block, self._chain(block, cells)

    def _balances(self, block: Balances, cells: BalanceCells, draws: Draws) -> BalanceCells:
        claims = self.claims
        timeline = timeline_of(claims, case_reserves=bool(block.case_reserves))
        steps = Steps.of(timeline, block.payment_step, cells.memory)
        # The simulator takes balances at the fitted date's prices, and inflates them itself.
        rise, money = self._price_rise(block, cells, draws), ["reserve", "recent", "paid"]
        steps = replace(steps, moves=steps.moves.assign(**steps.moves[money] / rise))
        group = cells.group[_likes(_factors(self.fitted, block.formula), self.fitted, claims)]
        limit = limits.limits(claims, block.limit)
        known = _known(steps, cells.ranges, limit[: len(claims)] - limits.paid(claims))
        known["end"], known["group"] = timeline.now, group[known["claim"]]
        return replace(
            cells,
            claims=claims,
            known=known if cells.waking else known[known["phase"] == OPEN],
            group=group,
            limit=limit,
            latest_reserves=LatestReserves.of(claims) if cells.latest_reserves else None,
        )

    def _price_rise(self, block: Balances, cells: BalanceCells, draws: Draws) -> float:
        """The factor by which the earlier valuation expected prices to rise between the ledgers."""
        then, now = _now(self.fitted), _now(self.claims)
        if (inflation := self.valuation.inflation) is None:
            draw = np.arange(count_draws(draws), dtype=np.int32)
            time = np.full(len(draw), now + _FAR_AHEAD)
            whole, later = (block.inflation(cells, draws, draw, time, t) for t in (then, now))
            return float((whole / later).mean())
        if self.valuation.price_index is not None:  # the index has taken the rise out already
            return 1.0
        start = float(dates.clock_after(self.fitted.valuation_day))
        return float(curves.inflation_curve(inflation, start).growth(then, now))

    def _chain(self, block: ChainBlock, cells: ChainCells) -> ChainCells:
        rates, payments, large = cells.rates, cells.payments, cells.large
        moved = replace(
            cells,
            rates=replace(rates, groups=_regrouped(rates.groups, self.fitted, self.claims)),
            payments=replace(
                payments, groups=_regrouped(payments.groups, self.fitted, self.claims)
            ),
            reported=self._in_states(block) if isinstance(block, Markov) else self._by_age(cells),
            large=large and replace(large, limit=limits.limits(self.claims, block.limit)),
        )
        return replace(moved, outstanding=self._outstanding(cells, moved.group))

    def _by_age(self, cells: ChainCells) -> Reported:
        current = self.claims.current
        is_advanced = not self.fitted.has_history and not cells.outstanding
        advanced = current["paid"].clip(lower=0) * current["open"] * is_advanced
        state = np.where(current["open"], cells.is_open.argmax(), cells.is_open.argmin())
        return Reported(state, ages(self.claims), _now(self.claims), advanced.to_numpy(copy=True))

    def _in_states(self, block: Markov) -> Reported:
        """A claim in a state that the fit never saw counts as in the nearest that it did."""
        known = block.states.classify(block._timeline(self.fitted).rows)[0]
        timeline = block._timeline(self.claims)
        states, state = block.states.classify(timeline.rows)
        distance = np.zeros((len(states), len(known)))
        for name, weight in (("closed", _APART**2), ("label", _APART)):
            distance += weight * (states[name].to_numpy()[:, None] != known[name].to_numpy())
        for axis in block.states.axes:
            distance += np.abs(states[axis].to_numpy()[:, None] - known[axis].to_numpy())
        latest = state[~timeline.rows["claim"].duplicated(keep="last").to_numpy()]
        nearest = distance.argmin(axis=1)[latest]
        return Reported(nearest, timeline.age, timeline.now, np.zeros(len(self.claims)))

    def _outstanding(self, cells: ChainCells, group: Ints) -> Outstanding | None:
        """A listing's open claims, each in the cell of the fitted one that is most like it."""
        if not (fitted := cells.outstanding) or not self.claims.current["open"].any():
            return None
        own = Outstanding.of(self.claims, group)
        earlier = np.c_[_APART * cells.group[fitted.claim], fitted.age]
        like = KDTree(earlier).query(np.c_[_APART * group[own.claim], own.age])[1]
        return replace(own, cell=fitted.cell[like], regression=fitted.regression)


def _now(claims: Claims) -> float:
    return float(dates.clock_after(claims.observed_day))


def _factors(claims: Claims, *texts: str) -> list[formulas.Factor]:
    used = (factor for text in texts for term in formulas.parse(text) for factor in term)
    return [factor for factor in dict.fromkeys(used) if factor.column in claims.profiles]


def _is_category(factor: formulas.Factor, claims: Claims) -> bool:
    column = claims.profiles[factor.column]
    return factor.transform == "C" or not pd.api.types.is_numeric_dtype(column)


def _regrouped(groups: formulas.Groups, fitted: Claims, claims: Claims) -> formulas.Groups:
    """The groups of other claims. The fitted profiles follow, so that no group is left empty."""
    of_claim = groups.of_profile[_likes(groups.values, fitted, claims)]
    return replace(groups, of_profile=np.append(of_claim, groups.of_profile))


def _likes(used: Iterable[formulas.Factor], fitted: Claims, claims: Claims) -> Ints:
    """For each profile, the fitted one that is most like it. A new level counts as the usual."""
    count, places = len(fitted.profiles), []
    for factor in used:
        own = [each.profiles[factor.column] for each in (fitted, claims)]
        if _is_category(factor, fitted):
            by_use = levels(own[0]).value_counts().index
            level = by_use.get_indexer(pd.concat(map(levels, own)))
            places.append(_APART * level.clip(min=0))
        else:
            number = pd.to_numeric(pd.concat(own), errors="coerce") / (own[0].std() or 1.0)
            places += [number.fillna(0.0).to_numpy(), _APART * number.isna().to_numpy()]
    if not places:
        return np.zeros(len(claims.profiles), np.int64)
    points = np.column_stack(places)
    distinct, first = np.unique(points[:count], axis=0, return_index=True)
    return first[KDTree(distinct).query(points[count:])[1]]
