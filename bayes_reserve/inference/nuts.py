"""Running nutpie's No-U-Turn sampler on one part of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.errors import InputError
from bayes_reserve.inference import nutpie_imports as nutpie
from bayes_reserve.inference.parts import POSITION, Part

# ArviZ's name for each of nutpie's statistics, and how those of independent parts combine.
STATISTICS: dict[str, tuple[str, Any]] = {
    "diverging": ("diverging", np.any),
    "energy": ("energy", np.sum),
    "logp": ("lp", np.sum),
    "depth": ("tree_depth", np.max),
    "n_steps": ("n_steps", np.sum),
    "step_size": ("step_size", np.min),
    "mean_tree_accept": ("acceptance_rate", np.mean),
}


@dataclass(frozen=True)
class Chains:
    """The sampler's positions and its statistics after the warm-up, by chain and draw."""

    positions: Floats
    statistics: dict[str, Any]

    def followed_by(self, more: Self) -> "Chains":
        """Each chain with another at its end."""
        statistics = {n: np.hstack([own, more.statistics[n]]) for n, own in self.statistics.items()}
        return Chains(np.hstack([self.positions, more.positions]), statistics)

    def thinned_to(self, draws: int) -> "Chains":
        """Evenly spaced draws."""
        shape = len(self.positions), draws, -1
        every = {name: values.reshape(shape) for name, values in self.statistics.items()}
        statistics = {name: values[..., 0] for name, values in every.items()}
        statistics["diverging"] = every["diverging"].any(axis=-1)  # thinning must hide none
        return Chains(self.positions[:, :: self.positions.shape[1] // draws], statistics)


def run_chains(part: Part, meanwhile: Callable[[], object], **settings: Any) -> Chains:
    """Sample a part under nutpie's `settings`. This thread is free for other work `meanwhile`."""
    try:
        # A blocking call would answer Ctrl-C with a cut-off trace, as if it were whole.
        running = nutpie.sample(
            part.for_nutpie(), blocking=False, return_raw_trace=True, **settings
        )
        try:
            meanwhile()
            draws, statistics = running.wait().get_arrow_trace()
        except (KeyboardInterrupt, InputError):
            running.cancel()
            raise
    except RuntimeError as error:
        _raise_any_failure(part)
        raise InputError(
            f"The sampler could not run ({error}). Check that your priors allow the data."
        ) from error
    _raise_any_failure(part)

    def column(chains: Any, name: str) -> Any:
        columns = (pyarrow.array(chain.column(name))[settings["tune"] :] for chain in chains)
        flat = (each.flatten() if name == POSITION else each for each in columns)
        return np.stack([each.to_numpy(zero_copy_only=False) for each in flat])

    positions = column(draws, POSITION).reshape(len(draws), settings["draws"], -1)
    return Chains(positions, {name: column(statistics, name) for name in STATISTICS})


def _raise_any_failure(part: Part) -> None:
    if (error := part.failure) is not None:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"The log-density raised {type(error).__name__} ({reason}). Give the parameters "
            "priors under which it cannot."
        ) from error
