"""A normal vector within a scenario's bounds, taken one condition at a time (as in GHK)."""

from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float
from scipy import stats
from torch import Tensor

from qfavar_kernels import linalg
from qfavar_kernels.noise import Noise
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.system import Sums

_PROPOSAL = stats.t(5)  # the linear view's tails are too thin for one

PerPath = Float[Tensor, " paths"]


def distance(mean: Sums, covariance: Tensor, scenario: Scenario) -> tuple[PerPath, PerPath]:
    """The size of the least shocks that meet the conditions, and how many of those bind."""
    scores = _through(
        mean, covariance, scenario, lambda low, high: (0 * mean[:, 0]).clamp(low, high)
    )[1]
    ranged = (scenario.lower < scenario.upper).sum()
    fixed = scores.shape[1] - ranged
    return scores.norm(dim=1), fixed + (scores[:, fixed:] != 0).sum(1)


def draw(
    mean: Sums, covariance: Tensor, scenario: Scenario, proposing: bool, noise: Noise
) -> tuple[Sums, PerPath]:
    """Values that meet the conditions, and the log density of those in ranges."""
    density = torch.zeros_like(mean[:, 0])

    def pick(low: PerPath, high: PerPath) -> PerPath:
        shares = noise.uniform(low.shape).clamp(1e-12, 1 - 1e-12).cpu().numpy()
        ends = low.cpu().numpy(), high.cpu().numpy()
        if not proposing:
            return low.new_tensor(stats.truncnorm.ppf(shares, *ends))
        # On the left of zero the distribution function keeps its precision.
        sides = np.where(ends[0] > 0, -1, 1)
        first, last = (_PROPOSAL.cdf(sides * it) for it in ends)
        scores = sides * _PROPOSAL.ppf(first + shares * (last - first))
        density.add_(low.new_tensor(_PROPOSAL.logpdf(scores) - np.log(np.abs(last - first))))
        return low.new_tensor(scores)

    values, _, log_deviations = _through(mean, covariance, scenario, pick)
    return values, density - log_deviations


def _through(
    mean: Sums, covariance: Tensor, scenario: Scenario, pick: Callable[[PerPath, PerPath], PerPath]
) -> tuple[Sums, Sums, PerPath]:
    """The values; their scores, the fixed ones first; and the ranges' total log deviation."""
    ranged = scenario.lower < scenario.upper
    order, fixed = ranged.int().argsort(stable=True), int((~ranged).sum())
    root, scores = linalg.cholesky(covariance[:, order][..., order]), torch.zeros_like(mean)
    low, high = ((bound - mean)[:, order] for bound in (scenario.lower, scenario.upper))
    scores[:, :fixed] = linalg.solve_lower(root[:, :fixed, :fixed], low[:, :fixed, None])[..., 0]
    for at in range(fixed, len(order)):
        centre, deviation = (root[:, at] * scores).sum(1), root[:, at, at]
        scores[:, at] = pick((low[:, at] - centre) / deviation, (high[:, at] - centre) / deviation)
    values = mean + linalg.matvec(root, scores)[:, order.argsort()]
    log_deviations = linalg.diagonal(root)[:, fixed:].log().sum(1)
    return values.clamp(scenario.lower, scenario.upper), scores, log_deviations
