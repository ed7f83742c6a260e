"""A claim's development as competing hazards in the time since report."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, final

import numpy as np
import pandas as pd
import pymc as pm

from bayes_reserve.blocks.chains import chain, listing_costs
from bayes_reserve.blocks.chains.block import CLOSINGS, ChainBlock, ChainCells
from bayes_reserve.blocks.chains.cost_by_age import Ageing
from bayes_reserve.blocks.chains.spells import reduce_spells
from bayes_reserve.blocks.chains.undated_closings import Undated, spans_life
from bayes_reserve.blocks.common import bands as banding
from bayes_reserve.blocks.common import closing_spikes
from bayes_reserve.blocks.common.base import Draws, Floats, Ints, count_draws, data
from bayes_reserve.blocks.common.cells import CLOSED, OPEN
from bayes_reserve.blocks.common.outstanding import Outstanding, has_balances, with_outstanding
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages, history, observation_step, report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import require_flags

_OPEN_IN_TAIL = 20  # without closing dates, the open claims that the last band must hold


class Event(NamedTuple):
    """A type of event: the states before and after it, and whether it pays."""

    source: int
    target: int
    pays: bool


# h1 to h3 are in section 3.1 of Boumezoued and Devineau (2017), and h4 in their Remark 3.
EVENTS = {
    "close_nil": Event(OPEN, CLOSED, pays=False),  # h1
    "close_paid": Event(OPEN, CLOSED, pays=True),  # h2
    "payment": Event(OPEN, OPEN, pays=True),  # h3
    "reopen": Event(CLOSED, OPEN, pays=False),  # h4
    "late_payment": Event(CLOSED, CLOSED, pays=True),  # ours
}


@final
@dataclass(frozen=True, kw_only=True)
class Hazards(ChainBlock):
    r"""Development by rates of payment and closing that depend on the time since report.

    This is the model of Boumezoued and Devineau (2017, section 3). An open claim closes without
    payment (h1, ``close_nil``), closes with one (h2, ``close_paid``), or pays and stays open (h3,
    ``payment``). A closed claim reopens (h4, ``reopen``), or pays and stays closed
    (``late_payment``). An event that the ledger never shows has no hazard. The block takes
    transactions, loss runs and listings.

    Parameters
    ----------
    payments : Payments, optional
        The distribution of a payment. By default the paper's lognormal with an exponential tail.
    bands : sequence of float, optional
        The ages, in years, at which bands start. The last has no end. By default they widen
        with age, as far as the data reaches.
    reopen_cutoff : float, optional
        The age, in years, from which a closed claim stays closed and pays nothing. By default
        the age of the oldest claim.
    formula : str, optional
        Covariates of every hazard, such as ``"line"``. ``claim_age`` is built in, for interactions.
    calendar : Calendar, optional
        An effect of the calendar period on each hazard.
    tail_sd : float, default 0
        The uncertainty about ages beyond the oldest on record. There, each simulation shifts the
        log closing rate and the log size of payments by normal draws with this standard deviation.
    large_claims : bool, default False
        Draw the largest payments from a Pareto tail with an uncertain index. It needs
        ``Payments("gamma", robust=True)``.
    limit : float or str, optional
        With `large_claims`: the amount at which the ledger's claims stop, or a column of amounts.
    smooth : bool, default False
        Tie each band to its neighbours by a random walk. Otherwise the bands vary independently
        about their common level.
    outstanding : bool, optional
        In a listing, reserve open claims by their paid and their case reserves. That is the default
        if any open claim has either. If False, an open claim's whole cost is drawn given that it
        exceeds what the claim has paid, and the difference is still to pay.

    See Also
    --------
    Markov : Rates that also depend on the claim's case reserve, paid or stage.
    Renewal : Rates that depend on the time since the last payment.

    Notes
    -----
    With dated events, the log-likelihood is that of the paper's equation (10):

    .. math:: \sum_{e, b} \left( N_{eb} \log h_{eb} - h_{eb} E_{eb} \right) + \sum_k \log P(X_k).

    The event :math:`e` happened :math:`N_{eb}` times in :math:`E_{eb}` years at risk in the band
    :math:`b`. Its hazard :math:`h_{eb}` is ``hazards::rate`` times the exponential of the effects,
    such as ``hazards::claim_age_effect``. :math:`P` is the density of `payments`, and the
    :math:`X_k` are the payments on record.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> block = br.Hazards(br.Payments("gamma"), bands=[0, 0.5, 1, 2], smooth=True)
    >>> model = br.ReserveModel(development=block)
    >>> "hazards::rate" in model.priors(br.sample_claims()).index
    True

    The recipe ``hazards`` holds the settings that we recommend.

    >>> br.load_model("hazards").development.tail_sd
    0.3
    """

    name: ClassVar[str] = "hazards"

    smooth: bool = False
    outstanding: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flags(smooth=self.smooth, outstanding=self.outstanding or False)

    def resolve(self, claims: Claims) -> Self:
        """The block with its bands, cut-off and threshold filled in."""
        block = with_outstanding(self, claims)
        is_listing = block._is_listing(claims)
        events = _events(claims, is_listing=is_listing)
        # A listing shows no claim that reopened and has closed again.
        cutoff = 0.0 if is_listing else float(ages(claims).max())
        return block._resolved(claims, events, _bands(claims, events), cutoff)

    def reduce(self, claims: Claims) -> ChainCells:
        """Count events and years at risk, and sum payments."""
        current, is_listing = claims.current, self._is_listing(claims)
        events = _events(claims, is_listing=is_listing)
        closes = events["name"].isin(CLOSINGS)
        is_dated = closes & ~spans_life(claims, events)
        lived = np.append(events["earliest"][closes], ages(claims)[current["open"]])
        on_day = closes & (events["earliest"] == events["latest"])
        closed = closing_spikes.placed(events["latest"][on_day].to_numpy(), lived, self.starts)
        events.loc[on_day, "earliest"] = events.loc[on_day, "latest"] = closed
        beyond = events["name"].isin(["reopen", "late_payment"]) & (
            events["earliest"] >= self.cutoff
        )
        warnings = self._warnings(events, beyond)
        names = [name for name in EVENTS if (events["name"][~beyond] == name).any()]
        events["event"] = np.where(beyond, -1, pd.Index(names).get_indexer(events["name"]))
        source, target, pays = (
            np.array(each) for each in zip(*map(EVENTS.get, names), strict=True)
        )

        groups, periods = self._grouping(claims)
        spells = reduce_spells(
            events,
            source=source,
            target=target,
            age=ages(claims),
            origin=report_times(claims),
            groups=groups,
            starts=self.starts,
            periods=periods,
            until=np.array([np.inf, self.cutoff]),
        )
        counts, at_risk = spells.rough()
        counts = counts.reshape(len(names), len(groups), periods.count, -1)
        years = at_risk.sum(axis=(1, 2))[source]
        rates = self._rates(
            claims, names, (source == OPEN).tolist(), counts, years, walk=self.smooth
        )

        paid = events[(events["amount"] > 0) & ~beyond].rename(columns={"event": "move"})
        types, move_type = np.array(names)[pays].tolist(), np.where(pays, np.cumsum(pays) - 1, -1)
        paid = paid.assign(undated=closes & ~is_dated & self.payments.sizes.reducible)
        payments, large = self._payments(claims, paid, types, move_type, walk=self.smooth)
        if large:
            paid.iloc[large.tail.rows, paid.columns.get_loc("amount")] = large.tail.level
            events.loc[paid.index, "amount"] = paid["amount"]

        outstanding = ageing = undated = None
        if paid["undated"].any():
            undated = Undated.of(claims, paid, self.payments, payments, groups, self.starts)
        if self.outstanding and has_balances(claims):
            group = groups.of_profile * len(payments.groups) + payments.groups.of_profile
            outstanding = Outstanding.of(claims, group, large.tail if large else None)
            ageing = Ageing.of(events[is_dated], self.starts[-1])
        advanced = (
            current["paid"].clip(lower=0) * current["open"] * (is_listing and not outstanding)
        )
        reported = chain.Reported(
            np.where(current["open"], OPEN, CLOSED),
            ages(claims),
            float(dates.clock_after(claims.observed_day)),
            advanced.to_numpy(copy=True),
        )
        moves = chain.Moves(
            source, np.arange(len(names)), target, payments.move_type, np.array([True, False])
        )
        return ChainCells(
            rates,
            payments,
            ["open", "closed"],
            moves,
            0.0,
            reported,
            warnings,
            spells,
            large,
            outstanding,
            ageing,
            undated,
        )

    def build(self, cells: ChainCells, priors: Priors) -> None:
        """Add the hazards, the payments and their likelihood to the current model."""
        spells, groups = cells.experience, len(cells.rates.groups)
        row, band = np.indices(spells.at_risk.shape[1:])
        group, period = np.divmod(row, len(row) // groups)
        log_rate = self._log_rates(
            cells.rates, priors, data(group * len(self.starts) + band), data(period)
        )
        pm.Potential("hazards::events", spells.log_likelihood(log_rate))
        links = self._build_payments(cells, priors)
        if cells.outstanding or cells.undated:
            latest = log_rate[:, data(np.flatnonzero(period[:, 0] == period.max()))]
            listing_costs.build(cells, self.starts, latest, self.payments, links, priors)

    def entry(self, cells: ChainCells, delay: Floats, profile: Ints) -> tuple[Ints, Floats]:
        """Every claim starts open, at age zero."""
        return np.full(len(delay), OPEN), np.zeros(len(delay))

    def _by_state(self, cells: ChainCells, draws: Draws) -> tuple[Floats, Floats]:
        possible = cells.moves.source == np.array([[OPEN], [CLOSED]])
        count = count_draws(draws)
        return np.tile(possible * 1.0, (count, 1, 1)), np.ones((count, len(cells.moves.source)))

    def _event_terms(self, cells: ChainCells, draws: Draws, log_rate: Floats) -> dict[str, Floats]:
        spells = cells.experience
        is_seen = spells.lives.is_seen(np.isin([OPEN, CLOSED], spells.source))
        is_seen[spells.intervals.claim] = True
        return {"events": spells.pointwise(log_rate)[:, is_seen]}

    def _is_listing(self, claims: Claims) -> bool:
        """Whether a closing payment stands for a claim's whole cost."""
        return claims.layout == "listing" or bool(self.outstanding and not claims.has_history)


def _bands(claims: Claims, events: pd.DataFrame) -> tuple[float, ...]:
    """The default bands, split further where many claims close at one age."""
    closes, age = events["name"].isin(CLOSINGS), ages(claims)
    bands = banding.choose(events, closes, *observation_step(claims))
    first = events[closes].drop_duplicates("claim")
    if (is_dated := first["earliest"] == first["latest"]).mean() > 0.5:
        closed = first["latest"][is_dated].to_numpy()
        return closing_spikes.refined(bands, closed, np.delete(age, first["claim"]))
    if not claims.has_history and (first["earliest"] == 0).mean() > 0.5:
        # Without closing dates, only the claims still open show how far bands should reach.
        oldest = np.sort(age[claims.current["open"]])[-_OPEN_IN_TAIL:]
        return tuple(start for start in bands if start <= oldest.min(initial=age.max()))
    return bands


def _events(claims: Claims, *, is_listing: bool) -> pd.DataFrame:
    """Every event in order, with its `name`, the `state` after it and whether it `leaves` one."""
    rows = history(claims)
    was_open, is_open, pays = rows["was_open"], rows["open"], rows["amount"] > 0
    middle = (rows["earliest"] + rows["latest"]) / 2
    # In a listing, an open claim's paid is an advance on its closing payment, not an event.
    interim = is_open & pays & (not is_listing)
    events = pd.concat(
        [
            rows[was_open & ~is_open & ~pays].assign(name="close_nil"),
            rows[was_open & ~is_open & pays].assign(name="close_paid"),
            rows[~was_open & is_open].assign(name="reopen", amount=0.0),
            rows.assign(name="payment", earliest=rows["earliest"].where(was_open, middle))[interim],
            rows[~was_open & ~is_open & pays].assign(name="late_payment"),
        ]
    )
    events = events.sort_index(kind="stable").reset_index(drop=True)
    return events.assign(
        time=report_times(claims)[events["claim"]] + (events["earliest"] + events["latest"]) / 2,
        state=np.where(events["open"], OPEN, CLOSED),
        leaves=events["name"].isin(["close_nil", "close_paid", "reopen"]),
    )
