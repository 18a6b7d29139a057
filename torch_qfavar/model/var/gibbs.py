"""Conditionals of the VAR's coefficients and their horseshoe."""

import torch
from jaxtyping import Bool
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import nested, triangular, var
from qfavar_kernels.nested import Table, Weights
from qfavar_kernels.noise import Noise
from qfavar_kernels.stability import spectral_radius
from torch_qfavar.model.problem import Problem, VarCoefficients
from torch_qfavar.model.state import State, where_chains
from torch_qfavar.model.var.prior import WARMUP_RADIUS


def draw_var(
    state: State, problem: Problem, table: Table, weights: Weights, warming: bool, noise: Noise
) -> tuple[State, Bool[Tensor, " chain"]]:
    """Draw the coefficients and their horseshoe scales. Also say which draws were unstable."""
    prior = problem.var_prior
    variance = prior.variance(state.var_scales().variance())
    reduced = problem.specification.var_prior == "reduced"
    if reduced:
        proposal = _draw_reduced_lags(state.var_coefficients, table, weights, variance, noise)
    else:
        proposal = nested.draw_nested(table, weights, variance, noise)[..., 0]
    coefficients, unstable = _keep_stable(proposal, state, problem, warming)
    shrunk = coefficients
    if reduced:
        shrunk = pad(var.stacked_reduced_form(coefficients), (0, problem.n_states))
        coefficients = _draw_structure(shrunk, table, weights, variance, noise)
    local, shared = prior.draw(state.var_scales(), shrunk, noise)
    drawn = state.having(var_coefficients=coefficients, var_local=local, var_shared=shared)
    return drawn, unstable


def _draw_reduced_lags(
    coefficients: VarCoefficients, table: Table, weights: Weights, variance: Tensor, noise: Noise
) -> VarCoefficients:
    structure, reduced = var.structure(coefficients), var.stacked_reduced_form(coefficients)
    width = reduced.shape[-1]
    shock_precision = torch.einsum("...ij,...ik,...it->...jkt", structure, structure, weights)
    system = triangular.System(
        table[..., :width], table[..., width:].mT, shock_precision, variance[..., :width]
    )
    normals = noise.normal(reduced.shape)
    reduced = triangular.sweep_equations(system, system.conditional_factors(), reduced, normals)
    return var.structural_form(reduced, structure)


def _draw_structure(
    reduced: VarCoefficients, table: Table, weights: Weights, variance: Tensor, noise: Noise
) -> VarCoefficients:
    """B given Φ: each reduced-form residual regressed on those before it."""
    size = reduced.shape[-2]
    residuals = nested.residuals(table, reduced).mT
    below = nested.draw_nested(residuals, weights, variance[..., -size:], noise)[..., 0]
    return var.structural_form(reduced[..., :-size], var.structure(below))


def _keep_stable(
    proposal: VarCoefficients, state: State, problem: Problem, warming: bool
) -> tuple[VarCoefficients, Bool[Tensor, " chain"]]:
    """Keeping the last value is an exact Metropolis step for the prior cut to stable VARs."""
    if not problem.specification.stationary:
        return proposal, proposal.new_zeros(len(proposal), dtype=torch.bool)
    radius = spectral_radius(var.reduced_form(proposal)[1])
    unstable = radius >= 1
    fallback = var.damped(proposal, WARMUP_RADIUS / radius) if warming else state.var_coefficients
    return where_chains(unstable, fallback, proposal), unstable
