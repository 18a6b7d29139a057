"""The work of one origin: fit, forecast, and keep what the scores need."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray

from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError, NumericalError
from torch_qfavar.evaluation.scores import GRID
from torch_qfavar.evaluation.windows import visible
from torch_qfavar.fit.convergence import verdict
from torch_qfavar.forecast.paths import PathTable
from torch_qfavar.forecast.run import predict
from torch_qfavar.inference.estimate import estimate
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.threads import ThreadCount
from torch_qfavar.model.measurement.restate import restated
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification

# An estimator's last state. NumPy arrays cross processes and reach the disk as plain bytes.
State = dict[str, ndarray]

_VERSION = version("torch-qfavar")
# On one thread, sums add up in one order on every executor, and workers do not fight for cores.
_origins = ThreadCount()


class Outcome(NamedTuple):
    """One origin's forecasts, on the whole panel's axes. NaN marks what was not forecast."""

    values: Float[ndarray, "horizon indicator country level"]
    # The probability that exactly so many countries lie below their own quantile of `GRID`.
    counts: Float[ndarray, "horizon indicator grid count"]
    converged: ndarray
    exploded: ndarray


@dataclass(frozen=True, eq=False)
class Exercise:
    """One model's backtest, without its origins."""

    name: str
    specification: Specification
    panel: Panel
    window: int | None
    horizons: tuple[int, ...]
    reported: tuple[float, ...]
    paths: int
    seed: int
    options: dict[str, Any]  # of `fit`; the device is chosen where the origin runs

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(sorted({*GRID, *self.reported}))

    def data(self, row: int) -> Panel:
        return visible(self.panel, row, self.window, self.specification)

    def seed_at(self, row: int) -> int:
        date = self.panel.dates[row]
        entropy = np.random.SeedSequence((self.seed, date.year, date.month))
        return int(entropy.generate_state(1)[0] >> 1)

    def key(self, row: int, previous: str) -> str:
        """A digest of all that an origin's result depends on. `previous` is its warm start's."""
        panel = self.panel
        model = (_VERSION, self.specification.to_dict(), self.options, self.seed, previous)
        request = (self.window, self.horizons, self.levels, self.paths)
        labels = (str(panel.dates[0]), panel.indicators, panel.countries, panel.globals)
        digest = hashlib.sha256(json.dumps([model, request, labels], sort_keys=True).encode())
        for values in (panel.values, panel.global_values):
            digest.update(np.nan_to_num(values[: row + 1], nan=np.inf).tobytes())
        return digest.hexdigest()[:32]

    @contextmanager
    def naming(self, row: int) -> Iterator[None]:
        """Add the model and the origin to the library's errors."""
        try:
            yield
        except (InputError, NumericalError) as error:
            where = f"{self.name!r} at the origin {self.panel.dates[row]}"
            raise type(error)(f"{where}: {error}") from error


def run_origin(
    exercise: Exercise, row: int, warm: tuple[int, State] | None
) -> tuple[Outcome, State]:
    """`warm` is the row of an earlier origin, and the state in which its estimator ended."""
    with exercise.naming(row), _origins.holding(lambda _: 1):
        settings = Settings.resolve(seed=exercise.seed_at(row), **exercise.options)
        panel = exercise.data(row)
        earlier = None if warm is None else _earlier_fit(exercise, settings, panel, *warm)
        posterior = estimate(exercise.specification, panel, settings, warm_start=earlier)
        state = {name: tensor.numpy(force=True) for name, tensor in posterior.resume.items()}
        return _forecast(exercise, posterior, settings.seed), state


def _earlier_fit(
    exercise: Exercise, settings: Settings, panel: Panel, row: int, state: State
) -> Posterior:
    """As much of a posterior as a warm start reads: it has no draws."""
    specification = exercise.specification
    sample = standardise(exercise.data(row), specification)
    if settings.method == "vb" and _series(sample.panel) == _series(panel):
        state = restated(state, sample, standardise(panel, specification), specification)
    return Posterior(
        specification=specification,
        sample=sample,
        draws=Parameters(*[torch.empty(settings.chains, 0)] * len(Parameters._fields)),
        settings=settings.to_dict(),
        resume={name: torch.tensor(np.array(values, order="C")) for name, values in state.items()},
    )


def _series(panel: Panel) -> tuple[Any, ...]:
    return panel.indicators, panel.countries, panel.globals, panel.present.tolist()


def _forecast(exercise: Exercise, posterior: Posterior, seed: int) -> Outcome:
    horizons, method = exercise.horizons, exercise.specification.forecast_method
    paths = exercise.paths if method == "simulate" else None
    forecast, *_ = predict(
        posterior, horizons[-1], exercise.levels, method, paths, seed, only=horizons
    )
    whole, seen = exercise.panel, posterior.sample.panel
    rows = pd.Index(whole.indicators).get_indexer(seen.indicators)
    columns = pd.Index(whole.countries).get_indexer(seen.countries)
    steps, predicted = np.array(horizons) - 1, forecast.values()
    values = np.full((len(steps), *whole.values.shape[1:], len(exercise.levels)), np.nan)
    values[:, rows[:, None], columns] = predicted[steps]
    counts = np.full((*values.shape[:2], len(GRID), len(whole.countries) + 1), np.nan, np.float32)
    if method == "simulate":
        on_grid = predicted[..., np.isin(exercise.levels, GRID)]
        for horizon, row in np.ndindex(len(steps), len(rows)):
            cell = (forecast, steps[horizon], row)
            counts[horizon, rows[row]] = _count_shares(*cell, on_grid, counts.shape[-1])
    converged = verdict(posterior)[0]
    return Outcome(values, counts, np.array(converged), np.array(forecast.exploded))


def _count_shares(
    forecast: PathTable, step: int, row: int, quantiles: ndarray, size: int
) -> Float[ndarray, "grid count"]:
    paths, thresholds = forecast.paths(step, row), quantiles[step, row, forecast.present[step, row]]
    below = (paths[:, None] < thresholds[..., None]).sum(0, dtype=np.int32)
    return np.array([np.bincount(counts, minlength=size) for counts in below]) / paths.shape[-1]
