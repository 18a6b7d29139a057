"""The measures in which a report shows its forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar.data.measures import effective, measured_panel, read_measure
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.result import Forecast


@dataclass(frozen=True, eq=False)
class Units:
    """Charts need a value at every date, so they show an annual average as the rolling one, which
    equals it at each year's end.

    Attributes:
        asked, drawn: Measures, by indicator.
        history: The panel in those that are drawn.
    """

    asked: dict[str, str]
    drawn: dict[str, str]
    history: Panel

    @classmethod
    def of(cls, measure: Any, panel: Panel) -> "Units":
        asked = effective(read_measure(measure, panel), panel)
        drawn = {name: it.replace("annual_", "rolling_") for name, it in asked.items()}
        return cls(asked, drawn, measured_panel(panel, drawn))

    def shown(self, forecast: Forecast) -> Forecast:
        return forecast.measure(self.drawn) if self.drawn else forecast

    def year_ends(self, horizon: int) -> list[int]:
        """The horizons at which annual averages stand, if any were asked for."""
        if self.asked == self.drawn:
            return []
        year = self.history.periods_per_year
        first = year - (self.history.dates[-1].ordinal + 1) % year
        if first > horizon:
            raise InputError(
                f"An annual average needs a horizon of at least {first}, a year's end."
            )
        return list(range(first, horizon + 1, year))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With each row's measure, since a table travels without the report."""
        if not self.asked:
            return table
        ends_year = (table["date"].array.asi8 + 1) % self.history.periods_per_year == 0
        asked, drawn = (table["indicator"].map(it).fillna("") for it in (self.asked, self.drawn))
        return table.assign(measure=np.where(ends_year, asked, drawn))
