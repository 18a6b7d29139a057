"""How a shock changes each predictive quantile, by paired simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from torch_qfavar.data.frequencies import to_quarter_end
from torch_qfavar.data.measures import Gauges, Measures, gauges, measured_units
from torch_qfavar.errors import InputError
from torch_qfavar.forecast import run
from torch_qfavar.forecast.chance import Chunk, Lottery, on_device
from torch_qfavar.forecast.quarterly import in_units
from torch_qfavar.inference.placement import moved
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.forward import Start, simulate
from torch_qfavar.results.labelled import evenly_spaced, smooth_quantile_weights
from torch_qfavar.structural.effects import Effects, Values, select
from torch_qfavar.structural.identification import Shocks
from torch_qfavar.structural.responses import Responses, sized_impact
from torch_qfavar.structural.variables import Variable

_ELEMENTS = 2**21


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
    sample, stop, steps = posterior.sample, asked.origin + 1, asked.horizon + 1
    steps += (
        to_quarter_end(sample.panel.dates[asked.origin].ordinal + steps) if sample.bridge else 0
    )
    late = np.isnan(sample.whole.values[:stop])[::-1].argmin(0)
    known, lottery = int(late.max()) + 1, Lottery.of(posterior, asked.seed)
    per_draw = asked.paths * (known + steps) * (sample.center.size + impact.shape[1])
    run.empty(8 * per_draw + len(chosen) * steps * sample.center.size * impact.shape[2])
    history = run.history_of(posterior, known, stop)
    weights = torch.tensor(smooth_quantile_weights(asked.quantiles, asked.paths))
    changes, exploded = [], 0
    impact, variances = (
        moved(it, posterior.device)
        for it in (impact, posterior.draws.shock_variance.flatten(0, 1)[:, :stop][:, None, -1])
    )

    def chunk(batch: ndarray) -> Chunk:
        parameters = select(posterior, batch, paths=True)
        return Chunk(
            torch.tensor(batch), parameters, lottery.draw(parameters, asked.paths, known, steps)
        )

    batches = np.array_split(chosen, min(len(chosen), -(-len(chosen) * per_draw // _ELEMENTS)))
    for batch, parameters, chance in on_device(map(chunk, batches), posterior.device):
        start, quantiles = Start(parameters.states[:, None, :stop], variances[batch].double()), []
        for impulse in pad(impact[batch, None], (1, 0)).unbind(-1):
            series, states = simulate(parameters, history, start, chance._replace(impulse=impulse))
            exploded += run.count_exploded(states.flatten(0, 1), series.flatten(0, 1))
            every = in_units(sample, series, states, asked.origin, (asked.seed, int(batch[0])))
            paths = _measured(every, found, asked.origin, late)[known:, sample.whole.present]
            paths = paths[: asked.horizon + 1].reshape(-1, paths.shape[1], len(batch), asked.paths)
            quantiles.append(torch.from_numpy(np.sort(paths)) @ weights)
        changes.append(torch.stack([it - quantiles[0] for it in quantiles[1:]], -1))
    run.warn_if_exploded(exploded, len(chosen) * asked.paths * (1 + impact.shape[2]))
    return torch.cat(changes, 2).permute(2, 0, 1, 3, 4).flatten(2, 3)


def _measured(
    paths: Float[ndarray, "any_step indicator country path"],
    found: Gauges,
    origin: int,
    late: Int[ndarray, "indicator country"],
) -> ndarray:
    known = int(late.max()) + 1
    for cell, gauge in found.items():
        own = paths[known - late[cell] :, *cell, ..., None]
        every = gauge.from_rows(np.array([origin - late[cell]]), own)
        own[:] = every[gauge.span - 1 :: gauge.span].repeat(gauge.span, 0)
        if not np.isfinite(own).all():
            raise InputError(
                f"{gauge.name!r} cannot be measured as {gauge.measure!r} from "
                f"{gauge.dates[origin]}: it has too few observations by then, or its paths explode."
            )
    return paths
