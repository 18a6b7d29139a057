"""Stochastic variational inference: from the VB estimate, through Pyro's ELBO, to draws."""

import threading
import warnings
from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import Any

import torch
from pyro import poutine
from pyro.infer import Trace_ELBO
from torch import Tensor
from tqdm.auto import tqdm

from qfavar_kernels.noise import Noise
from torch_qfavar.errors import ConvergenceWarning, NumericalError
from torch_qfavar.inference.collect import TRIES_PER_DRAW, collect_draws
from torch_qfavar.inference.gibbs.init import sign_reference
from torch_qfavar.inference.posterior import Posterior
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.svi.guide import Guide
from torch_qfavar.inference.svi.model import PyroModel, starting_values
from torch_qfavar.inference.threads import shared_threads
from torch_qfavar.inference.vb import run as vb
from torch_qfavar.inference.warm import WarmStart
from torch_qfavar.model.factors.prior import is_opposed
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.sample import Sample
from torch_qfavar.model.sites import Layout, Values

# Adam's rate, in standard deviations. It moves on to the next whenever the ELBO levels off.
LEARNING_RATES = (0.1, 0.03, 0.01)
# Steps between looks at the ELBO, and between updates of the guide's correlations.
ROUND = 100

# Pyro has one stack of handlers for the whole process.
_pyro_lock = threading.Lock()


def run(
    problem: Problem,
    sample: Sample,
    settings: Settings,
    progress: bool,
    warm: WarmStart | None = None,
    stream: int = 0,
) -> Posterior:
    """Another `stream` gives other draws from the guide that `warm` holds."""
    layout = Layout.of(problem)
    noise = Noise.seeded((settings.seed, stream), settings.device, settings.torch_dtype)
    record: dict[str, Any]
    with shared_threads(problem), torch.no_grad():
        if warm is not None and stream:
            guide, record, saved = Guide.restored(warm.saved, layout, noise), {}, warm.saved
        else:
            with tqdm(desc="Stochastic VI", disable=not progress, leave=False) as bar:
                guide, record, saved = _fit(layout, sample, settings, noise, bar.update, warm)
        draw = partial(_draw, guide, sign_reference(problem))
        draws, refusals = collect_draws(draw, problem, settings)
    if record and not record["converged"]["model"]:
        warnings.warn(
            f"Stochastic VI ran out of iterations ({settings.max_iterations}). Raise "
            "max_iterations or tolerance.",
            ConvergenceWarning,
            stacklevel=5,
        )
    return Posterior(
        problem.specification, sample, draws, settings.to_dict(), record | refusals, saved
    )


def _fit(
    layout: Layout,
    sample: Sample,
    settings: Settings,
    noise: Noise,
    advance: Callable[[int], object],
    warm: WarmStart | None,
) -> tuple[Guide, dict[str, Any], dict[str, Tensor]]:
    problem = layout.problem
    first = Settings.resolve("vb", settings.seed, settings.device, settings.dtype)
    solution = vb.solve(problem, sample, first, lambda _: None, warm)
    weights = solution.measurement.errors.working.weights
    guide = Guide.around(starting_values(solution, layout), weights, layout, noise)
    # A wall has no gradient, so draws beyond one are refused afterwards, as VB's are.
    model = PyroModel(problem, sample, restricted=False)
    smallest_gain = settings.tolerance * float(problem.counts.sum()) * problem.shape[1]
    elbo, converged = optimise(model, guide, smallest_gain, settings.max_iterations, advance)
    record = {"elbo": {"model": elbo}, "converged": {"model": converged}}
    return guide, record, vb.saved_state(solution) | guide.saved()


def optimise(
    model: PyroModel,
    guide: Guide,
    smallest_gain: float,
    max_iterations: int,
    advance: Callable[[int], object],
) -> tuple[list[float], bool]:
    """Each step's estimate of the ELBO, and whether it levelled off at the last learning rate."""
    optimiser = torch.optim.Adam(guide.parameters(), betas=(0.9, 0.99), foreach=True)
    trace: list[float] = []
    for rate in LEARNING_RATES:
        optimiser.param_groups[0]["lr"] = rate
        while len(trace) < max_iterations:
            # The last rate settles the scales for roots that no longer change.
            if trace and rate != LEARNING_RATES[-1]:
                guide.expand_again()
            steps = min(ROUND, max_iterations - len(trace))
            trace += _round(model, guide, optimiser, steps, len(trace))
            advance(steps)
            if steps == ROUND and _gain(trace) < smallest_gain:
                break
        else:
            return trace, False
    return trace, True


def _round(
    model: PyroModel, guide: Guide, optimiser: torch.optim.Optimizer, steps: int, done: int
) -> list[float]:
    objective, bounds = Trace_ELBO(max_plate_nesting=0), []
    for _ in range(steps):
        with _pyro_lock, poutine.block(), torch.enable_grad():
            loss = objective.differentiable_loss(model, guide)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        bounds.append(-loss.detach())
    values = torch.stack(bounds).cpu()
    if not values.isfinite().all():
        raise NumericalError(
            f"Stochastic VI broke down after {done} iterations. Try dtype='float64', fewer lags, "
            "or tighter priors."
        )
    return values.tolist()


def _gain(trace: list[float]) -> float:
    """Per step, between the last two rounds."""
    if len(trace) < 2 * ROUND:
        return float("inf")
    return (fmean(trace[-ROUND:]) - fmean(trace[-2 * ROUND : -ROUND])) / ROUND


def _draw(guide: Guide, reference: Tensor | None, count: int) -> Parameters:
    problem, kept = guide.layout.problem, []
    for _ in range(TRIES_PER_DRAW * max(1, 100 // count)):
        batch = problem.parameters(*Values.of(guide.draw(count), guide.layout))
        if reference is None:
            return batch
        aligned = ~is_opposed(problem.factors(batch.states), reference)
        kept.append([field[aligned] for field in batch])
        if sum(len(part[0]) for part in kept) >= count:
            return Parameters(*(torch.cat(field)[:count] for field in zip(*kept, strict=True)))
    raise NumericalError(
        "Stochastic VI found factors that move against their anchor countries. Use "
        "normalization='mean', or method='gibbs'."
    )
