"""Series in standard units, with the centres and spreads that give them back."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from torch_qfavar.model.estimates import Estimates

Units = tuple[ndarray, ndarray]  # each series' centre and spread


def standardised(
    name: str, values: ndarray, estimate: Callable[[ndarray], Units], estimates: Estimates
) -> tuple[ndarray, ndarray, ndarray]:
    center, spread = estimates.get(name, ("center", "spread"), lambda: estimate(values))
    return (values - center) / spread, center, spread


def units(values: ndarray) -> Units:
    seen = ~np.isnan(values)
    count = np.maximum(seen.sum(0), 1)
    center = np.sum(values, axis=0, where=seen) / count
    spread = np.sqrt(np.sum((values - center) ** 2, axis=0, where=seen) / count)
    return center, np.where(spread > 0, spread, 1.0)


def robust_units(values: ndarray, floor: float = 0.0) -> Units:
    """The median and the median distance from it, which a past hyperinflation hardly moves.

    A series that is mostly pegged has next to no such distance. So it is at least `floor` times
    the lesser of the series' standard deviation and the median distance among its peers.
    """
    masked, deviation = np.ma.masked_invalid(values), units(values)[1]
    center = np.ma.median(masked, 0).filled(0.0)
    spread = 1.4826 * np.ma.median(np.abs(masked - center), 0)
    least = floor * np.minimum(
        deviation, np.ma.filled(np.ma.median(spread, -1, keepdims=True), 0.0)
    )
    return center, np.where(spread.filled(0.0) > 0, np.maximum(spread.data, least), deviation)
