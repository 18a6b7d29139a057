"""Work on a fit's draws, which are kept on the host, on the device that made them."""

from typing import Any, TypeVar

import torch
from torch import Tensor

from qfavar_kernels.noise import ForwardingNoise, Noise
from torch_qfavar.errors import InputError
from torch_qfavar.inference.settings import resolve_device
from torch_qfavar.model.measurement.equation import Equation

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


def moved(value: Value, device: torch.device) -> Value:
    """A tensor, an equation, or a named tuple of these, from the host."""
    found: Any = value
    if device == HOST:
        return value
    if isinstance(value, Tensor):
        found = value.to(device)
    elif isinstance(value, Equation):
        found = value.map(lambda part: part.to(device))
    elif isinstance(value, tuple) and hasattr(value, "_make"):
        found = value._make(moved(part, device) for part in value)
    return found


class UploadedNoise(ForwardingNoise):
    """The host's random numbers, so that a seed means the same on every device."""

    def __init__(self, source: Noise, device: torch.device) -> None:
        self.source, self.device = source, device

    def take(self, kind: str, *arguments: Any) -> Tensor:
        return getattr(self.source, kind)(*arguments).to(self.device)
