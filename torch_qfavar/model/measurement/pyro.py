"""The measurement equations in Pyro, with the start and the curvature that SVI needs."""

import math

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from qfavar_kernels import composite, linalg, regression, var
from torch_qfavar.model import laws
from torch_qfavar.model.horseshoe_sites import horseshoe, log_scale
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.measurement.vb import Iterate
from torch_qfavar.model.problem import Problem, Series, Unknowns
from torch_qfavar.model.sites import Expansion, Layout


def observe(states: var.States, layout: Layout) -> None:
    problem, coefficients = layout.problem, _coefficients(layout)
    prior = laws.inverse_gamma(problem.priors.scale_shape, problem.scale_rate[..., 0])
    observed, level = problem.weights > 0, problem.levels
    scale = laws.sample("scale", prior, problem.scale_sizes)[..., None]
    fitted = problem.design(states).predict(coefficients)
    if problem.grid:  # a mean of log densities is no density of y
        loss = composite.check_loss(fitted, problem.values, problem.weights, problem.grid)
        laws.factor("y", -(loss / scale + problem.counts * scale.log()).sum((-4, -3, -2, -1)))
        return
    scale = scale / problem.weights.where(observed, 1.0)
    if problem.specification.gaussian:
        law = dist.Normal(fitted, scale.sqrt(), **laws.UNCHECKED)
    else:
        width, asymmetry = scale / (level * (1 - level)).sqrt(), (level / (1 - level)).sqrt()
        law = dist.AsymmetricLaplace(fitted, width, asymmetry, **laws.UNCHECKED)
    pyro.sample("y", law.mask(observed).to_event(4), obs=problem.values.expand(*problem.shape, -1))


def _coefficients(layout: Layout) -> Coefficients:
    series = layout.problem.shape
    deviation = horseshoe("loading", series, (*series, len(layout.shrunk.positions)), layout)
    free = laws.normal(layout.free_coefficients(deviation))
    coefficients = layout.coefficients(pyro.sample("coefficients", free.to_event(3)))
    if layout.problem.normalization is not None:
        # The prior is the horseshoe's density on the surface, so the pivots count too.
        pivots = laws.normal(layout.pivots.take(deviation)).to_event(1)
        laws.factor("normalization", pivots.log_prob(layout.pivots.take(coefficients)))
    return coefficients


def start(fitted: Iterate, layout: Layout) -> dict[str, Tensor]:
    return {
        "coefficients": layout.free_coefficients(fitted.q.mean),
        "loading_log_shared": log_scale(fitted.q.shared[..., 0], layout),
        "loading_log_local": log_scale(layout.shrunk.take(fitted.q.local), layout),
        "scale": fitted.errors.scale[..., 0],
    }


def observation_weights(values: Unknowns, problem: Problem) -> Series:
    """The check loss bends only at zero: its expected curvature is the residual's density there."""
    weights = problem.weights * values.scale.reciprocal().mean(0)
    if problem.specification.gaussian:
        return weights
    fitted = problem.design(values.states).predict(values.coefficients)
    if problem.grid:  # between components it is nearly zero, and is left out
        mean = fitted.mean(0)
        covariance = torch.einsum("dikjt,diljt->ikljt", *[fitted - mean] * 2) / (len(fitted) - 1)
        return composite.expected_loss(mean, covariance, problem.values, weights, problem.grid)[
            1
        ].weights
    variance, mean = torch.var_mean(problem.values - fitted, 0)
    variance = variance.clamp_min(1e-12)
    return weights * (-mean.square() / (2 * variance)).exp() / (2 * math.pi * variance).sqrt()


def curvature(at: Expansion, layout: Layout) -> Tensor:
    """Of each (indicator, level)'s free coefficients, which the pivot ties together."""
    problem = layout.problem
    grams = (
        regression.normal_equations(problem.design(states), at.weights, at.weights)[0]
        for states in at.states
    )
    each = torch.diag_embed(at.loading_precision) + sum(grams) / len(at.states)
    origin = torch.zeros_like(layout.free_coefficients(at.loading_precision))
    units = origin + linalg.identity_like(origin)[:, None, None]
    basis = (layout.coefficients(units) - layout.coefficients(origin)).movedim(0, -1)
    return basis.flatten(-3, -2).mT @ (each @ basis).flatten(-3, -2)
