"""One quarterly indicator's equation, for its standardised series:

    y_jq = mean_jq + (b + d_j)' x_jq + k_jq u_jq

x holds the regressors of `Links`, the last quarter's value, and its mean over countries. The mean
follows past errors. The scale k grows with those, and with the moves that the months predict.
u has the residuals' own quantiles, and is correlated across countries.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from scipy.special import ndtr, ndtri
from torch import Tensor

from torch_qfavar.model.constants import Constants
from torch_qfavar.model.quarterly.links import Regressors
from torch_qfavar.model.quarterly.pooling import Regression

Values = Float[Tensor, "country case"]
# Over the sample, the cases are its quarters.
Quarters = Float[Tensor, "country quarter"]

KNOTS = ndtri([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
_ROUNDS = 4  # in which the weights and the coefficients take turns


class Memory(NamedTuple):
    last: Values
    mean: Values
    level: Values
    burst: Values


class Prediction(NamedTuple):
    """A quarter's, given its months."""

    location: Values
    scale: Values
    design: Regressors


class Equation(NamedTuple):
    constants: Constants
    shares: Float[Tensor, "country 1"]
    coefficients: Float[Tensor, "regressor country 1"]
    covariance: Float[Tensor, "regressor regressor"]  # of b
    shape: Float[Tensor, " knot"]  # u's quantiles at `KNOTS`
    correlation: Float[Tensor, ""]
    first_level: Values

    @classmethod
    def fitted(cls, regressors: Regressors, values: Quarters, constants: Constants) -> "Equation":
        present, size = ~values.isnan().all(1, keepdim=True), len(regressors) + 2
        steps = np.ma.abs(np.ma.diff(np.ma.masked_invalid(values.numpy())))
        level = np.ma.median(steps, 1).filled(1.0).clip(constants.quarterly_least_level)
        zeros = values.new_zeros(size, *present.shape), values.new_zeros(size, size)
        errors = map(values.new_tensor, (KNOTS, 0.3, level[:, None]))
        found = cls(constants, present.double() / present.sum(), *zeros, *errors)
        typical = np.array([np.quantile(it.abs(), 0.68) for it in regressors[:, present[:, 0]]])
        units = np.r_[np.where(typical > 0, typical, 1), 1, 1]
        for _ in range(_ROUNDS):
            found, leverage = found._refitted(regressors, values, units)
        return found._shaped(regressors, values, leverage)

    def predict(self, memory: Memory, regressors: Regressors) -> Prediction:
        last, peers = memory.last, (self.shares * memory.last).sum(0)
        design = torch.cat(
            [regressors, *(it.expand(1, *regressors.shape[1:]) for it in (last, peers))]
        )
        parts = self.coefficients * design
        uncertainty = (torch.tensordot(self.covariance, design, 1) * design).sum(0)
        move = self.constants.quarterly_move_share * parts[:-2].sum(0)
        variance = memory.level**2 + memory.burst + move**2 + uncertainty
        return Prediction(memory.mean + parts.sum(0), variance.sqrt(), design)

    def advance(self, memory: Memory, predicted: Prediction, values: Values) -> Memory:
        """A missing value is taken to be its location, and teaches nothing."""
        constants, error = self.constants, (values - predicted.location).nan_to_num()
        cap, gain = constants.quarterly_error_cap, constants.quarterly_level_gain
        capped = (error / predicted.scale).clamp(-cap, cap)
        level = memory.level * (gain * (1.25 * capped.abs() - 1) * ~values.isnan()).exp()
        squares = (error**2).lerp((self.shares * error**2).sum(0), constants.quarterly_peer_weight)
        move = constants.quarterly_last_move_share * (predicted.location - memory.mean)
        return Memory(
            predicted.location + error,
            memory.mean + constants.quarterly_mean_gain * capped * memory.level,
            level.clamp_min(constants.quarterly_least_level),
            constants.quarterly_burst_gain * squares + move**2,
        )

    def filtered(self, regressors: Regressors, values: Quarters) -> tuple[Memory, Prediction]:
        """Over the sample. The memory has one more quarter, the next."""
        zeros = torch.zeros_like(self.first_level)
        memories, predictions = [Memory(zeros, zeros, self.first_level, zeros)], []
        for given, seen in zip(regressors.split(1, -1), values.split(1, -1), strict=True):
            predictions.append(self.predict(memories[-1], given))
            memories.append(self.advance(memories[-1], predictions[-1], seen))
        return Memory(*_joined(memories)), Prediction(*_joined(predictions))

    def root(self) -> Float[Tensor, "country country"]:
        """Of the scores' correlation."""
        apart = torch.eye(len(self.shares), dtype=torch.float64)
        return torch.linalg.cholesky(apart + self.correlation * (1 - apart))

    def _refitted(
        self, regressors: Regressors, values: Quarters, units: ndarray
    ) -> tuple["Equation", float]:
        """Also the mean leverage: residuals are smaller than new errors by about this share."""
        memory, predicted = self.filtered(regressors, values)
        location, scale, design = (it.numpy().T for it in predicted)
        observed, mean = values.numpy().T, memory.mean.numpy().T[:-1]
        seen, dof = ~np.isnan(observed), self.constants.quarterly_dof
        errors = np.nan_to_num(observed - location) / scale
        roots = seen * np.sqrt((dof + 1) / (dof - 2 + errors**2)) / scale
        columns, target = design / units * roots[..., None], np.nan_to_num(observed - mean) * roots
        correlation = _correlation(errors, seen, self.constants.quarterly_error_cap)
        means, learned, covariance = Regression(columns, target, seen, correlation).shrunk()
        refitted = self._replace(
            coefficients=torch.tensor(((means[0] + means[1:]) / units).T[..., None]),
            covariance=torch.tensor(covariance / np.outer(units, units)),
            correlation=values.new_tensor(correlation),
            first_level=memory.level[:, :-1].quantile(0.5, 1, keepdim=True),
        )
        return refitted, min(learned.sum() / seen.sum(), 0.5)

    def _shaped(self, regressors: Regressors, values: Quarters, leverage: float) -> "Equation":
        predicted = self.filtered(regressors, values)[1]
        errors = ((values - predicted.location) / predicted.scale)[~values.isnan()].numpy()
        trust = len(errors) / (len(errors) + self.constants.quarterly_normal_weight)
        shape = trust * np.quantile(errors, ndtr(KNOTS)) + (1 - trust) * KNOTS
        return self._replace(shape=torch.tensor(shape / (1 - leverage)))


def _joined(quarters: list[Memory] | list[Prediction]) -> Iterator[Tensor]:
    return (torch.cat(field, -1) for field in zip(*quarters, strict=True))


def _correlation(errors: ndarray, seen: ndarray, cap: float) -> float:
    """The mean between two countries."""
    errors = errors.clip(-cap, cap)
    pairs = (seen.sum(1) * (seen.sum(1) - 1)).sum()
    across = (errors.sum(1) ** 2 - (errors**2).sum(1)).sum() / max(pairs, 1)
    return float(np.clip(across / max((errors**2).sum() / seen.sum(), 1e-12), 0, 0.9))
