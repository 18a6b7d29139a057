"""The law of the VAR's structural shocks, given their variance h.

Each law is a mixture of normals. Given its mixing variables a shock is normal, so estimators need
only its precision, and simulation only its offset and scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy import ndarray
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.model.specification import Specification


@dataclass(frozen=True)
class ShockLaw:
    """The standard normal, which needs no mixing variable."""

    is_mixed: ClassVar[bool] = False  # whether a shock's precision differs from 1/h

    def mixing(
        self, random: np.random.Generator, shape: tuple[int, int]
    ) -> tuple[ndarray, ndarray]:
        """For (path, state): a shock of unit variance is offset + scale × a standard normal.

        Paths must take their random numbers one after another, so that it does not matter how
        many are drawn at once.
        """
        return np.zeros(shape), np.ones(shape)

    def draw_precision(
        self, variance: Tensor, squares: Callable[[], Tensor], noise: Noise
    ) -> Tensor:
        """From its conditional, given h and the squared shocks."""
        return variance.reciprocal()

    def expected_weight(self, surprise: Tensor) -> Tensor | float:
        """The mean of a shock's precision times h, given its square over h."""
        return 1.0

    def misfit(self, surprise: Tensor) -> Tensor:
        """Minus the log density at that square, without a constant and ½ log h."""
        return surprise / 2

    @property
    def information(self) -> float:
        """Fisher's, about log h."""
        return 0.5

    def in_pyro(self, variance: Tensor) -> Any:
        from torch_qfavar.model import laws

        return laws.normal(variance.sqrt())


@dataclass(frozen=True)
class StudentShocks(ShockLaw):
    """Student's t with unit variance: normal, given a gamma weight of its own."""

    is_mixed = True
    dof: float

    def mixing(
        self, random: np.random.Generator, shape: tuple[int, int]
    ) -> tuple[ndarray, ndarray]:
        return np.zeros(shape), np.sqrt((self.dof / 2 - 1) / random.gamma(self.dof / 2, 1, shape))

    def draw_precision(
        self, variance: Tensor, squares: Callable[[], Tensor], noise: Noise
    ) -> Tensor:
        rate = ((self.dof - 2) * variance + squares()) / 2
        return noise.gamma((self.dof + 1) / 2, rate.shape) / rate

    def expected_weight(self, surprise: Tensor) -> Tensor:
        return (self.dof + 1) / (self.dof - 2 + surprise)

    def misfit(self, surprise: Tensor) -> Tensor:
        return (self.dof + 1) / 2 * (surprise / (self.dof - 2)).log1p()

    @property
    def information(self) -> float:
        return self.dof / (2 * self.dof + 6)

    def in_pyro(self, variance: Tensor) -> Any:
        from torch_qfavar.model import laws

        return laws.student(self.dof, (variance * (self.dof - 2) / self.dof).sqrt())


def law_of(model: Specification) -> ShockLaw:
    return ShockLaw() if model.shock_dof is None else StudentShocks(model.shock_dof)
