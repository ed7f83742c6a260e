"""Whether fits predict the same observations, without which their LOO scores mean nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_reserve.blocks.balances.block import Balances
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.chains.hazards import Hazards
from bayes_reserve.blocks.chains.markov import Markov
from bayes_reserve.blocks.increments.block import Increments
from bayes_reserve.blocks.link_ratios.block import LinkRatios
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.blocks.renewal.block import Renewal
from bayes_reserve.claims.fingerprint import fingerprint
from bayes_reserve.errors import InputError
from bayes_reserve.reserving.model import ReserveModel

ARRIVALS, DEVELOPMENT = "arrivals", "development"
BACKTEST = "compare the forms by back-test"

_OF_A_CHAIN = ("reopen_cutoff", "large_claims", "limit")
_OBSERVING: dict[type, tuple[str, ...]] = {
    Hazards: (*_OF_A_CHAIN, "outstanding"),
    Markov: (*_OF_A_CHAIN, "states", "months", "dormant_after", "recorded_from"),
    Renewal: ("outstanding",),
    Increments: ("amounts", "grain", "status"),
    LinkRatios: ("threshold", "cedant", "grain", "merge_share", "merge_below", "forward"),
}
"""The settings that decide what a block takes as its observations."""


@dataclass(frozen=True)
class Form:
    """What a comparison needs to know of a resolved model, before it is fitted."""

    blocks: Mapping[str, Any]
    """For the arrivals and the development, all that their posterior depends on."""
    observes: Mapping[str, Any]
    """What must be the same in every form, by its name in words."""
    is_scored: bool
    """False for the blocks that give a log-likelihood for only a part of what they fit."""

    @classmethod
    def of(cls, model: ReserveModel, reduced: Reduced) -> "Form":
        """From a resolved model and its cells."""
        block, cells, claims = reduced.development, reduced.arrival_cells, reduced.claims
        window, shared = cells.window, (model.chosen_priors, model.classes)
        observes: dict[str, Any] = {
            "claims": (fingerprint(claims), claims.evaluation_dates),
            "development block": block.name if block else None,
            "price_index": model.valuation.price_index,
            "recoveries": model.recoveries,
            "periods of accident (the arrivals' start)": _plain(window.period_days),
            "bins of delay": _plain(window.edges),
            "segments of the arrivals (their formulas)": _plain(cells.groups.of_profile),
        }
        observes |= {name: getattr(block, name) for name in _OBSERVING.get(type(block), ())}
        if block:
            observes["period of payments"] = block.payment_grain, block.payment_step
        blocks = {ARRIVALS: (reduced.arrivals, *shared), DEVELOPMENT: (block, *shared)}
        return cls(blocks, observes, not isinstance(block, Balances | Blend))


def differing(forms: Mapping[Any, Form]) -> list[str]:
    """The blocks in which some forms differ. It stops unless they can be compared."""
    (first_name, first), *others = forms.items()
    for name, form in others:
        for what, own in first.observes.items():
            if form.observes[what] != own:
                remedy = (
                    "Fit every form to the same claims at the same date"
                    if what == "claims"
                    else f"Make that the same in every form, or {BACKTEST}"
                )
                raise unlike(first_name, name, f"they differ in their {what}", remedy)
    blocks = [
        block
        for block, own in first.blocks.items()
        if any(form.blocks[block] != own for _, form in others)
    ]
    if DEVELOPMENT in blocks and not first.is_scored:
        raise unscored(first.observes["development block"])
    return blocks


def unlike(one: Any, other: Any, cause: str, remedy: str) -> InputError:
    """The error for two forms whose observations differ."""
    return InputError(
        f"LOO cannot rank {one!r} against {other!r}: {cause}, so they do not predict the same "
        f"observations. {remedy}."
    )


def unscored(block: str) -> InputError:
    """The error for a development block without pointwise terms."""
    return InputError(
        f"The block {block!r} gives no log-likelihood for each of its observations, so LOO cannot "
        f"see how its forms differ. Keep its settings and the priors the same, or {BACKTEST}."
    )


def _plain(values: np.ndarray) -> bytes:
    return np.ascontiguousarray(values).tobytes()
