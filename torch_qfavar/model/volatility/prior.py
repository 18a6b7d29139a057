"""The prior on the shocks' variances h."""

from typing import Any, NamedTuple

from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.driven import Design
from qfavar_kernels.volatility import Mixture
from torch_qfavar.model.priors import Priors
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import Specification

# Each of these applies only while its prior is the default.
# A moving scale takes the quick changes. A walk that took them too would count them twice.
STIFFER = 100
# In a frame the factors are noisy, and the data say little of the small variances between levels.
# Chains cross that flat region too slowly, so the factors' rate is this many times the globals'.
HIGHER_FLOOR = 50
SHAPE_FLOOR = 5  # the same for a basis's later components, whose variance is mostly the floor's

PerState = Float[Tensor, "state 1"]


class VolatilityPrior(NamedTuple):
    """An inverse gamma on h or, if log h is a random walk, on the variance of its steps."""

    moving: bool
    dof: float | None  # of Student-t shocks
    shape: float
    rate: PerState
    floor: PerState  # what a walk's factor exp(−rate × mean of 1/h) adds to each squared shock
    initial_variance: float  # of a walk
    mixture: Mixture
    design: Design | None  # of the drivers, from period p on

    @classmethod
    def of(cls, specification: Specification, sample: Sample, like: Tensor) -> "VolatilityPrior":
        priors, moving = specification.priors, specification.stochastic_volatility
        stiffer = STIFFER if specification.moving_scale and priors.usual_volatility else 1
        shape = priors.volatility_shape * stiffer if moving else priors.shock_shape
        equation, drivers = sample.equation, sample.drivers.values[specification.lags :].numpy()
        walk = priors.volatility_rate / shape, priors.log_volatility_variance
        rate = like.new_full((equation.n_states, 1), priors.shock_rate)
        # No scale moves the globals, so their walks keep their size. Otherwise one outlier would
        # decide their drivers' effects, and chains would disagree on which.
        step_rate = like.new_full(rate.shape, priors.volatility_rate)
        step_rate[: equation.n_globals] *= stiffer
        if equation.framed and priors.shock_rate == Priors.shock_rate:
            floors = rate.new_full(equation.sources.shape[:2], SHAPE_FLOOR)
            floors[:, equation.located] = HIGHER_FLOOR
            rate[equation.n_globals :] *= floors.view(-1, 1)[: len(rate) - equation.n_globals]
        return cls(
            moving,
            specification.shock_dof,
            shape,
            step_rate if moving else rate,
            2 * rate / len(drivers),
            priors.log_volatility_variance,
            Mixture.on(like.device, like.dtype),
            Design.of(drivers, *walk, like) if drivers.size else None,
        )

    @property
    def n_drivers(self) -> int:
        return self.design.drivers.shape[1] if self.design else 0

    def given(self, count: Any, squares: Any) -> tuple[Any, Any]:
        """The posterior's shape and rate, from the sum of so many squared shocks or steps."""
        return self.shape + count / 2, self.rate + squares / 2
