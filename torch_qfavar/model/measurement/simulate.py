"""Paths of the series along given states, in standardised units.

This is batched PyTorch for any device: it never waits for the host, and loops only over time
and an equation's few regressors.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.quantiles import Quantile, quantile_function
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.var.simulate import BOUND

States = Float[Tensor, "draw path step state"]
Paths = Float[Tensor, "draw path step indicator country"]
Fitted = Float[Tensor, "level indicator country paths"]
# Added to each step's fitted quantiles. The terms do not remember it.
Shift = Tensor | None
# Of each indicator's factors, a period earlier. See `Frame.foreseeing`.
Foreseen = Float[Tensor, "draw path step indicator"] | None


class History(NamedTuple):
    """Where the series' paths start from. Observed values replace the first steps' draws."""

    specification: Specification
    equation: Equation
    memory: Float[Tensor, "indicator country slot #paths"]  # for the first step
    observed: Float[Tensor, "known_step indicator country #paths"]  # NaN where one is drawn


class Simulated(NamedTuple):
    series: Float[Tensor, "draw path step indicator country *quantile"]
    states: States  # as users see them


def series_paths(
    parameters: Parameters,
    history: History,
    states: States,
    scores: Paths,
    shift: Shift = None,
    foreseen: Foreseen = None,
) -> Simulated:
    """Standard normal scores make these draws from the model."""
    quantile = quantile_function(history.specification, _by_path(parameters.scale, states))
    scores, values, averages = _paths_last(scores), [], []
    steps = _steps(parameters, history, states, scores, quantile, foreseen)
    for step, (fitted, weight, drawn) in enumerate(steps):
        if shift is not None:
            fitted = fitted + shift[step]
            drawn = quantile(fitted, scores[step], weight).clamp_(-BOUND, BOUND)
        values.append(drawn)
        averages.append(_average(fitted, history))
    return _simulated(torch.stack(values), averages, states)


def plugin_paths(
    parameters: Parameters,
    history: History,
    states: States,
    quantiles: tuple[float, ...],
    shift: Shift = None,
    foreseen: Foreseen = None,
) -> Simulated:
    """The series' conditional quantiles. What the terms remember follows the median."""
    quantile = quantile_function(history.specification, _by_path(parameters.scale, states))
    scores = torch.special.ndtri(states.new_tensor(quantiles)).view(-1, 1, 1, 1)
    steps = _steps(
        parameters, history, states, states.new_zeros(states.shape[2]), quantile, foreseen, True
    )
    values, averages = [], []
    for step, (fitted, weight, _) in enumerate(steps):
        fitted = fitted if shift is None else fitted + shift[step]
        values.append(quantile(fitted[:, None], scores, weight))
        averages.append(_average(fitted, history))
    return _simulated(torch.stack(values).clamp(-BOUND, BOUND).movedim(1, -2), averages, states)


def _average(fitted: Fitted, history: History) -> Tensor | None:
    equation = history.equation
    return (equation.shares * fitted).sum(2).transpose(0, 1) if equation.framed else None


def _simulated(series: Tensor, averages: list[Any], states: States) -> Simulated:
    if averages[0] is not None:
        factors = _paths_first(torch.stack(averages), states).flatten(-2).clamp(-BOUND, BOUND)
        states = torch.cat([states[..., : states.shape[-1] - factors.shape[-1]], factors], -1)
    return Simulated(_paths_first(series, states), states)


def _steps(
    parameters: Parameters,
    history: History,
    states: States,
    scores: Tensor,
    quantile: Quantile,
    foreseen: Foreseen,
    calm: bool = False,
) -> Iterator[tuple[Fitted, Tensor | float, Tensor]]:
    """Each step's fitted quantiles, one for each level's equation, its weight, and the values.

    A `calm` path has no errors, which must not be taken for a fall in their scale. All the paths
    lie along the last axis, the only one long enough to vectorise well.
    """
    equation, power = history.equation, 1 + history.specification.gaussian  # σ may be a variance
    memory: Sequence[Tensor] = history.memory.unbind(2)
    coefficients = _by_path(parameters.coefficients, states)
    sources, loading = equation.sources.permute(2, 1, 0), coefficients[0].mean(0)
    for step, common in enumerate(_paths_last(pad(states, (0, 1), value=1.0))):
        regressors = (*common[sources, None], *equation.regressors(memory))
        fitted, weight = coefficients[0] * regressors[0], equation.weight(memory)
        for coefficient, regressor in zip(coefficients[1:], regressors[1:], strict=True):
            fitted.addcmul_(coefficient, regressor)
        if foreseen is not None:
            part = loading * _paths_last(foreseen[:, :, step])[:, None]
            fitted, memory = fitted.sub_(part), equation.foreseeing(memory, part)
        if equation.framed:
            location, scale = equation.frame(memory)
            fitted, weight = fitted.mul_(scale).add_(location), weight / scale**power
        values = quantile(fitted, scores[step], weight).clamp_(-BOUND, BOUND)
        if past := step < len(history.observed):
            observed = history.observed[step]
            values = torch.where(observed.isnan(), values, observed)
        yield fitted, weight, values
        memory = (equation.carry if calm and not past else equation.advance)(memory, values)


def _by_path(
    values: Float[Tensor, "draw indicator level country *regressor"], states: Tensor
) -> Float[Tensor, "*regressor level indicator country paths"]:
    """Each draw's values, once for each of its paths."""
    values = values.movedim((2, 1, 3), (-3, -2, -1))
    return _paths_last(values[:, None].expand(-1, states.shape[1], *values.shape[1:]))


def _paths_last(values: Float[Tensor, "draw path *cell"]) -> Float[Tensor, "*cell paths"]:
    return values.movedim((0, 1), (-2, -1)).contiguous().flatten(-2)


def _paths_first(
    values: Float[Tensor, "*cell paths"], states: Tensor
) -> Float[Tensor, "draw path *cell"]:
    return values.movedim(-1, 0).unflatten(0, states.shape[:2])
