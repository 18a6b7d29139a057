"""Impulses carried through the measurement equations, a period at a time."""

from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.quantiles import quantile_function
from torch_qfavar.model.measurement.terms import Memory
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.var.simulate import CEILING, Columns, product

Equations = Float[Tensor, "draw indicator level country column"]


class Measurement:
    """The equations less their constant, from rest. Their memory moves with a series' mean."""

    def __init__(
        self, model: Specification, equation: Equation, parameters: Parameters, columns: int
    ) -> None:
        self.equation = equation
        draws, indicators, _, countries, _ = parameters.coefficients.shape
        on_states = equation.on_states(parameters.coefficients, equation.n_states + 1)
        self._loadings = on_states[..., :-1].flatten(1, 3).contiguous()
        self.constant = on_states[..., -1]
        self._on_own = parameters.coefficients[..., equation.sources.shape[-1] :, None].unbind(-2)
        self._weights = mean_weights(model)[None]
        shape = (equation.memory.shape[2], draws, indicators, countries, columns)
        self.memory = [*on_states.new_zeros(shape)]

    def direct(self, states: Columns) -> Equations:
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

    def fitted(self, states: Columns) -> Equations:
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
