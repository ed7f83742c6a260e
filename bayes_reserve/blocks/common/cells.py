"""What the rest of the package asks of a development block's cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.blocks.common.base import Floats, Ints
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import ages
from bayes_reserve.claims.ledger import Claims

OPEN, CLOSED = 0, 1


class Standing(NamedTuple):
    """Each reported claim's state, and its age in years."""

    state: Ints
    age: Floats


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The base of what a `Development` keeps of the claims. Add the block's own fields.

    Attributes
    ----------
    claims : Claims
        The ledger that `Development.reduce` was given.
    warnings : tuple of str
        What limits the block on these claims. Fitting passes them on to the user.
    segments : tuple of str
        The categorical covariates that the block tells apart. Reports are split by them.
    footprint : int
        Roughly, how many numbers simulating one draw holds, besides one for each claim.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import bayes_reserve as br
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Closings(br.Cells):
    ...     count: int
    >>> claims = br.sample_claims()
    >>> cells = Closings(claims=claims, count=len(claims) - claims.audit.open_claims)
    >>> cells.now
    2025.0
    """

    states: ClassVar[tuple[str, ...]] = ("open", "closed")
    is_open: ClassVar[NDArray[np.bool_]] = np.array([True, False])

    claims: Claims
    warnings: tuple[str, ...] = ()
    segments: tuple[str, ...] = ()
    footprint: int = 0

    @property
    def now(self) -> float:
        """The time, in years, at which the record ends and the future begins."""
        return float(dates.clock_after(self.claims.observed_day))

    @cached_property
    def reported(self) -> Standing:
        """Where each reported claim stands."""
        return Standing(np.where(self.claims.current["open"], OPEN, CLOSED), ages(self.claims))


def reopening_warning(claims: Claims) -> tuple[str, ...]:
    """For a block in which a closed claim stays closed, what that leaves out."""
    running = claims.running
    after = (~running["was_open"]).groupby(running["claim"]).cummax()
    paid, total = running["payment"][after].sum(), running["payment"].sum()
    if paid <= 0:
        return ()
    return (
        f"{paid:,.2f} of the {total:,.2f} paid came after a claim had first closed. This model "
        "counts such a claim as open until its last closing, and reserves nothing for claims "
        "that are closed now.",
    )
