"""The likelihood of `Hazards`: competing hazards that are constant within bands of age.

A spell is a stretch of time that a claim spends in one state, open or closed. `reduce_spells` sums
a ledger's spells, and `Spells.log_likelihood` gives the formulas.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayes_reserve.blocks.chains.time_at_risk import Events, Lives, Stays
from bayes_reserve.blocks.common import bands
from bayes_reserve.blocks.common.base import Floats, Ints, Tensor, data, totals
from bayes_reserve.blocks.common.calendar import CalendarPeriods
from bayes_reserve.blocks.common.formulas import Groups

# The rough rate of leaving a band starts from half an event in one year, so it is never zero.
_PRIOR_EVENTS, _PRIOR_YEARS = 0.5, 1.0
_NO_YEARS = 1e-9  # keeps a ratio finite in a cell that has no time at risk
# Intervals are averaged if their lengths lie within a factor of 2 ** (1 / 4), about a fifth, and
# their shares in each band within an eighth. Their number then does not grow with the claims.
_CLASSES_PER_DOUBLING, _CLASSES_OF_SHARE = 4, 8


@dataclass(frozen=True)
class Spells:
    """A ledger's events and years at risk.

    A group here is one of the formula's groups of claims in one calendar period. An interval is a
    range of ages within which a claim is known to have closed or reopened, as between loss runs.
    """

    source: Ints
    target: Ints
    """For each type of event, the state that it happens in and the state after it."""
    counts: Floats
    """By event, group and band, without the closings and reopenings that have an interval."""
    at_risk: Floats
    """In years, by state, group and band, without the time within intervals."""
    interval_event: Ints
    interval_group: Ints
    interval_count: Floats
    interval_years: Floats
    """For each class of like intervals: its event, group, number, and years in each band."""
    lives: Lives
    """The counts and years at risk, claim by claim."""
    intervals: Events
    interval_of: Ints
    """Each claim's own intervals, cut at the bands, and the interval that each piece is part of."""

    def rough(self) -> tuple[Floats, Floats]:
        """Approximate counts and years at risk that take in the intervals too.

        They centre the priors and scale the sampler's coordinates, and are no part of the
        likelihood. An interval's event is spread over its bands at the rates of dated events.
        """
        counts, at_risk = self.counts.copy(), self.at_risk.copy()
        state, leaves = self.source[self.interval_event], self.source != self.target
        left = _by_band((self.source[leaves],), (len(at_risk),), counts[leaves].sum(axis=1))
        cum_hazard = (
            self.interval_years
            * ((left + _PRIOR_EVENTS) / (at_risk.sum(axis=1) + _PRIOR_YEARS))[state]
        )
        share = np.exp(cum_hazard - cum_hazard.cumsum(axis=1)) * -np.expm1(-cum_hazard)
        share *= (self.interval_count / share.sum(axis=1))[:, None]
        np.add.at(counts, (self.interval_event, self.interval_group), share)
        years = self.interval_years * self.interval_count[:, None]
        np.add.at(at_risk, (state, self.interval_group), years / 2)
        return counts, at_risk

    def log_likelihood(self, log_rate: Tensor) -> Tensor:
        r"""The log-likelihood of the events, given the log hazards by event, group and band.

        **Dated events.** This is the log of the first line of equation (10) of Boumezoued and
        Devineau (2017, Proposition 6), for hazards that are constant in bands. Its second line,
        the sizes of payments, belongs to `Payments`. Each group adds

        .. math:: \sum_e \sum_b \left( N_{eb} \log h_{eb} - h_{eb} E_{eb} \right).

        **Intervals.** The paper has none, so these two terms are ours. A claim that left its state
        by the event :math:`e`, within an interval that has :math:`t_b` years in each band, adds

        .. math:: \log \sum_b h_{eb} w_b, \qquad
            w_b = e^{-\sum_{a < b} H_a t_a} \, \frac{1 - e^{-H_b t_b}}{H_b}.

        It could also make payments until it left. Given that it left within the interval, and with
        :math:`D = \sum_b H_b t_b`, it can expect to have spent these years in each band:

        .. math:: x_b = \frac{w_b - t_b e^{-D}}{1 - e^{-D}}.

        Payments that leave the state as it is are taken as Poisson on :math:`E + X` years, where
        :math:`X` sums :math:`x` over the intervals. That is an approximation, and it adds

        .. math:: \sum_e \sum_b \left( N_{eb} \log(1 + X_{eb} / E_{eb}) - h_{eb} X_{eb} \right).

        ===============  ================  =====================================================
        Symbol           Name              Meaning
        ===============  ================  =====================================================
        :math:`h_{eb}`   ``rate``          The hazard of event e in band b: the paper's h1 to h4
        :math:`N_{eb}`   ``self.counts``   The number of such events
        :math:`E_{eb}`   ``known``         The years at risk in the state that e happens in
        :math:`H_b`      ``leaving``       The sum of the hazards of leaving that state
        :math:`t_b`      ``years``         An interval's years in the band
        :math:`H_b t_b`  ``cum_hazard``    The cumulative hazard over them
        :math:`w_b`      ``stay``          The years that a claim can expect to stay in the band
        :math:`D`        ``whole``         The cumulative hazard over the whole interval
        :math:`x_b`      ``spent``         As above, times the number of like intervals
        :math:`X_{eb}`   ``extra``         The expected years at risk within intervals
        ===============  ================  =====================================================
        """
        rate = pt.exp(log_rate)
        known = self.at_risk[self.source]
        total = (data(self.counts) * log_rate - rate * data(known)).sum()
        if not self.interval_count.size:
            return total

        leaves = self.source != self.target
        state, group = self.source[self.interval_event], data(self.interval_group)
        competing = data((self.source[:, None] == state) & leaves[:, None])
        leaving = (rate[:, group] * competing[:, :, None]).sum(axis=0)
        years, count = data(self.interval_years), data(self.interval_count)
        cum_hazard = leaving * years
        stay = pt.exp(cum_hazard - pt.cumsum(cum_hazard, axis=1)) * -pt.expm1(-cum_hazard) / leaving
        own = rate[data(self.interval_event), group]
        total += (count * pt.log((own * stay).sum(axis=1))).sum()

        # The payments that claims made within those intervals.
        whole = cum_hazard.sum(axis=1, keepdims=True)
        spent = count[:, None] * (stay - years * pt.exp(-whole)) / -pt.expm1(-whole)
        during = pt.inc_subtensor(data(np.zeros(self.at_risk.shape))[data(state), group], spent)
        extra = during[data(self.source)] * data(~leaves)[:, None, None]
        return (
            total
            + (data(self.counts) * pt.log1p(extra / data(known + _NO_YEARS)) - rate * extra).sum()
        )

    def pointwise(self, log_rate: Floats) -> Floats:
        r"""The log-likelihood by draw and claim, given the log hazards by draw, event and cell.

        With dated events, these terms sum to `log_likelihood`. With intervals they leave out two of
        its shortcuts: like intervals are not averaged, and the term :math:`N \log(1 + X / E)` is
        dropped. Both depend on the bands, and so would favour some bands in a comparison.
        """
        rate, lives, pieces = np.exp(log_rate), self.lives, self.intervals
        in_state = self.source == np.arange(len(self.at_risk))[:, None]
        leaving, staying = (
            np.einsum("se,dec->dsc", in_state & kind, rate)
            for kind in (self.source != self.target, self.source == self.target)
        )
        state, cell, years = lives.exposure
        total = lives.summed(log_rate[:, lives.events.kind, lives.events.cell])
        total -= (leaving + staying)[:, state, cell] @ years
        if self.interval_of.size:
            own, first = self.interval_of, np.flatnonzero(np.diff(self.interval_of, prepend=-1))
            at = slice(None), self.source[pieces.kind], pieces.cell
            cum_hazard = leaving[at] * pieces.weight
            before = cum_hazard.cumsum(axis=1) - cum_hazard
            stay = np.exp(before[:, first[own]] - before) * -np.expm1(-cum_hazard) / leaving[at]
            whole = np.add.reduceat(cum_hazard, first, axis=1)[:, own]
            spent = (stay - pieces.weight * np.exp(-whole)) / -np.expm1(-whole)
            chance = np.add.reduceat(rate[:, pieces.kind, pieces.cell] * stay, first, axis=1)
            terms = np.log(chance) - np.add.reduceat(staying[at] * spent, first, axis=1)
            np.add.at(total.T, pieces.claim[first], terms.T)
        return total


def reduce_spells(
    events: pd.DataFrame,
    *,
    source: Ints,
    target: Ints,
    age: Floats,
    origin: Floats,
    groups: Groups,
    starts: Floats,
    periods: CalendarPeriods,
    until: Floats,
) -> Spells:
    """Reduce claims' histories to `Spells`, whose groups are split by calendar period.

    `events` holds each `claim`, the `event` type (-1 where it is not modelled), the `state`
    after it, whether it `leaves` a state, its `earliest` and `latest` age and its `time`, in
    order. A claim starts in state zero at the time `origin`, and is followed to its `age`.
    State ``s`` is at risk up to the age ``until[s]``.
    """
    group = groups.of_profile
    events = events.assign(
        group=group[events["claim"]] * periods.count + periods.of(events["time"])
    )
    moves = events[events["leaves"]]
    claim, middle = moves["claim"].to_numpy(), (moves["earliest"] + moves["latest"]) / 2
    entered = middle.groupby(moves["claim"]).shift(fill_value=0.0).to_numpy()
    left = moves["state"].groupby(moves["claim"]).shift(fill_value=0).to_numpy()
    earliest = np.maximum(moves["earliest"].to_numpy(), entered)
    last_entered, last_state = np.zeros(len(age)), np.zeros(len(age), dtype=np.int64)
    last_entered[claim], last_state[claim] = middle, moves["state"]

    state = np.r_[left, last_state]
    ends = np.minimum(np.r_[earliest, age], until[state])
    owner, begins = np.r_[claim, np.arange(len(age))], np.r_[entered, last_entered]
    stays = Stays(owner, state, group[owner], begins, ends, origin[owner], starts, periods)
    at_risk = stays.years(len(until), len(groups)).reshape(len(until), -1, len(starts))

    within = bands.overlaps(earliest, np.minimum(moves["latest"].to_numpy(), until[left]), starts)
    is_interval = within.any(axis=1) & (moves["event"] >= 0).to_numpy()
    counted = events.drop(moves.index[is_interval]).query("event >= 0")
    row, band, share = bands.shares(
        counted["earliest"].to_numpy(), counted["latest"].to_numpy(), starts
    )
    index = (counted["event"].to_numpy()[row], counted["group"].to_numpy()[row], band)
    counts = totals(index, (len(source), *at_risk.shape[1:]), share)
    event, cell = moves[["event", "group"]].to_numpy()[is_interval].T
    intervals = _merge_alike(event, cell, within[is_interval])
    dated = Events(counted["claim"].to_numpy()[row], index[0], index[1] * len(starts) + band, share)
    lives = Lives(len(age), stays, dated)
    leaving, own_band = np.nonzero(within[is_interval])
    own_cell, years = cell[leaving] * len(starts) + own_band, within[is_interval][leaving, own_band]
    unseen = Events(claim[is_interval][leaving], event[leaving], own_cell, years)
    return Spells(source, target, counts, at_risk, *intervals, lives, unseen, leaving)


def _by_band(index: tuple[Ints, ...], shape: tuple[int, ...], values: Floats) -> Floats:
    """Like `totals`, for values that have a column for each band."""
    return np.stack([totals(index, shape, column) for column in values.T], axis=-1)


def _merge_alike(event: Ints, group: Ints, years: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """The event, group, number and mean years by band of each class of like intervals."""
    length = years.sum(axis=1, keepdims=True)
    key = np.column_stack(
        [
            event,
            group,
            np.round(_CLASSES_PER_DOUBLING * np.log2(length)),
            np.round(_CLASSES_OF_SHARE * years / length),
        ]
    )
    distinct, row, count = np.unique(key, axis=0, return_inverse=True, return_counts=True)
    mean = _by_band((row.ravel(),), (len(count),), years) / count[:, None]
    return distinct[:, 0].astype(int), distinct[:, 1].astype(int), count.astype(float), mean
