"""A claim's development as the change of its running total in each period."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, final

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.blocks.chains.states import Bands, States, amount_bands
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import (
    Development,
    Draws,
    Floats,
    Ints,
    Movements,
    NewClaims,
    count_draws,
    totals,
)
from bayes_reserve.blocks.common.buffers import filled
from bayes_reserve.blocks.common.calendar import Calendar, CalendarEffect, effect_of, periods_of
from bayes_reserve.blocks.common.cells import Cells
from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.panel import Panel, unreserved_warning
from bayes_reserve.blocks.common.priors import Priors
from bayes_reserve.blocks.increments import simulator
from bayes_reserve.blocks.increments.large_increases import Large
from bayes_reserve.blocks.increments.late_development import YEARS_OF_TAIL, Fading
from bayes_reserve.blocks.increments.ordinary_amounts import Ordinary
from bayes_reserve.blocks.increments.outcomes import CLOSES, Outcomes
from bayes_reserve.blocks.increments.pointwise import ByClaim
from bayes_reserve.blocks.increments.predictors import Levels
from bayes_reserve.blocks.increments.step_codes import STATUSES, Coding, labels, level
from bayes_reserve.blocks.increments.steps import Totals
from bayes_reserve.claims.dates import MONTHS
from bayes_reserve.claims.history import has_case_reserve_history
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import (
    InputError,
    require_choice,
    require_flags,
    require_positive,
    require_type,
    require_whole,
)

# By default this share of the increases is large, but at least enough of them to fit a Pareto.
_LARGE_SHARE, _FEWEST_LARGE = 0.02, 30
_SHARED_SD = 0.05  # a priori, increases move by about 5% from one calendar period to the next
_FEW_INCREASES = 100  # with fewer, a warning says that the priors decide much


@dataclass(frozen=True, kw_only=True)
class IncrementCells(Cells):
    """A ledger as trials and sums of increments."""

    grid: Grid
    first_accident: int
    coding: Coding
    fading: Fading
    sizes: Ints
    limit: float
    levels: Levels
    outcomes: Outcomes
    ordinary: Ordinary
    large: Large
    calendar: CalendarEffect | None
    standing: simulator.Cases

    @cached_property
    def by_claim(self) -> ByClaim:
        """The trials and sums claim by claim, which only the pointwise log-likelihood needs."""
        steps = self.coding.steps(apart=True)
        return ByClaim.of(steps, self.outcomes, self.ordinary, self.large, self.limit)


@final
@dataclass(frozen=True)
class Increments(Development):
    r"""Development by regressions for each period's change in a claim's running total.

    This is the model of Larsen (2007). In each period the total stays, rises by an ordinary amount
    (a truncated gamma) or by a large one (a Pareto), falls in part, or falls to zero. The
    regressions take the accident period, the reporting delay, the development period, the band of
    the total, the status and the formula's covariates. The block needs amounts in two or more
    periods.

    The settings from `by_closing` on are additions to the paper, and are off by default.

    Parameters
    ----------
    amounts : {"incurred", "paid"}, optional
        Which total to follow. By default incurred, if the ledger has case reserves over time.
        Incurred amounts give no payment dates, so no cash flows and no discounting.
    grain : {"year", "quarter", "month"}
        The length of a period, counted back from the valuation date.
    accident : {"factor", "trend"}
        An effect for each accident period, tied to its neighbours, or one slope.
    large : float, optional
        The limit L above which an increase is large, or 0 for none. By default 2% of increases are
        large, but at least 30. The default is none if that would be over a quarter of them.
    bands : int or sequence of float, default 6
        The number of bands of a positive running total, or their edges.
    status : bool, default True
        Let open and closed claims differ, and model their closing and reopening.
    periods : int, optional
        The number of development periods, from that of the accident on, after which a claim is
        settled, unless a `tail` keeps it open. By default the length of the history.
    formula : str, optional
        Covariates of every regression, such as ``"line"``.
    by_closing : bool, default False
        Let a period's change depend on whether the claim closes or reopens in it, and on whether it
        closed in the period before. It has no effect without `status`.
    tail : float, optional
        Take open claims on beyond `periods` until they close, with at least this chance of closing
        in a year. Movement that was dying away at the end of the record goes on doing so.
    large_by_mean : bool, default False
        Let the Pareto's scale grow with a fitted power of the ordinary increases' mean, so that it
        follows their covariates.
    ceiling : float, optional
        No increase is drawn above this many times the largest on record, at the latest prices.
        That keeps the mean finite whatever the Pareto's index.
    calendar : Calendar, optional
        An effect of the calendar period on the size of increases, which all claims share. Its
        periods are at least as long as the `grain`.
    gross : bool, default False
        With ``amounts="paid"``, leave money that comes back to `Recoveries`, so that no total
        falls.

    See Also
    --------
    LinkRatios : Ratios between a claim's incurred and paid amounts, with payment dates.

    Notes
    -----
    A claim with the total :math:`S > 0` changes by :math:`Y` with the probabilities of the paper's
    equation (4.9), each :math:`p` of which is a logistic regression:

    .. math::

        P(0 < Y \le L) &= p_{>0} (1 - p_{>L}), \\
        P(Y > L) &= p_{>0} \, p_{>L}, \\
        P(Y = 0) &= (1 - p_{>0}) \, p_{=0}, \\
        P(-S < Y < 0) &= (1 - p_{>0}) (1 - p_{=0}) \, p_{S>0}.

    Otherwise the total falls to zero. In ``outcome::odds``, :math:`p_{>0}` is ``increase``,
    :math:`p_{>L}` is ``large``, :math:`p_{=0}` is ``no change`` and :math:`p_{S>0}` is
    ``partial decrease``. The amounts are gamma as in (4.12), and Pareto as in (4.14).

    Examples
    --------
    >>> import bayes_reserve as br
    >>> block = br.Increments("paid", by_closing=True, tail=0.2, calendar=br.Calendar(trend=True))
    >>> priors = br.ReserveModel(development=block).priors(br.sample_claims())
    >>> "outcome::odds" in priors.index, "large::index" in priors.index
    (True, True)

    Only paid amounts give the dates that cash flows need.

    >>> block.has_dates, br.Increments("incurred").has_dates
    (True, False)
    """

    name: ClassVar[str] = "increments"

    amounts: str | None = None
    _: KW_ONLY
    grain: str = "year"
    accident: str = "factor"
    large: float | None = None
    bands: Bands = 6
    status: bool = True
    periods: int | None = None
    formula: str = ""
    by_closing: bool = False
    tail: float | None = None
    large_by_mean: bool = False
    ceiling: float | None = None
    calendar: Calendar | None = None
    gross: bool = False

    def __post_init__(self) -> None:
        if self.amounts is not None:
            require_choice("amounts", self.amounts, ["incurred", "paid"])
        require_choice("grain", self.grain, MONTHS)
        require_choice("accident effect", self.accident, ["factor", "trend"])
        require_flags(
            status=self.status, by_closing=self.by_closing, large_by_mean=self.large_by_mean
        )
        require_flags(gross=self.gross)
        formulas.parse(self.formula)
        if self.large not in (None, 0):
            require_positive("large, unless zero,", self.large)
        if self.periods is not None:
            require_whole("periods", self.periods, 1, 1200)
        if self.tail is not None:
            require_positive("tail", self.tail)
            if self.tail >= 1:
                raise InputError(
                    f"tail is a yearly chance of closing, such as 0.2, not {self.tail!r}. For "
                    "claims to be settled after a number of periods, set periods."
                )
        if self.ceiling is not None:
            require_positive("ceiling", self.ceiling)
            if self.ceiling < 1:
                raise InputError(
                    "ceiling is a multiple of the largest increase on record, so it must be 1 or "
                    f"more, not {self.ceiling!r}."
                )
        if self.calendar is not None:
            require_type("calendar", self.calendar, Calendar)
        object.__setattr__(self, "bands", States(paid=self.bands).paid)

    @property
    def has_dates(self) -> bool:
        """Whether its payments have dates, which those behind incurred amounts do not."""
        return self.amounts != "incurred"

    @property
    def pays_gross(self) -> bool:
        """Whether it only ever pays out."""
        return self.gross and self.amounts == "paid"

    @property
    def payment_grain(self) -> str:
        """The period within which a claim's payments are one."""
        return self.grain

    def resolve(self, claims: Claims) -> Self:
        """The block with its amounts, limit, bands and periods filled in."""
        amounts = self.amounts or ("incurred" if has_case_reserve_history(claims) else "paid")
        running = replace(self, amounts=amounts)._totals(claims)
        rises = running.moves["change"].loc[lambda change: change > 0].to_numpy()
        large, bands = self.large, self.bands
        if large is None:
            large = float(
                np.quantile(rises, 1 - min(max(_LARGE_SHARE, _FEWEST_LARGE / len(rises)), 1))
            )
            # No limit, if it leaves too few increases above it or more than a quarter of them.
            large *= _FEWEST_LARGE / 2 < (rises > large).sum() <= len(rises) / 4
        if not isinstance(bands, tuple):
            bands = amount_bands(
                running.rows["total"].loc[lambda total: total > 0].to_numpy(), bands or 1
            )
        periods = self.periods or -int(running.panel.accident.min())
        found = {"amounts": amounts, "large": float(large), "bands": bands, "periods": periods}
        return replace(self, gross=self.pays_gross, **found)  # type: ignore[arg-type]

    def reduce(self, claims: Claims) -> IncrementCells:
        """Count the outcomes and sum the amounts, by covariates."""
        running, terms = self._totals(claims), formulas.parse(self.formula)
        panel, groups = running.panel, formulas.group(claims.profiles, terms)
        calendar = self.calendar
        if calendar:  # a step cannot be shared among shorter periods
            calendar = replace(calendar, months=max(calendar.months, MONTHS[self.grain]))
        coding = Coding.of(
            running,
            self._edges,
            groups.of_profile,
            periods_of(calendar, claims),
            by_closing=self.by_closing and self.status,
        )
        steps = coding.steps()
        if not (steps["change"].between(0, self._limit, inclusive="right")).any():
            raise InputError(f"Every increase is above large, {self.large:,.2f}. Raise it.")
        levels = self._levels(coding, terms, groups)

        current, latest = claims.current, running.latest
        just_closed = latest["closes"] & (latest["period"] == -1)
        standing = pd.DataFrame(
            {
                "claim": np.arange(len(claims)),
                "accident": panel.accident - panel.accident.min(),
                "delay": level(coding.delays, panel.report - panel.accident),
                "group": groups.of_profile[: len(claims)],
                "period": 0,
                "development": -panel.accident,
                "total": latest["total"].to_numpy(),
                "closed": (~current["open"]).astype(np.int64),
                "just_closed": just_closed.to_numpy(np.int64) * levels.by_closing,
                "reserve": 0.0 if self.has_dates else current["case_reserve"],
                "earliest": panel.grid.end,
            }
        ).sort_values(["accident", "delay", "group", "closed", "just_closed", "total"])
        outcomes = Outcomes.of(steps, levels, self._limit)
        # The Pareto's scale can follow the ordinary mean only if each source has one.
        least = steps["change"][steps["change"] > 0].groupby(steps["size"]).min()
        lends = self.large_by_mean and bool((least <= self._limit).all())
        ordinary = Ordinary.of(steps, levels, self._limit, lends=lends)
        shared = coding.periods, ordinary.information(coding.periods.count)
        years = YEARS_OF_TAIL if self.tail else 0
        fading = Fading.of(coding.developments, coding.oldest, int(panel.grid.per_year), years)
        footprint = 20 * (sum(map(len, levels.labels.values())) + len(groups) + years)
        return IncrementCells(
            claims=claims,
            warnings=self._warnings(claims, panel, steps, outcomes),
            segments=groups.segments,
            footprint=footprint + (int(200 * panel.grid.per_year) if calendar else 0),
            grid=panel.grid,
            first_accident=int(panel.accident.min()),
            coding=coding,
            fading=fading,
            sizes=running.sizes,
            limit=self._limit,
            levels=levels,
            outcomes=outcomes,
            ordinary=ordinary,
            large=Large.of(steps, self._limit, ordinary if lends else None),
            calendar=effect_of(
                calendar, self.name, *shared, "the log size of increases", _SHARED_SD
            ),
            standing=simulator.Cases(*(np.array(column) for _, column in standing.items())),
        )

    def build(self, cells: IncrementCells, priors: Priors) -> None:
        """Add the regressions and the Pareto to the current model."""
        cells.outcomes.build(priors)
        cells.large.build(priors, cells.ordinary.build(priors, cells.calendar))

    def simulate(
        self, cells: IncrementCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every reported claim in each draw, and of the new claims."""
        grid, nothing = cells.grid, np.zeros(len(new.draw))
        accident, report = grid.at(new.accident_time), grid.at(new.report_time)
        arriving = simulator.Cases(
            claim=len(cells.claims) + np.arange(len(new.draw)),
            accident=np.maximum(accident - cells.first_accident, 0),
            delay=level(cells.coding.delays, report - accident),
            group=cells.levels.groups.of_profile[new.profile],
            period=report,
            development=report - accident,
            total=nothing,
            closed=nothing.astype(np.int64),
            just_closed=nothing.astype(np.int64),
            reserve=nothing,
            earliest=np.ascontiguousarray(new.report_time),
        )
        sizes = [len(labels) for labels in cells.levels.labels.values()]
        sizes[0] = max(sizes[0], int(arriving.accident.max(initial=0)) + 1)
        sizes[2] += len(cells.fading.further)
        means, shapes = cells.ordinary.tables(draws, sizes[0], cells.fading)
        tail = self._tail(cells.outcomes)
        largest = cells.limit + cells.large.excess.max(initial=0.0)
        prices, latest = _prices(cells, draws, rng)
        tables = simulator.Tables(
            odds=cells.outcomes.tables(draws, sizes[0], cells.fading),
            means=means,
            offsets=np.cumsum([1, *sizes]),
            shapes=shapes,
            pareto=cells.large.table(draws, cells.ordinary.log_means(draws, cells.calendar)),
            sizes=cells.sizes,
            development=cells.fading.levels,
            periods=int(self.periods or 0),
            tail=int(YEARS_OF_TAIL * grid.per_year) if tail else 0,
            least_closing=1 - (1 - tail) ** (1 / grid.per_year),
            prices=prices,
            latest=latest,
            edges=np.array([0.0, *self._edges]),
            large=self._limit,
            ceiling=float((self.ceiling or np.inf) * largest),
            has_status=self.status,
            by_closing=cells.levels.by_closing,
            rests=cells.levels.rests,
            has_dates=self.has_dates,
            end=grid.end or 0.0,
            per_year=grid.per_year,
        )
        first_new = np.searchsorted(new.draw, np.arange(count_draws(draws) + 1))
        moving = count_draws(draws) * ((cells.standing.closed == 0).sum() + len(cells.claims) // 20)
        return filled(
            lambda out: simulator.run(rng, tables, cells.standing, arriving, first_new, out),
            4 * (moving + len(new.draw)) + tables.periods + tables.tail,
            rng,
        )

    def tail_index(self, cells: IncrementCells, draws: Draws) -> Floats:
        """The Pareto's index, unless a ceiling keeps every moment finite."""
        bounded = super().tail_index(cells, draws)
        return bounded if self.ceiling else draws.get("large::index", bounded)

    def pointwise(self, cells: IncrementCells, draws: Draws) -> dict[str, Floats]:
        """The log-likelihood of each claim's increments and changes of status."""
        return {"increments": cells.by_claim.log_likelihood(draws, cells.calendar)}

    def inflation(
        self,
        cells: IncrementCells,
        draws: Draws,
        draw: NDArray[np.int32],
        time: Floats,
        since: float,
    ) -> Floats:
        """The trend of the calendar."""
        calendar = cells.calendar
        return calendar.drift(draws, draw, time, since) if calendar else np.ones(len(time))

    def _tail(self, outcomes: Outcomes) -> float:
        """The `tail`, or zero if no closing is on record to say how open claims run off."""
        return self.tail if self.tail and outcomes.crude_odds[CLOSES] else 0.0

    @property
    def _limit(self) -> float:
        return float(self.large or np.inf)

    @property
    def _edges(self) -> tuple[float, ...]:
        assert isinstance(self.bands, tuple)
        return tuple(edge for edge in self.bands if edge > 0)

    def _totals(self, claims: Claims) -> Totals:
        if self.amounts == "incurred" and not has_case_reserve_history(claims):
            raise InputError(
                "This ledger has no case reserves over time, so no increments of incurred. Set "
                "amounts to 'paid', as the recipe increments-paid does."
            )
        running = Totals.of(Panel.of(claims, self.grain), self.amounts or "", status=self.status)
        if running.panel.joins.min() == -1 or not (running.moves["change"] > 0).any():
            raise InputError(
                f"Increments need amounts in two or more {self.grain}s on record. "
                "Use a longer history, or a shorter grain."
            )
        return running

    def _levels(self, coding: Coding, terms: formulas.Terms, groups: formulas.Groups) -> Levels:
        panel = coding.totals.panel
        accident = panel.accident - panel.accident.min()
        periods = np.arange(panel.accident.min(), 0)
        bands = States(paid=(0.0, *self._edges)).band_labels("paid")
        names = {
            "accident": panel.grid.start(periods).astype(str).tolist(),
            "delay": labels(coding.delays),
            "development": labels(coding.developments),
            "band": bands,
            "status": STATUSES if coding.by_closing else ["open", "closed"][: 1 + self.status],
        }
        mix = totals((accident, groups.of_profile[: len(accident)]), (len(periods), len(groups)))
        mix += 1e-6 * mix.mean(axis=0)  # a period with no claim has the overall mix
        mix /= mix.sum(axis=1, keepdims=True)
        years = (periods - panel.accident.mean()) / panel.grid.per_year
        trend = years if self.accident == "trend" else None
        by_closing = coding.by_closing
        return Levels(
            names, trend, terms, groups, mix, by_closing, by_closing and coding.totals.rests
        )

    def _warnings(
        self, claims: Claims, panel: Panel, steps: pd.DataFrame, outcomes: Outcomes
    ) -> tuple[str, ...]:
        warnings = [] if self.has_dates else list(unreserved_warning(claims))
        if (rises := (steps["change"] > 0).sum()) < _FEW_INCREASES:
            warnings.append(
                f"With {rises} increases, the priors decide much of the reserve. Review "
                "model.priors(claims)."
            )
        stuck = (claims.current["open"] & (-panel.accident >= (self.periods or 0))).sum()
        if stuck and not self._tail(outcomes):
            held = "nothing" if self.has_dates else "their case reserves"
            warnings.append(
                f"{stuck:,} claims are open after {self.periods} {self.grain}s of development, "
                f"where this model takes every claim as settled, and are reserved {held}. Raise "
                "periods to add a tail."
            )
        return tuple(warnings)


def _prices(cells: IncrementCells, draws: Draws, rng: np.random.Generator) -> tuple[Floats, int]:
    """The calendar's factor by draw and period of the grid, and where the latest on record is."""
    if not cells.calendar:
        return np.ones((count_draws(draws), 1)), 0
    cuts, factor = cells.calendar.path(draws, rng)
    now, per_year = cells.calendar.periods.now, cells.grid.per_year
    periods = np.arange(cells.first_accident, max((cuts[-1] - now) * per_year, 0) + 1)
    index = factor[:, cuts.searchsorted(now + (periods + 0.5) / per_year, side="right"), 0]
    return np.ascontiguousarray(index), -1 - cells.first_accident
