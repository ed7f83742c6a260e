"""One regression on a ledger's steps: its coefficients, their priors, and its balance in money."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayes_reserve.blocks.base import (
    Draws,
    Floats,
    Ints,
    Tensor,
    count_draws,
    data,
    dimension,
    totals,
)
from bayes_reserve.blocks.calendar import CalendarEffect
from bayes_reserve.blocks.link_ratios.forward.likelihood import Likelihood
from bayes_reserve.blocks.link_ratios.forward.terms import LINKS
from bayes_reserve.blocks.priors import Prior, Priors
from bayes_reserve.blocks.regression import Regression

_ROLES = ("level", "slope", "link")
_LEVEL, _SLOPE, _LINK = range(len(_ROLES))
# A link only ever draws a claim back to its first amount. The other sign would let growth feed on
# itself, which no ledger's claims do for long.
_PINNED, _FIRST_LINK = 1e-3, 0.02
_BALANCE = "balance"
_BALANCE_SDS = 0.3, 0.15  # of a level and of a slope, about those of the distribution itself
_EFFECT_SD = 0.5  # stands for the pooled priors while the mode is sought
_SIZE_CLASSES, _ROWS_OF_PRIOR = 3, 20


@dataclass(frozen=True)
class Predictor:
    """A level for each kind of step, and a slope for each of `terms` that varies within it.

    A kind gets a term only if it has at least the number of rows that `terms` gives for it.
    """

    name: str
    meaning: str
    terms: Mapping[str, int]
    level: float = 0.0
    level_sd: float = 2.5
    slope_sd: float = 0.7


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
    """The first predictor also takes the segments and the calendar, and is the one balanced.

    The coefficients lie end to end: each predictor's, the segments', and the calendar's.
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
        count, likelihood = self._counts[0], self._likelihood()
        mode = self._mode(likelihood)
        starts = np.split(mode, np.cumsum(self._counts))
        own = [
            self._variables(priors, predictor, used, start)
            for predictor, used, start in zip(self.predictors, self._used, starts, strict=False)
        ]
        shared = []
        if self.segments:
            self.segments.regression.build(priors)
            shared += [pm.modelcontext(None)[name].ravel() for name in self.segments.names]
        if self.calendar:
            shared.append(self.calendar.build(priors)[0])
        self._add("steps", likelihood, pt.concatenate([*own, *shared]), mode)
        if not self.money:
            return

        likelihood, balanced = self._in_money(likelihood, mode)
        meaning = f"What balancing in money adds to the {self.predictors[0].meaning}"
        predictor = Predictor(_BALANCE, meaning, {}, 0.0, *_BALANCE_SDS)
        own[0] += self._variables(priors, predictor, self._used[0], (balanced - mode)[:count])
        self._add("money", likelihood, pt.concatenate([*own, *shared]), balanced)

    def pointwise(self, draws: Draws) -> Floats:
        """The log-likelihood by draw and row. The balance is no part of it."""
        each = zip(self.predictors, self._used, strict=True)
        parts = [self._values(draws, predictor.name, used) for predictor, used in each]
        parts += [self._segment_values(draws)]
        parts += [self.calendar.past(draws)[:, 0]] if self.calendar else []
        return self._kept_likelihood.pointwise(np.hstack(parts))

    def shared_at_mode(self) -> Floats:
        """By row, what the segments and the calendar add to the first predictor."""
        likelihood, start = self._likelihood(), self._starts[-1]
        return likelihood.designs[0][:, start:] @ self._mode(likelihood)[start:]

    def table(self, draws: Draws) -> Floats:
        """By draw, predictor, kind and term, the coefficients of the terms as they are."""
        table = np.zeros((count_draws(draws), *self._used.shape))
        for at, (predictor, used) in enumerate(zip(self.predictors, self._used, strict=True)):
            table[:, at, used] = self._values(draws, predictor.name, used)
        if self.money:
            table[:, 0, self._used[0]] += self._values(draws, _BALANCE, self._used[0])
        table[..., 0] -= (table * self._centre).sum(axis=-1)
        return table

    def by_group(self, draws: Draws) -> Floats:
        """The segments' effect by draw and group, or one column of zeros."""
        design = self.segments.design if self.segments else np.zeros((1, 0))
        return self._segment_values(draws) @ design.T

    @cached_property
    def _centre(self) -> Floats:
        """By kind, the mean of each term but the level's."""
        means = (
            self._own_terms.groupby(self._kind).mean().reindex(range(len(self.kinds)), fill_value=0)
        )
        return means.to_numpy() * (np.arange(self.terms.shape[1]) > 0)

    @cached_property
    def _used(self) -> np.ndarray:
        """By predictor, kind and term, whether there is a coefficient."""
        by_kind = self._own_terms.groupby(self._kind)
        ranges = (by_kind.max() - by_kind.min()).reindex(range(len(self.kinds)), fill_value=0)
        least = [[p.terms.get(term, np.inf) for term in ranges] for p in self.predictors]
        rows = np.bincount(self._kind, minlength=len(self.kinds))[:, None]
        used = (ranges.to_numpy() > 1e-6) & (rows >= np.array(least)[:, None])
        used[..., 0] = True
        return used

    @property
    def _own_terms(self) -> pd.DataFrame:
        return self.terms.loc[self.rows.index]

    @property
    def _kind(self) -> Ints:
        return self.rows["kind"].to_numpy(dtype=np.int64)

    @property
    def _counts(self) -> Ints:
        return self._used.sum(axis=(1, 2))

    @property
    def _starts(self) -> Ints:
        return np.append(0, self._counts.cumsum())

    @property
    def _size(self) -> int:
        segments = self.segments.design.shape[1] if self.segments else 0
        periods = self.calendar.periods.count if self.calendar else 0
        return int(self._starts[-1]) + segments + periods

    @cached_property
    def _kept_likelihood(self) -> Likelihood:
        return self._likelihood()

    def _likelihood(self) -> Likelihood:
        kind, rows, designs = self._kind, self.rows, []
        centred = self._own_terms.to_numpy() - self._centre[kind]
        for used, start in zip(self._used, self._starts, strict=False):
            place = (start + used.cumsum() - 1).reshape(used.shape).astype(np.int32)
            ends = np.append(0, used.sum(axis=1)[kind].cumsum())
            entries = centred[used[kind]], place[kind][used[kind]], ends
            designs.append(sparse.csr_array(entries, shape=(len(rows), self._size)))
        shared = [sparse.csr_array((len(rows), self._starts[-1]))]
        if self.segments:
            shared.append(sparse.csr_array(self.segments.design)[rows["group"].to_numpy()])
        if self.calendar:
            cells = rows["dose"], (np.arange(len(rows)), rows["calendar"])
            shared.append(sparse.csr_array(cells, (len(rows), self.calendar.periods.count)))
        designs[0] += sparse.hstack(shared, format="csr")
        y, weight = (rows[name].to_numpy(dtype=float) for name in ("y", "weight"))
        return Likelihood(self.log_density, y, weight, designs)

    def _mode(self, likelihood: Likelihood) -> Floats:
        """The coefficients at which the default priors' posterior is highest."""
        centre, sd = np.zeros(self._size), np.full(self._size, _EFFECT_SD)
        for p, used, start in zip(self.predictors, self._used, self._starts, strict=False):
            is_level = self._roles(used) == _LEVEL
            centre[start : start + used.sum()] = p.level * is_level
            sd[start : start + used.sum()] = np.where(is_level, p.level_sd, p.slope_sd)
        mode = likelihood.mode(centre, centre, sd**-2.0)
        links = np.flatnonzero(self._roles(self._used[0]) == _LINK)
        if not (mode[links] < 0).any():
            return mode
        sd[links[mode[links] < 0]] = _PINNED
        return likelihood.mode(mode, centre, sd**-2.0)

    def _in_money(self, fitted: Likelihood, mode: Floats) -> tuple[Likelihood, Floats]:
        """The quasi-likelihood and its mode.

        A row's weight is the root of its size, between the same say for each claim and for each
        unit of money. It is scaled so that the curvature matches the scatter in its class of size.
        """
        assert self.money
        size, kind = self.money.size, self._kind
        plain = np.sqrt(size / size.mean())
        money = Likelihood(self.money.quasi_likelihood, self.money.y, plain, fitted.designs[:1])
        rank = pd.Series(size).groupby(kind).rank(pct=True).to_numpy()
        cell = kind * _SIZE_CLASSES + np.ceil(rank * _SIZE_CLASSES).astype(int) - 1
        sd, point = np.full(self._size, _EFFECT_SD), mode
        sd[: self._counts[0]] = np.array([*_BALANCE_SDS, _PINNED])[self._roles(self._used[0])]
        for _ in range(2):
            (slope,), curvature = replace(money, weight=plain).derivatives(point)
            scatter, expected = (  # a thin class leans on the others
                totals((cell,), (cell.max() + 1,), each) + _ROWS_OF_PRIOR * each.mean()
                for each in (slope**2 + 1e-3 * plain**2, curvature[0, 0])
            )
            money = replace(money, weight=plain * (expected / scatter)[cell])
            point = money.mode(point, mode, sd**-2.0)
        return money, point

    def _add(self, name: str, likelihood: Likelihood, coefficients: Tensor, mode: Floats) -> None:
        kinds = (np.flatnonzero(self._kind == kind) for kind in np.unique(self._kind))
        if terms := [likelihood[rows].tensor(coefficients, mode) for rows in kinds]:
            pm.Potential(f"{self.block}::{name}", sum(terms))

    def _roles(self, used: np.ndarray) -> Ints:
        """Whether each of a predictor's coefficients is a level, a slope or a link."""
        term = used.nonzero()[1]
        return np.select([term == 0, self.terms.columns[term].isin(LINKS)], [_LEVEL, _LINK], _SLOPE)

    def _variables(
        self, priors: Priors, predictor: Predictor, used: np.ndarray, start: Floats
    ) -> Tensor:
        (kind, term), role = used.nonzero(), self._roles(used)
        labels = np.array(
            [f"{self.kinds[k]}: {self.terms.columns[t]}" for k, t in zip(kind, term, strict=True)]
        )
        meaning = predictor.meaning[0].upper() + predictor.meaning[1:]
        settings = {
            _LEVEL: (
                Prior("Normal", mu=predictor.level, sigma=predictor.level_sd),
                "in a typical step",
            ),
            _SLOPE: (Prior("Normal", mu=0, sigma=predictor.slope_sd), "per unit of a term"),
            _LINK: (
                Prior("HalfNormal", sigma=predictor.slope_sd),
                "per log of first over incurred",
            ),
        }
        values = data(np.zeros(len(role)))
        for own in np.unique(role):
            if own == _LINK and predictor.name == _BALANCE:
                continue
            name, (prior, per), at = f"{predictor.name}_{_ROLES[own]}", settings[own], role == own
            if own == _LEVEL:
                dims = dimension(f"{self.block}_step", self.kinds)
            else:
                dims = dimension(f"{self.block}_{name}_term", labels[at].tolist())
            first = np.maximum(start[at], _FIRST_LINK) if own == _LINK else start[at]
            variable = priors.variable(
                f"{self.block}::{name}", prior, f"{meaning}, {per}", (dims,), start=first
            )
            values = pt.inc_subtensor(values[data(np.flatnonzero(at))], variable)
        return values

    def _values(self, draws: Draws, name: str, used: np.ndarray) -> Floats:
        role = self._roles(used)
        values = np.zeros((count_draws(draws), len(role)))
        for own, ending in enumerate(_ROLES):
            values[:, role == own] = draws.get(f"{self.block}::{name}_{ending}", 0.0)
        return values

    def _segment_values(self, draws: Draws) -> Floats:
        count, names = count_draws(draws), self.segments.names if self.segments else []
        return np.hstack([np.zeros((count, 0)), *(draws[n].reshape(count, -1) for n in names)])
