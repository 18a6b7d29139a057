"""A scenario's open conditions, as linear equations in the normals and scores that may move."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels import linalg

# Beside driving shocks, the series' own errors are a last resort, of this standard deviation.
LAST_RESORT = 0.03

Sums = Float[Tensor, "paths condition"]


class Roots:
    """A root G of the moves' covariance. `loads` gives effects × G, and `colour` G × moves."""

    def __init__(self, directions: Tensor | None, copula: Tensor) -> None:
        self.directions = directions
        blocks = torch.block_diag(*copula) if len(copula) else copula.new_zeros(0, 0)
        self._scores = blocks * (1 if directions is None else LAST_RESORT)

    def _split(self, values: Tensor) -> tuple[Tensor, ...]:
        return values.tensor_split([values.shape[-1] - len(self._scores)], -1)

    def loads(self, effects: Tensor) -> Tensor:
        if self.directions is None and not len(self._scores):
            return effects
        shocks, scores = self._split(effects)
        if self.directions is not None:
            shocks = torch.einsum("ncts,ntsk->nctk", shocks, self.directions)
        return torch.cat([shocks, scores @ self._scores], -1)

    def colour(self, white: Tensor) -> Tensor:
        shocks, scores = self._split(white)
        if self.directions is not None:
            shocks = linalg.matvec(self.directions, shocks)
        return torch.cat([shocks, scores @ self._scores.T], -1)

    def last_resort(self, loads: Tensor, change: Tensor) -> Sums:
        """What a change in the scores adds to each condition."""
        return (self._split(loads)[1] * self._split(change)[1][:, None]).sum((2, 3))

    def driven(self, loads: Tensor, plan: Tensor) -> Sums:
        """What the plan's shocks that may move add to each condition."""
        shocks = self._split(plan)[0]
        if self.directions is not None:
            shocks = linalg.matvec(self.directions.mT, shocks)
        return (self._split(loads)[0] * shocks[:, None]).sum((2, 3))


class System(NamedTuple):
    calm: Sums  # without further shocks
    effects: Float[Tensor, "paths condition step plan"]
    roots: Roots
    deviations: Float[Tensor, "paths state"]  # of this step's shocks
    loads: Float[Tensor, "paths condition step move"]
    covariance: Float[Tensor, "paths condition condition"]
    root: Float[Tensor, "paths condition condition"]

    @classmethod
    def of(cls, calm: Sums, effects: Tensor, roots: Roots, deviations: Tensor) -> "System":
        covariance = gram(loads := roots.loads(effects))
        return cls(calm, effects, roots, deviations, loads, covariance, linalg.cholesky(covariance))

    def least_change(self, gaps: Sums) -> Float[Tensor, "paths step move"]:
        flat, gaps = self.loads.flatten(2), gaps[..., None]
        change = solve(self.root, gaps).mT @ flat
        change = change + solve(self.root, gaps - flat @ change.mT).mT @ flat  # undoes rounding
        return change.view_as(self.loads[:, 0])


def gram(loads: Tensor) -> Tensor:
    return loads.flatten(2) @ loads.flatten(2).mT


def solve(root: Tensor, columns: Tensor) -> Tensor:
    return linalg.solve_transposed(root, linalg.solve_lower(root, columns))


def log_normal(values: Sums, root: Tensor) -> Float[Tensor, " paths"]:
    """Up to a constant."""
    squares = linalg.solve_lower(root, values[..., None]).square().sum((1, 2))
    return -(squares + linalg.log_determinant(root)) / 2
