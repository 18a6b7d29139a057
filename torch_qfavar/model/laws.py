"""What the parts' Pyro statements share."""

from typing import Any

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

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


class _Student(dist.StudentT):
    """PyTorch's builds a chi-squared law that checks its arguments."""

    def __init__(self, df: Tensor, loc: Tensor, scale: Tensor, validate_args: bool) -> None:
        self.df, self.loc, self.scale = torch.broadcast_tensors(df, loc, scale)
        self._chi2 = dist.Gamma(self.df / 2, torch.full_like(self.df, 0.5), validate_args=False)
        torch.distributions.Distribution.__init__(self, self.df.shape, validate_args=validate_args)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "_Student":
        return _Student(self.df, self.loc, self.scale.expand(batch_shape), **UNCHECKED)
