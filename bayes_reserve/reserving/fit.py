"""`Fit`: a posterior, with the model and the claims that it came from."""

import json
import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_reserve._files import PathLike
from bayes_reserve._workers import Client, checked
from bayes_reserve.blocks.arrivals.future_business import Future
from bayes_reserve.blocks.common.base import Draws
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.claims.dates import DateLike
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_choice,
    require_type,
    require_whole,
)
from bayes_reserve.inference import parameters
from bayes_reserve.inference.diagnostics import Diagnostics, diagnose, warn_unless_converged
from bayes_reserve.inference.pointwise import flattened
from bayes_reserve.inference.sampling import settled
from bayes_reserve.projection import uncertainty
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.predictive_checks import predictive_check
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.projection.valuation import Valuation
from bayes_reserve.projection.verdict import Verdict, judge
from bayes_reserve.rendering.document import Notice
from bayes_reserve.rendering.tables import Table
from bayes_reserve.reserving import arviz_groups, model_table, storage
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import to_recipe
from bayes_reserve.reserving.reserves import Reserves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_reserve.quarter_end.movement import Movement
    from bayes_reserve.quarter_end.one_year import OneYear
    from bayes_reserve.quarter_end.review import Review
    from bayes_reserve.rendering.html import Page
    from bayes_reserve.validation.backtest import Backtest

MOST_DRAWS = 500_000


class Fit:
    """A fitted model. Made by `ReserveModel.fit` and `load_fit`.

    Attributes
    ----------
    idata : xarray.DataTree
        The posterior, the sampler's statistics and the observed data, ready for ArviZ. Its
        attributes record the sampler, the seed and the versions used, and each parameter's
        ``units``. `with_groups` adds ArviZ's other groups.
    diagnostics : Diagnostics
        R-hat, effective sample sizes, divergences, and whether the fit has ``converged``.
    model : ReserveModel
        The model, with the settings that it took from the data filled in.

    Examples
    --------
    Here and below, ``fit`` is what ``model.fit(claims, seed=1)`` returned. Check it, and then
    ask it for reserves.

    >>> fit.diagnostics.converged
    True
    >>> fit.segments
    ('line',)
    >>> fit.reserves(1000, seed=1).kinds
    ('total', 'ibnr', 'rbns', 'ibnr_count')
    """

    def __init__(
        self, model: ReserveModel, reduced: Reduced, idata: xr.DataTree, diagnostics: Diagnostics
    ) -> None:
        self.model = model
        self.idata = parameters.labelled(idata, reduced)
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
        """What the model chose, used and passed over, and why."""
        return tuple(json.loads(self.idata.attrs["choices"]))

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the model reproduces the ledger in the things that drive a reserve.

        These are open claims by age, money by accident year and by claim age, the latest period
        and the largest claims. Convergence says nothing of that.

        Returns
        -------
        Verdict
            With ``reproduces``, the ``misses`` in words, and a ``table`` of every figure.

        Examples
        --------
        >>> fit.verdict.reproduces
        True
        """
        return judge(self._reduced, self._posterior, int(self.idata.attrs["seed"]))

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
        client: Client = None,
        future_exposure: pd.DataFrame | PathLike | DateLike | None = None,
        **assumptions: Any,
    ) -> Reserves:
        """Simulate what is still to be paid.

        Each draw takes parameters from the posterior, then draws the IBNR claims and the
        future of every claim.

        Parameters
        ----------
        draws : int
            How many futures to simulate.
        seed : int, optional
            By default a fresh one, which the result records.
        threads : int, optional
            By default one per core. The result does not depend on it.
        client : distributed.Client or str, optional
            A Dask cluster to draw on, or its scheduler's address. Nor does the result depend on it.
            If the cluster fails, this process draws the rest.
        future_exposure : DataFrame, path or date, optional
            Also draw accidents after the valuation date, as the kind ``not_incurred``. Give a
            table of exposure, or the date up to which business goes on at its latest volume.
        **assumptions
            ``treaty``, ``claim_limit``, ``inflation``, ``discount``, ``confidence``, ``booked`` and
            ``large_threshold``, as in `Valuation`. They replace those of the model.

        Returns
        -------
        Reserves

        Warns
        -----
        ReserveWarning
            With each of the result's `Reserves.warnings`, and if the cluster fails.

        Examples
        --------
        >>> layer = br.ExcessOfLoss(retention=50_000, limit=100_000)
        >>> reserves = fit.reserves(1000, seed=1, treaty=layer, discount=0.03)
        >>> reserves.draws(basis="net", discounted=True).shape
        (1000,)
        """
        if "price_index" in assumptions:
            raise InputError(
                "price_index restates the claims, so it needs a new fit. Use "
                "model.replace(valuation=Valuation(price_index=...)), or run --price-index."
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
        reserves = Reserves(simulation, checked(client))
        for warning in reserves.warnings:
            warnings.warn(warning, ReserveWarning, stacklevel=2)
        return reserves

    def claim_reserves(
        self,
        *,
        closed: bool = False,
        level: float | None = None,
        method: str = "auto",
        draws: int = 10_000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each open claim's expected future payments, beside its case reserve.

        Parameters
        ----------
        closed : bool
            List closed claims too, which may reopen. The means then sum to the RBNS reserve.
        level : float, optional
            Also give each claim's central interval of this probability, such as 0.9, as ``lower``
            and ``upper``.
        method : {"auto", "exact", "simulation"}
            ``"auto"`` uses closed forms where the model has them.
        draws, seed
            For the simulation.

        Returns
        -------
        DataFrame
            By claim id: ``status``, ``state``, ``age`` in years, ``paid``, ``case_reserve``, and
            the ``mean`` and ``sd`` of future payments, parameter error included.

        Examples
        --------
        >>> table = fit.claim_reserves(method="simulation", draws=500, seed=1)
        >>> len(table) == fit.claims.audit.open_claims
        True
        >>> largest = table.nlargest(10, "mean")[["case_reserve", "mean", "sd"]]
        """
        simulation = self._simulation(draws, seed)
        return uncertainty.claim_reserves(simulation, method, level, closed=bool(closed))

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

        Examples
        --------
        >>> table = fit.prediction_error("accident_year", method="simulation", draws=500, seed=1)
        >>> list(table.columns)
        ['mean', 'process_sd', 'parameter_sd', 'prediction_sd', 'method']
        """
        return uncertainty.prediction_error(self._simulation(draws, seed), by, method)

    @property
    def closed_form(self) -> ClosedForm:
        """Exact moments, counts and transforms for each posterior draw, with no simulation."""
        return ClosedForm(self._reduced, self._posterior)

    def predictive_check(self, replicates: int = 200, *, seed: int | None = None) -> pd.DataFrame:
        """Compare the ledger with whole histories that the posterior draws again.

        Parameters
        ----------
        replicates : int
            How many histories to draw.
        seed : int, optional
            By default a fresh one.

        Returns
        -------
        DataFrame
            By block and statistic: the ``observed`` value, the replicates' ``q05``, ``q50`` and
            ``q95``, the observed value's ``percentile`` among them, and whether that is
            ``surprising``, below 1% or above 99%.

        Examples
        --------
        >>> table = fit.predictive_check(20, seed=1)
        >>> list(table.columns)
        ['observed', 'q05', 'q50', 'q95', 'percentile', 'surprising']
        """
        require_whole("replicates", replicates, 2, MOST_DRAWS)
        return predictive_check(self._reduced, self._posterior, replicates, settled(seed))

    def summary(self, like: str = "") -> pd.DataFrame:
        """The parameters' posterior, with their units.

        Parameters
        ----------
        like : str
            Keep the parameters whose name holds this text, such as ``"delay::"``.

        Returns
        -------
        DataFrame
            By parameter: ``unit``, ``mean``, ``sd``, ``q05``, ``q95``, ``r_hat``, ``ess_bulk`` and
            ``ess_tail``. The sampler's own coordinates, whose names end in ``_z``, are left out.

        Examples
        --------
        >>> fit.summary("delay::shape")["unit"].tolist()
        ['pure number']
        """
        return parameters.summary(self.idata["posterior"].to_dataset(), self.diagnostics, like)

    def plot(self, what: str, *, draws: int = 200, seed: int | None = None) -> "Figure":
        """Draw a part of the model beside the ledger.

        Parameters
        ----------
        what : str
            ``"occurrence"``: reported against estimated accidents. ``"delay"``: the delay as
            observed, and corrected for claims still to come. ``"future_payments"``: what open
            claims are expected to pay, by age and state. ``"reported"``, ``"hazards"``,
            ``"payment_sizes"`` and ``"large_claims"``: the ledger among whole histories that the
            model draws again. ``"ratio_correlations"``, for `LinkRatios`: heat maps of the
            correlations between a claim's ratios, in the ledger and under the model.
        draws : int
            The futures, or histories, to simulate for the intervals.
        seed : int, optional
            By default a fresh one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot("delay", draws=50, seed=1).savefig("delay.png")
        """
        from bayes_reserve.report.plots.blocks import PLOTS

        require_choice("plot", what, PLOTS)
        return PLOTS[what](self._simulation(draws, seed))

    def with_groups(self, *names: str, draws: int = 1000, seed: int | None = None) -> xr.DataTree:
        """A thinned copy of `idata` with more of ArviZ's groups.

        Parameters
        ----------
        *names : {"prior", "posterior_predictive", "log_likelihood", "reserves"}
            By default all four. Each draw of the last three belongs to that draw of the copy's
            posterior.
        draws : int
            About how many draws to keep. The log-likelihood and the posterior predictive hold
            that many numbers per claim and per payment.
        seed : int, optional
            By default a fresh one.

        Returns
        -------
        DataTree

        Examples
        --------
        >>> tree = fit.with_groups("prior", "reserves", draws=100, seed=1)
        >>> tree["reserves"]["total"].dims
        ('chain', 'draw')
        """
        return arviz_groups.extended(self.idata, self.model, self._simulation(draws, seed), names)

    def dashboard(self, *, worst: int = 3, seed: int | None = None) -> "Page":
        """Convergence and predictive checks on one page, by block and with the worst first.

        Parameters
        ----------
        worst : int
            How many parameters of each block get trace, rank, ESS and prior plots.
        seed : int, optional
            For the draws from the prior and the predictive checks.

        Returns
        -------
        Page
            A notebook shows it. Its ``save(path)`` writes one HTML file that needs no network.
        """
        from bayes_reserve.report.dashboard import dashboard

        require_whole("worst", worst, 1, 100)
        return dashboard(self, self.model.sampler, worst, settled(seed))

    def report(
        self,
        folder: PathLike,
        reserves: Reserves | None = None,
        *,
        backtest: "Backtest | PathLike | None" = None,
        movement: "Movement | None" = None,
        one_year: "OneYear | None" = None,
        review: "Review | None" = None,
        name_claims: bool = False,
    ) -> list[Path]:
        """Write report.html, reserves.xlsx, summary.json and the CSV files.

        Earlier results in the folder are replaced all together, or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist.
        reserves : Reserves, optional
            From this fit's `reserves`, with the treaties and assumptions to report. By default
            ``reserves(seed=1)``, as on the command line.
        backtest : Backtest or path, optional
            Results to include, or the folder that ``bayes-reserve backtest`` wrote them to.
        movement, one_year, review : optional
            What the methods of `reserves` with these names gave. By default the report has only
            the review, without premium.
        name_claims : bool
            Add the lists that name single claims. Mind who will see the report.

        Returns
        -------
        list of Path
            The files written.

        Examples
        --------
        >>> written = fit.report("results", reserves)
        >>> [path.name for path in written[:4]]
        ['report.html', 'reserves.xlsx', 'summary.json', 'reserves.csv']
        """
        from bayes_reserve.report.files import write_results
        from bayes_reserve.report.results import Results

        reserves = self.reserves(seed=1) if reserves is None else reserves
        require_type("reserves, which come from fit.reserves(),", reserves, Reserves)
        return write_results(
            Results(self, reserves, backtest, movement, one_year, review, name_claims), folder
        )

    def save(self, path: PathLike) -> None:
        """Write the fit to one netCDF file, which `load_fit` and ArviZ open.

        The file holds the claims too, so keep it as confidential as they are. An earlier file
        at `path` is replaced only once the new one is whole.

        Parameters
        ----------
        path : str or path
            By convention it ends in ``.nc``.

        Examples
        --------
        >>> fit.save("q4.nc")
        """
        storage.write(path, self.model, self.claims, self.idata)

    def __repr__(self) -> str:
        title = f"Fit of {len(self.claims):,} claims at {self.claims.valuation_day}."
        return f"{title} {self.diagnostics} {self.verdict}"

    def _repr_html_(self) -> str:
        from bayes_reserve.rendering.html import fragment
        from bayes_reserve.report import exhibits

        title = f"Fit of {len(self.claims):,} claims at {self.claims.valuation_day}"
        notices = [exhibits.convergence(self.diagnostics), exhibits.verdict(self)]
        notices += map(Notice, self.warnings)
        return fragment([self._blocks(title), *notices, *exhibits.choices(self)])

    def _blocks(self, title: str = "Model") -> Table:
        return model_table.blocks(self.model, title)

    def _recipe(self, valuation: Valuation) -> dict[str, Any]:
        return to_recipe(self.model.replace(valuation=valuation))

    def _prior_draws(self, draws: int, seed: int) -> xr.Dataset:
        posterior = self.idata["posterior"].to_dataset()
        return arviz_groups.prior(self.model, self._reduced, posterior, draws, seed)

    @cached_property
    def _priors(self) -> pd.DataFrame:
        return self.model._build(self._reduced)[1]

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
        Such as the fit.nc that ``bayes-reserve run`` wrote.

    Returns
    -------
    Fit
        It gives the same reserves for the same seed as the fit that was saved.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> fit.save("q4.nc")
    >>> again = br.load_fit("q4.nc")
    >>> again.reserves(200, seed=1).draws().equals(fit.reserves(200, seed=1).draws())
    True
    """
    return reopened(*storage.read(path))


def reopened(model: "ReserveModel", claims: Claims, idata: xr.DataTree) -> Fit:
    """A fit from the parts that are saved."""
    diagnostics = diagnose(idata["posterior"].to_dataset(), idata["sample_stats"]["diverging"])
    return Fit(model, model._reduce(claims), idata, diagnostics)
