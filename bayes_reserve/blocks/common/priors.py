"""Priors as plain data, and the record of those that a model uses."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayes_reserve.blocks.common.base import Tensor, data
from bayes_reserve.errors import InputError, require_choice

_REAL, _POSITIVE, _UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
_SUPPORT = {
    **dict.fromkeys(["Normal", "StudentT", "Cauchy", "Laplace", "Logistic"], _REAL),
    **dict.fromkeys(["TruncatedNormal", "SkewNormal"], _REAL),
    **dict.fromkeys(["LogNormal", "Gamma", "InverseGamma", "Weibull", "Exponential"], _POSITIVE),
    **dict.fromkeys(["HalfNormal", "HalfStudentT", "HalfCauchy", "Pareto"], _POSITIVE),
    **dict.fromkeys(["Beta", "LogitNormal", "Kumaraswamy", "Uniform", "Triangular"], _UNIT),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution: the name of a PyMC distribution, and its parameters.

    Parameters
    ----------
    distribution : str
        Such as ``"LogNormal"``.
    **parameters : float or sequence of float
        As PyMC names them. A sequence gives one value per element of a vector.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> prior = br.Prior("Gamma", mu=0.25, sigma=0.1)
    >>> prior
    Gamma(mu=0.25, sigma=0.1)

    Give it to a model under the name that `ReserveModel.priors` lists.

    >>> arrivals = br.Arrivals(delay=br.Delay("weibull"))
    >>> model = br.ReserveModel(arrivals, priors={"delay::scale": prior})
    >>> model.priors(br.sample_claims()).loc["delay::scale", "source"]
    'user'
    """

    distribution: str
    parameters: tuple[tuple[str, float | tuple[float, ...]], ...]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        require_choice("prior distribution", distribution, _SUPPORT)
        signature = inspect.signature(getattr(pm, distribution).dist).parameters
        for name in parameters:
            known = [known for known in signature if known not in ("args", "kwargs")]
            require_choice(f"parameter of {distribution}", name, known)
        values = tuple((name, _numbers(distribution, name, v)) for name, v in parameters.items())
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", values)

    def __repr__(self) -> str:
        def show(value: float | tuple[float, ...]) -> str:
            return (
                f"[{', '.join(map(show, value))}]" if isinstance(value, tuple) else f"{value:.4g}"
            )

        return f"{self.distribution}({', '.join(f'{k}={show(v)}' for k, v in self.parameters)})"


def around(value: Any, sigma: Any) -> Prior:
    """A lognormal prior with the median `value`."""
    return Prior("LogNormal", mu=np.log(value), sigma=sigma)


class Priors:
    """Makes a model's random variables, from the user's priors where there are any.

    `Development.build` is given one. A parameter that comes from its `variable` is listed by
    `ReserveModel.priors` and in the report, and the user can replace its prior.

    Parameters
    ----------
    chosen : mapping of str to Prior
        The user's priors, by the name of their variable.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_reserve as br
    >>> priors = br.Priors({"closing::rate": br.Prior("Gamma", mu=2, sigma=0.5)})
    >>> with pm.Model():
    ...     default = br.Prior("LogNormal", mu=0, sigma=1)
    ...     rate = priors.variable("closing::rate", default, "Closings per claim and year")
    >>> priors.table().loc["closing::rate", ["prior", "source"]].tolist()
    ['Gamma(mu=2, sigma=0.5)', 'user']
    """

    def __init__(self, chosen: Mapping[str, Prior]) -> None:
        self._chosen = chosen
        self._rows: dict[str, dict[str, str]] = {}

    def variable(
        self,
        name: str,
        default: Prior,
        meaning: str,
        dims: tuple[str, ...] = (),
        *,
        start: Any = None,
    ) -> Tensor:
        """Add a random variable to the current model, and note its prior.

        Parameters
        ----------
        name : str
            Such as ``"delay::shape"``. A user's prior of that name replaces the `default`.
        default : Prior
            A user's prior must lie within its range.
        meaning : str
            What the variable is, with its unit, for the table of priors.
        dims : tuple of str
            Dimensions of the current model.
        start : array-like, optional
            Where the chains start, close together, if a posterior has modes of little weight.

        Returns
        -------
        TensorVariable
            The PyMC variable, for use in the likelihood.
        """
        local, name = name, pm.modelcontext(None).name_for(name)
        prior = self._chosen.get(name, default)
        labels = [pm.modelcontext(None).coords[dim] for dim in dims]
        _check_fits(name, prior, default, labels)
        self._rows[name] = {
            "prior": repr(prior),
            "meaning": meaning,
            "elements": " by ".join(", ".join(map(str, each)) for each in labels),
            "source": "user" if name in self._chosen else "default",
        }
        parameters = {key: data(value) for key, value in prior.parameters}
        lower, upper = _support(prior)
        is_close = start is not None and np.all((lower < start) & (start < upper))
        if is_close:
            parameters["initval"] = start
        elif prior.distribution == "LogNormal":  # PyMC starts at the mean, far out in a vague one
            median = np.exp(dict(prior.parameters).get("mu", 0.0))
            parameters["initval"] = median * np.ones([len(each) for each in labels])
        if prior.distribution == "LogitNormal":  # PyMC would sample it across its bounds
            parameters["default_transform"] = pm.distributions.transforms.logodds
        try:
            variable = getattr(pm, prior.distribution)(local, **parameters, dims=dims or None)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The prior {prior} for {name} is incomplete or inconsistent ({error}). Give the "
                f"parameters that pymc.{prior.distribution} takes."
            ) from None
        variable.tag.starts_close = is_close
        return variable

    def table(self) -> pd.DataFrame:
        """The priors used. Stops if the user gave one that no variable asked for."""
        for name in self._chosen:
            require_choice("prior", name, self._rows)
        return pd.DataFrame.from_dict(self._rows, orient="index").rename_axis("name")


def _numbers(distribution: str, name: str, value: Any) -> float | tuple[float, ...]:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not np.isfinite(array).all():
        raise InputError(f"{name} of {distribution} must be a number or a list, not {value!r}.")
    is_location = name in ("lower", "upper", "c") or (
        name == "mu" and distribution not in ("Gamma", "InverseGamma", "Beta")
    )
    is_location |= name == "alpha" and distribution in ("Cauchy", "SkewNormal")
    if not is_location and (array <= 0).any():
        raise InputError(f"{name} of {distribution} must be above zero, not {value!r}.")
    return tuple(array.astype(float).tolist()) if array.ndim else float(array)


def _support(prior: Prior) -> tuple[float, float]:
    lower, upper = _SUPPORT[prior.distribution]
    given = dict(prior.parameters)
    return float(np.min(given.get("lower", lower))), float(np.max(given.get("upper", upper)))


def _check_fits(name: str, prior: Prior, default: Prior, labels: list[Any]) -> None:
    (lower, upper), (least, most) = _support(prior), _support(default)
    if lower < least or upper > most or lower >= upper:
        raise InputError(
            f"{name} lies between {least:g} and {most:g}, but its prior {prior} runs from "
            f"{lower:g} to {upper:g}. Choose a prior within that range, such as {default}."
        )
    for key, value in prior.parameters:
        if isinstance(value, tuple) and not (labels and len(value) == len(labels[-1])):
            wanted = f", or one for each of {', '.join(map(str, labels[-1]))}" if labels else ""
            raise InputError(
                f"The prior for {name} has {len(value)} values for {key}. Give one number{wanted}."
            )
