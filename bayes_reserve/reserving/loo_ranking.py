"""`compare`: forms of a model, ranked by leave-one-out cross-validation."""

import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike as OsPath
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayes_reserve._files import PathLike
from bayes_reserve.blocks.common.base import Floats, count_draws
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, ReserveWarning, require_type
from bayes_reserve.inference.pointwise import LeftOut, left_out
from bayes_reserve.inference.sampling import settled
from bayes_reserve.reserving import comparable
from bayes_reserve.reserving.comparable import ARRIVALS, BACKTEST, DEVELOPMENT, Form
from bayes_reserve.reserving.fit import Fit
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import load_model
from bayes_reserve.reserving.variants import variants

Scores = dict[str, LeftOut]
_FEWEST_DRAWS, _MOST_DRAWS = 100, 2000


def compare(
    claims: Claims | Mapping[Any, Fit],
    model: ReserveModel | PathLike | Mapping[Any, ReserveModel | Fit | PathLike] | None = None,
    *,
    seed: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Rank forms of a model by how well they predict each observation when it is left out.

    The score is Pareto-smoothed leave-one-out cross-validation (LOO), summed over all of the
    blocks' observations. It says which form describes the past best. Only a back-test says whether
    that form forecasts well.

    Parameters
    ----------
    claims : Claims
        Or, in place of both arguments, a mapping of names to fits.
    model : ReserveModel, str or mapping
        A model or a recipe, to be varied by the `settings`. Or a mapping of names to models,
        recipes or fits.
    seed : int, optional
        For every fit. By default a fresh one.
    progress : bool
        Show each fit's progress bar.
    **settings : list or mapping
        The values to try for a setting of the development block or of the arrivals, or a mapping
        of labels to values. ``__`` reaches further in, as in ``payments__family`` and
        ``delay__family``. Every combination is fitted.

    Returns
    -------
    DataFrame
        By form, with the best first: ``elpd``, the expected log predictive density; ``elpd_diff``,
        its difference from the best, and that difference's standard error ``diff_se``; ``p_loo``,
        the effective number of parameters; the stacking ``weight``; ``high_k``, the count of
        observations whose Pareto k is too high; and whether the fit has ``converged``.

    Raises
    ------
    InputError
        If the forms do not predict the same observations.

    Warns
    -----
    ReserveWarning
        If the best form owes its place to observations with a high Pareto k.

    Examples
    --------
    The sample's payments are lognormal, and the comparison prefers that family.

    >>> import bayes_reserve as br
    >>> model = br.load_model("hazards-paper").replace(sampler=br.Sampler(draws=400))
    >>> families = ["gamma", "lognormal"]
    >>> claims = br.sample_claims("2020")
    >>> list(br.compare(claims, model, payments__family=families, seed=1, progress=False).index)
    ['lognormal', 'gamma']
    """
    ledger, candidates, levels = _candidates(claims, model, settings)
    differing = comparable.differing({n: _form(each, ledger) for n, each in candidates.items()})
    seed = settled(seed)
    scores: dict[Any, Scores] = {}
    alike: Scores = {}
    converged = []
    for name, each in candidates.items():
        fit = each if isinstance(each, Fit) else each.fit(ledger, seed=seed, progress=progress)
        if not scores:  # a block that all forms share is scored once, so it adds no noise
            alike = _scores(fit, [b for b in (ARRIVALS, DEVELOPMENT) if b not in differing])
        scores[name] = alike | _scores(fit, differing, needed=True)
        _require_same_terms(scores, name)
        converged.append(fit.diagnostics.converged)
    return _ranked(scores, converged, levels)


def _candidates(
    claims: Any, model: Any, settings: Mapping[str, Any]
) -> tuple[Any, dict[Any, ReserveModel | Fit], list[str]]:
    """The claims, each form by its label, and the names of the labels' levels."""
    if isinstance(claims, Mapping) and model is None:
        claims, model = None, claims
    else:
        require_type("claims, which come from read_claims,", claims, Claims)
    if not isinstance(model, Mapping):
        forms, levels = variants(_model(model), settings), list(settings)
    else:
        forms, levels = {}, ["model", *settings]
        for name, each in model.items():
            if isinstance(each, Fit) and settings:
                raise InputError(f"{name!r} is a fit, whose settings cannot vary. Give its model.")
            if not isinstance(each, Fit) and claims is None:
                raise InputError(f"{name!r} is not a fit. Give the claims first, to fit it to.")
            own = {(): each} if isinstance(each, Fit) else variants(_model(each), settings)
            forms |= {(name, *labels): form for labels, form in own.items()}
    if len(forms) < 2:
        raise InputError(
            "A comparison needs two forms or more. List a setting's values, as in "
            "structure=['A', 'B'], or give a mapping of names to models or fits."
        )
    return claims, {k if len(levels) > 1 else k[0]: form for k, form in forms.items()}, levels


def _model(model: Any) -> ReserveModel:
    model = load_model(model) if isinstance(model, str | OsPath) else model
    require_type("The model, unless it is a recipe's name,", model, ReserveModel)
    return model


def _form(candidate: ReserveModel | Fit, claims: Claims) -> Form:
    if isinstance(candidate, Fit):
        return Form.of(candidate.model, candidate._reduced)
    resolved = candidate._resolve(claims)
    return Form.of(resolved, resolved._reduce(claims))


def _scores(fit: Fit, blocks: list[str], *, needed: bool = False) -> Scores:
    """Of some blocks' observations. One that is `needed` must have some."""
    reduced, posterior = fit._reduced, fit._posterior
    if (count := count_draws(posterior)) < _FEWEST_DRAWS:
        raise InputError(
            f"LOO needs at least {_FEWEST_DRAWS} posterior draws, and a fit has {count}. Raise the "
            "sampler's draws."
        )
    draws = {name: values[:: -(-count // _MOST_DRAWS)] for name, values in posterior.items()}
    scores: Scores = {}
    if ARRIVALS in blocks:
        scores |= left_out(partial(reduced.arrivals.pointwise, reduced.arrival_cells), draws)
    if DEVELOPMENT in blocks and (block := reduced.development):
        own = left_out(partial(block.pointwise, reduced.development_cells), draws)
        if needed and not own:
            raise comparable.unscored(block.name)
        scores |= own
    return scores


def _require_same_terms(scores: Mapping[Any, Scores], name: Any) -> None:
    first = next(iter(scores))
    counts = [{term: len(each.elpd) for term, each in scores[n].items()} for n in (first, name)]
    for term in counts[0] | counts[1]:
        if (one := counts[0].get(term, 0)) != (other := counts[1].get(term, 0)):
            cause = f"one scores {one:,} {term} and the other {other:,}"
            remedy = f"Vary only settings that keep the observations, or {BACKTEST}"
            raise comparable.unlike(first, name, cause, remedy)


def _ranked(scores: Mapping[Any, Scores], converged: list[bool], levels: list[str]) -> pd.DataFrame:
    elpd, parameters, is_doubtful = (
        np.stack(
            [np.concatenate([own[term][n] for term in sorted(own)]) for own in scores.values()]
        )
        for n in range(len(LeftOut._fields))
    )
    names, best = list(scores), elpd.sum(axis=1).argmax()
    gap = elpd - elpd[best]
    table = pd.DataFrame(
        {
            "elpd": elpd.sum(axis=1),
            "elpd_diff": gap.sum(axis=1),
            "diff_se": np.sqrt(gap.shape[1] * gap.var(axis=1)),
            "p_loo": parameters.sum(axis=1),
            "weight": _stacking_weights(elpd),
            "high_k": is_doubtful.sum(axis=1),
            "converged": converged,
        },
        pd.MultiIndex.from_tuples(names, names=levels)
        if len(levels) > 1
        else pd.Index(names, name=levels[0], tupleize_cols=False),
    )
    is_sound = ~is_doubtful.any(axis=0)
    if (lead := gap[:, is_sound].sum(axis=1)).max() > 0:
        warnings.warn(
            f"{names[best]!r} comes first only through {(~is_sound).sum():,} observations whose "
            f"Pareto k is too high to trust. Without them {names[lead.argmax()]!r} does. Take "
            f"neither as the better, or {BACKTEST}.",
            ReserveWarning,
            stacklevel=3,
        )
    return table.sort_values("elpd", ascending=False, kind="stable")


def _stacking_weights(elpd: Floats) -> Floats:
    """The mixture of the forms that predicts best, from their elpd by observation."""
    density = special.softmax(elpd[:, np.ptp(elpd, axis=0) > 0], axis=0)
    if not density.size:
        return np.full(len(elpd), 1 / len(elpd))

    def loss(weights: Floats) -> tuple[float, Floats]:
        # The second term makes the weights sum to one at the optimum.
        mixed, count = weights @ density, density.shape[1]
        return count * weights.sum() - np.log(mixed).sum(), count - density @ (1 / mixed)

    start, bounds = np.full(len(elpd), 1 / len(elpd)), [(1e-12, None)] * len(elpd)
    weights = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-14).x
    return np.round(weights / weights.sum(), 9)
