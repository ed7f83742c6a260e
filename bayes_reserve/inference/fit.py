"""`Fit`: a posterior, with the model and the claims that it came from."""

import json
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayes_reserve._files import PathLike
from bayes_reserve.blocks.arrivals.future import Future
from bayes_reserve.blocks.base import Draws
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims.dates import DateLike
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, ReserveWarning, require_choice, require_whole
from bayes_reserve.inference import storage
from bayes_reserve.inference.diagnostics import Diagnostics, diagnose, warn_unless_converged
from bayes_reserve.inference.model import ReserveModel
from bayes_reserve.inference.pointwise import flattened, with_log_likelihood
from bayes_reserve.inference.sampling import settled
from bayes_reserve.projection import uncertainty
from bayes_reserve.projection.checks import predictive_check
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.projection.simulation import Simulation

MOST_DRAWS = 500_000


class Fit:
    """A fitted model. Made by `ReserveModel.fit` and `load_fit`.

    Attributes
    ----------
    idata : xarray.DataTree
        The posterior, the sampler's statistics and the observed data, ready for ArviZ. Its
        attributes record the sampler, the seed and the versions used.
    diagnostics : Diagnostics
        R-hat, effective sample sizes, divergences, and whether the fit has ``converged``.
    model : ReserveModel
        The model, with the settings that it took from the data filled in.
    """

    def __init__(
        self, model: ReserveModel, reduced: Reduced, idata: xr.DataTree, diagnostics: Diagnostics
    ) -> None:
        self.model = model
        self.idata = idata
        self.diagnostics = diagnostics
        self._reduced = reduced

    @property
    def claims(self) -> Claims:
        """The claims that were fitted."""
        return self._reduced.claims

    @property
    def segments(self) -> tuple[str, ...]:
        """The categorical covariates in the model's formulas."""
        return self._reduced.segments

    @property
    def choices(self) -> tuple[str, ...]:
        """What an automatic development or a blend chose, and why."""
        return tuple(json.loads(self.idata.attrs["choices"]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What limits this model on these claims. The claims' own are in their audit."""
        return self._reduced.warnings

    def reserves(
        self,
        draws: int = 10_000,
        *,
        seed: int | None = None,
        threads: int | None = None,
        future_exposure: pd.DataFrame | PathLike | DateLike | None = None,
        **assumptions: Any,
    ) -> Reserves:
        """Simulate what is still to be paid.

        Each draw takes parameters from the posterior, then draws the IBNR claims and the
        future of every claim.

        Parameters
        ----------
        draws : int
        seed : int, optional
            By default a fresh one, which the result records.
        threads : int, optional
            By default one per core. The result does not depend on it.
        future_exposure : DataFrame, path or date, optional
            Also draw accidents after the valuation date, as the kind ``not_incurred``. Give a
            table of exposure, or the date up to which business goes on at its latest volume.
        **assumptions
            ``treaty``, ``claim_limit``, ``inflation``, ``discount``, ``confidence`` and ``booked``,
            as in `Valuation`. They replace those of the model.

        Returns
        -------
        Reserves

        Warns
        -----
        ReserveWarning
            With each of the result's `Reserves.warnings`.

        Examples
        --------
        >>> layer = ExcessOfLoss(retention=500_000, limit=1_000_000)
        >>> fit.reserves(treaty=layer, discount=0.03).draws(basis="net", discounted=True)
        """
        if "price_index" in assumptions:
            raise InputError(
                "price_index restates the claims, so it needs a new fit. Use "
                "model.replace(valuation=Valuation(price_index=...))."
            )
        for name in assumptions:
            require_choice("assumption", name, vars(self.model.valuation))
        simulation = replace(
            self._simulation(draws, seed, threads),
            valuation=replace(self.model.valuation, **assumptions),
        )
        if future_exposure is not None:
            future = Future.of(future_exposure, self.claims, self._reduced.arrival_cells)
            simulation = replace(simulation, future=future)
        reserves = Reserves(simulation)
        for warning in reserves.warnings:
            warnings.warn(warning, ReserveWarning, stacklevel=2)
        return reserves

    def claim_reserves(
        self,
        *,
        closed: bool = False,
        method: str = "auto",
        draws: int = 10_000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each open claim's expected future payments, beside its case reserve.

        Parameters
        ----------
        closed : bool
            List closed claims too, which may reopen. The means then sum to the RBNS reserve.
        method : {"auto", "exact", "simulation"}
            ``"auto"`` uses closed forms where the model has them.
        draws, seed
            For the simulation.

        Returns
        -------
        DataFrame
            By claim id: ``status``, ``state``, ``age`` in years, ``paid``, ``case_reserve``, and
            the ``mean`` and ``sd`` of future payments, parameter error included.
        """
        table = uncertainty.claim_reserves(self._simulation(draws, seed), method)
        return table if closed else table[table["status"] == "open"]

    def prediction_error(
        self,
        by: str | None = None,
        *,
        method: str = "auto",
        draws: int = 10_000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The prediction error, split into process error and parameter error.

        Parameters
        ----------
        by : str, optional
            An accident period, such as ``"accident_year"``, or any grouping of `Reserves.draws`.
        method : {"auto", "exact", "simulation"}
            ``"auto"`` uses closed forms where the model has them. Simulation draws two futures
            for each set of parameters. Future calendar effects count as process error.
        draws, seed
            For the simulation.

        Returns
        -------
        DataFrame
            By kind, and by `by`: ``mean``, ``process_sd``, ``parameter_sd``, ``prediction_sd``
            and the ``method`` used.
        """
        return uncertainty.prediction_error(self._simulation(draws, seed), by, method)

    @property
    def closed_form(self) -> ClosedForm:
        """Exact moments, counts and transforms for each posterior draw, with no simulation."""
        return ClosedForm(self._reduced, self._posterior)

    def predictive_check(self, replicates: int = 200, *, seed: int | None = None) -> pd.DataFrame:
        """Compare the ledger with whole histories that the posterior draws again.

        Returns
        -------
        DataFrame
            By block and statistic: the ``observed`` value, the replicates' ``q05``, ``q50`` and
            ``q95``, the observed value's ``percentile`` among them, and whether that is
            ``surprising``, below 1% or above 99%.
        """
        require_whole("replicates", replicates, 2, MOST_DRAWS)
        return predictive_check(self._reduced, self._posterior, replicates, settled(seed))

    def with_log_likelihood(self, draws: int = 1000) -> xr.DataTree:
        """A copy of `idata` with the pointwise log-likelihood, for ArviZ's LOO and compare.

        Parameters
        ----------
        draws : int
            About how many draws to keep. The result holds that many numbers per observation.

        Returns
        -------
        DataTree
            Its group ``log_likelihood`` has ``counts`` (per accident period), ``delays`` (per
            claim) and ``payments`` (per payment).
        """
        require_whole("draws", draws, 2)
        return with_log_likelihood(self.idata, self._reduced, draws)

    def save(self, path: PathLike) -> None:
        """Write the fit to one netCDF file, which `load_fit` and ArviZ open.

        The file holds the claims too, so keep it as confidential as they are. An earlier file
        at `path` is replaced only once the new one is whole.
        """
        storage.write(path, self.model, self.claims, self.idata)

    def __repr__(self) -> str:
        return (
            f"Fit of {len(self.claims):,} claims at {self.claims.valuation_day}. {self.diagnostics}"
        )

    def _simulation(self, draws: int, seed: int | None, threads: int | None = None) -> Simulation:
        require_whole("draws", draws, 2, MOST_DRAWS)
        if threads is not None:
            require_whole("threads", threads, 1)
        warn_unless_converged(self.diagnostics, stacklevel=4)
        return Simulation(
            self._reduced, self._posterior, draws, settled(seed), threads, self.model.valuation
        )

    @property
    def _posterior(self) -> Draws:
        return flattened(self.idata["posterior"].to_dataset())


def load_fit(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
        It gives the same reserves for the same seed as the fit that was saved.
    """
    model, claims, idata = storage.read(path)
    diagnostics = diagnose(idata["posterior"].to_dataset(), idata["sample_stats"]["diverging"])
    return Fit(model, model._reduce(claims), idata, diagnostics)
