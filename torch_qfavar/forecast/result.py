"""Forecasts, with their nowcasts, baselines and aggregates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.measures import Measure, Measures, gauges, measured_panel, read_measure
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.aggregate import aggregate, aggregate_panel, read_weights
from torch_qfavar.forecast.fan import Fan
from torch_qfavar.forecast.measure import check_measured, measured
from torch_qfavar.forecast.scenario.assessment import Assessment
from torch_qfavar.forecast.states import StateForecast
from torch_qfavar.forecast.table import PathTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Recipe:
    """How to make a forecast again in other measures. They always start from the fitted panel."""

    panel: Panel
    make: "Callable[[Measures], Forecast]"
    measures: Measures = field(default_factory=dict)


class Forecast(Fan):
    """Predictive quantiles for the periods after the panel's last date."""

    def __init__(
        self,
        forecast: PathTable,
        nowcast: PathTable,
        states: Callable[[], StateForecast],
        baseline: "Callable[[], Forecast] | None" = None,
        recipe: Recipe | None = None,
        assessment: Assessment | None = None,
    ) -> None:
        kind = "plug-in " if forecast.method == "plugin" else ""
        title = f"{kind}forecast" if baseline is None else f"conditional {kind}forecast"
        super().__init__(title.capitalize(), forecast)
        self._nowcast = Fan(f"{kind}nowcast".capitalize(), nowcast)
        self._states, self._baseline = states, baseline
        self._given_recipe, self._assessment = recipe, assessment

    @property
    def plausibility(self) -> float:
        """The chance of shocks at least as large as the least that meet the conditions.

        It is 1 without conditions, and about 0.05 for one that needs two standard deviations.
        """
        return self._assessment.plausibility if self._assessment else 1.0

    @property
    def shock_size(self) -> float:
        """The root of those shocks' sum of squares, in standard deviations."""
        return self._assessment.shock_size if self._assessment else 0.0

    @property
    def effective_paths(self) -> float:
        """The number of paths or, if they were weighted, of equal ones that they are worth."""
        paths = self._table.samples.shape[-1]
        return self._assessment.effective_paths if self._assessment else float(paths)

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

    def measure(self, measure: Measure) -> "Forecast":
        """This forecast in other units, taken path by path, with base effects from the data.

        Args:
            measure: A name, for all the indicators that were differenced, or names by indicator.
                "yoy" is the change on a year before, "cumulative" the change since the series'
                last observation, "annualized" one period's change at an annual rate, and "level"
                the series before its transformation. "annual_average" stands at each calendar
                year's end: the growth of the year's average level or, if no logs were taken, that
                average itself. "rolling_average" is the same for the year up to every date.
                Changes of logs are multiplied by 100, as in `Panel.transform`.
        """
        if measure is None:
            raise InputError("Name a measure, such as 'yoy'.")
        recipe = self._recipe
        return recipe.make({**recipe.measures, **read_measure(measure, recipe.panel)})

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
        return self._averaged(shares, name)

    @property
    def _recipe(self) -> Recipe:
        return self._given_recipe or Recipe(self._panel, self._measured)

    @property
    def _whole(self) -> PathTable:
        return self._table.after(self._nowcast._table)

    def _measured(self, measures: Measures) -> "Forecast":
        table = measured(self._whole, gauges(self._panel, measures))
        baseline = None if self._baseline is None else lambda: self.baseline._measured(measures)
        recipe = replace(self._recipe, measures=measures)
        return in_measures(table, recipe, self._states, baseline, self._assessment)

    def _averaged(self, shares: ndarray, name: str) -> "Forecast":
        panel, recipe = aggregate_panel(self._panel, shares, name), self._recipe
        return Forecast(
            aggregate(self._table, shares, panel),
            aggregate(self._nowcast._table, shares, panel),
            self._states,
            None if self._baseline is None else lambda: self.baseline._averaged(shares, name),
            # Countries are measured first, so the order of the two calls makes no difference.
            replace(recipe, make=lambda measures: recipe.make(measures)._averaged(shares, name)),
            self._assessment,
        )

    def _reference(self) -> PathTable:
        return self.baseline._table

    def _fan(self, row: int, column: int) -> tuple[ndarray, Float[ndarray, "date quantile"]]:
        now, later = self._nowcast._fan(row, column), super()._fan(row, column)
        return np.concatenate([now[0], later[0]]), np.vstack([now[1], later[1]])

    def _draw(self, axes: "Axes", row: int, column: int, history: int) -> None:
        from torch_qfavar.forecast.plots import draw_baseline

        super()._draw(axes, row, column, history)
        if self._baseline is not None:
            present = self._table.present[:, row, column]
            dates, levels = self._table.axes["date"][present], self._table.quantiles
            draw_baseline(axes, dates, levels, self.baseline._values[present, row, column])

    def _facts(self) -> dict[str, str]:
        late = int(self._nowcast._table.present.any(0).sum())
        note = {"nowcast": f"{late:,} series ending early: see .nowcast"} if late else {}
        named = ", ".join(f"{name}: {it}" for name, it in self._recipe.measures.items())
        if self._assessment:
            size = f"shocks of {self.shock_size:.1f} standard deviations in all"
            note["plausible"] = f"{100 * self.plausibility:.2g}%: it takes {size}"
            note["effective"] = f"{self.effective_paths:,.0f} paths"
        return super()._facts() | ({"measure": named} if named else {}) | note


def in_measures(
    table: PathTable,
    recipe: Recipe,
    states: Callable[[], StateForecast],
    baseline: Callable[[], Forecast] | None = None,
    assessment: Assessment | None = None,
) -> Forecast:
    """The forecast of paths that are in the recipe's measures, with its history in them too."""
    history = measured_panel(recipe.panel, recipe.measures)
    check_measured(table, gauges(recipe.panel, recipe.measures))
    return Forecast(*replace(table, panel=history).split(), states, baseline, recipe, assessment)
