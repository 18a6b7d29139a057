"""Weighted paths, by sequential Monte Carlo.

A step has stages: the VAR's shocks, and then each block of series. In each, the stage's noise is
drawn given all the open conditions, as the linear view has them, and exactly so given those that
are due. The weight is the chance of the conditions before the stage, over their chance after it.
That is the model's density over the proposal's, whether the view is right or not.
"""

import math
import os

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from qfavar_kernels import linalg
from torch_qfavar.forecast.scenario.gaps import Gaps
from torch_qfavar.forecast.scenario.guide import Steering
from torch_qfavar.forecast.scenario.ranges import BoundedNormal
from torch_qfavar.model.forward import Dynamics, Position
from torch_qfavar.model.measurement.simulate import Conditional
from torch_qfavar.model.measurement.terms import Values
from torch_qfavar.results.labelled import resampled

RESAMPLE_BELOW = float(os.environ.get("RB", 0.5))  # the share of the paths that are effective
# The true future has fatter tails than the view's, and a proposal must not be too narrow.
_WIDENING = float(os.environ.get("WI", 1.0))
_ALPHA = float(os.environ.get("AL", 1.0))
_GP = float(os.environ.get("GP", 1.0))
_JITTER = 1e-9

StageLoads = Float[Tensor, "path condition input"]


class Particles(Steering):
    def parents(self, step: int, dynamics: Dynamics, at: Position) -> Tensor | None:
        if not step:
            super().parents(step, dynamics, at)
            self._start()
        return self._resampled(dynamics) if 0 < step < self.scenario.reach else None

    def steer(self, step: int, at: Position) -> None:
        self._open, steps = self.scenario.open_at(step), slice(step, step + 1)
        self._loads, self._first_loads = (
            self.view.loads(self._open, steps, it)[:, :, 0] for it in (True, False)
        )
        self._gaps, part = self.gaps(self._open, step), self.view.parts[0]
        if not step:
            self.diagnose(self._future, self._gaps)
        drawn = self._stage(
            step,
            0,
            self._loads[..., part],
            self._gaps,
            len(self.scenario.due(step)),
            self.noise.normals[step].T,
        )
        self.noise.normals[step] = drawn.T

    def values(self, step: int, block: int, law: Conditional) -> Values:
        part, cells = (
            self.view.parts[1 + block] if step >= 0 else slice(0, 0),
            self.model.cells(block),
        )
        if step >= self.scenario.reach or part.start == part.stop or not len(self._open):
            return super().values(step, block, law)
        due, size = self.scenario.due(step, cells), self.view.parts[0].stop
        own = self.scenario.places[due] - self.scenario.first_cell
        loads, gaps = self._loads[..., part].clone(), Gaps(*(it.clone() for it in self._gaps))
        if len(due):
            # In their scores, conditions on the series are exactly linear.
            places, rows = (
                self.sums.places(own - cells.start),
                self.sums.places(np.searchsorted(self.view.cells, own)),
            )
            now = self.named[
                :, self.sums.places(self.scenario.variables[due]), self.observed_steps + step
            ]
            bounds = torch.stack([*self.gaps(due, step)]).add_(now).mT
            scores, log_slopes = law.of_cells(places).scores(bounds[:, :, None])
            gaps.low[:, : len(due)], gaps.high[:, : len(due)] = scores[:, :, 0].mT
            loads[:, : len(due)] = self.view.root[rows][:, part.start - size : part.stop - size]
            self._log_weights -= log_slopes[
                0, self.sums.places(np.flatnonzero(~self.scenario.is_range[due])), 0
            ].sum(0)
        inputs = self.sums.places(self.view.cells[part.start - size : part.stop - size])
        noise = self.noise.scores[self.observed_steps + step]
        noise[inputs] = self._stage(step, 1 + block, loads, gaps, len(due), noise[inputs].T).T
        values = super().values(step, block, law)
        if len(due):
            drawn = values.flatten(0, 1)[places]
            values.flatten(0, 1)[places] = (
                drawn.clamp(*bounds)
                .where(bounds[1] > -math.inf, drawn)
                .where(self._log_weights > -math.inf, drawn)
            )
        return values

    def lineage(self) -> tuple[ndarray, ndarray]:
        slopes = self.sums.log_slopes(self.named, self.scenario.open_at(0))
        logs = super().lineage()[1] + (self._log_weights - slopes).cpu().numpy()
        return self._ancestors, np.where(np.isfinite(logs), logs, -np.inf)

    def _start(self) -> None:
        count, paths = len(self.scenario.conditions), len(self.named)
        self._future = self.named.new_zeros(paths, count, count)
        for _, rows, loads in self.view.blocks(self.scenario.open_at(0), 0):
            self._future[:, rows, rows] += loads.flatten(2) @ loads.flatten(2).mT
        linalg.diagonal(self._future).mul_(1 + _JITTER)
        self._ranks, self._ancestors = self.first_ranks(), np.arange(paths)
        self._log_weights = self._log_chance = self.named.new_zeros(paths)

    def _stage(
        self, step: int, stage: int, loads: StageLoads, gaps: Gaps, due: int, free: Tensor
    ) -> Float[Tensor, "path input"]:
        """Draw a stage's noise, and weigh it. The first open conditions are `due`, and close."""
        spent, later = self._first_loads[:, due:, self.view.parts[stage]], self._open[due:]
        self._future = self._future[:, due:, due:] - spent @ spent.mT
        growth = _WIDENING * self.view.growth(later) ** _GP
        future = self._future * growth[:, None] * growth[..., None]
        covariance = loads @ loads.mT
        covariance[:, due:, due:] += future
        before = BoundedNormal(covariance, gaps, self.scenario.is_range[self._open])
        targets, log_before = before.at(self._ranks)
        # Matheron's rule turns free noise into a draw given the targets.
        reached = linalg.matvec(loads, free)
        normals = self.more_normals(f"future {stage}", step, len(later))
        reached[:, due:] += linalg.matvec(linalg.cholesky(future), normals)
        drawn = free + linalg.matvec(loads.mT, before.solve(targets - reached))
        moved = linalg.matvec(loads[:, due:], drawn)
        self._gaps = gaps.of(slice(due, None)).after(moved)
        after = BoundedNormal(future, self._gaps, self.scenario.is_range[later])
        # The ranks are uniform whatever the noise was. Kept, they make the next chance cancel this.
        self._ranks, self._log_chance = after.ranks(targets[:, due:] - moved)
        self._open, self._loads, self._first_loads = (
            later,
            self._loads[:, due:],
            self._first_loads[:, due:],
        )
        logs = self._log_weights + log_before - self._log_chance
        sound = logs.isfinite() & drawn.isfinite().all(1)
        self._log_weights = logs.where(sound, -math.inf)
        return drawn.where(sound[:, None], free)

    def _resampled(self, dynamics: Dynamics) -> Tensor | None:
        """Paths count by their weight, times their chance of the conditions that are still open."""
        chance = _ALPHA * self._log_chance.nan_to_num(0, 0, 0)
        logs = self._log_weights + chance
        weights = logs.softmax(0).cpu().numpy()
        if not 1 / np.square(weights).sum() < RESAMPLE_BELOW * len(weights):
            return None
        picks = resampled(weights, len(weights))
        parents = self.sums.places(picks)
        self._log_weights = logs.logsumexp(0) - math.log(len(picks)) - chance[parents]
        self._ancestors, self._future, self._ranks = (
            self._ancestors[picks],
            self._future[parents],
            self._ranks[parents],
        )
        # The view has seen the shocks' scales, so they go with the path. The rest is fresh.
        noise, self.named = self.noise, self.named[parents]
        self.noise = noise._replace(
            offsets=noise.offsets[..., parents], scales=noise.scales[..., parents]
        )
        self.view.copy_paths(parents, self.named)
        self.view.use(dynamics.of_paths(parents))
        return parents
