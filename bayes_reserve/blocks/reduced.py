"""A model's blocks, together with the sums (cells) to which they have reduced one ledger."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayes_reserve.blocks.arrivals.block import ArrivalCells, Arrivals
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.common.base import Development
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.common.tail import Tail
from bayes_reserve.blocks.recoveries.block import Recoveries, RecoveryCells
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import Limit
from bayes_reserve.errors import InputError

_FEW_CLAIMS = 30  # below this, the user is warned that the priors decide the IBNR count


@dataclass(frozen=True)
class Reduced:
    """Resolved blocks and their cells: all that fitting and simulating need."""

    claims: Claims
    arrivals: Arrivals
    arrival_cells: ArrivalCells
    development: Development | None
    development_cells: Any
    restated: Claims
    """The claims as the development sees them: without voids and recoveries, and at today's prices
    if there is a price index."""
    recoveries: Recoveries
    recovery_cells: RecoveryCells | None
    """None unless recoveries are projected."""

    @classmethod
    def of(
        cls,
        claims: Claims,
        restated: Claims,
        arrivals: Arrivals,
        development: Development | None,
        recoveries: Recoveries,
    ) -> "Reduced":
        """Reduce the claims for resolved blocks."""
        cells = development.reduce(restated) if development else None
        developing = development, cells, restated, recoveries, recoveries.reduce(claims)
        return cls(claims, arrivals, arrivals.reduce(claims), *developing)

    def build(self, priors: Priors) -> None:
        """Add every block to the current PyMC model."""
        self.arrivals.build(self.arrival_cells, priors)
        if self.development:
            self.development.build(self.development_cells, priors)
        if self.recovery_cells:
            self.recoveries.build(self.recovery_cells, priors)

    def require_amounts(self) -> None:
        """Stop unless the model has a development block."""
        if not self.development:
            raise InputError(
                "This model counts claims and has no amounts. Add a development block."
            )

    def require_dates(self, what: str) -> None:
        """Stop unless the model says when payments fall."""
        self.require_amounts()
        if not self.has_dates:
            raise InputError(
                f"{what} needs payment dates, and a model of incurred amounts has none. Fit paid "
                "amounts, as the recipe increments-paid does."
            )

    @property
    def has_dates(self) -> bool:
        """Whether everything that the model simulates has a date."""
        return self.development is None or self.development.has_dates

    @property
    def has_own_block(self) -> bool:
        """Whether the development block is the user's, and not the package's."""
        home = type(self.development).__module__
        return self.development is not None and not home.startswith("bayes_reserve.")

    @property
    def limit(self) -> Limit:
        """The limit that the development block itself keeps claims within."""
        block = self.development
        block = next(iter(block.parts.values())) if isinstance(block, Blend) else block
        return None if self.has_own_block else getattr(block, "limit", None)

    @property
    def tails(self) -> list[Tail]:
        """The Pareto tails of the development block, or of its parts."""
        cells = self.development_cells
        parts = cells.parts if isinstance(self.development, Blend) else [cells]
        return [tail for part in parts if isinstance(tail := getattr(part, "tail", None), Tail)]

    @property
    def declared_units(self) -> dict[str, str]:
        """The units that the development block, or its parts, give their variables."""
        if isinstance(self.development, Blend):
            return {
                f"{prefix}::{name}": unit
                for prefix, part in self.development.parts.items()
                for name, unit in part.parameter_units.items()
            }
        return dict(self.development.parameter_units) if self.development else {}

    @property
    def kinds(self) -> tuple[str, ...]:
        """The results that the model gives."""
        return ("total", "ibnr", "rbns", "ibnr_count") if self.development else ("ibnr_count",)

    @property
    def segments(self) -> tuple[str, ...]:
        """The categorical covariates in any block's formula."""
        developing = self.development_cells.segments if self.development else ()
        recovering = self.recovery_cells.groups.segments if self.recovery_cells else ()
        return tuple(dict.fromkeys(self.arrival_cells.segments + developing + recovering))

    @property
    def findings(self) -> list[str]:
        """What the blocks found in the ledger, and how they allow for it."""
        findings = []
        if surges := self.arrival_cells.window.surges:
            days = ", ".join(" to ".join(dict.fromkeys(surge)) for surge in surges)
            findings.append(f"Accidents surged on {days}. Each surge has a rate of its own.")
        findings += [tail.finding for tail in self.tails[:1]]
        if cells := self.recovery_cells:
            findings.append(
                f"The ledger has {cells.counts.sum():,.0f} recoveries, so more are expected, on "
                "past payments too. The reserve is net of them."
            )
        return findings

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The warnings about fitting this model to these claims."""
        warnings = self.development_cells.warnings if self.development else ()
        warnings += self.recoveries.warnings(self.claims, self.development)
        if len(self.claims) < _FEW_CLAIMS:
            few = f"With {len(self.claims)} claims, the priors decide much of the IBNR count."
            return (few, *warnings)
        if self.arrivals.delay.has_unseen_tail(self.arrival_cells.window):
            short = (
                "The history ends before the reporting delay's tail starts, so the priors decide "
                "how many claims come later, and expect few. Use fewer periods or a delay family."
            )
            return (short, *warnings)
        return warnings

    @property
    def footprint(self) -> int:
        """Roughly, how many claims and table entries simulating one draw holds."""
        tables = self.development_cells.footprint if self.development else 0
        tables += 2 * self.recovery_cells.shares.size if self.recovery_cells else 0
        return len(self.claims) + self.arrival_cells.footprint + tables
