"""The size of a payment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.common import bands, closing_spikes, dispersion, formulas
from bayes_reserve.blocks.common.base import (
    UNCOMPILED,
    Draws,
    Floats,
    Ints,
    Tensor,
    count_draws,
    data,
    dimension,
    totals,
)
from bayes_reserve.blocks.common.calendar import (
    Calendar,
    CalendarEffect,
    CalendarPeriods,
    effect_of,
    periods_of,
)
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression, cross, effects_of
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.maths import ARRAYS, TENSORS
from bayes_reserve.distributions.sizes import SIZES
from bayes_reserve.distributions.sizes.family import Parameter, SizeFamily
from bayes_reserve.errors import (
    InputError,
    require_choice,
    require_flags,
    require_positive,
    require_type,
)

AGE = "claim_age"
Links = Callable[[Ints, Ints, Ints], dict[str, Tensor]]
"""Gives each parameter's log or logit, for some moves, cells and calendar periods."""

_THRESHOLD_QUANTILE = 0.9  # leaves a tenth of the payments to fit the splice's upper part
_UNDATED_INFORMATION = 0.1  # roughly, what a payment of unknown age tells about one band
# Priors, on the log or logit scale.
_EFFECT_SD = 0.3  # the prior mean of the standard deviation between bands of age or segments
_CALENDAR_SD = 0.05  # the prior mean of a year's lasting and of its passing change in prices
_VAGUE_SIGMA = 1.5  # about the crude estimate of an amount or a share, so that the data decides
_SPREAD_SIGMA = 0.4  # about that of a shape, which differs less between types of payment
_LARGE_MEAN_SIGMA = 0.75  # firmer, as a type with no large payment yet has only this prior


@dataclass(frozen=True)
class PaymentCells:
    """Sums of payments by move, by group and band of claim age, and by calendar period."""

    types: list[str]
    move_type: Ints
    """The type of each move's payment, or -1."""
    groups: formulas.Groups
    regression: Regression
    by_move: Regression
    calendar: CalendarEffect | None
    guess: dict[str, float]
    fixed: dict[str, Floats]
    """Parameters that are set by cell and type, not fitted."""
    move: Ints
    cell: Ints
    period: Ints
    sums: dict[str, Floats]
    """The family's statistics, for each entry of `move`, `cell` and `period`."""
    pieces: pd.DataFrame
    """Each `payment` in each band that it may lie in: its `share`, `amount` and `entry`."""
    ordinary_shape: Floats
    """Where some payments are large: the others' shape. Each piece then has a rough `mean` too."""


@dataclass(frozen=True)
class Payments:
    r"""The distribution of one payment, as a part of `Hazards`, `Markov` or `Renewal`.

    Parameters
    ----------
    family : {"splice", "mixture", "lognormal", "gamma", "exponential", "weibull", "burr"}
        ``"splice"``, the default, is lognormal up to a threshold and exponential above it.
        ``"mixture"`` mixes the two without a threshold. It is fitted payment by payment, so it is
        much slower than the others.
    threshold : float, optional
        The splice's threshold. By default the 90th percentile of the payments.
    by_event : bool, default True
        Let interim payments, closing payments and payments after closing differ.
    by_age : bool, default True
        Let payments differ by band of time since report.
    formula : str, default ""
        Covariates of the size. ``claim_age`` is built in, for interactions.
    robust : bool, default False
        For the gamma: take each type's shape from the payments' variance, not by likelihood. The
        fitted means and their uncertainty then hold whatever the true distribution is.
    calendar : Calendar, optional
        An index of the calendar period that multiplies every payment. Not for the splice,
        whose threshold is fixed.

    Notes
    -----
    The log-likelihood is :math:`\sum_n \log p(x_n \mid \theta_n)`, which is the second line of
    equation (10) in Boumezoued and Devineau (2017). The splice is the density of their section
    3.5, with its lognormal part scaled so that the whole integrates to one. The regression is this
    package's addition. Each amount in :math:`\theta`, such as the gamma's mean, is

    .. math:: \log \theta_n = \log \theta_k + a_k(\text{age}) + \eta_k + \gamma_c

    for a payment of the type :math:`k` in the calendar period :math:`c`. A share has the same form
    on the logit scale, without :math:`\gamma`. A shape depends on the type alone.

    - :math:`p`: the density of the family, ``sizes.log_likelihood``.
    - :math:`\theta_k`: ``payments::mean`` or the like.
    - :math:`a_k`, :math:`\eta_k`: the effects of age and of the formula, ``cells.regression``.
    - :math:`\gamma`, ``index``: the calendar effect.

    Examples
    --------
    Gamma payments that differ by line, with an estimated trend in prices:

    >>> import bayes_reserve as br
    >>> payments = br.Payments("gamma", formula="line", calendar=br.Calendar(trend=True))
    >>> model = br.ReserveModel(development=br.Hazards(payments))
    >>> model.priors(claims).loc["payments::mean", "meaning"]
    'Mean payment'
    """

    family: str = "splice"
    threshold: float | None = None
    by_event: bool = True
    by_age: bool = True
    formula: str = ""
    robust: bool = False
    calendar: Calendar | None = None

    def __post_init__(self) -> None:
        require_choice("payment family", self.family, SIZES)
        require_flags(by_event=self.by_event, by_age=self.by_age, robust=self.robust)
        if self.robust and self.family != "gamma":
            raise InputError("Only the gamma can be robust. Set family to 'gamma'.")
        formulas.parse(self.formula)
        if self.calendar is not None:
            require_type("calendar", self.calendar, Calendar)
            if self.family == "splice":
                raise InputError(
                    "The splice's threshold cannot follow a calendar. Choose another family, or "
                    "leave the payments' calendar out."
                )
        if self.threshold is not None:
            require_positive("The payments' threshold", self.threshold)
            if self.family != "splice":
                raise InputError("Only the splice has a threshold. Leave threshold out.")

    @property
    def sizes(self) -> SizeFamily:
        """The family's likelihood, moments and draws."""
        return SIZES[self.family]

    @property
    def cut(self) -> float:
        """The threshold, or a number that the other families ignore."""
        return float(self.threshold or 1.0)

    def resolve(self, amounts: Floats) -> Self:
        """The block with its threshold filled in."""
        if self.family != "splice" or self.threshold is not None:
            return self
        return replace(self, threshold=float(np.quantile(amounts, _THRESHOLD_QUANTILE)))

    def reduce(
        self,
        claims: Claims,
        paid: pd.DataFrame,
        types: Sequence[str],
        move_type: Ints,
        starts: Floats,
        *,
        walk: bool,
        move_effects: Sequence[Effect] = (),
        large: Ints | None = None,
    ) -> PaymentCells:
        """Sum payments, which have a `claim`, `move`, `amount`, `time` and range of ages.

        Any that are marked `undated` shape the cells, but their likelihood is the caller's to add.
        So is the tail of any whose positions are in `large`.
        """
        terms = formulas.parse(self.formula)
        groups = formulas.group(claims.profiles, terms, [AGE])
        cells = cross(groups, AGE, bands.labels(starts))
        effects = effects_of(terms, cells, spread=_EFFECT_SD)
        if self.by_age:
            effects.insert(
                0, Effect.of(AGE, cells[formulas.Factor(AGE)], walk=walk, spread=_EFFECT_SD)
            )
        types = list(types) if self.by_event else ["any"]
        move_type = move_type if self.by_event else np.minimum(move_type, 0)
        periods = periods_of(self.calendar, claims)

        pieces = _pieces(paid, groups, starts, periods)
        # Moves with the same payment distribution share their cells.
        traits = np.stack([move_type, *(effect.level for effect in move_effects)])
        _, first, alike = np.unique(traits, axis=1, return_index=True, return_inverse=True)
        pieces["move"] = first[alike.ravel()][pieces["move"]]
        grid = self.sizes.grid
        pieces["size"] = np.log(pieces["amount"]) // grid if grid else pieces["amount"]
        keys = ["move", "cell", "period", *([] if self.sizes.reducible else ["size"])]
        pieces["entry"] = pieces.groupby(keys).ngroup()
        move, cell, period = pieces.groupby("entry")[keys[:3]].first().to_numpy().T
        statistics = self.sizes.statistics(pieces["amount"].to_numpy(), self.cut)
        undated = paid["undated"].to_numpy()[pieces["payment"]] if "undated" in paid else 0

        def summed(of_undated: float) -> dict[str, Floats]:
            weight = pieces["share"] * np.where(undated, of_undated, 1.0)
            entry = (pieces["entry"],)
            return {k: totals(entry, move.shape, v * weight) for k, v in statistics.items()}

        fixed, ordinary, kept = {}, np.empty(0), ["payment", "share", "amount", "entry"]
        if self.robust:
            factors = [effect.level[pieces["cell"]] for effect in effects]
            factors += [effect.level[pieces["move"]] for effect in move_effects]
            # A band of a few days mixes fast-track and other claims, so it has its own dispersion.
            apart = np.tile(closing_spikes.is_spike(starts), len(groups))
            kind = move_type[pieces["move"]] + len(types) * apart[pieces["cell"]]
            scatter = dispersion.pearson(pieces, kind, 2 * len(types), factors)
            fixed["shape"] = 1 / scatter.reshape(2, -1)[apart * 1]
            if large is not None:
                ratio = dispersion.ratios(pieces, kind, 2 * len(types), factors)
                pieces["mean"], kept = pieces["amount"] / ratio, [*kept, "mean"]
                own = ~pieces["payment"].isin(large).to_numpy()
                factors = [factor[own] for factor in factors]
                scatter = dispersion.pearson(pieces[own], kind[own], 2 * len(types), factors)
                ordinary = 1 / scatter.reshape(2, -1)[apart * 1]
        guess = self.sizes.guess(paid["amount"].to_numpy(), self.cut)
        precision = self.sizes.information(
            summed(_UNDATED_INFORMATION),
            guess | {k: v[cell, move_type[move]] for k, v in fixed.items()},
        )
        names = [parameter.name for parameter in self._varying]

        def regression(terms: Sequence[Effect], index: Ints, count: int) -> Regression:
            by_type = [
                totals((move_type[move], index), (len(types), count), precision[n]) for n in names
            ]
            strata = {"payment_parameter": names, "payment_type": types}
            return Regression(
                "payments", terms, np.concatenate(by_type), "a log or logit parameter", strata
            )

        by_cell = regression(effects, cell, len(groups) * len(starts))
        own = np.arange(len(names))[:, None] * len(types) + np.maximum(move_type, 0)
        by_move = replace(
            regression(move_effects, move, len(move_type)), stratum=own, role="move_effect"
        )
        by_period = totals((period,), (periods.count,), precision[names[0]])[None]
        calendar = effect_of(
            self.calendar, "payments", periods, by_period, "the log size of payments", _CALENDAR_SD
        )
        return PaymentCells(
            types,
            move_type,
            groups,
            by_cell,
            by_move,
            calendar,
            guess,
            fixed,
            move,
            cell,
            period,
            summed(0.0),
            pieces[kept],
            ordinary,
        )

    def build(self, cells: PaymentCells, priors: Priors) -> Links:
        """Add the payments' priors and likelihood to the current model."""
        dims = (dimension("payment_type", cells.types),)
        by_type = {}
        for parameter in self.sizes.parameters:
            if parameter.name not in cells.fixed:
                default = _default_prior(parameter, cells.guess[parameter.name])
                value = priors.variable(
                    f"payments::{parameter.name}", default, parameter.meaning, dims
                )
                odds = value / (1 - value) if parameter.kind == "share" else value
                by_type[parameter.name] = pt.log(odds)
        effects = cells.regression.build(priors).ravel()
        by_move = cells.by_move.build(priors)
        index = cells.calendar.build(priors)[0] if cells.calendar else None
        per_type = cells.regression.information.shape[1]

        def links(move: Ints, cell: Ints, period: Ints) -> dict[str, Tensor]:
            kind = cells.move_type[move]
            link = {name: value[data(kind)] for name, value in by_type.items()}
            link |= {name: data(np.log(value[cell, kind])) for name, value in cells.fixed.items()}
            for position, parameter in enumerate(self._varying):
                stratum = position * len(cells.types) + kind
                link[parameter.name] += effects[data(stratum * per_type + cell)]
                if cells.by_move.effects:
                    link[parameter.name] += by_move[position][data(move)]
                if parameter.kind == "amount" and index is not None:
                    link[parameter.name] += index[data(period)]
            return link

        link, cut = links(cells.move, cells.cell, cells.period), data(self.cut)
        sums = {name: data(values) for name, values in cells.sums.items()}
        pm.Potential("payments::sizes", self.sizes.log_likelihood(sums, link, cut).sum())
        return links

    def latest_mean(self, links: Links, move: int, cell: Ints) -> Tensor:
        """The mean payment of a move in some cells, in the latest calendar period."""
        return self.sizes.mean(TENSORS, links(0 * cell + move, cell, 0 * cell - 1), data(self.cut))

    def tables(self, cells: PaymentCells, draws: Draws) -> tuple[Floats, Floats]:
        """The parameters by draw, as the tables `Chain.size` and `Chain.move_size`."""
        shape = (count_draws(draws), len(self._varying), len(cells.types), len(cells.groups), -1)
        effects = cells.regression.evaluate(draws).reshape(shape).transpose(0, 3, 4, 2, 1)
        size, move_size = (
            np.zeros((*effects.shape[:-1], 4)),
            np.ones((len(effects), len(cells.move_type), 4)),
        )
        for position, parameter in enumerate(self.sizes.parameters):
            if parameter.name in cells.fixed:
                value = cells.fixed[parameter.name].reshape(effects.shape[1:-1])
            else:
                value = draws[f"payments::{parameter.name}"][:, None, None, :]
            size[..., position] = value / (1 - value) if parameter.kind == "share" else value
        varying = [self.sizes.parameters.index(parameter) for parameter in self._varying]
        size[..., varying] *= np.exp(effects)
        move_size[..., varying] = np.exp(cells.by_move.evaluate(draws)).transpose(0, 2, 1)
        return size, move_size

    def pointwise(self, cells: PaymentCells, draws: Draws) -> Floats:
        """The log-density of each payment, by draw."""
        pieces, links = cells.pieces, self.links(cells, draws, cells.move, cells.cell, cells.period)
        link = {name: values[:, pieces["entry"]] for name, values in links.items()}
        density = self.log_density(pieces["amount"].to_numpy(), link)
        firsts = np.flatnonzero(np.diff(pieces["payment"], prepend=-1))
        return np.add.reduceat(density * pieces["share"].to_numpy(), firsts, axis=1)

    def links(
        self, cells: PaymentCells, draws: Draws, move: Ints, cell: Ints, period: Ints
    ) -> dict[str, Floats]:
        """By draw, each parameter's log or logit for some moves, cells and calendar periods."""
        size, move_size = self.tables(cells, draws)
        by_cell = size.reshape(len(size), -1, *size.shape[-2:])
        table = by_cell[:, cell, cells.move_type[move]] * move_size[:, move]
        index = cells.calendar.past(draws)[:, 0, period] if cells.calendar else 0.0
        return {
            p.name: np.log(table[..., n]) + index * (p.kind == "amount")
            for n, p in enumerate(self.sizes.parameters)
        }

    def log_density(self, amount: Floats, link: dict[str, Floats]) -> Floats:
        """The log-density of some amounts, given their parameters' logs or logits by draw."""
        # As constants of the graph, the arrays would outlive the call until a garbage collection.
        statistics = self.sizes.statistics(amount, self.cut)
        sums, links = {k: pt.dvector() for k in statistics}, {k: pt.dmatrix() for k in link}
        density = self.sizes.log_likelihood(sums, links, np.array(self.cut))
        inputs = [*sums.values(), *links.values()]
        compute = pytensor.function(inputs, density, mode=UNCOMPILED, on_unused_input="ignore")
        return compute(*statistics.values(), *link.values())

    def means(self, table: Floats) -> Floats:
        """The mean payment, from the last axis of a table of sizes."""
        link = {p.name: np.log(table[..., n]) for n, p in enumerate(self.sizes.parameters)}
        return self.sizes.mean(ARRAYS, link, self.cut)

    def named(self, table: Floats) -> dict[str, Floats]:
        """The family's parameters from the last axis of a table of sizes."""
        columns = zip(self.sizes.parameters, np.moveaxis(table, -1, 0), strict=False)
        return {p.name: value / (1 + value) if p.kind == "share" else value for p, value in columns}

    @property
    def _varying(self) -> list[Parameter]:
        return [parameter for parameter in self.sizes.parameters if parameter.kind != "spread"]


def _pieces(
    paid: pd.DataFrame, groups: formulas.Groups, starts: Floats, periods: CalendarPeriods
) -> pd.DataFrame:
    """A payment whose age is uncertain counts in each band that it may lie in, by share."""
    row, band, share = bands.shares(paid["earliest"].to_numpy(), paid["latest"].to_numpy(), starts)
    pieces = paid[["claim", "move", "amount"]].iloc[row].reset_index(drop=True)
    return pieces.assign(
        payment=row,
        share=share,
        cell=groups.of_profile[pieces["claim"]] * len(starts) + band,
        period=periods.of(paid["time"].to_numpy()[row]),
    )


def _default_prior(parameter: Parameter, guess: float) -> Prior:
    if parameter.kind == "share":
        return Prior("LogitNormal", mu=special.logit(guess), sigma=_VAGUE_SIGMA)
    if parameter.kind == "spread":
        return around(guess, _SPREAD_SIGMA)
    return around(guess, _LARGE_MEAN_SIGMA if parameter.name == "large_mean" else _VAGUE_SIGMA)
