"""Conditionals of the measurement equations. A series' components are drawn together."""

from qfavar_kernels import composite, regression
from qfavar_kernels.composite import Pooled
from qfavar_kernels.noise import Noise
from qfavar_kernels.regression import Design
from qfavar_kernels.variates import draw_inverse_gamma
from torch_qfavar.model.basis.evidence import coefficient_system
from torch_qfavar.model.basis.prior import joined_totals
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State


def draw_errors(
    state: State, problem: Problem, design: Design, noise: Noise
) -> tuple[State, Pooled]:
    """Draw σ with the mixing variables integrated out, and then those."""
    assert problem.grid is not None
    seen = design.predict(state.coefficients), problem.values, problem.weights
    rate = problem.scale_rate + composite.check_loss(*seen, problem.grid)
    scale = draw_inverse_gamma(problem.scale_shape, rate, noise)
    return state.having(scale=scale), composite.draw_pooled(*seen, scale, problem.grid, noise)


def draw_loadings(
    state: State, problem: Problem, design: Design, pooled: Pooled, noise: Noise
) -> State:
    """Draw the coefficients under the normalisation, and then their horseshoe scales."""
    prior, size = problem.loading_prior, problem.shape[1]
    system = coefficient_system(design, pooled, prior.variance(state.loading_scales().variance()))
    totals, normals = (
        joined_totals(problem.normalization, size),
        noise.normal((*system[1].shape, 1)),
    )
    drawn = regression.draw_coefficients(*system, totals, normals)[..., 0]
    coefficients = composite.apart(drawn, size).contiguous()
    local, shared = prior.draw(state.loading_scales(), coefficients, noise)
    return state.having(coefficients=coefficients, loading_local=local, loading_shared=shared)
