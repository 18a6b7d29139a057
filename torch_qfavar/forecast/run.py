"""The predictive distribution of every series, and nowcasts of those that end early."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from torch_qfavar.data.frequencies import ends_quarter
from torch_qfavar.data.panel import Panel
from torch_qfavar.forecast.derived import with_derived
from torch_qfavar.forecast.noise import PathNoiseSampler
from torch_qfavar.forecast.runner import Draws, PathRunner, origin_at
from torch_qfavar.forecast.scenario.assessment import Assessment
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.run import scenario_paths
from torch_qfavar.forecast.table import PathTable
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.model.specification import ForecastMethod
from torch_qfavar.results.labelled import evenly_spaced

DEFAULT_PATHS = 4000
MAX_HORIZON = 1200


class Allocation(NamedTuple):
    draws: Draws
    repeats: int  # the paths of each


class Tables(NamedTuple):
    forecast: PathTable
    nowcast: PathTable  # the periods after each series' last observation
    # In the data's units, from the first period in which a global has ended to the last horizon.
    states: Float[ndarray, "step state path"]
    assessment: Assessment | None  # of a scenario

    @property
    def whole(self) -> PathTable:
        """The nowcast and the forecast, with the derived series."""
        return with_derived(self.forecast.after(self.nowcast))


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
    """`only` lists the horizons to keep, if not all are wanted."""
    sample, plug_in = posterior.sample, method == "plugin"
    late_globals = int(lateness(sample.global_values).max(initial=0))
    observed_steps = 1 + max(int(lateness(sample.whole._with_derived.values).max()), late_globals)
    horizons = np.arange(1 - observed_steps, horizon + 1)
    kept = np.isin(horizons, horizons if only is None else only)
    runner = PathRunner(
        posterior,
        PathNoiseSampler(posterior, None if plug_in else seed),
        origin_at(sample, np.array([len(sample.values) - 1]), observed_steps),
        horizon,
        quantiles=quantiles if plug_in else (),
        steps=np.flatnonzero(kept),
    )
    plan = paths if isinstance(paths, Allocation) else allocate(*posterior.shape, paths, method)
    found, assessment = (
        scenario_paths(scenario, runner, *plan) if scenario else (runner.run(*plan), None)
    )
    labels = (sample.whole, method, quantiles, posterior.shape[0], int(found.exploded.sum()))
    present = kept[:, None, None] & sample.whole.present
    table = PathTable(*labels, horizons, present, found.series.reshape(-1, *found.series.shape[2:]))
    wanted = unobserved(sample.whole, horizons)
    forecast, nowcast = table.split(first=horizons[wanted.any((1, 2)).argmax()])
    return Tables(
        forecast.only(wanted[observed_steps:]),
        nowcast.only(wanted[observed_steps - len(nowcast.horizons) : observed_steps]),
        found.states[observed_steps - late_globals :],
        assessment,
    )


def lateness(values: Float[ndarray, "time *series"]) -> Int[ndarray, "*series"]:
    """How many periods before the last each series ends. 0 for one that has no value."""
    return np.isnan(values)[::-1].argmin(0)


def unobserved(panel: Panel, horizons: ndarray) -> Bool[ndarray, "step indicator country"]:
    """The values that follow each series' last observation."""
    quarterly = panel._is_quarterly
    stands = ends_quarter(panel.dates[-1].ordinal + horizons)[:, None] | ~quarterly
    return (horizons[:, None, None] > -lateness(panel.values)) & panel.present & stands[..., None]


def allocate(chains: int, draws: int, paths: int | None, method: ForecastMethod) -> Allocation:
    """The draws to use, as many from each chain, and the number of paths for each of them."""
    total = chains * draws
    if paths is None:
        repeats = 1 if method == "plugin" else max(1, round(DEFAULT_PATHS / total))
        paths = min(repeats * total, 2 * DEFAULT_PATHS)
    repeats = math.ceil(paths / total)
    within = evenly_spaced(draws, math.ceil(paths / (chains * repeats)))
    return Allocation(np.add.outer(np.arange(chains) * draws, within).ravel(), repeats)
