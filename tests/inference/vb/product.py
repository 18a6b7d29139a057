"""All that these tests read of the library's private modules, handed on as plain tensors."""

from contextlib import nullcontext
from types import SimpleNamespace

import torch

from qfavar_kernels import var
from qfavar_kernels.routes import portable_route
from tests.builders import named, own_lags
from torch_qfavar.inference.collect import Job
from torch_qfavar.inference.settings import Settings
from torch_qfavar.inference.svi import guide
from torch_qfavar.inference.vb import run
from torch_qfavar.inference.vb.ascent import Transition, dynamic_step, static_step
from torch_qfavar.model.measurement import vb as measurement
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.var import vb as var_q

ROUTES = {"cpu": nullcontext, "portable": portable_route}
_PROBES = 512  # more than the normals behind one draw


class Ascent:
    """The first iterations of both steps, as `fit(method="vb")` takes them.

    Attributes:
        setup: The model's options and the standardised data.
        measurement, var: The numbers that describe q after each iteration of that step, from
            the second. The starting values are no distribution, so they cannot be probed.
    """

    def __init__(self, model, panel, iterations):
        sample = standardise(panel, model.specification)
        problem = make_problem(model.specification, sample, torch.device("cpu"), torch.float64)
        settings = Settings.resolve("vb", 0, "cpu", max_iterations=iterations)
        self._problem = problem
        self._solution = run.solve(Job(problem, sample, settings))
        self.setup = _setup(problem, sample, self._solution)
        self.measurement = list(self._measurement_iterates(iterations))[1:]
        self.var = list(self._var_iterates(iterations))[1:] if problem.n_states else []

    def settled_var(self, limit=3000):
        """Where step two comes to rest. The horseshoe is held, or it would take far longer."""
        state = self._solution.transition
        for _ in range(limit):
            before = state
            state = dynamic_step(before, self._problem, self._solution.data)[0]
            held = state.coefficients._replace(scales=before.coefficients.scales)
            state = state._replace(coefficients=held)
            pairs = (
                (held.mean, before.coefficients.mean),
                (state.shocks.weights, before.shocks.weights),
            )
            if all(torch.allclose(*pair, rtol=1e-9, atol=1e-9) for pair in pairs):
                break
        return self._var_numbers(before, state)

    def _measurement_iterates(self, iterations):
        state = measurement.Iterate.of(measurement.init(self._problem), self._problem)
        for _ in range(iterations):
            probes = measurement.draw(state, self._problem, _PROBES, _UnitVectors())[0]
            state = static_step(state, self._problem)[0]
            yield SimpleNamespace(
                mean=state.q.mean,
                covariance=_covariance(probes.flatten(-2)),  # across countries too
                local=state.q.local,
                shared=state.q.shared,
                factors=state.q.factors,
                factor_variance=state.q.factor_variance,
                scale=state.errors.scale,  # 1/E[1/σ]
                weights=state.errors.working.weights,  # each observation's expected precision
            )

    def _var_iterates(self, iterations):
        state = Transition.first(self._problem, self._solution.data)
        for _ in range(iterations):
            before, state = state, dynamic_step(state, self._problem, self._solution.data)[0]
            yield self._var_numbers(before, state)

    def _var_numbers(self, before, state):
        q, path = state.coefficients, state.shocks.path
        given = (self._problem, self._solution.data.table, before.shocks.weights)
        probes = var_q.draw(before.coefficients, *given, _PROBES, _UnitVectors())
        if q.structure_covariance is not None:
            probes = var.stacked_reduced_form(probes)
        return SimpleNamespace(
            mean=q.mean,  # on (1, s_t−1, …, s_t−p, s_t); the last columns hold I − B
            covariance=_covariance(probes),  # of each row, less B in the reduced form
            structure_covariance=q.structure_covariance,
            local=q.scales.local,
            shared=q.scales.shared,
            precision=state.shocks.precision,  # E[1/h]
            weights=state.shocks.weights,  # each shock's expected precision
            # The precision matrix of log h is a diagonal, plus a random walk's.
            path_mean=path and path.mean,
            path_diagonal=path and path.site_precision,
            path_stiffness=path and path.stiffness,
            effects=state.shocks.effects,  # their mean and covariance
        )


def draws_of(fit):
    """By name, with all chains along the first axis."""
    return named(fit._posterior, lambda it: it.flatten(0, 1))


def svi_curvature(pyro_model, sites):
    """What SVI's guide makes of these draws of the sites, for a model with moving volatility."""
    layout, periods = pyro_model._layout, sites["log_variance"].shape[-1]
    expansion = guide._expansion(sites, sites, layout)
    units = torch.eye(periods).double()[:, None].expand(-1, layout.problem.n_states, -1)
    root = guide._roots(expansion, layout)["log_variance"](units).movedim(0, -1)
    return SimpleNamespace(
        observation_weights=expansion.weights,  # (indicator, level, country, time)
        path_covariance=root @ root.mT,  # of each equation's log h
    )


def _setup(problem, sample, solution):
    options = problem.specification
    return SimpleNamespace(
        priors=options.priors,
        adaptive=options.adaptive,
        basis=options.basis,
        moving_scale=options.moving_scale,
        drivers=sample.drivers.values[options.lags :],
        ties=problem.ties,  # the precision and value of a pseudo-observation of each factor
        lags=options.lags,
        levels=torch.tensor(options.levels, dtype=torch.float64),
        gaussian=options.gaussian,
        has_factors=options.has_factors,
        global_loadings=options.global_loadings,
        anchored=options.normalization == "anchor",
        reduced=options.var_prior == "reduced",
        volatile=options.stochastic_volatility,
        dof=options.shock_dof,
        values=torch.tensor(sample.targets),  # (time, indicator, country), NaN where missing
        own_lags=torch.tensor(own_lags(sample)),
        noise_size=torch.tensor(sample.noise_size),
        globals=problem.globals,  # (time, global), with guesses in the gaps
        states=solution.states,  # step two's data, likewise
        gaps=torch.tensor(solution.gaps),
    )


class _UnitVectors:
    """Noise that reveals a covariance that q holds only implicitly.

    Coefficients are linear in their normals, whose last axis is the draws. Each draw gets one
    normal of 1 and the rest 0, and the last draw gets none.
    """

    def __init__(self):
        self.unused = torch.eye(_PROBES, dtype=torch.float64)[:-1]

    def normal(self, shape):
        if shape[-1] != _PROBES:
            return self.unused.new_zeros(shape)
        count = torch.Size(shape[:-1]).numel()
        taken, self.unused = self.unused[:count], self.unused[count:]
        return taken.reshape(shape)

    def gamma(self, concentration, shape):
        return self.unused.new_ones(shape)


def _covariance(probes):
    root = (probes - probes[-1]).movedim(0, -1)
    return root @ root.mT
