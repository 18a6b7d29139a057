"""Seasonal means, for the series in which a test finds them."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

_SIGNIFICANCE = 0.001  # a panel has dozens of series, and false seasons only add noise
_MIN_YEARS = 3
_TRIMMED = 0.1  # at each end, so that one crisis does not become a season


def seasonal_means(values: Float[ndarray, " time"], year: int) -> Float[ndarray, " season"]:
    """Row t's is at t % year. They sum to zero, and are all zero if the test finds no seasons.

    The test is Kruskal and Wallis's, on deviations from a centred one-year mean. Ranks keep a
    spell of high inflation from hiding the seasons.
    """
    from scipy.special import chdtrc
    from scipy.stats import rankdata, trim_mean

    none = np.zeros(year)
    if year == 1 or len(values) <= year:
        return none
    weights = np.convolve(np.ones(year), [0.5, 0.5]) / year
    rows = np.arange(year // 2, len(values) - year // 2)
    deviations = values[rows] - np.convolve(values, weights, "valid")
    seen = ~np.isnan(deviations)
    deviations, season = deviations[seen], rows[seen] % year
    counts = np.bincount(season, minlength=year)
    if counts.min() < _MIN_YEARS or not np.ptp(deviations):
        return none
    ranks = rankdata(deviations) - (len(deviations) + 1) / 2
    statistic = (np.bincount(season, ranks) ** 2 / counts).sum() / ranks.var(ddof=1)
    if chdtrc(year - 1, statistic) > _SIGNIFICANCE:
        return none
    means = np.array([trim_mean(deviations[season == it], _TRIMMED) for it in range(year)])
    return means - means.mean()
