"""The measurement equations' step forward, in standardised units.

All the paths lie along the last axis, the only one long enough to vectorise well.
"""

from typing import NamedTuple

from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.quantiles import quantile_function
from torch_qfavar.model.measurement.terms import Memory, Values
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.var.simulate import BOUND

States = Float[Tensor, "draw path state"]


class Period(NamedTuple):
    """The series' law, given the period's states."""

    fitted: Float[Tensor, "level indicator country paths"]
    weight: Values | float
    memory: Memory


class Equations:
    """Each draw's equations, once for each of its paths."""

    def __init__(
        self, model: Specification, equation: Equation, parameters: Parameters, paths: int
    ) -> None:
        self.equation, self._power = equation, 1 + model.gaussian  # σ may be a variance
        self._quantile = quantile_function(model, _by_path(parameters.scale, paths))
        self._coefficients = _by_path(parameters.coefficients, paths)
        self._sources = equation.sources.permute(2, 1, 0)
        self._loading = self._coefficients[0, equation.located].mean(0)

    def period(self, memory: Memory, states: States, foreseen: States | None = None) -> Period:
        """`foreseen` is the expected states less the usual ones: see `Frame.foreseeing`."""
        equation, common = self.equation, paths_last(pad(states, (0, 1), value=1.0))
        regressors = (*common[self._sources, None], *equation.regressors(memory))
        fitted, weight = self._coefficients[0] * regressors[0], equation.weight(memory)
        for coefficient, regressor in zip(self._coefficients[1:], regressors[1:], strict=True):
            fitted.addcmul_(coefficient, regressor)
        if not equation.framed:
            return Period(fitted, weight, memory)
        if foreseen is not None:
            shift = paths_last(foreseen)[self._sources[0, equation.located]].mean(0)
            part = self._loading * shift[:, None]
            fitted[equation.located].sub_(part)
            memory = equation.foreseeing(memory, part)
        location, scale = equation.frame(memory)
        fitted.mul_(scale)[equation.located].add_(location)
        return Period(fitted, weight / scale**self._power, memory)

    def values(self, period: Period, scores: Tensor) -> Values:
        """Standard normal scores make these draws from the model."""
        return self._quantile(period.fitted, scores, period.weight).clamp_(-BOUND, BOUND)

    def quantiles(self, period: Period, scores: Float[Tensor, " quantile"]) -> Tensor:
        """With the quantiles' axis just before the paths'."""
        widened = period._replace(fitted=period.fitted[:, None])
        return self.values(widened, scores.view(-1, 1, 1, 1)).movedim(0, -2)

    def averages(self, period: Period) -> Float[Tensor, "indicator level paths"]:
        """The factors as users see them, if the equation is framed."""
        return (self.equation.shares * period.fitted).sum(2).transpose(0, 1).clamp(-BOUND, BOUND)


def _by_path(
    values: Float[Tensor, "draw indicator level country *regressor"], paths: int
) -> Float[Tensor, "*regressor level indicator country paths"]:
    values = values.movedim((2, 1, 3), (-3, -2, -1))
    return paths_last(values[:, None].expand(-1, paths, *values.shape[1:]))


def paths_last(values: Float[Tensor, "draw path *cell"]) -> Float[Tensor, "*cell paths"]:
    return values.movedim((0, 1), (-2, -1)).contiguous().flatten(-2)


def paths_first(
    values: Float[Tensor, "*cell paths"], draws: int
) -> Float[Tensor, "draw path *cell"]:
    return values.movedim(-1, 0).unflatten(0, (draws, -1))
