"""Carry impulses through the VAR and the measurement equations, a period at a time.

The last axis has a column for each impulse. Nothing here holds more than the lags that it needs.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.measurement.quantiles import quantile_function
from torch_qfavar.model.measurement.terms import Memory
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification
from torch_qfavar.structural.variables import Variable

States = Float[Tensor, "draw state column"]
Equations = Float[Tensor, "draw indicator level country column"]
Values = Float[Tensor, "draw variable column"]

# Explosive paths are held here, so that even their squares stay finite.
CEILING = 1e100


def select(posterior: Posterior, draws: np.ndarray, *, paths: bool = False) -> Parameters:
    """Some draws, counted chain after chain, in float64. The long fields come only if asked for."""
    chain, draw = map(torch.from_numpy, np.divmod(draws, posterior.shape[1]))
    fields = posterior.draws._replace(shock_variance=posterior.draws.shock_variance[:, :, :0])
    if not paths:
        fields = fields._replace(states=fields.states[:, :, :0])
    return fields.map(lambda values: values[chain, draw].double())


def product(left: Tensor, right: Tensor) -> Tensor:
    """NumPy multiplies many small matrices several times faster than PyTorch does on a CPU."""
    return torch.from_numpy(left.numpy() @ right.numpy())


class Transition:
    """s_t = Φ_1 s_t−1 + … + Φ_p s_t−p + impulse, from rest."""

    def __init__(self, parameters: Parameters, columns: int) -> None:
        draws, lags, size, _ = parameters.var_lags.shape
        self._coefficients = parameters.var_lags.movedim(1, 2).flatten(2)
        self._past = self._coefficients.new_zeros(draws, lags * size, columns)

    def push(self, states: States) -> States:
        self._past = torch.cat([states, self._past[:, : -states.shape[1]]], 1)
        return states

    def step(self, impulse: States | None = None) -> States:
        states = product(self._coefficients, self._past)
        if impulse is not None:
            states += impulse
        return self.push(states.clamp_(-CEILING, CEILING))


class Measurement:
    """The equations less their constant, from rest. Their memory moves with a series' mean."""

    def __init__(self, posterior: Posterior, parameters: Parameters, columns: int) -> None:
        self.equation = equation = posterior.sample.equation
        draws, indicators, _, countries, _ = parameters.coefficients.shape
        on_states = equation.on_states(parameters.coefficients, equation.n_states + 1)
        self._loadings = on_states[..., :-1].flatten(1, 3).contiguous()
        self.constant = on_states[..., -1]
        self._on_own = parameters.coefficients[..., equation.sources.shape[-1] :, None].unbind(-2)
        self._weights = mean_weights(posterior.specification)[None]
        shape = (equation.memory.shape[2], draws, indicators, countries, columns)
        self.memory = [*on_states.new_zeros(shape)]

    def direct(self, states: States) -> Equations:
        """Through the states alone."""
        return product(self._loadings, states).view(*self.constant.shape, -1)

    def add_own(self, fitted: Equations, memory: Memory) -> Equations:
        for coefficient, own in zip(self._on_own, self.equation.regressors(memory), strict=True):
            fitted.addcmul_(coefficient, own.unsqueeze(-3))
        return fitted

    def push(self, fitted: Equations) -> Equations:
        if self.memory:
            series = product(self._weights, fitted.flatten(3)).view_as(self.memory[0])
            self.memory = [*self.equation.advance(self.memory, series.clamp_(-CEILING, CEILING))]
        return fitted

    def fitted(self, states: States) -> Equations:
        return self.add_own(self.direct(states), self.memory)


@lru_cache(maxsize=8)
def mean_weights(specification: Specification) -> Float[Tensor, " level"]:
    """How far a series' conditional mean moves with each fitted quantile, while none cross."""
    levels = len(specification.levels)
    scores = torch.linspace(-8, 8, 3201, dtype=torch.float64)
    # The first column is a set of quantiles in order; each of the others raises one of them by 1.
    raised = torch.nn.functional.pad(torch.eye(levels, dtype=torch.float64), (1, 0))
    fitted = (raised + 2 * torch.arange(levels)[:, None])[..., None]
    values = quantile_function(specification, torch.ones_like(fitted))(fitted, scores, 1.0)
    means = values @ (-scores.square() / 2).softmax(0)
    return means[1:] - means[0]


def responses(
    posterior: Posterior,
    parameters: Parameters,
    impact: States,
    variables: Sequence[Variable],
    horizon: int,
) -> Iterator[Values]:
    """The variables' standardised responses, from the impact to the horizon."""
    size, columns = impact.shape[1:]
    sources = torch.tensor([item.source for item in variables])
    transition = Transition(parameters, columns)
    measurement = Measurement(posterior, parameters, columns) if sources.max() >= size else None
    for step in range(horizon + 1):
        values = transition.step(None if step else impact)
        if measurement:
            fitted = measurement.push(measurement.fitted(values))
            values = torch.cat([values, fitted.flatten(1, 3)], 1)
        yield values.index_select(1, sources)
