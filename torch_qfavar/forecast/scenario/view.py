"""A linear view of how a path's remaining noise moves a scenario's conditions.

It comes from the model's own step, with every scale held, so it knows any term that is added. It
only steers: what it gets wrong, later steps or the paths' weights put right.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import torch
from jaxtyping import Float
from scipy.linalg import toeplitz
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.forecast.scenario.gaps import Chosen, Named, Sums
from torch_qfavar.model.forward import (
    ByState,
    Choose,
    Dynamics,
    Outcome,
    PathNoise,
    Position,
    of_paths,
)
from torch_qfavar.model.measurement.simulate import Conditional
from torch_qfavar.model.measurement.terms import Values

_BLOCK_STEPS = 8  # earlier conditions have no loads on later steps, so those are left out by blocks

# The inputs of a step are its shocks' normals, and then the scores of the cells that matter.
Loads = Float[Tensor, "path condition step input"]


class _StatesAlone(Dynamics):
    """For variables that are the VAR's own, which no series moves."""

    def __init__(self, whole: Dynamics) -> None:
        vars(self).update(vars(whole))

    def observe(
        self,
        at: Position,
        states: ByState,
        choose: Choose,
        linear: bool = False,
        expected: ByState | None = None,
    ) -> tuple[Position, Outcome]:
        return at, Outcome(states, states[:0], [])


class LinearView:
    """It follows each path with a twin, which has the same shocks and series but the first scales.

    Attributes:
        expected: What has happened, and after that the twin's forecast. It is kept up to date.
        parts: The inputs that are normals, and then those of each block of cells.
        cells: Of the inputs that are scores.
    """

    def __init__(
        self, sums: Sums, dynamics: Dynamics, at: Position, noise: PathNoise, expected: Named
    ) -> None:
        self.sums, self.scenario, self.expected, self._twin = sums, sums.scenario, expected, at
        model, size = dynamics.model, len(at.deviations)
        own = size if model.equation.factors_are_states else model.equation.n_globals
        self._needs_series = bool(len(self.scenario.named_cells)) or self.scenario.named[-1] >= own
        self.use(dynamics)
        reach = self.scenario.reach
        self._offsets, self._means = noise.offsets[:reach], noise.offsets[:reach] * at.deviations
        self._scales = noise.scales[:reach].permute(2, 0, 1).contiguous()
        responses, spreads = self._differentiated(at)
        root = torch.block_diag(*(it for block in model.copulas for it in block))
        root = root[: len(spreads), : len(spreads)]
        self.cells = _cells_that_matter(responses[..., size:], root, self.scenario.own_driving)
        places = sums.places(self.cells)
        self.root, self._spreads = root[places][:, places], spreads[places].T
        self._responses = responses[..., sums.places(np.r_[:size, size + self.cells])]
        self._kernels, self._kinds = self._summed()
        edges = [model.cells(block).stop for block in range(len(model.copulas))]
        stops = [size, *(size + np.searchsorted(self.cells, edges)).tolist()]
        self.parts = [slice(*it) for it in zip([0, *stops], stops, strict=False)]
        self._first_deviations = self._deviations = at.deviations.T
        self._growth = torch.ones_like(expected[:, :, 0])
        self._step, self._impact = 0, self._scales[:, :0]

    def use(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics if self._needs_series else _StatesAlone(dynamics)

    def copy_paths(self, parents: Tensor, expected: Named) -> None:
        self.expected, kept = expected, (self._twin, self._offsets, self._means)
        self._twin, self._offsets, self._means = of_paths(kept, parents)
        shared = self._kernels is self._responses
        self._responses, self._scales = self._responses[parents], self._scales[parents]
        self._kernels = self._responses if shared else self._kernels[parents]
        self._spreads, self._first_deviations = (
            self._spreads[parents],
            self._first_deviations[parents],
        )

    def begin(self, step: int, at: Position) -> None:
        """Take up the path's own scales. What is due in this step is then seen exactly."""
        self._step, self._deviations, self._impact = step, at.deviations.T, self._scales[:, :0]
        if self._needs_series:
            self._growth = self._scale_growth(at)
        if step not in self.scenario.steps:
            return
        variables = self.scenario.variables[self.scenario.due(step)].tolist()
        with torch.set_grad_enabled(bool(variables)):
            shocks = (self._offsets[step] * at.deviations).requires_grad_()
            values = self.sums.named(self._stepped(at, shocks, lambda _, law: law.center())[1])
            rows = [_gradients(values[:, it], [shocks])[0].T for it in variables]
        self.expected[:, :, self.sums.observed_steps + step] = values.detach()
        if rows:
            self._impact = (
                torch.stack(rows, 1) * (self._deviations * self._scales[:, step])[:, None]
            )

    def end(self, shocks: ByState, outcome: Outcome) -> None:
        """Move the twin and its forecast on by what happened in the step."""
        surprises = [shocks - self._means[self._step]]

        def follow(block: int, law: Conditional) -> Values:
            values = outcome.series[self._dynamics.model.cells(block)].view_as(law.fitted[0])
            surprises.append((values - law.center()).flatten(0, 1))
            return values

        self._twin, size = self._stepped(self._twin, shocks, follow)[0], len(shocks)
        moves = torch.cat(surprises)[self.sums.places(np.r_[:size, size + self.cells])].T
        later = self.expected[:, :, self.sums.observed_steps + self._step + 1 :]
        later += (self._responses[:, :, 1 : 1 + later.shape[2]] @ moves[:, None, :, None])[..., 0]

    def loads(self, chosen: Chosen, steps: slice, current: bool = True) -> Loads:
        """Of conditions on standard normal inputs, at the `current` scales or else the first."""
        delays = np.subtract.outer(self.scenario.steps[chosen], np.arange(steps.start, steps.stop))
        # A kernel's last row is zero, and stands for steps after the condition's.
        rows = (
            self._kinds[chosen, None] * self._kernels.shape[2]
            + delays.clip(-1) % self._kernels.shape[2]
        )
        loads = self._kernels.flatten(1, 2).index_select(1, self.sums.places(rows.ravel()))
        loads, normals = loads.unflatten(1, rows.shape), self.parts[0]
        deviations = self._deviations if current else self._first_deviations
        loads[..., normals] *= (deviations[:, None] * self._scales[:, steps])[:, None]
        if len(self.cells):
            loads[..., normals.stop :] = (
                loads[..., normals.stop :] * self._spreads[:, None, None]
            ) @ self.root
        if current and self._needs_series:
            loads *= self.growth(chosen)[..., None, None]
        if current and steps.start == self._step:
            loads[:, : self._impact.shape[1], 0, normals] = self._impact
        return loads

    def blocks(self, chosen: Chosen, first: int) -> Iterator[tuple[slice, slice, Loads]]:
        """All the loads from a step on: some steps, the conditions that they move, and by what."""
        due = self.scenario.steps[chosen]
        for start in range(first, due[-1] + 1, _BLOCK_STEPS):
            steps = slice(start, min(start + _BLOCK_STEPS, due[-1] + 1))
            rows = slice(int(np.searchsorted(due, start)), None)
            yield steps, rows, self.loads(chosen[rows], steps)

    def growth(self, chosen: Chosen) -> Float[Tensor, "path condition"]:
        """The factor by which the scale of each condition's variable has grown along the path."""
        return self._growth[:, self.sums.places(self.scenario.variables[chosen])]

    def _stepped(self, at: Position, shocks: ByState, choose: Choose) -> tuple[Position, Outcome]:
        return self._dynamics.step(at, self._dynamics.var.errors(shocks), choose, linear=True)

    def _differentiated(
        self, at: Position
    ) -> tuple[Float[Tensor, "path variable delay input"], Tensor]:
        """Forecast the variables, and find their responses to each shock and each cell's error.
        Also return the errors' spreads. A response depends on the delay alone."""
        scenario, copulas = self.scenario, self._dynamics.model.copulas
        size, paths = at.deviations.shape
        cells = self._dynamics.model.cells(len(copulas) - 1).stop * self._needs_series
        inputs = [pad(it, (0, 0, 0, cells)).requires_grad_() for it in self._means]
        values, spreads = list[Tensor](), [at.deviations[:0]]

        def choose(errors: Tensor, block: int, law: Conditional) -> Values:
            if not values:
                spreads.append(law.deviation().detach().flatten(0, 1))
            return law.center() + errors[self._dynamics.model.cells(block)].view_as(law.fitted[0])

        responses = at.deviations.new_zeros(
            paths, len(scenario.named), scenario.reach + 1, size + cells
        )
        with torch.enable_grad():
            for given in inputs:
                at, outcome = self._stepped(at, given[:size], partial(choose, given[size:]))
                values.append(self.sums.named(outcome))
            for variable in range(len(scenario.named)):
                last = scenario.steps[scenario.variables == variable][-1]
                slopes = _gradients(values[last][:, variable], inputs[last::-1])
                responses[:, variable, : last + 1] = torch.stack(slopes).permute(2, 0, 1)
        self.expected[:, :, self.sums.observed_steps :] = torch.stack(values, 2).detach()
        return responses, torch.cat(spreads)

    def _summed(self) -> tuple[Float[Tensor, "path kind delay input"], np.ndarray]:
        """The sums' responses, and each condition's among them. The conditions on one variable in
        one measure share their weights, counted back from their steps."""
        scenario, delays = self.scenario, self._responses.shape[2]
        if all(len(it.weights) == 1 for it in scenario.conditions):
            return self._responses, scenario.variables
        keys = [
            (variable, it.measure)
            for variable, it in zip(scenario.variables, scenario.conditions, strict=True)
        ]
        latest, kernels = dict(zip(keys, scenario.conditions, strict=True)), []
        for (variable, _), condition in latest.items():
            weights = np.pad(condition.weights[::-1], (0, delays))[:delays]
            matrix = np.tril(toeplitz(weights)) * (np.arange(delays) <= condition.step)[:, None]
            kernels.append(self.sums.tensor(matrix) @ self._responses[:, variable])
        return torch.stack(kernels, 1), np.array([[*latest].index(it) for it in keys])

    def _scale_growth(self, at: Position) -> Float[Tensor, "path variable"]:
        equation = self._dynamics.model.equation
        now, first = (equation.location_and_scale(it.memory)[1] for it in (at, self._twin))
        ratio = (now / first).expand(-1, -1, len(self.expected))
        places, by_indicator = (
            self.scenario.named_states - equation.n_globals,
            (equation.shares * ratio).sum(1),
        )
        levels = max((self.scenario.first_cell - equation.n_globals) // len(ratio), 1)
        # The last row stands for the globals and the quarterly series, which have no such scale.
        every = torch.cat([ratio.flatten(0, 1), by_indicator, torch.ones_like(by_indicator[:1])])
        monthly, cells = ratio.shape[:2].numel(), self.scenario.named_cells
        rows = np.r_[
            np.where(places < 0, -1, monthly + places // levels),
            np.where(cells < monthly, cells, -1),
        ]
        growth = every[self.sums.places(rows)]
        if len(shares := self.sums.derived.abs()):  # which add up to one
            growth = torch.cat([growth, 1 + shares[:, :monthly] @ (every[:monthly] - 1)])
        return growth.T


def _gradients(values: Float[Tensor, " path"], inputs: Sequence[Tensor]) -> tuple[Tensor, ...]:
    """Paths do not interact, so one pass gives each path's own."""
    return torch.autograd.grad(values.sum(), inputs, retain_graph=True, materialize_grads=True)


def _cells_that_matter(
    responses: Tensor, root: Float[Tensor, "cell cell"], driving: Sequence[Tensor]
) -> np.ndarray:
    """Those whose errors move a named variable, and those whose scores enter such errors. A driving
    shock must also hold still the errors that its scores enter."""
    moving, enters = (responses != 0).flatten(0, 2).any(0).cpu().numpy(), (root != 0).cpu().numpy()
    for direction in driving:
        moving |= (enters | enters.T)[direction[: len(root)].numpy() != 0].any(0)
    return np.flatnonzero(enters[moving].any(0))
