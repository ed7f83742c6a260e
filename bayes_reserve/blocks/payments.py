"""The size of a payment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks import bands, formulas
from bayes_reserve.blocks.base import Draws, Floats, Ints, count_draws, data, dimension, totals
from bayes_reserve.blocks.priors import Prior, Priors, around
from bayes_reserve.blocks.regression import Effect, Regression, cross, effects_of
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.sizes import SIZES, Parameter, SizeFamily
from bayes_reserve.errors import InputError, require_choice, require_flags, require_positive

AGE = "claim_age"
_THRESHOLD_QUANTILE = 0.9


@dataclass(frozen=True)
class PaymentCells:
    """Sums of payments by type, group and band of claim age."""

    types: list[str]
    groups: formulas.Groups
    regression: Regression
    guess: dict[str, float]
    type: Ints
    cell: Ints
    sums: dict[str, Floats]
    """The family's statistics, for each entry of `type` and `cell`."""


@dataclass(frozen=True)
class Payments:
    """The distribution of one payment.

    Parameters
    ----------
    family : {"splice", "mixture", "lognormal", "gamma"}
        ``"splice"`` is lognormal up to a threshold and exponential above it (Boumezoued and
        Devineau 2017, section 3.5). ``"mixture"`` mixes the two without a threshold. It is
        fitted payment by payment, so it is much slower than the others.
    threshold : float, optional
        The splice's threshold. By default the 90th percentile of the payments.
    by_event : bool
        Let interim payments, closing payments and payments after closing differ.
    by_age : bool
        Let payments differ by band of time since report.
    formula : str
        Covariates of the size. ``claim_age`` is built in, for interactions.
    """

    family: str = "splice"
    threshold: float | None = None
    by_event: bool = True
    by_age: bool = True
    formula: str = ""

    def __post_init__(self) -> None:
        require_choice("payment family", self.family, SIZES)
        require_flags(by_event=self.by_event, by_age=self.by_age)
        formulas.parse(self.formula)
        if self.threshold is not None:
            require_positive("The payments' threshold", self.threshold)
            if self.family != "splice":
                raise InputError("Only the splice has a threshold. Leave threshold out.")

    @property
    def sizes(self) -> SizeFamily:
        """The family's mathematics."""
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
        starts: Floats,
        *,
        walk: bool,
    ) -> PaymentCells:
        """Sum payments, given by `claim`, `type`, `earliest` and `latest` age, and `amount`."""
        terms = formulas.parse(self.formula)
        groups = formulas.group(claims.profiles, terms, [AGE])
        cells = cross(groups, AGE, bands.labels(starts))
        effects = effects_of(terms, cells, spread=0.3)
        if self.by_age:
            effects.insert(0, Effect.of(AGE, cells[formulas.Factor(AGE)], walk=walk, spread=0.3))
        types = list(types) if self.by_event else ["any"]

        # A payment whose age is uncertain counts in each band that it may lie in, by share.
        shares = bands.shares(paid["earliest"].to_numpy(), paid["latest"].to_numpy(), starts)
        row, band = np.nonzero(shares)
        amount = paid["amount"].to_numpy()
        statistics = pd.DataFrame(self.sizes.statistics(amount[row], self.cut))
        keys = [
            paid["type"].to_numpy()[row] * self.by_event,
            groups.of_profile[paid["claim"].to_numpy()[row]] * len(starts) + band,
            np.zeros(len(row)) if self.sizes.reducible else amount[row],
        ]
        summed = statistics.mul(shares[row, band], axis=0).groupby(keys).sum()
        kind, cell = (summed.index.get_level_values(level).to_numpy() for level in (0, 1))
        sums = {name: column.to_numpy() for name, column in summed.items()}

        guess = self.sizes.guess(amount, self.cut)
        precision = self.sizes.information(sums, guess)
        shape = (len(types), len(groups) * len(starts))
        names = [parameter.name for parameter in self._varying]
        information = np.concatenate([totals((kind, cell), shape, precision[n]) for n in names])
        strata = {"payment_parameter": names, "payment_type": types}
        regression = Regression(
            "payments", effects, information, "a log or logit parameter", strata
        )
        return PaymentCells(types, groups, regression, guess, kind, cell, sums)

    def build(self, cells: PaymentCells, priors: Priors) -> None:
        """Add the payments' priors and likelihood to the current model."""
        dims = (dimension("payment_type", cells.types),)
        kind = data(cells.type)
        link = {}
        for parameter in self.sizes.parameters:
            default = _default_prior(parameter, cells.guess[parameter.name])
            value = priors.variable(f"payments::{parameter.name}", default, parameter.meaning, dims)
            odds = value / (1 - value) if parameter.kind == "share" else value
            link[parameter.name] = pt.log(odds)[kind]
        effects = cells.regression.build(priors).ravel()
        per_type = cells.regression.information.shape[1]
        for position, parameter in enumerate(self._varying):
            stratum = position * len(cells.types) + cells.type
            link[parameter.name] += effects[data(stratum * per_type + cells.cell)]
        sums = {name: data(values) for name, values in cells.sums.items()}
        pm.Potential("payments::sizes", self.sizes.log_likelihood(sums, link, data(self.cut)).sum())

    def table(self, cells: PaymentCells, draws: Draws) -> Floats:
        """The family's parameters by draw, group, band, type and parameter."""
        shape = (count_draws(draws), len(self._varying), len(cells.types), len(cells.groups), -1)
        effects = cells.regression.evaluate(draws).reshape(shape).transpose(1, 0, 3, 4, 2)
        effect = dict(zip(self._varying, effects, strict=True))
        table = np.zeros((*effects.shape[1:], 4))
        for position, parameter in enumerate(self.sizes.parameters):
            value = draws[f"payments::{parameter.name}"][:, None, None, :]
            if parameter.kind == "share":
                value = special.expit(special.logit(value) + effect[parameter])
            elif parameter.kind == "amount":
                value = value * np.exp(effect[parameter])
            table[..., position] = value
        return table

    @property
    def _varying(self) -> list[Parameter]:
        return [parameter for parameter in self.sizes.parameters if parameter.kind != "spread"]


def _default_prior(parameter: Parameter, guess: float) -> Prior:
    if parameter.kind == "share":
        return Prior("LogitNormal", mu=special.logit(guess), sigma=1.5)
    if parameter.kind == "spread":
        return around(guess, 0.4)
    # A type with no large payment yet takes their size from this prior alone.
    return around(guess, 0.75 if parameter.name == "large_mean" else 1.5)
