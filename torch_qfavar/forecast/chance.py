"""The random numbers behind a batch of paths."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.inference.placement import chunk_factor, moved
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Chance
from torch_qfavar.model.measurement.copula import copula_root
from torch_qfavar.model.measurement.drift import draw_drift, drift_sizes
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.volatility.simulate import Innovations, innovations

STREAM = 0xF0CA  # sets a forecast's noise apart from the estimator's, which has the same seed


class Lottery(NamedTuple):
    posterior: Posterior
    noise: Noise
    copula: Float[Tensor, "indicator country country"] | None
    drift: Float[Tensor, " indicator"] | None

    @classmethod
    def of(cls, posterior: Posterior, seed: int) -> "Lottery":
        model, sample = posterior.specification, posterior.sample
        return cls(
            posterior,
            Noise.seeded((seed, STREAM)),
            copula_root(sample, posterior.draws) if model.copula else None,
            drift_sizes(sample) if model.drift else None,
        )

    def draw(self, parameters: Parameters, paths: int, known: int, horizon: int) -> Chance:
        sample, batch = self.posterior.sample, (len(parameters.scale), paths)
        shocks = innovations(parameters, self.posterior.specification, self.noise, paths, horizon)
        scores = self.noise.normal((*batch, known + horizon, *sample.center.shape))
        if self.copula is not None:
            scores = torch.einsum("ijk,...ik->...ij", self.copula, scores)
        if self.drift is None:
            return Chance(shocks, scores)
        return Chance(shocks, scores, draw_drift(self.drift, sample, batch, self.noise))


def no_chance(parameters: Parameters, paths: int, horizon: int) -> Chance:
    """The states follow their mean."""
    zeros = torch.zeros_like(parameters.states[:, None, :1]).expand(-1, paths, horizon, -1)
    return Chance(Innovations(zeros, zeros + 1))


class Chunk(NamedTuple):
    draws: Tensor  # their places among all
    parameters: Parameters
    chance: Chance


def on_device(chunks: Iterable[Chunk], device: torch.device) -> Iterator[Chunk]:
    """A GPU takes many of the host's chunks at once, and so has the same random numbers."""
    for _, alike in groupby(chunks, lambda it: it.chance.shocks.normals.shape[1]):
        while parts := list(islice(alike, chunk_factor(device))):
            yield moved(_joined(parts), device)


def _joined(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if len(parts) == 1 or not isinstance(first, Tensor | tuple):
        return first
    if isinstance(first, Tensor):
        return torch.cat([*parts])
    return type(first)(*map(_joined, zip(*parts, strict=True)))
