"""Coordinate ascent: an iteration of each step over its parts, and the loop that both share."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from qfavar_kernels.nested import Table
from qfavar_kernels.var import States, lag_table
from torch_qfavar.errors import NumericalError
from torch_qfavar.inference.collect import Advance
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.warm import WarmStart
from torch_qfavar.model.basis import vb as basis
from torch_qfavar.model.factors.vb import fit_factors
from torch_qfavar.model.measurement.vb import Iterate, Measurement, fit_coefficients, init
from torch_qfavar.model.problem import Problem
from torch_qfavar.model.var import vb as var
from torch_qfavar.model.volatility import vb as volatility

Q = TypeVar("Q")
Step = Callable[[Q], tuple[Q, Tensor]]

# Reading the bound waits for the device, so it is read once in this many iterations.
CHECK_EVERY = 5


class Ascent(NamedTuple, Generic[Q]):
    state: Q
    elbo: list[float]  # after each iteration, up to a constant
    converged: bool


def ascend(
    name: str, step: Step[Q], state: Q, observations: float, settings: Settings, advance: Advance
) -> Ascent[Q]:
    """Iterate until the ELBO gains less than the tolerance, for each observation."""
    smallest_gain, max_iterations = settings.tolerance * observations, settings.max_iterations
    trace: list[float] = []
    while len(trace) < max_iterations:
        bounds = []
        for _ in range(min(CHECK_EVERY, max_iterations - len(trace))):
            state, bound = step(state)
            bounds.append(bound)
        values = torch.stack(bounds).cpu()
        if not values.isfinite().all():
            raise NumericalError(
                f"Variational Bayes broke down while fitting the {name}, after {len(trace)} "
                "iterations. Try dtype='float64', fewer lags, or tighter priors."
            )
        trace += values.tolist()
        advance(len(bounds))
        if len(trace) > 2 and abs(trace[-1] - trace[-3]) < 2 * smallest_gain:
            return Ascent(state, trace, True)
    return Ascent(state, trace, False)


def first_iterate(problem: Problem, warm: WarmStart | None = None) -> Iterate:
    q = basis.init(problem) if problem.grid else init(problem)
    if warm is not None:
        fixed = (warm.get(f"measurement.{name}", q.mean) for name in q._fields[:4])
        paths = (warm.over_periods(f"measurement.{name}", q.mean) for name in q._fields[4:])
        earlier = Measurement(*fixed, *paths)
        q = basis.carried_over(q, earlier) if problem.grid else earlier
    return basis.iterate_of(q, problem) if problem.grid else Iterate.of(q, problem)


def static_step(current: Iterate, problem: Problem) -> tuple[Iterate, Tensor]:
    """Step one: update the measurement equations and static factors once, and return the ELBO."""
    if problem.grid:
        return basis.step(current, problem)
    q, elbo = fit_coefficients(current, problem)
    if problem.specification.has_factors:
        q, factor_elbo = fit_factors(q, current, problem)
        elbo = elbo + factor_elbo
    updated = Iterate.of(q, problem)
    return updated, elbo + updated.errors.elbo


class Data(NamedTuple):
    """What step two takes as given."""

    table: Table
    counted: volatility.Counted

    @classmethod
    def of(cls, states: States, gaps: Tensor | None, problem: Problem) -> "Data":
        """An equation skips the periods in which its own state is only a guess."""
        lags, prior = problem.specification.lags, problem.volatility
        counted = (torch.ones_like(states) if gaps is None else 1 - gaps)[lags:].mT
        constant = not prior.moving and not prior.law.is_mixed and gaps is None
        return cls(lag_table(states, lags), counted.sum(-1, keepdim=True) if constant else counted)


class Transition(NamedTuple):
    coefficients: var.Var
    shocks: volatility.Shocks

    @classmethod
    def first(cls, problem: Problem, data: Data) -> "Transition":
        precision = torch.full_like(data.counted[:, :1], 10)
        return cls(var.init(problem), volatility.init(problem.volatility, data.counted, precision))


def dynamic_step(q: Transition, problem: Problem, data: Data) -> tuple[Transition, Tensor]:
    """Step two: update the VAR and its shocks' variances once, and return the ELBO."""
    coefficients, squares, prior = var.step(q.coefficients, problem, data.table, q.shocks.weights)
    shocks, likelihood = volatility.step(q.shocks, problem.volatility, squares, data.counted)
    return Transition(coefficients, shocks), prior + likelihood
