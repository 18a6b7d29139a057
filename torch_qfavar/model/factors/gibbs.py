"""Conditionals of the factors and of missing globals."""

from collections.abc import Callable
from functools import partial

from torch.nn.functional import pad

from qfavar_kernels import banded, kalman, precision
from qfavar_kernels.laplace import Working
from qfavar_kernels.noise import Noise
from qfavar_kernels.regression import Design
from qfavar_kernels.var import Dynamics, States
from torch_qfavar.model.factors.prior import Factors, is_opposed
from torch_qfavar.model.measurement.evidence import factor_evidence, global_evidence
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State, where_chains

StateSampler = Callable[[precision.Prior, precision.Evidence, Noise], States]

# "precision" is banded Cholesky on a CPU, and elsewhere the same as "cyclic".
STATE_SAMPLERS: dict[str, StateSampler] = {
    "precision": precision.draw_hidden,
    "cyclic": partial(precision.draw_hidden, solver=banded.draw_cyclic),
    "kalman": kalman.draw_hidden,
}


def draw_factors(
    state: State,
    design: Design,
    working: Working,
    prior: precision.Prior,
    sampler: str,
    noise: Noise,
) -> State:
    evidence = factor_evidence(design, state.coefficients, working)
    return state._replace(states=STATE_SAMPLERS[sampler](prior, evidence, noise))


def keep_aligned(new: State, old: State, problem: Problem, reference: Factors | None) -> State:
    """Refuse opposed factors. Flipping them would break the anchor, and change the posterior."""
    if reference is None:
        return new
    against = is_opposed(problem.factors(new.states), reference)
    return new._replace(states=where_chains(against, old.states, new.states))


def draw_missing_globals(
    state: State, problem: Problem, working: Working, dynamics: Dynamics, noise: Noise
) -> State:
    assert problem.global_gaps is not None
    design = problem.design(state.states)
    curvature, gradient = global_evidence(problem, design, state.coefficients, working)
    normals = noise.normal((*gradient.shape, 1))
    step = precision.draw_gaps(
        dynamics, state.states, problem.global_gaps, curvature, gradient, normals
    )
    factors = problem.n_states - problem.n_globals
    return state._replace(states=state.states + pad(step[..., 0], (0, factors)))
