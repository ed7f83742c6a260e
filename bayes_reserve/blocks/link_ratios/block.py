"""A claim's development as ratios between its successive incurred and paid amounts."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self, final

import numpy as np

from bayes_reserve.blocks.base import Development, Draws, Floats, Movements, NewClaims, count_draws
from bayes_reserve.blocks.buffers import filled
from bayes_reserve.blocks.cells import Cells, reopening_warning
from bayes_reserve.blocks.grid import Grid
from bayes_reserve.blocks.link_ratios import projection
from bayes_reserve.blocks.link_ratios.first import FirstAmounts
from bayes_reserve.blocks.link_ratios.paths import Paths
from bayes_reserve.blocks.link_ratios.ratios import Ratios
from bayes_reserve.blocks.link_ratios.timing import ADJUSTMENTS, Timing
from bayes_reserve.blocks.link_ratios.vectors import STRUCTURES, Form
from bayes_reserve.blocks.panel import Panel, unreserved_warning
from bayes_reserve.blocks.priors import Priors
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.claims.excess import THRESHOLD, Threshold, thresholds
from bayes_reserve.claims.history import has_case_reserve_history
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.first_amounts import AMOUNTS
from bayes_reserve.errors import InputError, require_choice, require_positive, require_whole

_MOST_POSITIONS = 4
_FEW_RATIOS = 50
_MOVEMENTS_PER_CLAIM = 5


@dataclass(frozen=True, kw_only=True)
class LinkRatioCells(Cells):
    """A ledger as paths of incurred and paid amounts."""

    grid: Grid
    thresholds: Floats
    """By profile."""
    timing: Timing
    first: FirstAmounts
    ratios: Ratios
    standing: projection.Standing
    revalues: bool = False
    """Whether to simulate the same futures' changes in case reserves, in place of payments."""


@final
@dataclass(frozen=True)
class LinkRatios(Development):
    r"""The paid-incurred model of Pigeon and Denuit (2014), for claims above a threshold or all.

    Incurred ratios :math:`\gamma_j` carry the first estimate to the ultimate. Payment ratios
    :math:`\lambda_j` lead back from there to the first payment. The vector

    .. math:: (\log I_1, \log \gamma_1, \log \gamma_2, \dots, \log \lambda_2, \log \lambda_1)

    is a `MultivariateSkewNormal`. The numbers of ratios, and the periods between them, have free
    first probabilities and a geometric tail.

    Parameters
    ----------
    structure : {"B", "A", "C"}
        The scale matrix: A is diagonal, B ties neighbours, and C ties each payment ratio to the
        incurred ratio of the same number, and the first also to the first estimate.
    first : str, optional
        A family of its own for the first estimate: ``"lognormal"``, ``"pareto"``,
        ``"generalised-pareto"``, ``"skew-lognormal"`` or ``"lognormal-pareto"``.
    link : {"III", "II", "I"}
        With such a family, the log of the first estimate shifts the ratios' locations by a slope
        each (I), by one slope (II), or not at all (III).
    threshold : float, str or mapping, optional
        The incurred amount from which a claim is in the ledger: one amount, the name of a column,
        or amounts by cedant. By default the column ``reporting_threshold`` if there is one, as
        after `Claims.above`, and else zero.
    cedant : str, optional
        The column that names the cedant, for thresholds by cedant.
    grain : {"year", "quarter", "month"}
        The length of a period, counted back from the valuation date.
    merge_share, merge_below : float
        A movement below this share of the threshold, or below this amount, joins the next.
    adjustments, payments : int, optional
        How many incurred and payment ratios have their own parameters. Later ones share those
        of the last. By default up to four, as far as the data reaches.
    free : int
        How many first values of each count and wait have a probability of their own.
    """

    name: ClassVar[str] = "link-ratios"

    structure: str = "B"
    _: KW_ONLY
    first: str | None = None
    link: str = "III"
    threshold: Threshold | None = None
    cedant: str | None = None
    grain: str = "year"
    merge_share: float = 0.1
    merge_below: float = 0.0
    adjustments: int | None = None
    payments: int | None = None
    free: int = 3

    def __post_init__(self) -> None:
        require_choice("scale structure", self.structure, STRUCTURES)
        require_choice("link", self.link, ["I", "II", "III"])
        require_choice("grain", self.grain, MONTHS)
        require_whole("free", self.free, 1, 60)
        if self.first is not None:
            require_choice("family of the first incurred amount", self.first, AMOUNTS)
        elif self.link != "III":
            raise InputError(
                f"Link {self.link} needs a family for the first incurred amount. Set first, for "
                "example to 'skew-lognormal'."
            )
        for name in ("merge_share", "merge_below"):
            if getattr(self, name) != 0:
                require_positive(f"{name}, unless zero,", getattr(self, name))
        for name in ("adjustments", "payments"):
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), 2, 30)
        if isinstance(self.threshold, Mapping):
            object.__setattr__(self, "threshold", {str(k): v for k, v in self.threshold.items()})

    @property
    def payment_grain(self) -> str:
        """The period within which a claim's payments are one."""
        return self.grain

    def resolve(self, claims: Claims) -> Self:
        """The block with its threshold and its numbers of positions filled in."""
        block = self
        if self.threshold is None:
            block = replace(self, threshold=THRESHOLD if THRESHOLD in claims.covariates else 0.0)
        paths = block._paths(claims)[2]
        counts = paths.incurred.count - 1, paths.paid.count[~paths.is_open] - 1
        adjustments, payments = (
            max([2, *(n for n in range(_MOST_POSITIONS + 1) if (each >= n).sum() >= _FEW_RATIOS)])
            for each in counts
        )
        return replace(
            block, adjustments=self.adjustments or adjustments, payments=self.payments or payments
        )

    def reduce(self, claims: Claims) -> LinkRatioCells:
        """Turn each claim into its ratios, counts and waits."""
        panel, floors, paths = self._paths(claims)
        first = paths.incurred.rank == 0
        amounts, claim = paths.incurred.level[first], paths.incurred.claim[first]
        own = floors[claim] * panel.first_restating[claim]
        if (below := amounts < own * (1 - 1e-9)).any():
            example = claims.current["claim_id"][claim[below.argmax()]]
            raise InputError(
                f"{below.sum():,} claims, such as {example}, have a first incurred amount below "
                "their threshold. For a ground-up ledger, fit claims.above(threshold) (--above)."
            )
        structure, is_joint = STRUCTURES.index(self.structure), int(self.first is None)
        form = Form(structure, is_joint, int(self.adjustments or 0), int(self.payments or 0))
        ratios = Ratios.of(paths, form, self.link)
        return LinkRatioCells(
            claims=claims,
            warnings=_warnings(claims, panel, ratios),
            footprint=2000,
            grid=panel.grid,
            thresholds=floors,
            timing=Timing.of(paths, self.free),
            first=FirstAmounts.of(
                self.first or "skew-lognormal", amounts, np.minimum(own, amounts)
            ),
            ratios=ratios,
            standing=projection.Standing.of(paths),
        )

    def build(self, cells: LinkRatioCells, priors: Priors) -> None:
        """Add the timing, the first amount and the ratios to the current model."""
        cells.timing.build(priors)
        first = cells.first.variables(priors)
        cells.first.build(first, is_joint=self.first is None)
        cells.ratios.build(first, priors)

    def simulate(
        self, cells: LinkRatioCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every open claim in each draw, and of the new claims."""
        standing, grid = cells.standing, cells.grid
        opened = len(standing.claim) - 1
        draw, row = np.divmod(np.arange(count_draws(draws) * opened), max(opened, 1))
        profile = np.append(standing.claim[row], new.profile)
        claim = np.append(standing.claim[row], len(cells.claims) + np.arange(len(new.draw)))
        earliest = np.append(np.full(len(row), grid.end), new.report_time)
        period = np.append(0 * row, grid.at(new.report_time))
        draw, row = np.append(draw, new.draw), np.append(row, np.full(len(new.draw), opened))
        first = np.append(standing.log_incurred, 0.0)[standing.first_estimate[row]]
        unknown = standing.estimates[row] == 0
        floors = cells.thresholds[profile[unknown]]
        first[unknown] = cells.first.draw(draws, draw[unknown], floors, rng)

        cases = projection.Cases(draw, claim, row, period, earliest, first)
        chances = draws["timing::chance"], draws["timing::nil"]
        tables = projection.Tables.of(cells.ratios.parameters(draws), *chances)
        settings = cells.ratios.form, tables, standing, cases, grid.end, grid.per_year
        expected = _MOVEMENTS_PER_CLAIM * len(draw)
        return filled(
            lambda out: projection.run(rng, *settings, cells.revalues, out), expected, rng
        )

    def tail_index(self, cells: LinkRatioCells, draws: Draws) -> Floats:
        """The first amount's Pareto index, or less where ratios compound without end."""
        stop = draws["timing::chance"][:, ADJUSTMENTS, -1]
        return np.minimum(cells.ratios.tail_index(draws, stop), draws.get("first::index", np.inf))

    def _paths(self, claims: Claims) -> tuple[Panel, Floats, Paths]:
        if not claims.has_history or not has_case_reserve_history(claims):
            raise InputError(
                "Link ratios need each claim's incurred amount over time, and this ledger has "
                "none. Give transactions with case_reserve, or several loss runs with incurred, "
                "or choose another model."
            )
        panel = Panel.of(claims, self.grain)
        floors = thresholds(claims.profiles, self.threshold or 0.0, self.cedant)
        tolerance = np.maximum(self.merge_share * floors[: len(claims)], self.merge_below)
        paths = Paths.of(claims, panel, tolerance)
        if not (~paths.is_open & ~paths.is_nil).any():
            raise InputError(
                f"No claim has closed with a payment by {claims.valuation_day}, so there are no "
                "payment ratios. Use a longer history, or a lower threshold."
            )
        return panel, floors, paths


def _warnings(claims: Claims, panel: Panel, ratios: Ratios) -> tuple[str, ...]:
    warnings = [*reopening_warning(claims), *unreserved_warning(claims)]
    if (fewest := (ratios.counts >= 2).sum(axis=0).min()) < _FEW_RATIOS:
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
