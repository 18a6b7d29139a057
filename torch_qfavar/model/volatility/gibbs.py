"""Conditionals of the shocks' variances, and of their Student-t mixing weights."""

from qfavar_kernels import driven, nested, var, volatility
from qfavar_kernels.nested import Weights
from qfavar_kernels.noise import Noise
from qfavar_kernels.variates import draw_inverse_gamma
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State


def draw_shock_weights(state: State, problem: Problem, noise: Noise) -> Weights:
    """Each shock's precision. A Student-t shock is normal given a gamma mixing weight."""
    if (dof := problem.volatility.dof) is None:
        return state.shock_variance.reciprocal()
    table = var.lag_table(state.states, problem.specification.lags)
    squares = nested.residuals(table, state.var_coefficients).square()
    rate = ((dof - 2) * state.shock_variance + squares) / 2
    return noise.gamma((dof + 1) / 2, rate.shape) / rate


def draw_shock_variance(
    state: State, problem: Problem, squares: Weights, weights: Weights, noise: Noise
) -> State:
    """Given the squared shocks."""
    prior = problem.volatility

    def variance_of(squares: Weights) -> Weights:
        return draw_inverse_gamma(*prior.given(squares.shape[-1], squares.sum(-1, True)), noise)

    if prior.dof is not None:
        squares = squares * weights * state.shock_variance
    if not prior.moving:
        return state.having(shock_variance=variance_of(squares))
    path, effects, design = state.shock_variance.log(), state.volatility_effects, prior.design
    squares, given = squares + prior.floor, (state.volatility_step, prior.initial_variance)
    if design:
        walk = path - design.push(effects)
        effects, path = driven.draw_effects(effects, walk, squares, *given, design, noise)
        squares = squares * (-design.push(effects)).exp()
    path = volatility.draw_log_variance(path, squares, *given, prior.mixture, noise)
    step = variance_of(path.diff().square())
    variance = (path + design.push(effects) if design else path).exp()
    return state.having(shock_variance=variance, volatility_step=step, volatility_effects=effects)
