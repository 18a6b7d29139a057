"""One quarterly indicator's equation, for its standardised series:

    y_jq = mean_jq + (b + d_j)' x_jq + k_jq u_jq

x holds the regressors of `Links`, the last quarter's value, and its mean over countries. The mean
follows past errors. The scale k grows with those, and with the move that the months foretell. u
has the residuals' own quantiles, and is correlated across countries.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.special import ndtr, ndtri

from torch_qfavar.model.quarterly.links import Regressors
from torch_qfavar.model.quarterly.pooling import Regression

Values = Float[ndarray, "country case"]
Quarters = Float[ndarray, "quarter country case"]

MEAN_GAIN, LEVEL_GAIN, CAP = 0.07, 0.08, 2.5  # the cap on an error's part in these, in scales
MOVE, BURST, PEERS = 0.25, 0.15, 0.4  # k² gains (MOVE × the move)², and BURST × the last error²
DOF, ROUNDS = 4.0, 4  # of the Student weights, and of the passes that fit them
LEAST_LEVEL = 0.02
KNOTS = ndtri([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
_PRIOR_COUNT = 30  # the residuals that a normal shape is worth


class Memory(NamedTuple):
    last: Values
    mean: Values
    level: Values
    burst: Values


class Law(NamedTuple):
    """A quarter's, given its months."""

    location: Values
    scale: Values
    design: Float[ndarray, "regressor country case"]


@dataclass(frozen=True, eq=False)
class Equation:
    shares: Float[ndarray, "country 1"]
    coefficients: Float[ndarray, "regressor country 1"]
    covariance: Float[ndarray, "regressor regressor"]  # of b
    shape: Float[ndarray, " knot"]  # u's quantiles at `KNOTS`
    correlation: float
    first_level: Values
    leverage: float = 0.0  # the mean one. Residuals are smaller than new errors by about this share

    @classmethod
    def fitted(cls, regressors: Regressors, values: Quarters) -> "Equation":
        """The weights and the coefficients need each other, so they take turns."""
        present = np.asarray(~np.isnan(values).all(0))
        steps = np.ma.abs(np.ma.diff(np.ma.masked_invalid(values), axis=0))
        level = np.ma.median(steps, 0).filled(1.0).clip(LEAST_LEVEL)
        size = regressors.shape[1] + 2
        zeros = np.zeros((size, *present.shape))
        found = cls(present / present.sum(), zeros, np.zeros((size, size)), KNOTS, 0.3, level)
        sizes = np.abs(regressors[:, :, present[:, 0]]).swapaxes(0, 1)
        typical = np.array([np.quantile(it, 0.68) for it in sizes])
        units = np.r_[np.where(typical > 0, typical, 1), 1, 1]
        for _ in range(ROUNDS):
            found = found._refitted(regressors, values, units)
        return found._shaped(regressors, values)

    def first(self) -> Memory:
        zeros = np.zeros_like(self.first_level)
        return Memory(zeros, zeros, self.first_level, zeros)

    def law(self, memory: Memory, regressors: Float[ndarray, "regressor country case"]) -> Law:
        lags = np.broadcast_arrays(
            memory.last, (self.shares * memory.last).sum(0), regressors.sum(0)
        )
        design = np.concatenate(
            [np.broadcast_to(regressors, (len(regressors), *lags[0].shape)), lags[:2]]
        )
        parts = self.coefficients * design
        doubt = (np.tensordot(self.covariance, design, 1) * design).sum(0)
        variance = memory.level**2 + memory.burst + (MOVE * parts[:-2].sum(0)) ** 2 + doubt
        return Law(memory.mean + parts.sum(0), np.sqrt(variance), design)

    def advance(self, memory: Memory, law: Law, values: Values) -> Memory:
        """A missing value is taken to be its location, and teaches nothing."""
        seen, error = ~np.isnan(values), np.nan_to_num(values - law.location)
        capped = (error / law.scale).clip(-CAP, CAP)
        level = memory.level * np.exp(LEVEL_GAIN * seen * (1.25 * np.abs(capped) - 1))
        squares = (1 - PEERS) * error**2 + PEERS * (self.shares * error**2).sum(0)
        mean = memory.mean + MEAN_GAIN * capped * memory.level
        return Memory(law.location + error, mean, level.clip(LEAST_LEVEL), BURST * squares)

    def filtered(self, regressors: Regressors, values: Quarters) -> Iterator[tuple[Memory, Law]]:
        memory = self.first()
        for given, seen in zip(regressors, values, strict=True):
            yield memory, (law := self.law(memory, given))
            memory = self.advance(memory, law, seen)

    def errors(self, scores: ndarray) -> ndarray:
        """u, from its normal scores."""
        return _through(scores, KNOTS, self.shape)

    def scores(self, errors: ndarray) -> ndarray:
        return _through(errors, self.shape, KNOTS)

    def root(self) -> Float[ndarray, "country country"]:
        """Of the scores' correlation. It serves the countries in any order."""
        apart = np.eye(len(self.shares))
        return np.linalg.cholesky(apart + self.correlation * (1 - apart))

    def _refitted(self, regressors: Regressors, values: Quarters, units: ndarray) -> "Equation":
        memories, laws = zip(*self.filtered(regressors, values), strict=True)
        location, scale, design = (np.stack(it)[..., 0] for it in zip(*laws, strict=True))
        seen, mean = ~np.isnan(values[..., 0]), np.stack([it.mean[:, 0] for it in memories])
        errors = np.nan_to_num(values[..., 0] - location) / scale
        roots = seen * np.sqrt((DOF + 1) / (DOF - 2 + errors**2)) / scale
        columns = (design / units[:, None] * roots[:, None]).transpose(0, 2, 1)
        target = np.nan_to_num(values[..., 0] - mean) * roots
        correlation = _correlation(errors, seen)
        means, learned, covariance = Regression(columns, target, seen, correlation).shrunk()
        return replace(
            self,
            coefficients=((means[0] + means[1:]) / units).T[..., None],
            covariance=covariance / np.outer(units, units),
            correlation=correlation,
            first_level=np.median([it.level for it in memories], 0),
            leverage=min(learned.sum() / seen.sum(), 0.5),
        )

    def _shaped(self, regressors: Regressors, values: Quarters) -> "Equation":
        laws = [law for _, law in self.filtered(regressors, values)]
        errors = (values - [law.location for law in laws]) / [law.scale for law in laws]
        errors = errors[~np.isnan(errors)]
        trust = len(errors) / (len(errors) + _PRIOR_COUNT)
        shape = trust * np.quantile(errors, ndtr(KNOTS)) + (1 - trust) * KNOTS
        return replace(self, shape=shape / (1 - self.leverage))


def _correlation(errors: ndarray, seen: ndarray) -> float:
    """The mean between two countries."""
    errors = errors.clip(-CAP, CAP)
    pairs = (seen.sum(1) * (seen.sum(1) - 1)).sum()
    across = (errors.sum(1) ** 2 - (errors**2).sum(1)).sum() / max(pairs, 1)
    return float(np.clip(across / max((errors**2).sum() / seen.sum(), 1e-12), 0, 0.9))


def _through(points: ndarray, knots: ndarray, values: ndarray) -> ndarray:
    """Straight lines between the knots, of which the outer two run on."""
    slopes = np.diff(values) / np.diff(knots)
    below, above = np.minimum(points - knots[0], 0), np.maximum(points - knots[-1], 0)
    return np.interp(points, knots, values) + slopes[0] * below + slopes[-1] * above
