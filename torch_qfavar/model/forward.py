"""Paths of the whole model: each part's step forward, in turn.

This is batched PyTorch for any device. It never waits for the host, and loops only over time.
"""

from typing import NamedTuple, Protocol

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.quantiles import normal_scores
from torch_qfavar.model.measurement.simulate import (
    Equations,
    Period,
    States,
    paths_first,
    paths_last,
)
from torch_qfavar.model.measurement.terms import Memory, Values
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.var.simulate import Var, Window
from torch_qfavar.model.volatility.drivers import Drivers
from torch_qfavar.model.volatility.simulate import Innovations, feedback


class History(NamedTuple):
    """What all draws share of where paths start. The first steps are periods of the sample, in
    which observed values replace those drawn."""

    specification: Specification
    equation: Equation
    memory: Float[Tensor, "indicator country slot #paths"]  # for the first step
    observed: Float[Tensor, "known_step indicator country #paths"]  # NaN where one is drawn
    drivers: Drivers  # with the values of the last known step, for each path or for all
    usual: Float[Tensor, " state"]  # the states' mean


class Start(NamedTuple):
    states: Float[Tensor, "draw #path time state"]  # up to the last known step
    variance: Float[Tensor, "draw #path state"]  # of the shocks then

    @classmethod
    def at_end(cls, parameters: Parameters) -> "Start":
        return cls(parameters.states[:, None], parameters.shock_variance[:, None, -1])


class Chance(NamedTuple):
    """All that is random along the paths."""

    shocks: Innovations
    # Of the series' errors, from the first known step. Without them, series follow their medians.
    scores: Float[Tensor, "draw path any_step indicator country"] | None = None
    drift: States | float = 0.0  # added to the states of every future period
    impulse: States | float = 0.0  # added to the VAR's errors in the first


class Position(NamedTuple):
    """What is known of each path when a period begins."""

    window: Window
    memory: Memory
    deviations: Float[Tensor, "draw #path state"]  # of the shocks, before the walk's own steps


class Guide(Protocol):
    """What bends the paths to a scenario."""

    def propose(self, step: int, at: Position, past: list[Values]) -> tuple[States, Values]:
        """The step's normals and scores, given the series so far."""

    def settle(self, step: int, states: States, values: Values) -> Values:
        """The series' values, given those that the proposal led to."""


class Simulated(NamedTuple):
    series: Float[Tensor, "draw path any_step indicator country *quantile"]
    states: Float[Tensor, "draw path step state"]  # the future's, as users see them


def simulate(
    parameters: Parameters,
    history: History,
    start: Start,
    chance: Chance,
    quantiles: tuple[float, ...] = (),
    guide: Guide | None = None,
) -> Simulated:
    """Given `quantiles`, the series' conditional quantiles take the place of their values."""
    normals, scales = chance.shocks
    (draws, paths, horizon, _), known = normals.shape, len(history.observed)
    var, equation, calm = Var(parameters), history.equation, chance.scores is None
    equations = Equations(history.specification, equation, parameters, paths)
    drawn = (
        normals.new_zeros(known + horizon) if chance.scores is None else paths_last(chance.scores)
    )
    levels = normal_scores(quantiles, normals)
    recent = start.states.expand(-1, paths, -1, -1)
    memory: Memory = history.memory.unbind(2)
    series, shown, future = [], [], []

    def record(period: Period, values: Values) -> None:
        series.append(values)
        shown.append(equations.quantiles(period, levels) if quantiles else values)

    for step, observed in enumerate(history.observed):
        period = equations.period(memory, recent[:, :, step - known])
        record(period, equations.values(period, drawn[step]).where(observed.isnan(), observed))
        memory = equation.advance(period.memory, series[-1])
    at, states = Position(var.window(recent), memory, start.variance.sqrt()), recent[:, :, -1]
    for step in range(horizon):
        if history.drivers.size and not (calm and step):
            now = _drivers(history, states, series[-1], at.memory)
            moved = feedback(parameters, now, history.drivers.values)
            at = at._replace(deviations=start.variance.sqrt() * moved)
        own = (
            guide.propose(step, at, series) if guide else (normals[:, :, step], drawn[known + step])
        )
        errors = var.errors(own[0] * scales[:, :, step] * at.deviations)
        errors = errors if step else errors + chance.impulse
        window, states = var.step(at.window, errors)
        states = states + chance.drift
        period = equations.period(at.memory, states, states - errors - history.usual)
        values = equations.values(period, own[1])
        future.append(reported(equations, period, states))
        record(period, guide.settle(step, future[-1], values) if guide else values)
        # A calm path has no errors, which must not be taken for a fall in their scale.
        memory = (equation.carry if calm else equation.advance)(period.memory, series[-1])
        at = at._replace(window=window, memory=memory)
    return Simulated(paths_first(torch.stack(shown), draws), torch.stack(future, 2))


def reported(equations: Equations, period: Period, states: States) -> States:
    """The states as users see them: see `Posterior.factors`."""
    equation = equations.equation
    if not equation.framed:
        return states
    averages = paths_first(equations.averages(period), len(states)).flatten(2)
    return states.index_copy(2, equation.sources[..., 0].flatten(), averages)


def _drivers(history: History, states: States, values: Values, memory: Memory) -> Tensor:
    known = paths_last(states[..., : history.equation.n_globals])
    memory = [slot.expand_as(values) for slot in memory]
    return history.drivers.after(history.equation, known, values, memory).unflatten(
        0, states.shape[:2]
    )
