"""Mean-field updates with the horseshoe on the reduced form: one normal per row of Φ and of B."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels import linalg, nested, regression, triangular, var
from qfavar_kernels.nested import Table, Weights
from qfavar_kernels.noise import Noise
from torch_qfavar.model.problem import VarCoefficients

StructureCovariance = Float[Tensor, "state state state"]  # of each row of B
Given = tuple[Table, Weights, VarCoefficients]  # the last is the prior variance

# Rows of Φ are strongly coupled through B, and a pass over their means costs little.
PASSES = 3


class Update(NamedTuple):
    """q of the VAR's coefficients, in the form that carries the prior."""

    mean: VarCoefficients
    variance: VarCoefficients
    log_determinant: Tensor
    shock_squares: Weights  # E[ε²] in each period or, with constant weights, their sum
    structure_covariance: StructureCovariance | None = None


def update(mean: VarCoefficients, covariance: StructureCovariance, given: Given) -> Update:
    """`mean` holds (v, Φ_1, …, Φ_p, I − B)."""
    size, (_, weights, prior_variance) = len(mean), given
    system = _system(mean, covariance, given)
    factors, reduced = system.conditional_factors(), mean[:, :-size]
    for _ in range(PASSES):
        reduced = triangular.sweep_equations(system, factors, reduced, torch.zeros_like(reduced))
    root = linalg.invert_lower(factors)
    variance = root.square().sum(-2)
    residuals = system.targets - reduced @ system.regressors.mT
    if weights.shape[-1] == 1:
        own = system.shock_precision[..., 0].diagonal()[:, None]
        spread = (1 - variance / system.prior_variance).sum(-1, keepdim=True) / own
    else:
        spread = (root @ system.regressors.mT).square().sum(-2)
    below = _fit_structure(residuals, spread, weights, prior_variance[:, -size:])
    products = _row_products(below.mean, below.covariance)
    squares = ((products @ residuals) * residuals).sum(-2)
    squares = squares.sum(-1, keepdim=True) if weights.shape[-1] == 1 else squares
    return Update(
        torch.cat([reduced, below.mean], -1),
        torch.cat([variance, linalg.diagonal(below.covariance)], -1),
        below.log_determinant - linalg.log_determinant(factors).sum(),
        squares + linalg.diagonal(products) @ spread,
        below.covariance,
    )


def _row_products(below: Tensor, covariance: StructureCovariance) -> StructureCovariance:
    """E[b b'] for each row b of B."""
    rows = var.structure(below)
    return rows[:, :, None] * rows[:, None, :] + covariance


def _system(
    mean: VarCoefficients, covariance: StructureCovariance, given: Given
) -> triangular.System:
    size, (table, weights, prior_variance) = len(mean), given
    precision = _row_products(mean[:, -size:], covariance).movedim(0, -1) @ weights
    return triangular.System(
        table[:, :-size], table[:, -size:].mT, precision, prior_variance[:, :-size]
    )


def _fit_structure(
    residuals: Tensor, spread: Tensor, weights: Weights, prior_variance: Tensor
) -> regression.Moments:
    """Each residual on those before it. Their uncertainty, `spread`, acts as a ridge."""
    active = nested.active_columns(len(residuals), len(residuals), residuals)
    both = active[:, :, None] * active[:, None, :]
    ridge = torch.where(active > 0, prior_variance.reciprocal() + weights @ spread.mT, 1.0)
    precision = nested.weighted_gram(residuals.mT, weights) * both + torch.diag_embed(ridge)
    information = (weights * residuals) @ residuals.mT * active
    moments = regression.coefficient_moments(precision, information, None)
    return moments._replace(covariance=moments.covariance * both)


def draw(
    mean: VarCoefficients, covariance: StructureCovariance, given: Given, draws: int, noise: Noise
) -> VarCoefficients:
    """Draws in structural form, along a new first axis."""
    size = len(mean)
    active = nested.active_columns(size, size, mean)
    factors = _system(mean, covariance, given).conditional_factors()
    root = linalg.cholesky(covariance + torch.diag_embed(1 - active)) * active[..., None]
    normals = noise.normal((*mean.shape, draws))
    steps = [linalg.solve_transposed(factors, normals[:, :-size]), root @ normals[:, -size:]]
    drawn = mean + torch.cat(steps, -2).movedim(-1, 0)
    return var.structural_form(drawn[..., :-size], var.structure(drawn))
