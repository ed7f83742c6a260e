"""The terms of a model's log-density, as graphs of the sampler's coordinates."""

import pymc as pm
from pytensor.tensor.random.op import RandomVariable

from bayes_reserve.blocks.common.base import Tensor


def log_terms(model: pm.Model) -> list[Tensor]:
    """What ``model.logp(sum=False)`` gives, with each term summed.

    PyMC rewrites the graphs of distributions and not those of potentials, so whatever both use
    would be computed twice. Only a distribution whose density must be derived needs that rewriting.
    """
    variables = model.free_RVs + model.observed_RVs
    if all(map(_has_own_density, variables)):
        terms = [_log_density(model, variable) for variable in variables]
        terms = model.replace_rvs_by_values(terms + model.potentials)
    else:
        terms = model.logp(sum=False)
    return [term.sum() for term in terms]


def _has_own_density(variable: Tensor) -> bool:
    op = variable.owner.op
    is_composed = isinstance(op, pm.SymbolicRandomVariable) and not op.inline_logprob
    return isinstance(op, RandomVariable) or is_composed


def _log_density(model: pm.Model, variable: Tensor) -> Tensor:
    value, transform = model.rvs_to_values[variable], model.rvs_to_transforms[variable]
    if transform is None:
        return pm.logp(variable, value)
    parameters = variable.owner.inputs
    natural = transform.backward(value, *parameters)
    return pm.logp(variable, natural).sum() + transform.log_jac_det(value, *parameters).sum()
