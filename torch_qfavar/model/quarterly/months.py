"""A quarterly series' latent months, given its published quarters:

    z_t = c + μ_t + e_t,    e_t = ρ e_t−1 + σ k_t ε_t,    y_q = Σ w_l z_t−l

μ is what the monthly series explain, and k the relative size of errors. This is Chow and Lin's
model, under any constraint w. The priors are flat on c and log σ, and even on a grid of ρ.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import softmax

from torch_qfavar.data.frequencies import QUARTER
from torch_qfavar.model.quarterly.links import growth_weights

# The weights w on a quarter's months, the latest first.
AGGREGATIONS = {
    "growth": growth_weights(QUARTER),
    "average": np.ones(QUARTER) / QUARTER,
    "sum": np.ones(QUARTER),
    "last": np.ones(1),
}
# Quarters say almost nothing about a negative ρ, whose swings cancel within them.
PERSISTENCES = (0.0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.96, 0.98, 0.995)
FEWEST_QUARTERS = 4
_LARGE_MOVE = 4.0  # in median moves

Draws = Float[ndarray, "month draw"]


class LatentMonths(NamedTuple):
    """Its months begin early enough for the first quarter to have all of its own."""

    adding_up: Float[ndarray, "quarter month"]
    quarters: Float[ndarray, " quarter"]
    scales: Float[ndarray, " month"]

    @classmethod
    def of(cls, values: ndarray, weights: ndarray, scales: ndarray) -> "LatentMonths":
        """`values` has each published quarter in its last month, and NaN in the others."""
        ends = np.flatnonzero(~np.isnan(values))
        adding_up = np.zeros((len(ends), len(values)))
        adding_up[np.arange(len(ends))[:, None], ends[:, None] - np.arange(len(weights))] = weights
        return cls(adding_up, values[ends], scales)

    def draw(self, explained: Draws, random: np.random.Generator) -> Draws:
        """One draw for each column of μ. ρ's posterior is taken at their mean."""
        laws = [self.given(it) for it in PERSISTENCES]
        gaps = self.quarters[:, None] - self.adding_up @ explained
        chances = softmax([it.log_evidence(gaps.mean(1)) for it in laws])
        chosen, months = random.choice(len(laws), gaps.shape[1], p=chances), explained.copy()
        for place in np.unique(chosen):
            law, own = laws[place], gaps[:, chosen == place]
            deviations = np.sqrt(law.squares(own) / random.chisquare(len(own) - 1, own.shape[1]))
            normals = random.standard_normal((len(months) + 1, own.shape[1]))
            months[:, chosen == place] += law.unexplained(own, deviations, normals)
        return months

    def given(self, persistence: float) -> "Law":
        count = len(self.scales)
        root = toeplitz(persistence ** np.arange(count), np.zeros(count)) * self.scales
        root[:, 0] /= np.sqrt(1 - persistence**2)
        on_shocks = self.adding_up @ root
        factor = np.linalg.cholesky(on_shocks @ on_shocks.T)
        columns = np.c_[on_shocks, self.adding_up.sum(1)]
        whitened = solve_triangular(factor, columns, lower=True)
        return Law(root, factor, whitened[:, :-1], whitened[:, -1])


class Law(NamedTuple):
    """Of c + e at one ρ. A *gap* is what μ leaves of a quarter. Gaps are whitened by `factor`."""

    root: Float[ndarray, "month month"]  # e = σ root ε
    factor: Float[ndarray, "quarter quarter"]
    on_shocks: Float[ndarray, "quarter month"]  # orthonormal rows
    on_constant: Float[ndarray, " quarter"]

    def unexplained(self, gaps: ndarray, deviations: ndarray, normals: ndarray) -> Draws:
        """c + e, given σ. There is a normal for each month, and a last one for c."""
        constant, left = self._regressed(gaps)
        departure = deviations * normals[-1] / np.linalg.norm(self.on_constant)
        free = deviations * normals[:-1]
        missed = left - self.on_constant[:, None] * departure - self.on_shocks @ free
        return constant + departure + self.root @ (free + self.on_shocks.T @ missed)

    def squares(self, gaps: ndarray) -> Float[ndarray, " draw"]:
        return np.square(self._regressed(gaps)[1]).sum(0)

    def log_evidence(self, gaps: Float[ndarray, " quarter"]) -> float:
        """With c and σ integrated out, up to a constant."""
        squares = max(self.squares(gaps[:, None])[0], np.finfo(float).tiny)
        volume = np.log(self.factor.diagonal()).sum() + np.log(np.linalg.norm(self.on_constant))
        return float(-volume - (len(gaps) - 1) / 2 * np.log(squares))

    def _regressed(self, gaps: ndarray) -> tuple[ndarray, ndarray]:
        """The estimate of c, and the whitened residuals."""
        whitened = solve_triangular(self.factor, gaps, lower=True)
        constant = self.on_constant @ whitened / (self.on_constant @ self.on_constant)
        return constant, whitened - self.on_constant[:, None] * constant


def shared_out(sizes: ndarray, explained: ndarray, quarters: ndarray) -> Float[ndarray, " month"]:
    """Each month's k, from its quarter's. A month of large moves takes most of it, or else a
    collapse in March would be smeared over January and February."""
    squares = (explained - np.median(explained)) ** 2
    squares = squares + max(_LARGE_MOVE**2 * np.median(squares), np.finfo(float).eps)
    places = np.unique(quarters, return_inverse=True)[1]
    means = np.bincount(places, squares) / np.bincount(places)
    return np.asarray(sizes * np.sqrt(squares / means[places]))


def by_month(weights: ndarray, adding_up: ndarray) -> Float[ndarray, " month"]:
    """Weights on a monthly series which, once added up over the quarter, are these. Where there
    are none, the latest month takes all the weight."""
    quotient, remainder = np.polydiv(np.pad(weights, (0, len(adding_up))), adding_up)
    if not np.allclose(remainder, 0):
        quotient = np.array([weights.sum() / adding_up.sum()])
    return np.pad(quotient, (0, len(weights)))[: len(weights)]
