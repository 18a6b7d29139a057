"""Forecasts, with their nowcasts, baselines and aggregates."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.aggregate import aggregate, aggregate_panel, read_weights
from torch_qfavar.forecast.fan import Fan
from torch_qfavar.forecast.paths import PathTable
from torch_qfavar.forecast.states import StateForecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(Fan):
    """Predictive quantiles for the periods after the panel's last date."""

    def __init__(
        self,
        forecast: PathTable,
        nowcast: PathTable,
        states: Callable[[], StateForecast],
        baseline: "Callable[[], Forecast] | None" = None,
    ) -> None:
        kind = "plug-in " if forecast.method == "plugin" else ""
        title = f"{kind}forecast" if baseline is None else f"conditional {kind}forecast"
        super().__init__(title.capitalize(), forecast)
        self._nowcast = Fan(f"{kind}nowcast".capitalize(), nowcast)
        self._states, self._baseline = states, baseline

    @property
    def nowcast(self) -> Fan:
        """The same paths from each series' last observation to the panel's last date.

        Its horizons are zero or less. It is empty if every series runs to the panel's end.
        """
        return self._nowcast

    @cached_property
    def states(self) -> StateForecast:
        """The same paths' globals and factors, with nowcasts of the globals that end early."""
        return self._states()

    @cached_property
    def baseline(self) -> "Forecast":
        """This forecast without its conditions. If it has none, itself."""
        return self if self._baseline is None else self._baseline()

    def aggregate(
        self, weights: Mapping[str, float] | None = None, *, name: str = "aggregate"
    ) -> "Forecast":
        """The forecast of a weighted average of countries, taken path by path.

        Args:
            weights: By country, such as ``{"DE": 3.9, "FR": 2.6}``. They are scaled to sum to one,
                and a country that is left out has none. By default all are equal.
            name: The aggregate's label in the ``country`` column.
        """
        self._chosen_paths(None, None)
        if not isinstance(name, str) or not name:
            raise InputError(f"name must be some text, not {name!r}.")
        shares = read_weights(weights, self._panel)
        return self._averaged(shares, aggregate_panel(self._panel, shares, name))

    def _averaged(self, shares: ndarray, panel: Panel) -> "Forecast":
        return Forecast(
            aggregate(self._table, shares, panel),
            aggregate(self._nowcast._table, shares, panel),
            self._states,
            None if self._baseline is None else lambda: self.baseline._averaged(shares, panel),
        )

    def _reference(self) -> PathTable:
        return self.baseline._table

    def _fan(self, row: int, column: int) -> Float[ndarray, "date quantile"]:
        return np.vstack([self._nowcast._fan(row, column), super()._fan(row, column)])

    def _draw(self, axes: "Axes", row: int, column: int, history: int) -> None:
        from torch_qfavar.forecast.plots import draw_baseline

        super()._draw(axes, row, column, history)
        if self._baseline is not None:
            dates, levels = self._table.axes["date"], self._table.quantiles
            draw_baseline(axes, dates, levels, self.baseline._values[:, row, column])

    def _facts(self) -> dict[str, str]:
        late = int(self._nowcast._table.present.any(0).sum())
        note = {"nowcast": f"{late:,} series ending early: see .nowcast"} if late else {}
        return super()._facts() | note
