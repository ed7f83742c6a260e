"""The valuations that lie between two reserves, and the steps from each to the next.

Each differs from the one before it in one thing: the history, the date, the claims, the parameters
or the assumptions. So every step is the difference of two valuations, and none is a remainder.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve._workers import Client
from bayes_reserve.blocks.common.base import Floats, Ints, totals
from bayes_reserve.claims import dates
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.projection import curves
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.tally import Axis
from bayes_reserve.projection.treaties import ExcessOfLoss, Treaty
from bayes_reserve.projection.valuation import Valuation
from bayes_reserve.quarter_end import carried_fit
from bayes_reserve.quarter_end.flows import BASES, Flows, Grouping, Period, flows
from bayes_reserve.quarter_end.restatement import Restatement, Role, ids

KNOWN, RESTATED, LATE, UNREPORTED, NEW, _ = Role
ACCIDENT_YEAR = "accident_year"
_EARLIER_ACCIDENTS = KNOWN, RESTATED, LATE, UNREPORTED
_BATCHES = 40


class Walk:
    """Simulates those valuations. The ones that would repeat another are left out."""

    def __init__(self, before: Simulation, after: Simulation, client: Client) -> None:
        earlier, later = before.reduced.claims, after.reduced.claims
        self.counts = after.reduced.development is None
        used = [] if self.counts else carried_fit.factors(before.reduced)
        self.ledgers = ledgers = Restatement.of(earlier, later, [each.column for each in used])
        self.groupings = [ACCIDENT_YEAR, *_shared_segments(after, earlier)]
        batches = min(_BATCHES, before.draws, after.draws)
        period = Period(earlier, later, before.valuation.discount, batches, self.counts)

        def run(simulation: Simulation, claims: Claims, roles: Ints) -> Flows:
            axes = {by: Grouping(self._axis(by, claims), self._labels[by]) for by in self.groupings}
            return flows(simulation, roles, axes, period, client)

        self._opening = run(before, earlier, ledgers.at_start(earlier))
        self._rewound = self._carried = None
        if (rewound := ledgers.rewound) and not self.counts:
            roles = ledgers.at_start(rewound)
            if (roles == RESTATED).any():
                self._rewound = run(carried_fit.carried(before, rewound), rewound, roles)
        if ledgers.has_period and not self.counts:
            self._carried = run(carried_fit.carried(before, later), later, ledgers.at_end)
        self._closing = self._as_assumed = run(after, later, ledgers.at_end)
        if not self.counts and _terms(before.valuation) != _terms(after.valuation):
            assumed = replace(after, valuation=_renewed(before.valuation, earlier, later))
            self._as_assumed = run(assumed, later, ledgers.at_end)

    def steps(self, by: str) -> xr.DataArray:
        """Over ``batch``, ``step``, ``group``, ``basis`` and ``discounted``."""
        opening, rewound, carried = self._opening, self._rewound, self._carried
        nothing = np.zeros_like(opening.held(by))
        # The earlier forecast, with the restated claims as they are now known to have stood.
        held, due, left = (
            figure(opening, by, KNOWN, LATE, UNREPORTED)
            + (figure(rewound, by, RESTATED) if rewound else nothing)
            for figure in (Flows.held, Flows.due, Flows.left)
        )
        # What it expected to hold now for each role, and what its parameters do hold.
        expected = {role: opening.left(by, role) for role in (KNOWN, LATE, UNREPORTED)}
        expected[KNOWN] += rewound.left(by, RESTATED) if rewound else nothing
        found = {RESTATED: nothing} | expected
        found |= {role: carried.left(by, role) for role in (KNOWN, RESTATED, LATE) if carried}

        restated = rewound.held(by, RESTATED) if rewound else nothing
        refitted = self._as_assumed.left(by, *_EARLIER_ACCIDENTS)
        closing = self._closing.held(by, *_EARLIER_ACCIDENTS, NEW)
        steps = {
            "opening": opening.held(by, *_EARLIER_ACCIDENTS),
            "restated_history": restated + found[RESTATED] - opening.held(by, RESTATED),
            "expected_payments": nothing - due,
            "unwinding": np.where([False, True], due + left - held, 0.0),
            "experience": found[KNOWN] - expected[KNOWN],
            "late_reports": found[LATE] - expected[LATE],
            "new_accidents": self._as_assumed.left(by, NEW),
            "parameters": refitted - sum(found[role] for role in _EARLIER_ACCIDENTS),
            "assumptions": closing - self._as_assumed.left(by, *_EARLIER_ACCIDENTS, NEW),
            "closing": closing,
        }
        if self.counts:  # a claim that is reported leaves the count, whatever then becomes of it
            steps["expected_reports"] = steps["expected_payments"]
            kept = "opening", "expected_reports", "new_accidents", "parameters", "closing"
            steps = {name: steps[name] for name in kept}
        coords = {"group": self._labels[by], "basis": BASES, "discounted": [False, True]}
        values = np.stack(list(steps.values()), axis=1)
        return xr.DataArray(values, {"step": list(steps), **coords}, ["batch", "step", *coords])

    def paid(self, by: str) -> pd.DataFrame:
        """By group and step, the same walk for the gross paid to date."""
        ledgers, start, later = self.ledgers, self.ledgers.start, self.ledgers.later
        labels = self._labels[by]

        def paid(claims: Claims, which: np.ndarray | bool = True) -> Floats:
            group = Grouping(self._axis(by, claims), labels).of_reported(len(claims))
            return totals((group,), (len(labels),), claims.current["paid"].to_numpy() * which)

        def expected(sums: Flows | None, role: Role) -> Floats | float:
            return sums.due(by, role)[..., 0, 0].mean(axis=0) if sums else 0.0

        now = {role: paid(later, ledgers.at_end == role) for role in Role}
        before = paid(start, ids(start).isin(ids(later)[ledgers.at_end == KNOWN]))
        on_known = expected(self._opening, KNOWN) + expected(self._rewound, RESTATED)
        on_late = expected(self._opening, LATE)
        steps = {
            "opening": paid(ledgers.earlier),
            "restated_history": before + now[RESTATED] - paid(ledgers.earlier),
            "expected_payments": on_known + on_late,
            "experience": now[KNOWN] - before - on_known,
            "late_reports": now[LATE] - on_late,
            "new_accidents": now[NEW],
            "closing": paid(later),
        }
        return pd.DataFrame(steps, labels)

    def outcomes(self) -> dict[str, tuple[float, Floats]]:
        """What happened in the period to earlier accidents, and the draws of the forecast of it."""
        ledgers, opening, rewound = self.ledgers, self._opening, self._rewound
        if not ledgers.has_period:
            return {}
        role, paid = ledgers.at_end, ledgers.paid_since
        reports = {"reports": (float((role == LATE).sum()), opening.reports[:, LATE])}
        if self.counts:
            return reports
        known = opening.paid[:, KNOWN] + (rewound.paid[:, RESTATED] if rewound else 0.0)
        late = opening.paid[:, LATE]
        closings = opening.closings[:, KNOWN] + (rewound.closings[:, RESTATED] if rewound else 0.0)
        was_open = ids(ledgers.later).isin(ids(ledgers.start)[ledgers.start.current["open"]])
        closed = (role == KNOWN) & was_open & ~ledgers.later.current["open"].to_numpy()
        return {
            "payments": (paid[np.isin(role, [KNOWN, LATE])].sum(), known + late),
            "payments_on_known_claims": (paid[role == KNOWN].sum(), known),
            "payments_on_late_reports": (paid[role == LATE].sum(), late),
            **reports,
            "closings": (float(closed.sum()), closings),
        }

    def by_claim(self) -> pd.DataFrame:
        """By id, each claim's ``kind``, its two gross reserves, and what it has ``paid`` since."""
        ledgers = self.ledgers
        kinds = np.array(["known", "restated", "late report", "", "new accident"])
        opening = pd.Series(self._opening.by_claim, ids(ledgers.earlier), name="opening")
        later = {
            "kind": kinds[ledgers.at_end],
            "paid": ledgers.paid_since,
            "closing": self._closing.by_claim,
        }
        table = pd.DataFrame(later, ids(ledgers.later)).join(opening, how="outer")
        table.loc[ledgers.restated, "kind"] = "restated"
        table.loc[~table.index.isin(ids(ledgers.later)), "kind"] = "vanished"
        return table[["kind", "opening", "paid", "closing"]].fillna(0.0)

    @cached_property
    def _labels(self) -> dict[str, list[Any]]:
        ledgers = self.ledgers.earlier, self.ledgers.start, self.ledgers.later
        return {
            by: sorted({label for each in ledgers for label in self._axis(by, each).labels})
            for by in self.groupings
        }

    def _axis(self, by: str, claims: Claims) -> Axis:
        """Every ledger is grouped by the later model's classes."""
        if own := self.ledgers.later.classes.get(by):
            claims = claims if claims.classes.get(by) == own else replace(claims, classes={by: own})
        return Axis.named(by, claims)


def _shared_segments(after: Simulation, earlier: Claims) -> list[str]:
    """The later model's segments, if the earlier ledger has their columns."""
    classes = after.reduced.claims.classes
    return [
        name
        for name in after.reduced.segments
        if (classes[name].column if name in classes else name) in earlier.covariates
    ]


def _terms(valuation: Valuation) -> tuple[object, ...]:
    """The assumptions that change the payments themselves."""
    return valuation.treaties, valuation.claim_limit, valuation.inflation


def _renewed(valuation: Valuation, earlier: Claims, later: Claims) -> Valuation:
    """The earlier assumptions at the later date. An index that ends too soon follows its trend."""
    then, now = (float(dates.clock_after(each.valuation_day)) for each in (earlier, later))

    def renewed(treaty: Treaty) -> Treaty:
        if not isinstance(treaty, ExcessOfLoss) or not isinstance(treaty.index, Mapping):
            return treaty
        curve = curves.index_curve("The index clause", treaty.index, then, then)
        if (end := curve.times[-3]) >= now - 1:  # two points of its trend follow the table's own
            return treaty
        noon = (dates.clock(later.valuation_day) + now) / 2
        level = [*treaty.index.values()][-1] * float(curve.growth(end, noon))
        return replace(treaty, index={**treaty.index, str(later.valuation_day): level})

    return replace(valuation, treaty=[renewed(each) for each in valuation.treaties] or None)
