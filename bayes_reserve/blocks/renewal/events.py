"""A ledger as events, and as the waits between them."""

import numpy as np
import pandas as pd

from bayes_reserve.blocks.common.grid import Grid
from bayes_reserve.blocks.common.payment_block import require_experience
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import history, report_times
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError

EVENTS = ("payment", "last_payment", "close_nil")  # the thesis's types 1 and 2, and one of ours
# Early and late payments differ enough for a warning by so many standard errors, and this factor.
_CLEAR_GAP, _LARGE_RATIO = 4, 1.5


def events_of(claims: Claims) -> pd.DataFrame:
    """Each payment, and each final closing that comes after a claim's last payment.

    An event has a `name`, a `time`, and the number of payments `made` before it.
    """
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
        made=events.groupby("claim").cumcount(),
        time=report_times(claims)[events["claim"]] + (events["earliest"] + events["latest"]) / 2,
    ).reset_index(drop=True)


def waits_of(claims: Claims, events: pd.DataFrame) -> tuple[pd.DataFrame, Grid]:
    """The wait for each event and then that of each open claim, and the unit that they count in.

    A wait has its `claim`, the `name` of any event that ended it, its length in `units`, and the
    claim's payments `made` and `age` as it began. The unit is the coarsest among the dates.
    """
    current = claims.current
    days = [np.append(events[end], current[f"report_{end}"]) for end in ("first", "last")]
    grid = Grid(dates.resolution(*days), shift=dates.shift(*days))
    unfinished = pd.DataFrame(
        {"claim": np.flatnonzero(current["open"]), "unit": grid.of(claims.observed_day)}
    )
    ended = events[["claim", "name", "time"]].assign(unit=grid.of(events["last"]))
    ends = pd.concat([ended, unfinished], ignore_index=True)
    claim, by_claim = ends["claim"].to_numpy(), ends.groupby("claim")
    start = by_claim["unit"].shift().fillna(pd.Series(grid.of(current["report_last"])[claim]))
    waits = ends[["claim", "name"]].assign(
        units=(ends["unit"] - start).clip(lower=0).astype(np.int64),
        made=by_claim.cumcount(),
        age=(by_claim["time"].shift() - report_times(claims)[claim]).fillna(0.0),
    )
    return waits, grid


def ageing_warning(paid: pd.DataFrame) -> tuple[str, ...]:
    """A warning if late payments clearly differ from early ones, for a model that has them alike.

    What is still to be paid falls on older claims, so the difference would bias the reserve.
    """
    middle = paid["latest"].median()
    young, old = paid["amount"][paid["latest"] <= middle], paid["amount"][paid["latest"] > middle]
    ratio, error = old.mean() / young.mean(), np.hypot(old.sem(), young.sem())
    if not (
        abs(old.mean() - young.mean()) > _CLEAR_GAP * error
        and abs(np.log(ratio)) > np.log(_LARGE_RATIO)
    ):
        return ()
    return (
        f"Payments more than {middle:.2g} years after the report average {ratio:.2g} times the "
        f"earlier ones. This model takes them as alike, so the reserve is likely far too "
        f"{'low' if ratio > 1 else 'high'}. Back-test it, or use the default model.",
    )
