"""Dense batched algebra that never waits for the host.

A matrix that is not positive definite raises nothing, since raising means waiting. Its results
are NaN instead, for that batch member alone. Callers must look for that, as the Gibbs sweep does.
"""

import torch
from jaxtyping import Float
from torch import Tensor

Matrix = Float[Tensor, "*batch row row"]
Columns = Float[Tensor, "*batch row column"]

# Older PyTorch gives wider batched solves to MAGMA, which a CUDA graph may be unable to capture.
WIDEST_SOLVE = 512


def cholesky(matrix: Matrix) -> Matrix:
    factor, failure = torch.linalg.cholesky_ex(matrix)
    return factor.masked_fill_((failure != 0)[..., None, None], torch.nan)


def solve_lower(factor: Matrix, right: Columns) -> Columns:
    """L⁻¹ b."""
    if not (half := _split(factor)):
        return torch.linalg.solve_triangular(factor, right, upper=False)
    first = solve_lower(factor[..., :half, :half], right[..., :half, :])
    rest = right[..., half:, :] - factor[..., half:, :half] @ first
    return torch.cat([first, solve_lower(factor[..., half:, half:], rest)], -2)


def solve_transposed(factor: Matrix, right: Columns) -> Columns:
    """L⁻ᵀ b."""
    if not (half := _split(factor)):
        return torch.linalg.solve_triangular(factor.mT, right, upper=True)
    last = solve_transposed(factor[..., half:, half:], right[..., half:, :])
    rest = right[..., :half, :] - factor[..., half:, :half].mT @ last
    return torch.cat([solve_transposed(factor[..., :half, :half], rest), last], -2)


def _split(factor: Matrix) -> int:
    """Where to cut a solve in two, or 0."""
    size = factor.shape[-1]
    return size // 2 if size > WIDEST_SOLVE and factor.device.type != "cpu" else 0


def invert_lower(factor: Matrix) -> Matrix:
    return solve_lower(factor, identity_like(factor))


def identity_like(matrix: Matrix) -> Float[Tensor, "row row"]:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def diagonal(matrix: Matrix) -> Float[Tensor, "*batch row"]:
    return matrix.diagonal(dim1=-2, dim2=-1)


def log_determinant(factor: Matrix) -> Float[Tensor, "*batch"]:
    """Of L Lᵀ."""
    return 2 * diagonal(factor).log().sum(-1)


def matvec(matrix: Columns, vector: Float[Tensor, "*batch column"]) -> Float[Tensor, "*batch row"]:
    return (matrix @ vector[..., None])[..., 0]


def block_diagonal(blocks: Float[Tensor, "*batch block member member"]) -> Matrix:
    spread = torch.diag_embed(blocks.movedim(-3, -1), dim1=-4, dim2=-2)
    return spread.flatten(-2).flatten(-3, -2)
