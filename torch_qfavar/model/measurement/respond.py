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
    """The equations, from rest. Their memory moves with a series' conditional mean.

    What an impulse cannot move, such as a scale, is as in `period`, or else at its median.
    """

    def __init__(
        self,
        model: Specification,
        equation: Equation,
        parameters: Parameters,
        columns: int,
        period: int | None = None,
    ) -> None:
        self.equation, self._held = equation, equation.held
        draws, indicators, _, countries, _ = parameters.coefficients.shape
        on_states = equation.on_states(parameters.coefficients, equation.n_states + 1)
        self._loadings = on_states[..., :-1].flatten(1, 3).contiguous()
        self._constant = on_states[..., -1] + equation.where_located(equation.bias.mT, 1)
        self._on_own = parameters.coefficients[..., equation.sources.shape[-1] :, None].unbind(-2)
        self._weights = mean_weights(model).to(on_states)[None]
        self.memory = [on_states.new_zeros(draws, indicators, countries, columns)] * len(self._held)
        self.hold(equation.typical if period is None else equation.memory[..., period, None])

    def hold(self, memory: Float[Tensor, "indicator country slot 1"]) -> None:
        slots = zip(self._held, memory.unbind(2), self.memory, strict=True)
        self.memory = [given if held else own for held, given, own in slots]

    def placed(self, memory: Float[Tensor, "indicator country slot 1"], column: Tensor) -> Memory:
        """This memory, in the column that is 1."""
        slots = zip(self._held, memory.unbind(2), strict=True)
        return [slot if held else slot * column for held, slot in slots]

    def fitted(
        self, states: Columns, memory: Memory | None = None, constant: int | None = None
    ) -> Equations:
        """With the constant in that column, if one is named."""
        memory = self.memory if memory is None else memory
        fitted = product(self._loadings, states).view(*self._constant.shape, -1)
        if constant is not None:
            fitted[..., constant] += self._constant
        for coefficient, own in zip(self._on_own, self.equation.regressors(memory), strict=True):
            fitted.addcmul_(coefficient, own.unsqueeze(-3))
        if not self.equation.framed:
            return fitted
        location, scale = (part.unsqueeze(-3) for part in self.equation.frame(memory))
        fitted.mul_(scale)[:, :, self.equation.located].add_(location)
        return fitted

    def push(self, fitted: Equations) -> Equations:
        if self.memory:
            self.memory = [*self.equation.carry(self.memory, self.means(fitted))]
        return fitted

    def means(self, fitted: Equations) -> Float[Tensor, "draw indicator country column"]:
        series = product(self._weights, fitted.flatten(3)).view_as(fitted[:, :, 0])
        return series.clamp_(-CEILING, CEILING)

    def reported(self, states: Columns, fitted: Equations) -> Columns:
        """The states as users see them: see `Posterior.factors`."""
        if not self.equation.framed:
            return states
        averages = (self.equation.shares[:, None] * fitted).sum(3).flatten(1, 2)
        return torch.cat([states[:, : self.equation.n_globals], averages], 1)


@lru_cache(maxsize=8)
def mean_weights(specification: Specification) -> Float[Tensor, " level"]:
    """How far a series' conditional mean moves with each equation, while no quantiles cross."""
    levels = len(specification.components)
    scores = torch.linspace(-8, 8, 3201, dtype=torch.float64)
    # The first column is a set of quantiles in order; each of the others raises one of them by 1.
    raised = torch.nn.functional.pad(torch.eye(levels, dtype=torch.float64), (1, 0))
    steps = torch.arange(levels)[:, None]
    fitted = (raised + (1000 * (steps == 1) if specification.basis else 2 * steps))[..., None]
    values = quantile_function(specification, torch.ones_like(fitted))(fitted, scores, 1.0)
    means = values @ (-scores.square() / 2).softmax(0)
    return means[1:] - means[0]
