"""Impulses carried on to the quarterly series, for the three months up to each step."""

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.frequencies import QUARTER
from torch_qfavar.model.quarterly.bridge import Bridge
from torch_qfavar.model.quarterly.links import LEAD


class Follower:
    """The equations' locations, from rest. They are linear in the monthly series."""

    def __init__(self, bridge: Bridge, like: Tensor) -> None:
        weights = _on_months(bridge)
        self._on_months = like.new_tensor(
            weights[: 1 + np.flatnonzero(weights.any((1, 2))).max(initial=0)]
        )
        self._on_last = torch.block_diag(*map(like.new_tensor, _on_last(bridge)))
        self._months: list[Tensor] = []
        self._own: list[Tensor] = []

    def step(
        self, monthly: Float[Tensor, "draw series column"]
    ) -> Float[Tensor, "draw quarterly column"]:
        self._months = [monthly, *self._months[: len(self._on_months) - 1]]
        values = torch.stack(
            [w @ it for w, it in zip(self._on_months, self._months, strict=False)]
        ).sum(0)
        if len(self._own) == QUARTER:
            values = values + self._on_last @ self._own.pop(0)
        self._own.append(values)
        return values


def _on_months(bridge: Bridge) -> Float[ndarray, "lag quarterly series"]:
    """By the regressors of a unit in one month of one series, for each in turn."""
    size = bridge.monthly.shape[1]
    units = np.zeros((2 * LEAD, size, size))
    units[LEAD] = np.eye(size)
    found = [
        (equation.coefficients[:-2] * links.regressors(units, LEAD + np.arange(LEAD))).sum(1)
        for links, equation in zip(bridge.links, bridge.equations, strict=True)
    ]
    return np.concatenate(found, 1)


def _on_last(bridge: Bridge) -> list[Float[ndarray, "country country"]]:
    return [
        np.diag(it.coefficients[-2, :, 0]) + it.coefficients[-1] * it.shares.T
        for it in bridge.equations
    ]
