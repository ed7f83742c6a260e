"""The paper's form: each claim's whole vector of ratios, and the counts and waits between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_reserve.blocks.common.base import Draws, Floats, Movements, NewClaims, count_draws
from bayes_reserve.blocks.common.buffers import filled
from bayes_reserve.blocks.common.cells import Cells, reopening_warning
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.panel import Panel, unreserved_warning
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.link_ratios import simulator
from bayes_reserve.blocks.link_ratios.counts_and_waits import ADJUSTMENTS, Timing
from bayes_reserve.blocks.link_ratios.first_amount import FirstAmounts, floors_of
from bayes_reserve.blocks.link_ratios.paths import Paths
from bayes_reserve.blocks.link_ratios.ratios import Ratios
from bayes_reserve.blocks.link_ratios.vectors import STRUCTURES, Form
from bayes_reserve.claims.ledger import Claims

if TYPE_CHECKING:
    from bayes_reserve.blocks.link_ratios.block import LinkRatios

FEW_RATIOS = 50  # the claims that a position needs for parameters of its own
_MOVEMENTS_PER_CLAIM = 5  # a first guess at the length of the output, which grows if need be
_FOOTPRINT = 2000  # roughly, the numbers that simulating one draw holds in tables


@dataclass(frozen=True, kw_only=True)
class VectorCells(Cells):
    """A ledger as paths of incurred and paid amounts."""

    grid: Grid
    thresholds: Floats
    """By profile."""
    timing: Timing
    first: FirstAmounts
    ratios: Ratios
    standing: simulator.Standing
    revalues: bool = False
    """Whether to simulate the same futures' changes in case reserves, in place of payments."""

    @classmethod
    def of(
        cls, claims: Claims, panel: Panel, thresholds: Floats, block: "LinkRatios"
    ) -> "VectorCells":
        """Turn each claim into its ratios, counts and waits."""
        paths = paths_of(claims, panel, thresholds, block)
        first = paths.incurred.rank == 0
        amounts, claim = paths.incurred.level[first], paths.incurred.claim[first]
        floors = floors_of(claims, panel, thresholds, claim, amounts)
        structure, is_joint = STRUCTURES.index(block.structure), int(block.first is None)
        form = Form(structure, is_joint, int(block.adjustments or 0), int(block.payments or 0))
        ratios = Ratios.of(paths, form, block.link)
        return cls(
            claims=claims,
            warnings=_warnings(claims, panel, ratios),
            footprint=_FOOTPRINT,
            grid=panel.grid,
            thresholds=thresholds,
            timing=Timing.of(paths, block.free),
            first=FirstAmounts.of(block.first or "skew-lognormal", amounts, floors),
            ratios=ratios,
            standing=simulator.Standing.of(paths),
        )

    def build(self, priors: Priors) -> None:
        """Add the timing, the first amount and the ratios to the current model."""
        self.timing.build(priors)
        first = self.first.variables(priors)
        self.first.build(first, is_joint=bool(self.ratios.form.is_joint))
        self.ratios.build(first, priors)

    def pointwise(self, draws: Draws) -> dict[str, Floats]:
        """By claim: its first amount, its ratios given that, and its counts and waits."""
        return {
            "first_amounts": self.first.pointwise(draws),
            "ratios": self.ratios.pointwise(draws),
            "timing": self.timing.pointwise(draws),
        }

    def simulate(self, draws: Draws, new: NewClaims, rng: np.random.Generator) -> Movements:
        """The future of every open claim in each draw, and of the new claims."""
        standing, grid = self.standing, self.grid
        opened = len(standing.claim) - 1
        draw, row = np.divmod(np.arange(count_draws(draws) * opened), max(opened, 1))
        profile = np.append(standing.claim[row], new.profile)
        claim = np.append(standing.claim[row], len(self.claims) + np.arange(len(new.draw)))
        earliest = np.append(np.full(len(row), grid.end), new.report_time)
        period = np.append(0 * row, grid.at(new.report_time))
        draw, row = np.append(draw, new.draw), np.append(row, np.full(len(new.draw), opened))
        first = np.append(standing.log_incurred, 0.0)[standing.first_estimate[row]]
        unknown = standing.estimates[row] == 0
        floors = self.thresholds[profile[unknown]]
        first[unknown] = self.first.draw(draws, draw[unknown], floors, rng)

        cases = simulator.Cases(draw, claim, row, period, earliest, first)
        chances = draws["timing::chance"], draws["timing::nil"]
        tables = simulator.Tables.of(self.ratios.parameters(draws), *chances)
        settings = self.ratios.form, tables, standing, cases, grid.end, grid.per_year
        expected = _MOVEMENTS_PER_CLAIM * len(draw)
        return filled(lambda out: simulator.run(rng, *settings, self.revalues, out), expected, rng)

    def tail_index(self, draws: Draws) -> Floats:
        """The first amount's Pareto index, or less where ratios compound without end."""
        stop = draws["timing::chance"][:, ADJUSTMENTS, -1]
        return np.minimum(self.ratios.tail_index(draws, stop), draws.get("first::index", np.inf))


def paths_of(claims: Claims, panel: Panel, thresholds: Floats, block: "LinkRatios") -> Paths:
    """The paths, with the block's small movements merged."""
    tolerance = np.maximum(block.merge_share * thresholds[: len(claims)], block.merge_below)
    return Paths.of(claims, panel, tolerance)


def _warnings(claims: Claims, panel: Panel, ratios: Ratios) -> tuple[str, ...]:
    warnings = [*reopening_warning(claims), *unreserved_warning(claims)]
    if (fewest := (ratios.counts >= 2).sum(axis=0).min()) < FEW_RATIOS:
        warnings.append(
            f"Only {fewest} claims have two or more ratios of one kind, so the priors decide much "
            "of the reserve. Choose a shorter grain, or review model.priors(claims)."
        )
    if late := (panel.joins > panel.report).sum():
        warnings.append(
            f"{late:,} claims were reported before the first loss run's period. Their amounts "
            "in that run count as their first, which makes first estimates look late."
        )
    return tuple(warnings)
