"""Growth-at-risk: predictive quantiles from every date, with the whole sample's posterior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.data.frequencies import ends_quarter
from torch_qfavar.data.panel import Names
from torch_qfavar.errors import InputError
from torch_qfavar.forecast import run
from torch_qfavar.forecast.chance import Chunk, Lottery, on_device
from torch_qfavar.forecast.paths import PathTable, merged
from torch_qfavar.forecast.quarterly import quarterly_normals
from torch_qfavar.inference.placement import moved
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Chance, History, Start, simulate
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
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
    panel, first = sample.panel, specification.lags - 1
    names = [sample.whole.indicators[row] for row in indicators]
    rows = [row for row, name in enumerate(panel.indicators) if name in names]
    present = np.zeros(panel.values[first:].shape, bool)
    present[:, rows] = ~np.isnan(panel.values[first:, rows])
    slow = [name for name in names if name not in panel.indicators]
    if not present.any() and not slow:
        raise InputError("These indicators have no observation after the VAR's first lags.")
    chosen, repeats = run.allocate(*posterior.shape, paths, "simulate")
    values = run.empty(int(present.sum()), len(chosen) * repeats)
    # Drivers and quarterly series need every indicator's paths.
    run_rows = list(range(len(panel.indicators))) if sample.drivers.size or slow else rows
    quarters = []
    equation = sample.equation.map(lambda part: part[run_rows])
    observed = torch.tensor(sample.values[first:, run_rows]).movedim(0, -1)[None]
    drivers = sample.drivers._replace(values=sample.drivers.values[first:])
    origins, width = len(present), equation.n_states + panel.present[run_rows].size
    flat = posterior.draws.map(lambda field: field.flatten(0, 1))
    lottery, done, exploded = Lottery.of(posterior, seed), 0, 0
    per_draw = origins * (horizon + specification.lags) * width
    history = History(
        specification,
        equation,
        equation.memory[..., first:],
        observed,
        drivers,
        posterior.usual_states,
    )
    history = moved(history, posterior.device)

    def chunk(batch: Tensor) -> Chunk:
        parameters = Parameters(*(field.index_select(0, batch).double() for field in flat))
        return Chunk(batch, parameters, lottery.draw(parameters, 1, 1, horizon))

    batches = chosen.repeat_interleave(repeats).split(1 + run.CHUNK_ELEMENTS // per_draw)
    for batch, parameters, drawn in on_device(map(chunk, batches), posterior.device):
        chance = _shared(drawn, origins, run_rows)
        memory, seen = (it.tile(len(batch)) for it in (history.memory, history.observed))
        past = history._replace(memory=memory, observed=seen)
        windows = parameters.states.unfold(1, specification.lags, 1).mT
        start = Start(windows, parameters.shock_variance[:, -origins:])
        series, states = simulate(parameters.of_indicators(run_rows), past, start, chance)
        exploded += run.count_exploded(states, series[:, :, -1])
        values[:, done : done + len(batch)] = (
            series[:, :, -1].cpu().numpy()[:, present[:, run_rows]].T
        )
        if slow:
            last = [it.movedim((0, 1), (-2, -1)).cpu().numpy() for it in (series, states)]
            quarters.append(_quarters(sample, last[0], last[1], (seed, done)))
        done += len(batch)
    _, *cells = np.nonzero(present)
    values *= sample.spread[*cells, None]
    values += sample.center[*cells, None]
    ahead = np.arange(1 - origins, 1) + horizon
    table = PathTable(
        panel, "simulate", quantiles, posterior.shape[0], exploded, ahead, present, values
    )
    if sample.bridge is None:
        return table
    parts = [table]
    if slow:
        whole, found = sample.whole, np.concatenate(quarters, -1)
        asked = np.isin(whole.indicators, slow)[:, None] & whole.present
        standing = ends_quarter(panel.dates[-1].ordinal + ahead)[:, None, None] & asked
        samples = found[standing[standing.any((1, 2))][:, sample.bridge.rows]]
        parts.append(replace(table, panel=whole, present=standing, samples=samples))
    return merged(sample.whole, parts)


def _quarters(
    sample: Sample, series: ndarray, states: ndarray, seed: tuple[int, int]
) -> Float[ndarray, "origin indicator country draw"]:
    """From the origins whose horizon ends a quarter. The paths end in the axes (draw, origin)."""
    bridge = sample.bridge
    assert bridge
    horizon, draws = len(states), series.shape[-2]
    origins = np.arange(len(sample.values))[-series.shape[-1] :]
    kept = ends_quarter(bridge.first + origins + horizon)
    stretch = bridge.stretch(np.tile(origins[kept], draws), 0, horizon, draws * kept.sum())
    series, states = series[..., kept], states[..., kept]
    stretch.put_paths(
        horizon, *(it.reshape(*it.shape[:-2], draws * kept.sum()) for it in (series, states))
    )
    normals = quarterly_normals(stretch, *seed, draws).repeat(kept.sum(), -1)
    values = bridge.simulate(stretch, normals)[-1]
    return np.moveaxis(values.reshape(*values.shape[:2], draws, -1), -1, 0)


def _shared(chance: Chance, origins: int, rows: list[int]) -> Chance:
    assert chance.scores is not None
    shocks = chance.shocks._replace(normals=chance.shocks.normals.expand(-1, origins, -1, -1))
    scores = chance.scores[:, :, :, rows].expand(-1, origins, -1, -1, -1)
    return chance._replace(shocks=shocks, scores=scores)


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
            slow = panel.indicators[row] in panel._quarterly
            kept = table.present[:, row, column] | (not slow)
            lines = (self._values[kept, row, column], actual[kept, row, column])
            draw_bands_with_outcomes(axes, table.axes["date"][kept], table.quantiles, *lines)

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
