"""A normal vector within bounds, taken one entry at a time (Geweke, Hajivassiliou and Keane)."""

import numpy as np
import torch
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy.optimize import lsq_linear
from scipy.special import log_ndtr, ndtri_exp
from torch import Tensor

from qfavar_kernels import linalg
from torch_qfavar.forecast.scenario.gaps import Gaps, PerCondition

Covariance = Float[Tensor, "path condition condition"]
PerPath = Float[Tensor, " path"]

_EDGE = 1e-12


class BoundedNormal:
    """Each path's normal vector, of mean zero, with the fixed entries first and then the ranges.

    A rank is an entry's place from 0 to 1 within its range, given the entries before it. The mass
    is the fixed entries' density, up to a constant, times each range's probability given those.
    """

    def __init__(self, covariance: Covariance, gaps: Gaps, is_range: Bool[ndarray, " condition"]):
        order, self._fixed = is_range.argsort(kind="stable"), int((~is_range).sum())
        self._order, self._back = (
            torch.tensor(it, device=covariance.device) for it in (order, order.argsort())
        )
        self._root = linalg.cholesky(covariance[:, self._order][..., self._order])
        fixed, ranges = slice(self._fixed), slice(self._fixed, None)
        low, high = (it[:, self._order] for it in gaps)
        self._scores = linalg.solve_lower(self._root[:, fixed, fixed], low[:, fixed, None])[..., 0]
        self._center = linalg.matvec(self._root[:, ranges, fixed], self._scores)
        self._ranges = _host(
            self._root[:, ranges, ranges], *Gaps(low, high).of(ranges).after(self._center)
        )

    def at(self, ranks: PerCondition) -> tuple[PerCondition, PerPath]:
        """The values that have these ranks, and the log of the mass."""
        ranks_given = _host(ranks[:, self._order[self._fixed :]])[0].clip(_EDGE, 1 - _EDGE)
        scores, mass = np.zeros_like(ranks_given), np.zeros(len(ranks))
        for entry, rank in enumerate(ranks_given.T):
            interval = self._interval(entry, scores)
            scores[:, entry], mass = interval.score(rank), mass + interval.log_mass
        every = torch.cat([self._scores, ranks.new_tensor(scores)], 1)
        return linalg.matvec(self._root, every)[
            :, self._back
        ], self._log_density() + ranks.new_tensor(mass)

    def ranks(self, values: PerCondition) -> tuple[PerCondition, PerPath]:
        """The inverse of `at`."""
        every = linalg.solve_lower(self._root, values[:, self._order, None])[..., 0]
        scores = _host(every[:, self._fixed :])[0]
        ranks, mass = np.zeros(values.shape), np.zeros(len(values))
        for entry, score in enumerate(scores.T):
            interval = self._interval(entry, scores)
            ranks[:, self._fixed + entry], mass = interval.rank(score), mass + interval.log_mass
        return values.new_tensor(ranks)[:, self._back], self._log_density() + values.new_tensor(
            mass
        )

    def solve(self, values: PerCondition) -> PerCondition:
        """The inverse of the covariance, times the values."""
        scores = linalg.solve_lower(self._root, values[:, self._order, None])
        return linalg.solve_transposed(self._root, scores)[:, self._back, 0]

    def least(self) -> tuple[ndarray, ndarray]:
        """The least sum of squared scores that meets the bounds, and how many of those bind."""
        squares = _host(self._scores.square().sum(1))[0]
        binding, (roots, low, high) = np.full(len(squares), self._fixed), self._ranges
        for path in np.flatnonzero(
            ((low > 0) | (high < 0)).any(1) & np.isfinite(roots).all((1, 2))
        ):
            whitening, bounds = np.linalg.inv(roots[path]), (low[path], high[path])
            found = lsq_linear(whitening, np.zeros(len(whitening)), bounds, "bvls")
            squares[path] += 2 * found.cost
            binding[path] += np.count_nonzero(found.active_mask)
        return squares, binding

    def _log_density(self) -> PerPath:
        return (
            -(
                self._scores.square().sum(1)
                + linalg.log_determinant(self._root[:, : self._fixed, : self._fixed])
            )
            / 2
        )

    def _interval(self, entry: int, scores: ndarray) -> "_Interval":
        root, low, high = (it[:, entry] for it in self._ranges)
        center = (root[:, :entry] * scores[:, :entry]).sum(1)
        return _Interval(*((it - center) / root[:, entry] for it in (low, high)))


class _Interval:
    """Of a standard normal. It is mirrored to the left of zero, where logs keep precision."""

    def __init__(self, low: ndarray, high: ndarray) -> None:
        self._mirrored = low > -high
        self._upper = log_ndtr(np.where(self._mirrored, -low, high))
        self._below = np.exp(log_ndtr(np.where(self._mirrored, -high, low)) - self._upper)
        self.log_mass = self._upper + np.log1p(-self._below)

    def score(self, rank: ndarray) -> ndarray:
        rank = np.where(self._mirrored, 1 - rank, rank)
        score = ndtri_exp(self._upper + np.log(self._below + rank * (1 - self._below)))
        return np.where(self._mirrored, -score, score)

    def rank(self, score: ndarray) -> ndarray:
        share = np.exp(log_ndtr(np.where(self._mirrored, -score, score)) - self._upper)
        rank = (share - self._below) / (1 - self._below)
        return np.where(self._mirrored, 1 - rank, rank)


def _host(*tensors: Tensor) -> list[ndarray]:
    return [it.cpu().numpy() for it in tensors]
