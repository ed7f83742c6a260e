"""Claims taken forward from one event to the next."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.base import Floats, Ints
from bayes_reserve.blocks.buffers import Buffers
from bayes_reserve.blocks.cells import CLOSED, OPEN
from bayes_reserve.distributions.size_draws import draw_size, draw_size_above, inlined, lean

_LONGEST_WAIT = 100.0  # years; a heavy tail would otherwise outrun the calendar
_MONTH_LENGTHS = np.diff(np.arange(49).astype("M8[M]").astype("M8[D]")).astype(float)


class Tables(NamedTuple):
    """The parameters, by draw."""

    skips_day: bool
    wait_family: int
    wait: Floats
    """By draw, type of event, group and parameter."""
    closes: NDArray[np.bool_]
    payment_type: Ints
    """By type of event; -1 for none."""
    size_family: int
    threshold: float
    size: Floats
    starts: Floats
    size_cuts: Floats
    calendar_size: Floats
    """These five are as in `Chain`."""


class Cases(NamedTuple):
    """The claims to project."""

    draw: Ints
    claim: Ints
    wait_group: Ints
    size_group: Ints
    reported: Floats
    latest: Floats
    """The times of the report and of the last event."""
    waited: Floats
    advanced: Floats
    """What has been paid towards a closing payment that stands for the claim's whole cost."""


@lean
def run(rng: np.random.Generator, tables: Tables, cases: Cases, out: Buffers) -> int:
    """Fill `out`, and return how far; -1 if it is too short."""
    skips_day, wait_family, wait, closes, payment_type, family, threshold, size = tables[:8]
    starts, size_cuts, calendar_size = tables[8:]
    out_draw, out_claim, out_time, out_amount, out_state = out
    count = 0
    for case in range(len(cases.draw)):
        draw, group, cell = cases.draw[case], cases.wait_group[case], cases.size_group[case]
        time, waited, advanced = cases.latest[case], cases.waited[case], cases.advanced[case]
        band, period, is_open = 0, 0, True
        while is_open:
            event, soonest = 0, np.inf
            for each in range(len(closes)):
                a, b = wait[draw, each, group, 0], wait[draw, each, group, 1]
                c = wait[draw, each, group, 2]
                if waited > 0:
                    own = draw_size_above(rng, wait_family, a, b, c, 0.0, 0.0, waited)
                else:
                    own = draw_size(rng, wait_family, a, b, c, 0.0, 0.0)
                if own < soonest:
                    event, soonest = each, own
            if skips_day and time > cases.reported[case] and _is_same_day(time, soonest):
                continue
            time, waited, is_open = time + min(soonest, _LONGEST_WAIT), 0.0, not closes[event]

            amount, kind = 0.0, 0 if advanced > 0 else payment_type[event]
            if kind >= 0:
                while band + 1 < len(starts) and starts[band + 1] <= time - cases.reported[case]:
                    band += 1
                while period < len(size_cuts) and size_cuts[period] <= time:
                    period += 1
                index = calendar_size[draw, period, 0]
                a, b = size[draw, cell, band, kind, 0], size[draw, cell, band, kind, 1]
                c, large = size[draw, cell, band, kind, 2], size[draw, cell, band, kind, 3]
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
def _is_same_day(time: float, wait: float) -> bool:
    if wait > 1 / (12 * 28):
        return False
    month, part = divmod((time - 1970) * 12, 1.0)
    days = _MONTH_LENGTHS[int(month) % len(_MONTH_LENGTHS)]
    return int(part * days) == int((part + 12 * wait) * days)
