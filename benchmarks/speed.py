"""A Gibbs sweep, the Kalman smoother and a whole VB fit, beside statsmodels' factor step.

python -m benchmarks.speed [--levels 3 --levels 7] [--rounds 5]

Each round times everything once, so that a busy spell of the machine hits all alike.
"""

import os
import statistics
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import click
import numpy as np
from threadpoolctl import threadpool_limits

import torch_qfavar as qf
from benchmarks import common, reference_smoother
from qfavar_kernels import kalman, precision, var
from qfavar_kernels.noise import Noise
from torch_qfavar.inference.gibbs import sweep
from torch_qfavar.inference.gibbs.run import Run
from torch_qfavar.model.factors import gibbs as factors
from torch_qfavar.model.measurement import gibbs as measurement
from torch_qfavar.model.state import State
from torch_qfavar.model.volatility import gibbs as volatility

Timer = Callable[[], float]

STEPS = {
    "Error scales and mixing variables": (measurement, "draw_errors"),
    "Loadings": (measurement, "draw_loadings"),
    "Factors": (factors, "draw_factors"),
    "VAR coefficients": (sweep, "draw_var"),
    "Shock variances": (volatility, "draw_shock_variance"),
}
KALMAN_CHAINS = 4


def statsmodels_timer(run: Run) -> Timer:
    """At its best thread count."""
    step = reference_smoother.factor_step(run.batches[0].state, run.problem)

    def seconds(threads: int) -> float:
        with threadpool_limits(threads):
            return common.median_seconds(step, 3)

    return partial(seconds, min({1, os.cpu_count() or 1}, key=seconds))


def kalman_timer(run: Run) -> Timer:
    """On the CPU's cores as `fit` shares them, but for the factor step alone."""
    problem, chains = run.problem, run.batches[0].state
    state = State(*(field[:1].repeat_interleave(KALMAN_CHAINS, 0) for field in chains))
    weights = state.shock_variance.reciprocal()
    dynamics = var.Dynamics(state.var_coefficients, weights, problem.priors.initial_variance)
    prior = precision.Prior.of(dynamics, state.states, problem.n_globals)
    given = (prior, reference_smoother.collapsed(state, problem), Noise.seeded(0))
    return lambda: common.median_seconds(partial(kalman.draw_hidden, *given), 1) / KALMAN_CHAINS


def vb_timer(model: qf.QFAVAR, panel: qf.Panel) -> Timer:
    return partial(common.median_seconds, partial(model.fit, panel, "vb", progress=False), 1)


def breakdown(model: qf.QFAVAR, panel: qf.Panel) -> dict[str, float]:
    """Seconds a sweep in each step, for one chain on one core. The fused sweep cannot be timed
    in parts, so these are the same kernels called one by one from Python, which costs more."""
    spent: Counter[str] = Counter()

    def timed(name: str, step: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            began, result = time.perf_counter(), step(*arguments)
            spent[name] += time.perf_counter() - began  # type: ignore[assignment]
            return result

        return wrapper

    with ExitStack() as stack:
        stack.enter_context(
            mock.patch("torch_qfavar.inference.gibbs.run._can_fuse", return_value=False)
        )
        common.started_run(model, panel, 2, chains=1)
        for name, (owner, step) in STEPS.items():
            stack.enter_context(mock.patch.object(owner, step, timed(name, getattr(owner, step))))
        run = common.started_run(model, panel, 60, chains=1)
    seconds = {**spent, "The rest": run.seconds - sum(spent.values()), "Sum": run.seconds}
    fused = common.sweep_seconds(model, panel, 1.0, chains=1)
    return {name: value / run.total for name, value in seconds.items()} | {"Fused": fused}


def compare(panel: qf.Panel, count: int, rounds: int) -> None:
    models = {
        name: qf.QFAVAR(common.levels(count), 6, stochastic_volatility=flag)
        for name, flag in (("constant volatility", False), ("stochastic volatility", True))
    }
    plain = common.started_run(models["constant volatility"], panel, 20)
    timers = {"statsmodels' factor step": statsmodels_timer(plain)}
    for name, model in models.items():
        timers[f"Gibbs sweep per chain, {name}"] = partial(common.sweep_seconds, model, panel, 2.0)
    timers["Kalman smoother per chain"] = kalman_timer(plain)
    timers |= {f"Whole VB fit, {name}": vb_timer(model, panel) for name, model in models.items()}
    times = np.array([[timer() for timer in timers.values()] for _ in range(rounds)]).T

    def row(name: str, seconds: np.ndarray) -> list[str]:
        ratios, typical = times[0] / seconds, statistics.median(seconds)
        spread = f"{np.median(ratios):.3g} ({ratios.min():.3g} to {ratios.max():.3g})"
        return [
            name,
            f"{1e3 * typical:.3g}" if typical < 1 else f"{1e3 * typical:.0f}",
            spread,
        ]

    header = [f"{count} levels", "ms", "statsmodels' time over this"]
    common.print_table(header, map(row, timers, times))
    parts = [breakdown(model, panel) for model in models.values()]
    rows = ([step, *(f"{1e3 * part[step]:.2f}" for part in parts)] for step in parts[0])
    common.print_table([f"{count} levels, ms on one core", *models], rows)


@click.command()
@click.option("--levels", multiple=True, type=click.IntRange(1, 7), default=(3, 7))
@click.option("--rounds", type=click.IntRange(1), default=5, show_default=True)
def main(levels: tuple[int, ...], rounds: int) -> None:
    warnings.simplefilter("ignore", qf.DataWarning)
    panel = common.paper_panel()
    print(f"{panel.name}; {common.hardware()}")
    for count in levels:
        compare(panel, count, rounds)


if __name__ == "__main__":
    main()
