"""Counts and time at risk for claims that move between states, and their likelihood.

Where dates are days, these are all that the likelihood needs. Where a claim is only known to
have left its state between two ages, that interval is kept, and enters by its probability.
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


@dataclass(frozen=True)
class Spells:
    """Events and years at risk, by state or event, group and band."""

    source: Ints
    target: Ints
    """For each type of event, the state that it happens in and the state after it."""
    counts: Floats
    """By event, group and band. Leavings in an interval are not among them."""
    at_risk: Floats
    """By state, group and band. Time within those intervals is not in it."""
    interval_event: Ints
    interval_group: Ints
    interval_count: Floats
    interval_years: Floats
    """Intervals in which claims left their state, and their length in each band."""
    lives: Lives
    """The counts and years at risk, claim by claim."""
    intervals: Events
    interval_of: Ints
    """Each claim's own intervals, in pieces by band whose weight is their years."""

    def rough(self) -> tuple[Floats, Floats]:
        """Counts and years at risk, with each interval's claims leaving as dated ones do."""
        counts, at_risk = self.counts.copy(), self.at_risk.copy()
        state, leaves = self.source[self.interval_event], self.source != self.target
        left = _by_band((self.source[leaves],), (len(at_risk),), counts[leaves].sum(axis=1))
        dose = self.interval_years * ((left + 0.5) / (at_risk.sum(axis=1) + 1.0))[state]
        share = np.exp(dose - dose.cumsum(axis=1)) * -np.expm1(-dose)
        share *= (self.interval_count / share.sum(axis=1))[:, None]
        np.add.at(counts, (self.interval_event, self.interval_group), share)
        years = self.interval_years * self.interval_count[:, None]
        np.add.at(at_risk, (state, self.interval_group), years / 2)
        return counts, at_risk

    def log_likelihood(self, log_rate: Tensor) -> Tensor:
        """The log-likelihood of hazards given by event, group and band."""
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
        dose = leaving * years
        # The years that a claim which enters the interval can expect to stay in each band.
        stay = pt.exp(dose - pt.cumsum(dose, axis=1)) * -pt.expm1(-dose) / leaving
        own = rate[data(self.interval_event), group]
        total += (count * pt.log((own * stay).sum(axis=1))).sum()

        # Events that leave the state as it is are Poisson on the time at risk, which within
        # an interval is its expectation given that the claim left.
        whole = dose.sum(axis=1, keepdims=True)
        spent = count[:, None] * (stay - years * pt.exp(-whole)) / -pt.expm1(-whole)
        during = pt.inc_subtensor(data(np.zeros(self.at_risk.shape))[data(state), group], spent)
        extra = during[data(self.source)] * data(~leaves)[:, None, None]
        return (
            total + (data(self.counts) * pt.log1p(extra / data(known + 1e-9)) - rate * extra).sum()
        )

    def pointwise(self, log_rate: Floats) -> Floats:
        """By draw and claim, given the log hazards by draw, event and cell.

        For dated events these sum to `log_likelihood`. Intervals are not averaged here, and a
        payment says nothing of when in an interval its claim left. Both shortcuts of the fit depend
        on the bands, and would favour some in a comparison.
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
            dose = leaving[at] * pieces.weight
            before = dose.cumsum(axis=1) - dose
            stay = np.exp(before[:, first[own]] - before) * -np.expm1(-dose) / leaving[at]
            whole = np.add.reduceat(dose, first, axis=1)[:, own]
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
    return np.stack([totals(index, shape, column) for column in values.T], axis=-1)


def _merge_alike(event: Ints, group: Ints, years: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Average intervals whose lengths agree within a fifth and whose shares within an eighth."""
    length = years.sum(axis=1, keepdims=True)
    key = np.column_stack(
        [event, group, np.round(4 * np.log2(length)), np.round(8 * years / length)]
    )
    distinct, row, count = np.unique(key, axis=0, return_inverse=True, return_counts=True)
    mean = _by_band((row.ravel(),), (len(count),), years) / count[:, None]
    return distinct[:, 0].astype(int), distinct[:, 1].astype(int), count.astype(float), mean
