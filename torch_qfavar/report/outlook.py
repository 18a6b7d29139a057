"""A fit's forecast, read for risk."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from torch_qfavar.data.frames import series_name
from torch_qfavar.forecast.result import Forecast

SERIES = ["indicator", "country"]

_MAIN_HORIZONS = {12: (1, 3, 6, 12, 24), 4: (1, 2, 4, 8), 1: (1, 2, 3)}
_DENSITY_STRIDE = 3


def main_horizons(horizon: int, periods_per_year: int) -> list[int]:
    return [*(step for step in _MAIN_HORIZONS[periods_per_year] if step < horizon), horizon]


def risk_table(forecast: Forecast, tails: pd.DataFrame) -> pd.DataFrame:
    """A row for each of those in ``tails``, which is from `Tails.by_horizon`."""
    quantiles = forecast.to_frame()
    medians = quantiles[quantiles["quantile"] == 0.5].drop(columns="quantile")
    groups = tails.groupby(["tail", "horizon"])
    chances = pd.concat([_probabilities(forecast, rows) for _, rows in groups])
    table = (
        tails.merge(quantiles.rename(columns={"value": "at_risk"}))
        .merge(medians.rename(columns={"value": "median"}))
        .merge(chances.rename(columns={"value": "probability"}))
    )
    figures = ["tail", "quantile", "at_risk", "median", "threshold", "probability"]
    return table[["date", "horizon", *SERIES, *figures]]


def densities(forecast: Forecast, horizons: Sequence[int]) -> pd.DataFrame:
    frame = forecast.density(horizons=horizons).to_frame()
    points = frame.groupby(["horizon", *SERIES], sort=False).cumcount()
    return frame[points % _DENSITY_STRIDE == 0].reset_index(drop=True)


def _probabilities(forecast: Forecast, rows: pd.DataFrame) -> pd.DataFrame:
    names = map(series_name, rows["indicator"], rows["country"])
    thresholds = dict(zip(names, rows["threshold"], strict=True))
    side: dict[str, Any] = {"above" if rows["tail"].iloc[0] == "upper" else "below": thresholds}
    frame = forecast.probability(**side).to_frame()
    return frame[frame["horizon"] == rows["horizon"].iloc[0]].assign(tail=rows["tail"].iloc[0])
