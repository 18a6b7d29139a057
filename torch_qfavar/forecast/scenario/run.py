"""A scenario's paths: a proposal, a weight, and one resampling at the end."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy.special import log_softmax

from torch_qfavar.errors import NumericalError
from torch_qfavar.forecast.paths import Paths
from torch_qfavar.forecast.runner import Draws, PathRunner
from torch_qfavar.forecast.scenario.assessment import Assessment, Diagnostics
from torch_qfavar.forecast.scenario.conditions import Scenario
from torch_qfavar.forecast.scenario.guide import Rejection
from torch_qfavar.forecast.scenario.particles import Particles
from torch_qfavar.forecast.scenario.planner import Planner

# Particles compete within a population, so its size depends on the scenario alone.
_POPULATION_ELEMENTS, _POPULATION_LIMITS = 2**26, (64, 4096)


@torch.inference_mode(False)  # the linear view needs gradients
@np.errstate(all="ignore")  # a path whose weight is not finite is dropped
def scenario_paths(
    scenario: Scenario, runner: PathRunner, draws: Draws, repeats: int
) -> tuple[Paths, Assessment]:
    """As many paths as the baseline has, of equal weight."""
    draws = draws.repeat(repeats)
    diagnostics = Diagnostics(len(draws))
    if not scenario.is_weighted:
        guide = partial(Planner, scenario, runner.noise, diagnostics)
        paths = runner.run(
            draws, 1, guide, runner.paths_at_once(len(scenario.conditions) ** 2 // 8)
        )
        _check_met(bool(np.isfinite(paths.log_weights).all()))
        return paths, Assessment.of(diagnostics, len(draws), False)
    paths = _particles(scenario, runner, draws, diagnostics)
    if scenario.is_range.all():
        paths = _pooled(
            runner.run(draws, 1, lambda model, noise, _: Rejection(scenario, model, noise)), paths
        )
    _check_met(bool(np.isfinite(paths.log_weights).any()))
    effective = min(paths.effective_size, len(draws))
    return paths.resampled(len(draws)), Assessment.of(diagnostics, effective, True)


def _particles(
    scenario: Scenario, runner: PathRunner, draws: Draws, diagnostics: Diagnostics
) -> Paths:
    """On noise of their own."""
    inputs = runner.origin.observed.shape[1] + runner.posterior.draws.states.shape[-1]
    per_path = (
        4 * len(scenario.conditions) ** 2 + (2 * len(scenario.named) + 4) * scenario.reach * inputs
    )
    largest = int(np.clip(_POPULATION_ELEMENTS // per_path, *_POPULATION_LIMITS))
    population = math.ceil(len(draws) / math.ceil(len(draws) / largest))
    noise = runner.noise.independent()
    return replace(runner, noise=noise).run(
        draws, 1, partial(Particles, scenario, noise, diagnostics), population
    )


def _pooled(baseline: Paths, steered: Paths) -> Paths:
    """The baseline's paths that meet the ranges count in full, so rejection can never do better.
    The steered ones add what they are worth, up to the number of paths asked for."""
    survivors = baseline.take(np.flatnonzero(np.isfinite(baseline.log_weights)))
    room = len(baseline.draws) - len(survivors.draws)
    if not room or not np.isfinite(steered.log_weights).any():
        return survivors
    logs = log_softmax(steered.log_weights) + math.log(min(steered.effective_size, room))
    steered = steered._replace(log_weights=logs, ancestors=steered.ancestors + len(baseline.draws))
    return Paths.joined([survivors, steered])


def _check_met(is_met: bool) -> None:
    if not is_met:
        raise NumericalError(
            "Some paths cannot meet the conditions to working precision: the VAR explodes before "
            "the last of them, or ties what they fix together. Fix fewer or nearer values, name "
            "more driving shocks, or fit with stationary=True."
        )
