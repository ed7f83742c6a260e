"""What a report needs of a `Fit`, which lies above this folder since it writes reports."""

from typing import Any, Protocol

import pandas as pd
import xarray as xr

from bayes_reserve.blocks.common.base import Draws
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.inference.diagnostics import Diagnostics
from bayes_reserve.projection.valuation import Valuation
from bayes_reserve.projection.verdict import Verdict
from bayes_reserve.rendering.tables import Table

# ruff: noqa: D102 (`Fit` documents each member)


class Fitted(Protocol):
    """The members of `Fit` that the report and the dashboard read."""

    idata: xr.DataTree
    diagnostics: Diagnostics
    _reduced: Reduced

    @property
    def claims(self) -> Claims: ...
    @property
    def segments(self) -> tuple[str, ...]: ...
    @property
    def choices(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def verdict(self) -> Verdict: ...
    @property
    def _priors(self) -> pd.DataFrame: ...
    @property
    def _posterior(self) -> Draws: ...
    def summary(self, like: str) -> pd.DataFrame: ...
    def predictive_check(self, replicates: int, *, seed: int) -> pd.DataFrame: ...
    def _blocks(self) -> Table: ...
    def _recipe(self, valuation: Valuation) -> dict[str, Any]: ...
    def _prior_draws(self, draws: int, seed: int) -> xr.Dataset: ...
