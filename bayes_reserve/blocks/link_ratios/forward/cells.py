"""The regressions of the form that goes forward, and the futures that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_reserve.blocks import formulas
from bayes_reserve.blocks.base import Draws, Floats, Movements, NewClaims, count_draws, totals
from bayes_reserve.blocks.buffers import filled
from bayes_reserve.blocks.calendar import Calendar, CalendarEffect, periods_of
from bayes_reserve.blocks.cells import Cells
from bayes_reserve.blocks.grid import Grid
from bayes_reserve.blocks.link_ratios.first import FirstAmounts, floors_of
from bayes_reserve.blocks.link_ratios.forward import laws, simulator, terms
from bayes_reserve.blocks.link_ratios.forward.regressions import (
    Money,
    Predictor,
    Segments,
    StepRegression,
)
from bayes_reserve.blocks.link_ratios.forward.reopening import Reopening
from bayes_reserve.blocks.link_ratios.forward.steps import CLOSED, LEAP, NEW, PHASES, Steps
from bayes_reserve.blocks.link_ratios.forward.terms import OWN_LINKS, SPENT, STANDING, TERMS
from bayes_reserve.blocks.panel import Panel, unreserved_warning
from bayes_reserve.blocks.priors import Priors
from bayes_reserve.blocks.regression import Regression, design_of, effects_of
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.claims.ledger import Claims

if TYPE_CHECKING:
    from bayes_reserve.blocks.link_ratios.block import LinkRatios

_KINDS = [f"{phase}, {end}" for phase in PHASES for end in ("stays open", "closes")]
_HALVES = [f"{phase}, {half} half" for phase in PHASES for half in ("up to", "over")]
_LINKS = {"I": OWN_LINKS, "II": ("first amount",), "III": ()}
# The rows that a kind of step needs for each term. Thin kinds get few.
_SIZE_ALONE = {"size": 30}
_OF_A_MEAN = dict.fromkeys(STANDING, 150) | dict.fromkeys(["age", *SPENT], 30) | {"size": 5}
_OF_A_SPREAD = dict.fromkeys(STANDING, 500) | _SIZE_ALONE
_LEAST_SHARE = 1e-3  # and as near to one; a beta has no mass at its ends
_CALENDAR_SPREADS = {
    "first": 0.05,
    "closing": 0.1,
    "most": 0.1,
    "shares": 0.1,
    "ratios": 0.04,
    "leaping": 0.1,
}
_MOVEMENTS_PER_CLAIM = 5
_UNSETTLED = 0.1


@dataclass(frozen=True, kw_only=True)
class ForwardCells(Cells):
    """A ledger as steps, with a regression for each thing that happens in one."""

    grid: Grid
    thresholds: Floats
    group: np.ndarray
    """Both by profile."""
    steps: Steps
    knots: Floats
    regressions: dict[str, StepRegression]
    reopening: Reopening | None
    first: FirstAmounts
    first_scaling: Floats
    """The log of the factor by which each first amount was brought to a typical claim's level."""
    revalues: bool = False
    """Whether to simulate the same futures' changes in case reserves, in place of payments."""

    @classmethod
    def of(
        cls, claims: Claims, panel: Panel, thresholds: Floats, block: "LinkRatios"
    ) -> "ForwardCells":
        """Reduce the claims."""
        steps = Steps.of(claims, panel)
        knots, formula = terms.knots_of(steps.moves), formulas.parse(block.formula)
        groups = formulas.group(claims.profiles, formula)
        maker = _Maker(claims, panel.grid, steps.cushion, knots, formula, groups, block.calendar)
        opening = steps.moves[steps.moves["phase"] == NEW]
        amounts, claim = opening["first"].to_numpy(), opening["claim"].to_numpy()
        floors = floors_of(claims, panel, thresholds, claim, amounts)
        shifts = maker.first_shifts(opening, np.maximum(amounts - floors, 1e-3 * floors))
        scaling = np.zeros(len(amounts))
        if shifts.segments or shifts.calendar:
            scaling = shifts.shared_part(shifts.mode())
            scaling = scaling.mean() - scaling
        typical = floors + (amounts - floors) * np.exp(scaling)
        return cls(
            claims=claims,
            warnings=(*unreserved_warning(claims), *_unsettled_warning(steps)),
            segments=groups.segments,
            footprint=len(simulator.REGRESSIONS) * (500 + len(groups)) + 6 * len(claims),
            grid=panel.grid,
            thresholds=thresholds,
            group=groups.of_profile,
            steps=steps,
            knots=knots,
            regressions={"first": shifts, **maker.regressions(steps, block)},
            reopening=Reopening.of(steps.spells, steps.cushion, panel.grid.per_year),
            first=FirstAmounts.of(block.first or "skew-lognormal", typical, floors),
            first_scaling=scaling,
        )

    def build(self, priors: Priors) -> None:
        """Add the first amounts and every regression to the current model."""
        self.first.build(self.first.variables(priors), is_joint=False)
        for regression in self._fitted:
            regression.build(priors)
        if self.reopening:
            self.reopening.regression.build(priors)

    def pointwise(self, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each first amount, ratio, share paid, and other event."""
        own = {each.block: each.pointwise(draws) for each in self._fitted if each.block != "first"}
        amounts = {name: own.pop(name) for name in ("ratios", "shares")}
        events = [*own.values(), *([self.reopening.pointwise(draws)] if self.reopening else [])]
        first = self.first.pointwise(draws) + self.first_jacobian
        return {"first_amounts": first, **amounts, "step_events": np.hstack(events)}

    @property
    def first_jacobian(self) -> Floats:
        """What turns the density of a scaled log amount into that of the log amount on record."""
        moves = self.steps.moves
        return (
            self.first_scaling
            + np.log(moves["first"][moves["phase"] == NEW]).to_numpy()
            - self.first.logs
        )

    def simulate(self, draws: Draws, new: NewClaims, rng: np.random.Generator) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        known = terms.states_of(self.steps.standing.assign(group=self.group[: len(self.claims)]))
        fresh = terms.states_of(pd.DataFrame({"group": np.arange(self.group.max() + 1)}))
        fresh["first"] = 1.0
        states = np.append(known, fresh)
        live = np.flatnonzero((known["phase"] != CLOSED) | bool(self.reopening))
        draw, claim = (
            np.repeat(np.arange(count_draws(draws)), len(live)),
            np.tile(live, count_draws(draws)),
        )
        row = np.append(claim, len(known) + self.group[new.profile])
        threshold = self.thresholds[np.append(claim, new.profile)]
        earliest = np.append(np.full(len(claim), self.grid.end), new.report_time)
        period = np.append(0 * claim, self.grid.at(new.report_time))
        draw, claim = (
            np.append(draw, new.draw),
            np.append(claim, len(known) + np.arange(len(new.draw))),
        )
        excess, unknown = np.zeros(len(draw)), states["phase"][row] == NEW
        logs = self.first.draw(draws, draw[unknown], threshold[unknown], rng)
        excess[unknown] = np.maximum(np.exp(logs) - threshold[unknown], 0.0)

        cases = simulator.Cases(draw, claim, row, earliest, period, threshold, excess)
        settings = self._tables(draws, rng), states, cases, states[:1].copy(), np.zeros(len(TERMS))
        expected = _MOVEMENTS_PER_CLAIM * int((states["phase"][row] != CLOSED).sum())
        return filled(lambda out: simulator.run(rng, *settings, out), expected, rng)

    def tail_index(self, draws: Draws) -> Floats:
        """The first amount's Pareto index. Ratios fade with age, and so add no heavy tail."""
        return draws.get("first::index", np.full(count_draws(draws), np.inf))

    @property
    def _fitted(self) -> list[StepRegression]:
        each = self.regressions.values()
        return [r for r in each if r.block != "first" or r.segments or r.calendar]

    def _tables(self, draws: Draws, rng: np.random.Generator) -> simulator.Tables:
        shape = count_draws(draws), len(simulator.REGRESSIONS)
        coefficients = np.zeros((*shape, 3, len(_KINDS), len(TERMS)))
        segments = np.zeros((*shape, self.group.max() + 1))
        cuts, paths = np.empty(0), {}
        for regression in self._fitted:
            at, table = simulator.REGRESSIONS.index(regression.block), regression.table(draws)
            coefficients[:, at, : table.shape[1], : table.shape[2]] = table
            segments[:, at] = regression.by_group(draws)
            if regression.calendar:
                cuts, paths[at] = regression.calendar.path(draws, rng)
        calendar = np.zeros((*shape, len(cuts) + 1))
        for at, factor in paths.items():
            calendar[:, at] = np.log(factor[..., 0])
        reopening, moves = self.reopening, self.steps.moves
        return simulator.Tables(
            coefficients,
            segments,
            calendar,
            cuts,
            reopening.hazards(draws) if reopening else np.zeros((shape[0], 1, 1)),
            reopening.edges if reopening else np.empty(0),
            self.knots,
            self.steps.cushion,
            float(moves["age"].max()),
            float(max((moves["outcome"] - moves["reserve"]).max(), moves["size"].max() / 2)),
            self.now,
            self.grid.per_year,
            self.revalues,
        )


@dataclass(frozen=True)
class _Maker:
    """What the regressions of one ledger share."""

    claims: Claims
    grid: Grid
    cushion: float
    knots: Floats
    formula: formulas.Terms
    groups: formulas.Groups
    calendar: Calendar | None

    def first_shifts(self, opening: pd.DataFrame, excess: Floats) -> StepRegression:
        """How the segments and the calendar scale a first amount's excess over its threshold."""
        logs = np.log(excess)
        rows = opening.assign(y=logs - logs.mean(), kind=0, weight=1 / max(logs.var(), 0.1))
        mean = Predictor("shift", "log of a first amount over their geometric mean", {}, 0, 1)
        return self._made("first", laws.normal, [mean], PHASES[:1], rows, rows["weight"].mean())

    def regressions(self, steps: Steps, block: "LinkRatios") -> dict[str, StepRegression]:
        """Each is conditional on the outcomes of those before it."""
        moves = steps.moves.assign(kind=2 * steps.moves["phase"] + steps.moves["closes"])
        kept = moves[~moves["released"]]
        changed, staying = kept[~kept["unchanged"]], kept[~kept["closes"]]
        staying = staying.assign(kind=staying["phase"])
        paying = staying[staying["payment"] > 0]
        most = paying["share"] > 0.5
        halves = paying.assign(kind=2 * paying["phase"] + most, share=2 * paying["share"] - most)
        phases = len(PHASES) - (not (moves["phase"] == CLOSED).any())
        by_phase, by_end = PHASES[:phases], _KINDS[: 2 * phases]
        after_ratio = ("last ratio",) * (block.structure == "B") + _LINKS[block.link]
        after_share = {"A": (), "B": ("last share",), "C": ("ratio",)}[block.structure]

        def event(name: str, what: str, kinds: Any, rows: pd.DataFrame, *more: str) -> Any:
            odds = Predictor("odds", f"log odds that {what}", _terms(*more))
            return self._made(name, laws.bernoulli, [odds], kinds, rows, 0.15)

        def skew_normal(name: str, what: str, rows: pd.DataFrame, ratio: pd.Series) -> Any:
            predictors = [
                Predictor("mean", f"log of the mean {what}", _terms(*after_ratio), 0, 1, 0.4),
                Predictor(
                    "spread", f"log of the s.d. of the log {what}", _OF_A_SPREAD, -0.3, 0.7, 0.2
                ),
                Predictor("skew", f"skew of the log {what}", _SIZE_ALONE, 0, 0.7, 0.2),
            ]
            made = self._made(
                name, laws.skew_normal, predictors, by_end, rows.assign(y=np.log(ratio)), 1.0
            )
            money = Money(laws.poisson, ratio.to_numpy(), rows["size"].to_numpy())
            return replace(made, money=money) if block.balanced and len(rows) else made

        ratio = changed["outcome"] / changed["size"]
        leaps = ratio > LEAP * (1 + 1e-6)
        ratios = skew_normal("ratios", "ratio", changed[~leaps], ratio[~leaps])
        shares = self._made(
            "shares",
            laws.beta,
            [
                Predictor(
                    "mean",
                    "log odds of the mean share paid",
                    _terms(*after_share),
                    0,
                    1.5,
                    0.4,
                ),
                Predictor("precision", "log precision of the share paid", _SIZE_ALONE, 1, 1, 0.2),
            ],
            _HALVES[: 2 * phases],
            halves.assign(y=halves["share"].clip(_LEAST_SHARE, 1 - _LEAST_SHARE)),
            1.0,
        )
        if block.balanced and len(paying):
            share, outcome = halves["share"].to_numpy(), paying["outcome"].to_numpy()
            shares = replace(shares, money=Money(laws.bernoulli, share, outcome))

        waits, reserved = steps.waits, kept[kept["reserve"] > 0]
        unestimated = waits[~waits["estimated"]]
        waits = pd.concat(
            [
                waits.assign(y=waits["estimated"], kind=0),
                unestimated.assign(y=unestimated["closes"], kind=1),
            ]
        ).assign(reserve=0.0, first=1.0, growth=0.0)
        made = [
            event("estimating", "a claim with no estimate", ["gets one", "else closes"], waits),
            event(
                "closing",
                "a claim closes",
                by_phase,
                moves.assign(y=moves["closes"], kind=moves["phase"]),
            ),
            event(
                "released",
                "all of the reserve is released",
                by_end,
                moves.assign(y=moves["released"]),
            ),
            event(
                "unchanged",
                "the incurred stays as it is",
                by_end,
                reserved.assign(y=reserved["unchanged"]),
            ),
            event(
                "paying",
                "a claim that stays open pays",
                by_phase,
                staying.assign(y=staying["payment"] > 0),
                *after_share,
            ),
            event("most", "it then pays over half", by_phase, paying.assign(y=most), *after_share),
            shares,
            event("leaping", "the ratio leaps", by_end, changed.assign(y=leaps), *after_ratio),
            ratios,
            skew_normal("leaps", "leap", changed[leaps], ratio[leaps] - LEAP),
        ]
        return {each.block: each for each in made}

    def _made(
        self,
        name: str,
        law: Callable[..., Any],
        predictors: Sequence[Predictor],
        kinds: Sequence[str],
        steps: pd.DataFrame,
        information: float,
    ) -> StepRegression:
        """`information` is roughly the precision that one row lends to the first predictor."""
        rows = steps[["y", "kind"]].assign(weight=steps.get("weight", 1.0))
        rows["group"] = self.groups.of_profile[steps["claim"]]
        subject, segments, calendar = f"the {predictors[0].meaning}", None, None
        if self.formula:
            seen = information * totals((rows["group"],), (len(self.groups),))[None]
            regression = Regression(
                name, effects_of(self.formula, self.groups.values), seen, subject
            )
            segments = Segments(regression, design_of(regression.effects, len(self.groups)))
        if self.calendar and name in _CALENDAR_SPREADS:
            months = max(self.calendar.months, MONTHS[self.grid.unit])
            periods = periods_of(replace(self.calendar, months=months), self.claims)
            middle = periods.now + (steps["period"].to_numpy() + 0.5) / self.grid.per_year
            rows["calendar"], rows["dose"] = periods.of(middle), 1.0
            if name == "ratios":
                rows["dose"] = simulator.dose_of.py_func(
                    steps["phase"], steps["closes"], self.grid.per_year
                )
            seen = information * totals((rows["calendar"],), (periods.count,), rows["dose"] ** 2)
            spread = _CALENDAR_SPREADS[name]
            calendar = CalendarEffect(name, self.calendar, periods, seen[None], subject, spread)
        values = terms.terms_of(steps, self.knots, self.cushion)
        return StepRegression(name, law, predictors, kinds, rows, values, segments, calendar)


def _terms(*further: str) -> dict[str, int]:
    return _OF_A_MEAN | dict.fromkeys(further, 30)


def _unsettled_warning(steps: Steps) -> tuple[str, ...]:
    """Whether even the oldest claims are far from settled, so that their tail is unseen."""
    standing = steps.standing
    oldest = standing[standing["age"] > standing["age"].max() - 1]
    reserve, incurred = oldest["reserve"].sum(), (oldest["reserve"] + oldest["paid"]).sum()
    if reserve <= _UNSETTLED * incurred:
        return ()
    return (
        f"The claims of the first year on record still hold {reserve / incurred:.0%} of their "
        f"incurred as case reserves. Beyond {standing['age'].max():.1f} years the ledger shows no "
        "development, so the model lets it fade. Add a tail of your own if claims grow for longer.",
    )
