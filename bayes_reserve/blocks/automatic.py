"""Choosing a development model from what the ledger offers."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayes_reserve.blocks.arrivals.block import Arrivals
from bayes_reserve.blocks.arrivals.occurrence import BUILT_IN
from bayes_reserve.blocks.balances.block import Balances
from bayes_reserve.blocks.balances.steps import shortcoming
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.chains.hazards import Hazards
from bayes_reserve.blocks.chains.markov import Markov
from bayes_reserve.blocks.chains.states import States
from bayes_reserve.blocks.common import formulas
from bayes_reserve.blocks.common.base import Development
from bayes_reserve.blocks.common.calendar import Calendar
from bayes_reserve.blocks.common.outstanding import has_balances
from bayes_reserve.blocks.common.payments import Payments
from bayes_reserve.blocks.segments.search import Segments, formula, search
from bayes_reserve.claims import dates
from bayes_reserve.claims.case_reserves import have_run_off, shift_in_strength
from bayes_reserve.claims.history import (
    ages,
    coarse_step,
    has_case_reserve_history,
    observation_step,
)
from bayes_reserve.claims.housekeeping import bulk_closing, opening_balances
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import Limit
from bayes_reserve.errors import InputError, require_flags

CHAINS = ("by_state::", "by_age::")
"""The prefixes of the variables in the blend of two chains."""

_TAIL_SD = 0.3  # a judgement: closing and cost beyond the oldest age may be off by about 30%
_SHORT_HISTORY = 3.0  # years; a shorter history has too few yearly periods, so it gets half-years
_COARSEST_FOR_HALF_YEARS = 0.25  # years between loss runs; two runs then fall in each period
_SHORTEST_RECORD = 55 * dates.DAY  # after opening balances, for a chain to learn from
_CLAIMS_FOR_STATES = 200  # with fewer, a claim's future is modelled by its age alone
_TRUST_AFTER_SHIFT = 0.25  # the share of futures that treat a jump in case reserves as real


@dataclass(frozen=True)
class Automatic:
    """A development block that is chosen to suit the ledger. The default model uses it.

    The fit replaces it by one of these blocks, and `Fit.choices` says which and why.

    - `Balances`, for transactions or loss runs with 200 claims or more.
    - `Hazards`, for a listing, which shows each claim at one date only.
    - `Markov`, or a `Blend` of two such chains, for a history that is too small or too short.

    Each gets a calendar effect on payments and a Pareto tail of large claims.

    Parameters
    ----------
    inflation : float, optional
        The yearly growth of future payments, such as 0.03. By default the past trend is
        estimated, shrunk towards zero, and damped in the future.
    formula : str, default ""
        Covariates of the development, such as ``"line"``. By default the columns that matter are
        searched for, and used in the arrivals too. A formula turns that search off.
    segments : bool, default True
        Search for the columns that matter. If false, only those in a formula are used.
    chains : bool, default False
        Use a `Blend` of two `Markov` chains in place of `Balances`. It has no Pareto tail. A
        prior whose name starts with ``by_state::`` or ``by_age::`` turns this on.

    See Also
    --------
    Balances, Hazards, Markov, Blend

    Examples
    --------
    Keep the default model, but assume 3% inflation and use no segments.

    >>> import bayes_reserve as br
    >>> development = br.Automatic(inflation=0.03, segments=False)
    >>> model = br.load_model("default").replace(development=development)
    >>> model.development
    Automatic(inflation=0.03, formula='', segments=False, chains=False)
    """

    name: ClassVar[str] = "automatic"

    inflation: float | None = None
    formula: str = ""
    segments: bool = True
    chains: bool = False

    def __post_init__(self) -> None:
        Calendar(inflation=self.inflation)
        formulas.parse(self.formula)
        require_flags(segments=self.segments, chains=self.chains)

    def segmented(self, claims: Claims, arrivals: Arrivals) -> tuple[Self, Arrivals, Segments]:
        """Search for segments, and return this block and the arrivals with their formulas.

        A formula that the user gave is kept.
        """
        if not self.segments or self.formula:
            unused = ", ".join(claims.covariates)
            said = f"No segments were looked for, so only a formula uses any of: {unused}."
            return self, arrivals, Segments(reasons=[said] * bool(unused))
        found = search(claims, arrivals.window(claims))
        if found.arrivals and not (arrivals.occurrence.formula or arrivals.delay.formula):
            try:
                arrivals = _by_segment(arrivals, found, claims)
            except InputError as error:  # nobody asked for segments, so they must not stop a fit
                found.reasons.append(f"The arrivals use no segments after all: {error}")
        return replace(self, formula=formula(found.development)), arrivals, found

    def choose(self, claims: Claims, limit: Limit = None) -> tuple[Development, list[str]]:
        """Return the block for a ledger whose claims stop at `limit`, and the reasons for it."""
        years, step = ages(claims).max(), observation_step(claims)[0]
        months = 6 if years < _SHORT_HISTORY and step <= _COARSEST_FOR_HALF_YEARS else 12
        inflation = Calendar(months, trend=True, inflation=self.inflation)
        shared: dict[str, Any] = {
            "payments": Payments("gamma", robust=True, formula=self.formula, calendar=inflation),
            "formula": self.formula,
            # In a listing, claims that close later cost more. A calendar effect on closing would
            # therefore raise the cost of claims that an administrative backlog has only delayed.
            "calendar": Calendar(months) if claims.has_history else None,
            "tail_sd": _TAIL_SD,
        }
        is_rich = claims.has_history and len(claims) >= _CLAIMS_FOR_STATES
        lack = shortcoming(claims) if is_rich and not self.chains else None
        if is_rich and not self.chains and not lack:
            own = Balances(formula=self.formula, calendar=inflation, limit=limit, tail_sd=_TAIL_SD)
            (block, reasons), moving = _balances(claims, own), "payment sizes"
        else:
            if not (is_rich and self.chains):
                shared |= {"large_claims": True, "limit": limit}
            block, reasons = _chains(claims, shared)
            reasons += [f"Claims do not develop by their balances, as {lack}."] * bool(lack)
            moving = "payment sizes" + " and rates of events" * claims.has_history
        reasons += [
            f"The history is {years:.1f} years long, so {moving} move by calendar periods of "
            f"{months} months, and go on moving in the future.",
            "Future inflation is the estimated trend, shrunk and damped."
            if self.inflation is None
            else f"Future inflation is {self.inflation:.1%} a year, as given.",
            f"No claim is older than {years:.1f} years, so closing and payments beyond that age "
            "are more uncertain than those on record.",
        ]
        return block, reasons


def _by_segment(arrivals: Arrivals, found: Segments, claims: Claims) -> Arrivals:
    """Give each segment its own rate of accidents and its own delay."""
    plain, drifting = formula(found.arrivals), formula(found.drifting, f":{BUILT_IN}")
    counts = f"{plain} + {drifting}" if drifting else plain
    arrivals = replace(
        arrivals,
        occurrence=replace(arrivals.occurrence, formula=counts, spans=True),
        delay=replace(arrivals.delay, formula=plain, tilt=arrivals.delay.family == "free"),
    )
    claims = replace(claims, classes=found.classes)
    arrivals.resolve(claims).reduce(claims)  # raises if the ledger cannot support them
    return arrivals


def _balances(claims: Claims, block: Balances) -> tuple[Development, list[str]]:
    """Use the block alone or, after a jump in case reserves, with and without their history."""
    reason = "The ledger has a history, so each claim develops from its own "
    if not have_run_off(claims):
        said = "The case reserves have too little history, so they only tell open claims apart."
        has_reserves = claims.current["case_reserve"].gt(0).any()
        return block, [reason + "paid and recent payments.", *[said] * bool(has_reserves)]
    reasons = [reason + "case reserve, paid and recent payments."]
    if not shift_in_strength(claims):
        return block, reasons
    parts = {"by_payments": replace(block, case_reserves=False), "by_reserves": block}
    return Blend(parts, (1 - _TRUST_AFTER_SHIFT, _TRUST_AFTER_SHIFT)), [
        *reasons,
        f"The case reserves jumped as a whole, as after a change of practice. So "
        f"{1 - _TRUST_AFTER_SHIFT:.0%} of the futures leave out their history.",
    ]


def _chains(claims: Claims, shared: dict[str, Any]) -> tuple[Development, list[str]]:
    """Choose hazards for a listing, and one or two Markov chains for a history."""
    if not claims.has_history:
        reason = (
            "The ledger shows each claim at one date only, so claims develop by age alone, at the "
            "history's average speed."
        )
        if has_balances(claims):
            reason += (
                " An open claim is reserved by its paid and its case reserve, at a level that the "
                "cost of closed claims informs."
            )
        return Hazards(**shared, smooth=True), [reason]
    if not np.isnat(day := opening_balances(claims, _SHORTEST_RECORD)):
        shared = shared | {"recorded_from": str(day)}
    month, dormant_after = bulk_closing(claims) or (None, None)
    by_age = Markov(**shared, states=States(), dormant_after=dormant_after)
    reasons = ["Movements have their own day, so claims develop in continuous time."]
    if step := coarse_step(claims):
        reasons = [
            f"Movements are seen every {step * 12:.0f} months, so claims develop in such steps."
        ]
    if dormant_after:
        reasons.append(
            f"Idle files were closed in bulk in {month}. So a claim that has not moved for "
            f"{dormant_after * 365:.0f} days counts as closed, and as reopened if it then does."
        )
    if len(claims) < _CLAIMS_FOR_STATES:
        return by_age, [
            *reasons,
            f"{len(claims)} claims are too few for states, so they develop by age alone.",
        ]
    has_reserves = has_case_reserve_history(claims)
    states = States(case_reserve=6 if has_reserves else None, paid=4, delay=2)
    reasons.append(
        "Two structures are blended: by_age, and by_state with bands of "
        + (
            "case reserve and paid to date."
            if has_reserves
            else "paid to date, as there are no case reserves."
        )
    )
    # Where there are case reserves, they show which idle files are finished, so none is closed.
    by_state = Markov(
        **shared, states=states, dormant_after=None if has_reserves else dormant_after
    )
    return Blend({"by_state": by_state, "by_age": by_age}), reasons
