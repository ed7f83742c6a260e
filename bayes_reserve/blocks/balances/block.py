"""A claim's development from its own balances."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, final

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.balances import closed_claims, simulator, steps
from bayes_reserve.blocks.balances.cells import BalanceCells
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import (
    Development,
    Draws,
    Floats,
    Movements,
    NewClaims,
    count_draws,
    seeds_of,
)
from bayes_reserve.blocks.common.calendar import Calendar
from bayes_reserve.blocks.common.payment_block import require_experience
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.claims.case_reserves import have_run_off
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import Limit, check_limit
from bayes_reserve.errors import (
    InputError,
    require_flags,
    require_positive,
    require_type,
    require_whole,
)

_MONTHS_BY_LAG = ((0.4, 1), (2.0, 3), (np.inf, 6))  # by the mean wait for money, in years
# The closing rate beyond the oldest age rises by this over its square each year. So a claim then
# lives, on average, at most nine tenths as long again.
_RUN_OFF = 2.0
_FEWEST_CLAIMS = 10  # fewer than `Automatic` asks for, since it counts before voids are taken out


@final
@dataclass(frozen=True, kw_only=True)
class Balances(Development):
    r"""A claim's future from its own case reserve and payments, with a Pareto tail.

    Claims go forward in steps. The outcome of a step is what is paid in it plus the case reserve at
    its end. For a claim with the case reserve :math:`R`, recent payments :math:`L` and paid to date
    :math:`P`, its mean is

    .. math:: \mu = S \exp f(\text{age}, S, R / S, L / S, \text{time since a move}),
        \qquad S = R + L + P / 10 + s_0,

    where :math:`f` is smooth, and is fitted by the quasi-likelihood
    :math:`\sum (y \log \mu - \mu) / (\phi \sqrt{S})` of Wedderburn (1974). The outcome's ratio to
    its mean, the share of it that is paid and whether the claim closes are those of a step on
    record that began alike. If that step was one of the largest leaps in a claim's cost, the leap
    is drawn afresh from a generalised Pareto distribution (Pickands 1975).

    Parameters
    ----------
    months : int, optional
        The step. By default 1, 3 or 6, by how long claims take to pay, and never less than the
        ledger's own. A claim's payments within a step count as one.
    formula : str
        Covariates of the outcomes.
    calendar : Calendar
        An index of the calendar period that multiplies every payment.
    case_reserves : bool, optional
        Learn from the history of the case reserves. By default wherever they were kept from the
        start. Otherwise today's only share out the total among the open claims.
    limit : float or str, optional
        The amount at which the ledger's claims stop, or a column of such amounts.
    tail_sd : float
        As for `Hazards`.

    Examples
    --------
    >>> ReserveModel(development=Balances(months=6, limit="policy_limit"))
    """

    name: ClassVar[str] = "balances"

    months: int | None = None
    formula: str = ""
    calendar: Calendar = field(default_factory=lambda: Calendar(trend=True))
    case_reserves: bool | None = None
    limit: Limit = None
    tail_sd: float = 0.3

    def __post_init__(self) -> None:
        formulas.parse(self.formula)
        require_type("calendar", self.calendar, Calendar)
        require_flags(case_reserves=self.case_reserves or False)
        check_limit("limit", self.limit)
        if self.months is not None:
            require_whole("The step's months", self.months, 1, 120)
        if self.tail_sd != 0:
            require_positive("tail_sd", self.tail_sd)

    @property
    def pays_gross(self) -> bool:
        """No payment is negative."""
        return True

    @property
    def payment_step(self) -> float:
        """The resolved step, in years."""
        return (self.months or 0) / 12

    def resolve(self, claims: Claims) -> Self:
        """The block with its step and its use of case reserves filled in."""
        timeline = steps.timeline_of(claims)
        rows, least = timeline.rows, max(round(timeline.step * 12), 1)
        require_experience(claims, closes=not rows["open"].all(), pays=rows["amount"].any())
        if reason := steps.shortcoming(claims, _FEWEST_CLAIMS):
            raise InputError(f"Claims cannot develop by their balances, as {reason}. Use markov.")
        case_reserves = self.case_reserves is not False and have_run_off(claims)
        if self.case_reserves and not case_reserves:
            raise InputError("The case reserves have too little history. Leave case_reserves out.")
        if self.months and self.months % least:
            raise InputError(
                f"The ledger shows claims every {least} months, so they cannot go forward in steps "
                f"of {self.months}. Give a multiple of {least}, or leave months out."
            )
        lag = steps.payment_lag(timeline)
        record = (timeline.age[rows["claim"]] - rows["latest"]).max()
        months = next(months for most, months in _MONTHS_BY_LAG if lag < most or record < 2 * most)
        return replace(
            self,
            months=self.months or max(months // least, 1) * least,
            case_reserves=case_reserves,
        )

    def reduce(self, claims: Claims) -> BalanceCells:
        """Fit the means of the steps, and sort the steps into sets of peers."""
        return BalanceCells.of(claims, self)

    def build(self, cells: BalanceCells, priors: Priors) -> None:
        """Add the calendar's effect on payments, and the tail, to the current model."""
        cells.prices.build(cells.calendar.build(priors)[0])
        if cells.tail:
            cells.tail.build(priors)

    def simulate(
        self, cells: BalanceCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        tables = self._tables(cells, draws, rng)
        moved = simulator.simulate(tables, cells.start, cells.arriving(new), new.draw, rng)
        return cells.latest_reserves.applied(moved, rng) if cells.latest_reserves else moved

    def pointwise(self, cells: BalanceCells, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each large amount."""
        return {"large_claims": cells.tail.pointwise(draws)} if cells.tail else {}

    def inflation(
        self, cells: BalanceCells, draws: Draws, draw: NDArray[np.int32], time: Floats, since: float
    ) -> Floats:
        """The trend of the calendar."""
        return cells.calendar.drift(draws, draw, time, since)

    def _tables(
        self, cells: BalanceCells, draws: Draws, rng: np.random.Generator
    ) -> simulator.Tables:
        seeds, count = seeds_of(draws["payments::calendar_walk_sd"]), count_draws(draws)
        oldest = cells.start.oldest
        closing, paying = rng.lognormal(-(self.tail_sd**2) / 2, self.tail_sd, (2, count))
        leaps = len(cells.tail.rows) if cells.tail else 1
        doubts = closing * _RUN_OFF, paying, rng.gamma(leaps, 1 / leaps, count) - 1
        periods, index = cells.calendar.periods, cells.calendar.path(draws, rng)[1]
        groups = len(cells.means.segments)
        return simulator.Tables(
            cells.ranges,
            cells.memory,
            cells.seen_to,
            np.sqrt(oldest * cells.seen_to.clip(max=oldest)),
            cells.peers,
            *cells.means.tables(seeds),
            *(cells.waking.tables(seeds) if cells.waking else closed_claims.never(count, groups)),
            cells.tail.table(draws) if cells.tail else np.ones((count, 1)),
            simulator.Doubts(*doubts),
            float(periods.starts[0]),
            periods.length,
            index[..., 0] / cells.today,
            cells.revalues,
        )
