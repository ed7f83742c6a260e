"""What a claim is expected still to pay, given its file a year on, at today's parameters."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from bayes_reserve._workers import Client
from bayes_reserve.blocks.common.base import Floats, Movements
from bayes_reserve.projection.simulation import Chunk
from bayes_reserve.projection.valuation import GROSS
from bayes_reserve.quarter_end.year_end import Files, YearEnd

_FILES_PER_DRAW = 100
_FILES_PER_LEAF, _MOST_LEAVES = 200, 400
_WILDEST, _USUAL_GROWTH = 20, 10  # so many files count for no more than the next, or than tenfold


class _Lessons(NamedTuple):
    """A sample of files, with a first estimate for each and what it went on to pay."""

    files: Files
    weight: Floats
    first: Floats
    outcome: Floats


@dataclass(frozen=True)
class FileEstimates:
    """Regressions of what claims pay after the horizon on their files.

    A line in the balances comes first, since it holds for claims larger than any that it has seen.
    A tree then corrects it by shares. The net estimate starts from the treaties' terms applied to
    the gross one, and its tree adds what the claim may yet cede.
    """

    year_end: YearEnd
    line: LinearRegression | None
    trees: dict[str, DecisionTreeRegressor]

    @classmethod
    def of(cls, year_end: YearEnd, client: Client) -> "FileEstimates":
        """Learn from all draws of a simulation."""
        estimates = cls(year_end, None, {})
        files, weight, _, outcome = estimates._lessons("gross", client)
        if not len(outcome):  # nothing is open, and nothing moves
            return estimates
        size = _size(year_end, files)
        outcome = _tamed(outcome, size)
        line = LinearRegression(fit_intercept=False)
        line.fit(_balances(year_end, files), outcome, weight / size)
        first = line.predict(_balances(year_end, files))
        trees = {"gross": _grown(year_end, _Lessons(files, weight, first, outcome))}
        if year_end.simulation.valuation.treaties:
            trees["net"] = _grown(year_end, cls(year_end, line, trees)._lessons("net", client))
        return cls(year_end, line, trees)

    def __call__(self, chunk: Chunk, files: Files) -> dict[str, Floats]:
        """By basis, the estimate of each of a chunk's files."""
        if self.line is None or not len(files.draw):
            return dict.fromkeys(self.year_end.amounts(chunk), np.zeros(len(files.draw)))
        gross, net = self._under_terms(chunk, files)
        if "net" not in self.trees:
            return {"gross": gross}
        return {"gross": gross, "net": self._corrected("net", files, net)}

    def _corrected(self, basis: str, files: Files, first: Floats) -> Floats:
        share = self.trees[basis].predict(_traits(self.year_end, files, first))
        return first + share * _scale(self.year_end, first)

    def _under_terms(self, chunk: Chunk, files: Files) -> tuple[Floats, Floats]:
        """The gross estimates within any limit, and what the treaties would leave of just those."""
        assert self.line is not None
        year_end, valuer = self.year_end, self.year_end.simulation.valuer
        gross = self._corrected("gross", files, self.line.predict(_balances(year_end, files)))
        times = np.tile([year_end.now + 0.5, year_end.horizon + 1], len(gross))
        draw, claim = (each.repeat(2).astype(np.int32) for each in (files.draw, files.claim))
        payments = np.column_stack([files.paid, gross]).ravel()
        expected = Movements(draw, claim, times, payments, np.zeros(len(draw), np.int16))
        moved = valuer.limited(expected, chunk.new)
        amounts = valuer.amounts(moved, chunk.new)
        return amounts[GROSS][1::2], (amounts[GROSS] - amounts.get(("ceded", False), 0.0))[1::2]

    def _lessons(self, basis: str, client: Client) -> _Lessons:
        files, *rest = zip(*self.year_end.over(partial(self._sample, basis), client), strict=True)
        return _Lessons(Files.joined(list(files)), *map(np.concatenate, rest))

    def _sample(self, basis: str, chunk: Chunk) -> _Lessons:
        """Some of a chunk's files, and of the larger ones more."""
        year_end = self.year_end
        files = year_end.files(chunk)
        first, outcome = np.zeros(len(files.draw)), year_end.still_to_pay(chunk, files, "gross")
        if basis == "net" and len(outcome):
            gross, first = self._under_terms(chunk, files)
            # The gross outcome's luck is taken out, so that a quota share leaves nothing to learn.
            kept = np.divide(first, gross, out=np.ones(len(gross)), where=gross != 0)
            luck = year_end.still_to_pay(chunk, files, "net") - kept * outcome
            outcome = first + _tamed(luck, _scale(year_end, first))
        merit = np.sqrt(_size(year_end, files)) * np.where(files.is_open, 1.0, 0.2)
        wanted = _FILES_PER_DRAW * (chunk.draws.stop - chunk.draws.start)
        chance = np.minimum(wanted * merit / merit.sum(), 1.0)
        rng = np.random.default_rng([year_end.simulation.seed, chunk.draws.start])
        rows = rng.random(len(chance)) < chance
        return _Lessons(files[rows], 1 / chance[rows], first[rows], outcome[rows])


def _grown(year_end: YearEnd, lessons: _Lessons) -> DecisionTreeRegressor:
    files, weight, first, outcome = lessons
    scale = _scale(year_end, first)
    tree = DecisionTreeRegressor(
        min_samples_leaf=_FILES_PER_LEAF, max_leaf_nodes=_MOST_LEAVES, random_state=0
    )
    return tree.fit(_traits(year_end, files, first), (outcome - first) / scale, weight * scale)


def _tamed(amount: Floats, size: Floats) -> Floats:
    """Amounts without the few wild ones of a heavy tail, which a regression would chase."""
    most = np.sort(np.abs(amount))[-_WILDEST:][0] + _USUAL_GROWTH * size
    return amount.clip(-most, most)


def _size(year_end: YearEnd, files: Files) -> Floats:
    return files.case_reserve + files.recent + np.abs(files.paid_to_date) / 10 + year_end.small


def _scale(year_end: YearEnd, first: Floats) -> Floats:
    return np.abs(first) + year_end.small


def _balances(year_end: YearEnd, files: Files) -> Floats:
    """The terms of the line, for each part of a blend apart."""
    is_open, paid = files.is_open, files.paid_to_date
    terms = [is_open * year_end.small, files.case_reserve, is_open * files.recent, is_open * paid]
    terms += [~is_open * paid, files.overpaid]
    parts = range(year_end.parts)
    return np.column_stack([term * (files.part == part) for part in parts for term in terms])


def _traits(year_end: YearEnd, files: Files, first: Floats) -> Floats:
    size = _size(year_end, files)
    traits: list[Any] = [first, size, files.case_reserve / size, files.recent / size]
    traits += [files.paid_to_date]
    traits += [files.paid_to_date + files.case_reserve, files.opening_reserve, files.payments]
    traits += [files.is_open, files.state, files.part, files.year, files.age, files.delay]
    traits += [
        files.quiet,
        files.overpaid / size,
        *(column[files.profile] for column in year_end.covariates),
    ]
    most = np.finfo(np.float32).max  # trees hold their data in single precision
    return np.array(traits).T.clip(-most, most)
