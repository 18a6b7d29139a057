"""A fit's forecast, read for risk."""

from collections.abc import Sequence

import pandas as pd

from torch_qfavar.data.frames import series_name
from torch_qfavar.forecast.result import Forecast

SERIES = ["indicator", "country"]

_MAIN_HORIZONS = {12: (1, 3, 6, 12, 24), 4: (1, 2, 4, 8), 1: (1, 2, 3)}
_DENSITY_STRIDE = 3


def main_horizons(horizon: int, periods_per_year: int) -> list[int]:
    return [*(step for step in _MAIN_HORIZONS[periods_per_year] if step < horizon), horizon]


def risk_table(forecast: Forecast, tails: pd.DataFrame, horizons: Sequence[int]) -> pd.DataFrame:
    """For the series in ``tails``, which is from `Tails.by_series`, a row at each horizon."""
    quantiles = forecast.to_frame()
    quantiles = quantiles[quantiles["horizon"].isin(horizons)]
    medians = quantiles[quantiles["quantile"] == 0.5].drop(columns="quantile")
    chances = pd.concat([_probabilities(forecast, rows) for _, rows in tails.groupby("tail")])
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
    if rows["tail"].iloc[0] == "upper":
        return forecast.probability(above=thresholds).to_frame()
    return forecast.probability(below=thresholds).to_frame()
