"""Square roots of covariance matrices: linear maps from white noise to correlated draws."""

from typing import NamedTuple, Protocol

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import linalg
from qfavar_kernels.regression import inverse_root

# Periods are solved for in groups of about this many unknowns, which keeps Python's loop short.
GROUP_UNKNOWNS = 96


class Root(Protocol):
    @property
    def log_determinant(self) -> Tensor: ...

    def __call__(self, white: Float[Tensor, "draw *shape"]) -> Float[Tensor, "draw *shape"]: ...


class Diagonal(NamedTuple):
    deviation: Tensor

    @property
    def log_determinant(self) -> Tensor:
        return self.deviation.log().sum()

    def __call__(self, white: Tensor) -> Tensor:
        return white * self.deviation


class Dense(NamedTuple):
    """Correlated along the last axis."""

    inverse: Float[Tensor, "*batch row row"]  # L⁻¹, for the precision LL'

    @classmethod
    def of(cls, precision: Float[Tensor, "*batch row row"]) -> "Dense":
        return cls(inverse_root(precision))

    @property
    def log_determinant(self) -> Tensor:
        return linalg.diagonal(self.inverse).log().sum()

    def __call__(self, white: Tensor) -> Tensor:
        return (white.movedim(0, -2) @ self.inverse).movedim(-2, 0)


class Banded(NamedTuple):
    """For paths (time, unknown) whose precision is block-banded: a Markov chain, run backward."""

    own: Dense  # of each group of periods, given the next
    carry: Float[Tensor, "group row row"]  # a group's regression on the next

    @classmethod
    def of(cls, rows: Float[Tensor, "time unknown distance unknown"]) -> "Banded":
        """`rows[t, j, d, i]` is the precision between (t, j) and (t + d, i)."""
        own, onward = _grouped(rows)
        inverses, carries, explained = [], [], torch.zeros_like(own[0])
        for block, coupling in zip(own, onward, strict=True):
            inverses.append(inverse_root(block - explained))
            whitened = inverses[-1] @ coupling
            carries.append(-whitened.mT @ inverses[-1])
            explained = whitened.mT @ whitened
        return cls(Dense(torch.stack(inverses)), torch.stack(carries))

    @property
    def log_determinant(self) -> Tensor:
        return self.own.log_determinant

    def __call__(self, white: Tensor) -> Tensor:
        groups, size = self.carry.shape[:2]
        flat = white.flatten(1)
        padded = pad(flat, (0, groups * size - flat.shape[1])).unflatten(1, (groups, size))
        paths = list(self.own(padded).unbind(1))
        for group in range(groups - 2, -1, -1):
            paths[group] = torch.addmm(paths[group], paths[group + 1], self.carry[group])
        return torch.cat(paths, 1)[:, : flat.shape[1]].reshape(white.shape)


class Transposed(NamedTuple):
    """A root for paths stored as (unknown, time)."""

    root: Root

    @property
    def log_determinant(self) -> Tensor:
        return self.root.log_determinant

    def __call__(self, white: Tensor) -> Tensor:
        return self.root(white.mT).mT


def _grouped(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The precision within each group of periods, and between it and the next."""
    periods, unknowns, reach = rows.shape[:3]
    span = max(reach - 1, min(GROUP_UNKNOWNS // unknowns, periods))
    rows = pad(rows, (0, 0, 0, 0, 0, 0, 0, -periods % span))
    # Spare periods at the end stand alone, with unit precision.
    rows[periods:, :, 0] = torch.eye(unknowns, dtype=rows.dtype, device=rows.device)
    wide = rows.new_zeros(len(rows) // span, span, unknowns, 2 * span, unknowns)
    for place in range(span):
        wide[:, place, :, place : place + reach] = rows[place::span]
    own, onward = wide.flatten(1, 2).flatten(2).chunk(2, -1)
    return own.triu() + own.triu(1).mT, onward
