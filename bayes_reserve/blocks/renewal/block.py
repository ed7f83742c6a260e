"""A claim's development as waiting times that start anew with each payment."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Self, final

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayes_reserve.blocks.common import bands as banding
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Movements, NewClaims, count_draws
from bayes_reserve.blocks.common.buffers import filled
from bayes_reserve.blocks.common.calendar import flat_path, since_now
from bayes_reserve.blocks.common.cells import Cells, reopening_warning
from bayes_reserve.blocks.common.outstanding import Outstanding, has_balances, with_outstanding
from bayes_reserve.blocks.common.payment_block import PayingBlock, thin_warning
from bayes_reserve.blocks.common.payments import PaymentCells, Payments
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.renewal import history_classes, simulator
from bayes_reserve.blocks.renewal.events import ageing_warning, events_of, waits_of
from bayes_reserve.blocks.renewal.history_classes import Histories
from bayes_reserve.blocks.renewal.listing_costs import OpenCosts
from bayes_reserve.blocks.renewal.wait_hazards import FREE, Timing
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import observation_step, report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.delays import DELAYS
from bayes_reserve.distributions.maths import ARRAYS
from bayes_reserve.errors import require_choice, require_flags

_MOVEMENTS_PER_CLAIM = 5  # a first guess at the length of the output, which grows if need be


@dataclass(frozen=True, kw_only=True)
class RenewalCells(Cells):
    """A ledger as waiting times and payments."""

    timing: Timing
    payments: PaymentCells
    standing: simulator.Cases
    open_costs: OpenCosts | None
    """For a listing whose open claims are reserved by their balances."""


@final
@dataclass(frozen=True)
class Renewal(PayingBlock):
    r"""Development by competing waiting times that start again with each payment.

    From its report, and from each payment, a claim waits for a ``payment``, a ``last_payment``
    or a closing without one (``close_nil``). The earliest of the three happens. An open claim goes
    on from the time that it has already waited. A type that the ledger never shows is left out.
    The block needs the date of each payment and closing, so it does not take loss runs.

    With no settings it has the waits and payments of the Czech thesis (sections 2.3 and 2.4).

    Parameters
    ----------
    payments : Payments, optional
        The distribution of a payment. By default all are alike, and lognormal.
    family : {"lognormal", "weibull", "gamma", "burr", "exponential", "free"}
        The distribution of the waiting times. Each type has its own parameters. ``"free"`` has a
        constant hazard within each band of the time waited, tied to its neighbours' by a random
        walk.
    formula : str, optional
        Covariates that stretch the waiting times, or for ``"free"`` divide their hazard.
    bands : sequence of float, optional
        The years since report at which bands of age start. They serve payments that differ by age,
        and `history`. By default the data decides.
    outstanding : bool, optional
        In a listing, reserve open claims by their paid and their case reserves, as for `Hazards`.
    history : bool, default False
        Let each type's hazard depend on how many payments the claim has made and on its age at
        the latest, and a payment's size on how many came before it. With the family ``"free"``,
        the wait from the report also gets a shape of its own. The default bands then reach further,
        and a listing's open claim gets the mean cost of the ages at which it may yet close.
    robust : bool, default False
        Make gamma payments robust, as in `Payments`. Other families stay as they are, so that you
        can change a recipe's family without changing this setting.
    wait_bands : sequence of float, optional
        For the family ``"free"``: the years waited at which bands start. By default the data
        decides.
    payment_counts : sequence of int, optional
        For `history`: the numbers of payments made at which classes start. By default the data
        decides.

    See Also
    --------
    Hazards : Rates that depend on the time since report, which also suit loss runs.

    Notes
    -----
    A wait :math:`v` that ends in the type :math:`j` has the likelihood

    .. math:: h_j(v) \prod_k S_k(v),

    where :math:`h` is a type's hazard and :math:`S` its survival function. An open claim's wait so
    far has the product alone, which is the thesis's equation (2.5).

    Examples
    --------
    >>> import bayes_reserve as br
    >>> payments = br.Payments("gamma", calendar=br.Calendar(trend=True))
    >>> block = br.Renewal(payments, "weibull", history=True, robust=True)
    >>> priors = br.ReserveModel(development=block).priors(br.sample_claims())
    >>> "renewal::scale" in priors.index, "renewal::shape" in priors.index
    (True, True)
    """

    name: ClassVar[str] = "renewal"

    payments: Payments = field(default=Payments("lognormal", by_event=False, by_age=False))
    family: str = "lognormal"
    _: KW_ONLY
    formula: str = ""
    bands: tuple[float, ...] | None = None
    outstanding: bool | None = None
    history: bool = False
    robust: bool = False
    wait_bands: tuple[float, ...] | None = None
    payment_counts: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("family of waiting times", self.family, [*DELAYS, FREE])
        require_flags(
            outstanding=self.outstanding or False, history=self.history, robust=self.robust
        )
        formulas.parse(self.formula)
        if self.bands is not None:
            object.__setattr__(self, "bands", banding.checked(self.bands))
        if self.wait_bands is not None:
            object.__setattr__(self, "wait_bands", history_classes.checked_waits(self.wait_bands))
        if self.payment_counts is not None:
            object.__setattr__(
                self, "payment_counts", history_classes.checked_counts(self.payment_counts)
            )

    def resolve(self, claims: Claims) -> Self:
        """The block with its bands, its classes and the payments' threshold filled in."""
        events = events_of(claims)
        step, shift = observation_step(claims)
        chosen = banding.choose(events, events["name"] != "payment", step, shift)
        if self.history:
            chosen = history_classes.with_later_ages(chosen, step)
        payments = self.payments.resolve(events["amount"][events["amount"] > 0].to_numpy())
        bands = self.bands or (chosen if payments.by_age or self.history else (0.0,))
        block = replace(with_outstanding(self, claims), payments=payments, bands=bands)
        if self.history and self.payment_counts is None:
            block = replace(block, payment_counts=history_classes.choose_counts(events))
        if self.family == FREE and self.wait_bands is None:
            block = replace(
                block, wait_bands=history_classes.choose_waits(*waits_of(claims, events))
            )
        return block

    def reduce(self, claims: Claims) -> RenewalCells:
        """Count the waits by length, and sum the payments."""
        events, current = events_of(claims), claims.current
        histories = None
        if self.history:
            histories = Histories(np.array(self.payment_counts), np.array(self.bands))
        reported = report_times(claims)
        latest = (
            events.groupby("claim")["time"]
            .last()
            .reindex(current.index)
            .fillna(pd.Series(reported))
        )
        now, claim = float(dates.clock_after(claims.observed_day)), np.flatnonzero(current["open"])
        years = (latest.where(~current["open"], now) - reported).sum()
        timing = Timing.of(
            claims, events, years, self.family, self.formula, self.wait_bands, histories
        )
        paid = events[events["amount"] > 0]
        payments = self._payment_cells(claims, paid, timing.events, histories)

        costs = None
        if self.outstanding and has_balances(claims):
            outstanding = Outstanding.of(claims, payments.groups.of_profile)
            costs = OpenCosts.of(outstanding, timing, payments, np.array(self.bands), self.history)
        advanced = current["paid"].clip(lower=0) * (claims.layout == "listing" and not costs)
        columns = (
            timing.groups.of_profile,
            payments.groups.of_profile,
            np.bincount(events["claim"], minlength=len(claims)),
            reported,
            latest,
            now - latest,
            advanced,
        )
        thin = thin_warning((events["name"] != "payment").sum(), len(paid))
        ageing = () if self.payments.by_age else ageing_warning(paid)
        return RenewalCells(
            claims=claims,
            warnings=reopening_warning(claims) + thin + ageing,
            segments=timing.groups.segments + payments.groups.segments,
            footprint=timing.footprint + payments.regression.information.size,
            timing=timing,
            payments=payments,
            standing=simulator.Cases(
                0 * claim, claim, *(np.array(each)[claim] for each in columns)
            ),
            open_costs=costs,
        )

    def build(self, cells: RenewalCells, priors: Priors) -> None:
        """Add the waiting times and the payments to the current model."""
        values = cells.timing.build(priors)
        links = self.payments.build(cells.payments, priors)
        if costs := cells.open_costs:
            size = self.payments.latest_mean(links, costs.paying, costs.cell)
            costs.outstanding.build(priors, *costs.means(pt, values, size))

    def pointwise(self, cells: RenewalCells, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each wait, each payment, and each cell of a listing's open claims.

        The waits that ended come first, by claim and date, and then those of the open claims.
        """
        terms = {"waits": cells.timing.pointwise(draws)} | super().pointwise(cells, draws)
        if costs := cells.open_costs:
            terms["open_costs"] = costs.pointwise(draws, self._latest_sizes(cells, costs, draws))
        return terms

    def simulate(
        self, cells: RenewalCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every open claim in each draw, and of the new claims."""
        count, timing, sizes = count_draws(draws), cells.timing, cells.payments
        path = sizes.calendar.path(draws, rng) if sizes.calendar else flat_path(count, 1)
        tables = simulator.Tables(
            timing.skips_day,
            np.array(timing.events) != "payment",
            np.array(self.payment_counts if self.history else (0,)),
            sizes.move_type,
            self.payments.sizes.code,
            self.payments.cut,
            *self.payments.tables(sizes, draws),
            np.array(self.bands),
            *path,
        )
        reported = simulator.Cases._make(np.tile(column, count) for column in cells.standing)
        reported = reported._replace(draw=np.repeat(np.arange(count), len(cells.standing.draw)))
        arriving = (
            *(new.draw, len(cells.claims) + np.arange(len(new.draw))),
            *(timing.groups.of_profile[new.profile], sizes.groups.of_profile[new.profile]),
            *(0 * new.draw, new.report_time, new.report_time, *np.zeros((2, len(new.draw)))),
        )
        cases = simulator.Cases._make(map(np.append, reported, arriving))
        expected, clocks = _MOVEMENTS_PER_CLAIM * len(cases.draw), timing.clocks(draws)
        moved = filled(lambda out: simulator.run(rng, clocks, tables, cases, out), expected, rng)
        if not (costs := cells.open_costs):
            return moved
        now, by_age = cells.now, costs.relative(draws, self._latest_sizes(cells, costs, draws))

        def relative(rows: Ints, own: Ints) -> Floats:
            draw, time = moved.draw[rows], moved.time[rows]
            return since_now(*path, now, draw, time) * by_age(draw, own, time - now)

        return costs.outstanding.settled(moved, draws, relative, rng)

    def _latest_sizes(self, cells: RenewalCells, costs: OpenCosts, draws: Draws) -> Floats:
        """By draw, the mean closing payment at today's prices in the open claims' cells."""
        cell, payments = costs.cell, self.payments
        links = payments.links(cells.payments, draws, 0 * cell + costs.paying, cell, 0 * cell - 1)
        return payments.sizes.mean(ARRAYS, links, payments.cut)

    def _payment_cells(
        self, claims: Claims, paid: pd.DataFrame, names: list[str], histories: Histories | None
    ) -> PaymentCells:
        """The payments' cells. Their moves are the classes of payments made, by type of event."""
        move, pays = pd.Index(names).get_indexer(paid["name"]), np.array(names) != "close_nil"
        move_type, effects = np.where(pays, np.cumsum(pays) - 1, -1), []
        if histories:
            move = move + len(names) * histories.class_of(paid["made"].to_numpy())
            move_type = np.tile(move_type, len(histories.counts))
            effects = [histories.by_count(np.arange(len(move_type)) // len(names))]
        is_robust = self.payments.robust or (self.robust and self.payments.family == "gamma")
        return replace(self.payments, robust=is_robust).reduce(
            claims,
            paid.assign(move=move),
            np.array(names)[pays].tolist(),
            move_type,
            np.array(self.bands),
            walk=True,
            move_effects=effects,
        )
