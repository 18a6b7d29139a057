"""The forecasting methods of `Fit`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from torch_qfavar import checks
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError
from torch_qfavar.fit.base import FitBase
from torch_qfavar.forecast.at_risk import GrowthAtRisk, predict_from_each_date
from torch_qfavar.forecast.result import Forecast
from torch_qfavar.forecast.run import MAX_HORIZON, predict, warn_if_exploded
from torch_qfavar.forecast.scenario.reading import read_conditions
from torch_qfavar.forecast.states import StateForecast
from torch_qfavar.model.specification import ForecastMethod
from torch_qfavar.results.base import positions

Levels = float | Iterable[float] | None


class Forecasting(FitBase):
    def forecast(
        self,
        horizon: int,
        quantiles: Levels = None,
        *,
        conditions: Mapping[Any, Any] | pd.DataFrame | None = None,
        method: ForecastMethod | None = None,
        paths: int | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Predictive quantiles of every series, for 1 to ``horizon`` periods ahead.

        A series that ends early is carried on from its last observation: see `Forecast.nowcast`.

        Args:
            horizon: Periods after the panel's last date.
            quantiles: Any levels; by default the model's. Those that it did not fit are
                interpolated in normal scores, with normal tails beyond the outer two.
            conditions: Paths of globals or factors, in the data's units: a frame, or a mapping
                from names. A factor is named "HICP[0.9]", and the median one also "HICP". A path
                is a list from horizon 1, values by date or horizon, or one number for all
                horizons. None or NaN leaves a period free. The conditions revise the shocks,
                and not the parameters or the volatility.
            method: "simulate" draws the shocks to the state and to each series. "plugin" projects
                the state's mean through the loadings, as the paper does; it leaves out the state's
                shocks, so its bands are too narrow. By default, the model's own.
            paths: The least number of paths to simulate. By default about 4,000.
            seed: Of the simulation. By default the fit's, so a fit always gives the same forecast.
        """
        posterior = self._posterior
        horizon = checks.whole_number("horizon", horizon, maximum=MAX_HORIZON)
        levels, seed = self._forecast_levels(quantiles), self._forecast_seed(seed)
        method = posterior.specification.forecast_method if method is None else method
        checks.choice("method", method, ("simulate", "plugin"))
        if paths is not None:
            paths = checks.whole_number("paths", paths)
            if method == "plugin":
                raise InputError('The plug-in has no paths. Drop paths=, or use method="simulate".')
        fixed = read_conditions(conditions, posterior, horizon)
        forecast, nowcast, states = predict(
            posterior, horizon, levels, method, paths, seed, conditions=fixed
        )
        warn_if_exploded(forecast.exploded, forecast.samples.shape[-1])
        if fixed is None:
            return Forecast(forecast, nowcast, partial(StateForecast, posterior, states, ()))
        return Forecast(
            forecast,
            nowcast,
            partial(StateForecast, posterior, states, fixed.named.tolist()),
            partial(self.forecast, horizon, levels, method=method, paths=paths, seed=seed),
        )

    def growth_at_risk(
        self,
        indicator: Names | None = None,
        *,
        horizon: int = 1,
        quantiles: Levels = None,
        paths: int = 1000,
        seed: int | None = None,
    ) -> GrowthAtRisk:
        """Predictive quantiles at one horizon, simulated from every date of the sample.

        The parameters and the factors are estimated from the whole sample, so this describes how
        risk has moved. For what could have been said at the time, use `backtest`.

        Args:
            indicator: By default all. Naming one saves time and memory.
            horizon: Periods ahead.
            quantiles, seed: As in `forecast`.
            paths: The least number of paths to simulate from each date.
        """
        rows = positions("indicator", indicator, self.panel.indicators)
        horizon = checks.whole_number("horizon", horizon, maximum=len(self.panel.dates))
        levels, paths = self._forecast_levels(quantiles), checks.whole_number("paths", paths)
        table = predict_from_each_date(
            self._posterior, rows, horizon, levels, paths, self._forecast_seed(seed)
        )
        warn_if_exploded(table.exploded, table.samples.shape[-1])
        return GrowthAtRisk(table, horizon)

    def _forecast_levels(self, quantiles: Levels) -> tuple[float, ...]:
        own = self._posterior.specification.quantiles
        return checks.levels("quantiles", own if quantiles is None else quantiles)

    def _forecast_seed(self, seed: int | None) -> int:
        own = self._posterior.settings.get("seed") or 0
        return checks.whole_number("seed", own if seed is None else seed, minimum=0)
