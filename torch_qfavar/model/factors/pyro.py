"""The hidden states in Pyro, with the curvature that SVI needs. The VAR gives their density."""

from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import linalg, precision, var
from qfavar_kernels.laplace import Working
from torch_qfavar.model import laws
from torch_qfavar.model.factors.evidence import factor_evidence, global_evidence
from torch_qfavar.model.sites import Expansion, Layout


def sample_states(layout: Layout) -> var.States:
    known, positions = layout.problem.globals, layout.hidden.positions
    if not len(positions):
        return known
    states = layout.states(laws.flat("hidden_states", positions.shape, known))
    if (ties := layout.problem.ties) is not None:
        gaps = layout.problem.factors(states) - ties.target
        laws.factor("ties", -(ties.precision * gaps.square()).sum((-3, -2, -1)) / 2)
    return states


def curvature(at: Expansion, layout: Layout) -> Tensor:
    """The band of the VAR's precision, plus what the observations say of each period."""
    problem, known = layout.problem, layout.problem.n_globals
    working, rows = Working(at.weights, at.weights), at.states.new_zeros(())
    for states, loadings, lagged in zip(
        at.states, at.coefficients, at.var_coefficients, strict=True
    ):
        dynamics = problem.dynamics(lagged, at.shock_weights)
        band, design = precision.Prior.of(dynamics, states, 0).band, problem.design(states)
        rows = rows + band.every_row()
        linalg.diagonal(rows[:, :, 0]).add_(band.diagonal)
        rows[:, :known, 0, :known] += global_evidence(problem, design, loadings, working)[0]
        if problem.specification.has_factors:
            evidence = factor_evidence(problem, design, loadings, working)
            linalg.diagonal(rows[:, known:, 0, known:]).add_(evidence.precision)
    hidden, lags = layout.hidden.mask.to(rows.dtype), problem.specification.lags
    later = pad(hidden, (0, 0, 0, lags)).unfold(0, lags + 1, 1).mT
    rows *= hidden[..., None, None] * later[:, None] / len(at.states)
    linalg.diagonal(rows[:, :, 0]).add_(1 - hidden)
    return rows
