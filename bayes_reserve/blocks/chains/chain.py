r"""The tables of a Markov chain with piecewise-constant rates, for simulation and closed forms.

In the notation of Hesselager (1994, section 2), the move from state :math:`m` to state :math:`n`
has the intensity :math:`\lambda_{mn}(u)` at the age :math:`u`. Here that is the product of
`Chain.rate`, `Chain.state_rate`, `Chain.calendar_rate` and `Chain.choice`. The distribution
:math:`F_{mn}(y \mid u)` of its payment has the parameters `Chain.size` times `Chain.move_size`, and
the payment is then multiplied by `Chain.calendar_size`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints

SLIVER = 1e-9
"""In years. Two ages that differ by less are the same age but for rounding."""


class Moves(NamedTuple):
    """Every way to leave a state, or to pay and stay in it, in order of source and event.

    An event is a kind of move that has a rate of its own. Sources numbered past the end of
    `is_open` stand for a claim that is about to be reported. It leaves them at once, by an event
    that is numbered after all others.
    """

    source: Ints
    event: Ints
    target: Ints
    payment_type: Ints
    """-1 for a move without payment."""
    is_open: NDArray[np.bool_]


class Chain(NamedTuple):
    """The rates of moves and the sizes of their payments, for some draws.

    Rates and sizes are products of factors, so no table spans states and ages and periods.
    """

    moves: Moves
    starts: Floats
    """The age at which each band starts."""
    step: float
    """The time between evaluations, within which a claim makes one net move at most; or zero."""
    rate: Floats
    """By draw, group, band and event."""
    state_rate: Floats
    """A factor by draw, state and event."""
    choice: Floats
    """By draw and move, its probability given its source and event."""
    size: Floats
    """By draw, group, band, type of payment and parameter. A share is given as odds."""
    move_size: Floats
    """A factor by draw, move and parameter."""
    family: int
    threshold: float
    rate_group: Ints
    size_group: Ints
    """The groups of each profile."""
    rate_cuts: Floats
    calendar_rate: Floats
    """Times between calendar periods, and a factor by draw, period and event."""
    size_cuts: Floats
    calendar_size: Floats
    """The same for amounts, with one factor per period. The periods are of equal length."""
    large: Floats
    """By draw, what `draw_payment` takes; or nothing, where no payment is set apart as large."""


@dataclass(frozen=True)
class Reported:
    """Where each reported claim stands on the last day on record."""

    state: Ints
    age: Floats
    time: float
    advanced: Floats
    """What has been paid towards a closing payment that stands for the claim's whole cost."""
