"""A move along the ridge between each factor and the coefficients β of a term that mimics it.

Countries that move closely together have nearly the same regressor d. Raising all their β and
lowering the factor by that d changes little, but drawing one given the other crawls. So the factor
is shifted by δ·D, with D the precision-weighted mean of d, and δ is drawn with β integrated out.
This is a Gibbs step, provided that β is drawn before anything else uses it.
"""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import precision, regression
from qfavar_kernels.laplace import Working
from qfavar_kernels.noise import Noise
from qfavar_kernels.regression import Design
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State

PerFactor = Float[Tensor, "chain factor"]

# Where D is zero throughout, δ does nothing, but it still needs a distribution.
LEAST_CURVATURE = 1e-8


def shift_factors(
    state: State,
    problem: Problem,
    design: Design,
    working: Working,
    prior: precision.Prior,
    noise: Noise,
) -> State:
    assert problem.equation.ridge is not None
    trust = problem.counts / state.scale ** (1 if problem.specification.gaussian else 2)
    mimic = problem.own[..., problem.equation.ridge - design.shared.shape[-2], :]
    direction = (trust / trust.sum(-2, keepdim=True)).mT @ mimic
    along = Design(direction, mimic[..., None, :])
    curvature, slope = _measurement_terms(state, problem, design, working, along)
    paths = direction.flatten(1, 3)
    prior_curvature, prior_slope = precision.prior_along(prior, paths)
    total, normals = prior_curvature + torch.diag_embed(curvature), noise.normal((*slope.shape, 1))
    shift = regression.draw_coefficients(total, slope + prior_slope, None, normals)
    return state._replace(states=state.states + pad((shift * paths).mT, (problem.n_globals, 0)))


def _measurement_terms(
    state: State, problem: Problem, design: Design, working: Working, along: Design
) -> tuple[PerFactor, PerFactor]:
    """The curvature and slope in δ of the log likelihood, with each β integrated out."""
    column, others = problem.equation.ridge, state.coefficients.clone()
    others[..., column].zero_()
    remainder = working.target - design.predict(others)
    gram, moment = regression.normal_equations(along, remainder, working.weights)
    prior_variance = problem.loading_prior.variance(state.loading_scales.variance)[..., column]
    absorbed = gram[..., 0, 1] / (gram[..., 1, 1] + prior_variance.reciprocal())
    loading = state.coefficients[..., 0]
    curvature = loading.square() * (gram[..., 0, 0] - absorbed * gram[..., 0, 1])
    slope = loading * (moment[..., 0] - absorbed * moment[..., 1])
    return curvature.sum(-1).flatten(1) + LEAST_CURVATURE, slope.sum(-1).flatten(1)
