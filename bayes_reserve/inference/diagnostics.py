"""Whether a fit has converged."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_reserve.errors import ConvergenceWarning
from bayes_reserve.inference.rhat_ess import rhat_and_ess

MOST_R_HAT = 1.01
LEAST_ESS = 400
COORDINATES = "sampler::all_z"
"""The sampler's coordinates in one variable, labelled with their own names, where they are many."""


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Convergence checks over every parameter.

    Attributes
    ----------
    table : DataFrame
        Rank-normalised ``r_hat``, ``ess_bulk`` and ``ess_tail`` of each, worst R-hat first.
    divergences : int
        Divergent transitions after warm-up.
    """

    table: pd.DataFrame
    divergences: int

    def __post_init__(self) -> None:
        worst_first = self.table.sort_values("r_hat", ascending=False, na_position="first")
        object.__setattr__(self, "table", worst_first)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is below 1.01, every ESS is above 400, and nothing diverged."""
        return not self.problems

    @property
    def max_r_hat(self) -> float:
        """The largest R-hat. NaN where one cannot be computed, as with a single chain."""
        return float(self.table["r_hat"].max(skipna=False))

    @property
    def min_ess(self) -> float:
        """The smallest effective sample size, bulk or tail."""
        return float(self._ess.min(skipna=False))

    @property
    def problems(self) -> list[str]:
        """Each failed check, with its remedy."""
        problems = []
        if not self.max_r_hat < MOST_R_HAT:
            problems.append(
                f"R-hat is {self.max_r_hat:.3f} for {self.table.index[0]}, and must be below "
                f"{MOST_R_HAT}: run two or more chains for longer, or simplify the model."
            )
        if not self.min_ess > LEAST_ESS:
            problems.append(
                f"The effective sample size is {self.min_ess:.0f} for "
                f"{self._ess.fillna(0).idxmin()}, and must be above {LEAST_ESS}: raise the "
                "sampler's draws."
            )
        if self.divergences:
            problems.append(
                f"{self.divergences} transitions diverged: raise the sampler's target_accept, or "
                "use firmer priors."
            )
        return problems

    def __repr__(self) -> str:
        if not self.converged:
            return " ".join(
                ["The fit has NOT converged, so do not use its results.", *self.problems]
            )
        return (
            f"Converged: R-hat at most {self.max_r_hat:.4f}, effective sample size at least "
            f"{self.min_ess:,.0f}, no divergence."
        )

    @property
    def _ess(self) -> pd.Series:
        return self.table[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)


def elements(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """The name of each number in a posterior, and their values by element, chain and draw."""
    names: list[str] = []
    columns = []
    for name, variable in posterior.data_vars.items():
        labels = [variable[dim].to_numpy() for dim in variable.dims[2:]]
        cells = pd.MultiIndex.from_product(labels) if labels else [()]
        own = [f"{name}[{', '.join(map(str, cell))}]" if cell else str(name) for cell in cells]
        names += labels[0].tolist() if name == COORDINATES else own
        columns.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return names, np.moveaxis(np.concatenate(columns, axis=-1), -1, 0)


def diagnose(posterior: xr.Dataset, diverging: ArrayLike) -> Diagnostics:
    """Check a posterior."""
    names, draws = elements(posterior)
    return Diagnostics(pd.DataFrame(rhat_and_ess(draws), names), int(np.count_nonzero(diverging)))


def warn_unless_converged(diagnostics: Diagnostics, stacklevel: int = 3) -> None:
    """Warn the caller of the public function that calls this."""
    if not diagnostics.converged:
        warnings.warn(repr(diagnostics), ConvergenceWarning, stacklevel=stacklevel)
