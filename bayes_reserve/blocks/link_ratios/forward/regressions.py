"""One regression on a ledger's steps: its likelihood, and its balance in money."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayes_reserve.blocks.common.base import Draws, Floats, Ints, Tensor, count_draws, data, totals
from bayes_reserve.blocks.common.calendar import CalendarEffect
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.common.regression import Regression
from bayes_reserve.blocks.link_ratios.forward.coefficients import BALANCE, Coefficients, Predictor
from bayes_reserve.blocks.link_ratios.forward.likelihood import Likelihood
from bayes_reserve.blocks.link_ratios.forward.terms import LINKS

_BALANCE_SDS = 0.3, 0.15  # of a level and of a slope, about those of the distribution itself
# In the search for a mode, the first s.d. stands for the pooled priors of segments and calendar,
# and the second holds a coefficient fixed.
_EFFECT_SD, _PINNED = 0.5, 1e-3
# The scatter in money is measured in thirds by size, each with so many rows of the overall scatter.
_SIZE_CLASSES, _ROWS_OF_PRIOR = 3, 20
_LEAST_SCATTER = 1e-3  # so that equal amounts do not count as certain


@dataclass(frozen=True)
class Money:
    """What makes a fitted mean add up in money: a quasi-likelihood, and each row's size."""

    quasi_likelihood: Callable[..., Any]
    y: Floats
    size: Floats


@dataclass(frozen=True)
class Segments:
    """The effects of a formula, with the weight of each of their values by group of claims."""

    regression: Regression
    design: Floats

    @property
    def names(self) -> list[str]:
        """Their variables."""
        return [f"{self.regression.block}::{e.name}_effect" for e in self.regression.effects]


@dataclass(frozen=True)
class StepRegression:
    """One regression on steps, with one to three linear predictors.

    Only the first predictor takes the segments, the calendar and the balance. The likelihood's
    coefficients are those of the predictors, then those of the segments, then the calendar's.

    The balance is a second set of coefficients that is added to the first predictor's. It is fitted
    by the quasi-likelihood in `money`, so that the simulated means add up in money.
    """

    block: str
    log_density: Callable[..., Any]
    predictors: Sequence[Predictor]
    kinds: Sequence[str]
    rows: pd.DataFrame
    """With `y`, `kind` and `weight`; `group` for segments; `calendar` and `dose` for a calendar."""
    terms: pd.DataFrame
    """Of these rows, by their index, and perhaps of others. The first is the level's."""
    segments: Segments | None = None
    calendar: CalendarEffect | None = None
    money: Money | None = None

    def build(self, priors: Priors) -> None:
        """Add the coefficients and their likelihood to the current model."""
        likelihood, count = self._likelihood(), self._starts[-1]
        start = mode = self._mode(likelihood)
        if self.money:
            in_money, balanced = self._in_money(likelihood, mode)
            start = np.append(mode[:count], (balanced - mode)[self._balanced])
        own = self._coefficients.build(priors, start)
        parts = [own[:count]]
        if self.segments:
            self.segments.regression.build(priors)
            parts += [pm.modelcontext(None)[name].ravel() for name in self.segments.names]
        if self.calendar:
            parts.append(self.calendar.build(priors)[0])
        self._add("steps", likelihood, whole := pt.concatenate(parts), mode)
        if self.money:
            whole = pt.inc_subtensor(whole[data(self._balanced)], own[count:])
            self._add("money", in_money, whole, balanced)

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood by draw and row. The balance is no part of it."""
        parts = [self._coefficients.values(draws)[:, : self._starts[-1]], self._effects(draws)]
        parts += [self.calendar.past(draws)[:, 0]] if self.calendar else []
        return self._kept_likelihood.pointwise(np.hstack(parts))

    def shared_at_mode(self) -> Floats:
        """By row, what the segments and the calendar add to the first predictor."""
        likelihood, start = self._likelihood(), self._starts[-1]
        return likelihood.designs[0][:, start:] @ self._mode(likelihood)[start:]

    def table(self, draws: Draws) -> Floats:
        """By draw, predictor, kind and term: the coefficients of the uncentred terms, balanced."""
        used = self._coefficients.used
        table = np.zeros((count_draws(draws), *used.shape))
        table[:, used] = self._coefficients.values(draws)
        table[..., 0] -= (table * self._centre).sum(axis=-1)
        if self.money:
            table[:, 0] += table[:, -1]
        return table[:, : len(self.predictors)]

    def by_group(self, draws: Draws) -> Floats:
        """The segments' effect by draw and group, or one column of zeros."""
        design = self.segments.design if self.segments else np.zeros((1, 0))
        return self._effects(draws) @ design.T

    @cached_property
    def _coefficients(self) -> Coefficients:
        predictors, by_kind = [*self.predictors], self._own_terms.groupby(self._kind)
        if self.money:
            terms = {name: rows for name, rows in predictors[0].terms.items() if name not in LINKS}
            meaning = f"correction in money to the {predictors[0].meaning}"
            predictors.append(Predictor(BALANCE, meaning, terms, 0.0, *_BALANCE_SDS))
        ranges = (by_kind.max() - by_kind.min()).reindex(range(len(self.kinds)), fill_value=0)
        least = np.array([[p.terms.get(term, np.inf) for term in ranges] for p in predictors])
        # Slopes of an event that never happened would, in some draws, make it likely.
        varies = self.rows["y"].groupby(self._kind).transform("nunique").to_numpy() > 1
        rows = np.bincount(self._kind, varies, len(self.kinds))[:, None]
        used = (ranges.to_numpy() > 1e-6) & (rows >= least[:, None])
        used[..., 0] = True
        return Coefficients(self.block, predictors, self.kinds, self.terms.columns, used)

    @cached_property
    def _centre(self) -> Floats:
        """By kind, the mean of each term but the level's."""
        means = self._own_terms.groupby(self._kind).mean()
        means = means.reindex(range(len(self.kinds)), fill_value=0)
        return means.to_numpy() * (np.arange(self.terms.shape[1]) > 0)

    @property
    def _own_terms(self) -> pd.DataFrame:
        return self.terms.loc[self.rows.index]

    @property
    def _kind(self) -> Ints:
        return self.rows["kind"].to_numpy(dtype=np.int64)

    @property
    def _starts(self) -> Ints:
        """Where each predictor's coefficients start, and then those of the segments."""
        counts = self._coefficients.used[: len(self.predictors)].sum(axis=(1, 2))
        return np.append(0, counts.cumsum())

    @property
    def _balanced(self) -> Ints:
        """The coefficients that the balance corrects."""
        return np.flatnonzero(~self._coefficients.is_link[: self._starts[1]])

    @cached_property
    def _kept_likelihood(self) -> Likelihood:
        return self._likelihood()

    def _likelihood(self) -> Likelihood:
        kind, rows = self._kind, self.rows
        shared = [sparse.csr_array((len(rows), self._starts[-1]))]
        if self.segments:
            shared.append(sparse.csr_array(self.segments.design)[rows["group"].to_numpy()])
        if self.calendar:
            cells = rows["dose"], (np.arange(len(rows)), rows["calendar"])
            shared.append(sparse.csr_array(cells, (len(rows), self.calendar.periods.count)))
        effects, designs = sparse.hstack(shared, format="csr"), []
        centred = self._own_terms.to_numpy() - self._centre[kind]
        for used, start in zip(self._coefficients.used, self._starts[:-1], strict=False):
            place = (start + used.cumsum() - 1).reshape(used.shape).astype(np.int32)
            ends = np.append(0, used.sum(axis=1)[kind].cumsum())
            entries = centred[used[kind]], place[kind][used[kind]], ends
            designs.append(sparse.csr_array(entries, shape=effects.shape))
        designs[0] += effects
        y, weight = (rows[name].to_numpy(dtype=float) for name in ("y", "weight"))
        return Likelihood(self.log_density, y, weight, designs)

    def _mode(self, likelihood: Likelihood) -> Floats:
        """The coefficients at which the default priors' posterior is highest."""
        count, size = self._starts[-1], likelihood.designs[0].shape[1]
        centre, sd = np.zeros(size), np.full(size, _EFFECT_SD)
        centre[:count], sd[:count] = (each[:count] for each in self._coefficients.normal_priors)
        mode = likelihood.mode(centre, centre, sd**-2.0)
        links = np.flatnonzero(self._coefficients.is_link)
        if not (mode[links] < 0).any():
            return mode
        sd[links[mode[links] < 0]] = _PINNED
        return likelihood.mode(mode, centre, sd**-2.0)

    def _in_money(self, fitted: Likelihood, mode: Floats) -> tuple[Likelihood, Floats]:
        """The quasi-likelihood of the balance, and its mode.

        A row's weight is the square root of its size, which lies between an equal weight for each
        claim and for each unit of money. The weights are then scaled within classes of size so that
        the curvature equals the variance of the score, as it would for a true likelihood.
        """
        assert self.money
        size, kind, count = self.money.size, self._kind, self._starts[-1]
        plain = np.sqrt(size / size.mean())
        money = Likelihood(self.money.quasi_likelihood, self.money.y, plain, fitted.designs[:1])
        rank = pd.Series(size).groupby(kind).rank(pct=True).to_numpy()
        cell = kind * _SIZE_CLASSES + np.ceil(rank * _SIZE_CLASSES).astype(int) - 1
        sd, point = np.where(np.arange(len(mode)) < count, _PINNED, _EFFECT_SD), mode
        sd[self._balanced] = self._coefficients.normal_priors[1][count:]
        for _ in range(2):
            (slope,), curvature = replace(money, weight=plain).derivatives(point)
            scatter, expected = (  # a thin class leans on the others
                totals((cell,), (cell.max() + 1,), each) + _ROWS_OF_PRIOR * each.mean()
                for each in (slope**2 + _LEAST_SCATTER * plain**2, curvature[0, 0])
            )
            money = replace(money, weight=plain * (expected / scatter)[cell])
            point = money.mode(point, mode, sd**-2.0)
        return money, point

    def _add(self, name: str, likelihood: Likelihood, coefficients: Tensor, mode: Floats) -> None:
        kinds = (np.flatnonzero(self._kind == kind) for kind in np.unique(self._kind))
        if terms := [likelihood[rows].tensor(coefficients, mode) for rows in kinds]:
            pm.Potential(f"{self.block}::{name}", sum(terms))

    def _effects(self, draws: Draws) -> Floats:
        count, names = count_draws(draws), self.segments.names if self.segments else []
        return np.hstack([np.zeros((count, 0)), *(draws[n].reshape(count, -1) for n in names)])
