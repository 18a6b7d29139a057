"""Conditions on the factors of a framed equation, which are averages of countries' quantiles.

Those depend on the series' past and scales, and not on the VAR alone. So each free path is moved by
the linear response, at the latest scales, to the revision of its shocks that meets the conditions.
"""

import torch
from torch import Tensor

from torch_qfavar.forecast.scenario.shocks import Conditions, System, conditioned_in_parts
from torch_qfavar.model.measurement.respond import Measurement
from torch_qfavar.model.measurement.simulate import History, States
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.var.simulate import Transition, var_errors
from torch_qfavar.model.volatility.simulate import Innovations


def revision(
    parameters: Parameters,
    history: History,
    free: Innovations,
    conditions: Conditions,
    reached: States,
    elements: int,
) -> tuple[States, Tensor]:
    """What to add to the future states that the free paths `reached`, and to the fitted quantiles
    as a `Shift`."""
    impulses = parameters.impact().mT[:, :, None] * torch.eye(conditions.reach, 1).to(reached)
    responses = _response(parameters, history, impulses)[0][..., conditions.named]
    system = System(conditions.gaps(reached), responses.permute(0, 3, 2, 1))
    moved = conditioned_in_parts(free, conditions, system, elements).normals - free.normals
    return _response(parameters, history, var_errors(parameters, free._replace(normals=moved)))


def _response(parameters: Parameters, history: History, errors: States) -> tuple[States, Tensor]:
    paths, states, shifts = errors.shape[1], [], []
    transition = Transition(parameters, paths)
    measurement = Measurement(history.specification, history.equation, parameters, paths, -1)
    for error in errors.permute(2, 0, 3, 1):
        moved = transition.step(error)
        fitted = measurement.push(measurement.fitted(moved))
        states.append(measurement.reported(moved, fitted).mT)
        shifts.append(fitted.permute(2, 1, 3, 0, 4).flatten(-2))
    return torch.stack(states, 2), torch.stack(shifts)
