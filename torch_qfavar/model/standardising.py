"""Series in standard units, with the centres and spreads that give them back."""

import numpy as np
from numpy import ndarray


def scores(values: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    seen = ~np.isnan(values)
    count = np.maximum(seen.sum(0), 1)
    center = np.sum(values, axis=0, where=seen) / count
    spread = np.sqrt(np.sum((values - center) ** 2, axis=0, where=seen) / count)
    spread = np.where(spread > 0, spread, 1.0)
    return (values - center) / spread, center, spread


def robust_scores(values: ndarray) -> tuple[ndarray, ndarray, ndarray]:
    """By the median and the median distance from it, which a past hyperinflation hardly moves."""
    masked = np.ma.masked_invalid(values)
    center = np.ma.median(masked, 0).filled(0.0)
    spread = 1.4826 * np.ma.median(np.abs(masked - center), 0).filled(0.0)
    spread = np.where(spread > 0, spread, scores(values)[2])
    return (values - center) / spread, center, spread
