"""A linear view, from any point of a path, of the variables that a scenario names.

It only steers. What it gets wrong, the next step's view or the paths' weights put right.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import one_hot, pad

from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.model.forward import History, Position, reported
from torch_qfavar.model.measurement.respond import mean_weights
from torch_qfavar.model.measurement.simulate import Equations, Period, States, paths_first
from torch_qfavar.model.measurement.terms import Memory, Values
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.var.simulate import Var, Window

Named = Float[Tensor, "paths period named"]


class View(NamedTuple):
    calm: Named  # from this step on, without shocks
    # Of each open condition on each remaining step's structural shocks, in their own units,
    on_shocks: Float[Tensor, "paths condition step state"]
    # and on the scores of the series' errors.
    on_scores: Float[Tensor, "paths condition step row country"]


class Outlook:
    """`rows` are the indicators whose equations the named variables need."""

    def __init__(self, scenario: Scenario, parameters: Parameters, history: History, paths: int):
        self.scenario, self._usual, self._var = scenario, history.usual, Var(parameters)
        self._mix, direct = _mixes(scenario, history)
        self.rows = self._mix.flatten(2).any(2).any(0).nonzero()[:, 0].tolist()
        self._mix, self._direct = self._mix[:, self.rows], direct
        self._model, self._parameters = history.specification, parameters.of_indicators(self.rows)
        self._equation = history.equation.map(lambda part: part[self.rows])
        self._shape, self._paths = history.equation.shares.shape[:2], paths
        self._equations = self._for_paths(paths)
        self._on_states = self._equation.on_states(self._parameters.coefficients, len(self._usual))
        is_series = scenario.named >= scenario.first_series
        self._factors = scenario.reporting[scenario.named[~is_series]]
        self._cells = scenario.named[is_series] - scenario.first_series
        self._effects: tuple[Tensor, Tensor] | None = None

    def pick(self, states: States, values: Values) -> Float[Tensor, "paths named"]:
        """From the reported states and all the series."""
        series = values.flatten(0, 1).T[:, self._cells]
        return torch.cat([states.flatten(0, 1) @ self._factors.T, series], 1)

    def now(
        self, at: Position, drift: States | float, shocks: Tensor, scores: Tensor
    ) -> Float[Tensor, "paths named"]:
        """The true values that these structural shocks, and scores of the rows, give in a step."""
        errors = self._var.errors(shocks.unflatten(0, at.window.shape[:2]))
        first = errors, scores.T.unflatten(0, (len(self.rows), -1)), scores.new_zeros(())
        return self._calm(self._equations, at.window, self._memory(at), 1, drift, first)[0][:, 0]

    def _memory(self, at: Position) -> Memory:
        return [it[self.rows].expand(-1, -1, at.window.shape[:2].numel()) for it in at.memory]

    def view(self, step: int, at: Position, drift: States | float) -> View:
        scenario, (draws, paths) = self.scenario, at.window.shape[:2]
        memory = self._memory(at)
        calm, first = self._calm(self._equations, at.window, memory, scenario.reach - step, drift)
        scale = self._equation.frame(memory)[1] if self._equation.framed else calm.new_ones(())
        scale = scale.expand(len(self.rows), self._shape[1], draws * paths)
        located = self._mix[:, :, self._equation.located]
        sizes = torch.einsum("vrlj,rjn->nv", located, scale) + self._direct.abs().sum(1)
        if self._effects is None:
            self._effects = self._responses(at.window, memory, sizes[::paths])
        live = slice(scenario.first_from(step), None)
        which, remaining = scenario.which[live], scenario.reach - step
        on_shocks, on_own = (it[:, live, step:].repeat_interleave(paths, 0) for it in self._effects)
        on_shocks *= sizes[:, which, None, None]
        due = scenario.first_from(step + 1) - live.start
        last = scenario.weights[live, scenario.lead + step][:due, None]
        on_shocks[:, :due, 0] = last * self._on_impact(scale)[:, which[:due]]
        slopes = self._slopes(first, draws * paths)
        member = self._mix.flatten(2).any(2)[which, None, :, None]
        on_scores = on_own[:, :, :remaining, None] * member * slopes[:, None, None]
        return View(calm, on_shocks, on_scores)

    def _for_paths(self, paths: int) -> Equations | None:
        return (
            Equations(self._model, self._equation, self._parameters, paths) if self.rows else None
        )

    def _calm(
        self,
        equations: Equations | None,
        window: Window,
        memory: Memory,
        steps: int,
        drift: States | float = 0.0,
        first: tuple[States, Tensor, Tensor] | None = None,
    ) -> tuple[Named, Period | None]:
        """Also the first period. `first` has the VAR's errors, the scores, and a sum to add."""
        found, periods, zero = [], [], window.new_zeros(())
        series = window.new_zeros(*self._shape, window.shape[0] * window.shape[1])
        for step in range(steps):
            errors, scores, own = first if first and not step else (zero, zero, zero)
            window, states = self._var.step(window, errors)
            states = states + drift
            if equations:
                periods.append(equations.period(memory, states, states - errors - self._usual))
                series[self.rows] = values = equations.values(periods[-1], scores) + own
                states = reported(equations, periods[-1], states)
            if equations and step + 1 < steps:
                memory, periods = self._equation.carry(periods[-1].memory, values), periods[:1]
            found.append(self.pick(states, series))
        return torch.stack(found, 1), periods[0] if periods else None

    def _responses(self, window: Window, memory: Memory, sizes: Tensor) -> tuple[Tensor, Tensor]:
        """For each draw, of the conditions to each step's shocks and to each country's own error.
        The first are per unit of the named variable's scale."""
        scenario, size, countries = self.scenario, len(self._usual), self._shape[1]
        units = torch.eye(
            1 + size + countries * bool(self.rows), dtype=window.dtype, device=window.device
        )
        draws, count = len(window), len(units)
        errors = self._var.errors(units[:, 1 : 1 + size].expand(draws, -1, -1))
        memory = [it[..., :: self._paths].repeat_interleave(count, -1) for it in memory]
        first = errors, units.new_zeros(()), units[1 + size :].tile(draws)
        window = window[:, :1].expand(-1, count, -1)
        calm = self._calm(self._for_paths(count), window, memory, scenario.reach, 0.0, first)[0]
        calm = calm.unflatten(0, (draws, count))
        responses = (calm[:, 1:] - calm[:, :1])[..., scenario.which]
        # By condition: a step's shock, after each delay, meets the weight of that later step.
        later = pad(scenario.weights[:, scenario.lead :], (0, scenario.reach - 1))
        effects = torch.einsum("cst,dktc->dcsk", later.unfold(1, scenario.reach, 1), responses)
        on_own = pad(effects[..., size:], (0, countries * (not self.rows)))
        return effects[..., :size] / sizes[:, scenario.which, None, None], on_own

    def _on_impact(self, scale: Values) -> Float[Tensor, "paths named state"]:
        """This is exact for a global or a factor."""
        by_draw = paths_first(scale, len(self._on_states))
        loads = torch.einsum("vrlj,dprj,drljs->dpvs", self._mix, by_draw, self._on_states)
        return ((loads + self._direct) @ self._var.impact[:, None]).flatten(0, 1)

    def _slopes(self, period: Period | None, paths: int) -> Tensor:
        if not period or not self._equations:
            return self._usual.new_zeros(paths, 0, self._shape[1])
        low, high = (self._equations.values(period, self._usual.new_tensor(it)) for it in (-1, 1))
        return ((high - low) / 2).clamp_min(1e-9).movedim(-1, 0)


def _mixes(
    scenario: Scenario, history: History
) -> tuple[Float[Tensor, "named indicator level country"], Float[Tensor, "named state"]]:
    """Each named variable as a mix of fitted quantiles, or else as one of the VAR's own states."""
    equation, size = history.equation, scenario.first_series
    indicators, countries = equation.shares.shape[:2]
    marks = one_hot(scenario.named, size + indicators * countries).double()
    series, states = (
        marks[:, size:].view(-1, indicators, 1, countries),
        marks[:, :size] @ scenario.reporting,
    )
    mix = series * mean_weights(history.specification).to(marks)[:, None]
    if equation.framed:
        mix = mix + equation.factors(states)[..., None] * equation.shares.mT
        states[:, equation.n_globals :] = 0
    return mix, states
