"""The VAR in Pyro, with the start and the curvature that SVI needs."""

import math
from typing import Any

import pyro
import torch
from torch import Tensor

from qfavar_kernels import nested, var
from qfavar_kernels.stability import spectral_radius
from torch_qfavar.model import laws
from torch_qfavar.model.horseshoe_sites import horseshoe, log_scale
from torch_qfavar.model.problem import Problem, VarCoefficients
from torch_qfavar.model.sites import Expansion, Layout
from torch_qfavar.model.var.prior import WARMUP_RADIUS
from torch_qfavar.model.var.vb import Var


def sample_coefficients(layout: Layout) -> VarCoefficients:
    """In structural form."""
    shapes = (layout.problem.n_states,), layout.var_shrunk.positions.shape
    prior = laws.normal(layout.var_free.take(horseshoe("var", *shapes, layout)))
    free = pyro.sample("var_coefficients", prior.to_event(1))
    return layout.structural(layout.var_free.put(free))


def add_dynamics(states: Tensor, coefficients: Tensor, shocks: Any, problem: Problem) -> None:
    """The states' density, given the law of the structural shocks."""
    lags, deviation = problem.specification.lags, math.sqrt(problem.priors.initial_variance)
    first = laws.normal(states.new_full((), deviation)).log_prob(states[..., :lags, :])
    later = shocks.log_prob(nested.residuals(var.lag_table(states, lags), coefficients))
    laws.factor("dynamics", first.sum((-2, -1)) + later.sum((-2, -1)))


def radius(coefficients: VarCoefficients) -> Tensor:
    return spectral_radius(var.reduced_form(coefficients.detach())[1])


def start(q: Var, layout: Layout) -> dict[str, Tensor]:
    mean = q.mean
    if layout.problem.specification.stationary:  # an unstable VAR has no density to start from
        largest = radius(q.structural_mean())
        mean = torch.where(largest < 1, mean, var.damped(mean, WARMUP_RADIUS / largest))
    return {
        "var_coefficients": layout.var_free.take(mean),
        "var_log_shared": log_scale(q.scales.shared[..., 0], layout),
        "var_log_local": log_scale(layout.var_shrunk.take(q.scales.local), layout),
    }


def curvature(at: Expansion, layout: Layout) -> Tensor:
    """Of each equation's coefficients, in the form that carries the prior."""
    specification, size = layout.problem.specification, layout.problem.n_states
    gram = torch.zeros_like(torch.diag_embed(at.var_precision))
    for states, coefficients in zip(at.states, at.var_coefficients, strict=True):
        table = var.lag_table(states, specification.lags)
        if specification.var_prior == "structural":
            gram += nested.weighted_gram(table, at.shock_weights)
            continue
        # A row of Φ enters every later shock through B, whose regressors are Φ's residuals.
        weights = var.structure(coefficients).square().mT @ at.shock_weights
        past = table[:, :-size]
        residuals = table[:, -size:] - past @ var.stacked_reduced_form(coefficients).mT
        gram[:, :-size, :-size] += nested.weighted_gram(past, weights)
        gram[:, -size:, -size:] += nested.weighted_gram(residuals, at.shock_weights)
    free = layout.var_free.mask
    gram *= (free[:, :, None] & free[:, None, :]) / len(at.states)
    return gram + torch.diag_embed(at.var_precision.where(free, 1.0))
