"""A fit's forecast, read for risk."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy import ndarray

from torch_qfavar.forecast.result import Forecast
from torch_qfavar.report.percent import with_twins
from torch_qfavar.report.units import Units

SERIES = ["indicator", "country"]

# The columns of a risk table that hold a series' values.
VALUES = ["at_risk", "median", "threshold", "map_threshold", "previous_at_risk"]

_MAIN_HORIZONS = {12: (1, 3, 6, 12, 24), 4: (1, 2, 4, 8), 1: (1, 2, 3)}
_DENSITY_STRIDE = 3


def main_horizons(horizon: int, periods_per_year: int) -> list[int]:
    return [*(step for step in _MAIN_HORIZONS[periods_per_year] if step < horizon), horizon]


def risk_table(forecast: Forecast, tails: pd.DataFrame) -> pd.DataFrame:
    """A row for each of those in ``tails``, which is from `Thresholds.beside`."""
    quantiles = forecast.to_frame()
    medians = quantiles[quantiles["quantile"] == 0.5].drop(columns="quantile")
    table = tails.merge(quantiles.rename(columns={"value": "at_risk"})).merge(
        medians.rename(columns={"value": "median"})
    )
    figures = ["tail", "quantile", "at_risk", "median", "threshold", "probability"]
    on_map = ["map_basis", "map_threshold", "map_probability", "map_usual"]
    chances = {
        f"{it}probability": _probabilities(forecast, table, f"{it}threshold") for it in ("", "map_")
    }
    return table.assign(**chances)[["date", "horizon", *SERIES, *figures, *on_map]]


def densities(forecast: Forecast, horizons: Sequence[int], units: Units) -> pd.DataFrame:
    frame = forecast.density(horizons=horizons).to_frame()
    points = frame.groupby(["horizon", *SERIES], sort=False).cumcount()
    frame = frame[points % _DENSITY_STRIDE == 0].reset_index(drop=True)
    if not units.converted:
        return frame
    published = units.published(frame, ["x"])
    slope = np.where(published["x"] == frame["x"], 1, np.exp(frame["x"].clip(-1e4, 1e4) / 100))
    return with_twins(frame, published.assign(value=frame["value"] / slope), ["x", "value"])


def _probabilities(forecast: Forecast, rows: pd.DataFrame, column: str) -> ndarray:
    table = forecast._table
    cells = (
        table.horizons.searchsorted(rows["horizon"]),
        *(table.axes[it].get_indexer(rows[it]) for it in SERIES),
    )
    paths, edges = table.samples[table.rows[cells]], rows[[column]].to_numpy()
    return np.where(rows[["tail"]] == "upper", paths > edges, paths < edges).mean(1)
