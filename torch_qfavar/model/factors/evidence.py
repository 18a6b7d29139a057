"""What the data say about the states: exactly, given the coefficients, and as a first guess."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.composite import Pooled
from qfavar_kernels.laplace import Working
from qfavar_kernels.precision import Evidence
from qfavar_kernels.regression import Design, collapse
from torch_qfavar.model.basis import evidence as basis
from torch_qfavar.model.factors.prior import Factors
from torch_qfavar.model.measurement.equation import Coefficients
from torch_qfavar.model.problem import Problem


def factor_evidence(
    problem: Problem, design: Design, coefficients: Coefficients, working: Working | Pooled
) -> Evidence:
    """Collapse each (indicator, level)'s countries into one observation of its factor."""
    if isinstance(working, Pooled):
        joint, information = basis.on_factors(design, coefficients, working)
        tied = with_ties(problem, torch.zeros_like(information.mT), information.mT)
        return Evidence(_by_period(tied[0]), _by_period(tied[1]), joint.transpose(-4, -3))
    products = coefficients[..., :1] * coefficients
    collapsed = with_ties(problem, *collapse(design, coefficients[..., 0], products, *working))
    return Evidence(*map(_by_period, collapsed))


def _by_period(values: Factors) -> Float[Tensor, "*batch time factor"]:
    return values.flatten(-3, -2).mT


def with_ties(problem: Problem, strength: Factors, information: Factors) -> tuple[Factors, Factors]:
    if (ties := problem.ties) is None:
        return strength, information
    return strength + ties.precision, information + ties.precision * ties.target


def global_evidence(
    problem: Problem, design: Design, coefficients: Coefficients, working: Working | Pooled
) -> tuple[Float[Tensor, "*batch time global global"], Float[Tensor, "*batch time global"]]:
    """The curvature and gradient of the log likelihood in the globals, at the design's values."""
    if isinstance(working, Pooled):
        return basis.on_globals(problem, design, coefficients, working)
    loadings = problem.equation.on_states(coefficients, problem.n_globals).flatten(-4, -2)
    pull = working.weights * (working.target - design.predict(coefficients))
    products = (loadings[..., None] * loadings[..., None, :]).flatten(-2)
    curvature = working.weights.flatten(-4, -2).mT @ products
    return curvature.unflatten(-1, (problem.n_globals,) * 2), pull.flatten(-4, -2).mT @ loadings


def average_factors(
    problem: Problem, country_weights: Float[Tensor, "*batch indicator level country 1"]
) -> Factors:
    """A weighted mean over countries, moved toward each level's side of the distribution."""
    weights = country_weights * problem.weights
    total = weights.sum(-2).clamp_min(1e-6)
    values = problem.values * _orientation(problem)
    mean = (weights * values).sum(-2) / total
    variance = (weights * (values - mean[..., None, :]).square()).sum((-2, -1)) / total.sum(-1)
    if problem.grid:  # a normal distribution: a level and a spread
        spread = variance[..., 1:2, None].sqrt().expand(*mean.shape[:-2], 1, problem.periods)
        return pad(torch.cat([mean[..., :1, :], spread], -2), (0, 0, 0, problem.shape[1] - 2))
    scores = 2**0.5 * torch.erfinv(2 * problem.levels[..., 0] - 1)
    return mean + scores * variance.sqrt()[..., None] / 2


def _orientation(problem: Problem) -> Tensor:
    """−1 throughout a factor whose anchor moves against the other countries, else 1."""
    if problem.specification.normalization == "mean" or problem.normalization is None:
        return torch.ones_like(problem.levels[:1])
    anchor = (problem.normalization.weights[..., None] * problem.values).sum(-2, keepdim=True)
    agreement = (anchor * problem.values).sum((-2, -1), keepdim=True)
    return 1 - 2 * (agreement < 0).to(agreement.dtype)


def unit_loadings(problem: Problem, batch: tuple[int, ...]) -> Coefficients:
    """λ = 1 and the rest zero, which meets either normalisation."""
    first = problem.values.new_full((*batch, *problem.shape, 1), problem.specification.has_factors)
    return pad(first, (0, len(problem.loading_prior.active) - 1))
