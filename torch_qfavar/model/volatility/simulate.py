"""The shocks of the periods after the sample."""

from typing import NamedTuple

from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification

_MAX_LOG_VOLATILITY_CHANGE = 50.0


class Innovations(NamedTuple):
    """The VAR's structural shocks, relative to their last standard deviation, as a product."""

    normals: Float[Tensor, "draw path step state"]
    scales: Float[Tensor, "draw #path step state"]  # from moving volatility and fat tails


def innovations(
    parameters: Parameters, specification: Specification, noise: Noise, paths: int, steps: int
) -> Innovations:
    draws, size = parameters.var_intercept.shape
    shape = (draws, paths, steps, size)
    normals = noise.normal(shape)
    scales = normals.new_ones(draws, 1, steps, size)
    if (dof := specification.shock_dof) is not None:
        scales = ((dof / 2 - 1) / noise.gamma(dof / 2, shape)).sqrt()
    if specification.stochastic_volatility:
        walk = noise.normal(shape).cumsum(2) * parameters.volatility_step.sqrt()[:, None, None]
        scales = scales * (walk.clamp_max(_MAX_LOG_VOLATILITY_CHANGE) / 2).exp()
    return Innovations(normals, scales)


def feedback(
    parameters: Parameters,
    drivers: Float[Tensor, "draw path driver"],
    last: Float[Tensor, "#path driver"],
) -> Float[Tensor, "draw path state"]:
    """The factor by which the drivers have moved the shocks' deviations since the last period."""
    return ((drivers - last) @ parameters.volatility_effects.mT / 2).exp()
