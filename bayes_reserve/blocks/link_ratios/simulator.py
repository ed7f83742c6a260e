r"""The future of each claim in the paper's form, given its incurred path and its paid to date.

Pigeon and Denuit (2014) do not say how to project an open claim, so the method is ours. By their
equations (2.1) to (2.3), paid to date is today's incurred times all the ratios that are still
unseen. So the unseen log ratios must sum to :math:`\log(P / I)`, which is ``target``.

1. A proposal draws the numbers of unseen ratios, and all but the last of them. The sum fixes the
   last.
2. It is accepted in proportion to the density of that last ratio. That gives an exact draw under
   structure A.
3. Under structures B and C, the payment ratios already seen depend on the unseen ones too. Some
   Metropolis steps from the accepted draw take them into account.

A claim so unusual that every proposal is refused gets one of them, chosen by weight.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.blocks.common.buffers import Buffers
from bayes_reserve.blocks.common.cells import CLOSED, OPEN
from bayes_reserve.blocks.link_ratios.counts_and_waits import (
    ADJUSTMENT_GAP,
    ADJUSTMENTS,
    FIRST_ADJUSTMENT,
    FIRST_ESTIMATE,
    FIRST_PAYMENT,
    NIL_CLOSING,
    PAYMENT_GAP,
    PAYMENTS,
    SETTLEMENT,
    Waiting,
)
from bayes_reserve.blocks.link_ratios.paths import Flags, Paths
from bayes_reserve.blocks.link_ratios.vectors import (
    CORRELATION,
    DIAGONAL,
    LOCATION,
    SCALE,
    SHAPE,
    SLOPE,
    Form,
    log_skew_normal,
    place,
)
from bayes_reserve.distributions.jit import compiled, inlined

_MOST_PROPOSALS = 200  # bounds the time that one unusual claim can take
_METROPOLIS_STEPS = 8  # few, since they start from a draw that lacks only the seen payment ratios
# Ends for the geometric tails, which a draw with a tiny chance of stopping could make endless.
_MOST_RATIOS, _MOST_PERIODS = 200, 2000
_VALUE, _Z, _WIDTH = range(3)  # the rows of `trial`, as in `vectors.log_density`
# The skew normal's peak is interpolated over the arctangent of its shape, up to nearly a right
# angle. The margin keeps it a true bound.
_RIGHT_ANGLE, _PEAK_MARGIN = 1.57, 1.01


class Standing(NamedTuple):
    """Where each open claim stands. A last row stands for any claim that is just reported."""

    claim: Ints
    estimates: Ints
    payments: Ints
    first_estimate: Ints
    first_payment: Ints
    """The claim's first row in `log_incurred` and in `log_paid`."""
    unadjusted: Ints
    unpaid: Ints
    unsettled: Ints
    periods: Ints
    """How many periods have been seen."""
    is_paid_up: Flags
    incurred: Floats
    paid: Floats
    log_incurred: Floats
    log_paid: Floats

    @classmethod
    def of(cls, paths: Paths) -> "Standing":
        """Where the open claims stand."""
        waiting, incurred, paid = Waiting.of(paths), paths.incurred, paths.paid
        columns = (
            *(np.arange(len(paths.age)), incurred.count, paid.count, incurred.start, paid.start),
            *(waiting.adjustment, waiting.payment, waiting.settlement, paths.age + 1),
            *(paths.is_paid_up, paths.incurred_to_date, paths.paid_to_date),
        )
        by_claim = [np.pad(column[paths.is_open], (0, 1)) for column in columns]
        return cls._make([*by_claim, np.log(incurred.level), np.log(paid.level)])


class Tables(NamedTuple):
    """The parameters, by draw."""

    ratios: Floats
    peak: Floats
    """By position, a bound on an element's density given the earlier ones."""
    chance: Floats
    nil: Floats

    @classmethod
    def of(cls, ratios: Floats, chance: Floats, nil: Floats) -> "Tables":
        """The tables, with their bounds."""
        shapes, z = np.linspace(0, 1, 101), np.linspace(0, 0.6, 601)[:, None]
        peaks = scipy.stats.skewnorm.pdf(z, np.tan(shapes * _RIGHT_ANGLE)).max(axis=0)
        peak = _PEAK_MARGIN * np.interp(
            np.arctan(np.abs(ratios[:, SHAPE])) / _RIGHT_ANGLE, shapes, peaks
        )
        narrowest = np.sqrt(1 - 2 * (ratios[:, CORRELATION] ** 2).max(axis=1, keepdims=True))
        chance, nil = np.ascontiguousarray(chance), np.ascontiguousarray(nil)
        return cls(ratios, peak / ratios[:, SCALE] / narrowest, chance, nil)


class Cases(NamedTuple):
    """The claims to project, in order of draw."""

    draw: Ints
    claim: Ints
    row: Ints
    """Of `Standing`."""
    period: Ints
    earliest: Floats
    """The first period that can hold a movement, and the time within it from which it can."""
    first: Floats
    """The log of the first incurred amount."""


@compiled
def run(
    rng: np.random.Generator,
    form: Form,
    tables: Tables,
    standing: Standing,
    cases: Cases,
    end: float,
    per_year: float,
    revalues: bool,
    out: Buffers,
) -> int:
    """Fill `out`, and return how far; -1 if it is too short."""
    out_draw, out_claim, out_time, out_amount, out_state = out
    room = 2 * _MOST_RATIOS + standing.estimates.max() + standing.payments.max() + 4
    trial, kept, count = np.empty((3, room)), np.empty(room), 0
    for case in range(len(cases.draw)):
        draw, row = cases.draw[case], cases.row[case]
        chance, nil = tables.chance[draw], tables.nil[draw]
        estimates, payments = standing.estimates[row], standing.payments[row]
        unadjusted, unpaid, paid = (
            standing.unadjusted[row],
            standing.unpaid[row],
            standing.paid[row],
        )
        adjustment_law = (FIRST_ESTIMATE, FIRST_ADJUSTMENT, ADJUSTMENT_GAP)[min(estimates, 2)]
        payment_law = PAYMENT_GAP if payments else FIRST_PAYMENT
        adjusts = _chance_of_more(chance, ADJUSTMENTS, estimates, adjustment_law, unadjusted)
        pays = _chance_of_more(chance, PAYMENTS, payments, payment_law, unpaid)
        nil *= _survival(chance, NIL_CLOSING, standing.periods[row]) * (paid <= 0 and not payments)
        not_nil = (1 - tables.nil[draw]) * _survival(chance, FIRST_PAYMENT, unpaid)

        adjustments, ratios, ultimate = estimates - 1, payments - 1, paid
        if nil > 0 and rng.random() * (nil + not_nil) < nil:
            closing = _more(rng, chance, NIL_CLOSING, standing.periods[row], _MOST_PERIODS)
        elif standing.is_paid_up[row]:
            closing = _more(rng, chance, SETTLEMENT, standing.unsettled[row], _MOST_PERIODS)
            ultimate = standing.incurred[row]
        else:
            adjustments, ratios = _vector(
                rng,
                form,
                tables,
                standing,
                draw,
                row,
                cases.first[case],
                adjusts,
                pays,
                trial,
                kept,
            )
            ultimate = standing.incurred[row] if estimates else math.exp(kept[0])
            for e in range(max(estimates, 1), adjustments + 1):
                ultimate *= math.exp(kept[e])
            ultimate, closing = ultimate if ratios >= payments else paid, 0
            if revalues and count + adjustments - estimates + 1 > len(out_time):
                return -1
            incurred = standing.incurred[row] if estimates else 0.0
            for number in range(estimates, adjustments + 1):
                law = (FIRST_ESTIMATE, FIRST_ADJUSTMENT, ADJUSTMENT_GAP)[min(number, 2)]
                waited = unadjusted if number == estimates else 0
                closing += _more(rng, chance, law, waited, _MOST_PERIODS)
                closing += number > estimates and number > 1
                if revalues:  # in the middle of its period, since a drawn day would shift the rest
                    change = incurred * math.expm1(kept[number]) if number else math.exp(kept[0])
                    time = end + (cases.period[case] + closing + 0.5) / per_year
                    out_time[count], out_amount[count] = max(time, cases.earliest[case]), change
                    out_draw[count], out_claim[count] = draw, cases.claim[case]
                    out_state[count], incurred, count = OPEN, incurred + change, count + 1
        if count + ratios - payments + 3 > len(out_time):
            return -1

        # Payment number j reaches the ultimate times the ratios from j on.
        period, first_row, share = -1, count, 0.0
        for e in range(adjustments + 1, adjustments + ratios - payments + 1):
            share += kept[e]
        for number in range(payments, ratios + 1):
            law = PAYMENT_GAP if number else FIRST_PAYMENT
            period += 1 + _more(
                rng, chance, law, unpaid if number == payments else 0, _MOST_PERIODS
            )
            level = ultimate * math.exp(share) if number < ratios else ultimate
            share -= kept[adjustments + ratios - number] if number < ratios else 0.0
            out_time[count], out_amount[count], out_state[count] = period, level - paid, OPEN
            paid, count = level, count + 1
        if adjustments >= estimates or ratios >= payments:
            closing = max(closing, period) + _more(rng, chance, SETTLEMENT, 0, _MOST_PERIODS)
        if closing > period:
            out_time[count], out_amount[count] = closing, ultimate - paid
            count += 1
        out_state[count - 1] = CLOSED
        for moved in range(first_row, count):
            stop = end + (cases.period[case] + out_time[moved] + 1) / per_year
            start = max(stop - 1 / per_year, cases.earliest[case])
            out_time[moved] = start + rng.random() * (stop - start)
            out_draw[moved], out_claim[moved] = draw, cases.claim[case]
            if revalues:
                out_amount[moved] = -out_amount[moved]
    return count


@compiled
def _vector(
    rng: np.random.Generator,
    form: Form,
    tables: Tables,
    standing: Standing,
    draw: int,
    row: int,
    first: float,
    adjusts: float,
    pays: float,
    trial: Floats,
    kept: Floats,
) -> tuple[int, int]:
    """Put a claim's whole vector in `kept`, and return its numbers of the two kinds of ratio."""
    table, chance, peak = tables.ratios[draw], tables.chance[draw], tables.peak[draw]
    seen, payments = max(standing.estimates[row] - 1, 0), standing.payments[row]
    incurred = standing.log_incurred[standing.first_estimate[row] :]
    paid = standing.log_paid[standing.first_payment[row] :]
    for e in range(seen + 1):
        value = incurred[e] - incurred[e - 1] if e else first
        _element(rng, form, table, trial, seen, 0, e, first, value)
    if not standing.estimates[row]:
        adjusts = 1 - chance[ADJUSTMENTS, 0]

    target = payment_peak = adjustment_peak = 0.0
    if payments:
        # The last unseen ratio is a payment's or an adjustment's, and their densities have
        # different bounds. Proposing each in proportion to its bound keeps the draw exact.
        target = paid[payments - 1] - math.log(standing.incurred[row])
        payment_peak = peak[place(form, 0, payments, 1)[0]]
        adjustment_peak = peak[min(seen + 1, form.adjustments) : form.adjustments + 1].max()
        pays *= payment_peak / (pays * payment_peak + (1 - pays) * adjusts * adjustment_peak)
    steps = _METROPOLIS_STEPS if form.structure != DIAGONAL and payments > 1 else 0
    result, is_exact, total, held = (0, 0), False, 0.0, 0.0
    for proposal in range(_MOST_PROPOSALS + steps):
        adjustments, ratios, bound = seen, payments - 1, adjustment_peak
        if rng.random() < pays:
            ratios = payments + _more(rng, chance, PAYMENTS, payments, _MOST_RATIOS)
            bound = payment_peak
        if ratios < payments or rng.random() < adjusts:
            adjustments += 1 + _more(rng, chance, ADJUSTMENTS, seen + 1, _MOST_RATIOS)
        last, left = adjustments + ratios - max(payments - 1, 0), target
        for e in range(seen + 1, last + (payments == 0)):
            _element(rng, form, table, trial, adjustments, ratios, e, first, math.nan)
            left -= trial[_VALUE, e]
        if not payments:
            kept[: last + 1] = trial[_VALUE, : last + 1]
            return adjustments, ratios
        weight = _element(rng, form, table, trial, adjustments, ratios, last, first, left)
        weight -= math.log(bound)

        is_settling = is_exact or proposal >= _MOST_PROPOSALS
        if not is_settling:
            share = math.exp(weight)
            total += share
            is_exact = rng.random() < share
            if not (is_exact or proposal == 0 or rng.random() * total < share):
                continue
        if steps or is_settling:
            for number in range(payments - 1, 0, -1):
                e, value = last + payments - number, paid[number - 1] - paid[number]
                weight += _element(rng, form, table, trial, adjustments, ratios, e, first, value)
        if not is_settling or -rng.standard_exponential() < weight - held:
            result, held = (adjustments, ratios), weight
            for e in range(last + 1):
                kept[e] = trial[_VALUE, e]
        steps -= is_settling
        if is_exact and steps == 0:
            break
    return result


@inlined
def _element(
    rng: np.random.Generator,
    form: Form,
    table: Floats,
    trial: Floats,
    adjustments: int,
    ratios: int,
    element: int,
    first: float,
    value: float,
) -> float:
    """Set an element, and return its log-density given the earlier ones; or draw it, if NaN."""
    at, parent, pair, has_second = place(form, adjustments, ratios, element)
    shift, variance = 0.0, 1.0
    if parent >= 0:
        loading = table[CORRELATION, pair] / trial[_WIDTH, parent]
        shift, variance = loading * trial[_Z, parent], 1 - loading**2
    if has_second:
        shift += table[CORRELATION, 0] * trial[_Z, 0]
        variance -= table[CORRELATION, 0] ** 2
    width, shape = math.sqrt(variance), table[SHAPE, at]
    centre = table[LOCATION, at] + table[SLOPE, at] * first + table[SCALE, at] * shift
    density, scale = 0.0, table[SCALE, at] * width
    if math.isnan(value):
        z = (shape * abs(rng.standard_normal()) + rng.standard_normal()) / math.sqrt(1 + shape**2)
        value = centre + scale * z
    else:
        z = (value - centre) / scale
        density = log_skew_normal(z, shape) - math.log(scale)
    trial[_VALUE, element], trial[_Z, element], trial[_WIDTH, element] = value, z, width
    return density


@inlined
def _more(rng: np.random.Generator, chance: Floats, law: int, reached: int, most: int) -> int:
    """By how much a count goes past a value that it has reached."""
    more = 0
    while more < most and rng.random() >= chance[law, min(reached + more, chance.shape[1] - 1)]:
        more += 1
    return more


@inlined
def _survival(chance: Floats, law: int, value: int) -> float:
    """The probability that a count is at least `value`."""
    free = chance.shape[1] - 1
    probability = (1 - chance[law, free]) ** max(value - free, 0)
    for passed in range(min(value, free)):
        probability *= 1 - chance[law, passed]
    return probability


@inlined
def _chance_of_more(chance: Floats, count: int, seen: int, wait: int, waited: int) -> float:
    """The probability of a further movement, given those seen and the wait since the last."""
    if seen == 0:
        return 1.0
    stop = chance[count, min(seen - 1, chance.shape[1] - 1)]
    more = (1 - stop) * _survival(chance, wait, waited)
    return max(more / (more + stop), 1e-300)
