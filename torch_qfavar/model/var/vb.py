"""Mean-field updates of the VAR's coefficients, given the states' means."""

from typing import NamedTuple

import torch
from torch import Tensor

from qfavar_kernels import nested, var
from qfavar_kernels.horseshoe import Scales
from qfavar_kernels.nested import Table, Weights
from qfavar_kernels.noise import Noise
from torch_qfavar.model.problem import Problem, VarCoefficients
from torch_qfavar.model.var import vb_reduced
from torch_qfavar.model.var.vb_reduced import StructureCovariance, Update


class Var(NamedTuple):
    mean: VarCoefficients  # in the form that carries the prior
    structure_covariance: StructureCovariance | None  # with the reduced form only
    scales: Scales

    def structural_mean(self) -> VarCoefficients:
        if self.structure_covariance is None:
            return self.mean
        return var.structural_form(self.mean[:, : -len(self.mean)], var.structure(self.mean))


def init(problem: Problem) -> Var:
    size, ones = problem.n_states, torch.ones_like(problem.var_prior.active)
    is_reduced = problem.specification.var_prior == "reduced"
    return Var(
        mean=torch.zeros_like(ones),
        structure_covariance=ones.new_zeros(size, size, size) if is_reduced else None,
        scales=Scales(ones, ones[:, :1] / (10 * problem.priors.var_shrinkage) ** 2),
    )


def step(q: Var, problem: Problem, table: Table, weights: Weights) -> tuple[Var, Weights, Tensor]:
    """Update the coefficients and their horseshoe. Also return E[ε²], and their ELBO terms."""
    given = (table, weights, problem.var_prior.variance(q.scales.variance()))
    if q.structure_covariance is None:
        update = _update_structural(*given)
    else:
        update = vb_reduced.update(q.mean, q.structure_covariance, given)
    scales, prior = problem.var_prior.fit(q.scales, update.mean.square() + update.variance)
    fitted = Var(update.mean, update.structure_covariance, scales)
    return fitted, update.shock_squares, prior + update.log_determinant / 2


def _update_structural(table: Table, weights: Weights, prior_variance: VarCoefficients) -> Update:
    moments = nested.nested_moments(table, weights, prior_variance)
    squares = nested.residuals(table, moments.mean).square()
    squares = squares.sum(-1, keepdim=True) if weights.shape[-1] == 1 else squares
    total = moments.log_determinant.sum()
    return Update(moments.mean, moments.variance, total, squares + moments.fitted_variance)


def draw(
    q: Var, problem: Problem, table: Table, weights: Weights, draws: int, noise: Noise
) -> VarCoefficients:
    """Draws of the coefficients, in structural form, along a new first axis."""
    given = (table, weights, problem.var_prior.variance(q.scales.variance()))
    if q.structure_covariance is None:
        return nested.draw_nested(*given, noise, draws).movedim(-1, 0)
    return vb_reduced.draw(q.mean, q.structure_covariance, given, draws, noise)
