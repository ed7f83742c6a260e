"""The options for a quarter-end: the movement, the one-year view and the review."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_reserve as br
from bayes_reserve._workers import Client
from bayes_reserve.cli.assumptions import read_number

if TYPE_CHECKING:
    from bayes_reserve.claims.ledger import Claims
    from bayes_reserve.reserving.model import ReserveModel
    from bayes_reserve.reserving.reserves import Reserves


def _option(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Quarter-end", **settings)


@dataclass(frozen=True)
class QuarterEnd:
    """What the report is to hold besides the reserve."""

    previous: Annotated[
        Path | None, _option(metavar="FIT", help="An earlier fit.nc, to walk from its reserve.")
    ] = None
    one_year: Annotated[
        bool, _option("--one-year", help="Add the one-year result and its risk margin.")
    ] = False
    cost_of_capital: Annotated[str, _option(metavar="RATE", help="Of that risk margin.")] = "6%"
    premium: Annotated[
        Path | None, _option(metavar="FILE", help="Earned premium: the columns year and premium.")
    ] = None
    loss_ratio: Annotated[
        str | None, _option(metavar="RATIO", help="What Bornhuetter-Ferguson expects: 70%.")
    ] = None
    name_claims: Annotated[
        bool, _option("--name-claims", help="Add the lists that name single claims.")
    ] = False

    def check(self, model: "ReserveModel", claims: "Claims") -> None:
        """Refuse before the wait what would be refused after it."""
        from bayes_reserve.quarter_end.earned_premium import read_premium
        from bayes_reserve.quarter_end.one_year import require_cost_of_capital, require_one_year
        from bayes_reserve.reserving.previous_fit import require_comparable

        if self.previous:
            require_comparable(br.load_fit(self.previous), claims, model)
        if self.one_year:
            require_cost_of_capital(read_number(self.cost_of_capital))
            require_one_year(model.development, claims)
        if self.premium:
            read_premium(self.premium)

    def of(self, reserves: "Reserves", client: Client) -> dict[str, Any]:
        """The arguments of `Fit.report` that these options stand for."""
        asked: dict[str, Any] = {
            "review": reserves.review(premium=self.premium, loss_ratio=self._loss_ratio),
            "name_claims": self.name_claims,
        }
        if self.previous:
            asked["movement"] = reserves.movement(self.previous, client=client)
        if self.one_year:
            rate = read_number(self.cost_of_capital)
            asked["one_year"] = reserves.one_year(cost_of_capital=rate, client=client)
        return asked

    @property
    def _loss_ratio(self) -> float | None:
        return read_number(self.loss_ratio) if self.loss_ratio else None
