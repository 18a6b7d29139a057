"""What every way of meeting a scenario shares: it follows the named variables along each path."""

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from torch_qfavar.forecast.noise import PathNoiseSampler
from torch_qfavar.forecast.scenario.assessment import Diagnostics
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.gaps import Chosen, Gaps, PerCondition, Sums
from torch_qfavar.forecast.scenario.ranges import BoundedNormal, Covariance
from torch_qfavar.forecast.scenario.view import LinearView
from torch_qfavar.model.forward import ByState, Dynamics, Guide, Model, Outcome, PathNoise, Position

TOLERANCE = 1e-6  # in standard deviations


class Rejection(Guide):
    """Leaves the paths alone, and gives no weight to one that misses a condition."""

    tolerance = 0.0

    def __init__(self, scenario: Scenario, model: Model, noise: PathNoise) -> None:
        super().__init__(model, noise)
        self.scenario, self.sums = scenario, Sums(scenario, self.observed_steps, noise.scores)
        self.named = noise.scores.new_zeros(
            noise.scores.shape[-1], len(scenario.named), self.sums.periods
        )

    def record(self, step: int, outcome: Outcome) -> None:
        if step < self.scenario.reach:
            self.named[:, :, self.observed_steps + step] = self.sums.named(outcome)

    def lineage(self) -> tuple[ndarray, ndarray]:
        ancestors, log_weights = super().lineage()
        misses = self.gaps(self.scenario.open_at(0), self.scenario.reach).least().abs().amax(1)
        return ancestors, np.where(misses.cpu().numpy() <= self.tolerance, log_weights, -np.inf)

    def gaps(self, chosen: Chosen, step: int) -> Gaps:
        return self.sums.gaps(self.named, chosen, step)


class Steering(Rejection):
    """Moves the noise by a `LinearView`, so that every path meets the conditions."""

    view: LinearView
    tolerance = TOLERANCE  # steering leaves rounding errors

    def __init__(
        self,
        scenario: Scenario,
        sampler: PathNoiseSampler,
        diagnostics: Diagnostics,
        model: Model,
        noise: PathNoise,
        draws: ndarray,
    ) -> None:
        super().__init__(scenario, model, noise)
        self.sampler, self.diagnostics, self.draws = sampler, diagnostics, draws

    def parents(self, step: int, dynamics: Dynamics, at: Position) -> Tensor | None:
        if not step:
            self.view = LinearView(self.sums, dynamics, at, self.noise, self.named)
        return None

    def shocks(self, step: int, at: Position) -> ByState:
        if step < self.scenario.reach:
            self.view.begin(step, at)
            self.steer(step, at)
        self._shocks = super().shocks(step, at)
        return self._shocks

    def steer(self, step: int, at: Position) -> None:
        """Change the noise, from this step's normals on."""
        raise NotImplementedError

    def record(self, step: int, outcome: Outcome) -> None:
        super().record(step, outcome)
        if 0 <= step < self.scenario.reach - 1:
            self.view.end(self._shocks, outcome)

    def more_normals(self, kind: str, step: int, size: int) -> PerCondition:
        normals = self.sampler.normals(kind, range(step, step + 1), len(self.named), size)
        return normals[0].T.to(self.named)

    def first_ranks(self) -> PerCondition:
        return torch.special.ndtr(self.more_normals("ranks", 0, len(self.scenario.conditions)))

    def diagnose(self, covariance: Covariance, gaps: Gaps) -> None:
        """Note the least shocks that would meet all the conditions from the start."""
        some = self.sums.places(self.diagnostics.sampled(len(covariance)))
        own = Gaps(gaps.low[some], gaps.high[some])
        self.diagnostics.least_shocks.append(
            BoundedNormal(covariance[some], own, self.scenario.is_range).least()
        )
