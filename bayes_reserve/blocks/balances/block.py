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

# Pairs of a mean age at payment, in years, and the step in months for books that pay sooner. A
# record shorter than twice that age gets the same step, so that it has enough of them.
_MONTHS_BY_LAG = ((0.4, 1), (2.0, 3), (np.inf, 6))
# Beyond the oldest age A, a claim of age a has a further closing rate of _RUN_OFF (a - A) / A ** 2.
# By that rate alone it would stay open for another 0.89 A on average, so every claim ends.
_RUN_OFF = 2.0
_FEWEST_CLAIMS = 10  # fewer than `Automatic` asks for, since it counts before voids are taken out


@final
@dataclass(frozen=True, kw_only=True)
class Balances(Development):
    r"""A development block that takes each claim forward from its own case reserve and payments.

    The default model uses it on transactions and loss runs. Claims go forward in steps of a few
    months. In each, a claim repeats a past step of a claim that stood like it, scaled to its own
    size. The largest jumps in cost come from a Pareto tail.

    Parameters
    ----------
    months : int, optional
        The step. By default 1, 3 or 6, by how long claims take to pay, and never less than the
        ledger's own. A claim's payments within a step count as one.
    formula : str, default ""
        Covariates of a step's outcome, such as ``"line"``.
    calendar : Calendar, default Calendar(trend=True)
        An index of the calendar period that multiplies every payment.
    case_reserves : bool, optional
        Learn from the history of the case reserves. By default wherever they were kept from the
        start. Otherwise payments set the total, and today's case reserves help to share it out
        among the open claims.
    limit : float or str, optional
        The amount at which the ledger's claims stop, or a column of such amounts.
    tail_sd : float, default 0.3
        The uncertainty beyond the oldest age on record. There, each future multiplies payments,
        and the rate at which claims run off, by lognormal factors with the mean 1 and this
        standard deviation of the log.

    See Also
    --------
    Automatic : Chooses this block where the ledger suits it.

    Notes
    -----
    This model is the package's own, and has no published equation. The outcome :math:`y` of a step
    is what is paid in it plus the case reserve at its end. Its mean is

    .. math:: \mu = S \exp\left(f(\text{age}, S, R / S, L / S, \text{time since a move})
        + \eta\right), \qquad S = R + L + P / 10 + s_0,

    and is fitted by the quasi-likelihood (Wedderburn 1974)

    .. math:: \sum (y \log \mu - \mu) / (\phi \sqrt{S}).

    - :math:`R`, :math:`L`, :math:`P`: the claim's ``reserve``, its ``recent`` payments and its
      ``paid`` to date, at today's prices.
    - :math:`S`, ``size``: the claim's size. Its floor :math:`s_0` is ``ranges.least``.
    - :math:`f`, ``surface``: a smooth function. :math:`\eta` holds the formula's effects.
    - :math:`\phi`: a dispersion for each class of size.

    The posterior of :math:`f` and :math:`\eta` is taken to be normal (Laplace's approximation). So
    their coefficients are not in ``fit.idata`` and take no priors from the user. Only the calendar
    effect and the tail are sampled. The manual's methodology page gives the whole model.

    Examples
    --------
    Half-yearly steps, with an effect of the line of business:

    >>> import bayes_reserve as br
    >>> development = br.Balances(months=6, formula="line")
    >>> model = br.load_model("default").replace(development=development)
    >>> [name for name in model.priors(claims).index if name.startswith(("payments", "tail"))]
    ['payments::calendar_walk_sd', 'payments::calendar_shock_sd', 'payments::calendar_trend',
     'tail::index', 'tail::scale']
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
        """Always true, since no simulated payment is negative."""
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
        """The growth of some payments since a time, by the trend of the calendar effect."""
        return cells.calendar.drift(draws, draw, time, since)

    def _tables(
        self, cells: BalanceCells, draws: Draws, rng: np.random.Generator
    ) -> simulator.Tables:
        """Draw all that a future's claims share: coefficients, the tail and the path of prices."""
        seeds, count = seeds_of(draws["payments::calendar_walk_sd"]), count_draws(draws)
        oldest = cells.start.oldest
        closing, paying = rng.lognormal(-(self.tail_sd**2) / 2, self.tail_sd, (2, count))
        leaps = len(cells.tail.rows) if cells.tail else 1
        # A Poisson count of k leaps leaves their true rate as uncertain as a Gamma(k) variable.
        doubts = closing * _RUN_OFF, paying, rng.gamma(leaps, 1 / leaps, count) - 1
        periods, index = cells.calendar.periods, cells.calendar.path(draws, rng)[1]
        groups = len(cells.means.segments)
        return simulator.Tables(
            cells.ranges,
            cells.memory,
            cells.seen_to,
            # A new line runs off from the geometric mean of its own oldest age and the book's.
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
