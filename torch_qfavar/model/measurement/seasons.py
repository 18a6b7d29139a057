"""Which series have a season, and what it is."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.model.constants import Constants

FEWEST_YEARS = 3


def seasonal_means(
    values: Float[ndarray, "time indicator country"],
    year: int,
    wanted: bool | str,
    constants: Constants,
) -> Float[ndarray, "season indicator country"]:
    """Season 0 is the first period's. Zero for a series without one."""
    means = np.zeros((year, *values.shape[1:]))
    if year == 1 or not wanted or len(values) < FEWEST_YEARS * year:
        return means
    frame = pd.DataFrame(values.reshape(len(values), -1))
    detrended = frame - frame.rolling(year, center=True).mean().rolling(2).mean().shift(-1)
    # Changes on the year before have no season, so their size is the noise's at the time.
    noise = detrended.diff(year).abs().rolling(3 * year, center=True, min_periods=1).median()
    noise = noise.clip(lower=0.01).bfill().ffill()
    seasons = np.arange(len(values)) % year
    p_values = _p_values(detrended / noise, seasons).reshape(values.shape[1:])
    alone, with_peers = constants.season_p_value, constants.season_p_value_with_peers
    peers = 2 * (p_values < alone).sum(1, keepdims=True) > (p_values < 1).sum(1, keepdims=True)
    chosen = p_values < (1 if wanted is True else np.where(peers, with_peers, alone))
    middle = detrended.groupby(seasons).transform("median")
    clipped = detrended.clip(middle - 3 * noise, middle + 3 * noise)
    weights = (noise**-2).where(clipped.notna())
    found = (weights * clipped).groupby(seasons).sum() / weights.groupby(seasons).sum()
    pattern = (found - found.mean()).fillna(0).to_numpy()
    if wanted is not True:
        chosen &= _lasts(detrended, pattern, seasons, constants).reshape(chosen.shape)
    return pattern.reshape(means.shape) * chosen


def _lasts(
    detrended: pd.DataFrame, pattern: ndarray, seasons: ndarray, constants: Constants
) -> ndarray:
    """Whether a series' last years have that season, or some other. A splice can end one."""
    periods = constants.season_recent_years * len(pattern)
    recent = detrended.where(detrended.notna()[::-1].cumsum()[::-1] <= periods)
    helps = (recent - pattern[seasons]).abs().mean() < recent.abs().mean()
    return helps.to_numpy() | (_p_values(recent, seasons) < constants.season_recent_p_value)


def season_scale_cap(
    values: Float[ndarray, "time indicator country"], year: int
) -> Float[ndarray, "indicator country"]:
    """About twice the mean size of a series' noise in quiet times."""
    changes = pd.DataFrame(values.reshape(len(values), -1)).diff(year).abs()
    return 3.5 * changes.quantile(0.25).fillna(0).clip(0.02).to_numpy().reshape(values.shape[1:])


def _p_values(scores: pd.DataFrame, seasons: ndarray) -> ndarray:
    """Kruskal and Wallis's, which no outlier decides. 1 where there are too few years."""
    from scipy.special import chdtrc

    ranks = scores.rank()
    by_season = (ranks - ranks.mean()).groupby(seasons)
    counts = by_season.count()
    statistic = (counts * by_season.mean() ** 2).sum() / ranks.var()
    p_values = chdtrc(len(counts) - 1, statistic.fillna(0).to_numpy())
    return np.where(counts.min() >= FEWEST_YEARS - 1, p_values, 1.0)
