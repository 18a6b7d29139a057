"""The forecast by calendar year, which is how projections are published."""

from typing import NamedTuple

import pandas as pd

from torch_qfavar.data.measures import measured_panel
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.result import Forecast
from torch_qfavar.report.units import Units

_MEASURE = "annual_average"


class Years(NamedTuple):
    """
    Attributes:
        quantiles: A forecast's frame, with ``year``. It has the years that end within the horizon.
        units: By indicator.
        lacking: Why it has not the others.
    """

    quantiles: pd.DataFrame
    units: dict[str, str]
    lacking: dict[str, str]

    @classmethod
    def of(cls, forecast: Forecast, shown: Units, horizon: int) -> "Years":
        """In the page's kind of change."""
        panel, last = shown.fitted, shown.fitted.dates[-1]
        if (last + horizon + 1).year == (last + 1).year:
            return cls._none(panel, "the forecast stops before the year's end")
        lacking = {name: it for name in panel.indicators if (it := _obstacle(panel, name))}
        measures = {name: _MEASURE for name in panel.indicators if name not in lacking}
        if not measures:
            return cls(pd.DataFrame(), {}, lacking)
        try:
            averaged = forecast.measure(measures)
        except InputError:
            return cls._none(panel, "some paths explode, or a series is too short")
        frame = pd.concat([averaged.nowcast.to_frame(), averaged.to_frame()])
        frame = shown.published(frame[frame["indicator"].isin(measures)], measures=measures)
        units = shown.labels(averaged._panel, measures)
        return cls(frame.assign(year=frame["date"].dt.year), units, lacking)

    @classmethod
    def _none(cls, panel: Panel, reason: str) -> "Years":
        return cls(pd.DataFrame(), {}, dict.fromkeys(panel.indicators, reason))


def _obstacle(panel: Panel, indicator: str) -> str:
    try:
        measured_panel(panel, {indicator: _MEASURE})
    except InputError:
        return "an average needs a few years of the series' levels, which the data do not hold"
    return ""
