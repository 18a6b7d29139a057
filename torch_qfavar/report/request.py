"""What the report is asked to show. It needs no fit, so it can be refused before a long one."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from torch_qfavar import checks
from torch_qfavar.data.downloads.archive import Archive
from torch_qfavar.data.panel import Panel
from torch_qfavar.forecast.run import MAX_HORIZON
from torch_qfavar.forecast.scenario.files import Scenarios
from torch_qfavar.model.specification import Specification
from torch_qfavar.report.labels import Labels
from torch_qfavar.report.outlook import main_horizons
from torch_qfavar.report.previous import Previous
from torch_qfavar.report.scenarios import checked
from torch_qfavar.report.tails import Tails
from torch_qfavar.report.track_record import TrackRecord
from torch_qfavar.report.units import Units

_HORIZON_YEARS = 2


@dataclass(frozen=True)
class Request:
    horizons: list[int]  # the main ones, up to the last that is forecast
    tails: Tails
    previous: Previous | None
    backtest: TrackRecord | None
    units: Units
    thresholds: pd.DataFrame  # from `Tails.by_horizon`
    scenarios: Scenarios
    labels: Labels
    archive: Archive | None = None  # of the sources that were downloaded

    @classmethod
    def of(
        cls,
        panel: Panel,
        model: Specification,
        horizon: int | None = None,
        tails: Any = None,
        previous: Any = None,
        backtest: Any = None,
        measure: Any = None,
        scenarios: Any = None,
        labels: Any = None,
    ) -> "Request":
        if horizon is None:
            horizon = _HORIZON_YEARS * panel.periods_per_year
        last = checks.whole_number("horizon", horizon, maximum=MAX_HORIZON)
        units = Units.of(measure, panel)
        names = Labels.of(units.history, labels)
        horizons = sorted({*main_horizons(last, panel.periods_per_year), *units.year_ends(last)})
        sides = Tails.of(panel, model.quantiles, tails)
        thresholds = sides.by_horizon(panel, units, horizons)
        return cls(
            horizons,
            sides,
            None if previous is None else Previous.of(previous, panel, units, sides, thresholds),
            None if backtest is None else TrackRecord.of(backtest, panel),
            units,
            thresholds,
            {} if scenarios is None else checked(scenarios, model, panel, last, units.asked),
            names,
        )

    @property
    def headline_horizon(self) -> int:
        """That of the main message, and the one at which the page opens."""
        return min(self.units.history.periods_per_year, self.horizons[-1])
