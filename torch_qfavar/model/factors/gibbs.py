"""Conditionals of the factors and of missing globals."""

from collections.abc import Callable
from functools import partial

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import banded, blocks, kalman, precision, regression
from qfavar_kernels.composite import Pooled
from qfavar_kernels.laplace import Working
from qfavar_kernels.noise import Noise
from qfavar_kernels.precision import Prior
from qfavar_kernels.regression import Design
from qfavar_kernels.var import Dynamics, States
from torch_qfavar.model.factors.evidence import factor_evidence, global_evidence
from torch_qfavar.model.factors.prior import Factors, is_opposed
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State, where_chains

Seen = tuple[Design, Working | Pooled]
StateSampler = Callable[[Prior, precision.Evidence, Noise], States]
PerFactor = Float[Tensor, "chain factor"]

# Where D is zero throughout, δ does nothing, but it still needs a distribution.
LEAST_CURVATURE = 1e-8
# "precision" is banded Cholesky on a CPU, and elsewhere the same as "cyclic".
STATE_SAMPLERS: dict[str, StateSampler] = {
    "precision": precision.draw_hidden,
    "cyclic": partial(precision.draw_hidden, solver=banded.draw_cyclic),
    "kalman": kalman.draw_hidden,
}


def draw_factors(
    state: State, problem: Problem, seen: Seen, prior: Prior | Dynamics, sampler: str, noise: Noise
) -> State:
    """The sampler "blocks" takes one indicator at a time, and needs only the dynamics."""
    evidence = factor_evidence(problem, seen[0], state.coefficients, seen[1])
    if isinstance(prior, Prior):
        return state.having(states=STATE_SAMPLERS[sampler](prior, evidence, noise))
    indicators, size, _ = problem.shape
    normals = noise.normal((len(state.states), indicators, problem.periods, size))
    return state.having(states=blocks.draw_in_blocks(prior, state.states, evidence, normals))


def keep_aligned(new: State, old: State, problem: Problem, reference: Factors | None) -> State:
    """Refuse opposed factors. Flipping them would break the anchor, and change the posterior."""
    if reference is None:
        return new
    against = is_opposed(problem.factors(new.states), reference)
    return new.having(states=where_chains(against, old.states, new.states))


def draw_missing_globals(
    state: State, problem: Problem, working: Working | Pooled, dynamics: Dynamics, noise: Noise
) -> State:
    assert problem.global_gaps is not None
    design = problem.design(state.states)
    curvature, gradient = global_evidence(problem, design, state.coefficients, working)
    normals = noise.normal((*gradient.shape, 1))
    step = precision.draw_gaps(
        dynamics, state.states, problem.global_gaps, curvature, gradient, normals
    )
    factors = problem.n_states - problem.n_globals
    return state.having(states=state.states + pad(step[..., 0], (0, factors)))


def shift_factors(state: State, problem: Problem, seen: Seen, prior: Prior, noise: Noise) -> State:
    """Move along the ridge between each factor and the coefficients β of a term that mimics it.

    Countries that move closely together have nearly the same regressor d. Raising all their β and
    lowering the factor by that d changes little, but drawing one given the other crawls. So the
    factor is shifted by δ·D, with D the precision-weighted mean of d, and δ is drawn with β
    integrated out. This is a Gibbs step, provided that β is drawn before anything else uses it.
    """
    design, working = seen
    assert problem.equation.ridge is not None
    assert isinstance(working, Working)
    trust = problem.counts / state.scale ** (1 if problem.specification.gaussian else 2)
    mimic = problem.own[..., problem.equation.ridge - design.shared.shape[-2], :]
    direction = (trust / trust.sum(-2, keepdim=True)).mT @ mimic
    along = Design(direction, mimic[..., None, :])
    curvature, slope = _measurement_terms(state, problem, design, working, along)
    paths = direction.flatten(1, 3)
    prior_curvature, prior_slope = precision.prior_along(prior, paths)
    total, normals = prior_curvature + torch.diag_embed(curvature), noise.normal((*slope.shape, 1))
    shift = regression.draw_coefficients(total, slope + prior_slope, None, normals)
    return state.having(states=state.states + pad((shift * paths).mT, (problem.n_globals, 0)))


def _measurement_terms(
    state: State, problem: Problem, design: Design, working: Working, along: Design
) -> tuple[PerFactor, PerFactor]:
    """The curvature and slope in δ of the log likelihood, with each β integrated out."""
    column, others = problem.equation.ridge, state.coefficients.clone()
    others[..., column].zero_()
    remainder = working.target - design.predict(others)
    gram, moment = regression.normal_equations(along, remainder, working.weights)
    prior_variance = problem.loading_prior.variance(state.loading_scales().variance())[..., column]
    absorbed = gram[..., 0, 1] / (gram[..., 1, 1] + prior_variance.reciprocal())
    loading = state.coefficients[..., 0]
    curvature = loading.square() * (gram[..., 0, 0] - absorbed * gram[..., 0, 1])
    slope = loading * (moment[..., 0] - absorbed * moment[..., 1])
    return curvature.sum(-1).flatten(1) + LEAST_CURVATURE, slope.sum(-1).flatten(1)
