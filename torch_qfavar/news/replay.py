"""The old fit's forecast from other data, always on the same random numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.forecast.noise import PathNoiseSampler
from torch_qfavar.forecast.paths import Paths
from torch_qfavar.forecast.runner import Draws, PathRunner, origin_at
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Origin, Start
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import Memory
from torch_qfavar.news.smoother import Recent, Smoother
from torch_qfavar.news.vintages import Table


class Filtered(NamedTuple):
    """The old fit's equations on one table of data."""

    table: Table
    equation: Equation
    origin: Origin
    recent: Recent


class Replayed(NamedTuple):
    """From the first of the observed steps."""

    series: Float[ndarray, "any_step indicator country path"]  # in the data's units
    filled: Float[ndarray, "period column path"]  # the table's last periods, with no gaps


class Replay:
    """The parameters are at their posterior means. Paths come in pairs with opposite normals, so a
    linear Gaussian model's median is exact."""

    def __init__(
        self, posterior: Posterior, observed_steps: int, horizon: int, pairs: int, seed: int
    ) -> None:
        """`observed_steps` is the number of last periods in which data may be missing or varied."""
        self._posterior, self._sample, self._seed = posterior, posterior.sample, seed
        self._steps, self._horizon, self._pairs = observed_steps, horizon, pairs
        means = posterior.draws.map(lambda it: it.mean((0, 1), dtype=torch.float64)[None])
        self._smoother = Smoother(posterior, means)
        self._means = means._replace(
            states=means.states[:, :0], shock_variance=means.shock_variance[:, -1:]
        )

    def filtered(self, table: Table) -> Filtered:
        sample, (series, globals, quarterly) = self._sample, self._parts(table)
        equation = sample.equation.refiltered(series, globals)
        given = torch.tensor(series).movedim(0, -1), torch.tensor(globals).T
        bridge = sample.bridge and replace(sample.bridge, monthly=given, values=quarterly)
        # The shocks keep the variance of the old sample's end, so its drivers go with it.
        drivers = sample.drivers._replace(values=sample.drivers.values[-1:].expand(len(table), -1))
        data = replace(sample, values=series, equation=equation, bridge=bridge, drivers=drivers)
        origin = origin_at(data, np.array([len(table) - 1]), self._steps)
        return Filtered(
            table, equation, origin, self._smoother.recent(equation, *given, self._steps)
        )

    def paths(
        self, data: Filtered, versions: Table | None = None, pairs: int | None = None
    ) -> Replayed:
        """`versions` are other values for the observed steps, with the same gaps. Each gets so many
        pairs of paths, one version after another."""
        own = data.table[-self._steps :, :, None]
        versions, pairs = own if versions is None else versions, pairs or self._pairs
        series, _, quarterly = self._parts(versions)
        count, root = versions.shape[-1], data.recent.root
        observed = np.concatenate(
            [it.reshape(self._steps, -1, count) for it in (series, quarterly)], 1
        )
        origin = data.origin._replace(observed=torch.tensor(observed))
        moved = self._information(data, versions) - self._information(data, own)
        means = data.recent.mean + moved @ root.T @ root
        both = Paths.joined([self._run(origin, means, root, pairs, it) for it in (False, True)])
        return self._replayed(both.take(np.arange(2 * pairs * count).reshape(-1, count).T.ravel()))

    def _run(
        self,
        origin: Origin,
        means: Float[Tensor, "case recent"],
        root: Tensor,
        pairs: int,
        mirrored: bool,
    ) -> Paths:
        noise = PathNoiseSampler(self._posterior, self._seed, mirrored=mirrored)
        errors = noise.normals("states", range(1), pairs, len(root))[0].T @ root
        states = means + (-errors if mirrored else errors)[:, None]
        states = states.unflatten(-1, (self._steps, self._sample.equation.n_states))

        def start(draws: Draws, rows: slice) -> Start:
            return Start(states[rows], self._means.shock_variance[draws])

        how = (self._posterior, noise, origin, self._horizon, start, len(means))
        return PathRunner(*how, parameters=self._means).run(np.zeros(pairs, int), 1)

    def _replayed(self, paths: Paths) -> Replayed:
        sample, count = self._sample, len(paths.draws)
        series = np.zeros((len(paths.series), *sample.whole.present.shape, count))
        series[:, sample.whole.present] = paths.series
        center, spread = (it[:, None] for it in sample.cell_units())
        cells = np.zeros((self._steps, len(center), count))
        cells[:, sample.series_cells] = paths.series[: self._steps]
        monthly, quarterly = np.split((cells - center) / spread, [sample.center.size], 1)
        globals = paths.states[: self._steps, : len(sample.global_names)]
        globals = (globals - sample.global_center[:, None]) / sample.global_spread[:, None]
        return Replayed(series, np.concatenate([monthly, globals, quarterly], 1))

    def _information(self, data: Filtered, versions: Table) -> Float[Tensor, "case recent"]:
        """Each version's memory follows its own values. In a gap they are as expected."""
        equation, found = data.equation, []
        memory: Memory = data.origin.memory.unbind(2)
        smoothed = data.recent.mean.view(self._steps, equation.n_states, 1)[:, : equation.n_globals]
        series, globals, _ = map(torch.tensor, self._parts(versions))
        for values, shared, expected in zip(series, globals, smoothed, strict=True):
            found.append(self._smoother.information(equation, memory, values, shared))
            values = values.where(~values.isnan(), equation.location_and_scale(memory)[0])
            memory = equation.advance(memory, values, shared.where(~shared.isnan(), expected))
        return torch.cat(found, 1)

    def _parts(self, table: Table) -> tuple[ndarray, ndarray, ndarray]:
        """The monthly series, the globals and the quarterly series."""
        sample, cases = self._sample, table.shape[2:]
        series, globals, rest = np.split(
            table, np.cumsum([sample.center.size, len(sample.global_names)]), 1
        )
        countries = len(sample.whole.countries)
        rest = rest.reshape(len(table), rest.shape[1] // countries, countries, *cases)
        return series.reshape(len(table), *sample.center.shape, *cases), globals, rest
