"""Random variates that PyTorch lacks."""

import torch
from jaxtyping import Float
from torch import Tensor

from qfavar_kernels.noise import Noise


def draw_inverse_gamma(
    shape: float | Float[Tensor, "*#batch"], rate: Float[Tensor, "*batch"], noise: Noise
) -> Float[Tensor, "*batch"]:
    """Draw x with density proportional to x^(−shape−1) exp(−rate/x)."""
    return rate / noise.gamma(shape, rate.shape)


def gig_half(root_ratio: Tensor, psi: Tensor, normal: Tensor, uniform: Tensor) -> Tensor:
    """Draw z ~ GIG(½, χ, ψ) from these random numbers. `root_ratio` is √(χ/ψ), and may be zero.

    1/z is inverse Gaussian, so z is one of the two roots of Michael, Schucany and Haas's
    quadratic. The larger is a sum of positive terms and the smaller follows from their product, so
    nothing cancels however small χ is.
    """
    spread = normal.square() / (2 * psi)
    larger = root_ratio + spread + (spread * (spread + 2 * root_ratio)).sqrt()
    takes_larger = uniform * (larger + root_ratio) <= larger
    return torch.where(takes_larger, larger, root_ratio * (root_ratio / larger))
