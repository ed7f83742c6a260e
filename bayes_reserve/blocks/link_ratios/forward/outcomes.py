r"""What happens in a step, as a chain of regressions. Each is given the outcomes before it.

A claim starts a period with the case reserve :math:`R` and the ``size`` :math:`S`. Its ``outcome``
:math:`O` is the period's payment plus the reserve left. The step's likelihood is the product of
these, as far as they apply, and each is a regression of the same name:

1. ``closing``: the probability that the claim closes.
2. ``released``: the probability that :math:`O = 0`.
3. ``unchanged``: otherwise, the probability that :math:`O = R`.
4. ``leaping``: otherwise, the probability that the ratio :math:`\gamma = O / S` exceeds `LEAP`.
5. ``ratios`` or ``leaps``: the skew normal density of :math:`\log \gamma`, or of the log of its
   excess over `LEAP`.
6. ``paying`` and ``most``: for a claim that stays open, the probabilities that it pays, and then
   that it pays over half of :math:`O`.
7. ``shares``: the beta density of where the share paid lies within that half.

A claim that has no amount yet first goes through ``estimating``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Floats, totals
from bayes_reserve.blocks.common.calendar import CalendarEffect, CalendarPeriods
from bayes_reserve.blocks.common.regression import Regression, design_of, effects_of
from bayes_reserve.blocks.link_ratios.forward import densities
from bayes_reserve.blocks.link_ratios.forward.coefficients import Predictor
from bayes_reserve.blocks.link_ratios.forward.regressions import (
    Money,
    Segments,
    StepRegression,
)
from bayes_reserve.blocks.link_ratios.forward.simulator import dose_of
from bayes_reserve.blocks.link_ratios.forward.steps import CLOSED, LEAP, PHASES, Steps
from bayes_reserve.blocks.link_ratios.forward.terms import LINKS, SPENT, STANDING, terms_of

if TYPE_CHECKING:
    from bayes_reserve.blocks.link_ratios.block import LinkRatios

ENDINGS = [f"{phase}, {end}" for phase in PHASES for end in ("stays open", "closes")]
_HALVES = [f"{phase}, {half} half" for phase in PHASES for half in ("up to", "over")]
_LINKS = {"I": LINKS[1:], "II": LINKS[:1], "III": ()}
_AFTER_RATIO = {"A": (), "B": ("last ratio",), "C": ()}
_AFTER_SHARE = {"A": (), "B": ("last share",), "C": ("ratio",)}

# The rows that a kind of step needs for each term. Thin kinds get few.
_FEW, _SOME, _MANY, _PLENTY = 5, 30, 150, 500
_SIZE_ALONE = {"size": _SOME}
_OF_A_MEAN = dict.fromkeys(STANDING, _MANY) | dict.fromkeys(["age", *SPENT], _SOME) | {"size": _FEW}
_OF_A_SPREAD = dict.fromkeys(STANDING, _PLENTY) | _SIZE_ALONE

_CALENDAR_SPREADS = {"first": 0.05, "ratios": 0.04} | dict.fromkeys(
    ["closing", "leaping", "most", "shares"], 0.1
)
"""The regressions with a calendar effect, and the prior mean of its standard deviations."""
_INFORMATION_OF_AN_EVENT = 0.15  # p (1 - p), roughly; it only scales the sampler's coordinates
_LEAST_SHARE = 1e-3  # shares are kept this far from 0 and 1, where a beta has no finite density
_ROUNDING = 1e-6  # a ratio that exceeds LEAP only by rounding is no leap
_LEAST_VARIANCE = 0.1  # of the log first amounts, so that equal ones do not count as certain


@dataclass(frozen=True)
class Outcomes:
    """What the regressions of one ledger share."""

    block: "LinkRatios"
    steps: Steps
    knots: Floats
    groups: formulas.Groups
    periods: CalendarPeriods
    per_year: float

    def first_shifts(self, excess: Floats) -> StepRegression:
        """How the segments and the calendar scale a first amount's excess over its threshold."""
        logs = np.log(excess)
        precision = 1 / max(logs.var(), _LEAST_VARIANCE)
        rows = self.steps.opening.assign(y=logs - logs.mean(), kind=0, weight=precision)
        mean = Predictor("shift", "log of a first amount over their geometric mean", {}, 0, 1)
        terms = pd.DataFrame({"level": 1.0}, rows.index)
        return self._regression(
            "first", densities.normal, [mean], PHASES[:1], rows, terms, precision
        )

    def regressions(self) -> list[StepRegression]:
        """The regressions of a step, in the order in which they decide it."""
        moves, block = self.steps.moves, self.block
        terms = terms_of(moves, self.knots, self.steps.cushion)
        phases = PHASES if (moves["phase"] == CLOSED).any() else PHASES[:CLOSED]
        endings, halves = ENDINGS[: 2 * len(phases)], _HALVES[: 2 * len(phases)]
        after_ratio = _AFTER_RATIO[block.structure] + _LINKS[block.link]
        after_share = _AFTER_SHARE[block.structure]

        def event(name: str, what: str, rows: pd.DataFrame, y: Any, further: Any = ()) -> Any:
            kinds = phases if name in ("closing", "paying", "most") else endings
            kind = rows["phase"] if kinds is phases else 2 * rows["phase"] + rows["closes"]
            return self._event(name, what, kinds, rows.assign(y=y, kind=kind), terms, further)

        kept = moves[~moves["released"]]
        reserved, changed = kept[kept["reserve"] > 0], kept[~kept["unchanged"]]
        changed = changed.assign(ratio=changed["outcome"] / changed["size"])
        is_leap = changed["ratio"] > LEAP + _ROUNDING
        leaps = changed[is_leap].assign(ratio=lambda rows: rows["ratio"] - LEAP)
        staying = kept[~kept["closes"]]
        paying = staying[staying["payment"] > 0]
        return [
            self._estimating(),
            event("closing", "a claim closes", moves, moves["closes"]),
            event("released", "the whole reserve is released", moves, moves["released"]),
            event("unchanged", "the incurred stays as it is", reserved, reserved["unchanged"]),
            event("leaping", "a change is a leap", changed, is_leap, after_ratio),
            self._ratios("ratios", "ratio", endings, changed[~is_leap], terms, after_ratio),
            self._ratios("leaps", "leap", endings, leaps, terms, after_ratio),
            event("paying", "an open claim pays", staying, staying["payment"] > 0, after_share),
            event("most", "it pays over half", paying, paying["share"] > 0.5, after_share),
            self._shares(halves, paying, terms, after_share),
        ]

    def _estimating(self) -> StepRegression:
        waits = self.steps.waits.assign(reserve=0.0, first=0.0, growth=0.0)
        still = waits[~waits["estimated"]]
        both = waits.assign(y=waits["estimated"], kind=0), still.assign(y=still["closes"], kind=1)
        rows = pd.concat(both, ignore_index=True)
        terms, kinds = terms_of(rows, self.knots, self.steps.cushion), ["gets one", "else closes"]
        return self._event("estimating", "a claim with no estimate", kinds, rows, terms, ())

    def _event(
        self,
        name: str,
        what: str,
        kinds: Sequence[str],
        rows: pd.DataFrame,
        terms: pd.DataFrame,
        further: Sequence[str],
    ) -> StepRegression:
        odds = [Predictor("odds", f"log odds that {what}", _with(further))]
        settings = kinds, rows, terms, _INFORMATION_OF_AN_EVENT
        return self._regression(name, densities.bernoulli, odds, *settings)

    def _ratios(
        self,
        name: str,
        what: str,
        kinds: Sequence[str],
        rows: pd.DataFrame,
        terms: pd.DataFrame,
        further: Sequence[str],
    ) -> StepRegression:
        # The numbers are the priors: the level's mean and s.d., and the s.d. of a slope.
        predictors = [
            Predictor("mean", f"log of the mean {what}", _with(further), 0, 1, 0.4),
            Predictor("spread", f"log of the s.d. of the log {what}", _OF_A_SPREAD, -0.3, 0.7, 0.2),
            Predictor("skew", f"skew of the log {what}", _SIZE_ALONE, 0, 0.7, 0.2),
        ]
        rows = rows.assign(y=np.log(rows["ratio"]), kind=2 * rows["phase"] + rows["closes"])
        rows["dose"] = dose_of.py_func(rows["phase"], rows["closes"], self.per_year)
        fitted = self._regression(name, densities.skew_normal, predictors, kinds, rows, terms)
        return self._balanced(fitted, densities.poisson, rows["ratio"], rows["size"])

    def _shares(
        self, kinds: Sequence[str], rows: pd.DataFrame, terms: pd.DataFrame, further: Sequence[str]
    ) -> StepRegression:
        """Where a share lies within its half. Many claims pay either little or nearly all."""
        predictors = [
            Predictor("mean", "log odds of the mean share paid", _with(further), 0, 1.5, 0.4),
            Predictor("precision", "log precision of the share paid", _SIZE_ALONE, 1, 1, 0.2),
        ]
        most = rows["share"] > 0.5
        part = 2 * rows["share"] - most
        rows = rows.assign(
            y=part.clip(_LEAST_SHARE, 1 - _LEAST_SHARE), kind=2 * rows["phase"] + most
        )
        fitted = self._regression("shares", densities.beta, predictors, kinds, rows, terms)
        return self._balanced(fitted, densities.bernoulli, part, rows["outcome"])

    def _balanced(
        self, fitted: StepRegression, law: Callable[..., Any], y: pd.Series, size: pd.Series
    ) -> StepRegression:
        if not self.block.balanced or y.empty:
            return fitted
        return replace(fitted, money=Money(law, y.to_numpy(), size.to_numpy()))

    def _regression(
        self,
        name: str,
        law: Callable[..., Any],
        predictors: Sequence[Predictor],
        kinds: Sequence[str],
        steps: pd.DataFrame,
        terms: pd.DataFrame,
        information: float = 1.0,
    ) -> StepRegression:
        """`information` is roughly the precision that one row lends to the first predictor."""
        groups, periods, subject = self.groups, self.periods, f"the {predictors[0].meaning}"
        middle = periods.now + (steps["period"].to_numpy() + 0.5) / self.per_year
        rows = steps[["y", "kind"]].assign(
            weight=steps.get("weight", 1.0),
            group=groups.of_profile[steps["claim"]],
            calendar=periods.of(middle),
            dose=steps.get("dose", 1.0),
        )
        segments = calendar = None
        if formula := formulas.parse(self.block.formula):
            seen = information * totals((rows["group"],), (len(groups),))
            effects = Regression(name, effects_of(formula, groups.values), seen[None], subject)
            segments = Segments(effects, design_of(effects.effects, len(groups)))
        if (settings := self.block.calendar) and name in _CALENDAR_SPREADS:
            seen = information * totals((rows["calendar"],), (periods.count,), rows["dose"] ** 2)
            spread = _CALENDAR_SPREADS[name]
            calendar = CalendarEffect(name, settings, periods, seen[None], subject, spread)
        return StepRegression(name, law, predictors, kinds, rows, terms, segments, calendar)


def _with(further: Sequence[str]) -> dict[str, int]:
    """The terms of a mean and some `further` ones, each with the rows that it needs."""
    return _OF_A_MEAN | dict.fromkeys(further, _SOME)
