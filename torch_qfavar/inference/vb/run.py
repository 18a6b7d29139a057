"""Both steps, and then draws from the approximation."""

from functools import partial
from typing import Any, NamedTuple

from torch import Tensor

from qfavar_kernels.horseshoe import Scales
from qfavar_kernels.noise import Noise
from qfavar_kernels.var import States
from torch_qfavar.inference.collect import Advance, Approximation, Job
from torch_qfavar.inference.vb import ascent
from torch_qfavar.inference.vb.ascent import Ascent, Data, Transition, ascend
from torch_qfavar.inference.warm import WarmStart
from torch_qfavar.model.basis import vb as basis
from torch_qfavar.model.factors import vb as factors
from torch_qfavar.model.measurement import vb as measurement
from torch_qfavar.model.measurement.vb import Iterate
from torch_qfavar.model.parameters import Parameters
from torch_qfavar.model.problem import Problem, Unknowns
from torch_qfavar.model.var import vb as var
from torch_qfavar.model.volatility import vb as volatility


class Solution(NamedTuple):
    measurement: Iterate
    states: States  # the means that step two takes as data
    gaps: factors.Gaps
    data: Data
    transition: Transition | None  # a QAR has no VAR
    record: dict[str, Any]


def approximate(job: Job, advance: Advance, noise: Noise) -> Approximation:
    solution = solve(job, advance)
    draw = partial(_draw, solution, job.problem, noise)
    return Approximation(draw, solution.record, saved_state(solution))


def solve(job: Job, advance: Advance = lambda _: None) -> Solution:
    problem, sample, settings, warm = job
    first = _fit_measurement(job, advance)
    missing = factors.find_gaps(sample, problem)
    states = factors.bridged_states(first.state, problem, missing)
    data = Data.of(states, states.new_tensor(missing) if missing.any() else None, problem)
    ascents: dict[str, Ascent[Any]] = {"measurement equations": first}
    if problem.n_states:
        step = partial(ascent.dynamic_step, problem=problem, data=data)
        q = _first_transition(problem, data, warm)
        ascents["VAR"] = ascend("VAR", step, q, states.numel(), settings, advance)
    record = {
        "elbo": {name: it.elbo for name, it in ascents.items()},
        "converged": {name: it.converged for name, it in ascents.items()},
    }
    second = ascents["VAR"].state if problem.n_states else None
    return Solution(first.state, states, missing, data, second, record)


def _fit_measurement(job: Job, advance: Advance) -> Ascent[Iterate]:
    problem, _, settings, warm = job
    first = ascent.first_iterate(problem, warm)
    step, size = partial(ascent.static_step, problem=problem), problem.n_observations
    return ascend("measurement equations", step, first, size, settings, advance)


def _first_transition(problem: Problem, data: Data, warm: WarmStart | None) -> Transition:
    if warm is None:
        return Transition.first(problem, data)
    get, is_reduced = partial(warm.get, like=data.table), "var.structure_covariance" in warm.saved
    coefficients = var.Var(
        get("var.mean"),
        get("var.structure_covariance") if is_reduced else None,
        Scales(get("var.local"), get("var.shared")),
    )
    precision = warm.over_shocks("var.precision", data.table)
    effects = get("var.effects") if "var.effects" in warm.saved else None
    shocks = volatility.init(problem.volatility, data.counted, precision, effects)
    return Transition(coefficients, shocks)


def saved_state(solution: Solution) -> dict[str, Tensor]:
    saved = {f"measurement.{name}": it for name, it in solution.measurement.q._asdict().items()}
    if (q := solution.transition) is not None:
        named = q.coefficients._asdict()
        named |= {"precision": q.shocks.precision, **named.pop("scales")._asdict()}
        named["effects"] = q.shocks.effects and q.shocks.effects.mean
        saved |= {f"var.{name}": it for name, it in named.items() if it is not None}
    return {name: tensor.cpu() for name, tensor in saved.items()}


def _draw(solution: Solution, problem: Problem, noise: Noise, count: int) -> Parameters:
    fitted, means, gaps, (table, counted), q, _ = solution
    if problem.grid:
        theta, scale, states = basis.draw(fitted, problem, count, noise)
    else:
        theta, scale = measurement.draw(fitted, problem, count, noise)
        states = factors.draw(fitted.q, problem, count, noise)
    if q is None:
        return Unknowns.without_states(theta, scale, states).parameters(problem)
    if gaps.any():
        dynamics = problem.dynamics(q.coefficients.structural_mean(), q.shocks.precision)
        states = factors.fill_gaps(states, means, gaps, fitted, dynamics, problem, noise)
    coefficients = var.draw(q.coefficients, problem, table, q.shocks.weights, count, noise)
    variances = volatility.draw(q.shocks, problem.volatility, counted, count, noise)
    return Unknowns(theta, scale, states, coefficients, *variances).parameters(problem)
