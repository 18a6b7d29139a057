"""Dispersed starting points, without which R-hat would mean nothing."""

import torch

from qfavar_kernels.noise import Noise
from torch_qfavar.inference.vb.ascent import first_iterate, static_step
from torch_qfavar.inference.warm import WarmStart
from torch_qfavar.model.factors.evidence import average_factors, unit_loadings
from torch_qfavar.model.factors.prior import Factors
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State

# Enough to settle which way a factor points.
SIGN_ITERATIONS = 20


def init(problem: Problem, chains: int, noise: Noise, reference: Factors | None = None) -> State:
    """Each chain's factors follow its own random mix of countries, with noise of 0.3 standard
    deviations. Variances and shrinkage start several times too large or too small."""
    specification, size = problem.specification, problem.n_states
    factors = average_factors(problem, noise.exponential((chains, *problem.shape, 1)))
    factors = factors + 0.3 * noise.normal(factors.shape)
    if reference is not None:
        factors = torch.where((factors * reference).sum(-1, keepdim=True) < 0, -factors, factors)
    coefficients = unit_loadings(problem, (chains,))
    var_coefficients = coefficients.new_zeros(chains, *problem.var_prior.active.shape)
    persistence = torch.diag_embed(0.95 * noise.uniform((chains, size)))
    var_coefficients[..., 1 : 1 + size] = persistence
    periods = problem.periods - specification.lags if specification.stochastic_volatility else 1
    step = problem.volatility.rate / problem.volatility.shape

    def scattered(centre: float | torch.Tensor, *shape: int) -> torch.Tensor:
        return centre * noise.normal((chains, *shape, 1)).exp()

    return State(
        coefficients=coefficients,
        loading_local=torch.ones_like(coefficients),
        loading_shared=_bounded(scattered(1.0, *problem.shape), problem),
        scale=scattered(0.2, *problem.scale_sizes),
        states=problem.states(factors),
        var_coefficients=var_coefficients,
        var_local=torch.ones_like(var_coefficients),
        var_shared=_bounded(scattered(0.01, size), problem),
        shock_variance=scattered(0.2, size).repeat(1, 1, periods),
        volatility_step=scattered(step, size) * specification.stochastic_volatility,
        volatility_effects=coefficients.new_zeros(chains, size, problem.volatility.n_drivers),
    )


def _bounded(variance: torch.Tensor, problem: Problem) -> torch.Tensor:
    bound = problem.priors.horseshoe_bound
    return variance.clamp(bound**-2, bound**2)


def sign_reference(problem: Problem) -> Factors | None:
    """With anchored loadings, the variational factors that the sampled ones must move with."""
    specification = problem.specification
    if specification.normalization != "anchor" or not specification.has_factors:
        return None
    current = first_iterate(problem)
    for _ in range(SIGN_ITERATIONS):
        current, _elbo = static_step(current, problem)
    return current.q.factors - current.q.factors.mean(-1, keepdim=True)


def carried_over(fresh: State, problem: Problem, warm: WarmStart, rows: slice) -> State:
    """These chains' last state in an earlier fit, moved to the new panel's dates."""
    like = fresh.scale
    state = State(*(warm.get(name, like) for name in State._fields))._replace(
        states=warm.over_periods("states", like, -2),
        shock_variance=warm.over_shocks("shock_variance", like),
    )
    state = State(*(field[rows] for field in state))
    return state._replace(states=problem.states(problem.factors(state.states)))
