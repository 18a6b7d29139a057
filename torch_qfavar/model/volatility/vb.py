"""Mean-field updates of the shocks' variances, and of their Student-t mixing weights."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels import tridiagonal, volatility
from qfavar_kernels.nested import Weights
from qfavar_kernels.noise import Noise
from qfavar_kernels.tridiagonal import Walk
from qfavar_kernels.variates import draw_inverse_gamma
from qfavar_kernels.volatility import Approximation
from torch_qfavar.model.volatility.prior import VolatilityPrior

# The number of shocks that each entry stands for: 0 or 1 per period, or all of them in one entry.
Counted = Float[Tensor, "state time_or_one"]


class Shocks(NamedTuple):
    weights: Weights  # each shock's expected precision
    precision: Weights  # E[1/h], which differs from it by the Student-t mixing weight
    path: Approximation | None  # q(log h), with stochastic volatility


def init(prior: VolatilityPrior, counted: Counted, precision: Weights) -> Shocks:
    weights, site = precision * counted.clamp_max(1), torch.full_like(counted, 0.5)
    if not prior.moving:
        return Shocks(weights, precision, None)
    stiffness = torch.full_like(prior.rate, prior.shape) / prior.rate
    path = Approximation.of(Walk(site, -site * precision.log(), stiffness))
    return Shocks(weights, path.shock_precision, path)


def step(
    q: Shocks, prior: VolatilityPrior, squares: Weights, counted: Counted
) -> tuple[Shocks, Tensor]:
    """Update given E[ε²], laid out as `counted` is. Also return the likelihood's ELBO terms."""
    seen, scaled = counted.clamp_max(1), squares * q.weights / q.precision
    if q.path is None:
        shape, rate = prior.given(counted.sum(-1, keepdim=True), scaled.sum(-1, keepdim=True))
        precision = shape / rate
        path, elbo = None, shape * precision.log() - prior.rate * precision
    else:
        path, elbo = _fit_path(q.path, prior, scaled, counted)
        precision = path.shock_precision
    dof, surprise = prior.dof, precision * squares
    if dof is None:
        return Shocks(precision * seen, precision, path), elbo.sum() - (seen * surprise).sum() / 2
    misfit = (dof + 1) / 2 * (seen * (surprise / (dof - 2)).log1p()).sum()
    weights = precision * seen * (dof + 1) / (dof - 2 + surprise)
    return Shocks(weights, precision, path), elbo.sum() - misfit


def _fit_path(
    path: Approximation, prior: VolatilityPrior, squares: Weights, counted: Counted
) -> tuple[Approximation, Tensor]:
    (shape, rate), floored = _step_variance(path, prior), squares + prior.floor
    initial = prior.initial_variance
    path = volatility.improve_approximation(path, floored, counted, shape / rate, initial)
    shape, rate = _step_variance(path, prior)
    level = (counted * (path.mean + prior.floor * path.shock_precision)).sum(-1, keepdim=True) / 2
    return path, path.log_prior_and_entropy(initial) - shape * rate.log() - level


def _step_variance(path: Approximation, prior: VolatilityPrior) -> tuple[float, Tensor]:
    """The shape and rate of the best inverse gamma for the variance of a step in log h."""
    return prior.given(path.mean.shape[-1] - 1, path.squared_steps)


def draw(
    q: Shocks, prior: VolatilityPrior, counted: Counted, draws: int, noise: Noise
) -> tuple[Tensor, Tensor]:
    """Draws of h and of the variance of a step in log h."""
    if q.path is None:
        shape, _ = prior.given(counted.sum(-1, keepdim=True), 0)
        variance = draw_inverse_gamma(shape, (shape / q.precision).expand(draws, -1, -1), noise)
        return variance, torch.zeros_like(variance)
    step_shape, rate = _step_variance(q.path, prior)
    step = draw_inverse_gamma(step_shape, rate.expand(draws, -1, -1), noise)
    walk = Walk(q.path.site_precision, q.path.site_information, q.path.stiffness)
    return tridiagonal.draw_walks(walk, draws, noise).exp(), step
