"""The families that the factors of q come from. A whole q is a dict of these, by name.

Densities and entropies leave out terms that no parameter of q enters.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Normal(NamedTuple):
    """Joint along the last axis."""

    mean: Tensor
    covariance: Tensor

    @property
    def variance(self):
        return self.covariance.diagonal(dim1=-2, dim2=-1)

    @property
    def squares(self):
        return self.mean**2 + self.variance

    @property
    def products(self):
        """E[xx']."""
        return self.mean[..., :, None] * self.mean[..., None, :] + self.covariance

    @property
    def entropy(self):
        return self.covariance.logdet() / 2

    def mapped(self, matrix, offset=0):
        """The law of matrix × x + offset."""
        return Normal(times(matrix, self.mean) + offset, matrix @ self.covariance @ matrix.mT)


class InverseGamma(NamedTuple):
    shape: Tensor
    harmonic: Tensor  # 1/E[1/x], the rate over the shape

    @classmethod
    def of(cls, shape, harmonic):
        return cls(shape + torch.zeros_like(harmonic), harmonic)

    @property
    def rate(self):
        return self.shape * self.harmonic

    @property
    def inverse(self):
        """E[1/x]."""
        return 1 / self.harmonic

    @property
    def log(self):
        """E[log x]."""
        return self.rate.log() - self.shape.digamma()

    @property
    def entropy(self):
        shape = self.shape
        return shape + self.rate.log() + shape.lgamma() - (1 + shape) * shape.digamma()

    def log_prior(self, shape, rate):
        """E log IG(x; shape, rate), for a fixed shape and a rate's mean."""
        return -(shape + 1) * self.log - rate * self.inverse


class Mixing(NamedTuple):
    """The generalised inverse Gaussian with density ∝ z^−½ exp(−ψ (harmonic²/z + z)/2)."""

    harmonic: Tensor  # 1/E[1/z]
    psi: Tensor

    @property
    def mean(self):
        return self.harmonic + 1 / self.psi

    @property
    def entropy_less_half_log(self):
        """The entropy less E[log z]/2, which a normal whose variance is ∝ z takes away again."""
        return -self.psi.log() / 2


def log_normal(squares, inverse_variance, log_variance=0):
    """E log N(x; 0, v), from E[x²], E[1/v] and E[log v]."""
    return -(log_variance + squares * inverse_variance) / 2


def times(matrix, vector):
    return (matrix @ vector[..., None])[..., 0]
