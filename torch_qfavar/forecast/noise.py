"""The random numbers behind paths. They are made on the host, so a seed means the same anywhere."""

import zlib

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import PathNoise
from torch_qfavar.model.measurement.drift import Drift
from torch_qfavar.model.volatility.law import law_of

_MAX_LOG_VOLATILITY_CHANGE = 50.0


class PathNoiseSampler:
    """Each kind of noise has a stream for each step, from which paths take their numbers in turn.
    So a path's numbers depend neither on how many are drawn at once, nor on the horizon."""

    def __init__(
        self, posterior: Posterior, seed: int | None, stream: int = 0, mirrored: bool = False
    ) -> None:
        """
        Args:
            seed: None gives no noise at all, as the plug-in needs.
            stream: Another number gives independent noise.
            mirrored: Turn the normals' signs. Volatilities and mixing variables stay as they are,
                so a mirrored path is a draw from the model even if its shocks are skewed.
        """
        self._posterior, self._seed, self._stream = posterior, seed, stream
        self._sign = -1 if mirrored else 1
        self._generators: dict[tuple[str, int], np.random.Generator] = {}
        self._drift = Drift.of(posterior.specification, posterior.sample)

    def independent(self) -> "PathNoiseSampler":
        return PathNoiseSampler(self._posterior, self._seed, self._stream + 1)

    def restarted(self) -> "PathNoiseSampler":
        return PathNoiseSampler(self._posterior, self._seed, self._stream)

    def draw(
        self, volatility_step: Float[Tensor, "path state"], observed_steps: int, horizon: int
    ) -> PathNoise:
        sample, (paths, size) = self._posterior.sample, volatility_step.shape
        cells = len(sample.cell_units()[0])
        normals = self.normals("shocks", range(horizon), paths, size)
        scores = self.normals("scores", range(-observed_steps, horizon), paths, cells)
        shifts = self.normals("drift", range(1), paths, len(sample.center))[0].T
        drift = self._drift.in_states(self._sign * shifts, sample).T
        offsets, scales = self._mixing(volatility_step, horizon)
        return PathNoise(*(self._sign * normals, offsets, scales), self._sign * scores, drift)

    def normals(
        self, kind: str, steps: range, paths: int, size: int
    ) -> Float[Tensor, "step size path"]:
        found = np.zeros((len(steps), paths, size))
        for step, part in zip(steps, found, strict=True) if self._seed is not None else ():
            self._generator(kind, step).standard_normal(out=part)
        return torch.from_numpy(found).mT.contiguous()

    def _mixing(self, volatility_step: Tensor, horizon: int) -> tuple[Tensor, Tensor]:
        """Each shock's offset and scale, from its law, any crash, and its volatility's walk."""
        model, (paths, size) = self._posterior.specification, volatility_step.shape
        if self._seed is None:
            return torch.zeros(horizon, size, paths), torch.ones(horizon, size, paths)
        law = law_of(model)
        drawn = [law.mixing(self._generator("mixing", it), (paths, size)) for it in range(horizon)]
        offsets, scales = (torch.from_numpy(np.stack(it)).mT for it in zip(*drawn, strict=True))
        if shares := self._posterior.record.get("signal_shares"):  # see `vb.sampling_noise`
            scales = scales * scales.new_tensor(shares).sqrt()[:, None]
        if crashes := self._posterior.crash_shocks:
            hits = [crashes.draw(self._generator("crashes", it), paths) for it in range(horizon)]
            others = torch.from_numpy(crashes.scales)[:, None]
            offsets, scales = (
                others * offsets + torch.from_numpy(np.stack(hits)).mT,
                others * scales,
            )
        if not model.stochastic_volatility:
            return offsets, scales
        walk = self.normals("volatility", range(horizon), paths, size).cumsum(0)
        walk = (
            (walk * volatility_step.T.sqrt()).clamp_max(_MAX_LOG_VOLATILITY_CHANGE).div_(2).exp_()
        )
        return walk * offsets, walk * scales

    def _generator(self, kind: str, step: int) -> np.random.Generator:
        if (kind, step) not in self._generators:
            key = (zlib.crc32(kind.encode()), self._stream, step % 2**32)
            seeds = np.random.SeedSequence(self._seed, spawn_key=key)
            self._generators[kind, step] = np.random.Generator(np.random.SFC64(seeds))
        return self._generators[kind, step]
