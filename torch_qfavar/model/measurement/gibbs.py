"""Conditionals of the measurement equations."""

import torch
from torch.nn.functional import pad

from qfavar_kernels import laplace, linalg, regression
from qfavar_kernels.composite import Pooled
from qfavar_kernels.laplace import Working
from qfavar_kernels.noise import Noise
from qfavar_kernels.regression import Design, Totals
from qfavar_kernels.variates import draw_inverse_gamma
from torch_qfavar.model.basis import gibbs as basis
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State


def draw_errors(
    state: State, problem: Problem, design: Design, noise: Noise
) -> tuple[State, Working | Pooled]:
    """Draw σ with the mixing variables z integrated out, and then z."""
    if problem.grid:
        return basis.draw_errors(state, problem, design, noise)
    shape, weights = problem.scale_shape, problem.weights
    residual = problem.values - design.predict(state.coefficients)
    if problem.specification.gaussian:
        loss = (residual.square() * weights).sum(-1, keepdim=True) / 2
        scale = draw_inverse_gamma(shape, problem.scale_rate + loss, noise)
        working = Working(problem.values.expand_as(residual), weights / scale)
        return state.having(scale=scale), working
    loss = laplace.check_loss(residual, weights, problem.levels)
    scale = draw_inverse_gamma(shape, problem.scale_rate + loss, noise)
    working = laplace.draw_working(problem.values, weights, residual, scale, problem.levels, noise)
    return state.having(scale=scale), working


def draw_loadings(
    state: State,
    problem: Problem,
    design: Design,
    working: Working | Pooled,
    settling: bool,
    noise: Noise,
) -> State:
    """Draw the coefficients under the normalisation, and then their horseshoe scales."""
    if isinstance(working, Pooled):
        return basis.draw_loadings(state, problem, design, working, noise)
    prior = problem.loading_prior
    precision, information = regression.normal_equations(design, *working)
    linalg.diagonal(precision).add_(prior.variance(state.loading_scales().variance()).reciprocal())
    normals = noise.normal((*information.shape, 1))
    draws = regression.draw_coefficients(precision, information, problem.normalization, normals)
    coefficients = draws[..., 0]
    if settling and problem.normalization and problem.specification.normalization == "mean":
        free = regression.draw_coefficients(precision, information, None, normals)[..., 0]
        coefficients = _renormalised(free, coefficients, problem.normalization)
    local, shared = prior.draw(state.loading_scales(), coefficients, noise)
    return state.having(coefficients=coefficients, loading_local=local, loading_shared=shared)


def _renormalised(free: Coefficients, restricted: Coefficients, totals: Totals) -> Coefficients:
    """Meet the normalisation by redefining the factor, which the next step redraws.

    The restricted draw meets it by leaning on the worst-fitting country, and from a poor start
    takes hundreds of sweeps to undo that. This is not an exact step, so only warm-up takes it.
    """
    count = totals.totals.shape[-1]
    means = (totals.weights[..., None] * free[..., :count]).sum(-2, keepdim=True)
    scale = means[..., :1]
    excess = free[..., :1] / scale * (means - totals.totals)
    moved = free - pad(excess, (0, free.shape[-1] - count))
    return torch.where((scale > 0.5) & (scale < 2), moved, restricted)
