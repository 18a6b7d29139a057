"""Forecasts of a mixed panel: each path of the monthly series carries the quarterly ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy import ndarray
from scipy.special import ndtri
from torch import Tensor

from torch_qfavar.forecast import run
from torch_qfavar.forecast.paths import PathTable, merged
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.quarterly import Condition, Conditioning
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.quarterly.bridge import Bridge, Quarterly, Stretch
from torch_qfavar.model.quarterly.equation import Law
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.specification import ForecastMethod

_STREAM = 0x0A27


def predict(
    posterior: Posterior,
    horizon: int,
    quantiles: tuple[float, ...],
    method: ForecastMethod,
    paths: int | run.Allocation | None,
    seed: int,
    *,
    scenario: Scenario | None = None,
    conditions: Sequence[Condition] = (),
    only: Sequence[int] | None = None,
) -> run.Tables:
    """As `run.predict`, for all the panel's series. `conditions` are those on quarterly ones."""
    sample, asked = posterior.sample, (posterior, horizon, quantiles, method, paths, seed)
    if (bridge := sample.bridge) is None:
        return run.predict(*asked, scenario=scenario, only=only)
    tables = run.predict(*asked, scenario=scenario)
    monthly, states = tables.forecast.after(tables.nowcast), tables.states
    stretch = _stretch(sample, bridge, monthly, states, horizon)
    normals, assessment = (
        quarterly_normals(stretch, seed, 0, monthly.samples.shape[-1]),
        tables.assessment,
    )
    conditioning = Conditioning(bridge, stretch, conditions) if conditions else None
    if method == "plugin":
        values = _plug_in(bridge, stretch, quantiles)
    else:
        values = bridge.simulate(stretch, normals, conditioning)
    whole = merged(sample.whole, [monthly, _table(sample, bridge, stretch, values, monthly)])
    if conditioning:
        assessment = conditioning.assessment(assessment)
        assert assessment.picks is not None
        whole = replace(whole, samples=whole.samples.take(assessment.picks, -1))
        states = states.take(assessment.picks, -1)
    return run.Tables(*whole.split(), states, assessment)


def quarterly_normals(stretch: Stretch, seed: int, part: int, paths: int) -> Quarterly:
    shape = (*stretch.observed.shape[:3], paths)
    return np.random.default_rng((seed, _STREAM, part)).standard_normal(shape)


def _stretch(
    sample: Sample, bridge: Bridge, monthly: PathTable, states: ndarray, horizon: int
) -> Stretch:
    origin, paths = len(sample.values) - 1, monthly.samples
    if monthly.method == "plugin":
        paths = paths[:, np.abs(np.array(monthly.quantiles) - 0.5).argmin()]
    stretch = bridge.stretch(
        np.array([origin]), int(bridge.late(origin).max()), horizon, paths.shape[-1]
    )
    for row, column in np.argwhere(sample.panel.present):
        own = (paths[monthly.cells_of(row, column)] - sample.center[row, column]) / sample.spread[
            row, column
        ]
        stretch.put(
            horizon, np.ravel_multi_index(([row], [column]), sample.center.shape), own[:, None]
        )
    known = states[:, : len(sample.global_names)] - sample.global_center[:, None]
    stretch.put(
        horizon,
        sample.center.size + np.arange(known.shape[1]),
        known / sample.global_spread[:, None],
    )
    return stretch


def _plug_in(bridge: Bridge, stretch: Stretch, quantiles: tuple[float, ...]) -> ndarray:
    """Each quarter's quantiles, if those before it are at their medians."""
    found = np.empty((*stretch.observed.shape[:3], len(quantiles), stretch.monthly.shape[-1]))

    def median(row: int, before: ndarray, law: Law, _normals: ndarray) -> ndarray:
        errors = bridge.equations[row].errors(ndtri([*quantiles, 0.5]))[:, None]
        values = law.location[:, None] + law.scale[:, None] * errors
        found[len(before), row] = values[:, :-1]
        return values[:, -1]

    bridge.simulate(stretch, found[:, :, :, 0], median)
    return bridge.center[..., None, None] + bridge.spread[..., None, None] * found


def _table(
    sample: Sample, bridge: Bridge, stretch: Stretch, values: ndarray, monthly: PathTable
) -> PathTable:
    whole, late = sample.whole, bridge.late(len(sample.values) - 1)
    ends = stretch.ends[:, None, None]
    wanted = (ends > -late) & (ends <= monthly.horizons[-1]) & whole.present[bridge.rows]
    present = np.zeros((len(ends), *whole.present.shape), bool)
    present[:, bridge.rows] = wanted
    return replace(
        monthly, panel=whole, horizons=stretch.ends, present=present, samples=values[wanted]
    )


def in_units(
    sample: Sample,
    series: Float[Tensor, "draw path any_step indicator country"],
    states: Float[Tensor, "draw path step state"],
    origin: int,
    seed: tuple[int, int],
) -> Float[ndarray, "any_step indicator country paths"]:
    """All the panel's series, from simulated ones that run to a quarter's end. A quarterly value
    stands in each of its months."""
    monthly, known = (it.flatten(0, 1).movedim(0, -1).cpu().numpy() for it in (series, states))
    if (bridge := sample.bridge) is None:
        return on_whole_panel(sample, monthly, len(known), None)
    back = len(monthly) - len(known)
    stretch = bridge.stretch(np.array([origin]), back, len(known), monthly.shape[-1])
    stretch.put_paths(len(known), monthly, known)
    values = bridge.simulate(stretch, quarterly_normals(stretch, *seed, monthly.shape[-1]))
    return on_whole_panel(sample, monthly, len(known), (stretch.ends, values))


def on_whole_panel(
    sample: Sample, monthly: ndarray, horizon: int, quarters: tuple[ndarray, Quarterly] | None
) -> Float[ndarray, "any_step indicator country paths"]:
    """In the data's units. `quarters` has their ends, and their values."""
    monthly, whole = sample.center[..., None] + sample.spread[..., None] * monthly, sample.whole
    if sample.bridge is None or quarters is None:
        return monthly
    found = np.zeros((len(monthly), *whole.present.shape, monthly.shape[-1]))
    rows = pd.Index(whole.indicators).get_indexer(sample.panel.indicators)
    found[:, rows[:, None], pd.Index(whole.countries).get_indexer(sample.panel.countries)] = monthly
    months = np.arange(horizon - len(monthly), horizon) + 1
    found[:, sample.bridge.rows] = quarters[1][quarters[0].searchsorted(months)]
    return found
