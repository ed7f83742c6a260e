"""The form that goes forward: a ledger's steps, their regressions, and the futures they give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Movements, NewClaims, count_draws
from bayes_reserve.blocks.common.buffers import filled
from bayes_reserve.blocks.common.calendar import periods_of
from bayes_reserve.blocks.common.cells import Cells
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.panel import Panel, unreserved_warning
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.link_ratios.first_amount import FirstAmounts, floors_of
from bayes_reserve.blocks.link_ratios.forward import simulator, terms
from bayes_reserve.blocks.link_ratios.forward.outcomes import ENDINGS, Outcomes
from bayes_reserve.blocks.link_ratios.forward.regressions import StepRegression
from bayes_reserve.blocks.link_ratios.forward.reopening import Reopening
from bayes_reserve.blocks.link_ratios.forward.steps import CLOSED, NEW, OPEN, Steps, earliness
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError

if TYPE_CHECKING:
    from bayes_reserve.blocks.link_ratios.block import LinkRatios

_AMOUNTS = ("ratios", "leaps", "shares")
_MOST_PREDICTORS = 3  # a ratio's mean, spread and skew
_LEAST_EXCESS = 1e-3  # of its threshold, for a first amount that only just reaches it
_MOVEMENTS_PER_CLAIM = 5  # a first guess at the length of the output, which grows if need be
# The share of first amounts that recoveries, netted against earlier payments, may take below their
# threshold.
_NETTED = 0.05
# A warning comes if the oldest claims hold this share as case reserves, or with so few steps.
_UNSETTLED, _FEW_STEPS = 0.1, 50


@dataclass(frozen=True, kw_only=True)
class ForwardCells(Cells):
    """A ledger as steps, with a regression for each thing that happens in one."""

    grid: Grid
    thresholds: Floats
    group: Ints
    """Both by profile."""
    steps: Steps
    knots: Floats
    earliness: Floats
    regressions: dict[str, StepRegression]
    reopening: Reopening | None
    first: FirstAmounts
    """The first amounts, with the effects of their segments and calendar periods taken out."""
    first_jacobian: Floats
    """What turns their log-density into that of the log amounts on record."""
    revalues: bool = False
    """Whether to simulate the same futures' changes in case reserves, in place of payments."""

    @classmethod
    def of(
        cls, claims: Claims, panel: Panel, thresholds: Floats, block: "LinkRatios"
    ) -> "ForwardCells":
        """Reduce the claims."""
        steps, grid, calendar = Steps.of(claims, panel), panel.grid, block.calendar
        if steps.opening.empty:
            raise InputError(
                "Every claim with an amount was reported before the first loss run, or before case "
                "reserves were kept, so none is seen from its start. Use the default model."
            )
        knots = terms.knots_of(steps.moves, steps.cushion)
        groups = formulas.group(claims.profiles, formulas.parse(block.formula))
        if calendar:
            calendar = replace(calendar, months=max(calendar.months, MONTHS[grid.unit]))
        outcomes = Outcomes(
            block, steps, knots, groups, periods_of(calendar, claims), grid.per_year
        )
        regressions = outcomes.regressions()

        amounts, claim = steps.opening["first"].to_numpy(), steps.opening["claim"].to_numpy()
        floors, scaling = floors_of(claims, panel, thresholds, claim, amounts, _NETTED), 0 * amounts
        below = int((floors < (thresholds * panel.first_restating)[claim] * (1 - 1e-9)).sum())
        if groups.values or calendar:
            shifts = outcomes.first_shifts(np.maximum(amounts - floors, _LEAST_EXCESS * floors))
            regressions, shift = [*regressions, shifts], shifts.shared_at_mode()
            scaling = shift.mean() - shift
        typical = floors + (amounts - floors) * np.exp(scaling)
        tables = _MOST_PREDICTORS * len(ENDINGS) * len(terms.TERMS) + len(groups)
        return cls(
            claims=claims,
            warnings=(*unreserved_warning(claims), *_warnings(steps, below)),
            segments=groups.segments,
            footprint=len(regressions) * tables + len(claims),
            grid=grid,
            thresholds=thresholds,
            group=groups.of_profile,
            steps=steps,
            knots=knots,
            earliness=earliness(claims, grid),
            regressions={each.block: each for each in regressions},
            reopening=Reopening.of(steps.spells, steps.cushion, grid.per_year),
            first=FirstAmounts.of(block.first or "skew-lognormal", typical, floors),
            first_jacobian=scaling + np.log(amounts / typical),
        )

    def build(self, priors: Priors) -> None:
        """Add the first amounts and every regression to the current model."""
        self.first.build(self.first.variables(priors), is_joint=False)
        for regression in self.regressions.values():
            regression.build(priors)
        if self.reopening:
            self.reopening.regression.build(priors)

    def pointwise(self, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each first amount, ratio, leap, share paid and other event."""
        own = {name: each for name, each in self.regressions.items() if name != "first"}
        amounts = {name: own.pop(name).pointwise(draws) for name in _AMOUNTS}
        events = [each.pointwise(draws) for each in (*own.values(), self.reopening) if each]
        first = self.first.pointwise(draws) + self.first_jacobian
        scored = {"first_amounts": first, **amounts, "step_events": np.hstack(events)}
        return {name: values for name, values in scored.items() if values.size}

    def simulate(self, draws: Draws, new: NewClaims, rng: np.random.Generator) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        known, count = len(self.claims), count_draws(draws)
        fresh = pd.DataFrame({"group": np.arange(self.group.max() + 1)})
        standing = self.steps.standing.assign(group=self.group[:known])
        states = np.append(terms.states_of(standing), terms.states_of(fresh))
        live = np.flatnonzero((standing["phase"] != CLOSED) | bool(self.reopening))
        reported = np.tile(live, count)
        draw = np.append(np.arange(count).repeat(len(live)), new.draw)
        row = np.append(reported, known + self.group[new.profile])
        threshold = self.thresholds[np.append(reported, new.profile)]
        excess, phase = np.zeros(len(draw)), states["phase"][row]
        logs = self.first.draw(draws, draw[phase == NEW], threshold[phase == NEW], rng)
        excess[phase == NEW] = np.maximum(np.exp(logs) - threshold[phase == NEW], 0.0)
        cases = simulator.Cases(
            draw,
            np.append(reported, known + np.arange(len(new.draw))),
            row,
            np.append(np.full(len(reported), self.now), new.report_time),
            np.append(0 * reported, self.grid.at(new.report_time)),
            threshold,
            excess,
        )
        room = states[:1].copy(), np.zeros(len(terms.TERMS))
        settings = self._tables(draws, rng), states, cases, *room
        expected = _MOVEMENTS_PER_CLAIM * int((phase != CLOSED).sum())
        return filled(lambda out: simulator.run(rng, *settings, out), expected, rng)

    def tail_index(self, draws: Draws) -> Floats:
        """The first amount's Pareto index. Large rises are damped, and so add no heavy tail."""
        return draws.get("first::index", np.full(count_draws(draws), np.inf))

    def _tables(self, draws: Draws, rng: np.random.Generator) -> simulator.Tables:
        shape = count_draws(draws), len(simulator.REGRESSIONS)
        coefficients = np.zeros((*shape, _MOST_PREDICTORS, len(ENDINGS), len(terms.TERMS)))
        segments = np.zeros((*shape, self.group.max() + 1))
        cuts, paths = np.empty(0), {}
        for name, regression in self.regressions.items():
            at, table = simulator.REGRESSIONS.index(name), regression.table(draws)
            coefficients[:, at, : table.shape[1], : table.shape[2], : table.shape[3]] = table
            segments[:, at] = regression.by_group(draws)
            if regression.calendar:
                cuts, paths[at] = regression.calendar.path(draws, rng)
        calendar = np.zeros((*shape, len(cuts) + 1))
        for at, factor in paths.items():
            calendar[:, at] = np.log(factor[..., 0])
        reopening, moves = self.reopening, self.steps.moves
        return simulator.Tables(
            coefficients,
            segments,
            calendar,
            cuts,
            reopening.hazards(draws) if reopening else np.zeros((shape[0], 1, 1)),
            reopening.edges if reopening else np.empty(0),
            self.knots,
            self.earliness,
            self.steps.cushion,
            float(max(moves["age"].max(), 1 / self.grid.per_year)),
            float(moves["size"].max()),
            float(max((moves["outcome"] - moves["reserve"]).max(), moves["size"].max() / 2)),
            self.now,
            self.grid.per_year,
            self.revalues,
        )


def _warnings(steps: Steps, below: int) -> Iterator[str]:
    if below:
        yield (
            f"{below:,} claims have a first amount below their threshold, net of recoveries, and "
            "count as at it. If the ledger is ground-up, fit claims.above(threshold) (--above)."
        )
    if steps.unreserved:
        yield (
            f"{steps.unreserved:,} claims were reported before the ledger's first case reserve. "
            "The model learns from each only once it has one, so it rests on less history."
        )
    if (count := (steps.moves["phase"] == OPEN).sum()) < _FEW_STEPS:
        yield (
            f"Only {count} times has a claim been seen through a whole period, so the priors "
            "decide much of the reserve. Choose a shorter grain, or use the default model."
        )
    standing = steps.standing
    oldest = standing[standing["age"] > standing["age"].max() - 1]
    reserve, incurred = oldest["reserve"].sum(), (oldest["reserve"] + oldest["paid"]).sum()
    if reserve > _UNSETTLED * incurred:
        yield (
            f"The claims of the first year on record still hold {reserve / incurred:.0%} of their "
            f"incurred as case reserves. Beyond {standing['age'].max():.1f} years the ledger shows "
            "no development, so the model lets it fade. If claims grow for longer, add a tail "
            "factor to the result."
        )
