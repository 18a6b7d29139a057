"""The horseshoe prior, as Pyro sites."""

import math
from typing import Any

import pyro.distributions as dist
import torch
from jaxtyping import Float
from pyro.distributions import constraints
from torch import Tensor

from torch_qfavar.model.laws import UNCHECKED, sample
from torch_qfavar.model.sites import Layout


def horseshoe(block: str, shared_shape: Any, local_shape: Any, layout: Layout) -> Tensor:
    """Sample a block's scales, and return each coefficient's prior standard deviation."""
    problem = layout.problem
    law = _LogHalfCauchy(problem.values.new_full((), math.log(problem.priors.horseshoe_bound)))
    shared = sample(f"{block}_log_shared", law, shared_shape)
    local = sample(f"{block}_log_local", law, local_shape)
    return layout.prior_variance(block, shared, local).sqrt()


def log_scale(variance: Tensor, layout: Layout) -> Tensor:
    """VB may leave a scale on its bound, which is infinitely far out for a gradient method."""
    inside = 0.9 * math.log(layout.problem.priors.horseshoe_bound)
    return (variance.log() / 2).clamp(-inside, inside)


class _LogHalfCauchy(dist.TorchDistribution):
    """The log of a standard half-Cauchy variate, cut to lie within ±limit."""

    arg_constraints: dict[str, Any] = {}
    has_rsample = True

    def __init__(self, limit: Float[Tensor, ""], batch_shape: Any = ()) -> None:
        self.limit = limit
        super().__init__(torch.Size(batch_shape), **UNCHECKED)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return constraints.interval(-self.limit, self.limit)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "_LogHalfCauchy":
        return _LogHalfCauchy(self.limit, batch_shape)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        share = self.limit.new_empty(self._extended_shape(sample_shape)).uniform_(-1, 1)
        return (share * self.limit.sinh().atan()).tan().asinh()

    def log_prob(self, value: Tensor) -> Tensor:
        return -(2 * value.cosh() * self.limit.sinh().atan()).log()
