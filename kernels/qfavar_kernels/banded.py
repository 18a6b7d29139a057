"""Gaussian vectors over time whose precision matrix is block-banded."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels import linalg
from qfavar_kernels.routes import with_cpu_route

Path = Float[Tensor, "*batch time unknown"]
Paths = Float[Tensor, "*batch time unknown draw"]


class Band(NamedTuple):
    """The precision K, with K[(t, j), (t + d, i)] = rows[row_of_period[t], j, d, i] for d ≤ p.

    `diagonal` adds to it. Periods can share a row, so a time-invariant band stays small. Entries
    that would reach past the last period are zero.
    """

    rows: Float[Tensor, "*batch row unknown distance unknown"]
    row_of_period: Int[Tensor, " time"]
    diagonal: Path

    def every_row(self) -> Float[Tensor, "*batch time unknown distance unknown"]:
        return self.rows.index_select(-4, self.row_of_period)


@with_cpu_route
def curvature_along(
    band: Band, paths: Float[Tensor, "*batch unknown time"]
) -> Float[Tensor, "*batch unknown unknown"]:
    """D'KD, where column j of D holds unknown j's path and is zero for the other unknowns."""
    span = band.rows.shape[-2] - 1
    later = pad(paths, (0, span)).unfold(-1, span + 1, 1).movedim(-3, -1)
    terms = (band.every_row() * later[..., None, :, :] * paths.mT[..., None, None]).sum(-4)
    onward = terms[..., 1:, :].sum(-2)
    extra = torch.diag_embed((band.diagonal.mT * paths.square()).sum(-1))
    return terms[..., 0, :] + onward + onward.mT + extra


@with_cpu_route
def draw_banded(band: Band, information: Path, normals: Paths) -> Paths:
    """Turn standard normals into draws from N(K⁻¹b, K⁻¹), by the device's best route."""
    return draw_cyclic(band, information, normals)


def draw_cyclic(band: Band, information: Path, normals: Paths) -> Paths:
    """The same by block cyclic reduction, whose depth grows with log T rather than T."""
    periods, unknowns = information.shape[-2:]
    span = band.rows.shape[-2] - 1
    spare = -periods % span

    def grouped(paths: Paths) -> Tensor:
        return pad(paths, (0, 0, 0, 0, 0, spare)).unflatten(-3, (-1, span)).flatten(-3, -2)

    own, onward = _tridiagonal_blocks(band, span, spare)
    draws = _reduce(own, onward, grouped(information[..., None]), grouped(normals))
    return draws.flatten(-3, -2).unflatten(-2, (-1, unknowns))[..., :periods, :, :]


def _tridiagonal_blocks(band: Band, span: int, spare: int) -> tuple[Tensor, Tensor]:
    """Groups of p periods touch only their neighbours: K[g, g] and K[g, g + 1]."""
    rows = pad(band.every_row(), (0, 0, 0, 0, 0, 0, 0, spare)).unflatten(-4, (-1, span))
    # Each period's row moves right by its place in the group.
    shifted = [pad(rows[..., at, :, :, :], (0, 0, at, span - 1 - at)) for at in range(span)]
    own, onward = torch.cat(shifted, -3).flatten(-2).chunk(2, -1)
    extra = pad(band.diagonal, (0, 0, 0, spare), value=1.0).unflatten(-2, (-1, span)).flatten(-2)
    return own.triu() + own.triu(1).mT + torch.diag_embed(extra), onward


def _reduce(own: Tensor, onward: Tensor, information: Tensor, normals: Tensor) -> Tensor:
    """Integrate out the even groups, draw the odd ones, then draw the even ones given those."""
    groups = own.shape[-3]
    factor = linalg.cholesky(own[..., ::2, :, :])
    whitened = linalg.solve_lower(factor, information[..., ::2, :, :])
    if groups == 1:
        return linalg.solve_transposed(factor, whitened + normals)
    kept, dropped = groups // 2, (groups + 1) // 2
    forward = linalg.solve_lower(factor, onward[..., ::2, :, :])
    backward = linalg.solve_lower(factor, _window(onward[..., 1::2, :, :].mT, -1, dropped))
    # What ties each kept group to the dropped groups before and after it.
    before, after = _window(forward, 0, kept).mT, _window(backward, 1, kept).mT
    odd = _reduce(
        own[..., 1::2, :, :] - before @ before.mT - after @ after.mT,
        -after @ _window(forward, 1, kept),
        information[..., 1::2, :, :]
        - before @ _window(whitened, 0, kept)
        - after @ _window(whitened, 1, kept),
        normals[..., 1::2, :, :],
    )
    next_odd = _window(odd, 0, dropped)
    pull = forward @ next_odd + backward @ _window(odd, -1, dropped)
    even = linalg.solve_transposed(factor, whitened + normals[..., ::2, :, :] - pull)
    return torch.stack([even, next_odd], -3).flatten(-4, -3)[..., :groups, :, :]


def _window(blocks: Tensor, start: int, count: int) -> Tensor:
    """Blocks start, …, start + count − 1, with zeros for those that do not exist."""
    return pad(blocks, (0, 0, 0, 0, 1, 1)).narrow(-3, start + 1, count)
