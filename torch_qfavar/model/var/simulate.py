"""Paths of the states. Parameters have one leading axis, of draws, each with several paths."""

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.volatility.simulate import Innovations

# Explosive paths are held this many standard deviations out, so that they stay finite and ordered.
BOUND = 1e6
# Explosive responses are held here, so that even their squares stay finite.
CEILING = 1e100

Columns = Float[Tensor, "draw state column"]  # one for each impulse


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


def product(left: Tensor, right: Tensor) -> Tensor:
    """NumPy multiplies many small matrices several times faster than PyTorch does on a CPU."""
    return torch.from_numpy(left.numpy() @ right.numpy())


class Transition:
    """s_t = Φ_1 s_t−1 + … + Φ_p s_t−p + impulse, from rest."""

    def __init__(self, parameters: Parameters, columns: int) -> None:
        draws, lags, size, _ = parameters.var_lags.shape
        self._coefficients = parameters.var_lags.movedim(1, 2).flatten(2)
        self._past = self._coefficients.new_zeros(draws, lags * size, columns)

    def push(self, states: Columns) -> Columns:
        self._past = torch.cat([states, self._past[:, : -states.shape[1]]], 1)
        return states

    def step(self, impulse: Columns | None = None) -> Columns:
        states = product(self._coefficients, self._past)
        if impulse is not None:
            states += impulse
        return self.push(states.clamp_(-CEILING, CEILING))
