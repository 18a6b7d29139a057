"""The predictive distribution of every series, and nowcasts of those that end early."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil
import torch
from jaxtyping import Bool, Float
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from qfavar_kernels.noise import Noise
from torch_qfavar.errors import InputError, NumericalError, warn
from torch_qfavar.forecast.paths import PathTable
from torch_qfavar.forecast.scenario.averages import revision
from torch_qfavar.forecast.scenario.shocks import Conditions, conditioned_in_parts, system_of
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.measurement.copula import copula_root
from torch_qfavar.model.measurement.drift import draw_drift, drift_sizes
from torch_qfavar.model.measurement.simulate import History, Simulated, plugin_paths, series_paths
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import ForecastMethod, Specification
from torch_qfavar.model.var.simulate import BOUND, state_paths, var_errors
from torch_qfavar.model.volatility.simulate import Innovations, innovations
from torch_qfavar.results.labelled import evenly_spaced

DEFAULT_PATHS = 4000
MAX_HORIZON = 1200
STREAM = 0xF0CA  # sets a forecast's noise apart from the estimator's, which has the same seed
CHUNK_ELEMENTS = 2**20

_CONDITION_TOLERANCE = 1e-6  # standard deviations


class Tables(NamedTuple):
    forecast: PathTable
    nowcast: PathTable  # the periods after each series' last observation
    # In the data's units, from the first period in which a global has ended to the last horizon.
    states: Float[ndarray, "step state path"]


def predict(
    posterior: Posterior,
    horizon: int,
    quantiles: tuple[float, ...],
    method: ForecastMethod,
    paths: int | None,
    seed: int,
    *,
    conditions: Conditions | None = None,
    only: Sequence[int] | None = None,
) -> Tables:
    """`only` lists the horizons to keep, if not all are wanted. No states are kept then."""
    sample, specification = posterior.sample, posterior.specification
    wanted = _wanted_cells(sample, horizon)
    known, size = len(wanted) - horizon, posterior.draws.states.shape[-1]
    horizons, late = np.arange(1 - known, horizon + 1), late_globals(sample).max(initial=0)
    if only is not None:
        wanted[~np.isin(horizons, only)] = False
    chosen, repeats = allocate(*posterior.shape, paths, method)
    trailing = (len(quantiles),) if method == "plugin" else ()
    values = empty(int(wanted.sum()), *trailing, len(chosen) * repeats)
    kept = empty(late + horizon if only is None else 0, size, values.shape[-1])

    equation, noise = sample.equation, Noise.seeded((seed, STREAM))
    observed = torch.tensor(sample.values[-known:, ..., None])
    history = History(specification, equation, equation.memory[..., -known, None], observed)
    simulating = method == "simulate"
    copula = copula_root(sample, posterior.draws) if simulating and specification.copula else None
    sizes = drift_sizes(sample) if simulating and specification.drift else None
    usual = posterior.draws.states.mean((0, 1, 2), dtype=torch.float64)
    cells = torch.from_numpy(np.flatnonzero(wanted))
    done, exploded, per_path = 0, 0, wanted.size * math.prod(trailing)
    for parameters, count in _chunks(posterior, chosen, repeats, max(known, late), per_path):
        shocks = _shocks(parameters, specification, count, horizon, noise if simulating else None)
        along = partial(plugin_paths, parameters, history, quantiles=quantiles)
        if simulating:
            scores = noise.normal((*shocks.normals.shape[:2], *wanted.shape))
            scores = scores if copula is None else torch.einsum("ijk,...ik->...ij", copula, scores)
            along = partial(series_paths, parameters, history, scores=scores)
        drift = (
            None
            if sizes is None
            else draw_drift(sizes, sample, (*shocks.normals.shape[:2], 1), noise)
        )
        series, states = _paths(parameters, history, shocks, conditions, along, drift, usual)
        series = series.flatten(0, 1).movedim(0, -1).flatten(0, 2).index_select(0, cells)
        states, columns = states.flatten(0, 1), slice(done, done + series.shape[-1])
        exploded += count_exploded(states, series.movedim(-1, 0))
        values[..., columns] = series.numpy()
        kept[..., columns] = states.movedim(0, -1)[states.shape[1] - len(kept) :].numpy()
        done = columns.stop

    _, *series_of_cells = np.nonzero(wanted)
    _restore_units(values, *(unit[*series_of_cells] for unit in (sample.center, sample.spread)))
    _restore_units(kept.swapaxes(0, 1), *posterior.sample.state_units())
    nowcasts = int(wanted[:known].sum())
    label = partial(PathTable, sample.panel, method, quantiles, posterior.shape[0], exploded)
    return Tables(
        label(horizons[known:], wanted[known:], values[nowcasts:]),
        label(horizons[1:known], wanted[1:known], values[:nowcasts]),
        kept,
    )


def late_globals(sample: Sample) -> ndarray:
    """How many periods before the panel each global ends."""
    return np.isnan(sample.global_values)[::-1].argmin(0)


def _wanted_cells(sample: Sample, horizon: int) -> Bool[ndarray, "step indicator country"]:
    """The cells after each series' last observation. Step 0 is the earliest such observation."""
    present = sample.panel.present
    last_horizon = -np.isnan(sample.values)[::-1].argmin(0)
    horizons = np.arange(last_horizon[present].min(), horizon + 1)
    return (horizons[:, None, None] > last_horizon) & present


def allocate(
    chains: int, draws: int, paths: int | None, method: ForecastMethod
) -> tuple[Tensor, int]:
    """The draws to use, as many from each chain, and the number of paths for each of them."""
    total = chains * draws
    if paths is None:
        repeats = 1 if method == "plugin" else max(1, round(DEFAULT_PATHS / total))
        paths = min(repeats * total, 2 * DEFAULT_PATHS)
    repeats = math.ceil(paths / total)
    within = evenly_spaced(draws, math.ceil(paths / (chains * repeats)))
    return torch.from_numpy(np.add.outer(np.arange(chains) * draws, within).ravel()), repeats


def empty(*shape: int) -> ndarray:
    needed, available = 8 * math.prod(shape), psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"This forecast needs {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free. Ask for a shorter horizon or fewer paths."
        )
    return np.empty(shape)


def _chunks(
    posterior: Posterior, chosen: Tensor, repeats: int, known: int, cells: int
) -> Iterator[tuple[Parameters, int]]:
    """Batches small enough to stay in the cache, each with its number of paths for each draw."""
    draws, specification = posterior.draws, posterior.specification
    recent = draws._replace(
        states=draws.states[:, :, -max(known, specification.lags) :],
        shock_variance=draws.shock_variance[:, :, -1:],
    ).map(lambda values: values.flatten(0, 1))
    # A path holds its cells and a copy of the coefficients. A batch's size orders the noise.
    equation = posterior.sample.equation
    columns = sum(len(term.labels) for term in equation.terms)
    per_path = cells + columns * recent.scale[0].numel()
    per_draw = repeats * per_path + recent.var_lags[0].numel()
    at_once = max(1, CHUNK_ELEMENTS // per_path)
    for batch in chosen.split(max(1, CHUNK_ELEMENTS // per_draw)):
        parameters = Parameters(*(values.index_select(0, batch).double() for values in recent))
        for start in range(0, repeats, at_once):
            yield parameters, min(at_once, repeats - start)


def _shocks(
    parameters: Parameters,
    specification: Specification,
    paths: int,
    steps: int,
    noise: Noise | None,
) -> Innovations:
    """Without noise, the states follow their mean."""
    if noise is not None:
        return innovations(parameters, specification, noise, paths, steps)
    zeros = torch.zeros_like(parameters.states[:, None, :1]).expand(-1, paths, steps, -1)
    return Innovations(zeros, zeros + 1)


def _paths(
    parameters: Parameters,
    history: History,
    shocks: Innovations,
    conditions: Conditions | None,
    along: Callable[..., Simulated],
    drift: Tensor | None,
    usual: Tensor,
) -> Simulated:
    """The series `along` the posterior's own last states, and then the VAR's."""
    equation, (_, paths, horizon, _) = history.equation, shocks.normals.shape
    on_averages = conditions and equation.framed and conditions.named.max() >= equation.n_globals
    if conditions and not on_averages:
        system = system_of(parameters, shocks, conditions)
        shocks = conditioned_in_parts(shocks, conditions, system, CHUNK_ELEMENTS)
    past = parameters.states[:, None].expand(-1, paths, -1, -1)
    errors = var_errors(parameters, shocks)
    future = state_paths(parameters, errors)
    future = future if drift is None else future + drift
    if equation.framed:
        foreseen = equation.factors(future - errors - usual).mean(-1)
        along = partial(along, foreseen=pad(foreseen, (0, 0, len(history.observed), 0)))
    states = torch.cat([past[:, :, -len(history.observed) :], future], 2)
    series, future = along(states=states)
    future = future[:, :, -horizon:]
    if conditions and on_averages:
        moved, shift = revision(parameters, history, shocks, conditions, future, CHUNK_ELEMENTS)
        shift = torch.cat([shift.new_zeros(len(history.observed), *shift.shape[1:]), shift])
        series, future = along(states=states, shift=shift).series, future + moved
    if conditions and not conditions.gaps(future).abs().max() < _CONDITION_TOLERANCE:
        raise NumericalError(
            "Some paths cannot meet the conditions to working precision: the VAR explodes before "
            "the last of them, or ties the states that they fix together. Fix fewer or nearer "
            "values, or fit with stationary=True."
        )
    return Simulated(series, torch.cat([past, future], 2))


def count_exploded(states: Float[Tensor, "path ..."], series: Float[Tensor, "path ..."]) -> int:
    peak = series.flatten(1).abs().amax(1)
    if states.numel():
        peak = torch.maximum(peak, states.flatten(1).abs().amax(1))
    if peak.isnan().any():
        raise NumericalError(
            "The forecast broke down, because some posterior draws are not finite or have a "
            "negative variance. Fit the model again, in float64."
        )
    return int((peak >= BOUND).sum())


def warn_if_exploded(exploded: int, total: int) -> None:
    if exploded:
        warn(
            f"{exploded:,} of {total:,} forecast paths explode, and are held at "
            f"{BOUND:,.0f} standard deviations. Quantiles that they reach, and means, "
            "are meaningless. Shorten the horizon, or fit with stationary=True."
        )


def _restore_units(values: Float[ndarray, "cell ..."], center: ndarray, spread: ndarray) -> None:
    cells_last = values.T
    cells_last *= spread
    cells_last += center
