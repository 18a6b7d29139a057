"""Shocks under which the states pass through given values (Waggoner and Zha 1999).

This is batched PyTorch that never waits for the host.
"""

from itertools import product
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from qfavar_kernels import linalg
from torch_qfavar.forecast.scenario.system import solve
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.var.simulate import state_paths, var_errors
from torch_qfavar.model.volatility.simulate import Innovations

Distance = Float[Tensor, "draw #path"]  # the size of the least shocks that meet the conditions


class Conditions(NamedTuple):
    """State ``named[which]`` equals ``values`` at ``steps``. Step 0 is one period ahead."""

    named: Int[Tensor, " named"]
    which: Int[Tensor, " condition"]
    steps: Int[Tensor, " condition"]
    values: Float[Tensor, " condition"]
    reach: int  # the last step, plus one

    def gaps(
        self, states: Float[Tensor, "draw path step state"]
    ) -> Float[Tensor, "draw path condition"]:
        return self.values - states[:, :, self.steps, self.named[self.which]]


class StateSystem(NamedTuple):
    """What the conditions ask of the shocks."""

    gaps: Float[Tensor, "draw path condition"]  # that the free paths leave
    calm_gaps: Float[Tensor, "draw 1 condition"]  # that a path without shocks does
    responses: Float[Tensor, "draw named step shock"]  # to structural shocks of one deviation


def system_of(parameters: Parameters, free: Innovations, conditions: Conditions) -> StateSystem:
    """For conditions on the VAR's own states."""
    early = Innovations(*(part[:, :, : conditions.reach] for part in free))
    gaps = conditions.gaps(state_paths(parameters, var_errors(parameters, early)))
    calm = conditions.gaps(state_paths(parameters, torch.zeros_like(early.normals[:, :1])))
    return StateSystem(gaps, calm, _responses(parameters, conditions))


def conditioned(
    free: Innovations, conditions: Conditions, system: StateSystem
) -> tuple[Innovations, Distance]:
    """Turn free draws into draws given the conditions, and given each path's variances.

    The conditions say A z = r of the standard normals z, and z + A'(AA')⁻¹(r − A z) is then an
    exact draw. Where AA' cannot be factorised, the path misses its conditions.
    """
    normals, scales, reach = *free, conditions.reach
    early = Innovations(normals[:, :, :reach], scales[:, :, :reach])
    effects = _effects(system.responses, conditions)[:, None] * early.scales.flatten(2)[:, :, None]
    root, _ = torch.linalg.cholesky_ex(effects @ effects.mT)
    # Paths that share their variances share one system, and are its columns.
    gaps = system.gaps.unflatten(1, (scales.shape[1], -1)).mT
    change = effects.mT @ solve(root, gaps)
    change = change + effects.mT @ solve(root, gaps - effects @ change)  # undoes rounding
    moved = early.normals + change.mT.reshape(early.normals.shape)
    distance = linalg.solve_lower(root, system.calm_gaps[..., None]).norm(dim=(2, 3))
    return Innovations(torch.cat([moved, normals[:, :, reach:]], 2), scales), distance


def conditioned_in_parts(
    free: Innovations, conditions: Conditions, system: StateSystem, elements: int
) -> tuple[Innovations, Distance]:
    """As `conditioned`, holding about so many elements of A at a time."""
    draws, paths, _, size = free.normals.shape
    systems = max(1, elements // (len(conditions.values) * conditions.reach * size))
    shared = free.scales.shape[1] == 1
    path_step, draw_step = (paths, systems) if shared else (systems, max(1, systems // paths))
    normals, distance = torch.empty_like(free.normals), free.normals.new_empty(draws, paths)
    for draw, path in product(range(0, draws, draw_step), range(0, paths, path_step)):
        part = (slice(draw, draw + draw_step), slice(path, path + path_step))
        shocks = Innovations(free.normals[part], free.scales[part])
        own = StateSystem(system.gaps[part], system.calm_gaps[part[0]], system.responses[part[0]])
        (normals[part], _), distance[part] = conditioned(shocks, conditions, own)
    return Innovations(normals, free.scales), distance


def _responses(parameters: Parameters, conditions: Conditions) -> Tensor:
    draws, size = parameters.var_intercept.shape
    steps = torch.arange(conditions.reach, device=conditions.steps.device)
    states = torch.arange(size, device=steps.device)
    impulses = (conditions.named[:, None, None] == states) & (steps == 0)[:, None]
    # Rows of the moving-average matrices follow the transposed VAR, so only those named are made.
    transposed = parameters._replace(
        var_lags=parameters.var_lags.mT,
        var_intercept=torch.zeros_like(parameters.var_intercept),
        states=torch.zeros_like(parameters.states),
    )
    rows = state_paths(transposed, impulses.to(conditions.values.dtype).expand(draws, -1, -1, -1))
    return rows @ parameters.impact()[:, None]


def _effects(responses: Tensor, conditions: Conditions) -> Float[Tensor, "draw condition z"]:
    """How each condition's state responds to each step's structural shocks."""
    steps = torch.arange(conditions.reach, device=conditions.steps.device)
    delays = conditions.steps[:, None] - steps
    effects = responses[:, conditions.which[:, None], delays.clamp_min(0)]
    return (effects * (delays >= 0)[..., None]).flatten(2)
