"""Growth-at-risk: predictive quantiles from every date, with the whole sample's posterior."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError
from torch_qfavar.forecast import run
from torch_qfavar.forecast.paths import PathTable
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.measurement.simulate import History, series_paths
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.var.simulate import state_paths, var_errors
from torch_qfavar.model.volatility.simulate import Innovations, innovations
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
) -> PathTable:
    """Each date's prediction is made `horizon` periods before it, if the series was seen then.

    All origins share their random numbers, so simulation error does not make the lines jump.
    """
    sample, specification = posterior.sample, posterior.specification
    panel, rows, first = sample.panel, sorted(set(indicators)), specification.lags - 1
    present = np.zeros(panel.values[first:].shape, bool)
    present[:, rows] = ~np.isnan(panel.values[first:, rows])
    if not present.any():
        raise InputError("These indicators have no observation after the VAR's first lags.")
    chosen, repeats = run.allocate(*posterior.shape, paths, "simulate")
    values = run.empty(int(present.sum()), len(chosen) * repeats)
    equation = sample.equation.map(lambda part: part[rows])
    observed = torch.tensor(sample.values[first:, rows]).movedim(0, -1)[None]
    origins, width = len(present), equation.n_states + panel.present[rows].size
    flat = posterior.draws.map(lambda field: field.flatten(0, 1))
    noise, done, exploded = Noise.seeded((seed, run.STREAM)), 0, 0
    per_draw = origins * (horizon + specification.lags) * width
    for batch in chosen.repeat_interleave(repeats).split(1 + run.CHUNK_ELEMENTS // per_draw):
        parameters = Parameters(*(field.index_select(0, batch).double() for field in flat))
        shocks = innovations(parameters, specification, noise, 1, horizon)
        scores = noise.normal((len(batch), 1, 1 + horizon, *panel.present.shape))[:, :, :, rows]
        states, memory = _states(parameters, shocks), equation.memory[..., first:]
        history = History(
            specification, equation, memory.tile(len(batch)), observed.tile(len(batch))
        )
        narrowed = {name: getattr(parameters, name)[:, rows] for name in ("coefficients", "scale")}
        parameters = parameters._replace(**narrowed)
        scores = scores.expand(-1, origins, -1, -1, -1)
        series = series_paths(parameters, history, states, scores).series
        exploded += run.count_exploded(states, series[:, :, -1])
        values[:, done : done + len(batch)] = series[:, :, -1].numpy()[:, present[:, rows]].T
        done += len(batch)
    _, *cells = np.nonzero(present)
    values *= sample.spread[*cells, None]
    values += sample.center[*cells, None]
    ahead = np.arange(1 - origins, 1) + horizon
    return PathTable(
        panel, "simulate", quantiles, posterior.shape[0], exploded, ahead, present, values
    )


def _states(parameters: Parameters, shocks: Innovations) -> Float[Tensor, "draw origin step state"]:
    """Each origin's states, then the VAR's from there, with the volatility that it had then."""
    lags, variance = parameters.var_lags.shape[1], parameters.shock_variance
    start = parameters.states.unfold(1, lags, 1).mT
    deviations = variance[:, -start.shape[1] :, None].sqrt()
    unit = parameters._replace(shock_variance=torch.ones_like(variance[:, :1]))
    scaled = Innovations(shocks.normals * deviations, shocks.scales)
    errors = var_errors(unit, scaled).expand(-1, start.shape[1], -1, -1)
    return torch.cat([start[:, :, -1:], state_paths(parameters, errors, start)], 2)


class GrowthAtRisk(Result):
    """Predictive quantiles at one horizon, from each date. Its ``draws`` are the paths' ends."""

    def __init__(self, table: PathTable, horizon: int) -> None:
        periods = "1 period" if horizon == 1 else f"{horizon} periods"
        title = f"Quantiles predicted {periods} earlier, in sample"
        super().__init__(title, table.draws, table.panel)
        self._table, self._horizon = table, horizon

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
            lines = (self._values[:, row, column], actual[:, row, column])
            draw_bands_with_outcomes(axes, table.axes["date"], table.quantiles, *lines)

        return self._plot_series(series, draw, ax, figure)

    @cached_property
    def _values(self) -> ndarray:
        return self._table.values()

    def _actual(self) -> ndarray:
        values = self._panel.values
        future = np.full((self._horizon, *values.shape[1:]), np.nan)
        return np.concatenate([values, future])[-len(self._table.horizons) :]

    def _facts(self) -> dict[str, str]:
        covered = self._table.axes["indicator"][self._table.present.any((0, 2))]
        levels = listing(self._table.quantiles)
        return super()._facts() | {"indicator": listing(covered), "quantile": levels}
