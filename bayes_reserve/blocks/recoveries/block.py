"""Recoveries as a stream of their own, beside a development block's payments."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayes_reserve.blocks.common import bands, formulas
from bayes_reserve.blocks.common.base import (
    Development,
    Draws,
    Floats,
    Movements,
    NewClaims,
    count_draws,
    data,
    dimension,
    totals,
)
from bayes_reserve.blocks.common.buffers import filled
from bayes_reserve.blocks.common.priors import Prior, Priors, around
from bayes_reserve.blocks.common.regression import Effect, Regression, effects_of
from bayes_reserve.blocks.recoveries import simulator
from bayes_reserve.blocks.recoveries.spells import Standing, spells
from bayes_reserve.claims import dates, reversals
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import CENT
from bayes_reserve.errors import require_flags

STATUSES = ("open", "closed")
# In years. The edges avoid whole months, on which coarsely dated recoveries would fall.
_WAITS = np.array([0, 0.125, 0.375, 0.7, 1.2, 2.04, 3.04, 4.04, 5.54, 7.54, 10, 13, 16, 20])
_MIDDLES = (_WAITS[:-1] + _WAITS[1:]) / 2
_FEW_RECOVERIES = 10  # with fewer, their rate and size cannot be estimated
_MATERIAL = 0.005  # of all payments; smaller recoveries are not worth projecting
_NOTABLE = 0.05  # of all payments; netting larger recoveries deserves a warning
# The dispersion of shares is drawn towards a uniform share's, 1/3, with this weight. Its bounds
# keep the beta distribution away from a single point and from the two ends alone.
_RECOVERIES_OF_PRIOR = 5.0
_LEAST_DISPERSION, _MOST_DISPERSION = 0.01, 0.95
# Priors, on the log scale.
_RATE_SIGMA = 1.5  # about the crude rate, so wide that the counts decide
_FADING_MEDIAN, _FADING_SIGMA = 0.6, 0.6  # at the median, the rate halves in 14 months
_WAIT_SD = 0.3  # the prior mean of the standard deviation from one band of waiting to the next
_PAID_SD = 0.1  # the same between classes of paid, which only bend the slope in log paid
_EARLIER_SD = 1.5  # wide, since a first recovery may rule out a second one or announce it
# A first guess at the room for the output, which grows if it is too small.
_ROOM_PER_MOVEMENT, _CLAIMS_PER_RECOVERY = 1.3, 4


@dataclass(frozen=True)
class RecoveryCells:
    """Recoveries and years at risk, by group, status, earlier recovery and class of paid."""

    counts: Floats
    at_risk: Floats
    """Both have the band of waiting time as a last axis."""
    shares: Floats
    """The sum of the shares of paid that were recovered."""
    dispersion: float
    """The variance of a share, over the most that its mean allows."""
    least: float
    """The paid at which the first class of paid starts. Each class starts at twice the last."""
    groups: formulas.Groups
    by_wait: Regression
    by_claim: Regression
    by_share: Regression
    standing: Standing
    now: float


@dataclass(frozen=True)
class Recoveries:
    r"""Money that comes back on what claims have paid: salvage, subrogation and deductibles.

    Recoveries are the negative payments of the ledger. Each claim recovers at a rate that fades
    with the time since it last paid or closed, and each recovery is a share of what it has paid.

    Parameters
    ----------
    project : bool, optional
        If false, recoveries only offset the payments before them, and none is expected on past
        payments. By default true where the ledger dates ten or more, of at least 0.5% of the
        payments. The papers' `Increments` and `LinkRatios`, and your own blocks, take amounts net
        and have none.
    formula : str, default ""
        Covariates of the rate and of the share.

    Notes
    -----
    This model is the package's own, and has no published equation. A claim with the status
    :math:`s` (open or closed) that has waited :math:`u` years recovers at the rate

    .. math:: h = \lambda_s \exp\left(a_s(u) - \phi \, (u - \bar u_s) + \eta\right),

    where :math:`u` is taken at the middle of its band. In cells with :math:`n` recoveries in
    :math:`T` years at risk, the log-likelihood is :math:`\sum (n \log h - h T)`.

    A recovery is a share :math:`x` of the claim's net paid. Its mean :math:`m` has the
    quasi-likelihood (Wedderburn 1974)

    .. math:: \sum \left(x \log m + (1 - x) \log (1 - m)\right) / d, \qquad
        \operatorname{logit} m = \operatorname{logit} m_0 + \eta'.

    Shares are simulated from the beta distribution with the mean :math:`m` and the variance
    :math:`d \, m (1 - m)`.

    - :math:`\lambda_s`, :math:`\phi`, :math:`m_0`: ``recoveries::rate``, ``recoveries::fading``
      and ``recoveries::share``.
    - :math:`a_s`, ``cells.by_wait``: a random walk over the bands of the wait.
    - :math:`\bar u_s`: the mean wait for a recovery on record.
    - :math:`\eta`, ``cells.by_claim``: the effects of paid, an earlier recovery and the formula.
    - :math:`\eta'`, ``cells.by_share``: other effects of the same, and of the status.
    - :math:`n`, :math:`T`, :math:`d`: ``cells.counts``, ``cells.at_risk``, ``cells.dispersion``.

    Examples
    --------
    Project recoveries however few they are, and let them differ by line:

    >>> import bayes_reserve as br
    >>> recoveries = br.Recoveries(project=True, formula="line")
    >>> br.load_model("default").replace(recoveries=recoveries).recoveries
    Recoveries(project=True, formula='line')
    """

    project: bool | None = None
    formula: str = ""

    def __post_init__(self) -> None:
        require_flags(project=self.project or False)
        formulas.parse(self.formula)

    def resolve(self, claims: Claims, development: Development | None) -> Self:
        """The block with `project` filled in."""
        if development is None or not development.pays_gross:
            return replace(self, project=False)
        if self.project is not None:
            return self
        count, share = _extent(reversals.without_voids(claims))
        return replace(self, project=count >= _FEW_RECOVERIES and share >= _MATERIAL)

    def left(self, claims: Claims, development: Development | None) -> Claims:
        """The ledger that the development block is fitted to.

        It has no voids. For a block that only pays out, recoveries are taken out or netted off.
        """
        if self.project is None or development is None:  # as in fits of format 1
            return claims
        claims = reversals.without_voids(claims)
        payment, claim = claims.movements["payment"], claims.movements["claim"]
        if not development.pays_gross or not (payment < 0).any():
            return claims
        if self.project and claims.has_history:
            payment = payment + reversals.recovered(claims)
        return reversals.with_payments(claims, reversals.net_of_recoveries(payment, claim))

    def reduce(self, claims: Claims) -> RecoveryCells | None:
        """Count recoveries and years at risk. None, where there is nothing to project."""
        if not self.project or not _extent(claims := reversals.without_voids(claims))[0]:
            return None
        rows, standing = spells(claims)
        terms = formulas.parse(self.formula)
        groups = formulas.group(claims.profiles, terms)
        # A claim that has paid less than half of any that recovered is taken to recover nothing.
        least = float(rows["paid"][rows["recovered"] > 0].min()) / 2
        rows = rows[rows["paid"] >= least]
        size = np.log2(rows["paid"].to_numpy() / least).astype(np.int64)
        cell = np.stack([groups.of_profile[rows["claim"]], rows["closed"], rows["again"], size])
        shape = (len(groups), 2, 2, int(size.max()) + 1)
        first, last = (rows[end].to_numpy().clip(max=_WAITS[-1]) for end in ("first", "last"))
        row, band, years = bands.pieces(first, last, _WAITS[:-1])
        at_risk = totals((*cell[:, row], band), (*shape, len(_MIDDLES)), years)
        ends = rows["recovered"].to_numpy() > 0
        counts = totals((*cell[:, ends], _WAITS[1:-1].searchsorted(last[ends])), at_risk.shape)
        share = (rows["recovered"] / rows["paid"])[ends].clip(upper=1.0)
        dispersion = _dispersion(share, size[ends])

        seen = counts.sum(axis=-1).reshape(1, -1)
        effects = _effects(shape, least, seen[0], groups, terms)
        # Beyond the longest wait on record the random walk is constant, so only the fading acts.
        longest = int(counts.nonzero()[-1].max())
        level = np.minimum(np.arange(len(_MIDDLES)), longest)
        wait = Effect(
            "waited", bands.labels(_WAITS[: longest + 1]), level, walk=True, spread=_WAIT_SD
        )
        information = seen * share.mean() * (1 - share.mean()) / dispersion + 1e-6
        strata, rate = {"recovery_status": STATUSES}, "the log rate of recoveries"
        named = [replace(effect, name=f"share_{effect.name}") for effect in effects]
        return RecoveryCells(
            counts,
            at_risk,
            totals(tuple(cell[:, ends]), shape, share),
            dispersion,
            least,
            groups,
            Regression(
                "recoveries", [wait], counts.sum(axis=(0, 2, 3)), rate, strata, role="wait_effect"
            ),
            Regression("recoveries", effects[1:], seen, rate),
            Regression("recoveries", named, information, "the logit share", role="share_effect"),
            standing,
            float(dates.clock_after(claims.observed_day)),
        )

    def build(self, cells: RecoveryCells, priors: Priors) -> None:
        """Add the rates and the shares to the current model."""
        counts, years = (each.sum(axis=(0, 2, 3, 4)) for each in (cells.counts, cells.at_risk))
        rate = priors.variable(
            "recoveries::rate",
            around((counts + 0.5) / (years + 1), _RATE_SIGMA),
            "Recoveries per claim and year, for a typical claim and wait",
            (dimension("recovery_status", STATUSES),),
        )
        meaning = "How fast the rate of recoveries dies away with the wait, per year"
        fading = priors.variable(
            "recoveries::fading", around(_FADING_MEDIAN, _FADING_SIGMA), meaning
        )
        by_wait = (
            pt.log(rate)[:, None] + cells.by_wait.build(priors) - fading * data(_waited(cells))
        )
        by_claim = cells.by_claim.build(priors)[0]
        *cell, band = used = np.nonzero(cells.counts + cells.at_risk)
        position = np.ravel_multi_index(cell, cells.shares.shape)
        log_rate = by_claim[data(position)] + by_wait[data(cell[1]), data(band)]
        events = data(cells.counts[used]) * log_rate - data(cells.at_risk[used]) * pt.exp(log_rate)
        pm.Potential("recoveries::events", events.sum())

        seen, shares = cells.counts.sum(axis=-1).ravel(), cells.shares.ravel()
        usual = special.logit((shares.sum() + 0.5) / (seen.sum() + 1))
        meaning = "Share of what a typical claim has paid that one recovery brings back"
        share = priors.variable(
            "recoveries::share", Prior("LogitNormal", mu=usual, sigma=1), meaning
        )
        logit = (pt.log(share / (1 - share)) + cells.by_share.build(priors)[0])[
            data(seen.nonzero()[0])
        ]
        fit = data(shares[seen > 0]) * logit - data(seen[seen > 0]) * pt.softplus(logit)
        pm.Potential("recoveries::shares", fit.sum() / cells.dispersion)

    def simulate(
        self,
        cells: RecoveryCells,
        development_cells: Any,
        draws: Draws,
        new: NewClaims,
        moved: Movements,
        money: Floats,
        rng: np.random.Generator,
    ) -> Movements:
        """Add recoveries to the movements `moved`, whose inflated amounts are `money`.

        Rates depend on the amounts before assumed inflation, so that it changes no random draw.
        """
        count, reported = count_draws(draws), len(cells.standing.paid)
        by_wait = cells.by_wait.evaluate(draws)
        by_wait -= draws["recoveries::fading"][:, None, None] * _waited(cells)
        logit = special.logit(draws["recoveries::share"])[:, None, None]
        share = special.expit(logit + cells.by_share.evaluate(draws)).clip(1e-6, 1 - 1e-6)
        tables = simulator.Tables(
            _WAITS,
            draws["recoveries::rate"][..., None] * np.exp(by_wait),
            np.exp(cells.by_claim.evaluate(draws)).reshape(count, *cells.shares.shape),
            share.reshape(count, *cells.shares.shape),
            cells.least,
            1 / cells.dispersion - 1,
            cells.now,
            np.array(development_cells.is_open),
            np.array(development_cells.reported.state),
            cells.groups.of_profile[np.append(np.arange(reported), new.profile)],
        )
        columns = tuple(vars(moved).values())
        room = np.empty((count, reported), dtype=bool), np.empty(1, simulator.CLAIM)
        return filled(
            lambda out: simulator.run(rng, tables, cells.standing, columns, money, *room, out),
            int(_ROOM_PER_MOVEMENT * len(money)) + count * reported // _CLAIMS_PER_RECOVERY,
            rng,
        )

    def warnings(self, claims: Claims, development: Development | None) -> tuple[str, ...]:
        """A warning, if sizeable recoveries are netted off and not projected."""
        if self.project or development is None or not development.pays_gross:
            return ()
        if (share := _extent(reversals.without_voids(claims))[1]) < _NOTABLE:
            return ()
        return (
            f"Recoveries are {share:.0%} of the payments, but are only netted against them. None "
            "is expected on past payments, so the reserve is too high if more are to come. "
            "Recoveries(project=True) projects them.",
        )


def _extent(claims: Claims) -> tuple[int, float]:
    """The number of dated recoveries, and their share of the payments."""
    back, payment = reversals.recovered(claims) * claims.has_history, claims.movements["payment"]
    return int((back > 0).sum()), float(back.sum() / (payment[payment > 0].sum() + CENT))


def _waited(cells: RecoveryCells) -> Floats:
    """By status, each band's middle less the mean wait for a recovery."""
    counts = cells.counts.sum(axis=(0, 2, 3))
    return _MIDDLES - (counts @ _MIDDLES / np.maximum(counts.sum(axis=1), 1))[:, None]


def _effects(
    shape: tuple[int, ...], least: float, seen: Floats, groups: formulas.Groups, terms: Any
) -> list[Effect]:
    """The effects on the cells, with the status first."""
    group, closed, again, size = np.indices(shape).reshape(len(shape), -1)
    cells = {f: values.iloc[group].reset_index(drop=True) for f, values in groups.values.items()}
    classes = [f"{least * 2**n:.4g}+" for n in range(shape[-1])]
    log_paid = (size - np.average(size, weights=seen)) * np.log(2)
    return [
        Effect("status", STATUSES, closed),
        Effect("earlier", ("first", "again"), again, spread=_EARLIER_SD),
        Effect("log_paid", (), 0 * size, log_paid, unit="unit of the log of paid"),
        Effect("paid", classes, size, walk=True, spread=_PAID_SD),
        *effects_of(terms, cells),
    ]


def _dispersion(share: pd.Series, size: np.ndarray) -> float:
    """Pearson's estimate about each class's mean, drawn towards that of a uniform share."""
    by_class, prior = share.groupby(size), _RECOVERIES_OF_PRIOR
    mean = (by_class.transform("sum") + prior * share.mean()) / (by_class.transform("size") + prior)
    squares = ((share - mean) ** 2 / (mean * (1 - mean) + 1e-9)).sum()
    return float(
        np.clip((squares + prior / 3) / (len(share) + prior), _LEAST_DISPERSION, _MOST_DISPERSION)
    )
