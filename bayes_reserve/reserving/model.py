"""`ReserveModel`: blocks composed into one joint posterior."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd
import pymc as pm

from bayes_reserve._version import __version__
from bayes_reserve.blocks.arrivals.block import Arrivals
from bayes_reserve.blocks.automatic import CHAINS, Automatic
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.chains.hazards import Hazards
from bayes_reserve.blocks.common.base import Development
from bayes_reserve.blocks.common.priors import Prior, Priors
from bayes_reserve.blocks.recoveries.block import Recoveries
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.blocks.segments.search import formula
from bayes_reserve.claims.classes import Classes
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.limits import find_limit
from bayes_reserve.errors import (
    InputError,
    ReserveWarning,
    require_choice,
    require_type,
    require_whole,
)
from bayes_reserve.inference.diagnostics import warn_unless_converged
from bayes_reserve.inference.sampling import Sampler, sample, sample_prior, settled
from bayes_reserve.projection.predictive_checks import predictive_check
from bayes_reserve.projection.valuation import Valuation, Valuer, restated
from bayes_reserve.reserving.blend_weights import weigh
from bayes_reserve.reserving.paper_forms import rebased

if TYPE_CHECKING:
    from bayes_reserve.reserving.fit import Fit

_NOT_TO_BOOK = (
    "This is the textbook model, which treats claims as independent and tends to reserve too "
    'little. load_model("default") is the one to book.'
)
_RECORDED = ("pymc", "pytensor", "nutpie", "numba", "numpy")


@dataclass(frozen=True, init=False)
class ReserveModel:
    """A reserving model: which claims are still to come, and what a claim will pay.

    It holds settings only, and never changes, so one model can fit many ledgers. With no arguments
    it is the textbook model of Boumezoued and Devineau (2017). To book a reserve, start from
    ``load_model("default")``.

    Parameters
    ----------
    arrivals : Arrivals
        Occurrence and reporting delay.
    development : development block or None
        A claim's payments after its report: `Balances`, `Hazards`, `Markov`, `Renewal`,
        `Increments`, `LinkRatios`, a `Blend` or `Automatic`. With None, the model only counts
        IBNR claims.
    priors : mapping of str to Prior, optional
        Replacements for default priors, by the names that `priors` lists.
    sampler : Sampler
        How long and how carefully to sample the posterior.
    valuation : Valuation
        The treaties and economic assumptions that `Fit.reserves` applies by default.
    recoveries : Recoveries
        Money that comes back on what claims have paid.
    classes : mapping, optional
        Further covariates for the formulas, each made of one column's values. `Automatic` fills
        these in, so that a fit's recipe holds them.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> model = br.ReserveModel(
    ...     br.Arrivals(br.Occurrence(formula="line"), br.Delay("weibull")),
    ...     br.Hazards(br.Payments("gamma", formula="line"), smooth=True),
    ...     priors={"delay::shape": br.Prior("Gamma", mu=1.0, sigma=0.2)},
    ... )
    >>> model.priors(br.sample_claims()).loc["delay::shape", "source"]
    'user'
    """

    arrivals: Arrivals
    development: Development | Automatic | None
    chosen_priors: tuple[tuple[str, Prior], ...]
    sampler: Sampler
    valuation: Valuation
    recoveries: Recoveries
    classes: Mapping[str, Classes] = field(hash=False)
    _recipe: str | None = field(default=None, compare=False, repr=False)
    """The name of the package's recipe that it was made from."""

    def __init__(
        self,
        arrivals: Arrivals = Arrivals(),  # noqa: B008 (frozen)
        development: Development | Automatic | None = Hazards(),  # noqa: B008
        *,
        priors: Mapping[str, Prior] | None = None,
        sampler: Sampler = Sampler(),  # noqa: B008
        valuation: Valuation = Valuation(),  # noqa: B008
        recoveries: Recoveries = Recoveries(),  # noqa: B008
        classes: Mapping[str, Classes] | None = None,
    ) -> None:
        require_type("valuation", valuation, Valuation)
        require_type("recoveries", recoveries, Recoveries)
        for name, each in (classes or {}).items():
            require_type(f"The classes {name}", each, Classes)
        require_type("arrivals", arrivals, Arrivals)
        require_type("sampler", sampler, Sampler)
        if development is not None and not isinstance(development, Automatic):
            require_type("development", development, Development)
        for name, prior in (priors or {}).items():
            require_type(f"The prior for {name}", prior, Prior)
        chosen = tuple(sorted((priors or {}).items()))
        values = (
            arrivals,
            development,
            chosen,
            sampler,
            valuation,
            recoveries,
            dict(classes or {}),
        )
        for setting, value in zip(fields(self), (*values, None), strict=True):
            object.__setattr__(self, setting.name, value)

    def replace(self, **settings: Any) -> "ReserveModel":
        """A copy with other settings, such as `development` or `sampler`, or with more `priors`.

        Parameters
        ----------
        **settings
            Any argument of `ReserveModel`. Priors are added to those that the model has.

        Returns
        -------
        ReserveModel

        Examples
        --------
        >>> model = br.load_model("hazards").replace(sampler=br.Sampler(chains=2))
        >>> model.sampler.chains
        2
        """
        priors = dict(self.chosen_priors) | dict(settings.pop("priors", {}))
        kept = {
            n: value for n, value in vars(self).items() if n not in ("chosen_priors", "_recipe")
        }
        return ReserveModel(**kept | settings, priors=priors)._named(self._recipe)

    def build(self, claims: Claims) -> pm.Model:
        """The plain PyMC model of these claims.

        Parameters
        ----------
        claims : Claims
            From `read_claims`.

        Returns
        -------
        pymc.Model
            For PyMC's own functions, such as ``pymc.sample``. `fit` builds it for you.

        Examples
        --------
        >>> built = br.load_model("hazards-paper").build(br.sample_claims())
        >>> "hazards::rate" in built.named_vars
        True
        """
        return self._build(self._resolve(claims)._reduce(claims))[0]

    def priors(self, claims: Claims) -> pd.DataFrame:
        """Every prior that the model would use on these claims.

        Parameters
        ----------
        claims : Claims
            From `read_claims`.

        Returns
        -------
        DataFrame
            By name: the ``prior``, its ``meaning``, the ``elements`` of a vector, and its
            ``source``, default or user. Defaults are scaled to the claims.

        Examples
        --------
        >>> table = br.load_model("hazards-paper").priors(br.sample_claims())
        >>> list(table.index)
        ['occurrence::rate', 'delay::relative_density', 'delay::tail_rate', 'hazards::rate', ...]
        """
        return self._build(self._resolve(claims)._reduce(claims))[1]

    def predictive_check(
        self, claims: Claims, replicates: int = 200, *, seed: int | None = None
    ) -> pd.DataFrame:
        """Compare the claims with whole histories drawn from the priors.

        Parameters
        ----------
        claims : Claims
            From `read_claims`.
        replicates : int
            How many histories to draw.
        seed : int, optional
            By default a fresh one.

        Returns
        -------
        DataFrame
            As `Fit.predictive_check` does for the posterior.

        Examples
        --------
        >>> model = br.load_model("ibnr-count")
        >>> table = model.predictive_check(br.sample_claims(), 20, seed=1)
        >>> list(table.columns)
        ['observed', 'q05', 'q50', 'q95', 'percentile', 'surprising']
        """
        require_whole("replicates", replicates, 2)
        reduced, seed = self._resolve(claims)._reduce(claims), settled(seed)
        parameters = sample_prior(self._build(reduced)[0], replicates, seed)
        return predictive_check(reduced, parameters, replicates, seed)

    def fit(self, claims: Claims, *, seed: int | None = None, progress: bool = True) -> "Fit":
        """Sample the posterior.

        Parameters
        ----------
        claims : Claims
            From `read_claims`.
        seed : int, optional
            By default a fresh one, which the fit records.
        progress : bool
            Show a progress bar in a terminal or notebook.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If the fit has not converged.
        ReserveWarning
            If the data is too thin for the model, or the model leaves some of it out.

        Examples
        --------
        A model that only counts claims is the quickest to fit. ``"default"`` reserves amounts too.

        >>> fit = br.load_model("ibnr-count").fit(br.sample_claims(), seed=1, progress=False)
        >>> fit.diagnostics.converged
        True
        """
        from bayes_reserve.reserving.fit import Fit  # a fit holds its model

        seed = settled(seed)
        chosen, choices = self._choose(claims)
        resolved = chosen._resolve(claims)
        reduced = resolved._reduce(claims)
        Valuer(
            chosen.valuation, reduced
        )  # refuses what cannot be valued before the wait, not after
        for warning in (*reduced.warnings, *{_NOT_TO_BOOK}.intersection(choices)):
            warnings.warn(warning, ReserveWarning, stacklevel=2)
        model = self._build(reduced)[0]
        idata, diagnostics = sample(model, self.sampler, seed, progress=progress)
        if isinstance(blend := reduced.development, Blend) and blend.weights is None:
            weights, evidence = weigh(chosen, reduced.restated, seed)
            blend, choices = replace(blend, weights=weights), [*choices, evidence]
            resolved, reduced = (
                resolved.replace(development=blend),
                replace(reduced, development=blend),
            )
        idata.attrs["choices"] = json.dumps([*choices, *reduced.findings])
        versions = {"bayes_reserve": __version__} | {name: version(name) for name in _RECORDED}
        idata.attrs["versions"] = json.dumps(versions)
        warn_unless_converged(diagnostics)
        return Fit(resolved, reduced, idata, diagnostics)

    def _repr_html_(self) -> str:
        from bayes_reserve.rendering.html import fragment
        from bayes_reserve.reserving.model_table import blocks

        return fragment([blocks(self)])

    def _choose(self, claims: Claims) -> tuple["ReserveModel", list[str]]:
        """The model with a block in place of an automatic development, and the reasons."""
        require_type("claims, which come from read_claims,", claims, Claims)
        if self.development is not None:
            claims.require_amounts()
        if not isinstance(self.development, Automatic):
            if (self.arrivals, self.development, self._recipe) == (Arrivals(), Hazards(), None):
                return self, [_NOT_TO_BOOK]
            return self._suiting_priors(claims)
        automatic, arrivals, found = self.development.segmented(claims, self.arrivals)
        if any(name.startswith(CHAINS) for name, _ in self.chosen_priors):
            automatic = replace(automatic, chains=True)
        limit, evidence = find_limit(claims, self.valuation.claim_limit)
        block, reasons = automatic.choose(claims, limit)
        strongest = self.recoveries.formula or formula(found.development[:1])
        chosen = self.replace(
            arrivals=arrivals,
            development=block,
            valuation=replace(self.valuation, claim_limit=self.valuation.claim_limit or limit),
            recoveries=replace(self.recoveries, formula=strongest),
            classes={**self.classes, **found.classes},
        )
        return chosen, reasons + evidence + found.reasons

    def _named(self, recipe: str | None) -> "ReserveModel":
        object.__setattr__(self, "_recipe", recipe)
        return self

    def _suiting_priors(self, claims: Claims) -> tuple["ReserveModel", list[str]]:
        """The paper's form of a recommended recipe, if only that has what some prior is for."""
        from bayes_reserve.reserving.recipes import load_model, shipped_recipes  # they make models

        paper = f"{self._recipe}-paper"
        if not self.chosen_priors or paper not in shipped_recipes():
            return self, []
        own, sides = self.replace()._named(None), (load_model(str(self._recipe)), load_model(paper))
        if own._has_its_priors(claims):
            return own, []
        try:
            blocks = {
                name: rebased(*(getattr(each, name) for each in (own, *sides)))
                for name in ("arrivals", "development")
            }
        except InputError:  # the user's own settings need the recommended form
            return own, []
        if not (printed := own.replace(**blocks))._has_its_priors(claims):
            return own, []
        reason = (
            f"Your priors suit the recipe {paper} and not {self._recipe}, so this is the paper's "
            "form, which forecasts worse. For the recommended form, choose priors among those that "
            f'load_model("{self._recipe}").priors(claims) lists.'
        )
        warnings.warn(reason, ReserveWarning, stacklevel=4)
        return printed, [reason]

    def _has_its_priors(self, claims: Claims) -> bool:
        try:
            self.priors(claims)
        except InputError:
            return False
        return True

    def _resolve(self, claims: Claims) -> "ReserveModel":
        model = self._choose(claims)[0]
        block, claims = model._block, model._classified(claims)
        model = model.replace(recoveries=model.recoveries.resolve(claims, block))
        development = block.resolve(model._restated(claims)) if block else None
        return model.replace(arrivals=model.arrivals.resolve(claims), development=development)

    def _reduce(self, claims: Claims) -> Reduced:
        claims = self._classified(claims)
        blocks = self.arrivals, self._block, self.recoveries
        return Reduced.of(claims, self._restated(claims), *blocks)

    def _classified(self, claims: Claims) -> Claims:
        return claims if claims.classes == self.classes else replace(claims, classes=self.classes)

    def _restated(self, claims: Claims) -> Claims:
        # Voids and recoveries go first. Restated, they would no longer cancel their payments.
        return restated(self.recoveries.left(claims, self._block), self.valuation.price_index)

    @property
    def _block(self) -> Development | None:
        assert not isinstance(self.development, Automatic)
        return self.development

    def _build(self, reduced: Reduced) -> tuple[pm.Model, pd.DataFrame]:
        priors = Priors(dict(self.chosen_priors))
        with pm.Model(model=None) as model:
            reduced.build(priors)
        table = priors.table()
        for name, unit in reduced.declared_units.items():
            require_choice("variable in parameter_units", name, model.named_vars)
            require_type(f"The unit of {name}", unit, str)
            if name in table.index:
                table.loc[name, "meaning"] = f"{table['meaning'][name]} ({unit})"
        return model, table
