"""Paths of the states. Parameters have one leading axis, of draws, each with several paths."""

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.volatility.simulate import Innovations

# Explosive paths are held this many standard deviations out, so that they stay finite and ordered.
BOUND = 1e6


def var_errors(
    parameters: Parameters, shocks: Innovations
) -> Float[Tensor, "draw path step state"]:
    """The VAR's errors e."""
    structural = (shocks.normals * shocks.scales).flatten(1, 2)
    return (structural @ parameters.impact().mT).view(shocks.normals.shape)


def state_paths(
    parameters: Parameters,
    shocks: Float[Tensor, "draw path step state"],
    start: Float[Tensor, "draw path lag state"] | None = None,
) -> Float[Tensor, "draw path step state"]:
    """Run the VAR on, by default from each draw's last states. Zero shocks give the mean."""
    lags = parameters.var_lags.shape[1]
    # With the oldest lag first, each step's regressors are one window of the path so far.
    coefficients = parameters.var_lags.flip(1).mT.flatten(1, 2)
    if start is None:
        start = parameters.states[:, None, -lags:].expand(-1, shocks.shape[1], -1, -1)
    states = torch.cat([start, shocks + parameters.var_intercept[:, None, None]], 2)
    for step in range(shocks.shape[2]):
        carried = states[:, :, step : step + lags].flatten(2) @ coefficients
        states[:, :, step + lags].add_(carried).clamp_(-BOUND, BOUND)
    return states[:, :, lags:]
