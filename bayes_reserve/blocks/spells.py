"""Counts and time at risk for claims that move between states, and their likelihood.

Where dates are days, these are all that the likelihood needs. Where a claim is only known to
have left its state between two ages, that interval is kept, and enters by its probability.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayes_reserve.blocks import bands
from bayes_reserve.blocks.base import Floats, Ints, Tensor, data, totals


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

    def rough(self) -> tuple[Floats, Floats]:
        """Counts and years at risk, as if each claim left in the middle of its interval."""
        counts, at_risk = self.counts.copy(), self.at_risk.copy()
        years = self.interval_years * self.interval_count[:, None]
        length = self.interval_years.sum(axis=1, keepdims=True)
        np.add.at(counts, (self.interval_event, self.interval_group), years / length)
        np.add.at(at_risk, (self.source[self.interval_event], self.interval_group), years / 2)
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


def reduce_spells(
    events: pd.DataFrame,
    *,
    source: Ints,
    target: Ints,
    first_state: Ints,
    age: Floats,
    group: Ints,
    groups: int,
    starts: Floats,
    until: Floats,
) -> Spells:
    """Reduce claims' histories to `Spells`.

    `events` holds each `claim`, the `event` type (-1 where it is not modelled), the `state`
    after it, whether it `leaves` a state, and its `earliest` and `latest` age, in order. A
    claim starts in its `first_state` and is followed to its `age`. State ``s`` is at risk up
    to the age ``until[s]``.
    """
    moves = events[events["leaves"]]
    claim, middle = moves["claim"].to_numpy(), (moves["earliest"] + moves["latest"]) / 2
    entered = middle.groupby(moves["claim"]).shift(fill_value=0.0).to_numpy()
    left = moves["state"].groupby(moves["claim"]).shift(fill_value=-1).to_numpy()
    left = np.where(left < 0, first_state[claim], left)
    earliest = np.maximum(moves["earliest"].to_numpy(), entered)
    last_entered, last_state = np.zeros(len(age)), first_state.copy()
    last_entered[claim], last_state[claim] = middle, moves["state"]

    state = np.r_[left, last_state]
    ends = np.minimum(np.r_[earliest, age], until[state])
    years = bands.overlaps(np.r_[entered, last_entered], ends, starts)
    at_risk = _by_band((state, np.r_[group[claim], group[: len(age)]]), (len(until), groups), years)

    within = bands.overlaps(earliest, np.minimum(moves["latest"].to_numpy(), until[left]), starts)
    is_interval = within.any(axis=1) & (moves["event"] >= 0).to_numpy()
    counted = events.drop(moves.index[is_interval]).query("event >= 0")
    shares = bands.shares(counted["earliest"].to_numpy(), counted["latest"].to_numpy(), starts)
    index = (counted["event"].to_numpy(), group[counted["claim"]])
    counts = _by_band(index, (len(source), groups), shares)
    intervals = _merge_alike(
        moves["event"].to_numpy()[is_interval], group[claim][is_interval], within[is_interval]
    )
    return Spells(source, target, counts, at_risk, *intervals)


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
