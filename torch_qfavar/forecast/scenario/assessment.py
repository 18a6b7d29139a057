"""How plausible a scenario is, and how many of its paths count."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from scipy.optimize import brentq
from scipy.special import chdtrc, softmax
from torch import Tensor

from torch_qfavar.errors import warn
from torch_qfavar.results.labelled import resampled

FEW_PATHS, OWN_SHARE = 100, 0.25


class Marks(NamedTuple):
    """For each path."""

    distance: Float[Tensor, " paths"]  # of the least shocks that meet the conditions
    binding: Float[Tensor, " paths"]  # the number of conditions that need any
    log_weight: Float[Tensor, " paths"]
    own_share: Float[Tensor, " paths"]  # of the gap, that driving shocks left to the own errors


class Assessment(NamedTuple):
    plausibility: float
    shock_size: float
    paths: int
    effective_paths: float
    own_share: float
    picks: Int[ndarray, " paths"] | None  # the paths that stand for the weighted ones

    @classmethod
    def of(cls, parts: list[Marks], weighted: bool) -> "Assessment":
        marks = (torch.cat(field).cpu().numpy() for field in zip(*parts, strict=True))
        distance, binding, logs, own_share = marks
        chances = np.where(binding > 0, chdtrc(np.maximum(binding, 1), distance**2), 1)
        effective, picks = _effective(logs), None
        if weighted:
            least = _least(len(logs))
            power = (
                1 if effective >= least else brentq(lambda it: _effective(it * logs) - least, 0, 1)
            )
            picks = resampled(softmax(power * logs), len(logs))
        sizes = float(chances.mean()), float(np.median(distance))
        return cls(*sizes, len(logs), effective, float(np.median(np.nan_to_num(own_share))), picks)

    def warn(self) -> None:
        if self.effective_paths < _least(self.paths):
            warn(
                f"The scenario rests on {self.effective_paths:,.0f} effective paths of "
                f"{self.paths:,}, so their weights were flattened, and it is approximate. Give "
                "fewer or milder conditions on series and ranges, or name shocks with driving=."
            )
        elif self.picks is not None and self.effective_paths < FEW_PATHS:
            warn(
                f"The scenario rests on {self.effective_paths:,.0f} effective paths, so its tails "
                "are rough. Raise paths=."
            )
        if self.own_share > OWN_SHARE:
            warn(
                "The driving shocks hardly move the conditioned series by then, and the series' "
                f"own errors make up {self.own_share:.0%} of the gap. Name other shocks, or later "
                "dates."
            )


def _least(paths: int) -> float:
    """With fewer effective paths, the weights are flattened until they give this many."""
    return min(FEW_PATHS, paths / 40)


def _effective(logs: ndarray) -> float:
    return float(1 / np.square(softmax(logs)).sum())
