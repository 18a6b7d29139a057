"""The shocks' variances in Pyro, with the start and the curvature that SVI needs."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import driven, nested, var
from qfavar_kernels.nested import Weights
from torch_qfavar.model import laws
from torch_qfavar.model.problem import Problem, Unknowns
from torch_qfavar.model.sites import Expansion
from torch_qfavar.model.volatility.vb import Shocks


def shock_law(problem: Problem) -> Any:
    """Sample h, and return the law of the structural shocks, whose variance it is."""
    prior = problem.volatility
    law = laws.inverse_gamma(prior.shape, prior.rate[:, 0])
    name = "volatility_step" if prior.moving else "shock_variance"
    variance = laws.sample(name, law, (problem.n_states,))[..., None]
    if prior.moving:
        variance = _log_variance(variance, problem).exp()
    return prior.law.in_pyro(variance)


def _log_variance(step: Tensor, problem: Problem) -> Tensor:
    shape = (problem.n_states, problem.periods - problem.specification.lags)
    path = laws.flat("log_variance", shape, step)
    first = laws.normal(step.new_full((), math.sqrt(problem.volatility.initial_variance)))
    steps = laws.normal(step.sqrt()).log_prob(path.diff())
    laws.factor("random_walk", first.log_prob(path[..., 0]).sum(-1) + steps.sum((-2, -1)))
    if design := problem.volatility.design:
        law = laws.student(driven.DOF, step.new_full((), driven.SCALE))
        sizes = (problem.n_states, problem.volatility.n_drivers)
        path = path + design.push(laws.sample("volatility_effects", law, sizes))
    laws.factor("variance_floor", -(problem.volatility.floor * (-path).exp()).sum((-2, -1)) / 2)
    return path


def start(q: Shocks) -> dict[str, Tensor]:
    if q.path is None:
        return {"shock_variance": q.precision[..., 0].reciprocal()}
    sites = {"log_variance": q.path.mean, "volatility_step": q.path.stiffness[..., 0].reciprocal()}
    return sites | ({"volatility_effects": q.effects.mean} if q.effects else {})


def shock_weights(values: Unknowns, problem: Problem) -> Weights:
    law, precision = problem.volatility.law, values.shock_variance.reciprocal()
    if law.is_mixed:
        table = var.lag_table(values.states, problem.specification.lags)
        squares = nested.residuals(table, values.var_coefficients).square()
        precision = precision * law.expected_weight(precision * squares)
    return precision.mean(0)


def curvature(at: Expansion, problem: Problem) -> Tensor:
    """The random walk's precision, plus each shock's Fisher information about log h."""
    periods = problem.periods - problem.specification.lags
    onward = pad(at.stiffness.expand(-1, periods - 1), (0, 1))
    own = onward + onward.roll(1, -1) + problem.volatility.law.information
    own[:, 0] += 1 / problem.priors.log_volatility_variance
    return torch.stack([torch.diag_embed(own.mT), torch.diag_embed(-onward.mT)], -2)
