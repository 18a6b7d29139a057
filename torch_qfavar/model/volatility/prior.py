"""The prior on the shocks' variances h."""

from typing import Any, NamedTuple

from torch import Tensor

from qfavar_kernels.volatility import Mixture
from torch_qfavar.model.specification import Specification

# A moving scale takes the quick changes. A walk that took them too would count them twice.
STIFFER = 100


class VolatilityPrior(NamedTuple):
    """An inverse gamma on h or, if log h is a random walk, on the variance of its steps."""

    moving: bool
    dof: float | None  # of Student-t shocks
    shape: float
    rate: float
    floor: float  # what a walk's factor exp(−rate × mean of 1/h) adds to each squared shock
    initial_variance: float  # of a walk
    mixture: Mixture

    @classmethod
    def of(cls, specification: Specification, periods: int, like: Tensor) -> "VolatilityPrior":
        priors, moving = specification.priors, specification.stochastic_volatility
        stiffer = STIFFER if specification.moving_scale and priors.usual_volatility else 1
        return cls(
            moving,
            specification.shock_dof,
            priors.volatility_shape * stiffer if moving else priors.shock_shape,
            priors.volatility_rate if moving else priors.shock_rate,
            2 * priors.shock_rate / (periods - specification.lags),
            priors.log_volatility_variance,
            Mixture.on(like.device, like.dtype),
        )

    def given(self, count: Any, squares: Any) -> tuple[Any, Any]:
        """The posterior's shape and rate, from the sum of so many squared shocks or steps."""
        return self.shape + count / 2, self.rate + squares / 2
