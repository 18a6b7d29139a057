"""What sets the level of risk, now and at past dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torch_qfavar import checks
from torch_qfavar.data.calendar.dates import bound
from torch_qfavar.data.frames import names
from torch_qfavar.data.messages import naming
from torch_qfavar.errors import InputError
from torch_qfavar.fit import Fit
from torch_qfavar.forecast.drivers.result import RiskDrivers
from torch_qfavar.forecast.drivers.split import ABROAD, OWN, USUAL, VOLATILITY, split
from torch_qfavar.news.split import target_horizons
from torch_qfavar.report.labels import Labels
from torch_qfavar.report.outlook import SERIES
from torch_qfavar.report.tails import Tails
from torch_qfavar.report.units import Units

# Each origin is simulated once for every series, so one of over 20 years is thinned.
MOST_ORIGINS, PATHS = 80, 500
_YEARS = 5
_SOURCES = {
    USUAL: "In usual times",
    OWN: "Its own recent course",
    ABROAD: "Other countries",
    VOLATILITY: "Size of recent surprises",
}


@dataclass(frozen=True)
class Drivers:
    indicators: tuple[str, ...]
    start: pd.Period

    @classmethod
    def of(cls, given: Any, start: Any, units: Units) -> "Drivers | None":
        panel, dates = units.fitted, units.fitted.dates
        if given is None or not (asked := names(given)):
            if start is not None:
                raise InputError("drivers_start needs drivers, the indicators to explain.")
            return None
        for name in asked:
            checks.choice("An indicator in drivers", name, panel.indicators)
        with naming("drivers_start"):
            first = dates[-1] - _YEARS * panel.periods_per_year
            first = first if start is None else bound(start, dates, "start")
        if first > dates[-1]:
            raise InputError(f"drivers_start is {first}, after the data's last date, {dates[-1]}.")
        return cls(tuple(dict.fromkeys(asked)), first)

    def table(
        self, fit: Fit, units: Units, tails: Tails, horizon: int, risk: pd.DataFrame
    ) -> pd.DataFrame:
        """For each bad tail, from origins a whole number of quarters before the last date.

        `risk` is the risk table at this horizon, in the page's units.
        """
        panel, parts = units.fitted, []
        last, quarter = len(panel.dates) - 1, max(panel.periods_per_year // 4, 1)
        for indicator, tail in tails.views.to_numpy():
            if indicator not in self.indicators:
                continue
            ahead = int(target_horizons(panel, horizon)[panel.indicators.index(indicator)])
            asked = fit._from_origins(indicator, ahead, None, units.drawn or None, units.percent)
            asked = asked.only(panel.dates[asked.rows] >= self.start)
            if not len(asked.rows):
                raise InputError(f"{indicator!r} has no forecast from {self.start} on.")
            step = quarter * int(np.ceil((np.ptp(asked.rows) / quarter + 1) / MOST_ORIGINS))
            asked, level = asked.only((last - asked.rows) % step == 0), getattr(tails, tail)
            frame = RiskDrivers(asked, split(asked, level, PATHS), level).to_frame()
            parts.append(frame.assign(horizon=ahead, tail=tail, quantile=level))
        columns = [
            "origin",
            "horizon",
            "indicator",
            "country",
            "tail",
            "quantile",
            "source",
            "value",
        ]
        return units.with_unit(_anchored(pd.concat(parts), risk, panel.dates[-1])[columns])


def _anchored(parts: pd.DataFrame, risk: pd.DataFrame, last: pd.Period) -> pd.DataFrame:
    """So that the last date's parts add up to the report's at-risk value, which has more paths.

    All origins share their random numbers, so the gap goes into the usual level at each of them.
    """
    keys = [*SERIES, "tail"]
    now = parts[parts["origin"] == last].groupby(keys)["value"].sum()
    gaps = (risk.set_index(keys)["at_risk"] - now).rename("gap").reset_index()
    parts = parts.merge(gaps, "left")
    return parts.assign(value=parts["value"] + parts["gap"].fillna(0) * (parts["source"] == USUAL))


def source(name: str, labels: Labels) -> str:
    return labels.source(name).title if name in labels.indicators else _SOURCES[name]
