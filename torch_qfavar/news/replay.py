"""The old fit's forecast from other data, always on the same random numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.forecast.chance import Lottery
from torch_qfavar.forecast.quarterly import on_whole_panel, quarterly_normals
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Chance, History, Start, simulate
from torch_qfavar.model.measurement.equation import Equation
from torch_qfavar.model.measurement.terms import Memory
from torch_qfavar.model.quarterly.bridge import Bridge, Quarterly
from torch_qfavar.model.volatility.simulate import Innovations
from torch_qfavar.news.smoother import Recent, Smoother
from torch_qfavar.news.vintages import Table

_STREAM = 0x7E35


class Filtered(NamedTuple):
    """The old fit's equations on one table of data."""

    table: Table
    equation: Equation
    recent: Recent | None  # a QAR has no states
    bridge: Bridge | None


class Paths(NamedTuple):
    """From the first of the known periods."""

    series: Float[ndarray, "any_step indicator country path"]  # in the data's units
    known: Float[ndarray, "period column path"]  # as in the table, with its gaps filled


class Replay:
    """The parameters are at their posterior means. Paths come in pairs with opposite errors, so a
    linear Gaussian model's median is exact."""

    def __init__(self, posterior: Posterior, known: int, horizon: int, pairs: int, seed: int):
        """`known` is the number of last periods in which data may be missing or varied."""
        self._posterior, self._sample, self._seed = posterior, posterior.sample, seed
        self._known, self._horizon, self._pairs = known, horizon, pairs
        self._fixed = posterior.draws.map(lambda it: it.mean((0, 1), dtype=torch.float64)[None])
        self._smoother = Smoother(posterior, self._fixed)
        self._chance = Lottery.of(posterior, seed).draw(self._fixed, pairs, known, horizon)
        size = known * self._sample.equation.n_states
        self._normals = Noise.seeded((seed, _STREAM)).normal((1, pairs, size))

    def filtered(self, table: Table) -> Filtered:
        sample, (series, known, quarterly) = self._sample, self._parts(table)
        equation, bridge = sample.equation.refiltered(series, sample.panel), sample.bridge
        given = torch.tensor(series).movedim(0, -1), torch.tensor(known).T
        recent = self._smoother.recent(equation, *given, self._known) if equation.n_states else None
        if bridge:
            monthly = table[:, : bridge.monthly.shape[1]]
            bridge = replace(bridge, monthly=monthly, values=quarterly)
        return Filtered(table, equation, recent, bridge)

    def paths(
        self, data: Filtered, versions: Table | None = None, pairs: int | None = None
    ) -> Paths:
        """`versions` are other values for the known periods, with the same gaps. Each gets so many
        pairs of paths, one version after another."""
        own = data.table[-self._known :, :, None]
        versions, pairs = own if versions is None else versions, pairs or self._pairs
        count, (series, known, quarterly) = (
            versions.shape[-1],
            self._parts(versions.repeat(2 * pairs, -1)),
        )

        def paired(values: Tensor, sign: int = -1) -> Tensor:
            both = torch.cat([values[:, :pairs], sign * values[:, :pairs]], 1)
            return both.repeat(1, count, *[1] * (values.ndim - 2))

        states = paired(self._normals)[0]
        if data.recent:
            moved = self._information(data, versions) - self._information(data, own)
            means = data.recent.mean + moved @ data.recent.root.T @ data.recent.root
            states = means.repeat_interleave(2 * pairs, 0) + states @ data.recent.root
        states = states.view(1, len(states), self._known, data.equation.n_states)
        (normals, scales), scores, drift, _ = self._chance
        assert scores is not None
        shocks = Innovations(paired(normals), paired(scales.expand_as(normals), 1))
        chance = Chance(
            shocks, paired(scores), paired(drift) if isinstance(drift, Tensor) else drift
        )
        start = Start(states, self._fixed.shock_variance[:, None, -1])
        simulated = simulate(self._fixed, self._history(data, series), start, chance)
        monthly, future = (it[0].movedim(0, -1).numpy() for it in simulated)
        every = np.concatenate([states[0].movedim(0, -1).numpy(), future])
        filled = [
            monthly[: self._known].reshape(self._known, -1, monthly.shape[-1]),
            every[: self._known, : known.shape[1]],
        ]
        quarters = None
        if bridge := data.bridge:
            quarters = self._quarters(bridge, quarterly, (monthly, every), pairs)
            months = quarters[0].searchsorted(np.arange(1 - self._known, 1))
            standard = (quarters[1][months] - bridge.center[..., None]) / bridge.spread[..., None]
            filled.append(standard.reshape(self._known, -1, monthly.shape[-1]))
        return Paths(
            on_whole_panel(self._sample, monthly, self._horizon, quarters),
            np.concatenate(filled, 1),
        )

    def _history(self, data: Filtered, series: ndarray) -> History:
        drivers = self._sample.drivers
        return History(
            self._posterior.specification,
            data.equation,
            data.equation.memory[..., -self._known, None],
            torch.tensor(series),
            drivers._replace(values=drivers.values[-1:]),
            self._posterior.usual_states,
        )

    def _information(self, data: Filtered, versions: Table) -> Float[Tensor, "case recent"]:
        """Each version's memory follows its own values. In a gap they are as expected."""
        equation, found = data.equation, []
        memory: Memory = equation.memory[..., -self._known, None].unbind(2)
        series, known, _ = self._parts(versions)
        for values, shared in zip(torch.tensor(series), torch.tensor(known), strict=True):
            found.append(self._smoother.information(equation, memory, values, shared))
            guess = equation.frame(memory)[0] if equation.framed else 0.0
            memory = equation.advance(memory, values.where(~values.isnan(), guess))
        return torch.cat(found, 1)

    def _quarters(
        self, bridge: Bridge, known: ndarray, paths: tuple[ndarray, ndarray], pairs: int
    ) -> tuple[ndarray, Quarterly]:
        cases, origin = known.shape[-1], np.array([len(bridge.values) - 1])
        stretch = bridge.stretch(origin, self._known, self._horizon, cases)
        stretch.put_paths(self._horizon, *paths)
        past = stretch.ends[stretch.ends <= 0]
        observed = np.full((*stretch.observed.shape[:3], cases), np.nan)
        observed[: len(past)] = known[past - 1]
        normals = quarterly_normals(stretch, self._seed, 0, self._pairs)[..., :pairs]
        normals = np.tile(np.concatenate([normals, -normals], -1), cases // (2 * pairs))
        return stretch.ends, bridge.simulate(stretch._replace(observed=observed), normals)

    def _parts(self, table: Table) -> tuple[ndarray, ndarray, ndarray]:
        """The monthly series, the globals and the quarterly series."""
        sample, cases = self._sample, table.shape[2:]
        series, known, rest = np.split(
            table, np.cumsum([sample.center.size, len(sample.global_names)]), 1
        )
        countries = len(sample.whole.countries)
        rest = rest.reshape(len(table), rest.shape[1] // countries, countries, *cases)
        return series.reshape(len(table), *sample.center.shape, *cases), known, rest
