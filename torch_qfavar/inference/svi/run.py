"""Stochastic variational inference: from the VB estimate, through the ELBO, to draws."""

import threading
from functools import partial
from statistics import fmean
from typing import Any

import torch
from pyro import poutine
from torch import Tensor

from qfavar_kernels.noise import Noise
from torch_qfavar.errors import NumericalError
from torch_qfavar.inference.collect import TRIES_PER_DRAW, Advance, Approximation, Job
from torch_qfavar.inference.gibbs.init import sign_reference
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.svi.guide import Guide
from torch_qfavar.inference.svi.model import PyroModel, starting_values
from torch_qfavar.inference.vb import run as vb
from torch_qfavar.model.factors.prior import is_opposed
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.sites import Layout

# Adam's rate, in standard deviations. It moves on to the next whenever the ELBO levels off.
LEARNING_RATES = (0.1, 0.03, 0.01)
# Steps between looks at the ELBO, and between updates of the guide's correlations.
ROUND = 100

# Pyro has one stack of handlers for the whole process.
_pyro_lock = threading.Lock()


def approximate(job: Job, advance: Advance, noise: Noise, refit: bool) -> Approximation:
    """Unless `refit`, it is the guide that the warm start holds."""
    problem, sample, settings, warm = job
    layout, reference = Layout.of(problem), sign_reference(problem)
    if warm is not None and not refit:
        guide = Guide.restored(warm.saved, layout, noise)
        return Approximation(partial(_draw, guide, reference), {}, warm.saved)
    first = Settings.resolve("vb", settings.seed, settings.device, settings.dtype)
    solution = vb.solve(job._replace(settings=first))
    weights = solution.measurement.errors.working.weights
    guide = Guide.around(starting_values(solution, layout), weights, layout, noise)
    # A wall has no gradient, so draws beyond one are refused afterwards, as VB's are.
    model = PyroModel(problem, sample, restricted=False)
    smallest_gain = settings.tolerance * problem.n_observations
    elbo, converged = optimise(model, guide, smallest_gain, settings.max_iterations, advance)
    record = {"elbo": {"model": elbo}, "converged": {"model": converged}}
    saved = vb.saved_state(solution) | guide.saved()
    return Approximation(partial(_draw, guide, reference), record, saved)


def optimise(
    model: PyroModel, guide: Guide, smallest_gain: float, max_iterations: int, advance: Advance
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


def negative_elbo(model: PyroModel, guide: Guide) -> Tensor:
    """As by Pyro's `Trace_ELBO`, which reads every site's density on the host."""
    with _pyro_lock, poutine.block(), torch.enable_grad():
        proposed = poutine.trace(guide).get_trace()
        joint = poutine.trace(poutine.replay(model, proposed)).get_trace()
        return _log_density(proposed) - _log_density(joint)


def _log_density(trace: poutine.Trace) -> Tensor:
    sites: list[Any] = [site for site in trace.nodes.values() if site["type"] == "sample"]
    return torch.stack([site["fn"].log_prob(site["value"]).sum() for site in sites]).sum()


def _round(
    model: PyroModel, guide: Guide, optimiser: torch.optim.Optimizer, steps: int, done: int
) -> list[float]:
    bounds = []
    for _ in range(steps):
        loss = negative_elbo(model, guide)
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
        batch = guide.layout.unknowns(guide.draw(count)).parameters(problem)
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
