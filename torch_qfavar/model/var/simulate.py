"""Paths of the states. Parameters have one leading axis, of draws, each with several paths."""

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.linalg import identity_like, solve_lower
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.volatility.simulate import Innovations

# Explosive paths are held this many standard deviations out, so that they stay finite and ordered.
BOUND = 1e6
# Explosive responses are held here, so that even their squares stay finite.
CEILING = 1e100

Columns = Float[Tensor, "draw state column"]  # one for each impulse
Window = Float[Tensor, "draw path lagged_state"]  # the last p states, the oldest first


class Var:
    """Each draw's VAR, for its paths."""

    def __init__(self, parameters: Parameters) -> None:
        self._intercept, self._lags = (
            parameters.var_intercept[:, None],
            parameters.var_lags.shape[1],
        )
        self._coefficients = parameters.var_lags.flip(1).mT.flatten(1, 2)
        identity = identity_like(parameters.structure)
        self.impact = solve_lower(parameters.structure, identity)  # B⁻¹

    def window(self, states: Float[Tensor, "draw path time state"]) -> Window:
        return states[:, :, -self._lags :].flatten(2)

    def errors(self, shocks: Tensor) -> Tensor:
        return shocks @ self.impact.mT

    def step(self, window: Window, errors: Tensor) -> tuple[Window, Tensor]:
        states = (errors + self._intercept + window @ self._coefficients).clamp_(-BOUND, BOUND)
        return torch.cat([window[..., states.shape[-1] :], states], -1), states


def var_errors(
    parameters: Parameters, shocks: Innovations
) -> Float[Tensor, "draw path step state"]:
    """The VAR's errors e, if nothing drives their volatility."""
    structural = (shocks.normals * shocks.scales).flatten(1, 2)
    return (structural @ parameters.impact().mT).view(shocks.normals.shape)


def state_paths(
    parameters: Parameters, errors: Float[Tensor, "draw path step state"]
) -> Float[Tensor, "draw path step state"]:
    """Run the VAR on from each draw's last states."""
    var, states = Var(parameters), []
    window = var.window(parameters.states[:, None].expand(-1, errors.shape[1], -1, -1))
    for own in errors.unbind(2):
        window, latest = var.step(window, own)
        states.append(latest)
    return torch.stack(states, 2)


def product(left: Tensor, right: Tensor) -> Tensor:
    """NumPy multiplies many small matrices several times faster than PyTorch does on a CPU."""
    if left.device.type != "cpu":
        return left @ right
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
