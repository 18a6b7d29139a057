"""Scoring rules for quantile forecasts, and the test that compares two forecasters."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

# Every backtest keeps these levels, for scores of the whole distribution.
GRID = tuple(round(0.05 * step, 2) for step in range(1, 20))

# Gneiting and Ranjan (2011), table 1.
CRPS_WEIGHTS: dict[str, Callable[[Any], Any]] = {
    "uniform": lambda level: level**0,
    "center": lambda level: level * (1 - level),
    "tails": lambda level: (2 * level - 1) ** 2,
    "left": lambda level: (1 - level) ** 2,
    "right": lambda level: level**2,
}

MIN_TEST_ORIGINS = 4


class Comparison(NamedTuple):
    difference: float
    statistic: float
    p_value: float
    origins: int


def diebold_mariano(differences: Float[ndarray, " origin"], overlap: int) -> Comparison:
    """Test that differences in loss have mean zero. NaN marks an origin without one.

    The variance is Newey and West's. Its lags reach half as far again as the `overlap`, the
    number of later forecasts that are made before one's outcome is known. That can be much of a
    backtest, so the two-sided p-value is fixed-b (Kiefer and Vogelsang 2005), by the scaled t
    distribution that matches the variance estimator's first two moments. It also allows for
    what Bartlett's weights leave out when losses are as persistent as the overlap can make them.
    """
    from scipy.special import stdtr

    seen = ~np.isnan(differences)
    count, mean = int(seen.sum()), float(differences[seen].mean())
    if count < MIN_TEST_ORIGINS:
        return Comparison(mean, math.nan, math.nan, count)
    if not differences[seen].any():
        return Comparison(0.0, 0.0, 1.0, count)
    lags = min(max(math.ceil(1.5 * overlap), int(4 * (count / 100) ** (2 / 9))), count - 1)
    centred = np.where(seen, differences - mean, 0)
    # Bartlett's weights make the estimator a sum of squared moving sums.
    variance = np.square(np.convolve(centred, np.ones(lags + 1))).sum() / (lags + 1) / count**2
    statistic = mean / math.sqrt(variance) if variance else math.copysign(math.inf, mean)
    b = (lags + 1) / count
    bias, freedom = 1 - b + b * b / 3, min(1.5 / b + 1, count - 1)
    span = min(overlap, lags) + 1
    bias *= 1 - (span - 1 / span) / (3 * (lags + 1))
    p_value = 2 * stdtr(freedom, -abs(statistic) * math.sqrt(bias))
    return Comparison(mean, statistic, float(p_value), count)
