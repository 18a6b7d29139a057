"""Carrying an earlier fit's state over to a panel with other dates."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.inference.settings import Settings


class WarmStart(NamedTuple):
    saved: dict[str, Tensor]
    nearest: np.ndarray  # for each new period, the nearest old one
    lags: int

    @classmethod
    def of(cls, earlier: Posterior, panel: Panel) -> "WarmStart":
        dates = earlier.sample.panel.dates
        nearest = np.clip(panel.dates.asi8 - dates.asi8[0], 0, len(dates) - 1)
        return cls(earlier.resume, nearest, earlier.specification.lags)

    def get(self, name: str, like: Tensor) -> Tensor:
        return self.saved[name].to(like)

    def over_periods(self, name: str, like: Tensor, axis: int = -1) -> Tensor:
        return self.saved[name].index_select(axis, torch.from_numpy(self.nearest)).to(like)

    def over_shocks(self, name: str, like: Tensor) -> Tensor:
        """For a tensor whose last axis starts at period p, or is a single constant."""
        saved = self.saved[name]
        if saved.shape[-1] == 1:
            return saved.to(like)
        return saved[..., np.maximum(self.nearest[self.lags :] - self.lags, 0)].to(like)


def can_warm_start(earlier: Posterior, panel: Panel, settings: Settings) -> bool:
    old = earlier.sample.whole
    same_names = all(
        getattr(old, names) == getattr(panel, names)
        for names in ("indicators", "countries", "globals", "periods_per_year", "frequencies")
    )
    same_method = earlier.settings.get("method") == settings.method
    enough = settings.method != "gibbs" or earlier.shape[0] >= settings.chains
    usable = bool(earlier.resume) and same_method and enough
    return usable and same_names and np.array_equal(old.present, panel.present)
