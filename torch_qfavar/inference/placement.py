"""Work on a fit's draws, which are kept on the host, on the device that made them."""

from typing import TypeVar

import torch
from torch import Tensor

from torch_qfavar.errors import InputError
from torch_qfavar.inference.settings import resolve_device
from torch_qfavar.model.forward import mapped

HOST = torch.device("cpu")
# A CPU's chunks fit its cache. A GPU's are this many times as large, to repay each launch.
DEVICE_CHUNKS = 32

Value = TypeVar("Value")


def analysis_device(made_on: str | None) -> torch.device:
    """The host, if that device is not here. Analyses are in float64, which Apple's GPU lacks."""
    try:
        device = resolve_device(made_on or HOST)
    except InputError:
        return HOST
    return HOST if device.type == "mps" else device


def chunk_factor(device: torch.device) -> int:
    return 1 if device == HOST else DEVICE_CHUNKS


def moved(value: Value, device: torch.device, dtype: torch.dtype = torch.float64) -> Value:
    """A tensor, an equation, or tuples and lists of these, from the host."""

    def move(part: Tensor) -> Tensor:
        return part.to(device, dtype if part.is_floating_point() else part.dtype)

    return mapped(value, move)
