"""statsmodels' simulation smoother on the collapsed companion state of one Gibbs chain."""

from collections.abc import Callable

import numpy as np
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother

from qfavar_kernels.noise import Noise
from qfavar_kernels.precision import Evidence
from torch_qfavar.model.factors.evidence import factor_evidence
from torch_qfavar.model.measurement import gibbs as measurement
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.state import State

# Globals are known. A trace of noise keeps their prediction errors' covariance invertible.
GLOBAL_NOISE = 1e-10


def collapsed(state: State, problem: Problem) -> Evidence:
    design = problem.design(state.states)
    _, working = measurement.draw_errors(state, problem, design, Noise.seeded(0))
    return factor_evidence(problem, design, state.coefficients, working)


def factor_step(state: State, problem: Problem) -> Callable[[], np.ndarray]:
    """A function that draws the first chain's states. Building the model is not part of it."""
    strength, information = (part[0].numpy() for part in collapsed(state, problem)[:2])
    drawn = state.parameters(problem).map(lambda field: field[0])
    lags, size = drawn.var_lags.shape[:2]
    known, width = problem.globals.numpy(), lags * size
    variance = np.column_stack([np.full_like(known, GLOBAL_NOISE), 1 / strength])
    impact = drawn.impact().numpy()

    model = SimulationSmoother(k_endog=size, k_states=width, k_posdef=size)
    model.bind(np.ascontiguousarray(np.column_stack([known, information / strength])))
    model["design"] = np.eye(size, width)
    model["obs_cov"] = np.eye(size)[..., None] * variance.T
    model["transition"] = np.vstack(
        [np.hstack(drawn.var_lags.numpy()), np.eye(width - size, width)]
    )
    model["state_intercept"] = np.pad(drawn.var_intercept.numpy(), (0, width - size))
    model["selection"] = np.eye(width, size)
    model["state_cov"] = impact @ impact.T
    model.initialize_known(np.zeros(width), problem.priors.initial_variance * np.eye(width))
    smoother = model.simulation_smoother(simulation_output=SIMULATION_STATE, rng=0)

    def draw() -> np.ndarray:
        smoother.simulate()
        return smoother.simulated_state[:size].T

    return draw
