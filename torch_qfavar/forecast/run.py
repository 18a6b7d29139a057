"""The predictive distribution of every series, and nowcasts of those that end early."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil
import torch
from jaxtyping import Bool, Float
from numpy import ndarray
from torch import Tensor

from torch_qfavar.errors import InputError, NumericalError, warn
from torch_qfavar.forecast.chance import Chunk, Lottery, no_chance, on_device
from torch_qfavar.forecast.paths import PathTable
from torch_qfavar.forecast.scenario.assessment import Assessment
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.run import ScenarioRun
from torch_qfavar.inference.placement import moved
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Chance, History, Start, simulate
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import ForecastMethod
from torch_qfavar.model.var.simulate import BOUND
from torch_qfavar.results.labelled import evenly_spaced

DEFAULT_PATHS = 4000
MAX_HORIZON = 1200
CHUNK_ELEMENTS = 2**20


class Allocation(NamedTuple):
    chosen: Tensor  # the draws, counted chain after chain
    repeats: int  # the paths of each


class Tables(NamedTuple):
    forecast: PathTable
    nowcast: PathTable  # the periods after each series' last observation
    # In the data's units, from the first period in which a global has ended to the last horizon.
    states: Float[ndarray, "step state path"]
    assessment: Assessment | None  # of a scenario


def predict(
    posterior: Posterior,
    horizon: int,
    quantiles: tuple[float, ...],
    method: ForecastMethod,
    paths: int | Allocation | None,
    seed: int,
    *,
    scenario: Scenario | None = None,
    only: Sequence[int] | None = None,
) -> Tables:
    """`only` lists the horizons to keep, if not all are wanted. No states are kept then."""
    sample, wanted = posterior.sample, _wanted_cells(posterior.sample, horizon)
    known, size = len(wanted) - horizon, posterior.draws.states.shape[-1]
    horizons, late = np.arange(1 - known, horizon + 1), late_globals(sample).max(initial=0)
    if only is not None:
        wanted[~np.isin(horizons, only)] = False
    plan = paths if isinstance(paths, Allocation) else allocate(*posterior.shape, paths, method)
    shown = quantiles if method == "plugin" else ()
    trailing = (len(shown),) if shown else ()
    values = empty(int(wanted.sum()), *trailing, len(plan.chosen) * plan.repeats)
    kept = empty(late + horizon if only is None else 0, size, values.shape[-1])

    history, lottery = history_of(posterior, known), None if shown else Lottery.of(posterior, seed)
    bent = scenario and ScenarioRun(scenario, history, lottery and lottery.copula, seed)
    cells, done, exploded = torch.from_numpy(np.flatnonzero(wanted)).to(posterior.device), 0, 0

    def chance_for(parameters: Parameters, count: int) -> Chance:
        if lottery:
            return lottery.draw(parameters, count, known, horizon)
        return no_chance(parameters, count, horizon)

    chunks = _chunks(posterior, plan, max(known, late), wanted.size * math.prod(trailing))
    drawn = (Chunk(batch, it, chance_for(it, count)) for batch, it, count in chunks)
    for batch, parameters, chance in on_device(drawn, posterior.device):
        if bent:
            series, future = bent.simulate(batch, parameters, chance, shown)
        else:
            series, future = simulate(parameters, history, Start.at_end(parameters), chance, shown)
        series = series.flatten(0, 1).movedim(0, -1).flatten(0, 2).index_select(0, cells)
        past = parameters.states[:, None].expand(-1, future.shape[1], -1, -1)
        states = torch.cat([past, future], 2).flatten(0, 1)
        columns = slice(done, done + series.shape[-1])
        exploded += count_exploded(states, series.movedim(-1, 0))
        values[..., columns] = series.cpu().numpy()
        kept[..., columns] = states.movedim(0, -1)[states.shape[1] - len(kept) :].cpu().numpy()
        done = columns.stop

    assessment = bent.assessment() if bent else None
    if assessment and assessment.picks is not None:
        values, kept = values.take(assessment.picks, -1), kept.take(assessment.picks, -1)
    _, *series_of_cells = np.nonzero(wanted)
    _restore_units(values, *(unit[*series_of_cells] for unit in (sample.center, sample.spread)))
    _restore_units(kept.swapaxes(0, 1), *posterior.sample.state_units())
    nowcasts = int(wanted[:known].sum())
    label = partial(PathTable, sample.panel, method, quantiles, posterior.shape[0], exploded)
    return Tables(
        label(horizons[known:], wanted[known:], values[nowcasts:]),
        label(horizons[1:known], wanted[1:known], values[:nowcasts]),
        kept,
        assessment,
    )


def history_of(posterior: Posterior, known: int, stop: int | None = None) -> History:
    """For paths on the fit's device whose first steps are so many periods before `stop`, or the
    sample's end."""
    sample = posterior.sample
    stop = stop or len(sample.values)
    history = History(
        posterior.specification,
        sample.equation,
        sample.equation.memory[..., stop - known, None],
        torch.tensor(sample.values[stop - known : stop, ..., None]),
        sample.drivers._replace(values=sample.drivers.values[stop - 1 : stop]),
        posterior.usual_states,
    )
    return moved(history, posterior.device)


def late_globals(sample: Sample) -> ndarray:
    """How many periods before the panel each global ends."""
    return np.isnan(sample.global_values)[::-1].argmin(0)


def _wanted_cells(sample: Sample, horizon: int) -> Bool[ndarray, "step indicator country"]:
    """The cells after each series' last observation. Step 0 is the earliest such observation."""
    present = sample.panel.present
    last_horizon = -np.isnan(sample.values)[::-1].argmin(0)
    horizons = np.arange(last_horizon[present].min(), horizon + 1)
    return (horizons[:, None, None] > last_horizon) & present


def allocate(chains: int, draws: int, paths: int | None, method: ForecastMethod) -> Allocation:
    """The draws to use, as many from each chain, and the number of paths for each of them."""
    total = chains * draws
    if paths is None:
        repeats = 1 if method == "plugin" else max(1, round(DEFAULT_PATHS / total))
        paths = min(repeats * total, 2 * DEFAULT_PATHS)
    repeats = math.ceil(paths / total)
    within = evenly_spaced(draws, math.ceil(paths / (chains * repeats)))
    chosen = np.add.outer(np.arange(chains) * draws, within).ravel()
    return Allocation(torch.from_numpy(chosen), repeats)


def empty(*shape: int) -> ndarray:
    needed, available = 8 * math.prod(shape), psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"This forecast needs {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free. Ask for a shorter horizon or fewer paths."
        )
    return np.empty(shape)


def _chunks(
    posterior: Posterior, plan: Allocation, known: int, cells: int
) -> Iterator[tuple[Tensor, Parameters, int]]:
    """Batches small enough to stay in the cache, each with its number of paths for each draw."""
    draws, specification, (chosen, repeats) = posterior.draws, posterior.specification, plan
    recent = draws._replace(
        states=draws.states[:, :, -max(known, specification.lags) :],
        shock_variance=draws.shock_variance[:, :, -1:],
    ).map(lambda values: values.flatten(0, 1))
    # A path holds its cells and a copy of the coefficients. A batch's size orders the noise.
    equation = posterior.sample.equation
    columns = sum(len(term.labels) for term in equation.terms)
    per_path = cells + columns * recent.coefficients[0, ..., 0].numel()
    per_draw = repeats * per_path + recent.var_lags[0].numel()
    at_once = max(1, CHUNK_ELEMENTS // per_path)
    for batch in chosen.split(max(1, CHUNK_ELEMENTS // per_draw)):
        parameters = Parameters(*(values.index_select(0, batch).double() for values in recent))
        for start in range(0, repeats, at_once):
            yield batch, parameters, min(at_once, repeats - start)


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
