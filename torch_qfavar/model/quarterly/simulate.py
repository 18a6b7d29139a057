"""The quarterly equations' step forward, a month at a time. The cases are paths."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from torch_qfavar.model.measurement.quantiles import interpolation
from torch_qfavar.model.measurement.simulate import Conditional
from torch_qfavar.model.quarterly.equation import KNOTS, Equation, Memory
from torch_qfavar.model.quarterly.links import Globals, Links, Regressors, Series

Quarterly = Float[Tensor, "indicator country path"]


class QuarterlyMemory(NamedTuple):
    own: Memory
    months: list[Regressors]  # the regressors' sources in earlier months, the latest first


class QuarterlyEquations:
    def __init__(self, links: Sequence[Links], equations: Sequence[Equation]) -> None:
        self._links, self._equations = links, equations
        self._shapes = torch.stack([it.shape for it in equations], 1)[..., None, None]
        self._quantile = interpolation(self._shapes.new_tensor(KNOTS.tolist()))
        self._on_median = self._shapes.new_tensor((KNOTS == 0).tolist())

    def step(
        self,
        memory: Sequence[QuarterlyMemory],
        monthly: tuple[Series, Globals],
        ends_quarter: Bool[Tensor, " #path"],
        choose: Callable[[Conditional], Quarterly],
    ) -> tuple[list[QuarterlyMemory], Conditional, Quarterly]:
        """Paths may be in different months of their quarters, so every month gets a law and a
        value. Only those at a quarter's end mean anything, and only they are remembered."""
        months = [
            [links.month(*monthly), *it.months]
            for links, it in zip(self._links, memory, strict=True)
        ]
        parts = list(zip(self._equations, self._links, memory, months, strict=True))
        predicted = [eq.predict(it.own, links.regressors(own)) for eq, links, it, own in parts]
        location, scale = (torch.stack([it[field] for it in predicted]) for field in (0, 1))
        law = Conditional(location + scale * self._shapes, scale, self._quantile, self._on_median)
        values, onward = choose(law), []
        for (equation, _, old, own), prediction, value in zip(
            parts, predicted, values, strict=True
        ):
            pairs = zip(equation.advance(old.own, prediction, value), old.own, strict=True)
            onward.append(
                QuarterlyMemory(Memory(*(a.where(ends_quarter, b) for a, b in pairs)), own[:-1])
            )
        return onward, law, values
