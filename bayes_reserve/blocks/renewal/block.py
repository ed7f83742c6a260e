"""A claim's development as waiting times that start anew with each payment."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Self, final

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_reserve.blocks import bands as banding
from bayes_reserve.blocks import formulas
from bayes_reserve.blocks.base import (
    Draws,
    Floats,
    Ints,
    Movements,
    NewClaims,
    count_draws,
    data,
    dimension,
)
from bayes_reserve.blocks.buffers import filled
from bayes_reserve.blocks.calendar import flat_path, since_now
from bayes_reserve.blocks.cells import Cells, reopening_warning
from bayes_reserve.blocks.grid import Grid
from bayes_reserve.blocks.outstanding import Outstanding, has_balances, with_outstanding
from bayes_reserve.blocks.paying import PayingBlock, require_experience, thin_warning
from bayes_reserve.blocks.payments import PaymentCells, Payments
from bayes_reserve.blocks.priors import Priors, around
from bayes_reserve.blocks.regression import Regression, effects_of
from bayes_reserve.blocks.renewal import projection
from bayes_reserve.blocks.renewal.waits import Waits
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import history, observation_step, report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.distributions.delays import DELAYS
from bayes_reserve.distributions.maths import TENSORS
from bayes_reserve.distributions.sizes import SIZES
from bayes_reserve.errors import InputError, require_choice, require_flags

EVENTS = ("payment", "last_payment", "close_nil")
_MOVEMENTS_PER_CLAIM = 5


@dataclass(frozen=True, kw_only=True)
class RenewalCells(Cells):
    """A ledger as waiting times and payments."""

    events: list[str]
    """The types of event that the ledger holds."""
    crude: Floats
    """For each, the years waited per event."""
    waits: Waits
    groups: formulas.Groups
    regression: Regression
    payments: PaymentCells
    standing: projection.Cases
    outstanding: Outstanding | None


@final
@dataclass(frozen=True)
class Renewal(PayingBlock):
    r"""Competing waiting times since a claim's last event.

    From its report, and from each payment, a claim waits for a ``payment``, a ``last_payment``
    or a closing without one (``close_nil``). The earliest happens, so a wait :math:`v` that ends
    in the type :math:`j` has the likelihood :math:`f_j(v) \prod_{k \ne j} S_k(v)`. An open claim
    goes on from the time that it has already waited. A type that never occurs is left out.

    Parameters
    ----------
    payments : Payments
        The size of a payment. By default all are alike, and lognormal.
    family : {"lognormal", "weibull", "gamma", "burr", "exponential"}
        Of the waiting times. Each type has its own parameters.
    formula : str
        Covariates that stretch the waiting times.
    bands : sequence of float, optional
        For payments that differ by age: the years since report at which bands start.
    outstanding : bool, optional
        As for `Hazards`.
    """

    name: ClassVar[str] = "renewal"

    payments: Payments = field(default=Payments("lognormal", by_event=False, by_age=False))
    family: str = "lognormal"
    _: KW_ONLY
    formula: str = ""
    bands: tuple[float, ...] | None = None
    outstanding: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("family of waiting times", self.family, DELAYS)
        require_flags(outstanding=self.outstanding or False)
        formulas.parse(self.formula)
        if self.bands is not None:
            object.__setattr__(self, "bands", banding.checked(self.bands))

    def resolve(self, claims: Claims) -> Self:
        """The block with the payments' bands and threshold filled in."""
        events = _events(claims)
        chosen = banding.choose(events, events["name"] != "payment", *observation_step(claims))
        payments = self.payments.resolve(events["amount"][events["amount"] > 0].to_numpy())
        bands = self.bands or (chosen if payments.by_age else (0.0,))
        return replace(with_outstanding(self, claims), payments=payments, bands=bands)

    def reduce(self, claims: Claims) -> RenewalCells:
        """Count the waits by length, and sum the payments."""
        events, current, terms = _events(claims), claims.current, formulas.parse(self.formula)
        names = [name for name in EVENTS if (events["name"] == name).any()]
        events["move"] = pd.Index(names).get_indexer(events["name"])
        groups = formulas.group(claims.profiles, terms)
        waits = _waits(claims, events, groups, len(names))

        pays = np.array(names) != "close_nil"
        payments = self.payments.reduce(
            claims,
            events[events["amount"] > 0],
            np.array(names)[pays].tolist(),
            np.where(pays, np.cumsum(pays) - 1, -1),
            np.array(self.bands),
            walk=True,
        )
        counts, reported = waits.ended.sum(axis=-1), report_times(claims)
        latest = (
            events.groupby("claim")["time"]
            .last()
            .reindex(current.index)
            .fillna(pd.Series(reported))
        )
        now, claim = float(dates.clock_after(claims.observed_day)), np.flatnonzero(current["open"])
        years = (latest.where(~current["open"], now) - reported).sum()
        outstanding = None
        if self.outstanding and has_balances(claims):
            outstanding = Outstanding.of(claims, payments.groups.of_profile)
        advanced = current["paid"].clip(lower=0) * (claims.layout == "listing" and not outstanding)
        columns = (
            groups.of_profile,
            payments.groups.of_profile,
            reported,
            latest,
            now - latest,
            advanced,
        )
        regression = Regression(
            self.name,
            effects_of(terms, groups.values),
            counts / 2,
            "a log wait",
            {"renewal_event": names},
        )
        thin = thin_warning((events["name"] != "payment").sum(), (events["amount"] > 0).sum())
        ageing = () if self.payments.by_age else _ageing_warning(events[events["amount"] > 0])
        return RenewalCells(
            claims=claims,
            warnings=reopening_warning(claims) + thin + ageing,
            segments=groups.segments + payments.groups.segments,
            footprint=3 * counts.size + payments.regression.information.size,
            events=names,
            crude=max(years, 1 / 365) / counts.sum(axis=1),
            waits=waits,
            groups=groups,
            regression=regression,
            payments=payments,
            standing=projection.Cases(
                0 * claim, claim, *(np.array(each)[claim] for each in columns)
            ),
            outstanding=outstanding,
        )

    def build(self, cells: RenewalCells, priors: Priors) -> None:
        """Add the waiting times and the payments to the current model."""
        family, dims = DELAYS[self.family], (dimension("renewal_event", cells.events),)
        meaning = f"of the {self.family} wait for an event, were it the only type"
        scale = priors.variable(
            f"renewal::{family.scale}",
            around(cells.crude, 1.5),
            f"{family.scale.capitalize()}, in years, {meaning}",
            dims,
        )
        # Far from the data, short waits get no probability and no gradient, and a chain can stall.
        ones = np.ones(len(cells.events))
        shapes = [
            priors.variable(
                f"renewal::{name}",
                around(1, 0.7),
                f"{name.capitalize()} {meaning}",
                dims,
                start=ones,
            )
            for name in family.shapes
        ]
        scale = scale[:, None] * pt.exp(cells.regression.build(priors))
        scaled = data(cells.waits.nodes) / scale[..., None]
        survival = family.survival(TENSORS, scaled, *(shape[:, None, None] for shape in shapes))
        pm.Potential("renewal::waits", cells.waits.log_likelihood(survival))
        links = self.payments.build(cells.payments, priors)
        if cells.outstanding:  # each claim counts at the size of its present band
            band = np.searchsorted(self.bands or (), cells.outstanding.age, side="right") - 1
            group = cells.payments.groups.of_profile[cells.outstanding.claim]
            cell, kind = np.unique(group * len(self.bands or ()) + band, return_inverse=True)
            paying, ended = cells.events.index("last_payment"), cells.waits.ended.sum(axis=(1, 2))
            cost = self.payments.latest_mean(links, paying, cell) * ended[paying] / ended.sum()
            cells.outstanding.build(priors, cost, kind)

    def simulate(
        self, cells: RenewalCells, draws: Draws, new: NewClaims, rng: np.random.Generator
    ) -> Movements:
        """The future of every open claim in each draw, and of the new claims."""
        family, count, sizes = DELAYS[self.family], count_draws(draws), cells.payments
        wait = np.ones((count, len(cells.events), len(cells.groups), 3))
        for position, name in enumerate((family.scale, *family.shapes)):
            wait[..., position] = draws[f"renewal::{name}"][..., None]
        wait[..., 0] *= np.exp(cells.regression.evaluate(draws))
        path = sizes.calendar.path(draws, rng) if sizes.calendar else flat_path(count, 1)
        tables = projection.Tables(
            cells.waits.skips_day,
            SIZES[self.family].code,
            wait,
            np.array(cells.events) != "payment",
            sizes.move_type,
            self.payments.sizes.code,
            self.payments.cut,
            self.payments.tables(sizes, draws)[0],
            np.array(self.bands),
            *path,
        )
        reported = projection.Cases._make(np.tile(column, count) for column in cells.standing)
        reported = reported._replace(draw=np.repeat(np.arange(count), len(cells.standing.draw)))
        arriving = (
            *(new.draw, len(cells.claims) + np.arange(len(new.draw))),
            *(cells.groups.of_profile[new.profile], sizes.groups.of_profile[new.profile]),
            *(new.report_time, new.report_time, *np.zeros((2, len(new.draw)))),
        )
        cases = projection.Cases._make(map(np.append, reported, arriving))
        expected = _MOVEMENTS_PER_CLAIM * len(cases.draw)
        moved = filled(lambda out: projection.run(rng, tables, cases, out), expected, rng)
        if not cells.outstanding:
            return moved
        now = cells.now

        def index(rows: Ints, _: Ints) -> Floats:
            return since_now(*path, now, moved.draw[rows], moved.time[rows])

        return cells.outstanding.settled(moved, draws, index, rng)


def _events(claims: Claims) -> pd.DataFrame:
    """Each payment, and each final closing that comes after a claim's last payment."""
    running, is_open = claims.running, claims.current["open"].to_numpy()
    if (
        claims.layout == "snapshots"
        or (running["undated"] & running["was_open"] & ~running["open"]).any()
    ):
        raise InputError(
            "Waiting times need the date of each payment and closing, and this ledger lacks some. "
            "Give transactions and closing dates, or use the hazards or the markov model."
        )
    rows = history(claims)
    # In a listing, an open claim's paid is an advance on its closing payment, not an event.
    pays = (rows["amount"] > 0) & ~(is_open[rows["claim"]] & (claims.layout == "listing"))
    rows = rows[pays | (rows["was_open"] & ~rows["open"])]
    is_last = ~rows.duplicated("claim", keep="last") & ~is_open[rows["claim"]]
    events = rows[pays[rows.index] | is_last]
    closes, pays = is_last[events.index], events["amount"] > 0
    require_experience(claims, closes=bool(closes.any()), pays=bool(pays.any()))
    return events.assign(
        name=np.select([~closes, pays], EVENTS[:2], EVENTS[2]),
        time=report_times(claims)[events["claim"]] + (events["earliest"] + events["latest"]) / 2,
    ).reset_index(drop=True)


def _ageing_warning(paid: pd.DataFrame) -> tuple[str, ...]:
    """What is still to be paid falls on older claims, so it must be like the earlier payments."""
    middle = paid["latest"].median()
    young, old = paid["amount"][paid["latest"] <= middle], paid["amount"][paid["latest"] > middle]
    ratio, error = old.mean() / young.mean(), np.hypot(old.sem(), young.sem())
    if not (abs(old.mean() - young.mean()) > 4 * error and abs(np.log(ratio)) > np.log(1.5)):
        return ()
    return (
        f"Payments more than {middle:.2g} years after the report average {ratio:.2g} times the "
        f"earlier ones. This model takes them as alike, so the reserve is likely far too "
        f"{'low' if ratio > 1 else 'high'}. Back-test it, or use the default model.",
    )


def _waits(claims: Claims, events: pd.DataFrame, groups: formulas.Groups, types: int) -> Waits:
    """In the coarsest unit among the dates."""
    current = claims.current
    days = [np.append(events[end], current[f"report_{end}"]) for end in ("first", "last")]
    grid = Grid(dates.resolution(*days), shift=dates.shift(*days))
    unfinished = pd.DataFrame(
        {"claim": np.flatnonzero(current["open"]), "move": -1, "unit": grid.of(claims.observed_day)}
    )
    ends = pd.concat([events.assign(unit=grid.of(events["last"])), unfinished], ignore_index=True)
    claim = ends["claim"].to_numpy()
    start = (
        ends.groupby("claim")["unit"]
        .shift()
        .fillna(pd.Series(grid.of(current["report_last"])[claim]))
    )
    units = (ends["unit"] - start).clip(lower=0).to_numpy(dtype=np.int64)
    shape = (types, len(groups))
    # A day's payments are one, so the wait after them is known to reach the next day.
    is_later = ends.duplicated("claim").to_numpy() & (grid.unit == "day")
    move, group = ends["move"].to_numpy(), groups.of_profile[claim]
    return Waits.of(move, group, units, is_later, shape, grid.per_year)
