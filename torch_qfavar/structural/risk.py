"""How a shock changes each predictive quantile, by paired simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.data.frequencies import to_quarter_end
from torch_qfavar.data.measures import Gauges, Measures, gauges, measured_units
from torch_qfavar.data.panel import Panel
from torch_qfavar.errors import InputError
from torch_qfavar.forecast.noise import PathNoiseSampler
from torch_qfavar.forecast.paths import empty, warn_if_exploded
from torch_qfavar.forecast.run import lateness
from torch_qfavar.forecast.runner import Draws, PathRunner, origin_at, start_at
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Start
from torch_qfavar.results.labelled import evenly_spaced, smooth_quantile_weights
from torch_qfavar.structural.effects import Effects, Values
from torch_qfavar.structural.identification import Shocks
from torch_qfavar.structural.responses import Responses, sized_impact
from torch_qfavar.structural.variables import Variable


class Experiment(NamedTuple):
    origin: int  # the last period that is known. The shock comes in the next
    horizon: int
    quantiles: tuple[float, ...]
    measures: Measures
    draws: int
    paths: int  # of each draw, with the shock and without
    seed: int


class RiskResponses(Responses):
    """Changes in predictive quantiles. Horizon 0 is the period in which the shock comes."""


def risk_responses(
    posterior: Posterior,
    shocks: Shocks,
    sizes: Mapping[int, float | None],
    asked: Experiment,
    title: str,
) -> RiskResponses:
    panel, found = posterior.sample.whole, gauges(posterior.sample.whole, asked.measures)
    chosen = shocks.draws[evenly_spaced(len(shocks.draws), min(asked.draws, len(shocks.draws)))]
    impact = sized_impact(posterior, shocks, sizes, min(asked.origin + 1, len(panel.dates) - 1))
    changes = _changes(posterior, impact, chosen, asked, found)
    variables = [
        Variable(panel.indicators[row], panel.countries[column], level, 0, 0.0, 1.0)
        for row, column in np.argwhere(panel.present)
        for level in asked.quantiles
    ]

    def compute(draws: ndarray, columns: slice) -> Iterator[Values]:
        return iter(changes[draws][..., columns].unbind(1))

    names, every = [shocks.names[shock] for shock in sizes], np.arange(len(chosen))
    steps = pd.RangeIndex(asked.horizon + 1, name="horizon")
    effects = Effects(names, variables, steps, (1, len(chosen)), every, every, compute)
    shown = replace(panel, units=measured_units(panel, found, str(panel.dates[asked.origin])))
    return RiskResponses(title, effects, shocks, shown)


def _changes(
    posterior: Posterior, impact: Tensor, chosen: ndarray, asked: Experiment, found: Gauges
) -> Float[Tensor, "draw step variable shock"]:
    """Each draw's quantiles with a shock, less those without, on the same random numbers."""
    panel, origin, cases = posterior.sample.whole, asked.origin, 1 + impact.shape[2]
    steps = asked.horizon + 1
    if posterior.sample.bridge:
        steps += to_quarter_end(panel.dates[origin].ordinal + steps)
    observed_steps = int(lateness(panel.values[: origin + 1]).max()) + 1
    empty(steps * panel.present.size * cases * (len(chosen) + 4 * asked.paths))

    def start(draws: Draws, _: slice) -> Start:
        usual = start_at(posterior, draws, origin, observed_steps)
        return usual._replace(impulse=pad(impact[draws], (1, 0)).mT)

    noise = PathNoiseSampler(posterior, asked.seed)
    data = origin_at(posterior.sample, np.array([origin]), observed_steps)
    runner = PathRunner(posterior, noise, data, steps, start, cases)
    weights = torch.tensor(smooth_quantile_weights(asked.quantiles, asked.paths))
    changes, exploded = [], 0
    for batch in runner.in_batches(chosen, asked.paths):
        series = _measured(batch.series, panel, found, origin, observed_steps)[: asked.horizon + 1]
        series = series.reshape(*series.shape[:2], -1, asked.paths, cases).swapaxes(-1, -2).copy()
        series.sort()
        quantiles = torch.from_numpy(series) @ weights
        changes.append((quantiles[..., 1:, :] - quantiles[..., :1, :]).mT)
        exploded += int(batch.exploded.sum())
    warn_if_exploded(exploded, len(chosen) * asked.paths * cases)
    return torch.cat(changes, 2).permute(2, 0, 1, 3, 4).flatten(2, 3)


def _measured(
    paths: Float[ndarray, "any_step series path"],
    panel: Panel,
    found: Gauges,
    origin: int,
    observed_steps: int,
) -> Float[ndarray, "step series path"]:
    """After the origin. A quarterly value stands in each month of its quarter."""
    steps, late = np.arange(len(paths)), lateness(panel.values[: origin + 1])
    ends = steps + to_quarter_end(panel.dates[origin].ordinal + 1 - observed_steps + steps)
    for place, (row, column) in enumerate(np.argwhere(panel.present).tolist()):
        cell = row, column
        own = paths[observed_steps - late[cell] :, place, :, None]
        if gauge := found.get(cell):
            own[:] = gauge.from_rows(np.array([origin - late[cell]]), own)
        if panel.indicators[row] in panel._quarterly:
            paths[:, place] = paths[ends, place]
        if gauge and not np.isfinite(own).all():
            raise InputError(
                f"{gauge.name!r} cannot be measured as {gauge.measure!r} from "
                f"{gauge.dates[origin]}: it has too few observations by then, or its paths explode."
            )
    return paths[observed_steps:]
