"""A change of base year between two releases of a series, which is no news about the economy."""

import numpy as np
from numpy import ndarray

_RECENT_YEARS = 3
_ROUNDING = 0.002  # of the ratio of two published indices


def base_factor(old: ndarray, new: ndarray, per_year: int, is_index: bool) -> float:
    """What the old release's levels must be multiplied by to stand on the new one's base.

    It is their median ratio. If the shape of the history was revised too, only the last years
    count, since forecasts start from those. A series that is not known as an index may be a rate,
    so it takes a factor only if its whole history plainly moved in proportion.
    """
    both = ~np.isnan(old + new)
    old, new = old[both], new[both]
    if not len(old) or (old <= 0).any() or (new <= 0).any():
        return 1.0
    if not is_index and not is_rebased(old, new, least=0.005):
        return 1.0
    ratios = new / old
    is_uniform = _spread(ratios) < _ROUNDING * np.median(ratios)
    return float(np.median(ratios if is_uniform else ratios[-_RECENT_YEARS * per_year :]))


def is_rebased(old: ndarray, new: ndarray, least: float) -> bool:
    """Whether these values all moved by about one factor, which is at least this far from 1."""
    if len(old) < 8 or (old <= 0).any() or (new <= 0).any():
        return False
    change, shift = np.median(new / old) - 1, np.median(new - old)
    if abs(change) < least or not shift:
        return False
    scatter = _spread(new / old) / abs(change)
    return bool(scatter < 0.25 and scatter <= _spread(new - old) / abs(shift))


def _spread(values: ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values))))
