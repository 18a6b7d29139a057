"""Weighted paths, by sequential Monte Carlo.

A step has stages: the VAR's shocks, and then each block of series. In each, the stage's noise is
drawn given all the open conditions, as the linear view has them, and exactly so given those that
are due. The weight is the chance of the conditions before the stage, over their chance after it.
That is the model's density over the proposal's, whether the view is right or not.
"""

import math

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from qfavar_kernels import linalg
from torch_qfavar.forecast.scenario.gaps import Chosen, Gaps
from torch_qfavar.forecast.scenario.guide import Steering
from torch_qfavar.forecast.scenario.ranges import BoundedNormal, Covariance
from torch_qfavar.model.forward import Dynamics, Model, Position
from torch_qfavar.model.measurement.simulate import Conditional
from torch_qfavar.model.measurement.terms import Values
from torch_qfavar.results.labelled import resampled

RESAMPLE_BELOW = 0.5  # the share of the paths that are effective
# The true future has fatter tails than the view's, and a proposal must not be too narrow.
_WIDENING = 1.3
_JITTER = 1e-9

StageLoads = Float[Tensor, "path condition input"]
Bounds = Float[Tensor, "side condition path"]


class Particles(Steering):
    def parents(self, step: int, dynamics: Dynamics, at: Position) -> Tensor | None:
        if not step:
            super().parents(step, dynamics, at)
            self._start()
        return self._resampled(dynamics) if 0 < step < self.scenario.reach else None

    def steer(self, step: int, at: Position) -> None:
        self._open, steps = self.scenario.open_at(step), slice(step, step + 1)
        self._loads = self.view.loads(self._open, steps)[:, :, 0]
        self._first_loads = self.view.loads(self._open, steps, current=False)[:, :, 0]
        self._gaps = self.gaps(self._open, step)
        if not step:
            self.diagnose(self._future, self._gaps)
        loads, normals = self._loads[..., self.view.parts[0]], self.noise.normals
        due = len(self.scenario.due(step))
        normals[step] = self._stage(step, 0, loads, self._gaps, due, normals[step].T).T

    def values(self, step: int, block: int, law: Conditional) -> Values:
        if not 0 <= step < self.scenario.reach or not len(self._open):
            return super().values(step, block, law)
        part, cells = self.view.parts[1 + block], self.model.cells(block)
        if part.start == part.stop:
            return super().values(step, block, law)
        due, size = self.scenario.due(step, cells), self.view.parts[0].stop
        scores = slice(part.start - size, part.stop - size)
        places = self.sums.places(self.scenario.cells(due) - cells.start)
        loads, gaps = self._loads[..., part].clone(), Gaps(*(it.clone() for it in self._gaps))
        if len(due):
            bounds = self._bounds(due, step)
            self._restate_in_scores(due, law.of_cells(places), bounds, gaps)
            rows = self.sums.places(np.searchsorted(self.view.cells, self.scenario.cells(due)))
            loads[:, : len(due)] = self.view.root[rows, scores]
        inputs = self.sums.places(self.view.cells[scores])
        noise = self.noise.scores[self.observed_steps + step]
        noise[inputs] = self._stage(step, 1 + block, loads, gaps, len(due), noise[inputs].T).T
        values = super().values(step, block, law)
        if len(due):  # the bisection leaves a rounding error
            drawn = values.flatten(0, 1)[places]
            is_alive = self._log_weights > -math.inf
            values.flatten(0, 1)[places] = drawn.clamp(*bounds).where(is_alive, drawn)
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
        self._widening = 1.0 if _is_gaussian(self.model) else _WIDENING

    def _bounds(self, due: Chosen, step: int) -> Bounds:
        """On the values of the series that are due."""
        variables = self.sums.places(self.scenario.variables[due])
        now = self.named[:, variables, self.observed_steps + step]
        return torch.stack([*self.gaps(due, step)]).add_(now).mT

    def _restate_in_scores(self, due: Chosen, law: Conditional, bounds: Bounds, gaps: Gaps) -> None:
        """In their scores, conditions on series are exactly linear. A fixed value's density is
        then its score's, over the slope of the quantile function."""
        scores, log_slopes = (it[:, :, 0] for it in law.scores(bounds[:, :, None]))
        gaps.low[:, : len(due)], gaps.high[:, : len(due)] = scores.mT
        fixed = self.sums.places(np.flatnonzero(~self.scenario.is_range[due]))
        self._log_weights = self._log_weights - log_slopes[0, fixed].sum(0)

    def _stage(
        self, step: int, stage: int, loads: StageLoads, gaps: Gaps, due: int, free: Tensor
    ) -> Float[Tensor, "path input"]:
        """Draw a stage's noise, and weigh it. The first open conditions are `due`, and close."""
        is_range = self.scenario.is_range[self._open]
        future, covariance = self._close(stage, due), loads @ loads.mT
        covariance[:, due:, due:] += future
        before = BoundedNormal(covariance, gaps, is_range)
        targets, log_before = before.at(self._ranks)
        # Matheron's rule turns free noise into a draw given the targets.
        reached = linalg.matvec(loads, free)
        normals = self.more_normals(f"future {stage}", step, len(self._open))
        reached[:, due:] += linalg.matvec(linalg.cholesky(future), normals)
        drawn = free + linalg.matvec(loads.mT, before.solve(targets - reached))
        moved = linalg.matvec(loads[:, due:], drawn)
        self._gaps = gaps.of(slice(due, None)).after(moved)
        after = BoundedNormal(future, self._gaps, is_range[due:])
        # The ranks are uniform whatever the noise was. Kept, they make the next chance cancel this.
        self._ranks, self._log_chance = after.ranks(targets[:, due:] - moved)
        logs = self._log_weights + log_before - self._log_chance
        is_alive = logs.isfinite() & drawn.isfinite().all(1)
        self._log_weights = logs.where(is_alive, -math.inf)
        return drawn.where(is_alive[:, None], free)

    def _close(self, stage: int, due: int) -> Covariance:
        """Drop the first conditions. Return the covariance that later stages give the others."""
        self._open = self._open[due:]
        self._loads, self._first_loads = self._loads[:, due:], self._first_loads[:, due:]
        spent = self._first_loads[..., self.view.parts[stage]]
        self._future = self._future[:, due:, due:] - spent @ spent.mT
        # Bursts fade, so only half of a scale's growth, in logs, is taken to last.
        growth = self._widening * self.view.growth(self._open).sqrt()
        return self._future * growth[:, None] * growth[..., None]

    def _resampled(self, dynamics: Dynamics) -> Tensor | None:
        """Paths count by their weight, times their chance of the conditions that are still open."""
        chance = self._log_chance.nan_to_num(0, 0, 0)
        logs = self._log_weights + chance
        weights = logs.softmax(0).cpu().numpy()
        if not 1 / np.square(weights).sum() < RESAMPLE_BELOW * len(weights):
            return None
        picks = resampled(weights, len(weights))
        parents, self._ancestors = self.sums.places(picks), self._ancestors[picks]
        self._log_weights = logs.logsumexp(0) - math.log(len(picks)) - chance[parents]
        self._future, self._ranks = self._future[parents], self._ranks[parents]
        # The view has seen the shocks' scales, so they go with the path. The rest is fresh.
        offsets, scales = self.noise.offsets[..., parents], self.noise.scales[..., parents]
        self.noise = self.noise._replace(offsets=offsets, scales=scales)
        self.named = self.named[parents]
        self.view.copy_paths(parents, self.named)
        self.view.use(dynamics.of_paths(parents))
        return parents


def _is_gaussian(model: Model) -> bool:
    """Given the shocks' scales. The view is then exact."""
    has_scales = model.specification.moving_scale or model.drivers.size or model.links
    return model.specification.gaussian and not has_scales
