"""What is estimated from a panel before the fit, and saved with it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor


class Estimates:
    """Arrays by name. Those of a saved fit are read back, and never estimated again."""

    def __init__(self, saved: Mapping[str, ndarray] | None = None) -> None:
        self.arrays, self._is_saved = dict(saved or {}), saved is not None

    def get(
        self, part: str, fields: Sequence[str], estimate: Callable[[], Sequence[Any]]
    ) -> list[ndarray]:
        """`estimate` gives a value for each field."""
        names = [f"{part}_{field}" for field in fields]
        if not self._is_saved:
            # Laid out as a file gives them back, so that a fit rounds alike before and after.
            arrays = (np.asarray(it, order="C") for it in estimate())
            self.arrays.update(zip(names, arrays, strict=True))
        return [self.arrays[name] for name in names]

    def tensors(
        self, part: str, fields: Sequence[str], estimate: Callable[[], Sequence[Any]]
    ) -> list[Tensor]:
        return [torch.from_numpy(it) for it in self.get(part, fields, estimate)]
