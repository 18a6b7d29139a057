"""What an estimator is given, and collecting the draws of one that approximates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch

from qfavar_kernels.stability import spectral_radius
from torch_qfavar.errors import InputError, NumericalError
from torch_qfavar.inference.memory import draw_elements
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.warm import WarmStart
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.sample import Sample

BATCH_ELEMENTS = 2**23
# With stationary=True, at most this many draws are tried for each one wanted.
TRIES_PER_DRAW = 10

Advance = Callable[[int], object]  # moves a progress bar on


class Job(NamedTuple):
    problem: Problem
    sample: Sample
    settings: Settings
    warm: WarmStart | None = None


class Approximation(NamedTuple):
    draw: Callable[[int], Parameters]  # so many independent draws
    record: dict[str, Any]
    resume: dict[str, torch.Tensor]


def empty_draws(like: Parameters, *shape: int) -> Parameters:
    """Room on the CPU for draws shaped as those along the first axis of `like`."""
    return like.map(lambda field: torch.empty(*shape, *field.shape[1:], dtype=field.dtype))


def collect_draws(
    draw: Callable[[int], Parameters], problem: Problem, settings: Settings
) -> tuple[Parameters, dict[str, Any]]:
    """Draws by chain, and the share of those tried that `stationary=True` refused."""
    wanted, kept, tried = settings.chains * settings.draws, 0, 0
    size = max(1, min(wanted, BATCH_ELEMENTS // draw_elements(problem)))
    stationary, room = problem.specification.stationary and problem.n_states > 0, None
    passed = 0
    while kept < wanted and tried < TRIES_PER_DRAW * max(wanted, 100):
        batch, tried = draw(size), tried + size
        if not all(field.sum().isfinite() for field in batch):
            raise NumericalError("The approximation gave non-finite draws. Try dtype='float64'.")
        if stationary:
            stable = spectral_radius(batch.var_lags) < 1
            batch = Parameters(*(field[stable] for field in batch))
        room = room or empty_draws(batch, wanted)
        passed += len(batch.scale)
        for target, source in zip(room, batch, strict=True):
            target[kept:passed] = source[: wanted - kept]
        kept = min(passed, wanted)
    if room is None or kept < wanted:
        raise InputError(
            f"stationary=True: only {kept} of {tried} draws of the VAR were stable. Difference the "
            "series that trend, or set stationary=False."
        )
    record = {"refused_unstable": 1 - passed / tried} if stationary else {}
    return room.map(lambda field: field.unflatten(0, (settings.chains, settings.draws))), record
