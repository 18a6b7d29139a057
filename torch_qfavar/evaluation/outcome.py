"""What a backtest keeps of one origin's paths."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.evaluation.scores import GRID
from torch_qfavar.forecast.table import PathTable
from torch_qfavar.results.labelled import sample_quantiles


class Outcome(NamedTuple):
    """One origin's forecasts, on the whole panel's axes. NaN marks what was not forecast."""

    values: Float[ndarray, "horizon indicator country level"]
    # The probability that exactly so many countries lie below their own quantile of `GRID`.
    counts: Float[ndarray, "horizon indicator grid count"]
    converged: ndarray
    exploded: ndarray
    # The quantiles of the countries' mean. An older store lacks them.
    average: Float[ndarray, "horizon indicator level"] = np.array(np.nan)
    events: Float[ndarray, "event country"] = np.array(np.nan)  # their probabilities

    @classmethod
    def of(
        cls, table: PathTable, whole: Panel, horizons: tuple[int, ...], converged: bool
    ) -> "Outcome":
        table = table.only(np.isin(table.horizons, horizons)[:, None, None])
        table = table.only(_finite(table))
        rows = pd.Index(whole.indicators).get_indexer(table.panel.indicators)
        columns = pd.Index(whole.countries).get_indexer(table.panel.countries)
        steps, predicted = table.horizons.searchsorted(horizons), table.values()
        values = np.full((len(steps), *whole.values.shape[1:], len(table.quantiles)), np.nan)
        listed = np.isin(horizons, table.horizons)  # a nowcast may have nothing left to tell
        values[:, rows[:, None], columns] = predicted[steps]
        values[~listed] = np.nan
        size = len(whole.countries) + 1
        counts = np.full((*values.shape[:2], len(GRID), size), np.nan, np.float32)
        average = np.full(values[:, :, 0].shape, np.nan)
        on_grid = predicted[..., np.isin(table.quantiles, GRID)]
        table = table.only(table.panel._is_country)  # an aggregate is not one more country
        drawn = table.present[steps].any(2) & listed[:, None] & (table.method == "simulate")
        for horizon, row in np.argwhere(drawn):
            cell = (steps[horizon], row)
            paths, thresholds = table.paths(*cell), on_grid[cell][table.present[cell]]
            counts[horizon, rows[row]] = _count_shares(paths, thresholds, size)
            average[horizon, rows[row]] = sample_quantiles(paths.mean(0), table.quantiles)
        return cls(values, counts, np.array(converged), np.array(table.exploded), average)


def _finite(table: PathTable) -> ndarray:
    finite = table.present.copy()
    finite[table.present] = np.isfinite(table.samples).all(tuple(range(1, table.samples.ndim)))
    return finite


def _count_shares(paths: ndarray, thresholds: ndarray, size: int) -> Float[ndarray, "grid count"]:
    below = (paths[:, None] < thresholds[..., None]).sum(0, dtype=np.int32)
    return np.array([np.bincount(counts, minlength=size) for counts in below]) / paths.shape[-1]
