"""Geweke's (2004) joint-distribution test of the Gibbs sweep.

Each chain starts at a draw of parameters, states and data from the model, and then alternates a
sweep with fresh data. An exact sweep leaves that joint distribution as it is. The chains are
independent, so a paired z test of any function, end against start, needs no mixing to be valid.
"""

import zlib
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import torch
from scipy import stats

from qfavar_kernels import driven
from qfavar_kernels.noise import Noise
from qfavar_kernels.routes import portable_route
from tests.inference.gibbs import generative
from tests.model.measurement.added import MovingMean, Turbulence, added
from torch_qfavar import Panel, Priors
from torch_qfavar.inference.gibbs.fused import FusedSweep
from torch_qfavar.inference.gibbs.sweep import Options, sweep
from torch_qfavar.model.factors import gibbs as factors
from torch_qfavar.model.problem import make_problem
from torch_qfavar.model.sample import standardise
from torch_qfavar.model.specification import Specification
from torch_qfavar.model.state import State

FALSE_ALARM = 1e-4  # the chance that an exact sampler fails one run
DRIVER_SIZE = 4

# Tight, so that simulated VARs stay in range, and all different, so that no two can be confused.
PRIORS = Priors(
    intercept_variance=0.3,
    initial_variance=0.8,
    loading_shrinkage=0.7,
    var_shrinkage=0.15,
    lag_decay=1.0,
    horseshoe_bound=3.0,
    structure_variance=0.5,
    scale_shape=4.0,
    scale_rate=0.6,
    shock_shape=5.0,
    shock_rate=2.0,
    volatility_shape=6.0,
    volatility_rate=0.9,
    log_volatility_variance=0.4,
)


@dataclass(frozen=True)
class Case:
    options: dict = field(default_factory=dict)  # of the specification
    indicators: int = 1
    globals: int = 1
    periods: int = 11
    missing: bool = False
    missing_globals: bool = False
    aligned: bool = False
    sampler: str = "precision"
    # Redrawing the factors hides most of the error of a move that shifts them just before.
    redraws_factors: bool = True
    portable: bool = False
    fused: bool = False
    dtype: torch.dtype = torch.float64
    device: str = "cpu"
    chains: int = 2000
    sweeps: int = 8
    added: bool = field(default=False, repr=False)  # a further term, and unequal weights


class Verdict(NamedTuple):
    score: float  # the largest |z|
    limit: float
    function: str
    still: list[str]  # the blocks that most chains never moved, which any such test would pass

    @property
    def exact(self):
        return self.score < self.limit


def run(case, step=sweep):
    """`step` is called as `sweep` is. It can be any part of one that should be exact alone."""
    seed = zlib.crc32(repr(case).encode())
    random = np.random.default_rng(seed)
    model, problem = _set_up(case, random)
    step = _fused_sweep if case.fused else step

    def tensor(array):
        return None if array is None else problem.values.new_tensor(array)

    first = draw = generative.draw_prior(model, case.chains, random)
    values = generative.draw_data(model, draw, random)
    ties = problem.ties and generative.draw_ties(model, draw, random)
    before = _functions(model, draw, values, ties)
    state = State(**{name: tensor(array) for name, array in draw.items()})
    options = Options(case.sampler, sign_reference=tensor(model.sign_reference))
    skip = mock.patch.object(factors, "draw_factors", lambda state, *_: state)
    factor_step = nullcontext() if case.redraws_factors else skip
    with portable_route(case.portable), torch.inference_mode(), factor_step:
        noise = Noise.seeded((seed, 1), case.device, case.dtype)
        for number in range(case.sweeps):
            values = generative.draw_data(model, draw, random) if number else values
            if problem.ties:
                ties = generative.draw_ties(model, draw, random) if number else ties
                problem = replace(problem, ties=problem.ties._replace(target=tensor(ties)))
            state, events = step(state, replace(problem, values=tensor(values)), options, noise)
            # The prior's rare VAR that explodes to 10⁴ standard deviations is beyond float32.
            assert events.broken[:, -1].float().mean() <= 0.005 * (case.dtype == torch.float32)
            draw = {name: it.cpu().double().numpy() for name, it in state._asdict().items()}
    rounding = 1e-7 if case.dtype == torch.float64 else 1e-4
    found = _compare(before, _functions(model, draw, values, ties), rounding)
    return Verdict(*found, _still(model, first, draw, rounding))


def _fused_sweep(state, problem, options, noise):
    """It holds the data, which change between sweeps."""
    fused = FusedSweep(problem, len(state.scale), options.state_sampler == "blocks")
    return fused(state, problem, options, noise)


def _set_up(case, random):
    defaults = {"quantiles": (0.2, 0.65), "lags": 2, "priors": PRIORS, "own_lag": "relative"}
    plain = {"stochastic_volatility": False, "shock_dof": None, "stationary": False}
    specification = Specification(**(defaults | plain | case.options))
    with added(MovingMean(), weight=Turbulence()) if case.added else nullcontext():
        sample = standardise(_panel(case, random), specification)
    # So few periods would say nothing of the effects of standardised drivers.
    drivers = sample.drivers._replace(values=DRIVER_SIZE * sample.drivers.values.tanh())
    sample = replace(sample, noise_size=0.8 + 0.7 * np.arange(case.indicators), drivers=drivers)
    reference = None
    if case.aligned:
        reference = random.standard_normal((case.indicators, 2, case.periods))
        reference -= reference.mean(-1, keepdims=True)
    problem = make_problem(specification, sample, torch.device(case.device), case.dtype)
    if ties := problem.ties:  # loosened, so that the countries still have a say
        problem = replace(problem, ties=ties._replace(precision=ties.precision.sqrt() / 2))
    if problem.grid:  # each level has data of its own here, so each counts toward σ
        shape = specification.priors.scale_shape + len(specification.levels) * problem.counts
        problem = replace(problem, scale_shape=shape)
    model = generative.Model(
        specification,
        np.moveaxis(~np.isnan(sample.values), 0, -1),
        sample.equation.own().numpy(),
        sample.noise_size,
        sample.equation.weights().numpy(),
        len(sample.global_names),
        reference,
        problem.ties and problem.ties.precision.cpu().double().numpy(),
        sample.drivers.values[specification.lags :].numpy(),
    )
    return model, problem


def _panel(case, random):
    """It supplies the own lags, the ties and the gaps. Its countries move together."""
    shape = (case.periods, case.indicators, 3)
    values = random.standard_normal((*shape[:2], 1)) + 0.6 * random.standard_normal(shape)
    known = random.standard_normal((case.periods, case.globals))
    if case.missing:
        values[:3, 0, 0] = values[5, 0] = values[-2:, -1, 1] = np.nan
        values[:, 1:, 0] = np.nan
    if case.missing_globals:
        known[[0, 4, 5], 0] = known[[5, -1], -1] = np.nan
    frequency = "Q" if case.options.get("seasonal") else "M"  # a season needs three years
    return Panel(
        dates=pd.period_range("2000-01", periods=case.periods, freq=frequency),
        indicators=[f"I{number}" for number in range(case.indicators)],
        countries=["A", "B", "C"],
        globals=[f"G{number}" for number in range(case.globals)],
        values=values,
        global_values=known,
    )


def _functions(model, draw, values, ties):
    """Every unknown and observation, and sums that pool the evidence about one conditional."""
    found = {name: draw[name] for name in ("coefficients", "states") if draw[name].size}
    found |= {f"log {name}": np.log(draw[name]) for name in ("scale", "loading_shared")}
    found["log loading_local"] = np.log(draw["loading_local"][..., model.loading_shrunk])
    variance = generative.loading_variance(model, draw["loading_local"], draw["loading_shared"])
    found["standardised coefficients"] = draw["coefficients"] / np.sqrt(variance)
    found["errors"] = _error_scores(model, draw, values)
    if ties is not None:
        gaps = (ties - generative.factors(model, draw)) * np.sqrt(model.tie_precision)
        found["ties' errors"] = gaps
    if model.n_states:
        found |= _var_functions(model, draw)
    if model.specification.has_factors and model.specification.own_lags:
        lagged = model.own_lags[:, None, :, -1]
        found["factors on own lags"] = (lagged @ generative.factors(model, draw)[..., None])[..., 0]
    pooled = {}
    for name, array in found.items():
        for power in (1, 2):
            terms = np.arcsinh(array) ** power
            pooled[f"sum of {name}^{power}"] = terms.reshape(len(array), -1).sum(1)
            pooled[f"last-axis sum of {name}^{power}"] = terms.sum(-1)
            by_last = terms.reshape(len(array), -1, array.shape[-1])
            pooled[f"other-axes sum of {name}^{power}"] = by_last.sum(1)
    del found["standardised coefficients"]
    return found | pooled | {"errors": found["errors"][..., ::5], "y": values[..., ::5]}


def _error_scores(model, draw, values):
    """Standard normal under the model, and zero where y is missing."""
    residual, level = values - generative.fitted(model, draw), model.levels
    scale = generative.error_scale(model, draw)
    if model.specification.gaussian:
        return residual / np.sqrt(scale) * model.observed[:, None]
    below = residual < 0
    tail = np.where(below, level, 1 - level) * np.exp(-residual * (level - below) / scale)
    return np.where(below, 1, -1) * stats.norm.ppf(tail.clip(1e-300)) * model.observed[:, None]


def _var_functions(model, draw):
    coefficients, log_variance = draw["var_coefficients"], np.log(draw["shock_variance"])
    reduced = generative.reduced_form(coefficients)
    carrier = reduced if model.specification.var_prior == "reduced" else coefficients
    variance = generative.var_variance(model, draw["var_local"], draw["var_shared"])
    shocks = generative.structural_shocks(model, draw) / np.sqrt(draw["shock_variance"])
    found = {
        "standardised VAR coefficients": carrier / np.sqrt(variance),
        "log var_local": np.log(draw["var_local"]) * model.var_shrunk,
        "log var_shared": np.log(draw["var_shared"]),
        "log shock_variance": log_variance,
        "shocks": shocks,
        "shock products": shocks @ shocks.swapaxes(1, 2),
    }
    if model.specification.stochastic_volatility:
        found["log volatility_step"] = np.log(draw["volatility_step"])
        walk = log_variance - draw["volatility_effects"] @ model.drivers.T
        if model.drivers.size:
            found["effects"] = draw["volatility_effects"] / driven.SCALE
            found["shocks' sizes on drivers"] = np.abs(shocks) @ model.drivers
        found["volatility steps"] = np.diff(walk) / np.sqrt(draw["volatility_step"])
    if model.specification.stationary:
        root = generative.largest_root(reduced[..., 1 : -model.n_states])
        found["largest root"] = root[:, None]
    return found


def _compare(before, after, rounding):
    """Paired z tests of every function's mean, second moment and product with every other."""
    names = [f"{name}{list(at)}" for name, it in before.items() for at in np.ndindex(it.shape[1:])]
    start, end = (
        np.column_stack([it.reshape(len(it), -1) for it in side.values()])
        for side in (before, after)
    )
    low, centre, high = np.quantile(start, [0.16, 0.5, 0.84], axis=0)
    varies = high - low > 1e-8
    # What is fixed by a restriction has no distribution to test, but it must stay fixed.
    np.testing.assert_allclose(end[:, ~varies], start[:, ~varies], atol=rounding)
    names = ["1", *np.array(names)[varies]]
    # Bounded functions keep the z statistics normal far into their tails.
    start, end = (np.tanh((it - centre)[:, varies] / (high - low)[varies]) for it in (start, end))
    start, end = (np.column_stack([np.ones(len(it)), it]) for it in (start, end))
    change = end.T @ end - start.T @ start
    squares = _gram(start**2) + _gram(end**2) - 2 * _gram(start * end)
    scores = np.abs(change) / np.sqrt(squares.clip(0) + 1e-6)
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    tests = len(names) * (len(names) + 1) / 2
    limit = stats.norm.isf(FALSE_ALARM / tests / 2)
    return float(scores.max()), float(limit), f"{names[row]} × {names[column]}"


def _gram(matrix):
    return matrix.T @ matrix


def _still(model, first, last, rounding):
    fixed = set() if model.specification.stochastic_volatility else {"volatility_step"}
    fixed |= set() if model.specification.has_factors else {"states"}
    moved = {
        name: (np.abs(last[name] - array) > rounding).reshape(len(array), -1).any(1).mean()
        for name, array in first.items()
        if array.size and name not in fixed
    }
    return [name for name, share in moved.items() if share < 0.8]
