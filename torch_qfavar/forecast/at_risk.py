"""Growth-at-risk: predictive quantiles from every date, with the whole sample's posterior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int
from numpy import ndarray

from torch_qfavar.data.frequencies import ends_quarter
from torch_qfavar.data.measures import Gauges, measured_units
from torch_qfavar.data.panel import Names, Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.noise import PathNoiseSampler
from torch_qfavar.forecast.paths import empty
from torch_qfavar.forecast.run import allocate
from torch_qfavar.forecast.runner import Draws, PathRunner, origin_at
from torch_qfavar.forecast.table import PathTable
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Start
from torch_qfavar.results.base import (
    Figure,
    Result,
    chosen_series,
    listing,
)
from torch_qfavar.results.labelled import tidy


def predict_from_each_date(
    posterior: Posterior,
    indicators: Sequence[int],
    horizon: int,
    quantiles: tuple[float, ...],
    paths: int,
    seed: int,
    gauges: Gauges,
) -> PathTable:
    """Each date's prediction is made `horizon` periods before it, if the series was seen then.

    All origins share their random numbers, so simulation error does not make the lines jump.
    """
    panel = posterior.sample.whole
    rows = np.arange(posterior.specification.lags - 1, len(panel.dates))
    present = _predictable(panel, indicators, rows, horizon, gauges)
    asked = np.asarray(present.any(0))
    runner = PathRunner(
        posterior,
        PathNoiseSampler(posterior, seed),
        origin_at(posterior.sample, rows, 1),
        horizon,
        start=lambda draws, _: _starts(posterior, draws),
        cases=len(rows),
        steps=np.arange(1 if gauges else horizon, horizon + 1),
        series=np.flatnonzero(asked[panel.present]),
    )
    draws, repeats = allocate(*posterior.shape, paths, "simulate")
    values, done, exploded = empty(int(present.sum()), len(draws) * repeats), 0, 0
    for batch in runner.in_batches(draws.repeat(repeats), 1):
        series = batch.series.reshape(*batch.series.shape[:2], -1, len(rows))
        for place, (row, column) in enumerate(np.argwhere(asked).tolist()):
            if gauge := gauges.get((row, column)):
                series[:, place] = gauge.from_rows(rows, series[:, place])
        values[:, done : done + series.shape[2]] = series[-1].transpose(2, 0, 1)[present[:, asked]]
        done += series.shape[2]
        exploded += int(batch.exploded.reshape(-1, len(rows)).any(1).sum())
    if not np.isfinite(values).all():
        raise InputError("Some paths explode, so a level overflows. Use measure='cumulative'.")
    shown = replace(panel, units=measured_units(panel, gauges, "the origin"))
    ahead = rows + 1 - len(panel.dates) + horizon
    return PathTable(
        shown, "simulate", quantiles, posterior.shape[0], exploded, ahead, present, values
    )


def _predictable(
    panel: Panel,
    indicators: Sequence[int],
    rows: Int[ndarray, " origin"],
    horizon: int,
    gauges: Gauges,
) -> Bool[ndarray, "origin indicator country"]:
    """A quarterly series is predicted for each quarter's end, and a measure where it has a base."""
    quarterly = np.isin(panel.indicators, panel._quarterly)[:, None]
    ends = ends_quarter(panel.dates[0].ordinal + rows + horizon)[:, None, None]
    present = np.where(quarterly, ends & panel.present, ~np.isnan(panel.values[rows]))
    present &= np.isin(range(len(panel.indicators)), indicators)[:, None]
    if not present.any():
        raise InputError("These indicators have no observation after the VAR's first lags.")
    for (row, column), gauge in gauges.items():
        based = np.isfinite(gauge.from_rows(rows, np.zeros((horizon, len(rows))))[-1])
        present[:, row, column] &= based & gauge.stands(rows + horizon)
    if not present.any():
        raise InputError("These indicators have too few observations for this measure.")
    return present


def _starts(posterior: Posterior, draws: Draws) -> Start:
    """From every row that has all the VAR's lags."""
    own = np.divmod(draws, posterior.shape[1])
    windows = posterior.draws.states[own].unfold(1, posterior.specification.lags, 1).mT
    return Start(windows, posterior.draws.shock_variance[own][:, -windows.shape[1] :])


class GrowthAtRisk(Result):
    """Predictive quantiles at one horizon, from each date. Its ``draws`` are the paths' ends."""

    def __init__(self, table: PathTable, horizon: int, gauges: Gauges) -> None:
        periods = "1 period" if horizon == 1 else f"{horizon} periods"
        title = f"Quantiles predicted {periods} earlier, in sample"
        super().__init__(title, table.draws, table.panel)
        self._table, self._horizon, self._gauges = table, horizon, gauges

    def to_frame(self) -> pd.DataFrame:
        """Each quantile (``value``) for ``date``, as predicted at ``origin``.

        ``actual`` is what happened, and is NaN where that is not known.
        """
        axes = self._table.axes | {"quantile": pd.Index(self._table.quantiles)}
        actual = np.broadcast_to(self._actual()[..., None], self._values.shape)
        columns = {"value": self._values, "actual": actual}
        frame = tidy(axes, columns, self._table.present[..., None])
        frame.insert(0, "origin", frame["date"] - self._horizon)
        frame.insert(2, "horizon", self._horizon)
        return frame

    def plot(
        self,
        indicator: Names | None = None,
        country: Names | None = None,
        *,
        ax: Any = None,
        figure: "Figure | None" = None,
    ) -> Figure:
        """A panel for each series named, with its data. By default, the first indicator's.

        It draws on the axes ``ax``, or in the empty ``figure``, or else in a new pyplot figure.
        """
        from torch_qfavar.forecast.plots import draw_bands_with_outcomes

        panel, table, actual = self._panel, self._table, self._actual()
        series = chosen_series(panel, indicator, country, np.asarray(table.present.any(0)))

        def draw(axes: Any, row: int, column: int) -> None:
            gauge = self._gauges.get((row, column))
            interval = gauge.interval if gauge else panel._span(panel.indicators[row])
            kept = table.present[:, row, column] | (interval == 1)
            lines = (self._values[kept, row, column], actual[kept, row, column])
            draw_bands_with_outcomes(axes, table.axes["date"][kept], table.quantiles, *lines)

        return self._plot_series(series, draw, ax, figure)

    @cached_property
    def _values(self) -> ndarray:
        return self._table.values()

    def _actual(self) -> ndarray:
        values = self._panel.values
        future = np.full((self._horizon, *values.shape[1:]), np.nan)
        rows = np.arange(len(values))[-len(self._table.horizons) :]
        actual = np.concatenate([values, future])[rows + self._horizon]
        for (row, column), gauge in self._gauges.items():
            actual[:, row, column] = gauge.outcomes(rows, self._horizon)[-1]
        return actual

    def _facts(self) -> dict[str, str]:
        covered = self._table.axes["indicator"][self._table.present.any((0, 2))]
        levels = listing(self._table.quantiles)
        return super()._facts() | {"indicator": listing(covered), "quantile": levels}
