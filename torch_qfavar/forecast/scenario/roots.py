"""Which of a step's normals and scores may move to meet a scenario, and how freely."""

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
