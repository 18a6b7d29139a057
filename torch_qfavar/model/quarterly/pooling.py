"""A regression whose countries share coefficients b, and depart from them by d_j.

Each regressor has a prior variance for its b and one for its d, both chosen by the evidence, as in
MacKay's relevance determination. A sample holds few quarters, and most monthly series tell little.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

# For b and then d, on a regressor of unit size: the first prior deviations, the deviations that
# the evidence is pulled toward, and how many coefficients that pull is worth.
FIRST, USUAL, WORTH = np.array([[0.25, 0.03], [0.1, 0.03], [1.0, 2.0]])[..., None]
STEPS = 8


class Estimate(NamedTuple):
    """Its rows are b, and then each d_j."""

    means: Float[ndarray, "row regressor"]
    learned: Float[ndarray, "row regressor"]  # the share of the prior variance that the data remove
    covariance: Float[ndarray, "regressor regressor"]  # of b


class Regression(NamedTuple):
    """Errors have unit variance, and one correlation within a quarter. An unseen row is zero."""

    columns: Float[ndarray, "quarter country regressor"]
    target: Float[ndarray, "quarter country"]
    seen: Bool[ndarray, "quarter country"]
    correlation: float

    def shrunk(self) -> Estimate:
        variances = FIRST**2 * np.ones(self.columns.shape[-1])
        for _ in range(STEPS):
            found = self.given(variances)
            squares, learned = (
                np.stack([it[0], it[1:].sum(0)]) for it in (found.means**2, found.learned)
            )
            variances = (squares + WORTH * USUAL**2) / (learned + WORTH)
        return found

    def given(self, variances: Float[ndarray, "2 regressor"]) -> Estimate:
        """Given b and each quarter's common error, the countries are independent."""
        size, noise = self.columns.shape[-1], 1 - self.correlation
        columns = self.columns.transpose(1, 2, 0) / noise**0.5
        common, target = self.seen * (self.correlation / noise) ** 0.5, self.target / noise**0.5
        grams, scores = columns @ columns.swapaxes(1, 2), columns @ target.T[..., None]
        cross = np.concatenate([grams, columns * common.T[:, None]], -1)
        own = np.linalg.inv(grams + np.diag(1 / variances[1]))
        gain = own @ cross

        precision = np.diag(np.r_[1 / variances[0], 1 + (common**2).sum(1)])
        precision[:size] += cross.sum(0)
        precision[size:, :size] = precision[:size, size:].T
        covariance = np.linalg.inv(precision - np.tensordot(cross, gain, ((0, 1), (0, 1))))
        score = np.r_[scores.sum(0)[:, 0], (common * target).sum(1)] - (gain * scores).sum((0, 1))
        shared = covariance @ score

        means = np.vstack([shared[:size], (own @ scores)[..., 0] - gain @ shared])
        left = own.diagonal(0, 1, 2) + (gain @ covariance * gain).sum(-1)
        shares = np.vstack([covariance.diagonal()[:size] / variances[0], left / variances[1]])
        return Estimate(means, 1 - shares, covariance[:size, :size])
