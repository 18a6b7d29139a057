"""Roots of many small piecewise-linear systems."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

Vector = Float[Tensor, "paths size"]

_ITERATIONS, _NUDGE, _TOLERANCE = 20, 1e-6, 1e-7
_FAILED = 700.0  # as a log Jacobian, it leaves a path no weight


def solve(
    function: Callable[[Vector], Vector], start: Vector
) -> tuple[Vector, Float[Tensor, " paths"]]:
    """By Newton's method, with shorter steps where one overshoots. Also return log |det J|."""
    point, value, length = start, function(start), torch.ones_like(start[:, :1])
    nudges = _NUDGE * torch.eye(start.shape[1], dtype=start.dtype, device=start.device)
    for _ in range(_ITERATIONS):
        jacobian = torch.stack([function(point + nudge) - value for nudge in nudges], -1) / _NUDGE
        if (solved := value.abs().amax(1) < _TOLERANCE).all():
            break
        trial = point - length * torch.linalg.solve_ex(jacobian, value).result.nan_to_num(0, 0, 0)
        found = function(trial)
        better = found.norm(dim=1, keepdim=True) < value.norm(dim=1, keepdim=True)
        point, value = trial.where(better, point), found.where(better, value)
        length = (length / 3).where(~better, 1)
    logs = jacobian.slogdet().logabsdet
    return point, logs.where(solved & logs.isfinite(), _FAILED)
