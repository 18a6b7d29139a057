"""What the pooled observations say about the coefficients, the factors and the globals."""

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels import composite, linalg
from qfavar_kernels.composite import Joined, Pooled, Square
from qfavar_kernels.regression import Design
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.problem import Problem

Joint = Float[Tensor, "*batch indicator time component component"]
Information = Float[Tensor, "*batch indicator time component"]


def coefficient_system(
    design: Design, pooled: Pooled, variance: Coefficients
) -> tuple[Square, Joined]:
    """The precision and information of each series' coefficients, given their prior variance."""
    precision, information = composite.normal_equations(design, pooled)
    linalg.diagonal(precision).add_(composite.joined(variance).reciprocal())
    return precision, information


def on_factors(
    design: Design, coefficients: Coefficients, pooled: Pooled, covariance: Square | None = None
) -> tuple[Joint, Information]:
    """With a covariance, the coefficients are its mean, and the result is an expectation."""
    mean, size = composite.joined(coefficients), coefficients.shape[-3]
    products = mean[..., :size, None] * mean[..., None, :]
    if covariance is not None:
        products = products + covariance[..., :size, :]
    return composite.collapse(design, mean[..., :size], products, pooled)


def on_globals(
    problem: Problem, design: Design, coefficients: Coefficients, pooled: Pooled
) -> tuple[Float[Tensor, "*batch time global global"], Float[Tensor, "*batch time global"]]:
    """The curvature and gradient, at the design's values."""
    loadings = problem.equation.on_states(coefficients, problem.n_globals)
    pull = pooled.information - composite.weighted(pooled.precision, design.predict(coefficients))
    products = loadings[..., :, None, :, :, None] * loadings[..., None, :, :, None, :]
    curvature = torch.einsum("...ikljt,...ikljgh->...tgh", pooled.precision, products)
    return curvature, torch.einsum("...ikjt,...ikjg->...tg", pull, loadings)
