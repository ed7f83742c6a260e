"""A claim's development as a Markov chain over any set of states."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, final

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayes_reserve.blocks.chains import chain
from bayes_reserve.blocks.chains.block import CLOSINGS, ChainBlock, ChainCells
from bayes_reserve.blocks.chains.destinations import Destinations
from bayes_reserve.blocks.chains.states import States
from bayes_reserve.blocks.chains.time_at_risk import Events, Lives, Stays
from bayes_reserve.blocks.chains.timeline import Timeline, starting_age
from bayes_reserve.blocks.chains.transitions import WHEN_CLOSED, WHEN_OPEN, Transitions
from bayes_reserve.blocks.common import bands as banding
from bayes_reserve.blocks.common import closing_spikes
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, data, totals
from bayes_reserve.blocks.common.formulas import Groups
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.common.regression import Regression
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import has_case_reserve_history, reporting_delays
from bayes_reserve.claims.housekeeping import opening_balances
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.loss_runs import common_months
from bayes_reserve.errors import (
    InputError,
    require_choice,
    require_flags,
    require_positive,
    require_type,
    require_whole,
)

_MOST_ENTRY_GROUPS = 24  # with more, each group has too few claims for its own states at report


@dataclass(frozen=True)
class Experience:
    """Events and years at risk by state, group, calendar period and band."""

    counts: Floats
    """With the event as its first axis."""
    at_risk: Floats
    possible: NDArray[np.bool_]
    """Whether each event can happen in each state."""
    by_state: Regression
    destinations: Destinations
    lives: Lives
    source: Ints
    """The events and years at risk claim by claim, and the state that each event happens in."""


@final
@dataclass(frozen=True, kw_only=True)
class Markov(ChainBlock):
    r"""Development as a Markov chain over claim states, with a payment on each move.

    This is the model of Hesselager (1994). A claim is projected from the state that it is in, such
    as a band of its case reserve or a stage of litigation. The block needs each claim's history,
    from transactions or from several loss runs.

    Loss runs, and transactions dated by month or year, hide the moves within a period. The
    chain then runs in steps of that period, and a move is the net change over one step.

    Parameters
    ----------
    payments : Payments, optional
        The distribution of a payment. Its size also depends on the states before and after it.
    bands : sequence of float, optional
        The ages, in years, at which bands start. By default the data decides.
    reopen_cutoff : float, optional
        The age, in years, from which a closed claim stays closed and pays nothing. By default
        the age of the oldest claim.
    formula : str, optional
        Covariates of the rate of every event, such as ``"line"``.
    calendar : Calendar, optional
        An effect of the calendar period on the rate of each event. If the chain runs in steps, the
        periods are rounded down to a whole number of steps, and to at least one.
    tail_sd : float, default 0
        The uncertainty about ages beyond the oldest on record, as for `Hazards`.
    large_claims : bool, default False
        Draw the largest payments from a Pareto tail, as for `Hazards`.
    limit : float or str, optional
        With `large_claims`: the amount at which the ledger's claims stop, or a column of amounts.
    states : States, optional
        What tells states apart. By default six bands of the case reserve and four of paid to date.
    clock : {"report", "accident"}
        What a claim's age counts from. The paper counts from the accident.
    months : int, optional
        The step for loss runs. By default the shortest that spans nearly all gaps between them.
    entry_by_formula : bool, optional
        Give each group of the formula its own distribution of the state at report. That is the
        default where there are at most 24 groups.
    dormant_after : float, optional
        Count an open claim as closed once it has not moved for so many years, and as reopened if
        it then moves. It suits a ledger in which finished files stay open.
    recorded_from : str, optional
        The day of the first transactions, if they are opening balances that stand for all that was
        paid before. By default the data decides.

    See Also
    --------
    States : How to define the states.
    Hazards : The special case with one open state.

    Notes
    -----
    The paper's intensity of a move from the state :math:`m` to the state :math:`n` at the age
    :math:`u` (its assumption (b)) is here

    .. math:: \lambda_{mn}(u) = r_e \exp(a_{e}(u) + s_{em}) \, P(n \mid m, e),

    where :math:`e` is the move's event: a closing, a payment, a revision or a reopening. :math:`r`
    is ``markov::rate``. The effects :math:`a` of age and :math:`s` of state are random walks over
    neighbouring bands, and the probabilities of the destinations are Dirichlet.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> states = br.States(case_reserve=[1_000, 10_000], paid=2)
    >>> model = br.ReserveModel(development=br.Markov(br.Payments("gamma"), states=states))
    >>> "markov::rate" in model.priors(br.sample_claims()).index
    True
    """

    name: ClassVar[str] = "markov"

    states: States = field(default_factory=lambda: States(case_reserve=6, paid=4))
    clock: str = "report"
    months: int | None = None
    entry_by_formula: bool | None = None
    dormant_after: float | None = None
    recorded_from: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_type("states", self.states, States)
        require_choice("clock", self.clock, ["report", "accident"])
        require_flags(entry_by_formula=self.entry_by_formula or False)
        if self.dormant_after is not None:
            require_positive("dormant_after", self.dormant_after)
        if self.recorded_from is not None:
            day = dates.last_day(self.recorded_from, "recorded_from")
            object.__setattr__(self, "recorded_from", str(day))
        if self.months is not None:
            require_whole("The chain's months", self.months, 1, 120)

    def resolve(self, claims: Claims) -> Self:
        """The block with its states, bands, cut-off and threshold filled in."""
        block, groups = self, self._grouping(claims)[0]
        if self.months is None and len(claims.evaluation_dates) > 1:
            block = replace(block, months=common_months(claims))
        if self.recorded_from is None and not np.isnat(day := opening_balances(claims)):
            block = replace(block, recorded_from=str(day))
        if self.entry_by_formula is None and 1 < len(groups) <= _MOST_ENTRY_GROUPS:
            block = replace(block, entry_by_formula=True)
        timeline, delays = block._timeline(claims), reporting_delays(claims)
        states = self.states
        if states.case_reserve and not has_case_reserve_history(claims):
            if isinstance(states.case_reserve, tuple):
                raise InputError(
                    "The ledger has no history of case reserves. Leave out their bands."
                )
            states = replace(states, case_reserve=())
        states = states.resolve(timeline.rows, delays)
        path = Transitions.of(timeline, states, delays, block._entering(groups)).path
        path = path.query("not joins")
        bands = banding.choose(path, path["name"].isin(CLOSINGS), timeline.step, snap=True)
        if not timeline.step and self.clock == "report":
            closed = path[~path["open"].astype(bool)].drop_duplicates("claim")
            later = closed["latest"][~closed["first"]].to_numpy()
            bands = closing_spikes.refined(bands, later, np.delete(timeline.age, closed["claim"]))
        block = replace(block, states=states)._resolved(
            claims, path, bands, float(timeline.age.max())
        )
        if step := timeline.step:  # nothing can change within a step
            starts = np.unique(np.round(block.starts / step)) * step
            block = replace(
                block, bands=tuple(starts), reopen_cutoff=round(block.cutoff / step) * step
            )
            if self.calendar:  # a step's time at risk must lie in the same period as its move
                length = round(12 * step)
                months = max(self.calendar.months // length, 1) * length
                block = replace(block, calendar=replace(self.calendar, months=months))
        return block

    def reduce(self, claims: Claims) -> ChainCells:
        """Count moves and years at risk, and sum payments."""
        timeline, (groups, periods) = self._timeline(claims), self._grouping(claims)
        entering = self._entering(groups)
        transitions = Transitions.of(timeline, self.states, reporting_delays(claims), entering)
        path, is_open = transitions.path, ~transitions.states["closed"].to_numpy()
        origin = timeline.now - timeline.age
        path = path.assign(time=origin[path["claim"]] + path["latest"])
        known = path[~path["joins"]]
        beyond = known["name"].isin(WHEN_CLOSED) & (known["latest"] >= self.cutoff)
        warnings = self._warnings(known, beyond) + self._omissions(path)
        seen = known[~beyond]
        events = [name for name in (*WHEN_OPEN, *WHEN_CLOSED) if (seen["name"] == name).any()]
        events = events or ["close_paid"]  # where every claim is settled as it is reported
        moves, traits, move_seen = transitions.moves(seen, events)

        claim, state = path["claim"].to_numpy(), path["target"].to_numpy()
        is_last = np.append(claim[1:] != claim[:-1], True)
        after, closes = path["after"].to_numpy(copy=True), path["name"].isin(CLOSINGS).to_numpy()
        if not timeline.step:
            lived = np.append(after[closes], timeline.age[is_open[state[is_last]]])
            after[closes] = closing_spikes.placed(after[closes], lived, self.starts)
        left = np.where(is_last, timeline.age[claim], np.roll(after, -1))
        left = np.where(is_open[state], left, np.minimum(left, self.cutoff))
        group = groups.of_profile[claim]
        stays = Stays(claim, state, group, after, left, origin[claim], self.starts, periods)
        at_risk = stays.years(len(is_open), len(groups))
        timed = seen[~seen["first"]]
        cell = (
            pd.Index(events).get_indexer(timed["name"]),
            timed["source"],
            groups.of_profile[timed["claim"]],
            periods.of(timed["time"]),
            np.searchsorted(self.starts, timed["latest"], side="right") - 1,
        )
        counts = totals(cell, (len(events), *at_risk.shape))
        place = np.ravel_multi_index(cell[2:], at_risk.shape[1:])
        dated = Events(timed["claim"].to_numpy(), cell[0], place, np.ones(len(timed)))
        lives = Lives(len(claims), stays, dated), timed["source"].to_numpy()
        real = moves[moves["source"] < len(is_open)]
        possible = totals((real["event"], real["source"]), counts.shape[:2]) > 0
        years = possible @ at_risk.sum(axis=(1, 2, 3))
        rates = self._rates(
            claims, events, [e in WHEN_OPEN for e in events], counts.sum(axis=1), years, walk=True
        )
        by_state = replace(
            rates.regression,
            effects=transitions.state_effects(np.arange(len(is_open))),
            information=counts.sum(axis=(2, 3, 4)),
            role="state_effect",
        )
        row = moves.groupby(["source", "event"]).ngroup().to_numpy()
        destinations = Destinations.of(
            row, totals((move_seen,), (len(moves),)), moves["name"], traits
        )

        move_type, types = pd.factorize(transitions.payment_types(moves), sort=True)
        paid = seen.assign(move=move_seen)[seen["pays"]]
        payments, large = self._payments(
            claims,
            paid,
            list(types),
            move_type,
            walk=True,
            move_effects=transitions.move_effects(moves),
        )
        ends = (moves[column].to_numpy(copy=True) for column in ("source", "event", "target"))
        return ChainCells(
            rates,
            payments,
            transitions.states["name"].tolist(),
            chain.Moves(*ends, payments.move_type, is_open),  # type: ignore[call-arg]
            timeline.step,
            chain.Reported(state[is_last], timeline.age, timeline.now, np.zeros(len(claims))),
            warnings,
            Experience(counts, at_risk, possible, by_state, destinations, *lives),
            large,
        )

    def build(self, cells: ChainCells, priors: Priors) -> None:
        r"""Add the events, their destinations and their payments to the current model.

        Hesselager (1994) gives no likelihood. This is the usual one for the counting processes of
        his equation (2.1). In continuous time, each state and cell of group, period and band adds

        .. math:: \sum_e N_e \log \lambda_e - \Lambda E, \qquad \Lambda = \sum_e \lambda_e.

        In steps of the length :math:`\Delta`, a claim stays with the probability
        :math:`e^{-\Lambda \Delta}`, and has the event :math:`e` with the probability
        :math:`(1 - e^{-\Lambda \Delta}) \lambda_e / \Lambda`. Up to a constant, the cell then adds

        .. math:: \sum_e N_e \log \lambda_e - \Lambda (E - M \Delta)
            + M \log \frac{1 - e^{-\Lambda \Delta}}{\Lambda \Delta},

        which tends to the first formula as the step shrinks.

        - :math:`\lambda_e`, the rate of an event, is ``of_state`` times ``of_cell``.
        - :math:`N_e`, its number, is ``counts``, and :math:`M = \sum_e N_e` is ``moved``.
        - :math:`E`, the years at risk, is ``at_risk``, and :math:`E - M \Delta` is ``stayed``.
        - :math:`\Delta` is ``cells.step``, and :math:`\Lambda \Delta` is ``cum_hazard``.
        """
        seen: Experience = cells.experience
        events, states, *shape = seen.counts.shape
        group, period, band = np.indices(shape).reshape(3, -1)
        counts = seen.counts.reshape(events, states, -1)
        by_cell = self._log_rates(
            cells.rates, priors, data(group * len(self.starts) + band), data(period)
        )
        by_state = seen.by_state.build(priors)
        log_rates = (data(counts.sum(axis=1)) * by_cell).sum() + (
            data(counts.sum(axis=2)) * by_state
        ).sum()
        of_state, of_cell = pt.exp(by_state) * data(seen.possible), pt.exp(by_cell)
        moved = counts.sum(axis=0)
        stayed = seen.at_risk.reshape(moved.shape) - moved * cells.step
        likelihood = log_rates - (of_state * (of_cell @ data(stayed.T))).sum()
        if cells.step:
            state, cell = map(data, np.nonzero(moved))
            cum_hazard = (of_state[:, state] * of_cell[:, cell]).sum(axis=0) * cells.step
            likelihood += data(moved[moved > 0]) @ pt.log(-pt.expm1(-cum_hazard) / cum_hazard)
        pm.Potential("markov::events", likelihood)
        seen.destinations.build(priors)
        self._build_payments(cells, priors)

    def entry(self, cells: ChainCells, delay: Floats, profile: Ints) -> tuple[Ints, Floats]:
        """The state and the age in which a claim with each delay and profile starts."""
        group = self._entering(cells.rates.groups)[profile]
        state = len(cells.states) + self.states.entry(delay, group)
        return state, starting_age(delay, self.clock, cells.step)

    def _by_state(self, cells: ChainCells, draws: Draws) -> tuple[Floats, Floats]:
        seen: Experience = cells.experience
        factor = np.exp(seen.by_state.evaluate(draws)) * seen.possible
        return factor.transpose(0, 2, 1), seen.destinations.probabilities(draws)

    def _event_terms(self, cells: ChainCells, draws: Draws, log_rate: Floats) -> dict[str, Floats]:
        seen: Experience = cells.experience
        lives, events, by_state = seen.lives, seen.lives.events, seen.by_state.evaluate(draws)
        of_state, of_cell = np.exp(by_state) * seen.possible, np.exp(log_rate)
        leaving = of_state.transpose(0, 2, 1) @ of_cell
        moves = log_rate[:, events.kind, events.cell] + by_state[:, events.kind, seen.source]
        if cells.step:
            cum_hazard = leaving[:, seen.source, events.cell] * cells.step
            moves += cum_hazard + np.log(-np.expm1(-cum_hazard) / cum_hazard)
        state, cell, years = lives.exposure
        total = lives.summed(moves) - leaving[:, state, cell] @ years
        terms = {"events": total[:, lives.is_seen(seen.possible.any(axis=0))]}
        if seen.destinations.labels:
            terms["moves"] = seen.destinations.pointwise(draws)
        return terms

    def _timeline(self, claims: Claims) -> Timeline:
        return Timeline.of(
            claims,
            clock=self.clock,
            column=self.states.column,
            months=self.months,
            recorded_from=self.recorded_from,
            dormant_after=self.dormant_after,
        )

    def _entering(self, groups: Groups) -> Ints:
        """For each profile, the group whose states at report it shares."""
        return groups.of_profile * bool(self.entry_by_formula)

    def _omissions(self, path: pd.DataFrame) -> tuple[str, ...]:
        """The warnings about what the ledger cannot tell the chain."""
        warnings = []
        if self.states.case_reserve == ():
            warnings.append(
                "The ledger has too little history of case reserves to band states by them."
            )
        if (early := path["amount"][path["joins"]]).size:
            start = f"payments, of {self.recorded_from}" if self.recorded_from else "loss run"
            warnings.append(
                f"{early.size:,} claims are older than the first {start}. They count from "
                f"then on, and the {early.sum():,.2f} paid on them by then does not shape the fit."
            )
        return tuple(warnings)
