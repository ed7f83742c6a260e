"""The simulator of `Renewal`, which takes each claim from one event to the next.

The next event is the earliest of one wait of each type, so its survival function is the product in
the Czech thesis's equation (2.5). Section 3.1.3 of the thesis multiplies the distribution functions
instead, which would give the latest of the waits.

Where the hazards are free or depend on the claim's history, the wait is drawn from a table of
hazards that are constant in pieces. For a parametric family that table is an approximation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.buffers import Buffers
from bayes_reserve.blocks.common.cells import CLOSED, OPEN
from bayes_reserve.distributions.jit import inlined, lean
from bayes_reserve.distributions.size_draws import draw_size, draw_size_above

_LONGEST_WAIT = 100.0  # years; a heavy tail would otherwise outrun the calendar
# In days, over a cycle of four years from January 1970. The clock counts in equal months.
_MONTH_LENGTHS = np.diff(np.arange(49).astype("M8[M]").astype("M8[D]")).astype(float)


class Clocks(NamedTuple):
    """The waiting times, by draw: as a family's parameters, or as a table of hazards."""

    family: int
    wait: Floats
    """By draw, type of event, group and parameter."""
    ends: Floats
    """The years waited at which each piece of the table ends. Without a table there are none."""
    hazard: Floats
    """By draw, first or later wait, group, piece and type of event."""
    ratio: Floats
    """The factor on it by draw, class of payments made, band of age and type of event. The first
    wait has a band of its own, before the others."""


class Tables(NamedTuple):
    """What an event brings, by draw."""

    skips_day: bool
    closes: NDArray[np.bool_]
    counts: Ints
    """The numbers of payments made at which classes start."""
    payment_type: Ints
    """By move, which is a class and within it a type of event; -1 for none."""
    size_family: int
    threshold: float
    size: Floats
    move_size: Floats
    starts: Floats
    size_cuts: Floats
    calendar_size: Floats
    """The last seven fields describe the payments, as those of `Chain` do."""


class Cases(NamedTuple):
    """The claims to project."""

    draw: Ints
    claim: Ints
    wait_group: Ints
    size_group: Ints
    made: Ints
    """The number of payments so far."""
    reported: Floats
    latest: Floats
    """The times of the report and of the last event."""
    waited: Floats
    advanced: Floats
    """What has been paid towards a closing payment that stands for the claim's whole cost."""


@lean
def run(
    rng: np.random.Generator, clocks: Clocks, tables: Tables, cases: Cases, out: Buffers
) -> int:
    """Fill `out`, and return how far; -1 if it is too short."""
    wait_family, wait, ends, hazard, ratio = clocks
    skips_day, closes, counts, payment_type, family, threshold, size, move_size = tables[:8]
    starts, size_cuts, calendar_size = tables[8:]
    out_draw, out_claim, out_time, out_amount, out_state = out
    count, ranks, ages = 0, ratio.shape[1], ratio.shape[2]
    for case in range(len(cases.draw)):
        draw, group, cell = cases.draw[case], cases.wait_group[case], cases.size_group[case]
        time, waited, advanced = cases.latest[case], cases.waited[case], cases.advanced[case]
        made, reported = cases.made[case], cases.reported[case]
        band, rank, period, is_open = _from(starts, 0, time - reported), 0, 0, True
        while is_open:
            rank = _from(counts, rank, made)
            if len(ends):
                own = ratio[draw, min(rank, ranks - 1), min(band + 1, ages - 1) if made else 0]
                event, soonest = _by_table(
                    rng, ends, hazard[draw, min(made, 1), group], own, waited
                )
            else:
                event, soonest = _by_family(rng, wait_family, wait[draw, :, group], waited)
            if skips_day and time > reported and _is_same_day(time, soonest):
                continue
            time, waited, is_open = time + min(soonest, _LONGEST_WAIT), 0.0, not closes[event]
            band, made = _from(starts, band, time - reported), made + 1

            move = rank * len(closes) + event
            amount, kind = 0.0, 0 if advanced > 0 else payment_type[move]
            if kind >= 0:
                while period < len(size_cuts) and size_cuts[period] <= time:
                    period += 1
                index = calendar_size[draw, period, 0]
                usual, factor = size[draw, cell, band, kind], move_size[draw, move]
                a, b = usual[0] * factor[0], usual[1] * factor[1]
                c, large = usual[2] * factor[2], usual[3] * factor[3]
                if advanced > 0:
                    cost = draw_size_above(rng, family, a, b, c, large, threshold, advanced / index)
                    amount, advanced = cost * index - advanced, 0.0
                else:
                    amount = draw_size(rng, family, a, b, c, large, threshold) * index
            if count == len(out_time):
                return -1
            out_draw[count], out_claim[count], out_time[count] = draw, cases.claim[case], time
            out_amount[count], out_state[count] = amount, OPEN if is_open else CLOSED
            count += 1
    return count


@inlined
def _from(starts: Floats | Ints, position: int, value: float) -> int:
    """The band that holds a value, which is not before the one at `position`."""
    while position + 1 < len(starts) and starts[position + 1] <= value:
        position += 1
    return position


@inlined
def _by_family(
    rng: np.random.Generator, family: int, wait: Floats, waited: float
) -> tuple[int, float]:
    """The type and length of the earliest among one wait of each type."""
    event, soonest = 0, np.inf
    for each in range(len(wait)):
        a, b, c = wait[each, 0], wait[each, 1], wait[each, 2]
        if waited > 0:
            own = draw_size_above(rng, family, a, b, c, 0.0, 0.0, waited)
        else:
            own = draw_size(rng, family, a, b, c, 0.0, 0.0)
        if own < soonest:
            event, soonest = each, own
    return event, soonest


@inlined
def _by_table(
    rng: np.random.Generator, ends: Floats, hazard: Floats, ratio: Floats, waited: float
) -> tuple[int, float]:
    """The next event's type, and the wait at which the total hazard reaches a unit exponential."""
    left, piece = rng.standard_exponential(), 0
    while ends[piece] <= waited:
        piece += 1
    while True:
        total = 0.0
        for each in range(len(ratio)):
            total += hazard[piece, each] * ratio[each]
        if piece + 1 == len(ends) or total * (ends[piece] - waited) > left:
            break
        left, waited, piece = left - total * (ends[piece] - waited), ends[piece], piece + 1
    event, share = 0, rng.random() * total - hazard[piece, 0] * ratio[0]
    while share > 0 and event + 1 < len(ratio):
        event += 1
        share -= hazard[piece, event] * ratio[event]
    return event, waited + left / total


@inlined
def _is_same_day(time: float, wait: float) -> bool:
    """Whether a wait that starts at `time` ends on the same day."""
    if wait > 1 / (12 * 28):  # the longest day on the clock is one of February
        return False
    month, part = divmod((time - 1970) * 12, 1.0)
    days = _MONTH_LENGTHS[int(month) % len(_MONTH_LENGTHS)]
    return int(part * days) == int((part + 12 * wait) * days)
