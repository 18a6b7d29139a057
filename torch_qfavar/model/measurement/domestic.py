"""Domestic links: a series' location and scale follow its country's indicators and the globals.

A source x is an indicator's distance from its long mean, or a global, in standard deviations. It
enters at its last value and as a slow average x̄, since credit, say, builds up over years. A global
has no moving mean, so its last value is taken less x̄.

    m = m₀ + u (a'x + ā'x̄)        k = k₀ exp(b'x + b̄'x̄)

u is about the series' usual scale. An indicator's countries share a, ā, b and b̄. Given weights,
the same indicator in a country's neighbours is one more source.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from torch_qfavar.data.panel import Panel
from torch_qfavar.model.measurement.terms import Memory, Values
from torch_qfavar.model.specification import Specification

EFFECTS, SPANS, NEIGHBOURS = ("location", "scale"), ("last", "slow"), "neighbours"

# The indicators and then the globals.
Shared = Float[Tensor, "*batch name country case"]
# Those at each of `SPANS`, and last the neighbours, if there are any.
Coefficients = Float[Tensor, "*batch effect indicator source #case"]


class Sources(NamedTuple):
    shared: Float[Tensor, "*batch source country case"]
    neighbours: Values | None  # their mean, less that of all countries

    def effects(self, coefficients: Coefficients) -> Memory:
        """The sum of each of `EFFECTS`."""
        count = self.shared.shape[-3]
        operands = [coefficients[..., :count, :], self.shared]
        if coefficients.shape[-1] > 1:  # or the product would copy each case's matrices in turn
            operands = [it.movedim(-1, 0).contiguous().movedim(0, -1) for it in operands]
        sums = torch.einsum("...eisp,...scp->...eicp", *operands).contiguous()
        if self.neighbours is not None:
            sums = sums + coefficients[..., count:, :] * self.neighbours.unsqueeze(-4)
        return sums.unbind(-4)

    def of_indicator(self, row: int) -> Float[Tensor, "source country case"]:
        own = [] if self.neighbours is None else [self.neighbours[row, None]]
        return torch.cat([self.shared, *own])


class Layout:
    """Which sources a model has, and which of them may move each indicator."""

    def __init__(self, model: Specification, panel: Panel) -> None:
        self.indicators, self._model, self._panel = panel.indicators, model, panel
        has_globals = model.domestic and model.uses_globals and model.global_loadings
        self.globals = panel.globals if has_globals else ()

    @property
    def sources(self) -> list[tuple[str, str]]:
        """Each one's name and span."""
        shared = [(name, span) for span in SPANS for name in (*self.indicators, *self.globals)]
        return shared + [(NEIGHBOURS, SPANS[0])] * bool(self._model.neighbours)

    def allowed(self) -> Bool[np.ndarray, "effect indicator source"]:
        """A series' own past is in its location already, but it may also move its scale.
        A global's slow average is left out of the location, where it would be a spurious trend."""
        names = len(self.indicators) + len(self.globals)
        allowed = np.ones((len(EFFECTS), len(self.indicators), len(self.sources)), bool)
        allowed[..., : len(SPANS) * names] = self._model.domestic
        for first in range(0, len(SPANS) * names, names):
            np.fill_diagonal(allowed[0, :, first:], False)
        allowed[1] &= bool(self._model.moving_scale)
        allowed[0, :, names + len(self.indicators) : len(SPANS) * names] = False
        return allowed

    def toward_neighbours(self) -> Float[Tensor, "indicator country country"]:
        """Their weights less equal ones, among the countries that each indicator has."""
        present = self._panel.present[:, None]
        if not self._model.neighbours:
            return torch.empty(0, dtype=torch.float64)
        weights = self._model.neighbours.among(self._panel.countries) * present
        others = present * (1 - np.eye(weights.shape[1]))
        weights, others = (it / it.sum(2, keepdims=True).clip(1e-300) for it in (weights, others))
        return torch.tensor((weights - others) * weights.any(2, keepdims=True))


def side_by_side(series: Values, globals: Float[Tensor, "*batch global case"]) -> Shared:
    return torch.cat(
        [series, globals.unsqueeze(-2).expand(*globals.shape[:-1], *series.shape[-2:])], -3
    )


def from_slots(slots: Memory) -> Shared:
    """The first slot holds the indicators, and each of the others a global."""
    return torch.cat([slots[0], *(it[..., :1, :, :] for it in slots[1:])], -3)


def to_slots(shared: Shared, indicators: int) -> Memory:
    own, globals = shared[..., :indicators, :, :], shared[..., indicators:, None, :, :]
    return [own, *globals.expand(*globals.shape[:-3], *own.shape[-3:]).unbind(-4)]
