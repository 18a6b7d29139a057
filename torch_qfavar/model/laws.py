"""What the parts' Pyro statements share."""

import math
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from jaxtyping import Float
from pyro.distributions import constraints
from torch import Tensor

from torch_qfavar.model.sites import Layout

# Supports hold by construction, and checking them would wait for the device.
UNCHECKED: dict[str, Any] = {"validate_args": False}


def sample(name: str, law: Any, shape: Any) -> Tensor:
    return pyro.sample(name, law.expand(shape).to_event(len(shape)))


def factor(name: str, log_factor: Tensor) -> None:
    """`pyro.factor`, without its check."""
    unit = dist.Unit(log_factor, **UNCHECKED)
    pyro.sample(name, unit, obs=unit.sample(), infer={"is_auxiliary": True})


def flat(name: str, shape: Any, like: Tensor) -> Tensor:
    """A site whose density a factor gives. Its normal only offers Pyro a first value."""
    return sample(name, normal(like.new_ones(())).mask(False), shape)


def normal(deviation: Tensor) -> Any:
    return dist.Normal(torch.zeros_like(deviation), deviation, **UNCHECKED)


def student(dof: float, scale: Tensor) -> Any:
    return _Student(scale.new_full((), dof), scale.new_zeros(()), scale, **UNCHECKED)


def inverse_gamma(shape: float, rate: Tensor) -> Any:
    return dist.InverseGamma(rate.new_full((), shape), rate, **UNCHECKED)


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


class _Student(dist.StudentT):
    """PyTorch's builds a chi-squared law that checks its arguments."""

    def __init__(self, df: Tensor, loc: Tensor, scale: Tensor, validate_args: bool) -> None:
        self.df, self.loc, self.scale = torch.broadcast_tensors(df, loc, scale)
        self._chi2 = dist.Gamma(self.df / 2, torch.full_like(self.df, 0.5), validate_args=False)
        torch.distributions.Distribution.__init__(self, self.df.shape, validate_args=validate_args)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "_Student":
        return _Student(self.df, self.loc, self.scale.expand(batch_shape), **UNCHECKED)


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
